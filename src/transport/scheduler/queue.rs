// SPDX-License-Identifier: MPL-2.0

//! The packets of one PID, each with the time from which it may be sent and the time by which it must.

use std::collections::VecDeque;

use super::clock::{InputTime, ProgramClock};
use super::decoder::{Decoder, LONGEST_LEAD, USUAL_LEAD};
use super::rate::Demand;
use crate::hrd::{Buffer, Fault, Findings, Place, Reading, TestId};
use crate::syntax::{Codec, Point};
use crate::transport::packets::writing::PacketBytes;
use crate::transport::packets::{Counter, CounterCheck, ElementaryStream, Packet, Share};
use crate::transport::time::{CLOCK_RATE, Moment, wrapped_difference};
use crate::transport::tstd::Arrival;

/// A timestamp that is further behind or ahead of its packet's arrival is of another clock.
const OWN_CLOCK: std::ops::RangeInclusive<i64> = -10 * CLOCK_RATE..=15 * CLOCK_RATE;
/// How long after its place in the input a packet without a timestamp should go, and how much later it is late.
const LEEWAY: i64 = CLOCK_RATE / 10;
const LATE: i64 = CLOCK_RATE / 2;
/// What a small buffer lets data be early by.
const SHORT_LEAD: i64 = CLOCK_RATE / 20;

pub(super) struct Queued {
    pub bytes: PacketBytes,
    /// Its place in the input.
    pub index: u64,
    /// The output's time when it was read, which after a live stall is past its place.
    queued_at: i64,
    /// The DTS of its PES packet.
    stamp: Option<i64>,
    header_bytes: u8,
    /// Those that count towards the ends of units.
    unit_bytes: u8,
    pub is_duplicate: bool,
}

/// In the program's time.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub release: i64,
    pub deadline: i64,
    /// Whether its own timestamp gives the deadline.
    pub is_timed: bool,
}

/// What it takes to put a packet's times on its program's clock.
#[derive(Clone, Copy)]
pub(super) struct Clocks<'a> {
    pub input: &'a InputTime,
    pub program: Option<&'a ProgramClock>,
    /// From the input's time to the program's.
    pub delay: i64,
}

/// A PID for as long as the tables say the same of it.
pub(super) struct PidQueue {
    pub pid: u16,
    pub entry: Option<ElementaryStream>,
    /// The editions of the tables that it has to follow, and to precede.
    pub after: u64,
    pub before: Option<u64>,
    pub packets: VecDeque<Queued>,
    pub decoder: Decoder,
    counter: Counter,
    /// The latest DTS, and whether the packets that come belong to it.
    stamp: Option<(i64, bool)>,
    /// That of the first packet, once it has been worked out.
    pub window: Option<Window>,
    pub demand: Demand,
    pub findings: Findings,
    units_sent: u64,
    pub foreign_packets: u64,
}

impl PidQueue {
    pub fn new(pid: u16, entry: Option<ElementaryStream>, after: u64, is_live: bool) -> Self {
        let decoder = Decoder::new(pid, entry.map(|entry| entry.content), is_live);
        Self {
            pid,
            entry,
            after,
            before: None,
            packets: VecDeque::new(),
            findings: Findings::new(decoder.codec().unwrap_or(Codec::H264)),
            decoder,
            counter: Counter::default(),
            stamp: None,
            window: None,
            demand: Demand::default(),
            units_sent: 0,
            foreign_packets: 0,
        }
    }

    pub fn first_index(&self) -> Option<u64> {
        self.packets.front().map(|packet| packet.index)
    }

    /// The times are the input's and the output's. Returns the DTS, if the packet has one.
    pub fn push(
        &mut self,
        packet: Packet,
        index: u64,
        [arrival, queued_at]: [i64; 2],
    ) -> Option<i64> {
        let check = self.counter.follow(packet);
        let is_duplicate = matches!(check, CounterCheck::Duplicate | CounterCheck::Surplus);
        if packet.is_scrambled() || matches!(check, CounterCheck::Gap | CounterCheck::Spliced) {
            self.decoder.interrupt();
        }
        let near = self.stamp.map(|(last, _)| last);
        let unwrap = |value| near.map_or(value, |near| near + wrapped_difference(value, near));
        let (share, unit_bytes) = if is_duplicate || packet.is_scrambled() {
            (Share::default(), 0)
        } else {
            self.decoder.read(packet, unwrap)
        };
        let dts = share.stamps.map(|stamps| stamps.dts);
        if let (Some(dts), None, true) = (dts, self.stamp, self.decoder.codec().is_some()) {
            // The end of a PES packet whose start is missing must not hold up those that follow.
            self.packets.iter_mut().for_each(|earlier| earlier.stamp = Some(dts));
        }
        let is_unstamped =
            packet.is_scrambled() || (packet.starts_unit() && self.decoder.lead().is_none());
        self.stamp = dts
            .map(|dts| (dts, true))
            .or(self.stamp.map(|(last, holds)| (last, holds && !is_unstamped)));
        let stamp = self.stamp.and_then(|(last, holds)| holds.then_some(last));
        self.packets.push_back(Queued {
            bytes: *packet.0,
            index,
            queued_at,
            stamp,
            header_bytes: share.header_bytes,
            unit_bytes,
            is_duplicate,
        });
        self.count_demand(stamp, arrival);
        dts
    }

