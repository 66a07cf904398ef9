// SPDX-License-Identifier: MPL-2.0

//! Runs the stages in turn.

mod output;
mod placement;
mod waiting;

use super::clock::{ClockMode, StreamClock};
use super::dts::DtsChooser;
use super::follow::{Drift, Slip};
use super::latency::WaitLatency;
use super::order::OutputOrder;
use super::pts::{PtsChooser, PtsContext};
use super::segments::{Segment, Segments};
use super::skew::Skew;
use super::snap::{SnapSettings, SnapToSei};
use super::upstream_kind::UpstreamKind;
use super::window::{Agreement, Entry, Id, Trigger, Window};
use super::{
    Order, PictureTimes, Policy, Preferences, Rate, Source, Succession, Timed, TimestampOrigin,
    UpstreamLink, UpstreamTimestamps,
};
use crate::syntax::Structure;
use std::collections::VecDeque;

/// The stages that start anew when a segment starts the stream again.
#[derive(Default)]
struct Stages {
    skew: Skew,
    window: Window,
    order: OutputOrder,
    clock: StreamClock,
    pts_chooser: PtsChooser,
    snap: SnapToSei,
    dts_chooser: DtsChooser,
    /// The first picture that has not left.
    next: Id,
    /// The most that has been added to upstream's times since it was last nothing, and what has been
    /// added to the last picture's.
    offset: i64,
    last_offset: i64,
}

pub(crate) struct Timestamper {
    preferences: Preferences,
    policy: Policy,
    link: UpstreamLink,
    segments: Segments,
    upstream_kind: UpstreamKind,
    stages: Stages,
    latency: WaitLatency,
    /// What the latest picture shows upstream's times to be.
    clock_mode: ClockMode,
    /// Whether we replace them, if they are times of arrival.
    follows_arrival: bool,
    /// The latest picture's, if it could be read.
    order: Option<Order>,
    last_source: Source,
    /// For how many more pictures a wait is put down to a break.
    after_break: u64,
}

impl Timestamper {
    /// Twice the longest real wait, which is for a group of 32 frames coded as fields.
    pub const MAX_HELD: usize = 128;

    pub fn new(preferences: Preferences, link: UpstreamLink) -> Self {
        Self {
            preferences,
            policy: Policy::new(preferences, link.is_live),
            link,
            segments: Segments::default(),
            upstream_kind: UpstreamKind::default(),
            stages: Stages::default(),
            latency: WaitLatency::default(),
            clock_mode: ClockMode::Fixed,
            follows_arrival: false,
            order: None,
            last_source: Source::Upstream,
            after_break: 0,
        }
    }

    pub fn link(&self) -> UpstreamLink {
        self.link
    }

    pub fn set_link(&mut self, link: UpstreamLink) {
        (self.link, self.policy) = (link, Policy::new(self.preferences, link.is_live));
    }

    pub fn is_stamped_on_arrival(&self) -> bool {
        self.clock_mode == ClockMode::Arrival
    }

    /// The longest that a live picture has had to wait.
    pub fn hold(&self) -> i64 {
        self.latency.longest()
    }

    pub fn drift(&self) -> Drift {
        self.stages.skew.drift().unwrap_or_else(|| self.stages.clock.drift())
    }

    pub fn take_slip(&mut self) -> Option<Slip> {
        self.stages.skew.take_slip().or(self.stages.clock.take_slip())
    }

    /// The DTS that the latest picture is likely to get.
    pub fn expected_dts(&self) -> Option<i64> {
        let newest = self.stages.window.newest()?;
        Some(
            newest.given.dts.unwrap_or(newest.due + self.stages.pts_chooser.offset())
                + newest.shift,
        )
    }

    pub fn announce_segment(&mut self, segment: Segment) {
        self.segments.announce(segment);
    }

    pub fn announce_stream(&mut self) {
        self.segments.announce_stream();
    }

    /// Call ahead of `push`. Returns whether a segment starts the stream again with this picture.
    pub fn admit(
        &mut self,
        given: &UpstreamTimestamps,
        is_key: bool,
        is_discontinuous: bool,
        out: &mut VecDeque<Timed>,
    ) -> bool {
        if !self.segments.admit(given, is_key, is_discontinuous) {
            return false;
        }
        self.drain(out);
        self.upstream_kind.interrupt();
        match self.stages.dts_chooser.next() {
            Some(next) if given.pts.is_none() => self.segments.wait_for_origin(next),
            // With a PTS upstream decides, even to go back: pictures before a seek target do.
            _ => {
                self.segments.clear_shift();
                self.latency.restart();
                self.stages = Stages::default();
            }
        }
        true
    }

