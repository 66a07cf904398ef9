// SPDX-License-Identifier: MPL-2.0

//! Describes each picture to the timeline, and hands its timestamps back with what was known of it.

use super::analysis::{Analysis, Latest};
use super::cadence::Cadence;
use super::status::{Cause, Circumstances, Reporter};
use super::{EngineConfig, Timestamps};
use crate::hrd::HrdTime;
use crate::queue::Queue;
use crate::syntax::{Codec, Extent, Structure};
use crate::timeline::{Arriving, Given, Link, Order, Policy, SeiTimes, Timed, Timeline};

/// Live, the reorder depth assumed where the stream does not signal one. A deeper one is learned
/// from the first picture that shows it.
const LIVE_REORDER_GUESS: u32 = 4;
const H264_BASELINE_PROFILE: u8 = 66;

/// What came with a picture.
#[derive(Clone, Copy)]
pub(super) struct Delivered {
    pub au: u64,
    pub given: Given,
    pub now: Option<i64>,
    pub circumstances: Circumstances,
    /// How much later than its first picture a live stream may arrive and still be on time.
    pub buffering: i64,
}

/// What is known of a picture besides its timestamps.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub circumstances: Circumstances,
    pub given: Given,
    pub is_second_field: bool,
    /// What it adds to the count of fields: a first field counts for its frame.
    pub fields: u8,
    /// Its exact duration by the frame rate, and whether that rate is more than a guess.
    pub duration: HrdTime,
    pub is_rate_sure: bool,
}

pub(super) struct Scheduler {
    timeline: Timeline,
    cadence: Cadence,
    /// For each picture in the timeline or in `timed`.
    known: Queue<Known>,
    timed: Queue<Timed>,
    /// The removal time that the latest picture's DTS stands for.
    removal: Option<i64>,
}

fn order_of(Latest { picture, format, .. }: Latest, is_live: bool) -> Order {
    let sequence = &picture.sequence;
    let guess = match sequence.level.profile_idc {
        _ if sequence.dpb.reorder_depth.is_some() || !is_live => u32::MAX,
        H264_BASELINE_PROFILE => 0,
        _ => LIVE_REORDER_GUESS,
    };
    Order {
        count: picture.order.count,
        resets: picture.order.resets,
        structure: picture.structure,
        depth: format.reorder_depth().min(guess),
        is_depth_signalled: sequence.dpb.reorder_depth.is_some(),
        usual_step: if sequence.codec == Codec::H264 { 2 } else { 1 },
    }
}

impl Scheduler {
    pub fn new(config: &EngineConfig, link: Link, caps_rate: Option<(u32, u32)>) -> Self {
        let prefers_sei = config.timestamps == Timestamps::Sei;
        let policy = Policy { prefers_sei, tolerance: config.tolerance, paces: config.paces };
        Self {
            timeline: Timeline::new(policy, link),
            cadence: Cadence::new(config.model.supplied.frame_rate, caps_rate),
            known: Queue::default(),
            timed: Queue::default(),
            removal: None,
        }
    }

    pub fn timeline(&self) -> &Timeline {
        &self.timeline
    }

    /// The timeline, with where it puts the timestamps that it has ready.
    pub fn timeline_mut(&mut self) -> (&mut Timeline, &mut Queue<Timed>) {
        (&mut self.timeline, &mut self.timed)
    }

    pub fn cadence(&mut self) -> &mut Cadence {
        &mut self.cadence
    }

    /// Takes the picture that `whole` has just begun. `extent` gives its size, if that is known.
    pub fn push<'a>(
        &mut self,
        whole: &mut Analysis,
        delivered: &Delivered,
        extent: impl FnOnce() -> Option<&'a Extent>,
        reporter: &mut Reporter,
    ) {
        let Delivered { au, given, now, circumstances, buffering } = *delivered;
        let removal = whole.predict(extent, true);
        let latest = whole.latest();
        let times = removal
            .zip(latest.and_then(|latest| latest.planned))
            .map(|(removal, planned)| (removal.nanos(), (removal + planned.output_delay).nanos()));
        self.removal = times.map(|(removal, _)| removal);
        let sei = match times {
            Some((removal, output)) => Some(SeiTimes::new(removal, Some(output))),
            None => whole.guessed_removal().map(|removal| SeiTimes::new(removal.nanos(), None)),
        };
        let durations = self.cadence.durations(latest, &given, || whole.step());
        let is_live = self.timeline.link().is_live;
        self.known.push(Known {
            circumstances,
            given,
            is_second_field: latest
                .is_some_and(|latest| latest.picture.structure == Structure::SecondField),
            fields: match latest.map(|latest| latest.picture) {
                Some(picture) if picture.structure == Structure::SecondField => 0,
                Some(picture) if picture.sequence.is_field_sequence() => 1,
                _ => 2,
            },
            duration: durations.exact,
            is_rate_sure: durations.is_sure,
        });
        let mut arriving = Arriving {
            au,
            given,
            sei,
            order: latest.map(|latest| order_of(latest, is_live)),
            spans: durations.spans,
            succession: circumstances.succession,
            now,
            buffering,
        };
        if self.timeline.push(&mut arriving, &mut self.timed) {
            reporter.say(au, Cause::HeldTooMany);
        }
        if let Some(slip) = self.timeline.take_slip() {
            reporter.say(au, Cause::Slip(slip));
        }
    }

    /// The next picture that has its timestamps.
    pub fn pop(&mut self) -> Option<(&Timed, &Known)> {
        Some((self.timed.pop()?, self.known.pop()?))
    }

    /// How much earlier than its access unit the latest decoding unit leaves.
    pub fn unit_lead(&self, whole: &mut Analysis) -> Option<i64> {
        whole.format().filter(|format| format.by_unit)?;
        Some(self.removal? - whole.predict(|| None, false)?.nanos())
    }
}
