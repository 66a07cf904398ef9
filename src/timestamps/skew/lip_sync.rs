// SPDX-License-Identifier: MPL-2.0

//! Limits by how much a smooth skew may be further from the audio's than upstream's is.
//!
//! The audio's skew cannot be seen. It keeps to the packets that were delayed least, so jitter lifts
//! the video's above it. Where a jitter buffer resynchronises, it shows the delay of one packet, and
//! the audio's is taken to be a little less than the least of those.

use crate::timestamps::SECOND;
use crate::timestamps::constants::{AUDIO_MARGIN, LIP_SYNC_EXCESS, RESYNC_MEMORY, SLIP_LIMIT};

#[derive(Default)]
pub(super) struct LipSync {
    /// The network's least delay of late, as a skew.
    least_delay: Option<i64>,
    /// The most by which any run of the last pictures has been further from the audio, spread over a second.
    excess: i64,
}

impl LipSync {
    /// Takes the network's delay as a resynchronisation shows it. A leap starts the estimate anew, since
    /// after a stall upstream resynchronises at any picture, and reordering then falsifies the delay.
    pub fn resync(&mut self, delay: i64) {
        let least = self.least_delay.unwrap_or(delay);
        let rise = delay - least;
        self.least_delay = (rise < SLIP_LIMIT).then(|| least + rise.min(rise / RESYNC_MEMORY));
    }

    /// The highest skew that a picture may have beside upstream's.
    pub fn highest(&self, upstream: i64, duration: i64) -> i64 {
        let left = (LIP_SYNC_EXCESS - self.excess) * SECOND / duration.max(1);
        self.audio() + (upstream - self.audio()).abs() + left
    }

    /// Takes the skew that a picture has been given.
    pub fn observe(&mut self, own: i64, upstream: i64, duration: i64) {
        let audio = self.audio().min(own);
        let further = own - audio - (upstream - audio).abs();
        self.excess =
            (self.excess + further.saturating_mul(duration) / SECOND).clamp(0, LIP_SYNC_EXCESS);
    }

    fn audio(&self) -> i64 {
        self.least_delay.unwrap_or(0) - AUDIO_MARGIN
    }
}
