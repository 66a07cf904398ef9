// SPDX-License-Identifier: MPL-2.0

//! The decoded picture buffer and its output (H.264 C.2, H.265 C.3).

use super::levels::LevelCheck;
use super::reordering::Reordering;
use super::report::{Buffer, Fault, Reading};
use super::time::{Grid, Time};
use super::{Findings, Format, HrdTime, Place};
use crate::queue::Queue;
use crate::report::Rule;
use crate::syntax::{FixedRate, Picture, Structure, Ticks};

/// Twice what the largest DPB holds as fields. Only absurd output delays reach it.
const MAX_WAITING: usize = 64;

/// For how many access units after a wrong output time the output is not judged further: more
/// than any reordering spans.
const SHADOW_ACCESS_UNITS: u64 = 40;

/// A picture that has been decoded and not yet output.
#[derive(Clone, Copy)]
struct Waiting<T> {
    place: Place,
    frame: u32,
    output: T,
    /// How many times the order has been reset, and the order count since.
    order: (u64, i64),
    sequence: u32,
    fixed_rate: FixedRate,
    tick: T,
    /// In ticks.
    display: u32,
    structure: Structure,
    size: [u32; 2],
}

impl<T> Waiting<T> {
    fn map<U>(self, convert: impl Fn(T) -> U) -> Waiting<U> {
        let Self {
            place,
            frame,
            output,
            order,
            sequence,
            fixed_rate,
            tick,
            display,
            structure,
            size,
        } = self;
        let [output, tick] = [output, tick].map(convert);
        Waiting {
            place,
            frame,
            output,
            order,
            sequence,
            fixed_rate,
            tick,
            display,
            structure,
            size,
        }
    }
}

/// A picture with the times at which it is decoded and output.
pub(super) struct Decoded<'a, T> {
    pub place: Place,
    pub picture: &'a Picture,
    pub format: &'a Format,
    /// Absent without picture timing.
    pub times: Option<(T, T)>,
    /// Has seen the picture.
    pub reordering: &'a Reordering,
}

#[derive(Default)]
pub(super) struct Dpb<T> {
    grid: Grid,
    /// Of the present format.
    tick: T,
    /// In output order: the last that has been output, if that is known, and those that wait.
    pictures: Queue<Waiting<T>>,
    knows_last_output: bool,
    resets: u64,
    sequences: u32,
    /// From this output time on no picture can be missing through a join or a loss.
    complete_from: Option<T>,
    /// The first access unit that no wrong output time casts doubt on.
    clear_from: u64,
    /// Whether output has skipped a picture where one may have been lost.
    has_gap: bool,
    pub fullness: u32,
    pub highest: u32,
}

impl Dpb<HrdTime> {
    pub fn adopt(&mut self, format: &Format) {
        self.tick = format.timebase.map_or(HrdTime::ZERO, |timebase| timebase.tick);
    }
}

impl<T: Time> Dpb<T> {
    /// The same DPB, in another kind of time. All its times have to lie on `grid`.
    pub fn recount<U: Time>(self, grid: Grid) -> Dpb<U> {
        let Self {
            knows_last_output,
            resets,
            sequences,
            clear_from,
            has_gap,
            fullness,
            highest,
            ..
        } = self;
        let convert = |time: T| U::of(time.exact(self.grid), grid);
        Dpb {
            grid,
            tick: convert(self.tick),
            pictures: self.pictures.iter().map(|waiting| waiting.map(convert)).collect(),
            complete_from: self.complete_from.map(convert),
            knows_last_output,
            resets,
            sequences,
            clear_from,
            has_gap,
            fullness,
            highest,
        }
    }

    /// Whether it remembers any picture's time.
    pub fn is_running(&self) -> bool {
        !self.pictures.is_empty() || self.complete_from.is_some()
    }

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
        self.pictures.clear();
        self.knows_last_output = false;
    }

    fn waiting(&self) -> &[Waiting<T>] {
        &self.pictures[usize::from(self.knows_last_output)..]
    }

    pub fn decode(
        &mut self,
        current: &Decoded<T>,
        levels: &mut LevelCheck,
        findings: &mut Findings,
    ) {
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
        let waiting = self.waiting().iter().filter(|waiting| waiting.order.0 == self.resets);
        let [least, greatest] = waiting
            .map(|waiting| waiting.order.1 - picture.order.count)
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
    fn count(&self, current: &Decoded<T>) -> u32 {
        let marked = current.picture.marked.as_slice();
        let Some((now, _)) = current.times else {
            let overtaken = current.reordering.overtaken();
            return (marked.len() + overtaken.filter(|frame| !marked.contains(frame)).count())
                as u32;
        };
        let (mut count, mut waiting) = (marked.len() as u32, self.waiting());
        while let Some(Waiting { frame, output, .. }) = waiting.split_off_first() {
            let is_counted = *output <= now
                || marked.iter().rev().any(|other| other == frame)
                || waiting.iter().any(|later| later.frame == *frame);
            count += u32::from(!is_counted);
        }
        count
    }

    fn schedule_output(&mut self, current: &Decoded<T>, output: T, findings: &mut Findings) {
        let Decoded { place, picture, format, .. } = *current;
        let order = (self.resets, picture.order.count);
        let later = self.waiting().iter().rev().take_while(|other| other.output > output).count();
        let (earlier, later) = self.pictures.split_at(self.pictures.len() - later);
        let is_contradicted = |other: &&Waiting<T>| {
            other.order != order && other.order.cmp(&order) != other.output.cmp(&output)
        };
        let contradicted = earlier
            .last()
            .filter(is_contradicted)
            .or_else(|| later.first().filter(is_contradicted));
        if let Some(other) = contradicted {
            let grid = self.grid;
            findings.judge(Rule::OutputOrder, None, place, false, move || {
                let (relation, distance) = if other.order < order { ("follows", other.output - output) } else { ("precedes", output - other.output) };
                format!("The picture {relation} access unit {} in picture order, but its output time is {} to the other side.", other.place.au, distance.exact(grid))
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
            tick: self.tick,
            display: picture.display.0 as u32,
            structure: picture.structure,
            size: [format.sequence.width, format.sequence.height],
        };
        self.pictures.insert(earlier.len(), entry);
        if self.pictures.len() > MAX_WAITING + usize::from(self.knows_last_output) {
            self.pictures.keep_last(MAX_WAITING);
            self.knows_last_output = false;
        }
    }

    /// No picture still to come can be output before `now`, so the intervals up to it are final.
    fn output_until(
        &mut self,
        now: T,
        format: &Format,
        levels: &mut LevelCheck,
        findings: &mut Findings,
    ) {
        let (mut previous, mut waiting) = (None, &*self.pictures);
        if self.knows_last_output {
            previous = waiting.split_off_first();
        }
        while let [next, later @ ..] = waiting
            && next.output < now
        {
            if let Some(previous) = previous {
                self.has_gap |= self.check_interval(previous, next, format, levels, findings);
            }
            (previous, waiting) = (Some(next), later);
        }
        self.knows_last_output = previous.is_some();
        self.pictures.keep_last(waiting.len() + usize::from(self.knows_last_output));
    }

    /// H.264 C-13 and E-68, H.265 C-17 and E-51. Returns whether a picture may be missing.
    fn check_interval(
        &self,
        previous: &Waiting<T>,
        next: &Waiting<T>,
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
                interval.exact(self.grid),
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
        let [interval, display] = [interval, display].map(|time| time.exact(self.grid));
        findings.judge(Rule::FixedRate, None, next.place, false, || {
            format!("The picture is output {interval} after the one before, which the fixed frame rate shows for {display}.")
        });
        false
    }
}
