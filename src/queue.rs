// SPDX-License-Identifier: MPL-2.0

//! A queue that is always one slice. The model looks at its few latest pictures far more often
//! than it adds one, and a `VecDeque` pays for its wrap at every look.

use std::ops::{Deref, DerefMut, Range};

/// How many items may be added, beyond as many as there were, before room is made again.
const SLACK: usize = 8;

/// For a large item that has a destructor, which `push` would build aside and then copy.
#[inline]
pub(crate) fn push_with<T>(items: &mut Vec<T>, make: impl FnOnce() -> T) {
    items.extend(std::iter::once_with(make));
}

#[derive(Debug)]
pub(crate) struct Queue<T> {
    items: Vec<T>,
    /// How many at the front have left. They are dropped when they make room.
    spent: usize,
    /// How many have made room. Each item has a number, which counts all that stand or stood before it.
    gone: u64,
    /// The length of `items` at which they make room next.
    limit: usize,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { items: Vec::new(), spent: 0, gone: 0, limit: SLACK }
    }
}

impl<T> Queue<T> {
    /// Does not wait for the vector to fill: a large picture evicts from the cache what has not
    /// been used for the last few, so a queue that was once long must not roam over all its room.
    #[inline]
    fn make_room(&mut self) {
        if self.items.len() >= self.limit {
            self.compact();
        }
    }

    #[inline(never)]
    fn compact(&mut self) {
        self.gone += self.spent as u64;
        self.items.drain(..std::mem::take(&mut self.spent));
        self.limit = 2 * self.items.len() + SLACK;
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        self.make_room();
        self.items.push(item);
    }

    #[inline]
    pub fn push_with(&mut self, make: impl FnOnce() -> T) {
        self.make_room();
        push_with(&mut self.items, make);
    }

    #[inline]
    pub fn insert(&mut self, index: usize, item: T) {
        self.make_room();
        self.items.insert(self.spent + index, item);
    }

    #[inline]
    pub fn pop(&mut self) -> Option<&mut T> {
        let first = self.items.get_mut(self.spent)?;
        self.spent += 1;
        Some(first)
    }

    /// Lets up to `count` leave.
    #[inline]
    pub fn skip(&mut self, count: usize) {
        self.spent += count.min(self.len());
    }

    /// Lets all leave but the latest `most`.
    #[inline]
    pub fn keep_last(&mut self, most: usize) {
        self.spent = self.spent.max(self.items.len().saturating_sub(most));
    }

    /// Lets the items with lower numbers leave.
    #[inline]
    pub fn forget_before(&mut self, number: u64) {
        debug_assert!(number <= self.numbers().end);
        self.spent = self.spent.max(number.saturating_sub(self.gone) as usize);
    }

    /// Adds an item, and keeps only the latest `most`.
    #[inline]
    pub fn remember(&mut self, item: T, most: usize) {
        self.push(item);
        self.keep_last(most);
    }

    pub fn clear(&mut self) {
        self.spent = self.items.len();
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.items.len() - self.spent
    }

    #[inline]
    pub fn first(&self) -> Option<&T> {
        self.items.get(self.spent)
    }

    #[inline]
    pub fn first_mut(&mut self) -> Option<&mut T> {
        self.items.get_mut(self.spent)
    }

    #[inline]
    pub fn last(&self) -> Option<&T> {
        (self.spent < self.items.len()).then(|| &self.items[self.items.len() - 1])
    }

    #[inline]
    pub fn last_mut(&mut self) -> Option<&mut T> {
        let len = self.items.len();
        (self.spent < len).then(|| &mut self.items[len - 1])
    }

    /// The numbers of the items that have not left.
    #[inline]
    pub fn numbers(&self) -> Range<u64> {
        self.gone + self.spent as u64..self.gone + self.items.len() as u64
    }

    #[inline]
    pub fn numbered(&self, number: u64) -> Option<&T> {
        let index = number.wrapping_sub(self.gone) as usize;
        self.items.get(index).filter(|_| index >= self.spent)
    }

    /// As `numbered`, for an item that is sure to be there.
    #[inline]
    pub fn at(&self, number: u64) -> &T {
        debug_assert!(self.numbers().contains(&number));
        &self.items[(number - self.gone) as usize]
    }

    #[inline]
    pub fn at_mut(&mut self, number: u64) -> &mut T {
        debug_assert!(self.numbers().contains(&number));
        &mut self.items[(number - self.gone) as usize]
    }

    /// The items from a number on. None of those may have left.
    #[inline]
    pub fn onward(&self, number: u64) -> &[T] {
        debug_assert!(number >= self.numbers().start);
        &self.items[(number - self.gone) as usize..]
    }
}

impl<T> FromIterator<T> for Queue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self { items: Vec::from_iter(items), ..Self::default() }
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
        for item in 0..10_000u64 {
            let index = random.usize(..=deque.len());
            queue.insert(index, item);
            deque.insert(index, item);
            while deque.len() > random.usize(..20) {
                assert_eq!(queue.pop().copied(), deque.pop_front());
            }
            let most = random.usize(..40);
            deque.drain(..deque.len().saturating_sub(most));
            match random.bool() {
                true => queue.keep_last(most),
                false => queue.forget_before((item + 1).saturating_sub(most as u64)),
            }
            assert!(queue.iter().eq(&deque) && queue.items.capacity() < 100);
            assert_eq!((queue.first(), queue.last()), (deque.front(), deque.back()));
            let Range { start, end } = queue.numbers();
            assert_eq!((end, end - start), (item + 1, deque.len() as u64));
            assert!(queue.numbers().map(|number| queue.at(number)).eq(&deque));
            assert!(
                (0..end + 2)
                    .rev()
                    .take(30)
                    .filter_map(|at| queue.numbered(at))
                    .eq(deque.iter().rev())
            );
            assert!(queue.onward(start).iter().eq(&deque));
        }
    }
}
