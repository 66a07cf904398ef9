// SPDX-License-Identifier: MPL-2.0

//! Times for pictures that have no valid one.

use crate::timestamps::window::Entry;
use crate::timestamps::{MILLISECOND, UpstreamTimestamps};
use std::collections::VecDeque;

/// A valid time, and how far from it a picture is expected.
#[derive(Clone, Copy)]
pub(super) struct Neighbour {
    pub time: i64,
    pub distance: i64,
}

/// A time between two valid ones. If they are much further apart than expected, there is a pause,
/// and the picture keeps its distance from the earlier one.
pub(super) fn between(previous: Neighbour, next: Neighbour, is_second_field: bool) -> i64 {
    let (span, expected) = (next.time - previous.time, (previous.distance + next.distance).max(1));
    let is_as_expected = (span - expected).abs() <= 2 * MILLISECOND && previous.distance < span;
    if is_as_expected || span > expected.saturating_mul(8) || (is_second_field && span > expected) {
        return previous.time + previous.distance.max(1);
    }
    let share = i128::from(span) * i128::from(previous.distance) / i128::from(expected);
    previous.time + (share as i64).max(1)
}

/// Upstream's times in decoding order. The frame that is output nth can take its time from the one
/// that was decoded nth.
#[derive(Default)]
pub(super) struct UpstreamQueue {
    /// From the frame whose rank is next.
    frames: VecDeque<UpstreamTimestamps>,
    /// From a DTS to the PTS of the frame with its rank.
    lag: Option<i64>,
}

impl UpstreamQueue {
    pub fn push(&mut self, given: UpstreamTimestamps) {
        self.frames.push_back(given);
    }

    /// The PTS of the frame that was decoded with the rank that lies this many frames ahead.
    pub fn pts(&self, ahead: usize) -> Option<i64> {
        self.frames.get(ahead)?.pts
    }

    pub fn has_dts(&self) -> bool {
        self.lag.is_some() || self.frames.iter().any(|given| given.dts.is_some())
    }

    /// Goes on to the next rank.
    pub fn pass(&mut self, entry: &Entry, time: i64, is_given: bool) {
        if entry.is_second_field() {
            return;
        }
        let dts = self.frames.pop_front().and_then(|given| given.dts);
        if is_given || self.lag.is_none() {
            self.lag = dts.map(|dts| time - dts).or(self.lag);
        }
    }

    /// The time that the DTS suggest for the next picture, if that is far from `time`, or else
    /// `time`. Nothing if only the next DTS can show that this one is no outlier.
    pub fn suggest(&self, time: i64, entry: &Entry, is_forced: bool) -> Option<i64> {
        let dts = |ahead: usize| self.frames.get(ahead).map(|given| given.dts);
        let (Some((slot, lag)), false) = (dts(0).flatten().zip(self.lag), entry.is_second_field())
        else {
            return Some(time);
        };
        let suggested = slot + lag;
        if (suggested - time).abs() <= entry.spans.picture.nanos() * 3 / 4 {
            return Some(time);
        }
        match dts(1) {
            Some(Some(next)) if next > slot => Some(suggested),
            None if !is_forced => None,
            _ => Some(time),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_picture_goes_between_its_neighbours_and_stays_out_of_a_pause() {
        let ms = |time: i64| time * MILLISECOND;
        let between = |next| {
            let [previous, next] =
                [0, next].map(|time| Neighbour { time: ms(time), distance: ms(40) });
            between(previous, next, false) / MILLISECOND
        };
        assert_eq!([80, 81, 160, 20, 3000].map(between), [40, 40, 80, 10, 40]);
    }

    #[test]
    fn the_furthest_neighbours_have_a_middle_too() {
        let far = crate::timestamps::FURTHEST;
        let [previous, next] = [0, far].map(|time| Neighbour { time, distance: far });
        assert_eq!(between(previous, next, false), far / 2);
    }
}
