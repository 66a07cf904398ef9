// SPDX-License-Identifier: MPL-2.0

//! H.264 Tables.

use super::{Limits, level_name};
use crate::hrd::HrdTime;
use crate::syntax::{Bits, Sequence};

const LEVEL_1B: u8 = 9;

/// level_idc, then MaxMBPS, MaxDpbMbs, MaxBR, MaxCPB and MinCR.
const LEVELS: [(u8, [u64; 5]); 20] = [
    (10, [1485, 396, 64, 175, 2]),
    (LEVEL_1B, [1485, 396, 128, 350, 2]),
    (11, [3000, 900, 192, 500, 2]),
    (12, [6000, 2376, 384, 1000, 2]),
    (13, [11880, 2376, 768, 2000, 2]),
    (20, [11880, 2376, 2000, 2000, 2]),
    (21, [19800, 4752, 4000, 4000, 2]),
    (22, [20250, 8100, 4000, 4000, 2]),
    (30, [40500, 8100, 10000, 10000, 2]),
    (31, [108000, 18000, 14000, 14000, 4]),
    (32, [216000, 20480, 20000, 20000, 4]),
    (40, [245760, 32768, 20000, 25000, 4]),
    (41, [245760, 32768, 50000, 62500, 2]),
    (42, [522240, 34816, 50000, 62500, 2]),
    (50, [589824, 110400, 135000, 135000, 2]),
    (51, [983040, 184320, 240000, 240000, 2]),
    (52, [2073600, 184320, 240000, 240000, 2]),
    (60, [4177920, 696320, 240000, 240000, 2]),
    (61, [8355840, 696320, 480000, 480000, 2]),
    (62, [16711680, 696320, 800000, 800000, 2]),
];

pub(super) fn limits(sequence: &Sequence) -> Option<Limits> {
    let level = sequence.level;
    // cpbBrNalFactor and cpbBrVclFactor, and whether MinCR applies.
    let (factors, limits_compression) = match level.profile_idc {
        66 | 77 | 88 => ([1200, 1000], true),
        100 => ([1500, 1250], true),
        110 => ([3600, 3000], false),
        44 | 122 | 244 => ([4800, 4000], false),
        _ => return None,
    };
    let is_1b =
        level.level_idc == 11 && level.constraint(3) && matches!(level.profile_idc, 66 | 77 | 88);
    let idc = if is_1b { LEVEL_1B } else { level.level_idc };
    let &(_, [macroblock_rate, dpb_macroblocks, bit_rate, cpb_size, compression]) =
        LEVELS.iter().find(|row| row.0 == idc)?;
    let macroblocks = u64::from(sequence.width / 16) * u64::from(sequence.height / 16);
    // fR.
    let [frame_rate, field_rate] = if idc >= 60 { [300, 300] } else { [172, 344] };
    Some(Limits {
        name: if idc == LEVEL_1B { "1b".to_owned() } else { level_name(idc) },
        dpb_size: (dpb_macroblocks / macroblocks).min(16) as u32,
        buffer: Some(
            factors.map(|factor| (factor * bit_rate, Bits::saturating(factor * cpb_size))),
        ),
        frame_time: HrdTime::ratio(macroblocks, macroblock_rate).max(HrdTime::ratio(1, frame_rate)),
        field_time: HrdTime::ratio(macroblocks, 2 * macroblock_rate)
            .max(HrdTime::ratio(1, field_rate)),
        byte_time: limits_compression.then(|| HrdTime::ratio(compression, 384 * macroblock_rate)),
    })
}
