// SPDX-License-Identifier: MPL-2.0

//! Where the parts of a parameter set lie, for whoever has to replace them.

use super::bits::{BitReader, Result};
use super::{Codec, Sequence, h264, h265};

/// The place just before a syntax element.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Mark {
    /// H.265's profile_tier_level().
    Profile,
    /// H.265's sub_layer_ordering_info_present_flag.
    Ordering,
    /// vui_parameters_present_flag.
    Vui,
    /// timing_info_present_flag, and whatever follows the HRD parameters.
    Timing,
    AfterHrd,
    /// bitstream_restriction_flag, if that part is whole.
    Restriction,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Layout {
    /// In bits before the end.
    marks: [Option<usize>; 6],
}

impl Layout {
    pub(super) fn mark(&mut self, mark: Mark, r: &BitReader) {
        self.marks[mark as usize] = Some(r.bits_left());
    }

    /// Reads a part, and marks its start only if it is whole.
    pub(super) fn mark_if_whole<T>(
        &mut self,
        mark: Mark,
        r: &mut BitReader,
        read: impl FnOnce(&mut BitReader) -> Result<T>,
    ) -> Result<T> {
        let start = r.bits_left();
        read(r).inspect(|_| self.marks[mark as usize] = Some(start))
    }

    pub fn bits_after(&self, mark: Mark) -> Option<usize> {
        self.marks[mark as usize]
    }
}

/// In the order in which a decoder needs them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SetKind {
    Vps,
    Sps,
    /// These two are H.264's.
    SpsExtension,
    SubsetSps,
    Pps,
}

impl SetKind {
    /// An extension has to follow its own SPS, and so goes among those.
    pub fn rank(self) -> Self {
        if self == Self::SpsExtension { Self::Sps } else { self }
    }
}

/// What a parameter set says by itself.
#[derive(Clone, Debug, Default)]
pub(crate) struct SetSummary {
    pub id: u32,
    /// For a PPS or an extension, its SPS.
    pub parent: Option<u32>,
    pub sequence: Option<Sequence>,
    pub layout: Layout,
    /// H.265.
    pub highest_temporal_id: u32,
    pub has_hrd: bool,
}

impl SetSummary {
    /// `rbsp` follows the NAL unit's header, and holds no emulation prevention.
    pub fn read(codec: Codec, kind: SetKind, rbsp: &[u8]) -> Result<Self> {
        let r = &mut BitReader::plain(rbsp);
        match codec {
            Codec::H264 => h264::summarise(kind, r),
            Codec::H265 => h265::summarise(kind, r),
        }
    }
}
