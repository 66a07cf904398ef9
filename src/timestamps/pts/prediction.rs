// SPDX-License-Identifier: MPL-2.0

//! Predicts a picture's PTS from its POC, so that a picture which has that PTS need not wait.

use super::PtsContext;
use crate::timestamps::constants::{CONTAINER_ROUNDING, LONGEST_LEAD};
use crate::timestamps::window::{Entry, Id, PtsBasis, Trigger, Urgency};
use crate::timestamps::{SECOND, bounded, scaled};

/// The picture that is output last of those that have their PTS.
#[derive(Clone, Copy)]
struct LatestPts {
    epoch: u32,
    poc: i64,
    time: i64,
    /// How long its frame is shown.
    duration: i64,
    sei: Option<i64>,
    arrival: Option<i64>,
}

/// On what terms a picture may leave.
pub(super) struct PtsCheck {
    /// Whether its time is only plausible, and not the one predicted.
    pub is_presumed: bool,
    /// Whether its SEI agrees with picture order.
    pub is_sei_valid: bool,
}

#[derive(Default)]
pub(super) struct PtsPredictor {
    latest: Option<LatestPts>,
}

impl PtsPredictor {
    pub fn has_begun(&self) -> bool {
        self.latest.is_some()
    }

    /// Takes note of a picture's PTS.
    pub fn reach(&mut self, entry: &Entry, time: i64) {
        let is_later = |latest: &LatestPts| {
            entry.place.is_some_and(|place| (place.epoch, place.poc) > (latest.epoch, latest.poc))
        };
        if self.latest.as_ref().is_none_or(is_later) {
            self.fall_back_to(entry, time);
        }
    }

    /// Predicts from this picture on, as a later one's time has turned out to be wrong.
    pub fn fall_back_to(&mut self, entry: &Entry, time: i64) {
        let (Some(place), false) = (entry.place, entry.is_second_field()) else {
            return;
        };
        self.latest = Some(LatestPts {
            epoch: place.epoch,
            poc: place.poc,
            time,
            duration: entry.spans.picture.nanos().max(entry.spans.frame.nanos()),
            sei: entry.sei.map(|sei| sei.output),
            arrival: entry.arrival,
        });
    }

    /// How long after the front a picture is shown by the frame rate. `step` is the rise of the
    /// POC for each frame.
    fn distance(&self, entry: &Entry, step: i64) -> Option<i64> {
        let (latest, place) = self.latest.as_ref().zip(entry.place)?;
        let field = if entry.is_second_field() { entry.spans.picture.nanos() } else { 0 };
        Some(
            field
                + match place.epoch == latest.epoch {
                    true => bounded(
                        (place.poc - latest.poc).saturating_mul(entry.spans.frame.nanos()) / step,
                    ),
                    false => latest.duration,
                },
        )
    }

    pub fn expected(&self, entry: &Entry, step: i64, pace: f64) -> Option<i64> {
        Some(bounded(self.latest?.time + scaled(self.distance(entry, step)?, pace)))
    }

