// SPDX-License-Identifier: MPL-2.0

//! Gives a smooth skew that stays with upstream's.
//!
//! A jitter buffer has no DTS, and takes reordering for jitter. Its skew falls until a picture seems
//! late by its whole latency, and it then resynchronises with a step up. While that *swing* repeats, the
//! audio's skew is steady, and ours is the swing's mean. At all other times nothing is known of the
//! audio, and ours stays within `LIVE_BAND` of upstream's.

use crate::timestamps::constants::{
    AUDIO_RECOVERY, AUDIO_RECOVERY_FACTOR, LIVE_SLEW, LONGEST_SWING, SETTLING_SLEW, SETTLING_TIME,
    SKEW_CATCH_UP,
};
use crate::timestamps::snap::live_band;

/// What the skew may do at a picture.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub duration: i64,
    /// How far the reordering can make it fall. Zero if it cannot.
    pub reordering: i64,
    pub longest: i64,
    /// Upstream's, which is the least step at which it resynchronises.
    pub latency: i64,
}

impl Limits {
    /// Whether a step is upwards, but no resynchronisation.
    pub fn is_unexplained(&self, step: i64) -> bool {
        (self.duration / 4..self.latency / 2).contains(&step)
    }

    fn is_resync(&self, step: i64) -> bool {
        self.reordering > 0 && step >= (self.duration / 4).max(self.latency / 2)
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

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// With the mean of the last swing, if there has been one.
    Averaging(Option<i64>),
    Following,
}

pub(super) struct Smoother {
    skew: i64,
    mode: Mode,
    swing: Swing,
    /// Upstream's skew at its last resynchronisation.
    top: i64,
    age: i64,
    /// Until this age the audio may still be catching up.
    unsettled_until: i64,
}

impl Default for Smoother {
    fn default() -> Self {
        // The first picture and the first audio are both stamped with their arrival.
        let (mode, swing) = (Mode::Averaging(None), Swing::default());
        Self { skew: 0, mode, swing, top: 0, age: 0, unsettled_until: 0 }
    }
}

impl Smoother {
    pub fn skew(&self) -> i64 {
        self.skew
    }

    /// Call when upstream's skew is not known, but taken to be `skew` after a `step`.
    pub fn assume(&mut self, skew: i64, step: i64, limits: Limits) {
        let band = live_band(limits.duration);
        (self.mode, self.swing.is_whole) = (Mode::Following, false);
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
        let (error, has_stopped) = (skew - self.skew, self.swing.length > LONGEST_SWING);
        let is_in_swing = (-limits.reordering - band..=limits.latency * 3 / 4).contains(&error);
        let is_alone = limits.reordering == 0 && self.age > LONGEST_SWING;
        if !is_in_swing || is_alone || (has_stopped && error.abs() <= band) {
            self.mode = Mode::Following;
        }
        match self.mode {
            Mode::Averaging(_) if has_stopped => self.approach(skew, duration),
            Mode::Averaging(Some(mean)) => self.approach(mean, duration),
            Mode::Averaging(None) if limits.reordering > 0 => {
                self.skew = self.skew.min(skew + limits.longest.max(band))
            }
            Mode::Averaging(None) | Mode::Following => self.follow(skew, duration),
        }
    }

    fn resync(&mut self, top: i64, limits: Limits) {
        let last = std::mem::replace(&mut self.swing, Swing { is_whole: true, ..Swing::default() });
        let fall = std::mem::replace(&mut self.top, top) - top;
        if fall > limits.latency {
            let owed = (self.unsettled_until - self.age).max(0);
            self.unsettled_until =
                self.age + (owed + fall * AUDIO_RECOVERY_FACTOR).min(AUDIO_RECOVERY);
        }
        if !last.is_whole || last.length > LONGEST_SWING || fall.abs() > limits.latency / 2 {
            return;
        }
        let mean = (last.sum / i128::from(last.count)) as i64 - fall.abs() / 2;
        match self.mode {
            Mode::Averaging(last) => {
                self.mode = Mode::Averaging(Some(last.map_or(mean, |last| last.midpoint(mean))))
            }
            Mode::Following if self.age < self.unsettled_until => {}
            Mode::Following => (self.mode, self.skew) = (Mode::Averaging(Some(mean)), mean),
        }
    }

    fn approach(&mut self, target: i64, duration: i64) {
        let (error, band, most) =
            (target - self.skew, live_band(duration), duration / SKEW_CATCH_UP);
        self.skew += slew(error, duration) + (error - error.clamp(-band, band)).clamp(-most, most);
    }

    fn follow(&mut self, skew: i64, duration: i64) {
        let (error, band) = (skew - self.skew, live_band(duration));
        self.skew += match error.abs() {
            // Where upstream jumps there is no cadence to keep.
            distance if distance > band + duration / 2 => error,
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
