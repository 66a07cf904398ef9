// SPDX-License-Identifier: MPL-2.0

//! video_parameter_set_rbsp() (7.3.2.1), for its timing.

use super::hrd::{Common, Timing, read_tick};
use super::profile::Profile;
use super::sps::read_ordering;
use crate::syntax::bits::{BitReader, Result};

pub(super) struct Vps {
    /// With the HRD parameters of layer set 0, the base layer alone.
    pub timing: Timing,
}

impl Vps {
    pub fn read(r: &mut BitReader) -> Result<(u32, Self)> {
        let id = r.u(4, "vps_video_parameter_set_id")?;
        r.skip(8, "vps_max_layers_minus1")?;
        let highest_temporal_id = r.u(3, "vps_max_sub_layers_minus1")?;
        r.skip(17, "vps_reserved_0xffff_16bits")?;
        Profile::read(r, highest_temporal_id)?;
        read_ordering(r, highest_temporal_id)?;
        let layers = r.u(6, "vps_max_layer_id")? + 1;
        let layer_sets = r.ue_max(1023, "vps_num_layer_sets_minus1")?;
        r.skip((layers * layer_sets).into(), "layer_id_included_flag")?;
        let mut timing = Timing::default();
        if r.flag("vps_timing_info_present_flag")? {
            timing.tick = Some(read_tick(r)?);
            let mut common = Common::default();
            for index in 0..r.ue_max(1024, "vps_num_hrd_parameters")? {
                let layer_set = r.ue("hrd_layer_set_idx")?;
                if index == 0 || r.flag("cprms_present_flag")? {
                    common = Common::read(r)?;
                }
                let sub_layers = common.read_sub_layers(r, highest_temporal_id)?;
                if layer_set == 0 {
                    timing.sub_layers = sub_layers;
                    break;
                }
            }
        }
        Ok((id, Self { timing }))
    }
}
