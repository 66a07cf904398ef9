// SPDX-License-Identifier: MPL-2.0

//! What upstream's timestamps have shown themselves to be.

use super::order::Key;
use super::{Link, Stamps};

#[derive(Default)]
pub(super) struct Upstream {
    /// The last first field or frame with a PTS.
    previous: Option<(Key, i64)>,
    last_pts: Option<i64>,
    last_dts: Option<i64>,
    /// The PTS rise in decoding order though pictures are reordered: they are really DTS.
    pub is_in_decoding_order: bool,
    /// The PTS have been seen to follow reordering, or to differ from the DTS.
    pub knows_reordering: bool,
    /// A DTS has been seen before its PTS.
    pub has_true_dts: bool,
    /// A DTS has gone back, or past its PTS.
    pub has_bad_dts: bool,
}

impl Upstream {
    /// Learns from a picture's stamps, and returns them without those that are mere repeats.
    pub fn observe(&mut self, stamps: Stamps, key: Option<Key>) -> Stamps {
        let pts = stamps.pts.filter(|&pts| self.last_pts.replace(pts) != Some(pts));
        if let Some((key, pts)) = key.filter(|key| !key.2).zip(pts)
            && let Some((previous_key, previous_pts)) = self.previous.replace((key, pts))
            && key < previous_key
        {
            self.is_in_decoding_order = pts > previous_pts;
            self.knows_reordering |= pts < previous_pts;
        }
        let dts = stamps.dts.filter(|&dts| {
            let last = self.last_dts.replace(dts);
            // Where the PTS is missing, the DTS is often only a parser's estimate.
            self.has_bad_dts |=
                pts.is_some_and(|pts| dts > pts || last.is_some_and(|last| dts < last));
            last != Some(dts)
        });
        self.has_true_dts |= pts.zip(dts).is_some_and(|(pts, dts)| dts < pts);
        self.knows_reordering |= self.has_true_dts;
        Stamps { pts, dts, ..stamps }
    }

    /// The PTS, if it can be one.
    pub fn pts(&self, stamps: &Stamps) -> Option<i64> {
        stamps.pts.filter(|_| !self.is_in_decoding_order)
    }

    pub fn is_stamped_on_arrival(&self, link: Link) -> bool {
        link.is_live
            && (self.is_in_decoding_order || !(link.has_media_times || self.knows_reordering))
    }

    /// Takes note that the next stamps need not follow from the last.
    pub fn interrupt(&mut self) {
        self.previous = None;
        self.last_pts = None;
        self.last_dts = None;
    }
}
