// SPDX-License-Identifier: MPL-2.0

//! How much longer pictures really last than they declare, as after a remux at another rate.

use smallvec::SmallVec;

use crate::timestamps::constants::{PACE_INTERVALS, PACE_JITTER, PACE_ROUNDING};
use crate::timestamps::validity::Candidate;

pub(super) struct Pace {
    ratio: f64,
    is_known: bool,
    /// The last valid PTS with its position.
    last: Option<(i64, i64)>,
    /// The latest interval's ratio, and how many in a row have been like it.
    run: (f64, u8),
    /// How many intervals still have to keep the pace before it is steady.
    unsteady_for: u8,
}

impl Default for Pace {
    fn default() -> Self {
        Self { ratio: 1.0, is_known: false, last: None, run: (1.0, 0), unsteady_for: 0 }
    }
}

fn is_alike(one: f64, other: f64, share: f64) -> bool {
    (one - other).abs() <= share * other
}

fn tidy(ratio: f64) -> f64 {
    if is_alike(ratio, 1.0, PACE_ROUNDING) { 1.0 } else { ratio }
}

impl Pace {
    pub fn ratio(&self) -> f64 {
        self.ratio
    }

    /// Whether the pace can predict times.
    pub fn is_steady(&self) -> bool {
        self.unsteady_for == 0
    }

    /// Takes a valid PTS and the sum of the durations before it.
    pub fn observe(&mut self, time: i64, position: i64) {
        let Some((last, last_position)) = self.last.replace((time, position)) else {
            return;
        };
        let (elapsed, declared) = (time - last, (position - last_position).max(1));
        let ratio = if elapsed == declared { 1.0 } else { elapsed as f64 / declared as f64 };
        let length = if is_alike(ratio, self.run.0, PACE_ROUNDING) {
            self.run.1.saturating_add(1)
        } else {
            1
        };
        self.run = (ratio, length);
        if length >= PACE_INTERVALS && ratio > 0.0 {
            let is_refinement = is_alike(ratio, self.ratio, 2.0 * PACE_ROUNDING);
            let weight = if is_refinement { 0.125 } else { 1.0 };
            let target = tidy(ratio);
            (self.ratio, self.is_known) = (
                if target == 1.0 { 1.0 } else { self.ratio + (target - self.ratio) * weight },
                true,
            );
        }
        let is_kept = is_alike(ratio, self.ratio, PACE_JITTER);
        self.unsteady_for =
            if is_kept { self.unsteady_for.saturating_sub(1) } else { 2 * PACE_INTERVALS };
    }

    /// Until the pace has been measured, takes the commonest of those between any two of the first
    /// times to come. Returns whether that changes it.
    pub fn presume(&mut self, candidates: &[Candidate]) -> bool {
        let given = candidates.iter().filter(|one| one.trust.is_upstream() && !self.is_known);
        let given: SmallVec<[_; 12]> = given.take(12).collect();
        if given.len() < 4 {
            return false;
        }
        let ratio = |one: &Candidate, next: &Candidate| {
            (next.time - one.time) as f64 / (next.expected - one.expected).max(1) as f64
        };
        let pairs = given
            .iter()
            .enumerate()
            .flat_map(|(index, one)| given[index + 1..].iter().map(|next| ratio(one, next)));
        let mut ratios: Vec<_> = pairs.filter(|&ratio| ratio > 0.0).collect();
        ratios.sort_unstable_by(f64::total_cmp);
        // Pairs with a pause or a wrong time between them agree with few others.
        let like = |ratio: f64| {
            let start = ratios.partition_point(|&other| other < ratio * (1.0 - PACE_ROUNDING));
            &ratios[start..ratios.partition_point(|&other| other <= ratio * (1.0 + PACE_ROUNDING))]
        };
        let most = ratios
            .iter()
            .rev()
            .chain([&1.0])
            .map(|&ratio| like(ratio))
            .max_by_key(|like| like.len());
        let typical =
            most.and_then(|most| most.get(most.len() / 2)).map_or(1.0, |&ratio| tidy(ratio));
        (self.ratio, self.is_known) = (typical, true);
        typical != 1.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_rate_sets_the_pace_and_a_pause_or_rounding_does_not() {
        let pace = |times: &[i64]| {
            let mut pace = Pace::default();
            (0..).zip(times).for_each(|(index, &time)| pace.observe(time, index * 40));
            pace.ratio()
        };
        assert_eq!(pace(&[0, 200, 400, 600]), 5.0);
        assert_eq!(pace(&[0, 40, 80, 3000]), 1.0);
        assert_eq!(pace(&[0, 41, 82, 123]), 1.0);
    }
}
