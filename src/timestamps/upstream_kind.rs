// SPDX-License-Identifier: MPL-2.0

//! What kind of times upstream writes. Each finding is a running vote, which one wrong time
//! cannot win.

use super::constants::{MAX_VOTES, RAISED_PICTURES};
use super::order::OrderPlace;
use super::{Order, UpstreamTimestamps};
use crate::syntax::Structure;

#[derive(Default)]
pub(super) struct UpstreamKind {
    /// The last picture's times, and those of the last frame or first field that had a PTS.
    last: UpstreamTimestamps,
    last_frame: Option<(i64, Option<i64>, OrderPlace)>,
    /// The PTS of the last frame that was not reordered.
    anchor: Option<i64>,
    has_just_fallen: bool,
    /// Positive if PTS rise even where pictures are reordered, negative if they follow the order.
    decoding_order_votes: i8,
    /// Positive if DTS come before their PTS, as opposed to being absent or the PTS again.
    dts_lead_votes: u8,
    raised_for: u8,
}

impl UpstreamKind {
    /// Learns from a picture's times, and returns them without a PTS that is not the picture's own.
    pub fn observe(
        &mut self,
        given: UpstreamTimestamps,
        place: Option<OrderPlace>,
    ) -> UpstreamTimestamps {
        let last = std::mem::replace(&mut self.last, given);
        self.raised_for = self.raised_for.saturating_sub(1);
        let Some((pts, place)) = given.pts.zip(place) else {
            return given;
        };
        if place.structure == Structure::SecondField {
            return if given.pts == last.pts { UpstreamTimestamps::default() } else { given };
        }
        self.vote(pts, given.dts, place);
        if given.dts.is_some_and(|dts| dts < pts) {
            self.dts_lead_votes = (self.dts_lead_votes + 1).min(MAX_VOTES as u8);
        }
        // Where a container's DTS pass their PTS, a parser raises the PTS to the DTS. That shows
        // when it lands a B picture on the PTS of the picture that it precedes.
        let is_at_dts = place.is_reordered && given.dts == Some(pts);
        if is_at_dts && self.anchor == Some(pts) && last.dts.is_some_and(|dts| dts < pts) {
            self.raised_for = RAISED_PICTURES;
        }
        self.anchor = if place.is_reordered { self.anchor } else { Some(pts) };
        given
    }

    fn vote(&mut self, pts: i64, dts: Option<i64>, place: OrderPlace) {
        let Some((last_pts, last_dts, last)) = self.last_frame.replace((pts, dts, place)) else {
            return;
        };
        let is_swapped = place.epoch == last.epoch && place.poc < last.poc;
        let has_fallen =
            std::mem::replace(&mut self.has_just_fallen, pts <= last_pts && !is_swapped);
        // A PTS that is too early falls and then rises, and one that is too late does the reverse.
        let vote = match is_swapped {
            true if pts > last_pts => i8::from(!has_fallen),
            true => -i8::from(pts < last_pts),
            false => -i8::from(pts <= last_pts && self.decoding_order_votes > 0),
        };
        self.decoding_order_votes = (self.decoding_order_votes + vote).clamp(-MAX_VOTES, MAX_VOTES);
        let is_echo = is_swapped && last_dts == Some(last_pts);
        self.dts_lead_votes = self.dts_lead_votes.saturating_sub(is_echo.into());
    }

    /// Takes note that the next times need not follow from the last.
    pub fn interrupt(&mut self) {
        self.last_frame = None;
    }

    /// Whether the PTS rise in decoding order though pictures are reordered.
    pub fn is_in_decoding_order(&self) -> bool {
        self.decoding_order_votes > 0
    }

    /// Whether a PTS is no more than its DTS, to which a parser has raised it.
    pub fn is_raised(&self, given: &UpstreamTimestamps, place: Option<OrderPlace>) -> bool {
        self.raised_for > 0
            && given.pts == given.dts
            && place.is_some_and(|place| place.is_reordered)
    }

    pub fn has_pts(&self) -> bool {
        self.anchor.is_some()
    }

    pub fn dts_lead(&self) -> bool {
        self.dts_lead_votes > 0
    }

    /// Whether the times of a live source say only when the data came. `order` is the latest picture's.
    pub fn is_stamped_on_arrival(&self, order: Option<&Order>) -> bool {
        // Sources stamp the DTS, so a PTS alone is taken to follow whatever reordering is promised.
        let may_be_reordered = self.last.pts.is_some()
            && self.last.dts.is_none()
            && order.is_some_and(|order| order.depth > 0 && order.is_depth_signalled);
        let is_untold = self.decoding_order_votes == 0 && !self.dts_lead() && !may_be_reordered;
        self.is_in_decoding_order() || is_untold
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_in_decoding_order(pts: [i64; 7]) -> bool {
        let mut upstream_kind = UpstreamKind::default();
        for (poc, pts) in [0, 3, 1, 2, 6, 4, 5].into_iter().zip(pts) {
            let (structure, is_reordered) = (Structure::Frame, poc % 3 > 0);
            let given = UpstreamTimestamps::new(Some(pts), None, None);
            upstream_kind
                .observe(given, Some(OrderPlace { epoch: 0, poc, structure, is_reordered }));
        }
        upstream_kind.is_in_decoding_order()
    }

    #[test]
    fn one_wrong_time_does_not_pass_for_decoding_order() {
        assert!(is_in_decoding_order([0, 1, 2, 3, 4, 5, 6]));
        for (wrong, error) in (0..7).flat_map(|wrong| [(wrong, -50), (wrong, 50)]) {
            let mut pts = [0, 3, 1, 2, 6, 4, 5];
            pts[wrong] += error;
            assert!(!is_in_decoding_order(pts), "{pts:?}");
        }
    }
}
