// SPDX-License-Identifier: MPL-2.0

//! Runs an `rtpjitterbuffer` on a clock of its own, to tell when its threads have nothing left to do.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use gst::prelude::*;

use crate::support::MILLISECOND;
use crate::support::rig::time;
use crate::support::run::Fields;

/// It believes that a sender has begun again at this many packets in a row.
const PACKETS_TO_RESET: usize = 5;

fn sequence_number(packet: &gst::BufferRef) -> u16 {
    let data = packet.map_readable().unwrap();
    u16::from_be_bytes([data[2], data[3]])
}

pub(super) struct JitterBuffer {
    element: gst::Element,
    clock: gst_check::TestClock,
    last_in: Option<u16>,
    last_out: Arc<Mutex<Option<u16>>>,
    /// The packets that have not left, each with how many were lost before it.
    held: VecDeque<(u16, i64)>,
    lost: i64,
    dropped: i64,
    starts_at: Option<i64>,
    until_reset: usize,
    put_aside: usize,
}

impl JitterBuffer {
    pub fn new(element: gst::Element) -> Self {
        let (clock, last_out) = (gst_check::TestClock::new(), Arc::<Mutex<_>>::default());
        element.set_clock(Some(&clock)).unwrap();
        let shared = last_out.clone();
        element.static_pad("src").unwrap().add_probe(gst::PadProbeType::BUFFER, move |_, info| {
            *shared.lock().unwrap() = info.buffer().map(|packet| sequence_number(packet));
            gst::PadProbeReturn::Ok
        });
        Self {
            element,
            clock,
            last_in: None,
            last_out,
            held: VecDeque::new(),
            lost: 0,
            dropped: 0,
            starts_at: None,
            until_reset: 0,
            put_aside: 0,
        }
    }

    fn count(&self, name: &str) -> i64 {
        self.element.property::<gst::Structure>("stats").number(name)
    }

    /// Call for each packet that it is sent.
    pub fn expect(&mut self, packet: &gst::Buffer) {
        let number = sequence_number(packet);
        // It holds the first packets for the whole of its latency.
        let latency = i64::from(self.element.property::<u32>("latency")) * MILLISECOND;
        self.starts_at.get_or_insert(packet.dts().unwrap().nseconds() as i64 + latency);
        let step = self.last_in.replace(number).map_or(1, |last| number.wrapping_sub(last) as i16);
        match step {
            1.. => self.lost += i64::from(step) - 1,
            _ => self.until_reset = PACKETS_TO_RESET,
        }
        self.put_aside = if self.until_reset > 0 { self.put_aside + 1 } else { 0 };
        self.until_reset = self.until_reset.saturating_sub(1);
        self.held.push_back((number, self.lost));
    }

    /// When it next has something to do.
    pub fn deadline(&self) -> Option<gst::ClockTime> {
        self.clock.peek_next_pending_id().map(|id| id.time())
    }

    /// Returns when it has passed on all that it can by `now`.
    pub fn run_until(&mut self, now: gst::ClockTime) {
        // It takes a sender that has begun again only a little way back for one whose packets are late.
        let dropped = self.count("num-late");
        let newly_dropped = dropped - std::mem::replace(&mut self.dropped, dropped);
        if newly_dropped > 0 {
            // Those that it has put aside to confirm a new start go too, and are not counted.
            let count = (newly_dropped as usize).max(std::mem::take(&mut self.put_aside));
            self.held.truncate(self.held.len().saturating_sub(count));
        }
        self.clock.set_time(now);
        let start = Instant::now();
        super::yield_until(|| {
            self.clock.process_next_clock_id();
            self.until_reset > 0 || self.is_waiting(now, start)
        });
        let (sender, receiver) = mpsc::channel();
        self.element.static_pad("src").unwrap().add_probe(gst::PadProbeType::IDLE, move |_, _| {
            let _ = sender.send(());
            gst::PadProbeReturn::Remove
        });
        receiver.recv().unwrap();
    }

    fn is_waiting(&mut self, now: gst::ClockTime, start: Instant) -> bool {
        let has_timer = self.deadline().is_some_and(|deadline| deadline > now);
        let last_out = *self.last_out.lock().unwrap();
        if let Some(index) = self.held.iter().position(|held| Some(held.0) == last_out) {
            self.held.drain(..=index);
        }
        let Some(&(_, lost_before)) = self.held.front() else { return true };
        let given_up = self.count("num-lost");
        // It may give up a later packet first, which only shows in that nothing leaves.
        if has_timer && self.lost > given_up && start.elapsed() > Duration::from_millis(100) {
            self.held[0].1 = given_up + 1;
        }
        has_timer
            && (lost_before > given_up || self.starts_at.is_some_and(|start| now < time(start)))
    }
}
