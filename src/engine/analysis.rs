// SPDX-License-Identifier: MPL-2.0

//! Takes the parser's access units to the model, each once its size and removal time are known.

use std::collections::VecDeque;
use std::sync::Arc;

use super::status::{Break, Circumstances, Signalling};
use crate::hrd::{
    Config, Continuity, Findings, Format, HrdTime, Input, Model, Place, Planned, RemovalClock,
};
use crate::syntax::{Codec, Extent, Missing, Options, Parser, Picture, Ticks};
use crate::timeline::Stamp;

/// An access unit on its way to the model.
struct Pending {
    au: u64,
    picture: Option<(Picture, Arc<Format>)>,
    planned: Option<Planned>,
    continuity: Continuity,
    extent: Option<Extent>,
    running_time: Option<i64>,
}

impl Pending {
    fn input<'a>(&'a self, extent: &'a Extent) -> Option<Input<'a>> {
        let (picture, format) = self.picture.as_ref()?;
        let place = Place { au: self.au, running_time: self.running_time.unwrap_or(0) };
        Some(Input {
            place,
            picture,
            format,
            extent,
            planned: self.planned?,
            continuity: self.continuity,
        })
    }
}

/// One view of the stream: all of it, or its lower temporal sub-layers.
pub(super) struct Analysis {
    config: Config,
    pub parser: Parser,
    pub model: Model,
    pub findings: Findings,
    pub format: Option<Arc<Format>>,
    clock: RemovalClock,
    pending: VecDeque<Pending>,
    /// A break that the next picture follows.
    announced: Option<Break>,
    /// Random access pictures still to come before a skip in the removal times is forgotten.
    skip_memory: u8,
    has_sei: bool,
    follows_unreadable: bool,
    /// Whether the latest picture's removal time does not follow from its SEI, but was bridged.
    pub has_jumped: bool,
    /// Whether this sequence's removal times have shown an impossible frame rate.
    is_too_fast: bool,
    /// Whether this sequence has had timing SEI that its parameters do not provide for.
    has_stray_sei: bool,
    /// The latest access unit that the model has seen.
    place: Place,
    /// The last picture without SEI times, and the removal time that it was given.
    derived: Option<(Stamp, HrdTime)>,
    is_in_break: bool,
    pub break_duration: u64,
}

impl Analysis {
    pub fn new(codec: Codec, config: Config, options: Options) -> Self {
        Self {
            config,
            parser: Parser::new(codec, options, 0),
            model: Model::new(config),
            findings: Findings::new(codec),
            format: None,
            clock: RemovalClock::default(),
            pending: VecDeque::new(),
            announced: None,
            skip_memory: 0,
            has_sei: false,
            follows_unreadable: false,
            has_jumped: false,
            is_too_fast: false,
            has_stray_sei: false,
            place: Place::default(),
            derived: None,
            is_in_break: false,
            break_duration: 0,
        }
    }

    /// Takes note of a break before the next picture. One before the first picture is none.
    pub fn announce(&mut self, cause: Break) {
        if self.parser.next_au() > 0 {
            self.announced.get_or_insert(cause);
            self.parser.interrupt();
        }
    }

    pub fn change_codec(&mut self, codec: Codec, options: Options) {
        self.parser = Parser::new(codec, options, self.parser.next_au());
        self.findings.codec = codec;
        self.announced = None;
        self.announce(Break::NewCodec);
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.config.report_timing = report;
        self.model.set_report_timing(report);
    }

    /// Starts over as for a new stream with the same parameter sets. Counts are kept.
    pub fn restart(&mut self) {
        self.parser.restart();
        self.findings.clear(self.place);
        self.model = Model::new(self.config);
        self.clock = RemovalClock::default();
        self.pending.clear();
        self.announced = None;
        self.skip_memory = 0;
        self.has_sei = false;
        self.place = Place::default();
        self.derived = None;
        self.is_in_break = false;
    }

