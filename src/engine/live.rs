// SPDX-License-Identifier: MPL-2.0

//! What a live feed needs in latency, and what its real arrival does to the buffer.

use super::holding::Released;
use super::{Config, Engine, Timestamps};
use crate::hrd::{Delivery, Findings, MeasuredCpb, Place, TestId, TestPlan};
use crate::syntax::{Bits, Point};
use crate::timeline::{MILLISECOND, SECOND};

/// For a stream that gives no initial delay. rtpjitterbuffer allows the same.
const DEFAULT_BUFFERING: i64 = 200 * MILLISECOND;

/// An initial delay past this is wrong signalling, which must not stop the picture.
const MAX_BUFFERING: i64 = 30 * SECOND;

pub(super) struct Live {
    /// The initial delay of the stream's first buffering period.
    initial_delay: Option<i64>,
    pub measured: Option<MeasuredCpb>,
    last_dts: Option<i64>,
    /// The longest recent step between two DTS.
    step: i64,
    /// Bits and the DTS from which they are counted, for the bit rate.
    tally: Option<(Bits, i64)>,
    pub bit_rate: u64,
    /// All bits so far, and how long they last.
    total: (Bits, i64),
}

impl Live {
    pub fn new(config: &Config) -> Self {
        Self {
            initial_delay: None,
            measured: config.measures_arrival.then(|| MeasuredCpb::new(config.mux)),
            last_dts: None,
            step: 0,
            tally: None,
            bit_rate: 0,
            total: (Bits::ZERO, 0),
        }
    }

    /// Later delays only follow the fullness, and a latency that moved with them would jerk.
    pub fn offer_initial_delay(&mut self, delay: impl FnOnce() -> Option<i64>) {
        self.initial_delay = self.initial_delay.or_else(delay);
    }

    pub fn forget_initial_delay(&mut self) {
        self.initial_delay = None;
    }

    /// How long data has to be held to ride out its arrival.
    pub fn buffering(&self) -> i64 {
        self.initial_delay.unwrap_or(DEFAULT_BUFFERING).min(MAX_BUFFERING)
    }

    pub fn count_picture(&mut self, duration: i64) {
        self.total.1 = self.total.1.saturating_add(duration);
    }

    pub fn average_bit_rate(&self) -> u64 {
        (self.total.0.0 as f64 * 1e9 / self.total.1.max(1) as f64) as u64
    }

    /// Counts a buffer that leaves the pipeline `latency` after its DTS.
    pub fn deliver<T>(
        &mut self,
        released: &Released<T>,
        latency: i64,
        test: Option<&TestPlan>,
        findings: &mut Findings,
    ) {
        let Some(times) = released.times else {
            return;
        };
        let bits = Bits::from_bytes(released.bytes as u64);
        self.count(bits, times.dts);
        let Some((measured, arrival)) = self.measured.as_mut().zip(released.arrival) else {
            return;
        };
        if let Some(step) =
            self.last_dts.replace(times.dts).map(|last| times.dts - last).filter(|&step| step > 0)
        {
            self.step = step.min(SECOND).max(self.step - self.step / 16);
        }
        let unit = Delivery {
            place: Place { au: released.au, running_time: times.dts },
            bits,
            arrival,
            latency,
            step: self.step.max(times.duration),
            test: test.map_or(TestId { point: Point::Nal, schedule: 0 }, |test| test.id),
            schedule: test.map(|test| test.schedule),
        };
        measured.receive(unit, findings);
    }

    fn count(&mut self, bits: Bits, dts: i64) {
        let (sum, since) = self.tally.get_or_insert((Bits::ZERO, dts));
        let elapsed = dts - *since;
        if !(0..SECOND).contains(&elapsed) {
            self.bit_rate = (sum.0 as f64 * 1e9 / elapsed as f64) as u64;
            (*sum, *since) = (Bits::ZERO, dts);
        }
        *sum += bits;
        self.total.0 += bits;
    }
}

impl<T> Engine<T> {
    /// The latency that an ideal receiver adds: the wait for reordering, and for a feed stamped on
    /// arrival, as much of the initial delay as upstream does not cover.
    pub(super) fn needed_latency(&self) -> i64 {
        self.config.latency.unwrap_or_else(|| {
            let is_uncovered = self.timeline.is_stamped_on_arrival() && self.access_units > 0;
            self.timeline.hold()
                + if is_uncovered {
                    (self.live.buffering() - self.upstream.latency).max(0)
                } else {
                    0
                }
        })
    }

    /// The latency that the element adds.
    pub fn latency(&self) -> i64 {
        match self.config.timestamps {
            _ if self.config.paces || self.config.latency.is_some() => self.needed_latency(),
            Timestamps::Keep => 0,
            _ => self.timeline.hold(),
        }
    }

    /// The running time at which to call `expire`, unless a buffer comes first.
    pub fn deadline(&self) -> Option<i64> {
        self.live.measured.as_ref()?.deadline()
    }

    pub fn expire(&mut self, now: i64) {
        if let Some(measured) = &mut self.live.measured {
            measured.expire(now, &mut self.subset.as_mut().unwrap_or(&mut self.whole).findings);
        }
        self.collect_reports();
    }

    /// Takes note that it is no fault if no data comes.
    pub fn expect_silence(&mut self) {
        if let Some(measured) = &mut self.live.measured {
            measured.pause();
        }
    }
}
