// SPDX-License-Identifier: MPL-2.0

//! Joins, losses and changes in mid-stream.

use gst::prelude::*;

use crate::support::encode::{FRAME as REAL_FRAME, Folder, X264_CBR, X265_VBR, reader};
use crate::support::rig::{Rig, buffer, caps, time};
use crate::support::run::{Fields, Run, launch};
use crate::support::writer::{CODECS, Codec, FRAME, Stream};
use crate::support::{SECOND, steps};

/// CBR with a buffer that is exactly full, so that any lost byte would overflow it.
fn tight(codec: Codec) -> Stream {
    let mut stream = Stream::cbr(codec).reordered();
    stream.hrd().nal[0].cpb_size = 100_000;
    stream
}

#[track_caller]
fn assert_breaks(run: &Run, count: usize, longest_step: i64) {
    run.assert_clean();
    run.assert_unharmed();
    assert_eq!(run.causes()[1..], vec!["break"; count], "{:#?}", run.named("hrd-status"));
    assert_eq!(run.stats.number("breaks"), count as i64);
    assert!(steps(run.dts()).into_iter().max() <= Some(longest_step), "{:?}", steps(run.dts()));
}

fn real_streams(folder: &Folder) -> [(Codec, Vec<Vec<u8>>); 2] {
    [(Codec::H264, X264_CBR), (Codec::H265, X265_VBR)].map(|(codec, parameters)| {
        let path = folder.encode(codec, 100, parameters);
        let (data, run) = (
            std::fs::read(&path).unwrap(),
            launch(&format!("{} ! hrdsched ! fakesink", reader(&path, codec))),
        );
        let starts: Vec<_> = run
            .input
            .iter()
            .map(|seen| seen.buffer.offset() as usize)
            .chain([data.len()])
            .collect();
        (codec, starts.windows(2).map(|pair| data[pair[0]..pair[1]].to_vec()).collect())
    })
}

#[test]
fn real_files_joined_or_with_any_one_picture_lost_give_one_status_for_each_break() {
    let folder = Folder::new();
    for (codec, pictures) in real_streams(&folder) {
        let run = |data: Vec<u8>| {
            launch(&format!(
                "{} ! hrdsched ! fakesink",
                reader(&folder.save("cut.bin", &data), codec)
            ))
        };
        assert_breaks(&run(pictures.concat().repeat(3)), 2, REAL_FRAME as i64 + 1);
        assert_breaks(
            &run([pictures[..47].concat(), pictures[30..].concat()].concat()),
            1,
            6 * REAL_FRAME as i64,
        );
        for lost in 1..65 {
            println!("{codec:?} without {lost}");
            assert_breaks(
                &run([pictures[..lost].concat(), pictures[lost + 1..].concat()].concat()),
                1,
                3 * REAL_FRAME as i64,
            );
        }
    }
}

#[test]
fn a_lost_picture_leaves_the_others_times_as_they_were() {
    for (stream, lost) in
        CODECS.map(tight).iter().flat_map(|stream| (1..25).map(move |lost| (stream, lost)))
    {
        println!("{:?} without {lost}", stream.codec);
        let mut written = stream.write(&stream.pictures(50, 10));
        let mut expected = Rig::new(stream.codec, "").push_all(&written).finish().pts();
        written.remove(lost);
        expected.remove(lost);
        let run = Rig::new(stream.codec, "").push_all(&written).finish();
        assert_breaks(&run, 1, 2 * FRAME);
        assert_eq!(run.pts(), expected);
    }
}

#[test]
fn a_long_loss_across_a_key_frame_gives_no_two_pictures_one_time() {
    for (stream, resumes) in
        CODECS.map(tight).iter().flat_map(|stream| (41..45).map(move |resumes| (stream, resumes)))
    {
        let written = stream.write(&stream.pictures(120, 40));
        let run = Rig::new(stream.codec, "")
            .push_all(&written[..8])
            .push_all(&written[resumes..])
            .finish();
        assert_breaks(&run, 1, 6 * FRAME);
        assert_eq!(run.stats.text("source"), "sei");
    }
}

#[test]
fn a_fault_after_a_break_is_still_caught() {
    for stream in CODECS.map(|codec| Stream::new(codec).reordered()) {
        let mut pictures = stream.pictures(30, 10);
        pictures[23].bytes = 20_000;
        let mut written = stream.write(&pictures);
        written.remove(10);
        let run = Rig::new(stream.codec, "").push_all(written).finish();
        run.assert_faults(&[("cpb-underflow", 22)]);
        assert_eq!(run.stats.number("break-duration"), 9 * FRAME);
    }
}

#[test]
fn a_join_in_mid_group_locks_without_a_jump() {
    for (stream, skipped) in
        CODECS.map(tight).iter().flat_map(|stream| (1..10).map(move |skipped| (stream, skipped)))
    {
        let mut written = stream.write(&stream.pictures(40, 10));
        let headers: Vec<_> = crate::support::writer::nal_units(&written[0])
            .into_iter()
            .take(stream.codec as usize + 2)
            .flatten()
            .copied()
            .collect();
        written[skipped].splice(..0, headers);
        let run = Rig::new(stream.codec, "post-timing=true").push_all(&written[skipped..]).finish();
        assert_breaks(&run, 0, FRAME);
        let first = run.named("hrd-timing")[0];
        assert_eq!(
            ["au", "initial-arrival", "removal"].map(|field| first.number(field)),
            [10 - skipped as i64, 0, SECOND / 2]
        );
    }
}

