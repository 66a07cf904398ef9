// SPDX-License-Identifier: MPL-2.0

//! Chooses the tick that a stream is timed in, by its first pictures.

use super::{Config, FrameTiming};
use crate::hrd::{Format, HrdTime, is_plausible_frame};
use crate::syntax::{FixedRate, Tick, Ticks};
use crate::timestamps::MILLISECOND;

/// The unit of most containers.
const FINE: Tick = Tick { units: 1, scale: 90_000 };
/// Frames and seconds. The first is also what is taken where nothing gives a rate.
const USUAL_RATES: [(u32, u32); 8] =
    [(25, 1), (30000, 1001), (30, 1), (24000, 1001), (24, 1), (50, 1), (60000, 1001), (60, 1)];
/// Matroska rounds to a millisecond.
const ROUNDING: i64 = MILLISECOND + MILLISECOND / 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ClockTick {
    pub tick: Tick,
    pub is_fixed: bool,
}

impl ClockTick {
    pub fn tick(self) -> HrdTime {
        HrdTime::ratio(self.tick.units.into(), self.tick.scale.into())
    }

    /// The nearest count of ticks.
    pub fn count(self, nanos: i64) -> i64 {
        let tick = i128::from(self.tick.units) * 1_000_000_000;
        ((2 * i128::from(nanos) * i128::from(self.tick.scale) + tick).div_euclid(2 * tick))
            .clamp(-1 << 59, 1 << 59) as i64
    }
}

/// A picture as the choice sees it.
#[derive(Clone, Copy)]
pub(super) struct Shown {
    pub pts: i64,
    pub display: Ticks,
    /// The fewest ticks that it can last.
    pub slots: u8,
}

/// What is known when the choice has to be made.
pub(super) struct TickChooser<'a> {
    pub format: &'a Format,
    pub caps_rate: Option<(u32, u32)>,
    /// The first pictures in output order, with none missing between them.
    pub shown: &'a [Shown],
    /// Whether their times are upstream's word, and not ours.
    pub are_given: bool,
}

impl TickChooser<'_> {
    /// `ticks` are those of a frame.
    fn tick_at((frames, seconds): (u32, u32), ticks: u64) -> Tick {
        let (mut units, mut scale) = (u64::from(seconds), u64::from(frames) * ticks);
        while scale > u64::from(u32::MAX) {
            (units, scale) = (units.div_ceil(2), scale / 2);
        }
        Tick { units: units as u32, scale: scale as u32 }
    }

    /// The furthest that a picture lies from where a tick puts it, if they all lie near.
    fn error(&self, clock: ClockTick) -> Option<i64> {
        let (first, mut next, mut worst) = (self.shown.first()?.pts, 0, 0);
        for shown in self.shown {
            let ticks =
                if clock.is_fixed { next } else { clock.count(shown.pts - first).max(next) };
            worst = worst.max((shown.pts - first - clock.tick().times(ticks).nanos()).abs());
            next = ticks + if clock.is_fixed { shown.display.0 } else { shown.slots.into() };
        }
        (worst <= ROUNDING).then_some(worst)
    }

    fn first_fitting(&self, mut ticks: impl Iterator<Item = Tick>) -> Tick {
        ticks
            .find(|&tick| self.error(ClockTick { tick, is_fixed: false }).is_some())
            .unwrap_or(FINE)
    }

    pub fn choose(&self, config: &Config) -> ClockTick {
        let sequence = &self.format.sequence;
        let [fixed, variable] =
            [true, false].map(|is_fixed| move |tick| ClockTick { tick, is_fixed });
        if let Some(rate) = config.supplied.frame_rate {
            return ClockTick {
                tick: Self::tick_at(rate, sequence.whole_frame_ticks()),
                is_fixed: matches!(config.frame_timing, FrameTiming::Auto | FrameTiming::Fixed),
            };
        }
        let own = if self.format.timebase.is_some() { sequence.tick } else { None };
        let is_frame_rate = |tick: &Tick| {
            is_plausible_frame(fixed(*tick).tick() * Ticks::from(sequence.frame_ticks))
        };
        let declared =
            [own, self.caps_rate.map(|rate| Self::tick_at(rate, sequence.frame_ticks.into()))]
                .into_iter()
                .flatten()
                .filter(is_frame_rate);
        let usual = USUAL_RATES.map(|rate| Self::tick_at(rate, sequence.frame_ticks.into()));
        let measured = || {
            if self.shown.len() <= 2 {
                return None;
            }
            usual
                .into_iter()
                .filter_map(|tick| Some((self.error(fixed(tick))?, tick)))
                .min_by_key(|&(error, _)| error)
        };
        let steady = declared
            .clone()
            .find(|&tick| self.error(fixed(tick)).is_some())
            .or_else(|| measured().map(|(_, tick)| tick));
        let is_promised = own.is_some() && sequence.fixed_rate != FixedRate::No;
        match config.frame_timing {
            FrameTiming::Fine | FrameTiming::Late | FrameTiming::Latest => variable(FINE),
            FrameTiming::Auto if !self.are_given && (is_promised || own.is_none()) => {
                fixed(declared.chain(usual).next().unwrap_or(FINE))
            }
            FrameTiming::Fixed => {
                fixed(steady.into_iter().chain(declared).chain(usual).next().unwrap_or(FINE))
            }
            FrameTiming::Auto if is_promised && steady.is_some() => fixed(steady.unwrap_or(FINE)),
            // An encoder's own tick may be its container's unit, in which the true one is rounded.
            FrameTiming::Auto
                if steady.and_then(|tick| self.error(fixed(tick))) > Some(MILLISECOND / 10) =>
            {
                variable(self.first_fitting(steady.into_iter().chain(own).chain(declared)))
            }
            FrameTiming::Auto | FrameTiming::Variable => {
                variable(self.first_fitting(own.into_iter().chain(steady).chain(declared)))
            }
        }
    }
}
