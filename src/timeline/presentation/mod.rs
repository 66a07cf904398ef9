// SPDX-License-Identifier: MPL-2.0

//! Chooses each picture's PTS. A time of upstream's is kept if it is sound, and any other picture
//! gets one between its sound neighbours in output order.
//!
//! That is certain only once a picture's place and a few later times are known. A picture whose
//! time is just the one that picture order foretells has two witnesses, and does not wait.

mod forecast;
mod gaps;
mod overlap;
mod pace;
mod supply;
mod tie;
mod view;

use smallvec::SmallVec;

use super::order::{Place, Rank};
use super::soundness::{Candidate, first_sound};
use super::window::{Basis, Choice, Entry, Id, Occasion, Urgency};
use super::{Link, Span, bounded, scaled};
use forecast::{Forecast, Vouched};
use gaps::{DecodeEvidence, Neighbour};
use overlap::Overlap;
use pace::Pace;
use supply::{PTS_REACH, Supply};
use tie::Tie;
pub(super) use view::View;

/// A time that has left on trust outweighs one that has not left, but not two. Any number of the
/// SEI's times count for less than one of upstream's.
const WITNESSED_WEIGHT: u32 = 1 << 20;
const LEFT_WEIGHT: u32 = 3000;
const UPSTREAM_WEIGHT: u32 = 2000;
const WITNESSED_SEI_WEIGHT: u32 = 1000;
const LEFT_SEI_WEIGHT: u32 = 3;
const SEI_WEIGHT: u32 = 2;

/// How many later frames judge a time. Twice as many as a run of wrong ones outvote it.
const LIVE_JURY: usize = 2;
const STORED_JURY: usize = 8;

/// A time that has left this many frames too late is an overlap to work off, and no outlier.
const NEAR_FRAMES: u32 = 4;

/// The last picture in output order whose PTS is settled.
#[derive(Clone, Copy)]
struct Mark {
    time: i64,
    /// The sum of the durations of all that are output before it.
    position: i64,
    depth: u32,
}

type Candidates = SmallVec<[Candidate; 32]>;

#[derive(Default)]
pub(super) struct Presentation {
    /// The first picture in output order that is not settled, and its position.
    rank: Rank,
    position: Span,
    last: Option<Mark>,
    /// The first picture in decoding order that has no PTS.
    open: Id,
    supply: Supply,
    tie: Tie,
    forecast: Forecast,
    pace: Pace,
    overlap: Overlap,
    evidence: DecodeEvidence,
}

impl Presentation {
    pub fn rank(&self) -> Rank {
        self.rank
    }

    pub fn pace(&self) -> f64 {
        self.pace.ratio()
    }

    /// How far our times lie from the clock's.
    pub fn offset(&self) -> i64 {
        self.tie.offset()
    }

    pub fn has_begun(&self) -> bool {
        self.forecast.has_begun()
    }

    /// Call for each picture as it comes.
    pub fn note(&mut self, id: Id, entry: &Entry, link: Link) {
        self.supply.note(id, entry, link);
        if entry.place.is_some() && !entry.is_second_field() {
            self.evidence.push(entry.given);
        }
    }

    /// Returns the first picture in decoding order that has no PTS.
    pub fn advance(&mut self, view: &mut View) -> Id {
        while self.settle(view).is_some() {}
        while let Some(entry) = view.window.get(self.open) {
            if entry.choice.is_some() {
                self.open += 1;
                continue;
            }
            let Some(choice) = self.foretell(entry, view) else {
                break;
            };
            self.forecast.reach(entry, choice.pts);
            view.window[self.open].choice = Some(choice);
            self.open += 1;
            while self.open < view.window.end() && self.settle(view).is_some() {}
        }
        self.open
    }

    fn expects_pts(&self, view: &View) -> bool {
        self.supply.is_recent(self.open).unwrap_or(!self.has_begun()) && !view.follows_arrival
    }

    /// The SEI's time for a picture, unless upstream has shown that it keeps another pace.
    fn sei_time(&self, entry: &Entry, view: &View) -> Option<i64> {
        let is_usable = (self.tie.keeps_pace() != Some(false) && self.pace.ratio() == 1.0)
            || !self.expects_pts(view);
        self.tie.time(entry).filter(|_| is_usable)
    }

