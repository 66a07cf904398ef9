// SPDX-License-Identifier: MPL-2.0

//! What a sequence's parameter sets are to say: what is given, or else its own, or else its level's.

use super::clock::ClockTick;
use super::{Config, Failure};
use crate::hrd::{Format, HrdTime, LevelChoice, ModelConfig, ninety_khz};
use crate::syntax::{Bits, Level, Point, Schedule, Sequence, Widths};

/// Enough for hours of any frame rate's ticks, and what decoders are used to.
const USUAL_WIDTH: u32 = 24;
/// The units of rates and sizes, as powers of two.
const RATE_SHIFT: u32 = 6;
const SIZE_SHIFT: u32 = 4;

/// A rate or a size as hrd_parameters() codes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Coded {
    pub scale: u32,
    pub value_minus1: u32,
}

impl Coded {
    /// The largest that does not exceed `amount`, which may be a channel's or a level's limit.
    fn new(amount: u64, shift: u32) -> Self {
        let units = (amount >> shift).max(1);
        let scale = units.trailing_zeros().max((units.ilog2() + 1).saturating_sub(31)).min(15);
        Self { scale, value_minus1: ((units >> scale) - 1).min(u64::from(u32::MAX - 1)) as u32 }
    }

    fn amount(self, shift: u32) -> u64 {
        (u64::from(self.value_minus1) + 1) << (shift + self.scale)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct NewHrdParams {
    pub clock: ClockTick,
    pub frame_ticks: u32,
    pub bit_rate: Coded,
    pub cpb_size: Coded,
    pub cbr: bool,
    pub widths: Widths,
    pub level: Level,
    /// The reorder depth and the DPB size in frames, if they are to change.
    pub ordering: Option<[u32; 2]>,
    pub drops_limits: bool,
}

impl NewHrdParams {
    pub fn new(sequence: &Sequence, clock: ClockTick, config: &Config) -> Result<Self, Failure> {
        let format = Format::new(
            sequence.clone().into(),
            &ModelConfig { level: config.level.map(LevelChoice::Named), ..ModelConfig::default() },
        );
        let level = match (config.level, &format.limits) {
            (Some(id), None) => return Err(Failure::NoLevel(id)),
            (Some(id), _) => id.declare(sequence),
            (None, _) => sequence.level,
        };
        let own = sequence.hrd.as_ref().and_then(|hrd| {
            Point::BOTH.into_iter().find_map(|point| hrd.at(point).first().copied())
        });
        let (supplied, usual) =
            (&config.supplied, own.or_else(|| format.limits.as_ref()?.schedule(Point::Nal)));
        let bit_rate =
            supplied.bit_rate.or(usual.map(|usual| usual.bit_rate)).ok_or(Failure::NoRate)?;
        let cpb_size = supplied
            .cpb_size
            .or(usual.map(|usual| usual.cpb_size))
            .map_or(bit_rate, Bits::unsigned);
        let fine = if clock.tick().is_faster_than(1000) { 32 } else { USUAL_WIDTH };
        // E.2.2 infers 24, and time codes that are kept depend on it.
        let time_offset = sequence.hrd.as_ref().map_or(24, |hrd| hrd.widths.time_offset);
        let mut new_params = Self {
            clock,
            frame_ticks: sequence.frame_ticks,
            bit_rate: Coded::new(bit_rate, RATE_SHIFT),
            cpb_size: Coded::new(cpb_size, SIZE_SHIFT),
            cbr: supplied.cbr.unwrap_or(own.is_some_and(|own| own.cbr && own.bit_rate == bit_rate)),
            widths: Widths {
                initial_delay: USUAL_WIDTH,
                removal_delay: fine,
                output_delay: fine,
                time_offset,
            },
            level,
            ordering: ordering(&format, config),
            drops_limits: config.drops_limits,
        };
        let is_given = supplied.bit_rate.is_some() || supplied.cpb_size.is_some();
        if let Some(own) = format.limits.as_ref()
            && is_given
            && config.level.is_none()
            && let Some(raised) =
                own.raised_for(sequence, new_params.schedule()).filter(|&id| id != own.id)
        {
            new_params.level = raised.declare(sequence);
        }
        new_params.widths.initial_delay = USUAL_WIDTH.max(new_params.longest_delay().ilog2() + 1);
        Ok(new_params)
    }

    /// With the values as they are coded.
    pub fn schedule(&self) -> Schedule {
        Schedule {
            bit_rate: self.bit_rate.amount(RATE_SHIFT),
            cpb_size: Bits::saturating(self.cpb_size.amount(SIZE_SHIFT)),
            cbr: self.cbr,
        }
    }

    /// The time that fills the CPB, in units of 90 kHz.
    pub fn longest_delay(&self) -> u32 {
        let Schedule { bit_rate, cpb_size, .. } = self.schedule();
        HrdTime::ratio(cpb_size.unsigned(), bit_rate)
            .in_units_of(ninety_khz(1))
            .floor
            .clamp(1, u32::MAX.into()) as u32
    }
}

fn ordering(format: &Format, config: &Config) -> Option<[u32; 2]> {
    let sequence = &format.sequence;
    let declared_least = sequence.least_dpb_size(sequence.dpb.reorder_depth.unwrap_or(0));
    let is_too_small = sequence.dpb.size.is_some_and(|size| size < declared_least);
    let depth = match (config.reorder_depth, config.dpb_size) {
        (Some(depth), _) => depth,
        (None, Some(size)) => format.reorder_depth().min(size),
        (None, None) if is_too_small => format.reorder_depth(),
        (None, None) => return None,
    };
    let least = sequence.least_dpb_size(depth);
    // Some decoders hold as many frames as the DPB has, so one that is declared anew is kept small.
    let own = sequence
        .dpb
        .size
        .unwrap_or_else(|| format.dpb_size().min(sequence.dpb.max_references.max(1) + depth));
    Some([depth, config.dpb_size.unwrap_or(own).max(least).min(16)])
}
