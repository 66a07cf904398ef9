// SPDX-License-Identifier: MPL-2.0

//! The one rule for upstream stepping back for good: the pictures after the step follow on from
//! those before it. An overlap of up to a second, and live any, is then worked off by shortening
//! each interval by a quarter, so that small overlaps never add up to an offset from the audio. A
//! longer one in a stored stream is a join, and its offset stays until upstream leaps ahead.

use crate::timestamps::bounded;
use crate::timestamps::constants::LONGEST_OVERLAP;

#[derive(Default)]
pub(super) struct Overlap {
    /// What is added to upstream's times, and how much of that is not being worked off.
    offset: i64,
    lasting: i64,
}

impl Overlap {
    pub fn offset(&self) -> i64 {
        self.offset
    }

    pub fn is_closing(&self) -> bool {
        self.offset > self.lasting
    }

    pub fn open(&mut self, by: i64, longest_overlap: i64) {
        self.offset = bounded(self.offset + by);
        if by > longest_overlap {
            self.lasting = bounded(self.lasting + by);
        }
    }

    /// Takes a valid time with the offset added, and returns it with the offset as that is now.
    /// `before` is the last time, with the interval that is expected after it.
    pub fn follow(&mut self, time: i64, before: Option<(i64, i64)>) -> i64 {
        let (Some((last, expected)), true) = (before, self.offset > 0) else {
            return time;
        };
        let (interval, old) = (time - last, self.offset);
        let leap = if interval - expected > LONGEST_OVERLAP { interval - expected } else { 0 };
        self.lasting = (self.lasting - leap).max(0);
        self.offset = (old - leap.max(interval / 4)).max(self.lasting);
        time - old + self.offset
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::timestamps::MILLISECOND;

    /// What becomes of upstream's times, in milliseconds, after they step back from 0 to `first`.
    fn followed(times: &[i64]) -> Vec<i64> {
        let (mut overlap, mut last) = (Overlap::default(), 0);
        overlap.open((40 - times[0]) * MILLISECOND, LONGEST_OVERLAP);
        let follow = |&time: &i64| {
            last = overlap
                .follow(time * MILLISECOND + overlap.offset(), Some((last, 40 * MILLISECOND)));
            last / MILLISECOND
        };
        times.iter().map(follow).collect()
    }

    #[test]
    fn a_small_overlap_is_worked_off_and_a_join_stays_until_a_leap() {
        assert_eq!(followed(&[10, 50, 90, 130]), [30, 60, 90, 130]);
        assert_eq!(followed(&[-5000, -4960, 120, 160]), [40, 80, 120, 160]);
    }
}
