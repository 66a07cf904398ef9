// SPDX-License-Identifier: MPL-2.0

//! Times the pictures of a stream whose tick may change, as where two are joined.

use std::collections::VecDeque;
use std::sync::Arc;

use super::clock::{ClockTick, Shown, TickChooser};
use super::schedule::{Deferral, Relation, Schedule};
use super::{Config, FrameTiming};
use crate::hrd::{Format, HrdTime};
use crate::syntax::{Codec, FixedRate, Picture, Structure, Tick};
use crate::timestamps::SECOND;

/// How many frames of a stored stream the tick is chosen by. The audio beside it meanwhile fills a
/// queue, which by default holds a second.
const LOOKAHEAD: usize = 10;
/// By how many frames a stored stream may reorder more than it declares, or if it declares nothing.
const MARGINS: [u32; 2] = [1, 6];
/// The depth that is taken for a live stream which declares none.
const LIVE_DEPTH: u32 = 2;
const H264_BASELINE_PROFILE: u8 = 66;

/// A picture's times on the HRD's clock, and as its SEI codes them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    pub removal: HrdTime,
    pub output: HrdTime,
    pub next_removal: Option<HrdTime>,
    pub removal_delay: i64,
    pub output_delay: i64,
}

/// Pictures that share a tick.
struct TickSegment {
    schedule: Schedule,
    /// How many of them have not been planned.
    left: usize,
}

/// The first pictures of a stream whose tick has not been chosen.
struct Opening {
    format: Arc<Format>,
    pictures: Vec<(Shown, Relation)>,
    are_given: bool,
}

/// Where the pictures that have been planned have got to.
#[derive(Clone, Copy)]
struct Progress {
    /// The time of the era's tick 0, unless it has yet to begin, and the tick of the last buffering period.
    origin: Option<HrdTime>,
    period: i64,
    /// The times of that period, and of the last removal.
    period_time: HrdTime,
    removal: HrdTime,
    /// When the last era's output has ended.
    shown_until: Option<HrdTime>,
}

pub(super) struct Planner {
    config: Config,
    is_live: bool,
    caps_rate: Option<(u32, u32)>,
    /// What the stream has said of its own timing.
    declared: Option<(Codec, Option<Tick>, FixedRate)>,
    opening: Option<Opening>,
    segments: VecDeque<TickSegment>,
    first_field: Option<i64>,
    progress: Progress,
    /// The longest that a picture has had to wait.
    hold: i64,
}

impl Planner {
    pub fn new(config: Config) -> Self {
        let progress = Progress {
            origin: None,
            period: 0,
            period_time: HrdTime::ZERO,
            removal: HrdTime::ZERO,
            shown_until: None,
        };
        Self {
            config,
            is_live: false,
            caps_rate: None,
            declared: None,
            opening: None,
            segments: VecDeque::new(),
            first_field: None,
            progress,
            hold: 0,
        }
    }

    pub fn set_live(&mut self, is_live: bool) {
        self.is_live = is_live;
    }

    pub fn set_caps_rate(&mut self, rate: Option<(u32, u32)>) {
        self.caps_rate = rate;
    }

    pub fn hold(&self) -> i64 {
        self.hold
    }

    /// Forgets the pictures.
    pub fn restart(&mut self) {
        *self = Self { is_live: self.is_live, caps_rate: self.caps_rate, ..Self::new(self.config) };
    }

    /// `is_given` if the PTS is upstream's.
    pub fn push(&mut self, picture: &Picture, format: &Arc<Format>, pts: i64, is_given: bool) {
        let sequence = &format.sequence;
        let declared = Some((sequence.codec, sequence.tick, sequence.fixed_rate));
        if std::mem::replace(&mut self.declared, declared) != declared {
            self.drain();
            self.opening =
                Some(Opening { format: format.clone(), pictures: Vec::new(), are_given: false });
        }
        let frame = if sequence.codec == Codec::H264 { 2 } else { 1 };
        let shown = Shown {
            pts,
            display: picture.display,
            slots: if picture.structure == Structure::Frame { frame } else { 1 },
        };
        let depth = self.config.reorder_depth.or(sequence.dpb.reorder_depth);
        let guess = if self.is_live && sequence.level.profile_idc != H264_BASELINE_PROFILE {
            LIVE_DEPTH
        } else {
            0
        };
        let is_first_field = picture.structure == Structure::FirstField;
        let first_field =
            std::mem::replace(&mut self.first_field, is_first_field.then_some(picture.order.poc));
        let relation = Relation {
            is_last: picture.order.resets && picture.structure != Structure::SecondField,
            awaits_partner: is_first_field,
            precedes_partner: picture.structure == Structure::SecondField
                && first_field > Some(picture.order.poc),
            depth: depth.unwrap_or(guess) * u32::from(frame),
            margin: if self.is_live {
                0
            } else {
                MARGINS[usize::from(depth.is_none())] * u32::from(frame)
            },
        };
        let Some(opening) = &mut self.opening else {
            return self.schedule(shown, relation);
        };
        opening.pictures.push((shown, relation));
        opening.are_given |= is_given;
        let slots: usize = opening.pictures.iter().map(|(shown, _)| usize::from(shown.slots)).sum();
        if self.is_live || slots >= LOOKAHEAD * usize::from(frame) {
            self.open(false);
        }
    }

