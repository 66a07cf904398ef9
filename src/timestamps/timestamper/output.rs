// SPDX-License-Identifier: MPL-2.0

//! Chooses a picture's DTS as it leaves, and says where its times have come from.

use super::Timestamper;
use crate::syntax::Structure;
use crate::timestamps::clock::ClockMode;
use crate::timestamps::dts::{DtsContext, UpstreamDtsTrust};
use crate::timestamps::window::{Agreement, Choice, Entry, Id, PtsBasis, Trigger, WaitLimit};
use crate::timestamps::{DtsReason, PtsReason, Rate, Reasons, Source, Timed, TimestampOrigin};

impl Timestamper {
    /// The timestamps of the first picture that has not left, unless its DTS has to wait.
    pub(super) fn complete(
        &mut self,
        trigger: Trigger,
        wait_limit: WaitLimit,
        final_until: Id,
    ) -> Option<Timed> {
        let (dts_trust, stages) = (self.dts_trust(), &mut self.stages);
        let (id, last_dts) = (stages.next, stages.dts_chooser.last());
        let entry = &stages.window[id];
        let (dts, dts_reason) = stages.dts_chooser.decide(
            (id, entry),
            &DtsContext {
                window: &stages.window,
                order: &stages.order,
                final_until,
                urgency: wait_limit.on(entry),
                policy: self.policy,
                is_at_gap: matches!(trigger, Trigger::Gap(_)),
                dts_trust,
                pace: stages.pts_chooser.pace(),
            },
        )?;
        let choice = entry.choice?;
        stages.next += 1;
        let has_stepped = choice.offset > stages.offset;
        let is_compressed =
            std::mem::replace(&mut stages.last_offset, choice.offset) != choice.offset;
        stages.offset = if choice.offset == 0 { 0 } else { choice.offset.max(stages.offset) };
        let step = last_dts.map(|last| dts - last);
        self.note_wait(id, dts, step, trigger);

        let entry = &self.stages.window[id];
        let source = self.source(entry, choice);
        self.last_source = source;
        let pts_reason =
            if dts > choice.pts { PtsReason::RaisedToDts } else { self.pts_reason(entry, choice) };
        let is_frame = entry.place.is_none_or(|place| place.structure == Structure::Frame);
        let duration = entry
            .given
            .duration
            .filter(|&duration| duration > 0 && source == Source::Upstream && is_frame)
            .unwrap_or(entry.spans.picture.nanos());
        let has_media_time =
            self.clock_mode != ClockMode::Arrival && self.link.stamper != TimestampOrigin::Parser;
        let is_off =
            |pts: i64| (pts + choice.offset - choice.pts).abs() > entry.spans.picture.nanos() / 2;
        let (pts, dts) = (choice.pts.max(dts) + entry.shift, dts + entry.shift);
        Some(Timed {
            has_media_time: has_media_time
                && (entry.given.has_time() || self.upstream_kind.has_pts()),
            is_misplaced: has_media_time
                && entry.given.pts.is_some_and(|pts| {
                    has_stepped || choice.basis != PtsBasis::Upstream || is_off(pts)
                }),
            is_compressed,
            may_catch_up: self.stages.skew.may_catch_up(),
            shift: entry.shift,
            au: entry.au,
            pts,
            dts: self.stages.skew.keep_rising(dts, pts),
            duration,
            source,
            reasons: Reasons { pts: pts_reason, dts: dts_reason },
            mismatch: if let Agreement::Differs(by) = entry.agreement { Some(by) } else { None },
            step: step.filter(|_| !self.follows_frame_rate(entry, source, dts_reason)),
        })
    }

    fn dts_trust(&self) -> UpstreamDtsTrust {
        let has_sei = self.stages.window.newest().is_some_and(|newest| newest.sei.is_some());
        let follows_sei =
            (has_sei || self.last_source == Source::Sei) && self.stages.pts_chooser.pace() == 1.0;
        let is_promised = (!self.policy.can_wait() || follows_sei)
            && self.order.is_some_and(|order| order.is_depth_signalled && order.depth > 0);
        let is_reordered = self.stages.order.has_reordered() || is_promised;
        match self.link.stamper {
            _ if self.follows_arrival => UpstreamDtsTrust::None,
            // A DTS that is merely the PTS again leaves no room for reordering.
            _ if is_reordered && !self.upstream_kind.dts_lead() && self.upstream_kind.has_pts() => {
                UpstreamDtsTrust::Leading
            }
            TimestampOrigin::Parser => UpstreamDtsTrust::Paired,
            _ => UpstreamDtsTrust::All,
        }
    }

    fn source(&self, entry: &Entry, choice: Choice) -> Source {
        match (entry.agreement, choice.basis) {
            _ if entry.is_second_field() && entry.given.pts.is_none() => self.last_source,
            (Agreement::Agrees | Agreement::Assumed, _) | (_, PtsBasis::Sei) => Source::Sei,
            _ if self.policy.prefers_sei && entry.sei.is_some() => Source::Sei,
            (_, PtsBasis::Upstream) => Source::Upstream,
            (_, PtsBasis::PictureOrder) => Source::PictureOrder,
        }
    }

    fn pts_reason(&self, entry: &Entry, choice: Choice) -> PtsReason {
        match (choice.basis, entry.agreement) {
            (PtsBasis::Upstream, Agreement::Agrees) if !self.policy.prefers_sei => {
                PtsReason::SnappedToSei
            }
            (PtsBasis::Sei, _) | (_, Agreement::Agrees) => PtsReason::Sei,
            _ if self.policy.prefers_sei && entry.sei.is_some() => PtsReason::Sei,
            (PtsBasis::Upstream, _) if choice.offset != 0 => PtsReason::UpstreamOffset,
            (PtsBasis::Upstream, _) if entry.given.pts != Some(choice.pts) => PtsReason::Reassigned,
            (PtsBasis::Upstream, _) => PtsReason::Upstream,
            (PtsBasis::PictureOrder, _) => PtsReason::Poc,
        }
    }

    /// Whether the time since the last DTS is just the last picture's duration.
    fn follows_frame_rate(&self, entry: &Entry, source: Source, dts_reason: DtsReason) -> bool {
        match self.clock_mode {
            ClockMode::Arrival => entry.spans.rate != Rate::Guessed,
            ClockMode::Media => false,
            ClockMode::Fixed => {
                source == Source::PictureOrder
                    && !matches!(dts_reason, DtsReason::Upstream | DtsReason::Sei)
                    && self.link.stamper != TimestampOrigin::Media
            }
        }
    }
}
