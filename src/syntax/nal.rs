// SPDX-License-Identifier: MPL-2.0

//! What the parser needs from a codec: the part that each NAL unit plays in an access unit.

use std::sync::Arc;

use smallvec::SmallVec;

use super::bits::Error;
use super::decoding_units::UnitPlan;
use super::slices::SliceStart;
use super::{Codec, Picture, Sequence, SetKind, h264, h265, sei, store};

/// Enough for a slice header with every reference weighted and marked.
pub(crate) const MAX_SLICE_HEADER_BYTES: usize = 4096;

/// Something wrong with the input that does not stop the analysis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Notice {
    #[error("{0} cannot be read: {1}")]
    Unreadable(&'static str, Error),
    #[error("a buffer holds bytes that are not whole NAL units")]
    BrokenFraming,
    #[error(
        "an SEI NAL unit is larger than {} bytes and is read only that far",
        sei::MAX_NAL_BYTES
    )]
    OversizedSei,
    #[error("stray bytes after the trailing bits of an SPS are ignored")]
    StrayBytes,
    #[error(
        "a buffering period is not the first SEI message of its access unit, and is used anyway"
    )]
    SeiOrder,
    #[error("the {0} zero bytes of padding at the end are not counted")]
    FinalPadding(u64),
}

/// A NAL unit as it stands in the stream.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unit<'a> {
    /// From its header on, at least as far as it is read.
    pub(super) head: &'a [u8],
    /// In a byte stream, that of its start code without the zero_byte.
    pub(super) position: u64,
    pub(super) len: u64,
    /// Bytes of start code, with its zero_byte. A length prefix stands for four.
    pub(super) lead: u64,
    /// Zero bytes after the unit.
    pub(super) padding: u64,
}

/// What a NAL unit is, for those who carry or rewrite the base layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Delimiter,
    Set(SetKind),

    /// One that precedes a slice.
    Sei,
    Slice,
    Filler,
    /// Of a sequence or of the stream.
    End,
    Other,
}

impl Kind {
    pub fn of(codec: Codec, nal: &[u8]) -> Self {
        match (codec, nal) {
            (Codec::H264, &[first, ..]) => h264::kind(first),
            (Codec::H265, &[first, second, ..]) => h265::kind([first, second]),
            _ => Self::Other,
        }
    }
}

/// What a slice says of its picture without any parameter set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PictureType {
    Idr,
    /// Another IRAP picture, or an H.264 picture with an I slice.
    Intra,
    Rasl,
    Other,
}

impl PictureType {
    /// Nothing unless the NAL unit is a slice.
    pub fn of(codec: Codec, nal: &[u8]) -> Option<Self> {
        let (&first, body) = nal.split_first().filter(|_| Kind::of(codec, nal) == Kind::Slice)?;
        Some(match codec {
            Codec::H264 => h264::picture_type(first, body),
            Codec::H265 => h265::picture_type(first),
        })
    }
}

/// A NAL unit of a byte stream that has passed.
#[derive(Debug)]
pub(crate) struct Located {
    pub kind: Kind,
    /// From its header to its last byte.
    pub range: std::ops::Range<u64>,
    pub has_zero_byte: bool,
    /// As far as it is read.
    pub head: SmallVec<[u8; 32]>,
}

impl Located {
    pub fn is_whole(&self) -> bool {
        self.head.len() as u64 == self.range.end - self.range.start
    }
}

impl<'a> Unit<'a> {
    /// One of `len` bytes behind a start code of four, of which `head` holds as much as is read.
    pub fn framed(head: &'a [u8], len: u64) -> Self {
        Self { head, position: 1, len, lead: 4, padding: 0 }
    }

    pub fn kind(&self, codec: Codec) -> Kind {
        Kind::of(codec, self.head)
    }

