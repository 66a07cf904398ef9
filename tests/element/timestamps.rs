// SPDX-License-Identifier: MPL-2.0

//! The choice between upstream's times and the SEI's.

use crate::support::rig::{Rig, check};
use crate::support::run::{Fields, Run};
use crate::support::writer::{CODECS, Codec, FRAME, Picture, Stream};
use crate::support::{MILLISECOND, SECOND, steps};

const COUNT: usize = 20;
const START: i64 = 10 * SECOND;

/// When picture `index` of a reordered stream is shown, in frames.
fn shown(index: usize) -> i64 {
    let picture = Stream::new(Codec::H264).reordered().picture(index, 10);
    (index / 10 * 10) as i64 + i64::from(picture.order)
}

fn true_pts(index: usize) -> i64 {
    START + shown(index) * FRAME
}

fn true_dts(index: usize) -> i64 {
    START + (index as i64 - 1) * FRAME
}

fn all(time: impl Fn(usize) -> i64) -> Vec<i64> {
    (0..COUNT).map(time).collect()
}

type Stamps = (Option<i64>, Option<i64>);

fn stamped(
    stream: &Stream,
    pictures: &[Picture],
    properties: &str,
    stamps: impl Fn(usize) -> Stamps,
) -> Run {
    let mut rig = Rig::new(stream.codec, properties);
    for (index, data) in stream.write(pictures).iter().enumerate() {
        let (pts, dts) = stamps(index);
        rig.push(data, pts, dts);
    }
    rig.finish()
}

/// Both codecs, with SEI and without.
fn reordered_streams() -> impl Iterator<Item = Stream> {
    CODECS
        .into_iter()
        .map(|codec| Stream::new(codec).reordered())
        .flat_map(|stream| [stream.clone(), stream.without_hrd()])
}

#[test]
fn missing_repeated_and_misordered_times_are_repaired_in_place() {
    type Damage = fn(usize) -> Stamps;
    let damages: [(&str, Damage); 9] = [
        ("none", |i| (Some(true_pts(i)), Some(true_dts(i)))),
        ("only PTS", |i| (Some(true_pts(i)), None)),
        ("only DTS", |i| (None, Some(true_dts(i)))),
        ("PTS as DTS", |i| (Some(true_pts(i)), Some(true_pts(i)))),
        ("key frames only", |i| ((i % 10 == 0).then(|| true_pts(i)), None)),
        ("repeated", |i| (Some(true_pts(i - usize::from(i % 5 == 3))), None)),
        ("decoding order", |i| (Some(true_dts(i) + FRAME), Some(true_dts(i) + FRAME))),
        ("one far ahead", |i| (Some(true_pts(i) + i64::from(i == 5) * 100 * SECOND), None)),
        ("one far behind", |i| (Some(true_pts(i) - i64::from(i == 7) * 5 * SECOND), None)),
    ];
    for (stream, (damage, stamps)) in
        reordered_streams().flat_map(|stream| damages.map(|damage| (stream.clone(), damage)))
    {
        let run = stamped(&stream, &stream.pictures(COUNT, 10), "", stamps);
        let case = format!("{damage}, {:?}, SEI {}", stream.codec, stream.hrd.is_some());
        assert_eq!(run.pts(), all(true_pts), "{case}");
        assert_eq!(run.dts(), all(true_dts), "{case}");
        run.assert_clean();
    }
}

#[test]
fn without_any_times_decoding_starts_with_the_segment() {
    for stream in reordered_streams() {
        let run = check(&stream, &stream.pictures(COUNT, 10), "");
        assert_eq!(run.pts(), all(|index| true_pts(index) - true_dts(0)));
        assert_eq!(run.dts(), all(|index| index as i64 * FRAME));
        assert_eq!(run.causes(), ["signalling"]);
        assert_eq!(
            run.stats.text("source"),
            if stream.hrd.is_some() { "sei" } else { "picture-order" }
        );
    }
}

