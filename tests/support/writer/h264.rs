// SPDX-License-Identifier: MPL-2.0

//! H.264 access units, in the Main profile.

use super::bits::Nal;
use super::{Hrd, Kind, Picture, Schedule, Stream, put_slice};

const FRAME_NUM_WIDTH: u32 = 4;
const ORDER_WIDTH: u32 = 6;

#[derive(Default)]
pub struct Frames {
    next_frame_num: u32,
    frame_num: u32,
    idr_id: u32,
}

pub fn write(stream: &Stream, picture: &Picture, frames: &mut Frames, out: &mut Vec<u8>) {
    if picture.is_random_access() {
        sps(stream).put(out);
        Nal::new(&[0x68], true)
            .ues(&[stream.id, stream.id])
            .zeros(2)
            .ues(&[0, 0, 0])
            .zeros(3)
            .ues(&[0, 0, 0])
            .zeros(3)
            .put(out);
    }
    sei(stream, picture, out);
    put_slice(slice(stream, picture, frames), picture.bytes, out);
    if picture.ends_sequence {
        Nal::new(&[10], false).put(out);
    }
}

/// Wherever the level allows them.
fn has_fields(stream: &Stream) -> bool {
    (21..=41).contains(&stream.level)
}

fn sps(stream: &Stream) -> Nal {
    let mut nal = Nal::new(&[0x67], true);
    nal.u(8, 77u8).zeros(8).u(8, stream.level).ues(&[
        stream.id,
        FRAME_NUM_WIDTH - 4,
        stream.order_type,
    ]);
    match stream.order_type {
        0 => _ = nal.ue(ORDER_WIDTH - 4),
        1 => _ = nal.flag(false).se(-1).se(1).ue(1).se(2),
        _ => {}
    }
    nal.ue(stream.max_references).flag(stream.gaps_allowed).ues(&[
        stream.width / 16 - 1,
        stream.height.div_ceil(if has_fields(stream) { 32 } else { 16 }) - 1,
    ]);
    _ = if has_fields(stream) { nal.zeros(2) } else { nal.flag(true) };
    // Direct 8x8, no cropping, and a VUI with nothing before the timing.
    nal.flag(!stream.quirks.fine_direct).u(2, 0b01u8).zeros(4).flag(stream.tick.is_some());
    if let Some((units, scale)) = stream.tick {
        nal.u(32, units).u(32, scale).flag(stream.fixed_rate);
    }
    match &stream.hrd {
        Some(hrd) => {
            hrd_parameters(&mut nal, hrd, &hrd.nal, 0);
            hrd_parameters(&mut nal, hrd, &hrd.vcl, stream.quirks.vcl_offset_width);
            nal.flag(hrd.low_delay)
        }
        None => nal.zeros(2),
    };
    nal.flag(stream.has_pic_struct).u(2, 3u8).ues(&[
        stream.quirks.size_denominator,
        0,
        15,
        15,
        stream.reorder_depth,
        stream.dpb_size,
    ]);
    nal
}

fn hrd_parameters(nal: &mut Nal, hrd: &Hrd, schedules: &[Schedule], offset_width: u32) {
    nal.flag(!schedules.is_empty());
    if schedules.is_empty() {
        return;
    }
    nal.ue(schedules.len() as u32 - 1).zeros(8);
    for schedule in schedules {
        nal.ues(&[schedule.bit_rate / 64 - 1, schedule.cpb_size / 16 - 1]).flag(schedule.cbr);
    }
    nal.u(5, 31u8).u(5, hrd.counter_width - 1).u(5, 31u8).u(5, offset_width);
}

/// All the messages go in one NAL unit.
fn sei(stream: &Stream, picture: &Picture, out: &mut Vec<u8>) {
    let has_timing = picture.timing.is_some() || stream.has_pic_struct;
    if picture.period.is_none() && !has_timing && picture.kind != Kind::Cra {
        return;
    }
    let mut nal = Nal::new(&[6], false);
    if let Some(period) = picture.period {
        nal.message(0, |payload| {
            payload.ue(stream.id + stream.quirks.period_id_error);
            for _ in 0..stream.hrd.as_ref().map_or(1, |hrd| hrd.nal.len() + hrd.vcl.len()) {
                payload.u(32, period.delay).u(32, period.offset);
            }
        });
    }
    if has_timing {
        nal.message(1, |payload| {
            if let Some(timing) = picture.timing {
                payload
                    .u(stream.hrd.as_ref().map_or(32, |hrd| hrd.counter_width), timing.removal)
                    .u(32, timing.output);
            }
            if stream.has_pic_struct {
                payload
                    .u(4, picture.pic_struct)
                    .zeros([1, 1, 1, 2, 2, 3, 3, 2, 3][picture.pic_struct as usize]);
            }
        });
    }
    if picture.kind == Kind::Cra {
        nal.message(6, |payload| _ = payload.ue(0).zeros(4));
    }
    nal.put(out);
}

fn slice(stream: &Stream, picture: &Picture, frames: &mut Frames) -> Nal {
    let (is_idr, is_reference) =
        (picture.kind == Kind::Idr, !matches!(picture.kind, Kind::Disposable | Kind::Rasl));
    if picture.bottom_field != Some(true) {
        frames.frame_num =
            if is_idr { 0 } else { frames.next_frame_num + picture.skipped_frame_nums };
        frames.next_frame_num = frames.frame_num + u32::from(is_reference);
    }
    let mut nal = Nal::new(
        &[if is_idr {
            0x65
        } else if is_reference {
            0x41
        } else {
            1
        }],
        false,
    );
    nal.ues(&[0, if picture.is_random_access() { 7 } else { 5 }, stream.id])
        .u(FRAME_NUM_WIDTH, frames.frame_num);
    match picture.bottom_field {
        Some(bottom) => nal.flag(true).flag(bottom),
        None => nal.zeros(has_fields(stream).into()),
    };
    if is_idr {
        frames.idr_id ^= 1;
        nal.ue(frames.idr_id);
    }
    match stream.order_type {
        0 => {
            _ = nal.u(
                ORDER_WIDTH,
                (picture.order << u8::from(!stream.quirks.counts_frames)) as u32
                    + u32::from(picture.bottom_field == Some(true)),
            )
        }
        1 => {
            let expected = 2 * frames.frame_num as i32 - if is_reference { 0 } else { 3 };
            nal.se(2 * picture.order - expected);
        }
        _ => {}
    }
    if !picture.is_random_access() {
        nal.flag(false).flag(picture.first_reference.is_some());
        if let Some(back) = picture.first_reference {
            nal.ues(&[0, back - 1, 3]);
        }
    }
    if is_idr {
        nal.flag(picture.discards_prior).flag(false);
    } else if is_reference {
        nal.flag(!picture.operations.is_empty());
        if !picture.operations.is_empty() {
            nal.ues(&picture.operations).ue(0);
        }
    }
    if picture.operations == [5] {
        frames.next_frame_num = 1;
    }
    nal
}
