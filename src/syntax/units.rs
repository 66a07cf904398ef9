// SPDX-License-Identifier: MPL-2.0

//! The units that streams are measured in.

use std::fmt;
use std::ops::{Add, AddAssign, Sub};

/// What a result that overflows becomes. As a call it leaves the usual case one untaken branch,
/// where `saturating_add` and its like take five instructions.
fn extreme(is_negative: bool) -> i64 {
    if is_negative { i64::MIN } else { i64::MAX }
}

fn sum(one: i64, other: i64) -> i64 {
    one.checked_add(other).unwrap_or_else(|| extreme(other < 0))
}

fn difference(one: i64, other: i64) -> i64 {
    one.checked_sub(other).unwrap_or_else(|| extreme(other > 0))
}

/// An amount of coded data. Negative for a buffer that owes bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Bits(pub i64);

impl Bits {
    pub const ZERO: Self = Self(0);

    pub fn from_bytes(bytes: u64) -> Self {
        Self(if bytes < 1 << 60 { 8 * bytes as i64 } else { extreme(false) })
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
        Self(sum(self.0, other.0))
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
        Self(difference(self.0, other.0))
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
        Self(sum(self.0, other.0))
    }
}

impl Sub for Ticks {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(difference(self.0, other.0))
    }
}

impl From<u32> for Ticks {
    fn from(count: u32) -> Self {
        Self(count.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_overflows_stops_at_the_end_of_the_range() {
        let values = [i64::MIN, -(1 << 60), -1, 0, 1, (1 << 60) - 1, 1 << 60, i64::MAX];
        for (one, other) in values.into_iter().flat_map(|one| values.map(|other| (one, other))) {
            assert_eq!(Bits(one) + Bits(other), Bits(one.saturating_add(other)));
            assert_eq!(Ticks(one) - Ticks(other), Ticks(one.saturating_sub(other)));
            let bytes = one.unsigned_abs();
            assert_eq!(Bits::from_bytes(bytes), Bits::saturating(bytes.saturating_mul(8)));
        }
    }
}
