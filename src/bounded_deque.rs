// SPDX-License-Identifier: MPL-2.0

//! A `VecDeque` that keeps only its latest items.

use std::collections::VecDeque;

pub(crate) trait BoundedDeque<T> {
    /// Adds an item, and drops the oldest if there are then more than `most`.
    fn push_bounded(&mut self, item: T, most: usize);
}

impl<T> BoundedDeque<T> for VecDeque<T> {
    fn push_bounded(&mut self, item: T, most: usize) {
        if self.len() >= most {
            self.pop_front();
        }
        self.push_back(item);
    }
}
