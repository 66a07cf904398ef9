// SPDX-License-Identifier: MPL-2.0

//! A receiving pipeline whose clock moves on only when all its threads are waiting.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use gst::prelude::*;

use super::feed::{Feed, identity};
use super::jitter_buffer::JitterBuffer;
use super::model::Impairment;
use crate::support::SECOND;
use crate::support::rig::time;
use crate::support::run::{Fields, Record, Run, Watch, pipeline, record};

/// The two contenders. The queue has no limit, as the thread that it would block moves the clock.
pub const CLOCKSYNC: &str =
    "queue name=first max-size-buffers=0 max-size-bytes=0 max-size-time=0 ! clocksync";
pub const PACED: &str = "hrdsched name=first sync=true outage-timeout=0";

/// A picture or a piece of audio, as it reached its sink.
#[derive(Clone, Copy, Debug)]
pub struct Delivered {
    pub true_time: i64,
    pub pts: Option<i64>,
    pub released: i64,
    pub latency: i64,
}

pub struct Reception {
    pub video: Vec<Delivered>,
    pub audio: Vec<Delivered>,
    /// If the contender is ours.
    pub run: Option<Run>,
}

/// A sink's buffers, each with the clock's time and the latency at that moment.
struct Sink {
    buffers: Record,
    moments: Arc<Mutex<Vec<(i64, i64)>>>,
}

fn latency(pad: &gst::Pad) -> i64 {
    let mut query = gst::query::Latency::new();
    // A selector has no answer until all its inputs have data.
    pad.peer_query(&mut query);
    query.result().1.nseconds() as i64
}

fn on_buffer(pad: &gst::Pad, action: impl Fn(&gst::Pad) + Send + Sync + 'static) {
    pad.add_probe(gst::PadProbeType::BUFFER, move |pad, _| {
        action(pad);
        gst::PadProbeReturn::Ok
    });
}

fn counter(pad: &gst::Pad) -> Arc<AtomicUsize> {
    let count = Arc::new(AtomicUsize::new(0));
    let shared = count.clone();
    on_buffer(pad, move |_| _ = shared.fetch_add(1, Ordering::SeqCst));
    count
}

impl Sink {
    fn new(pad: &gst::Pad, clock: &gst_check::TestClock) -> Self {
        let (buffers, moments) = (record(pad), Arc::<Mutex<Vec<_>>>::default());
        let (shared, clock) = (moments.clone(), clock.clone());
        on_buffer(pad, move |pad| {
            let moment = (clock.time().nseconds() as i64, latency(pad));
            shared.lock().unwrap().push(moment);
        });
        Self { buffers, moments }
    }

    fn delivered(&self, feed: &Feed, is_video: bool) -> Vec<Delivered> {
        let (buffers, moments) = (self.buffers.lock().unwrap(), self.moments.lock().unwrap());
        let known = buffers.iter().zip(&*moments).filter_map(|(seen, &(released, latency))| {
            let true_time =
                *feed.true_times.get(&identity(seen, is_video.then_some(feed.codec)))?;
            Some(Delivered { true_time, pts: seen.pts, released, latency })
        });
        known.collect()
    }
}

/// Stands for a `udpsrc`.
struct Socket {
    pad: gst::Pad,
    jitter_buffer: Option<JitterBuffer>,
}

impl Socket {
    fn new(input: &gst::Element, caps: &str) -> Self {
        let pad = gst::Pad::builder(gst::PadDirection::Src)
            .query_function(|_, _, query| {
                let gst::QueryViewMut::Latency(latency) = query.view_mut() else { return false };
                latency.set(true, gst::ClockTime::ZERO, gst::ClockTime::NONE);
                true
            })
            .event_function(|_, _, _| true)
            .build();
        pad.set_active(true).unwrap();
        pad.link_full(&input.static_pad("sink").unwrap(), gst::PadLinkCheck::empty()).unwrap();
        pad.push_event(gst::event::StreamStart::new(&input.name()));
        pad.push_event(gst::event::Caps::new(&caps.parse().unwrap()));
        pad.push_event(gst::event::Segment::new(&gst::FormattedSegment::<gst::ClockTime>::new()));
        let next = input.static_pad("src").unwrap().peer().unwrap().parent_element().unwrap();
        Self { pad, jitter_buffer: next.has_property("do-lost").then(|| JitterBuffer::new(next)) }
    }
}

struct Receiver {
    clock: gst_check::TestClock,
    sockets: Vec<Socket>,
    first: gst::Element,
    entered: Arc<AtomicUsize>,
    video: Sink,
}

