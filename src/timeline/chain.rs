// SPDX-License-Identifier: MPL-2.0

//! Runs the stages in turn.

use super::clock::{Bearing, Clock};
use super::decode::{Credit, DecodeTimes, Outlook};
use super::exact::{Exact, Terms};
use super::follow::{Drift, Slip};
use super::order::{OutputOrder, Place};
use super::presentation::{Presentation, View};
use super::segments::{Segment, Segments};
use super::stamping::Stamping;
use super::waits::Waits;
use super::window::{Agreement, Basis, Entry, Id, Occasion, Pressure, Window};
use super::{
    Arriving, DtsReason, Given, Link, Order, Policy, PtsReason, Rate, Reasons, Source, Stamper,
    Succession, Timed,
};
use crate::queue::Queue;
use crate::syntax::Structure;

/// The stages that start anew when a segment starts the stream again.
#[derive(Default)]
struct Run {
    window: Window,
    order: OutputOrder,
    clock: Clock,
    presentation: Presentation,
    exact: Exact,
    decode: DecodeTimes,
    /// The first picture that has not left.
    next: Id,
    /// The most that has been added to upstream's times since it was last nothing, and what has been
    /// added to the last picture's.
    offset: i64,
    last_offset: i64,
}

pub(crate) struct Timeline {
    policy: Policy,
    link: Link,
    segments: Segments,
    stamping: Stamping,
    run: Run,
    waits: Waits,
    /// What the latest picture shows upstream's times to be.
    bearing: Bearing,
    /// Whether we replace them, if they are times of arrival.
    follows_arrival: bool,
    /// The latest picture's, if it could be read.
    order: Option<Order>,
    last_source: Source,
}

impl Timeline {
    /// Twice the longest real wait, which is for a group of 32 frames coded as fields.
    pub const MAX_HELD: usize = 128;

    pub fn new(policy: Policy, link: Link) -> Self {
        Self {
            policy,
            link,
            segments: Segments::default(),
            stamping: Stamping::default(),
            run: Run::default(),
            waits: Waits::default(),
            bearing: Bearing::Fixed,
            follows_arrival: false,
            order: None,
            last_source: Source::Upstream,
        }
    }

    pub fn link(&self) -> Link {
        self.link
    }

    pub fn set_link(&mut self, link: Link) {
        self.link = link;
    }

    pub fn is_stamped_on_arrival(&self) -> bool {
        self.bearing == Bearing::Arrival
    }

    /// The longest that a live picture has had to wait.
    pub fn hold(&self) -> i64 {
        self.waits.longest()
    }

    pub fn drift(&self) -> Drift {
        self.run.clock.drift()
    }

    pub fn take_slip(&mut self) -> Option<Slip> {
        self.run.clock.take_slip()
    }

