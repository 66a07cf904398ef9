// SPDX-License-Identifier: MPL-2.0

//! The rates that HLS and DASH define, in exact arithmetic.

use std::collections::VecDeque;

use crate::timestamps::SECOND;

/// Bits in a time. As a point, the bits up to a time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Amount {
    pub bits: i128,
    pub time: i128,
}

impl Amount {
    pub fn new(bytes: u64, time: i64) -> Self {
        // No product of sums then overflows.
        Self { bits: 8 * i128::from(bytes.min(1 << 36)), time: time.into() }
    }

    pub fn plus(self, other: Self) -> Self {
        Self { bits: self.bits + other.bits, time: self.time + other.time }
    }

    fn since(self, earlier: Self) -> Self {
        Self { bits: self.bits - earlier.bits, time: self.time - earlier.time }
    }

    /// Positive if its rate is the higher.
    fn excess(self, other: Self) -> i128 {
        self.bits.saturating_mul(other.time).saturating_sub(other.bits.saturating_mul(self.time))
    }

    /// Rounded up.
    pub fn rate(self) -> Option<u64> {
        let rate =
            (self.bits * i128::from(SECOND) + self.time - 1).checked_div(self.time.max(0))?;
        Some(rate.try_into().unwrap_or(u64::MAX))
    }
}

/// Of the runs between two `points` that last from `shortest` to `longest`: the one with the most bits
/// above a rate.
fn run_furthest_above(
    points: &[Amount],
    rate: Amount,
    [shortest, longest]: [i128; 2],
) -> Option<Amount> {
    let (mut starts, mut unused) = (VecDeque::<Amount>::new(), points.iter().peekable());
    let best_to = |end: &Amount| {
        while let Some(&start) = unused.next_if(|start| end.time - start.time >= shortest) {
            while starts.back().is_some_and(|&last| start.since(last).excess(rate) <= 0) {
                starts.pop_back();
            }
            starts.push_back(start);
        }
        while starts.front().is_some_and(|first| end.time - first.time > longest) {
            starts.pop_front();
        }
        Some(end.since(*starts.front()?))
    };
    points.iter().filter_map(best_to).max_by_key(|run| run.excess(rate))
}

/// The highest rate of any run of adjacent segments that lasts from half the target duration to one
/// and a half times that and half a second (RFC 8216 4.1, as its second edition has it).
pub(super) fn peak(segments: impl Iterator<Item = Amount>, target: i64) -> Option<u64> {
    let mut points = vec![Amount::default()];
    for segment in segments {
        points.push(points[points.len() - 1].plus(segment));
    }
    let bounds = [(target / 2).max(1), target + target / 2 + SECOND / 2].map(i128::from);
    // Dinkelbach's method, which takes a few rounds.
    let mut best = run_furthest_above(&points, Amount { bits: 0, time: 1 }, bounds)?;
    while let Some(better) =
        run_furthest_above(&points, best, bounds).filter(|run| run.excess(best) > 0)
    {
        best = better;
    }
    best.rate()
}

/// The least rate at which, from the start of any segment, each sample has come by `@minBufferTime`
/// after its decoding time (ISO/IEC 23009-1 5.3.5.4).
#[derive(Debug, Default)]
pub(super) struct LeastBandwidth {
    /// The lower convex hull of the starts: only from those can a sample be at its hardest to reach.
    starts: Vec<Amount>,
    bits: i128,
    worst: Option<Amount>,
}

impl LeastBandwidth {
    /// A live stream's bits may rise ever faster for only so many segments.
    const MAX_STARTS: usize = 1 << 16;

    pub fn interrupt(&mut self) {
        self.starts.clear();
    }

    fn add_start(&mut self, start: Amount) {
        if self.starts.len() == Self::MAX_STARTS
            || self.starts.last().is_some_and(|last| start.time <= last.time)
        {
            self.interrupt();
        }
        while let [.., before, last] = self.starts[..]
            && last.since(before).excess(start.since(before)) >= 0
        {
            self.starts.pop();
        }
        self.starts.push(start);
    }

    fn add_sample(&mut self, end: Amount) {
        let (mut low, mut high) = (0, self.starts.len() - 1);
        while low < high {
            let middle = (low + high) / 2;
            let is_rising =
                end.since(self.starts[middle + 1]).excess(end.since(self.starts[middle])) > 0;
            (low, high) = if is_rising { (middle + 1, high) } else { (low, middle) };
        }
        let run = end.since(self.starts[low]);
        if run.time > 0 && self.worst.is_none_or(|worst| run.excess(worst) > 0) {
            self.worst = Some(run);
        }
    }

    /// Each sample is its DTS, and the bytes of the segment up to its end.
    pub fn add_segment(
        &mut self,
        bytes: u64,
        samples: impl Iterator<Item = (i64, u64)>,
        buffer_time: i64,
    ) {
        let before = Amount { bits: self.bits, time: 0 };
        for (index, (dts, end)) in samples.enumerate() {
            if index == 0 {
                self.add_start(before.plus(Amount::new(0, dts.saturating_sub(buffer_time))));
            }
            self.add_sample(before.plus(Amount::new(end, dts)));
        }
        self.bits += Amount::new(bytes, 0).bits;
    }

    pub fn rate(&self) -> Option<u64> {
        self.worst?.rate()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_peak_is_that_of_the_best_of_all_runs() {
        for seed in 0..500 {
            let mut random = fastrand::Rng::with_seed(seed);
            let target = random.i64(1..8) * SECOND;
            let segments: Vec<_> = (0..random.usize(..30))
                .map(|_| Amount::new(random.u64(..100_000), random.i64(0..20) * SECOND / 4))
                .collect();
            let runs = (1..=segments.len()).flat_map(|len| segments.windows(len));
            let runs = runs.map(|run| run.iter().copied().fold(Amount::default(), Amount::plus));
            let counts = |run: &Amount| {
                (target / 2..=(3 * target + SECOND) / 2).contains(&(run.time as i64))
            };
            assert_eq!(
                peak(segments.iter().copied(), target),
                runs.filter(counts).filter_map(Amount::rate).max(),
                "seed {seed}"
            );
        }
    }

    #[test]
    fn the_least_bandwidth_is_that_of_the_worst_start_and_sample() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (buffer_time, mut least) =
                (random.i64(1..40) * SECOND / 10, LeastBandwidth::default());
            let (mut starts, mut expected, mut bytes, mut dts) = (Vec::new(), None, 0, 0);
            for _ in 0..random.usize(1..40) {
                let (before, largest, mut samples) = (bytes, random.u64(2..50_000), Vec::new());
                starts.push((bytes, dts));
                for _ in 0..random.usize(1..10) {
                    bytes += random.u64(1..largest);
                    samples.push((dts, bytes - before));
                    let rates = starts.iter().map(|&(from, since)| {
                        Amount::new(bytes - from, buffer_time + dts - since).rate()
                    });
                    expected = expected.max(rates.max().flatten());
                    dts += random.i64(1..500) * SECOND / 1000;
                }
                least.add_segment(bytes - before, samples.into_iter(), buffer_time);
            }
            assert_eq!(least.rate(), expected, "seed {seed}");
        }
    }
}
