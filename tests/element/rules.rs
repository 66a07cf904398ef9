// SPDX-License-Identifier: MPL-2.0

//! Each rule against a stream that just meets it and one that just breaks it. The rules for
//! decoding units, references and timestamps are tested with their subjects.

use crate::support::rig::check;
use crate::support::run::Fields;
use crate::support::writer::{CODECS, Codec, Picture, Schedule, Stream};

/// `shape` is called with 0 to meet the rule, and with 1 to break it at `au`.
#[track_caller]
fn assert_edge(
    rule: &str,
    au: i64,
    properties: &str,
    shape: impl Fn(&mut Stream, u32) -> Vec<Picture>,
) {
    for codec in CODECS {
        for excess in [0, 1] {
            let mut stream = Stream::new(codec);
            let pictures = shape(&mut stream, excess);
            let run = check(&stream, &pictures, &format!("resync=false {properties}"));
            run.assert_faults(&[(rule, au)][..excess as usize]);
            for violation in run.named("hrd-violation") {
                assert!(
                    !violation.text("clause").is_empty() && violation.text("detail").ends_with('.')
                );
            }
        }
    }
}

fn with_delays(stream: &Stream, delays: [(u32, u32); 2]) -> Vec<Picture> {
    let mut pictures = stream.pictures(12, 10);
    for (picture, (delay, offset)) in pictures.iter_mut().step_by(10).zip(delays) {
        let period = picture.period.as_mut().unwrap();
        (period.delay, period.offset) = (delay, offset);
    }
    pictures
}

#[test]
fn an_initial_delay_may_not_exceed_what_arrival_leaves() {
    assert_edge("initial-delay-mismatch", 10, "", |stream, excess| {
        with_delays(stream, [(45_000, 0), (45_000 + excess, 0)])
    });
}

#[test]
fn a_cbr_initial_delay_may_not_fall_short_either() {
    assert_edge("initial-delay-mismatch", 10, "", |stream, excess| {
        stream.hrd().nal[0].cbr = true;
        with_delays(stream, [(45_000, 0), (45_000 - excess, 0)])
    });
}

#[test]
fn an_initial_delay_lies_above_zero_and_within_the_buffer() {
    assert_edge("initial-delay-range", 0, "", |stream, excess| {
        with_delays(stream, [(90_000 + excess, 0), (90_000, 0)])
    });
    assert_edge("initial-delay-range", 10, "", |stream, excess| {
        // Only a low-delay picture may start to arrive as it is due.
        (stream.fixed_rate, stream.hrd().low_delay) = (false, true);
        with_delays(stream, [(45_000, 0), (1 - excess, 0)])[..11].to_vec()
    });
}

#[test]
fn delay_plus_offset_is_constant_within_a_sequence_but_for_rounding() {
    assert_edge("initial-delay-sum", 5, "", |stream, excess| {
        let mut pictures = stream.pictures(6, 10);
        pictures[5].period = pictures[0].period;
        pictures[5].period.as_mut().unwrap().offset += 1 + excess;
        pictures
    });
}

#[test]
fn output_times_follow_picture_order() {
    assert_edge("output-order", 2, "", |stream, excess| {
        stream.fixed_rate = false;
        let mut pictures = stream.pictures(3, 10);
        pictures[2].timing.as_mut().unwrap().output = stream.frame_ticks();
        pictures[1].timing.as_mut().unwrap().output = (1 + excess) * stream.frame_ticks();
        pictures
    });
}

#[test]
fn a_fixed_frame_rate_spaces_the_output_evenly() {
    assert_edge("fixed-frame-rate", 4, "", |stream, excess| {
        let mut pictures = stream.pictures(10, 10);
        pictures[4..]
            .iter_mut()
            .for_each(|picture| picture.timing.as_mut().unwrap().output += excess);
        pictures
    });
}

/// The NAL limits of level 3 in the Main profiles.
fn level_3_limit(codec: Codec) -> u32 {
    if codec == Codec::H264 { 1200 * 10_000 } else { 1100 * 6000 }
}

#[test]
fn the_level_limits_the_bit_rate_and_the_cpb_size() {
    assert_edge("level-bit-rate", 0, "", |stream, excess| {
        let limit = level_3_limit(stream.codec);
        stream.hrd().nal[0] =
            Schedule { bit_rate: limit + 64 * excess, cpb_size: limit, cbr: false };
        stream.pictures(2, 10)
    });
    assert_edge("level-cpb-size", 0, "", |stream, excess| {
        stream.hrd().nal[0].cpb_size = level_3_limit(stream.codec) + 16 * excess;
        stream.pictures(2, 10)
    });
}

#[test]
fn one_schedule_within_the_level_is_enough() {
    for mut stream in CODECS.map(Stream::new) {
        let limit = level_3_limit(stream.codec);
        stream.hrd().nal = [limit, 2 * limit]
            .map(|bit_rate| Schedule { bit_rate, cpb_size: limit, cbr: false })
            .to_vec();
        check(&stream, &stream.pictures(2, 10), "").assert_clean();
    }
}

#[test]
fn the_level_limits_the_dpb_size() {
    // Level 3 holds five frames of 720x576 in H.264, and eight with the current one in H.265.
    assert_edge("level-dpb-size", 0, "", |stream, excess| {
        (stream.width, stream.height, stream.dpb_size) =
            (720, 576, if stream.codec == Codec::H264 { 5 } else { 7 } + excess);
        stream.pictures(2, 10)
    });
}