    /// The PTS of the first picture that has none, if it need not wait for its place.
    fn foretell(&mut self, entry: &Entry, view: &View) -> Option<Choice> {
        let (id, urgency, offset) = (self.open, view.pressure.on(entry), self.overlap.offset());
        let given = view.own_pts(entry).map(|pts| bounded(pts + offset));
        let sei = self.sei_time(entry, view);
        let choice = |pts, basis, is_sei_sound| Choice {
            pts,
            basis,
            is_presumed: true,
            is_sei_sound,
            offset,
        };
        if entry.place.is_none() {
            let decoded = view.next_dts(id).unwrap_or(entry.due + self.tie.offset());
            let own = given.map(|pts| (pts, Basis::Upstream)).or(sei.map(|pts| (pts, Basis::Sei)));
            let (pts, basis) = own.unwrap_or((decoded, Basis::PictureOrder));
            return Some(choice(pts, basis, false));
        }
        if urgency > Urgency::Patient && !self.has_begun() {
            self.pace.presume(&self.candidates(view, false));
        }
        let room = view.room(self.rank, id, self.last.map(|last| last.time));
        if urgency == Urgency::Forced {
            let expected = self.forecast.expected(entry, view.order.step(), self.pace.ratio());
            let offers =
                [(given, Basis::Upstream), (sei, Basis::Sei), (expected, Basis::PictureOrder)];
            let fits = |(time, basis): (Option<i64>, _)| {
                Some((time.filter(|&time| room.holds(time))?, basis))
            };
            let (pts, basis) = offers
                .into_iter()
                .find_map(fits)
                .unwrap_or_else(|| (room.middle(entry), Basis::PictureOrder));
            return Some(choice(pts, basis, basis == Basis::Sei));
        }
        if view.deals_out() || self.overlap.is_closing() {
            return None;
        }
        let (time, basis) = match (given, sei) {
            (Some(pts), _) => (pts, Basis::Upstream),
            (None, Some(pts)) if self.may_go_by_sei(entry, urgency, view) => (pts, Basis::Sei),
            _ if entry.is_second_field()
                && urgency == Urgency::Pressed
                && !view.follows_arrival =>
            {
                let pts = view.window.get(id - 1)?.pts()?
                    + scaled(entry.duration.nanos(), self.pace.ratio().min(1.0));
                return room
                    .holds(pts)
                    .then(|| choice(pts, Basis::PictureOrder, entry.sei.is_some()));
            }
            _ => return None,
        };
        let is_at_gap = matches!(view.occasion, Occasion::Gap(_));
        if basis == Basis::Upstream && entry.depth > 0 && !self.pace.is_steady() && !is_at_gap {
            return None;
        }
        let pace = if basis == Basis::Sei { 1.0 } else { self.pace.ratio() };
        let Vouched { is_presumed, is_sei_sound } =
            self.forecast.vouches((id, entry), time, basis, pace, view)?;
        room.holds(time).then(|| Choice { is_presumed, ..choice(time, basis, is_sei_sound) })
    }

    /// Whether a picture without a PTS need not wait for what upstream says of the next ones.
    fn may_go_by_sei(&self, entry: &Entry, urgency: Urgency, view: &View) -> bool {
        if self.evidence.has_dts() && view.dts_show_gaps(entry) {
            return false;
        }
        let is_habit = self.supply.is_sparse() || !self.has_begun();
        let keeps_pace = self.tie.keeps_pace().unwrap_or(view.link.is_live);
        !self.expects_pts(view)
            || (urgency == Urgency::Pressed && is_habit && keeps_pace && !entry.is_second_field())
    }

    /// Settles the next picture in output order, unless it has to wait.
    fn settle(&mut self, view: &mut View) -> Option<()> {
        let mut unsettled = view.order.from(self.rank);
        let id = unsettled.next().filter(|_| self.rank < view.order.certain_until())?;
        let entry = &view.window[id];
        let mut is_borne_out = |time: i64| {
            let next = unsettled.next().and_then(|next| view.window[next].pts());
            next.is_some_and(|next| next > time) && self.last.is_none_or(|last| time > last.time)
        };
        match &entry.choice {
            Some(choice) if is_borne_out(choice.pts) => self.learn(entry, choice, view),
            // Most pictures that have left wait only for the next in output order to do the same.
            Some(_) if self.lacks_jury(entry, view) => return None,
            _ => self.settle_by_jury(id, view)?,
        }
        Some(())
    }

    #[inline(never)]
    fn settle_by_jury(&mut self, id: Id, view: &mut View) -> Option<()> {
        let choice = self.judge(id, view)?;
        // A time that has left stays as it is. If it is now far outvoted, it is not built on.
        let left = *view.window[id].choice.get_or_insert(choice);
        let entry = &view.window[id];
        if (0..=entry.frame.times(NEAR_FRAMES).nanos()).contains(&(left.pts - choice.pts)) {
            self.learn(entry, &left, view);
        } else {
            self.forecast.fall_back_to(entry, choice.pts);
            self.move_past(entry, &choice);
        }
        Some(())
    }

