// SPDX-License-Identifier: MPL-2.0

//! Bytes in, one codec-neutral description per access unit out.

mod assembler;
mod bits;
mod codec_data;
mod composition;
mod decoding_units;
mod detection;
mod framing;
mod h264;
mod h265;
mod layout;
mod nal;
mod parser;
mod picture;
pub(crate) mod sei;
mod sequence;
mod size;
mod slices;
mod splitter;
mod start_code;
mod store;
mod units;
mod vui;

pub(crate) use assembler::{Assembler, Contents, Event, Options};
pub(crate) use bits::{BitReader, Error, unescape};
pub(crate) use codec_data::{for_each_unit, length_prefixed, length_width};
pub(crate) use composition::Composition;
pub(crate) use detection::detect_codec;
pub(crate) use layout::{Layout, Mark, SetKind, SetSummary};
pub(crate) use nal::{Kind, Located, MAX_SLICE_HEADER_BYTES, Notice, PictureType, Unit};
pub(crate) use parser::Parser;
pub(crate) use picture::{BufferingPeriod, InitialDelay, Missing, Picture, Reach, Structure};

pub(crate) use sequence::{
    Codec, Defects, FixedRate, HrdParameters, Level, Point, Schedule, Sequence, Tick, Widths,
};
pub(crate) use size::{Accuracy, AuSize, Bounds, Provenance};
pub(crate) use splitter::Splitter;
pub(crate) use start_code::find_start_code;
pub(crate) use units::{Bits, Ticks};
pub(crate) use vui::Appearance;
