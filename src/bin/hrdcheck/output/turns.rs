// SPDX-License-Identifier: MPL-2.0

//! Keeps the lines of files that are checked side by side in the order of the command line.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

/// A file that has written this much ahead of its turn waits for it.
const MAX_WAITING_BYTES: usize = 16 << 20;

#[derive(Default)]
struct Queue {
    turn: usize,
    /// For each later file, its lines and whether they are all.
    waiting: BTreeMap<usize, (String, bool)>,
}

#[derive(Default)]
pub struct Turns {
    queue: Mutex<Queue>,
    changed: Condvar,
}

impl Turns {
    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has `print` show a line of the file with this number, now or in its turn.
    pub fn write(&self, file: usize, line: &str, print: impl Fn(&str)) {
        let is_far_ahead = |queue: &mut Queue| {
            queue.waiting.get(&file).is_some_and(|(text, _)| text.len() > MAX_WAITING_BYTES)
        };
        let waited = self.changed.wait_while(self.queue(), is_far_ahead);
        let mut queue = waited.unwrap_or_else(PoisonError::into_inner);
        if queue.turn == file {
            return print(line);
        }
        queue.waiting.entry(file).or_default().0.extend([line.trim_end_matches('\n'), "\n"]);
    }

    /// Takes note that a file has no more lines.
    pub fn finish(&self, file: usize, print: impl Fn(&str)) {
        let queue = &mut *self.queue();
        queue.waiting.entry(file).or_default().1 = true;
        while let Some((text, is_finished)) = queue.waiting.remove(&queue.turn) {
            if !text.is_empty() {
                print(&text);
            }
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
        let print = |text: &str| shown.lock().unwrap().push(text.trim_end().to_owned());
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
