// SPDX-License-Identifier: MPL-2.0

//! Works out how each picture follows the last: by its SEI, or across a join or a loss.

use std::sync::Arc;

use crate::engine::status::{Break, PictureStatus, Signalling};
use crate::hrd::{Basis, Continuity, Format, HrdTime, ModelConfig, Planned, RemovalClock};
use crate::syntax::{FixedRate, Missing, Picture};
use crate::timestamps::{MILLISECOND, Succession};

/// No demuxer corrects its clock by this much at once, unless the feed has stalled.
const LEAP: i64 = 400 * MILLISECOND;

/// How many random access pictures it takes to forget a skip in the removal times. Leading
/// pictures still refer to what came before the first.
const SKIP_MEMORY: u8 = 2;

/// What the picture before was.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Predecessor {
    #[default]
    Untimed,
    Timed,
    Unreadable,
}

/// What a sequence's SEI has turned out to be.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum SeiState {
    #[default]
    AsDeclared,
    /// There is timing SEI that the parameters do not provide for.
    Stray,
    /// The removal times give an impossible frame rate.
    TooFast,
}

/// How a picture has been received.
pub(super) struct Received {
    pub planned: Option<Planned>,
    pub continuity: Continuity,
    pub circumstances: PictureStatus,
    /// Whether this shows that pictures are missing, so that references to them are no fault.
    pub shows_loss: bool,
}

#[derive(Default)]
pub(super) struct RemovalTimer {
    format: Option<Arc<Format>>,
    clock: RemovalClock,
    predecessor: Predecessor,
    sei: SeiState,
    /// A break that the next picture follows.
    announced: Option<Break>,
    skip_memory: u8,
    /// Whether the last POC was counted from a picture before a loss, and may be out by a wrap.
    is_poc_unsure: bool,
    /// Whether the last picture's SEI may be that of a picture whose slices were lost before it.
    is_sei_unsure: bool,
}

impl RemovalTimer {
    pub fn format(&self) -> Option<&Arc<Format>> {
        self.format.as_ref()
    }

    /// The last step between two removals.
    pub fn step(&self) -> Option<HrdTime> {
        self.clock.step()
    }

    /// A removal time for the latest picture, if it lacks the timing that its stream has.
    pub fn guessed_removal(&self) -> Option<HrdTime> {
        if self.sei != SeiState::TooFast { self.clock.guess() } else { None }
    }

    pub fn announce(&mut self, cause: Break) {
        let is_wider = |known: Break| known == Break::Discontinuity || cause == Break::NewCodec;
        self.announced = self.announced.filter(|&known| !is_wider(known)).or(Some(cause));
    }

    pub fn follows_discontinuity(&self) -> bool {
        self.announced == Some(Break::Discontinuity)
    }

    /// Starts over as for a new stream with the same parameter sets.
    pub fn restart(&mut self) {
        *self = Self { format: self.format.take(), sei: self.sei, ..Self::default() };
    }

    pub fn unreadable(&mut self) -> PictureStatus {
        self.predecessor = Predecessor::Unreadable;
        PictureStatus {
            signalling: Signalling::Unreadable,
            break_before: self.announced.take().or(Some(Break::Unreadable)),
            succession: Succession::Broken,
            follows_loss: true,
            random_access: false,
        }
    }

