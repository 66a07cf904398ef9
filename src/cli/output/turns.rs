// SPDX-License-Identifier: MPL-2.0

//! Keeps the output of files that are checked side by side in the order of the command line.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, PoisonError};

use crate::cli::lock;

/// A file that is this many lines ahead of its turn waits for it.
const MAX_WAITING_LINES: usize = 100_000;

struct Queue<T> {
    turn: usize,
    /// For each later file, its lines and whether they are all.
    waiting: BTreeMap<usize, (Vec<T>, bool)>,
}

pub struct Turns<T> {
    queue: Mutex<Queue<T>>,
    changed: Condvar,
}

impl<T> Default for Turns<T> {
    fn default() -> Self {
        Self {
            queue: Mutex::new(Queue { turn: 0, waiting: BTreeMap::new() }),
            changed: Condvar::new(),
        }
    }
}

impl<T> Turns<T> {
    /// Has `print` show a line of the file with this number, now or in its turn.
    pub fn write(&self, file: usize, line: T, print: impl Fn(T)) {
        let is_far_ahead = |queue: &mut Queue<T>| {
            queue.waiting.get(&file).is_some_and(|(lines, _)| lines.len() > MAX_WAITING_LINES)
        };
        let waited = self.changed.wait_while(lock(&self.queue), is_far_ahead);
        let mut queue = waited.unwrap_or_else(PoisonError::into_inner);
        if queue.turn == file {
            return print(line);
        }
        queue.waiting.entry(file).or_default().0.push(line);
    }

    /// Takes note that a file has no more lines.
    pub fn finish(&self, file: usize, print: impl Fn(T)) {
        let queue = &mut *lock(&self.queue);
        queue.waiting.entry(file).or_default().1 = true;
        while let Some((lines, is_finished)) = queue.waiting.remove(&queue.turn) {
            lines.into_iter().for_each(&print);
            queue.turn += usize::from(is_finished);
        }
        self.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_come_in_the_order_of_the_files_whichever_ends_first() {
        let (turns, shown) = (Turns::default(), Mutex::new(Vec::new()));
        let print = |text: &str| shown.lock().unwrap().push(text.to_owned());
        turns.write(2, "c", print);
        turns.finish(2, print);
        turns.write(1, "b1", print);
        turns.write(0, "a", print);
        turns.finish(0, print);
        turns.write(1, "b2", print);
        turns.finish(1, print);
        assert_eq!(*shown.lock().unwrap(), ["a", "b1", "b2", "c"]);
    }
}
