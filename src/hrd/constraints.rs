// SPDX-License-Identifier: MPL-2.0

//! Holds a stream to what its own headers say of it.

use super::{Findings, Place};
use crate::report::Rule;
use crate::syntax::{
    AuSize, Codec, Defects, FixedRate, HrdParameters, Picture, Sequence, Structure,
};

pub(super) fn check_sequence(sequence: &Sequence, place: Place, findings: &mut Findings) {
    let none = HrdParameters::default();
    let hrd = sequence.hrd.as_ref().unwrap_or(&none);
    let mut pairs = hrd.schedules.iter().flat_map(|schedules| schedules.windows(2));
    let unordered = pairs
        .find(|pair| pair[1].bit_rate <= pair[0].bit_rate || pair[1].cpb_size > pair[0].cpb_size);
    findings.judge(Rule::ScheduleOrder, None, place, unordered.is_none(), || {
        let each = unordered
            .into_iter()
            .flatten()
            .map(|one| format!("{} bit/s and {} bits", one.bit_rate, one.cpb_size.0));
        format!(
            "A schedule of {}, though rates must rise and sizes must not.",
            each.collect::<Vec<_>>().join(" precedes one of ")
        )
    });
    let is_fixed = sequence.fixed_rate != FixedRate::No;
    let has_several = hrd.schedules.iter().any(|schedules| schedules.len() > 1);
    findings.judge(
        Rule::LowDelay,
        None,
        place,
        !(hrd.low_delay && (is_fixed || has_several)),
        || {
            let other = if is_fixed { "a fixed frame rate" } else { "more than one schedule" };
            format!("The stream declares both low delay and {other}.")
        },
    );
    findings.judge(Rule::FieldLengths, None, place, !hrd.has_unlike_widths, || {
        "The NAL and the VCL parameters give different lengths to the fields of the SEI.".to_owned()
    });

    let least = sequence.least_dpb_size(sequence.dpb.reorder_depth.unwrap_or(0));
    let size = sequence.dpb.size.unwrap_or(least);
    findings.judge(Rule::DpbParameters, None, place, size >= least, || {
        let need = format!("references or reordering that need {least}");
        format!("The stream declares a DPB of {size} frames, and {need}.")
    });
    let Defects { truncated_in, vps_tick } = sequence.defects;
    findings.judge(Rule::TruncatedSps, None, place, truncated_in.is_none(), || {
        format!("The SPS ends inside {}.", truncated_in.unwrap_or_default())
    });
    findings.judge(Rule::VpsTiming, None, place, vps_tick.is_none(), || {
        let [vps, vui] = [vps_tick, sequence.tick].map(|tick| {
            tick.map_or_else(String::new, |tick| format!("{}/{}", tick.units, tick.scale))
        });
        format!("The VPS gives a clock tick of {vps} s, and the VUI one of {vui} s.")
    });
}

/// What a pic_struct needs and does not have (H.264 Table D-1, H.265 Table D.2).
fn lacking(pic_struct: u32, picture: &Picture, is_fixed: bool) -> Option<&'static str> {
    let sequence = &picture.sequence;
    let is_h264 = sequence.codec == Codec::H264;
    let is_field =
        if is_h264 { picture.structure != Structure::Frame } else { sequence.tools.has_fields };
    match pic_struct {
        _ if pic_struct > if is_h264 { 8 } else { 12 } => Some("is reserved"),
        1 | 2 | 9.. if !is_field => Some("is for a field, and the picture is a frame"),
        0 | 3..=8 if is_field => Some("is for a frame, and the picture is a field"),
        1 | 2 if is_h264 && picture.order.starts_at_bottom != Some(pic_struct == 2) => {
            Some("is for the other field")
        }
        3 | 5 if picture.order.starts_at_bottom == Some(true) => {
            Some("shows the top field first, and the bottom field has the lower POC")
        }
        4 | 6 if picture.order.starts_at_bottom == Some(false) => {
            Some("shows the bottom field first, and the top field has the lower POC")
        }
        7 | 8 if !is_fixed => Some("needs a fixed frame rate"),
        _ => None,
    }
}

pub(crate) fn fits_picture(pic_struct: u32, picture: &Picture, is_fixed: bool) -> bool {
    lacking(pic_struct, picture, is_fixed).is_none()
}

pub(super) fn check_picture(
    picture: &Picture,
    extent: &AuSize,
    place: Place,
    findings: &mut Findings,
) {
    let (sequence, sei) = (&*picture.sequence, &picture.sei);
    let mut fail =
        |rule, detail: &dyn Fn() -> String| findings.judge(rule, None, place, false, detail);
    // H.265 counts the picture that is being decoded.
    let has_no_dpb = sequence.dpb.size == Some((sequence.codec == Codec::H265).into());
    if let Some(delay) =
        sei.timing.map(|timing| timing.output_delay.0).filter(|&delay| has_no_dpb && delay > 0)
    {
        fail(Rule::OutputDelay, &move || {
            format!("The output delay is {delay} ticks, and the stream declares no DPB to wait in.")
        });
    }
    if let Some((value, lack)) = sei.pic_struct.and_then(|value| {
        Some((value, lacking(value, picture, sequence.fixed_rate != FixedRate::No)?))
    }) {
        fail(Rule::PicStruct, &move || format!("A pic_struct of {value} {lack}."));
    }
    let bytes = (extent.size.vcl.unsigned() / 8).saturating_sub(extent.filler_bytes);
    let most = sequence
        .max_frame_bytes
        .map(|most| most >> u32::from(picture.structure != Structure::Frame));
    if let Some(most) = most.filter(|&most| bytes > most) {
        fail(Rule::PictureBytes, &move || {
            format!("The slices have {bytes} bytes, and max_bytes_per_pic_denom allows {most}.")
        });
    }
    if let Some(period) = &sei.period {
        findings.judge(Rule::PeriodSps, None, place, period.sps_id == picture.sps_id, || {
            format!(
                "The buffering period names SPS {}, and its picture uses SPS {}.",
                period.sps_id, picture.sps_id
            )
        });
    }
}
