// SPDX-License-Identifier: MPL-2.0

//! Timestamps for streams that have no picture timing.

use crate::support::encode::{Folder, ffmpeg, reader};
use crate::support::rig::{Rig, caps, check, time};
use crate::support::run::launch;
use crate::support::writer::{CODECS, Codec, FRAME, Kind, Picture, Stream};
use crate::support::{MILLISECOND, steps};

fn frames(times: Vec<i64>) -> Vec<i64> {
    times.iter().map(|time| (time - times[0]) / FRAME).collect()
}

#[test]
fn derived_times_are_the_ones_that_the_encoder_gave() {
    let folder = Folder::new();
    let variants = [
        "bframes=0",
        "bframes=3:b-adapt=0",
        "bframes=7:b-adapt=0:open-gop=1:keyint=24",
        "bframes=16:rc-lookahead=20:keyint=250",
    ];
    for (codec, variant) in
        CODECS.into_iter().flat_map(|codec| variants.map(|variant| (codec, variant)))
    {
        let (number, muxed, raw) = (codec.number(), folder.path("a.mp4"), folder.path("a.bin"));
        let encoder = format!(
            "-c:v libx{number} -preset veryfast -x{number}-params log-level=error:{variant}"
        );
        ffmpeg(
            &format!(
                "-f lavfi -i testsrc=size=128x96:rate=25 -frames:v 150 -pix_fmt yuv420p {encoder}"
            ),
            &muxed,
        );
        ffmpeg(
            &format!(
                "-i {} -c copy -f {}",
                muxed.display(),
                if codec == Codec::H264 { "h264" } else { "hevc" }
            ),
            &raw,
        );
        let [original, derived] = [muxed, raw]
            .map(|path| launch(&format!("{} ! hrdsched ! fakesink", reader(&path, codec))));
        assert_eq!(original.largest_move(), 0);
        assert_eq!(frames(derived.pts()), frames(original.pts()), "{codec:?} {variant}");
        assert_eq!(steps(derived.dts()), [FRAME; 149]);
        derived.assert_clean();
    }
}

#[test]
fn every_type_of_h264_order_count_wraps_correctly() {
    for order_type in 0..3 {
        let plain = Stream { order_type, ..Stream::new(Codec::H264).without_hrd() };
        // Type 2 cannot reorder, and the writer's type 1 does not follow frame_num past its wrap.
        let (stream, count) =
            [(plain.clone().reordered(), 100), (plain.clone().reordered(), 40), (plain, 100)]
                [order_type as usize]
                .clone();
        let pictures = stream.pictures(count, 100);
        assert_eq!(
            frames(check(&stream, &pictures, "").pts()),
            pictures.iter().map(|picture| i64::from(picture.order)).collect::<Vec<_>>()
        );
    }
}

#[test]
fn the_order_starts_again_after_mmco_5_and_after_an_end_of_sequence() {
    let expected = [0, 3, 1, 2, 4, 7, 5, 6];
    let stream = Stream::new(Codec::H264).reordered().without_hrd();
    let mut pictures = stream.pictures(8, 4);
    pictures[4] =
        Picture { kind: Kind::Reference, order: 4, operations: vec![5], ..pictures[4].clone() };
    assert_eq!(frames(check(&stream, &pictures, "").pts()), expected);

    let stream = Stream::new(Codec::H265).reordered().without_hrd();
    for kind in [Kind::Cra, Kind::BlaWithoutLeading] {
        let mut pictures = stream.pictures(8, 4);
        pictures[3].ends_sequence = kind == Kind::Cra;
        pictures[4].kind = kind;
        assert_eq!(frames(check(&stream, &pictures, "").pts()), expected);
    }
}

#[test]
fn fields_are_half_a_frame_apart() {
    let stream = Stream::new(Codec::H264).reordered().without_hrd();
    let fields = |picture: Picture| {
        let kind = if picture.kind == Kind::Idr { Kind::Reference } else { picture.kind };
        [
            Picture { bottom_field: Some(false), ..picture.clone() },
            Picture { bottom_field: Some(true), kind, ..picture },
        ]
    };
    let run =
        check(&stream, &stream.pictures(7, 7).into_iter().flat_map(fields).collect::<Vec<_>>(), "");
    assert_eq!(
        run.pts(),
        [2, 3, 8, 9, 4, 5, 6, 7, 14, 15, 10, 11, 12, 13].map(|fields| fields * FRAME / 2)
    );
    assert_eq!(steps(run.dts()), [FRAME / 2; 13]);
}