    /// Nothing if it is empty. `header` is how much of it has been read, if it is a slice.
    pub fn locate(&self, codec: Codec, header: Option<usize>) -> Option<Located> {
        let (start, limit) =
            (self.position + 3, Content::of(codec, *self.head.first()?).bytes_to_read());
        let limit = if self.len > limit as u64 { header.unwrap_or(limit) } else { limit };
        let head = SmallVec::from_slice(&self.head[..self.head.len().min(limit)]);
        Some(Located {
            kind: self.kind(codec),
            range: start..start + self.len,
            has_zero_byte: self.lead == 4,
            head,
        })
    }

    pub fn end(&self) -> u64 {
        self.position + 3 + self.len + self.padding
    }

    /// Where its start code begins, with the zero_byte and without.
    pub fn start(&self) -> (u64, u64) {
        (self.position + 3 - self.lead, self.position)
    }
}

/// Which kind of content a NAL unit type has, as far as that bounds what must be read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Slice,
    ParameterSet,
    Sei,
    Opaque,
}

impl Content {
    pub fn of(codec: Codec, first_byte: u8) -> Self {
        match codec {
            Codec::H264 => h264::content(first_byte),
            Codec::H265 => h265::content(first_byte),
        }
    }

    pub fn bytes_to_read(self) -> usize {
        match self {
            Self::Slice => MAX_SLICE_HEADER_BYTES,
            Self::ParameterSet => store::MAX_PARAMETER_SET_BYTES,
            Self::Sei => sei::MAX_NAL_BYTES,
            Self::Opaque => 2,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Delimiter,
    ParameterSet {
        repeated: bool,
    },
    /// The SEI with x264's version, where a remux may have put it.
    EncoderInfo,
    /// Any other unit that goes with the next slice.
    Prefix,
    /// A unit that goes with the previous slice.
    Suffix,
    Filler,
    FirstSlice,
    LaterSlice,
    /// A unit of another layer that goes with the next slice.
    ForeignPrefix,
    /// A unit of another layer that belongs to the current access unit.
    Foreign,
    /// A unit outside the temporal sub-layers under test.
    Excluded {
        starts_picture: bool,
    },
    /// A unit of a RASL picture that the test deletes, together with those that lead up to it.
    Deleted {
        starts_picture: bool,
    },
}

/// What reading a NAL unit yields besides its role.
#[derive(Default)]
pub(super) struct Yield {
    /// Set by a first slice that could be read.
    pub picture: Option<Box<Picture>>,
    /// Boxes that have been given back. A picture is too large to move from stage to stage.
    #[allow(clippy::vec_box)]
    pub spare: Vec<Box<Picture>>,
    pub notice: Option<Notice>,
    /// Set by each slice of a primary picture.
    pub slice: Option<SliceStart>,
    /// How many bytes of the latest NAL unit have been read, if it is a slice and could be.
    pub header_bytes: Option<usize>,
    /// The decoding units of the current picture.
    pub plan: UnitPlan,
}

impl Yield {
    /// A picture to fill in. It may still hold what was written for another of the same sequence.
    pub fn spare_picture(&mut self, sequence: &Arc<Sequence>) -> Box<Picture> {
        let spare = self.spare.pop().filter(|spare| Arc::ptr_eq(&spare.sequence, sequence));
        spare.unwrap_or_else(|| Box::new(Picture::blank(sequence.clone())))
    }

    /// Keeps a failure as a notice.
    pub fn check<T>(&mut self, what: &'static str, result: Result<T, Error>) -> Option<T> {
        result.inspect_err(|&error| self.notice = Some(Notice::Unreadable(what, error))).ok()
    }
}

pub(super) trait CodecReader: Send {
    /// Whether a NAL unit that begins so is sure to be the first slice of another picture.
    fn opens_picture(&self, head: &[u8]) -> bool;

    /// Reads a NAL unit, given from its header on.
    fn read(&mut self, nal: &[u8], out: &mut Yield) -> Role;

    /// Takes note that pictures have been lost.
    fn note_loss(&mut self);

    /// As many as `Options` asks for, by access unit.
    fn unmarked_recovery_points(&self) -> Vec<u64> {
        Vec::new()
    }

    /// Forgets everything but the parameter sets.
    fn restart(&mut self);

    /// The bytes that sending all parameter sets again would take.
    fn parameter_set_bytes(&self) -> u64;
}
