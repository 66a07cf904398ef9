// SPDX-License-Identifier: MPL-2.0

//! Turns each access unit into its edit, once the planner has timed it, and has the result checked.

use std::ops::Range;
use std::sync::Arc;
use std::task::Poll;

use super::composer::{Composer, Decided};
use super::framing::{self, Packaging, Part};
use super::new_params::NewHrdParams;
use super::output_check::OutputCheck;
use super::planner::{Plan, Planner};
use super::sets::Active;
use super::{Config, Failure};
use crate::engine::{Cut, Message, Stats, Times};
use crate::hrd::{Began, Fault, Format, Report};
use crate::report::Rule;
use crate::syntax::{Codec, Located, Picture};
use crate::timestamps::{DtsReason, PtsReason, Reasons, SECOND, Segment, UpstreamLink, bounded};
use std::collections::VecDeque;

/// Two times this far apart stay distinct in a transport stream.
const SMALLEST_STEP: i64 = SECOND / 80_000;

/// What to make of the next bytes that have come.
pub(crate) struct Edit {
    pub cut: Cut,
    pub parts: Vec<Part>,
    pub times: Option<Times>,
    pub au: u64,
    /// Where its first slice lies in those bytes.
    pub first_slice: usize,
    /// Whether it is an intra picture at which decoding can start.
    pub is_sync: bool,
}

/// How the units come and leave.
#[derive(Clone, Copy)]
pub(super) struct Framing {
    pub codec: Codec,
    pub input: Packaging,
    pub output: Packaging,
}

pub(super) struct AccessUnit {
    pub edit: Edit,
    pub start: u64,
    pub units: Vec<Located>,
    pub picture: Option<(Box<Picture>, Arc<Format>)>,
}

pub(super) struct Editor {
    config: Config,
    framing: Framing,
    /// Where the units lay that came behind a true length.
    lengths: VecDeque<(u64, u64)>,
    planner: Planner,
    declared: Option<(Arc<Format>, NewHrdParams)>,
    /// The declaration of the last buffering period.
    in_force: Option<NewHrdParams>,
    /// Whether upstream has given a time, and what is added to the HRD's where they replace its.
    has_times: bool,
    offset: Option<i64>,
    last_dts: Option<i64>,
    composer: Composer,
    output_check: OutputCheck,
    /// The access units that get a recovery point SEI, in order.
    pub recovery_points: Vec<u64>,
}

impl Editor {
    pub fn new(config: Config) -> Self {
        Self {
            config,
            framing: Framing {
                codec: Codec::H264,
                input: Packaging::ByteStream,
                output: Packaging::ByteStream,
            },
            lengths: VecDeque::default(),
            planner: Planner::new(config),
            declared: None,
            in_force: None,
            has_times: false,
            offset: None,
            last_dts: None,
            composer: Composer::default(),
            output_check: OutputCheck::new(&config),
            recovery_points: Vec::new(),
        }
    }

    pub fn set_link(&mut self, link: UpstreamLink) {
        self.planner.set_live(link.is_live);
        self.output_check.set_link(link);
    }

    pub fn set_caps_rate(&mut self, rate: Option<(u32, u32)>) {
        self.planner.set_caps_rate(rate);
    }

    pub fn start_segment(&mut self, segment: Segment) {
        self.output_check.start_segment(segment);
    }

    /// Takes note that a unit's length stands before it, and can be kept.
    pub fn note_length(&mut self, unit: Range<u64>) {
        self.lengths.push_back((unit.start, unit.end));
    }

    /// Takes note of an access unit that is to be written. `is_timed` if upstream has given it a PTS.
    pub fn expect(&mut self, unit: &AccessUnit, is_timed: bool) {
        self.has_times |= is_timed;
        if let Some((picture, format)) = &unit.picture {
            self.planner.push(
                picture,
                format,
                unit.edit.times.map_or(0, |times| times.pts - times.shift),
                self.has_times,
            );
        }
    }

    /// Times every picture that is expected, as none will come that precedes them.
    pub fn drain(&mut self) {
        self.planner.drain();
    }

    pub fn finish(&mut self) {
        self.output_check.finish();
    }

    pub fn flush(&mut self) {
        (self.in_force, self.offset, self.last_dts) = (None, None, None);
        self.lengths.clear();
        self.planner.restart();
        self.composer.restart();
        self.output_check.flush();
    }

    /// Of the next picture, unless its clock has not been chosen.
    fn new_params(&mut self, format: &Arc<Format>) -> Result<Option<NewHrdParams>, Failure> {
        let Some(clock) = self.planner.clock() else {
            return Ok(None);
        };
        if self.declared.as_ref().is_none_or(|(known, new_params)| {
            !Arc::ptr_eq(known, format) || new_params.clock != clock
        }) {
            self.declared =
                Some((format.clone(), NewHrdParams::new(&format.sequence, clock, &self.config)?));
        }
        Ok(self.declared.as_ref().map(|&(_, new_params)| new_params))
    }

    /// The new record if there is one. That may have to wait for the `first` picture.
    pub fn take_format(
        &mut self,
        framing: Framing,
        record: Option<&[u8]>,
        first: Option<&(Box<Picture>, Arc<Format>)>,
        is_urgent: bool,
    ) -> Result<Poll<Option<Vec<u8>>>, Failure> {
        let declared = match first {
            Some((picture, format)) if record.is_some() => {
                self.new_params(format)?.map(|new_params| (picture.sps_id, new_params))
            }
            _ => None,
        };
        if record.is_some() && declared.is_none() && !is_urgent {
            return Ok(Poll::Pending);
        }
        if framing.codec != self.framing.codec {
            *self.composer.sets() = Default::default();
        }
        self.framing = framing;
        self.output_check.set_codec(framing.codec);
        self.composer.take_record(framing.codec, record.unwrap_or_default());
        let active = declared.as_ref().map(|(id, new_params)| Active {
            id: *id,
            new_params,
            config: &self.config,
        });
        record
            .map(|record| self.composer.sets().take_record(framing.codec, record, active))
            .transpose()
            .map(Poll::Ready)
    }

