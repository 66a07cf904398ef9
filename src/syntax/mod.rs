// SPDX-License-Identifier: MPL-2.0

//! Bytes in, one codec-neutral description per access unit out.

mod bits;
mod codec_data;
mod decoding_units;
mod framing;
mod h264;
mod h265;
mod nal;
mod parser;
mod picture;
mod sei;
mod sequence;
mod size;
mod slices;
mod store;
mod units;
mod vui;

pub(crate) use framing::{first_unit, last_unit};
pub(crate) use nal::Notice;
pub(crate) use parser::{Contents, Event, Options, Parser};
pub(crate) use picture::{BufferingPeriod, Missing, Picture, Reach, Structure};
pub(crate) use sequence::{Codec, FixedRate, HrdParameters, Level, Point, Schedule, Sequence};
pub(crate) use size::{Accuracy, Bounds, Extent, Provenance};
pub(crate) use units::{Bits, Ticks};
