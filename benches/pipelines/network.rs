// SPDX-License-Identifier: MPL-2.0

//! What a viewer sees of a feed on a bad network, beside `queue ! clocksync`.

use crate::support::network::{CLOCKSYNC, Feed, Impairment, PACED, RtpVideo};
use crate::support::{MILLISECOND, SECOND};

pub fn compare() {
    let (at, length) = (5 * SECOND, 3 * SECOND);
    let networks = [
        ("perfect", vec![]),
        ("jitter of 150 ms", vec![Impairment::Jitter(150 * MILLISECOND)]),
        ("a pause of 3 s", vec![Impairment::Pause { at, length }]),
        ("held for 3 s", vec![Impairment::Hold { at, length }]),
    ];
    println!("hrdsched / clocksync: pictures out of sync, uneven intervals, longest freeze in ms");
    for (name, feed) in [
        ("tsdemux", Feed::transport()),
        ("RTP", Feed::rtp(RtpVideo::X265)),
        ("RTP without SEI", Feed::rtp(RtpVideo::X265_WITHOUT_SEI)),
        ("RTP without B", Feed::rtp(RtpVideo::X264_WITHOUT_B)),
    ] {
        for (network, impairments) in &networks {
            let [own, theirs] =
                [PACED, CLOCKSYNC].map(|contender| feed.receive(contender, impairments, 0).score());
            println!(
                "{name:<18}{network:<20}{:>4} / {:<6}{:>4} / {:<6}{:>5} / {}",
                own.out_of_sync(),
                theirs.out_of_sync(),
                own.uneven,
                theirs.uneven,
                own.longest_freeze / MILLISECOND,
                theirs.longest_freeze / MILLISECOND
            );
        }
    }
}
