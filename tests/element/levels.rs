// SPDX-License-Identifier: MPL-2.0

//! Annex A: the limits that only written streams can show, and the level that a stream needs.

use fastrand::Rng;

use crate::promises::{NONE, broken};
use crate::support::rig::check;
use crate::support::run::Fields;
use crate::support::seeds;
use crate::support::writer::{CODECS, Codec, Stream, Unit};

#[test]
fn each_limit_is_met_at_its_value_and_broken_beyond() {
    let at = |codec, level, width, height| Stream {
        level,
        width,
        height,
        tick: None,
        ..Stream::new(codec).without_hrd()
    };
    let plain = |stream: Stream| broken(&stream, "", |_| {});
    for (codec, level, fits, too_large) in [
        (Codec::H264, 20, [352, 288], [368, 288]),
        (Codec::H264, 20, [896, 16], [912, 16]),
        (Codec::H265, 10, [192, 192], [200, 192]),
        (Codec::H265, 10, [8, 536], [8, 544]),
        (Codec::H265, 63, [12288, 6528], [12288, 6536]),
        (Codec::H265, 72, [16384, 8704], [16384, 8712]),
    ] {
        let [fits, too_large] =
            [fits, too_large].map(|[width, height]| plain(at(codec, level, width, height)));
        assert_eq!([fits, too_large], [vec![], vec!["level-picture-size"]]);
    }
    assert_eq!(CODECS.map(|codec| plain(at(codec, 14, 64, 64))), [["level-unknown"]; 2]);
    let fine_direct = |level| {
        let mut stream = at(Codec::H264, level, 320, 240);
        stream.quirks.fine_direct = true;
        plain(stream)
    };
    assert_eq!([fine_direct(22), fine_direct(30)], [vec![], vec!["level-tool"]]);
    let tiled = |tiles| {
        let mut stream = at(Codec::H265, 30, 768, 256);
        stream.quirks.tiles = Some(tiles);
        plain(stream)
    };
    assert_eq!([tiled([2, 2]), tiled([3, 1])], [vec![], vec!["level-tiles"]]);
    let stream = at(Codec::H265, 20, 384, 256);
    let sliced =
        |count| broken(&stream, "", |all| all[3].units = vec![Unit { bytes: 20, lead: 0 }; count]);
    assert_eq!([sliced(16), sliced(17)], [vec![], vec!["level-slices"]]);
    let stream = Stream { dpb_size: 10, ..at(Codec::H265, 30, 64, 64) };
    let referring = |most: i32| {
        broken(&stream, "", |all| {
            all.iter_mut()
                .for_each(|one| one.references = ((one.order - most).max(0)..one.order).collect())
        })
    };
    assert_eq!([referring(8), referring(9)], [vec![], vec!["level-references"]]);
}

#[test]
fn a_guessed_frame_rate_fails_no_level() {
    let stream = Stream {
        tick: None,
        level: 10,
        width: 176,
        height: 144,
        ..Stream::new(Codec::H264).without_hrd()
    };
    let run = check(&stream, &stream.pictures(300, 50), "level=declared");
    assert_eq!((run.faults(), run.stats.number("unpaced-access-units")), (vec![], 300));
    assert_eq!(broken(&stream, "framerate=15/1", |_| {}), NONE);
    assert_eq!(broken(&stream, "framerate=16/1", |_| {}), ["level-removal-interval"]);
}

#[test]
fn the_level_needed_is_the_lowest_at_which_nothing_is_raised() {
    let ladders = [
        &[
            "1", "1b", "1.1", "1.2", "1.3", "2", "2.1", "2.2", "3", "3.1", "3.2", "4", "4.1",
            "4.2", "5", "5.1",
        ][..],
        &["1", "2", "2.1", "3", "3.1", "4", "4.1", "5", "5.1"],
    ];
    for seed in seeds(40) {
        let (mut random, index) = (Rng::with_seed(seed), seed as usize % 2);
        let (side, rate) = (32 * random.u32(2..30), random.u32(5..70));
        let mut stream = Stream {
            level: 51,
            width: side,
            height: side,
            ..Stream::new(CODECS[index]).without_hrd()
        };
        (stream.tick, stream.dpb_size) = (Some((1, rate * stream.frame_ticks())), random.u32(2..9));
        let (mut pictures, bytes) = (stream.pictures(60, 20), 100 << random.u32(..9));
        pictures.iter_mut().for_each(|picture| picture.bytes = random.usize(bytes / 2..bytes));
        let holds = |level: &&&str| {
            check(&stream, &pictures, &format!("level={level}")).faults().is_empty()
        };
        let needed = check(&stream, &pictures, "").stats.text("level-needed").to_owned();
        assert_eq!(ladders[index].iter().find(holds), Some(&&*needed), "{seed}");
    }
}
