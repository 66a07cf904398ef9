// SPDX-License-Identifier: MPL-2.0

//! One view of the stream, from its pictures to the model's findings: all of it, or the part
//! that is judged.

mod pending;
mod removal;

use std::sync::Arc;

use super::scheduler::PictureInfo;
use super::status::{Break, PictureStatus};
use crate::hrd::{
    Continuity, Findings, Format, HrdTime, Model, ModelConfig, Place, Planned, Untested,
};
use crate::syntax::{Assembler, AuSize, Codec, Options, Parser, Picture, Provenance, Ticks};
use crate::timestamps::Timed;
use pending::PendingAus;
use removal::RemovalTimer;

/// For how long the buffer model has waited to start again after breaks.
#[derive(Default)]
struct BreakDuration {
    total: u64,
    /// The running time up to which the present wait is counted.
    counted_until: Option<i64>,
}

impl BreakDuration {
    fn advance(&mut self, now: i64, is_broken: bool, is_waiting: impl FnOnce() -> bool) {
        self.total += self.counted_until.map_or(0, |until| (now - until).max(0) as u64);
        let is_down = (is_broken || self.counted_until.is_some()) && is_waiting();
        self.counted_until = is_down.then_some(now);
    }
}

/// The picture that began last, if it could be read.
#[derive(Clone, Copy)]
pub(super) struct Latest<'a> {
    pub picture: &'a Picture,
    pub format: &'a Format,
    pub planned: Option<&'a Planned>,
}

pub(super) struct Analysis {
    config: ModelConfig,
    options: Options,
    provenance: Provenance,
    parser: Parser,
    removal_timer: RemovalTimer,
    pending_aus: PendingAus,
    model: Model,
    findings: Findings,
    /// The latest access unit that the model has seen.
    place: Place,
    downtime: BreakDuration,
}

impl Analysis {
    pub fn new(config: ModelConfig, options: Options) -> Self {
        Self {
            config,
            options,
            provenance: Provenance::Untouched,
            parser: Parser::new(Codec::H264, options, 0),
            removal_timer: RemovalTimer::default(),
            pending_aus: PendingAus::default(),
            model: Model::new(config),
            findings: Findings::new(Codec::H264),
            place: Place::default(),
            downtime: BreakDuration::default(),
        }
    }

    pub fn assembler(&self) -> &Assembler {
        self.parser.assembler()
    }

    pub fn parser_mut(&mut self) -> &mut Parser {
        &mut self.parser
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    pub fn findings(&self) -> &Findings {
        &self.findings
    }

    /// The model, with where further findings on its stream go.
    pub fn judgement(&mut self) -> (&Model, &mut Findings) {
        (&self.model, &mut self.findings)
    }

    pub fn format(&self) -> Option<&Arc<Format>> {
        self.removal_timer.format()
    }

    pub fn is_of_sub_layers(&self) -> bool {
        self.options.highest_temporal_id.is_some()
    }

    pub fn leave_out(&mut self) {
        self.findings.counts.coverage.count(Err(Untested::LeftOut));
    }

    pub fn break_duration(&self) -> u64 {
        self.downtime.total
    }

    pub fn reset_stats(&mut self) {
        self.findings.counts.reset();
        self.model.reset_gauges();
        self.downtime.total = 0;
    }

    /// Takes note of a break before the next picture. One before the first picture is none.
    pub fn announce(&mut self, cause: Break) {
        if self.assembler().next_au() > 0 {
            self.removal_timer.announce(cause);
            self.parser.assembler_mut().interrupt();
        }
    }

    pub fn change_codec(&mut self, codec: Codec) {
        self.parser = Parser::new(codec, self.options, self.assembler().next_au());
        self.findings.codec = codec;
        self.announce(Break::NewCodec);
    }

    pub fn set_provenance(&mut self, provenance: Provenance) {
        self.provenance = provenance;
        self.model.set_provenance(provenance);
    }

    pub fn set_may_be_truncated(&mut self, may_be_truncated: bool) {
        self.model.set_may_be_truncated(may_be_truncated && self.config.resync);
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.config.report_timing = report;
        self.model.set_report_timing(report);
    }

    /// Starts over as for a new stream with the same parameter sets. Counts are kept.
    pub fn restart(&mut self) {
        self.parser.assembler_mut().restart();
        self.findings.clear(std::mem::take(&mut self.place));
        self.model = Model::new(self.config);
        self.model.set_provenance(self.provenance);
        self.removal_timer.restart();
        self.pending_aus = PendingAus::default();
        self.downtime.counted_until = None;
    }

    /// Call at a picture's first slice. `starts_segment` if a segment starts the stream again.
    /// `elapsed` is the time since the last picture by a live upstream's times.
    pub fn begin(
        &mut self,
        au: u64,
        picture: Option<Box<Picture>>,
        starts_segment: bool,
        elapsed: Option<i64>,
    ) -> PictureStatus {
        if starts_segment {
            self.removal_timer.announce(Break::NewSegment);
        }
        let Some(mut picture) = picture else {
            self.pending_aus.begin(au, None, None, None, Continuity::Broken);
            return self.removal_timer.unreadable();
        };
        picture.sei.may_be_lost = self.removal_timer.follows_discontinuity();
        // Only a buffering period can ask when the picture before had arrived.
        let last_arrival = picture.sei.period.as_ref().and_then(|_| self.model.last_arrival());
        let received = self.removal_timer.receive(&picture, &self.config, last_arrival, elapsed);
        if received.shows_loss || (starts_segment && !picture.starts_sequence) {
            self.parser.assembler_mut().note_loss();
            // It has been marked already, among the references from before the break.
            picture.references.reliable = false;
        }
        self.pending_aus.begin(
            au,
            Some(picture),
            self.removal_timer.format(),
            received.planned,
            received.continuity,
        );
        received.circumstances
    }

    pub fn latest(&self) -> Option<Latest<'_>> {
        let pending = self.pending_aus.latest()?;
        Some(Latest {
            picture: pending.picture()?,
            format: self.format()?,
            planned: pending.planned(),
        })
    }

