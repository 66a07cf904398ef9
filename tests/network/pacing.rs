// SPDX-License-Identifier: MPL-2.0

//! Lip sync, evenness, freezes and latency.

use crate::support::network::{CLOCKSYNC, Feed, Impairment, PACED, Reception, Score};
use crate::support::{MILLISECOND, SECOND, seeds, steps};

const FRAME: i64 = 40 * MILLISECOND;

/// Holds the element to the invariants, and returns its reception with its score and clocksync's.
fn compare(
    feed: &Feed,
    properties: &str,
    network: &[Impairment],
    seed: u64,
) -> (Reception, [Score; 2]) {
    let ours = feed.receive(&format!("{PACED} {properties}"), network, seed);
    let other = feed.receive(CLOCKSYNC, network, seed);
    let [own, theirs] = [&ours, &other].map(Reception::score);
    let case = format!("seed {seed}: {network:?}");
    assert!(
        ours.video.len() >= other.video.len(),
        "pictures are held after the feed has died, {case}"
    );
    let excess = own.lip_sync_beyond(&theirs);
    assert!(excess <= 20 * MILLISECOND, "{excess} further from the audio, {case}");
    // An interval near the threshold may fall on either side of it.
    assert!(own.uneven <= theirs.uneven + 2, "{} and {} uneven, {case}", own.uneven, theirs.uneven);
    let freeze = own.freeze_beyond(&theirs);
    assert!(freeze < FRAME, "a freeze is {freeze} longer, {case}");
    assert_eq!(ours.run.as_ref().unwrap().faults(), [], "{case}");
    (ours, [own, theirs])
}

fn latencies(reception: &Reception) -> Vec<i64> {
    let mut latencies: Vec<_> = reception.video.iter().map(|picture| picture.latency).collect();
    latencies.dedup();
    latencies
}

#[test]
fn behind_tsdemux_no_network_is_worse_than_under_clocksync_or_moves_the_latency() {
    for feed in [Feed::transport(), Feed::transport_with("", "-c:a aac")] {
        // Outages that leave no trace in the POC.
        for seed in seeds(24).chain([262, 436]) {
            let (ours, _) = compare(&feed, "", &Impairment::generate(seed), seed);
            assert_eq!(latencies(&ours), [740 * MILLISECOND], "seed {seed}");
        }
    }
}

#[test]
fn behind_a_jitter_buffer_no_network_is_worse_than_under_clocksync() {
    let feed = Feed::rtp();
    // Heavy jitter from the first packet on, and losses just after the first group of pictures.
    for seed in seeds(24).chain([114, 174, 690, 305, 689]) {
        let (_, [own, theirs]) = compare(&feed, "", &Impairment::generate(seed), seed);
        assert!(own.uneven < theirs.uneven * 2 / 3, "seed {seed}");
    }
}

#[test]
fn video_keeps_to_its_audio_through_a_burst_a_pause_and_jitter() {
    let (feed, at, length) = (Feed::transport(), 5 * SECOND, 3 * SECOND);
    for (properties, event) in [
        ("", Impairment::Hold { at, length }),
        ("timestamps=sei", Impairment::Pause { at, length }),
    ] {
        let (_, [own, theirs]) = compare(&feed, properties, &[event], 0);
        assert!(own.out_of_sync() <= theirs.out_of_sync());
        assert!(
            own.lip_sync.iter().rev().take(50).all(|&(_, distance)| distance < 20 * MILLISECOND)
        );
    }
    for seed in 0..6 {
        let (ours, [own, _]) = compare(&feed, "", &[Impairment::Jitter(150 * MILLISECOND)], seed);
        assert_eq!(latencies(&ours), [740 * MILLISECOND]);
        assert!(own.longest_freeze < 2 * FRAME);
    }
}

#[test]
fn b_pictures_over_rtp_get_the_even_times_of_their_sei() {
    let (ours, [own, theirs]) = compare(&Feed::rtp(), "", &[], 0);
    assert!(theirs.uneven > 80 && own.uneven == 0 && own.out_of_sync() == 0);
    let run = ours.run.unwrap();
    run.assert_unharmed();
    let steps = steps(run.sorted_pts());
    assert!(steps.iter().all(|step| (step - FRAME).abs() < MILLISECOND), "{steps:?}");
}
