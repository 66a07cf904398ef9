// SPDX-License-Identifier: MPL-2.0

//! The H.265 tables of general tier and level limits, and the factors of each profile.

use super::{Declared, LevelId, Limits, PictureLimits, Quota, delivery};
use crate::hrd::HrdTime;
use crate::syntax::{Level, Sequence};

struct Row {
    level_idc: u8,
    /// MaxLumaPs and MaxLumaSr.
    samples: [u64; 2],
    /// MaxCPB, MaxBR and MinCrBase, for the Main tier and the High tier.
    tiers: [[u64; 3]; 2],
    /// MaxSliceSegmentsPerPicture, MaxTileCols and MaxTileRows.
    parts: [u64; 3],
}

const fn row(
    level_idc: u8,
    samples: [u64; 2],
    main: [u64; 3],
    high: [u64; 3],
    parts: [u64; 3],
) -> Row {
    Row { level_idc, samples, tiers: [main, high], parts }
}

#[rustfmt::skip]
const LEVELS: [Row; 17] = [
    row(30, [36864, 552960], [350, 128, 2], [350, 128, 2], [16, 1, 1]),
    row(60, [122880, 3686400], [1500, 1500, 2], [1500, 1500, 2], [16, 1, 1]),
    row(63, [245760, 7372800], [3000, 3000, 2], [3000, 3000, 2], [20, 1, 1]),
    row(90, [552960, 16588800], [6000, 6000, 2], [6000, 6000, 2], [30, 2, 2]),
    row(93, [983040, 33177600], [10000, 10000, 2], [10000, 10000, 2], [40, 3, 3]),
    row(120, [2228224, 66846720], [12000, 12000, 4], [30000, 30000, 4], [75, 5, 5]),
    row(123, [2228224, 133693440], [20000, 20000, 4], [50000, 50000, 4], [75, 5, 5]),
    row(150, [8912896, 267386880], [25000, 25000, 6], [100000, 100000, 4], [200, 10, 11]),
    row(153, [8912896, 534773760], [40000, 40000, 8], [160000, 160000, 4], [200, 10, 11]),
    row(156, [8912896, 1069547520], [60000, 60000, 8], [240000, 240000, 4], [200, 10, 11]),
    row(180, [35651584, 1069547520], [60000, 60000, 8], [240000, 240000, 4], [600, 20, 22]),
    row(183, [35651584, 2139095040], [120000, 120000, 8], [480000, 480000, 4], [600, 20, 22]),
    row(186, [35651584, 4278190080], [240000, 240000, 6], [800000, 800000, 4], [600, 20, 22]),
    row(189, [80216064, 4812963840], [240000, 320000, 6], [1600000, 1600000, 4], [600, 20, 22]),
    row(210, [142606336, 4812963840], [240000, 320000, 6], [1600000, 1600000, 4], [1800, 40, 44]),
    row(213, [142606336, 8556380160], [480000, 480000, 6], [3200000, 3200000, 4], [1800, 40, 44]),
    row(216, [142606336, 17112760320], [960000, 960000, 6], [6400000, 6400000, 4], [1800, 40, 44]),
];

/// Among the constraint flags.
const INTRA: u32 = 6;
const LOWER_BIT_RATE: u32 = 8;

const LOWEST_WITH_TIERS: u8 = 120;

/// Level 8.5.
const UNLIMITED: u8 = 255;

pub(super) struct Profile {
    pub name: &'static str,
    /// CpbNalFactor and CpbVclFactor.
    cpb: [u64; 2],
    /// FormatCapabilityFactor / MinCrScaleFactor, in eighths.
    capability: u64,
    /// HbrFactor.
    high_rate: u64,
}

