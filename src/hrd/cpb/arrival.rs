// SPDX-License-Identifier: MPL-2.0

//! When bits enter the CPB (H.264 C.1.1, H.265 C.2.2).

use super::occupancy::{Occupancy, Stay};
use crate::hrd::HrdTime;

/// The channel into the CPB of one HRD.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Channel {
    /// taf of the previous unit.
    pub free_from: HrdTime,
    /// The access unit at which this HRD started.
    pub start: u64,
}

impl Channel {
    /// Sends a unit that takes `duration`, and returns tai and taf. `earliest` is absent for CBR.
    #[inline]
    pub fn send(&mut self, earliest: Option<HrdTime>, duration: HrdTime) -> (HrdTime, HrdTime) {
        // H.264 C-2, C-3 and C-6; H.265 C-4, C-5 and C-9.
        let first_bit = earliest.map_or(self.free_from, |earliest| earliest.max(self.free_from));
        self.free_from = first_bit + duration;
        (first_bit, self.free_from)
    }
}

/// A channel together with the buffer that it fills.
pub(super) struct Filling {
    pub channel: Channel,
    pub occupancy: Occupancy,
    /// Added to the times in `occupancy`, so that arrival there runs on unbroken at a restart.
    /// Units from before the restart are then judged as their own HRD would have judged them.
    shift: Option<HrdTime>,
}

impl Filling {
    /// `occupancy` is empty.
    pub fn new(channel: Channel, occupancy: Occupancy) -> Self {
        Self { channel, occupancy, shift: None }
    }

    pub fn restart(&mut self, channel: Channel, cbr: bool) {
        let step_back = self.channel.free_from - channel.free_from;
        // For VBR a later start is an ordinary pause.
        if step_back.is_positive() || (cbr && step_back.is_negative()) {
            self.shift = Some(self.shift.map_or(step_back, |shift| shift + step_back));
        }
        self.channel = channel;
    }

    /// Takes the unit that the channel has just delivered.
    #[inline]
    pub fn hold(&mut self, mut stay: Stay) {
        let mut last_bit = self.channel.free_from;
        if let Some(shift) = self.shift {
            stay.first_bit += shift;
            stay.latest_first_bit += shift;
            stay.removal += shift;
            last_bit += shift;
        }
        self.occupancy.push(stay, last_bit);
    }
}
