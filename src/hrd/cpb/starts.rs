// SPDX-License-Identifier: MPL-2.0

//! Conformance from every buffering period, at the cost of two more channels.
//!
//! A later arrival never makes any later one earlier, so two HRDs keep their order for good. Of
//! all the starts so far, only the latest channel can be first to underflow and only the earliest
//! first to overflow.

use super::arrival::{Channel, Filling};
use super::occupancy::Occupancy;
use super::period::{Mismatch, Period};
use crate::hrd::time::{Grid, Time};

pub(super) struct OtherStarts<T> {
    pub latest: Channel<T>,
    pub earliest: Filling<T>,
}

impl<T: Time> OtherStarts<T> {
    pub fn new(channel: Channel<T>) -> Self {
        Self { latest: channel, earliest: Filling::new(channel, Occupancy::default()) }
    }

    pub fn map<U: Time>(self, convert: impl Fn(T) -> U + Copy) -> OtherStarts<U> {
        OtherStarts { latest: self.latest.map(convert), earliest: self.earliest.map(convert) }
    }

    /// Forgets all starts but `channel`.
    pub fn restart(&mut self, channel: Channel<T>, cbr: bool) {
        self.latest = channel;
        self.earliest.restart(channel, cbr);
    }

    /// Checks a period against the starts so far, and adds the HRD that starts with it.
    pub fn add(
        &mut self,
        period: &Period<T>,
        nominal_removal: T,
        channel: Channel<T>,
        cbr: bool,
        grid: Grid,
    ) -> Option<Mismatch> {
        let mismatch = [self.latest, self.earliest.channel]
            .iter()
            .find_map(|other| period.mismatch(nominal_removal, other, cbr, grid));
        if channel.free_from > self.latest.free_from {
            self.latest = channel;
        }
        if channel.free_from < self.earliest.channel.free_from {
            self.earliest.restart(channel, cbr);
        }
        mismatch
    }
}
