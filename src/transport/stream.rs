// SPDX-License-Identifier: MPL-2.0

//! One video PID with its clock: the order of work for each of its packets.

use super::carriage::CarriageCheck;
use super::packets::{
    CounterCheck, Listing, PACKET_BYTES, PLAIN_BYTES, Packet, Packets, PesAssembler,
};
use super::pcr::PcrClock;
use super::tstd::{TstdCheck, TstdFindings};
use super::video::Video;
use super::{Config, Message, StreamId, StreamStats, Unchecked};
use crate::report::Rule;

type Messages = Vec<(StreamId, Message)>;

/// Where a packet lies in the multiplex.
#[derive(Clone, Copy)]
pub(super) struct Placed {
    /// Of its first byte, counting 188 to a packet.
    pub position: u64,
    pub counter_check: CounterCheck,
    /// How many have come before it.
    pub null_packets: u64,
    pub arrival: Option<i64>,
}

/// What has gone wrong with the packets of a video.
#[derive(Default)]
struct Losses {
    continuity_errors: u64,
    scrambled_packets: u64,
    damaged_pes_packets: u64,
}

pub(super) struct Stream {
    id: StreamId,
    listing: Listing,
    /// Of the other PIDs that it has had.
    earlier_listings: Vec<Listing>,
    is_listed: bool,
    clock: PcrClock,
    pes: PesAssembler,
    video: Video,
    tstd: TstdCheck,
    findings: TstdFindings,
    carriage: Option<CarriageCheck>,
    /// Of its last packet.
    arrival: Option<i64>,
    /// The positions after the last packet of video and the last PCR.
    read_until: [u64; 2],
    losses: Losses,
}

impl Stream {
    pub fn new(index: usize, listing: Listing, config: &Config) -> Self {
        Self {
            id: StreamId { index, program: listing.program, pid: listing.pid },
            listing,
            earlier_listings: Vec::new(),
            is_listed: true,
            clock: PcrClock::default(),
            pes: PesAssembler::default(),
            video: Video::new(config, listing.codec),
            tstd: TstdCheck::default(),
            findings: TstdFindings::new(listing.codec, config.engine.model.report_timing),
            carriage: config.engine.model.delivery.target.map(CarriageCheck::new),
            arrival: None,
            read_until: [0; 2],
            losses: Losses::default(),
        }
    }

    pub fn id(&self) -> StreamId {
        self.id
    }

    pub fn is_listed(&self) -> bool {
        self.is_listed
    }

    /// Nothing once no program lists it.
    pub fn listing(&self) -> Option<&Listing> {
        self.is_listed.then_some(&self.listing)
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.video.set_report_timing(report);
        self.findings.set_report_timing(report);
    }

    /// Takes on what the latest program map says.
    pub fn list(&mut self, listing: Listing, messages: &mut Messages) {
        let old = self.listing;
        if listing.pid != old.pid {
            self.earlier_listings.retain(|earlier| earlier.pid != listing.pid);
            self.earlier_listings.push(old);
        }
        if (listing.codec, listing.pid, listing.pcr_pid) != (old.codec, old.pid, old.pcr_pid) {
            self.finish(messages);
            self.video.set_codec(listing.codec);
            self.findings.set_codec(listing.codec);
        }
        (self.listing, self.is_listed) = (listing, true);
        (self.id.program, self.id.pid) = (listing.program, listing.pid);
    }

    pub fn retire(&mut self, messages: &mut Messages) {
        if self.is_listed {
            self.finish(messages);
            self.findings.end_all();
            self.report(messages);
            self.is_listed = false;
        }
    }

    /// Takes note that the multiplex has lost packets since a position.
    pub fn note_loss(&mut self, since: u64) {
        self.clock.note_loss(since);
    }

    /// Takes note that the next packets are of another stream, with another clock.
    pub fn splice(&mut self, messages: &mut Messages) {
        self.clock.announce_base();
        self.interrupt(true, messages);
    }

