// SPDX-License-Identifier: MPL-2.0

//! Sorts packets by PID, and keeps one stream for each video that the tables list.

use smallvec::SmallVec;

use super::packets::{
    Counter, Framed, Framer, Listing, NULL_PID, PACKET_BYTES, Packet, Packets, Sections, Sequel,
    Tables,
};
use super::selection::Evidence;
use super::stream::{Placed, Stream};
use super::{Config, Message, Stats, StreamId, Unchecked};

/// Several times what a full transponder carries.
const MAX_STREAMS: usize = 256;
/// How many of the first packets are kept for streams whose tables come later: a second of 50 Mbit/s.
const MAX_PRELUDE: usize = 1 << 15;
/// A program's map comes at least once in so many association tables.
const ASSOCIATIONS_TO_SETTLE: u64 = 20;

#[derive(Default)]
struct Pid {
    counter: Counter,
    /// Where its last packet lay.
    position: u64,
    is_clear: bool,
    sections: Option<Sections>,
    /// The streams that take their video or their clock from it.
    listeners: SmallVec<[u8; 8]>,
}

/// The PIDs that have been seen or named.
struct Pids {
    /// For each PID, its place in `known` plus one.
    places: Vec<u16>,
    known: Vec<Pid>,
}

impl Pids {
    fn get(&self, pid: u16) -> Option<&Pid> {
        self.known.get(usize::from(self.places[usize::from(pid)]).wrapping_sub(1))
    }

    #[inline]
    fn entry(&mut self, pid: u16) -> &mut Pid {
        let place = &mut self.places[usize::from(pid)];
        if *place == 0 {
            self.known.push(Pid::default());
            *place = self.known.len() as u16;
        }
        &mut self.known[usize::from(*place) - 1]
    }
}

pub(crate) struct Multiplex {
    config: Config,
    framer: Framer,
    pids: Pids,
    tables: Tables,
    streams: Vec<Stream>,
    /// Absent once the tables have had time to come.
    prelude: Option<Vec<([u8; PACKET_BYTES], Placed)>>,
    null_packets: u64,
    is_crowded: bool,
    stats: Stats,
    messages: Vec<(StreamId, Message)>,
}

impl Multiplex {
    pub fn new(config: Config) -> Self {
        let mut pids = Pids { places: vec![0; usize::from(NULL_PID) + 1], known: Vec::new() };
        pids.entry(0).sections = Some(Sections::default());
        Self {
            config,
            framer: Framer::default(),
            pids,
            tables: Tables::default(),
            streams: Vec::new(),
            prelude: Some(Vec::new()),
            null_packets: 0,
            is_crowded: false,
            stats: Stats::default(),
            messages: Vec::new(),
        }
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.config.engine.model.report_timing = report;
        self.streams.iter_mut().for_each(|stream| stream.set_report_timing(report));
    }

    /// Reads bytes that are cut anywhere. `arrival` is the running time, if the source is live.
    pub fn push(&mut self, data: &[u8], arrival: Option<i64>) {
        self.frame(data, false, arrival);
    }

    fn frame(&mut self, data: &[u8], is_last: bool, arrival: Option<i64>) {
        let mut framer = std::mem::take(&mut self.framer);
        framer.push(data, is_last, |framed| match framed {
            Framed::Packets(mut packets) => {
                while let Some(packet) = packets.next() {
                    if self.take(packet, arrival) {
                        self.take_plain(packets.split_plain(packet), arrival);
                    }
                }
            }
            Framed::LostSync => {
                self.stats.sync_losses += 1;
                self.note_loss();
            }
        });
        self.stats.packet_size = framer.stride().or(self.stats.packet_size);
        self.framer = framer;
    }

    fn position(&self) -> u64 {
        self.stats.packets * PACKET_BYTES as u64
    }

    /// Most packets only carry on the one before, and are taken together.
    #[inline]
    fn take_plain(&mut self, (packets, count): (Packets, usize), arrival: Option<i64>) {
        let Some(last) = packets.clone().last() else {
            return;
        };
        let placed = Placed {
            position: self.position(),
            sequel: Sequel::Next,
            null_packets: self.null_packets,
            arrival,
        };
        self.stats.packets += count as u64;
        let pid = self.pids.entry(last.pid());
        pid.counter.skip_to(last);
        pid.position = placed.position + ((count - 1) * PACKET_BYTES) as u64;
        for &index in &pid.listeners {
            self.streams[usize::from(index)].take_plain(
                last.pid(),
                (packets.clone(), count),
                placed,
                &mut self.messages,
            );
        }
    }

    /// Returns whether packets that only carry it on need no look of their own.
    #[inline]
    fn take(&mut self, packet: Packet, arrival: Option<i64>) -> bool {
        let position = self.position();
        self.stats.packets += 1;
        if packet.is_damaged() {
            self.note_loss();
            return false;
        }
        if packet.pid() == NULL_PID {
            self.null_packets += 1;
            return false;
        }
        let pid = self.pids.entry(packet.pid());
        let (sequel, since) =
            (pid.counter.follow(packet), std::mem::replace(&mut pid.position, position));
        let placed = Placed { position, sequel, null_packets: self.null_packets, arrival };
        pid.is_clear |= packet.starts_unit() && !packet.is_scrambled();
        if sequel == Sequel::Gap {
            self.streams.iter_mut().for_each(|stream| stream.note_loss(since));
        }
        self.stats.continuity_errors += u64::from(matches!(sequel, Sequel::Gap | Sequel::Surplus));
        for &index in &pid.listeners {
            self.streams[usize::from(index)].take(packet, &placed, &mut self.messages);
        }
        let concerns_tables = pid.sections.is_some() || self.prelude.is_some();
        if concerns_tables {
            self.look_for_tables(packet, placed);
        }
        !concerns_tables && packet.has_payload()
    }

