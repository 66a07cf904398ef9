// SPDX-License-Identifier: MPL-2.0

//! Foretells a picture's PTS from its order count, so that one which has it need not wait.

use super::View;
use crate::timeline::window::{Basis, Entry, Id, Occasion, Urgency};
use crate::timeline::{MILLISECOND, SECOND, bounded, scaled};

/// Matroska rounds to a millisecond, at the picture and at the one that it is foretold from.
const ROUNDING: i64 = 2 * MILLISECOND + MILLISECOND / 10;

/// No multiplexer sends a picture longer before it is due.
const LONGEST_LEAD: i64 = 30 * SECOND;

/// The picture that is output last of those that have their PTS.
#[derive(Clone, Copy)]
struct Front {
    epoch: u32,
    count: i64,
    time: i64,
    /// How long its frame is shown.
    duration: i64,
    sei: Option<i64>,
    arrival: Option<i64>,
}

/// On what terms a picture may leave.
pub(super) struct Vouched {
    /// Whether its time is only plausible, and not the one foretold.
    pub is_presumed: bool,
    /// Whether its SEI agrees with picture order.
    pub is_sei_sound: bool,
}

#[derive(Default)]
pub(super) struct Forecast {
    front: Option<Front>,
}

impl Forecast {
    pub fn has_begun(&self) -> bool {
        self.front.is_some()
    }

    /// Takes note of a picture's PTS.
    pub fn reach(&mut self, entry: &Entry, time: i64) {
        let is_later = |front: &Front| {
            entry.place.is_some_and(|place| (place.epoch, place.count) > (front.epoch, front.count))
        };
        if self.front.as_ref().is_none_or(is_later) {
            self.fall_back_to(entry, time);
        }
    }

    /// Foretells from this picture on, as a later one's time has turned out to be wrong.
    pub fn fall_back_to(&mut self, entry: &Entry, time: i64) {
        let Some(place) = entry.place.filter(|_| !entry.is_second_field()) else {
            return;
        };
        self.front = Some(Front {
            epoch: place.epoch,
            count: place.count,
            time,
            duration: entry.spans.picture.nanos().max(entry.spans.frame.nanos()),
            sei: entry.sei.map(|sei| sei.output),
            arrival: entry.arrival,
        });
    }

    /// How long after the front a picture is shown by the frame rate. `step` is the rise of the
    /// order count for each frame.
    fn distance(&self, entry: &Entry, step: i64) -> Option<i64> {
        let (front, place) = self.front.as_ref().zip(entry.place)?;
        let field = if entry.is_second_field() { entry.spans.picture.nanos() } else { 0 };
        Some(
            field
                + match place.epoch == front.epoch {
                    true => bounded(
                        (place.count - front.count).saturating_mul(entry.spans.frame.nanos())
                            / step,
                    ),
                    false => front.duration,
                },
        )
    }

    pub fn expected(&self, entry: &Entry, step: i64, pace: f64) -> Option<i64> {
        Some(bounded(self.front?.time + scaled(self.distance(entry, step)?, pace)))
    }

