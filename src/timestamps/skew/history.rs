// SPDX-License-Identifier: MPL-2.0

//! What earlier pictures say of the next one's times. With no SEI, only that shows a step of the skew.

use crate::timestamps::constants::{LONGEST_OVERLAP, SLIP_LIMIT};
use crate::timestamps::{PictureTimes, Succession, bounded};

/// The picture that is output last so far. Its times are without skew.
#[derive(Clone, Copy)]
struct Highest {
    poc: i64,
    pts: i64,
    /// The PTS of the one that was so before it, which no picture still to come precedes.
    floor: i64,
}

#[derive(Default)]
pub(super) struct History {
    /// The last picture that had a PTS, as it came.
    pub last: Option<PictureTimes>,
    highest: Option<Highest>,
}

impl History {
    /// `pts` is without skew.
    pub fn push(&mut self, picture: &PictureTimes, pts: i64) {
        if let Some(order) = picture.order
            && self.highest.is_none_or(|highest| order.resets || order.poc > highest.poc)
        {
            let floor = self.highest.map_or(pts - LONGEST_OVERLAP, |highest| highest.pts);
            self.highest = Some(Highest { poc: order.poc, pts, floor });
        }
        self.last = Some(*picture);
    }

    /// How far upstream's time is from the one expected, if it is out of order.
    pub fn step_out_of_order(&self, picture: &PictureTimes, removed: i64) -> Option<i64> {
        let last = self.last.as_ref()?;
        if let Some((dts, before)) = picture.given.dts.zip(last.given.dts) {
            let step = dts - before - last.spans.picture.nanos();
            let overtakes = || {
                let ((order, pts), highest) =
                    (picture.order.zip(picture.given.pts)?, self.highest?);
                Some(!order.resets && order.poc < highest.poc && pts - removed > highest.pts)
            };
            let has_leapt = step > SLIP_LIMIT
                && picture.succession == Succession::Direct
                && overtakes() == Some(true);
            // A DTS that is only the PTS again goes back at each B picture.
            let is_reordered = picture.given.pts == Some(dts)
                && last.given.pts == Some(before)
                && picture
                    .order
                    .zip(last.order)
                    .is_some_and(|(order, last)| !order.resets && order.poc < last.poc);
            return ((dts <= before && !is_reordered) || has_leapt).then_some(step);
        }
        let ((pts, before), (order, last)) =
            (picture.given.pts.zip(last.given.pts)?, picture.order.zip(last.order)?);
        let frame = picture.spans.frame.nanos();
        let (earliest, expected) = match order.poc - last.poc {
            _ if order.resets => (before, self.highest?.pts + removed + frame),
            counts => (
                if counts > 0 { before } else { self.highest?.floor + removed },
                before + bounded(counts.saturating_mul(frame)) / i64::from(order.usual_step),
            ),
        };
        (pts < earliest && pts - expected < -SLIP_LIMIT).then_some(pts - expected)
    }
}
