// SPDX-License-Identifier: MPL-2.0

//! The elements between others: what links, and what passes as it would through `identity`.

use gst::prelude::*;

use crate::support::encode::{Folder, MOVIE, VIDEO};
use crate::support::rig::{Rig, buffer, caps, time};
use crate::support::run::{Launched, Run, launch};
use crate::support::writer::{CODECS, Codec, FRAME, Stream, nal_units};
use crate::support::{SECOND, steps};

const ELEMENTS: [&str; 2] = ["hrdsched", "hrdwrite"];

fn is_even(run: &Run) -> bool {
    steps(run.sorted_pts()).iter().all(|&step| step == FRAME)
}

#[test]
fn a_file_source_and_flvdemux_need_no_parser() {
    let folder = Folder::new();
    let (flv, h264) = (folder.make("a.flv", VIDEO), folder.make("a.264", VIDEO));
    let h265 = folder.encode_source(Codec::H265, "testsrc2=size=128x96:rate=25", 100, "keyint=25");
    for element in ELEMENTS {
        for (path, demuxer, muxer) in
            [(&flv, "flvdemux !", "mp4mux"), (&h264, "", "mpegtsmux"), (&h265, "", "mpegtsmux")]
        {
            let run = launch(&format!(
                "filesrc location={} ! {demuxer} {element} ! {muxer} ! fakesink",
                path.display()
            ));
            assert!(run.output.len() == 100 && is_even(&run), "{element} {path:?}");
        }
        for name in ["a.ts", "a.mkv"] {
            let description = format!(
                "filesrc location={} ! {element} ! fakesink",
                folder.make(name, VIDEO).display()
            );
            assert!(
                Launched::new(&description).finish().error.unwrap().contains("demux"),
                "{element} {name}"
            );
        }
    }
}

#[test]
fn an_encoder_learns_what_downstream_wants() {
    for element in ELEMENTS {
        let run = launch(&format!(
            "videotestsrc num-buffers=10 ! x264enc ! {element} ! video/x-h264,profile=baseline ! fakesink"
        ));
        assert_eq!(run.output.len(), 10, "{element}");
    }
}

#[test]
fn downstreams_refusals_reach_upstream() {
    let stream = Stream::new(Codec::H264);
    for element in ELEMENTS {
        let mut rig = Rig::of(element, &caps(Codec::H264, "au"), false);
        let written = stream.write(&stream.pictures(100, 25));
        rig.push_all(&written[..50]);
        let sink = rig.watch.element.static_pad("src").unwrap().peer().unwrap();
        sink.add_probe(gst::PadProbeType::BUFFER, |_, info| {
            info.flow_res = Err(gst::FlowError::Eos);
            gst::PadProbeReturn::Handled
        });
        assert_eq!(
            rig.harness.push(buffer(&written[50], None, None)),
            Err(gst::FlowError::Eos),
            "{element}"
        );
        rig.watch.element.static_pad("src").unwrap().unlink(&sink).unwrap();
        let done = gst::event::SegmentDone::new(time(0));
        assert!(!rig.harness.push_event(done), "{element}");
    }
}

#[test]
fn upstreams_flags_and_metas_stay() {
    let stream = Stream::new(Codec::H264);
    for element in ELEMENTS {
        let mut rig = Rig::of(element, &caps(Codec::H264, "au"), false);
        let reference = gst::Caps::new_empty_simple("timestamp/x-test");
        // Upstream knows of key pictures that the stream does not mark.
        let flags = |index: i64| {
            if index % 10 == 0 {
                gst::BufferFlags::HEADER
            } else {
                gst::BufferFlags::DELTA_UNIT | gst::BufferFlags::DROPPABLE
            }
        };
        for (index, data) in (0..).zip(stream.write(&stream.pictures(30, 30))) {
            let mut buffer = buffer(&data, Some(index * FRAME), Some(index * FRAME));
            buffer.make_mut().set_flags(flags(index));
            gst::ReferenceTimestampMeta::add(buffer.make_mut(), &reference, time(index), None);
            rig.harness.push(buffer).unwrap();
        }
        let kept = |buffer: &gst::Buffer| {
            let metas =
                buffer.iter_meta::<gst::ReferenceTimestampMeta>().map(|meta| meta.timestamp());
            (buffer.flags() - gst::BufferFlags::TAG_MEMORY, metas.collect::<Vec<_>>())
        };
        let found: Vec<_> = rig.finish().output.iter().map(|seen| kept(&seen.buffer)).collect();
        assert_eq!(
            found,
            (0..30).map(|index| (flags(index), vec![time(index)])).collect::<Vec<_>>(),
            "{element}"
        );
    }
}

