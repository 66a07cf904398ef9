// SPDX-License-Identifier: MPL-2.0

//! What one picture asks of a decoder, whatever the level.

use crate::hrd::HrdTime;
use crate::syntax::{Reach, Structure};

/// The time that a picture has for its bytes, slices and tiles.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Allowance {
    /// Since the picture before.
    Interval(HrdTime),
    /// For the first: the least that the level gives such a picture, and this much more.
    First(HrdTime),
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Load {
    pub structure: Structure,
    pub allowance: Allowance,
    pub bytes: u64,
    pub slices: u32,
    pub largest_slice: u32,
    pub reach: Reach,
}

/// The most that pictures have asked, so that one which asks no more need not be looked at.
#[derive(Default)]
pub(super) struct Peaks {
    counts: [u32; 5],
    /// Bytes, slices and tiles a second.
    rates: [f64; 3],
    /// Bytes, slices and tiles in a frame that has just the time of a first one.
    first: [u64; 3],
}

impl Peaks {
    /// Takes note of a load, and returns whether it exceeds all earlier ones in anything.
    pub fn raise(&mut self, load: &Load) -> bool {
        let [columns, rows] = load.reach.tiles.map(u32::from);
        let counts = [load.slices, load.largest_slice, columns, rows, load.reach.references.into()];
        let amounts = [load.bytes, load.slices.into(), (columns * rows).into()];
        let is_higher = match load.allowance {
            Allowance::Interval(time) => {
                let per_second = 1.0 / time.seconds();
                raise(&mut self.rates, amounts.map(|amount| amount as f64 * per_second))
            }
            Allowance::First(late)
                if late == HrdTime::ZERO && load.structure == Structure::Frame =>
            {
                raise(&mut self.first, amounts)
            }
            Allowance::First(_) => return true,
            Allowance::Unknown => false,
        };
        raise(&mut self.counts, counts) | is_higher
    }
}

fn raise<T: PartialOrd + Copy, const N: usize>(peaks: &mut [T; N], values: [T; N]) -> bool {
    let is_higher =
        peaks.iter().zip(values).fold(false, |any, (peak, value)| any | (value > *peak));
    if is_higher {
        peaks
            .iter_mut()
            .zip(values)
            .filter(|(peak, value)| *value > **peak)
            .for_each(|(peak, value)| *peak = value);
    }
    is_higher
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_picture_is_passed_over_only_for_one_that_asked_as_much_in_the_same_time() {
        let (mut peaks, now) = (Peaks::default(), Allowance::First(HrdTime::ZERO));
        let mut raises = |allowance, structure, bytes| {
            let reach = Reach::default();
            peaks.raise(&Load { structure, allowance, bytes, slices: 1, largest_slice: 1, reach })
        };
        assert!(raises(Allowance::Interval(HrdTime::ratio(1, 25)), Structure::Frame, 9000));
        assert!(raises(Allowance::First(HrdTime::ratio(1, 25)), Structure::Frame, 9000));
        assert!(raises(now, Structure::Frame, 1000));
        assert!(!raises(now, Structure::Frame, 1000));
        assert!(raises(now, Structure::Frame, 1001));
        assert!(raises(now, Structure::FirstField, 900));
    }
}