    /// A removal time for the latest picture, if it lacks the timing that its stream has.
    pub fn guessed_removal(&self) -> Option<HrdTime> {
        if self.latest().is_some() { self.removal_timer.guessed_removal() } else { None }
    }

    pub fn step(&self) -> Option<HrdTime> {
        self.removal_timer.step()
    }

    /// When the latest picture will be removed, or if it is not `complete`, its last unit so far.
    /// Its sizes are taken from `known`, or else from the parser.
    pub fn predict<'a>(
        &mut self,
        known: impl FnOnce() -> Option<&'a AuSize>,
        complete: bool,
    ) -> Option<HrdTime> {
        let pending = self.pending_aus.latest()?;
        let (nominal, format) = (
            pending.planned()?.nominal_removal,
            pending.picture().and(self.removal_timer.format())?,
        );
        if !format.low_delay() && (complete || !format.by_unit) {
            return Some(nominal);
        }
        let known = known();
        let so_far =
            if known.is_none() { self.parser.assembler_mut().extent_so_far() } else { None };
        let extent = known.or(so_far.as_ref())?;
        let lead = match extent.units.last() {
            Some(unit) if !complete => unit.lead,
            _ => Ticks(0),
        };
        let unit_nominal = nominal - format.timebase?.sub_tick * lead;
        let examined =
            if format.low_delay() { pending.examined(Some(format), Some(extent)) } else { None };
        let predicted =
            examined.and_then(|examined| self.model.predict(&examined, lead == Ticks(0)));
        Some(predicted.unwrap_or(unit_nominal))
    }

    /// Whether a picture's removal time depends on when the earlier ones have arrived, so that the
    /// model cannot wait for their timestamps.
    pub fn depends_on_arrival(picture: &Picture) -> bool {
        picture.sequence.hrd.as_ref().is_some_and(|hrd| hrd.low_delay)
            || picture.sei.period.as_ref().is_some_and(|period| period.concatenation.is_some())
    }

    /// Runs the model ahead of the timestamps. `latest` is the last picture's likely DTS.
    pub fn catch_up(&mut self, latest: i64) {
        self.pending_aus.estimate(latest);
        self.check();
    }

    pub fn end(&mut self, extent: AuSize) {
        self.pending_aus.end(extent);
        self.check();
    }

    /// Gives a picture its timestamps.
    pub fn stamp(&mut self, timed: &Timed, known: &PictureInfo) {
        self.pending_aus.stamp(timed, known);
        self.check();
    }

    fn check(&mut self) {
        while self.pending_aus.has_ready() {
            self.check_first();
        }
    }

    fn check_first(&mut self) {
        if let Some((mut pending, format)) = self.pending_aus.pop() {
            self.place = pending.place();
            match pending.examined(format, None) {
                Some(examined) => self.model.check(&examined, &mut self.findings),
                None => {
                    let reason = if self.model.has_begun() {
                        Untested::Unreadable
                    } else {
                        Untested::BeforeStart
                    };
                    self.findings.counts.coverage.count(Err(reason));
                    self.model.stop(&mut self.findings);
                }
            }
            let is_broken = pending.continuity() == Continuity::Broken;
            self.downtime.advance(self.place.running_time, is_broken, || self.model.is_waiting());
            if let Some(picture) = pending.take_picture() {
                self.parser.assembler_mut().recycle(picture);
            }
        }
    }

    /// Judges what has arrived, as the stream has ended.
    pub fn finish(&mut self) {
        self.model.finish(self.place, &mut self.findings);
        self.findings.settle(self.place);
        self.findings.counts.coverage.end();
    }
}
