// SPDX-License-Identifier: MPL-2.0

//! Exact time.

use std::cmp::Ordering;
use std::fmt;
use std::ops::{Add, AddAssign, Mul, Sub};

use num_integer::Integer;

use crate::syntax::{Bits, Ticks};

/// In a second.
pub(super) const NANOS: i128 = 1_000_000_000;

/// The finest grid, which leaves 33 bits for seconds: 272 years. It holds any tick and sub-tick
/// together with any bit rate that a level allows.
const MAX_DENOMINATOR: i128 = 1 << 94;

/// A quarter of the range, so that callers can add and subtract results.
const MAX_ROUNDED: i64 = i64::MAX / 4;

/// A time or a duration in seconds, as a fraction.
///
/// Fractions are not reduced. A result stays on the finer grid of its operands, so a computation
/// settles on one denominator and then costs integer additions only. Absurd values saturate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HrdTime {
    numerator: i128,
    denominator: i128,
}

/// A real number as the integers on either side of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rounded<T> {
    pub floor: T,
    pub ceil: T,
}

/// `value * factor / divisor`.
fn scale(value: i128, factor: i128, divisor: i128) -> Rounded<i64> {
    let (floor, is_exact) = wide_scale(value, factor, divisor);
    let floor = floor.clamp((!MAX_ROUNDED).into(), MAX_ROUNDED.into()) as i64;
    Rounded { floor, ceil: floor + i64::from(!is_exact) }
}

/// The floor of `value * factor / divisor`, and whether that is exact.
fn wide_scale(value: i128, factor: i128, divisor: i128) -> (i128, bool) {
    if let Some(product) = value.checked_mul(factor) {
        let quotient = product.div_euclid(divisor);
        return (quotient, quotient.wrapping_mul(divisor) == product);
    }
    let (whole, part) = value.div_mod_floor(&divisor);
    // Long multiplication, one bit of the factor at a time.
    let (mut quotient, mut remainder) = (0i128, 0i128);
    for bit in (0..127).rev() {
        remainder = 2 * remainder + if factor >> bit & 1 == 1 { part } else { 0 };
        quotient = 2 * quotient + remainder / divisor;
        remainder %= divisor;
    }
    (whole.saturating_mul(factor).saturating_add(quotient), remainder == 0)
}

impl HrdTime {
    pub const ZERO: Self = Self { numerator: 0, denominator: 1 };

    /// `numerator / denominator` seconds. A denominator of 0 is taken as 1.
    pub fn ratio(numerator: u64, denominator: u64) -> Self {
        Self { numerator: numerator.into(), denominator: denominator.max(1).into() }
    }

    pub fn from_nanos(nanos: i64) -> Self {
        Self { numerator: nanos.into(), denominator: NANOS }
    }

    /// Rounded down.
    pub fn nanos(self) -> i64 {
        scale(self.numerator, NANOS, self.denominator).floor
    }

    /// For gauges and text only.
    pub fn seconds(self) -> f64 {
        self.numerator as f64 / self.denominator as f64
    }

    /// The bits that arrive in this time.
    pub fn bits_at(self, bit_rate: u64) -> Rounded<Bits> {
        let Rounded { floor, ceil } = scale(self.numerator, bit_rate.into(), self.denominator);
        Rounded { floor: Bits(floor), ceil: Bits(ceil) }
    }

    /// How many times `unit`, which is positive, goes into this time.
    pub fn in_units_of(self, unit: Self) -> Rounded<i64> {
        let (time, unit, _) = self.align(unit);
        scale(time, 1, unit.max(1))
    }

    pub fn times(self, count: i64) -> Self {
        Self { numerator: self.numerator.saturating_mul(count.into()), ..self }
    }

    pub fn is_positive(self) -> bool {
        self.numerator > 0
    }

    /// Whether more than this many would fit into a second.
    pub fn is_faster_than(self, per_second: u32) -> bool {
        self.times(per_second.into()).numerator < self.denominator
    }

    pub fn divided(self, parts: u32) -> Self {
        Self { denominator: self.denominator * i128::from(parts.max(1)), ..self }
    }

    /// The same time, on a grid that `other` lies on too.
    pub fn on_grid_of(self, other: Self) -> Self {
        let (numerator, _, denominator) = self.align(other);
        Self { numerator, denominator }
    }

    /// Both numerators over a common denominator, and that denominator.
    fn align(self, other: Self) -> (i128, i128, i128) {
        match self.denominator == other.denominator {
            true => (self.numerator, other.numerator, self.denominator),
            false => self.align_unlike(other),
        }
    }

    fn combine(self, other: Self, operation: impl Fn(i128, i128) -> i128) -> Self {
        let (ours, theirs, denominator) = self.align(other);
        Self { numerator: operation(ours, theirs), denominator }
    }

