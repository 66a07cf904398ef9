// SPDX-License-Identifier: MPL-2.0

//! seq_parameter_set_rbsp() (7.3.2.2), up to its extensions.

use super::profile::Profile;
use super::rps::ShortTermSet;
use super::vps::Vps;
use super::vui::Vui;
use crate::syntax::Appearance;
use crate::syntax::bits::{BitReader, Result};
use crate::syntax::layout::{Layout, Mark};
use crate::syntax::sequence::{
    Codec, Defects, DpbDemand, FixedRate, Sequence, Tools, chroma_steps, raw_bits, read_cropped,
};

/// Far past every level.
const MAX_SAMPLES_ACROSS: u32 = 1 << 16;

/// The DPB needs of a temporal sub-layer with all below it.
#[derive(Clone, Copy)]
pub(super) struct Ordering {
    dpb_size: u32,
    reorder_depth: u32,
    latency_increase: Option<u32>,
}

/// A long-term reference picture that slices can name by index.
#[derive(Clone, Copy)]
pub(super) struct LongTermCandidate {
    pub order_lsb: u32,
    pub is_used: bool,
}

pub(super) struct Sps {
    pub vps_id: u32,
    pub separate_colour_planes: bool,
    pub order_lsb_width: u32,
    /// PicSizeInCtbsY.
    pub coding_tree_blocks: u32,
    pub short_term_sets: Vec<ShortTermSet>,
    /// Absent if long-term references are off.
    pub long_term: Option<Vec<LongTermCandidate>>,
    profile: Profile,
    width: u32,
    height: u32,
    tools: Tools,
    /// Of an uncoded picture.
    raw_bits: u64,
    ordering: Vec<Ordering>,
    vui: Vui,
}

impl Sps {
    pub fn read(r: &mut BitReader, layout: &mut Layout) -> Result<(u32, Self)> {
        let vps_id = r.u(4, "sps_video_parameter_set_id")?;
        let highest_temporal_id = r.u(3, "sps_max_sub_layers_minus1")?;
        r.skip(1, "sps_temporal_id_nesting_flag")?;
        layout.mark(Mark::Profile, r);
        let profile = Profile::read(r, highest_temporal_id)?;
        let id = r.ue_max(15, "sps_seq_parameter_set_id")?;
        let chroma_format = r.ue_max(3, "chroma_format_idc")?;
        let separate_colour_planes = chroma_format == 3 && r.flag("separate_colour_plane_flag")?;
        let width = r.ue_max(MAX_SAMPLES_ACROSS, "pic_width_in_luma_samples")?;
        let height = r.ue_max(MAX_SAMPLES_ACROSS, "pic_height_in_luma_samples")?;
        let displayed = match r.flag("conformance_window_flag")? {
            true => read_cropped(r, [width, height], chroma_steps(chroma_format))?,
            false => [width, height],
        };
        let bit_depths = [
            r.ue_max(8, "bit_depth_luma_minus8")? + 8,
            r.ue_max(8, "bit_depth_chroma_minus8")? + 8,
        ];
        let order_lsb_width = r.ue_max(12, "log2_max_pic_order_cnt_lsb_minus4")? + 4;
        layout.mark(Mark::Ordering, r);
        let ordering = read_ordering(r, highest_temporal_id)?;
        let block = 8
            << (r.ue_max(3, "log2_min_luma_coding_block_size_minus3")?
                + r.ue_max(3, "log2_diff_max_min_luma_coding_block_size")?);
        skip_coding_tools(r)?;
        let mut short_term_sets = Vec::new();
        for _ in 0..r.ue_max(64, "num_short_term_ref_pic_sets")? {
            let mut set = ShortTermSet::default();
            set.read(r, &short_term_sets, false)?;
            short_term_sets.push(set);
        }
        let long_term = r
            .flag("long_term_ref_pics_present_flag")?
            .then(|| read_long_term(r, order_lsb_width))
            .transpose()?;
        r.skip(2, "sps_temporal_mvp_enabled_flag")?;
        layout.mark(Mark::Vui, r);
        let mut vui = match r.flag("vui_parameters_present_flag")? {
            true => Vui::read(r, highest_temporal_id, layout)?,
            false => Vui { has_pic_struct: profile.has_mixed_scan, ..Vui::default() },
        };
        vui.appearance = Appearance { displayed, bit_depths, ..vui.appearance };
        let has_extension =
            vui.truncated_in.is_none() && r.clone().flag("sps_extension_present_flag") == Ok(true);
        let coding_tree_blocks = width.div_ceil(block) * height.div_ceil(block);
        let sps = Self {
            vps_id,
            separate_colour_planes,
            order_lsb_width,
            coding_tree_blocks,
            short_term_sets,
            long_term,
            profile,
            width,
            height,
            tools: Tools {
                has_fields: vui.has_fields,
                has_fine_direct: false,
                block_size: block,
                has_extension,
            },
            raw_bits: raw_bits(u64::from(width) * u64::from(height), chroma_format, bit_depths),
            ordering,
            vui,
        };
        Ok((id, sps))
    }

