// SPDX-License-Identifier: MPL-2.0

//! A good stream with arbitrary damage, through the rewriter with arbitrary settings. Whatever
//! happens, each edit lies within its access unit, and no slice is lost.

#![no_main]

include!("../support/internals.rs");

use engine::{InputFormat, Packet};
use libfuzzer_sys::arbitrary::{Result, Unstructured};
use rewrite::{Config, FrameTiming, Packaging, Part, Rewriter, Rewritten};
use syntax::{Bits, Codec, Kind};

fn config(u: &mut Unstructured) -> Result<Config> {
    let mut amount = |most| {
        Ok(u.ratio(1, 3)?
            .then_some(u64::from(u.arbitrary::<u8>()?) << u.int_in_range(0..=most)? | 1))
    };
    let (bit_rate, cpb_size, delay, rate) = (amount(14)?, amount(45)?, amount(45)?, amount(2)?);
    let supplied = hrd::Supplied {
        bit_rate,
        cpb_size: cpb_size.map(Bits::saturating),
        cbr: u.arbitrary::<Option<bool>>()?.map(|cbr| cbr && bit_rate.is_some()),
        initial_delay: delay.map(|nanos| hrd::HrdTime::from_nanos(nanos as i64)),
        frame_rate: rate.map(|frames| (frames as u32, 1)),
    };
    let level =
        if let Ok(hrd::LevelChoice::Named(level)) = u.choose(&["", "", "", "1b", "4.1"])?.parse() {
            Some(level)
        } else {
            None
        };
    Ok(Config {
        supplied,
        level,
        reorder_depth: u.ratio(1, 4)?.then_some(u.int_in_range(0..=16)?),
        dpb_size: u.ratio(1, 4)?.then_some(u.int_in_range(1..=16)?),
        frame_timing: *u.choose(&[
            FrameTiming::Auto,
            FrameTiming::Fixed,
            FrameTiming::Variable,
            FrameTiming::Fine,
            FrameTiming::Late,
        ])?,
        drops_limits: u.arbitrary()?,
        measures_needs: false,
        resync: true,
    })
}

fn slices(codec: Codec, data: &[u8]) -> Vec<Vec<u8>> {
    let mut found = Vec::new();
    syntax::Splitter::default().push(codec, data, true, |unit| {
        let slice = unit.locate(codec, None).filter(|unit| unit.kind == Kind::Slice);
        found.extend(
            slice.map(|slice| data[slice.range.start as usize..slice.range.end as usize].to_vec()),
        );
    });
    found
}

fn run(u: &mut Unstructured) -> Result<()> {
    let (written, codec) =
        *u.choose(&[(writer::Codec::H264, Codec::H264), (writer::Codec::H265, Codec::H265)])?;
    let mut stream = writer::Stream::new(written).reordered();
    (stream.has_pic_struct, stream.hrd().in_vps, stream.fixed_rate) = u.arbitrary()?;
    let mut pictures = stream.pictures(20, 7);
    pictures.iter_mut().for_each(|picture| picture.bytes = 40);
    let mut units = stream.write(&pictures);
    for _ in 0..u.int_in_range(0..=12)? {
        let unit = &mut units[u.choose_index(20)?];
        let (at, old, new) =
            (u.choose_index(unit.len())?, u.int_in_range(0..=2)?, u.int_in_range(1..=6)?);
        unit.splice(at..unit.len().min(at + old), u.bytes(new)?.iter().copied());
    }
    let (mut rewriter, mut output, mut taken) = (Rewriter::new(config(u)?), Vec::new(), 0);
    rewriter.set_link(timestamps::UpstreamLink { is_live: u.arbitrary()?, ..Default::default() });
    rewriter.set_format((), InputFormat::byte_stream(codec), [Packaging::ByteStream; 2]);
    let (input, mut time) = (units.concat(), 0);
    for unit in units.iter().map(Some).chain([None]) {
        match unit {
            Some(unit) => {
                time += i64::from(u.arbitrary::<i8>()?) << u.int_in_range(0..=26)?;
                let given =
                    timestamps::UpstreamTimestamps::new(u.ratio(1, 2)?.then_some(time), None, None);
                rewriter.read(&Packet { chunks: &[unit], given, ..Packet::default() });
            }
            None => rewriter.drain(),
        }
        loop {
            match rewriter.next() {
                Err(_) => return Ok(()),
                Ok(None) => break,
                Ok(Some(Rewritten::AccessUnit(edit))) => {
                    let source = &input[taken..][..edit.cut.len];
                    taken += edit.cut.len;
                    edit.parts.iter().for_each(|part| {
                        output.extend(match part {
                            Part::Kept(range) => &source[range.clone()],
                            Part::New(bytes) => bytes,
                        })
                    });
                }
                Ok(Some(_)) => {}
            }
        }
    }
    rewriter.finish();
    assert!(taken == input.len() && slices(codec, &output) == slices(codec, &input));
    Ok(())
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = run(&mut Unstructured::new(data));
});
