// SPDX-License-Identifier: MPL-2.0

//! The decoded picture buffer and its output (H.264 C.2, H.265 C.3).

use super::levels::LevelCheck;
use super::reordering::Reordering;
use super::report::{Buffer, Fault, Reading};
use super::{Findings, Format, HrdTime, Place};

use crate::report::Rule;
use crate::syntax::{FixedRate, Picture, Structure, Ticks};

/// Twice what the largest DPB holds as fields. Only absurd output delays reach it.
const MAX_WAITING: usize = 64;

/// For how many access units after a wrong output time the output is not judged further: more
/// than any reordering spans.
const SHADOW_ACCESS_UNITS: u64 = 40;

/// A picture that has been decoded and not yet output.
#[derive(Clone, Copy)]
struct Waiting {
    place: Place,
    frame: u32,
    output: HrdTime,
    /// How many times the order has been reset, and the POC since.
    order: (u64, i64),
    sequence: u32,
    fixed_rate: FixedRate,
    tick: HrdTime,
    /// In ticks.
    display: u32,
    structure: Structure,
    size: [u32; 2],
}

/// A picture with the times at which it is decoded and output.
pub(super) struct Decoded<'a> {
    pub place: Place,
    pub picture: &'a Picture,
    pub format: &'a Format,
    /// Absent without picture timing.
    pub times: Option<(HrdTime, HrdTime)>,
    /// Has seen the picture.
    pub reordering: &'a Reordering,
}

#[derive(Default)]
pub(super) struct Dpb {
    /// In output order.
    waiting: Vec<Waiting>,
    last_output: Option<Waiting>,
    resets: u64,
    sequences: u32,
    /// From this output time on no picture can be missing through a join or a loss.
    complete_from: Option<HrdTime>,
    /// The first access unit that no wrong output time casts doubt on.
    clear_from: u64,
    /// Whether output has skipped a picture where one may have been lost.
    has_gap: bool,
    pub fullness: u32,
    pub highest: u32,
}

impl Dpb {
    /// Takes note that a picture may be missing from the output.
    pub fn suspect_loss(&mut self) {
        self.complete_from = None;
    }

    pub fn take_gap(&mut self) -> bool {
        std::mem::take(&mut self.has_gap)
    }

    pub fn interrupt(&mut self) {
        self.forget_output();
        self.suspect_loss();
    }

    fn forget_output(&mut self) {
        self.waiting.clear();
        self.last_output = None;
    }

    pub fn decode(&mut self, current: &Decoded, levels: &mut LevelCheck, findings: &mut Findings) {
        let Decoded { place, picture, format, times, .. } = *current;
        self.resets += u64::from(picture.order.resets);
        self.sequences = self.sequences.wrapping_add(picture.starts_sequence.into());
        match times {
            Some((removal, output)) => {
                self.output_until(removal, format, levels, findings);
                if picture.references.discards_waiting {
                    self.forget_output();
                }
                if picture.is_output {
                    self.schedule_output(current, output, findings);
                }
            }
            None => self.interrupt(),
        }
        self.fullness = self.count(current);
        self.check_order_range(picture, place, findings);
        if !picture.references.reliable || place.au < self.clear_from {
            return;
        }
        self.highest = self.highest.max(self.fullness);
        let size = format.dpb_size();
        let reading = (self.fullness > size).then(|| Reading {
            fullness: self.fullness.into(),
            size: size.into(),
            amount: (self.fullness - size).into(),
            start: None,
        });
        findings.judge_buffer(Fault::Overflow(Buffer::Dpb, format.driver), place, reading);
    }

    /// H.265 C.4: the counts in use have to be told apart by their low bits.
    fn check_order_range(&self, picture: &Picture, place: Place, findings: &mut Findings) {
        let half = i64::from(picture.reach.order_range / 2);
        if half == 0 {
            return;
        }
        let waiting = self.waiting.iter().filter(|waiting| waiting.order.0 == self.resets);
        let [least, greatest] = waiting
            .map(|waiting| waiting.order.1 - picture.order.poc)
            .fold(picture.reach.order_bounds.map(i64::from), |[least, greatest], count| {
                [least.min(count), greatest.max(count)]
            });
        findings.judge(Rule::OrderRange, None, place, greatest - least < half, move || {
            format!(
                "The order counts in use lie {} apart, and their width allows {}.",
                greatest - least,
                half - 1
            )
        });
    }

