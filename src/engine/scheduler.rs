// SPDX-License-Identifier: MPL-2.0

//! Describes each picture to the timestamper, and hands its timestamps back with what was known of it.

use super::analysis::{Analysis, Latest};
use super::durations::PictureDurations;
use super::status::{Cause, PictureStatus, Reporter};
use super::{EngineConfig, Timestamps};
use crate::hrd::HrdTime;
use crate::syntax::{AuSize, Codec, Structure};
use crate::timestamps::{
    Order, PictureTimes, Preferences, SeiTimes, Timed, Timestamper, UpstreamLink,
    UpstreamTimestamps,
};
use std::collections::VecDeque;

/// Live, the reorder depth assumed where the stream does not signal one. A deeper one is learned
/// from the first picture that shows it.
const LIVE_REORDER_GUESS: u32 = 4;
const H264_BASELINE_PROFILE: u8 = 66;

/// What came with a picture.
#[derive(Clone, Copy)]
pub(super) struct PictureInput {
    pub au: u64,
    pub given: UpstreamTimestamps,
    pub now: Option<i64>,
    pub circumstances: PictureStatus,
    /// How much later than its first picture a live stream may arrive and still be on time.
    pub buffering: i64,
}

/// What is known of a picture besides its timestamps.
#[derive(Clone, Copy)]
pub(super) struct PictureInfo {
    pub circumstances: PictureStatus,
    pub given: UpstreamTimestamps,
    pub is_second_field: bool,
    /// What it adds to the count of fields: a first field counts for its frame.
    pub fields: u8,
    /// Its exact duration by the frame rate, and whether that rate is more than a guess.
    pub duration: HrdTime,
    pub is_rate_sure: bool,
}

pub(super) struct Scheduler {
    timestamper: Timestamper,
    durations: PictureDurations,
    /// For each picture in the timestamper or in `timed`.
    known: VecDeque<PictureInfo>,
    timed: VecDeque<Timed>,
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
        poc: picture.order.poc,
        resets: picture.order.resets,
        structure: picture.structure,
        depth: format.reorder_depth().min(guess),
        is_depth_signalled: sequence.dpb.reorder_depth.is_some(),
        usual_step: if sequence.codec == Codec::H264 { 2 } else { 1 },
    }
}

impl Scheduler {
    pub fn new(config: &EngineConfig, link: UpstreamLink, caps_rate: Option<(u32, u32)>) -> Self {
        let prefers_sei = config.timestamps == Timestamps::Sei;
        let preferences = Preferences {
            prefers_sei,
            tolerance: config.tolerance,
            paces: config.paces,
            max_latency: config.max_latency,
        };
        Self {
            timestamper: Timestamper::new(preferences, link),
            durations: PictureDurations::new(config.model.supplied.frame_rate, caps_rate),
            known: VecDeque::default(),
            timed: VecDeque::default(),
            removal: None,
        }
    }

    pub fn timestamper(&self) -> &Timestamper {
        &self.timestamper
    }

    /// The timestamper, with where it puts the timestamps that it has ready.
    pub fn timestamper_mut(&mut self) -> (&mut Timestamper, &mut VecDeque<Timed>) {
        (&mut self.timestamper, &mut self.timed)
    }

    pub fn durations(&mut self) -> &mut PictureDurations {
        &mut self.durations
    }

    /// Takes the picture that `whole` has just begun. `extent` gives its size, if that is known.
    pub fn push<'a>(
        &mut self,
        whole: &mut Analysis,
        delivered: &PictureInput,
        extent: impl FnOnce() -> Option<&'a AuSize>,
        reporter: &mut Reporter,
    ) {
        let PictureInput { au, given, now, circumstances, buffering } = *delivered;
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
        let durations = self.durations.durations(latest, &given, || whole.step());
        let is_live = self.timestamper.link().is_live;
        self.known.push_back(PictureInfo {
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
        let mut arriving = PictureTimes {
            au,
            given,
            sei,
            order: latest.map(|latest| order_of(latest, is_live)),
            spans: durations.spans,
            succession: circumstances.succession,
            now,
            buffering,
        };
        if self.timestamper.push(&mut arriving, &mut self.timed) {
            reporter.say(au, Cause::HeldTooMany);
        }
        if let Some(slip) = self.timestamper.take_slip() {
            reporter.say(au, Cause::Slip(slip));
        }
    }

    pub fn holds_pictures(&self) -> bool {
        !self.known.is_empty()
    }

    /// The next picture that has its timestamps.
    pub fn pop(&mut self) -> Option<(Timed, PictureInfo)> {
        Some((self.timed.pop_front()?, self.known.pop_front()?))
    }

    /// How much earlier than its access unit the latest decoding unit leaves.
    pub fn unit_lead(&self, whole: &mut Analysis) -> Option<i64> {
        whole.format().filter(|format| format.by_unit)?;
        Some(self.removal? - whole.predict(|| None, false)?.nanos())
    }
}
