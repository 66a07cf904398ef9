// SPDX-License-Identifier: MPL-2.0

//! video_parameter_set_rbsp() (7.3.2.1), for its timing.

use super::hrd::{Common, Timing, read_tick};
use super::profile::Profile;
use super::sps::read_ordering;
use crate::syntax::bits::{BitReader, Result};
use crate::syntax::layout::{Layout, Mark};

pub(super) struct Vps {
    /// With the HRD parameters of layer set 0, the base layer alone.
    pub timing: Timing,
    pub highest_temporal_id: u32,
    /// For any layer set.
    pub has_hrd: bool,
}

impl Vps {
    pub fn read(r: &mut BitReader, layout: &mut Layout) -> Result<(u32, Self)> {
        let id = r.u(4, "vps_video_parameter_set_id")?;
        r.skip(8, "vps_max_layers_minus1")?;
        let highest_temporal_id = r.u(3, "vps_max_sub_layers_minus1")?;
        r.skip(17, "vps_reserved_0xffff_16bits")?;
        layout.mark(Mark::Profile, r);
        Profile::read(r, highest_temporal_id)?;
        layout.mark(Mark::Ordering, r);
        read_ordering(r, highest_temporal_id)?;
        let layers = r.u(6, "vps_max_layer_id")? + 1;
        let layer_sets = r.ue_max(1023, "vps_num_layer_sets_minus1")?;
        r.skip((layers * layer_sets).into(), "layer_id_included_flag")?;
        layout.mark(Mark::Timing, r);
        let mut vps = Self { timing: Timing::default(), highest_temporal_id, has_hrd: false };
        match vps.read_timing(r) {
            Ok(()) => layout.mark(Mark::AfterHrd, r),
            // Those of other layer sets are not needed.
            Err(error) if vps.timing.sub_layers.is_empty() => return Err(error),
            Err(_) => {}
        }
        Ok((id, vps))
    }

    fn read_timing(&mut self, r: &mut BitReader) -> Result<()> {
        if !r.flag("vps_timing_info_present_flag")? {
            return Ok(());
        }
        self.timing.tick = Some(read_tick(r)?);
        let mut common = Common::default();
        for index in 0..r.ue_max(1024, "vps_num_hrd_parameters")? {
            let layer_set = r.ue("hrd_layer_set_idx")?;
            if index == 0 || r.flag("cprms_present_flag")? {
                common = Common::read(r)?;
            }
            let sub_layers = common.read_sub_layers(r, self.highest_temporal_id)?;
            if layer_set == 0 && self.timing.sub_layers.is_empty() {
                self.timing.sub_layers = sub_layers;
            }
            self.has_hrd = true;
        }
        Ok(())
    }
}
