// SPDX-License-Identifier: MPL-2.0

//! Keeps the plugging of elements apart from the pipeline's own changes of state. A demuxer that
//! either of them starts or stops waits for the stream's thread, and that for the demuxer's state.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};

#[derive(Default)]
struct State {
    starter: Option<ThreadId>,
    plugging: u32,
    is_closed: bool,
}

#[derive(Default)]
pub struct Gate {
    state: Mutex<State>,
    changed: Condvar,
}

impl Gate {
    fn when(&self, is_ready: impl Fn(&State) -> bool) -> MutexGuard<'_, State> {
        let state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        self.changed
            .wait_while(state, |state| !is_ready(state))
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.when(|_| true));
        self.changed.notify_all();
    }

    /// No other thread plugs meanwhile.
    pub fn starting(&self, start: impl FnOnce()) {
        self.change(|state| state.starter = Some(thread::current().id()));
        start();
        self.change(|state| state.starter = None);
    }

    /// Does nothing once the gate is closed.
    pub fn plugging<T>(&self, plug: impl FnOnce() -> T) -> Option<T> {
        let mut state =
            self.when(|state| state.starter.is_none_or(|id| id == thread::current().id()));
        if state.is_closed {
            return None;
        }
        state.plugging += 1;
        drop(state);
        let result = plug();
        self.change(|state| state.plugging -= 1);
        Some(result)
    }

    /// Returns once nothing is being plugged.
    pub fn close(&self) {
        self.change(|state| state.is_closed = true);
        drop(self.when(|state| state.plugging == 0));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

    use super::*;

    #[test]
    fn plugging_overlaps_neither_the_start_nor_what_follows_the_close() {
        for _ in 0..200 {
            let (gate, is_changing) = (Gate::default(), AtomicBool::new(true));
            let look = || {
                thread::yield_now();
                assert!(!is_changing.load(SeqCst));
            };
            thread::scope(|scope| {
                gate.starting(|| {
                    scope.spawn(|| while gate.plugging(look).is_some() {});
                    assert_eq!(gate.plugging(|| "the starter may"), Some("the starter may"));
                    thread::yield_now();
                    is_changing.store(false, SeqCst);
                });
                thread::yield_now();
                gate.close();
                is_changing.store(true, SeqCst);
            });
        }
    }
}
