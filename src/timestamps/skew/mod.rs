// SPDX-License-Identifier: MPL-2.0

//! A live demuxer or jitter buffer adds a varying skew to the sender's times, to follow their arrival.
//! This takes the skew off before the other stages, which so see the sender's even times, and says
//! what to add again after them: a smooth skew that stays with upstream's, as the audio does.

mod history;

use std::collections::VecDeque;

use super::constants::{
    CONTAINER_ROUNDING, FIRST_SKEW_MEAN, LEAD_MEMORY, LIVE_SLEW, SETTLING_SLEW, SETTLING_TIME,
    SKEW_CATCH_UP, SKEW_WINDOW, SLIP_LIMIT,
};
use super::follow::{Drift, Follower, Slip};
use super::snap::live_band;
use super::{PictureTimes, Receiver, Succession, UpstreamTimestamps, bounded};
use crate::bounded_deque::BoundedDeque;
use history::History;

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

/// How a jitter buffer's skew comes back to its wander after a stall, a burst or a loss.
#[derive(Default)]
struct Recovery {
    /// Whether upstream has left its wander behind, and has not taken it up again.
    is_catching_up: bool,
    /// For how long after that a shrinking share of the wander still passes. A cut in mid-swing would move the mean.
    fading: i64,
    /// The pictures since a jitter buffer's last new start, if the skew has fallen as usual from there.
    since_restart: Option<usize>,
}

