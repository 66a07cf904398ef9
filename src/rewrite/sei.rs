// SPDX-License-Identifier: MPL-2.0

//! Writes buffering period and picture timing SEI, and takes the old ones out from among the others.

use super::bits::{Bytes, Writer, escape};
use super::new_params::NewHrdParams;
use super::planner::Plan;
use crate::hrd::fits_picture;
use crate::syntax::sei::{
    ACTIVE_PARAMETER_SETS, BUFFERING_PERIOD, Messages, PICTURE_TIMING, RECOVERY_POINT,
};
use crate::syntax::{BitReader, Codec, Error, InitialDelay, Picture, Structure, unescape};

const NAME: &str = "picture timing";

/// What becomes of an SEI NAL unit.
#[derive(Default)]
pub(super) struct Sifted {
    /// Its other messages, if it had any that go. Empty if all do.
    pub rest: Option<Bytes>,
    /// The payload of its picture timing.
    pub timing: Option<Bytes>,
}

/// Whether the unit has to come ahead of a buffering period.
pub(super) fn comes_first(codec: Codec, nal: &[u8]) -> bool {
    codec == Codec::H265 && nal.get(2) == Some(&(ACTIVE_PARAMETER_SETS as u8))
}

pub(super) fn sift(codec: Codec, nal: &[u8]) -> Sifted {
    let (header, body) = nal.split_at(codec.header_bytes().min(nal.len()));
    let (rbsp, mut sifted) = (unescape(body), Sifted::default());
    let (mut messages, mut kept, mut has_dropped) = (Messages(&rbsp), Vec::new(), false);
    for message in &mut messages {
        match message.is_of_hrd(codec) {
            true => has_dropped = true,
            false => kept.extend_from_slice(message.bytes),
        }
        if message.kind == PICTURE_TIMING {
            sifted.timing = Some(Bytes::from_slice(message.payload));
        }
    }
    // The trailing bits, or what does not parse and so stays as it is.
    let rest = messages.0;
    sifted.rest = has_dropped.then(|| match kept.is_empty() && rest.len() <= 1 {
        true => Bytes::new(),
        false => escape(
            header,
            &[
                &kept[..],
                if rest.is_empty() && kept.last() != Some(&0x80) { &[0x80] } else { rest },
            ]
            .concat(),
        ),
    });
    sifted
}

/// `since_anchor` is the ticks since the removal of the last picture that is not discardable.
pub(super) fn period(
    picture: &Picture,
    new_params: &NewHrdParams,
    delay: InitialDelay,
    since_anchor: i64,
    header: &[u8],
) -> Bytes {
    let widths = new_params.widths;
    let fill = |payload: &mut Writer| {
        payload.ue(picture.sps_id);
        // No alternative delays, and no concatenation. A splicer has only to set that flag.
        if picture.sequence.codec == Codec::H265 {
            payload.zeros(2).u(widths.removal_delay, (since_anchor - 1).max(0) as u64);
        }
        payload.u(widths.initial_delay, delay.delay).u(widths.initial_delay, delay.offset);
    };
    Writer::default().message(BUFFERING_PERIOD as u8, fill).finish(header)
}

/// H.264 D.1.8: a recovery_frame_cnt of 0, an exact match, no broken link and no changing slice groups.
pub(super) fn recovery_point(header: &[u8]) -> Bytes {
    Writer::default()
        .message(RECOVERY_POINT as u8, |payload| _ = payload.ue(0u32).u(1, 1u32).zeros(3))
        .finish(header)
}

/// `old` is the payload that the picture came with.
pub(super) fn timing(
    picture: &Picture,
    new_params: &NewHrdParams,
    plan: &Plan,
    old: Option<&[u8]>,
    header: &[u8],
) -> Bytes {
    let (widths, sequence) = (new_params.widths, &picture.sequence);
    let own = picture
        .sei
        .pic_struct
        .filter(|&value| fits_picture(value, picture, new_params.clock.is_fixed));
    let pic_struct = own.unwrap_or_else(|| plain_pic_struct(picture));
    let fill = |payload: &mut Writer| match sequence.codec {
        Codec::H264 => {
            payload
                .u(widths.removal_delay, plan.removal_delay as u64)
                .u(widths.output_delay, plan.output_delay as u64);
            if sequence.has_pic_struct {
                let count = [1, 1, 1, 2, 2, 3, 3, 2, 3][pic_struct as usize];
                let codes = own
                    .and(old)
                    .and_then(|old| time_codes(old, picture, count, widths.time_offset).ok());
                codes
                    .unwrap_or(vec![(count, 0)])
                    .into_iter()
                    .fold(payload.u(4, pic_struct), |payload, (width, value)| {
                        payload.u(width, value)
                    });
            }
        }
        Codec::H265 => {
            // source_scan_type and duplicate_flag, or else unknown and not.
            if sequence.has_pic_struct {
                payload
                    .u(4, pic_struct)
                    .u(3, old.and_then(<[u8]>::first).map_or(0b100, |first| first >> 1));
            }
            payload
                .u(widths.removal_delay, (plan.removal_delay - 1).max(0) as u64)
                .u(widths.output_delay, plan.output_delay as u64);
        }
    };
    Writer::default().message(PICTURE_TIMING as u8, fill).finish(header)
}

/// For a picture that has no pic_struct, or one that does not fit it.
fn plain_pic_struct(picture: &Picture) -> u32 {
    match (picture.sequence.codec, picture.structure, picture.order.starts_at_bottom) {
        (Codec::H265, ..) if picture.sequence.tools.has_fields => {
            1 + (picture.order.poc & 1) as u32
        }
        (_, Structure::Frame, Some(is_bottom)) => 3 + u32::from(is_bottom),
        (_, _, Some(is_bottom)) => 1 + u32::from(is_bottom),
        _ => 0,
    }
}

/// H.264 D.1.3: the fields of `count` clock timestamps, each with its width.
fn time_codes(
    payload: &[u8],
    picture: &Picture,
    count: u32,
    offset_width: u32,
) -> Result<Vec<(u32, u32)>, Error> {
    let (mut r, mut fields) = (BitReader::plain(payload), Vec::new());
    let delays = picture
        .sequence
        .hrd
        .as_ref()
        .map_or(0, |hrd| hrd.widths.removal_delay + hrd.widths.output_delay);
    r.skip(u64::from(delays) + 4, NAME)?;
    let mut copy = |width| r.u(width, NAME).inspect(|&value| fields.push((width, value)));
    for _ in 0..count {
        if copy(1)? == 0 {
            continue;
        }
        copy(8)?;
        let is_full = copy(1)? == 1;
        copy(10)?;
        // Seconds, minutes and hours.
        for width in [6, 6, 5] {
            if !is_full && copy(1)? == 0 {
                break;
            }
            copy(width)?;
        }
        copy(offset_width)?;
    }
    Ok(fields)
}