    pub fn highest_temporal_id(&self) -> u8 {
        self.ordering.len() as u8 - 1
    }

    /// Describes the sub-layers up to `subset`, or all. What the VUI leaves out, the VPS supplies.
    pub fn sequence(&self, vps: Option<&Vps>, subset: Option<u8>) -> Sequence {
        let highest = usize::from(subset.unwrap_or(self.highest_temporal_id()));
        let sources = || [Some(&self.vui.timing), vps.map(|vps| &vps.timing)].into_iter().flatten();
        let sub_layers = || sources().filter_map(|timing| timing.sub_layers.get(highest));
        let sub_layer =
            sub_layers().find(|sub_layer| sub_layer.hrd.is_some()).or(sub_layers().next());
        let Ordering { dpb_size, reorder_depth, latency_increase } = self.ordering[highest];
        Sequence {
            codec: Codec::H265,
            level: self.profile.levels[highest],
            width: self.width,
            height: self.height,
            appearance: self.vui.appearance,
            tools: self.tools,
            max_frame_bytes: self.raw_bits.checked_div(8 * u64::from(self.vui.size_denominator)),
            tick: sources().find_map(|timing| timing.tick),
            frame_ticks: sub_layer.map_or(1, |sub_layer| sub_layer.frame_ticks),
            fixed_rate: sub_layer.map_or(FixedRate::No, |sub_layer| sub_layer.fixed_rate),
            has_pic_struct: self.vui.has_pic_struct,
            hrd: sub_layer.and_then(|sub_layer| sub_layer.hrd.clone()),
            dpb: DpbDemand {
                size: Some(dpb_size),
                reorder_depth: Some(reorder_depth),
                max_latency: latency_increase
                    .map(|increase| increase.saturating_add(reorder_depth)),
                max_references: dpb_size - 1,
            },
            defects: Defects {
                truncated_in: self.vui.truncated_in,
                vps_tick: vps
                    .and_then(|vps| vps.timing.tick)
                    .filter(|&tick| self.vui.timing.tick.is_some_and(|own| own != tick)),
            },
        }
    }
}

/// Returns one entry for each sub-layer.
pub(super) fn read_ordering(r: &mut BitReader, highest_temporal_id: u32) -> Result<Vec<Ordering>> {
    let sub_layers = highest_temporal_id as usize + 1;
    let coded = if r.flag("sub_layer_ordering_info_present_flag")? { sub_layers } else { 1 };
    let mut ordering = Vec::new();
    for _ in 0..coded {
        ordering.push(Ordering {
            dpb_size: r.ue_max(15, "max_dec_pic_buffering_minus1")? + 1,
            reorder_depth: r.ue_max(16, "max_num_reorder_pics")?,
            latency_increase: r.ue("max_latency_increase_plus1")?.checked_sub(1),
        });
    }
    ordering.resize(sub_layers, ordering[0]);
    Ok(ordering)
}

fn read_long_term(r: &mut BitReader, order_lsb_width: u32) -> Result<Vec<LongTermCandidate>> {
    (0..r.ue_max(32, "num_long_term_ref_pics_sps")?)
        .map(|_| {
            Ok(LongTermCandidate {
                order_lsb: r.u(order_lsb_width, "lt_ref_pic_poc_lsb_sps")?,
                is_used: r.flag("used_by_curr_pic_lt_sps_flag")?,
            })
        })
        .collect()
}

fn skip_coding_tools(r: &mut BitReader) -> Result<()> {
    r.skip_golomb(4, "log2_min_luma_transform_block_size_minus2")?;
    if r.flag("scaling_list_enabled_flag")? && r.flag("sps_scaling_list_data_present_flag")? {
        for (lists, coefficients) in [(6, 16), (6, 64), (6, 65), (2, 65)] {
            for _ in 0..lists {
                let count = if r.flag("scaling_list_pred_mode_flag")? { coefficients } else { 1 };
                r.skip_golomb(count, "scaling_list_delta_coef")?;
            }
        }
    }
    r.skip(2, "amp_enabled_flag")?;
    if r.flag("pcm_enabled_flag")? {
        r.skip(8, "pcm_sample_bit_depth_minus1")?;
        r.skip_golomb(2, "log2_min_pcm_luma_coding_block_size_minus3")?;
        r.skip(1, "pcm_loop_filter_disabled_flag")?;
    }
    Ok(())
}
