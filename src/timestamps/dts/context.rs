// SPDX-License-Identifier: MPL-2.0

//! What the choice of DTS needs from the earlier stages: the DTS that each picture could have, and
//! the PTS that bound it.

use crate::timestamps::constants::{LIVE_BAND, LONGEST_DELAY_FRAMES, LONGEST_STEP, SMALLEST_STEP};
use crate::timestamps::order::OutputOrder;
use crate::timestamps::window::{Agreement, Entry, Id, PtsBasis, Urgency, Window};
use crate::timestamps::{Policy, Span, scaled};

/// The pictures, and what earlier stages know of them.
pub(in crate::timestamps) struct DtsContext<'a> {
    pub window: &'a Window,
    pub order: &'a OutputOrder,
    /// The first picture whose PTS is not final.
    pub final_until: Id,
    pub urgency: Urgency,
    pub policy: Policy,
    /// Whether upstream has said that nothing comes for a while.
    pub is_at_gap: bool,
    pub dts_trust: UpstreamDtsTrust,
    /// How much longer pictures really last than they declare.
    pub pace: f64,
}

/// Which of upstream's DTS are its own word, and not a copy, a guess or a time of arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::timestamps) enum UpstreamDtsTrust {
    None,
    /// Those before their PTS.
    Leading,
    /// Those that come with a PTS.
    Paired,
    All,
}

/// The pictures that are still to be decoded, as they bound a DTS.
#[derive(Clone, Copy)]
pub(super) struct DtsBound {
    pub pts: i64,
    /// How many more DTS have to fit at or beneath it.
    pub pictures: i64,
}

impl DtsBound {
    pub fn admits(self, dts: i64) -> bool {
        dts <= self.pts - self.pictures * SMALLEST_STEP / 2
    }
}

impl DtsContext<'_> {
    /// How long something really lasts.
    pub(super) fn paced(&self, declared: Span) -> i64 {
        scaled(declared.nanos(), self.pace).min(LONGEST_STEP)
    }

    pub(super) fn given(&self, entry: &Entry) -> Option<i64> {
        let (pts, dts) = (entry.given.pts, entry.given.dts?);
        let is_trusted = match self.dts_trust {
            UpstreamDtsTrust::None => false,
            UpstreamDtsTrust::Leading => pts.is_some_and(|pts| pts != dts),
            UpstreamDtsTrust::Paired => pts.is_some(),
            UpstreamDtsTrust::All => true,
        };
        if !is_trusted {
            return None;
        }
        let is_kept = entry.choice.is_some_and(|choice| choice.basis == PtsBasis::Upstream);
        if is_kept && pts < Some(dts) {
            return None;
        }
        let dts = dts + entry.choice.map_or(0, |choice| choice.offset);
        // A DTS that was its picture's PTS stays so when that is made exact.
        let exact = if pts == entry.given.dts && matches!(entry.agreement, Agreement::Agrees) {
            entry.pts()
        } else {
            None
        };
        exact.filter(|exact| (1..LIVE_BAND).contains(&(dts - exact))).or(Some(dts))
    }

    /// The SEI's removal time, if the PTS is the SEI's.
    pub(super) fn removal(&self, (id, entry): (Id, &Entry)) -> Option<i64> {
        let is_agreed = match entry.agreement {
            // A second field keeps its distance from the first whatever pace the frames have.
            Agreement::Agrees if entry.is_second_field() => {
                self.window.get(id - 1).is_some_and(|first| {
                    matches!(first.agreement, Agreement::Agrees | Agreement::Assumed)
                })
            }
            Agreement::Agrees => true,
            Agreement::Assumed if self.pace != 1.0 => self.policy.prefers_sei,
            Agreement::Assumed if id + 1 < self.final_until => {
                matches!(self.window[id + 1].agreement, Agreement::Agrees)
            }
            Agreement::Assumed => true,
            _ => self.policy.prefers_sei,
        };
        if is_agreed && id < self.final_until {
            Some(entry.pts()? - entry.sei?.delay)
        } else {
            None
        }
    }

    /// The DTS that a picture brings, best first. A container's is better than the SEI's if it is
    /// earlier, since a later one could pass the PTS of a picture to come.
    pub(super) fn offers(&self, id: Id) -> [Option<i64>; 2] {
        let entry = &self.window[id];
        self.rank_offers(entry, self.removal((id, entry)), self.given(entry))
    }

    pub(super) fn rank_offers(
        &self,
        entry: &Entry,
        removal: Option<i64>,
        given: Option<i64>,
    ) -> [Option<i64>; 2] {
        let is_off = |(removal, given): (i64, i64)| {
            let longest = entry.spans.frame.nanos().saturating_mul(LONGEST_DELAY_FRAMES);
            let is_assumed = matches!(entry.agreement, Agreement::Assumed);
            let margin =
                if is_assumed { -self.policy.tolerance - 1 } else { self.policy.tolerance };
            (removal - given > margin && self.policy.can_wait())
                || (is_assumed && !self.policy.can_wait())
                || given - removal > longest
        };
        match removal.zip(given).is_some_and(is_off) && !self.policy.prefers_sei {
            true => [given, removal],
            false => [removal, given],
        }
    }

    /// The earliest PTS among the pictures that have come and are not yet decoded.
    pub(super) fn known_bound(&self, id: Id, pts: i64) -> DtsBound {
        let later = (1..).zip(self.window.after(id));
        let later =
            later.filter_map(|(pictures, entry)| Some(DtsBound { pts: entry.pts()?, pictures }));
        later.fold(
            DtsBound { pts, pictures: 0 },
            |low, next| if next.pts < low.pts { next } else { low },
        )
    }
}
