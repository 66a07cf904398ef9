// SPDX-License-Identifier: MPL-2.0

//! A month of reception, simulated without GStreamer.

#[allow(dead_code)]
#[path = "../../tests/support/mux.rs"]
mod mux;

use super::*;
use crate::engine::tests::writer;
use mux::{Packer, SECOND, Track};
use writer::{Codec, Stream};

/// A picture every ten seconds and ten PCRs a second, across 27 wraps of the clock.
#[test]
fn thirty_days_raise_nothing_and_hold_no_more_memory() {
    const DAY: i64 = 8640;
    let stream = Stream { tick: Some((5, 1)), ..Stream::new(Codec::H264).without_hrd() };
    let mut pictures = stream.pictures(2, 1);
    for picture in pictures.iter_mut() {
        picture.bytes = 100;
    }
    let track = Track::new(1, &stream, &pictures);
    let (mut multiplex, mut packer) = (Multiplex::new(Config::default()), Packer::new());
    for (pid, section) in Track::tables(std::slice::from_ref(&track)) {
        multiplex.push(&packer.payload(pid, true, &section), None);
    }
    let mut play = |pictures: std::ops::Range<i64>| {
        for index in pictures {
            let now = 10 * SECOND * index;
            let mut packets: Vec<_> =
                (0..100).map(|step| packer.pcr(track.pid, now + step * SECOND / 10)).collect();
            let pes = [
                mux::pes_header(Some([now + SECOND; 2])),
                track.units[index as usize % 2].data.clone(),
            ]
            .concat();
            packets.insert(1, packer.payload(track.pid, true, &pes));
            multiplex.push(packets.as_flattened(), None);
            assert!(
                multiplex.take_messages().iter().all(|(_, message)| message.culprit().is_none()),
                "{index}"
            );
        }
    };
    play(0..29 * DAY);
    assert_eq!(allocation_counter::measure(|| play(29 * DAY..30 * DAY)).bytes_current, 0);
    let gauges = multiplex.stats().streams[0].tstd;
    assert!(gauges.tested > 30 * DAY as u64 - 5 && gauges.untested == [0; 5]);
    assert_eq!(gauges.smallest_margin, gauges.latest.map(|latest| latest.margin));
}
