// SPDX-License-Identifier: MPL-2.0

//! TB, MB and EB, packet by packet (2.4.2.3, 2.14.3.1). Each keeps the time at which its last byte
//! leaves. Where a packet is partly in one buffer and partly in the next, the doubt goes to the stream.

use super::Sizes;
use crate::bounded_deque::BoundedDeque;
use crate::transport::packets::PACKET_BYTES;
use crate::transport::time::{CLOCK_RATE, Moment};
use std::collections::VecDeque;

/// Past this many packets in MB or access units in EB, the oldest are taken to have left.
const MAX_HELD: usize = 1 << 18;
/// After this long a scheduler lets TB run empty.
const LONGEST_BUSY: Moment = Moment::from_ticks(CLOCK_RATE * 9 / 10);

/// How full the three buffers are, in bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Fullness {
    pub tb: u64,
    pub mb: u64,
    pub eb: u64,
}

impl Fullness {
    pub(super) fn max(self, other: Self) -> Self {
        Self { tb: self.tb.max(other.tb), mb: self.mb.max(other.mb), eb: self.eb.max(other.eb) }
    }
}

/// When the bytes of a packet come, or of several in a row.
#[derive(Clone, Copy, Default)]
pub(in crate::transport) struct Arrival {
    /// Of byte `first`. Earlier ones lie in the interval before.
    pub time: Moment,
    pub first: u64,
    pub per_byte: Moment,
    pub bytes: u64,
}

impl Arrival {
    pub fn of(&self, byte: u64) -> Moment {
        self.time + self.per_byte * byte.saturating_sub(self.first)
    }
}

pub(in crate::transport) struct Outflow {
    spacing: Moment,
    before: Moment,
    last: Moment,
}

pub(in crate::transport) struct TransportBuffer {
    per_byte: Moment,
    /// The latest packet, and when its first byte begins to leave if none waits to come.
    arrival: Arrival,
    start: Moment,
    empty_at: Moment,
    busy_since: Moment,
    longest_backlog: Moment,
    longest_busy: Moment,
}

impl TransportBuffer {
    pub fn new() -> Self {
        let never = Moment::NEVER;
        Self {
            per_byte: Moment::ZERO,
            arrival: Arrival::default(),
            start: never,
            empty_at: never,
            busy_since: never,
            longest_backlog: Moment::ZERO,
            longest_busy: Moment::ZERO,
        }
    }

    pub fn set_rate(&mut self, bit_rate: u64) {
        self.per_byte = Moment::per_byte(bit_rate);
    }

    /// Whether a packet that begins to come now would surely fit, and leave the buffer empty once a second.
    pub fn has_room(&self, now: Moment) -> bool {
        let (backlog, busy) = (self.empty_at - now, self.empty_at - self.busy_since);
        backlog < Moment::ZERO - Moment::TOLERANCE
            || (backlog <= self.per_byte * (Sizes::TB / 8 - PACKET_BYTES as u64 - 4)
                && busy < LONGEST_BUSY)
    }

    /// How long a packet takes to leave.
    pub fn packet_time(&self) -> Moment {
        self.per_byte * PACKET_BYTES as u64
    }

    pub fn empty(&mut self) {
        self.empty_at = Moment::NEVER;
    }

    pub fn enter(&mut self, arrival: Arrival) {
        let first = arrival.time - self.per_byte * arrival.first;
        if self.empty_at <= first + Moment::ROUNDING {
            self.busy_since = first;
        }
        (self.arrival, self.start) = (arrival, self.empty_at.max(first));
        let (last, drained) =
            (arrival.of(arrival.bytes - 1), self.start + self.per_byte * arrival.bytes);
        self.empty_at = drained.max(last + self.per_byte);
        if drained <= last + self.per_byte {
            self.busy_since = last;
        }
        self.longest_backlog = self.longest_backlog.max(self.empty_at - last);
        self.longest_busy = self.longest_busy.max(self.empty_at - self.busy_since);
    }

    /// For bytes that have not entered: the least time between two that leave, and when the last before
    /// them has left and the last of them will.
    pub fn foresee(&self, arrival: &Arrival) -> Outflow {
        let drained = self.empty_at.max(arrival.time) + self.per_byte * arrival.bytes;
        let spacing = if self.empty_at <= arrival.time {
            self.per_byte.max(arrival.per_byte)
        } else {
            self.per_byte
        };
        Outflow {
            spacing,
            before: self.empty_at,
            last: drained.max(arrival.of(arrival.bytes - 1) + self.per_byte),
        }
    }

    pub fn arrival_of(&self, byte: u64) -> Moment {
        self.arrival.of(byte)
    }

    /// When a byte of the latest packet has left.
    pub fn exit(&self, byte: u64) -> Moment {
        if byte + 1 == self.arrival.bytes {
            return self.empty_at;
        }
        (self.arrival.of(byte) + self.per_byte).max(self.start + self.per_byte * (byte + 1))
    }

    /// Since this was last asked: the most bits held, and the longest time without being empty.
    pub fn take_peaks(&mut self) -> (u64, Moment) {
        (
            8 * std::mem::take(&mut self.longest_backlog).count(self.per_byte),
            std::mem::take(&mut self.longest_busy),
        )
    }
}

