// SPDX-License-Identifier: MPL-2.0

//! Puts other access units in the place of those of one PID. Each goes where the PES packet lay in
//! which it began, with that one's header. The result keeps to no rate, and is for the scheduler.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{DefaultHasher, Hasher};

use super::Demuxer;
use super::packets::writing::{
    PacketBytes, RANDOM_ACCESS, access_flags, pes_packets, without_payload,
};
use super::packets::{Framed, Framer, Listing, NULL_PID, Packet};
use crate::timestamps::UpstreamTimestamps;

/// 256 MiB. Past it, other packets no longer wait for a video that has stopped.
const MAX_WAITING: usize = 1 << 20;
/// An access unit begins where its start code does, after any zero_byte.
const START_CODE_OFFSET: u64 = 1;

struct Pes {
    /// How many packets of other PIDs precede it, and how many bytes of video.
    place: u64,
    start: u64,
    flags: u8,
    header: Vec<u8>,
    payload: Vec<u8>,
}

pub(crate) struct Replacer {
    pid: u16,
    framer: Framer,
    demuxer: Demuxer,
    /// Bytes of video that have been given, and replaced.
    given: u64,
    replaced: u64,
    pes: VecDeque<Pes>,
    others: VecDeque<PacketBytes>,
    others_sent: u64,
    counter: u8,
    output: Vec<u8>,
}

impl Replacer {
    pub fn new(listing: Listing) -> Self {
        Self {
            pid: listing.pid,
            framer: Framer::default(),
            demuxer: Demuxer::new(&[listing]),
            given: 0,
            replaced: 0,
            pes: VecDeque::new(),
            others: VecDeque::new(),
            others_sent: 0,
            counter: 0xf,
            output: Vec::new(),
        }
    }

    /// As `Demuxer::push`.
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
                    .filter(|packet| packet.pid() != NULL_PID)
                    .for_each(|packet| self.take(packet, &mut visit));
            }
        });
        self.framer = framer;
        if is_last {
            self.demuxer.push(&[], true, visit);
        }
        self.send_others(self.others.len().saturating_sub(MAX_WAITING));
    }

    fn take(&mut self, packet: Packet, visit: &mut impl FnMut(&[u8], UpstreamTimestamps)) {
        if !packet.is_damaged() {
            self.demuxer.take(packet, &mut |piece, given| {
                self.given += piece.len() as u64;
                visit(piece, given)
            });
        }
        if packet.pid() != self.pid || packet.is_damaged() {
            return self.others.extend((packet.pid() != self.pid).then_some(*packet.0));
        }
        self.others.extend(without_payload(packet, 0));
        if packet.starts_unit() && packet.has_payload() {
            let place = self.others_sent + self.others.len() as u64;
            self.pes.push_back(Pes {
                place,
                start: self.given,
                flags: access_flags(packet),
                header: Vec::new(),
                payload: Vec::new(),
            });
        }
        if let Some(pes) =
            self.pes.back_mut().filter(|pes| pes.header.len() < self.demuxer.header().len())
        {
            pes.header = self.demuxer.header().to_vec();
        }
    }

    /// Takes what stands for the next `len` bytes of video.
    pub fn replace(&mut self, len: usize, bytes: &[u8], is_random_access: bool) {
        while self.pes.get(1).is_some_and(|next| next.start <= self.replaced + START_CODE_OFFSET) {
            self.send_pes();
        }
        if let Some(pes) = self.pes.front_mut() {
            pes.flags |= if is_random_access && pes.payload.is_empty() { RANDOM_ACCESS } else { 0 };
            pes.payload.extend_from_slice(bytes);
        }
        self.replaced += len as u64;
    }

    fn send_others(&mut self, count: usize) {
        for mut packet in self.others.drain(..count) {
            packet[3] |= if Packet(&packet).pid() == self.pid { self.counter } else { 0 };
            self.output.extend_from_slice(&packet);
        }
        self.others_sent += count as u64;
    }

    fn send_pes(&mut self) {
        let Some(Pes { place, flags, mut header, payload, .. }) = self.pes.pop_front() else {
            return;
        };
        self.send_others(place.saturating_sub(self.others_sent) as usize);
        // Video may leave its PES_packet_length open.
        let (Some(length), false) = (header.get_mut(4..6), payload.is_empty()) else { return };
        length.fill(0);
        header.extend(payload);
        for mut packet in pes_packets(self.pid, flags, &header) {
            self.counter = (self.counter + 1) & 0xf;
            packet[3] |= self.counter;
            self.output.extend_from_slice(&packet);
        }
    }

    /// Call once all the video has been replaced.
    pub fn finish(&mut self) {
        while !self.pes.is_empty() {
            self.send_pes();
        }
        self.send_others(self.others.len());
    }

    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }
}

/// A hash of each PID's payload, with which to show that a multiplex has kept it.
#[derive(Default)]
pub(crate) struct PayloadHashes {
    framer: Framer,
    hashers: BTreeMap<u16, DefaultHasher>,
}

impl PayloadHashes {
    pub fn push(&mut self, data: &[u8], is_last: bool) {
        self.framer.push(data, is_last, |framed| {
            let Framed::Packets(packets) = framed else { return };
            for packet in packets.filter(|packet| packet.pid() != NULL_PID && packet.has_payload())
            {
                self.hashers.entry(packet.pid()).or_default().write(packet.payload());
            }
        });
    }

    /// The first PID of either whose payload the other lacks, but for those that `may_differ`.
    pub fn difference(&self, other: &Self, may_differ: impl Fn(u16) -> bool) -> Option<u16> {
        let hash = |all: &Self, pid| all.hashers.get(&pid).map(Hasher::finish);
        self.hashers
            .keys()
            .chain(other.hashers.keys())
            .copied()
            .find(|&pid| !may_differ(pid) && hash(self, pid) != hash(other, pid))
    }
}
