// SPDX-License-Identifier: MPL-2.0

//! The association and map tables: each state that they have in the input, and their repetition.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::rate::PACKET_BITS;
use crate::transport::packets::writing::{PacketBytes, section_packets};
use crate::transport::packets::{ElementaryStream, NULL_PID, Packet, Section, Sections, Tables};
use crate::transport::time::CLOCK_RATE;

/// Between two packets of a PID. A program's map and the association table share TBsys, of 1 Mbit/s.
const SPACING: i64 = CLOCK_RATE * PACKET_BITS as i64 / 500_000;
/// What a PID may take of the 80 kbit/s at which Bsys drains.
const MAX_BIT_RATE: i64 = 60_000;

/// The tables from one change to the next.
#[derive(Clone, Default)]
pub(super) struct Edition {
    /// Counts the changes.
    pub number: u64,
    pub first_packet: u64,
    /// Of each PID.
    packets: BTreeMap<u16, Arc<[PacketBytes]>>,
    pub packet_count: u64,
    pub pcr_pids: Vec<u16>,
}

/// A section on a table's PID that is no such table, and is sent once.
pub(super) struct OtherSection {
    pub packet: u64,
    pid: u16,
    bytes: Vec<u8>,
}

#[derive(Default)]
pub(super) struct TableReader {
    pub tables: Tables,
    open: BTreeMap<u16, Sections>,
    /// By PID, and then by section of the association table or by program.
    sections: BTreeMap<(u16, u16), Vec<u8>>,
    pub latest: Edition,
    pub others: VecDeque<OtherSection>,
}

impl TableReader {
    pub fn carries_tables(&self, pid: u16) -> bool {
        pid == 0 || self.open.contains_key(&pid)
    }

    /// A PID that programs share is taken with the first of them.
    pub fn entry(&self, pid: u16) -> Option<ElementaryStream> {
        self.streams().find(|stream| stream.pid == pid).copied()
    }

    pub fn streams(&self) -> impl Iterator<Item = &ElementaryStream> {
        self.tables.programs().iter().flat_map(|program| program.streams())
    }

    /// Forgets what has been read, but for the tables.
    pub fn rewind(&mut self) {
        self.open.values_mut().for_each(|sections| *sections = Sections::default());
        self.others.clear();
    }

    /// Returns whether there is a new edition.
    pub fn take(&mut self, packet: Packet, index: u64) -> bool {
        let (pid, mut has_changed) = (packet.pid(), false);
        self.open.entry(pid).or_default().take(packet, |bytes| {
            let Some(section) = Section::read(bytes)
                .filter(|section| section.table == if pid == 0 { 0 } else { 2 })
            else {
                // A table that is damaged or not yet in force is replaced by the repetitions.
                if !matches!(bytes[0], 0 | 2) {
                    self.others.push_back(OtherSection {
                        packet: index,
                        pid,
                        bytes: bytes.to_vec(),
                    });
                }
                return;
            };
            self.tables.take(pid, &section);
            let is_listed = |number| {
                self.tables
                    .programs()
                    .iter()
                    .any(|program| (program.number(), program.map_pid()) == (number, pid))
            };
            let key = (pid, if pid == 0 { section.number.into() } else { section.extension });
            if (pid == 0 || is_listed(key.1))
                && self.sections.get(&key).is_none_or(|known| known != bytes)
            {
                self.sections.retain(|&(other, _), known| {
                    pid != 0 || other != 0 || known[3..6] == bytes[3..6]
                });
                self.sections.insert(key, bytes.to_vec());
                has_changed = true;
            }
        });
        if has_changed {
            self.renew(index);
        }
        has_changed
    }

