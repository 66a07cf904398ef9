// SPDX-License-Identifier: MPL-2.0

//! Takes one video out of a transport stream whose PIDs are known, for a repair. It reads no tables,
//! so none can hide a picture from it, and it drops no byte at a loss.

use std::collections::VecDeque;

use super::packets::{
    Counter, CounterCheck, Framed, Framer, Listing, Packet, PesAssembler, Stamps,
};
use super::time::{CLOCK_RATE, nanos, wrapped_difference};
use crate::timestamps::UpstreamTimestamps;

/// A PES packet waits for the end of one that began before it on another PID until it has this size.
const MAX_WAITING_BYTES: usize = 4 << 20;

/// One of the PIDs that the video has in turn.
struct Pid {
    listing: Listing,
    counter: Counter,
    pes: PesAssembler,
    /// Of the PES packet, until a part of it has been given.
    given: UpstreamTimestamps,
}

/// Puts timestamps on one clock, across the wrap and across new time bases.
#[derive(Default)]
struct Unwrapper {
    /// The last DTS as coded and on that clock, and its PID.
    last: Option<(i64, i64, u16)>,
    step: i64,
    is_new_base: bool,
}

impl Unwrapper {
    fn times(&mut self, Stamps { pts, dts }: Stamps, pid: u16) -> UpstreamTimestamps {
        let is_new_base = std::mem::take(&mut self.is_new_base);
        let time = self.last.map_or(0, |(coded, time, last_pid)| {
            let step = wrapped_difference(dts, coded);
            let is_near = (1..CLOCK_RATE).contains(&step);
            let is_join = step < -CLOCK_RATE || ((is_new_base || pid != last_pid) && !is_near);
            if is_near {
                self.step = step;
            }
            time.saturating_add(if is_join { self.step } else { step }).clamp(-1 << 56, 1 << 56)
        });
        self.last = Some((dts, time, pid));
        UpstreamTimestamps::new(
            Some(nanos(time + wrapped_difference(pts, dts))),
            Some(nanos(time)),
            None,
        )
    }
}

pub(crate) struct Demuxer {
    framer: Framer,
    pids: Vec<Pid>,
    /// Those of `pids` that have a PES packet open, in the order in which these began.
    open: VecDeque<usize>,
    unwrapper: Unwrapper,
}

impl Demuxer {
    pub fn new(listings: &[Listing]) -> Self {
        let pid = |&listing| Pid {
            listing,
            counter: Counter::default(),
            pes: PesAssembler::default(),
            given: UpstreamTimestamps::default(),
        };
        Self {
            framer: Framer::default(),
            pids: listings.iter().map(pid).collect(),
            open: VecDeque::new(),
            unwrapper: Unwrapper::default(),
        }
    }

    /// Calls `visit` with pieces of the video and their times. With the data that `is_last`, all is given.
    pub fn push(
        &mut self,
        data: &[u8],
        is_last: bool,
        mut visit: impl FnMut(&[u8], UpstreamTimestamps),
    ) {
        let mut framer = std::mem::take(&mut self.framer);
        framer.push(data, is_last, |framed| {
            if let Framed::Packets(packets) = framed {
                packets
                    .filter(|packet| !packet.is_damaged())
                    .for_each(|packet| self.take(packet, &mut visit));
            }
        });
        if is_last {
            self.close(self.open.len(), &mut visit);
            for pid in &mut self.pids {
                pid.counter = Counter::default();
            }
        } else {
            self.framer = framer;
        }
    }

    pub(super) fn take(
        &mut self,
        packet: Packet,
        visit: &mut impl FnMut(&[u8], UpstreamTimestamps),
    ) {
        self.unwrapper.is_new_base |= packet.is_discontinuous()
            && self.pids.iter().any(|pid| pid.listing.pcr_pid == packet.pid());
        let Some(index) = self.pids.iter().position(|pid| pid.listing.pid == packet.pid()) else {
            return;
        };
        if matches!(
            self.pids[index].counter.follow(packet),
            CounterCheck::Duplicate | CounterCheck::Surplus
        ) {
            return;
        }
        let place = self.open.iter().position(|&open| open == index);
        if packet.starts_unit() && packet.has_payload() {
            self.close(place.map_or(0, |place| place + 1), visit);
            // At another time the PID may carry something else.
            if packet.payload().get(3).is_some_and(|stream_id| !(0xe0..=0xef).contains(stream_id)) {
                return self.pids[index].pes.abandon();
            }
            self.open.push_back(index);
        } else if place.is_none() {
            return;
        } else if self.pids[index].pes.held().len() > MAX_WAITING_BYTES {
            self.close(place.unwrap_or(0), visit);
            self.give(index, visit);
        }
        if let Some(stamps) = self.pids[index].pes.take(packet).stamps {
            self.pids[index].given = self.unwrapper.times(stamps, packet.pid());
        }
    }

    /// Of the latest PES packet of the first PID, as far as it has come.
    pub(super) fn header(&self) -> &[u8] {
        self.pids.first().map_or(&[], |pid| pid.pes.header())
    }

    /// Gives the first `count` of the open PES packets.
    fn close(&mut self, count: usize, visit: &mut impl FnMut(&[u8], UpstreamTimestamps)) {
        for _ in 0..count {
            if let Some(index) = self.open.pop_front() {
                self.give(index, visit);
            }
        }
    }

    fn give(&mut self, index: usize, visit: &mut impl FnMut(&[u8], UpstreamTimestamps)) {
        let Pid { pes, given, .. } = &mut self.pids[index];
        if !pes.held().is_empty() {
            visit(pes.held(), std::mem::take(given));
        }
        pes.clear();
    }
}
