// SPDX-License-Identifier: MPL-2.0

//! Checks the PTS of the next picture in output order against those of the pictures that follow it.

use smallvec::SmallVec;

use super::gaps::{self, Neighbour};
use crate::timestamps::constants::{LIVE_LOOKAHEAD, PTS_REACH, STORED_LOOKAHEAD};

use super::{PtsChooser, PtsContext};
use crate::timestamps::order::OrderPlace;
use crate::timestamps::validity::{Candidate, Trust, first_valid};
use crate::timestamps::window::{Choice, Entry, Id, PtsBasis, Trigger, Urgency};
use crate::timestamps::{bounded, scaled};

type Candidates = SmallVec<[Candidate; 32]>;

impl PtsChooser {
    /// The times that the unsettled pictures could have, or only those of their SEI.
    pub(super) fn candidates(&self, cx: &PtsContext, only_sei: bool) -> Candidates {
        let (mut candidates, mut position, mut frames) =
            (Candidates::new(), self.position.nanos(), 0);
        let mut previous: Option<OrderPlace> = None;
        for (index, id) in cx.order.from(self.rank).enumerate() {
            let entry = &cx.window[id];
            // Where the order is not certain, pictures are still to come in the holes.
            if let Some((last, place)) = previous.zip(entry.place)
                && self.rank + index as u64 >= cx.order.certain_until()
                && last.epoch == place.epoch
            {
                let missing = ((place.poc - last.poc) / cx.order.step() - 1).clamp(0, 64);
                position += missing * entry.spans.frame.nanos();
                frames += missing as usize;
            }
            previous = entry.place;
            let expected = if only_sei { position } else { scaled(position, self.pace.ratio()) };
            let mut add = |time: Option<i64>, trust| {
                if let Some(time) = time {
                    candidates.push(Candidate { index, time, expected, trust });
                }
            };
            match entry.choice {
                _ if only_sei => add(entry.sei.map(|sei| sei.output), Trust::Sei),
                Some(Choice { pts, basis: PtsBasis::Upstream, is_presumed, .. }) => add(
                    Some(pts),
                    if is_presumed { Trust::SentUpstream } else { Trust::VerifiedUpstream },
                ),
                Some(choice)
                    if entry.is_second_field() && choice.basis == PtsBasis::PictureOrder =>
                {
                    add(Some(choice.pts), Trust::SentUpstream)
                }
                Some(choice) => add(
                    Some(choice.pts),
                    if choice.is_presumed { Trust::SentSei } else { Trust::VerifiedSei },
                ),
                None => {
                    let given =
                        cx.pts(entry, self.evidence.pts(frames)).filter(|&pts| !cx.is_taken(pts));
                    let (sei, offset) = (self.sei_time(entry, cx), self.overlap.offset());
                    // A PTS that looks raised by a parser is upstream's own if the SEI has the same.
                    let is_as_sei = |pts: &i64| {
                        cx.upstream_kind.is_raised(&entry.given, entry.place)
                            && !(cx.follows_arrival || cx.reassigns_pts())
                            && sei.is_some_and(|sei| {
                                (pts + offset - sei).abs() <= entry.spans.picture.nanos() / 4
                            })
                    };
                    let given = given.or(entry.given.pts.filter(is_as_sei));
                    add(given.map(|pts| bounded(pts + offset)), Trust::Upstream);
                    add(sei, Trust::Sei);
                }
            }
            position += entry.spans.picture.nanos();
            frames += usize::from(!entry.is_second_field());
        }
        // The SEI's times count only as far as they are tied to upstream's, before and after.
        let is_untied = |given: &Candidate| {
            let sei =
                candidates.iter().find(|one| (one.index, one.trust) == (given.index, Trust::Sei));
            let slack = cx.window.newest().map_or(0, |newest| newest.spans.picture.nanos() / 4);
            !self.sei_offset.has_valid_pts()
                || sei.is_some_and(|sei| (sei.time - given.time).abs() > slack)
        };
        let mut given = candidates.iter().filter(|one| one.trust == Trust::Upstream).peekable();
        if given.peek().is_some() && given.all(is_untied) {
            candidates.retain(|one| one.trust != Trust::Sei);
        }
        candidates
    }