    fn renew(&mut self, first_packet: u64) {
        let maps: Vec<_> = self
            .tables
            .programs()
            .iter()
            .map(|program| (program.map_pid(), program.number()))
            .collect();
        self.sections.retain(|key, _| key.0 == 0 || maps.contains(key));
        self.open = self
            .tables
            .pids()
            .map(|pid| (pid, self.open.remove(&pid).unwrap_or_default()))
            .collect();
        let mut packets = BTreeMap::<_, Vec<_>>::new();
        for (&(pid, _), section) in &self.sections {
            packets.entry(pid).or_default().extend(section_packets(pid, section));
        }
        let mut pcr_pids: Vec<_> =
            self.streams().map(|stream| stream.pcr_pid).filter(|&pid| pid != NULL_PID).collect();
        pcr_pids.sort_unstable();
        pcr_pids.dedup();
        let packet_count = packets.values().map(|packets| packets.len() as u64).sum();
        let packets = packets.into_iter().map(|(pid, packets)| (pid, packets.into())).collect();
        self.latest = Edition {
            number: self.latest.number + 1,
            first_packet,
            packets,
            packet_count,
            pcr_pids,
        };
    }
}

/// What is to be sent on one PID.
#[derive(Default)]
struct Repetition {
    pending: VecDeque<PacketBytes>,
    /// When the table last began to be sent, unless it has changed since.
    began: Option<i64>,
    last_packet: Option<i64>,
    /// Whether all that is new on the PID has been sent once.
    is_announced: bool,
}

#[derive(Default)]
pub(super) struct TableSender {
    pub edition: Edition,
    /// The last edition that has been sent whole.
    pub announced: u64,
    pids: BTreeMap<u16, Repetition>,
    /// No packet is to be sent before this time.
    idle_until: Option<i64>,
}

impl TableSender {
    pub fn adopt(&mut self, edition: Edition) {
        self.pids.retain(|pid, repetition| {
            edition.packets.contains_key(pid) || !repetition.pending.is_empty()
        });
        for (&pid, packets) in &edition.packets {
            let repetition = self.pids.entry(pid).or_default();
            if self.edition.packets.get(&pid) != Some(packets) {
                (repetition.began, repetition.is_announced) = (None, false);
            }
        }
        (self.edition, self.idle_until) = (edition, None);
        self.note_announced();
    }

    pub fn add(&mut self, OtherSection { pid, bytes, .. }: OtherSection) {
        let repetition = self.pids.entry(pid).or_default();
        repetition.pending.extend(section_packets(pid, &bytes));
        (repetition.is_announced, self.idle_until) = (false, None);
    }

    pub fn is_idle(&self) -> bool {
        self.pids.values().all(|repetition| repetition.is_announced)
    }

    fn note_announced(&mut self) {
        if self.is_idle() {
            self.announced = self.edition.number;
        }
    }

    /// The packet that is due, with its counter at zero.
    pub fn next(&mut self, now: i64, interval: i64) -> Option<PacketBytes> {
        if self.idle_until.is_some_and(|time| now < time) {
            return None;
        }
        let mut next = i64::MAX;
        for (pid, repetition) in &mut self.pids {
            if let (Some(packets), true) =
                (self.edition.packets.get(pid), repetition.pending.is_empty())
            {
                let period = interval
                    .max(CLOCK_RATE * PACKET_BITS as i64 * packets.len() as i64 / MAX_BIT_RATE);
                match repetition.began.map(|began| began + period) {
                    Some(due) if due > now => next = next.min(due),
                    _ => {
                        repetition.pending.extend(packets.iter());
                        repetition.began = Some(now);
                    }
                }
            }
            if !repetition.pending.is_empty() {
                match repetition.last_packet.map(|last| last + SPACING) {
                    Some(due) if due > now => next = next.min(due),
                    _ => {
                        let packet = repetition.pending.pop_front();
                        let has_begun =
                            repetition.began.is_some() || !self.edition.packets.contains_key(pid);
                        repetition.is_announced |= has_begun && repetition.pending.is_empty();
                        repetition.last_packet = Some(now);
                        self.note_announced();
                        return packet;
                    }
                }
            }
        }

        self.idle_until = Some(next);
        None
    }
}