#[test]
fn a_live_buffer_that_sei_times_is_neither_held_nor_copied() {
    for stream in CODECS.map(|codec| Stream::new(codec).reordered()) {
        let mut rig = Rig::live(stream.codec, "");
        for (index, data) in stream.write(&stream.pictures(COUNT, 10)).iter().enumerate() {
            rig.harness.set_time(crate::support::rig::time(index as i64 * FRAME)).unwrap();
            let mut buffer = gst::Buffer::new();
            for part in data.chunks(data.len() / 9 + index) {
                buffer.make_mut().append_memory(gst::Memory::from_slice(part.to_vec()));
            }
            let addresses = |buffer: &gst::Buffer| {
                buffer
                    .iter_memories()
                    .map(|memory| memory.map_readable().unwrap().as_ptr())
                    .collect::<Vec<_>>()
            };
            let before = addresses(&buffer);
            rig.harness.push(buffer).unwrap();
            assert_eq!(addresses(&rig.harness.try_pull().unwrap()), before);
        }
        assert_eq!(rig.latency().1, gst::ClockTime::ZERO);
        assert_eq!(steps(rig.finish().dts()), [FRAME; COUNT - 1]);
    }
}

#[test]
fn a_dts_before_zero_shifts_the_segment_and_not_the_running_time() {
    let stream = Stream::new(Codec::H264).reordered();
    let run = stamped(&stream, &stream.pictures(COUNT, 10), "", |index| {
        (Some(true_pts(index) - START), None)
    });
    assert_eq!((run.dts()[0], run.pts()[0]), (-FRAME, 0));
    assert_eq!(run.output[0].buffer.pts(), Some(gst::ClockTime::SECOND));
}

#[test]
fn within_the_tolerance_the_sei_wins_and_beyond_it_upstream() {
    for stream in CODECS.map(|codec| Stream::new(codec).reordered()) {
        let pictures = stream.pictures(COUNT, 10);
        let off_by =
            |error: i64| move |index: usize| true_pts(index) + if index >= 10 { error } else { 0 };
        let run = |properties, error| {
            stamped(&stream, &pictures, properties, |index| (Some(off_by(error)(index)), None))
        };
        let (within, beyond) = (2 * MILLISECOND, 2 * MILLISECOND + 1);
        run("", within).assert_clean();
        assert_eq!(run("", within).pts(), all(true_pts));
        run("", beyond).assert_faults(&[("timestamp-mismatch", 10)]);
        run("", beyond).assert_unharmed();
        assert_eq!(run("", beyond).pts(), all(off_by(beyond)));
        assert_eq!(run("", beyond).stats.text("source"), "upstream");
        run("tolerance=3000000", beyond).assert_clean();
        assert_eq!(run("timestamps=sei", SECOND).pts(), all(true_pts));
    }
}

#[test]
fn keep_only_monitors() {
    for stream in reordered_streams() {
        let mut rig = Rig::new(stream.codec, "timestamps=keep");
        let mut pictures = stream.pictures(COUNT, 10);
        pictures[4].bytes = 20_000;
        for (index, data) in stream.write(&pictures).iter().enumerate() {
            rig.push(data, None, Some(7 * index as i64));
            assert_eq!(rig.sent(), index + 1);
        }
        let run = rig.finish();
        assert!(
            run.input
                .iter()
                .zip(&run.output)
                .all(|(before, after)| before.buffer.as_ptr() == after.buffer.as_ptr())
        );
        assert_eq!(run.first("cpb-underflow"), stream.hrd.map(|_| 4));
    }
}

#[test]
fn a_wrong_output_delay_is_reported_and_moves_no_sound_time() {
    let stream = Stream::new(Codec::H264).reordered();
    for extra in [4, 28] {
        let mut pictures = stream.pictures(COUNT, 10);
        pictures
            .iter_mut()
            .step_by(10)
            .for_each(|picture| picture.timing.as_mut().unwrap().output += extra);
        let stamps = |index| (Some(true_pts(index)), Some(true_dts(index)));
        let run = stamped(&stream, &pictures, "", stamps);
        assert_eq!(run.faults().iter().map(|(rule, _)| rule).collect::<Vec<_>>(), ["output-order"]);
        assert_eq!((run.pts(), run.dts()), (all(true_pts), all(true_dts)));
        let pts = stamped(&stream, &pictures, "timestamps=sei", stamps).pts();
        assert_eq!(pts[10] - pts[12], i64::from(extra) * FRAME / 2 - FRAME);
    }
}

