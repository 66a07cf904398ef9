// SPDX-License-Identifier: MPL-2.0

//! What the choice of PTS needs from the earlier stages.

use crate::timestamps::clock::StreamClock;
use crate::timestamps::constants::LONGEST_OUTPUT_DELAY;
use crate::timestamps::dts::DtsChooser;
use crate::timestamps::order::{OutputOrder, Rank};
use crate::timestamps::segments::Segments;
use crate::timestamps::upstream_kind::UpstreamKind;
use crate::timestamps::window::{Entry, Id, PtsBasis, Trigger, WaitLimit, Window};
use crate::timestamps::{Policy, Rate, TimestampOrigin};

pub(in crate::timestamps) struct PtsContext<'a> {
    pub window: &'a mut Window,
    pub order: &'a OutputOrder,
    pub upstream_kind: &'a UpstreamKind,
    pub clock: &'a StreamClock,
    pub segments: &'a Segments,
    /// Of the pictures that have left.
    pub dts_chooser: &'a DtsChooser,
    pub stamper: TimestampOrigin,
    pub policy: Policy,
    /// Whether upstream's times are times of arrival that we replace.
    pub follows_arrival: bool,
    pub trigger: Trigger,
    pub wait_limit: WaitLimit,
    pub next_to_leave: Id,
}

/// The times between which a picture has to lie.
pub(super) struct PtsRange {
    after: Option<i64>,
    before: Option<i64>,
}

impl PtsRange {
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

impl PtsContext<'_> {
    /// Whether upstream's PTS belong to other pictures than those that carry them.
    pub(super) fn reassigns_pts(&self) -> bool {
        self.upstream_kind.is_in_decoding_order() && !self.follows_arrival
    }

    /// The PTS that a picture carries, if that is upstream's word on when it is shown.
    pub(super) fn own_pts(&self, entry: &Entry) -> Option<i64> {
        let pts = entry.given.pts?;
        // Whether a parser gives a file's first picture a PTS of 0 depends on the threads.
        let is_made_up = || {
            self.stamper == TimestampOrigin::Parser
                && self.dts_chooser.last().is_none()
                && pts == self.segments.origin()
                && entry.decoded_at == 0
                && self.window.after(self.next_to_leave).all(|later| later.given.pts.is_none())
        };
        let is_raised =
            entry.sei.is_some() && self.upstream_kind.is_raised(&entry.given, entry.place);
        (!(self.follows_arrival || is_raised || is_made_up())).then_some(pts)
    }

    /// Upstream's PTS for a picture. `reassigned` is that of the frame with its rank in decoding order.
    pub(super) fn pts(&self, entry: &Entry, reassigned: Option<i64>) -> Option<i64> {
        if self.reassigns_pts() {
            if entry.is_second_field() { None } else { reassigned }
        } else {
            self.own_pts(entry)
        }
    }

    pub(super) fn is_above_dts(&self, pts: i64) -> bool {
        self.dts_chooser.last().is_none_or(|dts| pts > dts)
    }

    /// When a picture will be decoded if those before it keep their pace.
    pub(super) fn next_dts(&self, id: Id) -> Option<i64> {
        let first = &self.window[self.next_to_leave];
        Some(self.dts_chooser.next()? + self.window[id].decoded_at - first.decoded_at)
    }

    /// For a picture without a PTS, between its neighbours in output order that have one, from
    /// `rank` on.
    pub(super) fn room(&self, rank: Rank, id: Id, settled: Option<i64>) -> PtsRange {
        let mut room = PtsRange { after: settled.max(self.dts_chooser.last()), before: None };
        let mut is_later = true;
        for other in self.order.from(rank).rev() {
            if other == id {
                is_later = false;
                continue;
            }
            match self.window[other].pts() {
                Some(pts) if is_later => room.before = Some(pts),
                Some(pts) => return PtsRange { after: room.after.max(Some(pts)), ..room },
                None => {}
            }
        }
        room
    }

    /// Whether upstream's DTS know of gaps and changes of rate that the stream itself does not.
    pub(super) fn dts_show_gaps(&self, entry: &Entry) -> bool {
        self.stamper != TimestampOrigin::Parser
            && !self.follows_arrival
            && entry.spans.rate != Rate::Imposed
            && !(self.policy.follows_clock && entry.sei.is_some())
    }

    /// Whether a PTS is one that another picture has left with, before that was made exact.
    pub(super) fn is_taken(&self, pts: i64) -> bool {
        let has_it = |entry: &Entry| {
            entry.given.pts == Some(pts)
                && entry
                    .choice
                    .is_some_and(|choice| choice.basis == PtsBasis::Upstream && choice.offset == 0)
        };
        !self.reassigns_pts() && self.order.all().any(|id| has_it(&self.window[id]))
    }

    pub(super) fn is_delay_possible(&self, entry: &Entry) -> bool {
        entry.sei.is_some_and(|sei| sei.delay <= LONGEST_OUTPUT_DELAY)
    }
}
