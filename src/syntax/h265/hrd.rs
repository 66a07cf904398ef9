// SPDX-License-Identifier: MPL-2.0

//! hrd_parameters() (E.2.2) and the timing information around it.

use crate::syntax::bits::{BitReader, Result};
use crate::syntax::sequence::{FixedRate, HrdParameters, Scales, SubPicture, Tick, Widths};

/// What applies when a given temporal sub-layer is the highest.
#[derive(Clone, Debug)]
pub(super) struct SubLayer {
    pub fixed_rate: FixedRate,
    /// elemental_duration_in_tc_minus1 + 1.
    pub frame_ticks: u32,
    pub hrd: Option<HrdParameters>,
}

/// The timing that a VPS or a VUI gives.
#[derive(Clone, Debug, Default)]
pub(super) struct Timing {
    pub tick: Option<Tick>,
    pub sub_layers: Vec<SubLayer>,
}

/// The part of hrd_parameters() that all sub-layers share.
#[derive(Default)]
pub(super) struct Common {
    has_point: [bool; 2],
    scales: Scales,
    unit_scales: Scales,
    widths: Widths,
    sub_picture: Option<SubPicture>,
}

/// Reads the tick and passes over its relation to picture order.
pub(super) fn read_tick(r: &mut BitReader) -> Result<Tick> {
    let tick = Tick::read(r)?;
    if r.flag("poc_proportional_to_timing_flag")? {
        r.skip_golomb(1, "num_ticks_poc_diff_one_minus1")?;
    }
    Ok(tick)
}

impl Common {
    pub fn read(r: &mut BitReader) -> Result<Self> {
        let has_point = [
            r.flag("nal_hrd_parameters_present_flag")?,
            r.flag("vcl_hrd_parameters_present_flag")?,
        ];
        if has_point == [false; 2] {
            return Ok(Self::default());
        }
        let mut sub_picture = None;
        if r.flag("sub_pic_hrd_params_present_flag")? {
            sub_picture = Some(SubPicture {
                tick_divisor: r.u(8, "tick_divisor_minus2")? + 2,
                increment_width: r.u(5, "du_cpb_removal_delay_increment_length_minus1")? + 1,
                in_picture_timing: r.flag("sub_pic_cpb_params_in_pic_timing_sei_flag")?,
                output_delay_width: r.u(5, "dpb_output_delay_du_length_minus1")? + 1,
                schedules: Default::default(),
            });
        }
        let scales = Scales::read(r)?;
        let mut unit_scales = scales;
        if sub_picture.is_some() {
            unit_scales.cpb_size = r.u(4, "cpb_size_du_scale")?;
        }
        Ok(Self { has_point, scales, unit_scales, widths: Widths::read(r)?, sub_picture })
    }

    pub fn read_sub_layers(
        &self,
        r: &mut BitReader,
        highest_temporal_id: u32,
    ) -> Result<Vec<SubLayer>> {
        (0..=highest_temporal_id).map(|_| self.read_sub_layer(r)).collect()
    }

    fn read_sub_layer(&self, r: &mut BitReader) -> Result<SubLayer> {
        let fixed_rate = if r.flag("fixed_pic_rate_general_flag")? {
            FixedRate::AcrossSequences
        } else if r.flag("fixed_pic_rate_within_cvs_flag")? {
            FixedRate::WithinSequence
        } else {
            FixedRate::No
        };
        let (frame_ticks, low_delay) = match fixed_rate {
            FixedRate::No => (1, r.flag("low_delay_hrd_flag")?),
            _ => (r.ue_max(2047, "elemental_duration_in_tc_minus1")? + 1, false),
        };
        let count = if low_delay { 1 } else { r.ue_max(31, "cpb_cnt_minus1")? + 1 };
        let mut hrd = HrdParameters {
            has_unlike_widths: false,
            schedules: Default::default(),
            low_delay,
            widths: self.widths,
            sub_picture: self.sub_picture.clone(),
        };
        for point in (0..2).filter(|&point| self.has_point[point]) {
            for _ in 0..count {
                self.read_schedule(r, &mut hrd, point)?;
            }
        }
        Ok(SubLayer { fixed_rate, frame_ticks, hrd: (self.has_point != [false; 2]).then_some(hrd) })
    }

    fn read_schedule(
        &self,
        r: &mut BitReader,
        hrd: &mut HrdParameters,
        point: usize,
    ) -> Result<()> {
        let (rate, size) = (r.ue("bit_rate_value_minus1")?, r.ue("cpb_size_value_minus1")?);
        let (unit_size, unit_rate) = match hrd.sub_picture {
            Some(_) => (r.ue("cpb_size_du_value_minus1")?, r.ue("bit_rate_du_value_minus1")?),
            None => (0, 0),
        };
        let cbr = r.flag("cbr_flag")?;
        hrd.schedules[point].push(self.scales.schedule(rate, size, cbr));
        if let Some(sub_picture) = &mut hrd.sub_picture {
            sub_picture.schedules[point].push(self.unit_scales.schedule(unit_rate, unit_size, cbr));
        }
        Ok(())
    }
}
