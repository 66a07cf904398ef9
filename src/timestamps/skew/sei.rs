// SPDX-License-Identifier: MPL-2.0

//! Measures upstream's skew by the SEI's times, as long as the sender keeps to them.

use crate::timestamps::constants::{CONTAINER_ROUNDING, SEI_DISTRUST};
use crate::timestamps::follow::{Drift, Follower, Slip};
use crate::timestamps::{PictureTimes, Succession, bounded};

/// A picture whose SEI times it.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    removal: i64,
    /// From its removal to its output.
    delay: i64,
    /// Upstream's PTS less the SEI's time for it.
    offset: i64,
}

impl Sample {
    /// PTS that are in decoding order stand for the removal times.
    pub fn of(picture: &PictureTimes, is_in_decoding_order: bool) -> Option<Self> {
        let (sei, pts) = picture.sei.zip(picture.given.pts)?;
        let delay = sei.output? - sei.removal;
        let offset = pts - sei.removal - if is_in_decoding_order { 0 } else { delay };
        Some(Self { removal: sei.removal, delay, offset })
    }

    /// Whether a demuxer's DTS leaves the picture the same delay.
    pub fn agrees_with_dts(&self, picture: &PictureTimes) -> bool {
        match picture.given.pts.zip(picture.given.dts) {
            Some((pts, dts)) => (pts - dts - self.delay).abs() <= CONTAINER_ROUNDING,
            // A transport stream leaves out only a DTS that is the PTS.
            None => picture.order.is_some_and(|order| order.depth == 0),
        }
    }
}

#[derive(Default)]
pub(super) struct SeiSkew {
    /// The offset at which the skew is zero, until the SEI's clock has a break.
    origin: Option<i64>,
    last: Option<Sample>,
    /// By how much more than the SEI's upstream's times advance at each picture.
    rate_error: i64,
    /// For how much longer the SEI is taken to differ from upstream's times.
    distrust: i64,
    /// Only measures, for the statistics and the status.
    follower: Option<Follower>,
    slip: Option<Slip>,
}

impl SeiSkew {
    pub fn drift(&self) -> Option<Drift> {
        self.follower.as_ref().map(Follower::drift)
    }

    pub fn take_slip(&mut self) -> Option<Slip> {
        self.slip.take()
    }

    pub fn has_origin(&self) -> bool {
        self.origin.is_some()
    }

    pub fn forget_origin(&mut self) {
        self.origin = None;
    }

    pub fn is_trusted(&self) -> bool {
        self.distrust == 0
    }

    /// A source that does not keep to its SEI has times of its own.
    pub fn distrust(&mut self) {
        (self.distrust, self.origin, self.follower) = (SEI_DISTRUST, None, None);
    }

    /// Returns by how much upstream's times have advanced more than the SEI's.
    pub fn advance(&mut self, sample: Option<Sample>, duration: i64) -> Option<i64> {
        self.distrust = (self.distrust - duration).max(0);
        let (own, last) = (sample?, self.last.replace(sample?)?);
        // After some pictures without SEI, its clock begins again.
        self.origin.take_if(|_| own.removal <= last.removal);
        Some(own.offset - last.offset)
    }

    /// Takes what `advance` has returned, where a skew would be slow.
    pub fn keeps_rate(&mut self, change: i64, duration: i64) -> bool {
        self.rate_error += (change.clamp(-duration / 4, duration / 4) - self.rate_error) / 8;
        self.rate_error.abs() <= duration / 8
    }

    pub fn skew(&self, sample: Sample) -> Option<i64> {
        Some(bounded(sample.offset - self.origin?))
    }

    /// The PTS without skew that the SEI gives a picture.
    pub fn time(&self, picture: &PictureTimes) -> Option<i64> {
        Some(bounded(picture.sei?.output? + self.origin?))
    }

    /// Takes a picture's skew as it has been settled.
    pub fn learn(&mut self, picture: &PictureTimes, sample: Sample, skew: i64) {
        self.origin.get_or_insert(sample.offset - skew);
        let (model, running) = (sample.removal, bounded(sample.removal + skew));
        let follower = self.follower.get_or_insert_with(|| Follower::through(model, running));
        match picture.succession {
            Succession::Direct => {
                self.slip = follower.observe(model, running, picture.buffering, true).or(self.slip)
            }
            _ => follower.shift(running - follower.map(model)),
        }
    }
}
