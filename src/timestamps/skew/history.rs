// SPDX-License-Identifier: MPL-2.0

//! What earlier pictures say of the next one's times. With no SEI, only that shows a step of the skew.

use crate::timestamps::constants::{LONGEST_OVERLAP, SLIP_LIMIT};
use crate::timestamps::{PictureTimes, bounded};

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

    /// Whether upstream's DTS has leapt ahead, for a stall or for a loss.
    pub fn has_leapt(&self, picture: &PictureTimes) -> bool {
        let step = self.last.as_ref().and_then(|last| dts_step(last, picture));
        step.is_some_and(|step| step > SLIP_LIMIT)
    }

    /// How far upstream's time is from the one expected, if it is out of order.
    pub fn step_out_of_order(&self, picture: &PictureTimes, removed: i64) -> Option<i64> {
        let last = self.last.as_ref()?;
        if let Some((dts, before)) = picture.given.dts.zip(last.given.dts) {
            // A DTS that is only the PTS again goes back at each B picture.
            let is_reordered = picture.given.pts == Some(dts)
                && last.given.pts == Some(before)
                && picture
                    .order
                    .zip(last.order)
                    .is_some_and(|(order, last)| !order.resets && order.poc < last.poc);
            return dts_step(last, picture).filter(|_| dts <= before && !is_reordered);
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

/// By how much a DTS is later than the end of the last picture.
fn dts_step(last: &PictureTimes, picture: &PictureTimes) -> Option<i64> {
    Some(picture.given.dts? - last.given.dts? - last.spans.picture.nanos())
}
