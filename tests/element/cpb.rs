// SPDX-License-Identifier: MPL-2.0

//! Removal times, overflow and underflow, with values worked out from the standards' equations.

use crate::support::rig::{Rig, check};
use crate::support::run::Fields;
use crate::support::writer::{CODECS, Codec, FRAME, Kind, Period, Picture, Schedule, Stream};
use crate::support::{MILLISECOND, SECOND, steps};

/// At 25,000 bytes a second, this many arrive in the initial delay of half a second.
const BYTES_IN_DELAY: usize = 12_500;

#[test]
fn a_last_bit_at_the_removal_time_conforms_and_one_byte_more_underflows() {
    for stream in CODECS.map(Stream::new) {
        let mut pictures = stream.pictures(3, 10);
        pictures[1].bytes = BYTES_IN_DELAY;
        check(&stream, &pictures, "").assert_clean();
        pictures[1].bytes += 1;
        pictures[2].bytes -= 1;
        let run = check(&stream, &pictures, "resync=false");
        run.assert_faults(&[("cpb-underflow", 1)]);
        let fault = run.named("hrd-underflow")[0];
        let numbers = ["late-by", "fullness", "size", "schedule", "running-time"]
            .map(|field| fault.number(field));
        assert_eq!(numbers, [40_000, 100_000, 200_000, 0, FRAME]);
        assert_eq!([fault.text("point"), fault.text("arrival")], ["nal", "hypothetical"]);
        assert_eq!(run.warnings, 1);
    }
}

#[test]
fn an_exactly_full_buffer_conforms_and_one_byte_more_overflows() {
    for mut stream in CODECS.map(Stream::cbr) {
        stream.hrd().nal[0].cpb_size = 100_000;
        let mut pictures = stream.pictures(40, 40);
        check(&stream, &pictures, "resync=false").assert_clean();
        pictures[4].bytes -= 1;
        pictures[7].bytes += 1;
        let run = check(&stream, &pictures, "resync=false");
        run.assert_faults(&[("cpb-overflow", 5)]);
        assert_eq!(
            ["fullness", "excess"].map(|field| run.named("hrd-overflow")[0].number(field)),
            [100_008, 8]
        );
        let recovered = run.named("hrd-recovered")[0];
        assert_eq!(
            ["au", "first-au", "access-units", "duration"].map(|field| recovered.number(field)),
            [8, 5, 3, 3 * FRAME]
        );
        assert_eq!(
            ["overflows", "overflow-episodes", "overflow-duration"]
                .map(|field| run.stats.number(field)),
            [3, 1, 3 * FRAME]
        );
    }
}

#[test]
fn resync_ends_a_lasting_underflow_at_the_next_period() {
    for stream in CODECS.map(Stream::new) {
        let mut pictures = stream.pictures(30, 10);
        pictures[3].bytes = 20_000;
        let run = check(&stream, &pictures, "");
        run.assert_faults(&[("cpb-underflow", 3)]);
        assert_eq!(run.column("hrd-recovered", "au"), [10]);
        assert_eq!(check(&stream, &pictures, "resync=false").stats.number("underflows"), 27);
    }
}

#[test]
fn an_overflow_is_found_though_the_model_restarts_before_it_is_due() {
    for stream in CODECS.map(Stream::cbr) {
        let mut pictures = stream.pictures(200, 25);
        pictures.iter_mut().for_each(|picture| picture.bytes = 250);
        // The buffer gains 6000 bits a picture from 100,000, so it passes 200,000 at the 17th.
        assert_eq!(check(&stream, &pictures, "").first("cpb-overflow"), Some(17));
    }
}

/// The example of JCTVC-N0094: ticks of 1/900 s, a second period 960 ticks after the first, and a
/// picture 120 ticks into it whose delay is thus lower than its predecessor's.
#[test]
fn a_low_delay_after_a_buffering_period_is_no_counter_wrap() {
    let mut stream = Stream { tick: Some((1, 900)), fixed_rate: false, ..Stream::new(Codec::H265) };
    stream.hrd().counter_width = 16;
    let mut pictures = stream.pictures(35, 32);
    for (index, picture) in pictures.iter_mut().enumerate() {
        picture.timing.as_mut().unwrap().removal =
            if index <= 32 { 30 * index as u64 } else { 90 + 30 * (index as u64 - 32) };
        picture.period = picture.period.map(|_| Period { delay: 60_000, ..Period::default() });
        picture.bytes = 500;
    }
    let run = check(&stream, &pictures, "post-timing=true");
    run.assert_clean();
    assert_eq!(run.column("hrd-timing", "removal")[32..34], [1_733_333_333, 1_866_666_666]);
    assert_eq!(run.causes(), ["signalling"]);
}

