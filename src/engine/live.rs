// SPDX-License-Identifier: MPL-2.0

//! What a live feed needs in latency, and what its real arrival does to the buffer.

use super::output_queue::SentBuffer;
use super::{EngineConfig, Timestamps};
use crate::hrd::{Findings, Format, MeasuredArrival, MeasuredCpb, Place, TestId, TestPlan};
use crate::syntax::{Bits, Point};
use crate::timestamps::{MILLISECOND, SECOND, Timed, Timestamper, UpstreamTimestamps};

/// For a stream that gives no initial delay. rtpjitterbuffer allows the same.
const DEFAULT_BUFFERING: i64 = 200 * MILLISECOND;

/// An initial delay past this is wrong signalling, which must not stop the picture.
const MAX_BUFFERING: i64 = 30 * SECOND;

/// Sixteen B pictures at the lowest usual frame rate.
const LONGEST_REORDERING: i64 = 720 * MILLISECOND;

/// Upstream has stalled if it has brought nothing for as long as this many pictures last.
const STALL_PICTURES: i64 = 3;

pub(super) struct Live {
    /// The initial delay of the stream's first buffering period.
    initial_delay: Option<i64>,
    measured: Option<MeasuredCpb>,
    last_dts: Option<i64>,
    /// Upstream's times of the last picture that had any.
    last_given: UpstreamTimestamps,
    /// The longest recent step between two DTS.
    step: i64,
    /// How long a picture waits for the next to show where it ends.
    cutting: i64,
    last_arrival: Option<i64>,
    /// The DTS and the duration of the last picture that has left.
    last_sent: Option<(i64, i64)>,
}

impl EngineConfig {
    fn within_max_latency(&self, latency: i64) -> i64 {
        self.max_latency.map_or(latency, |most| latency.min(most))
    }
}

impl Live {
    pub fn new(config: &EngineConfig) -> Self {
        let measured = config.measures_arrival.then(|| MeasuredCpb::new(config.mux));
        Self {
            initial_delay: None,
            measured,
            last_dts: None,
            last_given: UpstreamTimestamps::default(),
            step: 0,
            cutting: 0,
            last_arrival: None,
            last_sent: None,
        }
    }

    /// Later delays only follow the fullness, and a latency that moved with them would jerk.
    pub fn offer_initial_delay(&mut self, delay: impl FnOnce() -> Option<i64>) {
        if self.initial_delay.is_none() {
            self.initial_delay = delay();
        }
    }

    /// The least time that has passed since the last picture, by upstream's times.
    pub fn elapsed(&mut self, given: UpstreamTimestamps) -> Option<i64> {
        let last = if given.has_time() {
            std::mem::replace(&mut self.last_given, given)
        } else {
            return None;
        };
        let by_pts = given.pts.zip(last.pts).map(|(pts, last)| pts - last - LONGEST_REORDERING);
        given.dts.zip(last.dts).map(|(dts, last)| dts - last).or(by_pts)
    }

    pub fn arrive(&mut self, now: Option<i64>) {
        self.last_arrival = now;
    }

    pub fn depart(&mut self, timed: &Timed) {
        self.last_sent = Some((timed.dts, timed.duration));
    }

    /// When the next picture is due, or one that has come later than that is, and upstream has stalled.
    pub fn overdue_at(&self, delay: i64) -> Option<i64> {
        let (arrival, (dts, duration)) = self.last_arrival.zip(self.last_sent)?;
        let next = dts + duration + delay;
        let due = if next > arrival { next } else { arrival + delay };
        Some(due.max(arrival + STALL_PICTURES * duration))
    }

    pub fn wait_for_cut(&mut self, duration: i64) {
        // Durations that are rounded must not keep changing the latency.
        if duration > self.cutting + MILLISECOND {
            self.cutting = duration.min(SECOND);
        }
    }

    /// The longest that a picture has to wait for later ones.
    fn hold(&self, timestamper: &Timestamper) -> i64 {
        timestamper.hold() + if timestamper.link().is_live { self.cutting } else { 0 }
    }

    pub fn forget_initial_delay(&mut self) {
        self.initial_delay = None;
    }

    /// How long data has to be held to ride out its arrival.
    pub fn buffering(&self) -> i64 {
        self.initial_delay.unwrap_or(DEFAULT_BUFFERING).min(MAX_BUFFERING)
    }

    /// The latency that an ideal receiver adds: the timestamper's waits, and for a feed stamped on
    /// arrival, as much of the initial delay as upstream does not cover.
    fn needed_latency(&self, config: &EngineConfig, timestamper: &Timestamper) -> i64 {
        let uncovered = (self.buffering() - timestamper.link().latency).max(0);
        let needed = self.hold(timestamper)
            + if timestamper.is_stamped_on_arrival() { uncovered } else { 0 };
        config.within_max_latency(config.latency.unwrap_or(needed))
    }

    /// The latency that the element adds.
    pub fn latency(&self, config: &EngineConfig, timestamper: &Timestamper) -> i64 {
        match config.timestamps {
            _ if config.paces || config.latency.is_some() => {
                self.needed_latency(config, timestamper)
            }
            Timestamps::Keep => 0,
            _ => config.within_max_latency(self.hold(timestamper)),
        }
    }

    pub fn measured(&self) -> Option<&MeasuredCpb> {
        self.measured.as_ref()
    }

    pub fn measured_mut(&mut self) -> Option<&mut MeasuredCpb> {
        self.measured.as_mut()
    }

    /// Passes a buffer through the measured CPB, if there is one.
    pub fn deliver(
        &mut self,
        buffer: &SentBuffer,
        (config, timestamper): (&EngineConfig, &Timestamper),
        (test, format): (Option<&TestPlan>, Option<&Format>),
        findings: &mut Findings,
    ) {
        let (times, Some(arrival), Some(_)) = (buffer.times, buffer.arrival, &self.measured) else {
            return;
        };
        let step = self.last_dts.replace(times.dts).map_or(0, |last| times.dts - last);
        if step > 0 {
            self.step = step.min(SECOND).max(self.step - self.step / 16);
        }
        let is_of_tstd =
            timestamper.link().is_behind_tsdemux() && !config.model.supplied.describes_buffer();
        let limits =
            if is_of_tstd { format.and_then(|format| format.declared.as_ref()) } else { None };
        let unit = MeasuredArrival {
            place: Place { au: buffer.au, running_time: times.dts },
            bits: Bits::from_bytes(buffer.bytes as u64),
            arrival,
            latency: timestamper
                .link()
                .latency
                .saturating_add(self.needed_latency(config, timestamper)),
            step: self.step.max(times.duration),
            test: test.map_or(TestId { point: Point::Nal, schedule: 0 }, |test| test.id),
            schedule: test.map(|test| test.schedule),
            level_cpb_size: limits.and_then(|limits| Some(limits.schedule(Point::Nal)?.cpb_size)),
        };
        if let Some(measured) = &mut self.measured {
            measured.receive(unit, findings);
        }
    }
}
