// SPDX-License-Identifier: MPL-2.0

//! Nominal removal times from the delays in SEI (H.264 C.1.2, H.265 C.2.3).

use super::format::ninety_khz;
use super::{Format, HrdTime, ModelConfig, TestId};
use crate::bounded_deque::BoundedDeque;
use crate::syntax::{BufferingPeriod, FixedRate, Picture, Structure, Ticks};
use std::collections::VecDeque;

/// A step this many times the usual one is neither a counter wrap nor a picture or two lost.
const JUMP_FACTOR: i64 = 4;

/// Even a slide show moves on within the hour.
const LONGEST_STEP_SECONDS: u64 = 3600;

/// Past this many pictures in a row without timing, the stream has stopped sending it.
const MAX_UNTIMED: u32 = 4;

/// More pictures than any reordering spans.
const RECENT_COUNTS: usize = 40;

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
    pub basis: Basis,
}

/// What a removal time rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Basis {
    Sei,
    /// The SEI's would not be later than the last, and nothing explains that, so it is bridged.
    Stalled,
    /// The SEI's rises again, or a new period begins, after one that has stalled.
    Resumed,
    /// The picture's timestamps, as there is no SEI.
    Timestamps,
    /// Timestamps that come from a frame rate which is only a guess.
    Guess,
}

impl Planned {
    pub fn is_signalled(&self) -> bool {
        !matches!(self.basis, Basis::Timestamps | Basis::Guess)
    }
}

/// prevNonDiscardablePic, which in H.264 is simply the previous picture.
#[derive(Clone, Copy)]
struct Anchor {
    time: HrdTime,
    /// Its unwrapped delay, or 0 if it began a buffering period.
    count: Ticks,
}

struct History {
    /// The nominal removal time of the access unit that began the buffering period.
    period_start: HrdTime,
    /// CpbDelayOffset.
    delay_offset: Ticks,
    anchor: Anchor,
    previous: HrdTime,
    /// The previous picture's delay as coded, or 0 if it began a buffering period.
    previous_delay: Ticks,
    previous_display: HrdTime,
    previous_basis: Basis,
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
    /// The POCs of the latest pictures of this sequence.
    counts: VecDeque<i64>,
    /// Whether pictures may have been lost in this buffering period.
    has_lost: bool,
    /// Whether the last delay was the one before it again. No loss explains that twice.
    has_repeated: bool,
}

/// A picture with timing SEI, and what is needed to read that.
struct Timed<'a> {
    picture: &'a Picture,
    format: &'a Format,
    config: &'a ModelConfig,
    tick: HrdTime,
    delay: Ticks,
    /// Of the delay's field, in bits.
    width: u32,
}

impl Timed<'_> {
    fn display(&self) -> HrdTime {
        self.tick * self.picture.display
    }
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
        config: &ModelConfig,
        last_arrival: Option<HrdTime>,
        is_broken: bool,
    ) -> Option<(Planned, Continuity)> {
        let (Some(timing), Some(timebase), Some(hrd)) =
            (&picture.sei.timing, &format.timebase, &format.sequence.hrd)
        else {
            // A loss may take a picture's SEI and leave its slices.
            let has_ended = is_broken && !picture.sei.may_be_lost;
            self.has_lost |= picture.sei.may_be_lost;
            self.history.take_if(|history| has_ended || history.untimed >= MAX_UNTIMED);
            if let Some(history) = &mut self.history {
                history.previous = history.bridge(None);
                history.untimed += 1;
                if let Some(period) = &picture.sei.period {
                    history.open_period(period, history.previous);
                }
            }
            return None;
        };
        let tick = timebase.tick;
        let (period, delay) = (picture.sei.period.as_ref(), timing.removal_delay);
        let timed = Timed { picture, format, config, tick, delay, width: hrd.widths.removal_delay };

        let repeats = period.is_none()
            && self.history.as_ref().is_some_and(|history| delay == history.previous_delay);
        let is_stuck = std::mem::replace(&mut self.has_repeated, repeats) && repeats;
        self.has_lost |= is_broken || picture.references.missing.is_some();
        let (nominal, continuity, basis) =
            self.nominal_removal(&timed, last_arrival, is_broken, is_stuck);
        if picture.order.resets {
            self.counts.clear();
        }
        self.counts.push_bounded(picture.order.poc, RECENT_COUNTS);
        // H.264 C-12, H.265 C-16.
        let output_delay = match timing.du_output_delay {
            Some(delay) if format.by_unit => timebase.sub_tick * delay,
            _ => {
                tick * (timing.output_delay
                    - period.map_or(Ticks(0), |period| period.dpb_delay_offset))
                .max(Ticks(0))
            }
        };
        Some((Planned { nominal_removal: nominal, output_delay, basis }, continuity))
    }

    /// A picture `is_stuck` if it is the second in a row to repeat the last delay.
    fn nominal_removal(
        &mut self,
        timed: &Timed,
        last_arrival: Option<HrdTime>,
        is_broken: bool,
        is_stuck: bool,
    ) -> (HrdTime, Continuity, Basis) {
        let (picture, period, display) =
            (timed.picture, timed.picture.sei.period.as_ref(), timed.display());
        // A count that comes again belongs to a sequence whose start was lost.
        let is_repeated = || {
            picture.structure != Structure::SecondField && self.counts.contains(&picture.order.poc)
        };
        let may_have_lost = || (self.has_lost && !is_stuck) || is_repeated();
        let (nominal, continuity, basis) = match &mut self.history {
            Some(history) => history.follow(timed, last_arrival, is_broken, may_have_lost),
            None => (timed.tick * Ticks(0), Continuity::Intact, Basis::Sei),
        };
        self.has_lost = period.is_none()
            && (self.has_lost || (continuity, basis) == (Continuity::Broken, Basis::Sei));
        let history = self.history.get_or_insert_with(|| History::starting_at(nominal, timed));
        history.previous_delay = timed.delay;
        if let Some(period) = period {
            history.open_period(period, nominal);
        }
        if is_broken {
            history.longest_display = display;
        }
        (history.previous, history.previous_display) = (nominal, display);
        (history.previous_basis, history.untimed) = (basis, 0);
        (nominal, continuity, basis)
    }
}

