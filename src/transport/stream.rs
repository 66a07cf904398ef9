// SPDX-License-Identifier: MPL-2.0

//! One video PID with its clock: the order of work for each of its packets.

use super::packets::{
    Gatherer, Listing, PACKET_BYTES, PCR_OFFSET, PLAIN_BYTES, Packet, Packets, Sequel,
};
use super::pcr::{Clock, Pcr};
use super::receiver::{Receiver, Verdicts};
use super::video::Video;
use super::{Config, Message, StreamId, StreamStats, Unchecked};
use crate::hrd::Rule;

type Messages = Vec<(StreamId, Message)>;

/// Where a packet lies in the multiplex.
#[derive(Clone, Copy)]
pub(super) struct Placed {
    /// Of its first byte, counting 188 to a packet.
    pub position: u64,
    pub sequel: Sequel,
    /// How many have come before it.
    pub null_packets: u64,
    pub arrival: Option<i64>,
}

pub(super) struct Stream {
    id: StreamId,
    listing: Listing,
    is_listed: bool,
    clock: Clock,
    gatherer: Gatherer,
    video: Video,
    receiver: Receiver,
    verdicts: Verdicts,
    /// Of its last packet.
    arrival: Option<i64>,
    continuity_errors: u64,
}

impl Stream {
    pub fn new(id: StreamId, listing: Listing, config: &Config) -> Self {
        Self {
            id,
            listing,
            is_listed: true,
            clock: Clock::default(),
            gatherer: Gatherer::default(),
            video: Video::new(config, listing.codec),
            receiver: Receiver::default(),
            verdicts: Verdicts::new(listing.codec, config.engine.model.report_timing),
            arrival: None,
            continuity_errors: 0,
        }
    }

    pub fn id(&self) -> StreamId {
        self.id
    }

    pub fn is_listed(&self) -> bool {
        self.is_listed
    }

    /// Those that it takes packets of.
    pub fn pids(&self) -> impl Iterator<Item = u16> {
        let Listing { pid, pcr_pid, .. } = self.listing;
        [pid, pcr_pid].into_iter().take(if self.is_listed {
            1 + usize::from(pid != pcr_pid)
        } else {
            0
        })
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.video.set_report_timing(report);
        self.verdicts.set_report_timing(report);
    }

    /// Takes on what the latest program map says.
    pub fn list(&mut self, listing: Listing, messages: &mut Messages) {
        if (listing.codec, listing.pcr_pid) != (self.listing.codec, self.listing.pcr_pid) {
            self.finish(messages);
            self.video.set_codec(listing.codec);
            self.verdicts.set_codec(listing.codec);
        }
        (self.listing, self.is_listed) = (listing, true);
    }

    pub fn retire(&mut self, messages: &mut Messages) {
        if self.is_listed {
            self.finish(messages);
            self.verdicts.end_all();
            self.report(messages);
            self.is_listed = false;
        }
    }

    /// Takes note that the multiplex has lost packets since a position.
    pub fn note_loss(&mut self, since: u64) {
        self.clock.note_loss(since);
    }

    #[inline]
    pub fn take(&mut self, packet: Packet, placed: &Placed, messages: &mut Messages) {
        if packet.pid() == self.listing.pcr_pid
            && (packet.is_discontinuous() || packet.pcr().is_some())
        {
            self.take_pcr(packet, placed, messages);
        }
        if packet.pid() != self.listing.pid {
            return;
        }
        if (placed.sequel != Sequel::Next || packet.is_scrambled())
            && !self.take_odd(packet, placed, messages)
        {
            return;
        }
        if packet.starts_unit() {
            self.hand_on(messages);
        }
        let share = self.gatherer.take(packet);
        if let Some(stamps) = share.stamps {
            self.video.stamp(self.clock.convert(stamps, placed.position));
        }
        self.receiver.carry(placed.position, share.header_bytes, share.video_bytes.into());
        self.arrival = placed.arrival;
        if share.is_scrambled {
            self.skip_scrambled(messages);
        }
        if self.gatherer.is_due() {
            self.hand_on(messages);
        }
    }

    /// Takes `count` packets that hold nothing but payload. `placed` is of the first.
    pub fn take_plain(
        &mut self,
        pid: u16,
        (mut packets, count): (Packets, usize),
        placed: Placed,
        messages: &mut Messages,
    ) {
        if pid != self.listing.pid {
            return;
        }
        let position = |index: usize| placed.position + (index * PACKET_BYTES) as u64;
        if !self.gatherer.is_in_payload() {
            return packets.zip(0..).for_each(|(packet, index)| {
                self.take(packet, &Placed { position: position(index), ..placed }, messages)
            });
        }
        let mut taken = 0;
        while taken < count {
            let may_skip = self.gatherer.is_caught_up() && self.video.may_skip();
            let mut more = if may_skip { packets.skip_opaque() } else { 0 };
            if more > 0 {
                self.gatherer.count_plain(more);
                self.video.skip(more * PLAIN_BYTES, self.arrival_time());
            } else {
                more = self.gatherer.room().min(count - taken);
                self.gatherer.take_plain(&mut packets, more);
            }
            self.receiver.carry(position(taken), 0, (more * PLAIN_BYTES) as u32);
            taken += more;
            if self.gatherer.is_due() {
                self.hand_on(messages);
            }
        }
    }

