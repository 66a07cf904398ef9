// SPDX-License-Identifier: MPL-2.0

//! Times as plain integers. A stream's ticks, 90 kHz and bits nearly always lie on one grid that
//! leaves a word room for years, and the buffers are written for that as for any fraction.

use std::ops::{Add, Mul, Sub};

use num_integer::Integer;

use super::{HrdTime, Regrid, scale};
use crate::syntax::{Bits, Ticks};

/// The most steps in a second. The longest initial delay with its offset is then within `MAX_STEPS`.
const FINEST: i128 = 1 << 40;

/// Sums of up to 32 counts of this size cannot overflow.
const MAX_STEPS: i64 = 1 << 58;

/// What the buffers count time in. Both kinds are exact, and so give the same results.
pub(crate) trait Time:
    Copy
    + Default
    + Ord
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Bits, Output = Self>
    + Mul<Ticks, Output = Self>
{
    /// For a time that lies on the grid.
    fn of(time: HrdTime, grid: Grid) -> Self;

    fn exact(self, grid: Grid) -> HrdTime;

    /// The same time, in the form in which it adds to `other` fastest.
    fn beside(self, other: Self) -> Self;

    /// As `beside`, for a time that comes often, and with `other` put in that form too.
    fn join(self, other: &mut Self, regrid: &mut Regrid) -> Self;
}

/// Has no need of a grid.
impl Time for HrdTime {
    #[inline]
    fn of(time: HrdTime, _: Grid) -> Self {
        time
    }

    #[inline]
    fn exact(self, _: Grid) -> HrdTime {
        self
    }

    fn beside(self, other: Self) -> Self {
        self.on_grid_of(other)
    }

    #[inline]
    fn join(self, other: &mut Self, regrid: &mut Regrid) -> Self {
        regrid.join(self, other)
    }
}

/// A division of the second into equal steps.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    per_second: u64,
    /// The denominator that most times come with, and the steps in one of its parts.
    usual: (u64, u64),
}

impl Default for Grid {
    fn default() -> Self {
        Self { per_second: 1, usual: (1, 1) }
    }
}

impl Grid {
    /// The coarsest that holds `usual`, the `others` and their multiples, unless that is too fine.
    pub fn holding(usual: HrdTime, others: impl IntoIterator<Item = HrdTime>) -> Option<Self> {
        let refine = |so_far: i128, time: HrdTime| {
            let missing = time.denominator / so_far.gcd(&time.denominator);
            so_far.checked_mul(missing).filter(|&steps| steps <= FINEST)
        };
        let per_second = others.into_iter().chain([usual]).try_fold(1, refine)? as u64;
        let parts = usual.denominator as u64;
        Some(Self { per_second, usual: (parts, per_second / parts) })
    }

    /// Nothing for a time that is negative, too long or off the grid.
    #[inline]
    pub fn count(self, time: HrdTime) -> Option<Steps> {
        let each = match time.denominator == self.usual.0.into() {
            true => self.usual.1,
            false => self.steps_in_part(time.denominator)?,
        };
        let steps = u64::try_from(time.numerator).ok()?.checked_mul(each)?;
        (steps < MAX_STEPS as u64).then_some(Steps(steps as i64))
    }

    #[cold]
    fn steps_in_part(self, parts: i128) -> Option<u64> {
        let parts = u64::try_from(parts).ok()?;
        self.per_second.is_multiple_of(parts).then(|| self.per_second / parts)
    }
}

/// A time on a `Grid`. Nothing here checks for overflow: whoever adds up many keeps them in range.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Steps(i64);

impl Steps {
    pub fn is_in_range(self) -> bool {
        self.0.abs() < MAX_STEPS
    }

    /// How many bits that each take this long stay in range together.
    pub fn most_bits(self) -> Bits {
        Bits(MAX_STEPS / self.0.max(1))
    }
}

impl Time for Steps {
    fn of(time: HrdTime, grid: Grid) -> Self {
        let steps = scale(time.numerator, grid.per_second.into(), time.denominator);
        debug_assert_eq!(steps.floor, steps.ceil, "{time:?} is off {grid:?}");
        Self(steps.floor)
    }

    #[inline]
    fn exact(self, grid: Grid) -> HrdTime {
        HrdTime { numerator: self.0.into(), denominator: grid.per_second.into() }
    }

    fn beside(self, _: Self) -> Self {
        self
    }

    #[inline]
    fn join(self, _: &mut Self, _: &mut Regrid) -> Self {
        self
    }
}

impl Add for Steps {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Steps {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Mul<Bits> for Steps {
    type Output = Self;

    fn mul(self, bits: Bits) -> Self {
        Self(self.0 * bits.0)
    }
}

impl Mul<Ticks> for Steps {
    type Output = Self;

    fn mul(self, ticks: Ticks) -> Self {
        Self(self.0 * ticks.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_counted_exactly_or_not_at_all() {
        let (mut random, mut counted) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..20_000 {
            let mut number = |bits: u32| (random.u64(..) >> random.u32(64 - bits..64)).max(1);
            let parts = [number(24), number(24), number(8)];
            let Some(grid) =
                Grid::holding(HrdTime::ratio(1, parts[0]), [HrdTime::ratio(1, parts[1])])
            else {
                assert!(parts[0].lcm(&parts[1]) > 1 << 40);
                continue;
            };
            for parts in parts {
                let count = number(64);
                let time = HrdTime::ratio(count, parts);
                let is_short = u128::from(count) * u128::from(grid.per_second / parts) < 1 << 58;
                let fits = is_short && grid.per_second.is_multiple_of(parts);
                assert_eq!(grid.count(time).map(|steps| steps.exact(grid)), fits.then_some(time));
                assert!(!fits || grid.count(time) == Some(Steps::of(time, grid)));
                counted += u32::from(fits);
            }
        }
        assert!(counted > 20_000);
    }
}
