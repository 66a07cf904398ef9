// SPDX-License-Identifier: MPL-2.0

//! A live demuxer or jitter buffer adds a varying skew to the sender's times, to follow their arrival.
//! This takes the skew off before the other stages, which so see the sender's even times, and says
//! what to add again after them: a smooth skew that stays with upstream's, as the audio does.
//!
//! The skew is measured by the SEI (`sei`), or else by the POC (`poc`). Where neither can, only a step
//! back shows it. However it is misjudged, what is taken off is added again, but for the `smoother`'s part.

mod history;
mod lead;
mod lip_sync;
mod poc;
mod sei;
mod smoother;

use super::constants::FINE_ROUNDING;
use super::follow::{Drift, Slip};
use super::upstream_kind::UpstreamKind;
use super::{PictureTimes, Receiver, Succession, UpstreamLink, UpstreamTimestamps, bounded};
use history::{History, Position};
use lead::Lead;
use poc::PocSkew;
use sei::SeiSkew;
use smoother::{Limits, Smoother};

/// A picture that has a PTS, with what is known of it.
#[derive(Clone, Copy)]
struct Arrival<'a> {
    picture: &'a PictureTimes,
    /// Without the skew as it was.
    pts: i64,
    position: Option<Position>,
    limits: Limits,
    stamps: Stamps,
    /// Whether its PTS is the last picture's, and has been put back.
    is_repeat: bool,
}

/// What upstream's times are.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stamps {
    #[default]
    Demuxer,
    /// PTS alone, which it takes to be in decoding order.
    JitterBuffer,
    /// The same from a sender whose PTS really are.
    JitterBufferInDecodingOrder,
}

/// By how much the skew has changed at a picture.
#[derive(Clone, Copy)]
enum Step {
    Measured(i64),
    /// Enough to keep the times in order. The true step is not known.
    Assumed(i64),
    /// The same, where the time has leapt ahead.
    AcrossGap(i64),
    /// The picture says nothing of it.
    Unknown,
}

/// A picture without its skew.
pub(super) struct Removal {
    pub given: UpstreamTimestamps,
    /// Whether its time has leapt ahead, by what may be a step of the skew.
    pub follows_gap: bool,
}

#[derive(Default)]
pub(super) struct Skew {
    /// What is taken off upstream's times.
    removed: i64,
    stamps: Stamps,
    /// Of the times as they come.
    upstream_kind: UpstreamKind,
    history: History,
    lead: Lead,
    sei: SeiSkew,
    poc: PocSkew,
    smoother: Smoother,
    /// The last that has left.
    last_dts: Option<i64>,
}

impl Skew {
    /// What is added to the results.
    pub fn added(&self) -> i64 {
        self.smoother.skew()
    }

    /// Whether the times may advance more slowly than the sender's, though the skew has been taken off.
    pub fn may_catch_up(&self) -> bool {
        self.history.has_lately_leapt()
    }

    pub fn drift(&self) -> Option<Drift> {
        self.sei.drift()
    }

    pub fn take_slip(&mut self) -> Option<Slip> {
        self.sei.take_slip()
    }

    /// Unless the SEI measures the skew, a stall looks like a loss, which may have left no trace in the POC.
    pub fn succession(&self, picture: &PictureTimes) -> Succession {
        let is_unsure = !self.sei.measures(picture) && self.history.has_leapt(picture);
        picture.succession.max(if is_unsure { Succession::Broken } else { Succession::Direct })
    }

    /// `poc_step` is the rise of the POC for each frame.
    pub fn remove(
        &mut self,
        mut picture: PictureTimes,
        link: UpstreamLink,
        poc_step: i64,
        prefers_sei: bool,
    ) -> Removal {
        let position = self.history.locate(&picture, self.without(picture.given.pts), poc_step);
        self.classify(&picture, position, link);
        let repeated = position.and_then(|_| self.repeated_pts(&picture));
        picture.given.pts = picture.given.pts.or(repeated);
        let reordering = self.history.reordering(&picture);
        let limits = Limits {
            duration: picture.spans.picture.nanos(),
            reordering: reordering.filter(|_| self.stamps == Stamps::JitterBuffer),
            latency: link.latency,
            may_catch_up: self.may_catch_up(),
        };
        let (step, valid, pts) = match self.without(picture.given.pts) {
            Some(pts) => {
                let (picture, stamps, is_repeat) = (&picture, self.stamps, repeated.is_some());
                let arrival = Arrival { picture, pts, position, limits, stamps, is_repeat };
                let (step, valid) = self.observe(&arrival, prefers_sei);
                (step, Some(valid), self.without(picture.given.pts))
            }
            None => {
                let pts = limits.reordering.and_then(|_| self.expected_pts(&picture, position?));
                (Step::Unknown, pts, pts)
            }
        };
        self.lead.observe(&picture, link.initial_hold());
        self.history.push(&picture, position, valid, poc_step);
        let UpstreamTimestamps { dts, duration, .. } = picture.given;
        Removal {
            given: UpstreamTimestamps::new(pts, self.without(dts), duration),
            follows_gap: matches!(step, Step::AcrossGap(_)),
        }
    }

