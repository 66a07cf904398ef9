// SPDX-License-Identifier: MPL-2.0

//! Streams that have been through a container or a network format.

use std::path::Path;

use gst::prelude::*;

use crate::support::MILLISECOND;
use crate::support::encode::{Folder, X264_CBR, ffmpeg, reader};
use crate::support::run::{Fields, Launched, Run, launch};
use crate::support::writer::{CODECS, Codec, Stream, nal_units};

/// Sends a raw stream every way that it fits, and hands each result to `judge` with the way's name.
fn through_every_hop(folder: &Folder, raw: &Path, codec: Codec, judge: impl Fn(&str, Run)) {
    let number = codec.number();
    let timed = format!("{} ! hrdsched on-fault=message ! h{number}parse", reader(raw, codec));
    let muxers =
        [("mp4", "mp4mux"), ("mkv", "matroskamux"), ("ts", "mpegtsmux"), ("flv", "flvmux")];
    for (extension, muxer) in
        muxers.into_iter().filter(|&(extension, _)| extension != "flv" || codec == Codec::H264)
    {
        let path = folder.path(&format!("muxed.{extension}"));
        launch(&format!("{timed} ! {muxer} ! filesink location={}", path.display()));
        for format in ["", ",stream-format=byte-stream"] {
            let run = launch(&format!(
                "{} ! video/x-h{number}{format} ! hrdsched ! fakesink",
                reader(&path, codec)
            ));
            assert!(run.largest_move() <= 2 * MILLISECOND, "{extension}");
            judge(extension, run);
        }
    }
    let mp4 = reader(&folder.path("muxed.mp4"), codec);
    for format in ["", ",stream-format=byte-stream"] {
        let hop = format!(
            "rtph{number}pay config-interval=-1 ! rtph{number}depay ! video/x-h{number}{format}"
        );
        judge("rtp", launch(&format!("{mp4} ! {hop} ! h{number}parse ! hrdsched ! fakesink")));
    }
    let caps = format!("video/x-h{number},stream-format=byte-stream");
    judge(
        "config-interval",
        launch(&format!(
            "{} config-interval=-1 ! {caps} ! hrdsched ! fakesink",
            reader(raw, codec)
        )),
    );
}

/// Rewrites a stream's NAL units.
fn edited(folder: &Folder, path: &Path, edit: impl Fn(&[u8]) -> Vec<u8>) -> std::path::PathBuf {
    folder.save(
        "edited.264",
        &nal_units(&std::fs::read(path).unwrap()).into_iter().flat_map(edit).collect::<Vec<_>>(),
    )
}

fn is_filler(nal: &[u8]) -> bool {
    nal.iter().skip_while(|&&byte| byte == 0).nth(1).is_some_and(|header| header & 0x1f == 12)
}

fn cbr_with_filler(folder: &Folder) -> std::path::PathBuf {
    folder.encode_source(Codec::H264, "testsrc=size=256x160:rate=30000/1001", 600, X264_CBR)
}

#[test]
fn conforming_cbr_raises_nothing_after_any_hop() {
    let folder = Folder::new();
    through_every_hop(&folder, &cbr_with_filler(&folder), Codec::H264, |hop, run| {
        println!("{hop}");
        run.assert_clean();
        run.assert_unharmed();
        // A transport stream really holds what its parser added, which only the delays show.
        let expected = [
            if matches!(hop, "ts" | "config-interval") { "exact" } else { "bounded" },
            if hop == "config-interval" { "exact" } else { "bounded" },
        ];
        assert_eq!(
            [run.named("hrd-status")[0].text("byte-count"), run.stats.text("byte-count")],
            expected
        );
    });
}

#[test]
fn cbr_padded_with_zeros_raises_nothing_once_a_container_has_dropped_them() {
    let folder = Folder::new();
    let raw = edited(&folder, &cbr_with_filler(&folder), |nal| {
        if is_filler(nal) { vec![0; nal.len()] } else { nal.to_vec() }
    });
    let run = launch(&format!(
        "{} ! hrdsched resync=false ! mp4mux ! filesink location={}",
        reader(&raw, Codec::H264),
        folder.path("a.mp4").display()
    ));
    run.assert_clean();
    launch(&format!("{} ! hrdsched ! fakesink", reader(&folder.path("a.mp4"), Codec::H264)))
        .assert_clean();
}

#[test]
fn cbr_without_its_filler_overflows() {
    let folder = Folder::new();
    let raw = edited(&folder, &cbr_with_filler(&folder), |nal| {
        if is_filler(nal) { Vec::new() } else { nal.to_vec() }
    });
    assert!(
        launch(&format!("{} ! hrdsched ! fakesink", reader(&raw, Codec::H264)))
            .first("cpb-overflow")
            .is_some()
    );
}

#[test]
fn an_underflow_is_caught_after_every_hop_and_only_where_it_is() {
    let folder = Folder::new();
    for codec in CODECS {
        let mut data = std::fs::read(folder.encode(codec, 90, codec.vbr())).unwrap();
        through_every_hop(&folder, &folder.save("good.bin", &data), codec, |_, run| {
            run.assert_clean()
        });
        // More than the whole CPB, appended to the last slice.
        data.extend([0xaa; 60_000]);
        through_every_hop(&folder, &folder.save("bad.bin", &data), codec, |hop, run| {
            assert_eq!(run.first("cpb-underflow"), Some(89), "{hop}")
        });
    }
}

