// SPDX-License-Identifier: MPL-2.0

//! The packets of a PID that wait for their PCR, and for the end of their access unit.

use super::buffers::{Arrival, ByteRun, TransportBuffer, VideoBuffers};
use crate::bounded_deque::BoundedDeque;
use crate::transport::Unchecked;
use crate::transport::packets::{PACKET_BYTES, PLAIN_BYTES};
use crate::transport::pcr::Interval;
use crate::transport::time::Moment;
use std::collections::VecDeque;

/// Fifty megabytes of video or more.
const MAX_RUNS: usize = 1 << 18;
/// Once packets cannot be taken as one, so many go by themselves before that is tried again.
const SINGLY: u64 = 6;
const BYTES: u64 = PACKET_BYTES as u64;
const PLAIN: u64 = PLAIN_BYTES as u64;

/// One packet, or several in a row that hold nothing but video.
#[derive(Clone, Copy)]
struct Carried {
    position: u64,
    /// The bytes of video up to its end.
    end: u64,
    bytes: u32,
    header_bytes: u8,
}

impl Carried {
    fn start(&self) -> u64 {
        self.end - u64::from(self.bytes)
    }

    fn packets(&self) -> u64 {
        (u64::from(self.bytes) / PLAIN).max(1)
    }

    /// Leaves out the packets at the front, which must not be all.
    fn shorten(&mut self, packets: u64) {
        (self.position, self.bytes) =
            (self.position + packets * BYTES, self.bytes - (packets * PLAIN) as u32);
    }
}

/// How the packets of an access unit are dated.
pub(super) struct PcrCoverage {
    /// By how much a loss may have moved them.
    pub uncertainty: Option<Moment>,
}

#[derive(Default)]
pub(super) struct PacketQueue {
    packets: VecDeque<Carried>,
    /// Bytes of video that have come, and that have been taken.
    received: u64,
    taken: u64,
    /// Whether the first packet has entered TB, with the end of an earlier access unit.
    is_begun: bool,
    /// The counts of bytes at which the video is interrupted.
    breaks: VecDeque<u64>,
    /// Those at which trick mode begins and ends, in turn.
    trick_mode: VecDeque<u64>,
}

impl PacketQueue {
    pub fn push(&mut self, position: u64, header_bytes: u8, bytes: u32) {
        self.received += u64::from(bytes);
        self.packets
            .push_bounded(Carried { position, end: self.received, bytes, header_bytes }, MAX_RUNS);
    }

    /// Takes note of a break, before which the last `dropped` bytes are of no use.
    pub fn interrupt(&mut self, dropped: u64) {
        self.received -= dropped;
        for packet in self.packets.iter_mut().rev().take_while(|packet| packet.end > self.received)
        {
            (packet.end, packet.bytes) = (self.received, 0);
        }
        if self.breaks.back() != Some(&self.received) {
            self.breaks.push_bounded(self.received, MAX_RUNS);
        }
    }

    /// For the bytes that come next.
    pub fn set_trick_mode(&mut self, is_on: bool) {
        if is_on != (self.trick_mode.len() % 2 == 1) && self.trick_mode.len() < MAX_RUNS {
            self.trick_mode.push_back(self.received);
        }
    }

    /// Whether any of the next bytes are in a PES packet of trick mode.
    pub fn is_trick_mode(&mut self, bytes: u64) -> bool {
        while self.trick_mode.get(1).is_some_and(|&end| end <= self.taken) {
            self.trick_mode.drain(..2);
        }
        self.trick_mode.front().is_some_and(|&start| start < self.taken + bytes)
    }

    pub fn is_crowded(&self) -> bool {
        self.packets.len() >= MAX_RUNS / 2
    }

    /// Whether a break lies at the start of the next bytes, and whether one lies within them.
    pub fn breaks(&mut self, bytes: u64) -> (bool, bool) {
        self.breaks.drain(..self.breaks.partition_point(|&at| at < self.taken));
        let within =
            self.breaks.iter().take(2).any(|&at| at > self.taken && at < self.taken + bytes);
        (self.breaks.front() == Some(&self.taken), within)
    }

