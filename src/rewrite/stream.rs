// SPDX-License-Identifier: MPL-2.0

//! The order of work: the engine cuts and times access units, which wait here for their plan.

use std::collections::VecDeque;

use smallvec::SmallVec;

use super::editor::{AccessUnit, Edit, Editor, Framing};
use super::framing::{Packaging, START_CODE};
use super::{Config, Failure};
use crate::engine::{
    DEFAULT_TOLERANCE, Detail, Engine, EngineConfig, InputFormat, Message, Packet, QueuedItem,
    Released, Stats,
};
use crate::hrd::ModelConfig;
use crate::syntax::{Kind, MAX_SLICE_HEADER_BYTES, length_prefixed};
use crate::timestamps::{Segment, TimestampOrigin, UpstreamLink};

/// Past this many, what waits is written with what is known.
const MAX_WAITING: usize = 4096;

pub(crate) enum Rewritten<T> {
    Item(T),
    /// What announced a format, with its new record if it had one.
    Format(T, Option<Vec<u8>>),
    AccessUnit(Edit),
}

enum Waiting<T> {
    Item(T),
    Gap(T, i64),
    Segment(Segment),
    Format(T, Framing, Option<Vec<u8>>),
    AccessUnit(AccessUnit),
}

/// `T` is anything that has to stay in order with the bytes.
pub(crate) struct Rewriter<T> {
    engine: Engine<Waiting<T>>,
    /// Of what comes, which may be ahead of what is written.
    input: Packaging,
    /// Whether lengths leave too, so that no start code inside a unit would ever be taken for one.
    keeps_lengths: bool,
    /// Bytes that have come, and that have been cut.
    received: u64,
    cut: u64,
    waiting: VecDeque<Waiting<T>>,
    /// Whether all that waits is to go once the engine has given everything, and whether that is now.
    is_draining: bool,
    is_urgent: bool,
    editor: Editor,
}

impl<T> Rewriter<T> {
    pub fn new(config: Config) -> Self {
        let model = ModelConfig { resync: true, only_times: true, ..ModelConfig::default() };
        Self {
            engine: Engine::new(EngineConfig {
                model,
                tolerance: DEFAULT_TOLERANCE,
                detail: Detail::Units,
                ..EngineConfig::default()
            }),
            input: Packaging::ByteStream,
            keeps_lengths: false,
            received: 0,
            cut: 0,
            waiting: VecDeque::new(),
            is_draining: false,
            is_urgent: false,
            editor: Editor::new(config),
        }
    }

    /// Has these H.264 access units, which are in order, marked as recovery points.
    pub fn add_recovery_points(&mut self, access_units: Vec<u64>) {
        self.editor.recovery_points = access_units;
    }

    pub fn link(&self) -> UpstreamLink {
        self.engine.link()
    }

    pub fn set_link(&mut self, link: UpstreamLink) {
        self.engine.set_link(link);
        self.editor.set_link(link);
    }

    /// `item` comes back with the new record, once the first picture has settled what that says.
    pub fn set_format(
        &mut self,
        item: T,
        input_format: InputFormat,
        [input, output]: [Packaging; 2],
    ) {
        let InputFormat { codec, record, frame_rate, .. } = input_format;
        // Lengths are whole only within a buffer, so the last access unit has ended.
        if self.input != Packaging::ByteStream {
            self.engine.finish_pieces();
        }
        self.engine.set_input_format(InputFormat {
            record,
            frame_rate,
            ..InputFormat::byte_stream(codec)
        });
        self.editor.set_caps_rate(frame_rate);
        (self.input, self.keeps_lengths) = (input, output != Packaging::ByteStream);
        let record = record.filter(|record| !record.is_empty()).map(<[u8]>::to_vec);
        self.engine.pass(Waiting::Format(item, Framing { codec, input, output }, record));
    }

    pub fn pass(&mut self, item: T) {
        self.engine.pass(Waiting::Item(item));
    }

    pub fn start_segment(&mut self, segment: Segment) {
        self.engine.start_segment(segment);
        self.engine.pass(Waiting::Segment(segment));
    }

