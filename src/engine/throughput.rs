// SPDX-License-Identifier: MPL-2.0

//! The bit rate of the buffers.

use crate::syntax::Bits;
use crate::timestamps::SECOND;

#[derive(Default)]
pub(super) struct Throughput {
    /// Bits, and the DTS from which they are counted.
    recent: Option<(Bits, i64)>,
    recent_rate: u64,
    total: Bits,
    fields: u64,
    /// The time from the first DTS to the last, and how long the last picture lasts.
    elapsed: i64,
    last_duration: i64,
}

fn rate(bits: Bits, nanos: i64) -> u64 {
    (bits.0 as f64 * 1e9 / nanos.max(1) as f64) as u64
}

impl Throughput {
    /// `step` is the time since the last picture, if that is not just its duration.
    pub fn count_picture(&mut self, step: Option<i64>, duration: i64, fields: u8) {
        self.fields += u64::from(fields);
        let last_duration = std::mem::replace(&mut self.last_duration, duration);
        self.elapsed = self.elapsed.saturating_add(step.unwrap_or(last_duration));
    }

    pub fn count_buffer(&mut self, bits: Bits, dts: i64) {
        let (sum, since) = self.recent.get_or_insert((Bits::ZERO, dts));
        let elapsed = dts - *since;
        if !(0..SECOND).contains(&elapsed) {
            self.recent_rate = if elapsed > 0 { rate(*sum, elapsed) } else { self.recent_rate };
            (*sum, *since) = (Bits::ZERO, dts);
        }
        *sum += bits;
        self.total += bits;
    }

    /// Over the last second.
    pub fn recent(&self) -> u64 {
        self.recent_rate
    }

    pub fn fields(&self) -> u64 {
        self.fields
    }

    pub fn duration(&self) -> i64 {
        self.elapsed.saturating_add(self.last_duration)
    }

    pub fn average(&self) -> u64 {
        rate(self.total, self.duration())
    }
}
