// SPDX-License-Identifier: MPL-2.0

//! Time on the system clock.

use std::ops::{Add, Mul, Sub};

/// Ticks in a second.
pub(super) const CLOCK_RATE: i64 = 27_000_000;

/// A time or a duration in ticks, with 64 bits of fraction. Each interval between two PCRs has a
/// denominator of its own, so the time of a byte is rounded down to this grid. That only ever makes
/// data earlier and buffers drain faster, so ties conform.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Moment(i128);

/// Rounded down.
pub(super) fn nanos(ticks: i64) -> i64 {
    (i128::from(ticks) * 1000).div_euclid(27) as i64
}

/// The shortest way from one value of the system clock to another, across the wrap at 2^33 of 90 kHz.
pub(super) fn wrapped_difference(to: i64, from: i64) -> i64 {
    const WRAP: i64 = 300 << 33;
    (to - from + WRAP / 2).rem_euclid(WRAP) - WRAP / 2
}

/// The ticks that `nanos` was given.
pub(super) fn ticks(nanos: i64) -> i64 {
    (i128::from(nanos) * 27 + 999).div_euclid(1000) as i64
}

impl Moment {
    pub const ZERO: Self = Self(0);
    /// Before everything, with room to add and subtract.
    pub const NEVER: Self = Self(i128::MIN / 4);
    /// More than all rounding in a second's worth of bytes, and far less than any byte takes.
    pub const ROUNDING: Self = Self(1 << 32);

    /// More than the rounding of PCRs can move a byte by. A scheduler keeps this far from every bound.
    pub const TOLERANCE: Self = Self::from_ticks(27);

    pub const fn from_ticks(ticks: i64) -> Self {
        Self((ticks as i128) << 64)
    }

    pub const fn from_seconds(seconds: i64) -> Self {
        Self::from_ticks(seconds * CLOCK_RATE)
    }

    /// The time that a byte takes.
    pub fn per_byte(bit_rate: u64) -> Self {
        Self::from_seconds(8).divided(bit_rate)
    }

    pub fn divided(self, parts: u64) -> Self {
        Self(self.0 / i128::from(parts.max(1)))
    }

    /// How many times `unit` goes into it, rounded up.
    pub fn count(self, unit: Self) -> u64 {
        ((self.0 - Self::ROUNDING.0).max(0) as u128).div_ceil(unit.0.max(1) as u128) as u64
    }

    pub fn ticks(self) -> i64 {
        (self.0 >> 64) as i64
    }

    pub fn nanos(self) -> i64 {
        (((self.0 >> 32) * 1000).div_euclid(27) >> 32) as i64
    }
}

impl Add for Moment {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.wrapping_add(other.0))
    }
}

impl Sub for Moment {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.wrapping_sub(other.0))
    }
}

impl Mul<u64> for Moment {
    type Output = Self;

    fn mul(self, count: u64) -> Self {
        Self(self.0.wrapping_mul(count.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_come_back_from_nanoseconds_and_a_tie_stays_one() {
        assert!((-100..100).chain([1 << 50]).all(|count| ticks(nanos(count)) == count));
        let (arrival, drain) = (Moment::from_seconds(1).divided(7000), Moment::per_byte(56_000));
        assert_eq!((arrival * 512).count(drain), 512);
    }
}
