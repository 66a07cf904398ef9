// SPDX-License-Identifier: MPL-2.0

//! The T-STD for one video stream. An access unit is judged once its end and its removal time are
//! known, and a PCR has dated its last packet.

mod buffers;
mod findings;
mod model;
mod packet_queue;
mod pts_interval;
mod sizes;

pub(crate) use buffers::Fullness;
pub(super) use buffers::{Arrival, ByteRun, TransportBuffer};
pub(super) use findings::TstdFindings;
pub(super) use model::{Tstd, overflow};
pub(crate) use sizes::Sizes;

use std::collections::VecDeque;
use std::sync::Arc;

use super::Unchecked;
use super::packets::{Listing, PACKET_BYTES};
use super::pcr::PcrClock;
use super::time::{Moment, nanos};
use super::video::Unit;
use crate::hrd::{Format, Place};
use model::Due;
use packet_queue::PacketQueue;
use pts_interval::PtsIntervalCheck;

/// A minute of fields.
const MAX_WAITING: usize = 4096;
/// After so many in a row that cannot be judged, that is a state of the stream and worth a status.
const LASTING: u64 = 100;

/// An access unit's way through the buffers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TstdTiming {
    pub place: Place,
    /// The most that they held while it came.
    pub fullness: Fullness,
    /// Nanoseconds to its removal: from when it is whole in EB, and from when it begins to enter TB.
    pub margin: i64,
    pub stay: i64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TstdGauges {
    pub sizes: Option<Sizes>,
    pub is_managed: bool,
    pub latest: Option<TstdTiming>,
    pub peaks: Fullness,
    pub smallest_margin: Option<i64>,
    pub longest_stay: Option<i64>,
    pub tested: u64,
    /// By `Unchecked::COUNTED`.
    pub untested: [u64; Unchecked::COUNTED.len()],
    /// The longest run of access units that have not been judged: its nanoseconds, and the reason.
    pub longest_untested: Option<(i64, Unchecked)>,
}

impl TstdGauges {
    pub fn untested(&self) -> impl Iterator<Item = (Unchecked, u64)> {
        Unchecked::COUNTED.into_iter().zip(self.untested).filter(|&(_, count)| count > 0)
    }
}

#[derive(Default)]
pub(super) struct TstdCheck {
    packet_queue: PacketQueue,
    units: VecDeque<Unit>,
    /// What the decoder has been sized for, and the schedule that the program names.
    format: Option<(Arc<Format>, Option<u8>)>,
    decoder: Option<Tstd>,
    pts_interval: PtsIntervalCheck,
    /// The last removal time, unless there has been a break since.
    removal: Option<i64>,
    /// The time base of the last access unit.
    base: u64,
    /// How many in a row have not been judged, and for how many ticks those are shown.
    skipped: u64,
    skipped_ticks: i64,
    gauges: TstdGauges,
}

impl TstdCheck {
    /// Takes a packet with its bytes of PES header and of video, or a row of packets that hold only video.
    pub fn carry(&mut self, position: u64, header_bytes: u8, video_bytes: u32) {
        self.packet_queue.push(position, header_bytes, video_bytes);
    }

    /// Takes note of a break, before which the last `dropped` bytes of video are not to come as units.
    pub fn interrupt(&mut self, dropped: u64) {
        self.packet_queue.interrupt(dropped);
    }

    pub fn set_trick_mode(&mut self, is_on: bool) {
        self.packet_queue.set_trick_mode(is_on);
    }

    /// Forgets all but the counts.
    pub fn restart(&mut self) {
        let TstdGauges { tested, untested, longest_untested, .. } = self.gauges;
        let gauges = TstdGauges { tested, untested, longest_untested, ..TstdGauges::default() };
        *self = Self { gauges, ..Self::default() };
    }

    pub fn add(&mut self, unit: Unit) {
        self.units.push_back(unit);
    }

