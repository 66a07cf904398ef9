// SPDX-License-Identifier: MPL-2.0

//! The H.265 CPB by decoding unit.

use crate::support::rig::{Rig, caps, check};
use crate::support::writer::{
    Codec, FRAME, Picture, Schedule, Stream, Unit, UnitTiming, nal_units,
};
use crate::support::{MILLISECOND, steps};

const STYLES: [UnitTiming; 3] =
    [UnitTiming::CommonIncrement, UnitTiming::OwnIncrements, UnitTiming::UnitInfo];

/// By decoding unit, 50 bytes arrive in a millisecond. A sub-tick is 0.4 ms.
fn stream(style: UnitTiming) -> Stream {
    let mut stream = Stream::new(Codec::H265);
    stream.hrd().sub_picture =
        Some((style, Schedule { bit_rate: 400_000, cpb_size: 400_000, cbr: false }));
    stream
}

fn pictures(stream: &Stream, count: usize, units: &[(usize, u32)]) -> Vec<Picture> {
    let units: Vec<_> = units.iter().map(|&(bytes, lead)| Unit { bytes, lead }).collect();
    stream
        .pictures(count, 10)
        .into_iter()
        .map(|picture| Picture { units: units.clone(), ..picture })
        .collect()
}

const UNITS: [(usize, u32); 3] = [(500, 50), (200, 25), (300, 0)];

#[test]
fn each_way_of_signalling_gives_the_same_units() {
    for stream in STYLES.map(stream) {
        let run =
            check(&stream, &pictures(&stream, 2, &UNITS), "sub-picture=true post-timing=true");
        run.assert_clean();
        assert_eq!(run.column("hrd-du-timing", "du"), [0, 1, 2, 0, 1, 2]);
        assert_eq!(run.column("hrd-du-timing", "bits"), [4000, 1600, 2400, 4000, 1600, 2400]);
        assert_eq!(
            run.column("hrd-du-timing", "removal"),
            [480, 490, 500, 520, 530, 540].map(|time| time * MILLISECOND)
        );
        assert_eq!(
            run.column("hrd-du-timing", "final-arrival")[..3],
            [10, 14, 20].map(|time| time * MILLISECOND)
        );
        assert!(
            check(&stream, &pictures(&stream, 2, &UNITS), "post-timing=true")
                .named("hrd-du-timing")
                .is_empty()
        );
    }
}

#[test]
fn a_unit_can_underflow_though_its_access_unit_is_in_time() {
    let stream = stream(UnitTiming::OwnIncrements);
    let run = |bytes| {
        check(
            &stream,
            &pictures(&stream, 1, &[(bytes, 50), (100, 0)]),
            "sub-picture=true resync=false",
        )
    };
    run(24_000).assert_clean();
    run(24_001).assert_faults(&[("cpb-underflow", 0)]);
}

#[test]
fn the_buffer_size_for_units_is_their_own() {
    let mut stream = stream(UnitTiming::UnitInfo);
    let mut run = |cpb_size| {
        stream.hrd().sub_picture =
            Some((UnitTiming::UnitInfo, Schedule { bit_rate: 400_000, cpb_size, cbr: false }));
        check(
            &stream,
            &pictures(&stream, 10, &[(2000, 50), (2000, 0)])[..7],
            "sub-picture=true resync=false",
        )
        .first("cpb-overflow")
    };
    // 480 ms of arrival precede the first removal, and 20 ms more bring in half of what it takes.
    assert_eq!([run(192_000), run(191_984)], [None, Some(0)]);
}

fn low_delay() -> Stream {
    let mut stream = Stream { fixed_rate: false, ..stream(UnitTiming::UnitInfo) };
    stream.hrd().low_delay = true;
    stream.hrd().nal[0] = Schedule { bit_rate: 400_000, cpb_size: 400_000, cbr: false };
    stream
}

#[test]
fn late_units_leave_as_late_removal_says() {
    let stream = low_delay();
    // The units are in by 490 ms and 510 ms, and due at 480 ms and 500 ms.
    let pictures = pictures(&stream, 1, &[(24_500, 50), (1000, 0)]);
    for (policy, by_unit, whole) in
        [("standard", 510, 540), ("aligned", 540, 540), ("on-arrival", 510, 510)]
    {
        let run = |mode| {
            check(
                &stream,
                &pictures,
                &format!("post-timing=true late-removal={policy} sub-picture={mode}"),
            )
        };
        run(true).assert_clean();
        assert_eq!(
            run(true).column("hrd-du-timing", "removal"),
            [490 * MILLISECOND, by_unit * MILLISECOND],
            "{policy}"
        );
        assert_eq!(run(false).column("hrd-timing", "removal"), [whole * MILLISECOND], "{policy}");
    }
}

