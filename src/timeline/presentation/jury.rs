// SPDX-License-Identifier: MPL-2.0

//! Judges the next picture in output order by the times of those that follow it.

use smallvec::SmallVec;

use super::gaps::{self, Neighbour};
use super::supply::PTS_REACH;
use super::{Presentation, View};
use crate::timeline::order::Place;
use crate::timeline::soundness::{Candidate, first_sound};
use crate::timeline::window::{Basis, Choice, Entry, Id, Occasion, Urgency};
use crate::timeline::{bounded, scaled};

/// A time that has left on trust outweighs one that has not left, but not two. Any number of the
/// SEI's times count for less than one of upstream's.
const WITNESSED_WEIGHT: u32 = 1 << 20;
const LEFT_WEIGHT: u32 = 3000;
pub(super) const UPSTREAM_WEIGHT: u32 = 2000;
const WITNESSED_SEI_WEIGHT: u32 = 1000;
const LEFT_SEI_WEIGHT: u32 = 3;
const SEI_WEIGHT: u32 = 2;

/// How many later frames judge a time. Twice as many as a run of wrong ones outvote it.
const LIVE_JURY: usize = 2;
const STORED_JURY: usize = 8;

type Candidates = SmallVec<[Candidate; 32]>;

fn jury_size(view: &View) -> usize {
    if view.link.is_live { LIVE_JURY } else { STORED_JURY }
}

impl Presentation {
    /// The times that the unsettled pictures could have, or only those of their SEI.
    pub(super) fn candidates(&self, view: &View, only_sei: bool) -> Candidates {
        let (mut candidates, mut position, mut frames) =
            (Candidates::new(), self.position.nanos(), 0);
        let mut previous: Option<Place> = None;
        for (index, id) in view.order.from(self.rank).enumerate() {
            let entry = &view.window[id];
            // Where the order is not certain, pictures are still to come in the holes.
            if let Some((last, place)) = previous
                .zip(entry.place)
                .filter(|_| self.rank + index as u64 >= view.order.certain_until())
                && last.epoch == place.epoch
            {
                let missing = ((place.count - last.count) / view.order.step() - 1).clamp(0, 64);
                position += missing * entry.spans.frame.nanos();
                frames += missing as usize;
            }
            previous = entry.place;
            let expected = if only_sei { position } else { scaled(position, self.pace.ratio()) };
            let mut add = |time: Option<i64>, weight| {
                if let Some(time) = time {
                    candidates.push(Candidate { index, time, expected, weight });
                }
            };
            match entry.choice {
                _ if only_sei => add(entry.sei.map(|sei| sei.output), SEI_WEIGHT),
                Some(Choice { pts, basis: Basis::Upstream, is_presumed, .. }) => {
                    add(Some(pts), if is_presumed { LEFT_WEIGHT } else { WITNESSED_WEIGHT })
                }
                Some(choice) if entry.is_second_field() && choice.basis == Basis::PictureOrder => {
                    add(Some(choice.pts), LEFT_WEIGHT)
                }
                Some(choice) => add(
                    Some(choice.pts),
                    if choice.is_presumed { LEFT_SEI_WEIGHT } else { WITNESSED_SEI_WEIGHT },
                ),
                None => {
                    let given = view
                        .pts(entry, self.evidence.pts(frames))
                        .filter(|&pts| !view.is_taken(pts));
                    let (sei, offset) = (self.sei_time(entry, view), self.overlap.offset());
                    // A PTS that looks raised by a parser is upstream's own if the SEI has the same.
                    let is_seconded = |pts: &i64| {
                        view.stamping.is_raised(&entry.given, entry.place)
                            && !(view.follows_arrival || view.deals_out())
                            && sei.is_some_and(|sei| {
                                (pts + offset - sei).abs() <= entry.spans.picture.nanos() / 4
                            })
                    };
                    let given = given.or(entry.given.pts().filter(is_seconded));
                    add(given.map(|pts| bounded(pts + offset)), UPSTREAM_WEIGHT);
                    add(sei, SEI_WEIGHT);
                }
            }
            position += entry.spans.picture.nanos();
            frames += usize::from(!entry.is_second_field());
        }
        // The SEI's times count only as far as they are tied to upstream's, before and after.
        let is_untied = |given: &Candidate| {
            let sei =
                candidates.iter().find(|one| (one.index, one.weight) == (given.index, SEI_WEIGHT));
            let slack = view.window.newest().map_or(0, |newest| newest.spans.picture.nanos() / 4);
            !self.tie.has_sound_pts()
                || sei.is_some_and(|sei| (sei.time - given.time).abs() > slack)
        };
        let mut given = candidates.iter().filter(|one| one.weight == UPSTREAM_WEIGHT).peekable();
        if given.peek().is_some() && given.all(is_untied) {
            candidates.retain(|one| one.weight != SEI_WEIGHT);
        }
        candidates
    }

