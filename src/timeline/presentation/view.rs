// SPDX-License-Identifier: MPL-2.0

//! The pictures as earlier stages present them to the choice of PTS.

use crate::timeline::clock::Clock;
use crate::timeline::decode::DecodeTimes;
use crate::timeline::order::{OutputOrder, Rank};
use crate::timeline::segments::Segments;
use crate::timeline::stamping::Stamping;
use crate::timeline::window::{Basis, Entry, Id, Occasion, Pressure, Window};
use crate::timeline::{Link, Rate, SECOND, Stamper};

/// Even a slide show moves on within the hour.
const LONGEST_DELAY: i64 = 3600 * SECOND;

pub(in crate::timeline) struct View<'a> {
    pub window: &'a mut Window,
    pub order: &'a OutputOrder,
    pub stamping: &'a Stamping,
    pub clock: &'a Clock,
    pub segments: &'a Segments,
    /// Of the pictures that have left.
    pub decode: &'a DecodeTimes,
    pub link: &'a Link,
    /// Whether upstream's times are times of arrival that we replace.
    pub follows_arrival: bool,
    pub occasion: Occasion,
    pub pressure: Pressure,
    pub next_to_leave: Id,
}

/// The times between which a picture has to lie.
pub(super) struct Room {
    after: Option<i64>,
    before: Option<i64>,
}

impl Room {
    pub fn holds(&self, time: i64) -> bool {
        self.after.is_none_or(|after| time > after)
            && self.before.is_none_or(|before| time < before)
    }

    pub fn middle(&self, entry: &Entry) -> i64 {
        match (self.after, self.before) {
            (Some(after), Some(before)) => after + (before - after) / 2,
            (Some(after), None) => after + entry.spans.picture.nanos(),
            (None, Some(before)) => before - entry.spans.picture.nanos(),
            (None, None) => entry.due,
        }
    }
}

impl View<'_> {
    /// Whether upstream's PTS belong to other pictures than those that carry them.
    pub(super) fn deals_out(&self) -> bool {
        self.stamping.is_in_decoding_order() && !self.follows_arrival
    }

    /// The PTS that a picture carries, if that is upstream's word on when it is shown.
    pub(super) fn own_pts(&self, entry: &Entry) -> Option<i64> {
        let pts = entry.given.pts()?;
        // Whether a parser gives a file's first picture a PTS of 0 depends on the threads.
        let is_made_up = || {
            self.link.stamper == Stamper::Parser
                && self.decode.last().is_none()
                && pts == self.segments.origin()
                && entry.decoded_at == 0
                && self.window.after(self.next_to_leave).all(|later| later.given.pts().is_none())
        };
        let is_raised = entry.sei.is_some() && self.stamping.is_raised(&entry.given, entry.place);
        (!(self.follows_arrival || is_raised || is_made_up())).then_some(pts)
    }

    /// Upstream's PTS for a picture. `dealt` is that of the frame with its rank in decoding order.
    pub(super) fn pts(&self, entry: &Entry, dealt: Option<i64>) -> Option<i64> {
        if self.deals_out() {
            dealt.filter(|_| !entry.is_second_field())
        } else {
            self.own_pts(entry)
        }
    }

    pub(super) fn is_above_dts(&self, pts: i64) -> bool {
        self.decode.last().is_none_or(|dts| pts > dts)
    }

    /// When a picture will be decoded if those before it keep their pace.
    pub(super) fn next_dts(&self, id: Id) -> Option<i64> {
        let first = &self.window[self.next_to_leave];
        Some(self.decode.next()? + self.window[id].decoded_at - first.decoded_at)
    }

    /// For a picture without a PTS, between its neighbours in output order that have one, from
    /// `rank` on.
    pub(super) fn room(&self, rank: Rank, id: Id, settled: Option<i64>) -> Room {
        let mut room = Room { after: settled.max(self.decode.last()), before: None };
        let mut is_later = true;
        for other in self.order.from(rank).rev() {
            if other == id {
                is_later = false;
                continue;
            }
            match self.window[other].pts() {
                Some(pts) if is_later => room.before = Some(pts),
                Some(pts) => return Room { after: room.after.max(Some(pts)), ..room },
                None => {}
            }
        }
        room
    }

    /// Whether upstream's DTS know of gaps and changes of rate that the stream itself does not.
    pub(super) fn dts_show_gaps(&self, entry: &Entry) -> bool {
        self.link.stamper != Stamper::Parser
            && !self.follows_arrival
            && entry.spans.rate != Rate::Imposed
            && !(self.link.is_live && entry.sei.is_some())
    }

    /// Whether a PTS is one that another picture has left with, before that was made exact.
    pub(super) fn is_taken(&self, pts: i64) -> bool {
        let has_it = |entry: &Entry| {
            entry.given.pts() == Some(pts)
                && entry
                    .choice
                    .is_some_and(|choice| choice.basis == Basis::Upstream && choice.offset == 0)
        };
        !self.deals_out() && self.order.all().any(|id| has_it(&self.window[id]))
    }

    pub(super) fn is_delay_possible(&self, entry: &Entry) -> bool {
        entry.sei.is_some_and(|sei| sei.delay <= LONGEST_DELAY)
    }
}
