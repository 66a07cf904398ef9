// SPDX-License-Identifier: MPL-2.0

//! Runs the stages in turn.

use super::clock::{ClockMode, StreamClock};
use super::dts::{DtsChooser, DtsContext, UpstreamDtsTrust};
use super::follow::{Drift, Slip};
use super::latency::WaitLatency;
use super::order::{OrderPlace, OutputOrder};
use super::pts::{PtsChooser, PtsContext};
use super::segments::{Segment, Segments};
use super::skew::Skew;
use super::snap::{SnapSettings, SnapToSei};
use super::upstream_kind::UpstreamKind;
use super::window::{Agreement, Entry, Id, PtsBasis, Trigger, WaitLimit, Window};
use super::{
    DtsReason, Order, PictureTimes, Policy, Preferences, PtsReason, Rate, Reasons, Source,
    Succession, Timed, TimestampOrigin, UpstreamLink, UpstreamTimestamps,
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

    /// Two groups of B pictures.
    const AFTER_BREAK: u64 = 32;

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
        // The first group shows what latency the stream needs, though it begins with a join.
        let is_break = (picture.succession != Succession::Direct || follows_gap)
            && picture.au > Self::AFTER_BREAK / 2;
        self.after_break =
            if is_break { Self::AFTER_BREAK } else { self.after_break.saturating_sub(1) };
        let is_full = stages.window.len() > Self::MAX_HELD;
        let is_held = stages.window.end() - stages.next > Self::MAX_HELD as u64 / 2;
        if is_full {
            self.drain(out);
        } else {
            self.advance(Trigger::Picture, out);
        }
        let delay = self.link.latency + self.hold();
        let is_overdue =
            self.shown_at().zip(picture.now).is_some_and(|(at, now)| now >= at + delay);
        if is_overdue || self.would_pass_max_latency() {
            self.release_all(out);
        }
        is_full && is_held
    }

    fn has_skew(&self) -> bool {
        self.link.has_live_media_times()
            && (self.link.receiver.is_some() || self.policy.prefers_sei)
    }

    /// The earliest of upstream's PTS among the pictures that wait, if the latency may not rise for them.
    pub fn shown_at(&self) -> Option<i64> {
        let Stages { window, next, .. } = &self.stages;
        let times =
            (*next..window.end()).filter_map(|id| Some(window[id].given.pts? + window[id].shift));
        if self.may_latency_rise() { None } else { times.min() }
    }

    /// From the times of the stages to running time.
    fn shift(&self) -> i64 {
        self.segments.shift() + self.stages.skew.added()
    }

    /// A rise for the doubt that follows a loss would freeze the picture once more.
    fn may_latency_rise(&self) -> bool {
        self.after_break == 0 || !self.policy.paces || self.link.receiver.is_none()
    }

    /// Whether the first picture that waits cannot do so for one more.
    fn would_pass_max_latency(&self) -> bool {
        let most = match self.may_latency_rise() {
            true => self.preferences.max_latency,
            false => Some(self.latency.longest()),
        };
        let (window, Some(most)) = (&self.stages.window, most) else {
            return false;
        };
        let waiting = window.get(self.stages.next).zip(window.newest());
        self.policy.follows_clock
            && waiting.is_some_and(|(first, newest)| {
                let wait = newest.decoded_at + newest.spans.picture.nanos() - first.decoded_at;
                self.latency.uncovered(wait) > most
            })
    }

    /// Puts a picture in output order, unless it cannot be read or comes after its turn.
    fn place(&mut self, picture: &PictureTimes) -> Option<OrderPlace> {
        let (stages, mut order) = (&mut self.stages, picture.order?);
        let previous = std::mem::replace(&mut self.order, picture.order);
        if picture.succession != Succession::Direct {
            self.upstream_kind.interrupt();
        }
        let follows_unplaced =
            || stages.window.newest().is_some_and(|newest| newest.place.is_none());
        if order.structure == Structure::SecondField && follows_unplaced() && previous.is_some() {
            return None;
        }
        // Whether its times put it after the picture that its count puts it before.
        let is_later = || {
            let other = stages.window.get(stages.order.overtaken_by(&order)?)?;
            let pts = if !self.upstream_kind.is_in_decoding_order() && !self.follows_arrival {
                picture.given.pts.zip(other.given.pts)
            } else {
                None
            };
            let sei = picture.sei.and_then(|sei| sei.output).zip(other.sei.map(|sei| sei.output));
            let sei = if picture.succession != Succession::Adrift { sei } else { None };
            pts.or(sei).map(|(own, theirs)| own > theirs)
        };
        match picture.succession {
            Succession::Direct if !stages.order.is_too_late(&order) => {}
            Succession::Direct => match is_later() {
                // The picture that started the counts again was lost without a trace.
                Some(true) if order.is_depth_signalled => order.resets = true,
                // Some streams reorder more than they declare.
                is_later => {
                    stages.order.learn_from_mistake(&order);
                    if is_later == Some(false) {
                        return None;
                    }
                }
            },
            _ if order.resets => stages.order.forget_encoder(),
            _ if order.structure == Structure::SecondField => {}
            // After a loss the counts may have started again unseen.
            _ if stages.order.overtaken_by(&order).is_none() => order.resets = true,
            _ => order.resets = is_later().unwrap_or_else(|| stages.order.is_too_late(&order)),
        }
        Some(stages.order.push(stages.window.end(), &order, self.policy.depth_margin))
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

    fn dts_trust(&self) -> UpstreamDtsTrust {
        let has_sei = self.stages.window.newest().is_some_and(|newest| newest.sei.is_some());
        let follows_sei =
            (has_sei || self.last_source == Source::Sei) && self.stages.pts_chooser.pace() == 1.0;
        let is_promised = (!self.policy.can_wait() || follows_sei)
            && self.order.is_some_and(|order| order.is_depth_signalled && order.depth > 0);
        let is_reordered = self.stages.order.has_reordered() || is_promised;
        match self.link.stamper {
            _ if self.follows_arrival => UpstreamDtsTrust::None,
            // A DTS that is merely the PTS again leaves no room for reordering.
            _ if is_reordered && !self.upstream_kind.dts_lead() && self.upstream_kind.has_pts() => {
                UpstreamDtsTrust::Leading
            }
            TimestampOrigin::Parser => UpstreamDtsTrust::Paired,
            _ => UpstreamDtsTrust::All,
        }
    }

    /// The timestamps of the first picture that has not left, unless its DTS has to wait.
    fn complete(
        &mut self,
        trigger: Trigger,
        wait_limit: WaitLimit,
        final_until: Id,
    ) -> Option<Timed> {
        let counts_wait = trigger == Trigger::Picture && self.may_latency_rise();
        let (dts_trust, stages) = (self.dts_trust(), &mut self.stages);
        let (id, last_dts) = (stages.next, stages.dts_chooser.last());
        let entry = &stages.window[id];
        let (dts, dts_reason) = stages.dts_chooser.decide(
            (id, entry),
            &DtsContext {
                window: &stages.window,
                order: &stages.order,
                final_until,
                urgency: wait_limit.on(entry),
                policy: self.policy,

                is_at_gap: matches!(trigger, Trigger::Gap(_)),
                dts_trust,
                pace: stages.pts_chooser.pace(),
            },
        )?;
        let choice = entry.choice?;
        stages.next += 1;
        let source = match (entry.agreement, choice.basis) {
            _ if entry.is_second_field() && entry.given.pts.is_none() => self.last_source,
            (Agreement::Agrees | Agreement::Assumed, _) | (_, PtsBasis::Sei) => Source::Sei,
            _ if self.policy.prefers_sei && entry.sei.is_some() => Source::Sei,
            (_, PtsBasis::Upstream) => Source::Upstream,
            (_, PtsBasis::PictureOrder) => Source::PictureOrder,
        };
        self.last_source = source;
        let pts_reason = match (choice.basis, entry.agreement) {
            _ if dts > choice.pts => PtsReason::RaisedToDts,
            (PtsBasis::Upstream, Agreement::Agrees) if !self.policy.prefers_sei => {
                PtsReason::SnappedToSei
            }
            (PtsBasis::Sei, _) | (_, Agreement::Agrees) => PtsReason::Sei,
            _ if self.policy.prefers_sei && entry.sei.is_some() => PtsReason::Sei,
            (PtsBasis::Upstream, _) if choice.offset != 0 => PtsReason::UpstreamOffset,
            (PtsBasis::Upstream, _) if entry.given.pts != Some(choice.pts) => PtsReason::Reassigned,
            (PtsBasis::Upstream, _) => PtsReason::Upstream,
            (PtsBasis::PictureOrder, _) => PtsReason::Poc,
        };
        let is_frame = entry.place.is_none_or(|place| place.structure == Structure::Frame);
        let duration = entry
            .given
            .duration
            .filter(|&duration| duration > 0 && source == Source::Upstream && is_frame)
            .unwrap_or(entry.spans.picture.nanos());
        let step = last_dts.map(|last| dts - last);
        if let Some(arrival) = entry.arrival
            && self.link.has_live_media_times()
        {
            // Only times that are fitted to their arrival can show that a picture has been held up.
            let least = if self.link.receiver.is_some() { i64::MIN } else { 0 };
            self.latency.set_margin((dts + self.link.latency - arrival).max(least));
        }
        if self.policy.follows_clock {
            let is_early = entry.decoded_at < self.link.initial_hold();
            let newest = if counts_wait && !is_early { stages.window.newest() } else { None };
            self.latency.note(newest.map_or(0, |newest| newest.decoded_at - entry.decoded_at));
            self.latency.leave(
                id,
                newest.map(|_| stages.window.end() - 1),
                step.unwrap_or(0),
                entry.spans.picture.nanos(),
            );
        }
        let follows_frame_rate = match self.clock_mode {
            ClockMode::Arrival => entry.spans.rate != Rate::Guessed,
            ClockMode::Media => false,
            ClockMode::Fixed => {
                source == Source::PictureOrder
                    && !matches!(dts_reason, DtsReason::Upstream | DtsReason::Sei)
                    && self.link.stamper != TimestampOrigin::Media
            }
        };
        let has_stepped = choice.offset > stages.offset;
        let is_compressed =
            std::mem::replace(&mut stages.last_offset, choice.offset) != choice.offset;
        stages.offset = if choice.offset == 0 { 0 } else { choice.offset.max(stages.offset) };
        let has_media_time =
            self.clock_mode != ClockMode::Arrival && self.link.stamper != TimestampOrigin::Parser;
        let is_off =
            |pts: i64| (pts + choice.offset - choice.pts).abs() > entry.spans.picture.nanos() / 2;
        let (pts, dts) = (choice.pts.max(dts) + entry.shift, dts + entry.shift);
        Some(Timed {
            has_media_time: has_media_time
                && (entry.given.has_time() || self.upstream_kind.has_pts()),
            is_misplaced: has_media_time
                && entry.given.pts.is_some_and(|pts| {
                    has_stepped || choice.basis != PtsBasis::Upstream || is_off(pts)
                }),
            is_compressed,
            may_catch_up: stages.skew.may_catch_up(),
            shift: entry.shift,
            au: entry.au,
            pts,
            dts: stages.skew.keep_rising(dts, pts),
            duration,
            source,
            reasons: Reasons { pts: pts_reason, dts: dts_reason },
            mismatch: if let Agreement::Differs(by) = entry.agreement { Some(by) } else { None },
            step: if follows_frame_rate { None } else { step },
        })
    }
}
