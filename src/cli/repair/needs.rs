// SPDX-License-Identifier: MPL-2.0

//! The buffers that hold a stream, and the nearest of them to one that does not.

use crate::hrd::Need;

/// A bit rate with a CPB size.
pub type Buffer = [u64; 2];

/// The smallest size at each of a range of rates. That falls ever more slowly as the rate rises, so
/// whatever lies on the line between two of them holds the stream too.
pub struct Needs(Vec<Buffer>);

impl Needs {
    /// `thousandths` are added to each size, besides what the rounding of delays and filler take.
    pub fn new(needs: &[Need], thousandths: u64) -> Self {
        let buffer = |need: &Need| {
            let (rate, size) = (need.bit_rate, need.cpb_size.unsigned());
            [rate, size + size / 1000 * thousandths + rate / 30_000 + 256]
        };
        Self(needs.iter().map(buffer).collect())
    }

    /// The one of the lowest rate that fills in so many seconds.
    pub fn within(&self, seconds: u64) -> Option<Buffer> {
        self.0.iter().map(|&need| Self::rounded(need)).find(|&[rate, size]| size <= rate * seconds)
    }

    /// As they can be coded.
    fn rounded([rate, size]: Buffer) -> Buffer {
        [rate.next_multiple_of(64), size.next_multiple_of(16)]
    }

    pub fn at_rate(&self, rate: u64) -> Option<Buffer> {
        let above =
            self.0.iter().position(|need| need[0] >= rate).unwrap_or(self.0.len().checked_sub(1)?);
        let ([low_rate, large], [high_rate, small]) =
            (self.0[above.saturating_sub(1)], self.0[above]);
        let share = high_rate.saturating_sub(rate) as f64 / (high_rate - low_rate).max(1) as f64;
        Some([
            rate,
            Self::rounded([
                rate,
                small + (large.saturating_sub(small) as f64 * share).ceil() as u64,
            ])[1],
        ])
    }

    pub fn at_size(&self, size: u64) -> Option<Buffer> {
        let fits = self.0.iter().position(|need| need[1] <= size)?;
        let ([low_rate, large], [high_rate, small]) =
            (self.0[fits.saturating_sub(1)], self.0[fits]);
        let share = large.saturating_sub(size) as f64 / (large - small).max(1) as f64;
        Some([
            Self::rounded([low_rate + ((high_rate - low_rate) as f64 * share).ceil() as u64, size])
                [0],
            size,
        ])
    }

    /// The one whose rate and size together have to grow by the smallest factor.
    pub fn nearest(&self, [rate, size]: Buffer) -> Option<Buffer> {
        let all = [self.at_rate(rate), self.at_size(size)]
            .into_iter()
            .flatten()
            .chain(self.0.iter().map(|&need| Self::rounded(need)));
        all.map(|[more_rate, more_size]| [more_rate.max(rate), more_size.max(size)])
            .min_by_key(|&[rate, size]| u128::from(rate) * u128::from(size))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_buffer_grows_whichever_of_the_two_needs_it_less() {
        let needs = Needs(vec![[6400, 64_000], [12_800, 16_000], [25_600, 9600]]);
        assert_eq!(
            [needs.at_rate(9600), needs.at_size(40_000), needs.at_size(9000)],
            [Some([9600, 40_000]), Some([9600, 40_000]), None]
        );
        assert_eq!(
            [[6400, 16_000], [12_800, 15_000]].map(|own| needs.nearest(own)),
            [Some([12_800, 16_000]); 2]
        );
    }
}
