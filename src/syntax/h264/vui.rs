// SPDX-License-Identifier: MPL-2.0

//! vui_parameters() and hrd_parameters() (E.1).

use crate::syntax::bits::{BitReader, Result};
use crate::syntax::sequence::{FixedRate, HrdParameters, Scales, Schedule, Sequence, Tick, Widths};
use crate::syntax::vui::skip_appearance;

pub(super) fn read(r: &mut BitReader, sequence: &mut Sequence) -> Result<()> {
    skip_appearance(r)?;
    if r.flag("timing_info_present_flag")? {
        sequence.tick = Some(Tick::read(r)?);
        if r.flag("fixed_frame_rate_flag")? {
            sequence.fixed_rate = FixedRate::AcrossSequences;
        }
    }
    for (point, name) in ["nal_hrd_parameters_present_flag", "vcl_hrd_parameters_present_flag"]
        .into_iter()
        .enumerate()
    {
        if r.flag(name)? {
            let hrd = sequence.hrd.get_or_insert_with(HrdParameters::default);
            (hrd.schedules[point], hrd.widths) = read_hrd_parameters(r)?;
        }
    }
    if let Some(hrd) = &mut sequence.hrd {
        hrd.low_delay = r.flag("low_delay_hrd_flag")?;
    }
    sequence.has_pic_struct = r.flag("pic_struct_present_flag")?;
    // Some encoders cut the SPS short here, and decoders accept it.
    if let Ok(Some((reorder_depth, dpb_size))) = read_restriction(r) {
        sequence.reorder_depth = Some(reorder_depth);
        sequence.dpb_size = Some(dpb_size);
    }
    Ok(())
}

fn read_hrd_parameters(r: &mut BitReader) -> Result<(Vec<Schedule>, Widths)> {
    let count = r.ue_max(31, "cpb_cnt_minus1")? + 1;
    let scales = Scales::read(r)?;
    let schedules = (0..count)
        .map(|_| {
            Ok(scales.schedule(
                r.ue("bit_rate_value_minus1")?,
                r.ue("cpb_size_value_minus1")?,
                r.flag("cbr_flag")?,
            ))
        })
        .collect::<Result<_>>()?;
    let widths = Widths::read(r)?;
    r.skip(5, "time_offset_length")?;
    Ok((schedules, widths))
}

fn read_restriction(r: &mut BitReader) -> Result<Option<(u32, u32)>> {
    if !r.flag("bitstream_restriction_flag")? {
        return Ok(None);
    }
    r.skip(1, "motion_vectors_over_pic_boundaries_flag")?;
    r.skip_golomb(4, "max_bytes_per_pic_denom")?;
    Ok(Some((r.ue_max(16, "max_num_reorder_frames")?, r.ue_max(16, "max_dec_frame_buffering")?)))
}
