// SPDX-License-Identifier: MPL-2.0

//! Nominal removal times from the delays in SEI (H.264 C.1.2, H.265 C.2.3).

use super::format::{Timebase, ninety_khz};
use super::{Config, Format, HrdTime};
use crate::syntax::{BufferingPeriod, FixedRate, Picture, Ticks};

/// A step this many times the usual one is neither a counter wrap nor a picture or two lost.
const JUMP_FACTOR: i64 = 4;

/// Even a slide show moves on within the hour.
const LONGEST_STEP_SECONDS: u64 = 3600;

/// Past this many pictures in a row without timing, the stream has stopped sending it.
const MAX_UNTIMED: u32 = 4;

/// How an access unit follows the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Continuity {
    Intact,
    /// The step is longer than usual, as a lost picture would make it. The standard allows that.
    Suspect,
    Broken,
}

/// When an access unit is meant to leave the CPB and the DPB.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Planned {
    /// tr,n or AuNominalRemovalTime.
    pub nominal_removal: HrdTime,
    /// From the actual removal.
    pub output_delay: HrdTime,
    /// False if the times come from the picture's timestamps and not from SEI.
    pub is_signalled: bool,
}

/// prevNonDiscardablePic, which in H.264 is simply the previous picture.
#[derive(Clone, Copy)]
struct Anchor {
    time: HrdTime,
    /// Its unwrapped delay, or 0 if it began a buffering period.
    count: Ticks,
}

#[derive(Clone, Copy)]
struct History {
    /// The nominal removal time of the access unit that began the buffering period.
    period_start: HrdTime,
    /// CpbDelayOffset.
    delay_offset: Ticks,
    anchor: Anchor,
    previous: HrdTime,
    previous_display: HrdTime,
    step: Option<HrdTime>,
    /// The longest that a picture of this sequence has been shown.
    longest_display: HrdTime,
    /// Pictures in a row without picture timing.
    untimed: u32,
}

/// Runs on across breaks, so that its times always rise. Its origin is arbitrary.
#[derive(Default)]
pub(crate) struct RemovalClock {
    history: Option<History>,
}

/// The smallest count above `previous` that a counter of `width` bits shows as `delay`.
///
/// This is H.265's D-1 as repaired after JCTVC-N0094: the picture that begins a period counts from
/// the period before, so the next picture compares its delay with 0 and not with that one's.
fn unwrap(delay: Ticks, previous: Ticks, width: u32) -> Ticks {
    previous + Ticks(((delay.0 - previous.0 - 1) & ((1 << width) - 1)) + 1)
}

impl RemovalClock {
    /// The last step between two removals.
    pub fn step(&self) -> Option<HrdTime> {
        self.history.as_ref()?.step
    }

    /// When the last picture would have been removed, if it had no timing of its own.
    pub fn guess(&self) -> Option<HrdTime> {
        self.history.as_ref().filter(|history| history.untimed > 0).map(|history| history.previous)
    }

    /// Times a picture, if its SEI allows. `last_arrival` is when the previous one had arrived,
    /// and `is_broken` whether the caller knows of a break before this one.
    pub fn advance(
        &mut self,
        picture: &Picture,
        format: &Format,
        config: &Config,
        last_arrival: Option<HrdTime>,
        is_broken: bool,
    ) -> Option<(Planned, Continuity)> {
        let (Some(timing), Some(timebase), Some(hrd)) =
            (picture.sei.timing, format.timebase, &format.sequence.hrd)
        else {
            let has_only_slipped = |history: &History| !is_broken && history.untimed < MAX_UNTIMED;
            self.history = self.history.filter(has_only_slipped).map(|history| History {
                previous: history.bridge(None),
                untimed: history.untimed + 1,
                ..history
            });
            return None;
        };
        let Timebase { tick, sub_tick } = timebase;
        let period = picture.sei.period.as_ref();
        let display = tick * picture.display;
        let delay = timing.removal_delay;
        let (nominal, mut history, continuity) = match self.history {
            None => {
                let start = tick * Ticks(0);
                (start, History::starting_at(start, delay, tick, display), Continuity::Intact)
            }
            Some(mut history) => {
                let count = unwrap(delay, history.anchor.count, hrd.widths.removal_delay);
                let signalled =
                    match period.and_then(|period| Some((period, period.concatenation?))) {
                        Some((period, delta)) => {
                            history.concatenate(period, delta, format, config, last_arrival, tick)
                        }
                        // H.264 C-8 and C-9, H.265 C-11 and C-12.
                        None => history.period_start + tick * (count - history.delay_offset),
                    };
                history.longest_display = history.longest_display.max(display);
                // A joined stream opens with the smallest delay, which here reads as a wrap.
                let has_wrapped =
                    count != delay && period.is_none_or(|period| period.concatenation.is_none());
                let must_be_regular =
                    has_wrapped && config.resync && picture.starts_sequence && delay <= Ticks(1);
                let may_jump = !(has_wrapped
                    || is_broken
                    || (config.resync && format.sequence.fixed_rate != FixedRate::No));
                let continuity = history.judge(
                    signalled - history.previous,
                    must_be_regular,
                    may_jump,
                    has_wrapped,
                );
                if continuity == Continuity::Broken {
                    let bridged = history.bridge(period.is_none().then_some(tick * delay));
                    (
                        bridged,
                        History {
                            step: history.step,
                            ..History::starting_at(bridged, delay, tick, display)
                        },
                        continuity,
                    )
                } else {
                    history.step = Some(signalled - history.previous);
                    if picture.anchors_delay {
                        history.anchor = Anchor { time: signalled, count };
                    }
                    (signalled, history, continuity)
                }
            }
        };
        if let Some(period) = period {
            history.period_start = nominal;
            history.delay_offset = period.cpb_delay_offset;
            history.anchor = Anchor { time: nominal, count: Ticks(0) };
        }
        if is_broken {
            history.longest_display = display;
        }
        self.history =
            Some(History { previous: nominal, previous_display: display, untimed: 0, ..history });
        // H.264 C-12, H.265 C-16.
        let output_delay = match timing.du_output_delay.filter(|_| format.by_unit) {
            Some(delay) => sub_tick * delay,
            None => {
                tick * (timing.output_delay
                    - period.map_or(Ticks(0), |period| period.dpb_delay_offset))
                .max(Ticks(0))
            }
        };
        Some((Planned { nominal_removal: nominal, output_delay, is_signalled: true }, continuity))
    }
}

