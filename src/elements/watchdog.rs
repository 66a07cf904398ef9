// SPDX-License-Identifier: MPL-2.0

//! The timer that wakes an element when no buffer comes to do so.

use std::sync::Mutex;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::enums::OnFault;
use super::filter::Filter;
use super::outage::OutageDetector;
use super::settings::Reporting;
use super::{clock_time, lock};
use crate::report::Fields;
use crate::timestamps::SECOND;

/// How long a live stream may take to bring its first buffering period.
const TIME_TO_TEST: i64 = 10 * SECOND;

pub(super) trait Watched: Filter {
    fn watchdog(&self) -> &Watchdog;

    fn reporting(&self) -> Reporting;

    fn stats(&self) -> Fields;

    /// How many have come, if the element has one stream.
    fn access_units(&self) -> u64 {
        0
    }

    /// Whether a buffer model has covered any picture.
    fn has_tested(&self) -> bool;

    /// Runs on to a running time without new data, and returns the next deadline.
    fn expire(&self, now: i64) -> Option<i64>;

    /// With `on-fault=error` silence passes for success, so it must not come from testing nothing.
    /// Call at the end of a stream, or for a live one at each buffer.
    fn warn_if_untested(&self, is_at_end: bool) {
        let watchdog = self.watchdog();
        if self.reporting().on_fault != OnFault::Error {
            return;
        }
        let now = self.running_time().unwrap_or(0);
        let mut timer = lock(&watchdog.timer);
        let is_due = is_at_end || now - *timer.first_data.get_or_insert(now) >= TIME_TO_TEST;
        let is_first = is_due && !std::mem::replace(&mut timer.has_looked_for_test, true);
        drop(timer);
        if is_first && !self.has_tested() {
            gst::element_imp_warning!(
                self,
                gst::StreamError::Format,
                ("No picture has been tested against a buffer model, so on-fault=error has had nothing to act on."),
                ["If the stream signals no HRD, set level=declared, or bitrate and cpb-size."]
            );
        }
    }
}

/// The element's clock, and its time at a running time.
pub(super) fn on_clock(
    imp: &impl Filter,
    running_time: i64,
) -> Option<(gst::Clock, gst::ClockTime)> {
    let element = imp.obj();
    let time = element.base_time()?.saturating_add(clock_time(running_time));
    Some((element.clock()?, time))
}

#[derive(Default)]
struct Timer {
    is_enabled: bool,
    armed: Option<(i64, gst::SingleShotClockId)>,
    first_data: Option<i64>,
    has_looked_for_test: bool,
}

#[derive(Default)]
pub(super) struct Watchdog {
    timer: Mutex<Timer>,
    pub outages: OutageDetector,
}

impl Watchdog {
    pub fn reset(&self) {
        *lock(&self.timer) = Timer::default();
        self.outages.reset();
    }

    /// The first buffer of all may take `allowance` longer than the others.
    pub fn enable(&self, imp: &impl Watched, allowance: i64) {
        lock(&self.timer).is_enabled = true;
        self.outages.play(imp, allowance);
    }

    pub fn disable(&self) {
        lock(&self.timer).is_enabled = false;
        self.cancel();
    }

    pub fn cancel(&self) {
        if let Some((_, id)) = lock(&self.timer).armed.take() {
            id.unschedule();
        }
    }

    /// A timer that is set too early is left alone and set again when it fires, which spares the
    /// clock a new one for every buffer.
    pub fn watch<W: Watched>(&self, imp: &W, deadline: Option<i64>) {
        let Some((deadline, (clock, time))) =
            deadline.and_then(|deadline| Some((deadline, on_clock(imp, deadline)?)))
        else {
            return;
        };
        let mut timer = lock(&self.timer);
        if !timer.is_enabled || timer.armed.as_ref().is_some_and(|&(armed, _)| armed <= deadline) {
            return;
        }
        let id = clock.new_single_shot_id(time);
        if let Some((_, earlier)) = timer.armed.replace((deadline, id.clone())) {
            earlier.unschedule();
        }
        drop(timer);
        let weak = ObjectExt::downgrade(&*imp.obj());
        let result = id.wait_async(move |_, _, _| {
            if let Some(element) = weak.upgrade() {
                let imp = W::from_obj(&element);
                imp.watchdog().fire(imp, deadline);
            }
        });
        if let Err(error) = result {
            gst::debug!(W::category(), imp = imp, "The timer was not set: {error:?}");
        }
    }

    fn fire(&self, imp: &impl Watched, deadline: i64) {
        if lock(&self.timer).armed.take_if(|(armed, _)| *armed == deadline).is_none() {
            return;
        }
        let now = imp.running_time().unwrap_or(deadline).max(deadline);
        let deadlines = [imp.expire(now), self.outages.expire(imp, now)];
        self.watch(imp, deadlines.into_iter().flatten().min());
    }
}
