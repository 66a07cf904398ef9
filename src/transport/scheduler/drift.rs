// SPDX-License-Identifier: MPL-2.0

//! Follows another clock, so gently that PCRs stay on a line.

use crate::transport::time::CLOCK_RATE;

/// Errors are averaged over this long. The first such mean is the offset to keep.
const WINDOW: i64 = 10 * CLOCK_RATE;
/// In ticks. A smaller error is taken for jitter, and a larger one for a step of the offset.
const JITTER: f64 = 0.01 * CLOCK_RATE as f64;
const STEP: f64 = 0.5 * CLOCK_RATE as f64;
/// The time in which an error would be made up.
const CATCH_UP: f64 = 200.0 * CLOCK_RATE as f64;
/// Twice a poor crystal's.
const MAX_RATE: f64 = 200e-6;
/// By the second. A PCR then lies 0.2 microseconds from the line of a second before.
const MAX_SLEW: f64 = 0.25e-6;

/// How many ticks the other clock has gained on ours.
#[derive(Default)]
pub(super) struct Drift {
    /// The gain at a time of ours, and its rate from there.
    at: i64,
    gain: f64,
    rate: f64,
    /// When the offset began to be measured, and the sum and the count of the errors since.
    settling: Option<(i64, f64, f64)>,
    offset: Option<f64>,
    error: f64,
}

impl Drift {
    pub fn gain(&self, now: i64) -> i64 {
        self.exact_gain(now) as i64
    }

    fn exact_gain(&self, now: i64) -> f64 {
        self.gain + self.rate * (now - self.at) as f64
    }

    /// Measures the offset anew, as the other clock has stepped.
    pub fn restart(&mut self) {
        (self.settling, self.offset, self.error) = (None, None, 0.0);
    }

    /// `error` is how far the other clock is ahead of ours with the gain.
    pub fn observe(&mut self, now: i64, error: i64) {
        let (error, elapsed) = (error as f64, (now - self.at).clamp(0, CLOCK_RATE) as f64);
        (self.gain, self.at) = (self.exact_gain(now), now);
        let Some(offset) = self.offset else {
            let (since, sum, count) = self.settling.get_or_insert((now, 0.0, 0.0));
            (*sum, *count) = (*sum + error, *count + 1.0);
            self.offset = (now - *since >= WINDOW).then(|| *sum / *count);
            return;
        };
        self.error += (error - offset - self.error) * elapsed / WINDOW as f64;
        if self.error.abs() > STEP {
            return self.restart();
        }
        let wanted = ((self.error - self.error.clamp(-JITTER, JITTER)) / CATCH_UP)
            .clamp(-MAX_RATE, MAX_RATE);
        let most = MAX_SLEW * elapsed / CLOCK_RATE as f64;
        self.rate += (wanted - self.rate).clamp(-most, most);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_days_of_drift_and_jitter_leave_a_small_error() {
        for ppm in [-100, 0, 30, 100] {
            let (mut drift, mut random) = (Drift::default(), fastrand::Rng::with_seed(1));
            for now in (0..3 * 86_400 * CLOCK_RATE).step_by(CLOCK_RATE as usize / 10) {
                let error = now / 1_000_000 * ppm - drift.gain(now);
                assert!(error.abs() < CLOCK_RATE / 20, "{ppm} ppm: {error} at {now}");
                drift.observe(now, error + random.i64(0..CLOCK_RATE / 20));
            }
        }
    }
}
