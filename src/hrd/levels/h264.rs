// SPDX-License-Identifier: MPL-2.0

//! H.264 Tables.

use super::id::ONE_B;
use super::{Declared, LevelId, Limits, PictureLimits, Quota, delivery};
use crate::hrd::HrdTime;
use crate::syntax::{Level, Sequence};

/// level_idc, then MaxMBPS, MaxFS, MaxDpbMbs, MaxBR, MaxCPB and MinCR.
const LEVELS: [(u8, [u64; 6]); 20] = [
    (10, [1485, 99, 396, 64, 175, 2]),
    (ONE_B, [1485, 99, 396, 128, 350, 2]),
    (11, [3000, 396, 900, 192, 500, 2]),
    (12, [6000, 396, 2376, 384, 1000, 2]),
    (13, [11880, 396, 2376, 768, 2000, 2]),
    (20, [11880, 396, 2376, 2000, 2000, 2]),
    (21, [19800, 792, 4752, 4000, 4000, 2]),
    (22, [20250, 1620, 8100, 4000, 4000, 2]),
    (30, [40500, 1620, 8100, 10000, 10000, 2]),
    (31, [108000, 3600, 18000, 14000, 14000, 4]),
    (32, [216000, 5120, 20480, 20000, 20000, 4]),
    (40, [245760, 8192, 32768, 20000, 25000, 4]),
    (41, [245760, 8192, 32768, 50000, 62500, 2]),
    (42, [522240, 8704, 34816, 50000, 62500, 2]),
    (50, [589824, 22080, 110400, 135000, 135000, 2]),
    (51, [983040, 36864, 184320, 240000, 240000, 2]),
    (52, [2073600, 36864, 184320, 240000, 240000, 2]),
    (60, [4177920, 139264, 696320, 240000, 240000, 2]),
    (61, [8355840, 139264, 696320, 480000, 480000, 2]),
    (62, [16711680, 139264, 696320, 800000, 800000, 2]),
];

const BASELINE: u8 = 66;
const EXTENDED: u8 = 88;

pub(super) fn levels() -> impl Iterator<Item = LevelId> {
    LEVELS.iter().map(|&(tenths, _)| LevelId { tenths, is_high_tier: false })
}

pub(super) fn declared(level: Level) -> Declared {
    let is_1b =
        level.level_idc == 11 && level.constraint(3) && matches!(level.profile_idc, 66 | 77 | 88);
    let tenths = if is_1b { ONE_B } else { level.level_idc };
    levels().find(|id| id.tenths == tenths).map_or(Declared::Impossible, Declared::Level)
}

pub(super) fn declare(level: Level, id: LevelId) -> Level {
    const SET_3: u16 = 0x1000;
    match (level.profile_idc, id.tenths) {
        (66 | 77 | 88, ONE_B) => {
            Level { level_idc: 11, constraints: level.constraints | SET_3, ..level }
        }
        (66 | 77 | 88, level_idc) => {
            Level { level_idc, constraints: level.constraints & !SET_3, ..level }
        }
        (_, level_idc) => Level { level_idc, ..level },
    }
}

pub(super) fn profile_name(level: Level) -> Option<&'static str> {
    Some(match (level.profile_idc, level.constraint(3)) {
        (BASELINE, _) if level.constraint(1) => "Constrained Baseline",
        (BASELINE, _) => "Baseline",
        (77, _) => "Main",
        (EXTENDED, _) => "Extended",
        (100, _) if level.constraint(4) && level.constraint(5) => "Constrained High",
        (100, _) if level.constraint(4) => "Progressive High",
        (100, _) => "High",
        (110, false) => "High 10",
        (110, true) => "High 10 Intra",
        (122, false) => "High 4:2:2",
        (122, true) => "High 4:2:2 Intra",
        (244, false) => "High 4:4:4 Predictive",
        (244, true) => "High 4:4:4 Intra",
        (44, _) => "CAVLC 4:4:4 Intra",
        _ => return None,
    })
}

/// A.3.3 c and d.
fn forbidden_tool(sequence: &Sequence, idc: u8) -> Option<&'static str> {
    let (level, tools) = (sequence.level, sequence.tools);
    let has_b_slices = match level.profile_idc {
        BASELINE | 44 => false,
        100 => !(level.constraint(4) && level.constraint(5)),
        110 | 122 | 244 => !level.constraint(3),
        _ => true,
    };
    if tools.has_fields && !(21..=41).contains(&idc) {
        return Some("interlaced coding (frame_mbs_only_flag is 0)");
    }
    (tools.has_fine_direct && has_b_slices && (idc >= 30 || level.profile_idc == EXTENDED))
        .then_some("direct prediction without 8x8 inference")
}

pub(super) fn limits(sequence: &Sequence, id: LevelId) -> Option<Limits> {
    let (profile, idc) = (sequence.level.profile_idc, id.tenths);
    // cpbBrNalFactor and cpbBrVclFactor, and whether the profile is one for production, which has
    // a limit on the size of a slice in place of MinCR.
    let (factors, is_for_production) = match profile {
        66 | 77 | 88 => ([1200, 1000], false),
        100 => ([1500, 1250], false),
        110 => ([3600, 3000], true),
        44 | 122 | 244 => ([4800, 4000], true),
        _ => return None,
    };
    let &(_, [macroblock_rate, frame_size, dpb_macroblocks, bit_rate, cpb_size, compression]) =
        LEVELS.iter().find(|row| row.0 == idc && !id.is_high_tier)?;
    let macroblocks = u64::from(sequence.width / 16) * u64::from(sequence.height / 16);
    // fR.
    let [frame_rate, field_rate] = if idc >= 60 { [300, 300] } else { [172, 344] };
    let slice_rate = match idc {
        _ if matches!(profile, BASELINE | EXTENDED) => None,
        ..30 => None,
        30 => Some(22),
        31..=40 => Some(60),
        _ => Some(24),
    };
    Some(Limits {
        id,
        dpb_size: (dpb_macroblocks / macroblocks).min(16) as u32,
        unit: ("macroblocks", 16),
        frame_size,
        unit_rate: macroblock_rate,
        buffer: Some(factors.map(|factor| delivery(factor * bit_rate, factor * cpb_size))),

        frame_time: HrdTime::ratio(macroblocks, macroblock_rate).max(HrdTime::ratio(1, frame_rate)),
        field_time: HrdTime::ratio(macroblocks, 2 * macroblock_rate)
            .max(HrdTime::ratio(1, field_rate)),
        picture: PictureLimits {
            byte_time: (!is_for_production)
                .then(|| HrdTime::ratio(compression, 384 * macroblock_rate)),
            slices: slice_rate
                .map(|rate| Quota { time: HrdTime::ratio(rate, macroblock_rate), most: u64::MAX }),
            slice_size: (is_for_production && idc < 60).then_some(frame_size / 4),
            tiles: None,
            references: None,
        },
        forbidden_tool: forbidden_tool(sequence, idc),
    })
}
