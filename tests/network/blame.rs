// SPDX-License-Identifier: MPL-2.0

//! Nothing that a loss, a stall or a switch explains is blamed on the encoder.

use crate::support::network::{Feed, Impairment, RtpVideo};
use crate::support::run::{Fields, Run};
use crate::support::{MILLISECOND, SECOND, seeds};

fn monitor(feed: &Feed, properties: &str, network: &[Impairment], seed: u64) -> Run {
    feed.receive(&format!("hrdsched name=first {properties}"), network, seed).run.unwrap()
}

#[test]
fn lost_datagrams_give_breaks_and_a_count_of_lost_pictures() {
    let feed = Feed::transport();
    let whole = monitor(&feed, "", &[], 0);
    assert_eq!(["breaks", "lost-pictures"].map(|field| whole.stats.number(field)), [0, 0]);
    for seed in seeds(60) {
        let (at, length) = (
            4 * SECOND + seed as i64 * 37 * MILLISECOND,
            [3000, 250, 1600][seed as usize % 3] * MILLISECOND,
        );
        let loss = if seed % 2 == 0 {
            Impairment::Loss(10 + seed as u32 % 11)
        } else {
            Impairment::Outage { at, length }
        };
        let run = monitor(&feed, "", &[loss], seed);
        assert_eq!(run.faults(), [], "{seed}: {loss:?}");
        assert!(run.stats.number("breaks") > 0, "{seed}: {loss:?}");
        let missing = (whole.input.len() - run.input.len()) as i64;
        let counted = run.stats.number("lost-pictures");
        // Whole groups of pictures that are lost cannot be told from a pause.
        assert!(
            (counted - missing).abs() <= 2 || missing % 25 == 0,
            "{seed}: {counted} of {missing}"
        );
    }
}

#[test]
fn a_jitter_buffer_that_catches_up_breaks_no_limit_of_the_level() {
    // At this size, level 1.1 has little time to spare.
    let parameters = "level=11:bitrate=150:vbv-maxrate=190:vbv-bufsize=300:keyint=30:bframes=0";
    let feed = Feed::rtp(RtpVideo { parameters, ..RtpVideo::X264 });
    for seed in seeds(12).chain([73]) {
        assert_eq!(monitor(&feed, "", &Impairment::generate(seed), seed).faults(), [], "{seed}");
    }
}

#[test]
fn an_encoder_that_never_stuffs_is_still_blamed() {
    let mut feed = Feed::transport_with(
        ":nal-hrd=cbr",
        "-bsf:v filter_units=remove_types=12 -vf drawbox=c=black:t=fill -c:a aac",
    );
    feed.datagrams.retain(|datagram| datagram.time < 10 * SECOND);
    let run = monitor(&feed, "", &[], 0);
    let blamed = run.messages.iter().filter(|message| message.text("culprit") == "encoder");
    assert!(blamed.count() > 0, "{:?}", run.causes());
}

#[test]
fn a_multiplex_that_passes_the_tstd_does_not_overflow_the_measured_cpb() {
    let feed = Feed::transport_with(":nal-hrd=cbr", "-an -muxrate 590k");
    let run = monitor(&feed, "measure-arrival=true", &[], 0);
    // The buffer runs dry when the feed ends.
    run.assert_faults(&[("cpb-underflow", run.input.len() as i64)]);
    assert!(run.stats.number("measured-min-margin") > 0);
}

#[test]
fn a_switch_between_two_encoders_in_mid_group_is_one_break() {
    // At this size, level 1.3 has no time to spare.
    let encode = |parameters| Feed::transport_with(parameters, "-s 352x288 -c:a aac");
    let first = encode(":nal-hrd=cbr");
    for second in
        [":nal-hrd=cbr:keyint=30", ":nal-hrd=vbr:bitrate=300:bframes=0:keyint=40"].map(encode)
    {
        // With the last two, the first picture seems to overflow the DPB of the other encoder.
        for seed in seeds(16).chain([112, 124]) {
            let mut random = fastrand::Rng::with_seed(seed);
            let (lag, at) =
                (random.i64(0..1000) * MILLISECOND, random.i64(4000..6000) * MILLISECOND);
            let run = monitor(&Feed::switched(&first, &second, lag, at), "level=declared", &[], 0);
            run.assert_clean();
            assert_eq!(run.stats.number("breaks"), 1, "seed {seed}: {:?}", run.named("hrd-status"));
        }
    }
}