#[test]
fn pic_struct_sets_how_long_a_picture_is_shown() {
    for (codec, expected) in [(Codec::H264, [40, 60, 80, 120]), (Codec::H265, [40, 120, 80, 120])] {
        let stream = Stream { has_pic_struct: true, ..Stream::new(codec).without_hrd() };
        let pictures: Vec<_> = stream
            .pictures(5, 10)
            .into_iter()
            .zip([0, 5, 7, 8, 0])
            .map(|(picture, pic_struct)| Picture { pic_struct, ..picture })
            .collect();
        let run = check(&stream, &pictures, "");
        let expected = expected.map(|duration| duration * MILLISECOND);
        assert_eq!(steps(run.pts()), expected);
        assert!(
            run.output
                .iter()
                .zip(expected)
                .all(|(seen, duration)| seen.buffer.duration() == Some(time(duration)))
        );
    }
}

#[test]
fn the_frame_rate_comes_from_the_property_the_vui_the_caps_or_is_25() {
    for (has_tick, caps_rate, properties, step) in [
        (true, 10, "framerate=100/1", 10),
        (true, 10, "", 20),
        (false, 10, "", 100),
        (false, 0, "", 40),
    ] {
        let stream =
            Stream { tick: has_tick.then_some((1, 100)), ..Stream::new(Codec::H264).without_hrd() };
        let caps = format!("{},framerate={caps_rate}/1", caps(Codec::H264, "au"));
        let run = Rig::with_caps(&caps, properties, false)
            .push_all(stream.write(&stream.pictures(3, 10)))
            .finish();
        assert_eq!(steps(run.pts()), [step * MILLISECOND; 2]);
    }
}

#[test]
fn pictures_wait_only_as_long_as_reordering_needs_and_that_is_the_latency() {
    for (reorder_depth, most_held, latency) in [(0, 0, 0), (1, 2, 2 * FRAME)] {
        let stream = Stream { reorder_depth, ..Stream::new(Codec::H265).without_hrd() };
        let mut rig = Rig::live(stream.codec, "");
        let held =
            stream.write(&stream.pictures(30, 10)).into_iter().enumerate().map(|(index, data)| {
                rig.push(&data, None, Some(index as i64 * FRAME));
                index + 1 - rig.sent()
            });
        assert_eq!(held.max(), Some(most_held));
        assert_eq!(rig.latency().1, time(latency));
        rig.watch.poll();
        assert_eq!(rig.watch.latency_messages > 0, latency > 0);
    }
}

#[test]
fn a_poc_that_counts_single_frames_is_waited_for() {
    use crate::support::writer::{FRAME, Kind, Picture, Quirks};
    let quirks = Quirks { counts_frames: true, ..Quirks::default() };
    let stream = Stream {
        dpb_size: 9,
        max_references: 5,
        reorder_depth: 4,
        quirks,
        ..Stream::new(Codec::H264).without_hrd()
    };
    let orders: Vec<i32> =
        (0..3).flat_map(|group| [8, 4, 2, 6, 1, 3, 5, 7].map(|order| 8 * group + order)).collect();
    let picture = |&order: &i32| Picture {
        kind: if order % 2 == 0 { Kind::Reference } else { Kind::Disposable },
        order,
        ..Picture::default()
    };
    let pictures: Vec<_> =
        std::iter::once(stream.picture(0, 100)).chain(orders.iter().map(picture)).collect();
    let run = crate::support::rig::check(&stream, &pictures, "");
    run.assert_unharmed();
    let shown: Vec<_> =
        run.pts()[1..].iter().map(|pts| ((pts - run.pts()[0]) / FRAME) as i32).collect();
    assert_eq!(shown, orders);
}

#[test]
fn a_reorder_depth_that_is_understated_leaves_the_pts_even() {
    use crate::support::writer::{CODECS, FRAME};
    for codec in CODECS {
        let (stream, reordered) =
            (Stream::new(codec).without_hrd(), Stream::new(codec).without_hrd().reordered());
        // The reordering shows at once, or only in the second group.
        for pictures in [
            reordered.pictures(50, 25),
            [stream.pictures(25, 25), reordered.pictures(50, 25)].concat(),
        ] {
            let run = crate::support::rig::check(&stream, &pictures, "");
            run.assert_unharmed();
            assert_eq!(
                crate::support::steps(run.sorted_pts()),
                vec![FRAME; pictures.len() - 1],
                "{codec:?}"
            );
        }
    }
}

#[test]
fn a_container_that_is_slower_than_its_sei_and_not_reordered_keeps_its_dts() {
    use crate::support::writer::FRAME;
    let (stream, plain) = (Stream::new(Codec::H264).reordered(), Stream::new(Codec::H264));
    let mut rig = crate::support::rig::Rig::new(Codec::H264, "");
    for (index, data) in (0..).zip(stream.write(&plain.pictures(50, 25))) {
        rig.push(&data, Some(2 * index * FRAME), Some(2 * index * FRAME));
    }
    assert_eq!(rig.finish().dts(), (0..50).map(|index| 2 * index * FRAME).collect::<Vec<_>>());
}
