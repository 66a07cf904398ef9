// SPDX-License-Identifier: MPL-2.0

//! Sorts packets by PID, and keeps one stream for each video and audio that the tables list.

use std::collections::VecDeque;

use super::audio::AudioStream;
use super::packets::{
    Content, Counter, CounterCheck, Framed, Framer, Listing, NULL_PID, PACKET_BYTES, Packet,
    Packets, Section, Sections, Tables,
};
use super::pids::{ListedAs, Pids};
use super::selection::PidFacts;
use super::stream::{Placed, Stream};
use super::{Config, Message, Selection, Stats, StreamId, Unchecked};

/// Several times what a full transponder carries.
const MAX_STREAMS: usize = 256;
const MAX_AUDIO_STREAMS: usize = 1024;
/// How many packets are kept for streams whose tables come later: a second of 50 Mbit/s.
pub(super) const MAX_EARLY_PACKETS: usize = 1 << 15;
/// A program's map comes at least once in so many association tables.
pub(super) const ASSOCIATIONS_TO_SETTLE: u64 = 20;

pub(crate) struct Multiplex {
    config: Config,
    framer: Framer,
    pids: Pids,
    tables: Tables,
    streams: Vec<Stream>,
    audio: Vec<AudioStream>,
    /// The latest video and PCRs that may turn out to be wanted.
    early: VecDeque<([u8; PACKET_BYTES], Placed)>,
    stats: Stats,
    messages: Vec<(StreamId, Message)>,
}

