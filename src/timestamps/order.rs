// SPDX-License-Identifier: MPL-2.0

//! Puts pictures in output order, and says how far that order is certain.

use num_integer::Integer;

use super::Order;
use super::constants::{MAX_REORDER_DEPTH, POC_STEP_MEMORY, POC_STEPS_TO_LEARN};
use super::window::Id;
use crate::syntax::Structure;
use std::collections::VecDeque;

/// Numbers pictures in output order.
pub(super) type Rank = u64;

#[derive(Clone, Copy, Debug)]
pub(super) struct OrderPlace {
    /// How many times the counts have started again.
    pub epoch: u32,
    /// For a second field, that of its first.
    pub poc: i64,
    pub structure: Structure,
    /// Whether it is output before a picture that was decoded earlier.
    pub is_reordered: bool,
}

#[derive(Clone, Copy)]
struct Listed {
    id: Id,
    poc: i64,
    is_second_field: bool,
}

/// By how much the POC rises from one frame to the next.
#[derive(Default)]
struct PocStep {
    /// The greatest common divisor of all differences.
    divisor: i64,
    /// The same since the divisor was last renewed, so that one odd count is forgotten.
    recent: i64,
    usual: i64,
    /// How many differences have been seen in decoding order, and in output order.
    decoded: u64,
    output: u32,
    /// Whether a frame has come that is output after a whole earlier group. Until then the deepest
    /// pictures of a hierarchy may still halve the divisor.
    has_seen_group: bool,
}

impl PocStep {
    fn note(&mut self, difference: i64) {
        if !difference.unsigned_abs().is_multiple_of(self.recent.unsigned_abs()) {
            self.recent = self.recent.gcd(&difference);
            self.divisor = self.divisor.gcd(&difference);
        }
        self.decoded += 1;
        if self.decoded.is_multiple_of(POC_STEP_MEMORY) {
            self.divisor = std::mem::take(&mut self.recent);
        }
    }

    fn learned(&self) -> Option<i64> {
        let is_usual = self.divisor <= self.usual
            && self.decoded >= u64::from(POC_STEPS_TO_LEARN)
            && self.has_seen_group;
        (is_usual || self.output >= POC_STEPS_TO_LEARN).then_some(self.divisor.max(1))
    }
}

#[derive(Default)]
pub(super) struct OutputOrder {
    list: VecDeque<Listed>,
    /// The rank of the first.
    first: Rank,
    /// Nothing can come before this rank any more.
    placed: Rank,
    waiting_frames: u32,
    epoch: u32,
    last_placed: Option<i64>,
    /// The latest frame or first field, if it is of this epoch.
    latest: Option<Listed>,
    step: PocStep,
    has_fields: bool,
    /// The most reordering that has been seen, in frames.
    seen_depth: u32,
    /// The POC that this epoch began with, and whether any has begun with leading pictures.
    first_poc: i64,
    has_leading_pictures: bool,
}

impl OutputOrder {
    /// In frames.
    pub fn depth(&self, declared: u32) -> u32 {
        declared.max(self.seen_depth).min(MAX_REORDER_DEPTH)
    }

    pub fn has_reordered(&self) -> bool {
        self.seen_depth > 0
    }

    /// The likeliest rise of the POC for each frame.
    pub fn step(&self) -> i64 {
        let step = self.step.learned().unwrap_or_else(|| self.step.divisor.gcd(&self.step.usual));
        // A field whose partner is lost lies between the counts of two frames.
        step.max(1 + i64::from(self.has_fields))
    }

