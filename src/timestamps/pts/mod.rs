// SPDX-License-Identifier: MPL-2.0

//! Chooses each picture's PTS. Upstream's is kept if it is valid. Any other picture gets one between
//! its valid neighbours in output order.
//!
//! There are two ways. If a picture's PTS is just what its POC predicts, it is sent at once
//! (`prediction`). Otherwise it waits until its place in output order and a few later PTS are known,
//! and is checked against those (`lookahead`). Either way its PTS is then *settled*: later pictures
//! build on it.

mod availability;
mod context;
mod gaps;
mod lookahead;
mod overlap;
mod pace;
mod prediction;
mod sei_offset;

use super::order::Rank;
use super::window::{Choice, Entry, Id, PtsBasis, Trigger, Urgency};
use super::{Span, TimestampOrigin, bounded, scaled};
use crate::timestamps::constants::NEAR_FRAMES;
use availability::PtsAvailability;
pub(super) use context::PtsContext;
use gaps::UpstreamQueue;
use overlap::Overlap;
use pace::Pace;
use prediction::{PtsCheck, PtsPredictor};
use sei_offset::SeiToPtsOffset;

/// The last picture in output order whose PTS is settled.
#[derive(Clone, Copy)]
struct SettledPts {
    time: i64,
    /// The sum of the durations of all that are output before it.
    position: i64,
    depth: u32,
}

#[derive(Default)]
pub(super) struct PtsChooser {
    /// The first picture in output order that is not settled, and its position.
    rank: Rank,
    position: Span,
    last: Option<SettledPts>,
    /// The first picture in decoding order that has no PTS.
    open: Id,
    availability: PtsAvailability,
    sei_offset: SeiToPtsOffset,
    predictor: PtsPredictor,
    pace: Pace,
    overlap: Overlap,
    evidence: UpstreamQueue,
}

impl PtsChooser {
    pub fn rank(&self) -> Rank {
        self.rank
    }

    pub fn pace(&self) -> f64 {
        self.pace.ratio()
    }

    /// How far our times lie from the clock's.
    pub fn offset(&self) -> i64 {
        self.sei_offset.offset()
    }

    pub fn has_begun(&self) -> bool {
        self.predictor.has_begun()
    }

    /// Call for each picture as it comes.
    pub fn note(&mut self, id: Id, entry: &Entry, stamper: TimestampOrigin) {
        self.availability.note(id, entry, stamper);
        if entry.place.is_some() && !entry.is_second_field() {
            self.evidence.push(entry.given);
        }
    }

    /// Returns the first picture in decoding order that has no PTS.
    pub fn advance(&mut self, cx: &mut PtsContext) -> Id {
        while self.settle(cx).is_some() {}
        while let Some(entry) = cx.window.get(self.open) {
            if entry.choice.is_some() {
                self.open += 1;
                continue;
            }
            let Some(choice) = self.predict(entry, cx) else {
                break;
            };
            self.predictor.reach(entry, choice.pts);
            cx.window[self.open].choice = Some(choice);
            self.open += 1;
            while self.open < cx.window.end() && self.settle(cx).is_some() {}
        }
        self.open
    }

    fn expects_pts(&self, cx: &PtsContext) -> bool {
        self.availability.is_recent(self.open).unwrap_or(!self.has_begun()) && !cx.follows_arrival
    }

    /// The SEI's time for a picture, unless upstream has shown that it keeps another pace.
    fn sei_time(&self, entry: &Entry, cx: &PtsContext) -> Option<i64> {
        let is_usable = (self.sei_offset.keeps_pace() != Some(false) && self.pace.ratio() == 1.0)
            || !self.expects_pts(cx);
        if is_usable { self.sei_offset.time(entry) } else { None }
    }

