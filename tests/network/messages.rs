// SPDX-License-Identifier: MPL-2.0

//! What an operator is told.

use gst::prelude::*;

use crate::support::network::{Feed, Impairment};
use crate::support::rig::{Rig, time};
use crate::support::run::Fields;
use crate::support::writer::{Codec, FRAME, Stream};
use crate::support::{MILLISECOND, SECOND, mux};

#[test]
fn an_outage_is_announced_and_the_statistics_go_on() {
    let (at, length) = (5 * SECOND, 3 * SECOND);
    let receive = |properties: &str| {
        Feed::transport()
            .receive(
                &format!("hrdsched name=first {properties}"),
                &[Impairment::Hold { at, length }],
                0,
            )
            .run
            .unwrap()
    };
    let run = receive("stats-interval=1000000000");
    // The second is the death of the feed, which lasts for five seconds.
    let began = run.column("hrd-outage", "running-time");
    assert!(began.len() == 2 && (at - 200 * MILLISECOND..=at).contains(&began[0]), "{began:?}");
    assert_eq!(run.column("hrd-outage", "duration"), [SECOND; 2]);
    assert_eq!(run.named("hrd-recovered")[0].text("fault"), "outage");
    assert_eq!(run.column("hrd-recovered", "duration"), [at + length - began[0]]);
    let after_death = run.messages.iter().rev().take_while(|message| message.name() == "hrd-stats");
    assert!(after_death.count() >= 4 && run.warnings >= 1);
    assert!(receive("outage-timeout=0").named("hrd-outage").is_empty());
}

#[test]
fn hrdtscheck_announces_an_outage_but_not_after_the_end() {
    let mut rig = Rig::of("hrdtscheck", "video/mpegts", true);
    let packets = mux::multiplex(&[mux::Track::plain(1, Codec::H264, 25)], 1_000_000, 0);
    let crank = |rig: &Rig| {
        let clock = rig.harness.testclock().unwrap();
        clock.set_time(clock.time() + time(2 * SECOND));
        while clock.process_next_clock_id().is_some() {}
    };
    rig.push_all(&packets[..50]);
    crank(&rig);
    rig.push_all(&packets[50..]).finish();
    crank(&rig);
    let run = rig.watch.result();
    assert_eq!(
        [run.column("hrd-outage", "running-time"), run.column("hrd-recovered", "duration")],
        [[0], [2 * SECOND]]
    );
}

/// Every twentieth picture is too large for the buffer.
fn underflowing(properties: &str) -> Rig {
    let stream = Stream::new(Codec::H264);
    let mut pictures = stream.pictures(600, 10);
    pictures.iter_mut().skip(5).step_by(20).for_each(|picture| picture.bytes = 30_000);
    let mut rig = Rig::new(stream.codec, properties);
    rig.push_all(stream.write(&pictures));
    rig
}

#[test]
fn a_fault_says_who_is_to_blame_what_to_do_and_how_bad_it_got() {
    let run = underflowing("on-violation=message").finish();
    let (began, ended) = (run.named("hrd-underflow"), run.named("hrd-recovered"));
    assert_eq!(began[0].text("culprit"), "encoder");
    assert!(began[0].text("remedy").ends_with('.'));
    let ended = ended.iter().find(|ended| ended.text("fault") == "underflow").unwrap();
    assert!(ended.number("late-by") >= began[0].number("late-by"));
    // One warning in each ten seconds of the 24.
    assert_eq!((began.len(), run.warnings), (30, 3));
}

#[test]
fn the_statistics_can_be_reset() {
    let mut rig = underflowing("");
    let counts = |rig: &mut Rig| {
        let stats = rig.watch.result().stats;
        ["access-units", "tested-access-units", "underflows", "max-fullness"]
            .map(|field| stats.number(field))
    };
    assert!(counts(&mut rig).iter().all(|&count| count > 0));
    rig.watch.element.emit_by_name::<()>("reset-stats", &[]);
    assert_eq!(counts(&mut rig), [0; 4]);
}

#[test]
fn on_violation_is_to_rules_what_on_fault_is_to_buffers() {
    let stream = Stream::new(Codec::H264);
    let outcome = |properties: &str| {
        let mut rig = Rig::new(stream.codec, &format!("max-period-gap=100000000 {properties}"));
        for data in stream.write(&stream.pictures(30, 10)) {
            let _ = rig.harness.push(crate::support::rig::buffer(&data, None, None));
        }
        let run = rig.finish();
        (run.warnings, run.error.is_some())
    };
    assert_eq!(
        ["", "on-fault=error", "on-violation=message", "on-violation=error"].map(outcome),
        [(1, false), (1, false), (0, false), (0, true)]
    );
}

#[test]
fn on_fault_error_warns_if_nothing_could_be_tested() {
    let stream = Stream::new(Codec::H264).without_hrd();
    let warnings = |properties| {
        Rig::new(stream.codec, properties)
            .push_all(stream.write(&stream.pictures(30, 10)))
            .finish()
            .warnings
    };
    assert_eq!(["on-fault=error", "on-fault=error level=declared", ""].map(warnings), [1, 0, 0]);
}

#[test]
fn max_latency_bounds_the_latency_and_the_wait() {
    let stream = Stream::new(Codec::H264).reordered().without_hrd();
    let most_held = |properties: &str| {
        let mut rig = Rig::live(stream.codec, properties);
        let held = (0..).zip(stream.write(&stream.pictures(60, 30))).map(|(index, data)| {
            rig.harness.set_time(time(index * FRAME)).unwrap();
            rig.push(&data, Some(index * FRAME), Some(index * FRAME));
            index + 1 - rig.sent() as i64
        });
        let held = held.max().unwrap();
        let latency = rig.latency().1.nseconds() as i64;
        rig.finish().assert_same_bytes();
        (held, latency)
    };
    let (held, latency) = most_held("");
    assert!(held > 1 && latency > FRAME);
    assert_eq!(
        [most_held("max-latency=40000000"), most_held("max-latency=0")],
        [(1, FRAME), (0, 0)]
    );
}
