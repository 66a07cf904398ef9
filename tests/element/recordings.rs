// SPDX-License-Identifier: MPL-2.0

//! Real encodes with the faults that recordings and restreams have.

use std::path::{Path, PathBuf};

use gst::prelude::*;

use crate::support::bench::{Arrived, Bench};
use crate::support::encode::{Folder, X264_VBR, X265_VBR, decoded_times, ffmpeg, reader};
use crate::support::rig::{Rig, buffer, caps, check, time};
use crate::support::run::{Fields, Launched, Run, launch};
use crate::support::writer::{CODECS, Codec, FRAME, Picture, Stream};
use crate::support::{MILLISECOND, SECOND, steps};

const START: i64 = 10 * SECOND;
const PATTERN: &str = "-f lavfi -i testsrc2=size=160x96:rate=25";

#[derive(Clone)]
struct Sample {
    data: Vec<u8>,
    pts: i64,
    dts: Option<i64>,
}

/// 120 pictures with their MP4's times.
struct Clip {
    codec: Codec,
    samples: Vec<Sample>,
}

fn encode(folder: &Folder, codec: Codec, parameters: &str, name: &str) -> PathBuf {
    let (number, path) = (codec.number(), folder.path(name));
    ffmpeg(
        &format!(
            "{PATTERN} -frames:v 120 -c:v libx{number} -preset veryfast -x{number}-params log-level=error:b-adapt=0:{parameters}"
        ),
        &path,
    );
    path
}

impl Clip {
    fn new(codec: Codec, parameters: &str) -> Self {
        let folder = Folder::new();
        let front = reader(&encode(&folder, codec, parameters, "a.mp4"), codec);
        let run = launch(&format!(
            "{front} ! {} ! hrdsched timestamps=keep ! fakesink",
            caps(codec, "au")
        ));
        let sample = |seen: &crate::support::run::Seen| Sample {
            data: seen.buffer.map_readable().unwrap().to_vec(),
            pts: START + seen.pts.unwrap(),
            dts: seen.dts.map(|dts| START + dts),
        };
        Self { codec, samples: run.input.iter().map(sample).collect() }
    }

    /// Both codecs, with HRD and without, with B pictures and without.
    fn all() -> Vec<Self> {
        let plain = ["keyint=30:bframes=3", "keyint=30:bframes=0"];
        let settings = CODECS.into_iter().flat_map(|codec| {
            [codec.vbr(), plain[0], plain[1]].map(|parameters| (codec, parameters))
        });
        settings.map(|(codec, parameters)| Self::new(codec, parameters)).collect()
    }

    fn play(&self, is_live: bool, spoil: impl Fn(usize, Sample) -> Option<Sample>) -> Run {
        let mut rig = Rig::with_caps(&caps(self.codec, "au"), "", is_live);
        for (index, sample) in self.samples.iter().enumerate() {
            rig.harness.set_time(time(START + index as i64 * FRAME)).unwrap();
            if let Some(sample) = spoil(index, sample.clone()) {
                rig.push(&sample.data, Some(sample.pts), sample.dts);
            }
        }
        let run = rig.finish();
        run.assert_unharmed();
        run
    }

    fn pts(&self) -> Vec<i64> {
        self.samples.iter().map(|sample| sample.pts).collect()
    }
}

fn without_dts(sample: Sample, pts: i64) -> Option<Sample> {
    Some(Sample { pts, dts: None, ..sample })
}

#[test]
fn one_wrong_time_is_the_only_one_that_moves() {
    for clip in Clip::all() {
        for (wrong, error) in
            [(0, 300 * MILLISECOND), (41, 500 * MILLISECOND), (42, 500 * MILLISECOND)]
        {
            let late = |index, sample: Sample| {
                Some(Sample { pts: sample.pts + if index == wrong { error } else { 0 }, ..sample })
            };
            assert_eq!(clip.play(false, late).pts(), clip.pts(), "{wrong}");
        }
        let ahead = |index, sample: Sample| {
            let error = if index == 41 { 36_000 * SECOND } else { 0 };
            Some(Sample {
                pts: sample.pts + error,
                dts: sample.dts.map(|dts| dts + error),
                ..sample
            })
        };
        assert_eq!(clip.play(true, ahead).pts(), clip.pts());
    }
}

