// SPDX-License-Identifier: MPL-2.0

//! vui_parameters() and hrd_parameters() (E.1).

use crate::syntax::bits::{BitReader, Result};
use crate::syntax::layout::{Layout, Mark};
use crate::syntax::sequence::{FixedRate, HrdParameters, Scales, Schedule, Sequence, Tick, Widths};

/// `raw_bits` is the size of an uncoded frame. Decoders take an SPS that is cut short, so the part
/// in which it ends is left out.
pub(super) fn read(
    r: &mut BitReader,
    sequence: &mut Sequence,
    raw_bits: u64,
    layout: &mut Layout,
) -> Result<()> {
    let mut timed = sequence.clone();
    let timing = timed.appearance.read_vui(r).and_then(|()| {
        layout.mark(Mark::Timing, r);
        read_timing(r, &mut timed)
    });
    if let Err(error) = timing {
        sequence.defects.truncated_in = Some(error.truncation()?);
        return Ok(());
    }
    *sequence = timed;
    match layout.mark_if_whole(Mark::Restriction, r, read_restriction) {
        Ok(Some([denominator, reorder_depth, dpb_size])) => {
            sequence.max_frame_bytes = raw_bits.checked_div(8 * u64::from(denominator));
            sequence.dpb.reorder_depth = Some(reorder_depth);
            sequence.dpb.size = Some(dpb_size);
        }
        Ok(None) => {}
        Err(error) => sequence.defects.truncated_in = error.truncation().ok(),
    }
    Ok(())
}

fn read_timing(r: &mut BitReader, sequence: &mut Sequence) -> Result<()> {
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
            let (schedules, widths) = read_hrd_parameters(r)?;
            hrd.has_unlike_widths = !hrd.schedules[0].is_empty() && widths != hrd.widths;
            (hrd.schedules[point], hrd.widths) = (schedules, widths);
        }
    }
    if let Some(hrd) = &mut sequence.hrd {
        hrd.low_delay = r.flag("low_delay_hrd_flag")?;
    }
    sequence.has_pic_struct = r.flag("pic_struct_present_flag")?;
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
    Ok((schedules, Widths { time_offset: r.u(5, "time_offset_length")?, ..widths }))
}

fn read_restriction(r: &mut BitReader) -> Result<Option<[u32; 3]>> {
    if !r.flag("bitstream_restriction_flag")? {
        return Ok(None);
    }
    r.skip(1, "motion_vectors_over_pic_boundaries_flag")?;
    let denominator = r.ue("max_bytes_per_pic_denom")?;
    r.skip_golomb(3, "max_bits_per_mb_denom")?;
    Ok(Some([
        denominator,
        r.ue_max(16, "max_num_reorder_frames")?,
        r.ue_max(16, "max_dec_frame_buffering")?,
    ]))
}