    /// Takes a picture's times as they leave. Where a jitter buffer's skew falls fast, a DTS goes
    /// back only if its PTS does.
    pub fn keep_rising(&mut self, dts: i64, pts: i64) -> i64 {
        let least = self.last_dts.map(|last| last + FINE_ROUNDING);
        let least = least.filter(|&least| self.stamps != Stamps::Demuxer && least <= pts);
        *self.last_dts.insert(least.map_or(dts, |least| least.max(dts)))
    }

    fn without(&self, time: Option<i64>) -> Option<i64> {
        time.map(|time| bounded(time - self.removed))
    }

    fn classify(&mut self, picture: &PictureTimes, position: Option<Position>, link: UpstreamLink) {
        if picture.succession != Succession::Direct {
            self.upstream_kind.interrupt();
        }
        self.upstream_kind.observe(picture.given, position.map(|position| position.place()));
        let was_in_decoding_order = self.stamps == Stamps::JitterBufferInDecodingOrder;
        // A resynchronisation lifts a PTS above the last as well, but that one was where its POC puts it.
        let is_in_decoding_order = self.upstream_kind.is_in_decoding_order()
            && (was_in_decoding_order || self.history.is_catching_up());
        self.stamps = match link.receiver {
            _ if picture.given.dts.is_some() => Stamps::Demuxer,
            Some(Receiver::JitterBuffer) if is_in_decoding_order => {
                Stamps::JitterBufferInDecodingOrder
            }
            Some(Receiver::JitterBuffer) => Stamps::JitterBuffer,
            _ => Stamps::Demuxer,
        };
        // What has been taken for skew was none.
        if was_in_decoding_order != (self.stamps == Stamps::JitterBufferInDecodingOrder) {
            self.sei.forget_origin();
            self.removed = self.added();
        }
    }

    /// A jitter buffer that catches up gives pictures the same PTS, which a parser then drops.
    fn repeated_pts(&self, picture: &PictureTimes) -> Option<i64> {
        let is_dropped = self.stamps != Stamps::Demuxer
            && picture.given.pts.is_none()
            && picture.succession == Succession::Direct
            && self.history.is_catching_up();
        self.history.last_pts().filter(|_| is_dropped).map(|pts| pts + FINE_ROUNDING)
    }

    /// It also repeats a single PTS, where its skew would change the order of two.
    fn expected_pts(&self, picture: &PictureTimes, position: Position) -> Option<i64> {
        let fits =
            |&pts: &i64| picture.succession == Succession::Direct && position.is_in_order(pts);
        self.sei
            .pts(picture)
            .filter(fits)
            .or(position.expected().filter(|_| self.poc.knows_rate(picture)))
    }

    /// Also returns the PTS that the other stages are likely to give the picture.
    fn observe(&mut self, arrival: &Arrival, prefers_sei: bool) -> (Step, i64) {
        let reading = self.sei.read(arrival, self.removed, prefers_sei);
        let by_sei = reading.and_then(|reading| reading.step);
        let step = match by_sei.zip(reading) {
            Some((step, _)) if arrival.picture.succession == Succession::Adrift => {
                Step::Assumed(step)
            }
            Some((step, reading)) if self.is_confirmed(arrival, step, reading.change) => {
                Step::Measured(step)
            }
            Some(_) => Step::Unknown,
            None => self.step_without_sei(arrival),
        };
        let before = self.removed;
        match step {
            Step::Measured(step) => {
                self.removed = bounded(before + step);
                self.smoother.observe(self.removed, step, arrival.limits);
            }
            Step::Assumed(step) | Step::AcrossGap(step) => {
                self.removed = bounded(before + step);
                self.smoother.assume(self.removed, step, arrival.limits);
            }
            Step::Unknown => {}
        }
        let is_refused = by_sei.is_some() && matches!(step, Step::Unknown);
        if let Some(reading) = reading.filter(|_| !is_refused) {
            self.sei.learn(arrival.picture, reading, self.removed);
        }
        (step, bounded(arrival.pts - by_sei.unwrap_or(self.removed - before)))
    }

    /// One wrong time is for the other stages to repair, and the next picture does not confirm it.
    fn is_confirmed(&self, arrival: &Arrival, step: i64, change: Option<i64>) -> bool {
        let is_small = |step: i64| step.abs() <= arrival.limits.duration / 2;
        arrival.limits.reordering.is_some()
            || arrival.is_repeat
            || is_small(step)
            || change.is_some_and(is_small)
            || self.lead.is_restored_by(step, arrival.picture)
    }

    fn step_without_sei(&mut self, arrival: &Arrival) -> Step {
        let Arrival { picture, pts, position, .. } = *arrival;
        if let Some(position) = position.filter(|_| arrival.limits.reordering.is_some()) {
            return match self.poc.step(arrival, position) {
                // Earlier pictures may have been placed by the wrong SEI.
                Step::Measured(step) if !self.sei.is_trusted() => Step::Assumed(step),
                step => step,
            };
        }
        let step = match position.and_then(|position| position.expected()) {
            Some(expected) if arrival.is_repeat => Some(pts - expected),
            _ => (self.history.step_back(picture, position, pts))
                .filter(|&step| self.may_catch_up() || self.lead.is_restored_by(step, picture)),
        };
        step.map_or(Step::Unknown, Step::Assumed)
    }
}
