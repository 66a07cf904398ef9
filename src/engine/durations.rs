// SPDX-License-Identifier: MPL-2.0

//! How long pictures last, from the best source there is.

use super::analysis::Latest;
use crate::hrd::{Format, HrdTime, is_plausible_frame};
use crate::syntax::{FixedRate, Picture, Structure, Ticks};
use crate::timestamps::{Rate, Span, Spans, UpstreamTimestamps};

/// When nothing gives a frame rate. FFmpeg assumes the same.
const DEFAULT_FRAME_RATE: u64 = 25;

/// A tick that gives more frames a second than this may well be a container's time base.
const FASTEST_LIKELY_RATE: u64 = 300;

#[derive(Clone, Copy)]
pub(super) struct Durations {
    pub exact: HrdTime,
    pub spans: Spans,
    /// Whether a stream may be failed for this rate.
    pub is_sure: bool,
}

#[derive(Default)]
pub(super) struct PictureDurations {
    /// Frames and seconds, from the user and from the caps.
    imposed: Option<(u32, u32)>,
    caps: Option<(u32, u32)>,
    last_dts: Option<i64>,
    /// The last duration or DTS step that upstream gave.
    observed: Option<i64>,
    /// The last three removal steps, of which a pause is not the least.
    steps: [Option<HrdTime>; 3],
    /// The last few durations with their spans, as they repeat and are slow to convert.
    spans: [Option<(HrdTime, Span)>; 3],
}

fn frame_at((frames, seconds): (u32, u32)) -> HrdTime {
    HrdTime::ratio(seconds.into(), frames.into())
}

impl PictureDurations {
    pub fn new(imposed: Option<(u32, u32)>, caps: Option<(u32, u32)>) -> Self {
        Self { imposed, caps, ..Self::default() }
    }

    pub fn caps_rate(&self) -> Option<(u32, u32)> {
        self.caps
    }

    pub fn set_caps_rate(&mut self, rate: Option<(u32, u32)>) {
        self.caps = rate;
    }

    /// Absurd ticks and rates are cut down to a day, so that sums of durations cannot overflow.
    fn span(&mut self, time: HrdTime) -> Span {
        if let Some((_, span)) = self.spans.iter().flatten().find(|(known, _)| *known == time) {
            return *span;
        }
        self.spans.rotate_right(1);
        self.spans[0].insert((time, Span::of(time.min(HrdTime::ratio(86_400, 1))))).1
    }

    fn of(&mut self, picture: HrdTime, frame: HrdTime, rate: Rate) -> Durations {
        Durations {
            exact: picture,
            spans: Spans { picture: self.span(picture), frame: self.span(frame), rate },
            is_sure: rate != Rate::Guessed,
        }
    }

    /// `removal_step` gives the last step between two removals.
    pub fn durations(
        &mut self,
        latest: Option<Latest>,
        given: &UpstreamTimestamps,
        removal_step: impl FnOnce() -> Option<HrdTime>,
    ) -> Durations {
        let last_dts = std::mem::replace(&mut self.last_dts, given.dts);
        if latest.is_none_or(|latest| latest.picture.structure == Structure::Frame) {
            let step = || Some(given.dts? - last_dts?);
            self.observed = given.duration.or(self.observed).or_else(step);
        }
        let Some(Latest { picture, format, planned }) = latest else {
            let (frame, rate) = self.without_tick();
            return self.of(frame, frame, rate);
        };
        self.work_out(picture, format, planned.is_some(), removal_step)
    }

    fn work_out(
        &mut self,
        picture: &Picture,
        format: &Format,
        has_sei: bool,
        removal_step: impl FnOnce() -> Option<HrdTime>,
    ) -> Durations {
        let mut sei_step = None;
        if has_sei {
            self.steps = [removal_step(), self.steps[0], self.steps[1]];
            sei_step = self.steps.into_iter().flatten().min();
        }
        let sequence = &format.sequence;
        let frame_ticks = Ticks::from(sequence.frame_ticks);
        // Without a fixed rate the tick is only a unit, which a frame may last any number of.
        let is_frame_rate = |tick: &HrdTime| {
            let frame = *tick * frame_ticks;
            let is_confirmed = match has_sei {
                true => sei_step
                    .is_none_or(|step| step <= frame.times(3) && frame >= HrdTime::ratio(1, 300)),
                false => sequence.has_pic_struct || self.caps.is_none(),
            };
            self.imposed.is_some()
                || sequence.fixed_rate != FixedRate::No
                || (is_plausible_frame(frame) && is_confirmed)
        };
        if let Some(tick) = format.timebase.map(|timebase| timebase.tick).filter(is_frame_rate) {
            let rate = if self.imposed.is_some() { Rate::Imposed } else { Rate::Declared };
            let is_sure = rate == Rate::Imposed
                || sequence.fixed_rate != FixedRate::No
                || tick * frame_ticks >= HrdTime::ratio(1, FASTEST_LIKELY_RATE);
            return Durations {
                is_sure,
                ..self.of(tick * picture.display, tick * frame_ticks, rate)
            };
        }
        if let Some(step) = sei_step {
            return self.of(step, step, Rate::Declared);
        }
        let (frame, rate) = self.without_tick();
        self.of(frame.divided(sequence.frame_ticks) * picture.display, frame, rate)
    }

    fn without_tick(&self) -> (HrdTime, Rate) {
        let plausible = |frame: Option<HrdTime>| frame.filter(|&frame| is_plausible_frame(frame));
        (self.imposed.map(|rate| (frame_at(rate), Rate::Imposed)))
            .or_else(|| Some((plausible(self.caps.map(frame_at))?, Rate::Declared)))
            .unwrap_or_else(|| {
                (
                    plausible(self.observed.map(HrdTime::from_nanos))
                        .unwrap_or(HrdTime::ratio(1, DEFAULT_FRAME_RATE)),
                    Rate::Guessed,
                )
            })
    }
}