    /// Builds on the next picture's time, and moves past it.
    fn learn(&mut self, entry: &Entry, choice: &Choice, view: &View) {
        let position = self.position.nanos();
        self.forecast.reach(entry, choice.pts);
        if choice.basis == Basis::Upstream {
            self.pace.observe(choice.pts, position);
        }
        self.tie.learn(entry, choice, position, view.follows_arrival);
        self.move_past(entry, choice);
    }

    fn move_past(&mut self, entry: &Entry, choice: &Choice) {
        self.evidence.pass(entry, choice.pts, choice.basis == Basis::Upstream);
        self.last =
            Some(Mark { time: choice.pts, position: self.position.nanos(), depth: entry.depth });
        self.position += entry.duration;
        self.rank += 1;
    }

    /// The times that the unsettled pictures could have, or only those of their SEI.
    fn candidates(&self, view: &View, only_sei: bool) -> Candidates {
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
                position += missing * entry.frame.nanos();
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
                                (pts + offset - sei).abs() <= entry.duration.nanos() / 4
                            })
                    };
                    let given = given.or(entry.given.pts.filter(is_seconded));
                    add(given.map(|pts| bounded(pts + offset)), UPSTREAM_WEIGHT);
                    add(sei, SEI_WEIGHT);
                }
            }
            position += entry.duration.nanos();
            frames += usize::from(!entry.is_second_field());
        }
        // The SEI's times count only as far as they are tied to upstream's, before and after.
        let is_untied = |given: &Candidate| {
            let sei =
                candidates.iter().find(|one| (one.index, one.weight) == (given.index, SEI_WEIGHT));
            let slack = view.window.newest().map_or(0, |newest| newest.duration.nanos() / 4);
            !self.tie.has_sound_pts()
                || sei.is_some_and(|sei| (sei.time - given.time).abs() > slack)
        };
        let mut given = candidates.iter().filter(|one| one.weight == UPSTREAM_WEIGHT).peekable();
        if given.peek().is_some() && given.all(is_untied) {
            candidates.retain(|one| one.weight != SEI_WEIGHT);
        }
        candidates
    }

    fn are_successors_certain(&self, view: &View) -> bool {
        let count = (view.order.certain_until() - self.rank - 1) as usize;
        let certain = view.order.from(self.rank + 1).take(count);
        count >= LIVE_JURY
            && certain.filter(|&id| !view.window[id].is_second_field()).count() >= LIVE_JURY
    }

    /// How many frames have come that are output after the next picture, and how many judge it.
    fn jury(&self, view: &View) -> (usize, usize) {
        let later =
            view.order.from(self.rank + 1).filter(|&id| !view.window[id].is_second_field()).count();
        (later, if view.link.is_live { LIVE_JURY } else { STORED_JURY })
    }

    /// Whether a picture that has a time has to wait for its jury, whatever the other times are.
    fn lacks_jury(&self, entry: &Entry, view: &View) -> bool {
        let is_short = || {
            let (later, size) = self.jury(view);
            later < size && view.pressure.on(entry) < Urgency::Pressed
        };
        view.occasion != Occasion::End && (!self.are_successors_certain(view) || is_short())
    }

    /// Whether enough is known of the pictures after the next to judge it.
    fn has_jury(&self, id: Id, candidates: &[Candidate], view: &View) -> bool {
        let ((later, size), entry) = (self.jury(view), &view.window[id]);
        let has_given = candidates.iter().any(|one| one.weight >= UPSTREAM_WEIGHT);
        let is_awaited = self.expects_pts(view) && (self.has_begun() || !view.link.is_live);
        // With neither time, nothing but the next PTS tells where a stored picture lies.
        let is_blind = !view.link.is_live && self.tie.has_sound_pts() && entry.given.dts.is_none();
        if view.occasion == Occasion::End || (candidates.is_empty() && !is_awaited) {
            return true;
        }

        let is_plain = view.pressure.on(entry) >= Urgency::Pressed
            && later >= LIVE_JURY
            && candidates.is_sorted_by(|a, b| a.index == b.index || a.time < b.time)
            && has_given;
        (later >= size || is_plain)
            && self.are_successors_certain(view)
            && (has_given || !(is_blind && is_awaited) || view.order.end() - self.rank > PTS_REACH)
    }

    /// The PTS that the next picture in output order should have, or nothing if it has to wait.
    fn judge(&mut self, id: Id, view: &View) -> Option<Choice> {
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
        let lag = entry.frame.times(view.order.depth(entry.depth)).nanos();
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
        // Deeper reordering needs its frames decoded that much sooner.
        let deeper = entry.frame.times(entry.depth.saturating_sub(last.depth)).nanos();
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
            suggested.max(last.time + entry.duration.nanos() / 4)
        })
    }
}
