// SPDX-License-Identifier: MPL-2.0

//! Gives a smooth skew that stays with upstream's.
//!
//! A jitter buffer has no DTS, and takes reordering for jitter. Its skew falls until a picture seems
//! late by its whole latency, and it then resynchronises with a step up. While that *swing* repeats, the
//! audio's skew is steady, and ours is the swing's mean, as far as `lip_sync` allows. At all other
//! times nothing is known of the audio, and ours stays within `LIVE_BAND` of upstream's.

use super::history::Reordering;
use super::lip_sync::LipSync;
use crate::timestamps::constants::{
    LIVE_SLEW, LONGEST_SWING, RECOVERY, RECOVERY_FACTOR, SETTLING_SLEW, SETTLING_TIME,
    SKEW_CATCH_UP,
};
use crate::timestamps::snap::live_band;

/// What the skew may do at a picture.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub duration: i64,
    /// If it can make the skew swing.
    pub reordering: Option<Reordering>,
    /// Upstream's, which is the least step at which it resynchronises.
    pub latency: i64,
    /// Whether upstream's times have lately leapt ahead, which it may be making up for.
    pub may_catch_up: bool,
}

impl Limits {
    /// Whether a step is upwards, but no resynchronisation.
    pub fn is_unexplained(&self, step: i64) -> bool {
        (self.duration / 4..self.latency / 2).contains(&step)
    }

    fn is_resync(&self, step: i64) -> bool {
        self.reordering.is_some() && step >= (self.duration / 4).max(self.latency / 2)
    }
}

/// The skews since the last resynchronisation.
#[derive(Default)]
struct Swing {
    sum: i128,
    count: i64,
    length: i64,
    /// Whether it began with one, and has only fallen since.
    is_whole: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Mode {
    /// The first picture and the first audio are both stamped with their arrival, so the first skew is right.
    #[default]
    Starting,
    /// With the mean of the last swings.
    Averaging(i64),
    Following,
}

#[derive(Default)]
pub(super) struct Smoother {
    skew: i64,
    mode: Mode,
    swing: Swing,
    lip_sync: LipSync,
    /// Upstream's skew at its last resynchronisation.
    top: i64,
    age: i64,
    /// Until this age the audio may still be catching up.
    unsettled_until: i64,
}

impl Smoother {
    pub fn skew(&self) -> i64 {
        self.skew
    }

    /// Call when upstream's skew is not known, but taken to be `skew` after a `step`.
    pub fn assume(&mut self, skew: i64, step: i64, limits: Limits) {
        let band = live_band(limits.duration);
        (self.mode, self.swing.is_whole) = (Mode::Following, false);
        self.lip_sync = LipSync::default();
        self.skew = (self.skew + step).clamp(skew - band, skew + band);
    }

    /// Takes upstream's skew, and the step that led to it.
    pub fn observe(&mut self, skew: i64, step: i64, limits: Limits) {
        let (duration, band) = (limits.duration, live_band(limits.duration));
        self.age = self.age.saturating_add(duration);
        if limits.is_resync(step) {
            self.resync(skew, limits);
        } else if limits.is_unexplained(step) {
            (self.mode, self.swing.is_whole) = (Mode::Following, false);
        }
        self.swing.sum += i128::from(skew);
        self.swing.count += 1;
        self.swing.length = self.swing.length.saturating_add(duration);
        if !self.is_in_swing(skew, limits) {
            self.mode = Mode::Following;
        }
        match (self.mode, limits.reordering) {
            (Mode::Following, _) | (_, None) => self.follow(skew, limits),
            _ if self.swing.length > LONGEST_SWING => self.approach(skew, duration),
            (Mode::Averaging(mean), _) => self.approach(mean, duration),
            // If it falls further than reordering explains, the first packets were late.
            (Mode::Starting, Some(Reordering { furthest, .. })) => {
                self.skew = self.skew.min(skew + furthest.max(band))
            }
        }
        if self.mode != Mode::Following && limits.reordering.is_some() {
            self.skew = self.skew.min(self.lip_sync.highest(skew, duration));
        }
        self.lip_sync.observe(self.skew, skew, duration);
    }

    /// Whether upstream's skew lies where a swing about ours could take it, and may still swing.
    fn is_in_swing(&self, skew: i64, limits: Limits) -> bool {
        let (error, band) = (skew - self.skew, live_band(limits.duration));
        let lowest = -limits.reordering.map_or(0, Reordering::delay) - band;
        let highest = limits.latency / 8 * if self.mode == Mode::Starting { 5 } else { 6 };
        let has_settled = self.swing.length > LONGEST_SWING && error.abs() <= band;
        (lowest..=highest).contains(&error) && !has_settled
    }

    fn resync(&mut self, top: i64, limits: Limits) {
        let last = std::mem::replace(&mut self.swing, Swing { is_whole: true, ..Swing::default() });
        let fall = std::mem::replace(&mut self.top, top) - top;
        // Of several resynchronisations in quick succession, only the first is counted.
        if let Some(reordering) = limits.reordering.filter(|own| last.length > own.delay()) {
            self.lip_sync.resync(top - reordering.depth);
        }
        if fall > limits.latency {
            let owed = (self.unsettled_until - self.age).max(0);
            self.unsettled_until = self.age + (owed + fall * RECOVERY_FACTOR).min(RECOVERY);
        }
        if !last.is_whole || last.length > LONGEST_SWING || fall.abs() > limits.latency / 2 {
            return;
        }
        // Jitter lifts the swings, and not the audio, which keeps to its earliest packets.
        let mean = (last.sum / i128::from(last.count)) as i64 - fall.abs() / 2;
        match self.mode {
            Mode::Starting => self.mode = Mode::Averaging(mean),
            Mode::Averaging(last) => {
                self.mode = Mode::Averaging(last.midpoint(mean).min(mean - fall / 2))
            }
            Mode::Following if self.age < self.unsettled_until => {}
            Mode::Following => (self.mode, self.skew) = (Mode::Averaging(mean), mean),
        }
    }

    fn approach(&mut self, target: i64, duration: i64) {
        let (error, most) = (target - self.skew, duration / SKEW_CATCH_UP);
        let band = live_band(duration);
        self.skew += slew(error, duration) + (error - error.clamp(-band, band)).clamp(-most, most);
    }

    fn follow(&mut self, skew: i64, Limits { duration, may_catch_up, .. }: Limits) {
        let (error, band) = (skew - self.skew, live_band(duration));
        self.skew += match error.abs() {
            // Where upstream jumps or catches up there is no cadence to keep.
            distance if distance > band + duration / 2 || (may_catch_up && error < 0) => error,
            _ if self.age < SETTLING_TIME => {
                (error / 8).clamp(-duration / SETTLING_SLEW, duration / SETTLING_SLEW)
            }
            _ => slew(error, duration),
        };
        self.skew = self.skew.clamp(skew - band, skew + band);
    }
}

fn slew(error: i64, duration: i64) -> i64 {
    (error / 64).clamp(-duration / LIVE_SLEW, duration / LIVE_SLEW)
}