    /// Reads a buffer. One with lengths has to be in one chunk, and each length in four bytes.
    pub fn read(&mut self, packet: &Packet) {
        match (self.input, packet.chunks) {
            (Packaging::InBand | Packaging::OutOfBand, &[data]) => self.read_lengths(data, *packet),
            _ => self.engine.read_piece(packet),
        }
        self.received += packet.chunks.iter().map(|chunk| chunk.len() as u64).sum::<u64>();
    }

    /// Gives the engine start codes in place of the lengths.
    fn read_lengths(&mut self, data: &[u8], mut packet: Packet) {
        let (mut chunks, mut end) = (SmallVec::<[&[u8]; 16]>::new(), 0);
        for nal in length_prefixed(data, START_CODE.len()) {
            let start = end + START_CODE.len();
            if data[end..start] == (nal.len() as u32).to_be_bytes() {
                let position = self.received + start as u64;
                self.editor.note_length(position..position + nal.len() as u64);
            }
            end = start + nal.len();
            let is_long =
                self.keeps_lengths && nal.len() > MAX_SLICE_HEADER_BYTES && nal.last() != Some(&0);
            let (head, rest) =
                nal.split_at(if is_long { MAX_SLICE_HEADER_BYTES } else { nal.len() });
            chunks.extend([&START_CODE, head]);
            if is_long {
                self.engine.read_piece(&Packet { chunks: &chunks, ..packet });
                chunks.clear();
                packet = Packet { arrival: packet.arrival, ..Packet::default() };
                match self.engine.may_skip() {
                    true => self.engine.skip(rest.len(), packet.arrival),
                    false => chunks.push(rest),
                }
            }
        }
        chunks.extend(Some(&[0; 4][..data.len() - end]).filter(|rest| !rest.is_empty()));
        if !chunks.is_empty() {
            self.engine.read_piece(&Packet { chunks: &chunks, ..packet });
        }
    }

    /// Passes an item which says that upstream has nothing until a running time. It keeps downstream
    /// going, so it cannot wait for more data. `is_aligned` if the last access unit is whole.
    pub fn gap(&mut self, item: T, until: i64, is_aligned: bool) {
        if is_aligned {
            self.engine.finish_pieces();
        }
        self.engine.gap(until);
        self.engine.pass(Waiting::Gap(item, until));
        self.engine.stop_deferring();
    }

    /// Whether a gap reaches past all pictures that wait, so that none will come that precedes them.
    fn is_past_gap(&self) -> bool {
        let Some(Waiting::Gap(_, until)) = self.waiting.back() else {
            return false;
        };
        let is_before = |waiting: &Waiting<T>| match waiting {
            Waiting::AccessUnit(unit) => {
                unit.edit.times.is_none_or(|times| times.pts + self.editor.patience() <= *until)
            }
            _ => true,
        };
        self.waiting.iter().all(is_before)
            && self.waiting.iter().any(|waiting| matches!(waiting, Waiting::AccessUnit(_)))
    }

    /// Lets everything go, as no picture will come that precedes those that have.
    pub fn drain(&mut self) {
        self.engine.drain();
        self.is_draining = true;
    }

    /// Call once all has been taken after `drain`, if nothing more comes.
    pub fn finish(&mut self) {
        self.editor.finish();
    }

    /// Forgets the stream but for its parameter sets and the counts, and returns the items that waited.
    pub fn flush(&mut self) -> Vec<T> {
        let waiting = std::mem::take(&mut self.waiting).into_iter().chain(self.engine.flush());
        let items = waiting.filter_map(|waiting| match waiting {
            Waiting::Item(item) | Waiting::Gap(item, _) | Waiting::Format(item, ..) => Some(item),
            _ => None,
        });
        (self.received, self.cut, self.is_draining) = (0, 0, false);
        self.editor.flush();
        items.collect()
    }