#[test]
fn without_dts_no_pts_moves_for_a_pause_another_rate_or_a_lost_picture() {
    let retimings: [fn(i64) -> i64; 3] = [
        |pts| pts + if pts > START + 42 * FRAME { 30 * SECOND } else { 0 },
        |pts| pts + (pts - START) / FRAME / 3 * ((pts - START) / FRAME / 7) * 9 * MILLISECOND,
        |pts| 2 * pts,
    ];
    for clip in Clip::all() {
        for retime in retimings {
            assert_eq!(
                clip.play(false, |_, sample| without_dts(sample.clone(), retime(sample.pts)))
                    .largest_move(),
                0
            );
        }
        for lost in 37..43 {
            let run = clip.play(false, |index, sample| {
                without_dts(sample.clone(), sample.pts).filter(|_| index != lost)
            });
            assert_eq!(run.largest_move(), 0, "{lost}");
        }
    }
}

#[test]
fn times_in_decoding_order_are_dealt_out_with_their_pauses() {
    let nth = |index: i64| {
        START
            + index * FRAME
            + [40, 80].map(|at| i64::from(index >= at)).iter().sum::<i64>() * 2500 * MILLISECOND
    };
    for clip in Clip::all() {
        let run = clip.play(false, |index, sample| {
            Some(Sample { pts: nth(index as i64), dts: Some(nth(index as i64)), ..sample })
        });
        assert_eq!(
            run.pts(),
            clip.pts().iter().map(|pts| nth((pts - START) / FRAME)).collect::<Vec<_>>()
        );
    }
}

fn remuxed_times(front: &str, folder: &Folder) -> (Run, Vec<f64>) {
    let muxed = folder.path("out.mp4");
    let run =
        launch(&format!("{front} ! hrdsched ! mp4mux ! filesink location={}", muxed.display()));
    run.assert_unharmed();
    (run, decoded_times(&muxed))
}

#[test]
fn a_transport_stream_with_a_pause_keeps_its_times_and_its_pictures() {
    let folder = Folder::new();
    for parameters in [X264_VBR.trim_end_matches(":force-cfr=1"), X264_VBR, "keyint=30"] {
        let path = encode(
            &folder,
            Codec::H264,
            &format!(r"{parameters} -vf setpts=PTS+gt(N\,42)*3/TB -fps_mode passthrough"),
            "a.ts",
        );
        let (run, times) = remuxed_times(&reader(&path, Codec::H264), &folder);
        // tsdemux shortens the pause by the PCR, and leaves the two pictures that it had read by
        // then seconds after their successors. No other is out of order, and no other moves.
        let moved = run
            .input
            .iter()
            .zip(run.pts())
            .filter(|(seen, pts)| (seen.pts.unwrap() - pts).abs() > 1000);
        let late =
            |(seen, pts): (&crate::support::run::Seen, i64)| seen.pts.unwrap() - pts > 2 * SECOND;
        assert_eq!(moved.map(late).collect::<Vec<_>>(), [true; 2], "{parameters}");
        assert_eq!((times.len(), ((times[119] - times[0]) * 100.0).round()), (120, 522.0));
    }
}

#[test]
fn a_removal_delay_that_sticks_is_reported_and_the_pictures_keep_their_pace() {
    let folder = Folder::new();
    let path = folder.encode_source(Codec::H265, "testsrc2=size=160x96:rate=1", 60, X265_VBR);
    let (run, times) = remuxed_times(&reader(&path, Codec::H265), &folder);
    assert_eq!(steps(times.iter().map(|time| time.round() as i64)), [1; 59]);
    assert_eq!(run.stats.number("breaks"), 0);
    let violation =
        run.named("hrd-violation").into_iter().find(|fault| fault.text("rule") == "removal-delay");
    assert!(violation.unwrap().text("detail").contains("removal delay is"));
}