#[test]
fn a_gap_goes_on_at_once_behind_the_pictures_before_it() {
    let stream = Stream::new(Codec::H264).reordered();
    for element in ELEMENTS {
        let mut rig = Rig::of(element, &caps(Codec::H264, "au"), false);
        let pictures = stream.pictures(7, 25);
        for ((index, data), picture) in (0..).zip(stream.write(&pictures)).zip(&pictures) {
            rig.push(&data, Some(i64::from(picture.order + 1) * FRAME), Some(index * FRAME));
        }
        for second in 1..=60 {
            assert!(
                rig.harness.push_event(gst::event::Gap::new(time(second * SECOND), time(SECOND)))
            );
            let gaps = std::iter::from_fn(|| rig.harness.try_pull_event())
                .filter(|event| event.type_() == gst::EventType::Gap);
            assert_eq!((gaps.count(), rig.sent()), (1, 7), "{element} at {second} s");
        }
    }
}

#[test]
fn no_flipped_bit_in_a_slice_header_sends_a_dts_back() {
    let folder = Folder::new();
    for codec in CODECS {
        let data = std::fs::read(folder.encode_source(
            codec,
            "testsrc2=size=64x64:rate=25",
            40,
            "keyint=20",
        ))
        .unwrap();
        let units = nal_units(&data);
        for seed in crate::support::seeds(150) {
            let (mut random, mut spoiled) = (
                fastrand::Rng::with_seed(seed),
                units.iter().map(|unit| unit.to_vec()).collect::<Vec<_>>(),
            );
            let unit = &mut spoiled[random.usize(6..units.len())];
            let at = random.usize(4..10).min(unit.len() - 1);
            unit[at] ^= 1 << random.u8(..8);
            let (path, parser) =
                (folder.save("spoiled", &spoiled.concat()), format!("h{}parse !", codec.number()));
            for element in ["hrdsched", "hrdwrite", "hrdwrite framerate=50/1"] {
                let parser = if seed % 2 == 0 { &parser } else { "" };
                let run = Launched::new(&format!(
                    "filesrc location={} ! {parser} {element} ! fakesink",
                    path.display()
                ))
                .finish();
                let is_sound = steps(run.dts()).iter().all(|step| (0..10 * SECOND).contains(step))
                    && run.dts().iter().zip(run.pts()).all(|(&dts, pts)| dts <= pts);
                assert!(is_sound, "{element} {codec:?} {seed}: {:?}", run.dts());
            }
        }
    }
}

#[test]
fn a_second_segment_from_matroskademux_moves_no_output_time() {
    let folder = Folder::new();
    let (movie, written) = (folder.make("a.mkv", MOVIE), folder.path("a.264"));
    launch(&format!(
        "filesrc location={} ! matroskademux name=d d.video_0 ! queue ! hrdwrite ! video/x-h264,stream-format=byte-stream ! filesink location={} d.audio_0 ! queue ! fakesink",
        movie.display(),
        written.display()
    ));
    assert!(is_even(&launch(&format!(
        "filesrc location={} ! hrdsched timestamps=sei ! fakesink",
        written.display()
    ))));
}

#[test]
fn filler_leaves_as_it_is_made() {
    let stream = Stream::new(Codec::H264).without_hrd();
    let mut rig = Rig::of(
        "hrdwrite bitrate=8000000 cbr=true",
        "video/x-h264,stream-format=byte-stream",
        false,
    );
    let (made_ahead, writer) =
        (std::sync::Arc::new(std::sync::atomic::AtomicU64::new(0)), rig.watch.element.clone());
    let (most, sent) = (made_ahead.clone(), rig.watch.output.clone());
    writer.static_pad("src").unwrap().add_probe(gst::PadProbeType::BUFFER, move |pad, _| {
        let made: u64 = pad
            .parent_element()
            .unwrap()
            .property::<gst::Structure>("stats")
            .get("filler-bytes")
            .unwrap();
        most.fetch_max(
            made.saturating_sub(40_000 * sent.lock().unwrap().len() as u64),
            std::sync::atomic::Ordering::Relaxed,
        );
        gst::PadProbeReturn::Ok
    });
    rig.push(&stream.write(&stream.pictures(500, 25)).concat(), None, None);
    assert_eq!(rig.finish().output.len(), 500);
    assert!(made_ahead.load(std::sync::atomic::Ordering::Relaxed) < 2_000_000);
}