    pub fn advance(
        &mut self,
        clock: &mut PcrClock,
        listing: &Listing,
        has_ended: bool,
        findings: &mut TstdFindings,
    ) {
        while let Some(unit) = self.units.front() {
            let span = self.packet_queue.span(unit.bytes);
            let may_wait =
                !has_ended && self.units.len() < MAX_WAITING && !self.packet_queue.is_crowded();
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
                .find_map(|unit| unit.au_info.as_ref()?.format().cloned());
            match format {
                Some(format) => self.adopt(format, listing.schedule),
                None if may_wait && self.format.is_none() => return,
                None => {}
            }
            let Some(unit) = self.units.pop_front() else {
                break;
            };
            let result = self.judge(&unit, span, clock, listing, findings);
            if unit.au_info.is_some() {
                self.count(&unit, result, clock.is_running() && !has_ended, findings);
            }
        }
        if has_ended {
            findings.settle();
            let commonest = Unchecked::COUNTED
                .into_iter()
                .zip(self.gauges.untested)
                .max_by_key(|&(_, count)| count);
            if let Some((reason, 1..)) = commonest
                && self.gauges.tested == 0
            {
                findings.say(0, reason);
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
            (sizes, decoder) => *decoder = sizes.map(Tstd::new),
        }
        self.format = Some((format, schedule));
    }

    /// `span` is where its packets lie, unless some have been let go.
    fn judge(
        &mut self,
        unit: &Unit,
        span: Option<(u64, u64)>,
        clock: &mut PcrClock,
        listing: &Listing,
        findings: &mut TstdFindings,
    ) -> Result<TstdTiming, Unchecked> {
        let (follows_break, has_break) = self.packet_queue.breaks(unit.bytes);
        let is_trick_mode = self.packet_queue.is_trick_mode(unit.bytes);
        let intervals = clock.intervals_from(span.map_or(0, |(from, _)| from));
        let pcr_coverage = span
            .ok_or(Unchecked::Limit)
            .and_then(|span| PacketQueue::pcr_coverage(span, intervals));
        let has_jumped = matches!(pcr_coverage, Err(Unchecked::Loss));
        if follows_break || has_jumped {
            self.removal = None;
            self.pts_interval.interrupt();
        }
        // Timestamps of two time bases are no distance apart.
        let first = span.and_then(|(from, _)| {
            intervals.iter().find(|interval| interval.to >= from + PACKET_BYTES as u64)
        });
        if let Some(first) = first
            && std::mem::replace(&mut self.base, first.base) != first.base
        {
            self.pts_interval.interrupt();
        }
        let is_still = unit.au_info.as_ref().is_some_and(|au_info| {
            self.pts_interval.check(unit, au_info, listing.has_still_pictures, findings)
        });
        let removal =
            unit.stamps.map(|stamps| stamps.dts).or(self.removal.map(|last| last + unit.step));
        self.removal = if !has_break && !has_jumped { removal } else { None };
        if has_break || has_jumped {
            self.pts_interval.interrupt();
        }
        let due = pcr_coverage.and_then(|pcr_coverage| {
            Ok(Due {
                unit,
                au_info: match &unit.au_info {
                    Some(au_info) if !has_break => au_info,
                    _ => return Err(Unchecked::Loss),
                },
                time: Moment::from_ticks(removal.ok_or(Unchecked::NoTimestamp)?),
                is_still,
                is_trick_mode,
                is_managed: listing.is_managed,
                pcr_coverage,
            })
        });
        match (due, &mut self.decoder) {
            (Ok(due), Some(decoder)) => decoder
                .decode(&due, &mut self.packet_queue, intervals, findings)
                .ok_or(Unchecked::Loss),
            (due, decoder) => {
                self.packet_queue.skip(unit.bytes);
                decoder.iter_mut().for_each(Tstd::restart);
                Err(due.err().unwrap_or(Unchecked::NoLevel))
            }
        }
    }

    fn count(
        &mut self,
        unit: &Unit,
        result: Result<TstdTiming, Unchecked>,
        has_clock: bool,
        findings: &mut TstdFindings,
    ) {
        let (gauges, place) = (&mut self.gauges, unit.place);
        match result {
            Ok(timing) => {
                (self.skipped, self.skipped_ticks) = (0, 0);
                (gauges.tested, gauges.latest) = (gauges.tested + 1, Some(timing));
                gauges.peaks = gauges.peaks.max(timing.fullness);
                gauges.smallest_margin =
                    Some(gauges.smallest_margin.unwrap_or(i64::MAX).min(timing.margin));
                gauges.longest_stay = gauges.longest_stay.max(Some(timing.stay));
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
                    findings.say(place.au, reason);
                }
            }
        }
        findings.advance(place, result.ok());
    }

    pub fn gauges(&self) -> TstdGauges {
        let decoder = self.decoder.as_ref();
        TstdGauges {
            sizes: decoder.map(Tstd::sizes),
            is_managed: decoder.is_some_and(Tstd::is_managed),
            ..self.gauges
        }
    }
}