    /// The frames that are references or have a later output time. Without times, those are known
    /// to wait that picture order puts after this one.
    fn count(&self, current: &Decoded) -> u32 {
        let marked = current.picture.marked.as_slice();
        let Some((now, _)) = current.times else {
            let overtaken = current.reordering.overtaken();
            return (marked.len() + overtaken.filter(|frame| !marked.contains(frame)).count())
                as u32;
        };
        let (mut count, mut waiting) = (marked.len() as u32, &self.waiting[..]);
        while let Some(Waiting { frame, output, .. }) = waiting.split_off_first() {
            let is_counted = *output <= now
                || marked.iter().rev().any(|other| other == frame)
                || waiting.iter().any(|later| later.frame == *frame);
            count += u32::from(!is_counted);
        }
        count
    }

    fn schedule_output(&mut self, current: &Decoded, output: HrdTime, findings: &mut Findings) {
        let Decoded { place, picture, format, .. } = *current;
        let order = (self.resets, picture.order.poc);
        let later = self.waiting.iter().rev().take_while(|other| other.output > output).count();
        let (earlier, later) = self.waiting.split_at(self.waiting.len() - later);
        let is_contradicted = |other: &&Waiting| {
            other.order != order && other.order.cmp(&order) != other.output.cmp(&output)
        };
        let contradicted = earlier
            .last()
            .or(self.last_output.as_ref())
            .filter(is_contradicted)
            .or_else(|| later.first().filter(is_contradicted));
        if let Some(other) = contradicted {
            findings.judge(Rule::OutputOrder, None, place, false, move || {
                let (relation, distance) = if other.order < order { ("follows", other.output - output) } else { ("precedes", output - other.output) };
                format!("The picture {relation} access unit {} in picture order, but its output time is {} to the other side.", other.place.au, distance)
            });
            // Either picture may be the wrong one.
            self.forget_output();
            self.clear_from = place.au + SHADOW_ACCESS_UNITS;
            return;
        }
        if picture.random_access {
            self.complete_from.get_or_insert(output);
        }
        let entry = Waiting {
            place,
            frame: picture.references.frame,
            output,
            order,
            sequence: self.sequences,
            fixed_rate: format.sequence.fixed_rate,
            tick: format.timebase.map_or(HrdTime::ZERO, |timebase| timebase.tick),
            display: picture.display.0 as u32,
            structure: picture.structure,
            size: [format.sequence.width, format.sequence.height],
        };
        self.waiting.insert(earlier.len(), entry);
        if self.waiting.len() > MAX_WAITING {
            self.waiting.remove(0);
            self.last_output = None;
        }
    }

    /// No picture still to come can be output before `now`, so the intervals up to it are final.
    fn output_until(
        &mut self,
        now: HrdTime,
        format: &Format,
        levels: &mut LevelCheck,
        findings: &mut Findings,
    ) {
        while self.waiting.first().is_some_and(|next| next.output < now) {
            let next = self.waiting.remove(0);
            if let Some(previous) = self.last_output.replace(next) {
                self.has_gap |= self.check_interval(&previous, &next, format, levels, findings);
            }
        }
    }

    /// H.264 C-13 and E-68, H.265 C-17 and E-51. Returns whether a picture may be missing.
    fn check_interval(
        &self,
        previous: &Waiting,
        next: &Waiting,
        format: &Format,
        levels: &mut LevelCheck,
        findings: &mut Findings,
    ) -> bool {
        if next.place.au < self.clear_from {
            return false;
        }
        let interval = next.output - previous.output;
        // The limits are those of the latest picture, which a sequence of another size does not share.
        if previous.size == [format.sequence.width, format.sequence.height] {
            levels.check_interval(
                Rule::LevelOutputInterval,
                format,
                previous.structure,
                interval,
                next.place,
                findings,
            );
        }
        let is_fixed = match previous.sequence == next.sequence {
            true => previous.fixed_rate != FixedRate::No,
            false => {
                [previous.fixed_rate, next.fixed_rate] == [FixedRate::AcrossSequences; 2]
                    && previous.tick == next.tick
            }
        };
        let display = is_fixed.then(|| previous.tick * Ticks::from(previous.display));
        let Some(display) = display.filter(|&display| interval != display) else {
            return false;
        };
        if interval > display && self.complete_from.is_none_or(|from| previous.output < from) {
            return true;
        }

        findings.judge(Rule::FixedRate, None, next.place, false, || {
            format!("The picture is output {interval} after the one before, which the fixed frame rate shows for {display}.")
        });
        false
    }
}