#[test]
fn garbage_picture_timing_leaves_the_containers_times() {
    for stream in
        CODECS.into_iter().flat_map(|codec| [Stream::new(codec), Stream::new(codec).reordered()])
    {
        let (mut pictures, mut rig) = (stream.pictures(60, 10), Rig::new(stream.codec, ""));
        (0..).zip(&mut pictures).for_each(|(index, picture)| {
            picture.timing.as_mut().unwrap().output = 700_000_000 + 256 * index
        });
        for (index, (data, picture)) in (0..).zip(stream.write(&pictures).iter().zip(&pictures)) {
            let shown = index / 10 * 10 + i64::from(picture.order);
            rig.push(data, Some(START + shown * FRAME), Some(START + (index - 1) * FRAME));
        }
        let run = rig.finish();
        assert_eq!(run.largest_move(), 0);
        assert_eq!(run.dts(), (-1..59).map(|index| START + index * FRAME).collect::<Vec<_>>());
    }
}

#[test]
fn a_mix_of_frames_and_fields_keeps_its_times() {
    let stream = Stream::new(Codec::H264).reordered().without_hrd();
    let split = |(index, picture): (usize, Picture)| match index % 5 {
        1 | 2 => [false, true]
            .map(|bottom| Picture { bottom_field: Some(bottom), ..picture.clone() })
            .to_vec(),
        _ => vec![picture],
    };
    let pictures: Vec<_> =
        stream.pictures(100, 100).into_iter().enumerate().flat_map(split).collect();
    let shown = |picture: &Picture| {
        START
            + i64::from(picture.order) * FRAME
            + if picture.bottom_field == Some(true) { FRAME / 2 } else { 0 }
    };
    let mut rig = Rig::new(stream.codec, "");
    for (data, picture) in stream.write(&pictures).iter().zip(&pictures) {
        rig.push(data, Some(shown(picture)).filter(|_| picture.bottom_field != Some(true)), None);
    }
    assert_eq!(rig.finish().pts(), pictures.iter().map(shown).collect::<Vec<_>>());
}

fn raw_run(
    path: &Path,
    edit: impl Fn(u64, &gst::Pad, &mut gst::BufferRef) + Send + Sync + 'static,
) -> Run {
    let mut launched = Launched::new(&format!(
        "filesrc location={} ! queue ! h264parse name=parser ! hrdsched ! fakesink",
        path.display()
    ));
    let count = std::sync::atomic::AtomicU64::new(0);
    launched.pipeline.by_name("parser").unwrap().static_pad("src").unwrap().add_probe(
        gst::PadProbeType::BUFFER,
        move |pad, info| {
            edit(
                count.fetch_add(1, std::sync::atomic::Ordering::Relaxed),
                pad,
                info.buffer_mut().unwrap().make_mut(),
            );
            gst::PadProbeReturn::Ok
        },
    );
    launched.finish()
}

#[test]
fn a_raw_file_gets_the_same_times_whether_or_not_its_first_buffer_has_a_pts() {
    let folder = Folder::new();
    for parameters in [X264_VBR, "keyint=30"] {
        let path = encode(&folder, Codec::H264, parameters, "a.264");
        let [with, without] = [Some(gst::ClockTime::ZERO), None].map(|pts| {
            raw_run(&path, move |index, _, buffer| {
                if index == 0 {
                    buffer.set_pts(pts)
                }
            })
        });
        assert_eq!((with.pts(), with.dts()), (without.pts(), without.dts()));
        assert_eq!(steps(with.dts()), [FRAME; 119]);
    }
}

