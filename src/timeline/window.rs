// SPDX-License-Identifier: MPL-2.0

//! The pictures whose timestamps are not final, from their arrival to their release.

use std::collections::VecDeque;

use super::decode::DecodeTimes;
use super::follow::{Drift, Follower, Slip};
use super::order::{Key, OutputOrder};
use super::upstream::Upstream;
use super::{Config, Input, Link, Source, Stamp, bounded};
use crate::hrd::HrdTime;
use crate::syntax::Structure;

#[derive(Clone, Copy, Debug)]
pub(super) struct Choice {
    pub pts: i64,
    pub source: Source,
    pub mismatch: Option<i64>,
    /// How far upstream's times lie from the SEI's at this picture.
    pub deviation: i64,
}

impl From<(i64, Source)> for Choice {
    fn from((pts, source): (i64, Source)) -> Self {
        Self { pts, source, mismatch: None, deviation: 0 }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub input: Input,
    pub key: Option<Key>,
    pub depth: u32,
    pub duration: i64,
    /// The SEI's output and removal times in running time.
    pub candidate: Option<i64>,
    pub removal: Option<i64>,
    /// The decoding time that upstream gave the picture with this one's rank in decoding order.
    pub slot: Option<i64>,
    pub choice: Option<Choice>,
    /// Whether its turn in output order has been taken.
    pub is_settled: bool,
    /// The sum of the durations of all earlier pictures.
    pub decoded_at: HrdTime,
}

impl Entry {
    pub fn likely_pts(&self) -> Option<i64> {
        self.choice.map(|choice| choice.pts).or(self.input.upstream.pts)
    }
}

/// The last picture in output order that has a PTS.
#[derive(Clone, Copy)]
pub(super) struct Shown {
    pub pts: i64,
    pub duration: i64,
    pub candidate: Option<i64>,
}

pub(crate) struct Timeline {
    pub(super) config: Config,
    pub(super) link: Link,
    /// In decoding order. The first `released` have gone out.
    pub(super) window: VecDeque<Entry>,
    released: usize,
    first_id: u64,
    order: OutputOrder,
    slots: VecDeque<Option<i64>>,
    pub(super) slot_lag: Option<i64>,
    pub(super) upstream: Upstream,
    pub(super) decode: DecodeTimes,
    pub(super) follower: Option<Follower>,
    has_sei: bool,
    /// Whether the offset still awaits a picture whose PTS and SEI time are both sound.
    pub(super) is_provisional: bool,
    /// The access units from which SEI times and PTS that were found wrong are believed again.
    pub(super) trusts_sei_from: u64,
    pub(super) trusts_upstream_from: u64,
    pub(super) deviation: i64,
    pub(super) last: Option<Shown>,
    /// The end of the latest picture so far, and of those before this segment.
    pub(super) horizon: Option<i64>,
    pub(super) floor: Option<i64>,
    /// The start of the segment.
    pub(super) origin: i64,
    starts_segment: bool,
    /// Whether the last picture was a first field that took no part in the order.
    skipped_field: bool,
    pub(super) last_source: Source,
    /// Sums of durations in decoding and in output order.
    pub(super) decode_clock: HrdTime,
    pub(super) output_clock: HrdTime,
    pub(super) derived_offset: Option<i64>,
    pub(super) slip: Option<Slip>,
    /// The longest that a picture has had to wait.
    hold: i64,
    overflowed: bool,
}

impl Timeline {
    /// Twice the longest real wait, which is for a group of 32 frames coded as fields.
    pub const MAX_HELD: usize = 128;

    pub fn new(config: Config) -> Self {
        Self {
            config,
            link: Link::default(),
            window: VecDeque::new(),
            released: 0,
            first_id: 0,
            order: OutputOrder::default(),
            slots: VecDeque::new(),
            slot_lag: None,
            upstream: Upstream::default(),
            decode: DecodeTimes::default(),
            follower: None,
            has_sei: false,
            is_provisional: false,
            trusts_sei_from: 0,
            trusts_upstream_from: 0,
            deviation: 0,
            last: None,
            horizon: None,
            floor: None,
            origin: 0,
            starts_segment: false,
            skipped_field: false,
            last_source: Source::Upstream,
            decode_clock: HrdTime::ZERO,
            output_clock: HrdTime::ZERO,
            derived_offset: None,
            slip: None,
            hold: 0,
            overflowed: false,
        }
    }