    /// Whether a picture that has a time has to wait for more pictures, whatever their times are.
    pub(super) fn lacks_lookahead(&self, entry: &Entry, cx: &PtsContext) -> bool {
        let (certain, later) = cx.order.frames_after(self.rank);
        let is_short = later < cx.policy.lookahead && cx.wait_limit.on(entry) < Urgency::Pressed;
        cx.trigger != Trigger::End && (certain < LIVE_LOOKAHEAD || is_short)
    }

    /// Whether enough is known of the pictures after the next to judge it.
    fn has_lookahead(&self, id: Id, candidates: &[Candidate], cx: &PtsContext) -> bool {
        let ((certain, later), entry) = (cx.order.frames_after(self.rank), &cx.window[id]);
        let has_given = candidates.iter().any(|one| one.trust.is_upstream());
        let is_awaited = self.expects_pts(cx) && (self.has_begun() || cx.policy.can_wait());
        // With neither time, nothing but the next PTS tells where a stored picture lies.
        let is_blind =
            cx.policy.can_wait() && self.sei_offset.has_valid_pts() && entry.given.dts.is_none();
        if cx.trigger == Trigger::End || (candidates.is_empty() && !is_awaited) {
            return true;
        }

        let is_plain = cx.wait_limit.on(entry) >= Urgency::Pressed
            && later >= LIVE_LOOKAHEAD
            && candidates.is_sorted_by(|a, b| a.index == b.index || a.time < b.time)
            && has_given;
        (later >= cx.policy.lookahead || is_plain)
            && certain >= LIVE_LOOKAHEAD
            && (has_given || !(is_blind && is_awaited) || cx.order.end() - self.rank > PTS_REACH)
    }

    /// The PTS that the next picture in output order should have, or nothing if it has to wait.
    pub(super) fn choose(&mut self, id: Id, cx: &PtsContext) -> Option<Choice> {
        let mut candidates = self.candidates(cx, false);
        if !self.has_lookahead(id, &candidates, cx) {
            return None;
        }
        if self.pace.presume(&candidates) {
            candidates = self.candidates(cx, false);
        }
        let (entry, pace) = (&cx.window[id], self.pace.ratio());
        let before = self.last.map(|last| Candidate {
            index: 0,
            time: last.time,
            expected: scaled(last.position, pace),
            trust: Trust::Sei,
        });
        if let Some(before) = before
            && entry.choice.is_none()
            && self.step_over(&before, &candidates, cx)
        {
            candidates = self.candidates(cx, false);
        }
        // No picture that still waits can be shown before a DTS that has left.
        candidates.retain(|one| {
            cx.is_above_dts(one.time) || !matches!(one.trust, Trust::Upstream | Trust::Sei)
        });
        let valid = first_valid(before.as_ref(), &candidates);
        let sei = self.candidates(cx, true);
        let last_sei = self.sei_offset.before(entry);
        let is_sei_valid = first_valid(last_sei.as_ref(), &sei)
            .is_some_and(|valid| valid.index == 0)
            && cx.is_delay_possible(entry);
        let (pts, basis) = match valid {
            Some(valid) if valid.index == 0 => match (entry.choice, valid.trust) {
                (Some(choice), _) => return Some(choice),
                (None, Trust::Upstream) => {
                    let expected =
                        before.map(|before| (before.time, valid.expected - before.expected));
                    (self.overlap.follow(valid.time, expected), PtsBasis::Upstream)
                }
                (None, _) => (self.corrected(valid.time, id, &candidates, cx)?, PtsBasis::Sei),
            },
            Some(valid)
                if self.rank + valid.index as u64 >= cx.order.certain_until()
                    && cx.trigger != Trigger::End =>
            {
                return None;
            }
            _ => (self.fill(id, valid, &candidates, cx)?, PtsBasis::PictureOrder),
        };
        Some(Choice {
            pts: bounded(pts),
            basis,
            is_presumed: false,
            is_sei_valid: is_sei_valid || basis == PtsBasis::Sei,
            offset: self.overlap.offset(),
        })
    }

