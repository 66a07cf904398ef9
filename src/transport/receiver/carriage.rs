// SPDX-License-Identifier: MPL-2.0

//! The packets of a PID that wait for their PCR, and for the end of their access unit.

use super::buffers::{Arrival, Run, TransportBuffer, VideoBuffers};
use crate::queue::Queue;
use crate::transport::Unchecked;
use crate::transport::packets::{PACKET_BYTES, PLAIN_BYTES};
use crate::transport::pcr::Interval;
use crate::transport::time::Moment;

/// Fifty megabytes of video.
const MAX_PACKETS: usize = 1 << 18;
/// So many full packets in a row are tried as one.
const RUN: usize = 16;
const BYTES: u64 = PACKET_BYTES as u64;

#[derive(Clone, Copy)]
struct Carried {
    position: u64,
    /// The bytes of video up to its end.
    end: u64,
    bytes: u8,
    header_bytes: u8,
}

/// How the packets of an access unit are dated.
pub(super) struct Dating {
    /// By how much a loss may have moved them.
    pub doubt: Option<Moment>,
}

#[derive(Default)]
pub(super) struct Carriage {
    packets: Queue<Carried>,
    /// Bytes of video that have come, and that have been taken.
    received: u64,
    taken: u64,
    /// Whether the first packet has entered TB, with the end of an earlier access unit.
    is_begun: bool,
    /// The counts of bytes at which the video is interrupted.
    breaks: Queue<u64>,
}

impl Carriage {
    #[inline]
    pub fn push(&mut self, position: u64, header_bytes: u8, bytes: u8) {
        self.received += u64::from(bytes);
        self.packets
            .remember(Carried { position, end: self.received, bytes, header_bytes }, MAX_PACKETS);
    }

    /// Takes note of a break, before which the last `dropped` bytes are of no use.
    pub fn interrupt(&mut self, dropped: u64) {
        self.received -= dropped;
        for packet in self.packets.iter_mut().rev().take_while(|packet| packet.end > self.received)
        {
            (packet.end, packet.bytes) = (self.received, 0);
        }
        if self.breaks.last() != Some(&self.received) {
            self.breaks.remember(self.received, MAX_PACKETS);
        }
    }

    pub fn is_crowded(&self) -> bool {
        self.packets.len() >= MAX_PACKETS / 2
    }

    /// Whether a break lies at the start of the next bytes, and whether one lies within them.
    pub fn breaks(&mut self, bytes: u64) -> (bool, bool) {
        self.breaks.skip(self.breaks.partition_point(|&at| at < self.taken));
        let within =
            self.breaks.iter().take(2).any(|&at| at > self.taken && at < self.taken + bytes);
        (self.breaks.first() == Some(&self.taken), within)
    }

    /// The positions of the first packet that waits, and of the end of the one that completes the next bytes.
    pub fn span(&self, bytes: u64) -> Option<(u64, u64)> {
        let first = self
            .packets
            .first()
            .filter(|first| first.end - u64::from(first.bytes) <= self.taken)?;
        let last = self
            .packets
            .get(self.packets.partition_point(|packet| packet.end < self.taken + bytes))?;
        Some((first.position, last.position + BYTES))
    }

    pub fn dating((from, to): (u64, u64), intervals: &[Interval]) -> Result<Dating, Unchecked> {
        let (mut reached, mut doubt) = (from + BYTES - 1, None);
        for interval in intervals.iter().take_while(|interval| interval.from < to) {
            if interval.to <= reached {
                continue;
            }
            if interval.from > reached {
                break;
            }
            let per_byte = interval.per_byte.ok_or(Unchecked::Loss)?;
            doubt = doubt.max(interval.is_lossy.then(|| per_byte * (interval.to - interval.from)));
            reached = interval.to;
        }
        if reached < to { Err(Unchecked::NoPcr) } else { Ok(Dating { doubt }) }
    }

    /// Passes over the next bytes.
    pub fn skip(&mut self, bytes: u64) {
        self.taken += bytes;
        let count = self.packets.partition_point(|packet| packet.end < self.taken);
        self.packets.skip(
            count
                + usize::from(
                    self.packets.get(count).is_some_and(|packet| packet.end == self.taken),
                ),
        );
        self.is_begun = false;
    }

    /// Sends the next bytes, which `dating` has found dated, through the buffers. Returns when the first of them came.
    pub fn deliver(
        &mut self,
        bytes: u64,
        mut intervals: &[Interval],
        tb: &mut TransportBuffer,
        video: &mut VideoBuffers,
    ) -> Option<Moment> {
        let (end, mut first_arrival, mut header_bytes, mut spent) =
            (self.taken + bytes, None, 0, 0);
        let packets = &self.packets[..];
        while let Some(mut packet) = packets.get(spent).filter(|_| self.taken < end) {
            let mut len = BYTES;
            if !std::mem::take(&mut self.is_begun) {
                while intervals.first()?.to < packet.position + BYTES {
                    intervals = &intervals[1..];
                }
                let (interval, from) = (&intervals[0], packet.position.max(intervals[0].from));
                let per_byte = interval.per_byte?;
                let mut arrival = Arrival {
                    time: interval.start + per_byte * (from - interval.from),
                    first: from - packet.position,
                    per_byte,
                    bytes: BYTES,
                };
                let (run, bytes) =
                    (Arrival { bytes: RUN as u64 * BYTES, ..arrival }, (RUN * PLAIN_BYTES) as u64);
                let ends_run = |last: &&Carried| {
                    (last.position + BYTES, last.end)
                        == (packet.position + run.bytes, self.taken + bytes)
                        && last.end <= end
                        && last.position + BYTES <= interval.to
                        && video.is_clear_for(bytes, &tb.foresee(&run))
                };
                if let Some(last) = packets.get(spent + RUN - 1).filter(ends_run) {
                    (packet, arrival, len, spent) = (last, run, run.bytes, spent + RUN - 1);
                }
                tb.enter(arrival);
                header_bytes += u64::from(packet.header_bytes);
            }
            let count = packet.end.min(end) - self.taken;
            if count > 0 {
                let (first, last) = (
                    BYTES - (packet.end - self.taken).min(PLAIN_BYTES as u64),
                    len - 1 - packet.end.saturating_sub(end),
                );
                first_arrival.get_or_insert_with(|| tb.arrival_of(first));
                video.forward(Run {
                    header_bytes: std::mem::take(&mut header_bytes),
                    bytes: count,
                    first: tb.exit(first),
                    last: tb.exit(last),
                });
                self.taken += count;
            }
            self.is_begun = packet.end > end;
            spent += usize::from(!self.is_begun);
        }
        self.packets.skip(spent);
        first_arrival
    }
}
