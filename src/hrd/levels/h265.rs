// SPDX-License-Identifier: MPL-2.0

//! The H.265 tables of general tier and level limits, and the factors of each profile.

use super::{Limits, level_name};
use crate::hrd::HrdTime;
use crate::syntax::{Bits, Sequence};

struct Row {
    level_idc: u8,
    /// MaxLumaPs and MaxLumaSr.
    samples: [u64; 2],
    /// MaxCPB, MaxBR and MinCrBase, for the Main tier and the High tier.
    tiers: [[u64; 3]; 2],
}

const fn row(level_idc: u8, samples: [u64; 2], main: [u64; 3], high: [u64; 3]) -> Row {
    Row { level_idc, samples, tiers: [main, high] }
}

#[rustfmt::skip]
const LEVELS: [Row; 13] = [
    row(30, [36864, 552960], [350, 128, 2], [350, 128, 2]),
    row(60, [122880, 3686400], [1500, 1500, 2], [1500, 1500, 2]),
    row(63, [245760, 7372800], [3000, 3000, 2], [3000, 3000, 2]),
    row(90, [552960, 16588800], [6000, 6000, 2], [6000, 6000, 2]),
    row(93, [983040, 33177600], [10000, 10000, 2], [10000, 10000, 2]),
    row(120, [2228224, 66846720], [12000, 12000, 4], [30000, 30000, 4]),
    row(123, [2228224, 133693440], [20000, 20000, 4], [50000, 50000, 4]),
    row(150, [8912896, 267386880], [25000, 25000, 6], [100000, 100000, 4]),
    row(153, [8912896, 534773760], [40000, 40000, 8], [160000, 160000, 4]),
    row(156, [8912896, 1069547520], [60000, 60000, 8], [240000, 240000, 4]),
    row(180, [35651584, 1069547520], [60000, 60000, 8], [240000, 240000, 4]),
    row(183, [35651584, 2139095040], [120000, 120000, 8], [480000, 480000, 4]),
    row(186, [35651584, 4278190080], [240000, 240000, 6], [800000, 800000, 4]),
];

struct Factors {
    /// CpbNalFactor and CpbVclFactor.
    cpb: [u64; 2],
    /// FormatCapabilityFactor / MinCrScaleFactor, in eighths.
    capability: u64,
    /// HbrFactor.
    high_rate: u64,
}

fn factors(sequence: &Sequence) -> Option<Factors> {
    let level = sequence.level;
    let (cpb, capability) = match level.profile_idc {
        1 | 3 => ([1100, 1000], 12),
        2 => ([1100, 1000], 15),
        // The range extensions, by max_12bit, 10bit, 8bit, 422chroma, 420chroma and monochrome.
        4 => match level.constraints >> 10 {
            0b111_111 => ([733, 667], 8),
            0b100_111 | 0b111_110 => ([1100, 1000], 12),
            0b000_111 => ([1467, 1333], 16),
            0b110_110 => ([1100, 1000], 15),
            0b100_110 => ([1650, 1500], 18),
            0b110_100 => ([1833, 1667], 40),
            0b100_100 | 0b111_000 => ([2200, 2000], 48),
            0b110_000 => ([2750, 2500], 60),
            0b100_000 => ([3300, 3000], 72),
            0b000_000 => ([4400, 4000], 96),
            _ => return None,
        },
        _ => return None,
    };
    let is_lower_rate = level.profile_idc != 4 || level.constraint(8);
    Some(Factors { cpb, capability, high_rate: if is_lower_rate { 1 } else { 2 } })
}

pub(super) fn limits(sequence: &Sequence) -> Option<Limits> {
    let level = sequence.level;
    let row = LEVELS
        .iter()
        .find(|row| row.level_idc == level.level_idc && (1..=4).contains(&level.profile_idc))?;
    let [largest_picture, sample_rate] = row.samples;
    let [cpb_size, bit_rate, compression] = row.tiers[usize::from(level.high_tier)];
    let samples = u64::from(sequence.width) * u64::from(sequence.height);
    let factors = factors(sequence);
    let picture_time = HrdTime::ratio(samples, sample_rate).max(HrdTime::ratio(1, 300));
    Some(Limits {
        name: level_name(level.level_idc / 3) + if level.high_tier { " High tier" } else { "" },
        //
        dpb_size: match (4 * samples).div_ceil(largest_picture) {
            0 | 1 => 16,
            2 => 12,
            3 => 8,
            _ => 6,
        },
        buffer: factors.as_ref().map(|f| {
            f.cpb.map(|factor| {
                (factor * f.high_rate * bit_rate, Bits::saturating(factor * cpb_size))
            })
        }),
        frame_time: picture_time,
        field_time: picture_time,
        byte_time: factors
            .map(|f| HrdTime::ratio(8 * compression, f.capability * f.high_rate * sample_rate)),
    })
}