    /// Whether a picture may leave with this time.
    pub fn vouches(
        &self,
        (id, entry): (Id, &Entry),
        time: i64,
        basis: Basis,
        pace: f64,
        view: &View,
    ) -> Option<Vouched> {
        let is_pressed = view.pressure.on(entry) == Urgency::Pressed;
        let Some((front, distance)) =
            self.front.as_ref().zip(self.distance(entry, view.order.step()))
        else {
            return (is_pressed && may_open(id, time, basis, view))
                .then_some(Vouched { is_presumed: true, is_sei_sound: true });
        };
        // pic_struct moves a picture by up to half a frame from where its count puts it.
        let sei_slack = entry.spans.picture.nanos().min(entry.spans.frame.nanos()) * 3 / 4;
        let sei_distance = entry.sei.zip(front.sei).map(|(sei, front)| sei.output - front);
        let is_sei_in_place = sei_distance.is_none_or(|own| (own - distance).abs() <= sei_slack);
        let is_sei_sound = is_sei_in_place && view.is_delay_possible(entry);
        let error = time - front.time - scaled(distance, pace);
        let is_as_sei =
            || sei_distance.is_some_and(|own| (time - front.time - own).abs() <= ROUNDING);
        let slack = if basis == Basis::Sei { sei_slack } else { ROUNDING };
        // Whether a stored picture's SEI is to blame for a difference takes its neighbours to tell.
        let is_sei_clear = is_sei_in_place || view.link.is_live;
        if (error.abs() <= slack && is_sei_clear)
            || (is_as_sei() && basis == Basis::Upstream && is_sei_in_place && pace == 1.0)
        {
            return Some(Vouched { is_presumed: false, is_sei_sound });
        }
        let is_late_by_more = |passed: i64| error > sei_slack / 2 + passed;
        let is_plausible = match (view.occasion, entry.depth) {
            // Upstream says itself that the stream has come this far.
            (Occasion::Gap(until), _) => {
                !is_late_by_more(bounded(
                    (until - front.time).max(0).saturating_mul(i64::from(entry.depth + 1)),
                )) && error >= -sei_slack / 2
            }
            // Without reordering, a time can pass no later one if it is early, or if it is late by no
            // more than the time that has really passed. Removal times always rise.
            (_, 0) => {
                let passed = entry.arrival.zip(front.arrival).map_or(0, |(now, then)| now - then);
                let is_by_removal = basis == Basis::Sei
                    && entry.sei.is_some_and(|sei| sei.delay <= entry.spans.frame.nanos());
                is_by_removal
                    || !is_late_by_more(if basis == Basis::Sei {
                        0
                    } else {
                        (passed - distance).max(0)
                    })
            }
            _ => error.abs() <= sei_slack / 2,
        };
        let is_plausible = is_plausible && is_uncontradicted(id, time, basis, view);
        (is_pressed && is_plausible)
            .then_some(Vouched { is_presumed: true, is_sei_sound: is_sei_sound || is_as_sei() })
    }
}

/// Whether no later picture that has come disagrees with a time on their order.
fn is_uncontradicted(id: Id, time: i64, basis: Basis, view: &View) -> bool {
    let key = |entry: &Entry| {
        entry.place.map(|place| (place.epoch, place.count, entry.is_second_field()))
    };
    let entry = &view.window[id];
    let own = if basis == Basis::Sei { entry.sei.map(|sei| sei.mapped) } else { entry.given.pts() };
    view.window.after(id).all(|later| {
        let theirs =
            if basis == Basis::Sei { later.sei.map(|sei| sei.mapped) } else { later.given.pts() };
        key(later).zip(theirs).is_none_or(|(place, theirs)| {
            Some(place).cmp(&key(entry)) == theirs.cmp(&own.unwrap_or(time))
        })
    })
}

/// Whether the first picture may leave, which nothing foretells. It needs some other witness.
fn may_open(id: Id, time: i64, basis: Basis, view: &View) -> bool {
    let entry = &view.window[id];
    let frame = entry.spans.frame.nanos();
    let longest_delay = frame * i64::from(entry.depth) + frame / 2;
    let is_delay_usual = entry.sei.is_none_or(|sei| sei.delay <= longest_delay);
    let has_witness = match (basis, entry.given.dts().filter(|&dts| dts < time)) {
        (Basis::Sei, _) => is_delay_usual,
        (_, Some(dts)) => {
            time - dts <= longest_delay && entry.arrival.is_none_or(|now| dts - now <= LONGEST_LEAD)
        }
        // What is shown as the segment starts cannot be late.
        _ if time <= view.segments.origin() + frame / 2 => true,
        _ if view.link.is_live => entry.arrival.is_some_and(|now| time <= now + longest_delay),
        _ => frame >= SECOND && entry.given.dts() == Some(time),
    };
    let has_jury =
        view.window
            .after(id)
            .filter(|later| {
                if basis == Basis::Sei { later.sei.is_some() } else { later.given.pts().is_some() }
            })
            .count()
            > entry.depth.min(2) as usize;
    let is_spoken_for = matches!(view.occasion, Occasion::Gap(_));
    (has_witness || has_jury || is_spoken_for) && is_uncontradicted(id, time, basis, view)
}
