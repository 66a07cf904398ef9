// SPDX-License-Identifier: MPL-2.0

//! Measures a jitter buffer's skew by the POC and the frame rate, in a stream that is reordered.
//!
//! A time that is later than those make it may be the sender's own, and is no skew. One that is
//! earlier is, unless the stream is faster than it declares.

use super::history::Position;
use super::smoother::Limits;
use super::{Arrival, Step};
use crate::timestamps::constants::RATE_EXCESSES;
use crate::timestamps::{PictureTimes, Rate, Succession};

#[derive(Default)]
pub(super) struct PocSkew {
    /// In how many groups in a row pictures have been closer together than the frame rate allows.
    excesses: u8,
}

impl PocSkew {
    pub fn knows_rate(&self, picture: &PictureTimes) -> bool {
        picture.spans.rate != Rate::Guessed && self.excesses < RATE_EXCESSES
    }

    pub fn step(&mut self, arrival: &Arrival, position: Position) -> Step {
        let Arrival { picture, pts, limits: limits @ Limits { duration, .. }, .. } = *arrival;
        let (nearest, is_direct) =
            (position.nearest(pts), picture.succession == Succession::Direct);
        let step = pts - nearest;
        // There the skew seems to fall at a picture that skips others, and to rise at the first of those.
        if self.knows_rate(picture) && is_direct && position.is_first_reordered {
            self.excesses = if limits.is_unexplained(step) { self.excesses + 1 } else { 0 };
        }
        match position.expected() {
            _ if !self.knows_rate(picture) => {
                Step::Assumed(if position.is_in_order(pts) { 0 } else { step })
            }
            Some(expected) if nearest - expected > duration / 4 => Step::AcrossGap(step),
            // After a loss, the POC may be out by a wrap or a new start.
            _ if is_direct => Step::Measured(step),
            _ => Step::Assumed(step),
        }
    }
}
