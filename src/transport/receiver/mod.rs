// SPDX-License-Identifier: MPL-2.0

//! The T-STD for one video stream. An access unit is judged once its end and its removal time are
//! known, and a PCR has dated its last packet.

mod buffers;
mod carriage;
mod decoder;
mod sizes;
mod stamping;
mod verdicts;

pub(crate) use buffers::Levels;
pub(crate) use sizes::Sizes;
pub(super) use verdicts::Verdicts;

use std::collections::VecDeque;
use std::sync::Arc;

use super::Unchecked;
use super::packets::Listing;
use super::pcr::Clock;
use super::time::{Moment, nanos};
use super::video::Unit;
use crate::hrd::{Format, Place};
use carriage::Carriage;
use decoder::{Decoder, Due};
use stamping::Stamping;

/// A minute of fields.
const MAX_WAITING: usize = 4096;
/// After so many in a row that cannot be judged, that is a state of the stream and worth a status.
const LASTING: u64 = 100;

/// An access unit's way through the buffers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Passage {
    pub place: Place,
    /// The most that they held while it came.
    pub levels: Levels,
    /// Nanoseconds to its removal: from when it is whole in EB, and from when it begins to enter TB.
    pub margin: i64,
    pub stay: i64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ReceiverGauges {
    pub sizes: Option<Sizes>,
    pub is_managed: bool,
    pub latest: Option<Passage>,
    pub peaks: Levels,
    pub smallest_margin: Option<i64>,
    pub longest_stay: Option<i64>,
    pub tested: u64,
    /// By `Unchecked::COUNTED`.
    pub untested: [u64; Unchecked::COUNTED.len()],
    /// The longest run of access units that have not been judged: its nanoseconds, and the reason.
    pub longest_untested: Option<(i64, Unchecked)>,
}

impl ReceiverGauges {
    pub fn untested(&self) -> impl Iterator<Item = (Unchecked, u64)> {
        Unchecked::COUNTED.into_iter().zip(self.untested).filter(|&(_, count)| count > 0)
    }
}

#[derive(Default)]
pub(super) struct Receiver {
    carriage: Carriage,
    units: VecDeque<Unit>,
    /// What the decoder has been sized for, and the schedule that the program names.
    format: Option<(Arc<Format>, Option<u8>)>,
    decoder: Option<Decoder>,
    stamping: Stamping,
    /// The last removal time, unless there has been a break since.
    removal: Option<i64>,
    /// How many in a row have not been judged, and for how many ticks those are shown.
    skipped: u64,
    skipped_ticks: i64,
    gauges: ReceiverGauges,
}

impl Receiver {
    /// Takes a packet with its bytes of PES header and of video, or a row of packets that hold only video.
    #[inline]
    pub fn carry(&mut self, position: u64, header_bytes: u8, video_bytes: u32) {
        self.carriage.push(position, header_bytes, video_bytes);
    }

    /// Takes note of a break, before which the last `dropped` bytes of video are not to come as units.
    pub fn interrupt(&mut self, dropped: u64) {
        self.carriage.interrupt(dropped);
    }

    pub fn set_trick_mode(&mut self, is_on: bool) {
        self.carriage.set_trick_mode(is_on);
    }

    /// Forgets all but the counts.
    pub fn restart(&mut self) {
        let ReceiverGauges { tested, untested, longest_untested, .. } = self.gauges;
        let gauges =
            ReceiverGauges { tested, untested, longest_untested, ..ReceiverGauges::default() };
        *self = Self { gauges, ..Self::default() };
    }

    pub fn add(&mut self, unit: Unit) {
        self.units.push_back(unit);
    }

    pub fn advance(
        &mut self,
        clock: &mut Clock,
        listing: &Listing,
        has_ended: bool,
        verdicts: &mut Verdicts,
    ) {
        while let Some(unit) = self.units.front() {
            let span = self.carriage.span(unit.bytes);
            let may_wait =
                !has_ended && self.units.len() < MAX_WAITING && !self.carriage.is_crowded();
            // With the next one, the video's own model has had its say on whose fault a late one is.
            if may_wait
                && (self.units.len() < 2 || span.is_some_and(|(_, end)| !clock.is_final(end)))
            {
                return;
            }
            // What comes before the first parameter sets is held to them too.
            let looked_at = if self.format.is_none() { self.units.len() } else { 1 };
            let format = self
                .units
                .iter()
                .take(looked_at)
                .find_map(|unit| unit.outline.as_ref()?.format().cloned());
            match format {
                Some(format) => self.adopt(format, listing.schedule),
                None if may_wait && self.format.is_none() => return,
                None => {}
            }
            let Some(unit) = self.units.pop_front() else {
                break;
            };
            let result = self.judge(&unit, span, clock, listing, verdicts);
            if unit.outline.is_some() {
                self.count(&unit, result, clock.is_running() && !has_ended, verdicts);
            }
        }
        if has_ended {
            verdicts.settle();
            let commonest = Unchecked::COUNTED
                .into_iter()
                .zip(self.gauges.untested)
                .max_by_key(|&(_, count)| count);
            if let Some((reason, 1..)) = commonest.filter(|_| self.gauges.tested == 0) {
                verdicts.say(0, reason);
            }
        }
    }

