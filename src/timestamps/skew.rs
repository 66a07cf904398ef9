// SPDX-License-Identifier: MPL-2.0

//! A live demuxer or jitter buffer adds a varying skew to the sender's times, to follow their arrival.
//! This takes the skew off before the other stages, which so see the sender's even times, and says
//! what to add again after them: a smooth skew that stays with upstream's, as the audio does.

use std::collections::VecDeque;

use super::constants::{
    CONTAINER_ROUNDING, LEAD_MEMORY, LIVE_SLEW, LONGEST_OVERLAP, SETTLING_SLEW, SETTLING_TIME,
    SKEW_CATCH_UP, SKEW_WINDOW, SLIP_LIMIT,
};
use super::follow::{Drift, Follower, Slip};
use super::snap::live_band;
use super::{PictureTimes, Receiver, Succession, UpstreamTimestamps, bounded};
use crate::bounded_deque::BoundedDeque;

/// More than `SKEW_WINDOW` holds at any real frame rate.
const MAX_SAMPLES: usize = 512;

/// A picture whose SEI times it.
#[derive(Clone, Copy)]
struct Sample {
    removal: i64,
    /// From its removal to its output.
    delay: i64,
    /// Upstream's PTS less the SEI's output time.
    offset: i64,
}

impl Sample {
    fn of(picture: &PictureTimes) -> Option<Self> {
        let (sei, pts) = picture.sei.zip(picture.given.pts)?;
        let output = sei.output?;
        Some(Self { removal: sei.removal, delay: output - sei.removal, offset: pts - output })
    }
}

/// The picture that is output last so far. Its times are without skew.
#[derive(Clone, Copy)]
struct Highest {
    poc: i64,
    pts: i64,
    /// The PTS of the one that was so before it, which no picture still to come precedes.
    floor: i64,
}

#[derive(Default)]
pub(super) struct Skew {
    /// What is taken off upstream's times, and what is added to the results.
    removed: i64,
    added: i64,
    /// The offset at which the skew is zero, until the SEI's clock has a break.
    origin: Option<i64>,
    /// The last picture that had a PTS, as it came.
    last: Option<PictureTimes>,
    highest: Option<Highest>,
    /// Whether upstream has left its wander behind, and has not taken it up again.
    is_catching_up: bool,
    is_behind_jitter_buffer: bool,
    /// For how long the stream has run, and until when its SEI is known to differ from its times.
    age: i64,
    differs_until: i64,
    recent: VecDeque<Sample>,
    /// How long before their time pictures usually come.
    usual_lead: Option<i64>,
    /// By how much more than the SEI's upstream's times advance at each picture.
    rate_error: i64,
    /// Only measures, for the statistics and the status.
    follower: Option<Follower>,
    slip: Option<Slip>,
}

impl Skew {
    pub fn added(&self) -> i64 {
        self.added
    }

    pub fn drift(&self) -> Option<Drift> {
        self.follower.as_ref().map(Follower::drift)
    }

    pub fn take_slip(&mut self) -> Option<Slip> {
        self.slip.take()
    }

    /// Returns a picture's times without the skew.
    pub fn remove(
        &mut self,
        picture: &PictureTimes,
        receiver: Option<Receiver>,
        prefers_sei: bool,
    ) -> UpstreamTimestamps {
        let given = picture.given;
        self.is_behind_jitter_buffer = receiver == Some(Receiver::JitterBuffer);
        if let Some(pts) = given.pts {
            if picture.succession == Succession::Adrift && !prefers_sei {
                self.origin = None;
            }
            self.observe(picture, prefers_sei);
            if let Some(lead) = lead(picture) {
                let usual = self.usual_lead.get_or_insert(lead);
                *usual += (lead - *usual).clamp(-SLIP_LIMIT, SLIP_LIMIT) / LEAD_MEMORY;
            }
            if let Some(order) = picture.order
                && self.highest.is_none_or(|highest| order.resets || order.poc > highest.poc)
            {
                let (pts, floor) = (pts - self.removed, self.highest.map(|highest| highest.pts));
                self.highest = Some(Highest {
                    poc: order.poc,
                    pts,
                    floor: floor.unwrap_or(pts - LONGEST_OVERLAP),
                });
            }
            self.age = bounded(self.age + picture.spans.picture.nanos());
            self.last = Some(*picture);
        }
        let without = |time: Option<i64>| time.map(|time| time - self.removed);
        // A jitter buffer that catches up gives pictures the same PTS, which a parser then drops.
        let is_dropped = !given.has_time()
            && self.wander(picture) > 0
            && picture.succession == Succession::Direct;
        let by_sei = picture.sei.and_then(|sei| Some(sei.output? + self.origin?));
        let pts = if is_dropped { by_sei } else { without(given.pts) };
        UpstreamTimestamps::new(pts, without(given.dts), given.duration)
    }

