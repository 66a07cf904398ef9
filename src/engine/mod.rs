// SPDX-License-Identifier: MPL-2.0

//! Carries buffers through syntax, model and timeline. Like those, it reads no clock, starts no
//! thread and does no I/O, and it does not know what a buffer is.

mod analysis;
mod cadence;
mod holding;
mod live;
mod status;
mod stream;

#[cfg(test)]
mod tests;

pub(crate) use holding::Released;
pub(crate) use status::Status;
pub(crate) use stream::{Engine, Stats};

use crate::syntax::{Codec, Provenance};
use crate::timeline::{Link, Stamps};
use crate::{hrd, syntax};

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
