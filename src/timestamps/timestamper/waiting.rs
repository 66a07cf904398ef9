// SPDX-License-Identifier: MPL-2.0

//! How long a live picture may wait for later ones, and the latency that it costs.

use super::{Stages, Timestamper};
use crate::timestamps::constants::AFTER_BREAK;
use crate::timestamps::window::{Id, Trigger};

impl Timestamper {
    /// Call for each picture as it comes.
    pub(super) fn note_break(&mut self, au: u64, is_break: bool) {
        // The first group shows what latency the stream needs, though it begins with a join.
        let is_break = is_break && au > AFTER_BREAK / 2;
        self.after_break = if is_break { AFTER_BREAK } else { self.after_break.saturating_sub(1) };
    }

    /// Call for each picture as it leaves. `step` is from the last picture's DTS to its own.
    pub(super) fn note_wait(&mut self, id: Id, dts: i64, step: Option<i64>, trigger: Trigger) {
        let (window, link) = (&self.stages.window, self.link);
        let entry = &window[id];
        if let Some(arrival) = entry.arrival
            && link.has_live_media_times()
        {
            // Only times that are fitted to their arrival can show that a picture has been held up.
            let least = if link.receiver.is_some() { i64::MIN } else { 0 };
            self.latency.set_margin((dts + link.latency - arrival).max(least));
        }
        if self.policy.follows_clock {
            let counts = trigger == Trigger::Picture
                && self.may_latency_rise()
                && entry.decoded_at >= link.initial_hold();
            let newest = window.newest().filter(|_| counts);
            self.latency.note(newest.map_or(0, |newest| newest.decoded_at - entry.decoded_at));
            let awaited = newest.map(|_| window.end() - 1);
            self.latency.leave(id, awaited, step.unwrap_or(0), entry.spans.picture.nanos());
        }
    }

    pub(super) fn has_waited_too_long(&self, now: Option<i64>) -> bool {
        let delay = self.link.latency + self.hold();
        self.shown_at().zip(now).is_some_and(|(at, now)| now >= at + delay)
            || self.would_pass_max_latency()
    }

    /// The earliest of upstream's PTS among the pictures that wait, if the latency may not rise for them.
    pub fn shown_at(&self) -> Option<i64> {
        let Stages { window, next, .. } = &self.stages;
        let times =
            (*next..window.end()).filter_map(|id| Some(window[id].given.pts? + window[id].shift));
        if self.may_latency_rise() { None } else { times.min() }
    }

    /// A rise for the doubt that follows a loss would freeze the picture once more.
    fn may_latency_rise(&self) -> bool {
        self.after_break == 0 || !self.policy.paces || self.link.receiver.is_none()
    }

    /// Whether the first picture that waits cannot do so for one more.
    fn would_pass_max_latency(&self) -> bool {
        let most = match self.may_latency_rise() {
            true => self.preferences.max_latency,
            false => Some(self.latency.longest()),
        };
        let (window, Some(most)) = (&self.stages.window, most) else {
            return false;
        };
        let waiting = window.get(self.stages.next).zip(window.newest());
        self.policy.follows_clock
            && waiting.is_some_and(|(first, newest)| {
                let wait = newest.decoded_at + newest.spans.picture.nanos() - first.decoded_at;
                self.latency.uncovered(wait) > most
            })
    }
}
