// SPDX-License-Identifier: MPL-2.0

//! Completes a picture's timestamps once its PTS is chosen.

use super::window::{Choice, Entry, Timeline};
use super::{Rate, Source, Stamp, bounded};
use crate::syntax::Structure;

impl Entry {
    fn is(&self, structure: Structure) -> bool {
        self.input.order.is_some_and(|order| order.structure == structure)
    }
}

impl Timeline {
    /// The timestamps of the first picture in the window that has not gone out.
    pub(super) fn release(&mut self, index: usize, choice: Choice) -> Stamp {
        let entry = &self.window[index];
        let upstream = entry.input.upstream;
        // A second field goes with its first.
        if !entry.is(Structure::SecondField) || upstream.pts.is_some() {
            self.last_source = choice.source;
        }
        let source = self.last_source;
        let is_frame = entry.input.order.is_none() || entry.is(Structure::Frame);
        let keeps_duration =
            entry.removal.is_none() && choice.source == Source::Upstream && is_frame;
        let duration = upstream
            .duration
            .filter(|&duration| keeps_duration && duration > 0)
            .unwrap_or(entry.duration);
        let follows_frame_rate = match self.link.is_live {
            true => self.is_stamped_on_arrival() && entry.input.rate != Rate::Guessed,
            false => source == Source::PictureOrder && !self.link.has_media_times,
        };
        let (au, nominal) = (entry.input.au, follows_frame_rate.then_some(entry.decoded_at));

        let is_believable = !(self.upstream.has_bad_dts || self.upstream.is_in_decoding_order);
        let given = upstream.dts.filter(|&dts| is_believable && dts <= choice.pts);
        let dts = match entry.removal {
            Some(removal) => self.dts_with_sei(entry, choice, removal + choice.deviation, given),
            None => self.dts_without_sei(index, choice.pts, source, given),
        };
        let (dts, pts) = self.decode.commit(bounded(dts), choice.pts, duration);
        Stamp { au, pts, dts, duration, source, mismatch: choice.mismatch, nominal }
    }

    fn dts_with_sei(&self, entry: &Entry, choice: Choice, removal: i64, given: Option<i64>) -> i64 {
        let keeps_pts = choice.source == Source::Upstream;
        let is_true_dts = self.upstream.has_true_dts || (keeps_pts && entry.depth == 0);
        let may_keep = is_true_dts && !self.link.is_live && !self.config.prefers_sei;
        // With the SEI's PTS, a DTS later than the SEI's could pass the PTS of a picture to come.
        given
            .filter(|dts| may_keep && (keeps_pts || removal - dts > self.config.tolerance))
            .unwrap_or(removal)
    }

    fn dts_without_sei(
        &mut self,
        index: usize,
        pts: i64,
        source: Source,
        given: Option<i64>,
    ) -> i64 {
        let entry = &self.window[index];
        let earliest = || self.window.iter().filter_map(Entry::likely_pts).min().unwrap_or(pts);
        let derived = match entry.input.order.is_some() && !entry.is(Structure::SecondField) {
            true => self.decode.derive(pts, entry.depth, entry.input.frame, earliest),
            false => self.decode.next().unwrap_or(pts),
        };
        // A DTS that is merely the PTS again leaves no room for the reordering that is promised.
        let is_reordered =
            entry.input.order.is_some_and(|order| order.is_depth_signalled && order.depth > 0);
        given
            .filter(|_| self.upstream.has_true_dts || (source == Source::Upstream && !is_reordered))
            .unwrap_or(derived)
    }
}
