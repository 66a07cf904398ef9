// SPDX-License-Identifier: MPL-2.0

//! A live demuxer or jitter buffer adds a varying skew to the sender's times, to follow their arrival.
//! This takes the skew off before the other stages, which so see the sender's even times, and says
//! what to add again after them: a smooth skew that stays with upstream's, as the audio does.
//!
//! The skew is measured by the SEI, or else by the POC and the frame rate.

mod history;
mod sei;
mod smoother;

use super::constants::{FINE_ROUNDING, LEAD_MEMORY, RATE_EXCESSES, SLIP_LIMIT};
use super::follow::{Drift, Slip};
use super::upstream_kind::UpstreamKind;
use super::{PictureTimes, Rate, Receiver, Succession, UpstreamLink, UpstreamTimestamps, bounded};
use history::{History, Position};
use sei::{Sample, SeiSkew};
use smoother::{Limits, Smoother};

/// A picture that has a PTS, with what is known of it.
struct Arrival<'a> {
    picture: &'a PictureTimes,
    /// Without the skew as it was.
    pts: i64,
    position: Option<Position>,
    limits: Limits,
    is_from_jitter_buffer: bool,
    /// Whether a parser has dropped its PTS, which is the last picture's.
    is_repeat: bool,
}

/// By how much the skew has changed at a picture.
enum Step {
    Measured(i64),
    /// Enough to keep the times in order. The true step is not known.
    Assumed(i64),
    /// The picture says nothing of it.
    None,
}

#[derive(Default)]
pub(super) struct Skew {
    /// What is taken off upstream's times.
    removed: i64,
    history: History,
    sei: SeiSkew,
    smoother: Smoother,
    /// Of the times as they come.
    upstream_kind: UpstreamKind,
    /// In how many groups in a row pictures have been closer together than the frame rate allows.
    excesses: u8,
    /// The last DTS that has left, if the skew is a jitter buffer's.
    last_dts: Option<i64>,
    is_from_jitter_buffer: bool,
    follows_gap: bool,
    /// How long before their time pictures usually come.
    usual_lead: Option<i64>,
}

impl Skew {
    /// What is added to the results.
    pub fn added(&self) -> i64 {
        self.smoother.skew()
    }

    /// Whether the latest picture's time has leapt ahead, by what may be a step of the skew.
    pub fn follows_gap(&self) -> bool {
        self.follows_gap
    }

    pub fn drift(&self) -> Option<Drift> {
        self.sei.drift()
    }

    pub fn take_slip(&mut self) -> Option<Slip> {
        self.sei.take_slip()
    }

    /// Unless the SEI measures the skew, a stall looks like a loss, which may have left no trace in the POC.
    pub fn succession(&self, picture: &PictureTimes) -> Succession {
        let is_measured = picture.sei.is_some() && self.sei.has_origin();
        let is_unsure = !is_measured && self.history.has_leapt(picture);
        picture.succession.max(if is_unsure { Succession::Broken } else { Succession::Direct })
    }

    /// Returns a picture's times without the skew. `poc_step` is the rise of the POC for each frame.
    pub fn remove(
        &mut self,
        mut picture: PictureTimes,
        link: UpstreamLink,
        poc_step: i64,
        prefers_sei: bool,
    ) -> UpstreamTimestamps {
        let is_from_jitter_buffer =
            link.receiver == Some(Receiver::JitterBuffer) && picture.given.dts.is_none();
        let position = self.history.locate(&picture, self.without(picture.given.pts), poc_step);
        let mut reordering = 0;
        let mut is_repeat = false;
        if is_from_jitter_buffer {
            if !self.is_in_decoding_order(&picture, position) {
                reordering = self.history.reordering(&picture);
            }
            is_repeat = position.is_some() && self.restore_pts(&mut picture);
        }
        (self.is_from_jitter_buffer, self.follows_gap) = (is_from_jitter_buffer, false);
        let mut valid = None;
        if let Some(pts) = self.without(picture.given.pts) {
            let limits = Limits {
                duration: picture.spans.picture.nanos(),
                reordering,
                longest: self.history.longest_reordering(),
                latency: link.latency,
            };
            let picture = &picture;
            let arrival =
                Arrival { picture, pts, position, limits, is_from_jitter_buffer, is_repeat };
            valid = Some(self.observe(&arrival, prefers_sei));
        }
        self.history.push(&picture, position, valid, poc_step);
        let UpstreamTimestamps { pts, dts, duration } = picture.given;
        // A jitter buffer also repeats a PTS where its skew would change the order of two.
        let is_lone_repeat = reordering > 0 && picture.succession == Succession::Direct;
        let expected = || {
            let by_rate = position?.expected().filter(|_| self.keeps_rate(&picture));
            self.sei.time(&picture).or(by_rate).filter(|_| is_lone_repeat)
        };
        UpstreamTimestamps::new(self.without(pts).or_else(expected), self.without(dts), duration)
    }

