// SPDX-License-Identifier: MPL-2.0

//! Counts what is wrong with upstream's timestamps, which the timestamper mends.

use super::scheduler::PictureInfo;
use crate::bounded_deque::BoundedDeque;
use crate::timestamps::Timed;
use std::collections::VecDeque;

/// More pictures than any reordering spans.
const REMEMBERED: usize = 32;

/// A step is a gap if it is longer than this many quarters of the usual one. Pulldown reaches six.
const GAP_QUARTERS: i64 = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    Missing,
    Repeated,
    OutOfOrder,
    DtsAfterPts,
    FarFromSei,
    Gap,
}

impl Flaw {
    const ALL: [Self; 6] = [
        Self::Missing,
        Self::Repeated,
        Self::OutOfOrder,
        Self::DtsAfterPts,
        Self::FarFromSei,
        Self::Gap,
    ];

    /// Stable: programs match on it.
    pub fn name(self) -> &'static str {
        ["missing", "repeated", "out-of-order", "dts-after-pts", "far-from-sei", "gap"]
            [self as usize]
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Occurrences {
    pub flaw: Flaw,
    pub count: u64,
    pub first_au: u64,
    pub first_time: i64,
    /// For gaps, the time that is missing in all.
    pub duration: i64,
}

#[derive(Default)]
pub(super) struct TimestampErrors {
    found: [Option<Occurrences>; Flaw::ALL.len()],
    has_times: bool,
    recent: VecDeque<i64>,
    last_dts: Option<i64>,
    /// The last two steps between upstream's DTS, of which a pause is not the lesser.
    given_steps: [i64; 2],
    /// The last step between two DTS that we wrote, and how long the last pictures last.
    last_step: i64,
    durations: [i64; 4],
}

impl TimestampErrors {
    /// Nothing if upstream has given no times of its own.
    pub fn findings(&self) -> Option<Vec<Occurrences>> {
        self.has_times.then(|| self.found.iter().flatten().copied().collect())
    }

    /// Forgets the times, and keeps the counts.
    pub fn restart(&mut self) {
        *self = Self { found: self.found, has_times: self.has_times, ..Self::default() };
    }

    pub fn add(&mut self, timed: &Timed, known: &PictureInfo) {
        let PictureInfo { given, is_second_field, .. } = *known;
        if !timed.has_media_time {
            return;
        }
        self.has_times = true;
        self.durations.copy_within(..3, 1);
        // MP4 counts a pause into the duration of the picture before it.
        self.durations[0] = timed.duration.min(known.duration.nanos());
        let last_step = std::mem::replace(&mut self.last_step, timed.step.unwrap_or(0));
        let given_step = given.dts.zip(self.last_dts).map_or(0, |(dts, last)| dts - last);
        self.given_steps = [given_step, self.given_steps[0]];
        let pace = last_step.max(given_step.min(self.given_steps[1]));
        let usual = self.durations.into_iter().fold(pace, i64::max);
        let is_gap = last_step > 0 && self.last_step / GAP_QUARTERS > usual / 4;
        let excess = self.last_step - last_step;
        let is_repeated =
            given.pts.is_some_and(|pts| timed.is_misplaced && self.recent.contains(&pts));
        self.last_dts = given.dts.or(self.last_dts);
        if let Some(pts) = given.pts {
            self.recent.push_bounded(pts, REMEMBERED);
        }
        let is_present = [
            given.pts.is_none() && !is_second_field,
            is_repeated,
            (timed.is_misplaced || given_step < 0) && !is_repeated,
            given.dts.zip(given.pts).is_some_and(|(dts, pts)| dts > pts),
            timed.mismatch.is_some(),
            is_gap,
        ];
        for (flaw, _) in Flaw::ALL.into_iter().zip(is_present).filter(|&(_, is_present)| is_present)
        {
            let first = Occurrences {
                flaw,
                count: 0,
                first_au: timed.au,
                first_time: timed.dts,
                duration: 0,
            };
            let found = self.found[flaw as usize].get_or_insert(first);
            found.count += 1;
            found.duration =
                found.duration.saturating_add(if flaw == Flaw::Gap { excess } else { 0 });
        }
    }
}