impl History {
    /// As if the period had begun `delay` ticks before `now`.
    fn starting_at(now: HrdTime, delay: Ticks, tick: HrdTime, display: HrdTime) -> Self {
        Self {
            period_start: now - tick * delay,
            delay_offset: Ticks(0),

            anchor: Anchor { time: now, count: delay },
            previous: now,
            previous_display: display,
            step: None,
            longest_display: display,
            untimed: 0,
        }
    }

    /// H.265 C-11 with concatenation_flag: as signalled, or later if the data needs longer.
    fn concatenate(
        &self,
        period: &BufferingPeriod,
        delta: Ticks,
        format: &Format,
        config: &Config,
        last_arrival: Option<HrdTime>,
        tick: HrdTime,
    ) -> HrdTime {
        let test = config.driving_test(format.sequence.hrd.as_ref());
        let initial_delay = ninety_khz(period.at(test.point, test.schedule).default.delay.into());
        let needed = last_arrival
            .map_or(1, |arrival| (initial_delay + arrival - self.previous).in_units_of(tick).ceil);
        (self.anchor.time + tick * delta).max(self.previous + tick.times(needed))
    }

    fn usual_step(&self) -> HrdTime {
        self.step.map_or(self.longest_display, |step| step.max(self.longest_display))
    }

    fn judge(
        &self,
        step: HrdTime,
        must_be_regular: bool,
        may_jump: bool,
        has_wrapped: bool,
    ) -> Continuity {
        let usual = self.usual_step();
        if step > HrdTime::ZERO && step <= usual {
            return Continuity::Intact;
        }
        // Until a step has been seen, the tick is no guide to how long one should be.
        let is_jump = (self.step.is_some() || has_wrapped) && step > usual.times(JUMP_FACTOR);
        let is_impossible = step <= HrdTime::ZERO || step > HrdTime::ratio(LONGEST_STEP_SECONDS, 1);
        if is_impossible || must_be_regular || (is_jump && !may_jump) {
            Continuity::Broken
        } else {
            Continuity::Suspect
        }
    }

    /// The time for a picture whose delay does not follow on. A short `into_period` means that the
    /// picture which began its period was lost, and would have come next.
    fn bridge(&self, into_period: Option<HrdTime>) -> HrdTime {
        let is_fine_tick = |step: &HrdTime| *step > self.longest_display.times(JUMP_FACTOR);
        let next = self.previous + self.step.filter(is_fine_tick).unwrap_or(self.previous_display);
        into_period
            .filter(|&delay| delay <= self.usual_step().times(2))
            .map_or(next, |delay| next + delay)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_unwraps_to_the_next_value_above() {
        let unwrapped = [(5, 3), (3, 3), (2, 14), (0, 30), (16, 15), (1, 16)]
            .map(|(delay, previous)| unwrap(Ticks(delay), Ticks(previous), 4).0);
        assert_eq!(unwrapped, [5, 19, 18, 32, 16, 17]);
    }

    #[test]
    fn a_32_bit_counter_wraps_too() {
        assert_eq!(unwrap(Ticks(1), Ticks(0xffff_ffff), 32), Ticks(0x1_0000_0001));
    }
}
