// SPDX-License-Identifier: MPL-2.0

//! Fits a DTS beneath each PTS. DTS rise, keep the pictures' pace, and leave room under the PTS of
//! every picture still to be decoded: where a DTS and a PTS conflict, the DTS gives way.

mod context;

use std::task::Poll;

use super::order::Rank;
use super::window::{Agreement, Entry, Id, PtsBasis, Urgency};
use super::{DtsReason, bounded};
use crate::syntax::Structure;
use crate::timestamps::constants::{DTS_REACH, SMALLEST_STEP};
use context::DtsBound;
pub(super) use context::{DtsContext, UpstreamDtsTrust};

#[derive(Clone, Copy)]
struct LastDts {
    dts: i64,
    /// The likely step to the next DTS.
    step: i64,
}

#[derive(Default)]
pub(super) struct DtsChooser {
    last: Option<LastDts>,
    /// The last picture that kept a DTS of upstream's or the SEI's.
    last_kept: Option<Id>,
    /// PTS that have not served as a DTS yet, latest first.
    unused: Vec<i64>,
    last_derived: Option<i64>,
    /// Up to this picture, a field without its partner has counted as a frame, so that a derived
    /// DTS can be too late.
    miscounted_until: Id,
    follows_first_field: bool,
    /// The first picture in output order that has no DTS yet, and the PTS before it.
    rank: Rank,
    shown: Option<i64>,
}

impl DtsChooser {
    /// The DTS that would follow on from the last.
    pub fn next(&self) -> Option<i64> {
        self.last.map(|last| bounded(last.dts + last.step))
    }

    pub fn last(&self) -> Option<i64> {
        self.last.map(|last| last.dts)
    }

    /// The first rank that is still needed.
    pub fn rank(&self) -> Rank {
        self.rank
    }

    /// The DTS of the next picture, or nothing if it has to wait.
    pub fn decide(
        &mut self,
        (id, entry): (Id, &Entry),
        cx: &DtsContext,
    ) -> Option<(i64, DtsReason)> {
        let (window, order) = (cx.window, cx.order);
        for shown in order.from(self.rank) {
            if shown >= id || self.rank >= order.certain_until() {
                break;
            }
            self.shown = window[shown].pts();
            self.rank += 1;
        }
        let pts = entry.pts()?;
        if self.follows_first_field && !entry.is_second_field() {
            self.miscounted_until = id + 2 * u64::from(entry.depth + 1);
        }
        let Poll::Ready(kept) = self.kept((id, entry), pts, cx) else {
            return None;
        };
        let derived = self.derive((id, entry), pts, cx);
        let (dts, reason) = match kept {
            Some(dts) if Some(dts) == cx.given(entry) => (dts, DtsReason::Upstream),
            Some(dts) => (dts, DtsReason::Sei),
            None => self.made(id, pts, derived, cx)?,
        };
        self.commit(entry, pts, dts, derived, cx);
        self.last_kept = if kept.is_some() { Some(id) } else { self.last_kept };
        Some((dts, reason))
    }

    /// The bound on a DTS, or nothing if that takes pictures still to come. A DTS that is `trusted`
    /// does not wait once time presses.
    fn bound(
        &self,
        (id, entry): (Id, &Entry),
        pts: i64,
        dts: i64,
        trusted: bool,
        cx: &DtsContext,
    ) -> Option<DtsBound> {
        let (window, order) = (cx.window, cx.order);
        let is_ordered = entry.place.is_some();
        if cx.policy.prefers_sei && entry.sei.is_some() {
            return Some(DtsBound { pts, pictures: 0 });
        }
        // Whatever comes later is shown later than what has been.
        let is_safe = is_ordered && self.shown.is_some_and(|shown| dts <= shown);
        let is_certain = || match order.get(self.rank) {
            Some(first) if is_ordered => {
                self.rank < order.certain_until() && window[first].choice.is_some()
            }
            _ => id + DTS_REACH / 2 < window.end(),
        };
        let may_go = cx.urgency == Urgency::Forced || (trusted && cx.urgency == Urgency::Pressed);
        (is_safe || may_go || is_certain()).then(|| cx.known_bound(id, pts))
    }