/// Bytes of one packet, or of several that pass straight through, that belong to one access unit.
pub(in crate::transport) struct ByteRun {
    pub header_bytes: u64,
    pub bytes: u64,
    /// When its first and its last byte of video enter MB.
    pub first: Moment,
    pub last: Moment,
}

/// MB and EB. Amounts are counts of bytes since the start.
pub(in crate::transport) struct VideoBuffers {
    eb_bytes: u64,
    per_byte: Moment,
    /// Under HRD management: when the HRD has taken the last byte, and its time for each.
    schedule: Option<(Moment, Moment)>,
    /// The runs in MB: when each has left it, and the count with it.
    waiting: VecDeque<(Moment, u64)>,
    entered: u64,
    moved: u64,
    moved_at: Moment,
    /// The access units in EB: when each is removed, and the count with it.
    held: VecDeque<(Moment, u64)>,
    removed: u64,
    peaks: [u64; 2],
}

impl VideoBuffers {
    pub fn new() -> Self {
        Self {
            eb_bytes: 0,
            per_byte: Moment::ZERO,
            schedule: None,
            waiting: VecDeque::default(),
            entered: 0,
            moved: 0,
            moved_at: Moment::NEVER,
            held: VecDeque::default(),
            removed: 0,
            peaks: [0; 2],
        }
    }

    pub fn resize(&mut self, sizes: &Sizes) {
        (self.eb_bytes, self.per_byte) = (sizes.eb / 8, Moment::per_byte(sizes.mb_rate));
    }

    pub fn empty(&mut self) {
        self.waiting.clear();
        self.held.clear();
        (self.removed, self.moved_at, self.schedule) = (self.moved, Moment::NEVER, None);
    }

    /// When the HRD has taken the last byte, if it manages the transfer.
    pub fn scheduled(&self) -> Option<Moment> {
        self.schedule.map(|(time, _)| time)
    }

    /// Has the next bytes move from a time on at a bit rate, or else by the leak method.
    pub fn schedule(&mut self, terms: Option<(Moment, u64)>) {
        self.schedule = terms.map(|(time, rate)| (time, Moment::per_byte(rate)));
    }

    /// Takes note of the next removal time, before which all earlier access units leave.
    pub fn expect(&mut self, due: Moment) {
        self.held
            .iter_mut()
            .rev()
            .take_while(|(removal, _)| *removal > due)
            .for_each(|(removal, _)| *removal = due);
    }

    /// Whether bytes would pass straight through MB, while nothing leaves EB. Only then may several
    /// packets be forwarded as one run.
    pub fn is_clear_for(&self, bytes: u64, outflow: &Outflow) -> bool {
        self.schedule.is_none()
            && outflow.spacing >= self.per_byte
            && self.moved_at <= outflow.before + self.per_byte
            && self.moved + bytes - self.removed <= self.eb_bytes
            && self.held.front().is_none_or(|&(removal, _)| removal > outflow.last + self.per_byte)
    }

    pub fn forward(&mut self, run: ByteRun) {
        let mut done = match &mut self.schedule {
            Some((time, per_byte)) => {
                *time = *time + *per_byte * run.bytes;
                run.last.max(*time).max(self.moved_at)
            }
            None => (run.last + self.per_byte)
                .max(self.moved_at.max(run.first) + self.per_byte * run.bytes),
        };
        self.moved += run.bytes;
        while let Some(&(removal, end)) = self.held.front() {
            let excess = (self.moved - self.removed).saturating_sub(self.eb_bytes);
            if removal > done {
                if excess == 0 || self.schedule.is_some() {
                    break;
                }
                // The leak method waits for room.
                self.peaks[1] = self.peaks[1].max(self.eb_bytes);
                done = removal + self.per_byte * excess.min(run.bytes);
            }
            self.removed = end;
            self.held.pop_front();
        }
        self.moved_at = done;
        self.peaks[1] = self.peaks[1].max(self.moved - self.removed);
        self.entered += run.header_bytes + run.bytes;
        if done <= run.last + self.per_byte {
            return self.waiting.clear();
        }
        while self.waiting.front().is_some_and(|&(left, _)| left <= run.last) {
            self.waiting.pop_front();
        }
        if let Some(&(_, count)) = self.waiting.front() {
            self.peaks[0] = self.peaks[0].max(self.entered - count);
        }
        self.waiting.push_bounded((done, self.entered), MAX_HELD);
    }

    /// When the last byte has entered EB.
    pub fn moved_at(&self) -> Moment {
        self.moved_at
    }

    /// Ends an access unit `later_bytes` before the last byte that has come. It leaves when it is due and whole.
    pub fn remove_at(&mut self, due: Moment, later_bytes: u64) {
        self.held.push_bounded(
            (due.max(self.moved_at), (self.moved - later_bytes).max(self.removed)),
            MAX_HELD,
        );
    }

    /// No less than the bytes in MB and on their way there.
    pub fn mb_bytes(&self, now: Moment) -> u64 {
        let first = self.waiting.get(self.waiting.partition_point(|&(left, _)| left <= now));
        first.map_or(0, |&(_, count)| self.entered - count + PACKET_BYTES as u64)
    }

    /// The most bits in MB and in EB since this was last asked.
    pub fn take_peaks(&mut self) -> [u64; 2] {
        std::mem::take(&mut self.peaks).map(|bytes| 8 * bytes)
    }
}
