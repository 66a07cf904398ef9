// SPDX-License-Identifier: MPL-2.0

//! Decoded reference picture marking (8.2.5).

use super::slice::{Identity, Operation, Reference, Tail};
use super::sps::Sps;
use crate::syntax::picture::{FrameId, Missing, References, Structure};

/// Sets of fields.
const TOP: u8 = 1;
const BOTTOM: u8 = 2;
const BOTH: u8 = TOP | BOTTOM;

/// One more than any DPB holds, so that a stream which marks too many is seen to.
const MAX_MARKED: usize = 17;

#[derive(Clone, Copy)]
struct Frame {
    id: FrameId,
    /// That of its first field.
    poc: i64,
    frame_num: i64,
    short_term: u8,
    long_term: u8,
    long_term_index: u32,
}

/// How much is known about the references that the encoder has.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Knowledge {
    /// Marking operations may have been lost, so frames may be held that the encoder let go.
    #[default]
    Doubtful,
    /// Decoding began at a recovery point or an I picture, and earlier frames are unknown.
    Partial,
    Complete,
}

/// The picture being marked.
#[derive(Clone, Copy)]
struct Position {
    frame_num: i64,
    poc: i64,
    /// A power of two.
    frame_num_range: i64,
    fields: u8,
}

impl Position {
    fn of(picture: &Identity, poc: i64, sps: &Sps) -> Self {
        Self {
            frame_num: picture.frame_num,
            poc,
            frame_num_range: sps.frame_num_range(),
            fields: picture.bottom_field.map_or(BOTH, |bottom| if bottom { BOTTOM } else { TOP }),
        }
    }

    fn wrapped(self, frame_num: i64) -> i64 {
        frame_num & (self.frame_num_range - 1)
    }
}

#[derive(Clone, Default)]
pub(super) struct Marking {
    /// Oldest first.
    frames: Vec<Frame>,
    last_id: FrameId,
    /// PrevRefFrameNum.
    previous_reference: Option<i64>,
    knowledge: Knowledge,
    /// The picture and DPB size, a change of which implies no_output_of_prior_pics_flag.
    format: Option<(u32, u32, Option<u32>)>,
}

impl Marking {
    pub fn note_loss(&mut self) {
        self.knowledge = Knowledge::Doubtful;
    }

    pub fn marked(&self) -> impl ExactSizeIterator<Item = FrameId> {
        self.frames.iter().map(|frame| frame.id)
    }

    /// Decoding `may_start` at a recovery point and at an I picture.
    pub fn next(
        &mut self,
        (picture, poc): (&Identity, i64),
        structure: Structure,
        tail: &Tail,
        sps: &Sps,
        may_start: bool,
    ) -> References {
        let position = Position::of(picture, poc, sps);
        let capacity = sps.sequence.dpb.max_references.max(1) as usize;
        let format = (sps.sequence.width, sps.sequence.height, sps.sequence.dpb.size);
        let is_resized = self.format.replace(format).is_some_and(|previous| previous != format);
        let mut missing = None;
        if picture.idr_id.is_some() {
            self.frames.clear();
            self.knowledge = Knowledge::Complete;
        } else {
            if self.fill_gap(position, capacity) && !sps.gaps_allowed {
                missing = Some(Missing::NeverReceived);
                self.note_loss();
            }
            if may_start && self.knowledge == Knowledge::Doubtful {
                self.frames.clear();
                self.knowledge = Knowledge::Partial;
            }
            if self.knowledge == Knowledge::Complete && self.lacks_reference(tail, position) {
                missing = Some(Missing::Released);
            }
        }
        if structure != Structure::SecondField {
            self.last_id = self.last_id.wrapping_add(1);
        }
        if picture.is_reference {
            self.mark(tail, position, capacity);
        }
        References {
            frame: self.last_id,
            reliable: self.knowledge != Knowledge::Doubtful,
            missing,
            discards_waiting: picture.idr_id.is_some()
                && (tail.no_output_of_prior_pictures || is_resized),
        }
    }

