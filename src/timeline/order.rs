// SPDX-License-Identifier: MPL-2.0

//! Puts pictures in output order as early as that is certain.

use std::collections::VecDeque;

use num_integer::Integer;

use super::Order;
use crate::syntax::Structure;

const MAX_DEPTH: u32 = 16;

/// Intervals to see before the order count is trusted to move in steps of their divisor.
const INTERVALS_TO_LEARN: u32 = 3;

/// Compares as pictures are output: resets so far, order count, and whether a second field.
pub(super) type Key = (u64, i64, bool);

struct Frame {
    count: i64,
    first: u64,
    second: Option<u64>,
}

#[derive(Default)]
pub(super) struct OutputOrder {
    /// The ids of pictures whose turn has come.
    pub placed: VecDeque<u64>,
    epoch: u64,
    /// Last to be output first.
    waiting: Vec<Frame>,
    last_placed: Option<i64>,
    /// The id and order count of the latest frame or first field.
    latest: Option<(u64, i64)>,
    step: i64,
    intervals: u32,
    /// Reordering seen beyond what the stream declares.
    extra_depth: u32,
    /// The order count of the picture that last reset it.
    reset_count: i64,
    has_leading_pictures: bool,
}

impl OutputOrder {
    pub fn depth(&self, order: &Order) -> u32 {
        (order.depth + self.extra_depth).min(MAX_DEPTH)
    }

    /// The picture that is next to be placed, as far as is known.
    pub fn next_waiting(&self) -> Option<u64> {
        self.waiting.last().map(|frame| frame.first)
    }

    /// Whether a picture would be output before one that has come already.
    pub fn is_reordered(&self, order: &Order) -> bool {
        !order.resets
            && self
                .waiting
                .first()
                .map(|frame| frame.count)
                .or(self.last_placed)
                .is_some_and(|last| order.count < last)
    }

    pub fn push(&mut self, id: u64, order: &Order, follows_break: bool) -> Key {
        if follows_break && order.resets {
            // What follows may come from another encoder.
            self.drain();
            (self.step, self.intervals, self.extra_depth) = (0, 0, 0);
        }
        let depth = self.depth(order) as usize;
        if let Some((first, count)) =
            self.latest.take().filter(|_| order.structure == Structure::SecondField)
        {
            match self.waiting.iter_mut().find(|frame| frame.first == first) {
                Some(frame) => frame.second = Some(id),
                None => self.placed.push_back(id),
            }
            self.bump(depth);
            return (self.epoch, count, true);
        }
        let is_passed = self.last_placed.is_some_and(|last| order.count <= last);
        if order.resets || is_passed || self.waiting.iter().any(|frame| frame.count == order.count)
        {
            if !follows_break && self.is_too_late(order) {
                self.learn_from_mistake();
            }
            self.drain();
            self.reset_count = order.count;
        }
        self.has_leading_pictures |= order.count < self.reset_count;
        let position = self.waiting.partition_point(|frame| frame.count > order.count);
        self.waiting.insert(position, Frame { count: order.count, first: id, second: None });
        self.latest = Some((id, order.count));
        // Waiting out a depth that is only an upper bound at every key frame would add much delay.
        if order.resets
            && !order.is_depth_signalled
            && !self.has_leading_pictures
            && self.intervals >= INTERVALS_TO_LEARN
        {
            self.place_next();
        }
        // Nothing may come between two fields.
        if order.structure == Structure::Frame || self.waiting.len() == 1 {
            self.bump(depth);
        }
        (self.epoch, order.count, false)
    }

    /// Whether a picture belongs before one that has been placed already.
    pub fn is_too_late(&self, order: &Order) -> bool {
        !order.resets
            && order.structure != Structure::SecondField
            && self.last_placed.is_some_and(|last| order.count < last)
    }

    /// Call for a picture that is too late, so that the next like it is waited for.
    pub fn learn_from_mistake(&mut self) {
        let trusted_step = self.step > 1 && self.intervals >= INTERVALS_TO_LEARN;
        self.extra_depth = (self.extra_depth + u32::from(!trusted_step)).min(MAX_DEPTH);
        self.has_leading_pictures = true;
        self.step = 1;
    }

    fn bump(&mut self, depth: usize) {
        while self.waiting.len() > depth || self.has_no_hole() {
            self.place_next();
        }
    }

    /// Whether no picture can come between the last one placed and the next one waiting.
    fn has_no_hole(&self) -> bool {
        let step = if self.intervals >= INTERVALS_TO_LEARN { self.step } else { 1 };
        self.waiting
            .last()
            .zip(self.last_placed)
            .is_some_and(|(next, last)| next.count - last == step)
    }

    fn place_next(&mut self) {
        let Some(frame) = self.waiting.pop() else {
            return;
        };
        if let Some(last) = self.last_placed.replace(frame.count) {
            if frame.count - last != self.step {
                self.step = self.step.gcd(&(frame.count - last));
            }
            self.intervals = self.intervals.saturating_add(1);
        }
        self.placed.push_back(frame.first);
        self.placed.extend(frame.second);
    }

    /// Places every waiting picture. Those that come later follow them all.
    pub fn drain(&mut self) {
        // The end may be cut short, and its gaps say nothing about the step.
        let learned = (self.step, self.intervals);
        while !self.waiting.is_empty() {
            self.place_next();
        }
        (self.step, self.intervals) = learned;
        self.last_placed = None;
        self.epoch += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For each picture pushed, the order counts placed by it.
    fn placements(counts: &[i64], depth: u32) -> Vec<Vec<i64>> {
        let mut order = OutputOrder::default();
        let push = |(id, &count)| {
            order.push(
                id as u64,
                &Order {
                    count,
                    resets: id == 0,
                    structure: Structure::Frame,
                    depth,
                    is_depth_signalled: true,
                },
                false,
            );
            order.placed.drain(..).map(|id| counts[id as usize]).collect()
        };
        counts.iter().enumerate().map(push).collect()
    }

    #[test]
    fn a_pyramid_is_placed_as_soon_as_its_holes_are_filled() {
        let expected: [&[i64]; 9] = [&[], &[], &[0], &[1, 2], &[3, 4], &[], &[], &[5, 6], &[7, 8]];
        assert_eq!(placements(&[0, 4, 2, 1, 3, 8, 6, 5, 7], 2), expected);
    }

    #[test]
    fn without_reordering_nothing_waits() {
        assert_eq!(placements(&[0, 2, 10], 0), [[0], [2], [10]]);
    }

    #[test]
    fn an_understated_depth_is_wrong_only_once() {
        let placed = placements(&[0, 2, 1, 4, 3, 6, 5], 0).concat();
        assert_eq!(placed, [0, 2, 1, 3, 4, 5, 6]);
    }
}
