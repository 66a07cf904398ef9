// SPDX-License-Identifier: MPL-2.0

//! Well-formed streams with arbitrary parameters, delays, order and timestamps.
#![no_main]

include!("../support/internals.rs");

#[allow(dead_code)]
mod drive;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use writer::{Codec, Kind, Period, Picture, Schedule, Stream, Timing, Unit, UnitTiming, Writer};

/// Usually `usual`, and now and then anything.
fn odd(u: &mut Unstructured, usual: u32) -> Result<u32> {
    Ok(if u.ratio(1, 5)? { u.arbitrary::<u32>()? >> u.int_in_range(0..=31)? } else { usual })
}

fn stream(u: &mut Unstructured, codec: Codec) -> Result<Stream> {
    let mut stream = Stream::new(codec);
    let schedule = |u: &mut Unstructured| {
        Ok(Schedule {
            bit_rate: odd(u, 200_000)?.max(64),
            cpb_size: odd(u, 200_000)?.max(16),
            cbr: u.arbitrary()?,
        })
    };
    stream.tick = Some((odd(u, 1)?, odd(u, 50)?));
    (stream.fixed_rate, stream.has_pic_struct, stream.gaps_allowed) = u.arbitrary()?;
    (stream.reorder_depth, stream.order_type) = (u.int_in_range(0..=2)?, u.int_in_range(0..=2)?);
    let low_delay = !stream.fixed_rate && u.arbitrary()?;
    let hrd = stream.hrd();
    (hrd.nal, hrd.vcl) =
        (vec![schedule(u)?], Vec::from_iter(u.arbitrary::<bool>()?.then_some(schedule(u)?)));
    (hrd.low_delay, hrd.counter_width) = (low_delay, u.int_in_range(1..=32)?);
    hrd.sub_picture =
        (codec == Codec::H265 && u.ratio(1, 3)?).then_some((UnitTiming::UnitInfo, schedule(u)?));
    Ok(if u.ratio(1, 4)? { stream.without_hrd() } else { stream })
}

fn picture(u: &mut Unstructured, stream: &Stream, index: usize) -> Result<Picture> {
    let mut picture = stream.picture(index, 7);
    picture.bytes = u.int_in_range(100..=3000)?;
    if !u.ratio(1, 3)? {
        return Ok(picture);
    }
    picture.kind = *u.choose(&[
        picture.kind,
        Kind::Idr,
        Kind::Cra,
        Kind::BlaWithoutLeading,
        Kind::Disposable,
        Kind::Rasl,
    ])?;
    picture.order += u.int_in_range(-3..=3)?;
    let usual = picture.timing.unwrap_or_default();
    picture.timing = u.ratio(7, 8)?.then_some(Timing {
        removal: odd(u, usual.removal as u32)?.into(),
        output: odd(u, usual.output)? >> 7,
    });
    let alternative = u.ratio(1, 4)?.then_some([odd(u, 9000)?, odd(u, 0)?, odd(u, 1)?, odd(u, 1)?]);
    let concatenation = u.ratio(1, 4)?.then_some(odd(u, 1)?.max(1));
    picture.period = u.arbitrary::<bool>()?.then_some(Period {
        delay: odd(u, 45_000)?,
        offset: odd(u, 0)?,
        alternative,
        concatenation,
    });
    (picture.bottom_field, picture.discards_prior, picture.ends_sequence) = u.arbitrary()?;
    (picture.pic_struct, picture.skipped_frame_nums) = (u.int_in_range(0..=8)?, odd(u, 0)? % 16);
    picture.operations =
        (0..u.int_in_range(0..=4)?).map(|_| u.int_in_range(0..=6)).collect::<Result<_>>()?;
    picture.units = (0..u.int_in_range(0..=3)?)
        .map(|_| Ok(Unit { bytes: 300, lead: odd(u, 0)? }))
        .collect::<Result<_>>()?;
    Ok(picture)
}

fn run(u: &mut Unstructured) -> Result<()> {
    let (written, codec) =
        *u.choose(&[(Codec::H264, syntax::Codec::H264), (Codec::H265, syntax::Codec::H265)])?;
    let mut driver = drive::Driver::new(u, codec, None)?;
    let (mut time, mut offset) = (0i64, 0);
    while !u.is_empty() {
        let stream = stream(u, written)?;
        let mut writer = Writer::new(stream.clone());
        for index in 0..u.int_in_range(1..=200)? {
            let data = writer.write(&picture(u, &stream, index)?);
            let leap = if u.ratio(1, 12)? {
                u.arbitrary::<i64>()? >> u.int_in_range(0..=40)?
            } else {
                writer::FRAME
            };
            time = timestamps::bounded(time.saturating_add(leap));
            let mut stamp = || {
                Ok(u.arbitrary::<Option<i8>>()?
                    .map(|frames| time + i64::from(frames / 32) * writer::FRAME))
            };
            let given =
                timestamps::UpstreamTimestamps::new(stamp()?, stamp()?, stamp()?.map(i64::abs));
            driver.push(engine::Packet {
                chunks: &[&data],
                offset: Some(offset),
                given,
                arrival: Some(time),
                is_discontinuous: u.ratio(1, 30)?,
            });
            if u.ratio(1, 30)? {
                driver.hurry(u.arbitrary::<bool>()?.then_some(time));
            }
            offset += u64::from(odd(u, data.len() as u32)?);
        }
        if u.ratio(1, 4)? {
            driver.start_segment(time);
        }
    }
    driver.finish();
    Ok(())
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = run(&mut Unstructured::new(data));
});