#[test]
fn without_upstream_times_a_wrong_output_delay_is_mended_from_picture_order() {
    let stream = Stream::new(Codec::H264).reordered();
    let mut pictures = stream.pictures(COUNT, 10);
    pictures
        .iter_mut()
        .step_by(10)
        .for_each(|picture| picture.timing.as_mut().unwrap().output += 28);
    assert_eq!(check(&stream, &pictures, "").pts(), all(|index| true_pts(index) - true_dts(0)));
}

#[test]
fn a_picture_without_its_timing_is_fitted_in_by_picture_order() {
    for (stream, untimed) in CODECS
        .into_iter()
        .flat_map(|codec| (1..10).map(move |untimed| (Stream::new(codec).reordered(), untimed)))
    {
        let mut pictures = stream.pictures(COUNT, 10);
        pictures[untimed].timing = None;
        let run = check(&stream, &pictures, "");
        run.assert_faults(&[("missing-picture-timing", untimed as i64)]);
        assert_eq!(run.pts(), all(|index| true_pts(index) - true_dts(0)), "{untimed}");
        assert_eq!(steps(run.dts()), [FRAME; COUNT - 1]);
    }
}

#[test]
fn pts_that_a_parser_has_raised_to_late_dts_give_way_to_the_sei() {
    let stream = Stream::new(Codec::H264).reordered();
    let late_dts = |index| true_dts(index) + FRAME;
    let run = stamped(&stream, &stream.pictures(COUNT, 10), "", |index| {
        (Some(true_pts(index).max(late_dts(index))), Some(late_dts(index)))
    });
    assert_eq!((run.pts(), run.dts()), (all(true_pts), all(true_dts)));
}

#[test]
fn a_variable_frame_rate_without_sei_is_left_as_it_is() {
    let uneven = |frames: i64| START + frames * frames * 7 * MILLISECOND;
    for stream in CODECS.map(|codec| Stream::new(codec).reordered().without_hrd()) {
        let run = stamped(&stream, &stream.pictures(COUNT, 10), "", |index| {
            (Some(uneven(shown(index))), None)
        });
        run.assert_unharmed();
        assert_eq!((run.largest_move(), run.stats.text("source")), (0, "upstream"));
    }
}

#[test]
fn a_stream_that_reorders_more_than_it_declares_keeps_its_times() {
    for stream in reordered_streams() {
        let (pictures, understated) =
            (stream.pictures(COUNT, 10), Stream { reorder_depth: 0, ..stream });
        let run = stamped(&understated, &pictures, "", |index| {
            (Some(true_pts(index)), Some(true_dts(index)))
        });
        assert_eq!((run.pts(), run.dts()), (all(true_pts), all(true_dts)));
        if understated.hrd.is_some() {
            assert_eq!(
                check(&understated, &pictures, "").pts(),
                all(|index| true_pts(index) - true_dts(0))
            );
        }
    }
}

#[test]
fn two_access_units_in_a_buffer_give_it_the_first_times_and_both_durations() {
    for stream in CODECS.map(Stream::cbr) {
        let written = stream.write(&stream.pictures(COUNT, 10));
        let run = Rig::new(stream.codec, "post-timing=true")
            .push_all(written.chunks(2).map(<[_]>::concat))
            .finish();
        run.assert_clean();
        assert_eq!(steps(run.dts()), [2 * FRAME; COUNT / 2 - 1]);
        assert_eq!(run.output[0].buffer.duration(), Some(crate::support::rig::time(2 * FRAME)));
        assert_eq!(run.column("hrd-timing", "bits"), [8000; COUNT]);
    }
}

#[test]
fn an_impossible_tick_gives_way_to_the_caps() {
    for (codec, fixed_rate) in CODECS.into_iter().flat_map(|codec| [(codec, true), (codec, false)])
    {
        for tick in [(0, 50), (1, 0), (1, 3000 * Stream::new(codec).frame_ticks())] {
            let stream = Stream { tick: Some(tick), fixed_rate, ..Stream::new(codec) };
            let caps = format!("{},framerate=25/1", crate::support::rig::caps(codec, "au"));
            let run = Rig::with_caps(&caps, "", false)
                .push_all(stream.write(&stream.pictures(COUNT, 10)))
                .finish();
            assert_eq!(steps(run.pts()), [FRAME; COUNT - 1], "{codec:?} {tick:?} {fixed_rate}");
            assert_eq!(run.first("cpb-underflow"), None);
            assert_eq!(run.stats.text("source"), "picture-order");
        }
    }
}
