// SPDX-License-Identifier: MPL-2.0

//! Puts NAL units behind start codes or lengths. Both have four bytes, so that no parser changes a size.

use std::ops::Range;

use super::bits::Bytes;
use crate::syntax::{Located, length_prefixed};

pub(super) const START_CODE: [u8; 4] = [0, 0, 0, 1];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Packaging {
    #[default]
    ByteStream,
    /// With lengths, and the parameter sets in the stream or only in a record.
    InBand,
    OutOfBand,
}

/// A run of the output.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    /// Counted from the start of the access unit as it came.
    Kept(Range<usize>),
    New(Vec<u8>),
}

/// A NAL unit of the output.
pub(super) enum Nal {
    Kept(Located),
    New(Bytes),
    /// A unit that a record carries, and that is put back wherever the stream gets start codes.
    Implied(Bytes),
}

impl Nal {
    /// As much of it as a parser reads, and how long it is.
    pub fn content(&self) -> (&[u8], u64) {
        match self {
            Self::Kept(unit) => (&unit.head, unit.range.end - unit.range.start),
            Self::New(bytes) | Self::Implied(bytes) => (bytes, bytes.len() as u64),
        }
    }
}

/// The units that follow lengths of `width` bytes, behind lengths of four bytes.
pub(crate) fn widen(data: &[u8], width: usize) -> Vec<u8> {
    length_prefixed(data, width)
        .flat_map(|nal| (nal.len() as u32).to_be_bytes().into_iter().chain(nal.iter().copied()))
        .collect()
}

/// `origin` is where the access unit began. `has_prefix` says whether the four bytes before a unit can stay.
pub(super) fn frame(
    units: &[Nal],
    packaging: Packaging,
    origin: u64,
    has_prefix: impl Fn(&Located) -> bool,
) -> Vec<Part> {
    let mut parts = Vec::new();
    let write = |parts: &mut Vec<Part>, bytes: &[u8]| match parts.last_mut() {
        Some(Part::New(last)) => last.extend_from_slice(bytes),
        _ => {
            // Room for a delimiter and the timing.
            let mut new = Vec::with_capacity(64);
            new.extend_from_slice(bytes);
            parts.push(Part::New(new));
        }
    };
    for nal in units.iter().filter(|nal| !matches!(nal, Nal::Implied(_))) {
        let (head, len) = nal.content();
        let prefix = if packaging == Packaging::ByteStream {
            START_CODE
        } else {
            (len as u32).to_be_bytes()
        };
        // A short unit is cheaper to copy than to share, unless it follows one that is shared.
        let is_shared =
            len > 256 || head.len() as u64 != len || matches!(parts.last(), Some(Part::Kept(_)));
        let (Nal::Kept(unit), true) = (nal, is_shared) else {
            write(&mut parts, &prefix);
            write(&mut parts, head);
            continue;
        };
        let lead = if has_prefix(unit) && unit.range.start >= origin + 4 { 4 } else { 0 };
        if lead == 0 {
            write(&mut parts, &prefix);
        }
        let range = (unit.range.start - lead - origin) as usize..(unit.range.end - origin) as usize;
        match parts.last_mut() {
            Some(Part::Kept(last)) if last.end == range.start => last.end = range.end,
            _ => parts.push(Part::Kept(range)),
        }
    }
    parts
}