    fn observe(&mut self, picture: &PictureTimes, prefers_sei: bool) {
        let sample = Sample::of(picture);
        let change = sample
            .zip(self.last.as_ref().and_then(Sample::of))
            .map(|(own, last)| own.offset - last.offset);
        let duration = picture.spans.picture.nanos();
        if let (Some(change), 0) = (change, self.wander(picture)) {
            self.rate_error += (change.clamp(-duration / 4, duration / 4) - self.rate_error) / 8;
        }
        let differs = self.rate_error.abs() > duration / 8
            || sample.is_some_and(|sample| !self.agrees_with_upstream(picture, &sample));
        if differs && !prefers_sei {
            self.differs_until = self.age + SKEW_WINDOW;
        }
        // A source that does not keep to its SEI has times of its own, and their skew is unknown.
        if self.age < self.differs_until {
            (self.origin, self.follower, self.added) = (None, None, self.removed);
            return self.follow_step(picture);
        }
        let Some(sample) = sample else {
            return self.follow_step(picture);
        };
        let Some(origin) = self.origin else {
            self.follow_step(picture);
            self.origin = Some(sample.offset - self.removed);
            self.recent.clear();
            return self.follow(picture, sample, self.removed);
        };
        let skew = bounded(sample.offset - origin);
        self.keep_recent(sample);
        let is_small = |step: i64| step.abs() <= duration / 2 + self.wander(picture) * 3 / 2;
        // One wrong time is for the other stages to repair, and the next picture does not confirm it.
        let step = skew - self.removed;
        if is_small(step) || change.is_some_and(is_small) || self.is_towards_arrival(picture, step)
        {
            self.follow(picture, sample, skew);
        } else {
            self.recent.pop_back();
        }
    }

    fn keep_recent(&mut self, sample: Sample) {
        self.recent.push_bounded(sample, MAX_SAMPLES);
        // One older sample stays, to show that the window is full.
        while self
            .recent
            .get(1)
            .is_some_and(|second| sample.removal - second.removal >= SKEW_WINDOW)
        {
            self.recent.pop_front();
        }
    }

    /// Whether the SEI's output time is right, by upstream's DTS or else by the POC.
    fn agrees_with_upstream(&self, picture: &PictureTimes, sample: &Sample) -> bool {
        if let Some((pts, dts)) = picture.given.pts.zip(picture.given.dts) {
            return (pts - dts - sample.delay).abs() <= CONTAINER_ROUNDING;
        }
        // A transport stream leaves out only a DTS that is the PTS.
        if !self.is_behind_jitter_buffer {
            return picture.order.is_some_and(|order| order.depth == 0);
        }
        let (Some(last), Some(order), Succession::Direct) =
            (self.last, picture.order, picture.succession)
        else {
            return true;
        };
        let is_later = order.resets || last.order.is_none_or(|last| order.poc > last.poc);
        Sample::of(&last).is_none_or(|last| {
            is_later == (sample.removal + sample.delay > last.removal + last.delay)
        })
    }

    /// How far the skew may swing with no meaning. Without DTS, a jitter buffer takes the reordering for jitter.
    fn wander(&self, picture: &PictureTimes) -> i64 {
        if picture.given.dts.is_some() || !self.is_behind_jitter_buffer {
            return 0;
        }
        let delays = self.recent.iter().map(|sample| sample.delay);
        delays.clone().max().unwrap_or(0) - delays.min().unwrap_or(0)
    }

    /// Whether a step of upstream's times brings them nearer to where their arrival puts them.
    fn is_towards_arrival(&self, picture: &PictureTimes, step: i64) -> bool {
        lead(picture)
            .zip(self.usual_lead)
            .is_some_and(|(lead, usual)| (lead - usual).abs() < (lead - step - usual).abs())
    }

    fn mean(&self, value: impl Fn(&Sample) -> i64) -> i64 {
        let sum: i128 = self.recent.iter().map(|sample| i128::from(value(sample))).sum();
        (sum / self.recent.len().max(1) as i128) as i64
    }

