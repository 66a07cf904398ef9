// SPDX-License-Identifier: MPL-2.0

//! The timer for `hrd-stats` messages.

/// When `hrd-stats` is next to be posted.
#[derive(Default)]
pub(super) struct StatsTimer {
    next: Option<i64>,
    is_due: bool,
}

impl StatsTimer {
    pub fn force(&mut self, interval: u64) {
        self.is_due = interval > 0;
    }

    pub fn take_due(&mut self) -> bool {
        std::mem::take(&mut self.is_due)
    }

    pub fn advance(&mut self, dts: i64, interval: u64) {
        if interval == 0 {
            self.next = None;
            return;
        }
        let interval = super::nanos(interval);
        let next = self.next.get_or_insert(dts + interval);
        if dts >= *next {
            *next += (dts - *next) / interval * interval + interval;
            self.is_due = true;
        }
    }
}