#[test]
fn a_pad_offset_in_mid_group_moves_later_times_by_just_that() {
    let folder = Folder::new();
    for parameters in [X264_VBR, "keyint=30"] {
        let path = encode(&folder, Codec::H264, parameters, "a.264");
        let plain = raw_run(&path, |_, _, _| {});
        let offset = raw_run(&path, |index, pad, _| {
            if index == 42 {
                pad.set_offset(MILLISECOND)
            }
        });
        let mut moves: Vec<_> =
            offset.pts().iter().zip(plain.pts()).map(|(moved, pts)| moved - pts).collect();
        moves.dedup();
        assert_eq!((moves, offset.stats.number("breaks")), (vec![0, MILLISECOND], 0));
    }
}

#[test]
fn there_is_no_step_where_the_sei_takes_over_from_a_first_picture_that_has_lost_its_own() {
    let folder = Folder::new();
    let raw = folder.path("a.264");
    ffmpeg(
        &format!("-i {} -c copy", encode(&folder, Codec::H264, X264_VBR, "a.mp4").display()),
        &raw,
    );
    let run = launch(&format!("{} ! hrdsched ! fakesink", reader(&raw, Codec::H264)));
    assert_eq!((steps(run.sorted_pts()), steps(run.dts())), (vec![FRAME; 119], vec![FRAME; 119]));
    let stream = Stream::new(Codec::H264).reordered();
    let mut pictures = stream.pictures(30, 10);
    (pictures[0].period, pictures[0].timing) = (None, None);
    assert_eq!(
        check(&stream, &pictures, "").pts(),
        check(&stream, &stream.pictures(30, 10), "").pts()
    );
}

#[test]
fn slow_video_beside_audio_keeps_its_times_and_stalls_no_queue() {
    let folder = Folder::new();
    // Where a picture or its reordering spans more than a queue holds, so does `identity` stall.
    let long = "max-size-time=0 max-size-buffers=0";
    let cases = [
        (1, X264_VBR, long),
        (1, "keyint=30", long),
        (1, "bframes=0", long),
        (5, "bframes=16:b-adapt=0", long),
        (10, "keyint=30", ""),
    ];
    for (name, demuxer) in [("a.mkv", "matroskademux"), ("a.mp4", "qtdemux")] {
        for (rate, parameters, queue) in cases {
            let path = folder.path(name);
            ffmpeg(
                &format!(
                    "-f lavfi -i testsrc2=size=160x96:rate={rate} -f lavfi -i sine -t 30 -c:v libx264 -x264-params {parameters} -c:a aac"
                ),
                &path,
            );
            let branches = format!(
                "d.video_0 ! queue {queue} ! h264parse ! hrdsched ! fakesink d.audio_0 ! queue {queue} ! fakesink"
            );
            let run = launch(&format!(
                "filesrc location={} ! {demuxer} name=d {branches}",
                path.display()
            ));
            run.assert_unharmed();
            assert_eq!((run.output.len(), run.stats.number("breaks")), (30 * rate, 0));
            assert!(run.largest_move() <= 2 * MILLISECOND, "{name} {parameters}");
        }
    }
}

#[test]
fn a_live_stream_that_is_slower_than_it_declares_reports_how_long_it_is_held() {
    for clip in Clip::all() {
        let bench = Bench::new(gst::ElementFactory::make("hrdsched").build().unwrap(), true);
        bench.start(&caps(clip.codec, "au").parse().unwrap());
        let (mut left, mut longest) = (0, 0);
        for (index, sample) in (0..).zip(&clip.samples) {
            bench.clock.set_time(time(index * 5 * FRAME));
            bench.input.push(buffer(&sample.data, Some((sample.pts - START) * 5), None)).unwrap();
            longest = longest.max((index - left) * 5 * FRAME);
            left +=
                bench.take().iter().filter(|arrived| matches!(arrived, Arrived::Buffer(_))).count()
                    as i64;
        }
        assert_eq!(left, 120, "nothing waits once the pace is known");
        assert!(bench.latency() >= longest - longest / 16, "{} for {longest}", bench.latency());
    }
}
