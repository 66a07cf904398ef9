// SPDX-License-Identifier: MPL-2.0

//! Wakes the engine when the measured CPB would run dry, as no buffer comes to do so.

use std::sync::Mutex;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::filter::Filter;
use super::{clock_time, lock};

pub(super) trait Watched: Filter {
    fn watchdog(&self) -> &Watchdog;

    /// Runs on to a running time without new data, and returns the next deadline.
    fn expire(&self, now: i64) -> Option<i64>;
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
}

#[derive(Default)]
pub(super) struct Watchdog(Mutex<Timer>);

impl Watchdog {
    pub fn enable(&self) {
        lock(&self.0).is_enabled = true;
    }

    pub fn disable(&self) {
        lock(&self.0).is_enabled = false;
        self.cancel();
    }

    pub fn cancel(&self) {
        if let Some((_, id)) = lock(&self.0).armed.take() {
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
        let mut timer = lock(&self.0);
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
        if lock(&self.0).armed.take_if(|(armed, _)| *armed == deadline).is_none() {
            return;
        }
        let now = imp.running_time().unwrap_or(deadline).max(deadline);
        self.watch(imp, imp.expire(now));
    }
}
