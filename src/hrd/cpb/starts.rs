// SPDX-License-Identifier: MPL-2.0

//! Conformance from every buffering period, at the cost of two more channels.
//!
//! A later arrival never makes any later one earlier, so two HRDs keep their order for good. Of
//! all the starts so far, only the latest channel can be first to underflow and only the earliest
//! first to overflow.

use super::arrival::{Channel, Cpb};
use super::occupancy::Occupancy;
use super::period::{Mismatch, Period};
use crate::hrd::HrdTime;

pub(super) struct OtherStarts {
    pub latest: Channel,
    pub earliest: Cpb,
}

impl OtherStarts {
    pub fn new(channel: Channel) -> Self {
        Self { latest: channel, earliest: Cpb::new(channel, Occupancy::default()) }
    }

    /// Forgets all starts but `channel`.
    pub fn restart(&mut self, channel: Channel, cbr: bool) {
        self.latest = channel;
        self.earliest.restart(channel, cbr);
    }

    /// Checks a period against the starts so far, and adds the HRD that starts with it.
    pub fn add(
        &mut self,
        period: &Period,
        nominal_removal: HrdTime,
        channel: Channel,
        cbr: bool,
    ) -> Option<Mismatch> {
        let mismatch = [self.latest, self.earliest.channel]
            .iter()
            .find_map(|other| period.mismatch(nominal_removal, other, cbr));
        if channel.free_from > self.latest.free_from {
            self.latest = channel;
        }
        if channel.free_from < self.earliest.channel.free_from {
            self.earliest.restart(channel, cbr);
        }
        mismatch
    }
}
