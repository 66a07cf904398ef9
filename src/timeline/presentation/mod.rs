// SPDX-License-Identifier: MPL-2.0

//! Chooses each picture's PTS. A time of upstream's is kept if it is sound, and any other picture
//! gets one between its sound neighbours in output order.
//!
//! That is certain only once a picture's place and a few later times are known. A picture whose
//! time is just the one that picture order foretells has two witnesses, and does not wait.

mod forecast;
mod gaps;
mod jury;
mod overlap;
mod pace;
mod supply;
mod tie;
mod view;

use super::order::Rank;
use super::window::{Basis, Choice, Entry, Id, Occasion, Urgency};
use super::{Link, Span, bounded, scaled};
use forecast::{Forecast, Vouched};
use gaps::DecodeEvidence;
use overlap::Overlap;
use pace::Pace;
use supply::Supply;
use tie::Tie;
pub(super) use view::View;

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
                    + scaled(entry.spans.picture.nanos(), self.pace.ratio().min(1.0));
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
        if view.dts_show_gaps(entry) && self.evidence.has_dts() {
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
        if (0..=entry.spans.frame.times(NEAR_FRAMES).nanos()).contains(&(left.pts - choice.pts)) {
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
        self.position += entry.spans.picture;
        self.rank += 1;
    }
}