    pub fn set_link(&mut self, link: Link) {
        self.link = link;
    }

    pub fn is_stamped_on_arrival(&self) -> bool {
        self.upstream.is_stamped_on_arrival(self.link)
    }

    pub fn hold(&self) -> i64 {
        self.hold
    }

    pub fn drift(&self) -> Drift {
        self.follower.as_ref().map(|follower| follower.drift).unwrap_or_default()
    }

    pub fn take_slip(&mut self) -> Option<Slip> {
        self.slip.take()
    }

    /// Whether pictures had to be placed early to keep within `MAX_HELD`.
    pub fn take_overflow(&mut self) -> bool {
        std::mem::take(&mut self.overflowed)
    }

    /// The DTS that the last picture is likely to get.
    pub fn expected_dts(&self) -> Option<i64> {
        self.window.back()?.removal.map(|removal| removal + self.deviation)
    }

    /// Starts a segment at `origin`. Call `drain` first.
    pub fn start_segment(&mut self, origin: i64) {
        self.origin = bounded(origin);
        self.starts_segment = true;
    }

    fn begin_segment(&mut self, input: &Input) {
        // With a PTS upstream decides, even to go back: pictures before a seek target do.
        if input.upstream.pts.is_some() {
            self.horizon = None;
            self.decode = DecodeTimes::default();
        }
        self.decode.forget_pictures();
        self.upstream.interrupt();
        self.floor = self.horizon;
        self.follower = None;
        self.last = None;
        self.derived_offset = None;
        self.slot_lag = None;
    }

    pub fn push(&mut self, mut input: Input, stamps: &mut VecDeque<Stamp>) {
        if std::mem::take(&mut self.starts_segment) {
            self.begin_segment(&input);
        }
        if input.follows_break {
            self.upstream.interrupt();
            self.trusts_sei_from = 0;
        }
        self.excuse_from_order(&mut input);
        let id = self.first_id + self.window.len() as u64;
        let previous_key = self.window.iter().rev().find_map(|entry| entry.key);
        let mut is_last_so_far = true;
        let key = input.order.map(|order| {
            // After a loss the counts may have started again unseen.
            let is_later =
                input.upstream.pts.zip(self.horizon).is_some_and(|(pts, horizon)| pts >= horizon);
            let is_adrift = input.has_jumped
                && input.upstream.pts.is_none()
                && order.structure != Structure::SecondField;
            let resets = order.resets
                || is_adrift
                || (input.follows_break
                    && is_later
                    && order.structure != Structure::SecondField
                    && self.order.is_reordered(&order));
            let order = super::Order { resets, ..order };
            is_last_so_far =
                !self.order.is_reordered(&order) && order.structure != Structure::SecondField;
            self.order.push(id, &order, input.follows_break)
        });
        input.upstream = self.upstream.observe(input.upstream, key);
        if key.is_some()
            && std::mem::replace(&mut self.has_sei, input.sei.is_some()) != input.sei.is_some()
        {
            self.follower = None;
            self.decode.forget_pictures();
        }
        let starts_epoch = key.zip(previous_key).is_none_or(|(key, previous)| key.0 != previous.0);
        let mut is_doubtful = false;
        match input.sei {
            Some(sei) => is_doubtful = self.anchor_sei(&input, sei, is_last_so_far, starts_epoch),
            None if key.is_some() => self.anchor_derived(&input, is_last_so_far),
            None => {}
        }
        let mapped = self
            .follower
            .as_ref()
            .zip(input.sei)
            .map(|(follower, sei)| (follower.map(sei.output), follower.map(sei.removal)));
        let mut entry = Entry {
            input,
            key,
            depth: input.order.map_or(0, |order| self.order.depth(&order)),
            duration: input.duration.nanos(),
            candidate: mapped.map(|times| times.0),
            removal: mapped.map(|times| times.1),
            slot: None,
            choice: None,
            is_settled: key.is_none(),
            decoded_at: self.decode_clock,
        };
        entry.choice = self.choose_at_once(&entry, is_doubtful);
        match entry.choice {
            Some(choice) => self.extend_horizon(choice.pts, entry.duration),
            None if input.sei.is_none() => {
                self.hold = self.hold.max(input.frame.times(entry.depth.into()).nanos())
            }
            None => {}
        }
        if key.is_some() {
            self.decode_clock += input.duration;
            self.slots.push_back(
                input.upstream.dts.or(input.upstream.pts).filter(|_| input.sei.is_none()),
            );
        }
        self.window.push_back(entry);
        let is_full = self.window.len() > Self::MAX_HELD;
        if is_full {
            self.overflowed |= self.released < self.window.len();
            self.order.drain();
        }
        self.advance(is_full, stamps);
    }

