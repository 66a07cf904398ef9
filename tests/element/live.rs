// SPDX-License-Identifier: MPL-2.0

//! Pacing, latency and measured arrival, on a test clock.

use gst::prelude::*;

use crate::support::rig::{Rig, buffer, time};
use crate::support::run::Fields;
use crate::support::writer::{CODECS, Codec, FRAME, Stream};
use crate::support::{MILLISECOND, SECOND, steps};

const DELAY: i64 = SECOND / 2;

impl Rig {
    fn clock(&self) -> gst_check::TestClock {
        self.harness.testclock().unwrap()
    }

    fn now(&self) -> i64 {
        self.clock().time().nseconds() as i64
    }

    /// Lets the element's next wait end, and returns the time at which its buffer came out.
    fn release_next(&mut self) -> i64 {
        assert!(self.clock().crank());
        self.harness.pull().unwrap();
        self.now()
    }

    /// Moves the clock on, and fires the timers that it passes.
    fn advance_to(&mut self, now: i64) {
        let clock = self.clock();
        while clock.peek_next_pending_id().is_some_and(|id| id.time() <= time(now)) {
            assert!(clock.crank());
        }
        clock.set_time(time(now));
    }

    fn arrive(&mut self, data: &[u8], now: i64) {
        self.advance_to(now);
        self.push(data, Some(now), Some(now));
    }
}

#[test]
fn one_second_bursts_leave_at_exactly_their_removal_times() {
    for (stream, latency) in CODECS.into_iter().flat_map(|codec| {
        [(Stream::new(codec).reordered(), DELAY), (Stream::new(codec).without_hrd(), SECOND / 5)]
    }) {
        let mut rig = Rig::live(stream.codec, "sync=true");
        let mut released = Vec::new();
        for (second, burst) in (0..).zip(stream.write(&stream.pictures(500, 10)).chunks(25)) {
            while released.len() < 25 * second as usize
                && latency + released.len() as i64 * FRAME <= second * SECOND
            {
                released.push(rig.release_next());
            }
            rig.clock().set_time(time(second * SECOND));
            for (index, data) in (0..).zip(burst) {
                // As a network source stamps them: nearly, but not quite, all at once.
                let stamp = Some(second * SECOND + index * 1000);
                rig.push(data, stamp, stamp);
            }
        }
        assert_eq!(
            released,
            (0..released.len() as i64).map(|index| latency + index * FRAME).collect::<Vec<_>>()
        );
        let run = rig.watch.result();
        run.assert_clean();
        assert_eq!((run.stats.number("late-units"), run.causes()), (0, vec!["signalling"]));
    }
}

#[test]
fn decoding_units_leave_one_by_one() {
    use crate::support::writer::{Picture, Unit, UnitTiming, nal_units};
    let mut stream = Stream::new(Codec::H265);
    stream.hrd().sub_picture = Some((UnitTiming::OwnIncrements, stream.hrd().nal[0]));
    let picture = Picture {
        units: [50, 25, 0].map(|lead| Unit { bytes: 300, lead }).to_vec(),
        ..stream.picture(0, 10)
    };
    let mut rig = Rig::with_caps(
        &crate::support::rig::caps(Codec::H265, "nal"),
        "sync=true sub-picture=true",
        true,
    );
    rig.push_all(nal_units(&stream.write(&[picture])[0]));
    let first = rig.release_next();
    (0..5).for_each(|_| _ = rig.harness.pull().unwrap());
    assert_eq!(
        [first, rig.release_next(), rig.release_next()],
        [480, 490, 500].map(|time| time * MILLISECOND)
    );
}

#[test]
fn the_latency_is_what_upstream_has_not_covered() {
    let stream = Stream::new(Codec::H264).reordered();
    let first = &stream.write(&stream.pictures(1, 10))[0];
    // Properties, upstream's latency, how far the PTS is after the DTS, and the total.
    let cases = [
        ("", 0, 0, DELAY),
        ("", 200, 0, DELAY),
        ("", 700, 0, 700 * MILLISECOND),
        ("", 100, FRAME, 100 * MILLISECOND),
        ("latency=7", 100, 0, 100 * MILLISECOND + 7),
    ];
    for (properties, upstream, distance, total) in cases {
        let mut rig = Rig::live(Codec::H264, &format!("sync=true {properties}"));
        rig.harness.set_upstream_latency(gst::ClockTime::from_mseconds(upstream));
        rig.push(first, Some(SECOND + distance), Some(SECOND));
        assert_eq!(rig.latency(), (true, time(total), None));
        assert_eq!(rig.release_next(), SECOND + total);
        rig.watch.poll();
        assert_eq!(rig.watch.latency_messages, usize::from(total > upstream as i64 * MILLISECOND));
    }
}

#[test]
fn a_late_unit_leaves_at_once_and_is_reported() {
    let stream = Stream::new(Codec::H264);
    let written = stream.write(&stream.pictures(4, 10));
    let mut rig = Rig::live(Codec::H264, "sync=true");
    rig.push(&written[0], Some(0), Some(0));
    rig.release_next();
    rig.clock().set_time(time(DELAY + 100 * MILLISECOND));
    rig.push_all(&written[1..]);
    (0..2).for_each(|_| _ = rig.harness.pull().unwrap());
    assert_eq!(rig.release_next(), DELAY + 3 * FRAME);
    let run = rig.watch.result();
    assert_eq!(
        (run.column("hrd-late", "au"), run.column("hrd-late", "late-by")),
        (vec![1], vec![60 * MILLISECOND])
    );
    assert_eq!(
        ["late-units", "late-episodes", "late-duration"].map(|field| run.stats.number(field)),
        [2, 1, 2 * FRAME]
    );
}

