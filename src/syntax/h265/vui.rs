// SPDX-License-Identifier: MPL-2.0

//! vui_parameters() (E.2.1).

use super::hrd::{Common, SubLayer, Timing, read_tick};
use crate::syntax::Appearance;
use crate::syntax::bits::{BitReader, Result};
use crate::syntax::layout::{Layout, Mark};

#[derive(Default)]
pub(super) struct Vui {
    pub appearance: Appearance,
    pub has_fields: bool,
    /// max_bytes_per_pic_denom, or 0 for no limit.
    pub size_denominator: u32,
    pub has_pic_struct: bool,
    pub timing: Timing,
    /// The syntax element inside which the SPS ends.
    pub truncated_in: Option<&'static str>,
}

impl Vui {
    /// Decoders take an SPS that is cut short, so the part in which it ends is left out.
    pub fn read(r: &mut BitReader, highest_temporal_id: u32, layout: &mut Layout) -> Result<Self> {
        let mut vui = Self::default();
        if let Err(error) = vui.read_parts(r, highest_temporal_id, layout) {
            vui.truncated_in = Some(error.truncation()?);
        }
        Ok(vui)
    }

    fn read_parts(
        &mut self,
        r: &mut BitReader,
        highest_temporal_id: u32,
        layout: &mut Layout,
    ) -> Result<()> {
        self.appearance.read_vui(r)?;
        r.skip(1, "neutral_chroma_indication_flag")?;
        let has_fields = r.flag("field_seq_flag")?;
        let has_pic_struct = r.flag("frame_field_info_present_flag")?;
        if r.flag("default_display_window_flag")? {
            r.skip_golomb(4, "def_disp_win_offset")?;
        }
        (self.has_fields, self.has_pic_struct) = (has_fields, has_pic_struct);
        let mut timing = Timing::default();
        layout.mark(Mark::Timing, r);
        if r.flag("vui_timing_info_present_flag")? {
            timing.tick = Some(read_tick(r)?);
            timing.sub_layers = read_sub_layers(r, highest_temporal_id)?;
        } else if !ends_set(r.clone()) {
            // Without timing, x265 still writes vui_hrd_parameters_present_flag and what that announces.
            let mut after = r.clone();
            let has_hrd = read_sub_layers(&mut after, highest_temporal_id)
                .is_ok_and(|layers| !layers.is_empty());
            if has_hrd && ends_set(after.clone()) {
                *r = after;
            }
        }
        layout.mark(Mark::AfterHrd, r);
        self.timing = timing;
        match layout.mark_if_whole(Mark::Restriction, r, read_restriction) {
            Ok(denominator) => self.size_denominator = denominator,
            Err(error) => self.truncated_in = error.truncation().ok(),
        }
        Ok(())
    }
}

fn read_sub_layers(r: &mut BitReader, highest_temporal_id: u32) -> Result<Vec<SubLayer>> {
    match r.flag("vui_hrd_parameters_present_flag")? {
        true => Common::read(r)?.read_sub_layers(r, highest_temporal_id),
        false => Ok(Vec::new()),
    }
}

/// Whether the restriction and a flag for no extension are all that is left of the SPS.
fn ends_set(mut r: BitReader) -> bool {
    read_restriction(&mut r).is_ok()
        && r.flag("sps_extension_present_flag") == Ok(false)
        && !r.has_more()
}

fn read_restriction(r: &mut BitReader) -> Result<u32> {
    if !r.flag("bitstream_restriction_flag")? {
        return Ok(0);
    }
    r.skip(3, "tiles_fixed_structure_flag")?;
    r.ue_max(4095, "min_spatial_segmentation_idc")?;
    let denominator = r.ue_max(16, "max_bytes_per_pic_denom")?;
    for name in [
        "max_bits_per_min_cu_denom",
        "log2_max_mv_length_horizontal",
        "log2_max_mv_length_vertical",
    ] {
        r.ue_max(16, name)?;
    }
    Ok(denominator)
}
