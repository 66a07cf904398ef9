// SPDX-License-Identifier: MPL-2.0

//! What a viewer sees of a feed on a bad network, beside `queue ! clocksync`.

use crate::support::network::{CLOCKSYNC, Feed, Impairment, PACED, RtpVideo, Score};
use crate::support::{MILLISECOND, SECOND, seeds};

pub fn compare() {
    let feeds = [
        ("tsdemux", Feed::transport()),
        ("tsdemux without SEI", Feed::transport_with("", "-c:a aac")),
        ("RTP", Feed::rtp(RtpVideo::X265)),
        ("RTP without SEI", Feed::rtp(RtpVideo::X265_WITHOUT_SEI)),
        ("RTP without B", Feed::rtp(RtpVideo::X264_WITHOUT_B)),
    ];
    println!("hrdsched / clocksync: pictures out of sync, uneven intervals, longest freeze in ms");
    feeds.iter().for_each(|(name, feed)| on_typical_networks(name, feed));
    println!("Generated networks: uneven intervals, and by how much hrdsched is worse where it is");
    feeds.iter().for_each(|(name, feed)| on_generated_networks(name, feed));
}

fn scores(feed: &Feed, network: &[Impairment], seed: u64) -> [Score; 2] {
    [PACED, CLOCKSYNC].map(|contender| feed.receive(contender, network, seed).score())
}

fn on_typical_networks(name: &str, feed: &Feed) {
    let (at, length) = (5 * SECOND, 3 * SECOND);
    for (network, impairments) in [
        ("perfect", vec![]),
        ("jitter of 150 ms", vec![Impairment::Jitter(150 * MILLISECOND)]),
        ("a pause of 3 s", vec![Impairment::Pause { at, length }]),
        ("held for 3 s", vec![Impairment::Hold { at, length }]),
    ] {
        let [own, theirs] = scores(feed, &impairments, 0);
        println!(
            "{name:<22}{network:<20}{:>4} / {:<6}{:>4} / {:<6}{:>5} / {}",
            own.out_of_sync(),
            theirs.out_of_sync(),
            own.uneven,
            theirs.uneven,
            own.longest_freeze / MILLISECOND,
            theirs.longest_freeze / MILLISECOND
        );
    }
}

fn on_generated_networks(name: &str, feed: &Feed) {
    let scores: Vec<_> =
        seeds(60).map(|seed| scores(feed, &Impairment::generate(seed), seed)).collect();
    let [own, theirs] = [0, 1].map(|who| scores.iter().map(|pair| pair[who].uneven).sum::<usize>());
    let above = |limit: i64, unit: i64, excess: fn(&Score, &Score) -> i64| -> Vec<i64> {
        let all = scores.iter().map(|[own, theirs]| excess(own, theirs));
        all.filter(|&excess| excess > limit * unit).map(|excess| excess / unit).collect()
    };
    println!(
        "{name:<22}{own} / {theirs}; lip sync {:?} ms, freezes {:?} ms, uneven intervals {:?}",
        above(20, MILLISECOND, Score::lip_sync_beyond),
        above(20, MILLISECOND, Score::freeze_beyond),
        above(2, 1, |own, theirs| own.uneven as i64 - theirs.uneven as i64),
    );
}
