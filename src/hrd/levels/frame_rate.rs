// SPDX-License-Identifier: MPL-2.0

//! The pace that a stream without picture timing keeps up. A container's times are rounded, jitter
//! and bunch up, so no single interval can fail a level.

use crate::hrd::HrdTime;
use crate::syntax::Structure;

/// After how many frames the pace is told, and after how many it is measured anew.
const BATCH: u32 = 8;
const LONGEST_RUN: u32 = 256;

/// The coarsest unit of a container, with which steps that are all alike can still be rounded.
const MILLISECOND: i64 = 1_000_000;

#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// The mean time for a frame, and the most that it can be.
    pub mean: HrdTime,
    pub longest: HrdTime,
}

struct RemovalRun {
    start: i64,
    last: i64,
    frames: u32,
    shortest: i64,
    longest: i64,
}

#[derive(Default)]
pub(super) struct FrameRateEstimator {
    run: Option<RemovalRun>,
    pace: Option<Pace>,
}

impl FrameRateEstimator {
    pub fn pace(&self) -> Option<Pace> {
        self.pace
    }

    /// Takes a removal time, and returns the pace if that has been measured anew. `depth` frames
    /// can have been decoded early.
    pub fn add(&mut self, removal: HrdTime, structure: Structure, depth: u32) -> Option<Pace> {
        let now = (structure != Structure::SecondField).then(|| removal.nanos())?;
        let Some(run) = self.run.as_mut().filter(|run| run.frames < LONGEST_RUN) else {
            self.run = Some(RemovalRun {
                start: now,
                last: now,
                frames: 0,
                shortest: i64::MAX,
                longest: 0,
            });
            return None;
        };
        let step = now.saturating_sub(std::mem::replace(&mut run.last, now));
        (run.shortest, run.longest) = (run.shortest.min(step), run.longest.max(step));
        run.frames += 1;
        if !run.frames.is_multiple_of(BATCH) {
            return None;
        }
        let spread = run.longest.saturating_sub(run.shortest).saturating_mul(i64::from(depth) + 1);
        let elapsed = now.saturating_sub(run.start);
        let each = |total: i64| HrdTime::from_nanos(total).divided(run.frames);
        let longest = each(elapsed.saturating_add(spread).saturating_add(MILLISECOND));
        self.pace = Some(Pace { mean: each(elapsed), longest });
        self.pace
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_and_jitter_never_make_the_pace_faster_than_it_is() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let (frame, jitter) = (random.i64(4_000_000..50_000_000), random.i64(0..2) * 2_000_000);
            let (mut frame_rate, mut told) = (FrameRateEstimator::default(), Vec::new());
            for index in 0..100 {
                let time = (index * frame + random.i64(0..=jitter)) / MILLISECOND * MILLISECOND;
                told.extend(frame_rate.add(HrdTime::from_nanos(time), Structure::Frame, 0));
            }
            assert!(told.iter().all(|pace| pace.longest.nanos() >= frame), "{frame} {jitter}");
            assert!(told.last().unwrap().longest.nanos() < frame + frame / 20);
        }
    }
}
