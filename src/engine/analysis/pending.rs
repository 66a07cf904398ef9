// SPDX-License-Identifier: MPL-2.0

//! The access units on their way to the model, which takes each once its size and times are known.

use std::sync::Arc;

use crate::engine::scheduler::PictureInfo;
use crate::engine::status::{Break, PictureStatus};
use crate::hrd::{Basis, Continuity, Format, HrdTime, ParsedAu, Place, Planned};
use crate::syntax::{AuSize, Picture};
use crate::timestamps::Timed;
use std::collections::VecDeque;

/// A deeper reordering after a join moves its first DTS by no more than this.
const LONGEST_JOIN_FRAMES: i64 = 4;
/// In pictures.
const LONGEST_REORDERING: u8 = 32;

pub(super) struct Pending {
    au: u64,
    picture: Option<Box<Picture>>,
    /// Only where it changes, as sharing one takes atomic operations.
    new_format: Option<Arc<Format>>,
    planned: Option<Planned>,
    continuity: Continuity,
    is_join: bool,
    extent: Option<AuSize>,
    running_time: Option<i64>,
}

impl Pending {
    pub fn place(&self) -> Place {
        Place { au: self.au, running_time: self.running_time.unwrap_or(0) }
    }

    fn is_ready(&self) -> bool {
        self.extent.is_some() && self.running_time.is_some()
    }

    pub fn continuity(&self) -> Continuity {
        self.continuity
    }

    pub fn picture(&self) -> Option<&Picture> {
        self.picture.as_deref()
    }

    pub fn take_picture(&mut self) -> Option<Box<Picture>> {
        self.picture.take()
    }

    pub fn planned(&self) -> Option<&Planned> {
        self.planned.as_ref()
    }

    /// What the model needs of it, with its own sizes unless others are given.
    pub fn examined<'a>(
        &'a self,
        format: Option<&'a Arc<Format>>,
        extent: Option<&'a AuSize>,
    ) -> Option<ParsedAu<'a>> {
        let (picture, format) = self.picture().zip(format)?;
        let (extent, planned) = extent.or(self.extent.as_ref()).zip(self.planned())?;
        Some(ParsedAu {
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
pub(super) struct PendingAus {
    pending: VecDeque<Pending>,
    /// Of the last picture that has been handed over, and of the last that has begun.
    first_format: Option<Arc<Format>>,
    last_format: Option<Arc<Format>>,
    /// The removal time of the last picture without SEI times, and its exact duration.
    derived: Option<(HrdTime, HrdTime)>,
    steps: RemovalSteps,
}

/// The time from one removal to the next, for pictures without SEI times. A level is judged by
/// these, so they are the container's own and never ones that the timestamper has made up.
#[derive(Default)]
struct RemovalSteps {
    last_dts: Option<i64>,
    /// For how many more pictures upstream's DTS are out of order.
    disordered_for: u8,
}

impl RemovalSteps {
    /// Nothing if the step is just the last picture's duration.
    fn next(&mut self, timed: &Timed, known: &PictureInfo) -> Option<i64> {
        let dts = if timed.has_media_time { known.given.dts } else { None };
        let given =
            dts.zip(std::mem::replace(&mut self.last_dts, dts)).map(|(dts, last)| dts - last);
        self.disordered_for = match given {
            Some(..=0) => LONGEST_REORDERING,
            _ => self.disordered_for.saturating_sub(1),
        };
        let step = timed.step?;
        let (step, is_shortened) = match given {
            Some(given) if self.disordered_for == 0 => (given, false),
            _ => (step, timed.is_misplaced || timed.is_compressed),
        };
        Some(if is_shortened || timed.may_catch_up {
            step.max(known.duration.nanos())
        } else {
            step
        })
    }
}

impl PendingAus {
    pub fn begin(
        &mut self,
        au: u64,
        picture: Option<Box<Picture>>,
        format: Option<&Arc<Format>>,
        planned: Option<Planned>,
        continuity: Continuity,
    ) {
        let is_known =
            |format| self.last_format.as_ref().is_some_and(|last| Arc::ptr_eq(last, format));
        let new_format = format.filter(|&format| !is_known(format)).cloned();
        if new_format.is_some() {
            self.last_format.clone_from(&new_format);
        }
        self.pending.push_back(Pending {
            au,
            picture,
            new_format,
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

    pub fn end(&mut self, extent: AuSize) {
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
    pub fn stamp(&mut self, timed: &Timed, known: &PictureInfo) {
        let Some(pending) = self.pending.iter_mut().find(|pending| pending.au == timed.au) else {
            return;
        };
        pending.running_time = Some(timed.dts);
        let PictureStatus { break_before, random_access, .. } = known.circumstances;
        // Time that passes at a join, as a container can tell, does refill a buffer.
        pending.is_join = random_access
            && matches!(break_before, Some(Break::RemovalJump | Break::NewParameters))
            && timed
                .step
                .is_none_or(|step| step <= timed.duration.saturating_mul(LONGEST_JOIN_FRAMES));
        if pending.planned.is_some() {
            return;
        }
        let step = self.steps.next(timed, known);
        let nominal_removal = self.derived.map_or(HrdTime::ZERO, |(removal, duration)| {
            removal + step.map_or(duration, HrdTime::from_nanos)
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

    /// Whether the first access unit is complete.
    pub fn has_ready(&self) -> bool {
        self.pending.front().is_some_and(Pending::is_ready)
    }

    /// Hands over the first access unit, with its format.
    pub fn pop(&mut self) -> Option<(Pending, Option<&Arc<Format>>)> {
        let mut pending = self.pending.pop_front()?;
        if pending.new_format.is_some() {
            self.first_format = pending.new_format.take();
        }
        Some((pending, self.first_format.as_ref()))
    }
}