    fn count_demand(&mut self, stamp: Option<i64>, arrival: i64) {
        let latest = self.decoder.units.back().and_then(|unit| unit.time);
        match (self.decoder.lead(), stamp) {
            (lead, Some(stamp)) if self.decoder.codec().is_some() => {
                self.demand.add(latest.unwrap_or(stamp), lead.unwrap_or(USUAL_LEAD) * 9 / 10)
            }
            (Some(_), Some(stamp)) => self.demand.add(latest.unwrap_or(stamp), SHORT_LEAD),
            _ => self.demand.add(arrival, LATE / 2),
        }
    }

    /// When the first packet may be sent, and by when it must be.
    pub fn first_window(&self, clocks: Clocks) -> Option<Window> {
        let packet = self.packets.front()?;
        let arrival = clocks.input.of(packet.index) + clocks.delay;
        let time_of = |stamp: i64| {
            clocks
                .program?
                .time_of(stamp, arrival)
                .filter(|time| OWN_CLOCK.contains(&(time - arrival)))
        };
        let (units, sent) = (&self.decoder.units, self.decoder.sent);
        let unit_time =
            |count: u64| units.iter().find(|unit| unit.end > count).and_then(|unit| unit.time);
        // At a join, the unit that a new PES packet ends may be of the last time base.
        let of_first_byte = |stamp: i64| {
            unit_time(sent)
                .map_or(stamp, |time| if packet.header_bytes > 0 { time.min(stamp) } else { time })
        };
        let own = packet.stamp.map(of_first_byte).and_then(time_of);
        let (Some(deadline), Some(lead)) = (own, self.decoder.lead()) else {
            let arrival = arrival.max(packet.queued_at);
            return Some(Window {
                release: arrival,
                deadline: own.unwrap_or(arrival).max(arrival + LEEWAY),
                is_timed: false,
            });
        };
        let release = match self.decoder.codec() {
            // It may go as early as it did in the input.
            Some(_) => (deadline - lead).min(arrival).max(deadline - LONGEST_LEAD),
            // The last frame that begins in a packet can be far later than the first.
            None => {
                let last = unit_time(sent + u64::from(packet.unit_bytes.max(1)) - 1)
                    .and_then(time_of)
                    .unwrap_or(deadline);
                (deadline - lead).max(last - USUAL_LEAD).min(deadline - SHORT_LEAD)
            }
        };
        Some(Window { release, deadline, is_timed: true })
    }

    pub fn has_room(&mut self, now: Moment) -> bool {
        self.packets.front().is_some_and(|packet| self.decoder.has_room(now, packet.unit_bytes))
    }

    /// Takes the first packet, which has that window, through the buffers. `running_time` is for its faults.
    pub fn send(
        &mut self,
        arrival: Arrival,
        window: Window,
        clock: Option<&ProgramClock>,
        running_time: i64,
    ) -> Option<Queued> {
        let (packet, now) = (self.packets.pop_front()?, arrival.time);
        self.window = None;
        let is_foreign =
            !window.is_timed && packet.stamp.is_some() && self.decoder.lead().is_some();
        self.foreign_packets += u64::from(is_foreign);
        let buffer = if self.decoder.codec().is_some() { Buffer::Eb } else { Buffer::B };
        let size = self.decoder.buffer_size();
        let mut judge = |due: Moment, whole_at: Moment| {
            let lateness = Reading {
                fullness: 0,
                size,
                amount: (whole_at - due).nanos().max(1) as u64,
                start: None,
            };
            let (fault, place) = (
                Fault::Underflow(buffer, TestId { point: Point::Nal, schedule: 0 }),
                Place { au: self.units_sent, running_time },
            );
            self.findings.judge_buffer(fault, place, (whole_at > due).then_some(lateness));
            self.findings.advance(place);
            self.units_sent += 1;
        };
        let time_of = |time: Option<i64>| {
            let own = time
                .and_then(|time| clock?.time_of(time, window.deadline))
                .filter(|time| OWN_CLOCK.contains(&(time - window.deadline)));
            if window.is_timed { Moment::from_ticks(own.unwrap_or(window.deadline)) } else { now }
        };
        let visit = |due, whole_at| {
            if window.is_timed {
                judge(due, whole_at)
            }
        };
        self.decoder.send(arrival, (packet.header_bytes, packet.unit_bytes), time_of, visit);
        if !window.is_timed && Packet(&packet.bytes).starts_unit() {
            judge(Moment::from_ticks(window.deadline.max(window.release + LATE)), now);
        }
        Some(packet)
    }
}
