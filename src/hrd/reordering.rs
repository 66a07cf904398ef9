// SPDX-License-Identifier: MPL-2.0

//! Follows output order without times, and holds it to the reordering that the stream declares.

use std::sync::Arc;

use super::parity::{Fields, Parity};
use super::{Findings, Format, Place};
use crate::report::Rule;

use crate::syntax::{Codec, FixedRate, Picture, Sequence, Structure};

/// No DPB holds more frames, so a count that is lower still belongs to a sequence whose start is lost.
const DEEPEST: usize = 16;

/// More than the largest DPB holds as fields.
const REMEMBERED: usize = 2 * DEEPEST + 4;

#[derive(Clone, Copy)]
struct Shown {
    frame: u32,
    count: i64,
    structure: Structure,
    fields: Fields,
    /// How many pictures have been decoded after it that are output before it.
    overtaken: u32,
}

#[derive(Default)]
pub(super) struct Reordering {
    /// In output order.
    recent: Vec<Shown>,
    /// How many of those `parity` has seen.
    shown: usize,
    parity: Parity,
    /// The latest picture's. Another SPS has another, even if all that is read of it is the same.
    sequence: Option<Arc<Sequence>>,
    /// How many of `recent` are output after the latest picture.
    later: usize,
    deepest: u32,
}

impl Reordering {
    /// The frames that were decoded before the latest picture and are output after it.
    pub fn overtaken(&self) -> impl Iterator<Item = u32> {
        let (own, later) = self.recent.split_at(self.recent.len() - self.later);
        // A second field may be output before its first.
        let own = own.last().map(|own| own.frame);
        let firsts = later.iter().filter(|shown| shown.structure != Structure::SecondField);
        firsts.map(|shown| shown.frame).filter(move |&frame| Some(frame) != own)
    }

    /// The most frames that a picture has overtaken.
    pub fn deepest(&self) -> u32 {
        self.deepest
    }

    /// Takes note that pictures may be missing, after which the counts say nothing of earlier ones.
    pub fn interrupt(&mut self) {
        self.recent.clear();
        (self.shown, self.later) = (0, 0);
        self.parity.forget();
    }

    pub fn check(
        &mut self,
        picture: &Picture,
        format: &Format,
        place: Place,
        findings: &mut Findings,
    ) {
        let (sequence, count, structure) =
            (&*format.sequence, picture.order.poc, picture.structure);
        let has_parity = sequence.codec == Codec::H264 && sequence.fixed_rate != FixedRate::No;
        let references = &picture.references;
        if references.missing.is_some() || references.discards_waiting {
            self.interrupt();
        } else if picture.order.resets {
            self.show_until(if has_parity { self.recent.len() } else { 0 }, place, findings);
            self.recent.clear();
            self.shown = 0;
        }
        // D.2.3: the field order may change with the SPS.
        if self.sequence.as_ref().is_none_or(|last| !Arc::ptr_eq(last, &picture.sequence)) {
            self.sequence = Some(picture.sequence.clone());
            self.parity.forget();
        }
        let (mut at, mut depth) = (self.recent.len(), 0);
        for shown in self.recent.iter().rev().take_while(|shown| shown.count > count) {
            (at, depth) = (at - 1, depth + usize::from(shown.structure != Structure::SecondField));
        }
        let is_repeated =
            at > 0 && self.recent[at - 1].count == count && structure != Structure::SecondField;
        if is_repeated || depth > DEEPEST {
            self.interrupt();
            (at, depth) = (0, 0);
        }
        if !picture.is_output {
            self.later = 0;
            return;
        }
        self.later = self.recent.len() - at;
        if structure != Structure::SecondField {
            self.deepest = self.deepest.max(depth as u32);
            if let Some(declared) = sequence.dpb.reorder_depth.filter(|&most| depth > most as usize)
            {
                findings.judge(Rule::ReorderDepth, None, place, false, move || { format!("The picture is output before {depth} that were decoded earlier, and the stream declares at most {declared}.")
                })
            }
        }
        if let Some(most) = sequence.dpb.max_latency {
            self.check_latency(at, most, place, findings);
        }
        let (frame, fields) = (references.frame, Fields::of(picture, place.au));
        self.recent.insert(at, Shown { frame, count, structure, fields, overtaken: 0 });
        self.shown += usize::from(at < self.shown);
        if has_parity {
            let undecided = 2 * format.reorder_depth() as usize + 1;
            self.show_until(self.recent.len().saturating_sub(undecided), place, findings);
        }
        if self.recent.len() == 2 * REMEMBERED {
            self.recent.drain(..REMEMBERED);
            self.shown = self.shown.saturating_sub(REMEMBERED);
            self.later = self.later.min(REMEMBERED);
        }
    }

    /// Counts a picture against those from `at` on, which wait for it.
    fn check_latency(&mut self, at: usize, most: u32, place: Place, findings: &mut Findings) {
        for shown in &mut self.recent[at..] {
            shown.overtaken += 1;
            if shown.overtaken > most {
                findings.judge(Rule::Latency, None, place, false, || {
                    format!("Access unit {} waits for {} later pictures, and the stream declares at most {most}.", shown.fields.au(), shown.overtaken)
                });
            }
        }
    }

    /// Shows the pictures before which none can come any more.
    fn show_until(&mut self, end: usize, place: Place, findings: &mut Findings) {
        while self.shown < end {
            let next = &self.recent[self.shown];
            // A wider gap in the counts may be a lost picture.
            let follows = |last: &Shown| {
                let widest = if last.structure == Structure::Frame { 3 } else { 1 };
                (0..=widest).contains(&(next.count - last.count))
            };
            if !self.recent[..self.shown].last().is_none_or(follows) {
                self.parity.forget();
            }
            self.parity.show(next.fields, place, findings);
            self.shown += 1;
        }
    }
}
