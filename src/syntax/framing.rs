// SPDX-License-Identifier: MPL-2.0

//! Finds the NAL units of a buffer that may be spread over several memories.

use memchr::memmem::Finder;
use once_cell::sync::Lazy;

static START_CODE: Lazy<Finder<'static>> = Lazy::new(|| Finder::new(&[0, 0, 1]));

fn with_zero_byte(data: &[u8], code: usize) -> usize {
    code - usize::from(code > 0 && data[code - 1] == 0)
}

/// Where the first start code that ends after `past` begins, with its zero_byte, and where it ends.
pub(crate) fn first_unit(data: &[u8], past: usize) -> Option<(usize, usize)> {
    let code = START_CODE.find_iter(data).find(|code| code + 3 > past)?;
    Some((with_zero_byte(data, code), code + 3))
}

/// Where the last start code begins, with its zero_byte.
pub(crate) fn last_unit(data: &[u8]) -> Option<usize> {
    let mut ones = memchr::memrchr_iter(1, data);
    ones.find(|&at| data[..at].ends_with(&[0, 0])).map(|at| with_zero_byte(data, at - 2))
}

/// How NAL units are delimited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Packaging {
    ByteStream,
    /// Each unit follows its length, written in this many bytes.
    LengthPrefixed(usize),
}

/// Where a NAL unit lies in a payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub start: usize,
    pub len: usize,
    /// Bytes of start code, with its zero_byte. A length prefix stands for four.
    pub lead: usize,
    /// Zero bytes after the unit.
    pub padding: usize,
}

/// The memories of one buffer, read as one run of bytes.
pub(super) struct Payload<'a> {
    chunks: &'a [&'a [u8]],
    len: usize,
}

impl<'a> Payload<'a> {
    pub fn new(chunks: &'a [&'a [u8]]) -> Self {
        Self { chunks, len: chunks.iter().map(|chunk| chunk.len()).sum() }
    }

    /// The bytes from `position` to the end of the memory that holds it.
    #[inline]
    fn run(&self, mut position: usize) -> &'a [u8] {
        for chunk in self.chunks {
            if position < chunk.len() {
                return &chunk[position..];
            }
            position -= chunk.len();
        }
        &[]
    }

    pub fn byte(&self, position: usize) -> Option<u8> {
        self.run(position).first().copied()
    }

    /// At most `limit` bytes of a unit. They are copied only if they straddle two memories.
    pub fn head<'s>(&'s self, span: Span, limit: usize, scratch: &'s mut Vec<u8>) -> &'s [u8] {
        let wanted = span.len.min(limit);
        if let Some(head) = self.run(span.start).get(..wanted) {
            return head;
        }
        scratch.clear();
        while scratch.len() < wanted {
            let run = self.run(span.start + scratch.len());
            scratch.extend_from_slice(&run[..run.len().min(wanted - scratch.len())]);
        }
        scratch
    }

    fn find_start_code(&self, mut from: usize) -> Option<usize> {
        while from < self.len {
            let run = self.run(from);
            if let Some(found) = START_CODE.find(run) {
                return Some(from + found);
            }
            let end = from + run.len();
            if end < self.len {
                let straddles = |&at: &usize| {
                    [at, at + 1, at + 2].map(|i| self.byte(i)) == [Some(0), Some(0), Some(1)]
                };
                if let Some(found) = (end.saturating_sub(2).max(from)..end).find(straddles) {
                    return Some(found);
                }
            }
            from = end;
        }
        None
    }

    /// The end of `start..end` without its final zeros, which no NAL unit has.
    fn trim(&self, start: usize, mut end: usize) -> usize {
        while end > start && self.byte(end - 1) == Some(0) {
            end -= 1;
        }
        end
    }

    /// Calls `visit` for each NAL unit. False if bytes were left that belong to none.
    pub fn split(&self, packaging: Packaging, visit: impl FnMut(Span)) -> bool {
        match packaging {
            Packaging::ByteStream => self.split_at_start_codes(visit),
            Packaging::LengthPrefixed(width) => self.split_by_length(width, visit),
        }
    }

    /// B.1.2: one zero before a start code belongs to it, and the others to the previous unit.
    fn split_at_start_codes(&self, mut visit: impl FnMut(Span)) -> bool {
        let mut next = self.find_start_code(0);
        let first = next.unwrap_or(self.len);
        let mut lead = 3 + first.min(1);
        let mut leading_zeros = first.saturating_sub(1);
        while let Some(code) = next {
            let start = code + 3;
            next = self.find_start_code(start);
            let limit = next.unwrap_or(self.len);
            let end = self.trim(start, limit);
            let zero_byte = usize::from(next.is_some() && end < limit);
            let padding = limit - end - zero_byte + std::mem::take(&mut leading_zeros);
            visit(Span { start, len: end - start, lead, padding });
            lead = 3 + zero_byte;
        }
        self.trim(0, first) == 0
    }

    fn split_by_length(&self, width: usize, mut visit: impl FnMut(Span)) -> bool {
        let mut position = 0;
        while position + width < self.len {
            let start = position + width;
            let declared = (position..start)
                .filter_map(|at| self.byte(at))
                .fold(0, |len, byte| len << 8 | usize::from(byte));
            position = start.saturating_add(declared);
            let limit = position.min(self.len);
            let end = self.trim(start, limit);
            visit(Span { start, len: end - start, lead: 4, padding: limit - end });
        }
        position == self.len
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spans(chunks: &[&[u8]], packaging: Packaging) -> (Vec<[usize; 4]>, bool) {
        let mut found = Vec::new();
        let whole = Payload::new(chunks)
            .split(packaging, |s| found.push([s.start, s.len, s.lead, s.padding]));
        (found, whole)
    }

    #[test]
    fn start_codes_are_found_wherever_the_memories_are_cut() {
        let data = [0, 0, 0, 1, 9, 16, 0, 0, 1, 5, 7, 0, 0, 0, 0, 0, 1, 1, 2, 0];
        let expected = (vec![[4, 2, 4, 0], [9, 2, 3, 2], [17, 2, 4, 1]], true);
        for first in 0..=data.len() {
            for second in first..=data.len() {
                let chunks = [&data[..first], &data[first..second], &data[second..]];
                assert_eq!(spans(&chunks, Packaging::ByteStream), expected);
            }
        }
    }

    #[test]
    fn a_length_past_the_end_gives_a_short_unit_and_is_flagged() {
        let found = spans(&[&[0, 1, 9, 0, 200, 5, 6]], Packaging::LengthPrefixed(2));
        assert_eq!(found, (vec![[2, 1, 4, 0], [5, 2, 4, 0]], false));
    }
}
