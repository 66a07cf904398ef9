// SPDX-License-Identifier: MPL-2.0

//! Lip sync, evenness, freezes and latency behind `tsdemux`.

use crate::compare::{FRAME, compare, latencies};
use crate::support::network::{Feed, Impairment};
use crate::support::{MILLISECOND, SECOND, seeds};

#[test]
fn no_network_is_worse_than_under_clocksync_or_moves_the_latency() {
    for feed in [Feed::transport(), Feed::transport_with("", "-c:a aac")] {
        // Outages that leave no trace in the POC, heavy jitter, and bursts that end in small steps.
        for seed in seeds(24).chain([262, 436, 684, 774, 1123, 11113]) {
            let (ours, _) = compare(&feed, "", &Impairment::generate(seed), seed);
            assert_eq!(latencies(&ours), [740 * MILLISECOND], "seed {seed}");
        }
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