    /// Returns whether pictures had to leave early to keep within `MAX_HELD`.
    pub fn push(&mut self, picture: &mut PictureTimes, out: &mut VecDeque<Timed>) -> bool {
        picture.given = self.segments.enter(picture.given, picture.spans.picture.nanos());
        let mut follows_gap = false;
        if self.has_skew() {
            picture.succession = self.stages.skew.succession(picture);
            let now = picture.now.map(|now| now - self.segments.shift());
            let removal = self.stages.skew.remove(
                PictureTimes { now, ..*picture },
                self.link,
                self.stages.order.step(),
                self.policy.prefers_sei,
            );
            (picture.given, follows_gap) = (removal.given, removal.follows_gap);
        }
        let place = self.place(picture);
        picture.given = self.upstream_kind.observe(picture.given, place);
        self.choose_clock_mode(picture);
        let clock_mode = if self.policy.prefers_sei && picture.sei.is_some() {
            ClockMode::Fixed
        } else {
            self.clock_mode
        };
        let is_last = place
            .is_some_and(|place| !place.is_reordered && place.structure != Structure::SecondField);
        let (shift, stages) = (self.shift(), &mut self.stages);
        let reading = stages.clock.read(picture, clock_mode, is_last, || self.segments.origin());
        let depth = picture.order.map_or(0, |order| stages.order.depth(order.depth));
        let entry = Entry {
            au: picture.au,
            given: picture.given,
            place,
            sei: reading.sei,
            spans: picture.spans,
            depth,
            declared_depth: picture.order.map_or(0, |order| order.depth),
            succession: picture.succession,
            decoded_at: reading.decoded_at,
            due: reading.due,
            arrival: picture.now.map(|now| now - shift),
            shift,
            choice: None,
            agreement: Agreement::Unknown,
        };
        self.latency.arrive(picture.now, picture.spans.picture.nanos());
        stages.pts_chooser.note(stages.window.end(), &entry, self.link.stamper);
        stages.window.push(entry);
        if self.policy.follows_clock
            && picture.sei.is_none()
            && (self.follows_arrival || picture.given.pts.is_none())
            && place.is_some_and(|place| place.structure != Structure::SecondField)
        {
            self.latency.expect(picture.spans.frame.times(depth).nanos());
        }
        let is_full = stages.window.len() > Self::MAX_HELD;
        let is_held = stages.window.end() - stages.next > Self::MAX_HELD as u64 / 2;
        self.note_break(picture.au, picture.succession != Succession::Direct || follows_gap);
        if is_full {
            self.drain(out);
        } else {
            self.advance(Trigger::Picture, out);
        }
        if self.has_waited_too_long(picture.now) {
            self.release_all(out);
        }
        is_full && is_held
    }

    fn has_skew(&self) -> bool {
        self.link.has_live_media_times()
            && (self.link.receiver.is_some() || self.policy.prefers_sei)
    }

    /// From the times of the stages to running time.
    fn shift(&self) -> i64 {
        self.segments.shift() + self.stages.skew.added()
    }

    fn choose_clock_mode(&mut self, picture: &PictureTimes) {
        let may_be_arrival =
            self.policy.follows_clock && self.link.stamper != TimestampOrigin::Media;
        if !(may_be_arrival && self.upstream_kind.is_stamped_on_arrival(self.order.as_ref())) {
            self.clock_mode =
                if self.policy.follows_clock { ClockMode::Media } else { ClockMode::Fixed };
            self.follows_arrival = false;
            return;
        }
        // Without SEI, times of arrival are the best there is, unless their jitter does harm.
        let has_better =
            picture.sei.is_some() || (self.policy.paces && picture.spans.rate != Rate::Guessed);
        let is_unusable = self.upstream_kind.is_in_decoding_order()
            || (picture.given.pts.is_none()
                && self.stages.pts_chooser.pace() == 1.0
                && picture.order.is_some_and(|order| order.structure != Structure::SecondField));
        (self.clock_mode, self.follows_arrival) = (ClockMode::Arrival, has_better || is_unusable);
    }

    /// Upstream has nothing until `until`, so what can leave without a guess does.
    pub fn hurry(&mut self, until: i64, out: &mut VecDeque<Timed>) {
        self.advance(Trigger::Gap(until - self.shift()), out);
    }

    /// Lets every picture leave, though more may come that precede them.
    pub fn release_all(&mut self, out: &mut VecDeque<Timed>) {
        self.advance(Trigger::Demand, out);
    }

    /// Lets every picture leave, as no more will come that could precede them.
    pub fn drain(&mut self, out: &mut VecDeque<Timed>) {
        self.stages.order.drain();
        self.advance(Trigger::End, out);
    }

    fn advance(&mut self, trigger: Trigger, out: &mut VecDeque<Timed>) {
        let (is_without_skew, stages) = (self.has_skew(), &mut self.stages);
        let wait_limit = stages.window.wait_limit(trigger, self.policy.patience);
        let final_until = stages.pts_chooser.advance(&mut PtsContext {
            window: &mut stages.window,
            order: &stages.order,
            upstream_kind: &self.upstream_kind,
            clock: &stages.clock,
            segments: &self.segments,
            dts_chooser: &stages.dts_chooser,
            stamper: self.link.stamper,
            policy: self.policy,
            follows_arrival: self.follows_arrival,
            trigger,
            wait_limit,
            next_to_leave: stages.next,
        });
        let settings = SnapSettings {
            policy: self.policy,
            is_without_skew,
            follows_arrival: self.follows_arrival,
        };
        stages.snap.advance(final_until, &mut stages.window, &stages.order, settings);
        while self.stages.next < final_until {
            let Some(timed) = self.complete(trigger, wait_limit, final_until) else {
                break;
            };
            out.push_back(timed);
        }
        let stages = &mut self.stages;
        // The last picture that has been output is its successor's neighbour.
        stages.order.forget_before(
            stages.pts_chooser.rank().min(stages.dts_chooser.rank()).saturating_sub(1),
        );
        stages
            .window
            .forget_before(stages.order.all().fold(stages.next.saturating_sub(1), Id::min));
    }
}