    /// The positions of the first packet that waits, and of the end of the one that completes the next bytes.
    pub fn span(&self, bytes: u64) -> Option<(u64, u64)> {
        let (first, end) =
            (self.packets.front().filter(|first| first.start() <= self.taken)?, self.taken + bytes);
        let last = self.packets.get(self.packets.partition_point(|run| run.end < end))?;
        Some((first.position, last.position + (end - last.start()).div_ceil(PLAIN) * BYTES))
    }

    pub fn pcr_coverage(
        (from, to): (u64, u64),
        intervals: &[Interval],
    ) -> Result<PcrCoverage, Unchecked> {
        let (mut reached, mut uncertainty) = (from + BYTES - 1, None);
        for interval in intervals.iter().take_while(|interval| interval.from < to) {
            if interval.to <= reached {
                continue;
            }
            if interval.from > reached {
                break;
            }
            let per_byte = interval.per_byte.ok_or(Unchecked::Loss)?;
            uncertainty = uncertainty
                .max(interval.is_lossy.then(|| per_byte * (interval.to - interval.from)));
            reached = interval.to;
        }
        if reached < to { Err(Unchecked::NoPcr) } else { Ok(PcrCoverage { uncertainty }) }
    }

    /// Passes over the next bytes.
    pub fn skip(&mut self, bytes: u64) {
        self.taken += bytes;
        let count = self.packets.partition_point(|run| run.end < self.taken);
        self.packets.drain(
            ..count + usize::from(self.packets.get(count).is_some_and(|run| run.end == self.taken)),
        );
        if let Some(run) = self.packets.front_mut() {
            run.shorten(self.taken.saturating_sub(run.start()) / PLAIN);
        }
        self.is_begun = false;
    }

    /// Sends the next bytes, which `pcr_coverage` has found dated, through the buffers. Returns when the first of them came.
    pub fn deliver(
        &mut self,
        bytes: u64,
        mut intervals: &[Interval],
        tb: &mut TransportBuffer,
        video: &mut VideoBuffers,
    ) -> Option<Moment> {
        let (end, mut first_arrival, mut header_bytes, mut singly) =
            (self.taken + bytes, None, 0, 0);
        while self.taken < end {
            let (run, mut packets) = (self.packets.front_mut()?, 1);
            if !std::mem::take(&mut self.is_begun) {
                while intervals.first()?.to < run.position + BYTES {
                    intervals = &intervals[1..];
                }
                let interval = &intervals[0];
                let one = interval.arrival(run.position)?;
                let arrival = |packets| Arrival { bytes: packets * BYTES, ..one };
                if singly == 0 && run.packets() > 1 && run.start() == self.taken {
                    packets = run
                        .packets()
                        .min((end - self.taken) / PLAIN)
                        .min((interval.to - run.position) / BYTES)
                        .max(1);
                    while packets > 1
                        && !video.is_clear_for(packets * PLAIN, &tb.foresee(&arrival(packets)))
                    {
                        packets = packets.div_ceil(4);
                    }
                    singly = if packets == 1 { SINGLY } else { 0 };
                }
                singly = singly.saturating_sub(1);
                tb.enter(arrival(packets));
                header_bytes += u64::from(run.header_bytes);
            }
            let own_end = run.end - (run.packets() - packets) * PLAIN;
            let count = own_end.min(end) - self.taken;
            if count > 0 {
                let (first, last) = (
                    BYTES - (own_end - self.taken).min(PLAIN),
                    packets * BYTES - 1 - own_end.saturating_sub(end),
                );
                first_arrival.get_or_insert_with(|| tb.arrival_of(first));
                video.forward(ByteRun {
                    header_bytes: std::mem::take(&mut header_bytes),
                    bytes: count,
                    first: tb.exit(first),
                    last: tb.exit(last),
                });
                self.taken += count;
            }
            match own_end > end {
                true => self.is_begun = true,
                false if packets < run.packets() => run.shorten(packets),
                false => _ = self.packets.pop_front(),
            }
        }
        first_arrival
    }
}