    fn onward(&self, rank: Rank) -> std::collections::vec_deque::Iter<'_, Listed> {
        self.list.range((rank - self.first) as usize..)
    }

    pub fn get(&self, rank: Rank) -> Option<Id> {
        self.list.get(rank.checked_sub(self.first)? as usize).map(|listed| listed.id)
    }

    /// The pictures from a rank on, as far as they have come.
    pub fn from(&self, rank: Rank) -> impl DoubleEndedIterator<Item = Id> + Clone {
        self.onward(rank).map(|listed| listed.id)
    }

    /// The pictures that have not been forgotten.
    pub fn all(&self) -> impl Iterator<Item = Id> {
        self.list.iter().map(|listed| listed.id)
    }

    /// How many frames are output after a rank that is certain: for certain, and in all so far.
    pub fn frames_after(&self, rank: Rank) -> (usize, usize) {
        let certain = self.onward(rank + 1).take((self.placed - rank - 1) as usize);
        let frames = certain.filter(|listed| !listed.is_second_field).count();
        (frames, frames + self.waiting_frames as usize)
    }

    /// The first rank that is not certain.
    pub fn certain_until(&self) -> Rank {
        self.placed
    }

    pub fn end(&self) -> Rank {
        self.first + self.list.len() as u64
    }

    pub fn forget_before(&mut self, rank: Rank) {
        let rank = rank.min(self.placed).max(self.first);
        self.list.drain(..(rank - self.first) as usize);
        self.first = rank;
    }

    /// The picture that is output last so far, if this one would be output before it.
    pub fn overtaken_by(&self, order: &Order) -> Option<Id> {
        let last = self.list.iter().rev().find(|listed| !listed.is_second_field)?;
        let is_comparable = self.latest.is_some() && !order.resets;
        (is_comparable && order.structure != Structure::SecondField && order.poc < last.poc)
            .then_some(last.id)
    }

    /// Whether a picture belongs before one that has been placed already.
    pub fn is_too_late(&self, order: &Order) -> bool {
        !order.resets
            && order.structure != Structure::SecondField
            && self.last_placed.is_some_and(|last| order.poc < last)
    }

    /// Call for a picture that is too late, so that the next like it is waited for.
    pub fn learn_from_mistake(&mut self, order: &Order) {
        let is_off_step =
            |step| self.last_placed.is_some_and(|last| (last - order.poc) % step != 0);
        let was_step = self.step.learned().is_some_and(is_off_step);
        self.seen_depth = self.depth(order.depth) + u32::from(!was_step);
        self.has_leading_pictures = true;
        self.step.note(self.last_placed.map_or(0, |last| last - order.poc));
    }

    /// Forgets what has been learned of the encoder, as what follows may come from another.
    pub fn forget_encoder(&mut self) {
        (self.step, self.has_fields, self.seen_depth) = (PocStep::default(), false, 0);
    }

    /// Lists a picture. At a hole it waits for `margin` frames more than the reorder depth.
    pub fn push(&mut self, id: Id, order: &Order, margin: u32) -> OrderPlace {
        // A field whose first is lost can seem to pair with one of the next frame.
        let is_pair = |first: &Listed| {
            order.structure == Structure::SecondField
                && (order.poc - first.poc).abs() <= self.step().max(2)
        };
        let place = match self.latest.filter(is_pair) {
            Some(first) => self.push_second_field(id, first),
            None => self.push_frame(id, order),
        };
        // Nothing may come between two fields.
        if place.structure != Structure::FirstField || self.waiting_frames == 1 {
            self.bump(order, margin);
        }
        place
    }

    fn push_second_field(&mut self, id: Id, first: Listed) -> OrderPlace {
        let waiting = self.onward(self.placed);
        let later = waiting.clone().rev().take_while(|listed| listed.id != first.id).count();
        self.placed += u64::from(later == waiting.len());
        self.list.insert(self.list.len() - later, Listed { id, is_second_field: true, ..first });
        let (epoch, structure) = (self.epoch, Structure::SecondField);
        OrderPlace { epoch, poc: first.poc, structure, is_reordered: false }
    }

    fn push_frame(&mut self, id: Id, order: &Order) -> OrderPlace {
        let poc = order.poc;
        let (mut later, mut later_frames, mut is_taken) = (0, 0, false);
        for other in self.onward(self.placed).rev().take_while(|other| other.poc >= poc) {
            (later, is_taken) = (later + 1, other.poc == poc);
            later_frames += u32::from(!other.is_second_field);
        }
        if order.resets || is_taken || self.last_placed.is_some_and(|last| poc <= last) {
            self.drain();
            (later, later_frames) = (0, 0);
        }
        self.has_fields |= order.structure != Structure::Frame;
        self.step.usual = order.usual_step.into();
        self.step.has_seen_group |= later_frames == 0 && self.step.decoded > 0;
        let listed = Listed { id, poc, is_second_field: false };
        match self.latest.replace(listed) {
            Some(latest) => self.step.note(poc - latest.poc),
            None => self.first_poc = poc,
        }
        self.has_leading_pictures |= poc < self.first_poc;
        self.seen_depth = self.seen_depth.max(later_frames);
        self.list.insert(self.list.len() - later, listed);
        self.waiting_frames += 1;
        let structure = match order.structure {
            Structure::SecondField => Structure::Frame,
            other => other,
        };
        OrderPlace { epoch: self.epoch, poc, structure, is_reordered: later_frames > 0 }
    }

    fn bump(&mut self, order: &Order, margin: u32) {
        let depth = self.depth(order.depth);
        let limit = depth + margin;
        while let Some(&next) = self.onward(self.placed).next() {
            // A second field is placed with its first.
            if !next.is_second_field {
                let step = self.step.learned();
                let is_certain = match self.last_placed {
                    Some(last) => next.poc - last == step.unwrap_or(1),
                    // Waiting out a depth that is only an upper bound would add much delay.
                    None => {
                        let may_be_led = self.has_leading_pictures || step.is_none();
                        !may_be_led && (self.waiting_frames > depth || !order.is_depth_signalled)
                    }
                };
                if !(is_certain || self.waiting_frames > limit) {
                    return;
                }
                self.step.output =
                    self.step.output.saturating_add(self.last_placed.is_some().into());
                self.last_placed = Some(next.poc);
                self.waiting_frames -= 1;
            }
            self.placed += 1;
        }
    }

    /// Places every waiting picture. Those that come later follow them all.
    pub fn drain(&mut self) {
        (self.placed, self.waiting_frames) = (self.end(), 0);
        (self.last_placed, self.latest) = (None, None);
        self.epoch = self.epoch.wrapping_add(1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For each picture pushed, the POCs that become certain by it.
    fn placements(counts: &[i64], depth: u32, margin: u32) -> Vec<Vec<i64>> {
        let mut list = OutputOrder::default();
        let push = |(id, &poc)| {
            let (resets, structure, before) = (id == 0, Structure::Frame, list.certain_until());
            let order =
                Order { poc, resets, structure, depth, is_depth_signalled: true, usual_step: 1 };
            if list.is_too_late(&order) {
                list.learn_from_mistake(&order);
            }
            list.push(id as Id, &order, margin);
            (before..list.certain_until())
                .map(|rank| counts[list.get(rank).unwrap() as usize])
                .collect()
        };
        counts.iter().enumerate().map(push).collect()
    }

    #[test]
    fn a_pyramid_is_placed_as_soon_as_its_holes_are_filled() {
        let expected: [&[i64]; 9] = [&[], &[], &[0], &[1, 2], &[3, 4], &[], &[], &[5, 6], &[7, 8]];
        assert_eq!(placements(&[0, 4, 2, 1, 3, 8, 6, 5, 7], 2, 0), expected);
    }

    #[test]
    fn the_frames_after_a_rank_are_those_that_a_walk_counts() {
        use Structure::{FirstField, Frame, SecondField};
        let (mut random, mut list) = (fastrand::Rng::with_seed(1), OutputOrder::default());
        let mut is_frame = Vec::new();
        for frame in 0..2000 {
            let structures: &[_] =
                if random.bool() { &[Frame] } else { &[FirstField, SecondField] };
            let poc = 2 * (frame + random.i64(0..4));
            for &structure in structures {
                let (resets, depth) = (random.u8(..30) == 0, 2);
                let order = Order {
                    poc,
                    resets,
                    structure,
                    depth,
                    is_depth_signalled: true,
                    usual_step: 2,
                };
                let place = list.push(is_frame.len() as Id, &order, 2 * random.u32(..2));
                is_frame.push(place.structure != SecondField);
                let (certain, end) = (list.certain_until(), list.end());
                for rank in certain.saturating_sub(8)..certain {
                    let walk = |until| {
                        (rank + 1..until).filter(|&at| is_frame[list.get(at).unwrap() as usize])
                    };
                    assert_eq!(list.frames_after(rank), (walk(certain).count(), walk(end).count()));
                }
            }
        }
    }

    #[test]
    fn without_reordering_nothing_live_waits() {
        assert_eq!(placements(&[0, 2, 10], 0, 0), [[0], [2], [10]]);
    }

    #[test]
    fn an_understated_depth_is_wrong_once_live_and_never_when_stored() {
        let placed = |margin| placements(&[0, 2, 1, 4, 3, 6, 5], 0, margin).concat();
        assert_eq!(placed(0), [0, 2, 1, 3, 4, 5, 6]);
        assert_eq!(placed(2), [0, 1, 2, 3, 4, 5, 6]);
    }
}
