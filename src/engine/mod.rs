// SPDX-License-Identifier: MPL-2.0

//! Carries buffers through syntax, model and timeline. Like those, it reads no clock, starts no
//! thread and does no I/O, and it does not know what a buffer is.

mod analysis;
mod cadence;
mod holding;
mod live;
mod pictures;
mod stats;
mod status;
mod stream;

#[cfg(test)]
mod tests;

pub(crate) use holding::Released;
pub(crate) use stats::Stats;
pub(crate) use status::Status;

use std::collections::VecDeque;

use crate::hrd::HrdTime;
use crate::syntax::{Codec, Event, Provenance};
use crate::timeline::{Link, Stamps, Timeline};
use crate::{hrd, syntax};
use analysis::Analysis;
use cadence::Cadence;
use holding::Holding;
use live::Live;
use status::{Circumstances, StatusTracker};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Timestamps {
    #[default]
    Auto,
    Sei,
    Keep,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Config {
    pub model: hrd::Config,
    pub syntax: syntax::Options,
    pub timestamps: Timestamps,
    pub tolerance: i64,
    pub paces: bool,
    /// In place of the latency that the stream needs.
    pub latency: Option<i64>,
    pub measures_arrival: bool,
    pub mux: Option<hrd::MuxBuffer>,
}

/// What the caps and the pipeline say about the buffers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Carriage<'a> {
    pub codec: Codec,
    /// The codec_data, possibly empty, of a length-prefixed stream.
    pub record: Option<&'a [u8]>,
    pub is_nal_aligned: bool,
    pub provenance: Provenance,
    /// Frames, and the seconds that they last.
    pub frame_rate: Option<(u32, u32)>,
}

/// The path from the source to us.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Upstream {
    pub link: Link,
    pub latency: i64,
}

/// A buffer's content and what came with it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Packet<'a> {
    pub chunks: &'a [&'a [u8]],
    pub offset: Option<u64>,
    pub stamps: Stamps,
    /// The running time at which it came, if there is a clock.
    pub arrival: Option<i64>,
    pub is_discontinuous: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Message {
    Report(hrd::Report),
    Status(Status),
}

/// `T` is a buffer, or anything else that has to stay in order with the buffers.
pub(crate) struct Engine<T> {
    config: Config,
    codec: Codec,
    provenance: Provenance,
    is_nal_aligned: bool,
    upstream: Upstream,
    whole: Analysis,
    /// If present, it is this that is judged, and `whole` only gives timestamps.
    subset: Option<Analysis>,
    timeline: Timeline,
    cadence: Cadence,
    holding: Holding<T>,
    status: StatusTracker,
    live: Live,
    events: Vec<Event>,
    /// For each picture in the timeline.
    circumstances: VecDeque<Circumstances>,
    /// The removal time that the latest picture's DTS stands for.
    removal: Option<HrdTime>,
    /// Whether buffers that claim to be whole access units have been seen not to be.
    comes_in_pieces: bool,
    has_had_stamps: bool,
    was_discontinuous: bool,
    has_reported_subset: bool,
    access_units: u64,
    pub released: Vec<Released<T>>,
    pub messages: Vec<Message>,
}