    fn follow(&mut self, picture: &PictureTimes, sample: Sample, skew: i64) {
        self.measure(picture, sample, skew);
        let step = skew - std::mem::replace(&mut self.removed, skew);
        let (duration, wander) = (picture.spans.picture.nanos(), self.wander(picture));
        let band = live_band(duration);
        let slew = |error: i64| (error / 64).clamp(-duration / LIVE_SLEW, duration / LIVE_SLEW);
        // A jitter buffer that starts again goes by this picture's arrival, whatever its output delay.
        let centre = || bounded(skew + sample.delay - self.mean(|sample| sample.delay));
        let restart = (wander > 0 && step >= wander / 2).then(centre);
        // The wander is a slow fall, and then a step up. A stall makes the step higher, and a burst the fall steep.
        let has_left_wander = (skew - self.added).abs() > wander + band
            || step < -(wander / 6).max(band)
            || restart.is_some_and(|centre| centre - self.added > wander / 2);
        if let Some(centre) = restart
            && (self.is_catching_up || skew - self.added > wander + band)
        {
            self.added = centre;
            let offset = sample.offset - skew + self.added;
            self.recent.iter_mut().for_each(|sample| sample.offset = offset);
            self.is_catching_up = false;
        } else if wander == 0 || self.is_catching_up || has_left_wander {
            self.is_catching_up = wander > 0;
            let error = skew - self.added;
            self.added += match error.abs() {
                // Where upstream jumps there is no cadence to keep.
                distance if distance > band + duration / 2 => error,
                _ if self.age < SETTLING_TIME => {
                    (error / 8).clamp(-duration / SETTLING_SLEW, duration / SETTLING_SLEW)
                }
                _ => slew(error),
            };
            self.added = self.added.clamp(skew - band, skew + band);
        } else if self
            .recent
            .front()
            .is_some_and(|first| sample.removal - first.removal >= SKEW_WINDOW)
        {
            let error = self.mean(|other| other.offset) - sample.offset + skew - self.added;
            let most = duration / SKEW_CATCH_UP;
            self.added += slew(error) + ((error - error.clamp(-band, band)) / 8).clamp(-most, most);
        }
    }

    fn measure(&mut self, picture: &PictureTimes, sample: Sample, skew: i64) {
        let (model, running) = (sample.removal, bounded(sample.removal + skew));
        let follower = self.follower.get_or_insert_with(|| Follower::through(model, running));
        match picture.succession {
            Succession::Direct => {
                self.slip = follower.observe(model, running, picture.buffering, true).or(self.slip)
            }
            _ => follower.shift(running - follower.map(model)),
        }
    }

    /// With no SEI to measure the skew by, only a step that puts the times out of order shows it.
    fn follow_step(&mut self, picture: &PictureTimes) {
        if let Some(step) = self.step_out_of_order(picture)
            && self.is_towards_arrival(picture, step)
        {
            (self.removed, self.added) = (bounded(self.removed + step), bounded(self.added + step));
        }
    }

    /// How far upstream's time is from the one expected, if it is out of order.
    fn step_out_of_order(&self, picture: &PictureTimes) -> Option<i64> {
        let last = self.last.as_ref()?;
        if let Some((dts, before)) = picture.given.dts.zip(last.given.dts) {
            let step = dts - before - last.spans.picture.nanos();
            let overtakes = || {
                let ((order, pts), highest) =
                    (picture.order.zip(picture.given.pts)?, self.highest?);
                Some(!order.resets && order.poc < highest.poc && pts - self.removed > highest.pts)
            };
            let has_leapt = step > SLIP_LIMIT
                && picture.succession == Succession::Direct
                && overtakes() == Some(true);
            // A DTS that is only the PTS again goes back at each B picture.
            let is_reordered = picture.given.pts == Some(dts)
                && last.given.pts == Some(before)
                && picture
                    .order
                    .zip(last.order)
                    .is_some_and(|(order, last)| !order.resets && order.poc < last.poc);
            return ((dts <= before && !is_reordered) || has_leapt).then_some(step);
        }
        let ((pts, before), (order, last)) =
            (picture.given.pts.zip(last.given.pts)?, picture.order.zip(last.order)?);
        let frame = picture.spans.frame.nanos();
        let (earliest, expected) = match order.poc - last.poc {
            _ if order.resets => (before, self.highest?.pts + self.removed + frame),
            counts => (
                if counts > 0 { before } else { self.highest?.floor + self.removed },
                before + bounded(counts.saturating_mul(frame)) / i64::from(order.usual_step),
            ),
        };
        (pts < earliest && pts - expected < -SLIP_LIMIT).then_some(pts - expected)
    }
}

/// How long before its time a picture has come.
fn lead(picture: &PictureTimes) -> Option<i64> {
    Some(picture.given.dts.or(picture.given.pts)? - picture.now?)
}