    /// Call at a picture's first slice.
    pub fn begin(&mut self, au: u64, picture: Option<Picture>) -> Circumstances {
        let mut pending = Pending {
            au,
            picture: None,
            planned: None,
            continuity: Continuity::Broken,
            extent: None,
            running_time: None,
        };
        let mut circumstances = Circumstances {
            signalling: Signalling::Unreadable,
            break_before: self.announced.take(),
            random_access: false,
        };
        match picture {
            Some(picture) => self.plan(picture, &mut pending, &mut circumstances),
            None => {
                self.follows_unreadable = true;
                circumstances.break_before.get_or_insert(Break::Unreadable);
            }
        }
        self.pending.push_back(pending);
        circumstances
    }

    fn plan(&mut self, picture: Picture, pending: &mut Pending, circumstances: &mut Circumstances) {
        let (format, is_new) = self.format_of(&picture);
        self.has_stray_sei |= picture.sei.unexpected;
        let resync = self.config.resync;
        let mut cause =
            circumstances.break_before.or((is_new && resync).then_some(Break::NewParameters));
        let follows_unreadable = std::mem::take(&mut self.follows_unreadable);
        let is_broken = cause.is_some() || follows_unreadable;
        let last_arrival = self.model.last_arrival().filter(|_| !is_broken);
        let timed = self.clock.advance(&picture, &format, &self.config, last_arrival, is_broken);
        // A frame is two fields at most, whatever the tick.
        self.is_too_fast |= timed.is_some()
            && self.clock.step().is_some_and(|step| step.times(2) < HrdTime::ratio(1, 1000));
        let timed = timed.filter(|_| !self.is_too_fast);
        let follows_sei = std::mem::replace(&mut self.has_sei, timed.is_some()) && timed.is_some();
        let continuity = timed.map_or(Continuity::Intact, |(_, continuity)| continuity);
        self.skip_memory = if continuity == Continuity::Intact {
            self.skip_memory.saturating_sub(picture.random_access.into())
        } else {
            2
        };
        self.has_jumped = continuity == Continuity::Broken;
        if self.has_jumped {
            cause = cause.or(Some(Break::RemovalJump));
            if !picture.starts_sequence {
                self.parser.note_loss();
            }
        }
        // With no time missing, the stream never had the reference, and is at fault.
        let is_lost =
            |missing| self.skip_memory > 0 || (missing == Missing::NeverReceived && !follows_sei);
        if resync && picture.references.missing.is_some_and(is_lost) {
            cause = cause.or(Some(Break::LostPicture));
            self.parser.note_loss();
        }
        pending.continuity = match continuity {
            _ if cause.is_some() || follows_unreadable => Continuity::Broken,
            Continuity::Suspect if !resync => Continuity::Intact,
            other => other,
        };
        pending.planned = timed.map(|(planned, _)| planned);
        *circumstances = Circumstances {
            signalling: self.signalling(&picture, &format),
            break_before: cause,
            random_access: picture.random_access,
        };
        pending.picture = Some((picture, format));
    }

    /// The format of a picture, and whether it replaces a different one.
    fn format_of(&mut self, picture: &Picture) -> (Arc<Format>, bool) {
        let is_same = |format: &&Arc<Format>| {
            Arc::ptr_eq(&format.sequence, &picture.sequence) || format.sequence == picture.sequence
        };
        if let Some(format) = self.format.as_ref().filter(is_same) {
            return (format.clone(), false);
        }
        self.is_too_fast = false;
        self.has_stray_sei = false;
        let format = Arc::new(Format::new(picture.sequence.clone(), &self.config));
        (format.clone(), self.format.replace(format).is_some())
    }

    fn signalling(&self, picture: &Picture, format: &Format) -> Signalling {
        let Some(hrd) = &format.sequence.hrd else {
            return if self.has_stray_sei {
                Signalling::SeiWithoutParameters
            } else {
                Signalling::NoParameters
            };
        };
        let test = self.config.driving_test(Some(hrd));
        match picture.sei.timing {
            None => Signalling::NoPictureTiming,
            _ if format.timebase.is_none() => Signalling::NoTick,
            _ if self.is_too_fast => Signalling::ImplausibleRate,
            _ if test.schedule != self.config.schedule
                || self.config.point.is_some_and(|point| point != test.point) =>
            {
                Signalling::OtherTest(test)
            }
            _ => Signalling::Complete,
        }
    }

