// SPDX-License-Identifier: MPL-2.0

//! The order of work for a byte stream without alignment.

use super::Engine;
use crate::engine::Packet;
use crate::engine::cutter::{Cut, Cutter, Deferred, MAX_ACCESS_UNIT_BYTES};
use crate::engine::output_queue::{BufferInfo, MAX_ITEMS, QueuedItem};
use crate::engine::status::{Break, Cause};
use crate::syntax::{Contents, Event, Notice, Splitter, Unit};
use crate::timestamps::UpstreamTimestamps;

pub(super) struct Pieces<T> {
    splitter: Splitter,
    cutter: Cutter<T>,
    /// Whether the open access unit has been reported for passing the limit on its size.
    is_oversized: bool,
}

impl<T> Default for Pieces<T> {
    fn default() -> Self {
        Self { splitter: Splitter::default(), cutter: Cutter::default(), is_oversized: false }
    }
}

impl<T> Pieces<T> {
    /// Starts over, and returns the items that waited.
    pub fn discard(&mut self) -> impl Iterator<Item = T> + use<T> {
        let mut cutter = std::mem::take(self).cutter;
        std::iter::from_fn(move || cutter.take_deferred(u64::MAX)).filter_map(|deferred| {
            match deferred {
                Deferred::Item(item) => Some(item),
                Deferred::Segment(_) => None,
            }
        })
    }
}

impl<T> Engine<T> {
    fn with_pieces(&mut self, action: impl FnOnce(&mut Self, &mut Pieces<T>)) {
        if let Some(mut pieces) = self.pieces.take() {
            action(self, &mut pieces);
            self.pieces = Some(pieces);
        }
    }

    /// Reads a buffer that is cut anywhere. Its bytes are released as `QueuedItem::Cut`.
    pub fn read_piece(&mut self, packet: &Packet) {
        self.with_pieces(|engine, pieces| {
            // The unit before a discontinuity belongs to what came before.
            if packet.is_discontinuous {
                engine.split(pieces, &[], true, packet.arrival);
            }
            if engine.alignment.is_break(packet) {
                engine.analyses.for_each(|analysis| analysis.announce(Break::Discontinuity));
            }
            let len = packet.chunks.iter().map(|chunk| chunk.len()).sum();
            let open = pieces.splitter.open_unit();
            pieces.cutter.mark(len, engine.alignment.times(packet), packet.arrival, open.as_ref());
            for chunk in packet.chunks {
                engine.split(pieces, chunk, false, packet.arrival);
            }
            // An access unit need not wait for the end of the next one's first slice.
            let opens = |unit: &Unit| engine.analyses.whole().assembler().opens_picture(unit);
            let open =
                if pieces.cutter.is_in_access_unit() { pieces.splitter.open_unit() } else { None };
            if let Some(slice) = open.filter(opens) {
                let (start, code) = pieces.cutter.start_with(&slice);
                engine.cut(&mut pieces.cutter, start, code);
            }
            engine.limit_size(pieces);
        });
    }

    /// Whether the next bytes need only be counted, if they hold no start code and do not end in a zero.
    pub fn may_skip(&self) -> bool {
        self.pieces.as_ref().is_some_and(|pieces| pieces.splitter.may_skip(self.codec))
    }

    pub fn skip(&mut self, len: usize, arrival: Option<i64>) {
        self.with_pieces(|engine, pieces| {
            pieces.splitter.skip(len);
            pieces.cutter.extend(len, arrival);
            engine.limit_size(pieces);
        });
    }

    fn split(&mut self, pieces: &mut Pieces<T>, data: &[u8], is_last: bool, now: Option<i64>) {
        let Pieces { splitter, cutter, .. } = pieces;
        splitter.push(self.codec, data, is_last, |unit| self.read_unit(cutter, &unit, now));
        if splitter.take_stray_bytes() {
            self.events.push(Event::Notice(Notice::BrokenFraming));
            self.take_events(UpstreamTimestamps::default(), None);
        }
    }

