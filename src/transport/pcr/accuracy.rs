// SPDX-License-Identifier: MPL-2.0

//! Holds PCRs to ±500 ns of the line that their neighbours lie on. Positions tell the true time only
//! in a multiplex of constant rate: one with null packets whose PCRs keep within half a packet of a line.

use super::Pcr;
use crate::report::Rule;
use crate::transport::packets::PACKET_BYTES;
use crate::transport::time::Moment;

/// How many PCRs make one line, and the fewest that can.
const BLOCK: usize = 32;
const SHORTEST_BLOCK: usize = 12;
const TOLERANCE: i64 = 500;

#[derive(Default)]
pub(super) struct Accuracy {
    /// Times and positions.
    block: Vec<(i64, u64)>,
    /// The counts of null packets at the first and the last of them.
    null_packets: [u64; 2],
    largest_error: Option<i64>,
}

fn median<T: Ord + Copy>(values: impl Iterator<Item = T>) -> T {
    let mut values: smallvec::SmallVec<[T; BLOCK]> = values.collect();
    let middle = values.len() / 2;
    *values.select_nth_unstable(middle).1
}

/// Whether exact PCRs step off their line and do not come back, as where the rate changes at a PCR.
fn has_changed_rate(block: &[(i64, u64)]) -> bool {
    let intervals = || {
        block
            .windows(2)
            .map(|pair| (Moment::from_ticks(pair[1].0 - pair[0].0), pair[1].1 - pair[0].1))
    };
    let per_byte = median(intervals().map(|(time, bytes)| time.divided(bytes)));
    let errors = intervals().map(|(time, bytes)| (time - per_byte * bytes).nanos());
    let steps: Vec<_> = errors.filter(|error| error.abs() > TOLERANCE).collect();
    let largest = steps.iter().map(|step| step.abs()).max().unwrap_or(0);
    2 * steps.len() < block.len() && 2 * steps.iter().sum::<i64>().abs() > largest
}

impl Accuracy {
    pub fn largest_error(&self) -> Option<i64> {
        self.largest_error
    }

    pub fn forget(&mut self) {
        self.block.clear();
    }

    pub fn add(&mut self, time: i64, pcr: &Pcr) -> Option<(Rule, String)> {
        self.null_packets = [
            if self.block.is_empty() { pcr.null_packets } else { self.null_packets[0] },
            pcr.null_packets,
        ];
        self.block.push((time, pcr.position));
        (self.block.len() == BLOCK).then_some(())?;
        let complaint = self.judge();
        // The first and the last of a block lack a neighbour.
        self.block.drain(..BLOCK - 2);
        self.null_packets[0] = pcr.null_packets;
        complaint
    }

    pub fn finish(&mut self) -> Option<(Rule, String)> {
        let complaint = self.judge();
        self.forget();
        complaint
    }

    fn judge(&mut self) -> Option<(Rule, String)> {
        let block = Some(&self.block).filter(|block| {
            block.len() >= SHORTEST_BLOCK && self.null_packets[1] > self.null_packets[0]
        })?;
        if has_changed_rate(block) {
            return None;
        }
        // Medians, so that a few wrong ones move nothing.
        let pairs = block.iter().zip(&block[block.len() / 2..]);
        let per_byte = median(
            pairs.map(|(from, to)| Moment::from_ticks(to.0 - from.0).divided(to.1 - from.1)),
        );
        let off_line = |&(time, position): &(i64, u64)| {
            (Moment::from_ticks(time - block[0].0) - per_byte * (position - block[0].1)).nanos()
        };
        let centre = median(block.iter().map(off_line));
        let errors: Vec<_> = block.iter().map(|one| off_line(one) - centre).collect();
        let half_packet = (per_byte * (PACKET_BYTES as u64 / 2)).nanos();
        // A step that the next PCR does not take back comes from packets that were taken out or put in.
        let is_near = |one: usize, other: usize| {
            errors
                .get(one)
                .zip(errors.get(other))
                .is_some_and(|(one, other)| (one - other).abs() < half_packet)
        };
        let steps = (1..errors.len()).filter(|&index| !is_near(index - 1, index));
        if steps.clone().count() > errors.len() / 4
            || steps.clone().any(|index| {
                !is_near(index - 1, index + 1) && !is_near(index.wrapping_sub(2), index)
            })
        {
            return None;
        }
        let (sizes, spread) = (
            errors.iter().map(|error| error.abs()),
            median(errors.iter().map(|error| error.abs())),
        );
        if 4 * spread >= half_packet {
            return None;
        }
        let largest = sizes.max()?;
        self.largest_error = self.largest_error.max(Some(largest));
        // The line is itself as uncertain as the PCRs are spread.
        let doubt = (3 * spread).min(TOLERANCE + TOLERANCE / 4) + 37;
        (largest > TOLERANCE + doubt).then(|| (Rule::PcrAccuracy, format!("A PCR is {largest} ns from the time of its byte, and {TOLERANCE} ns are allowed.")))
    }
}
