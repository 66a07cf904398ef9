// SPDX-License-Identifier: MPL-2.0

//! The rate that a multiplex needs.

use crate::transport::packets::PACKET_BYTES;
use crate::transport::time::CLOCK_RATE;

pub(super) const PACKET_BITS: u64 = 8 * PACKET_BYTES as u64;

/// A rate that brings every packet of a PID by its deadline. It is a leaky bucket, whose rate rises
/// whenever it holds more than can be sent in the time by which a packet may be early.
#[derive(Default)]
pub(super) struct Demand {
    /// Bits, and bits in a tick.
    backlog: f64,
    rate: f64,
    last: Option<i64>,
}

impl Demand {
    pub fn add(&mut self, deadline: i64, lead: i64) {
        // After a step back the buffers are filled anew.
        let elapsed = self.last.replace(deadline).map_or(0, |last| (deadline - last).abs());
        self.backlog = (self.backlog - self.rate * elapsed as f64).max(0.0) + PACKET_BITS as f64;
        self.rate = self.rate.max(self.backlog / lead as f64);
    }

    pub fn bit_rate(&self) -> u64 {
        (self.rate * CLOCK_RATE as f64) as u64
    }
}

/// A rate with so many hundredths more, in whole kilobits.
pub(super) fn with_room(bit_rate: u64, percent: u64) -> u64 {
    (bit_rate + bit_rate * percent / 100).next_multiple_of(1000)
}