impl History {
    /// As if the picture's period had begun its delay before `now`.
    fn starting_at(now: HrdTime, timed: &Timed) -> Self {
        Self {
            period_start: now - timed.tick * timed.delay,
            delay_offset: Ticks(0),
            anchor: Anchor { time: now, count: timed.delay },
            previous: now,
            previous_delay: timed.delay,
            previous_display: timed.display(),
            previous_basis: Basis::Sei,
            step: None,
            longest_display: timed.display(),
            untimed: 0,
        }
    }

    fn open_period(&mut self, period: &BufferingPeriod, now: HrdTime) {
        (self.period_start, self.delay_offset) = (now, period.cpb_delay_offset);
        (self.anchor, self.previous_delay) = (Anchor { time: now, count: Ticks(0) }, Ticks(0));
    }

    /// The nominal removal time of the next picture.
    fn follow(
        &mut self,
        timed: &Timed,
        last_arrival: Option<HrdTime>,
        is_broken: bool,
        may_have_lost: impl FnOnce() -> bool,
    ) -> (HrdTime, Continuity, Basis) {
        let Timed { picture, format, config, tick, delay, .. } = *timed;
        let period = picture.sei.period.as_ref();
        let count = unwrap(delay, self.anchor.count, timed.width);

        let concatenation = period.and_then(|period| Some((period, period.concatenation?)));
        let signalled = match concatenation {
            Some((period, delta)) => {
                self.concatenate(period, delta, format.driver, last_arrival, tick)
            }
            // H.264 C-8 and C-9, H.265 C-11 and C-12.
            None => self.period_start + tick * (count - self.delay_offset),
        };
        self.longest_display = self.longest_display.max(timed.display());
        // A joined stream opens with the smallest delay, which here reads as a wrap.
        let has_wrapped = count != delay && concatenation.is_none();
        let must_be_regular =
            has_wrapped && config.resync && picture.starts_sequence && delay <= Ticks(1);
        let may_jump = !(has_wrapped
            || is_broken
            || (config.resync && format.sequence.fixed_rate != FixedRate::No));
        let step = signalled - self.previous;
        let continuity = self.judge(step, must_be_regular, may_jump, has_wrapped);
        let was_stalled = self.previous_basis == Basis::Stalled;
        // A delay that has stuck must not be read as a wrap once enough time has been bridged.
        let is_stuck = was_stalled && (period.is_some() || delay == self.previous_delay);
        if continuity != Continuity::Broken && !is_stuck {
            self.step = if was_stalled { self.step } else { Some(step) };
            if picture.anchors_delay {
                self.anchor = Anchor { time: signalled, count };
            }

            return (signalled, continuity, Basis::Sei);
        }
        if period.is_none() && self.has_stalled(timed) && !may_have_lost() {
            return (self.bridge(None), Continuity::Broken, Basis::Stalled);
        }
        let bridged = self.bridge((period.is_none() && !was_stalled).then_some(tick * delay));
        *self = Self { step: self.step, ..Self::starting_at(bridged, timed) };
        (bridged, Continuity::Broken, if was_stalled { Basis::Resumed } else { Basis::Sei })
    }

    /// Whether a delay that does not follow on is the last again, or a little less. One that is far
    /// less may count from a buffering period that was lost, or have wrapped during a pause.
    fn has_stalled(&self, timed: &Timed) -> bool {
        let (back, usual) = (self.previous_delay - timed.delay, self.usual_step().times(2));
        let is_new_period = timed.tick * timed.delay <= usual && timed.tick * back > usual;
        (0..=1 << timed.width >> 2).contains(&back.0) && !is_new_period
    }

    /// H.265 C-11 with concatenation_flag: as signalled, or later if the data needs longer.
    fn concatenate(
        &self,
        period: &BufferingPeriod,
        delta: Ticks,
        test: TestId,
        last_arrival: Option<HrdTime>,
        tick: HrdTime,
    ) -> HrdTime {
        let initial_delay =
            ninety_khz(period.at(test.point, test.schedule.into()).default.delay.into());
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
        if step.is_positive() && step <= usual {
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
