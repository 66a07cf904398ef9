// SPDX-License-Identifier: MPL-2.0

//! Maps the model's time to running time, following a live source slowly enough to shed its jitter.

use super::bounded;
use super::constants::{
    BURST_DEAD_BAND, BURST_SPREAD, DEAD_BAND, SLEW_WINDOW, SLIP_LIMIT, SLIP_PERSISTENCE,
    WINDOWS_TO_CALM, WINDOWS_TO_SETTLE,
};

/// How fast the map follows.
#[derive(Clone, Copy, PartialEq)]
struct LoopTuning {
    /// The weight of each window in the filtered error.
    weight: f64,
    /// Nanoseconds in which a steady error would be worked off.
    response: f64,
    max_slew: f64,
}

/// The first picture's own jitter is in the offset, and is worked off quickly.
const SETTLING: LoopTuning = LoopTuning { weight: 0.5, response: 3e9, max_slew: 0.01 };
/// Five times the drift of a poor crystal, and half of what would change a frame by 0.1%.
const LOCKED: LoopTuning = LoopTuning { weight: 0.125, response: 30e9, max_slew: 0.0005 };
/// For a source that is far from its declared rate, or has jumped back.
const LOOSE: LoopTuning = LoopTuning { weight: 0.75, response: 4e9, max_slew: 0.25 };

/// A change in upstream's timing too large to be drift.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Slip {
    /// By these nanoseconds.
    Jump(i64),
    /// To this share of the declared rate.
    Rate(f64),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Drift {
    /// Positive if the sender's clock runs faster than ours.
    pub ppm: f64,
    /// The mean change in delay from one picture to the next, in nanoseconds (RFC 3550, 6.4.1).
    pub jitter: f64,
}

#[derive(Clone, Copy)]
struct Point {
    model: i64,
    running: i64,
}

impl Point {
    /// By what share running time has outrun the model's since `earlier`.
    fn slew_since(self, earlier: Self) -> f64 {
        let elapsed = (self.model - earlier.model).max(1);
        (self.running - earlier.running - elapsed) as f64 / elapsed as f64
    }
}

#[derive(Clone, Copy)]
struct Excursion {
    since: i64,
    /// The error nearest to the limit.
    nearest: i64,
    /// Whether the error grew past the limit, as opposed to leaping it.
    crept: bool,
}

#[derive(Default)]
struct Window {
    sum: f64,
    count: u32,
    peak: Option<i64>,
}

pub(crate) struct Follower {
    /// The map passes through this point, with a slope of 1 + `slew`.
    pivot: Point,
    slew: f64,
    /// The part of the slew that makes up for a wrong rate.
    rate: f64,
    tuning: LoopTuning,
    windows_in_tuning: u32,
    window: Window,
    filtered: f64,
    last_error: i64,
    excursion: Option<Excursion>,
    /// Upstream's trend at the last jump, or once settled after it.
    baseline: Point,
    drift: Drift,
}

impl Follower {
    pub fn through(model: i64, running: i64) -> Self {
        let pivot = Point { model, running };
        Self {
            pivot,
            slew: 0.0,
            rate: 0.0,
            tuning: SETTLING,
            windows_in_tuning: 0,
            window: Window::default(),
            filtered: 0.0,
            last_error: 0,
            excursion: None,
            baseline: pivot,
            drift: Drift::default(),
        }
    }

    pub fn map(&self, model: i64) -> i64 {
        let elapsed = model - self.pivot.model;
        let slewed =
            if self.slew == 0.0 { 0 } else { bounded((elapsed as f64 * self.slew) as i64) };
        bounded(self.pivot.running + elapsed + slewed)
    }

    pub fn drift(&self) -> Drift {
        self.drift
    }

    pub fn shift(&mut self, by: i64) {
        self.pivot.running = bounded(self.pivot.running + by);
        self.baseline.running = bounded(self.baseline.running + by);
        self.window = Window::default();
        self.excursion = None;
        self.last_error = 0;
    }