    /// Where all the times to come lie before the last, moves them to follow on from it.
    fn step_over(&mut self, before: &Candidate, candidates: &[Candidate], cx: &PtsContext) -> bool {
        let trust = if candidates.iter().any(|one| one.trust.is_upstream()) {
            Trust::Upstream
        } else {
            Trust::Sei
        };
        let own: Candidates = candidates.iter().filter(|one| one.trust == trust).copied().collect();
        let is_behind = |one: &Candidate| {
            !one.leaves_room(before.time, one.index) || !cx.is_above_dts(one.time)
        };
        let has_stepped = match trust {
            Trust::Upstream => {
                own.len() > LIVE_LOOKAHEAD && own.iter().take(STORED_LOOKAHEAD).all(is_behind)
            }
            _ => {
                first_valid(None, &own).is_some_and(|first| first.index == 0 && is_behind(first))
                    && (own.len() > 1 || cx.trigger != Trigger::End)
            }
        };
        let (Some(first), true) = (first_valid(None, &own), has_stepped) else {
            return false;
        };
        let by = (before.time + (first.expected - before.expected))
            .max(cx.dts_chooser.last().map_or(i64::MIN, |dts| dts + 1))
            - first.time;
        match trust {
            Trust::Upstream => self.overlap.open(by, cx.policy.longest_overlap),
            _ => self.sei_offset.shift(by),
        }
        true
    }

    /// A time for a picture that has no valid one. `next` is the first valid time after it.
    fn fill(
        &mut self,
        id: Id,
        next: Option<&Candidate>,
        candidates: &[Candidate],
        cx: &PtsContext,
    ) -> Option<i64> {
        let (entry, position, pace) = (&cx.window[id], self.position.nanos(), self.pace.ratio());
        let lag = entry.spans.frame.times(cx.order.depth(entry.depth)).nanos();
        let next = next.map(|next| Neighbour {
            time: next.time,
            distance: next.expected - scaled(position, pace),
        });
        let Some(last) = self.last else {
            let first = cx.window.get(self.open).unwrap_or(entry);
            let start = match cx.clock.map(position + lag) {
                Some(time) if cx.follows_arrival => time,
                _ => first.due + lag,
            };
            return Some(next.map_or(start, |next| next.time - next.distance));
        };
        let previous =
            Neighbour { time: last.time, distance: scaled(position - last.position, pace) };
        if let Some(next) = next {
            return Some(gaps::between(previous, next, entry.is_second_field()));
        }
        if let Some(time) = cx.clock.map(position + lag)
            && cx.follows_arrival
        {
            return Some(time.max(last.time + (previous.distance / 4).max(1)));
        }
        // A sequence that declares deeper reordering needs its frames decoded that much sooner. Where
        // the depth only turns out to be greater, the DTS give way.
        let deeper =
            entry.spans.frame.times(entry.declared_depth.saturating_sub(last.depth)).nanos();
        // Live, a time that falls short leaves room for the next of upstream's.
        let distance = if !cx.policy.can_wait() {
            previous.distance.min(position - last.position)
        } else {
            previous.distance
        };
        let onward = last.time + distance.max(1) + if self.expects_pts(cx) { 0 } else { deeper };
        self.corrected(onward, id, candidates, cx)
    }

    /// A time that rests on the stream alone, moved to where upstream's DTS show a gap or another
    /// rate. Nothing if that has to wait for the next DTS.
    fn corrected(
        &self,
        time: i64,
        id: Id,
        candidates: &[Candidate],
        cx: &PtsContext,
    ) -> Option<i64> {
        let entry = &cx.window[id];
        let is_bounded = candidates.iter().any(|one| one.trust > Trust::Sei);
        let (Some(last), true) = (self.last, cx.dts_show_gaps(entry) && !is_bounded) else {
            return Some(time);
        };
        let suggested =
            self.evidence.suggest(time, entry, cx.wait_limit.on(entry) == Urgency::Forced)?;
        Some(if suggested == time {
            time
        } else {
            suggested.max(last.time + entry.spans.picture.nanos() / 4)
        })
    }
}