    /// The DTS that the latest picture is likely to get.
    pub fn expected_dts(&self) -> Option<i64> {
        let newest = self.run.window.newest()?;
        Some(
            newest.given.dts().unwrap_or(newest.due + self.run.presentation.offset())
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
        given: &Given,
        is_key: bool,
        is_discontinuous: bool,
        out: &mut Queue<Timed>,
    ) -> bool {
        if !self.segments.admit(given, is_key, is_discontinuous) {
            return false;
        }
        self.drain(out);
        self.stamping.interrupt();
        match self.run.decode.next() {
            Some(next) if given.pts().is_none() => self.segments.wait_for_origin(next),
            // With a PTS upstream decides, even to go back: pictures before a seek target do.
            _ => {
                self.segments.clear_shift();
                self.waits.restart();
                self.run = Run::default();
            }
        }
        true
    }

    /// Returns whether pictures had to leave early to keep within `MAX_HELD`.
    pub fn push(&mut self, picture: &mut Arriving, out: &mut Queue<Timed>) -> bool {
        picture.given = self.segments.enter(picture.given, picture.spans.picture.nanos());
        let place = self.place(picture);
        picture.given = self.stamping.observe(picture.given, place);
        self.take_bearing(picture);
        let bearing = if self.policy.prefers_sei && picture.sei.is_some() {
            Bearing::Fixed
        } else {
            self.bearing
        };
        let is_last = place
            .is_some_and(|place| !place.is_reordered && place.structure != Structure::SecondField);
        let (run, shift) = (&mut self.run, self.segments.shift());
        let reading = run.clock.read(picture, bearing, is_last, || self.segments.origin());
        let depth = picture.order.map_or(0, |order| run.order.depth(order.depth));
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
        self.waits.arrive(picture.now, picture.spans.picture.nanos());
        run.presentation.note(run.window.end(), &entry, self.link);
        run.window.push(entry);
        if self.link.is_live
            && picture.sei.is_none()
            && (self.follows_arrival || picture.given.pts().is_none())
            && place.is_some_and(|place| place.structure != Structure::SecondField)
        {
            self.waits.expect(picture.spans.frame.times(depth).nanos());
        }
        let is_full = run.window.len() > Self::MAX_HELD;
        let is_held = run.window.end() - run.next > Self::MAX_HELD as u64 / 2;
        if is_full {
            self.drain(out);
        } else {
            self.advance(Occasion::Picture, out);
        }
        is_full && is_held
    }

    /// Puts a picture in output order, unless it cannot be read or comes after its turn.
    fn place(&mut self, picture: &Arriving) -> Option<Place> {
        let (run, mut order) = (&mut self.run, picture.order?);
        let previous = std::mem::replace(&mut self.order, picture.order);
        if picture.succession != Succession::Direct {
            self.stamping.interrupt();
        }
        let follows_unplaced = || run.window.newest().is_some_and(|newest| newest.place.is_none());
        if order.structure == Structure::SecondField && follows_unplaced() && previous.is_some() {
            return None;
        }
        // Whether its times put it after the picture that its count puts it before.
        let is_later = || {
            let other = run.window.get(run.order.overtaken_by(&order)?)?;
            let pts = picture
                .given
                .pts()
                .zip(other.given.pts())
                .filter(|_| !self.stamping.is_in_decoding_order() && !self.follows_arrival);
            let sei = picture.sei.and_then(|sei| sei.output).zip(other.sei.map(|sei| sei.output));
            let sei = sei.filter(|_| picture.succession != Succession::Adrift);
            pts.or(sei).map(|(own, theirs)| own > theirs)
        };
        match picture.succession {
            Succession::Direct if !run.order.is_too_late(&order) => {}
            Succession::Direct => match is_later() {
                // The picture that started the counts again was lost without a trace.
                Some(true) if order.is_depth_signalled => order.resets = true,
                // Some streams reorder more than they declare.
                is_later => {
                    run.order.learn_from_mistake(&order);
                    if is_later == Some(false) {
                        return None;
                    }
                }
            },
            _ if order.resets => run.order.forget_habits(),
            _ if order.structure == Structure::SecondField => {}
            // After a loss the counts may have started again unseen.
            _ if run.order.overtaken_by(&order).is_none() => order.resets = true,
            _ => order.resets = is_later().unwrap_or_else(|| run.order.is_too_late(&order)),
        }
        Some(run.order.push(run.window.end(), &order, !self.link.is_live))
    }

    fn take_bearing(&mut self, picture: &Arriving) {
        if !self.stamping.is_stamped_on_arrival(self.link, self.order.as_ref()) {
            self.bearing = if self.link.is_live { Bearing::Media } else { Bearing::Fixed };
            self.follows_arrival = false;
            return;
        }
        // Without SEI, times of arrival are the best there is, unless their jitter does harm.
        let has_better =
            picture.sei.is_some() || (self.policy.paces && picture.spans.rate != Rate::Guessed);
        let is_unusable = self.stamping.is_in_decoding_order()
            || (picture.given.pts().is_none()
                && self.run.presentation.pace() == 1.0
                && picture.order.is_some_and(|order| order.structure != Structure::SecondField));
        (self.bearing, self.follows_arrival) = (Bearing::Arrival, has_better || is_unusable);
    }

    /// Upstream has nothing until `until`, so what can leave without a guess does.
    pub fn hurry(&mut self, until: i64, out: &mut Queue<Timed>) {
        self.advance(Occasion::Gap(until - self.segments.shift()), out);
    }

    /// Lets every picture leave, though more may come that precede them.
    pub fn release_all(&mut self, out: &mut Queue<Timed>) {
        self.advance(Occasion::Demand, out);
    }

    /// Lets every picture leave, as no more will come that could precede them.
    pub fn drain(&mut self, out: &mut Queue<Timed>) {
        self.run.order.drain();
        self.advance(Occasion::End, out);
    }

    fn advance(&mut self, occasion: Occasion, out: &mut Queue<Timed>) {
        let run = &mut self.run;
        let pressure = run.window.pressure(occasion, self.link.is_live);
        let final_until = run.presentation.advance(&mut View {
            window: &mut run.window,
            order: &run.order,
            stamping: &self.stamping,
            clock: &run.clock,
            segments: &self.segments,
            decode: &run.decode,
            link: &self.link,
            follows_arrival: self.follows_arrival,
            occasion,
            pressure,
            next_to_leave: run.next,
        });
        let terms = Terms {
            policy: self.policy,
            is_live: self.link.is_live,
            follows_arrival: self.follows_arrival,
        };
        run.exact.advance(final_until, &mut run.window, &run.order, terms);
        while self.run.next < final_until {
            let Some(timed) = self.complete(occasion, pressure, final_until) else {
                break;
            };
            out.push(timed);
        }
        let run = &mut self.run;
        // The last picture that has been output is its successor's neighbour.
        run.order.forget_before(run.presentation.rank().min(run.decode.rank()).saturating_sub(1));
        // Nothing but `MAX_HELD` minds pictures that are kept a little longer than they are needed.
        if run.window.end().is_multiple_of(4) || run.window.len() >= Self::MAX_HELD {
            run.window.forget_before(run.order.all().fold(run.next.saturating_sub(1), Id::min));
        }
    }

    fn credit(&self) -> Credit {
        let has_sei = self.run.window.newest().is_some_and(|newest| newest.sei.is_some());
        let follows_sei =
            (has_sei || self.last_source == Source::Sei) && self.run.presentation.pace() == 1.0;
        let is_promised = (self.link.is_live || follows_sei)
            && self.order.is_some_and(|order| order.is_depth_signalled && order.depth > 0);
        let is_reordered = self.run.order.has_reordered() || is_promised;
        match self.link.stamper {
            _ if self.follows_arrival => Credit::None,
            // A DTS that is merely the PTS again leaves no room for reordering.
            _ if is_reordered && !self.stamping.dts_lead() && self.stamping.has_pts() => {
                Credit::Leading
            }
            Stamper::Parser => Credit::Paired,
            _ => Credit::All,
        }
    }

    /// The timestamps of the first picture that has not left, unless its DTS has to wait.
    fn complete(
        &mut self,
        occasion: Occasion,
        pressure: Pressure,
        final_until: Id,
    ) -> Option<Timed> {
        let (credit, run) = (self.credit(), &mut self.run);
        let (id, last_dts) = (run.next, run.decode.last());
        let entry = &run.window[id];
        let (dts, dts_reason) = run.decode.decide(
            (id, entry),
            &Outlook {
                window: &run.window,
                order: &run.order,
                final_until,
                urgency: pressure.on(entry),
                policy: self.policy,
                is_live: self.link.is_live,
                is_at_gap: matches!(occasion, Occasion::Gap(_)),
                credit,
                pace: run.presentation.pace(),
            },
        )?;
        let choice = entry.choice?;
        run.next += 1;
        let source = match (entry.agreement, choice.basis) {
            _ if entry.is_second_field() && entry.given.pts().is_none() => self.last_source,
            (Agreement::Agrees | Agreement::Assumed, _) | (_, Basis::Sei) => Source::Sei,
            _ if self.policy.prefers_sei && entry.sei.is_some() => Source::Sei,
            (_, Basis::Upstream) => Source::Upstream,
            (_, Basis::PictureOrder) => Source::PictureOrder,
        };
        self.last_source = source;
        let pts_reason = match (choice.basis, entry.agreement) {
            _ if dts > choice.pts => PtsReason::RaisedToDts,
            (Basis::Upstream, Agreement::Agrees) if !self.policy.prefers_sei => {
                PtsReason::SnappedToSei
            }
            (Basis::Sei, _) | (_, Agreement::Agrees) => PtsReason::Sei,
            _ if self.policy.prefers_sei && entry.sei.is_some() => PtsReason::Sei,
            (Basis::Upstream, _) if choice.offset != 0 => PtsReason::UpstreamOffset,
            (Basis::Upstream, _) if entry.given.pts() != Some(choice.pts) => PtsReason::Reassigned,
            (Basis::Upstream, _) => PtsReason::Upstream,
            (Basis::PictureOrder, _) => PtsReason::Poc,
        };
        let is_frame = entry.place.is_none_or(|place| place.structure == Structure::Frame);
        let duration = entry
            .given
            .duration()
            .filter(|&duration| duration > 0 && source == Source::Upstream && is_frame)
            .unwrap_or(entry.spans.picture.nanos());
        let step = last_dts.map(|last| dts - last);
        if self.link.is_live {
            let newest = run.window.newest().filter(|_| occasion == Occasion::Picture);
            self.waits.note(newest.map_or(0, |newest| newest.decoded_at - entry.decoded_at));
            self.waits.leave(
                id,
                newest.map(|_| run.window.end() - 1),
                step.unwrap_or(0),
                entry.spans.picture.nanos(),
            );
        }
        let follows_frame_rate = match self.bearing {
            Bearing::Arrival => entry.spans.rate != Rate::Guessed,
            Bearing::Media => false,
            Bearing::Fixed => {
                source == Source::PictureOrder
                    && !matches!(dts_reason, DtsReason::Upstream | DtsReason::Sei)
                    && self.link.stamper != Stamper::Media
            }
        };
        let has_stepped = choice.offset > run.offset;
        let is_compressed = std::mem::replace(&mut run.last_offset, choice.offset) != choice.offset;
        run.offset = if choice.offset == 0 { 0 } else { choice.offset.max(run.offset) };
        let has_media_time =
            self.bearing != Bearing::Arrival && self.link.stamper != Stamper::Parser;
        let is_off =
            |pts: i64| (pts + choice.offset - choice.pts).abs() > entry.spans.picture.nanos() / 2;
        Some(Timed {
            has_media_time: has_media_time && (entry.given.has_time() || self.stamping.has_pts()),
            is_misplaced: has_media_time
                && entry.given.pts().is_some_and(|pts| {
                    has_stepped || choice.basis != Basis::Upstream || is_off(pts)
                }),
            is_compressed,
            shift: entry.shift,
            au: entry.au,
            pts: choice.pts.max(dts) + entry.shift,
            dts: dts + entry.shift,
            duration,
            source,
            reasons: Reasons { pts: pts_reason, dts: dts_reason },
            mismatch: if let Agreement::Differs(by) = entry.agreement { Some(by) } else { None },
            step: step.filter(|_| !follows_frame_rate),
        })
    }
}
