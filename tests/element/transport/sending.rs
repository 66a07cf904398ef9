// SPDX-License-Identifier: MPL-2.0

//! hrdtssched behind a live source, on a test clock.

use gst::prelude::*;

use super::CAPS;
use super::scheduling::{assert_conforms, bytes};
use crate::support::network::{Feed, Impairment};
use crate::support::rig::{Rig, time};
use crate::support::run::{Fields, Run};
use crate::support::{MILLISECOND, SECOND, mux, steps};

const BIT_RATE: i64 = 1_000_000;

/// Sends a feed through a network, and holds each buffer to its timestamp.
fn send(feed: &Feed, network: &[Impairment]) -> Run {
    let mut random = fastrand::Rng::with_seed(1);
    let datagrams = network
        .iter()
        .fold(feed.datagrams.clone(), |sent, impairment| impairment.apply(sent, &mut random));
    let mut rig = Rig::of(&format!("hrdtssched bitrate={BIT_RATE}"), CAPS, true);
    let (clock, latency) = (rig.harness.testclock().unwrap(), rig.latency().1);
    assert_eq!(latency, time(220 * MILLISECOND));
    let shared = clock.clone();
    rig.watch.element.static_pad("src").unwrap().add_probe(
        gst::PadProbeType::BUFFER,
        move |_, info| {
            assert!(
                info.buffer().unwrap().pts().unwrap() + latency >= shared.time(),
                "a buffer is late"
            );
            gst::PadProbeReturn::Ok
        },
    );
    let run_until = |until: i64| {
        while let Some(next) =
            Some(clock.wait_for_next_pending_id().time()).filter(|&next| next <= time(until))
        {
            clock.set_time(next.max(clock.time()));
            clock.process_next_clock_id();
        }
        clock.set_time(time(until));
    };
    for (index, datagram) in datagrams.iter().enumerate() {
        if index > 0 {
            run_until(datagram.time);
        }
        rig.push(&datagram.data, None, None);
    }
    run_until(datagrams.last().unwrap().time + 6 * SECOND);
    rig.harness.push_event(gst::event::Eos::new());
    while rig.harness.try_pull_event().is_none_or(|event| event.type_() != gst::EventType::Eos) {
        if let Some(next) = clock.peek_next_pending_id() {
            clock.set_time(next.time().max(clock.time()));
            clock.process_next_clock_id();
        }
        std::thread::yield_now();
    }
    let run = rig.watch.result();
    let sent: Vec<_> = datagrams.iter().flat_map(|datagram| datagram.data.clone()).collect();
    assert!(mux::payloads(&bytes(&run)) == mux::payloads(&sent), "the payload has changed");
    let period = 7 * 188 * 8 * SECOND / BIT_RATE;
    assert!(
        steps(run.pts()).iter().all(|step| (step - period).abs() < period / 1000),
        "{network:?}"
    );
    run
}

#[test]
fn a_live_multiplex_conforms_through_jitter_and_drift() {
    for feed in [Feed::transport(), Feed::transport_with("", "-c:a mp2")] {
        let run = send(&feed, &[Impairment::Drift(100), Impairment::Jitter(100 * MILLISECOND)]);
        run.assert_clean();
        assert_conforms(&bytes(&run), &[], "");
    }
}

#[test]
fn a_stall_is_padded_and_what_follows_it_is_in_time() {
    let (feed, at, length) = (Feed::transport(), 5 * SECOND, 3 * SECOND);
    for (stall, time_bases) in [
        (Impairment::Pause { at, length }, 1),
        (Impairment::Hold { at, length }, 1),
        (Impairment::Restart { at, length }, 1),
        (Impairment::Outage { at, length }, 0),
    ] {
        let run = send(&feed, &[stall]);
        assert_eq!(run.stats.number("time-bases"), time_bases, "{stall:?}");
        // The picture and the audio that the stall has cut in two cannot be in time.
        assert!(run.stats.number("underflows") <= 20, "{stall:?}: {:?}", run.messages);
        let output = bytes(&run);
        assert_conforms(
            &output[output.len() - 11 * BIT_RATE as usize / 8..],
            &["continuity"],
            &format!("{stall:?}"),
        );
    }
}
