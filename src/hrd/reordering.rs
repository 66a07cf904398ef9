// SPDX-License-Identifier: MPL-2.0

//! The rules on picture order that need no times: how far pictures are reordered, and that fields
//! are shown top and bottom in turn.

use std::collections::VecDeque;

use super::{Findings, Format, Place, Rule};
use crate::syntax::{Codec, FixedRate, Picture, Structure};

/// Twice what the largest DPB holds as fields.
const REMEMBERED: usize = 64;

/// No DPB holds more frames, so a count that is lower still belongs to a sequence whose start is lost.
const DEEPEST: usize = 16;

#[derive(Clone, Copy)]
struct Shown {
    place: Place,
    frame: u32,
    count: i64,
    structure: Structure,
    /// Whether its first and its last field are bottom fields, if it is shown as fields.
    parity: Option<[bool; 2]>,
    /// How many pictures have been decoded after it that are output before it.
    overtaken: u32,
}

#[derive(Default)]
pub(super) struct Reordering {
    /// In output order.
    recent: VecDeque<Shown>,
    overtaken: Vec<u32>,
}

fn parity(picture: &Picture) -> Option<[bool; 2]> {
    match picture.sei.pic_struct {
        _ if picture.structure != Structure::Frame => Some([picture.is_bottom_field; 2]),
        Some(3) => Some([false, true]),
        Some(4) => Some([true, false]),
        Some(5) => Some([false, false]),
        Some(6) => Some([true, true]),
        _ => None,
    }
}

impl Reordering {
    /// The frames that were decoded before the latest picture and are output after it.
    pub fn overtaken(&self) -> &[u32] {
        &self.overtaken
    }

    /// Takes note that pictures may be missing, after which the counts say nothing of earlier ones.
    pub fn interrupt(&mut self) {
        self.recent.clear();
    }

    pub fn check(
        &mut self,
        picture: &Picture,
        format: &Format,
        place: Place,
        findings: &mut Findings,
    ) {
        let (sequence, count, structure) =
            (&*format.sequence, picture.order_count, picture.structure);
        let is_frame = |shown: &&Shown| shown.structure != Structure::SecondField;
        let later = self.recent.iter().rev().take_while(|shown| shown.count > count).count();
        let mut at = self.recent.len() - later;
        let mut depth = self.recent.range(at..).filter(is_frame).count();
        let is_repeated =
            at > 0 && self.recent[at - 1].count == count && structure != Structure::SecondField;
        if picture.resets_order
            || picture.references.missing.is_some()
            || is_repeated
            || depth > DEEPEST
        {
            self.interrupt();
            (at, depth) = (0, 0);
        }
        self.overtaken.clear();
        if !picture.is_output {
            return;
        }
        if let Some(declared) =
            sequence.reorder_depth.filter(|_| structure != Structure::SecondField)
        {
            findings.judge(Rule::ReorderDepth, None, place, depth <= declared as usize, || {
                format!("The picture is output before {depth} that were decoded earlier, and the stream declares at most {declared}.")
            });
        }
        let others = self.recent.range(at..).filter(is_frame).map(|shown| shown.frame);
        self.overtaken.extend(others.filter(|&frame| frame != picture.references.frame));
        for shown in self.recent.range_mut(at..) {
            shown.overtaken += 1;
            if let Some(most) = sequence.max_latency.filter(|&most| shown.overtaken > most) {
                findings.judge(Rule::Latency, None, place, false, || {
                    format!("Access unit {} waits for {} later pictures, and the stream declares at most {most}.", shown.place.au, shown.overtaken)
                });
            }
        }
        self.recent.insert(
            at,
            Shown {
                place,
                frame: picture.references.frame,
                count,
                structure,
                parity: parity(picture),
                overtaken: 0,
            },
        );
        if self.recent.len() > REMEMBERED {
            self.recent.pop_front();
        }
        if sequence.codec == Codec::H264 && sequence.fixed_rate != FixedRate::No {
            self.check_parity(format.reorder_depth() as usize, place, findings);
        }
    }

    /// Judges the last two pictures that none can come between any more.
    fn check_parity(&self, depth: usize, place: Place, findings: &mut Findings) {
        let Some(first) = self.recent.len().checked_sub(2 * depth + 3) else {
            return;
        };
        let (one, next) = (&self.recent[first], &self.recent[first + 1]);
        // A wider gap in the counts may be a lost picture.
        let widest = if one.structure == Structure::Frame { 3 } else { 1 };
        if let Some(([_, last], [first, _])) =
            one.parity.zip(next.parity).filter(|_| (1..=widest).contains(&(next.count - one.count)))
        {
            findings.judge(Rule::FieldParity, None, place, last != first, || {
                let name = if last { "bottom" } else { "top" };
                format!(
                    "Access units {} and {} show two {name} fields in a row.",
                    one.place.au, next.place.au
                )
            });
        }
    }
}
