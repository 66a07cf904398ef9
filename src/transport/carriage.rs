// SPDX-License-Identifier: MPL-2.0

//! How the packets carry each access unit, for a target that prescribes that.

use std::collections::VecDeque;
use std::sync::Arc;

use super::packets::{Packet, Stamps};
use super::time::nanos;
use super::video::Unit;
use crate::bounded_deque::BoundedDeque;
use crate::hrd::{Carriage, Format, Target, is_random_access_point};
use crate::syntax::{Codec, Kind};

/// More than the video's model holds back.
const MAX_HEADERS: usize = 256;

/// A PES header whose access unit has yet to come.
struct Header {
    pts: i64,
    follows_break: bool,
    carriage: Carriage,
}

pub(super) struct CarriageCheck {
    pub target: Target,
    headers: VecDeque<Header>,
    follows_break: bool,
    /// The last access unit's DTS and format, and the step to it within that format.
    last: Option<(i64, Arc<Format>)>,
    last_step: Option<i64>,
}

impl CarriageCheck {
    pub fn new(target: Target) -> Self {
        Self { target, headers: VecDeque::new(), follows_break: false, last: None, last_step: None }
    }

    pub fn interrupt(&mut self) {
        self.follows_break = true;
    }

    /// `stamps` are those of the PES header in the packet.
    pub fn take_header(&mut self, packet: Packet, stamps: Stamps, codec: Codec) {
        let Some(payload) = packet.video_start() else {
            return;
        };
        let is_slice = |start: usize| Kind::of(codec, &payload[start + 3..]) == Kind::Slice;
        let carriage = Carriage {
            has_random_access_indicator: packet.has_random_access_indicator(),
            has_priority_indicator: packet.has_priority_indicator(),
            has_first_slice: memchr::memmem::find_iter(payload, &[0, 0, 1]).any(is_slice),
            delay: nanos(stamps.pts - stamps.dts),
            ..Carriage::default()
        };
        let follows_break = std::mem::take(&mut self.follows_break);
        self.headers.push_bounded(Header { pts: stamps.pts, follows_break, carriage }, MAX_HEADERS);
    }

    /// Nothing for a unit without a PES header of its own.
    pub fn take_unit(&mut self, unit: &Unit) -> Option<Carriage> {
        let (last, last_step) = (self.last.take(), self.last_step.take());
        let ((picture, format), stamps) = (unit.au_info.as_ref()?.picture.as_ref()?, unit.stamps?);
        let place = self.headers.iter().position(|header| header.pts == stamps.pts)?;
        let header = self.headers.drain(..=place).next_back()?;
        let last = last.filter(|_| place == 0 && !header.follows_break);
        let step = last.as_ref().map(|(dts, _)| nanos(stamps.dts - dts));
        self.last_step = step.filter(|_| {
            last.is_some_and(|(_, earlier)| earlier.sequence.tick == format.sequence.tick)
        });
        self.last = Some((stamps.dts, format.clone()));
        Some(Carriage {
            is_random_access_point: is_random_access_point(picture),
            dts_steps: step.zip(last_step).map(Into::into),
            ..header.carriage
        })
    }
}
