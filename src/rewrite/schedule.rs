// SPDX-License-Identifier: MPL-2.0

//! Gives each picture its removal and output time, in ticks.
//!
//! Output order lays out a row of slots, one for each field, and pictures are removed at those
//! times in decoding order. As many empty slots come first as the stream reorders, so no picture is
//! removed after its output, and none waits in the DPB for longer than it has to.

use std::collections::VecDeque;

use super::clock::{ClockTick, Shown};
use crate::timestamps::SECOND;

/// More than any reordering spans.
const MAX_WAITING: u64 = 128;

/// A longer pause reads as a break.
const LONGEST_PAUSE: i64 = 3000 * SECOND;

#[derive(Clone, Copy, Debug)]
pub(super) struct Timing {
    pub removal: i64,
    pub output: i64,
    /// Of the next picture, if one is to come and that is known.
    pub next_removal: Option<i64>,
}

/// How removals are put off, which spares the DPB.
#[derive(Clone, Copy)]
pub(super) struct Deferral {
    /// In ticks: by how much at most, and to what a slot may shrink to make up for it.
    pub longest: i64,
    pub shortest_slot: i64,
    /// Over how many it has to be made up for.
    pub pictures: usize,
    /// Whether the last pictures of a stream need not make up for it.
    pub may_end_late: bool,
}

/// How a picture relates to those before it.
#[derive(Clone, Copy)]
pub(super) struct Relation {
    /// Whether it is output after them all.
    pub is_last: bool,
    /// Whether it is a field whose partner may come next, or a partner that is output first.
    pub awaits_partner: bool,
    pub precedes_partner: bool,
    /// In slots: how deep its sequence is said to reorder, and by how much more it may turn out to.
    pub depth: u32,
    pub margin: u32,
}

pub(super) struct Schedule {
    clock: ClockTick,
    /// How long an empty slot lasts, and how many there have been.
    unit: i64,
    depth: u32,
    deferral: Option<Deferral>,
    /// In decoding order: each picture's count of slots, and its output time once that is known.
    pictures: VecDeque<(u8, Option<i64>)>,
    first: u64,
    /// Those without one, last to be output first, with their place in decoding order.
    waiting: Vec<(Shown, u64)>,
    slots: VecDeque<i64>,
    /// Slots that have been taken before they were laid out.
    owed: usize,
    /// The time of a frame whose second slot lies halfway to the next.
    unhalved: Option<i64>,
    /// The earliest that the next slot can be, and where it would be if the last picture's pace held.
    next: i64,
    end: i64,
    /// A PTS with its output time, and the last PTS.
    origin: Option<(i64, i64)>,
    last_pts: Option<i64>,
}

impl Schedule {
    pub fn new(clock: ClockTick, unit: i64, deferral: Option<Deferral>) -> Self {
        Self {
            clock,
            unit: unit.max(1),
            depth: 0,
            deferral,
            pictures: VecDeque::new(),
            first: 0,
            waiting: Vec::new(),
            slots: VecDeque::new(),
            owed: 0,
            unhalved: None,
            next: 0,
            end: 0,
            origin: None,
            last_pts: None,
        }
    }

    pub fn clock(&self) -> ClockTick {
        self.clock
    }

    /// When the first picture is output, and when the last has been shown.
    pub fn span(&self) -> (i64, i64) {
        (i64::from(self.depth) * self.unit, self.end)
    }

    /// The ticks that the pictures which wait would last at the usual pace.
    pub fn backlog(&self) -> i64 {
        self.pictures.iter().map(|&(slots, _)| i64::from(slots) * self.unit).sum()
    }

    fn lay(&mut self, time: i64) {
        for slot in self.unhalved.take().map(|last| last.midpoint(time)).into_iter().chain([time]) {
            match self.owed {
                0 => self.slots.push_back(slot),
                _ => self.owed -= 1,
            }
        }
    }

    fn deepen(&mut self, depth: u32) {
        while self.depth < depth {
            self.lay(self.end);
            (self.depth, self.next, self.end) =
                (self.depth + 1, self.end + self.unit, self.end + self.unit);
            if let Some((_, time)) = &mut self.origin {
                *time += self.unit;
            }
        }
    }