    /// Compares a model time with upstream's for it. Arrival may vary by `buffering` without being
    /// a slip. The map steps only if it `may_step`, and never back.
    pub fn observe(
        &mut self,
        model: i64,
        running: i64,
        buffering: i64,
        may_step: bool,
    ) -> Option<Slip> {
        let error = running - self.map(model);
        let change = error - std::mem::replace(&mut self.last_error, error);
        let limit = buffering.max(SLIP_LIMIT);
        self.drift.jitter += (change.abs().min(4 * limit) as f64 - self.drift.jitter) / 16.0;
        if error.abs() <= limit || (error < 0 && self.tuning == LOOSE) {
            self.excursion = None;
        } else {
            self.excursion.take_if(|excursion| excursion.nearest.signum() != error.signum());
            let excursion = self.excursion.get_or_insert(Excursion {
                since: running,
                nearest: error,
                crept: change.abs() < limit / 2,
            });
            excursion.nearest =
                if error > 0 { excursion.nearest.min(error) } else { excursion.nearest.max(error) };
            let excursion = *excursion;
            // A stall that ends in a burst is over within no time on upstream's clock.
            if running - excursion.since >= SLIP_PERSISTENCE && may_step {
                return self.slip(Point { model, running }, error, excursion);
            }
            // Early arrivals in a burst count. One time that is far off must not steer the rest.
            if error > 0 || change.abs() > limit {
                return None;
            }
        }
        self.window.sum += error as f64;
        self.window.count += 1;
        self.window.peak = self.window.peak.max(Some(error));
        if model - self.pivot.model >= SLEW_WINDOW {
            self.steer(model);
        }
        None
    }

    fn slip(&mut self, now: Point, error: i64, excursion: Excursion) -> Option<Slip> {
        let was_loose = self.tuning == LOOSE;
        self.pivot = Point { model: now.model, running: self.map(now.model) };
        let rate = now.slew_since(self.baseline).clamp(-0.7, 30.0);
        self.shift(if excursion.crept { error } else { excursion.nearest }.max(0));
        self.baseline = now;
        self.filtered = 0.0;
        self.windows_in_tuning = 0;
        self.tuning = if was_loose || excursion.crept || error < 0 { LOOSE } else { SETTLING };
        if !excursion.crept {
            return Some(Slip::Jump(excursion.nearest));
        }
        self.rate = rate;
        self.slew = rate;
        (!was_loose).then_some(Slip::Rate(1.0 / (1.0 + rate)))
    }

    fn steer(&mut self, model: i64) {
        let window = std::mem::take(&mut self.window);
        let (mean, peak) = (window.sum / f64::from(window.count), window.peak.unwrap_or(0) as f64);
        let (level, dead_band) =
            if peak - mean > BURST_SPREAD { (peak, BURST_DEAD_BAND) } else { (mean, DEAD_BAND) };
        self.filtered += (level - self.filtered) * self.tuning.weight;
        let wanted =
            (self.filtered - self.filtered.clamp(-dead_band, dead_band)) / self.tuning.response;
        let correction = wanted.clamp(-self.tuning.max_slew, self.tuning.max_slew);
        self.pivot = Point { model, running: self.map(model) };
        let trend = Point { model, running: bounded(self.pivot.running + self.filtered as i64) };
        self.windows_in_tuning = self.windows_in_tuning.saturating_add(1);
        if self.tuning == LOOSE {
            if wanted == correction {
                self.rate = (self.rate + correction / 16.0).clamp(-0.7, 30.0);
            }
            if (self.rate + correction).abs() > LOCKED.max_slew / 2.0 {
                self.windows_in_tuning = 0;
            }
        }
        let patience = if self.tuning == LOOSE { WINDOWS_TO_CALM } else { WINDOWS_TO_SETTLE };
        if self.tuning != LOCKED && self.windows_in_tuning >= patience {
            (self.tuning, self.rate, self.baseline) = (LOCKED, 0.0, trend);
        } else if self.tuning != SETTLING {
            let slew =
                if self.tuning == LOOSE { self.rate } else { trend.slew_since(self.baseline) };
            self.drift.ppm = (1.0 / (1.0 + slew.max(-0.9)) - 1.0) * 1e6;
        }
        self.slew =
            (self.rate + correction.clamp(-self.tuning.max_slew, self.tuning.max_slew)).max(-0.8);
    }
}