    /// Fills in the edit, unless it has to wait.
    pub fn write(&mut self, unit: &mut AccessUnit, is_urgent: bool) -> Result<bool, Failure> {
        let Framing { codec, input, output } = self.framing;
        let nals = match &unit.picture {
            None => {
                unit.edit.times = unit.edit.times.map(|times| self.place_unreadable(times));
                self.composer.pass(codec, std::mem::take(&mut unit.units))
            }
            Some((picture, format)) => {
                let Some(new_params) = self.new_params(format)? else {
                    return Ok(false);
                };
                let adds_recovery_point = self.recovery_points.binary_search(&unit.edit.au).is_ok();
                unit.edit.is_sync =
                    adds_recovery_point || (picture.random_access && picture.coding.is_intra);
                let opens_period = picture.random_access
                    || adds_recovery_point
                    || self.in_force != Some(new_params);
                let Some(plan) = self.planner.pop(opens_period, new_params.cbr, is_urgent) else {
                    return Ok(false);
                };
                self.in_force = Some(new_params);
                unit.edit.times =
                    unit.edit.times.map(|times| self.retime(times, &plan, picture, &new_params));
                let decided = Decided {
                    picture,
                    new_params: &new_params,
                    plan,
                    opens_period,
                    adds_recovery_point,
                    repeats_sets: output != Packaging::OutOfBand,
                    loses_record: output == Packaging::ByteStream,
                };
                self.composer.compose(std::mem::take(&mut unit.units), &decided, &self.config)?
            }
        };
        let has_prefix = |located: &Located| match (input, output) {
            (Packaging::ByteStream, Packaging::ByteStream) => located.has_zero_byte,
            (Packaging::ByteStream, _) | (_, Packaging::ByteStream) => false,
            _ => self.lengths.binary_search(&(located.range.start, located.range.end)).is_ok(),
        };
        unit.edit.parts = framing::frame(&nals, output, unit.start, has_prefix);
        self.output_check.add(nals, unit.edit.times);
        self.lengths.drain(
            ..self
                .lengths
                .partition_point(|&(start, _)| start < unit.start + unit.edit.cut.len as u64),
        );
        Ok(true)
    }

    /// Upstream's times stay, unless there are none or the frame rate is replaced. The first PTS always does.
    fn retime(
        &mut self,
        times: Times,
        plan: &Plan,
        picture: &Picture,
        new_params: &NewHrdParams,
    ) -> Times {
        if self.keeps_times() {
            return times;
        }
        let [pts, dts] = [plan.output, plan.removal].map(|time| bounded(time.nanos()));
        let offset = *self.offset.get_or_insert(if self.has_times {
            times.pts - pts
        } else {
            times.dts - dts
        });
        let duration = if new_params.clock.is_fixed {
            bounded((new_params.clock.tick() * picture.display).nanos())
        } else {
            times.duration
        };
        let reasons = Reasons { pts: PtsReason::Sei, dts: DtsReason::Sei };
        self.rising(Times { pts: pts + offset, dts: dts + offset, duration, reasons, ..times })
    }

    fn keeps_times(&self) -> bool {
        self.has_times && self.config.supplied.frame_rate.is_none()
    }

    /// A picture that cannot be read has no time on the HRD's clock, and goes just after the last.
    fn place_unreadable(&mut self, times: Times) -> Times {
        let (Some(last), false) = (self.last_dts, self.keeps_times()) else {
            return times;
        };
        let reasons = Reasons { pts: PtsReason::RaisedToDts, dts: DtsReason::Interpolated };
        self.rising(Times { pts: last, dts: last, reasons, ..times })
    }

    fn rising(&mut self, times: Times) -> Times {
        let dts = self
            .last_dts
            .filter(|&last| times.dts <= last)
            .map_or(times.dts, |last| last + SMALLEST_STEP);
        self.last_dts = Some(dts);
        Times { dts, pts: times.pts.max(dts), ..times }
    }

    /// The model's findings on what has been written. Fails at a depth that was given and does not hold.
    pub fn take_messages(&mut self, is_prompt: bool) -> (Vec<Message>, Result<(), Failure>) {
        if is_prompt || self.config.reorder_depth.is_some() {
            self.output_check.catch_up();
        }
        let messages = self.output_check.take_messages();
        let is_too_deep = |message: &Message| {
            matches!(
                message,
                Message::Report(Report::Began(Began {
                    fault: Fault::Violation(Rule::ReorderDepth, _),
                    ..
                }))
            )
        };
        let verdict = match self.config.reorder_depth {
            Some(depth) if messages.iter().any(is_too_deep) => Err(Failure::TooDeep(depth)),
            _ => Ok(()),
        };
        (messages, verdict)
    }

    /// How far past a picture a gap has to reach for that to be written without the next, whose
    /// removal a constant rate needs for the filler.
    pub fn patience(&self) -> i64 {
        let is_cbr = self
            .in_force
            .map_or(self.config.supplied.cbr == Some(true), |new_params| new_params.cbr);
        if is_cbr { 2 * SECOND } else { 0 }
    }

    /// The longest that a picture has had to wait, live.
    pub fn hold(&self) -> i64 {
        self.planner.hold()
    }

    /// Of what has been written, and the bytes of filler in it.
    pub fn stats(&self) -> (Stats, u64) {
        (self.output_check.stats(), self.composer.filler_bytes())
    }
}