impl Multiplex {
    pub fn new(config: Config) -> Self {
        let mut pids = Pids::new();
        pids.entry(0).sections = Some(Sections::default());
        Self {
            config,
            framer: Framer::default(),
            pids,
            tables: Tables::default(),
            streams: Vec::new(),
            audio: Vec::new(),
            early: VecDeque::new(),
            stats: Stats::default(),
            messages: Vec::new(),
        }
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.config.engine.model.report_timing = report;
        for stream in &mut self.streams {
            stream.set_report_timing(report);
        }
        for audio in &mut self.audio {
            audio.set_report_timing(report);
        }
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
            // A stream may begin anywhere, and a recorder may leave zeros.
            Framed::Stray(bytes) => {
                if self.stats.packets > 0 && bytes.iter().any(|&byte| byte != 0) {
                    self.stats.stray_bytes += bytes.len() as u64;
                }
            }
        });
        self.stats.packet_size = framer.stride().or(self.stats.packet_size);
        self.framer = framer;
    }

    fn position(&self) -> u64 {
        self.stats.packets * PACKET_BYTES as u64
    }

    /// Most packets only carry on the one before, and are taken together.
    fn take_plain(&mut self, (packets, count): (Packets, usize), arrival: Option<i64>) {
        let Some(last) = packets.clone().last() else {
            return;
        };
        let placed = Placed {
            position: self.position(),
            counter_check: CounterCheck::Next,
            null_packets: self.stats.null_packets,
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
    fn take(&mut self, packet: Packet, arrival: Option<i64>) -> bool {
        let position = self.position();
        self.stats.packets += 1;
        if packet.is_damaged() {
            self.note_loss();
            return false;
        }
        if packet.pid() == NULL_PID {
            self.stats.null_packets += 1;
            return false;
        }
        let pid = self.pids.entry(packet.pid());
        let (counter_check, since) =
            (pid.counter.follow(packet), std::mem::replace(&mut pid.position, position));
        let placed =
            Placed { position, counter_check, null_packets: self.stats.null_packets, arrival };
        if packet.starts_unit() && counter_check != CounterCheck::Duplicate {
            pid.start_unit(packet);
        }
        if counter_check == CounterCheck::Gap {
            for stream in &mut self.streams {
                stream.note_loss(since);
            }
            for audio in &mut self.audio {
                audio.note_loss(since);
            }
        }
        self.stats.continuity_errors +=
            u64::from(matches!(counter_check, CounterCheck::Gap | CounterCheck::Surplus));
        for &index in &pid.listeners {
            self.streams[usize::from(index)].take(packet, &placed, &mut self.messages);
        }
        for &index in &pid.audio_listeners {
            self.audio[usize::from(index)].take(packet, &placed, &mut self.messages);
        }
        let is_audio = pid.is_audio;
        let is_early = !(self.stats.is_settled && pid.is_listed)
            && (pid.is_video || packet.pcr().is_some() || counter_check == CounterCheck::Gap);
        let concerns_tables = pid.sections.is_some() || !self.stats.is_settled;
        if is_early {
            if self.early.len() == MAX_EARLY_PACKETS {
                self.early.pop_front();
            }
            self.early.push_back((*packet.0, placed));
        }
        if concerns_tables {
            self.look_for_tables(packet);
        }
        !(is_early || concerns_tables || is_audio) && packet.has_payload()
    }

    fn look_for_tables(&mut self, packet: Packet) {
        let (mut has_changed, associations) = (false, self.tables.associations());
        if let Some(sections) = &mut self.pids.entry(packet.pid()).sections {
            sections.take(packet, |bytes| {
                has_changed |= Section::read(bytes)
                    .is_some_and(|section| self.tables.take(packet.pid(), &section))
            });
        }
        let is_overdue = !self.stats.is_settled
            && (self.stats.packets >= MAX_EARLY_PACKETS as u64
                || associations >= ASSOCIATIONS_TO_SETTLE);
        // The first video may have turned out to be absent or scrambled, or no longer to be.
        let may_choose_anew = self.config.selection.is_first_only
            && (self.tables.associations() > associations
                || (self.streams.is_empty() && packet.starts_unit()));
        if has_changed || is_overdue || may_choose_anew {
            self.follow_tables(is_overdue);
        }
    }

    fn follow_tables(&mut self, is_overdue: bool) {
        self.stats.is_settled |= is_overdue;
        let facts = PidFacts {
            is_clear: &|pid| self.pids.get(pid).is_some_and(|pid| pid.is_clear),
            is_settled: self.stats.is_settled,
            current: self.streams.iter().find(|stream| stream.is_listed()).map(Stream::id),
        };
        let chosen = self.config.selection.choose(self.tables.programs(), &facts);
        for &listing in chosen.iter() {
            self.watch(listing, &chosen);
        }
        let has_maps = self.tables.programs().iter().all(|program| program.has_map());
        for stream in &mut self.streams {
            // A program that has left the association table may be one whose map has yet to come.
            let may_be_renumbered = !has_maps && !self.tables.has_program(stream.id().program);
            if !(may_be_renumbered || chosen.iter().any(|listing| stream.id().is_of(listing))) {
                stream.retire(&mut self.messages);
            }
        }
        if self.config.checks_audio {
            self.watch_audio(&chosen);
        }
        self.route();
        self.stats.is_settled |=
            !chosen.is_empty() && (has_maps || self.config.selection.is_first_only);
    }

    /// That of the programs whose video is chosen, or of all if the user has made no choice.
    fn watch_audio(&mut self, chosen: &[Listing]) {
        let is_all = self.config.selection == Selection::default();
        let programs = self.tables.programs().iter().filter(|program| {
            is_all || chosen.iter().any(|video| video.program == program.number())
        });
        let entries: Vec<_> = programs.flat_map(|program| program.streams()).collect();
        for audio in &mut self.audio {
            audio.set_listed(entries.contains(&audio.entry()), &mut self.messages);
        }
        for &entry in entries {
            let (Content::Audio(codec), true) =
                (entry.content, self.audio.iter().all(|audio| *audio.entry() != entry))
            else {
                continue;
            };
            match self.audio.len() {
                MAX_AUDIO_STREAMS => self.stats.is_crowded = true,
                index => self.audio.push(AudioStream::new(index, entry, codec, &self.config)),
            }
        }
    }

    /// The stream that reads a video, or else one whose video it replaces.
    fn stream_for(&self, listing: &Listing, chosen: &[Listing]) -> Option<usize> {
        let ids = || self.streams.iter().map(Stream::id);
        let may_move = self.config.follows_moves || self.streams.len() == MAX_STREAMS;
        let free =
            || ids().filter(|id| may_move && !chosen.iter().any(|listing| id.is_of(listing)));
        let takes_any = self.config.selection.is_first_only || self.streams.len() == MAX_STREAMS;
        let id = (ids().find(|id| id.is_of(listing)))
            .or_else(|| free().find(|id| id.pid == listing.pid))
            .or_else(|| free().find(|id| id.program == listing.program))
            .or_else(|| free().find(|id| takes_any || !self.tables.has_program(id.program)));
        id.map(|id| id.index)
    }

    fn watch(&mut self, listing: Listing, chosen: &[Listing]) {
        let index = self.stream_for(&listing, chosen).unwrap_or(self.streams.len());
        let id = StreamId { index, program: listing.program, pid: listing.pid };
        if index == MAX_STREAMS {
            if !std::mem::replace(&mut self.stats.is_crowded, true) {
                self.messages.push((id, Message::Unchecked(0, Unchecked::TooMany)));
            }
            return;
        }
        let was_reading = self
            .streams
            .get(index)
            .is_some_and(|stream| stream.is_listed() && stream.id().pid == listing.pid);
        match self.streams.get_mut(index) {
            Some(stream) => stream.list(listing, &mut self.messages),
            None => self.streams.push(Stream::new(index, listing, &self.config)),
        }
        if was_reading {
            return;
        }
        for (bytes, placed) in &self.early {
            if self.streams[index].take_early(Packet(bytes), placed, &mut self.messages) {
                self.pids.entry(listing.pid).read_late(Packet(bytes));
            }
        }
    }

    fn route(&mut self) {
        let sections: Vec<_> =
            self.tables.pids().map(|pid| (pid, self.pids.entry(pid).sections.take())).collect();
        for pid in self.pids.iter_mut() {
            pid.listeners.clear();
            pid.audio_listeners.clear();
            (pid.sections, pid.is_listed, pid.is_read, pid.is_audio) = (None, false, false, false);
        }
        for (pid, kept) in sections {
            self.pids.entry(pid).sections.get_or_insert(kept.unwrap_or_default());
        }
        for stream in self.tables.programs().iter().flat_map(|program| program.streams()) {
            let pid = self.pids.entry(stream.pid);
            pid.is_listed = true;
            pid.list_as(ListedAs::Other);
        }
        for (index, listing) in self.streams.iter().map(Stream::listing).enumerate() {
            let Some(listing) = listing else { continue };
            self.pids.read(listing);
            self.pids.entry(listing.pid).listeners.push(index as u8);
            if listing.pcr_pid != listing.pid {
                self.pids.entry(listing.pcr_pid).listeners.push(index as u8);
            }
        }
        for (index, audio) in (0..).zip(&self.audio).filter(|(_, audio)| audio.is_listed()) {
            let (pid, pcr_pid) = (audio.entry().pid, audio.entry().pcr_pid);
            self.pids.entry(pid).is_audio = true;
            self.pids.entry(pid).audio_listeners.push(index);
            if pcr_pid != pid {
                self.pids.entry(pcr_pid).audio_listeners.push(index);
            }
        }
    }

    /// Takes note that the next packets come from another file, whose continuity counters are its own.
    pub fn start_file(&mut self, is_discontinuous: bool) {
        self.frame(&[], true, None);
        self.framer = Framer::default();
        for pid in self.pids.iter_mut() {
            pid.counter = Counter::default();
        }
        if is_discontinuous {
            for stream in &mut self.streams {
                stream.splice(&mut self.messages);
            }
            self.audio.iter_mut().for_each(AudioStream::splice);
        }
    }

    /// Takes note that bytes may be missing here.
    pub fn note_loss(&mut self) {
        let position = self.position();
        for stream in &mut self.streams {
            stream.note_loss(position);
        }
        for audio in &mut self.audio {
            audio.note_loss(position);
        }
    }

    /// Judges what has come. Whatever follows, as after a seek, need not follow on.
    pub fn finish(&mut self) {
        self.start_file(false);
        if self.stats.packets > 0 {
            self.follow_tables(true);
        }
        for stream in &mut self.streams {
            stream.finish(&mut self.messages);
        }
        for audio in &mut self.audio {
            audio.finish(&mut self.messages);
        }
    }

    /// After `finish`, starts over as for another connection. Only the counts are kept.
    pub fn restart(&mut self) {
        for stream in &mut self.streams {
            stream.restart(&mut self.messages);
        }
        for audio in &mut self.audio {
            audio.restart(&mut self.messages);
        }
    }

    pub fn stream_count(&self) -> usize {
        self.streams.len()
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
        for stream in &mut self.streams {
            stream.expire(now, &mut self.messages);
        }
    }

    pub fn stats(&self) -> Stats {
        let mut streams: Vec<_> = self.streams.iter().map(Stream::stats).collect();
        let programs = self.tables.programs().to_vec();
        streams.sort_by_key(|stream| {
            programs.iter().position(|program| program.number() == stream.id.program)
        });
        let unread = self.pids.unread(self.config.selection == Selection::default());
        let is_crowded = self.stats.is_crowded || self.tables.has_too_many();
        let audio =
            self.audio.iter().map(AudioStream::stats).filter(|audio| audio.packets > 0).collect();
        Stats { programs, streams, audio, unread, is_crowded, ..self.stats }
    }
}