impl Receiver {
    fn push(&mut self, port: usize, buffer: gst::Buffer) {
        let socket = &mut self.sockets[port];
        if let Some(jitter_buffer) = &mut socket.jitter_buffer {
            jitter_buffer.expect(&buffer);
        }
        socket.pad.push(buffer).unwrap();
    }

    /// Whether the contender has nothing to wait on the clock for.
    fn is_empty(&self) -> bool {
        let delivered = self.video.moments.lock().unwrap().len();
        let is_queue_empty =
            || self.first.property::<gst::Structure>("stats").number("queued-bytes") == 0;
        // Once it has sent a picture, a pacing element sets a time for those that it holds.
        delivered == self.entered.load(Ordering::SeqCst)
            || (self.first.has_property("stats")
                && (delivered == 0 || !self.first.property::<bool>("sync"))
                && is_queue_empty())
    }

    /// Moves the clock on, stopping at each time that something waits for.
    fn advance_to(&mut self, until: i64) {
        loop {
            let mut deadlines = Vec::new();
            for jitter_buffer in
                self.sockets.iter_mut().flat_map(|socket| &mut socket.jitter_buffer)
            {
                jitter_buffer.run_until(self.clock.time());
                deadlines.extend(
                    jitter_buffer.deadline().filter(|&deadline| deadline > self.clock.time()),
                );
            }
            super::yield_until(|| self.clock.peek_id_count() > 0 || self.is_empty());
            deadlines.extend(self.clock.peek_next_pending_id().map(|id| id.time()));
            let Some(next) = deadlines.into_iter().min().filter(|&next| next <= time(until)) else {
                return self.clock.set_time(time(until));
            };
            self.clock.set_time(next.max(self.clock.time()));
            self.clock.process_next_clock_id();
        }
    }
}

impl Feed {
    /// Sends the feed through a network to a contender, and goes on for five seconds of silence.
    pub fn receive(&self, contender: &str, network: &[Impairment], seed: u64) -> Reception {
        let mut random = fastrand::Rng::with_seed(seed);
        let datagrams = network
            .iter()
            .fold(self.datagrams.clone(), |sent, impairment| impairment.apply(sent, &mut random));
        let branch = |(port, (_, elements)): (usize, &(String, String))| {
            format!("identity name=port{port} ! {elements} ")
        };
        let branches: String = self.sockets.iter().enumerate().rev().map(branch).collect();
        // The idle source makes the pipeline as live as the sockets are.
        let pipeline = pipeline(&format!(
            "{branches} ! {contender} ! fakesink name=video sync=false async=false appsrc is-live=true ! fakesink async=false"
        ));
        let (clock, named) =
            (gst_check::TestClock::new(), |name: &str| pipeline.by_name(name).unwrap());
        pipeline.use_clock(Some(&clock));
        let [video, audio, first] =
            ["video", "audio", "first"].map(|name| named(name).static_pad("sink").unwrap());
        // clocksync learns upstream's latency only from a query that passes it.
        let (asker, once) = (video.clone(), std::sync::Once::new());
        on_buffer(&first, move |_| once.call_once(|| _ = latency(&asker)));
        let [video, audio] = [video, audio].map(|pad| Sink::new(&pad, &clock));
        let mut watch = contender
            .starts_with("hrd")
            .then(|| Watch::new(named("first"), pipeline.bus().unwrap()));
        let select = |parser: &str| {
            named("selector")
                .set_property("active-pad", named(parser).static_pad("src").unwrap().peer())
        };
        if self.switch_at.is_some() {
            select("parser0");
        }
        pipeline.set_state(gst::State::Playing).unwrap();
        let sockets = self
            .sockets
            .iter()
            .enumerate()
            .map(|(port, (caps, _))| Socket::new(&named(&format!("port{port}")), caps))
            .collect();
        let mut receiver =
            Receiver { clock, sockets, first: named("first"), entered: counter(&first), video };
        let mut switch_at = self.switch_at;
        for datagram in &datagrams {
            receiver.advance_to(datagram.time);
            let mut buffer = gst::Buffer::from_slice(datagram.data.clone());
            buffer.make_mut().set_dts(time(datagram.time));
            buffer.make_mut().set_pts(time(datagram.time));
            if switch_at.take_if(|at| datagram.time >= *at).is_some() {
                select("parser1");
            }
            receiver.push(datagram.port, buffer);
        }
        receiver.advance_to(datagrams.last().unwrap().time + 5 * SECOND);
        let reception = Reception {
            video: receiver.video.delivered(self, true),
            audio: audio.delivered(self, false),
            run: watch.as_mut().map(Watch::result),
        };
        pipeline.set_state(gst::State::Null).unwrap();
        reception
    }
}
