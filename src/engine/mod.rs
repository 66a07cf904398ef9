// SPDX-License-Identifier: MPL-2.0

//! Carries buffers through syntax, model and timestamps. Like those, it reads no clock, starts no
//! thread and does no I/O, and it does not know what a buffer is.

mod alignment;
mod analysis;
mod au_info;
mod counters;
mod cutter;
mod describe;
mod durations;
mod live;
mod output_queue;
mod scan;
mod scheduler;
mod status;
mod stream;
mod sub_layers;
mod throughput;
mod timestamp_errors;

#[cfg(test)]
pub(crate) mod tests;

pub(crate) use au_info::{AuInfo, Detail};
pub(crate) use cutter::Cut;
pub(crate) use output_queue::{QueuedItem, Released, Times};
pub(crate) use scan::{FieldOrder, Scan, ScanType};
pub(crate) use status::{Cause, Signalling, Status};
pub(crate) use stream::Engine;
pub(crate) use timestamp_errors::{Flaw, Occurrences};

use std::sync::Arc;

use crate::hrd::{self, Counts, Format, Summary};
use crate::syntax::{self, Bits, Codec, Provenance};
use crate::timestamps::{Drift, UpstreamTimestamps};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Timestamps {
    #[default]
    Auto,
    Sei,
    Keep,
}

/// By how much a PTS may differ from the SEI's. Matroska rounds to a millisecond, at the picture
/// and at the one that ties the two clocks.
pub(crate) const DEFAULT_TOLERANCE: i64 = 2 * crate::timestamps::MILLISECOND;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct EngineConfig {
    pub model: hrd::ModelConfig,
    pub syntax: syntax::Options,
    pub timestamps: Timestamps,
    pub tolerance: i64,
    pub paces: bool,
    /// In place of the latency that the stream needs.
    pub latency: Option<i64>,
    /// A bound on the latency, and so on how long a live picture may wait.
    pub max_latency: Option<i64>,
    pub measures_arrival: bool,
    pub mux: Option<hrd::MuxBuffer>,
    /// What to keep of each access unit that is cut, for the caller to take.
    pub detail: Detail,
}

/// What the caps and the pipeline say about the buffers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct InputFormat<'a> {
    pub codec: Codec,
    /// The codec_data, possibly empty, of a length-prefixed stream.
    pub record: Option<&'a [u8]>,
    pub alignment: Alignment,
    pub provenance: Provenance,
    /// Frames, and the seconds that they last.
    pub frame_rate: Option<(u32, u32)>,
}

impl InputFormat<'_> {
    /// One that is cut anywhere, and as its encoder wrote it.
    pub fn byte_stream(codec: Codec) -> Self {
        Self {
            codec,
            record: None,
            alignment: Alignment::Unknown,
            provenance: Provenance::Untouched,
            frame_rate: None,
        }
    }
}

/// Where buffers are said to begin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Alignment {
    #[default]
    AccessUnit,
    Nal,
    /// Anywhere in a byte stream, which is read with `read_piece`.
    Unknown,
}

/// A buffer's content and what came with it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Packet<'a> {
    pub chunks: &'a [&'a [u8]],
    pub offset: Option<u64>,
    pub given: UpstreamTimestamps,
    /// The running time at which it came, if there is a clock.
    pub arrival: Option<i64>,
    pub is_discontinuous: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Message {
    Report(hrd::Report),
    Status(Status),
}

/// A snapshot of the counters and gauges.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stats {
    pub access_units: u64,
    pub status: Option<Status>,
    pub format: Option<Arc<Format>>,
    pub summary: Summary,
    pub counts: Counts,
    pub active_faults: usize,
    /// Access units that have passed the limit on their size.
    pub oversized: u64,
    /// Buffers that are said to hold whole NAL units, and do not.
    pub damaged_buffers: u64,
    /// By the time that is missing at losses.
    pub lost_pictures: u64,
    pub breaks: u64,
    /// For how long the buffer model has waited to start again.
    pub break_duration: u64,
    /// Over the last second, and since the start or the last flush.
    pub bit_rate: u64,
    pub average_bit_rate: u64,
    /// Since then too: from the first DTS to the end of the last picture, and the fields in that time,
    /// counting two for a frame.
    pub duration: i64,
    pub fields: u64,
    pub scan: Scan,
    /// By access unit, if `Options` asks for them.
    pub unmarked_recovery_points: Vec<u64>,
    /// What is wrong with upstream's timestamps, if it gives any.
    pub flaws: Option<Vec<Occurrences>>,
    pub drift: Drift,
    pub latency: i64,
    /// The fullness of the measured CPB, and its smallest margin.
    pub measured: Option<(Bits, Option<i64>)>,
}

impl Stats {
    /// Frames a second, on average.
    pub fn frame_rate(&self) -> f64 {
        self.fields as f64 * 0.5e9 / self.duration.max(1) as f64
    }
}