    fn admit(&mut self, released: Released<Waiting<T>>) -> Result<(), Failure> {
        let Released { item_or_cut, times, au, .. } = released;
        let cut = match item_or_cut {
            QueuedItem::Item(item) => {
                self.waiting.push_back(item);
                return Ok(());
            }
            QueuedItem::Cut(cut) => cut,
        };
        let start = self.cut;
        self.cut += cut.len as u64;
        let au_infos = self.engine.au_infos().ok_or(Failure::Oversized)?;
        let (picture, units) = (
            au_infos.take(au).and_then(|au_info| au_info.picture),
            au_infos.take_units(self.cut).ok_or(Failure::Oversized)?,
        );
        if self.engine.has_met_oversized()
            || units.iter().any(|unit| unit.range.start < start || unit.range.end > self.cut)
        {
            return Err(Failure::Oversized);
        }
        let is_timed = cut.given.pts.is_some() && self.link().stamper != TimestampOrigin::Parser;
        let first_slice = units
            .iter()
            .find(|unit| unit.kind == Kind::Slice)
            .map_or(0, |slice| (slice.range.start - start) as usize);
        let unit = AccessUnit {
            edit: Edit { cut, parts: Vec::new(), times, au, first_slice, is_sync: false },
            start,
            units,
            picture,
        };
        self.editor.expect(&unit, is_timed);
        self.waiting.push_back(Waiting::AccessUnit(unit));
        Ok(())
    }

    /// The next thing that can leave.
    pub fn next(&mut self) -> Result<Option<Rewritten<T>>, Failure> {
        self.engine.take_messages();
        loop {
            if let Some(rewritten) = self.take_first()? {
                return Ok(Some(rewritten));
            }
            if self.waiting.len() <= MAX_WAITING
                && let Some(released) = self.engine.next_released()
            {
                self.is_urgent = false;
                self.admit(released)?;
            } else if !self.is_urgent
                && (std::mem::take(&mut self.is_draining)
                    || self.waiting.len() > MAX_WAITING
                    || self.is_past_gap())
            {
                self.is_urgent = true;
                self.editor.drain();
            } else {
                self.is_urgent = false;
                return Ok(None);
            }
        }
    }

    fn take_first(&mut self) -> Result<Option<Rewritten<T>>, Failure> {
        while let Some(&Waiting::Segment(segment)) = self.waiting.front() {
            self.editor.start_segment(segment);
            self.waiting.pop_front();
        }
        Ok(match self.prepare_first()?.then(|| self.waiting.pop_front()).flatten() {
            Some(Waiting::Item(item) | Waiting::Gap(item, _)) => Some(Rewritten::Item(item)),
            Some(Waiting::Format(item, _, record)) => Some(Rewritten::Format(item, record)),
            Some(Waiting::AccessUnit(unit)) => Some(Rewritten::AccessUnit(unit.edit)),
            Some(Waiting::Segment(_)) | None => None,
        })
    }

    /// Rewrites the first thing that waits where it lies. False if it has to wait on.
    fn prepare_first(&mut self) -> Result<bool, Failure> {
        let mut waiting = self.waiting.iter_mut();
        match waiting.next() {
            Some(Waiting::AccessUnit(unit)) => self.editor.write(unit, self.is_urgent),
            Some(Waiting::Format(_, framing, record)) => {
                let first = waiting.find_map(|waiting| match waiting {
                    Waiting::AccessUnit(unit) => unit.picture.as_ref(),
                    _ => None,
                });
                let new =
                    self.editor.take_format(*framing, record.as_deref(), first, self.is_urgent)?;
                Ok(new.map(|new| *record = new).is_ready())
            }
            first => Ok(first.is_some()),
        }
    }

    /// The model's findings on what has been written, which may lag unless they have to be `is_prompt`.
    pub fn take_messages(&mut self, is_prompt: bool) -> (Vec<Message>, Result<(), Failure>) {
        self.editor.take_messages(is_prompt || self.link().is_live)
    }

    /// The latency that the element adds, live: the engine's, and the wait for a picture's place and for the next removal.
    pub fn latency(&self) -> i64 {
        self.engine.latency() + self.editor.hold()
    }

    /// Of what has been written, and the bytes of filler in it.
    pub fn stats(&self) -> (Stats, u64) {
        let (stats, filler_bytes) = self.editor.stats();
        (Stats { latency: self.latency(), ..stats }, filler_bytes)
    }
}