#[test]
fn offsets_that_are_missing_or_wrong_give_bounded_sizes_and_no_alarm() {
    let folder = Folder::new();
    let raw = cbr_with_filler(&folder);
    let corruptions: [fn(u64) -> u64; 3] =
        [|_| u64::MAX, |offset| offset / 2, |offset| offset + offset / 50];
    for corrupt in corruptions {
        let mut launched =
            Launched::new(&format!("{} ! hrdsched ! fakesink", reader(&raw, Codec::H264)));
        launched.watch.element.static_pad("sink").unwrap().add_probe(
            gst::PadProbeType::BUFFER,
            move |_, info| {
                let buffer = info.buffer_mut().unwrap().make_mut();
                buffer.set_offset(corrupt(buffer.offset()));
                gst::PadProbeReturn::Ok
            },
        );
        let run = launched.finish();
        run.assert_clean();
        assert_eq!(run.causes(), ["signalling", "byte-count"]);
    }
}

#[test]
fn the_framing_is_known_through_bins_and_queues() {
    let folder = Folder::new();
    let raw = folder.encode(Codec::H264, 10, X264_CBR);
    ffmpeg(&format!("-i {} -c copy", raw.display()), &folder.path("a.mp4"));
    for (path, byte_count) in [(raw, "exact"), (folder.path("a.mp4"), "bounded")] {
        let run = launch(&format!(
            "filesrc location={} ! parsebin ! queue ! ( identity ! hrdsched ) ! fakesink",
            path.display()
        ));
        assert_eq!(run.stats.text("byte-count"), byte_count);
    }
}

#[test]
fn splitting_a_containers_first_picture_into_nal_units_is_no_break() {
    let folder = Folder::new();
    let (raw, muxed) =
        (folder.encode(Codec::H264, 10, &format!("{X264_CBR}:slices=3")), folder.path("a.mp4"));
    ffmpeg(&format!("-r 30000/1001 -i {} -c copy", raw.display()), &muxed);
    let caps = crate::support::rig::caps(Codec::H264, "nal");
    let run = launch(&format!("{} ! {caps} ! hrdsched ! fakesink", reader(&muxed, Codec::H264)));
    assert_eq!((run.stats.number("access-units"), run.stats.number("breaks")), (10, 0));
}

#[test]
fn a_seek_lands_on_the_same_running_times_as_without_the_element() {
    let folder = Folder::new();
    let path = folder.path("a.mp4");
    for parameters in [X264_CBR, "keyint=30:bframes=3"] {
        let sources = "-f lavfi -i testsrc2=size=256x160:rate=30000/1001 -f lavfi -i sine -t 5";
        ffmpeg(&format!("{sources} -c:v libx264 -x264-params {parameters} -c:a aac"), &path);
        for flags in [gst::SeekFlags::KEY_UNIT, gst::SeekFlags::ACCURATE] {
            let branches =
                "d.video_0 ! queue ! h264parse ! hrdsched ! fakesink d.audio_0 ! queue ! fakesink";
            let mut launched = Launched::new(&format!(
                "filesrc location={} ! qtdemux name=d {branches}",
                path.display()
            ));
            launched.pipeline.set_state(gst::State::Paused).unwrap();
            launched.watch.wait_for(|message| message.type_() == gst::MessageType::AsyncDone);
            launched
                .pipeline
                .seek_simple(gst::SeekFlags::FLUSH | flags, gst::ClockTime::from_mseconds(2500))
                .unwrap();
            let run = launched.finish();
            run.assert_clean();
            run.assert_unharmed();
            assert_eq!(run.output.len(), 90);
            assert!(run.largest_move() <= 1, "{parameters} {flags:?}");
        }
    }
}

#[test]
fn length_prefixes_of_any_width_are_read_with_parameter_sets_in_band() {
    let formats = [
        (Codec::H264, "avc3", "014d001efde000".to_owned()),
        (Codec::H265, "hev1", format!("01{}fd00", "00".repeat(20))),
    ];
    for (codec, format, record) in formats {
        let stream = Stream::new(codec).reordered();
        let caps = format!(
            "video/x-h{},stream-format={format},alignment=au,codec_data=(buffer){record}",
            codec.number()
        );
        let prefixed = |nal: &[u8]| {
            let body = &nal[nal.iter().position(|&byte| byte == 1).unwrap() + 1..];
            [&(body.len() as u16).to_be_bytes(), body].concat()
        };
        let written = stream.write(&stream.pictures(20, 10));
        let run = crate::support::rig::Rig::with_caps(&caps, "", false)
            .push_all(
                written
                    .iter()
                    .map(|au| nal_units(au).into_iter().flat_map(prefixed).collect::<Vec<_>>()),
            )
            .finish();
        run.assert_clean();
        assert_eq!(
            run.pts(),
            crate::support::rig::check(&stream, &stream.pictures(20, 10), "").pts()
        );
    }
}

#[test]
fn sixteen_b_pictures_without_dts_do_not_stall_a_segmenter() {
    let folder = Folder::new();
    let options = "-t 8 -x264-params bframes=16:b-adapt=0:keyint=50:scenecut=0";
    let movie = folder.make("in.mkv", &format!("{} {options}", crate::support::encode::MOVIE));
    for _ in 0..6 {
        let run = launch(&format!(
            "filesrc location={} ! matroskademux name=d d.video_0 ! queue ! h264parse ! hrdsched ! h.video \
 d.audio_0 ! queue ! aacparse ! h.audio hlssink2 name=h target-duration=2 location={} playlist-location={}",
            movie.display(),
            folder.path("%d.ts").display(),
            folder.path("out.m3u8").display()
        ));
        assert_eq!(run.output.len(), 200);
    }
}
