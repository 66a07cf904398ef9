// SPDX-License-Identifier: MPL-2.0

//! Random state changes, flushes and seeks while buffers flow.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use gst::prelude::*;

use crate::support::encode::{Folder, X264_CBR, ffmpeg};
use crate::support::run::Launched;
use crate::support::writer::Codec;

const FRAMES: usize = 60;

/// The buffers inside the element, each of which has to come out in turn unless it is flushed.
#[derive(Default)]
struct Ledger {
    inside: Mutex<VecDeque<u64>>,
    passed: AtomicUsize,
    lost: AtomicUsize,
}

fn keep_ledger(element: &gst::Element) -> Arc<Ledger> {
    let ledger = Arc::new(Ledger::default());
    let (incoming, outgoing, serial) = (ledger.clone(), ledger.clone(), AtomicUsize::new(0));
    element.static_pad("sink").unwrap().add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        let number = serial.fetch_add(1, Ordering::Relaxed) as u64;
        info.buffer_mut().unwrap().make_mut().set_offset_end(number);
        incoming.inside.lock().unwrap().push_back(number);
        gst::PadProbeReturn::Ok
    });
    let kinds = gst::PadProbeType::DATA_DOWNSTREAM | gst::PadProbeType::EVENT_FLUSH;
    element.static_pad("src").unwrap().add_probe(kinds, move |_, info| {
        let mut inside = outgoing.inside.lock().unwrap();
        let is_lost = match info.event().map(|event| event.type_()) {
            None => {
                outgoing.passed.fetch_add(1, Ordering::Relaxed);
                inside.pop_front() != info.buffer().map(|buffer| buffer.offset_end())
            }
            Some(gst::EventType::FlushStop) => {
                inside.clear();
                false
            }
            Some(kind) => kind == gst::EventType::Eos && !inside.is_empty(),
        };
        outgoing.lost.fetch_add(is_lost.into(), Ordering::Relaxed);
        gst::PadProbeReturn::Ok
    });
    ledger
}

fn stress(properties: &str, parameters: &str, seed: u64) {
    let folder = Folder::new();
    let path = folder.path("a.mp4");
    ffmpeg(
        &format!(
            "-r 30000/1001 -i {} -c copy",
            folder.encode(Codec::H264, FRAMES, parameters).display()
        ),
        &path,
    );
    let description = format!(
        "filesrc location={} ! qtdemux name=demux h264parse name=parse ! hrdsched {properties} ! fakesink",
        path.display()
    );
    let mut launched = Launched::new(&description);
    let (pipeline, element) = (launched.pipeline.clone(), launched.watch.element.clone());
    let parser = pipeline.by_name("parse").unwrap().static_pad("sink").unwrap();
    // A launch line links a demuxer only the first time that it starts.
    pipeline.by_name("demux").unwrap().connect_pad_added(move |_, pad| _ = pad.link(&parser));
    let ledger = keep_ledger(&element);

    // The clock runs for as long as the pipeline lives, so that waits both end and are interrupted.
    let clock = gst_check::TestClock::new();
    pipeline.use_clock(Some(&clock));
    let alive = pipeline.downgrade();
    std::thread::spawn(move || {
        while alive.upgrade().is_some() {
            clock.advance_time(1_000_000);
            clock.process_next_clock_id();
            std::thread::yield_now();
        }
    });

    let mut random = fastrand::Rng::with_seed(seed);
    let stop = |state| {
        pipeline.set_state(state).unwrap();
        ledger.inside.lock().unwrap().clear();
    };
    for _ in 0..1000 {
        let target = gst::ClockTime::from_mseconds(random.u64(..1900));
        match random.u8(..10) {
            0 => stop([gst::State::Null, gst::State::Ready][random.usize(..2)]),
            1 | 2 => _ = pipeline.set_state(gst::State::Paused).unwrap(),
            3..=5 => _ = pipeline.set_state(gst::State::Playing).unwrap(),
            // The demuxer cannot seek until it has read its headers.
            _ if element
                .static_pad("sink")
                .unwrap()
                .sticky_event::<gst::event::Segment>(0)
                .is_none() => {}
            6..=8 => {
                _ = pipeline.seek_simple(gst::SeekFlags::FLUSH | gst::SeekFlags::KEY_UNIT, target)
            }
            _ => _ = pipeline.seek_simple(gst::SeekFlags::FLUSH | gst::SeekFlags::SEGMENT, target),
        }
        for _ in 0..random.u32(..60) {
            element.property::<gst::Structure>("stats");
            std::thread::yield_now();
        }
    }
    stop(gst::State::Null);
    launched.watch.input.lock().unwrap().clear();
    launched.watch.output.lock().unwrap().clear();
    let run = launched.finish();
    assert_eq!(
        (&run.error, run.output.len(), ledger.lost.load(Ordering::Relaxed)),
        (&None, FRAMES, 0)
    );
    assert!(
        ledger.passed.load(Ordering::Relaxed) > FRAMES,
        "nothing flowed while it was disturbed"
    );
    run.assert_unharmed();
    run.assert_clean();
}

fn without_hanging(test: impl FnOnce() + Send + 'static) {
    let (done, finished) = mpsc::channel();
    std::thread::spawn(move || {
        test();
        done.send(())
    });
    finished.recv_timeout(Duration::from_secs(300)).expect("the stress test hung or failed");
}

#[test]
fn pacing_survives_a_thousand_random_disturbances() {
    without_hanging(|| stress("sync=true", X264_CBR, 1));
}

#[test]
fn holding_for_picture_order_survives_a_thousand_random_disturbances() {
    without_hanging(|| stress("", "keyint=15:bframes=3", 2));
}