#[test]
fn a_unit_may_be_late_only_if_its_access_unit_is() {
    let stream = low_delay();
    let run = |last| {
        check(
            &stream,
            &pictures(&stream, 1, &[(24_500, 50), (last, 0)]),
            "sub-picture=true resync=false",
        )
    };
    run(501).assert_clean();
    run(500).assert_faults(&[("du-alignment", 0)]);
}

#[test]
fn the_last_unit_leaves_with_its_access_unit() {
    let stream = stream(UnitTiming::UnitInfo);
    let run =
        |lead| check(&stream, &pictures(&stream, 2, &[(500, 50), (500, lead)]), "sub-picture=true");
    run(0).assert_clean();
    run(1).assert_faults(&[("du-last-removal", 0)]);
}

#[test]
fn output_by_unit_may_be_shifted_but_not_respaced() {
    let stream = Stream { fixed_rate: false, ..stream(UnitTiming::OwnIncrements) };
    let mut pictures = pictures(&stream, 3, &UNITS);
    pictures.iter_mut().for_each(|picture| picture.unit_output_skew = 5);
    let run = check(&stream, &pictures, "sub-picture=true");
    run.assert_clean();
    assert_eq!(run.pts()[0] - run.dts()[0], 2 * MILLISECOND);
    pictures[2].unit_output_skew = 6;
    check(&stream, &pictures, "sub-picture=true").assert_faults(&[("du-output-delay", 2)]);
}

#[test]
fn with_nal_alignment_each_slice_leaves_at_once_with_its_units_removal_time() {
    for stream in STYLES.map(stream) {
        let mut rig = Rig::with_caps(&caps(Codec::H265, "nal"), "sub-picture=true", true);
        let mut slices = Vec::new();
        for (index, nal) in stream
            .write(&pictures(&stream, 2, &UNITS))
            .iter()
            .flat_map(|au| nal_units(au))
            .enumerate()
        {
            rig.push(nal, None, None);
            if nal.ends_with(&[0xaa]) {
                assert_eq!(rig.sent(), index + 1);
                slices.push(index);
            }
        }
        let run = rig.finish();
        assert_eq!(
            steps(slices.iter().map(|&index| run.dts()[index])),
            [10, 10, 20, 10, 10].map(|time| time * MILLISECOND)
        );
        assert_eq!(run.dts()[0], run.dts()[slices[0]]);
    }
}

#[test]
fn dts_never_fall_however_late_a_unit_is_and_whatever_times_upstream_gives() {
    let stream = low_delay().reordered();
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut pictures = pictures(&stream, 8, &UNITS);
        for picture in &mut pictures {
            picture.units[random.usize(..3)].bytes = 500 << random.u32(..7);
        }
        let written = stream.write(&pictures);
        let mut rig = Rig::with_caps(&caps(Codec::H265, "nal"), "sub-picture=true", random.bool());
        let is_stamped = random.bool();
        for (picture, au) in pictures.iter().zip(&written) {
            let pts = is_stamped.then_some(i64::from(picture.order + 25) * FRAME);
            nal_units(au).into_iter().for_each(|nal| rig.push(nal, pts, None));
        }
        let run = rig.finish();
        assert!(run.dts().is_sorted(), "seed {seed}: {:?}", run.dts());
        assert!(run.dts().iter().zip(run.pts()).all(|(&dts, pts)| dts <= pts), "seed {seed}");
    }
}

#[test]
fn pieces_of_a_picture_that_claim_to_be_access_units_leave_as_one_buffer() {
    for stream in STYLES.map(stream) {
        let written = stream.write(&pictures(&stream, 4, &UNITS));
        let mut rig = Rig::live(Codec::H265, "");
        for (index, au) in written.iter().enumerate() {
            rig.push_all([&au[..500], &au[500..700]]);
            rig.harness.push_event(gst::event::Tag::new(gst::TagList::new()));
            rig.push(&au[700..], None, None);
            assert_eq!(rig.sent(), index + 1);
        }
        let run = rig.finish();
        run.assert_unharmed();
        assert_eq!(steps(run.dts()), [FRAME; 3]);
    }
}