#[derive(Default)]
pub(super) struct Skew {
    /// What is taken off upstream's times, and what is added to the results.
    removed: i64,
    added: i64,
    /// The offset at which the skew is zero, until the SEI's clock has a break.
    origin: Option<i64>,
    history: History,
    recovery: Recovery,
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
        let wander = i128::from(self.removed - self.added);
        self.added + (wander * i128::from(self.recovery.fading) / i128::from(SKEW_WINDOW)) as i64
    }

    pub fn drift(&self) -> Option<Drift> {
        self.follower.as_ref().map(Follower::drift)
    }

    pub fn take_slip(&mut self) -> Option<Slip> {
        self.slip.take()
    }

    /// Unless the SEI measures the skew, a stall looks like a loss, which may have left no trace in the POC.
    pub fn succession(&self, picture: &PictureTimes) -> Succession {
        let is_unsure = picture.sei.and(self.origin).is_none() && self.history.has_leapt(picture);
        picture.succession.max(if is_unsure { Succession::Broken } else { Succession::Direct })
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
                self.bridge(self.wander(picture));
            }
            self.observe(picture, prefers_sei);
            if let Some(lead) = lead(picture) {
                let usual = self.usual_lead.get_or_insert(lead);
                *usual += (lead - *usual).clamp(-SLIP_LIMIT, SLIP_LIMIT) / LEAD_MEMORY;
            }
            self.history.push(picture, pts - self.removed);
            self.age = bounded(self.age + picture.spans.picture.nanos());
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

    /// Call when the SEI's clock has jumped. A skew that wanders cannot be measured anew, so there the
    /// jump is a step of the skew, after a gap that keeps reordered pictures from overlapping.
    fn bridge(&mut self, wander: i64) {
        self.origin = if wander > 0 { self.origin.map(|origin| origin + wander) } else { None };
        (self.removed, self.added) = (bounded(self.removed - wander), bounded(self.added - wander));
    }

    fn observe(&mut self, picture: &PictureTimes, prefers_sei: bool) {
        let sample = Sample::of(picture);
        let change = sample
            .zip(self.history.last.as_ref().and_then(Sample::of))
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
        // After some pictures without SEI, its clock begins again.
        self.origin
            .take_if(|_| self.recent.back().is_some_and(|last| sample.removal <= last.removal));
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
            (self.history.last, picture.order, picture.succession)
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

    fn follow(&mut self, picture: &PictureTimes, sample: Sample, skew: i64) {
        self.measure(picture, sample, skew);
        let step = skew - std::mem::replace(&mut self.removed, skew);
        let (duration, wander) = (picture.spans.picture.nanos(), self.wander(picture));
        let band = live_band(duration);
        let slew = |error: i64| (error / 64).clamp(-duration / LIVE_SLEW, duration / LIVE_SLEW);
        // A jitter buffer that starts again goes by this picture's arrival, whatever its output delay.
        let centre =
            || bounded(skew + sample.delay - mean(self.recent.iter().map(|sample| sample.delay)));
        let restart = (wander > 0 && step >= wander / 2).then(centre);
        // The wander is a slow fall, and then a step up. A stall makes the step higher, and a burst the fall steep.
        // Where the SEI has jumped, the skew says nothing of where it lies in its swing.
        let is_irregular =
            step < -(wander / 6).max(band) || picture.succession == Succession::Adrift;
        let has_left_wander = (skew - self.added).abs() > wander + band
            || is_irregular
            || restart.is_some_and(|centre| centre - self.added > wander / 2);
        let swing = self.recovery.since_restart.take();
        if !is_irregular {
            self.recovery.since_restart =
                if restart.is_some() { Some(1) } else { swing.map(|count| count + 1) };
        }
        let settled = match restart {
            _ if is_irregular => None,
            // After a burst, a whole swing shows where the wander has come to lie.
            Some(_) if self.recovery.is_catching_up => swing.map(|count| {
                mean(self.recent.iter().rev().skip(1).take(count).map(|other| other.offset))
                    - sample.offset
                    + skew
            }),
            Some(centre) if skew - self.added > wander + band => Some(centre),
            // The first picture may have come sooner than most, and there is no mean yet to show it.
            // This one may have come later than most, so it is not followed all the way.
            Some(centre) if self.age < SKEW_WINDOW && centre - self.added > wander / 4 => {
                Some(centre - (centre - self.added) / 3)
            }
            _ => None,
        };
        self.recovery.fading = (self.recovery.fading - duration).max(0);
        if let Some(centre) = settled {
            self.added = centre;
            self.recovery.fading = if self.recovery.is_catching_up { SKEW_WINDOW } else { 0 };
            let offset = sample.offset - skew + self.added;
            self.recent.iter_mut().for_each(|sample| sample.offset = offset);
            self.recovery.is_catching_up = false;
        } else if wander == 0 || self.recovery.is_catching_up || has_left_wander {
            self.recovery.is_catching_up = wander > 0;
            let error = skew - self.added;
            self.added += match error.abs() {
                // Where upstream jumps there is no cadence to keep.
                distance if distance > band + duration / 2 => error,
                _ if self.age < SETTLING_TIME => {
                    (error / 8).clamp(-duration / SETTLING_SLEW, duration / SETTLING_SLEW)
                }
                _ => slew(error),
            };
            let band = if self.recovery.is_catching_up { 0 } else { band };
            self.added = self.added.clamp(skew - band, skew + band);
        } else if self
            .recent
            .front()
            .is_some_and(|first| sample.removal - first.removal >= FIRST_SKEW_MEAN)
        {
            let error = mean(self.recent.iter().map(|other| other.offset)) - sample.offset + skew
                - self.added;
            let band = if self.recovery.fading > 0 { 0 } else { band };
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
        if let Some(step) = self.history.step_out_of_order(picture, self.removed)
            && self.is_towards_arrival(picture, step)
        {
            (self.removed, self.added) = (bounded(self.removed + step), bounded(self.added + step));
        }
    }
}

/// How long before its time a picture has come.
fn lead(picture: &PictureTimes) -> Option<i64> {
    Some(picture.given.dts.or(picture.given.pts)? - picture.now?)
}

fn mean(values: impl ExactSizeIterator<Item = i64>) -> i64 {
    let count = values.len().max(1) as i128;
    (values.map(i128::from).sum::<i128>() / count) as i64
}
