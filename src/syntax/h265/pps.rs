// SPDX-License-Identifier: MPL-2.0

//! pic_parameter_set_rbsp() (7.3.2.3), as far as the start of a slice header depends on it.

use crate::syntax::bits::{BitReader, Result};

pub(super) struct Pps {
    pub sps_id: u32,
    pub has_dependent_segments: bool,
    pub has_output_flag: bool,
    pub extra_header_bits: u32,
}

impl Pps {
    pub fn read(r: &mut BitReader) -> Result<(u32, Self)> {
        let id = r.ue_max(63, "pps_pic_parameter_set_id")?;
        let pps = Self {
            sps_id: r.ue_max(15, "pps_seq_parameter_set_id")?,
            has_dependent_segments: r.flag("dependent_slice_segments_enabled_flag")?,
            has_output_flag: r.flag("output_flag_present_flag")?,
            extra_header_bits: r.u(3, "num_extra_slice_header_bits")?,
        };
        Ok((id, pps))
    }
}