    fn schedule(&mut self, shown: Shown, relation: Relation) {
        if let Some(segment) = self.segments.back_mut() {
            segment.schedule.push(shown, relation);
            segment.left += 1;
        }
    }

    /// `is_whole` if no picture will come that lies between the opening's.
    fn open(&mut self, is_whole: bool) {
        let Some(Opening { format, pictures, are_given }) = self.opening.take() else {
            return;
        };
        let mut shown: Vec<_> = pictures.iter().map(|&(shown, _)| shown).collect();
        shown.sort_by_key(|shown| shown.pts);
        // Pictures may still come between the last few.
        let overtaken = |index: usize| {
            pictures[..index].iter().filter(|(other, _)| other.pts > pictures[index].0.pts).count()
        };
        let deepest = (0..pictures.len()).map(overtaken).max().unwrap_or(0);
        let doubtful = if is_whole { 0 } else { deepest + usize::from(shown.len() > 1) };
        shown.truncate(shown.len().saturating_sub(doubtful).max(1));
        let clock =
            TickChooser { format: &format, caps_rate: self.caps_rate, shown: &shown, are_given }
                .choose(&self.config);
        let frame = if format.sequence.codec == Codec::H264 { 2 } else { 1 };
        let steps = shown.windows(2).map(|pair| {
            (clock.count(pair[1].pts - shown[0].pts) - clock.count(pair[0].pts - shown[0].pts))
                / i64::from(pair[0].slots)
        });
        let unit = match clock.is_fixed {
            true => i64::from(format.sequence.frame_ticks) / frame,
            false => steps.min().unwrap_or_else(|| clock.count(SECOND / 25) / frame),
        };
        if self.segments.back().is_none_or(|segment| segment.schedule.clock() != clock) {
            // Limits on a picture's bytes and slices shrink with its time too.
            let level =
                format.limits.as_ref().map(|limits| limits.picture_time(Structure::FirstField));
            let level = level.map_or(0, |time| time.in_units_of(clock.tick()).ceil);
            let deferral = match self.config.frame_timing {
                FrameTiming::Late => Some(Deferral {
                    longest: unit,
                    shortest_slot: level.max(unit - unit / 4),
                    pictures: 8,
                    may_end_late: false,
                }),
                FrameTiming::Latest => Some(Deferral {
                    longest: 32 * unit,
                    shortest_slot: level.max(unit / 4),
                    pictures: 32,
                    may_end_late: true,
                }),
                _ => None,
            };
            self.segments
                .push_back(TickSegment { schedule: Schedule::new(clock, unit, deferral), left: 0 });
        }
        for (shown, relation) in pictures {
            self.schedule(shown, relation);
        }
    }

    /// Times every picture, as none will come that precedes them.
    pub fn drain(&mut self) {
        self.open(true);
        if let Some(segment) = self.segments.back_mut() {
            segment.schedule.drain();
        }
    }

    /// Of the next picture, once that has been chosen.
    pub fn clock(&mut self) -> Option<ClockTick> {
        while let Some(segment) =
            self.segments.front().filter(|segment| segment.left == 0 && self.segments.len() > 1)
        {
            let end = self.progress.origin.map(|origin| {
                origin + segment.schedule.clock().tick().times(segment.schedule.span().1)
            });
            (self.progress.origin, self.progress.shown_until) =
                (None, end.or(self.progress.shown_until));
            self.segments.pop_front();
        }
        self.segments
            .front()
            .filter(|segment| segment.left > 0)
            .map(|segment| segment.schedule.clock())
    }

    /// The plan of the next picture, unless it has to wait. Call `clock` first.
    pub fn pop(&mut self, opens_period: bool, needs_next: bool, is_urgent: bool) -> Option<Plan> {
        let is_urgent = is_urgent || self.segments.len() > 1;
        let (segment, progress) = (self.segments.front_mut()?, &mut self.progress);
        let (timing, tick) =
            (segment.schedule.pop(needs_next, is_urgent)?, segment.schedule.clock().tick());
        segment.left -= 1;
        if self.is_live && !is_urgent {
            self.hold =
                self.hold.max(tick.times(segment.schedule.backlog()).nanos().min(10 * SECOND));
        }
        let origin = *progress.origin.get_or_insert_with(|| {
            // A new tick counts from the old buffering period.
            let lead = tick.times(segment.schedule.span().0);
            let start = progress.shown_until.map(|end| {
                (end - lead)
                    .max(progress.removal + (end - progress.removal).min(HrdTime::ratio(1, 24)))
            });
            progress.period =
                -start.map_or(0, |start| (start - progress.period_time).in_units_of(tick).ceil);
            progress.period_time - tick.times(progress.period)
        });
        let at = |ticks: i64| origin + tick.times(ticks);
        let removal_delay = timing.removal - progress.period;
        progress.removal = at(timing.removal);
        if opens_period {
            (progress.period, progress.period_time) = (timing.removal, progress.removal);
        }
        Some(Plan {
            removal: progress.removal,
            output: at(timing.output),
            next_removal: timing.next_removal.map(at),
            removal_delay,
            output_delay: (timing.output - timing.removal).max(0),
        })
    }
}
