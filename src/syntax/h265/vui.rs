// SPDX-License-Identifier: MPL-2.0

//! vui_parameters() (E.2.1).

use super::hrd::{Common, Timing, read_tick};
use crate::syntax::bits::{BitReader, Result};
use crate::syntax::layout::{Layout, Mark};
use crate::syntax::vui::skip_appearance;

#[derive(Default)]
pub(super) struct Vui {
    pub has_fields: bool,
    /// max_bytes_per_pic_denom, or 0 for no limit.
    pub size_denominator: u32,
    pub has_pic_struct: bool,
    pub timing: Timing,
}

impl Vui {
    pub fn read(r: &mut BitReader, highest_temporal_id: u32, layout: &mut Layout) -> Result<Self> {
        skip_appearance(r)?;
        r.skip(1, "neutral_chroma_indication_flag")?;
        let has_fields = r.flag("field_seq_flag")?;
        let has_pic_struct = r.flag("frame_field_info_present_flag")?;
        if r.flag("default_display_window_flag")? {
            r.skip_golomb(4, "def_disp_win_offset")?;
        }
        let mut timing = Timing::default();
        layout.mark(Mark::Timing, r);
        if r.flag("vui_timing_info_present_flag")? {
            timing.tick = Some(read_tick(r)?);
            if r.flag("vui_hrd_parameters_present_flag")? {
                timing.sub_layers = Common::read(r)?.read_sub_layers(r, highest_temporal_id)?;
            }
        }
        layout.mark(Mark::AfterHrd, r);
        // Nothing here concerns the HRD, so an SPS that is cut short is still of use.
        let size_denominator =
            layout.mark_if_whole(Mark::Restriction, r, read_restriction).unwrap_or(0);
        Ok(Self { has_fields, size_denominator, has_pic_struct, timing })
    }
}

fn read_restriction(r: &mut BitReader) -> Result<u32> {
    if !r.flag("bitstream_restriction_flag")? {
        return Ok(0);
    }
    r.skip(3, "tiles_fixed_structure_flag")?;
    r.skip_golomb(1, "min_spatial_segmentation_idc")?;
    let denominator = r.ue("max_bytes_per_pic_denom")?;
    r.skip_golomb(3, "max_bits_per_min_cu_denom")?;
    Ok(denominator)
}
