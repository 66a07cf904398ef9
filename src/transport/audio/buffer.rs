// SPDX-License-Identifier: MPL-2.0

//! B, which takes PES headers and frames from TB (2.4.2.3).

use std::collections::VecDeque;

use crate::bounded_deque::BoundedDeque;
use crate::transport::time::Moment;

/// Over a minute of them. Past it, the oldest are taken to have left.
const MAX_FRAMES: usize = 1 << 12;

/// Amounts are counts of bytes since the start.
#[derive(Default)]
pub(in crate::transport) struct MainBuffer {
    entered: u64,
    removed: u64,
    /// The whole frames: when each is removed, and the count with it.
    held: VecDeque<(Moment, u64)>,
}

impl MainBuffer {
    pub fn enter(&mut self, bytes: u64) {
        self.entered += bytes;
    }

    pub fn entered(&self) -> u64 {
        self.entered
    }

    /// Ends a frame. Earlier ones leave no later than it does.
    pub fn remove_at(&mut self, due: Moment, end: u64) {
        while self.held.back().is_some_and(|&(removal, _)| removal > due) {
            self.held.pop_back();
        }
        self.held.push_bounded((due, end), MAX_FRAMES);
    }

    /// Drops all that has come up to a count.
    pub fn empty(&mut self, end: u64) {
        self.held.clear();
        self.removed = end;
    }

    pub fn holds_frames(&self) -> bool {
        !self.held.is_empty()
    }

    /// In bits, once the frames that are due have left.
    pub fn fullness(&mut self, now: Moment) -> u64 {
        while let Some(&(_, end)) = self.held.front().filter(|&&(removal, _)| removal <= now) {
            self.removed = self.removed.max(end);
            self.held.pop_front();
        }
        8 * (self.entered - self.removed)
    }
}
