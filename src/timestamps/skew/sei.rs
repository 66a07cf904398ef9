// SPDX-License-Identifier: MPL-2.0

//! Measures upstream's skew by the SEI's times, as long as the sender keeps to them.

use super::{Arrival, Stamps};
use crate::timestamps::constants::{CONTAINER_ROUNDING, SEI_DISTRUST};
use crate::timestamps::follow::{Drift, Follower, Slip};
use crate::timestamps::{PictureTimes, Succession, bounded};

/// What a picture's SEI says of the skew.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    removal: i64,
    /// From its removal to its output.
    delay: i64,
    /// Upstream's PTS less the SEI's time for it, and by how much that differs from the last picture's.
    offset: i64,
    pub change: Option<i64>,
    /// From the skew as it was, unless the SEI's clock has had a break.
    pub step: Option<i64>,
}

#[derive(Default)]
pub(super) struct SeiSkew {
    /// The offset at which the skew is zero.
    origin: Option<i64>,
    last: Option<Reading>,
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

    pub fn measures(&self, picture: &PictureTimes) -> bool {
        picture.sei.and(self.origin).is_some()
    }

    pub fn is_trusted(&self) -> bool {
        self.distrust == 0
    }

    pub fn forget_origin(&mut self) {
        self.origin = None;
    }

    /// The PTS without skew that the SEI gives a picture.
    pub fn pts(&self, picture: &PictureTimes) -> Option<i64> {
        Some(bounded(picture.sei?.output? + self.origin?))
    }

    /// Nothing if the picture has no SEI that can be trusted. `skew` is the last.
    pub fn read(&mut self, arrival: &Arrival, skew: i64, prefers_sei: bool) -> Option<Reading> {
        let Arrival { picture, limits, stamps, .. } = *arrival;
        self.distrust = (self.distrust - limits.duration).max(0);
        let sei = picture.sei?;
        let (removal, output) = (sei.removal, sei.output?);
        let own = if stamps == Stamps::JitterBufferInDecodingOrder { removal } else { output };
        let offset = picture.given.pts? - own;
        // After some pictures without SEI, its clock begins again.
        if self.last.is_some_and(|last| removal <= last.removal)
            || (picture.succession == Succession::Adrift && !prefers_sei)
        {
            self.forget_origin();
        }
        let reading = Reading {
            removal,
            delay: output - removal,
            offset,
            change: self.last.map(|last| offset - last.offset),
            step: self.origin.map(|origin| bounded(offset - origin) - skew),
        };
        self.last = Some(reading);
        if prefers_sei {
            return Some(reading);
        }
        // After a loss, the SEI may be that of another picture.
        let agrees = reading.agrees(arrival);
        if !self.keeps_rate(arrival, reading)
            || (!agrees && picture.succession == Succession::Direct)
        {
            (self.distrust, self.origin, self.follower) = (SEI_DISTRUST, None, None);
        }
        (agrees && self.is_trusted()).then_some(reading)
    }

    /// A skew that swings says nothing of the rate.
    fn keeps_rate(&mut self, arrival: &Arrival, reading: Reading) -> bool {
        let (duration, None, Some(change)) =
            (arrival.limits.duration, arrival.limits.reordering, reading.change)
        else {
            return true;
        };
        self.rate_error += (change.clamp(-duration / 4, duration / 4) - self.rate_error) / 8;
        self.rate_error.abs() <= duration / 8
    }

    /// Takes a picture's skew as it has been settled.
    pub fn learn(&mut self, picture: &PictureTimes, reading: Reading, skew: i64) {
        self.origin.get_or_insert(reading.offset - skew);
        let (model, running) = (reading.removal, bounded(reading.removal + skew));
        let follower = self.follower.get_or_insert_with(|| Follower::through(model, running));
        match picture.succession {
            Succession::Direct => {
                self.slip = follower.observe(model, running, picture.buffering, true).or(self.slip)
            }
            _ => follower.shift(running - follower.map(model)),
        }
    }
}

impl Reading {
    /// Whether the SEI's output time is right, by upstream's DTS or else by the POC.
    fn agrees(&self, arrival: &Arrival) -> bool {
        let picture = arrival.picture;
        match (arrival.stamps, arrival.position.zip(self.step)) {
            (Stamps::Demuxer, _) => match picture.given.pts.zip(picture.given.dts) {
                Some((pts, dts)) => (pts - dts - self.delay).abs() <= CONTAINER_ROUNDING,
                // A transport stream leaves out only a DTS that is the PTS.
                None => picture.order.is_some_and(|order| order.depth == 0),
            },
            (Stamps::JitterBuffer, Some((position, step))) => {
                let pts = arrival.pts - step;
                let is_near = |other: i64| (pts - other).abs() < arrival.limits.duration * 3 / 4;
                let is_its_own = picture.succession == Succession::Direct
                    || picture.order.is_some_and(|order| order.resets);
                position.is_in_order(pts) && (is_its_own || position.expected().is_none_or(is_near))
            }
            _ => true,
        }
    }
}
