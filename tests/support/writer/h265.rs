// SPDX-License-Identifier: MPL-2.0

//! H.265 access units, in the Main profile. Each SEI message has a NAL unit of its own.

use super::bits::Nal;
use super::{
    Hrd, Kind, Period, Picture, Schedule, Stream, TICK_DIVISOR, Timing, Unit, UnitTiming, put_slice,
};

const ORDER_WIDTH: u32 = 6;
const INCREMENT_WIDTH: u32 = 12;

fn unit(kind: u8, temporal_id: u8) -> Nal {
    Nal::new(&[kind << 1, temporal_id + 1], (32..=34).contains(&kind))
}

pub fn write(stream: &Stream, picture: &Picture, out: &mut Vec<u8>) {
    if picture.is_random_access() {
        vps(stream).put(out);
        sps(stream).put(out);
        let mut pps = unit(34, 0);
        pps.ues(&[stream.id, stream.id]).zeros(7).ues(&[0, 0, 0]).zeros(3).ues(&[0, 0]).zeros(4);
        match stream.quirks.tiles {
            Some([columns, rows]) => pps.u(2, 0b10u8).ues(&[columns - 1, rows - 1]).u(2, 0b10u8),
            None => pps.zeros(2),
        };
        pps.zeros(4).ue(0).zeros(2).put(out);
    }
    let sei = || unit(39, picture.temporal_id);
    if let Some(period) = picture.period {
        sei().message(0, |payload| write_period(payload, stream, period)).put(out);
    }
    let nested_units = u32::from(picture.nested.is_some());
    let units_before = if picture.is_random_access() { 3 } else { 0 }
        + u32::from(picture.period.is_some())
        + 1
        + nested_units;
    if picture.timing.is_some() || stream.has_pic_struct {
        sei()
            .message(1, |payload| {
                write_timing(payload, stream, picture, picture.timing, units_before)
            })
            .put(out);
    }
    if let Some((period, timing)) = picture.nested {
        let nest = |payload: &mut Nal| {
            // For a sub-bitstream: one listed operation point, with TemporalId 0 of layer set 0.
            payload.u(3, 0b110u8).ue(0).u(3, 1u8).ue(0).align();
            if let Some(period) = period {
                payload.message(0, |nested| write_period(nested, stream, period));
            }
            payload.message(1, |nested| write_timing(nested, stream, picture, Some(timing), 0));
        };
        sei().message(133, nest).put(out);
    }
    let whole = [Unit { bytes: picture.bytes, lead: 0 }];
    let mut total = 0;
    for (index, part) in
        if picture.units.is_empty() { &whole[..] } else { &picture.units }.iter().enumerate()
    {
        if unit_timing(stream) == Some(UnitTiming::UnitInfo) {
            sei()
                .message(130, |payload| {
                    _ = payload.ue(index as u32).u(INCREMENT_WIDTH, part.lead).flag(false)
                })
                .put(out);
        }
        total += part.bytes;
        put_slice(slice(stream, picture, index as u32), total, out);
    }
    if picture.ends_sequence {
        unit(36, 0).put(out);
    }
}

fn unit_timing(stream: &Stream) -> Option<UnitTiming> {
    Some(stream.hrd.as_ref()?.sub_picture?.0)
}

fn profile(nal: &mut Nal, stream: &Stream) {
    nal.u(8, 1u8).u(32, 0x6000_0000u32).u(4, 0b1001u8).zeros(44).u(8, 3 * stream.level);
    if stream.lower_layer.is_some() {
        nal.zeros(16);
    }
}

fn ordering(nal: &mut Nal, stream: &Stream) {
    nal.flag(false).ues(&[
        stream.dpb_size,
        stream.reorder_depth,
        stream.quirks.latency_increase_plus1,
    ]);
}

fn vps(stream: &Stream) -> Nal {
    let mut nal = unit(32, 0);
    nal.u(12, 0b0000_1100_0000u16).u(3, stream.lower_layer.is_some()).u(17, 0x1ffffu32);
    profile(&mut nal, stream);
    ordering(&mut nal, stream);
    let timing = stream.tick.zip(stream.hrd.as_ref().filter(|hrd| hrd.in_vps));
    nal.zeros(6).ue(0).flag(timing.is_some() || stream.quirks.vps_tick.is_some());
    if let Some(((units, scale), hrd)) = timing {
        nal.u(32, units).u(32, scale).flag(false).ues(&[1, 0]);
        hrd_parameters(&mut nal, stream, hrd);
    } else if let Some((units, scale)) = stream.quirks.vps_tick {
        nal.u(32, units).u(32, scale).flag(false).ue(0);
    }
    nal.flag(false);
    nal
}

fn sps(stream: &Stream) -> Nal {
    let mut nal = unit(33, 0);
    nal.zeros(4).u(3, stream.lower_layer.is_some()).flag(true);
    profile(&mut nal, stream);
    nal.ues(&[stream.id, 1, stream.width, stream.height]).flag(false).ues(&[0, 0, ORDER_WIDTH - 4]);
    ordering(&mut nal, stream);
    // Coding tree blocks of 64, no tools, no stored reference sets, and a VUI.
    nal.ues(&[0, 3, 0, 3, 0, 0]).zeros(4).ue(0).zeros(3).flag(true);
    let tick = stream.tick.filter(|_| !stream.hrd.as_ref().is_some_and(|hrd| hrd.in_vps));
    nal.zeros(6).flag(stream.has_pic_struct).flag(false).flag(tick.is_some());
    if let Some((units, scale)) = tick {
        nal.u(32, units).u(32, scale).flag(false).flag(stream.hrd.is_some());
        if let Some(hrd) = &stream.hrd {
            hrd_parameters(&mut nal, stream, hrd);
        }
    }
    nal.zeros(2);
    nal
}

