// SPDX-License-Identifier: MPL-2.0

//! What the statistics count of the stream itself, apart from the model's findings.

use super::Stats;
use super::audit::Audit;
use super::holding::Departure;
use super::scheduler::Known;
use super::throughput::Throughput;
use crate::syntax::Bits;
use crate::timeline::Timed;

#[derive(Default)]
pub(super) struct Census {
    access_units: u64,
    oversized: u64,
    throughput: Throughput,
    audit: Audit,
}

impl Census {
    pub fn count_access_unit(&mut self) {
        self.access_units += 1;
    }

    pub fn count_oversized(&mut self) {
        self.oversized += 1;
    }

    pub fn has_met_oversized(&self) -> bool {
        self.oversized > 0
    }

    pub fn count_times(&mut self, timed: &Timed, known: &Known) {
        self.audit.add(timed, known);
        self.throughput.count_picture(timed.step, timed.duration, !known.is_second_field);
    }

    pub fn count_buffer(&mut self, buffer: &Departure) {
        self.throughput.count_buffer(Bits::from_bytes(buffer.bytes as u64), buffer.times.dts);
    }

    /// Forgets the times and rates, and keeps the counts.
    pub fn restart(&mut self) {
        self.throughput = Throughput::default();
        self.audit.restart();
    }

    /// The statistics with only its own part filled in.
    pub fn stats(&self) -> Stats {
        Stats {
            access_units: self.access_units,
            oversized: self.oversized,
            bit_rate: self.throughput.recent(),
            average_bit_rate: self.throughput.average(),
            duration: self.throughput.duration(),
            frames: self.throughput.frames(),
            flaws: self.audit.findings(),
            ..Stats::default()
        }
    }
}