#[test]
fn a_short_counter_wraps_many_times_in_a_period() {
    for mut stream in CODECS.map(|codec| Stream::cbr(codec).reordered()) {
        stream.hrd().counter_width = 3;
        let run = check(&stream, &stream.pictures(80, 40), "");
        run.assert_clean();
        assert_eq!(steps(run.dts()), [FRAME; 79]);
    }
}

#[test]
fn concatenation_ignores_the_removal_delay_and_waits_for_the_data() {
    let stream = Stream { fixed_rate: false, ..Stream::new(Codec::H265) };
    let mut pictures = stream.pictures(20, 10);
    pictures[10].timing.as_mut().unwrap().removal = 7777;
    pictures[10].period.as_mut().unwrap().concatenation = Some(1);
    assert_eq!(steps(check(&stream, &pictures, "").dts()), [FRAME; 19]);
    // 1500 bytes more take 60 ms to arrive, which is two more ticks.
    pictures[9].bytes += 1500;
    let run = check(&stream, &pictures, "");
    run.assert_clean();
    assert_eq!(steps(run.dts())[8..11], [FRAME, 3 * FRAME, FRAME]);
}

#[test]
fn a_late_low_delay_picture_leaves_at_the_next_tick_without_a_fault() {
    for (codec, removal) in [(Codec::H264, 560), (Codec::H265, 580)] {
        let mut stream = Stream { fixed_rate: false, ..Stream::new(codec) };
        stream.hrd().low_delay = true;
        let mut pictures = stream.pictures(2, 10);
        pictures[0].bytes = BYTES_IN_DELAY + 1250;
        pictures[1].timing.as_mut().unwrap().removal *= 5;
        for (policy, removal) in [("standard", removal), ("on-arrival", 550)] {
            let run = check(&stream, &pictures, &format!("post-timing=true late-removal={policy}"));
            run.assert_clean();
            assert_eq!(
                run.column("hrd-timing", "removal"),
                [removal * MILLISECOND, 700 * MILLISECOND]
            );
            assert_eq!(steps(run.dts()), [(700 - removal) * MILLISECOND]);
        }
    }
}

#[test]
fn every_schedule_is_tested_and_the_chosen_one_is_reported() {
    for mut stream in CODECS.map(Stream::new) {
        let schedule = |bit_rate| Schedule { bit_rate, cpb_size: 400_000, cbr: false };
        stream.hrd().nal = vec![schedule(200_000), schedule(400_000)];
        stream.hrd().vcl = vec![schedule(200_000), schedule(64_000)];
        let pictures = stream.pictures(10, 10);
        let run = check(&stream, &pictures, "post-timing=true schedule=1");
        let faults: Vec<_> = run
            .named("hrd-underflow")
            .iter()
            .map(|fault| (fault.text("point"), fault.number("schedule")))
            .collect();
        assert_eq!(faults, [("vcl", 1)]);
        assert_eq!(run.column("hrd-timing", "final-arrival")[0], 20 * MILLISECOND);

        let written = stream.write(&pictures);
        let slice_bits: Vec<_> = written
            .iter()
            .map(|au| 8 * (crate::support::writer::nal_units(au).last().unwrap().len() as i64 - 3))
            .collect();
        assert_eq!(
            check(&stream, &pictures, "post-timing=true conformance-point=vcl")
                .column("hrd-timing", "bits"),
            slice_bits
        );
        assert!(
            check(&stream, &pictures, "schedule=9").named("hrd-status")[0]
                .text("reason")
                .contains("NAL schedule 1 drives")
        );
    }
}

#[test]
fn a_stream_that_fails_only_from_a_later_start_is_caught_and_that_start_named() {
    for mut stream in CODECS.map(Stream::cbr) {
        stream.hrd().nal[0] = Schedule { bit_rate: 8_000_000, cpb_size: 8_000_000, cbr: true };
        let mut pictures = stream.pictures(12, 10);
        pictures.iter_mut().for_each(|picture| picture.bytes = 40_000);
        // Five bytes spare are 0.45 of a 90 kHz tick, which the second period's delay drops.
        pictures[1].bytes -= 5;
        pictures[11].bytes = 500_005;
        stream.level = 51;
        check(&stream, &pictures, "resync=false").assert_clean();
        let run = check(&stream, &pictures, "resync=false every-start=true");
        run.assert_faults(&[("cpb-underflow", 11)]);
        assert_eq!(
            ["start", "late-by"].map(|field| run.named("hrd-underflow")[0].number(field)),
            [10, 5000]
        );
    }
}

#[test]
fn a_delay_rounded_up_overflows_from_its_own_start_only() {
    let mut stream = Stream { level: 51, ..Stream::cbr(Codec::H264) };
    stream.hrd().nal[0] = Schedule { bit_rate: 8_000_000, cpb_size: 4_000_000, cbr: true };
    let mut pictures = stream.pictures(40, 10);
    pictures.iter_mut().for_each(|picture| picture.bytes = 40_000);
    pictures[1].bytes += 5;
    pictures[12].bytes -= 5;
    check(&stream, &pictures, "resync=false").assert_clean();
    let run = check(&stream, &pictures, "resync=false every-start=true");
    run.assert_faults(&[("cpb-overflow", 13)]);
    assert_eq!(
        ["start", "excess"].map(|field| run.named("hrd-overflow")[0].number(field)),
        [10, 40]
    );
}

