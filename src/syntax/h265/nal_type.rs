// SPDX-License-Identifier: MPL-2.0

//! nal_unit_type (Table 7-1).

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct NalType(u8);

impl NalType {
    pub const TRAIL_R: Self = Self(1);
    pub const BLA_W_LP: Self = Self(16);
    pub const BLA_W_RADL: Self = Self(17);
    pub const BLA_N_LP: Self = Self(18);
    pub const CRA: Self = Self(21);
    pub const VPS: Self = Self(32);
    pub const SPS: Self = Self(33);
    pub const PPS: Self = Self(34);
    pub const DELIMITER: Self = Self(35);
    pub const END_OF_SEQUENCE: Self = Self(36);
    pub const END_OF_STREAM: Self = Self(37);
    pub const FILLER: Self = Self(38);
    pub const PREFIX_SEI: Self = Self(39);

    pub fn of(first_byte: u8) -> Self {
        Self(first_byte >> 1 & 0x3f)
    }

    /// The reserved slice types are left out, as decoders ignore them.
    pub fn is_slice(self) -> bool {
        matches!(self.0, 0..=9 | 16..=21)
    }

    pub fn is_irap(self) -> bool {
        matches!(self.0, 16..=23)
    }

    pub fn is_idr(self) -> bool {
        matches!(self.0, 19 | 20)
    }

    pub fn is_rasl(self) -> bool {
        matches!(self.0, 8 | 9)
    }

    /// A leading picture or a sub-layer non-reference picture.
    pub fn is_discardable(self) -> bool {
        matches!(self.0, 0 | 2 | 4 | 6..=10 | 12 | 14)
    }

    /// The unspecified types that carry metadata and an enhancement layer, added after encoding.
    pub fn is_dolby_vision(self) -> bool {
        matches!(self.0, 62 | 63)
    }

    /// 7.4.2.4.4: the types that can open an access unit.
    pub fn precedes_slice(self) -> bool {
        matches!(self.0, 32..=35 | 39 | 41..=44 | 48..=55)
    }
}
