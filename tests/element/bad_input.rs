// SPDX-License-Identifier: MPL-2.0

//! Input that is odd, damaged or absurd.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::support::rig::{Rig, caps, check};
use crate::support::run::Run;
use crate::support::steps;
use crate::support::writer::{CODECS, Codec, Stream, nal_units};

fn edited(stream: &Stream, edit: impl Fn(usize, &[u8]) -> Vec<u8>) -> Run {
    let written = stream.write(&stream.pictures(30, 10));
    let run = Rig::new(stream.codec, "")
        .push_all(written.iter().enumerate().map(|(index, au)| edit(index, au)))
        .finish();
    run.assert_clean();
    run.assert_unharmed();
    assert_eq!(run.pts(), check(stream, &stream.pictures(30, 10), "").pts());
    run
}

/// With room for a few more bytes.
fn roomy(codec: Codec) -> Stream {
    let mut stream = Stream::new(codec).reordered();
    stream.hrd().nal[0].bit_rate *= 2;
    stream.hrd().nal[0].cpb_size *= 2;
    stream
}

#[test]
fn a_stray_byte_after_an_sps_is_reported_once_and_ignored() {
    for stream in CODECS.map(roomy) {
        let run = edited(&stream, |index, au| {
            let mut units: Vec<_> = nal_units(au).into_iter().map(<[u8]>::to_vec).collect();
            if index % 10 == 0 {
                units[stream.codec as usize].push(0x41);
            }
            units.concat()
        });
        assert_eq!(run.causes(), ["signalling", "bad-input"]);
    }
}

#[test]
fn other_sei_ahead_of_the_buffering_period_is_reported_once_and_ignored() {
    for (stream, header) in CODECS.map(roomy).iter().zip([&[6][..], &[39 << 1, 1]]) {
        let user_data = [&[0, 0, 0, 1], header, &[4, 2, 7, 7, 0x80]].concat();
        assert_eq!(
            edited(stream, |_, au| [&user_data, au].concat()).causes(),
            ["signalling", "bad-input"]
        );
    }
}

#[test]
fn zeros_after_an_end_of_sequence_are_only_padding() {
    for (stream, end) in CODECS.map(roomy).iter().zip([&[0, 0, 1, 10][..], &[0, 0, 1, 36 << 1, 1]])
    {
        let run =
            edited(
                stream,
                |index, au| if index % 10 == 9 { [au, end, &[0; 9]].concat() } else { au.to_vec() },
            );
        assert_eq!(run.causes(), ["signalling"]);
    }
}

#[test]
fn other_layers_do_not_disturb_the_base_layer() {
    // An MVC subset SPS, prefix and slice; an SPS, timing SEI and slice of layer 1, and Dolby Vision.
    let headers: [&[&[u8]]; 2] = [
        &[&[0x6f], &[0x6e], &[0x74]],
        &[&[33 << 1, 9], &[39 << 1, 9], &[2, 9], &[62 << 1, 1], &[63 << 1, 1]],
    ];
    for (stream, headers) in CODECS.map(Stream::cbr).iter().zip(headers) {
        let foreign: Vec<_> =
            headers.iter().flat_map(|header| [&[0, 0, 1], *header, &[0x81; 30]].concat()).collect();
        assert_eq!(edited(stream, |_, au| [au, &foreign].concat()).output.len(), 30);
    }
}

#[test]
fn each_limit_is_reported_once_and_the_data_passes() {
    let stream = Stream::new(Codec::H264);
    let written = stream.write(&stream.pictures(4, 10));
    let huge_sei = [&[0, 0, 0, 1, 6, 5][..], &[0xff; 4200], &vec![7; 4200 * 255 + 8]].concat();
    let run = Rig::new(Codec::H264, "")
        .push_all(written.iter().map(|au| [au, &huge_sei[..]].concat()))
        .finish();
    run.assert_same_bytes();
    assert_eq!(run.causes().iter().filter(|&&cause| cause == "limit").count(), 1);

    let mut rig = Rig::new(Codec::H264, "");
    rig.push_all(&written).push_all(std::iter::repeat_n(nal_units(&written[0])[0], 20_000));
    assert!(rig.sent() > 10_000);
    assert_eq!(rig.finish().causes(), ["signalling", "limit"]);

    // One picture that every later one precedes.
    let stream = Stream { order_type: 1, ..Stream::new(Codec::H264).reordered().without_hrd() };
    let mut pictures = Stream { reorder_depth: 0, ..stream.clone() }.pictures(400, 400);
    pictures[1].order = 100_000;
    let mut rig = Rig::new(Codec::H264, "");
    assert!(rig.push_all(stream.write(&pictures)).sent() > 390);
    assert_eq!(rig.finish().causes(), ["signalling", "limit"]);

    // CBR with so few bits that arrival never reaches the removal times.
    let mut stream = Stream::cbr(Codec::H264);
    stream.hrd().nal[0].bit_rate *= 32;
    let run = check(&stream, &stream.pictures(20_000, 20_000), "resync=false");
    assert_eq!((run.causes(), run.output.len()), (vec!["signalling", "limit"], 20_000));
}