pub(super) fn profile(level: Level) -> Option<Profile> {
    let (name, cpb, capability) = match level.profile_idc {
        1 => ("Main", [1100, 1000], 12),
        2 => ("Main 10", [1100, 1000], 15),
        3 => ("Main Still Picture", [1100, 1000], 12),
        // The range extensions, by max_12bit, 10bit, 8bit, 422chroma, 420chroma and monochrome.
        4 => match level.constraints >> 10 {
            0b111_111 => ("Monochrome", [733, 667], 8),
            0b110_111 => ("Monochrome 10", [917, 833], 10),
            0b100_111 => ("Monochrome 12", [1100, 1000], 12),
            0b000_111 => ("Monochrome 16", [1467, 1333], 16),
            0b111_110 => ("Main Intra", [1100, 1000], 12),
            0b110_110 => ("Main 10 Intra", [1100, 1000], 15),
            0b100_110 => ("Main 12", [1650, 1500], 18),
            0b110_100 => ("Main 4:2:2 10", [1833, 1667], 40),
            0b100_100 => ("Main 4:2:2 12", [2200, 2000], 48),
            0b111_000 => ("Main 4:4:4", [2200, 2000], 48),
            0b110_000 => ("Main 4:4:4 10", [2750, 2500], 60),
            0b100_000 => ("Main 4:4:4 12", [3300, 3000], 72),
            0b000_000 => ("Main 4:4:4 16 Intra", [4400, 4000], 96),
            _ => return None,
        },
        5 | 9 | 11 => match (level.profile_idc, level.constraints >> 10) {
            (5, 0) if level.constraint(INTRA) => {
                ("High Throughput 4:4:4 16 Intra", [4400, 4000], 96)
            }
            (5, 0b111_000) => ("High Throughput 4:4:4", [2200, 2000], 48),
            (5, 0b110_000) => ("High Throughput 4:4:4 10", [2750, 2500], 60),
            (5, 0) => ("High Throughput 4:4:4 14", [3850, 3500], 84),
            (9, 0b111_110) => ("Screen-Extended Main", [1100, 1000], 12),
            (9, 0b110_110) => ("Screen-Extended Main 10", [1100, 1000], 15),
            (9, 0b111_000) => ("Screen-Extended Main 4:4:4", [2200, 2000], 48),
            (9, 0b110_000) => ("Screen-Extended Main 4:4:4 10", [2750, 2500], 60),
            (11, 0b111_000) => ("Screen-Extended High Throughput 4:4:4", [2200, 2000], 48),
            (11, 0b110_000) => ("Screen-Extended High Throughput 4:4:4 10", [2750, 2500], 60),
            (11, 0) => ("Screen-Extended High Throughput 4:4:4 14", [3850, 3500], 84),
            _ => return None,
        },
        _ => return None,
    };
    let doubling = if level.constraint(LOWER_BIT_RATE) { 1 } else { 2 };
    let high_rate = match level.profile_idc {
        1..=3 => 1,
        5 if level.constraint(INTRA) => 12 * doubling,
        5 | 11 => 6,
        _ => doubling,
    };
    Some(Profile { name, cpb, capability, high_rate })
}

pub(super) fn levels() -> impl Iterator<Item = LevelId> {
    LEVELS.iter().flat_map(|row| {
        let tiers =
            [false, true].into_iter().take(1 + usize::from(row.level_idc >= LOWEST_WITH_TIERS));
        tiers.map(|is_high_tier| LevelId { tenths: row.level_idc / 3, is_high_tier })
    })
}

pub(super) fn declared(level: Level) -> Declared {
    let is_meant =
        |id: &LevelId| (id.tenths * 3, id.is_high_tier) == (level.level_idc, level.high_tier);
    match levels().find(is_meant) {
        Some(id) => Declared::Level(id),
        // Without a profile, a stream claims nothing.
        None if level.level_idc == UNLIMITED || level.profile_idc == 0 => Declared::Unlimited,
        None => Declared::Impossible,
    }
}

pub(super) fn limits(sequence: &Sequence, id: LevelId) -> Option<Limits> {
    // The others are for more layers than one.
    let is_screen_content = match sequence.level.profile_idc {
        1..=5 => false,
        9 | 11 => true,
        _ => return None,
    };
    let row = LEVELS.iter().find(|row| row.level_idc / 3 == id.tenths)?;
    let [largest_picture, sample_rate] = row.samples;
    let [cpb_size, bit_rate, compression] = row.tiers[usize::from(id.is_high_tier)];
    let [segments, columns, rows] = row.parts;
    let samples = u64::from(sequence.width) * u64::from(sequence.height);
    let profile = profile(sequence.level);
    let picture_time = HrdTime::ratio(samples, sample_rate).max(HrdTime::ratio(1, 300));
    let buffer = profile
        .as_ref()
        .map(|f| f.cpb.map(|factor| delivery(factor * f.high_rate * bit_rate, factor * cpb_size)));
    // maxDpbPicBuf.
    let fewest = 6 + u32::from(is_screen_content);
    Some(Limits {
        id,
        //
        dpb_size: match (4 * samples).div_ceil(largest_picture) {
            0 | 1 => 16,
            2 => 2 * fewest,
            3 => 4 * fewest / 3,
            _ => fewest,
        },
        unit: ("luma samples", 1),
        frame_size: largest_picture,
        unit_rate: sample_rate,
        buffer,

        frame_time: picture_time,
        field_time: picture_time,
        picture: PictureLimits {
            byte_time: profile
                .map(|f| HrdTime::ratio(8 * compression, f.capability * f.high_rate * sample_rate)),
            slices: Some(Quota {
                time: HrdTime::ratio(largest_picture, segments * sample_rate),
                most: segments,
            }),
            slice_size: None,
            tiles: Some([columns, rows]),
            references: Some(8),
        },
        forbidden_tool: (id.tenths >= 50 && sequence.tools.block_size < 32)
            .then_some("coding tree blocks smaller than 32x32"),
    })
}