#[test]
fn a_wait_survives_a_pause_and_ends_at_a_flush_and_eos_waits_its_turn() {
    let stream = Stream::new(Codec::H264);
    let written = stream.write(&stream.pictures(3, 10));
    let mut rig = Rig::live(Codec::H264, "sync=true");
    rig.push_all(&written).clock().wait_for_next_pending_id();
    assert_eq!(
        rig.watch.element.set_state(gst::State::Paused),
        Ok(gst::StateChangeSuccess::NoPreroll)
    );
    rig.watch.element.set_state(gst::State::Playing).unwrap();
    while rig.sent() == 0 {
        // The wait that the pause ended may still be listed.
        rig.clock().set_time(time(DELAY));
        rig.clock().process_next_clock_id();
    }
    rig.harness.pull().unwrap();
    rig.clock().wait_for_next_pending_id();
    rig.flush();
    rig.push_all(&written).harness.push_event(gst::event::Eos::new());
    assert_eq!(
        [(); 3].map(|()| rig.release_next()),
        [0, 1, 2].map(|index| 2 * DELAY + index * FRAME)
    );
    while rig.harness.pull_event().unwrap().type_() != gst::EventType::Eos {}
}

#[test]
fn a_file_is_held_back_and_a_live_source_is_not() {
    let stream = Stream::new(Codec::H264);
    let written = stream.write(&stream.pictures(300, 10));
    let mut live = Rig::live(Codec::H264, "sync=true");
    assert_eq!(live.push_all(&written).watch.result().stats.number("queued-bytes"), 300_000);
    let mut query = gst::query::Drain::new();
    assert!(
        !live.watch.element.static_pad("sink").unwrap().query(&mut query),
        "refused, not waited for"
    );

    let mut file = Rig::new(Codec::H264, "sync=true");
    let pad = file.harness.srcpad().unwrap();
    let feeder = std::thread::spawn(move || {
        written.iter().all(|data| pad.push(buffer(data, None, None)).is_ok())
    });
    file.harness.pull().unwrap();
    for index in 1..300 {
        assert_eq!(file.release_next(), index * FRAME);
        assert!(
            file.watch.element.property::<gst::Structure>("stats").number("queued-bytes")
                <= 126_000,
            "five seconds"
        );
    }
    assert!(feeder.join().unwrap());
}

#[test]
fn a_stall_is_one_measured_underflow_reported_when_the_buffer_runs_dry() {
    for stream in CODECS.map(Stream::cbr) {
        let written = stream.write(&stream.pictures(150, 10));
        let mut rig = Rig::live(stream.codec, "measure-arrival=true");
        for (index, data) in (0..).zip(&written[..50]) {
            rig.arrive(data, index * FRAME);
        }
        rig.advance_to(50 * FRAME + DELAY);
        rig.watch.result().assert_clean();
        rig.advance_to(50 * FRAME + DELAY + 1);
        rig.watch.result().assert_faults(&[("cpb-underflow", 50)]);
        for (index, data) in (50..).zip(&written[50..]) {
            rig.arrive(data, (index * FRAME).max(4 * SECOND + index));
        }
        let run = rig.finish();
        run.assert_faults(&[("cpb-underflow", 50)]);
        assert_eq!(run.named("hrd-underflow")[0].text("arrival"), "measured");
        assert_eq!(run.column("hrd-recovered", "au"), [88]);
        assert_eq!(
            ["underflows", "measured-underflows"].map(|field| run.stats.number(field)),
            [0, 38]
        );
        assert!(steps(run.dts()).iter().all(|step| (step - FRAME).abs() <= FRAME / 100));
        rig.advance_to(100 * SECOND);
        assert_eq!(rig.watch.result().faults().len(), 1, "the end of the stream is no stall");
    }
}

#[test]
fn a_feed_that_resumes_without_catching_up_is_followed_and_recovers() {
    let stream = Stream::cbr(Codec::H264);
    let mut rig = Rig::live(stream.codec, "measure-arrival=true");
    for (index, data) in (0..).zip(stream.write(&stream.pictures(150, 10))) {
        rig.arrive(&data, index * FRAME + if index >= 50 { 3 * SECOND } else { 0 });
    }
    let run = rig.finish();
    run.assert_faults(&[("cpb-underflow", 50)]);
    assert_eq!(
        (run.causes(), run.column("hrd-recovered", "au")),
        (vec!["signalling", "clock"], vec![75])
    );
    assert_eq!(run.dts()[149], run.input[149].dts.unwrap());
}

#[test]
fn a_burst_overflows_the_measured_buffers_when_it_exceeds_them() {
    let stream = Stream::new(Codec::H264);
    let burst = |count, properties: &str| {
        let mut rig = Rig::live(stream.codec, &format!("measure-arrival=true {properties}"));
        stream.write(&stream.pictures(count, 100)).iter().for_each(|data| rig.arrive(data, 0));
        rig.finish()
    };
    // The CPB of 200,000 bits, and 100,000 more for half a second of latency.
    burst(37, "").assert_clean();
    burst(38, "").assert_faults(&[("cpb-overflow", 37)]);
    // Filled at twice the rate at which it drains, it keeps half of each picture. The first
    // tells the rate, and the second is taken to have come slowly.
    burst(6, "mux-size=16000 mux-rate=400000").assert_clean();
    burst(7, "mux-size=16000 mux-rate=400000").assert_faults(&[("mux-overflow", 6)]);
}
