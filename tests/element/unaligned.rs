// SPDX-License-Identifier: MPL-2.0

//! A byte stream that comes cut anywhere, with no parser before it.

use fastrand::Rng;
use gst::prelude::*;

use crate::support::bench::{Arrived, Bench};
use crate::support::encode::{Folder, X264_CBR, decoded_times, ffmpeg, reader};
use crate::support::rig::{Rig, buffer, check};
use crate::support::run::{Fields, Run, launch};
use crate::support::seeds;
use crate::support::writer::{CODECS, Codec, Stream};

const UNALIGNED: &str = "video/x-h264,stream-format=byte-stream";

#[test]
fn the_results_are_the_same_however_the_stream_is_cut() {
    for seed in seeds(200) {
        let mut random = Rng::with_seed(seed);
        let stream = Stream::new(CODECS[random.usize(..2)]).reordered();
        let mut pictures = stream.pictures(20, 10);
        pictures.iter_mut().for_each(|picture| picture.bytes = random.usize(150..400));
        let (data, longest) = (stream.write(&pictures).concat(), 1 << random.u32(..12));
        let (mut rest, mut parts) = (&data[..], Vec::new());
        while let Some(part) = rest
            .split_off(..random.usize(1..=longest).min(rest.len()))
            .filter(|part| !part.is_empty())
        {
            parts.push(part.to_vec());
        }
        let caps = format!("video/x-h{},stream-format=byte-stream", stream.codec.number());
        let play = |properties| Rig::with_caps(&caps, properties, false).push_all(&parts).finish();
        let bytes = |run: &Run| -> Vec<_> {
            run.output.iter().map(|seen| seen.buffer.map_readable().unwrap().to_vec()).collect()
        };
        let timing = |run: &Run| -> Vec<_> {
            run.named("hrd-timing").iter().map(ToString::to_string).collect()
        };
        let (whole, cut, kept) = (
            check(&stream, &pictures, "post-timing=true"),
            play("post-timing=true"),
            play("post-timing=true timestamps=keep"),
        );
        assert!(bytes(&cut) == bytes(&whole) && bytes(&kept) == parts, "{seed}");
        assert_eq!((cut.pts(), cut.dts()), (whole.pts(), whole.dts()), "{seed}");
        assert_eq!([timing(&cut), timing(&kept)], [timing(&whole), timing(&whole)], "{seed}");
    }
}

#[test]
fn a_file_goes_straight_from_its_source_into_a_muxer() {
    let folder = Folder::new();
    let (raw, muxed) = (folder.encode(Codec::H264, 60, X264_CBR), folder.path("a.mp4"));
    let run = launch(&format!(
        "filesrc location={} ! video/x-h264,stream-format=byte-stream ! hrdsched ! h264parse ! mp4mux ! filesink location={}",
        raw.display(),
        muxed.display()
    ));
    run.assert_clean();
    assert_eq!(
        (run.output.len(), run.stats.text("byte-count"), decoded_times(&muxed).len()),
        (60, "exact", 60)
    );
}

#[test]
fn a_demuxer_needs_no_parser_behind_it() {
    let folder = Folder::new();
    let raw = folder.encode(Codec::H264, 60, X264_CBR);
    let mp4 = folder.path("a.mp4");
    launch(&format!(
        "{} ! hrdsched ! mp4mux ! filesink location={}",
        reader(&raw, Codec::H264),
        mp4.display()
    ));
    for name in ["b.ts", "b.mp4", "b.mkv"] {
        let path = folder.path(name);
        ffmpeg(&format!("-i {} -c copy", mp4.display()), &path);
        let parsed = reader(&path, Codec::H264);
        let [with, without] = [&parsed[..], parsed.trim_end_matches(" ! h264parse")]
            .map(|front| launch(&format!("{front} ! hrdsched ! fakesink")));
        without.assert_unharmed();
        without.assert_clean();
        assert_eq!(
            (without.pts(), without.stats.number("tested-access-units")),
            (with.pts(), 60),
            "{name}"
        );
    }
}

#[test]
fn access_units_share_the_memory_that_they_came_in() {
    let stream = Stream::new(Codec::H264);
    let data = stream.write(&stream.pictures(20, 10)).concat();
    let run = Rig::with_caps(UNALIGNED, "", false).push_all(data.chunks(777)).finish();
    let places = |side: &[crate::support::run::Seen]| -> Vec<_> {
        let memories = side.iter().flat_map(|seen| seen.buffer.iter_memories());
        memories.map(|memory| memory.map_readable().unwrap().as_ptr_range()).collect()
    };
    let (given, sent) = (places(&run.input), places(&run.output));
    assert_eq!(run.output.len(), 20);
    assert!(
        sent.iter().all(|part| given
            .iter()
            .any(|whole| whole.start <= part.start && part.end <= whole.end))
    );
}

#[test]
fn an_event_leaves_behind_the_access_unit_that_it_interrupts() {
    crate::support::init();
    let stream = Stream::new(Codec::H264);
    let data = stream.write(&stream.pictures(10, 10)).concat();
    for position in (1..data.len()).step_by(250).chain([3000]) {
        let bench = Bench::new(gst::ElementFactory::make("hrdsched").build().unwrap(), false);
        bench.start(&UNALIGNED.parse().unwrap());
        bench.input.push(buffer(&data[..position], None, None)).unwrap();
        bench
            .input
            .push_event(gst::event::CustomDownstream::new(gst::Structure::new_empty("mark")));
        bench.input.push(buffer(&data[position..], None, None)).unwrap();
        bench.input.push_event(gst::event::Eos::new());
        let arrived = bench.take();
        let before = arrived
            .iter()
            .take_while(|one| !matches!(one, Arrived::Event(event) if event.has_name("mark")));
        let pictures = before.filter(|one| matches!(one, Arrived::Buffer(_))).count();
        // The zero_byte alone does not begin one.
        assert_eq!(pictures, (position - 1).div_ceil(1000), "{position}");
    }
}

#[test]
fn an_access_unit_past_the_bound_is_passed_on_with_a_status() {
    let stream = Stream::new(Codec::H264);
    let written = stream.write(&stream.pictures(3, 10));
    let mut rig = Rig::with_caps(UNALIGNED, "", false);
    let block = buffer(&vec![0xaa; 64 << 20], None, None);
    rig.push_all(&written[..2]);
    (0..9).for_each(|_| _ = rig.harness.push(block.clone()).unwrap());
    let sent = |rig: &Rig| {
        rig.watch.output.lock().unwrap().iter().map(|seen| seen.buffer.size()).sum::<usize>()
    };
    assert!(sent(&rig) > 512 << 20);
    let run = rig.push_all(&written[2..]).finish();
    assert_eq!(
        (sent(&rig), run.stats.number("oversized-access-units")),
        (3000 + 9 * block.size(), 1)
    );
    assert!(run.causes().contains(&"limit"));
}
