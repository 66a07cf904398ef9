// SPDX-License-Identifier: MPL-2.0

//! Durations that add up without drift.

use std::ops::{Add, AddAssign};

use super::bounded;
use crate::hrd::HrdTime;

/// Nanoseconds with 64 bits of fraction, rounded up. The excess in a sum of four billion frames is
/// still less than the least by which a true sum can miss a whole nanosecond, so rounding the sum
/// down gives just what the exact fractions would.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    nanos: i64,
    fraction: u64,
}

impl Span {
    pub fn of(time: HrdTime) -> Self {
        let nanos = time.nanos();
        let rest = (time - HrdTime::from_nanos(nanos)).times(1 << 32);
        let high = rest.nanos();
        let low = (rest - HrdTime::from_nanos(high)).times(1 << 32);
        let is_exact = low == HrdTime::from_nanos(low.nanos());
        let fraction =
            ((high as u64) << 32 | low.nanos() as u64).saturating_add((!is_exact).into());
        Self { nanos: bounded(nanos), fraction }
    }

    pub fn nanos(self) -> i64 {
        self.nanos
    }

    pub fn times(self, count: u32) -> Self {
        (0..count).fold(Self::default(), |sum, _| sum + self)
    }
}

impl Add for Span {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (fraction, carry) = self.fraction.overflowing_add(other.fraction);
        Self { nanos: bounded(self.nanos + other.nanos + i64::from(carry)), fraction }
    }
}

impl AddAssign for Span {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_of_ntsc_frames_round_as_the_exact_times_do() {
        let (frame, mut sum) = (Span::of(HrdTime::ratio(1001, 30_000)), Span::default());
        for count in 0..100_000 {
            assert_eq!(sum.nanos(), count * 100_100_000 / 3);
            sum += frame;
        }
    }
}