    /// 8.2.5.2: invents the frames that frame_num skips. Returns whether it skips any.
    fn fill_gap(&mut self, position: Position, capacity: usize) -> bool {
        let frame_num = position.frame_num;
        let skipped = self
            .previous_reference
            .map_or(0, |previous| position.wrapped(frame_num - previous) - 1);
        if skipped <= 0 {
            return false;
        }
        // Only the last few can outlast the sliding window.
        for back in (1..=skipped.min(capacity as i64)).rev() {
            self.slide_window(capacity);
            self.last_id = self.last_id.wrapping_add(1);
            let frame_num = position.wrapped(frame_num - back);
            self.store(Frame {
                id: self.last_id,
                poc: position.poc,
                frame_num,
                short_term: BOTH,
                long_term: 0,
                long_term_index: 0,
            });
            self.previous_reference = Some(frame_num);
        }
        true
    }

    fn lacks_reference(&self, tail: &Tail, position: Position) -> bool {
        (tail.is_predicted && self.frames.is_empty())
            || tail.named.iter().any(|&named| self.find(named, position).is_none())
    }

    /// 8.2.4.2: the index and the fields of each entry of a list, before it is modified.
    fn initial_list(&self, position: Position, list: Option<usize>) -> Vec<(usize, u8)> {
        let mut order: Vec<_> = self.frames.iter().enumerate().collect();
        let mut entries = Vec::new();
        for is_long in [false, true] {
            order.sort_by_key(|(_, frame)| match list {
                _ if is_long => (false, i64::from(frame.long_term_index)),
                None => (false, position.wrapped(position.frame_num - frame.frame_num)),
                Some(list) => {
                    ((frame.poc > position.poc) == (list == 0), (frame.poc - position.poc).abs())
                }
            });
            let with = |fields: u8| {
                let has = move |frame: &Frame| {
                    fields & if is_long { frame.long_term } else { frame.short_term } == fields
                };
                order
                    .iter()
                    .filter(move |(_, frame)| has(frame))
                    .map(move |&(index, _)| (index, fields))
            };
            // Fields take turns, from the parity of the current one.
            let (mut same, mut other) = (
                with(position.fields),
                with(position.fields ^ BOTH).take_while(|_| position.fields != BOTH),
            );
            while let turn @ ([Some(_), _] | [_, Some(_)]) = [same.next(), other.next()] {
                entries.extend(turn.into_iter().flatten());
            }
        }
        entries
    }

    /// The frames in a slice's lists, from which it may predict. Nothing if one is not there.
    pub fn listed(
        &self,
        (picture, poc): (&Identity, i64),
        tail: &Tail,
        sps: &Sps,
    ) -> Option<Vec<FrameId>> {
        let (position, mut named, mut frames) =
            (Position::of(picture, poc, sps), tail.named.iter(), Vec::new());
        for (list, &(len, modified)) in tail.lists.iter().enumerate() {
            let mut initial = self.initial_list(position, (tail.lists.len() == 2).then_some(list));
            if list == 1 && initial.len() > 1 && initial == self.initial_list(position, Some(0)) {
                initial.swap(0, 1);
            }
            let first: Vec<_> = named
                .by_ref()
                .take(modified)
                .map(|&reference| self.find(reference, position))
                .collect::<Option<_>>()?;
            let rest = initial.iter().filter(|entry| !first.contains(entry));
            frames.extend(
                first.iter().chain(rest).take(len).map(|&(index, _)| self.frames[index].id),
            );
        }
        Some(frames)
    }

