// SPDX-License-Identifier: MPL-2.0

//! The units that streams are measured in.

use std::fmt;
use std::ops::{Add, AddAssign, Sub};

/// An amount of coded data. Negative for a buffer that owes bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Bits(pub i64);

impl Bits {
    pub const ZERO: Self = Self(0);

    pub fn from_bytes(bytes: u64) -> Self {
        Self::saturating(bytes.saturating_mul(8))
    }

    pub fn saturating(bits: u64) -> Self {
        Self(i64::try_from(bits).unwrap_or(i64::MAX))
    }

    /// The count, with a debt taken as none.
    pub fn unsigned(self) -> u64 {
        self.0.max(0) as u64
    }
}

impl Add for Bits {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Bits {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Bits {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl fmt::Display for Bits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bits", self.0)
    }
}

/// A count of clock ticks, or of sub-ticks where a field says so.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticks(pub i64);

impl Add for Ticks {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Ticks {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl From<u32> for Ticks {
    fn from(count: u32) -> Self {
        Self(count.into())
    }
}
