// SPDX-License-Identifier: MPL-2.0

//! A queue that is always one slice. The model looks at its few latest pictures far more often
//! than it adds one, and a `VecDeque` pays for its wrap at every look.

use std::ops::{Deref, DerefMut};

#[derive(Debug)]
pub(crate) struct Queue<T> {
    items: Vec<T>,
    /// How many at the front have left. They make room when the vector is full.
    spent: usize,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { items: Vec::new(), spent: 0 }
    }
}

impl<T: Copy> Queue<T> {
    #[inline]
    fn make_room(&mut self) {
        if self.items.len() == self.items.capacity() {
            self.compact();
        }
    }

    #[cold]
    fn compact(&mut self) {
        self.items.drain(..std::mem::take(&mut self.spent));
        self.items.reserve(self.items.len() + 1);
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        self.make_room();
        self.items.push(item);
    }

    #[inline]
    pub fn insert(&mut self, index: usize, item: T) {
        self.make_room();
        self.items.insert(self.spent + index, item);
    }

    #[inline]
    pub fn pop(&mut self) -> Option<&T> {
        let first = self.items.get(self.spent)?;
        self.spent += 1;
        Some(first)
    }

    /// Lets up to `count` leave, and returns how many have.
    #[inline]
    pub fn skip(&mut self, count: usize) -> usize {
        let count = count.min(self.items.len() - self.spent);
        self.spent += count;
        count
    }

    /// Adds an item, and keeps only the latest `most`.
    #[inline]
    pub fn remember(&mut self, item: T, most: usize) {
        self.push(item);
        self.spent = self.spent.max(self.items.len().saturating_sub(most));
    }

    pub fn clear(&mut self) {
        self.items.clear();
        self.spent = 0;
    }
}

impl<T> Deref for Queue<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.items[self.spent..]
    }
}

impl<T> DerefMut for Queue<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items[self.spent..]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_what_a_deque_holds_in_bounded_room() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut queue, mut deque) = (Queue::default(), std::collections::VecDeque::new());
        for item in 0..10_000 {
            let index = random.usize(..=deque.len());
            queue.insert(index, item);
            deque.insert(index, item);
            while deque.len() > random.usize(..20) {
                assert_eq!(queue.pop().copied(), deque.pop_front());
            }
            assert!(queue.iter().eq(&deque) && queue.items.capacity() < 100);
        }
    }
}