    /// Takes a packet that came before the tables listed its PID, unless a later one has been taken.
    /// Returns whether it is one of the video.
    pub fn take_early(&mut self, packet: Packet, placed: &Placed, messages: &mut Messages) -> bool {
        let is_video = packet.pid() == self.listing.pid;
        if placed.position < self.read_until[usize::from(!is_video)] {
            return false;
        }
        if placed.counter_check == CounterCheck::Gap {
            self.note_loss(placed.position);
        }
        self.take(packet, placed, messages);
        is_video
    }

    pub fn take(&mut self, packet: Packet, placed: &Placed, messages: &mut Messages) {
        if packet.pid() == self.listing.pcr_pid
            && (packet.is_discontinuous() || packet.pcr().is_some())
            && placed.position >= self.read_until[1]
        {
            self.read_until[1] = placed.position + 1;
            if packet.is_discontinuous() {
                self.carriage.iter_mut().for_each(CarriageCheck::interrupt);
            }
            if self.clock.take_packet(packet, placed) {
                self.advance(false, messages);
            }
        }
        if packet.pid() != self.listing.pid {
            return;
        }
        self.read_until[0] = placed.position + 1;
        if (placed.counter_check != CounterCheck::Next || packet.is_scrambled())
            && !self.take_odd(packet, placed, messages)
        {
            return;
        }
        if packet.starts_unit() {
            self.hand_on(messages);
        }
        let share = self.pes.take(packet);
        if let Some(stamps) = share.stamps {
            let stamps = self.clock.convert(stamps, placed.position);
            self.video.stamp(stamps);
            if let Some(carriage) = &mut self.carriage {
                carriage.take_header(packet, stamps, self.listing.codec);
            }
        }
        if let Some(is_trick_mode) = share.is_trick_mode {
            self.tstd.set_trick_mode(is_trick_mode);
        }
        self.tstd.carry(placed.position, share.header_bytes, share.payload_bytes.into());
        self.arrival = placed.arrival;
        if share.is_scrambled {
            self.skip_scrambled(messages);
        }
        if self.pes.is_due() {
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
        if !self.pes.is_in_payload() {
            return packets.zip(0..).for_each(|(packet, index)| {
                self.take(packet, &Placed { position: position(index), ..placed }, messages)
            });
        }
        let mut taken = 0;
        while taken < count {
            let may_skip = self.pes.is_caught_up() && self.video.may_skip();
            let mut more = if may_skip { packets.skip_opaque() } else { 0 };
            if more > 0 {
                self.pes.count_plain(more);
                self.video.skip(more * PLAIN_BYTES, self.arrival_time());
            } else {
                more = self.pes.room().min(count - taken);
                self.pes.take_plain(&mut packets, more);
            }
            self.tstd.carry(position(taken), 0, (more * PLAIN_BYTES) as u32);
            taken += more;
            if self.pes.is_due() {
                self.hand_on(messages);
            }
        }
    }

    /// Returns whether the packet has a payload to read.
    fn take_odd(&mut self, packet: Packet, placed: &Placed, messages: &mut Messages) -> bool {
        if let CounterCheck::Gap | CounterCheck::Surplus = placed.counter_check {
            self.losses.continuity_errors += 1;
            let is_clean_join = self.pes.looks_ended() && packet.starts_unit();
            self.losses.damaged_pes_packets +=
                u64::from(placed.counter_check == CounterCheck::Gap && !is_clean_join);
            let what = if placed.counter_check == CounterCheck::Gap {
                "Packets are missing before"
            } else {
                "A packet comes a third time at"
            };
            self.findings.fail(Rule::Continuity, self.video.place(), || {
                format!("{what} packet {} of the multiplex.", placed.position / PACKET_BYTES as u64)
            });
        }
        match placed.counter_check {
            CounterCheck::Gap => self.interrupt(self.pes.is_usable(), messages),
            CounterCheck::Spliced => self.interrupt(true, messages),
            CounterCheck::Duplicate | CounterCheck::Surplus => {
                self.tstd.carry(placed.position, 0, 0)
            }
            CounterCheck::Next => {}
        }
        if packet.is_scrambled() && packet.has_payload() {
            self.skip_scrambled(messages);
        }
        self.report(messages);
        !packet.is_scrambled()
            && !matches!(placed.counter_check, CounterCheck::Duplicate | CounterCheck::Surplus)
    }

    fn skip_scrambled(&mut self, messages: &mut Messages) {
        self.losses.scrambled_packets += 1;
        self.interrupt(self.pes.is_usable(), messages);
        self.findings.say(self.video.place().au, Unchecked::Scrambled);
        self.report(messages);
    }

    /// What comes next does not follow on. What is held is dropped unless it `is_usable`.
    fn interrupt(&mut self, is_usable: bool, messages: &mut Messages) {
        if is_usable {
            self.hand_on(messages);
        }
        self.tstd.interrupt(self.pes.held().len() as u64);
        self.pes.clear();
        self.pes.abandon();
        self.video.interrupt();
        self.carriage.iter_mut().for_each(CarriageCheck::interrupt);
    }

    fn arrival_time(&self) -> Option<i64> {
        self.clock.time_at(self.arrival?)
    }

    fn hand_on(&mut self, messages: &mut Messages) {
        if !self.pes.held().is_empty() {
            self.video.read(self.pes.held(), self.arrival_time());
            self.pes.clear();
            if self.video.has_news() {
                self.advance(false, messages);
            }
        }
    }

    fn advance(&mut self, has_ended: bool, messages: &mut Messages) {
        while let Some(message) = self.video.next_message() {
            self.findings.note_video(&message);
            messages.push((self.id, Message::Video(message)));
        }
        while let Some((rule, detail)) = self.clock.next_complaint() {
            self.findings.fail(rule, self.video.place(), || detail);
        }
        while let Some(unit) = self.video.next_unit() {
            if let Some(check) = &mut self.carriage
                && let Some(carriage) = check.take_unit(&unit)
            {
                self.findings.check_carriage(check.target, &carriage, unit.place);
            }
            self.tstd.add(unit);
        }
        self.tstd.advance(&mut self.clock, &self.listing, has_ended, &mut self.findings);
        self.report(messages);
    }

    fn report(&mut self, messages: &mut Messages) {
        self.findings.drain(|message| messages.push((self.id, message)));
    }

    /// Judges what has come. Whatever follows need not follow on.
    pub fn finish(&mut self, messages: &mut Messages) {
        self.interrupt(true, messages);
        self.video.finish();
        self.clock.finish();
        self.advance(true, messages);
    }

    /// Forgets all but the counts.
    pub fn restart(&mut self, messages: &mut Messages) {
        self.video.restart();
        self.findings.end_all();
        self.clock = PcrClock::default();
        self.tstd.restart();
        self.advance(false, messages);
    }

    pub fn progress(&self) -> Option<i64> {
        self.is_listed.then(|| self.video.place().running_time)
    }

    pub fn deadline(&self) -> Option<i64> {
        self.clock.arrival_at(self.video.deadline()?)
    }

    pub fn expire(&mut self, now: i64, messages: &mut Messages) {
        if let Some(now) = self.clock.time_at(now) {
            self.video.expire(now);
        }
        self.advance(false, messages);
    }

    pub fn stats(&self) -> StreamStats {
        StreamStats {
            id: self.id,
            pcr_pid: self.listing.pcr_pid,
            is_listed: self.is_listed,
            video: crate::engine::Stats { drift: self.clock.drift(), ..self.video.stats() },
            counts: self.findings.counts(),
            active_faults: self.findings.active(),
            has_packets: self.read_until[0] > 0,
            continuity_errors: self.losses.continuity_errors,
            scrambled_packets: self.losses.scrambled_packets,
            damaged_pes_packets: self.losses.damaged_pes_packets,
            listings: [&self.earlier_listings[..], &[self.listing]].concat(),
            unchecked: self.findings.unchecked(),
            pcr: self.clock.gauges(),
            tstd: self.tstd.gauges(),
        }
    }
}