    /// The best DTS that the picture brings and that is valid, if it brings one.
    fn kept(&self, (id, entry): (Id, &Entry), pts: i64, cx: &DtsContext) -> Poll<Option<i64>> {
        let (window, is_patient) = (cx.window, cx.urgency == Urgency::Patient);
        let (removal, given) = (cx.removal((id, entry)), cx.given(entry));
        let offers = cx.rank_offers(entry, removal, given);
        let is_assumed = matches!(entry.agreement, Agreement::Assumed) && id + 1 >= cx.final_until;
        let may_wait = || {
            is_patient
                || (cx.urgency == Urgency::Pressed
                    && !cx.is_at_gap
                    && Some(entry.spans.frame.nanos()) < cx.policy.patience)
        };
        if is_assumed && may_wait() && offers[0] == removal && removal != given {
            return Poll::Pending;
        }
        let rises = |dts: &i64| *dts <= pts && self.last.is_none_or(|last| *dts > last.dts);
        for dts in offers[0].into_iter().chain(offers[1]).filter(rises) {
            // Nothing precedes the first DTS, which is suspect only if its PTS was wrong.
            let is_refuted = || {
                entry.given.pts.is_some()
                    && entry.choice.is_some_and(|choice| choice.basis != PtsBasis::Upstream)
            };
            let is_early =
                self.last.map_or_else(|| !is_refuted(), |last| dts - last.dts <= last.step * 3 / 2);
            let is_removal = Some(dts) == removal && Some(dts) != given;
            // Live, there is no time to see whether an SEI that has just disagreed leaves room.
            let follows_removal = || {
                cx.window.get(id.wrapping_sub(1)).is_none_or(|last| {
                    cx.removal((id - 1, last)).is_some()
                        || entry.choice.is_some_and(|choice| choice.basis == PtsBasis::Sei)
                })
            };
            let is_leap = || {
                let usual =
                    if entry.is_second_field() { entry.spans.picture } else { entry.spans.frame };
                self.last.is_some_and(|last| dts - last.dts > usual.nanos() * 3 / 2)
            };
            if !cx.policy.can_wait()
                && is_removal
                && is_leap()
                && ((self.shown < Some(dts) && !follows_removal()) || given.is_some())
            {
                continue;
            }
            if !is_early && !is_removal {
                // Of two DTS that are the wrong way round, the one that leaps ahead is the outlier.
                let is_confirmed =
                    pts - dts <= cx.paced(entry.spans.frame) * i64::from(entry.depth + 1);
                match window.get(id + 1).map(|next| cx.given(next).or(cx.removal((id + 1, next)))) {
                    None if is_patient
                        || !(is_confirmed
                            || cx.urgency == Urgency::Forced
                            || self.shown >= Some(dts)) =>
                    {
                        return Poll::Pending;
                    }
                    Some(Some(next)) if next <= dts && rises(&next) => continue,
                    _ => {}
                }
            }
            match self.bound((id, entry), pts, dts, is_early || is_removal, cx) {
                None => return Poll::Pending,
                Some(bound) if bound.admits(dts) => return Poll::Ready(Some(dts)),
                Some(_) => {}
            }
        }
        Poll::Ready(None)
    }

    /// With a reorder depth of d, frame n is decoded when frame n - d of the output is shown. The
    /// first d frames count back from the first PTS of all.
    fn derive(&self, (id, entry): (Id, &Entry), pts: i64, cx: &DtsContext) -> Option<i64> {
        if entry.place.is_none() || entry.is_second_field() {
            return None;
        }
        let depth = cx.order.depth(entry.depth) as usize;
        // Among the unused PTS and this one, latest first.
        let nth = |index: usize| {
            let later = index.checked_sub(1).map_or(i64::MAX, |before| self.unused[before]);
            self.unused.get(index).map_or(pts, |&own| own.max(pts)).min(later)
        };
        let short_by = depth.saturating_sub(self.unused.len());
        if short_by == 0 {
            return Some(nth(depth));
        }
        let earliest = nth(self.unused.len()).min(cx.known_bound(id, pts).pts);
        Some(earliest - cx.paced(entry.spans.frame.times(short_by as u32)))
    }