    /// Takes a picture's times as they leave. Where the skew falls fast, a DTS goes back only if it has to.
    pub fn keep_rising(&mut self, dts: i64, pts: i64) -> i64 {
        let least = self.last_dts.map(|last| last + FINE_ROUNDING);
        let least = least.filter(|&least| self.is_from_jitter_buffer && least <= pts);
        *self.last_dts.insert(least.map_or(dts, |least| least.max(dts)))
    }

    fn without(&self, time: Option<i64>) -> Option<i64> {
        time.map(|time| bounded(time - self.removed))
    }

    /// Where that changes, what has been taken for skew was none.
    fn is_in_decoding_order(&mut self, picture: &PictureTimes, position: Option<Position>) -> bool {
        let was = self.upstream_kind.is_in_decoding_order();
        if picture.succession != Succession::Direct {
            self.upstream_kind.interrupt();
        }
        self.upstream_kind.observe(picture.given, position.map(|position| position.place()));
        let is = self.upstream_kind.is_in_decoding_order();
        if is != was {
            self.sei.forget_origin();
            self.removed = self.added();
        }
        is
    }

    /// A jitter buffer that catches up gives pictures the same PTS, which a parser then drops.
    fn restore_pts(&self, picture: &mut PictureTimes) -> bool {
        let is_dropped = picture.given.pts.is_none()
            && picture.succession == Succession::Direct
            && self.history.is_catching_up();
        if is_dropped {
            let last = self.history.last().and_then(|last| last.given.pts);
            picture.given.pts = last.map(|pts| pts + FINE_ROUNDING);
        }
        is_dropped
    }

    /// Returns the time that the picture is likely to get, without skew.
    fn observe(&mut self, arrival: &Arrival, prefers_sei: bool) -> i64 {
        let Arrival { picture, limits, .. } = *arrival;
        let sample = Sample::of(picture, self.upstream_kind.is_in_decoding_order());
        let change = self.sei.advance(sample, limits.duration);
        let sample = sample.filter(|&sample| prefers_sei || self.accepts(arrival, sample, change));
        let by_sei =
            sample.and_then(|sample| self.sei.skew(sample)).map(|skew| skew - self.removed);
        let step = match by_sei {
            Some(step) if picture.succession == Succession::Adrift => Step::Assumed(step),
            Some(step) if self.is_confirmed(arrival, step, change) => Step::Measured(step),
            Some(_) => Step::None,
            None => self.step_by_order(arrival),
        };
        let own = match step {
            Step::Measured(step) | Step::Assumed(step) => step,
            Step::None => 0,
        };
        self.removed = bounded(self.removed + own);
        match step {
            Step::Measured(_) => self.smoother.observe(self.removed, own, limits),
            Step::Assumed(_) => self.smoother.assume(self.removed, own, limits),
            Step::None => {}
        }
        if let Some(sample) = sample.filter(|_| by_sei.is_none_or(|step| step == own)) {
            self.sei.learn(picture, sample, self.removed);
        }
        if let Some(lead) = lead(picture) {
            let usual = self.usual_lead.get_or_insert(lead);
            *usual += (lead - *usual).clamp(-SLIP_LIMIT, SLIP_LIMIT) / LEAD_MEMORY;
        }
        bounded(arrival.pts - by_sei.unwrap_or(own))
    }