    /// Some streams reorder more than they declare. A picture that comes after its turn keeps a
    /// time that puts it back there, and takes no part in the order.
    fn excuse_from_order(&mut self, input: &mut Input) {
        let Some((order, last)) = input.order.zip(self.last).filter(|_| !input.follows_break)
        else {
            return;
        };
        let from_sei =
            self.follower.as_ref().zip(input.sei).map(|(follower, sei)| follower.map(sei.output));
        let is_earlier =
            || from_sei.or(self.upstream.pts(&input.upstream)).is_some_and(|time| time < last.pts);
        let lacks_first_field = order.structure == Structure::SecondField && self.skipped_field;
        self.skipped_field = false;
        if self.order.is_too_late(&order) && is_earlier() {
            self.order.learn_from_mistake();
            self.skipped_field = order.structure == Structure::FirstField;
            input.order = None;
        } else if lacks_first_field {
            input.order = None;
        }
    }

    /// Gives every picture its timestamps, as no more will come that could precede them.
    pub fn drain(&mut self, stamps: &mut VecDeque<Stamp>) {
        self.order.drain();
        self.advance(true, stamps);
    }

    fn extend_horizon(&mut self, pts: i64, duration: i64) {
        self.horizon = self.horizon.max(Some(bounded(pts + duration)));
    }

    /// Moves the offset, and with it the times of the pictures that still wait.
    pub(super) fn reanchor(&mut self, by: i64) {
        if let Some(follower) = &mut self.follower {
            follower.shift(by);
        }
        for entry in self.window.iter_mut().filter(|entry| entry.choice.is_none()) {
            entry.candidate = entry.candidate.map(|time| bounded(time + by));
            entry.removal = entry.removal.map(|time| bounded(time + by));
        }
        self.deviation = 0;
    }

    fn advance(&mut self, is_final: bool, stamps: &mut VecDeque<Stamp>) {
        while let Some(&id) = self.order.placed.front() {
            let index = (id - self.first_id) as usize;
            let next_id = self.order.placed.get(1).copied().or(self.order.next_waiting());
            let next =
                next_id.map(|id| self.neighbour(&self.window[(id - self.first_id) as usize]));
            let mut entry = self.window[index];
            if self.order.placed.len() == 1 && !is_final && self.needs_successor(&entry) {
                break;
            }
            self.order.placed.pop_front();
            entry.slot = self.slots.pop_front().flatten();
            let mut choice = self.choose_in_order(&entry, next.unwrap_or_default());
            choice.pts = bounded(choice.pts);
            self.extend_horizon(choice.pts, entry.duration);
            self.window[index].choice = Some(choice);
            self.window[index].is_settled = true;
        }
        while let Some(choice) = self.window.get(self.released).and_then(|entry| entry.choice) {
            if !is_final && self.released + 1 < self.window.len() {
                let [own, newest] = [self.released, self.window.len() - 1]
                    .map(|index| self.window[index].decoded_at);
                self.hold = self.hold.max((newest - own).nanos());
            }
            stamps.push_back(self.release(self.released, choice));
            self.released += 1;
        }
        while self.released > 0 && self.window.front().is_some_and(|entry| entry.is_settled) {
            self.window.pop_front();
            self.released -= 1;
            self.first_id += 1;
        }
    }
}
