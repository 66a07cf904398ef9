// SPDX-License-Identifier: MPL-2.0

//! The access units on their way to the model, which takes each once its size and times are known.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::engine::scheduler::Known;
use crate::engine::status::{Break, Circumstances};
use crate::hrd::{Basis, Continuity, Examined, Format, HrdTime, Place, Planned};
use crate::syntax::{Extent, Picture};
use crate::timeline::Timed;

/// A deeper reordering after a join moves its first DTS by no more than this.
const LONGEST_JOIN_FRAMES: i64 = 4;

pub(super) struct Pending {
    au: u64,
    picture: Option<(Box<Picture>, Arc<Format>)>,
    planned: Option<Planned>,
    continuity: Continuity,
    is_join: bool,
    extent: Option<Extent>,
    running_time: Option<i64>,
}

impl Pending {
    pub fn place(&self) -> Place {
        Place { au: self.au, running_time: self.running_time.unwrap_or(0) }
    }

    pub fn continuity(&self) -> Continuity {
        self.continuity
    }

    pub fn picture(&self) -> Option<(&Picture, &Format)> {
        self.picture.as_ref().map(|(picture, format)| (&**picture, &**format))
    }

    pub fn take_picture(&mut self) -> Option<Box<Picture>> {
        self.picture.take().map(|(picture, _)| picture)
    }

    pub fn planned(&self) -> Option<&Planned> {
        self.planned.as_ref()
    }

    /// What the model needs of it, with its own sizes unless others are given.
    pub fn examined<'a>(&'a self, extent: Option<&'a Extent>) -> Option<Examined<'a>> {
        let (picture, format) = self.picture.as_ref()?;
        let (extent, planned) = (extent.or(self.extent.as_ref())?, self.planned?);
        Some(Examined {
            place: self.place(),
            picture,
            format,
            extent,
            planned,
            continuity: self.continuity,
            is_join: self.is_join,
        })
    }
}

#[derive(Default)]
pub(super) struct Backlog {
    pending: VecDeque<Pending>,
    /// The removal time of the last picture without SEI times, and its exact duration.
    derived: Option<(HrdTime, HrdTime)>,
}

impl Backlog {
    pub fn begin(
        &mut self,
        au: u64,
        picture: Option<(Box<Picture>, Arc<Format>)>,
        planned: Option<Planned>,
        continuity: Continuity,
    ) {
        self.pending.push_back(Pending {
            au,
            picture,
            planned,
            continuity,
            is_join: false,
            extent: None,
            running_time: None,
        });
    }

    pub fn latest(&self) -> Option<&Pending> {
        self.pending.back()
    }

    pub fn end(&mut self, extent: Extent) {
        if let Some(pending) = self.pending.back_mut() {
            pending.extent = Some(extent);
        }
    }

    /// Gives the pictures that SEI times a running time ahead of their timestamps. `latest` is
    /// the likely one of the last.
    pub fn estimate(&mut self, latest: i64) {
        let removal = |pending: &Pending| pending.planned.map(|planned| planned.nominal_removal);
        let last = self.pending.back().and_then(removal);
        for pending in self.pending.iter_mut().filter(|pending| pending.running_time.is_none()) {
            let before = last.zip(removal(pending)).map(|(last, own)| (last - own).nanos());
            pending.running_time = before.map(|before| latest.saturating_sub(before));
        }
    }

    /// Gives a picture its running time, and if SEI does not time it, its removal time.
    pub fn stamp(&mut self, timed: &Timed, known: &Known) {
        let Some(pending) = self.pending.iter_mut().find(|pending| pending.au == timed.au) else {
            return;
        };
        pending.running_time = Some(timed.dts);
        let Circumstances { break_before, random_access, .. } = known.circumstances;
        // Time that passes at a join, as a container can tell, does refill a buffer.
        pending.is_join = random_access
            && matches!(break_before, Some(Break::RemovalJump | Break::NewParameters))
            && timed
                .step
                .is_none_or(|step| step <= timed.duration.saturating_mul(LONGEST_JOIN_FRAMES));
        if pending.planned.is_some() {
            return;
        }
        let nominal_removal = self.derived.map_or(HrdTime::ZERO, |(removal, duration)| {
            removal + timed.step.map_or(duration, HrdTime::from_nanos)
        });
        self.derived = Some((nominal_removal, known.duration));
        let output_delay = HrdTime::from_nanos(timed.pts - timed.dts);
        let basis = if known.is_rate_sure || timed.has_media_time {
            Basis::Timestamps
        } else {
            Basis::Guess
        };
        pending.planned = Some(Planned { nominal_removal, output_delay, basis });
    }

    /// Hands over the access units that are complete, in order.
    pub fn take_ready(&mut self, mut take: impl FnMut(&mut Pending)) {
        let is_ready =
            |pending: &&mut Pending| pending.extent.is_some() && pending.running_time.is_some();
        while let Some(pending) = self.pending.front_mut().filter(is_ready) {
            take(pending);
            self.pending.pop_front();
        }
    }
}