/// At level 3 a 720x576 picture takes 40 ms in H.264 and 25 ms in H.265. Returns that in ticks.
fn with_millisecond_ticks(stream: &mut Stream) -> u32 {
    (stream.width, stream.height, stream.tick, stream.fixed_rate) =
        (720, 576, Some((1, 1000)), false);
    if stream.codec == Codec::H264 { 40 } else { 25 }
}

fn timed(stream: &Stream, times: &[(u32, u32)]) -> Vec<Picture> {
    let mut pictures = stream.pictures(times.len(), 10);
    for (picture, &(removal, output)) in pictures.iter_mut().zip(times) {
        picture.timing = Some(crate::support::writer::Timing {
            removal: removal.into(),
            output: output - removal,
        });
    }
    pictures
}

#[test]
fn the_level_limits_the_removal_and_output_intervals() {
    assert_edge("level-removal-interval", 1, "", |stream, excess| {
        let least = with_millisecond_ticks(stream);
        timed(stream, &[(0, 0), (least - excess, least)])
    });
    assert_edge("level-output-interval", 1, "", |stream, excess| {
        let least = with_millisecond_ticks(stream);
        timed(stream, &[(0, excess), (least, least), (2 * least, 2 * least)])
    });
}

#[test]
fn the_level_limits_how_little_a_picture_is_compressed() {
    // 40 ms at level 3 and MinCR 2: 384 * 40500 / 25 / 2 bytes, and 1.5 * 16588800 / 25 / 2.
    let limit = |codec| if codec == Codec::H264 { 311_040 } else { 497_664 };
    assert_edge("level-min-compression", 9, "", |stream, excess| {
        let size = level_3_limit(stream.codec);
        stream.hrd().nal[0] = Schedule { bit_rate: size, cpb_size: size, cbr: false };
        let mut pictures = stream.pictures(10, 10);
        // The start codes of the SEI and the slice are not counted.
        pictures[9].bytes = limit(stream.codec) + 7 + excess as usize;
        pictures
    });
}

#[test]
fn a_tick_gives_at_most_a_thousand_frames_a_second() {
    assert_edge("clock-tick", 0, "", |stream, excess| {
        stream.tick = Some((1, 1000 * stream.frame_ticks() + excess));
        stream.pictures(1, 10)
    });
    assert_edge("clock-tick", 0, "", |stream, excess| {
        stream.tick = Some((1 - excess, 50));
        stream.pictures(1, 10)
    });
}

#[test]
fn random_access_needs_a_buffering_period_and_every_picture_its_timing() {
    assert_edge("missing-buffering-period", 10, "", |stream, excess| {
        let mut pictures = stream.pictures(11, 10);
        pictures[10].period.take_if(|_| excess == 1);
        pictures
    });
    assert_edge("missing-picture-timing", 3, "", |stream, excess| {
        let mut pictures = stream.pictures(20, 10);
        pictures[3].timing.take_if(|_| excess == 1);
        pictures
    });
}

#[test]
fn delivery_limits_hold_to_the_nanosecond() {
    for (rule, limit, au) in [
        ("max-initial-delay", 500_000_000, 0),
        ("max-buffer-duration", 1_000_000_000, 0),
        ("max-period-gap", 400_000_000, 10),
    ] {
        for stream in CODECS.map(Stream::new) {
            let pictures = stream.pictures(25, 10);
            check(&stream, &pictures, &format!("{rule}={limit}")).assert_clean();
            check(&stream, &pictures, &format!("{rule}={}", limit - 1))
                .assert_faults(&[(rule, au)]);
        }
    }
}

#[test]
fn a_target_reports_its_own_constraints_and_no_others() {
    let rules = |codec, target: &str| {
        let stream = Stream::new(codec);
        let run = check(&stream, &stream.pictures(25, 10), &format!("target={target}"));
        let rules = run
            .named("hrd-violation")
            .into_iter()
            .map(|message| [message.text("target"), message.text("rule")].join(" "));
        rules.collect::<std::collections::BTreeSet<_>>()
    };
    assert!(rules(Codec::H264, "none").is_empty());
    assert!(rules(Codec::H264, "bluray").contains("bluray target-picture-format"));
    assert!(rules(Codec::H265, "dvb-hevc-uhd").contains("dvb-hevc-uhd target-signalling"));
    assert_eq!(rules(Codec::H264, "dvb-hevc-hd"), ["dvb-hevc-hd target-profile".to_owned()].into());
}

#[test]
fn a_recurring_violation_is_one_episode_that_ends_when_it_stays_away() {
    let stream = Stream { fixed_rate: false, ..Stream::new(Codec::H264) };
    let mut pictures = stream.pictures(120, 10);
    for index in [3, 13, 23] {
        pictures[index].timing = None;
    }
    let run = check(&stream, &pictures, "");
    run.assert_faults(&[("missing-picture-timing", 3)]);
    let recovered = run.named("hrd-recovered");
    assert_eq!((recovered.len(), recovered[0].text("rule")), (1, "missing-picture-timing"));
    assert_eq!(["au", "access-units"].map(|field| recovered[0].number(field)), [24, 3]);
    run.assert_unharmed();
}