    /// The PTS of the first picture that has none, if it need not wait for its place.
    fn predict(&mut self, entry: &Entry, cx: &PtsContext) -> Option<Choice> {
        let (id, urgency, offset) = (self.open, cx.wait_limit.on(entry), self.overlap.offset());
        let given = cx.own_pts(entry).map(|pts| bounded(pts + offset));
        let sei = self.sei_time(entry, cx);
        let choice = |pts, basis, is_sei_valid| Choice {
            pts,
            basis,
            is_presumed: true,
            is_sei_valid,
            offset,
        };
        if entry.place.is_none() {
            let decoded = cx.next_dts(id).unwrap_or(entry.due + self.sei_offset.offset());
            let own =
                given.map(|pts| (pts, PtsBasis::Upstream)).or(sei.map(|pts| (pts, PtsBasis::Sei)));
            let (pts, basis) = own.unwrap_or((decoded, PtsBasis::PictureOrder));
            return Some(choice(pts, basis, false));
        }
        if urgency > Urgency::Patient && !self.has_begun() {
            self.pace.presume(&self.candidates(cx, false));
        }
        let room = cx.room(self.rank, id, self.last.map(|last| last.time));
        if urgency == Urgency::Forced {
            let expected = self.predictor.expected(entry, cx.order.step(), self.pace.ratio());
            let offers = [
                (given, PtsBasis::Upstream),
                (sei, PtsBasis::Sei),
                (expected, PtsBasis::PictureOrder),
            ];
            let fits = |(time, basis): (Option<i64>, _)| {
                Some((time.filter(|&time| room.holds(time))?, basis))
            };
            let (pts, basis) = offers
                .into_iter()
                .find_map(fits)
                .unwrap_or_else(|| (room.middle(entry), PtsBasis::PictureOrder));
            return Some(choice(pts, basis, basis == PtsBasis::Sei));
        }
        if cx.reassigns_pts() || self.overlap.is_closing() {
            return None;
        }
        let (time, basis) = match (given, sei) {
            (Some(pts), _) => (pts, PtsBasis::Upstream),
            (None, Some(pts)) if self.may_go_by_sei(entry, urgency, cx) => (pts, PtsBasis::Sei),
            _ if entry.is_second_field() && urgency == Urgency::Pressed && !cx.follows_arrival => {
                let pts = cx.window.get(id - 1)?.pts()?
                    + scaled(entry.spans.picture.nanos(), self.pace.ratio().min(1.0));
                return room
                    .holds(pts)
                    .then(|| choice(pts, PtsBasis::PictureOrder, entry.sei.is_some()));
            }
            _ => return None,
        };
        let is_at_gap = matches!(cx.trigger, Trigger::Gap(_));
        if basis == PtsBasis::Upstream && entry.depth > 0 && !self.pace.is_steady() && !is_at_gap {
            return None;
        }
        let pace = if basis == PtsBasis::Sei { 1.0 } else { self.pace.ratio() };
        let PtsCheck { is_presumed, is_sei_valid } =
            self.predictor.check((id, entry), time, basis, pace, cx)?;
        room.holds(time).then(|| Choice { is_presumed, ..choice(time, basis, is_sei_valid) })
    }

    /// Whether a picture without a PTS need not wait for what upstream says of the next ones.
    fn may_go_by_sei(&self, entry: &Entry, urgency: Urgency, cx: &PtsContext) -> bool {
        if cx.dts_show_gaps(entry) && self.evidence.has_dts() {
            return false;
        }
        let is_habit = self.availability.is_sparse() || !self.has_begun();
        let keeps_pace = self.sei_offset.keeps_pace().unwrap_or(!cx.policy.can_wait());
        !self.expects_pts(cx)
            || (urgency == Urgency::Pressed && is_habit && keeps_pace && !entry.is_second_field())
    }

    /// Settles the next picture in output order, unless it has to wait.
    fn settle(&mut self, cx: &mut PtsContext) -> Option<()> {
        if self.rank >= cx.order.certain_until() {
            return None;
        }
        let mut unsettled = cx.order.from(self.rank);
        let id = unsettled.next()?;
        let entry = &cx.window[id];
        let mut is_confirmed = |time: i64| {
            let next = unsettled.next().and_then(|next| cx.window[next].pts());
            next.is_some_and(|next| next > time) && self.last.is_none_or(|last| time > last.time)
        };
        match &entry.choice {
            Some(choice) if is_confirmed(choice.pts) => self.learn(entry, choice, cx),
            // Most pictures that have left wait only for the next in output order to do the same.
            Some(_) if self.lacks_lookahead(entry, cx) => return None,
            _ => self.settle_by_lookahead(id, cx)?,
        }
        Some(())
    }

    fn settle_by_lookahead(&mut self, id: Id, cx: &mut PtsContext) -> Option<()> {
        let choice = self.choose(id, cx)?;
        // A time that has left stays as it is. If it is now far outvoted, it is not built on.
        let left = *cx.window[id].choice.get_or_insert(choice);
        let entry = &cx.window[id];
        if (0..=entry.spans.frame.times(NEAR_FRAMES).nanos()).contains(&(left.pts - choice.pts)) {
            self.learn(entry, &left, cx);
        } else {
            self.predictor.fall_back_to(entry, choice.pts);
            self.move_past(entry, &choice);
        }
        Some(())
    }

    /// Builds on the next picture's time, and moves past it.
    fn learn(&mut self, entry: &Entry, choice: &Choice, cx: &PtsContext) {
        let position = self.position.nanos();
        self.predictor.reach(entry, choice.pts);
        if choice.basis == PtsBasis::Upstream {
            self.pace.observe(choice.pts, position);
        }
        self.sei_offset.learn(entry, choice, position, cx.follows_arrival);
        self.move_past(entry, choice);
    }

    fn move_past(&mut self, entry: &Entry, choice: &Choice) {
        self.evidence.pass(entry, choice.pts, choice.basis == PtsBasis::Upstream);
        self.last = Some(SettledPts {
            time: choice.pts,
            position: self.position.nanos(),
            depth: entry.depth,
        });
        self.position += entry.spans.picture;
        self.rank += 1;
    }
}