    /// Whether a picture may leave with this time.
    pub fn check(
        &self,
        (id, entry): (Id, &Entry),
        time: i64,
        basis: PtsBasis,
        pace: f64,
        cx: &PtsContext,
    ) -> Option<PtsCheck> {
        let is_pressed = cx.wait_limit.on(entry) == Urgency::Pressed;
        let Some((latest, distance)) =
            self.latest.as_ref().zip(self.distance(entry, cx.order.step()))
        else {
            return (is_pressed && may_open(id, time, basis, cx))
                .then_some(PtsCheck { is_presumed: true, is_sei_valid: true });
        };
        // pic_struct moves a picture by up to half a frame from where its count puts it.
        let sei_slack = entry.spans.picture.nanos().min(entry.spans.frame.nanos()) * 3 / 4;
        let sei_distance = entry.sei.zip(latest.sei).map(|(sei, latest)| sei.output - latest);
        let is_sei_in_place = sei_distance.is_none_or(|own| (own - distance).abs() <= sei_slack);
        let is_sei_valid = is_sei_in_place && cx.is_delay_possible(entry);
        let error = time - latest.time - scaled(distance, pace);
        let is_as_sei = || {
            sei_distance.is_some_and(|own| (time - latest.time - own).abs() <= CONTAINER_ROUNDING)
        };
        let slack = if basis == PtsBasis::Sei { sei_slack } else { CONTAINER_ROUNDING };
        // Whether a stored picture's SEI is to blame for a difference takes its neighbours to tell.
        let is_sei_clear = is_sei_in_place || !cx.policy.can_wait();
        if (error.abs() <= slack && is_sei_clear)
            || (is_as_sei() && basis == PtsBasis::Upstream && is_sei_in_place && pace == 1.0)
        {
            return Some(PtsCheck { is_presumed: false, is_sei_valid });
        }
        let is_late_by_more = |passed: i64| error > sei_slack / 2 + passed;
        let is_plausible = match (cx.trigger, entry.depth) {
            // Upstream says itself that the stream has come this far.
            (Trigger::Gap(until), _) => {
                !is_late_by_more(bounded(
                    (until - latest.time).max(0).saturating_mul(i64::from(entry.depth + 1)),
                )) && error >= -sei_slack / 2
            }
            // Without reordering, a time can pass no later one if it is early, or if it is late by no
            // more than the time that has really passed. Removal times always rise.
            (_, 0) => {
                let passed = entry.arrival.zip(latest.arrival).map_or(0, |(now, then)| now - then);
                let is_by_removal = basis == PtsBasis::Sei
                    && entry.sei.is_some_and(|sei| sei.delay <= entry.spans.frame.nanos());
                is_by_removal
                    || !is_late_by_more(if basis == PtsBasis::Sei {
                        0
                    } else {
                        (passed - distance).max(0)
                    })
            }
            _ => error.abs() <= sei_slack / 2,
        };
        let is_plausible = is_plausible && is_uncontradicted(id, time, basis, cx);
        (is_pressed && is_plausible)
            .then_some(PtsCheck { is_presumed: true, is_sei_valid: is_sei_valid || is_as_sei() })
    }
}

/// Whether no later picture that has come disagrees with a time on their order.
fn is_uncontradicted(id: Id, time: i64, basis: PtsBasis, cx: &PtsContext) -> bool {
    let key =
        |entry: &Entry| entry.place.map(|place| (place.epoch, place.poc, entry.is_second_field()));
    let entry = &cx.window[id];
    let own =
        if basis == PtsBasis::Sei { entry.sei.map(|sei| sei.mapped) } else { entry.given.pts };
    cx.window.after(id).all(|later| {
        let theirs =
            if basis == PtsBasis::Sei { later.sei.map(|sei| sei.mapped) } else { later.given.pts };
        key(later).zip(theirs).is_none_or(|(place, theirs)| {
            Some(place).cmp(&key(entry)) == theirs.cmp(&own.unwrap_or(time))
        })
    })
}

/// Whether the first picture may be sent. Nothing predicts its PTS, so something else has to confirm it.
fn may_open(id: Id, time: i64, basis: PtsBasis, cx: &PtsContext) -> bool {
    let entry = &cx.window[id];
    let frame = entry.spans.frame.nanos();
    let longest_delay = frame * i64::from(entry.depth) + frame / 2;
    let is_delay_usual = entry.sei.is_none_or(|sei| sei.delay <= longest_delay);
    let is_confirmed = match (basis, entry.given.dts.filter(|&dts| dts < time)) {
        (PtsBasis::Sei, _) => is_delay_usual,
        (_, Some(dts)) => {
            time - dts <= longest_delay && entry.arrival.is_none_or(|now| dts - now <= LONGEST_LEAD)
        }
        // What is shown as the segment starts cannot be late.
        _ if time <= cx.segments.origin() + frame / 2 => true,
        _ if cx.policy.follows_clock => {
            entry.arrival.is_some_and(|now| time <= now + longest_delay)
        }
        _ => frame >= SECOND && entry.given.dts == Some(time),
    };
    let has_lookahead = cx
        .window
        .after(id)
        .filter(|later| {
            if basis == PtsBasis::Sei { later.sei.is_some() } else { later.given.pts.is_some() }
        })
        .count()
        > entry.depth.min(2) as usize;
    let is_spoken_for = matches!(cx.trigger, Trigger::Gap(_));
    (is_confirmed || has_lookahead || is_spoken_for) && is_uncontradicted(id, time, basis, cx)
}
