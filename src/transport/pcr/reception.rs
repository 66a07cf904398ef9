// SPDX-License-Identifier: MPL-2.0

//! Ties a live program's clock to the running time at which its PCRs come.

use crate::timestamps::{Drift, Follower, SECOND, bounded};
use crate::transport::time::{nanos, ticks};

#[derive(Default)]
pub(super) struct ArrivalClock {
    follower: Option<Follower>,
    /// Running time less the clock's, at the last PCR.
    offset: Option<i64>,
}

impl ArrivalClock {
    pub fn observe(&mut self, time: i64, arrival: i64) {
        let time = bounded(nanos(time));
        let follower = self.follower.get_or_insert_with(|| Follower::through(time, arrival));
        follower.observe(time, arrival, SECOND / 2, true);
        self.offset = Some(follower.map(time) - time);
    }

    pub fn time_at(&self, arrival: i64) -> Option<i64> {
        Some(ticks(arrival - self.offset?))
    }

    pub fn arrival_at(&self, time: i64) -> Option<i64> {
        Some(nanos(time) + self.offset?)
    }

    pub fn drift(&self) -> Drift {
        self.follower.as_ref().map(Follower::drift).unwrap_or_default()
    }
}
