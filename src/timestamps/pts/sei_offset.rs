// SPDX-License-Identifier: MPL-2.0

//! The offset from the SEI's output times to the PTS that have been chosen.

use crate::timestamps::validity::{Candidate, Trust};
use crate::timestamps::window::{Choice, Entry, PtsBasis};
use crate::timestamps::{Succession, bounded};

#[derive(Default)]
pub(super) struct SeiToPtsOffset {
    /// The last SEI time that agreed with picture order.
    last: Option<Candidate>,
    /// From the clock's times to ours.
    offset: i64,
    keeps_pace: Option<bool>,
    has_valid_pts: bool,
    /// The offset at the last PTS of upstream's, unless the SEI's clock has had a break since.
    upstream_offset: Option<i64>,
}

impl SeiToPtsOffset {
    pub fn offset(&self) -> i64 {
        self.offset
    }

    /// Whether upstream's times keep the SEI's pace, if that is known.
    pub fn keeps_pace(&self) -> Option<bool> {
        self.keeps_pace
    }

    /// Whether any PTS of upstream's has been kept.
    pub fn has_valid_pts(&self) -> bool {
        self.has_valid_pts
    }

    /// The valid SEI time that a picture's has to follow.
    pub fn before(&self, entry: &Entry) -> Option<Candidate> {
        if entry.succession == Succession::Direct { self.last } else { None }
    }

    pub fn time(&self, entry: &Entry) -> Option<i64> {
        entry.sei.map(|sei| bounded(sei.mapped + self.offset))
    }

    pub fn shift(&mut self, by: i64) {
        self.offset = bounded(self.offset + by);
    }

    /// Takes the PTS of the next picture in output order, and the sum of the durations before it.
    pub fn learn(&mut self, entry: &Entry, choice: &Choice, position: i64, follows_arrival: bool) {
        self.upstream_offset.take_if(|_| entry.succession != Succession::Direct);
        if let Some(sei) = entry.sei
            && choice.is_sei_valid
        {
            self.last = Some(Candidate {
                index: 0,
                time: sei.output,
                expected: position,
                trust: Trust::Sei,
            });
            let offset = choice.pts - sei.mapped;
            if choice.basis == PtsBasis::Upstream {
                let is_near = |last: i64| (offset - last).abs() <= entry.spans.picture.nanos() / 4;
                self.keeps_pace = self.upstream_offset.replace(offset).map(is_near);
            }
            // Arrival is what the clock follows, so an offset from it is worked off.
            let most = if follows_arrival { entry.spans.picture.nanos() / 100 } else { 0 };
            let is_own = choice.basis != PtsBasis::Sei || !follows_arrival;
            let offset = if is_own { offset } else { self.offset };
            self.offset = offset - offset.clamp(-most, most);
        }
        self.has_valid_pts |= choice.basis == PtsBasis::Upstream;
    }
}