    /// Whether the SEI's time is right, by upstream's DTS or else by the POC.
    fn accepts(&mut self, arrival: &Arrival, sample: Sample, change: Option<i64>) -> bool {
        let Arrival { picture, limits, .. } = *arrival;
        if picture.succession == Succession::Adrift {
            self.sei.forget_origin();
        }
        let keeps_rate = limits.reordering > 0
            || change.is_none_or(|change| self.sei.keeps_rate(change, limits.duration));
        let agrees = match (arrival.position, self.sei.skew(sample)) {
            _ if !arrival.is_from_jitter_buffer => sample.agrees_with_dts(picture),
            (Some(position), Some(skew)) if !self.upstream_kind.is_in_decoding_order() => {
                let time = arrival.pts + self.removed - skew;
                let is_as_poc = |expected: i64| (time - expected).abs() < limits.duration * 3 / 4;
                let is_sure = picture.succession == Succession::Direct
                    || picture.order.is_some_and(|order| order.resets);
                position.is_in_order(time) && (is_sure || position.expected().is_none_or(is_as_poc))
            }
            _ => true,
        };
        // After a loss, the SEI may be that of another picture.
        if !keeps_rate || (!agrees && picture.succession == Succession::Direct) {
            self.sei.distrust();
        }
        agrees && self.sei.is_trusted()
    }

    /// One wrong time is for the other stages to repair, and the next picture does not confirm it.
    fn is_confirmed(&self, arrival: &Arrival, step: i64, change: Option<i64>) -> bool {
        let Limits { duration, reordering, .. } = arrival.limits;
        let is_small = |step: i64| step.abs() <= duration / 2;
        reordering > 0
            || arrival.is_repeat
            || is_small(step)
            || change.is_some_and(is_small)
            || self.is_towards_arrival(arrival.picture, step)
    }

    /// Without the SEI, a time that is later than expected may be the sender's own, and is left as it is.
    fn step_by_order(&mut self, arrival: &Arrival) -> Step {
        let Arrival { picture, pts, position, limits, .. } = *arrival;
        let expected = position.and_then(|position| position.expected());
        let Some(position) = position.filter(|_| limits.reordering > 0) else {
            let step = match expected {
                Some(expected) if arrival.is_repeat => Some(pts - expected),
                _ => (self.history.step_back(picture, position, pts))
                    .filter(|&step| self.is_towards_arrival(picture, step)),
            };
            return step.map_or(Step::None, Step::Assumed);
        };
        let step = pts - position.nearest(pts);
        let is_direct = picture.succession == Succession::Direct;
        if self.keeps_rate(picture) && is_direct && self.history.begins_reordering(position) {
            self.excesses = if limits.is_unexplained(step) { self.excesses + 1 } else { 0 };
        }
        if !self.keeps_rate(picture) {
            return Step::Assumed(if position.is_in_order(pts) { 0 } else { step });
        }
        let has_gap = expected.is_some_and(|expected| pts - step - expected > limits.duration / 4);
        self.follows_gap = has_gap;
        if has_gap || !is_direct || !self.sei.is_trusted() {
            Step::Assumed(step)
        } else {
            Step::Measured(step)
        }
    }

    fn keeps_rate(&self, picture: &PictureTimes) -> bool {
        picture.spans.rate != Rate::Guessed && self.excesses < RATE_EXCESSES
    }

    /// Whether a step of upstream's times brings them nearer to where their arrival puts them.
    fn is_towards_arrival(&self, picture: &PictureTimes, step: i64) -> bool {
        lead(picture)
            .zip(self.usual_lead)
            .is_some_and(|(lead, usual)| (lead - usual).abs() < (lead - step - usual).abs())
    }
}

/// How long before its time a picture has come.
fn lead(picture: &PictureTimes) -> Option<i64> {
    Some(picture.given.dts.or(picture.given.pts)? - picture.now?)
}