fn hrd_parameters(nal: &mut Nal, stream: &Stream, hrd: &Hrd) {
    nal.flag(!hrd.nal.is_empty()).flag(!hrd.vcl.is_empty()).flag(hrd.sub_picture.is_some());
    if let Some((timing, _)) = hrd.sub_picture {
        nal.u(8, TICK_DIVISOR - 2)
            .u(5, INCREMENT_WIDTH - 1)
            .flag(timing != UnitTiming::UnitInfo)
            .u(5, 31u8)
            .zeros(4);
    }
    nal.zeros(8).u(5, 31u8).u(5, hrd.counter_width - 1).u(5, 31u8);
    if let Some(schedule) = stream.lower_layer {
        sub_layer(nal, hrd, None, &[schedule], &[]);
    }
    sub_layer(nal, hrd, stream.fixed_rate.then_some(0), &hrd.nal, &hrd.vcl);
}

fn sub_layer(
    nal: &mut Nal,
    hrd: &Hrd,
    duration_minus1: Option<u32>,
    nal_point: &[Schedule],
    vcl_point: &[Schedule],
) {
    match duration_minus1 {
        Some(duration) => nal.flag(true).ue(duration),
        None => nal.zeros(2).flag(hrd.low_delay),
    };
    if !hrd.low_delay {
        nal.ue(nal_point.len().max(vcl_point.len()) as u32 - 1);
    }
    for schedule in nal_point.iter().chain(vcl_point) {
        nal.ues(&[schedule.bit_rate / 64 - 1, schedule.cpb_size / 16 - 1]);
        if let Some((_, by_unit)) = hrd.sub_picture {
            nal.ues(&[by_unit.cpb_size / 16 - 1, by_unit.bit_rate / 64 - 1]);
        }
        nal.flag(schedule.cbr);
    }
}

fn write_period(payload: &mut Nal, stream: &Stream, period: Period) {
    let (width, schedules) = stream
        .hrd
        .as_ref()
        .map_or((32, 1), |hrd| (hrd.counter_width, hrd.nal.len() + hrd.vcl.len()));
    let has_units = unit_timing(stream).is_some();
    payload.ue(stream.id + stream.quirks.period_id_error);
    if !has_units {
        payload.flag(period.alternative.is_some());
        if let Some([_, _, cpb_offset, dpb_offset]) = period.alternative {
            payload.u(width, cpb_offset).u(32, dpb_offset);
        }
    }
    payload
        .flag(period.concatenation.is_some())
        .u(width, period.concatenation.map_or(0, |delta| delta - 1));
    for _ in 0..schedules {
        payload.u(32, period.delay).u(32, period.offset);
        if let Some([delay, offset, ..]) =
            period.alternative.or(has_units.then_some([period.delay, period.offset, 0, 0]))
        {
            payload.u(32, delay).u(32, offset);
        }
    }
}

fn write_timing(
    payload: &mut Nal,
    stream: &Stream,
    picture: &Picture,
    timing: Option<Timing>,
    units_before: u32,
) {
    if stream.has_pic_struct {
        payload.u(4, picture.pic_struct).u(3, 0b010u8);
    }
    let Some(timing) = timing else {
        return;
    };
    payload
        .u(
            stream.hrd.as_ref().map_or(32, |hrd| hrd.counter_width),
            timing.removal.saturating_sub(1),
        )
        .u(32, timing.output);
    let Some(style) = unit_timing(stream) else {
        return;
    };
    payload.u(32, timing.output * TICK_DIVISOR + picture.unit_output_skew);
    if style == UnitTiming::UnitInfo {
        return;
    }
    let units = &picture.units;
    let increment = |index: usize| units[index].lead - units[index + 1].lead - 1;
    payload.ue(units.len() as u32 - 1).flag(style == UnitTiming::CommonIncrement);
    if style == UnitTiming::CommonIncrement {
        payload.u(INCREMENT_WIDTH, increment(0));
    }
    for index in 0..units.len() {
        payload.ue(if index == 0 { units_before } else { 0 });
        if style == UnitTiming::OwnIncrements && index + 1 < units.len() {
            payload.u(INCREMENT_WIDTH, increment(index));
        }
    }
}

fn slice(stream: &Stream, picture: &Picture, address: u32) -> Nal {
    let kind = match picture.kind {
        Kind::Idr => 20,
        Kind::Cra => 21,
        Kind::BlaWithoutLeading => 18,
        Kind::Reference => 1,
        Kind::Disposable => 0,
        Kind::Rasl => 8,
    };
    let mut nal = unit(kind, picture.temporal_id);
    nal.flag(address == 0);
    if picture.is_random_access() {
        nal.flag(picture.discards_prior);
    }
    nal.ue(stream.id);
    if address > 0 {
        nal.u(
            (stream.width.div_ceil(64) * stream.height.div_ceil(64)).next_power_of_two().ilog2(),
            address,
        );
    }
    nal.ue(if picture.is_random_access() { 2 } else { 1 });
    if picture.kind == Kind::Idr {
        return nal;
    }
    let distances = |sign: i32| {
        let mut distances: Vec<_> = picture
            .references
            .iter()
            .map(|order| sign * (order - picture.order))
            .filter(|&d| d > 0)
            .collect();
        distances.sort_unstable();
        distances
    };
    let sides = [distances(-1), distances(1)];
    nal.u(ORDER_WIDTH, picture.order as u32)
        .flag(false)
        .ues(&[sides[0].len() as u32, sides[1].len() as u32]);
    for side in sides {
        let mut previous = 0;
        for distance in side {
            nal.ue((distance - std::mem::replace(&mut previous, distance) - 1) as u32)
                .flag(!picture.is_random_access());
        }
    }
    nal
}
