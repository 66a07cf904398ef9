// SPDX-License-Identifier: MPL-2.0

//! Notices when a live source brings nothing, and keeps the statistics coming meanwhile.

use std::sync::Mutex;

use super::enums::OnFault;
use super::settings::Reporting;
use super::watchdog::Watched;
use super::{bus, lock, nanos};
use crate::hrd::Place;
use crate::report::{Fields, Rule};

/// A time in which nothing has come.
#[derive(Clone, Copy)]
struct Silence {
    since: i64,
    /// For how long nothing was expected.
    allowance: i64,
    /// When the statistics were last posted.
    stats_at: i64,
}

#[derive(Default)]
struct State {
    /// Unknown until the first buffer.
    is_live: Option<bool>,
    /// Absent while a buffer is being pushed, and after the end of the stream.
    silence: Option<Silence>,
    /// Where the outage that has been posted began.
    outage: Option<Place>,
}

impl State {
    /// When an outage is next to be posted, and when the statistics are.
    fn deadlines(&self, reporting: Reporting) -> [Option<i64>; 2] {
        let Some(silence) = self.silence else {
            return [None; 2];
        };
        let (timeout, interval) =
            (nanos(reporting.outage_timeout), nanos(reporting.stats_interval));
        [
            (timeout > 0 && self.outage.is_none())
                .then(|| silence.since + silence.allowance + timeout),
            (interval > 0).then(|| silence.stats_at + interval),
        ]
    }
}

#[derive(Default)]
pub(super) struct OutageDetector(Mutex<State>);

impl OutageDetector {
    pub fn reset(&self) {
        *lock(&self.0) = State::default();
    }

    /// Call as the clock starts. The first buffer of all may take `allowance` longer.
    pub fn play(&self, imp: &impl Watched, allowance: i64) {
        let state = lock(&self.0);
        let (is_first, is_awaited) = (state.is_live.is_none(), state.silence.is_some());
        drop(state);
        if is_first || is_awaited {
            self.await_data(imp, if is_first { allowance } else { 0 });
        }
    }

    /// Call when data comes.
    pub fn receive(&self, imp: &impl Watched, is_live: bool) {
        let mut state = lock(&self.0);
        let is_first = state.is_live.replace(is_live).is_none();
        state.silence = None;
        let outage = state.outage.take();
        drop(state);
        if is_first {
            imp.watchdog().cancel();
        }
        if let Some((began, now)) = outage.and_then(|began| Some((began, imp.running_time()?))) {
            bus::post(imp, Fields::end_of_outage(began, now - began.running_time));
        }
    }

    /// Call when downstream has taken it, as the time that this takes is not the source's.
    pub fn await_data(&self, imp: &impl Watched, allowance: i64) {
        if lock(&self.0).is_live == Some(false) {
            return;
        }
        let (since, reporting) = (imp.running_time().unwrap_or(0), imp.reporting());
        let mut state = lock(&self.0);
        state.silence = Some(Silence { since, allowance, stats_at: since });
        let deadline = state.deadlines(reporting).into_iter().flatten().min();
        drop(state);
        imp.watchdog().watch(imp, deadline);
    }

    /// Takes note of an event that says when data is to be expected.
    pub fn event(&self, imp: &impl Watched, event: &gst::Event) {
        match event.view() {
            gst::EventView::Eos(_) => {
                let mut state = lock(&self.0);
                state.silence = None;
                state.is_live.get_or_insert(false);
            }
            gst::EventView::Gap(gap) => self.await_data(imp, gap.get().1.map_or(0, super::signed)),
            gst::EventView::FlushStop(_) => self.await_data(imp, 0),
            _ => {}
        }
    }

    /// Posts what is due by `now`, and returns the next deadline.
    pub fn expire(&self, imp: &impl Watched, now: i64) -> Option<i64> {
        let is_known = lock(&self.0).is_live.is_some();
        if !is_known && !imp.is_upstream_live() {
            return None;
        }
        let (reporting, au) = (imp.reporting(), imp.access_units());
        let mut state = lock(&self.0);
        let [is_outage, is_stats_due] =
            state.deadlines(reporting).map(|time| time.is_some_and(|time| time <= now));
        let silence = state.silence.as_mut()?;
        let place = Place { au, running_time: silence.since };
        if is_stats_due {
            silence.stats_at = now;
        }
        if is_outage {
            state.outage = Some(place);
        }
        let next = state.deadlines(reporting).into_iter().flatten().min();
        drop(state);
        if is_outage {
            announce(imp, place, now, reporting.on_fault);
        }
        if is_stats_due {
            bus::post(imp, imp.stats());
        }
        next
    }
}

fn announce(imp: &impl Watched, place: Place, now: i64, on_fault: OnFault) {
    let duration = now - place.running_time;
    bus::post(imp, Fields::outage(place, duration));
    if on_fault != OnFault::Message {
        let text =
            format!("Outage. The source has brought nothing for {:.0} ms.", duration as f64 / 1e6);
        bus::warn(imp, (None, Rule::Outage), now, text, Rule::Outage.definition().remedy);
    }
}
