// SPDX-License-Identifier: MPL-2.0

//! A snapshot of the counters and gauges.

use std::sync::Arc;

use super::{Engine, Status};
use crate::hrd::{Counts, Format, Summary};
use crate::syntax::Bits;
use crate::timeline::Drift;

#[derive(Clone, Debug, Default)]
pub(crate) struct Stats {
    pub access_units: u64,
    pub status: Option<Status>,
    pub format: Option<Arc<Format>>,
    pub summary: Summary,
    pub counts: Counts,
    pub active_faults: usize,
    pub breaks: u64,
    /// For how long the buffer model has waited to start again.
    pub break_duration: u64,
    /// Over the last second, and since the start or the last flush.
    pub bit_rate: u64,
    pub average_bit_rate: u64,
    pub drift: Drift,
    pub latency: i64,
    /// The fullness of the measured CPB, and its smallest margin.
    pub measured: Option<(Bits, Option<i64>)>,
}

impl<T> Engine<T> {
    pub fn stats(&self) -> Stats {
        let judged = self.judged();
        Stats {
            access_units: self.access_units,
            status: self.status.current,
            format: judged.format.clone(),
            break_duration: judged.break_duration,
            summary: judged.model.summary(),
            counts: judged.findings.counts,
            active_faults: judged.findings.active(),
            breaks: self.status.breaks,
            bit_rate: self.live.bit_rate,
            average_bit_rate: self.live.average_bit_rate(),
            drift: self.timeline.drift(),
            latency: self.latency(),
            measured: self
                .live
                .measured
                .as_ref()
                .map(|measured| (measured.fullness, measured.smallest_margin)),
        }
    }
}