    fn adopt(&mut self, format: Arc<Format>, schedule: Option<u8>) {
        if self
            .format
            .as_ref()
            .is_some_and(|known| Arc::ptr_eq(&known.0, &format) && known.1 == schedule)
        {
            return;
        }
        match (Sizes::of(&format, schedule), &mut self.decoder) {
            (Some(sizes), Some(decoder)) => decoder.resize(sizes),
            (sizes, decoder) => *decoder = sizes.map(Decoder::new),
        }
        self.format = Some((format, schedule));
    }

    /// `span` is where its packets lie, unless some have been let go.
    fn judge(
        &mut self,
        unit: &Unit,
        span: Option<(u64, u64)>,
        clock: &mut Clock,
        listing: &Listing,
        verdicts: &mut Verdicts,
    ) -> Result<Passage, Unchecked> {
        let (follows_break, has_break) = self.carriage.breaks(unit.bytes);
        let is_trick_mode = self.carriage.is_trick_mode(unit.bytes);
        let intervals = clock.intervals_from(span.map_or(0, |(from, _)| from));
        let dating =
            span.ok_or(Unchecked::Limit).and_then(|span| Carriage::dating(span, intervals));
        let has_jumped = matches!(dating, Err(Unchecked::Loss));
        if follows_break || has_jumped {
            self.removal = None;
            self.stamping.interrupt();
        }
        let is_still = unit.outline.as_ref().is_some_and(|outline| {
            self.stamping.check(unit, outline, listing.has_still_pictures, verdicts)
        });
        let removal =
            unit.stamps.map(|stamps| stamps.dts).or(self.removal.map(|last| last + unit.step));
        self.removal = removal.filter(|_| !has_break && !has_jumped);
        if has_break || has_jumped {
            self.stamping.interrupt();
        }
        let due = dating.and_then(|dating| {
            Ok(Due {
                unit,
                outline: unit.outline.as_ref().filter(|_| !has_break).ok_or(Unchecked::Loss)?,
                time: Moment::from_ticks(removal.ok_or(Unchecked::NoTimestamp)?),
                is_still,
                is_trick_mode,
                is_managed: listing.is_managed,
                dating,
            })
        });
        match (due, &mut self.decoder) {
            (Ok(due), Some(decoder)) => {
                decoder.decode(&due, &mut self.carriage, intervals, verdicts).ok_or(Unchecked::Loss)
            }
            (due, decoder) => {
                self.carriage.skip(unit.bytes);
                decoder.iter_mut().for_each(Decoder::restart);
                Err(due.err().unwrap_or(Unchecked::NoLevel))
            }
        }
    }

    fn count(
        &mut self,
        unit: &Unit,
        result: Result<Passage, Unchecked>,
        has_clock: bool,
        verdicts: &mut Verdicts,
    ) {
        let (gauges, place) = (&mut self.gauges, unit.place);
        match result {
            Ok(passage) => {
                (self.skipped, self.skipped_ticks) = (0, 0);
                (gauges.tested, gauges.latest) = (gauges.tested + 1, Some(passage));
                gauges.peaks = gauges.peaks.max(passage.levels);
                gauges.smallest_margin =
                    Some(gauges.smallest_margin.unwrap_or(i64::MAX).min(passage.margin));
                gauges.longest_stay = gauges.longest_stay.max(Some(passage.stay));
            }
            Err(reason) => {
                gauges.untested[reason as usize] += 1;
                // One picture alone may be shown for any time.
                if self.skipped > 0 {
                    self.skipped_ticks = self.skipped_ticks.saturating_add(unit.duration);
                }
                self.skipped += 1;
                let run = nanos(self.skipped_ticks);
                if gauges.longest_untested.is_none_or(|(longest, _)| run > longest) {
                    gauges.longest_untested = Some((run, reason));
                }
                let is_passing = reason == Unchecked::NoPcr && has_clock;
                if reason == Unchecked::Limit || (self.skipped == LASTING && !is_passing) {
                    verdicts.say(place.au, reason);
                }
            }
        }
        verdicts.advance(place, result.ok());
    }

    pub fn gauges(&self) -> ReceiverGauges {
        let decoder = self.decoder.as_ref();
        ReceiverGauges {
            sizes: decoder.map(Decoder::sizes),
            is_managed: decoder.is_some_and(Decoder::is_managed),
            ..self.gauges
        }
    }
}