    /// Whether a picture that has a time has to wait for its jury, whatever the other times are.
    pub(super) fn lacks_jury(&self, entry: &Entry, view: &View) -> bool {
        let (certain, later) = view.order.frames_after(self.rank);
        let is_short = later < jury_size(view) && view.pressure.on(entry) < Urgency::Pressed;
        view.occasion != Occasion::End && (certain < LIVE_JURY || is_short)
    }

    /// Whether enough is known of the pictures after the next to judge it.
    fn has_jury(&self, id: Id, candidates: &[Candidate], view: &View) -> bool {
        let ((certain, later), entry) = (view.order.frames_after(self.rank), &view.window[id]);
        let has_given = candidates.iter().any(|one| one.weight >= UPSTREAM_WEIGHT);
        let is_awaited = self.expects_pts(view) && (self.has_begun() || !view.link.is_live);
        // With neither time, nothing but the next PTS tells where a stored picture lies.
        let is_blind =
            !view.link.is_live && self.tie.has_sound_pts() && entry.given.dts().is_none();
        if view.occasion == Occasion::End || (candidates.is_empty() && !is_awaited) {
            return true;
        }

        let is_plain = view.pressure.on(entry) >= Urgency::Pressed
            && later >= LIVE_JURY
            && candidates.is_sorted_by(|a, b| a.index == b.index || a.time < b.time)
            && has_given;
        (later >= jury_size(view) || is_plain)
            && certain >= LIVE_JURY
            && (has_given || !(is_blind && is_awaited) || view.order.end() - self.rank > PTS_REACH)
    }

    /// The PTS that the next picture in output order should have, or nothing if it has to wait.
    pub(super) fn judge(&mut self, id: Id, view: &View) -> Option<Choice> {
        let mut candidates = self.candidates(view, false);
        if !self.has_jury(id, &candidates, view) {
            return None;
        }
        if self.pace.presume(&candidates) {
            candidates = self.candidates(view, false);
        }
        let (entry, pace) = (&view.window[id], self.pace.ratio());
        let before = self.last.map(|last| Candidate {
            index: 0,
            time: last.time,
            expected: scaled(last.position, pace),
            weight: 0,
        });
        if let Some(before) = before.filter(|_| entry.choice.is_none())
            && self.step_over(&before, &candidates, view)
        {
            candidates = self.candidates(view, false);
        }
        // No picture that still waits can be shown before a DTS that has left.
        candidates.retain(|one| {
            view.is_above_dts(one.time) || !matches!(one.weight, UPSTREAM_WEIGHT | SEI_WEIGHT)
        });
        let sound = first_sound(before.as_ref(), &candidates);
        let sei = self.candidates(view, true);
        let last_sei = self.tie.before(entry);
        let is_sei_sound = first_sound(last_sei.as_ref(), &sei)
            .is_some_and(|sound| sound.index == 0)
            && view.is_delay_possible(entry);
        let (pts, basis) = match sound {
            Some(sound) if sound.index == 0 => match (entry.choice, sound.weight) {
                (Some(choice), _) => return Some(choice),
                (None, UPSTREAM_WEIGHT) => {
                    let expected =
                        before.map(|before| (before.time, sound.expected - before.expected));
                    (self.overlap.follow(sound.time, expected), Basis::Upstream)
                }
                (None, _) => (self.corrected(sound.time, id, &candidates, view)?, Basis::Sei),
            },
            Some(sound)
                if self.rank + sound.index as u64 >= view.order.certain_until()
                    && view.occasion != Occasion::End =>
            {
                return None;
            }
            _ => (self.fill(id, sound, &candidates, view)?, Basis::PictureOrder),
        };
        Some(Choice {
            pts: bounded(pts),
            basis,
            is_presumed: false,
            is_sei_sound: is_sei_sound || basis == Basis::Sei,
            offset: self.overlap.offset(),
        })
    }

