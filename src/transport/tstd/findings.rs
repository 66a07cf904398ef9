// SPDX-License-Identifier: MPL-2.0

//! The transport's findings for one stream, and whose fault each is.

use crate::engine;
use crate::hrd::{
    Began, Buffer, Carriage, Counts, Ended, Fault, Findings, Place, Reading, Report, Target, TestId,
};
use crate::report::{Culprit, Rule};
use crate::syntax::{Codec, Point};
use crate::transport::{Message, TstdTiming, Unchecked};

/// For how many access units after its own CPB has run dry the video is still to blame.
const AFTERMATH: u64 = 64;

pub(in crate::transport) struct TstdFindings {
    findings: Findings,
    place: Place,
    /// The access units of the latest underflow in the video's own model.
    starved: std::ops::Range<u64>,
    unchecked: Option<Unchecked>,
    reports_timing: bool,
    messages: Vec<Message>,
}

impl TstdFindings {
    pub fn new(codec: Codec, reports_timing: bool) -> Self {
        Self {
            findings: Findings::new(codec),
            place: Place::default(),
            starved: 0..0,
            unchecked: None,
            reports_timing,
            messages: Vec::new(),
        }
    }

    pub fn set_codec(&mut self, codec: Codec) {
        self.findings.codec = codec;
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.reports_timing = report;
    }

    pub fn counts(&self) -> Counts {
        self.findings.counts
    }

    pub fn active(&self) -> usize {
        self.findings.active()
    }

    pub fn unchecked(&self) -> Option<Unchecked> {
        self.unchecked
    }

    pub fn note_video(&mut self, message: &engine::Message) {
        match *message {
            engine::Message::Report(Report::Began(Began {
                fault: Fault::Underflow(Buffer::Cpb, _),
                place,
                ..
            })) => {
                self.starved =
                    if self.starved.contains(&place.au) { self.starved.start } else { place.au }
                        ..u64::MAX;
            }
            engine::Message::Report(Report::Ended(Ended {
                fault: Fault::Underflow(Buffer::Cpb, _),
                place,
                ..
            })) => self.starved.end = place.au + AFTERMATH,
            _ => {}
        }
    }

    pub fn fail(&mut self, rule: Rule, place: Place, detail: impl FnOnce() -> String) {
        self.findings.judge(rule, None, place, false, detail);
        self.collect(rule.definition().culprit);
    }

    pub fn check_carriage(&mut self, target: Target, carriage: &Carriage, place: Place) {
        target.check_carriage(carriage, place, &mut self.findings);
        self.collect(Culprit::Multiplexer);
    }

    /// `is_hopeless` if no multiplexer could have done better.
    pub(super) fn judge_buffer(
        &mut self,
        fault: impl Fn(TestId) -> Fault,
        place: Place,
        reading: Option<Reading>,
        is_hopeless: bool,
    ) {
        let fault = fault(TestId { point: Point::Nal, schedule: 0 });
        self.findings.judge_buffer(fault, place, reading);
        let is_starved = matches!(fault, Fault::Underflow(..)) && self.starved.contains(&place.au);
        self.collect(if is_hopeless || is_starved {
            Culprit::Encoder
        } else {
            fault.rule().definition().culprit
        });
    }

    /// Call for each access unit, with its passage if it has been judged.
    pub(super) fn advance(&mut self, place: Place, timing: Option<TstdTiming>) {
        self.place = place;
        self.findings.advance(place);
        self.collect(Culprit::Multiplexer);
        self.unchecked = if timing.is_none() { self.unchecked } else { None };
        if self.reports_timing {
            self.messages.extend(timing.map(Message::TstdTiming));
        }
    }

    pub(super) fn settle(&mut self) {
        self.findings.settle(self.place);
        self.collect(Culprit::Multiplexer);
    }

    /// Ends every fault, as the stream is gone.
    pub fn end_all(&mut self) {
        self.findings.clear(self.place);
        self.collect(Culprit::Multiplexer);
    }

    /// Says why nothing is checked, unless that is known. Scrambling explains all the rest.
    pub fn say(&mut self, au: u64, reason: Unchecked) {
        if self.unchecked != Some(reason) && self.unchecked != Some(Unchecked::Scrambled) {
            self.unchecked = Some(reason);
            self.messages.push(Message::Unchecked(au, reason));
        }
    }

    fn collect(&mut self, culprit: Culprit) {
        if !self.findings.reports.is_empty() {
            self.messages.extend(
                self.findings.reports.drain(..).map(|report| Message::Transport(report, culprit)),
            );
        }
    }

    pub fn drain(&mut self, visit: impl FnMut(Message)) {
        if !self.messages.is_empty() {
            self.messages.drain(..).for_each(visit);
        }
    }
}
