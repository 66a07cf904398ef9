// SPDX-License-Identifier: MPL-2.0

//! profile_tier_level() (7.3.3).

use crate::syntax::bits::{BitReader, Result};
use crate::syntax::sequence::Level;

pub(super) struct Profile {
    /// The level of each temporal sub-layer with all below it; the last is the whole stream's.
    pub levels: Vec<Level>,
    /// Both source flags are set, so each picture says which it is.
    pub has_mixed_scan: bool,
}

impl Profile {
    pub fn read(r: &mut BitReader, highest_temporal_id: u32) -> Result<Self> {
        let (mut general, has_mixed_scan) = read_profile(r)?;
        general.level_idc = r.u(8, "general_level_idc")? as u8;
        let presence =
            if highest_temporal_id > 0 { r.u(16, "sub_layer_profile_present_flag")? } else { 0 };
        let mut levels = Vec::new();
        for sub_layer in 0..highest_temporal_id {
            let flags = presence >> (14 - 2 * sub_layer);
            let mut level = if flags & 2 != 0 { read_profile(r)?.0 } else { general };
            level.level_idc = if flags & 1 != 0 {
                r.u(8, "sub_layer_level_idc")? as u8
            } else {
                general.level_idc
            };
            levels.push(level);
        }
        levels.push(general);
        Ok(Self { levels, has_mixed_scan })
    }
}

fn read_profile(r: &mut BitReader) -> Result<(Level, bool)> {
    r.skip(2, "profile_space")?;
    let high_tier = r.flag("tier_flag")?;
    let profile_idc = r.u(5, "profile_idc")? as u8;
    let compatibility = r.u(32, "profile_compatibility_flag")?;
    let source_flags = r.u(4, "progressive_source_flag")? as u8;
    let constraints = r.u(16, "max_12bit_constraint_flag")? as u16;
    r.skip(28, "reserved_zero_bits")?;
    Ok((
        Level { profile_idc, constraints, high_tier, level_idc: 0, compatibility, source_flags },
        source_flags >> 2 == 3,
    ))
}