    #[inline(never)]
    fn look_for_tables(&mut self, packet: Packet, placed: Placed) {
        self.prelude.iter_mut().for_each(|prelude| prelude.push((*packet.0, placed)));
        let (mut has_changed, associations) = (false, self.tables.associations());
        if let Some(sections) = &mut self.pids.entry(packet.pid()).sections {
            sections
                .take(packet, |section| has_changed |= self.tables.take(packet.pid(), &section));
        }
        let is_overdue = self.prelude.as_ref().is_some_and(|prelude| {
            prelude.len() >= MAX_PRELUDE || associations >= ASSOCIATIONS_TO_SETTLE
        });
        // The first video may have turned out to be absent or scrambled, or no longer to be.
        let may_choose_anew = self.config.selection.is_first_only
            && (self.tables.associations() > associations
                || (self.streams.is_empty() && packet.starts_unit()));
        if has_changed || is_overdue || may_choose_anew {
            self.follow_tables(is_overdue);
        }
    }

    fn follow_tables(&mut self, is_overdue: bool) {
        let evidence = Evidence {
            is_clear: &|pid| self.pids.get(pid).is_some_and(|pid| pid.is_clear),
            is_settled: is_overdue || self.prelude.is_none(),
            current: self.streams.iter().find(|stream| stream.is_listed()).map(Stream::id),
        };
        let chosen = self.config.selection.choose(self.tables.programs(), &evidence);
        for stream in
            self.streams.iter_mut().filter(|stream| chosen.iter().all(|(id, _)| *id != stream.id()))
        {
            stream.retire(&mut self.messages);
        }
        chosen.iter().for_each(|&(id, listing)| self.watch(id, listing));
        self.route();
        let has_maps =
            self.tables.programs().iter().all(|program| program.stream_types().is_some());
        if is_overdue || (!chosen.is_empty() && (has_maps || self.config.selection.is_first_only)) {
            self.prelude = None;
        }
    }

    fn watch(&mut self, id: StreamId, listing: Listing) {
        if let Some(stream) = self.streams.iter_mut().find(|stream| stream.id() == id) {
            return stream.list(listing, &mut self.messages);
        }
        if self.streams.len() == MAX_STREAMS {
            let Some(retired) = self.streams.iter().position(|stream| !stream.is_listed()) else {
                let is_news = !std::mem::replace(&mut self.is_crowded, true);
                return self
                    .messages
                    .extend(is_news.then_some((id, Message::Unchecked(0, Unchecked::TooMany))));
            };
            self.streams.remove(retired);
        }
        let mut stream = Stream::new(id, listing, &self.config);
        for (bytes, placed) in self.prelude.iter().flatten() {
            if placed.sequel == Sequel::Gap {
                stream.note_loss(placed.position);
            }
            stream.take(Packet(bytes), placed, &mut self.messages);
        }
        self.streams.push(stream);
    }

    fn route(&mut self) {
        let mut sections: Vec<_> =
            self.tables.pids().map(|pid| (pid, self.pids.entry(pid).sections.take())).collect();
        for pid in &mut self.pids.known {
            pid.listeners.clear();
            pid.sections = None;
        }
        for (pid, kept) in sections.drain(..) {
            self.pids.entry(pid).sections.get_or_insert(kept.unwrap_or_default());
        }
        for (index, stream) in self.streams.iter().enumerate() {
            stream.pids().for_each(|pid| self.pids.entry(pid).listeners.push(index as u8));
        }
    }

    /// Takes note that bytes may be missing here.
    #[cold]
    pub fn note_loss(&mut self) {
        let position = self.position();
        self.streams.iter_mut().for_each(|stream| stream.note_loss(position));
    }

    /// Judges what has come. Whatever follows, as after a seek, need not follow on.
    pub fn finish(&mut self) {
        self.frame(&[], true, None);
        self.framer = Framer::default();
        if self.stats.packets > 0 {
            self.follow_tables(true);
        }
        self.pids.known.iter_mut().for_each(|pid| pid.counter = Counter::default());
        self.streams.iter_mut().for_each(|stream| stream.finish(&mut self.messages));
    }

    pub fn take_messages(&mut self) -> Vec<(StreamId, Message)> {
        std::mem::take(&mut self.messages)
    }

    /// How much of the streams has been read: the running time of the furthest.
    pub fn progress(&self) -> Option<i64> {
        self.streams.iter().filter_map(Stream::progress).max()
    }

    /// The running time at which to call `expire`, unless bytes come first.
    pub fn deadline(&self) -> Option<i64> {
        self.streams
            .iter()
            .take_while(|_| self.config.engine.measures_arrival)
            .filter_map(Stream::deadline)
            .min()
    }

    pub fn expire(&mut self, now: i64) {
        self.streams.iter_mut().for_each(|stream| stream.expire(now, &mut self.messages));
    }

    pub fn stats(&self) -> Stats {
        let mut streams: Vec<_> = self.streams.iter().map(Stream::stats).collect();
        let programs = self.tables.programs().to_vec();
        streams.sort_by_key(|stream| {
            programs.iter().position(|program| program.number() == stream.id.program)
        });
        Stats { is_settled: self.prelude.is_none(), programs, streams, ..self.stats }
    }
}