    /// The picture that began last.
    pub fn latest(&self) -> Option<(&Picture, &Format)> {
        self.pending.back()?.picture.as_ref().map(|(picture, format)| (picture, &**format))
    }

    pub fn latest_plan(&self) -> Option<Planned> {
        self.pending.back()?.planned
    }

    /// A removal time for the latest picture, if it lacks the timing that its stream has.
    pub fn guessed_removal(&self) -> Option<HrdTime> {
        self.clock.guess().filter(|_| self.latest().is_some() && !self.is_too_fast)
    }

    pub fn step(&self) -> Option<HrdTime> {
        self.clock.step()
    }

    /// When the latest picture will be removed, or if it is not `complete`, its last unit so far.
    /// Its sizes are taken from `known`, or else from the parser.
    pub fn predict(&mut self, known: Option<&Extent>, complete: bool) -> Option<HrdTime> {
        let pending = self.pending.back()?;
        let (nominal, (_, format)) = (pending.planned?.nominal_removal, pending.picture.as_ref()?);
        if !format.low_delay() && (complete || !format.by_unit) {
            return Some(nominal);
        }
        let so_far = if known.is_none() { self.parser.extent_so_far() } else { None };
        let extent = known.or(so_far.as_ref())?;
        let lead = extent.units.last().filter(|_| !complete).map_or(Ticks(0), |unit| unit.lead);
        let unit_nominal = nominal - format.timebase?.sub_tick * lead;
        let input = pending.input(extent).filter(|_| format.low_delay());
        Some(
            input
                .and_then(|input| self.model.predict(&input, lead == Ticks(0)))
                .unwrap_or(unit_nominal),
        )
    }

    pub fn end(&mut self, extent: Extent) {
        if let Some(pending) = self.pending.back_mut() {
            pending.extent = Some(extent);
        }
        self.check();
    }

    /// Gives the latest picture a running time ahead of its timestamps, so that the model keeps up.
    pub fn expect_dts(&mut self, dts: Option<i64>) {
        if let Some(pending) = self.pending.back_mut() {
            pending.running_time = pending.running_time.or(dts);
        }
    }

    /// Gives a picture its running time, and if SEI does not time it, its removal time.
    pub fn stamp(&mut self, stamp: &Stamp) {
        let Some(pending) = self.pending.iter_mut().find(|pending| pending.au == stamp.au) else {
            return;
        };
        pending.running_time = Some(stamp.dts);
        if pending.planned.is_none() {
            let nominal_removal = self.derived.map_or(HrdTime::ZERO, |(previous, removal)| {
                match stamp.nominal.zip(previous.nominal) {
                    Some((now, then)) => removal + (now - then),
                    None => {
                        removal + HrdTime::from_nanos(stamp.dts - previous.dts).max(HrdTime::ZERO)
                    }
                }
            });
            self.derived = Some((*stamp, nominal_removal));
            pending.planned = Some(Planned {
                nominal_removal,
                output_delay: HrdTime::from_nanos(stamp.pts - stamp.dts),
                is_signalled: false,
            });
        }
        self.check();
    }

    fn check(&mut self) {
        while let Some(pending) = self.pending.front() {
            let Some((extent, running_time)) = pending.extent.as_ref().zip(pending.running_time)
            else {
                return;
            };
            if self.is_in_break {
                self.break_duration += (running_time - self.place.running_time).max(0) as u64;
            }
            self.place = Place { au: pending.au, running_time };
            match pending.input(extent) {
                Some(input) => self.model.check(&input, &mut self.findings),
                None => self.model.stop(&mut self.findings),
            }
            self.is_in_break = (self.is_in_break || pending.continuity == Continuity::Broken)
                && self.model.is_waiting();
            self.pending.pop_front();
        }
    }

    /// Judges what has arrived, as the stream has ended.
    pub fn finish(&mut self) {
        self.model.stop(&mut self.findings);
        self.findings.settle(self.place);
    }
}