#[test]
fn bits_already_held_and_a_later_first_arrival_move_the_arrival() {
    let stream = Stream::new(Codec::H264);
    let mut pictures = stream.pictures(1, 10);
    pictures[0].bytes = BYTES_IN_DELAY + 100;
    check(&stream, &pictures, "resync=false initial-fullness=799")
        .assert_faults(&[("cpb-underflow", 0)]);
    check(&stream, &pictures, "resync=false initial-fullness=800").assert_clean();
    let run = check(
        &stream,
        &pictures,
        "post-timing=true initial-fullness=50800 first-arrival=250000000",
    );
    run.assert_clean();
    assert_eq!(run.column("hrd-timing", "final-arrival"), [SECOND / 2]);
    check(&stream, &pictures, "resync=false initial-fullness=50800 first-arrival=250000001")
        .assert_faults(&[("cpb-underflow", 0)]);
}

#[test]
fn alternative_delays_and_offsets_apply_where_the_leading_pictures_are_gone() {
    let stream = Stream { fixed_rate: false, ..Stream::new(Codec::H265) };
    let timed = |kind, property| {
        let mut pictures = stream.pictures(3, 10);
        pictures[0] = Picture { kind, ..pictures[0].clone() };
        pictures[0].period.as_mut().unwrap().alternative = Some([18_000, 9000, 4, 2]);
        pictures[0].timing.as_mut().unwrap().output = 2;
        pictures[1..].iter_mut().for_each(|picture| picture.timing.as_mut().unwrap().removal += 4);
        let run = check(&stream, &pictures, &format!("post-timing=true {property}"));
        run.assert_clean();
        [run.column("hrd-timing", "removal"), run.column("hrd-timing", "output")]
            .map(|times| [times[0] / MILLISECOND, times[1] / MILLISECOND])
    };
    assert_eq!(timed(Kind::Cra, ""), [[500, 700], [580, 700]]);
    assert_eq!(timed(Kind::Cra, "alternative-delays=true"), [[200, 240], [200, 240]]);
    assert_eq!(timed(Kind::BlaWithoutLeading, ""), [[200, 240], [200, 240]]);
}

#[test]
fn alternative_delays_judge_a_stream_as_if_its_rasl_pictures_were_deleted() {
    let stream = Stream { fixed_rate: false, reorder_depth: 1, ..Stream::new(Codec::H265) };
    let mut pictures = Stream::new(Codec::H265).pictures(6, 10);
    // A CRA picture, two RASL pictures that fill its buffer, and three trailing ones.
    for (index, order) in [2, 0, 1, 3, 4, 5].into_iter().enumerate() {
        let picture = &mut pictures[index];
        (picture.order, picture.references) =
            (order, Vec::from_iter((index > 0).then_some((order - 1).max(2))));
        picture.timing.as_mut().unwrap().output = (order + 1) as u32 - index as u32;
        picture.kind = [Kind::Cra, Kind::Rasl, Kind::Rasl].get(index).copied().unwrap_or_default();
    }
    pictures[0].period.as_mut().unwrap().alternative = Some([9000, 0, 2, 2]);
    pictures[1].bytes = 8000;
    check(&stream, &pictures, "").assert_clean();
    let run = check(&stream, &pictures, "alternative-delays=true post-timing=true");
    run.assert_clean();
    assert_eq!(run.column("hrd-timing", "au"), [0, 3, 4, 5]);
    assert_eq!(run.column("hrd-timing", "bits"), [8000; 4]);
    assert_eq!(
        run.column("hrd-timing", "removal"),
        [100, 140, 180, 220].map(|ms| ms * MILLISECOND)
    );
    assert_eq!(run.output.len(), 6);
}

#[test]
fn on_fault_chooses_between_a_message_a_warning_and_an_error() {
    let stream = Stream::new(Codec::H264);
    let mut pictures = stream.pictures(5, 10);
    pictures[1].bytes = 20_000;
    let quiet = check(&stream, &pictures, "on-fault=message");
    assert_eq!((quiet.faults().len(), quiet.warnings, quiet.error), (1, 0, None));
    let mut rig = Rig::live(Codec::H264, "on-fault=error");
    let flows: Vec<_> = stream
        .write(&pictures)
        .iter()
        .map(|data| rig.harness.push(crate::support::rig::buffer(data, None, None)).is_ok())
        .collect();
    assert_eq!(flows, [true, true, false, false, false]);
    assert!(rig.finish().error.unwrap().contains("CPB underflow. Access unit 1 is complete"));
}
