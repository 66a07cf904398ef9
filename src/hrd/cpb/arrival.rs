// SPDX-License-Identifier: MPL-2.0

//! When bits enter the CPB (H.264 C.1.1, H.265 C.2.2).

use super::occupancy::{CpbEntry, Occupancy};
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
    pub fn send(&mut self, earliest: Option<HrdTime>, duration: HrdTime) -> (HrdTime, HrdTime) {
        // H.264 C-2, C-3 and C-6; H.265 C-4, C-5 and C-9.
        let first_bit = earliest.map_or(self.free_from, |earliest| earliest.max(self.free_from));
        self.free_from = first_bit + duration;
        (first_bit, self.free_from)
    }
}

/// A channel together with the buffer that it fills.
pub(super) struct Cpb {
    pub channel: Channel,
    pub occupancy: Occupancy,
    /// Added to the times in `occupancy`, so that arrival there runs on unbroken at a restart.
    /// Units from before the restart are then judged as their own HRD would have judged them.
    shift: HrdTime,
}

impl Cpb {
    /// `occupancy` is empty.
    pub fn new(channel: Channel, occupancy: Occupancy) -> Self {
        Self { channel, occupancy, shift: HrdTime::ZERO }
    }

    pub fn restart(&mut self, channel: Channel, cbr: bool) {
        let step_back = self.channel.free_from - channel.free_from;
        // For VBR a later start is an ordinary pause.
        if step_back > HrdTime::ZERO || (cbr && step_back < HrdTime::ZERO) {
            self.shift += step_back;
        }
        self.channel = channel;
    }

    /// Takes the unit that the channel has just delivered.
    pub fn hold(&mut self, mut entry: CpbEntry) {
        self.shift = self.shift.on_grid_of(self.channel.free_from);
        for time in [&mut entry.first_bit, &mut entry.removal, &mut entry.latest_first_bit] {
            *time += self.shift;
        }
        self.occupancy.push(entry, self.channel.free_from + self.shift);
    }
}
