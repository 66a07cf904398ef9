// SPDX-License-Identifier: MPL-2.0

//! pic_parameter_set_rbsp() (7.3.2.3), as far as the number of tiles.

use crate::syntax::bits::{BitReader, Result};

pub(super) struct Pps {
    pub sps_id: u32,
    pub has_dependent_segments: bool,
    pub has_output_flag: bool,
    pub extra_header_bits: u32,
    /// Columns and rows.
    pub tiles: [u8; 2],
}

impl Pps {
    pub fn read(r: &mut BitReader) -> Result<(u32, Self)> {
        let id = r.ue_max(63, "pps_pic_parameter_set_id")?;
        let pps = Self {
            sps_id: r.ue_max(15, "pps_seq_parameter_set_id")?,
            has_dependent_segments: r.flag("dependent_slice_segments_enabled_flag")?,
            has_output_flag: r.flag("output_flag_present_flag")?,
            extra_header_bits: r.u(3, "num_extra_slice_header_bits")?,
            // No slice header needs them, so a PPS that is cut short is still of use.
            tiles: read_tiles(r).unwrap_or([1, 1]),
        };
        Ok((id, pps))
    }
}

fn read_tiles(r: &mut BitReader) -> Result<[u8; 2]> {
    r.skip(2, "sign_data_hiding_enabled_flag")?;
    r.skip_golomb(3, "num_ref_idx_l0_default_active_minus1")?;
    r.skip(2, "constrained_intra_pred_flag")?;
    let has_depth = r.flag("cu_qp_delta_enabled_flag")?;
    r.skip_golomb(2 + u32::from(has_depth), "pps_cb_qp_offset")?;
    r.skip(4, "pps_slice_chroma_qp_offsets_present_flag")?;
    if !r.flag("tiles_enabled_flag")? {
        return Ok([1, 1]);
    }
    r.skip(1, "entropy_coding_sync_enabled_flag")?;
    let counts = [r.ue("num_tile_columns_minus1")?, r.ue("num_tile_rows_minus1")?];
    Ok(counts.map(|count| count.min(254) as u8 + 1))
}