#[derive(Clone, Debug)]
enum Damage {
    Flip(usize, u8),
    Truncate(usize),
    Replace(Vec<u8>),
    Drop,
    Repeat,
}

fn damages() -> impl Strategy<Value = Vec<(Index, Damage)>> {
    let damage = prop_oneof![
        6 => (0usize..130, 0u8..8).prop_map(|(position, bit)| Damage::Flip(position, bit)),
        2 => (0usize..130).prop_map(Damage::Truncate),
        1 => prop::collection::vec(prop_oneof![0u8..2, any::<u8>()], 0..40).prop_map(Damage::Replace),
        1 => Just(Damage::Drop),
        1 => Just(Damage::Repeat),
    ];
    prop::collection::vec((any::<Index>(), damage), 1..12)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damage_never_loses_a_byte_or_turns_dts_back(
        codec in prop::sample::select(&CODECS[..]),
        (has_hrd, is_live) in any::<(bool, bool)>(),
        alignment in prop::sample::select(&["au", "nal"][..]),
        damages in damages(),
    ) {
        let stream = if has_hrd { Stream::cbr(codec).reordered() } else { Stream::new(codec).reordered().without_hrd() };
        let mut buffers = stream.write(&stream.pictures(24, 4));
        for (index, damage) in damages {
            let index = index.index(buffers.len());
            match damage {
                Damage::Flip(position, bit) => buffers[index].iter_mut().skip(position).take(1).for_each(|byte| *byte ^= 1 << bit),
                Damage::Truncate(len) => buffers[index].truncate(len),
                Damage::Replace(bytes) => buffers[index] = bytes,
                Damage::Drop => _ = buffers.remove(index),
                Damage::Repeat => buffers.insert(index, buffers[index].clone()),
            }
        }
        let run = Rig::with_caps(&caps(codec, alignment), "post-timing=true every-start=true", is_live).push_all(&buffers).finish();
        prop_assert_eq!(&run.error, &None);
        run.assert_same_bytes();
        let timed: Vec<_> = run.output.iter().filter_map(|seen| seen.dts.zip(seen.pts)).collect();
        prop_assert!(timed.iter().all(|(dts, pts)| dts <= pts));
        prop_assert!(steps(timed.iter().map(|times| times.0)).iter().all(|&step| step >= 0));
    }
}

#[test]
fn dts_rise_though_upstream_sets_a_pace_of_years_for_each_picture() {
    // The tick's numerator, the reorder depth, the pictures, and whether they have a PTS.
    let sequences = [(2048, 11, 2, false), (4, 9, 5, true), (64, 15, 6, true), (512, 5, 1, false)];
    for (step, is_live) in (50..58).flat_map(|bits| [(1 << bits, false), (1 << bits, true)]) {
        let mut rig = Rig::with_caps(&caps(Codec::H264, "au"), "", is_live);
        for (first, (ticks, reorder_depth, count, has_pts)) in (0..).step_by(7).zip(sequences) {
            let plain = Stream::new(Codec::H264).without_hrd();
            let stream = Stream { tick: Some((ticks, 50)), reorder_depth, dpb_size: 16, ..plain };
            let pictures = stream.pictures(count, 7);
            for (picture, au) in pictures.iter().zip(stream.write(&pictures)) {
                rig.push(&au, has_pts.then_some(i64::from(first + picture.order) * step), None);
            }
        }
        let run = rig.finish();
        run.assert_same_bytes();
        assert!(run.dts().is_sorted(), "{step} {is_live}");
    }
}
