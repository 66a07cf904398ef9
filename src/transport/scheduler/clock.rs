// SPDX-License-Identifier: MPL-2.0

//! The input's time, and each program's clock against it.
//!
//! The input's time is in ticks from its first PCR, and runs on across time bases. The output's is the
//! same, but for an earlier start. A program's buffers run on the output's time plus its clock's drift.

use std::collections::VecDeque;

use super::drift::Drift;
use crate::transport::packets::PACKET_BYTES;
use crate::transport::time::{CLOCK_RATE, Moment, wrapped_difference};

/// A longer step of the PCR is a new time base. Among several clocks it would hold up the others.
pub(super) const LONGEST_STEP: i64 = 10 * CLOCK_RATE;
pub(super) const LONGEST_SHARED_STEP: i64 = CLOCK_RATE;

/// When the input's packets came, by the PCRs of the clock that is furthest on.
#[derive(Default)]
pub(super) struct InputTime {
    /// Packets with their times. Both rise.
    points: VecDeque<(u64, i64)>,
}

impl InputTime {
    pub fn latest(&self) -> i64 {
        self.points.back().map_or(0, |&(_, time)| time)
    }

    fn between((from, early): (u64, i64), (to, late): (u64, i64), packet: u64) -> i64 {
        early
            + (i128::from(late - early) * i128::from(packet - from) / i128::from(to - from)) as i64
    }

    /// The time of a packet after the last PCR, if the last rate holds.
    pub fn onward(&self, packet: u64) -> i64 {
        match self.points.len().checked_sub(2) {
            Some(index) => Self::between(self.points[index], self.points[index + 1], packet)
                .min(self.latest() + CLOCK_RATE / 10),
            None => self.latest(),
        }
    }

    pub fn reach(&mut self, packet: u64, time: i64) {
        if self.points.back().is_none_or(|&(last, latest)| packet > last && time > latest) {
            self.points.push_back((packet, time));
        }
    }

    /// One that no PCR follows yet is taken to have come with the last.
    pub fn of(&self, packet: u64) -> i64 {
        match self.points.partition_point(|&(point, _)| point <= packet) {
            index if index == self.points.len() => self.latest(),
            0 => self.points[0].1,
            index => Self::between(self.points[index - 1], self.points[index], packet),
        }
    }

    /// Forgets what lies before a time, and returns the first packet that is still dated.
    pub fn forget_before(&mut self, time: i64) -> u64 {
        while self.points.get(1).is_some_and(|&(_, second)| second < time) {
            self.points.pop_front();
        }
        self.points.front().filter(|&&(_, first)| first < time).map_or(0, |&(packet, _)| packet)
    }

    /// The input's rate, if it has been constant over so many intervals or more.
    pub fn constant_rate(&self, intervals: usize) -> Option<u64> {
        let (&first, &last) =
            self.points.front().zip(self.points.get(intervals).and(self.points.back()))?;
        let (packets, ticks) = (i128::from(last.0 - first.0), i128::from(last.1 - first.1));
        let is_on_line = |&(packet, time): &(u64, i64)| {
            4 * i128::from((Self::between(first, last, packet) - time).abs()) * packets <= ticks
        };
        let bits = packets * 8 * PACKET_BYTES as i128;
        self.points
            .iter()
            .all(is_on_line)
            .then(|| ((bits * i128::from(CLOCK_RATE) + ticks / 2) / ticks) as u64)
    }
}

#[derive(Clone, Copy)]
struct TimeBase {
    first_packet: u64,
    /// The PCR less the program's time.
    offset: i64,
}

/// The PCRs of one PID, as they come in and as they go out.
pub(super) struct ProgramClock {
    pub pid: u16,
    /// The last that has come, and its time.
    last_in: Option<(i64, i64)>,
    is_announced: bool,
    /// The first is being sent.
    bases: VecDeque<TimeBase>,
    drift: Drift,
    /// How much later than at the start the program is sent, for the pauses at its time bases.
    pub delay: i64,
    /// When the last PCR was sent, and how many have been in this time base.
    pub last_out: Option<(i64, u64)>,
}

impl ProgramClock {
    pub fn new(pid: u16, delay: i64) -> Self {
        Self {
            pid,
            last_in: None,
            is_announced: false,
            bases: VecDeque::new(),
            drift: Drift::default(),
            delay,
            last_out: None,
        }
    }

    pub fn is_running(&self) -> bool {
        !self.bases.is_empty()
    }

    pub fn announce_base(&mut self) {
        self.is_announced = true;
    }

    /// The input's time at a PCR, if that follows on from the last. `now` is the output's time.
    pub fn follow_on(
        &self,
        value: i64,
        input: &InputTime,
        now: i64,
        longest_step: i64,
    ) -> Option<i64> {
        let (last, time) = self.last_in?;
        let step = wrapped_difference(value, last);
        let time = time + step - self.drift.gain(now);
        (!self.is_announced && step >= 0 && (time - input.latest()).abs() <= longest_step)
            .then_some(time)
    }

    /// Takes a PCR with the input's time at it, and how far that is from the latest if it follows on.
    pub fn take(&mut self, packet: u64, value: i64, (time, error): (i64, Option<i64>), now: i64) {
        let time = time + self.drift.gain(now);
        match error {
            Some(error) => self.drift.observe(now, error),
            None => {
                self.bases.push_back(TimeBase { first_packet: packet, offset: value - time });
                self.drift.restart();
            }
        }
        (self.last_in, self.is_announced) = (Some((value, time)), false);
    }

    /// The first packet of the next time base, which waits for all before it.
    pub fn next_base(&self) -> Option<u64> {
        self.bases.get(1).map(|base| base.first_packet)
    }

    pub fn start_next_base(&mut self) {
        self.bases.pop_front();
        self.last_out = None;
    }

    pub fn gain(&self, now: i64) -> i64 {
        self.drift.gain(now)
    }

    /// The program's time at one of the output's.
    pub fn time(&self, now: Moment) -> Moment {
        now + Moment::from_ticks(self.gain(now.ticks()))
    }

    /// The PCR at a time of the program's.
    pub fn value(&self, time: i64) -> Option<i64> {
        Some(time - self.delay + self.bases.front()?.offset)
    }

    /// The time of the program's that is nearest to `near`, and at which the PCR has a value.
    pub fn time_of(&self, value: i64, near: i64) -> Option<i64> {
        Some(near + wrapped_difference(value, self.value(near)?))
    }
}
