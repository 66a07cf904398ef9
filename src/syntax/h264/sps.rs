// SPDX-License-Identifier: MPL-2.0

//! seq_parameter_set_data() (7.3.2.1.1).

use std::sync::Arc;

use super::vui;
use crate::syntax::Appearance;
use crate::syntax::bits::{BitReader, Result};
use crate::syntax::layout::{Layout, Mark};
use crate::syntax::sequence::{
    Codec, Defects, DpbDemand, FixedRate, Level, Sequence, Tools, chroma_steps, raw_bits,
    read_cropped,
};

/// Far past every level, and small enough that sizes in samples fit 32 bits.
const MAX_MACROBLOCKS_ACROSS: u32 = 1 << 12;

pub(super) enum OrderCountType {
    /// Type 0.
    Coded { lsb_width: u32 },
    /// Type 1. `cycle` holds the running sums of offset_for_ref_frame.
    Cyclic { deltas_are_zero: bool, non_reference_offset: i64, bottom_offset: i64, cycle: Vec<i64> },
    /// Type 2.
    DecodingOrder,
}

pub(super) struct Sps {
    pub sequence: Arc<Sequence>,
    pub has_chroma_array: bool,
    pub separate_colour_planes: bool,
    pub frame_num_width: u32,
    pub poc: OrderCountType,
    pub gaps_allowed: bool,
    pub frames_only: bool,
    pub pairs_macroblocks: bool,
}

impl Sps {
    pub fn read(r: &mut BitReader, layout: &mut Layout) -> Result<(u32, Self)> {
        let level = Level {
            profile_idc: r.u(8, "profile_idc")? as u8,
            constraints: (r.u(8, "constraint_set_flags")? << 8) as u16,

            level_idc: r.u(8, "level_idc")? as u8,
            ..Level::default()
        };
        let id = r.ue_max(31, "seq_parameter_set_id")?;
        let (chroma_format, separate_colour_planes, bit_depths) = match level.profile_idc {
            44 | 83 | 86 | 100 | 110 | 118 | 122 | 128 | 134 | 135 | 138 | 139 | 244 => {
                read_high_profile_fields(r)?
            }
            _ => (1, false, [8, 8]),
        };
        let frame_num_width = r.ue_max(12, "log2_max_frame_num_minus4")? + 4;
        let poc = OrderCountType::read(r)?;
        let max_references = r.ue_max(16, "max_num_ref_frames")?;
        let gaps_allowed = r.flag("gaps_in_frame_num_value_allowed_flag")?;
        let width = r.ue_max(MAX_MACROBLOCKS_ACROSS, "pic_width_in_mbs_minus1")? + 1;
        let height = r.ue_max(MAX_MACROBLOCKS_ACROSS, "pic_height_in_map_units_minus1")? + 1;
        let frames_only = r.flag("frame_mbs_only_flag")?;
        let pairs_macroblocks = !frames_only && r.flag("mb_adaptive_frame_field_flag")?;
        let has_fine_direct = !r.flag("direct_8x8_inference_flag")?;
        let fields = if frames_only { 1 } else { 2 };
        let (width, height) = (width * 16, height * 16 * fields);
        let [across, down] = chroma_steps(chroma_format);
        let displayed = match r.flag("frame_cropping_flag")? {
            true => read_cropped(r, [width, height], [across, down * fields])?,
            false => [width, height],
        };
        // E.2.1: the intra profiles need no DPB.
        let is_intra =
            level.constraint(3) && matches!(level.profile_idc, 44 | 86 | 100 | 110 | 122 | 244);
        let mut sequence = Sequence {
            codec: Codec::H264,
            level,
            width,
            height,
            appearance: Appearance { displayed, bit_depths, ..Appearance::default() },
            tools: Tools {
                has_fields: !frames_only,
                has_fine_direct,
                block_size: 16,
                has_extension: false,
            },
            max_frame_bytes: None,
            tick: None,
            frame_ticks: 2,
            fixed_rate: FixedRate::No,
            has_pic_struct: false,
            hrd: None,
            dpb: DpbDemand {
                size: is_intra.then_some(0),
                reorder_depth: is_intra.then_some(0),
                max_latency: None,
                max_references,
            },
            defects: Defects::default(),
        };
        layout.mark(Mark::Vui, r);
        if r.flag("vui_parameters_present_flag")? {
            let samples = u64::from(width) * u64::from(height);
            let chroma = if separate_colour_planes { 3 } else { chroma_format };
            vui::read(r, &mut sequence, raw_bits(samples, chroma, bit_depths), layout)?;
        }
        if let OrderCountType::DecodingOrder = poc {
            sequence.dpb.reorder_depth = Some(0);
        }
        let sps = Self {
            sequence: Arc::new(sequence),
            has_chroma_array: chroma_format != 0 && !separate_colour_planes,
            separate_colour_planes,
            frame_num_width,
            poc,
            gaps_allowed,
            frames_only,
            pairs_macroblocks,
        };
        Ok((id, sps))
    }

    /// MaxFrameNum.
    pub fn frame_num_range(&self) -> i64 {
        1 << self.frame_num_width
    }
}

/// Returns chroma_format_idc, separate_colour_plane_flag and the bit depths.
fn read_high_profile_fields(r: &mut BitReader) -> Result<(u32, bool, [u32; 2])> {
    let chroma_format = r.ue_max(3, "chroma_format_idc")?;
    let separate_colour_planes = chroma_format == 3 && r.flag("separate_colour_plane_flag")?;
    let bit_depths =
        [r.ue_max(8, "bit_depth_luma_minus8")? + 8, r.ue_max(8, "bit_depth_chroma_minus8")? + 8];
    r.skip(1, "qpprime_y_zero_transform_bypass_flag")?;
    if r.flag("seq_scaling_matrix_present_flag")? {
        for list in 0..if chroma_format == 3 { 12 } else { 8 } {
            if r.flag("seq_scaling_list_present_flag")? {
                skip_scaling_list(r, if list < 6 { 16 } else { 64 })?;
            }
        }
    }
    Ok((chroma_format, separate_colour_planes, bit_depths))
}

fn skip_scaling_list(r: &mut BitReader, len: u32) -> Result<()> {
    let mut scale = 8;
    for _ in 0..len {
        scale = (scale + r.se("delta_scale")?).rem_euclid(256);
        if scale == 0 {
            break;
        }
    }
    Ok(())
}

impl OrderCountType {
    fn read(r: &mut BitReader) -> Result<Self> {
        Ok(match r.ue_max(2, "pic_order_cnt_type")? {
            0 => Self::Coded { lsb_width: r.ue_max(12, "log2_max_pic_order_cnt_lsb_minus4")? + 4 },
            1 => {
                let deltas_are_zero = r.flag("delta_pic_order_always_zero_flag")?;
                let non_reference_offset = r.se("offset_for_non_ref_pic")?;
                let bottom_offset = r.se("offset_for_top_to_bottom_field")?;
                let mut cycle = Vec::new();
                for _ in 0..r.ue_max(255, "num_ref_frames_in_pic_order_cnt_cycle")? {
                    cycle.push(cycle.last().unwrap_or(&0) + r.se("offset_for_ref_frame")?);
                }
                Self::Cyclic { deltas_are_zero, non_reference_offset, bottom_offset, cycle }
            }
            _ => Self::DecodingOrder,
        })
    }
}
