// SPDX-License-Identifier: MPL-2.0

//! Flushes, restarts, events, negotiation and statistics.

use gst::prelude::*;

use crate::support::encode::{Folder, X264_CBR, reader};
use crate::support::rig::{Rig, check};
use crate::support::run::{Fields, Launched, launch};
use crate::support::writer::{CODECS, Codec, FRAME, Stream};

#[test]
fn a_flush_starts_the_count_and_the_model_again_and_ends_open_faults() {
    for stream in CODECS.map(|codec| Stream::new(codec).reordered()) {
        let mut pictures = stream.pictures(17, 20);
        pictures[12].bytes = 20_000;
        let mut rig = Rig::new(stream.codec, "post-timing=true");
        rig.push_all(stream.write(&pictures)).flush();
        rig.watch.poll();
        assert_eq!(rig.watch.messages.last().unwrap().name(), "hrd-recovered");
        rig.watch.messages.clear();
        let run = rig.push_all(stream.write(&stream.pictures(7, 10))).finish();
        let fresh = check(&stream, &stream.pictures(7, 10), "post-timing=true");
        assert_eq!((&run.messages, run.dts()), (&fresh.messages, fresh.dts()));
        assert_eq!(run.stats.number("underflow-episodes"), 1);
    }
}

#[test]
fn a_second_run_from_ready_is_like_the_first() {
    let folder = Folder::new();
    let mut launched = Launched::new(&format!(
        "{} ! hrdsched post-timing=true ! fakesink",
        reader(&folder.encode(Codec::H264, 40, X264_CBR), Codec::H264)
    ));
    let first = launched.finish();
    assert_eq!(
        launched.watch.element.property::<gst::Structure>("stats"),
        first.stats,
        "readable once stopped"
    );
    launched.watch.messages.clear();
    let second = launched.finish();
    for field in ["au", "removal", "fullness"] {
        assert_eq!(second.column("hrd-timing", field), first.column("hrd-timing", field));
    }
    assert_eq!((second.causes(), second.stats.number("access-units")), (vec!["signalling"], 40));
    assert_eq!(
        crate::support::steps(second.pts().split_off(40)),
        crate::support::steps(first.pts())
    );
}

#[test]
fn an_event_keeps_its_place_among_held_buffers() {
    let stream = Stream::new(Codec::H264).reordered().without_hrd();
    let written = stream.write(&stream.pictures(10, 10));
    let mut rig = Rig::new(stream.codec, "");
    let (output, position) =
        (rig.watch.output.clone(), std::sync::Arc::new(std::sync::OnceLock::new()));
    let seen = position.clone();
    rig.watch.element.static_pad("src").unwrap().add_probe(
        gst::PadProbeType::EVENT_DOWNSTREAM,
        move |_, info| {
            if info.event().is_some_and(|event| event.has_name("marker")) {
                seen.set(output.lock().unwrap().len()).unwrap();
            }
            gst::PadProbeReturn::Ok
        },
    );
    assert!(rig.push_all(&written[..2]).sent() < 2);
    rig.harness.push_event(gst::event::CustomDownstream::new(gst::Structure::new_empty("marker")));
    rig.push_all(&written[2..]).finish();
    assert_eq!(position.get(), Some(&2));
}

#[test]
fn whole_access_units_are_asked_for_even_where_downstream_prefers_nal_units() {
    let folder = Folder::new();
    let path = folder.encode(Codec::H264, 10, X264_CBR);
    for downstream in
        ["fakesink", "video/x-h264,alignment={nal,au} ! fakesink", "rtph264pay ! fakesink"]
    {
        assert_eq!(
            launch(&format!("{} ! hrdsched ! {downstream}", reader(&path, Codec::H264)))
                .input
                .len(),
            10
        );
    }
}

#[test]
fn properties_set_before_the_first_buffer_take_effect() {
    let stream = Stream::new(Codec::H265).without_hrd();
    let mut rig = Rig::new(stream.codec, "");
    rig.watch.element.set_property("bitrate", 1000u64);
    assert_eq!(
        rig.push_all(stream.write(&stream.pictures(3, 10))).finish().first("cpb-underflow"),
        Some(0)
    );
}

#[test]
fn statistics_are_posted_at_their_interval_and_at_the_end() {
    let stream = Stream::cbr(Codec::H264);
    let mut pictures = stream.pictures(60, 10);
    (pictures[3].bytes, pictures[4].bytes) = (1500, 500);
    let run = check(&stream, &pictures, "stats-interval=1000000000");
    assert_eq!(run.column("hrd-stats", "access-units"), [26, 51, 60]);
    let gauges = [
        "fullness",
        "min-fullness",
        "max-fullness",
        "min-margin",
        "measured-bitrate",
        "max-dpb-fullness",
    ];
    assert_eq!(
        gauges.map(|field| run.stats.number(field)),
        [100_000, 88_000, 100_000, 11 * FRAME, 200_000, 2]
    );
}