    /// Where all the times to come lie before the last, moves them to follow on from it.
    fn step_over(&mut self, before: &Candidate, candidates: &[Candidate], view: &View) -> bool {
        let weight = if candidates.iter().any(|one| one.weight >= UPSTREAM_WEIGHT) {
            UPSTREAM_WEIGHT
        } else {
            SEI_WEIGHT
        };
        let own: Candidates =
            candidates.iter().filter(|one| one.weight == weight).copied().collect();
        let is_behind = |one: &Candidate| {
            !one.leaves_room(before.time, one.index) || !view.is_above_dts(one.time)
        };
        let has_stepped = match weight {
            UPSTREAM_WEIGHT => own.len() > LIVE_JURY && own.iter().take(STORED_JURY).all(is_behind),
            _ => {
                first_sound(None, &own).is_some_and(|first| first.index == 0 && is_behind(first))
                    && (own.len() > 1 || view.occasion != Occasion::End)
            }
        };
        let Some(first) = first_sound(None, &own).filter(|_| has_stepped) else {
            return false;
        };
        let by = (before.time + (first.expected - before.expected))
            .max(view.decode.last().map_or(i64::MIN, |dts| dts + 1))
            - first.time;
        match weight {
            UPSTREAM_WEIGHT => self.overlap.open(by, view.link.is_live),
            _ => self.tie.shift(by),
        }
        true
    }

    /// A time for a picture that has no sound one. `next` is the first sound time after it.
    fn fill(
        &mut self,
        id: Id,
        next: Option<&Candidate>,
        candidates: &[Candidate],
        view: &View,
    ) -> Option<i64> {
        let (entry, position, pace) = (&view.window[id], self.position.nanos(), self.pace.ratio());
        let lag = entry.spans.frame.times(view.order.depth(entry.depth)).nanos();
        let next = next.map(|next| Neighbour {
            time: next.time,
            distance: next.expected - scaled(position, pace),
        });
        let Some(last) = self.last else {
            let first = view.window.get(self.open).unwrap_or(entry);
            let start = view
                .clock
                .map(position + lag)
                .filter(|_| view.follows_arrival)
                .unwrap_or(first.due + lag);
            return Some(next.map_or(start, |next| next.time - next.distance));
        };
        let previous =
            Neighbour { time: last.time, distance: scaled(position - last.position, pace) };
        if let Some(next) = next {
            return Some(gaps::between(previous, next, entry.is_second_field()));
        }
        if let Some(time) = view.clock.map(position + lag).filter(|_| view.follows_arrival) {
            return Some(time.max(last.time + (previous.distance / 4).max(1)));
        }
        // A sequence that declares deeper reordering needs its frames decoded that much sooner. Where
        // the depth only turns out to be greater, the DTS give way.
        let deeper =
            entry.spans.frame.times(entry.declared_depth.saturating_sub(last.depth)).nanos();
        // Live, a time that falls short leaves room for the next of upstream's.
        let distance = if view.link.is_live {
            previous.distance.min(position - last.position)
        } else {
            previous.distance
        };
        let onward = last.time + distance.max(1) + if self.expects_pts(view) { 0 } else { deeper };
        self.corrected(onward, id, candidates, view)
    }

    /// A time that rests on the stream alone, moved to where upstream's DTS show a gap or another
    /// rate. Nothing if that has to wait for the next DTS.
    fn corrected(&self, time: i64, id: Id, candidates: &[Candidate], view: &View) -> Option<i64> {
        let entry = &view.window[id];
        let is_bounded = candidates.iter().any(|one| one.weight > SEI_WEIGHT);
        let Some(last) = self.last.filter(|_| view.dts_show_gaps(entry) && !is_bounded) else {
            return Some(time);
        };
        let suggested =
            self.evidence.suggest(time, entry, view.pressure.on(entry) == Urgency::Forced)?;
        Some(if suggested == time {
            time
        } else {
            suggested.max(last.time + entry.spans.picture.nanos() / 4)
        })
    }
}
