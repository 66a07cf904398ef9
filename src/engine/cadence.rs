// SPDX-License-Identifier: MPL-2.0

//! How long pictures last, from the best source there is.

use crate::hrd::{Format, HrdTime, is_plausible_frame};
use crate::syntax::{FixedRate, Picture, Ticks};
use crate::timeline::{Rate, Stamps};

/// When nothing gives a frame rate. FFmpeg assumes the same.
const DEFAULT_FRAME_RATE: u64 = 25;

#[derive(Clone, Copy)]
pub(super) struct Durations {
    pub picture: HrdTime,
    pub frame: HrdTime,
    pub rate: Rate,
}

#[derive(Default)]
pub(super) struct Cadence {
    /// Frames and seconds, from the user and from the caps.
    imposed: Option<(u32, u32)>,
    pub caps: Option<(u32, u32)>,
    last_dts: Option<i64>,
    /// The last duration or DTS step that upstream gave.
    observed: Option<i64>,
}

impl Durations {
    /// Absurd ticks and rates are cut down to a day, so that sums of durations cannot overflow.
    fn new(picture: HrdTime, frame: HrdTime, rate: Rate) -> Self {
        let day = HrdTime::ratio(86_400, 1);
        Self { picture: picture.min(day), frame: frame.min(day), rate }
    }
}

fn frame_at((frames, seconds): (u32, u32)) -> HrdTime {
    HrdTime::ratio(seconds.into(), frames.into())
}

impl Cadence {
    pub fn new(imposed: Option<(u32, u32)>) -> Self {
        Self { imposed, ..Self::default() }
    }

    /// `sei_step` is present for a picture that SEI times, and holds the last removal step.
    pub fn durations(
        &mut self,
        picture: Option<(&Picture, &Format)>,
        stamps: &Stamps,
        sei_step: Option<Option<HrdTime>>,
    ) -> Durations {
        let step = stamps.dts.zip(self.last_dts).map(|(dts, last)| dts - last);
        self.last_dts = stamps.dts;
        self.observed =
            stamps.duration.or(step.filter(|_| self.observed.is_none())).or(self.observed);
        let Some((picture, format)) = picture else {
            let (frame, rate) = self.without_tick();
            return Durations::new(frame, frame, rate);
        };
        let sequence = &format.sequence;
        let frame_ticks = Ticks::from(sequence.frame_ticks);
        // Without a fixed rate the tick is only a unit, which a frame may last any number of.
        let is_frame_rate = |tick: &HrdTime| {
            let frame = *tick * frame_ticks;
            let is_vouched_for = match sei_step {
                Some(step) => step
                    .is_none_or(|step| step <= frame.times(3) && frame >= HrdTime::ratio(1, 300)),
                None => sequence.has_pic_struct || self.caps.is_none(),
            };
            self.imposed.is_some()
                || sequence.fixed_rate != FixedRate::No
                || (is_plausible_frame(frame) && is_vouched_for)
        };
        if let Some(tick) = format.timebase.map(|timebase| timebase.tick).filter(is_frame_rate) {
            let rate = if self.imposed.is_some() { Rate::Imposed } else { Rate::Declared };
            return Durations::new(tick * picture.display, tick * frame_ticks, rate);
        }
        if let Some(step) = sei_step.flatten() {
            return Durations::new(step, step, Rate::Declared);
        }
        let (frame, rate) = self.without_tick();
        Durations::new(frame.divided(sequence.frame_ticks) * picture.display, frame, rate)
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
