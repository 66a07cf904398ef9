// SPDX-License-Identifier: MPL-2.0

//! Finds the valid times in a run of pictures. Where times contradict output order, the set with the
//! least weight whose removal ends the contradiction is invalid.

use super::constants::SMALLEST_STEP;

use smallvec::SmallVec;

/// A time that a picture could have.
#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    /// The picture's place in the run. Candidates are listed by it, and a picture may have several.
    pub index: usize,
    pub time: i64,
    /// Where the picture is expected, from any origin.
    pub expected: i64,
    pub trust: Trust,
}

/// Where a time comes from, and how far it has got. From the least trusted to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trust {
    /// The SEI's: for a picture that waits, one that has been sent unverified, and one that its POC has verified.
    Sei,
    SentSei,
    VerifiedSei,
    /// Upstream's, likewise.
    Upstream,
    SentUpstream,
    VerifiedUpstream,
}

impl Trust {
    pub fn is_upstream(self) -> bool {
        self >= Self::Upstream
    }

    /// How much it counts to keep a time. One that has been sent unverified counts for more than one
    /// that waits, and for less than two. Any number of the SEI's count for less than one of upstream's.
    fn weight(self) -> u32 {
        match self {
            Self::Sei => 2,
            Self::SentSei => 3,
            Self::VerifiedSei => 1000,
            Self::Upstream => 2000,
            Self::SentUpstream => 3000,
            Self::VerifiedUpstream => 1 << 20,
        }
    }
}

impl Candidate {
    pub fn leaves_room(&self, earlier: i64, pictures: usize) -> bool {
        self.time - earlier > pictures as i64 * SMALLEST_STEP
    }

    fn unevenness(&self, next: &Self) -> i64 {
        ((next.time - self.time) - (next.expected - self.expected)).abs()
    }
}

/// The first of the times that stay: the heaviest set that rises from `before`, and of equals the
/// one that is spaced most as expected.
pub(super) fn first_valid<'a>(
    before: Option<&Candidate>,
    candidates: &'a [Candidate],
) -> Option<&'a Candidate> {
    let follows = |first: &Candidate, next: &Candidate| {
        next.index > first.index && next.leaves_room(first.time, next.index - first.index - 1)
    };
    let is_above = |candidate: &Candidate| {
        before.is_none_or(|before| candidate.leaves_room(before.time, candidate.index))
    };
    if candidates.first().is_none_or(is_above)
        && candidates.windows(2).all(|pair| follows(&pair[0], &pair[1]))
    {
        return candidates.first();
    }
    // For each candidate from the last back, the best set that starts with it: its weight, and its
    // unevenness negated.
    let mut best = SmallVec::<[(u32, i64); 64]>::new();
    let joined = |from: &Candidate, to: &Candidate, (weight, evenness): (u32, i64)| {
        (weight, evenness.saturating_sub(from.unevenness(to)))
    };
    for candidate in candidates.iter().rev() {
        let later = candidates.iter().rev().zip(&best).filter(|(next, _)| follows(candidate, next));
        let (weight, evenness) =
            later.map(|(next, &score)| joined(candidate, next, score)).max().unwrap_or_default();
        best.push((weight + candidate.trust.weight(), evenness));
    }
    let starts = candidates.iter().rev().zip(best).filter(|(candidate, _)| is_above(candidate));
    starts
        .max_by_key(|&(start, score)| before.map_or(score, |before| joined(before, start, score)))
        .map(|(start, _)| start)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The index of the first valid time of pictures that are expected 40 apart.
    fn first(before: Option<i64>, times: &[i64]) -> Option<usize> {
        let at = |index: usize, slot: usize, time: i64| Candidate {
            index,
            time: time * SMALLEST_STEP,
            expected: 40 * slot as i64 * SMALLEST_STEP,
            trust: Trust::Upstream,
        };
        let candidates: Vec<_> =
            times.iter().enumerate().map(|(i, &time)| at(i, i + 1, time)).collect();
        first_valid(before.map(|time| at(0, 0, time)).as_ref(), &candidates)
            .map(|valid| valid.index)
    }

    #[test]
    fn a_pause_is_sound_and_an_outlier_is_not() {
        assert_eq!(first(Some(0), &[3040, 3080, 3120]), Some(0));
        assert_eq!(first(Some(0), &[3040, 80, 120]), Some(1));
        assert_eq!(first(None, &[300, 40, 80]), Some(1));
        assert_eq!(first(Some(100), &[40, 60, 220]), Some(2));
        assert_eq!(first(Some(100), &[40, 60]), None);
    }

    #[test]
    fn of_two_that_disagree_the_one_that_is_off_the_pace_goes() {
        assert_eq!(first(Some(0), &[100, 80, 120]), Some(1));
        assert_eq!(first(Some(0), &[40, 20, 120]), Some(0));
        assert_eq!(first(Some(0), &[80, 80, 120]), Some(1));
        assert_eq!(first(Some(0), &[40, 40, 120]), Some(0));
    }
}
