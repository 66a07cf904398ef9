// SPDX-License-Identifier: MPL-2.0

//! Passes an access unit through the buffers, and holds them to the conditions of 2.14.3.1.

use super::buffers::{Fullness, TransportBuffer, VideoBuffers};
use super::packet_queue::{PacketQueue, PcrCoverage};
use super::{Sizes, TstdFindings, TstdTiming};
use crate::engine::AuInfo;
use crate::hrd::{Buffer, Fault, HrdTime, Reading};
use crate::report::Rule;
use crate::syntax::{InitialDelay, Point};
use crate::transport::pcr::Interval;
use crate::transport::time::Moment;
use crate::transport::video::Unit;

const LONGEST_STAY: Moment = Moment::from_seconds(10);
const LONGEST_STILL_STAY: Moment = Moment::from_seconds(60);

/// An access unit with all that is needed to judge it.
pub(super) struct Due<'a> {
    pub unit: &'a Unit,
    pub au_info: &'a AuInfo,
    pub time: Moment,
    pub is_still: bool,
    pub is_trick_mode: bool,
    pub is_managed: bool,
    pub pcr_coverage: PcrCoverage,
}

pub(in crate::transport) struct Tstd {
    sizes: Sizes,
    pub tb: TransportBuffer,
    pub video: VideoBuffers,
    /// Of the latest buffering period.
    delay: Option<InitialDelay>,
    /// By how much a loss may have moved packets, and until when the buffers can show that.
    uncertainty: Moment,
    uncertain_until: Moment,
}

pub(in crate::transport) fn overflow(fullness: u64, size: u64) -> Option<Reading> {
    (fullness > size).then(|| Reading {
        fullness: fullness as i64,
        size,
        amount: fullness - size,
        start: None,
    })
}

impl Tstd {
    pub fn new(sizes: Sizes) -> Self {
        let mut decoder = Self {
            sizes,
            tb: TransportBuffer::new(),
            video: VideoBuffers::new(),
            delay: None,
            uncertainty: Moment::ZERO,
            uncertain_until: Moment::NEVER,
        };
        decoder.resize(sizes);
        decoder
    }

    pub fn sizes(&self) -> Sizes {
        self.sizes
    }

    pub fn is_managed(&self) -> bool {
        self.video.scheduled().is_some()
    }

    pub fn resize(&mut self, sizes: Sizes) {
        self.sizes = sizes;
        self.tb.set_rate(sizes.tb_rate);
        self.video.resize(&sizes);
    }

    /// Goes on with empty buffers, which can hide an overflow but cause nothing.
    pub fn restart(&mut self) {
        self.tb.empty();
        self.video.empty();
        self.delay = None;
    }

    /// 2.14.3.1: when the NAL HRD would begin to take the access unit, and at what rate.
    fn schedule(&mut self, au_info: &AuInfo, due: Moment) -> Option<(Moment, u64)> {
        let (index, schedule) = self.sizes.schedule?;
        let opened = au_info
            .picture
            .as_ref()
            .and_then(|(picture, _)| picture.sei.period.as_ref())
            .map(|period| period.at(Point::Nal, index).default);
        self.delay = opened.or(self.delay);
        let lead = opened.map_or(self.delay?.sum(), |delay| delay.delay.into());
        let earliest = due - Moment::from_ticks(300 * lead as i64);
        let start = match (self.video.scheduled(), schedule.cbr) {
            (Some(last), true) if opened.is_none() => last,
            (Some(last), false) => last.max(earliest),
            _ => earliest,
        };
        Some((start, schedule.bit_rate))
    }

    /// Call before the first byte of an access unit.
    pub fn begin(&mut self, au_info: &AuInfo, due: Moment, is_managed: bool) {
        let schedule = if is_managed { self.schedule(au_info, due) } else { None };
        self.video.schedule(schedule);
        self.video.expect(due);
    }

    /// Returns nothing if a loss leaves open whether it conforms.
    pub(super) fn decode(
        &mut self,
        due: &Due,
        packet_queue: &mut PacketQueue,
        intervals: &[Interval],
        findings: &mut TstdFindings,
    ) -> Option<TstdTiming> {
        let (place, sizes) = (due.unit.place, self.sizes);
        self.begin(due.au_info, due.time, due.is_managed);
        let first =
            packet_queue.deliver(due.unit.bytes, intervals, &mut self.tb, &mut self.video)?;
        let (stay, margin) = (due.time - first, due.time - self.video.moved_at());
        // A DTS that is absurd must not block the buffers for hours.
        self.video.remove_at(if stay > LONGEST_STILL_STAY { first } else { due.time }, 0);
        let ((tb, busy), [mb, eb]) = (self.tb.take_peaks(), self.video.take_peaks());
        if stay > LONGEST_STILL_STAY {
            self.restart();
        }

        if let Some(uncertainty) = due.pcr_coverage.uncertainty {
            self.tb.empty();
            self.uncertainty = if first < self.uncertain_until {
                self.uncertainty.max(uncertainty)
            } else {
                uncertainty
            };
            self.uncertain_until = self.tb.arrival_of(0) + uncertainty * 2;
        }
        let is_sure = first >= self.uncertain_until;
        let uncertainty = if is_sure { Moment::ZERO } else { self.uncertainty };
        let time = |time: Moment| HrdTime::from_nanos(time.nanos());
        let longest = if due.is_still { LONGEST_STILL_STAY } else { LONGEST_STAY };
        if stay - uncertainty > longest + Moment::ROUNDING {
            findings.fail(Rule::DataDelay, place, || {
                format!(
                    "Data comes {} before its picture is decoded, and {} are allowed.",
                    time(stay),
                    time(longest)
                )
            });
        }
        // Under the leak method, what is larger than EB is never whole in it.
        let is_too_large = 8 * due.unit.bytes > sizes.eb && !self.is_managed();
        let may_be_late =
            due.is_trick_mode || due.au_info.format().is_some_and(|format| format.low_delay());
        let is_late = (margin + uncertainty < Moment::ZERO && !may_be_late) || is_too_large;
        if !is_sure && !is_late {
            return None;
        }
        let lateness = Reading {
            fullness: eb.min(sizes.eb) as i64,
            size: sizes.eb,
            amount: (Moment::ZERO - margin).nanos().max(1) as u64,
            start: None,
        };
        findings.judge_buffer(
            |test| Fault::Underflow(Buffer::Eb, test),
            place,
            is_late.then_some(lateness),
            is_too_large,
        );
        let eb = if self.is_managed() { eb } else { eb.min(sizes.eb) };
        if is_sure {
            for (buffer, reading) in [
                (Buffer::Tb, overflow(tb, Sizes::TB)),
                (Buffer::Mb, overflow(mb, sizes.mb)),
                (Buffer::Eb, overflow(eb, sizes.eb)),
            ] {
                findings.judge_buffer(|test| Fault::Overflow(buffer, test), place, reading, false);
            }
            if busy > Moment::from_seconds(1) {
                findings.fail(Rule::TbNotEmptied, place, || {
                    format!("TB has not been empty for {}, and must be once a second.", time(busy))
                });
            }
        }
        let fullness =
            if is_sure { Fullness { tb, mb, eb } } else { Fullness { eb, ..Fullness::default() } };
        Some(TstdTiming { place, fullness, margin: margin.nanos(), stay: stay.nanos() })
    }
}
