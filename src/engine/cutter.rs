// SPDX-License-Identifier: MPL-2.0

//! Says where to cut a byte stream that has no alignment into access units, and which times and
//! events go with each. It holds none of the bytes.

use std::collections::VecDeque;

use super::output_queue::{BufferInfo, Owner};
use crate::syntax::{Contents, Unit};
use crate::timestamps::{Segment, UpstreamTimestamps};

/// Above the CPB of every level up to 6.2, in any profile.
pub(super) const MAX_ACCESS_UNIT_BYTES: u64 = 512 << 20;

/// An access unit, or a part of one that is too large to wait for.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cut {
    pub len: usize,
    pub is_key: bool,
    pub is_discontinuous: bool,
    /// Upstream's times for it.
    pub given: UpstreamTimestamps,
}

/// What came between two buffers, and waits for the end of the access unit that it interrupts.
pub(super) enum Deferred<T> {
    Item(T),
    Segment(Segment),
}

/// A buffer.
struct Mark {
    range: std::ops::Range<u64>,
    given: UpstreamTimestamps,
    arrival: Option<i64>,
}

pub(super) struct Cutter<T> {
    /// The buffers in which an access unit can still turn out to begin or end.
    marks: Vec<Mark>,
    /// How far the stream has been cut.
    position: u64,
    /// The access unit that the bytes from there on belong to, and where it began.
    current: Option<(u64, Cut)>,
    began: u64,
    /// The first NAL unit since the last slice, as `Unit::start` gives it.
    undecided: Option<(u64, u64)>,
    deferred: VecDeque<(u64, Deferred<T>)>,
}

impl<T> Default for Cutter<T> {
    fn default() -> Self {
        let deferred = VecDeque::new();
        Self { marks: Vec::new(), position: 0, current: None, began: 0, undecided: None, deferred }
    }
}

impl<T> Cutter<T> {
    /// How many bytes have come.
    pub fn end(&self) -> u64 {
        self.marks.last().map_or(0, |mark| mark.range.end)
    }

    /// Where the latest access unit began.
    pub fn began(&self) -> u64 {
        self.began
    }

    /// Takes note of a buffer. `open` is the NAL unit that it continues.
    pub fn mark(
        &mut self,
        len: usize,
        given: UpstreamTimestamps,
        arrival: Option<i64>,
        open: Option<&Unit>,
    ) {
        let end = self.end();
        let starts = [self.undecided.map(|(_, code)| code), open.map(|unit| unit.start().1)];
        // The byte before a zero_byte ends an access unit, and a start code may span three buffers.
        let is_near =
            |mark: &Mark, code: u64| mark.range.start <= code && code <= mark.range.end + 1;
        self.marks.retain(|mark| {
            !mark.range.is_empty()
                && (mark.range.end + 3 >= end
                    || starts.iter().flatten().any(|&code| is_near(mark, code)))
        });
        self.marks.push(Mark { range: end..end + len as u64, given, arrival });
    }

    /// Adds bytes to the last buffer.
    pub fn extend(&mut self, len: usize, arrival: Option<i64>) {
        if let Some(mark) = self.marks.last_mut() {
            (mark.range.end, mark.arrival) = (mark.range.end + len as u64, arrival);
        }
    }

    /// Takes note of a NAL unit. If it is a first slice, returns where its access unit starts.
    pub fn place(&mut self, unit: &Unit, contents: Contents) -> Option<(u64, u64)> {
        let start = self.start_with(unit);
        self.undecided = match contents {
            Contents::Precedes => Some(start),
            Contents::Nothing => self.undecided,
            _ => None,
        };
        matches!(contents, Contents::Begins { .. }).then_some(start)
    }

    /// Where the access unit starts if this is its first slice.
    pub fn start_with(&self, unit: &Unit) -> (u64, u64) {
        self.undecided.unwrap_or(unit.start())
    }

    /// A buffer's times are those of the first access unit that starts in it (H.222.0, 2.4.3.7).
    /// Where each NAL unit has a buffer, they may be on the first slice's instead.
    pub fn take_times(&mut self, code: u64, slice: &Unit) -> UpstreamTimestamps {
        let ((lead, start), end) = (slice.start(), slice.end());
        let is_meant = |mark: &&mut Mark| {
            let is_of_slice = (lead..=start).contains(&mark.range.start) && mark.range.end <= end;
            (mark.range.contains(&code) || is_of_slice) && mark.given.has_time()
        };
        let mark = self.marks.iter_mut().find(is_meant);
        mark.map_or_else(UpstreamTimestamps::default, |mark| std::mem::take(&mut mark.given))
    }

    pub fn begin(&mut self, au: u64, start: u64, cut: Cut) {
        (self.current, self.began) = (Some((au, cut)), start);
    }

    /// Whether the bytes that have not been cut belong to an access unit.
    pub fn is_in_access_unit(&self) -> bool {
        self.current.is_some()
    }

    /// Cuts off whatever lies before a position.
    pub fn cut(&mut self, end: u64) -> Option<(Cut, BufferInfo)> {
        let len = end.checked_sub(self.position).filter(|&len| len > 0)? as usize;
        self.position = end;
        let (owner, cut) = match self.current.take() {
            Some((au, cut)) => (Owner::Pictures { first: au, last: au }, cut),
            None => (Owner::Previous, Cut::default()),
        };
        let arrival =
            self.marks.iter().find(|mark| mark.range.end >= end).and_then(|mark| mark.arrival);
        Some((
            Cut { len, ..cut },
            BufferInfo::buffer(owner, UpstreamTimestamps::default(), 0, len, arrival),
        ))
    }

    pub fn defer(&mut self, deferred: Deferred<T>) {
        self.deferred.push_back((self.end(), deferred));
    }

    pub fn deferred(&self) -> usize {
        self.deferred.len()
    }

    /// The next of what came before a position, or else before the bytes that have not been cut.
    pub fn take_deferred(&mut self, until: u64) -> Option<Deferred<T>> {
        self.deferred.front().filter(|(at, _)| *at <= until.max(self.position))?;
        self.deferred.pop_front().map(|(_, deferred)| deferred)
    }
}
