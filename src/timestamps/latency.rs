// SPDX-License-Identifier: MPL-2.0

//! The longest that a picture has lately had to wait for later ones, beyond what upstream's latency
//! covers. That is the timestamper's latency.

use std::collections::VecDeque;

use super::constants::{FAR_SLOWER, LATENCY_HYSTERESIS, LATENCY_MEMORY, SLIP_LIMIT};
use super::scaled;
use super::window::Id;

#[derive(Default)]
pub(super) struct WaitLatency {
    longest: i64,
    /// The longest since it was last reviewed, and how much of the stream that is.
    longest_since_review: i64,
    since_review: i64,
    /// How long the latest picture could wait and still be on time.
    margin: i64,
    /// The sum of the DTS steps, without lone pauses, and the last step.
    paced: i64,
    last_step: i64,
    /// Pictures that let earlier ones go, each with where the first of those lay in `paced`.
    awaited: VecDeque<(Id, i64)>,
    /// When the last picture came, and how many times its duration it and the one before took.
    arrival: Option<i64>,
    slowness: [f64; 2],
}

impl WaitLatency {
    pub fn longest(&self) -> i64 {
        self.longest
    }

    pub fn set_margin(&mut self, margin: i64) {
        self.margin = margin;
    }

    /// The latency that a wait needs. None would save a picture that a stall has made far too late.
    pub fn uncovered(&self, wait: i64) -> i64 {
        if self.margin < -SLIP_LIMIT { 0 } else { wait - self.margin.max(0) }
    }

    /// Takes note of a wait that is certain to come, or that has been, by the frame rate.
    pub fn expect(&mut self, wait: i64) {
        let wait = self.uncovered(wait);
        self.longest_since_review = self.longest_since_review.max(wait);
        if wait > self.longest + self.longest / LATENCY_HYSTERESIS {
            self.longest = wait;
        }
    }

    /// Takes note of when a picture has come.
    pub fn arrive(&mut self, now: Option<i64>, duration: i64) {
        self.since_review += duration;
        if self.since_review >= LATENCY_MEMORY {
            let needed = std::mem::take(&mut self.longest_since_review);
            if needed < self.longest - self.longest / LATENCY_HYSTERESIS {
                self.longest = needed;
            }
            self.since_review = 0;
        }
        if let Some((now, last)) = now.zip(std::mem::replace(&mut self.arrival, now)) {
            self.slowness = [(now - last) as f64 / duration.max(1) as f64, self.slowness[0]];
        }
    }

    /// Takes note of a wait by the frame rate, which is longer if pictures come far more slowly.
    pub fn note(&mut self, wait: i64) {
        let slowness = self.slowness[0].min(self.slowness[1]);
        self.expect(if slowness >= FAR_SLOWER { scaled(wait, slowness) } else { wait });
    }

    /// Takes note that a picture leaves, `step` after the last in DTS, once `newest` has come. A
    /// source may be slower than it declares, so the wait is known only with the DTS of that one.
    pub fn leave(&mut self, id: Id, newest: Option<Id>, step: i64, duration: i64) {
        self.paced += step.min(duration.max(std::mem::replace(&mut self.last_step, step)));
        while let Some(&(_, since)) = self.awaited.front().filter(|&&(awaited, _)| awaited <= id) {
            self.awaited.pop_front();
            self.expect(self.paced - since);
        }
        let is_new =
            |&newest: &Id| newest > id && self.awaited.back().is_none_or(|last| last.0 < newest);
        if let Some(newest) = newest.filter(is_new) {
            self.awaited.push_back((newest, self.paced));
        }
    }

    /// Forgets the pictures, and keeps the latency.
    pub fn restart(&mut self) {
        self.awaited.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latency_is_what_no_margin_covers_and_comes_down_when_its_cause_has_gone() {
        let mut waits = WaitLatency::default();
        waits.set_margin(100);
        waits.note(300);
        let mut after = |memories| {
            for _ in 0..10 * memories {
                waits.note(150);
                waits.arrive(None, LATENCY_MEMORY / 10);
            }
            waits.longest()
        };
        assert_eq!([after(0), after(1), after(1)], [200, 200, 50]);
    }

    #[test]
    fn a_slow_source_lengthens_the_wait_and_a_pause_does_not() {
        let longest = |steps: [i64; 6]| {
            let mut waits = WaitLatency::default();
            (0..).zip(steps).for_each(|(id, step)| waits.leave(id, Some(id + 2), step, 40));
            waits.longest()
        };
        assert_eq!(longest([200; 6]), 400);
        assert_eq!(longest([40, 40, 40, 30_000, 40, 40]), 80);
    }
}