    fn align_unlike(self, other: Self) -> (i128, i128, i128) {
        if self.denominator > other.denominator {
            let (theirs, ours, denominator) =
                other.refine(self).unwrap_or_else(|| other.join(self));
            return (ours, theirs, denominator);
        }
        self.refine(other).unwrap_or_else(|| self.join(other))
    }

    /// Moves to the grid of `finer`, if that contains ours.
    fn refine(self, finer: Self) -> Option<(i128, i128, i128)> {
        let factor = (finer.denominator as u128 / self.denominator as u128) as i128;
        (factor * self.denominator == finer.denominator)
            .then(|| (self.numerator.saturating_mul(factor), finer.numerator, finer.denominator))
    }

    /// Finds a grid for two unrelated ones. Only if none fits, which takes several changes of bit
    /// rate without a restart, is `finer` rounded, by less than 2^-93 s.
    fn join(self, finer: Self) -> (i128, i128, i128) {
        let common = |other: i128| {
            let multiple = (self.denominator / self.denominator.gcd(&other)).checked_mul(other);
            multiple.filter(|&multiple| multiple <= MAX_DENOMINATOR)
        };
        let reduced =
            finer.denominator / finer.denominator.gcd(&(finer.numerator % finer.denominator));
        let denominator = common(finer.denominator)
            .or_else(|| common(reduced))
            .unwrap_or(MAX_DENOMINATOR / self.denominator * self.denominator);
        let convert = |time: Self| wide_scale(time.numerator, denominator, time.denominator).0;
        (convert(self), convert(finer), denominator)
    }
}

impl Default for HrdTime {
    fn default() -> Self {
        Self::ZERO
    }
}

impl Add for HrdTime {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, i128::saturating_add)
    }
}

impl AddAssign for HrdTime {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for HrdTime {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, i128::saturating_sub)
    }
}

/// The length of a tick times a count of them.
impl Mul<Ticks> for HrdTime {
    type Output = Self;

    fn mul(self, ticks: Ticks) -> Self {
        self.times(ticks.0)
    }
}

/// The time that one bit takes times a count of them.
impl Mul<Bits> for HrdTime {
    type Output = Self;

    fn mul(self, bits: Bits) -> Self {
        self.times(bits.0)
    }
}

impl Ord for HrdTime {
    fn cmp(&self, other: &Self) -> Ordering {
        if self.denominator == other.denominator {
            return self.numerator.cmp(&other.numerator);
        }
        let crossed = self
            .numerator
            .checked_mul(other.denominator)
            .zip(other.numerator.checked_mul(self.denominator));
        let (ours, theirs) = crossed.unwrap_or_else(|| {
            let (ours, theirs, _) = self.align_unlike(*other);
            (ours, theirs)
        });
        ours.cmp(&theirs)
    }
}

impl PartialOrd for HrdTime {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for HrdTime {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for HrdTime {}

impl fmt::Display for HrdTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3} ms", self.seconds() * 1e3)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unlike_fractions_add_up_to_an_exact_tie() {
        let sum = HrdTime::ratio(1, 3) + HrdTime::ratio(1, 7) + HrdTime::ratio(11, 21);
        assert_eq!(sum, HrdTime::ratio(1, 1));
        assert_eq!(sum.bits_at(999), Rounded { floor: Bits(999), ceil: Bits(999) });
    }

    #[test]
    fn negative_times_round_down() {
        let time = HrdTime::ZERO - HrdTime::ratio(1, 3);
        assert_eq!(time.nanos(), -333_333_334);
        assert_eq!(time.in_units_of(HrdTime::ratio(1, 4)), Rounded { floor: -2, ceil: -1 });
    }

    #[test]
    fn a_century_on_the_finest_real_grid_is_still_exact() {
        // A prime time scale, 257 sub-ticks, and a prime multiple of 64 near the highest level's rate.
        let sub_tick = HrdTime::ratio(1, 4_294_967_291 * 257);
        let bit = HrdTime::ratio(1, 64 * 12_499_999);
        let century = HrdTime::ratio(3_155_760_000 * 90_000, 90_000);
        let time = century + sub_tick + bit;
        assert_eq!(time - century - sub_tick, bit);
        assert_eq!(time.nanos(), 2_305_843_009_213_693_951, "nanoseconds stop at 73 years");
        assert_eq!(
            (time - century + HrdTime::ratio(315_576_000, 1)).nanos(),
            315_576_000_000_000_001
        );
    }

    #[test]
    fn endless_new_rates_cost_far_less_than_a_nanosecond() {
        let rates = (0..200).map(|index| 1_000_003 + 2 * index);
        let there = rates
            .clone()
            .fold(HrdTime::ratio(86_400, 1), |sum, rate| sum + HrdTime::ratio(1, rate));
        let back = rates.fold(there, |sum, rate| sum - HrdTime::ratio(1, rate));
        assert!((back - HrdTime::ratio(86_400, 1)).seconds().abs() < 1e-20);
    }
}
