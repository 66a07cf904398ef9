// SPDX-License-Identifier: MPL-2.0

//! A CPB that is filled when data really arrives, with an optional multiplex buffer ahead of it.
//! Times are nanoseconds of running time, as clocks give no finer.

use std::collections::VecDeque;

use super::report::{Buffer, Fault, Reading};
use super::{Findings, HrdTime, Place, TestId};
use crate::syntax::{Bits, Schedule};

/// Past this many, the oldest is taken as removed.
const MAX_UNITS: usize = 1 << 14;

#[derive(Clone, Copy, Debug)]
pub(crate) struct MuxBuffer {
    pub size: Bits,
    /// Bits per second; absent for no limit.
    pub input_rate: Option<u64>,
}

/// An access unit, or a part of one, as it came.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MeasuredArrival {
    pub place: Place,
    pub bits: Bits,
    pub arrival: i64,
    /// How long after its DTS it leaves the buffer.
    pub latency: i64,
    /// When the next access unit is expected, from this one's DTS.
    pub step: i64,
    pub test: TestId,
    pub schedule: Option<Schedule>,
    /// For a stream out of a transport stream: the size of its level's CPB.
    pub level_cpb_size: Option<Bits>,
}

impl MeasuredArrival {
    fn due(&self) -> i64 {
        self.place.running_time.saturating_add(self.latency)
    }

    /// The pipeline's latency is room on top of the signalled CPB. 0 if no CPB is known.
    fn capacity(&self) -> Bits {
        self.schedule.map_or(Bits::ZERO, |schedule| {
            let in_latency = bits_in(self.latency, schedule.bit_rate);
            match self.level_cpb_size {
                // H.222.0 2.14.3.1: MB and EB together hold the level's CPB, and fill at 1.2 times the rate.
                Some(size) => size.max(schedule.cpb_size) + in_latency + Bits(in_latency.0 / 5),
                None => schedule.cpb_size + in_latency,
            }
        })
    }
}

fn bits_in(nanos: i64, bit_rate: u64) -> Bits {
    HrdTime::from_nanos(nanos).bits_at(bit_rate).floor
}

fn time_for(bits: Bits, bit_rate: u64) -> i64 {
    HrdTime::ratio(bits.unsigned(), bit_rate).nanos()
}

fn overflow(fullness: Bits, size: Bits) -> Option<Reading> {
    (fullness > size).then(|| Reading {
        fullness: fullness.0,
        size: size.unsigned(),
        amount: (fullness - size).unsigned(),
        start: None,
    })
}

#[derive(Default)]
pub(crate) struct MeasuredCpb {
    mux: Option<MuxBuffer>,
    /// When the last unit had entered the multiplex buffer, and when it had left it.
    mux_times: Option<(i64, i64)>,
    held: VecDeque<(i64, Bits)>,
    last: Option<MeasuredArrival>,
    /// Whether the next unit is awaited and not yet overdue.
    is_watching: bool,
    pub fullness: Bits,
    pub smallest_margin: Option<i64>,
}

impl MeasuredCpb {
    pub fn new(mux: Option<MuxBuffer>) -> Self {
        Self { mux, ..Self::default() }
    }

    pub fn receive(&mut self, unit: MeasuredArrival, findings: &mut Findings) {
        let entered = self.pass_mux(&unit, findings);
        self.remove_until(entered);
        let late_by = entered.saturating_sub(unit.due());
        self.smallest_margin =
            Some(self.smallest_margin.unwrap_or(i64::MAX).min(late_by.saturating_neg()));
        self.judge_underflow(&unit, unit.place, late_by, findings);
        if late_by <= 0 {
            self.held.push_back((unit.due(), unit.bits));
            self.fullness += unit.bits;
        }
        let reading = unit.schedule.and_then(|_| overflow(self.fullness, unit.capacity()));
        findings.judge_buffer(Fault::Overflow(Buffer::MeasuredCpb, unit.test), unit.place, reading);
        self.last = Some(unit);
        self.is_watching = late_by <= 0;
    }

    fn remove_until(&mut self, now: i64) {
        while let Some(&(_, bits)) =
            self.held.front().filter(|(due, _)| *due <= now || self.held.len() >= MAX_UNITS)
        {
            self.fullness = self.fullness - bits;
            self.held.pop_front();
        }
    }

    fn judge_underflow(
        &self,
        unit: &MeasuredArrival,
        place: Place,
        late_by: i64,
        findings: &mut Findings,
    ) {
        let reading = (late_by > 0).then(|| Reading {
            fullness: self.fullness.0,
            size: unit.capacity().unsigned(),
            amount: late_by as u64,
            start: None,
        });
        findings.judge_buffer(Fault::Underflow(Buffer::MeasuredCpb, unit.test), place, reading);
    }

    /// Returns when the unit's last bit reaches the CPB. The multiplex buffer drains at the
    /// stream's bit rate.
    fn pass_mux(&mut self, unit: &MeasuredArrival, findings: &mut Findings) -> i64 {
        let Some((mux, schedule)) = self.mux.zip(unit.schedule) else {
            return unit.arrival;
        };
        let draining = time_for(unit.bits, schedule.bit_rate);
        // Only the unit's end is seen, so its bits are taken to have come as gently as possible.
        let gentlest_start = unit.arrival.saturating_sub(draining);
        let (was_in, was_out) = self.mux_times.unwrap_or((gentlest_start, gentlest_start));
        let filling = mux.input_rate.map_or(0, |rate| time_for(unit.bits, rate));
        let is_in = unit.arrival.max(was_in.saturating_add(filling));
        let is_out = is_in.max(was_out.saturating_add(draining));
        self.mux_times = Some((is_in, is_out));
        let fullness = bits_in(is_out.saturating_sub(is_in), schedule.bit_rate);
        findings.judge_buffer(
            Fault::Overflow(Buffer::Mux, unit.test),
            unit.place,
            overflow(fullness, mux.size),
        );
        is_out
    }

    /// The first moment at which the buffer has run dry, unless more arrives.
    pub fn deadline(&self) -> Option<i64> {
        if !self.is_watching {
            return None;
        }
        self.last.map(|last| last.due().saturating_add(last.step).saturating_add(1))
    }

    pub fn expire(&mut self, now: i64, findings: &mut Findings) {
        let Some((last, deadline)) =
            self.last.zip(self.deadline().filter(|&deadline| deadline <= now))
        else {
            return;
        };
        self.is_watching = false;
        self.remove_until(now);
        let place = Place {
            au: last.place.au + 1,
            running_time: last.place.running_time.saturating_add(last.step),
        };
        self.judge_underflow(
            &last,
            place,
            now.saturating_sub(deadline).saturating_add(1),
            findings,
        );
    }

    /// Takes note that no data is expected for now.
    pub fn pause(&mut self) {
        self.is_watching = false;
    }
}
