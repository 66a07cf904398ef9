// SPDX-License-Identifier: MPL-2.0

//! When bits enter the CPB (H.264 C.1.1, H.265 C.2.2).

use super::occupancy::{Occupancy, Stay};
use crate::hrd::HrdTime;
use crate::hrd::time::Time;

/// The channel into the CPB of one HRD.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Channel<T = HrdTime> {
    /// taf of the previous unit.
    pub free_from: T,
    /// The access unit at which this HRD started.
    pub start: u64,
}

impl<T: Time> Channel<T> {
    pub(super) fn map<U>(self, convert: impl Fn(T) -> U) -> Channel<U> {
        Channel { free_from: convert(self.free_from), start: self.start }
    }

    /// Sends a unit that takes `duration`, and returns tai and taf. `earliest` is absent for CBR.
    #[inline]
    pub fn send(&mut self, earliest: Option<T>, duration: T) -> (T, T) {
        // H.264 C-2, C-3 and C-6; H.265 C-4, C-5 and C-9.
        let first_bit = earliest.map_or(self.free_from, |earliest| earliest.max(self.free_from));
        self.free_from = first_bit + duration;
        (first_bit, self.free_from)
    }
}

/// A channel together with the buffer that it fills.
pub(super) struct Filling<T> {
    pub channel: Channel<T>,
    pub occupancy: Occupancy<T>,
    /// Added to the times in `occupancy`, so that arrival there runs on unbroken at a restart.
    /// Units from before the restart are then judged as their own HRD would have judged them.
    shift: Option<T>,
}

impl<T: Time> Filling<T> {
    /// `occupancy` is empty.
    pub fn new(channel: Channel<T>, occupancy: Occupancy<T>) -> Self {
        Self { channel, occupancy, shift: None }
    }

    pub fn map<U: Time>(self, convert: impl Fn(T) -> U + Copy) -> Filling<U> {
        Filling {
            channel: self.channel.map(convert),
            occupancy: self.occupancy.map(convert),
            shift: self.shift.map(convert),
        }
    }

    pub fn shift(&self) -> T {
        self.shift.unwrap_or_default()
    }

    pub fn restart(&mut self, channel: Channel<T>, cbr: bool) {
        let step_back = self.channel.free_from - channel.free_from;
        // For VBR a later start is an ordinary pause.
        if step_back > T::default() || (cbr && step_back < T::default()) {
            self.shift = Some(self.shift.map_or(step_back, |shift| shift + step_back));
        }
        self.channel = channel;
    }

    /// Takes the unit that the channel has just delivered.
    #[inline]
    pub fn hold(&mut self, mut stay: Stay<T>) {
        let mut last_bit = self.channel.free_from;
        if let Some(shift) = self.shift {
            stay = stay.map(|time| time + shift);
            last_bit = last_bit + shift;
        }
        self.occupancy.push(stay, last_bit);
    }
}