    /// 8.2.4.1: the index and the fields of the frame that has a picture number.
    fn find(&self, reference: Reference, position: Position) -> Option<(usize, u8)> {
        // Fields count double, and those of the current parity have the odd numbers.
        let split = |number: i64| match position.fields {
            BOTH => (number, BOTH),
            parity => (number >> 1, if number & 1 == 1 { parity } else { parity ^ BOTH }),
        };
        match reference {
            Reference::Short(below) => {
                let current = if position.fields == BOTH {
                    position.frame_num
                } else {
                    2 * position.frame_num + 1
                };
                let (frame_num, fields) = split(current - below);
                let frame_num = position.wrapped(frame_num);
                let found = self
                    .frames
                    .iter()
                    .rposition(|f| f.frame_num == frame_num && f.short_term & fields != 0);
                found.map(|index| (index, fields))
            }
            Reference::Long(number) => {
                let (wanted, fields) = split(number.into());
                let found = self.frames.iter().position(|f| {
                    i64::from(f.long_term_index) == wanted && f.long_term & fields != 0
                });
                found.map(|index| (index, fields))
            }
        }
    }

    /// 8.2.5.1.
    fn mark(&mut self, tail: &Tail, position: Position, capacity: usize) {
        let id = self.last_id;
        let frame_num = if tail.unmarks_all { 0 } else { position.frame_num };
        self.previous_reference = Some(frame_num);
        let mut long_term_index = None;
        for &operation in &tail.operations {
            long_term_index = self.apply(operation, position).or(long_term_index);
        }
        if !tail.operations.is_empty() {
            self.frames.retain(|frame| frame.short_term | frame.long_term != 0);
        }
        if self.frames.last().is_none_or(|frame| frame.id != id) {
            if !tail.is_adaptive || self.knowledge != Knowledge::Complete {
                self.slide_window(capacity);
            }
            self.store(Frame {
                id,
                poc: if tail.unmarks_all { 0 } else { position.poc },
                frame_num,
                short_term: 0,
                long_term: 0,
                long_term_index: 0,
            });
        }
        let Some(frame) = self.frames.last_mut() else {
            return;
        };
        match long_term_index {
            Some(index) => {
                frame.long_term |= position.fields;
                frame.long_term_index = index;
            }
            None => frame.short_term |= position.fields,
        }
    }

    fn store(&mut self, frame: Frame) {
        if self.frames.len() >= MAX_MARKED {
            self.frames.remove(0);
        }
        self.frames.push(frame);
    }

    /// 8.2.5.3.
    fn slide_window(&mut self, capacity: usize) {
        while self.frames.len() >= capacity {
            match self.frames.iter().position(|frame| frame.long_term == 0) {
                Some(oldest) => self.frames.remove(oldest),
                None => return,
            };
        }
    }

    /// 8.2.5.4. Returns the long-term index that the operation gives the current picture.
    fn apply(&mut self, operation: Operation, position: Position) -> Option<u32> {
        match operation {
            Operation::Unmark(reference) => {
                let (found, fields) = self.find(reference, position)?;
                match reference {
                    Reference::Short(_) => self.frames[found].short_term &= !fields,
                    Reference::Long(_) => self.frames[found].long_term &= !fields,
                }
            }
            Operation::MakeLong(reference, index) => {
                let (found, fields) = self.find(reference, position)?;
                self.free_long_term_index(index, self.frames[found].id);
                let frame = &mut self.frames[found];
                frame.short_term &= !fields;
                frame.long_term |= fields;
                frame.long_term_index = index;
            }
            Operation::LimitLong(count) => {
                self.frames
                    .iter_mut()
                    .filter(|frame| frame.long_term_index >= count)
                    .for_each(|frame| frame.long_term = 0);
            }
            Operation::UnmarkAll => self.frames.clear(),
            Operation::MarkCurrentLong(index) => {
                self.free_long_term_index(index, self.last_id);
                return Some(index);
            }
        }
        None
    }

    fn free_long_term_index(&mut self, index: u32, keeper: FrameId) {
        let holders = self
            .frames
            .iter_mut()
            .filter(|frame| frame.long_term_index == index && frame.id != keeper);
        holders.for_each(|frame| frame.long_term = 0);
    }
}