    pub fn push(&mut self, mut shown: Shown, relation: Relation) {
        let id = self.first + self.pictures.len() as u64;
        let is_overdue = self.waiting.iter().any(|&(_, other)| other + MAX_WAITING <= id);
        if relation.is_last || is_overdue || self.last_pts.is_some_and(|last| shown.pts <= last) {
            self.drain();
        }
        if let Some((partner, _)) =
            self.waiting.iter_mut().find(|(_, other)| relation.precedes_partner && other + 1 == id)
        {
            std::mem::swap(&mut partner.pts, &mut shown.pts);
        }
        let slots = |waiting: &[(Shown, u64)]| {
            waiting.iter().map(|(shown, _)| u32::from(shown.slots)).sum::<u32>()
        };
        let later = self.waiting.partition_point(|(other, _)| other.pts > shown.pts);
        self.deepen(relation.depth.max(slots(&self.waiting[..later])));
        self.waiting.insert(later, (shown, id));
        self.pictures.push_back((shown.slots, None));
        while !relation.awaits_partner && slots(&self.waiting) > self.depth + relation.margin {
            self.place_next();
        }
    }

    fn place_next(&mut self) {
        let Some((shown, id)) = self.waiting.pop() else {
            return;
        };
        let follows_on = self
            .last_pts
            .replace(shown.pts)
            .is_some_and(|last| (1..LONGEST_PAUSE).contains(&(shown.pts - last)));
        let origin = match self.origin {
            Some(origin) if follows_on && !self.clock.is_fixed => origin,
            _ => (shown.pts, self.end),
        };
        let time = (origin.1 + self.clock.count(shown.pts - origin.0)).max(self.next);
        self.lay(time);
        self.pictures[(id - self.first) as usize].1 = Some(time);
        (self.origin, self.unhalved) = (Some(origin), (shown.slots > 1).then_some(time));
        self.next =
            time + if self.clock.is_fixed { shown.display.0 } else { 0 }.max(shown.slots.into());
        self.end =
            if self.clock.is_fixed { self.next } else { time + i64::from(shown.slots) * self.unit };
    }

    /// Places every picture, as none will come that precedes them.
    pub fn drain(&mut self) {
        while !self.waiting.is_empty() {
            self.place_next();
        }
    }

    /// By how much a picture's removal is put off, and whether that is final. Encoders that count
    /// the DPB in frames decode a first field while a second has yet to be shown, which overflows it.
    fn deferral(&self, picture: usize, mut slot: usize, has_ended: bool) -> (i64, bool) {
        let Some(Deferral { longest, shortest_slot, pictures, may_end_late }) = self.deferral
        else {
            return (0, true);
        };
        let (mut most, mut slack) = (longest, 0);
        for index in picture..picture + pictures {
            let (count, output) = self.pictures.get(index).copied().unwrap_or_default();
            let (removal, next) = (self.slots.get(slot), self.slots.get(slot + usize::from(count)));
            if let Some((output, removal)) = output.zip(removal) {
                most = most.min(slack + (output - removal).max(0));
            }
            let (Some(_), Some(removal), Some(next)) = (output, removal, next) else {
                return (if has_ended && may_end_late { most } else { most.min(slack) }, false);
            };
            slack += (next - removal - shortest_slot * i64::from(count)).max(0);
            slot += usize::from(count);
        }
        (most.min(slack), true)
    }

    /// The times of the first picture, unless they have to wait. Nothing does if it `is_urgent` and
    /// drained; otherwise the next removal is waited for if it `needs_next`.
    pub fn pop(&mut self, needs_next: bool, is_urgent: bool) -> Option<Timing> {
        let (slots, output) = self
            .pictures
            .front()
            .and_then(|&(slots, output)| Some((usize::from(slots), output?)))?;
        let half = if is_urgent { self.unhalved.map(|last| last + 1) } else { None };
        let ((own, _), (next, is_final)) =
            (self.deferral(0, 0, is_urgent), self.deferral(1, slots, is_urgent));
        let removal = self.slots.front().copied().or(half)? + own;
        let next_removal = self.slots.get(slots).map(|slot| slot + next);
        if (!is_final || (needs_next && next_removal.is_none())) && !is_urgent {
            return None;
        }
        let taken = slots.min(self.slots.len());
        self.slots.drain(..taken);
        self.pictures.pop_front();
        (self.first, self.owed) = (self.first + 1, self.owed + slots - taken);
        Some(Timing { removal, output, next_removal })
    }
}
