// SPDX-License-Identifier: MPL-2.0

//! What follows from a sequence's parameters, worked out once when they change.

use std::sync::Arc;

use super::levels::{Declared, Limits};
use super::{HrdTime, LevelChoice, ModelConfig, TestId};
use crate::syntax::{FixedRate, Sequence, Ticks};

/// The unit of initial delays.
const NINETY_KHZ: u64 = 90_000;

/// No level allows over 300 frames a second, but high-speed cameras go on to 1000.
const FASTEST_FRAME_RATE: u64 = 1000;
const SLOWEST_FRAME_SECONDS: u64 = 3600;

/// The units of SEI times, all on one grid.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timebase {
    /// tc or ClockTick (H.264 C-1, H.265 C-2).
    pub tick: HrdTime,
    /// ClockSubTick (H.265 C-3), or the tick where there is none.
    pub sub_tick: HrdTime,
}

#[derive(Debug)]
pub(crate) struct Format {
    pub sequence: Arc<Sequence>,
    /// Absent without a usable tick.
    pub timebase: Option<Timebase>,
    /// Of the level that it declares, and of the one that it is held to.
    pub declared: Option<Limits>,
    pub limits: Option<Limits>,
    /// Whether the CPB runs by decoding unit.
    pub by_unit: bool,
    /// The test that gives the timing.
    pub driver: TestId,
    low_delay: bool,
    dpb_size: u32,
    reorder_depth: u32,
}

pub(crate) fn ninety_khz(count: u64) -> HrdTime {
    HrdTime::ratio(count, NINETY_KHZ)
}

/// Whether a frame can really last this long.
pub(crate) fn is_plausible_frame(duration: HrdTime) -> bool {
    (HrdTime::ratio(1, FASTEST_FRAME_RATE)..=HrdTime::ratio(SLOWEST_FRAME_SECONDS, 1))
        .contains(&duration)
}

impl Format {
    pub fn new(sequence: Arc<Sequence>, config: &ModelConfig) -> Self {
        let sub_picture = sequence.hrd.as_ref().and_then(|hrd| hrd.sub_picture.as_ref());
        let divisor = sub_picture.map_or(1, |sub_picture| sub_picture.tick_divisor);
        let tick = match config.supplied.frame_rate {
            Some((frames, seconds)) => {
                Some((seconds.into(), u64::from(frames) * sequence.whole_frame_ticks()))
            }
            None => Self::signalled_tick(&sequence),
        };
        let timebase = tick.map(|(units, scale)| {
            let sub_tick =
                HrdTime::ratio(units, scale * u64::from(divisor)).on_grid_of(ninety_khz(1));
            Timebase { tick: sub_tick.times(divisor.into()), sub_tick }
        });
        let by_unit = config.sub_picture && sub_picture.is_some();
        let declared = match Limits::declared(&sequence) {
            Declared::Level(id) => Limits::at(&sequence, id),
            _ => None,
        };
        let limits = match config.level {
            Some(LevelChoice::Named(id)) => Limits::at(&sequence, id),
            _ => declared.clone(),
        };
        // E.2.1 infers the level's largest, which an understated level must not shrink.
        let inferred = declared
            .as_ref()
            .map(|limits| limits.dpb_size)
            .filter(|&size| size >= sequence.dpb.max_references.max(1));
        let dpb_size = sequence.dpb.size.or(inferred).unwrap_or(16).max(1);
        Self {
            timebase,
            declared,
            limits,
            by_unit,
            driver: config.driving_test(sequence.hrd.as_ref()),
            low_delay: sequence.hrd.as_ref().is_some_and(|hrd| hrd.low_delay),
            dpb_size,
            reorder_depth: sequence.dpb.reorder_depth.unwrap_or(dpb_size),
            sequence,
        }
    }

    /// The tick as a fraction of a second. Without a fixed rate it may be any fine unit.
    pub(super) fn signalled_tick(sequence: &Sequence) -> Option<(u64, u64)> {
        let tick = sequence.tick.filter(|tick| tick.units > 0 && tick.scale > 0)?;
        let (units, scale) = (tick.units.into(), tick.scale.into());
        let frame = HrdTime::ratio(units, scale) * Ticks::from(sequence.frame_ticks);
        (sequence.fixed_rate == FixedRate::No || is_plausible_frame(frame))
            .then_some((units, scale))
    }

    pub fn low_delay(&self) -> bool {
        self.low_delay
    }

    /// In frames.
    pub fn dpb_size(&self) -> u32 {
        self.dpb_size
    }

    pub fn reorder_depth(&self) -> u32 {
        self.reorder_depth
    }
}
