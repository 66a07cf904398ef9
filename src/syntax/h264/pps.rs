// SPDX-License-Identifier: MPL-2.0

//! pic_parameter_set_rbsp() (7.3.2.2), as far as slice headers depend on it.

use crate::syntax::bits::{BitReader, Result, index_width};

pub(super) struct Pps {
    pub sps_id: u32,
    pub uses_cabac: bool,
    pub codes_bottom_order: bool,
    /// The default lengths of the two reference lists.
    pub active_references: [u32; 2],
    pub weights_p: bool,
    pub weights_b: bool,
    pub has_redundant_count: bool,
}

impl Pps {
    pub fn read(r: &mut BitReader) -> Result<(u32, Self)> {
        let id = r.ue_max(255, "pic_parameter_set_id")?;
        let sps_id = r.ue_max(31, "seq_parameter_set_id")?;
        let uses_cabac = r.flag("entropy_coding_mode_flag")?;
        let codes_bottom_order = r.flag("bottom_field_pic_order_in_frame_present_flag")?;
        skip_slice_groups(r)?;
        let active_references = [
            r.ue_max(31, "num_ref_idx_l0_default_active_minus1")? + 1,
            r.ue_max(31, "num_ref_idx_l1_default_active_minus1")? + 1,
        ];
        let weights_p = r.flag("weighted_pred_flag")?;
        let weights_b = r.u(2, "weighted_bipred_idc")? == 1;
        r.skip_golomb(3, "pic_init_qp_minus26")?;
        r.skip(2, "deblocking_filter_control_present_flag")?;
        let has_redundant_count = r.flag("redundant_pic_cnt_present_flag")?;
        Ok((
            id,
            Self {
                sps_id,
                uses_cabac,
                codes_bottom_order,
                active_references,
                weights_p,
                weights_b,
                has_redundant_count,
            },
        ))
    }
}

fn skip_slice_groups(r: &mut BitReader) -> Result<()> {
    let groups = r.ue_max(7, "num_slice_groups_minus1")? + 1;
    if groups == 1 {
        return Ok(());
    }
    match r.ue_max(6, "slice_group_map_type")? {
        0 => r.skip_golomb(groups, "run_length_minus1"),
        1 => Ok(()),
        2 => r.skip_golomb(2 * (groups - 1), "top_left"),
        6 => {
            let units = u64::from(r.ue("pic_size_in_map_units_minus1")?) + 1;
            r.skip(units * u64::from(index_width(groups)), "slice_group_id")
        }
        _ => {
            r.skip(1, "slice_group_change_direction_flag")?;
            r.skip_golomb(1, "slice_group_change_rate_minus1")
        }
    }
}
