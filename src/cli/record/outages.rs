// SPDX-License-Identifier: MPL-2.0

//! The times in which a feed has brought nothing.

use std::collections::VecDeque;

use crate::bounded_deque::BoundedDeque;
use crate::hrd::Place;
use crate::report::Fields;

/// Earlier ones are only counted.
const MAX_LISTED: usize = 1000;

#[derive(Clone, Copy, Debug)]
pub struct Outage {
    /// When data last came, from the start of the run or of the capture.
    pub began: Place,
    pub duration: i64,
    pub is_over: bool,
}

impl Outage {
    /// The message for its beginning, or for its end.
    pub fn fields(&self) -> Fields {
        if self.is_over {
            Fields::end_of_outage(self.began, self.duration)
        } else {
            Fields::outage(self.began, self.duration)
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Outages {
    pub latest: VecDeque<Outage>,
    pub count: u64,
    pub total_duration: i64,
    last_data: Option<i64>,
}

impl Outages {
    /// Runs on to `now` with no data, and returns an outage if that begins one.
    pub fn advance(
        &mut self,
        now: i64,
        timeout: i64,
        pictures: impl FnOnce() -> u64,
    ) -> Option<Outage> {
        let running_time = self.last_data?;
        let duration = now - running_time;
        if let Some(open) = self.latest.back_mut().filter(|outage| !outage.is_over) {
            let longer_by = (duration - open.duration).max(0);
            open.duration += longer_by;
            self.total_duration += longer_by;
            return None;
        }
        (duration >= timeout).then(|| {
            let outage =
                Outage { began: Place { au: pictures(), running_time }, duration, is_over: false };
            self.latest.push_bounded(outage, MAX_LISTED);
            (self.count, self.total_duration) = (self.count + 1, self.total_duration + duration);
            outage
        })
    }

    /// No data is expected, until some comes.
    pub fn pause(&mut self) {
        self.receive(0);
        self.last_data = None;
    }

    /// Call after `advance`. Returns the outage that this ends.
    pub fn receive(&mut self, now: i64) -> Option<Outage> {
        self.last_data = Some(now);
        let open = self.latest.back_mut().filter(|outage| !outage.is_over)?;
        open.is_over = true;
        Some(*open)
    }
}