#[test]
fn pictures_before_the_first_parameter_sets_pass_with_times() {
    for stream in CODECS.map(tight) {
        let run = Rig::new(stream.codec, "")
            .push_all(&stream.write(&stream.pictures(40, 10))[4..])
            .finish();
        run.assert_clean();
        run.assert_unharmed();
        assert_eq!(steps(run.dts()), [FRAME; 35]);
        assert_eq!(run.stats.text("source"), "sei");
    }
}

#[test]
fn a_discontinuity_or_a_gap_keeps_upstreams_times() {
    for (stream, is_gap) in
        CODECS.map(Stream::cbr).iter().flat_map(|stream| [(stream, false), (stream, true)])
    {
        let mut rig = Rig::new(stream.codec, "request-key-unit=true");
        for (index, data) in stream
            .write(&stream.pictures(80, 10))
            .iter()
            .enumerate()
            .filter(|(index, _)| !(15..53).contains(index))
        {
            let mut buffer = buffer(data, Some(index as i64 * FRAME), None);
            if index == 53 && is_gap {
                rig.harness.push_event(gst::event::Gap::new(time(15 * FRAME), time(38 * FRAME)));
            } else if index == 53 {
                buffer.make_mut().set_flags(gst::BufferFlags::DISCONT);
            }
            rig.harness.push(buffer).unwrap();
        }
        let requests = std::iter::from_fn(|| rig.harness.try_pull_upstream_event())
            .filter(|event| gst_video::ForceKeyUnitEvent::is(event));
        assert_eq!(requests.count(), 1);
        let run = rig.finish();
        assert_breaks(&run, 1, 39 * FRAME);
        assert_eq!(run.largest_move(), 0);
    }
}

#[test]
fn sei_that_outlives_its_picture_is_not_held_against_the_next() {
    for stream in CODECS.map(|codec| Stream::cbr(codec).reordered()) {
        for lost in 10..22 {
            let mut pictures = stream.pictures(50, 10);
            pictures[lost + 1].period = pictures[lost].period;
            pictures[lost + 1].timing = pictures[lost].timing;
            let mut rig = Rig::new(stream.codec, "");
            for (index, data) in stream.write(&pictures).iter().enumerate() {
                let mut buffer = buffer(data, None, None);
                if index == lost + 1 {
                    buffer.make_mut().set_flags(gst::BufferFlags::DISCONT);
                }
                if index != lost {
                    rig.harness.push(buffer).unwrap();
                }
            }
            assert_eq!(rig.finish().faults(), [], "{:?} without {lost}", stream.codec);
        }
    }
}

#[test]
fn looping_segments_keep_rising_in_running_time() {
    for (stream, has_pts) in
        CODECS.map(tight).iter().flat_map(|stream| [(stream, false), (stream, true)])
    {
        let pictures = stream.pictures(10, 10);
        let mut rig = Rig::new(stream.codec, "");
        for round in 0..3 {
            let mut segment = gst::FormattedSegment::<gst::ClockTime>::new();
            segment.set_base(time(round * 10 * FRAME));
            rig.harness.push_event(gst::event::Segment::new(&segment));
            for (data, picture) in stream.write(&pictures).iter().zip(&pictures) {
                rig.push(data, has_pts.then_some(i64::from(picture.order) * FRAME), None);
            }
        }
        assert_breaks(&rig.finish(), 2, FRAME);
    }
}

#[test]
fn a_new_resolution_frame_rate_reorder_depth_or_codec_is_one_break() {
    let first = tight(Codec::H264);
    let changes = [
        Stream { width: 640, ..first.clone() },
        Stream { tick: Some((1, 100)), ..Stream::new(Codec::H264) },
        Stream::cbr(Codec::H264),
        first.clone().without_hrd(),
        tight(Codec::H265),
    ];
    for second in changes {
        let mut rig = Rig::new(first.codec, "");
        for stream in [&first, &second, &first] {
            rig.harness
                .push_event(gst::event::Caps::new(&caps(stream.codec, "au").parse().unwrap()));
            let mut pictures = stream.pictures(20, 10);
            pictures
                .iter_mut()
                .filter(|_| stream.tick == Some((1, 100)))
                .for_each(|picture| picture.bytes /= 2);
            rig.push_all(stream.write(&pictures));
        }
        assert_breaks(&rig.finish(), 2, 2 * FRAME);
    }
}

#[test]
fn reverse_and_trick_play_pass_through_untouched() {
    let stream = tight(Codec::H264);
    for (rate, flags) in [
        (-1.0, gst::SegmentFlags::empty()),
        (2.0, gst::SegmentFlags::empty()),
        (1.0, gst::SegmentFlags::TRICKMODE),
    ] {
        let mut rig = Rig::new(stream.codec, "");
        let mut segment = gst::FormattedSegment::<gst::ClockTime>::new();
        segment.set_rate(rate);
        segment.set_flags(flags);
        segment.set_stop(time(10 * SECOND));
        rig.harness.push_event(gst::event::Segment::new(&segment));
        for (index, data) in
            stream.write(&stream.pictures(50, 10)).iter().enumerate().step_by(10).rev()
        {
            rig.push(data, Some(index as i64 * FRAME), None);
        }
        let run = rig.finish();
        assert_eq!(
            (run.causes(), run.faults(), run.largest_move()),
            (vec!["trick-play"], vec![], 0)
        );
        assert_eq!(run.output[0].buffer.dts(), None);
        assert_eq!(
            rig.watch
                .element
                .static_pad("src")
                .unwrap()
                .sticky_event::<gst::event::Segment>(0)
                .unwrap()
                .segment()
                .rate(),
            rate
        );
    }
}
