// SPDX-License-Identifier: MPL-2.0

//! Holds the element to the live invariants, beside `queue ! clocksync`.

use crate::support::MILLISECOND;
use crate::support::network::{CLOCKSYNC, Feed, Impairment, PACED, Reception, Score};

pub const FRAME: i64 = 40 * MILLISECOND;

/// Checks lip sync, and that no picture is held back and no fault posted. Returns the element's
/// reception, with its score and clocksync's.
pub fn compare_lip_sync(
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
    assert_eq!(ours.run.as_ref().unwrap().faults(), [], "{case}");
    (ours, [own, theirs])
}

/// The same, with evenness and freezes.
pub fn compare(
    feed: &Feed,
    properties: &str,
    network: &[Impairment],
    seed: u64,
) -> (Reception, [Score; 2]) {
    let (ours, [own, theirs]) = compare_lip_sync(feed, properties, network, seed);
    let case = format!("seed {seed}: {network:?}");
    // An interval near the threshold may fall on either side of it.
    assert!(own.uneven <= theirs.uneven + 2, "{} and {} uneven, {case}", own.uneven, theirs.uneven);
    let freeze = own.freeze_beyond(&theirs);
    assert!(freeze <= 20 * MILLISECOND, "a freeze is {freeze} longer, {case}");
    (ours, [own, theirs])
}

pub fn latencies(reception: &Reception) -> Vec<i64> {
    let mut latencies: Vec<_> = reception.video.iter().map(|picture| picture.latency).collect();
    latencies.dedup();
    latencies
}