    /// A DTS for a picture that brings no valid one, or nothing if it has to wait.
    fn made(
        &self,
        id: Id,
        pts: i64,
        derived: Option<i64>,
        cx: &DtsContext,
    ) -> Option<(i64, DtsReason)> {
        let (window, entry) = (cx.window, &cx.window[id]);
        let duration = cx.paced(entry.spans.picture);
        let next_kept =
            (1..=DTS_REACH).take_while(|ahead| id + ahead < window.end()).find_map(|ahead| {
                let is_valid = |dts: &i64| {
                    self.last.is_none_or(|last| *dts > last.dts)
                        && window[id + ahead].pts().is_none_or(|pts| *dts <= pts)
                };
                Some((ahead as i64, cx.offers(id + ahead).into_iter().flatten().find(is_valid)?))
            });
        let is_expected = self.last_kept.is_some_and(|kept| id - kept <= DTS_REACH);
        let is_in_sight = next_kept.is_some() || id + DTS_REACH < cx.final_until;
        if is_expected && !is_in_sight && cx.urgency == Urgency::Patient {
            return None;
        }
        let wanted = match (self.last, next_kept) {
            (None, Some((ahead, next))) => (next - ahead * duration)
                .min(derived.unwrap_or(pts))
                .max(next - ahead * 4 * duration),
            (None, None) => derived.unwrap_or(pts),
            (Some(last), Some((ahead, next))) => {
                let even = (next - last.dts) / (ahead + 1);
                last.dts
                    + even
                        .min(last.step.max(derived.map_or(0, |derived| derived - last.dts)))
                        .max(1)
            }
            (Some(last), None) => match derived {
                Some(derived)
                    if derived > last.dts + last.step && is_expected && !cx.policy.can_wait() =>
                {
                    last.dts + last.step
                }
                Some(derived) if derived > last.dts => derived,
                // DTS that are ahead of the derived ones lose a little at each step.
                Some(derived) => {
                    last.dts
                        + self.last_derived.map_or(last.step, |before| {
                            (derived - before).clamp(last.step / 2, 4 * last.step)
                        }) * 7
                            / 8
                }
                None => {
                    last.dts
                        + last.step.min(if !cx.policy.can_wait() {
                            entry.spans.picture.nanos()
                        } else {
                            i64::MAX
                        })
                }
            },
        };
        let is_trusted = match self.last {
            Some(last) => {
                Some(wanted) <= derived
                    || entry.depth == 0
                    || (wanted - last.dts <= entry.spans.picture.nanos()
                        && (is_expected || derived.is_none()))
            }
            None => cx.policy.can_wait() || entry.depth == 0,
        };
        let is_trusted = is_trusted && (cx.policy.can_wait() || id >= self.miscounted_until);
        let bound = self.bound((id, entry), pts, wanted, is_trusted, cx)?;
        let reason = match bound.admits(wanted) {
            true if Some(wanted) == derived => DtsReason::ReorderDepth,
            true => DtsReason::Interpolated,
            false => DtsReason::Lowered,
        };
        let dts = match self.last {
            Some(last) if bound.admits(wanted) => wanted.max(last.dts + 1),
            None if bound.admits(wanted) => wanted,
            Some(last) if bound.pts > last.dts => {
                last.dts + ((bound.pts - last.dts) / (bound.pictures + 1)).max(1)
            }
            // A PTS that came after its DTS had left. Only now does a PTS give way.
            Some(last) => last.dts + SMALLEST_STEP.min((pts - last.dts).abs().max(1)),
            None => bound.pts - bound.pictures * duration,
        };
        Some((dts, reason))
    }

    fn commit(&mut self, entry: &Entry, pts: i64, dts: i64, derived: Option<i64>, cx: &DtsContext) {
        self.last = Some(LastDts { dts, step: cx.paced(entry.spans.picture).max(1) });
        self.follows_first_field =
            entry.place.is_some_and(|place| place.structure == Structure::FirstField);
        if derived.is_some() {
            self.last_derived = derived;
            self.unused.insert(self.unused.partition_point(|&unused| unused > pts), pts);
            self.unused.truncate(cx.order.depth(entry.depth) as usize);
        }
    }
}