    fn read_unit(&mut self, cutter: &mut Cutter<T>, unit: &Unit, now: Option<i64>) {
        let contents =
            self.analyses.parse(&mut self.events, &mut self.reporter, |parser, events| {
                parser.assembler_mut().add_all(std::iter::once(*unit), events)
            });
        if let Some(au_infos) = &mut self.au_infos {
            au_infos.note(unit, self.codec, self.analyses.whole().assembler().header_bytes());
        }
        let (Some((start, code)), Contents::Begins { first, .. }) =
            (cutter.place(unit, contents), contents)
        else {
            if !self.events.is_empty() {
                self.take_events(UpstreamTimestamps::default(), None);
            }
            return;
        };
        // What precedes the first access unit goes with it.
        let start = if first > 0 || cutter.is_in_access_unit() { start } else { 0 };
        self.cut(cutter, start, code);
        let is_key = self.events.iter().any(Event::is_random_access);
        let (given, is_discontinuous) =
            (cutter.take_times(code, unit), self.alignment.is_discontinuous());
        cutter.begin(first, start, Cut { len: 0, is_key, is_discontinuous, given });
        self.take_events(given, now);
        self.release(None);
    }

    /// Holds the bytes before `end`, and then what came before the byte at `until`.
    fn cut(&mut self, cutter: &mut Cutter<T>, end: u64, until: u64) {
        if let Some((cut, info)) = cutter.cut(end) {
            self.enqueue(QueuedItem::Cut(cut), info);
        }
        while let Some(deferred) = cutter.take_deferred(until) {
            self.carry_out(deferred);
        }
    }

    /// Passes on at once whatever an access unit has beyond the limit. Zeros at the end may be a
    /// recorder's padding, which is no part of it.
    fn limit_size(&mut self, pieces: &mut Pieces<T>) {
        let (began, end) = (pieces.cutter.began(), pieces.splitter.position());
        if end - began <= MAX_ACCESS_UNIT_BYTES {
            pieces.is_oversized = false;
            return;
        }
        let is_content = end - pieces.splitter.zeros() > began + MAX_ACCESS_UNIT_BYTES;
        if is_content && !std::mem::replace(&mut pieces.is_oversized, true) {
            self.counters.count_oversized();
            let au = self.analyses.whole().assembler().next_au();
            self.reporter.say(au, Cause::Oversized);
            self.reporter.finish(self.analyses.judged().model().is_bounded());
        }
        // The last bytes may turn out to be the next start code.
        self.cut(&mut pieces.cutter, end - 3, end);
        self.release_all();
    }

    /// Ends the access unit that is open, as no more of it will come.
    pub fn finish_pieces(&mut self) {
        self.with_pieces(|engine, pieces| {
            engine.split(pieces, &[], true, None);
            let end = pieces.cutter.end();
            engine.cut(&mut pieces.cutter, end, end);
        });
    }

    /// Keeps something in order with the access units, which may mean behind the one that is open.
    pub(super) fn defer(&mut self, deferred: Deferred<T>) {
        let Some(pieces) = &mut self.pieces else {
            return self.carry_out(deferred);
        };
        pieces.cutter.defer(deferred);
        let until = if pieces.cutter.deferred() > MAX_ITEMS { u64::MAX } else { 0 };
        self.with_pieces(|engine, pieces| engine.cut(&mut pieces.cutter, 0, until));
    }

    /// Lets what has been deferred overtake the access unit that is open.
    pub fn stop_deferring(&mut self) {
        self.with_pieces(|engine, pieces| engine.cut(&mut pieces.cutter, 0, u64::MAX));
    }

    fn carry_out(&mut self, deferred: Deferred<T>) {
        match deferred {
            Deferred::Item(item) => self.hold(item, BufferInfo::other()),
            Deferred::Segment(segment) => {
                self.scheduler.timestamper_mut().0.announce_segment(segment)
            }
        }
    }
}