    /// `last_arrival` is when the previous picture had entered the CPB, and `elapsed` the time since
    /// it by a live upstream's times.
    pub fn receive(
        &mut self,
        picture: &Picture,
        config: &ModelConfig,
        last_arrival: Option<HrdTime>,
        elapsed: Option<i64>,
    ) -> Received {
        let is_same = |format: &Arc<Format>| {
            Arc::ptr_eq(&format.sequence, &picture.sequence) || format.sequence == picture.sequence
        };
        let is_new = self.format.take_if(|format| !is_same(format)).is_some();
        self.sei = if self.format.is_some() { self.sei } else { SeiState::AsDeclared };
        let format = self
            .format
            .get_or_insert_with(|| Arc::new(Format::new(picture.sequence.clone(), config)));
        let mut cause =
            self.announced.take().or((is_new && config.resync).then_some(Break::NewParameters));
        let is_broken = cause.is_some() || self.predecessor == Predecessor::Unreadable;
        let timed = self.clock.advance(
            picture,
            format,
            config,
            if is_broken { None } else { last_arrival },
            is_broken,
        );
        // A frame is two fields at most, whatever the tick.
        let is_too_fast = |step: HrdTime| step.is_faster_than(2000);
        if timed.is_some() && self.clock.step().is_some_and(is_too_fast) {
            self.sei = SeiState::TooFast;
        } else if picture.sei.unexpected && self.sei == SeiState::AsDeclared {
            self.sei = SeiState::Stray;
        }
        let timed = if self.sei != SeiState::TooFast { timed } else { None };
        let follows_sei = self.predecessor == Predecessor::Timed && timed.is_some();
        self.predecessor = if timed.is_some() { Predecessor::Timed } else { Predecessor::Untimed };
        let continuity = timed.map_or(Continuity::Intact, |(_, continuity)| continuity);
        self.skip_memory = match continuity {
            Continuity::Intact => self.skip_memory.saturating_sub(picture.random_access.into()),
            _ => SKIP_MEMORY,
        };
        let has_jumped = timed.is_some_and(|(planned, _)| planned.basis == Basis::Sei)
            && continuity == Continuity::Broken;
        // With no time missing, the stream never had the reference, and is at fault.
        let is_lost =
            |missing| self.skip_memory > 0 || (missing == Missing::NeverReceived && !follows_sei);
        let has_lost = config.resync && picture.references.missing.is_some_and(is_lost);
        // A loss of whole buffering periods leaves the SEI as it would have been.
        let has_leapt = config.resync
            && follows_sei
            && elapsed
                .zip(self.clock.step())
                .is_some_and(|(elapsed, step)| elapsed - step.nanos() > LEAP);
        cause = cause
            .or(has_jumped.then_some(Break::RemovalJump))
            .or(has_lost.then_some(Break::LostPicture));
        let is_skip =
            continuity == Continuity::Suspect && format.sequence.fixed_rate != FixedRate::No;
        let follows_loss = is_skip || has_lost || has_jumped || cause == Some(Break::Discontinuity);

        let follows_unsure_poc = self.is_poc_unsure && !picture.order.resets;
        self.is_poc_unsure =
            (follows_unsure_poc || (cause.is_some() && config.resync)) && !picture.order.is_anchor;
        let opens_period =
            picture.random_access && picture.sei.period.is_some() && !picture.sei.misordered;
        let follows_unsure_sei = std::mem::replace(
            &mut self.is_sei_unsure,
            picture.sei.may_be_lost && timed.is_some() && !opens_period,
        );
        let succession = match picture.references.missing {
            _ if has_jumped => Succession::Adrift,
            Some(_) => Succession::Broken,
            _ if cause.is_some() || is_new || follows_unsure_poc => Succession::Broken,
            _ => Succession::Direct,
        };
        // That breaks the buffer model, but not the order of the pictures.
        cause = cause.or(has_leapt.then_some(Break::TimeJump));
        Received {
            planned: timed.map(|(planned, _)| planned),
            continuity: match continuity {
                _ if cause.is_some() || is_broken => Continuity::Broken,
                _ if follows_unsure_poc || follows_unsure_sei => Continuity::Broken,
                Continuity::Suspect if !config.resync => Continuity::Intact,
                other => other,
            },
            circumstances: PictureStatus {
                signalling: self.sei.signalling(picture, format, config),
                break_before: cause,
                succession,
                follows_loss,
                random_access: picture.random_access,
            },
            shows_loss: has_lost || (has_jumped && !picture.starts_sequence),
        }
    }
}

impl SeiState {
    fn signalling(self, picture: &Picture, format: &Format, config: &ModelConfig) -> Signalling {
        if format.sequence.hrd.is_none() {
            return match self {
                Self::Stray => Signalling::SeiWithoutParameters,
                _ => Signalling::NoParameters,
            };
        }
        let test = format.driver;
        let is_other = usize::from(test.schedule) != config.schedule
            || config.point.is_some_and(|point| point != test.point);
        match picture.sei.timing {
            None => Signalling::NoPictureTiming,
            _ if format.timebase.is_none() => Signalling::NoTick,
            _ if self == Self::TooFast => Signalling::ImplausibleRate,
            _ if is_other => Signalling::OtherTest(test),
            _ => Signalling::Complete,
        }
    }
}