    #[inline(never)]
    fn take_pcr(&mut self, packet: Packet, placed: &Placed, messages: &mut Messages) {
        if packet.is_discontinuous() {
            self.clock.announce_base();
        }
        if let Some(value) =
            packet.pcr().filter(|_| !matches!(placed.sequel, Sequel::Duplicate | Sequel::Surplus))
        {
            let Placed { null_packets, arrival, .. } = *placed;
            self.clock.take(Pcr {
                value,
                position: placed.position + PCR_OFFSET,
                null_packets,
                arrival,
            });
            self.advance(false, messages);
        }
    }

    /// Returns whether the packet has a payload to read.
    #[cold]
    fn take_odd(&mut self, packet: Packet, placed: &Placed, messages: &mut Messages) -> bool {
        if let Sequel::Gap | Sequel::Surplus = placed.sequel {
            self.continuity_errors += 1;
            let what = if placed.sequel == Sequel::Gap {
                "Packets are missing before"
            } else {
                "A packet comes a third time at"
            };
            self.verdicts.fail(Rule::Continuity, self.video.place(), || {
                format!("{what} packet {} of the multiplex.", placed.position / PACKET_BYTES as u64)
            });
        }
        match placed.sequel {
            Sequel::Gap => self.interrupt(self.gatherer.is_usable(), messages),
            Sequel::Spliced => self.interrupt(true, messages),
            Sequel::Duplicate | Sequel::Surplus => self.receiver.carry(placed.position, 0, 0),
            Sequel::Next => {}
        }
        if packet.is_scrambled() && packet.has_payload() {
            self.skip_scrambled(messages);
        }
        self.report(messages);
        !packet.is_scrambled() && !matches!(placed.sequel, Sequel::Duplicate | Sequel::Surplus)
    }

    fn skip_scrambled(&mut self, messages: &mut Messages) {
        self.interrupt(self.gatherer.is_usable(), messages);
        self.verdicts.say(self.video.place().au, Unchecked::Scrambled);
        self.report(messages);
    }

    /// What comes next does not follow on. What is held is dropped unless it `is_usable`.
    fn interrupt(&mut self, is_usable: bool, messages: &mut Messages) {
        if is_usable {
            self.hand_on(messages);
        }
        self.receiver.interrupt(self.gatherer.held().len() as u64);
        self.gatherer.clear();
        self.gatherer.abandon();
        self.video.interrupt();
    }

    fn arrival_time(&self) -> Option<i64> {
        self.clock.time_at(self.arrival?)
    }

    #[inline(never)]
    fn hand_on(&mut self, messages: &mut Messages) {
        if !self.gatherer.held().is_empty() {
            self.video.read(self.gatherer.held(), self.arrival_time());
            self.gatherer.clear();
            if self.video.has_news() {
                self.advance(false, messages);
            }
        }
    }

    fn advance(&mut self, has_ended: bool, messages: &mut Messages) {
        while let Some(message) = self.video.next_message() {
            self.verdicts.note_video(&message);
            messages.push((self.id, Message::Video(message)));
        }
        while let Some((rule, detail)) = self.clock.next_complaint() {
            self.verdicts.fail(rule, self.video.place(), || detail);
        }
        while let Some(unit) = self.video.next_unit() {
            self.receiver.add(unit);
        }
        self.receiver.advance(&mut self.clock, &self.listing, has_ended, &mut self.verdicts);
        self.report(messages);
    }

    fn report(&mut self, messages: &mut Messages) {
        self.verdicts.drain(|message| messages.push((self.id, message)));
    }

    /// Judges what has come. Whatever follows need not follow on.
    pub fn finish(&mut self, messages: &mut Messages) {
        self.interrupt(true, messages);
        self.video.finish();
        self.clock.finish();
        self.advance(true, messages);
    }

    pub fn progress(&self) -> Option<i64> {
        self.is_listed.then(|| self.video.place().running_time)
    }

    pub fn deadline(&self) -> Option<i64> {
        self.clock.arrival_at(self.video.deadline()?)
    }

    pub fn expire(&mut self, now: i64, messages: &mut Messages) {
        self.clock.time_at(now).into_iter().for_each(|now| self.video.expire(now));
        self.advance(false, messages);
    }

    pub fn stats(&self) -> StreamStats {
        StreamStats {
            id: self.id,
            pcr_pid: self.listing.pcr_pid,
            is_listed: self.is_listed,
            video: crate::engine::Stats { drift: self.clock.drift(), ..self.video.stats() },
            counts: self.verdicts.counts(),
            active_faults: self.verdicts.active(),
            continuity_errors: self.continuity_errors,
            unchecked: self.verdicts.unchecked(),
            pcr: self.clock.gauges(),
            receiver: self.receiver.gauges(),
        }
    }
}
