// SPDX-License-Identifier: MPL-2.0

//! Finds the NAL units of a byte stream (Annex B) that comes cut anywhere. Each byte is looked at
//! once, and only the head of a unit that spans two pieces is copied.

use super::nal::{Content, Unit};
use super::{Codec, find_start_code};

const LONG_START_CODE: [u8; 4] = [0, 0, 0, 1];

pub(super) fn trailing_zeros(bytes: &[u8]) -> usize {
    match bytes.last_chunk().map(|&word| u32::from_be_bytes(word)) {
        Some(word @ 1..) => word.trailing_zeros() as usize / 8,
        None => bytes.iter().rev().take_while(|&&byte| byte == 0).count(),
        _ => long_trailing_zeros(bytes),
    }
}

fn long_trailing_zeros(bytes: &[u8]) -> usize {
    let (_, words) = bytes.as_rchunks::<16>();
    let whole = 16 * words.iter().rev().take_while(|word| **word == [0; 16]).count();
    whole + bytes[..bytes.len() - whole].iter().rev().take_while(|&&byte| byte == 0).count()
}

/// The length of a start code, and the rest of the piece after it.
type Opening<'a> = (u64, &'a [u8]);

/// The bytes up to the 1 of a start code, and those after it.
fn cut(data: &[u8], code_end: Option<usize>) -> (&[u8], Option<&[u8]>) {
    code_end.map_or((data, None), |end| (&data[..end - 1], Some(&data[end..])))
}

/// B.1.2: of the zeros before the 1 of a start code, up to three belong to it. Returns the others,
/// which pad the unit before, and the next unit's opening.
fn share(zeros: u64, later: Option<&[u8]>) -> (u64, Option<Opening<'_>>) {
    later.map_or((zeros, None), |later| (zeros.saturating_sub(3), Some((zeros.min(3) + 1, later))))
}

#[derive(Default)]
pub(crate) struct Splitter {
    position: u64,
    /// The zero bytes at the end so far.
    zeros: u64,
    /// The unit whose end has not come: its position, and the length of its start code.
    open: Option<(u64, u64)>,
    /// What earlier pieces held of it, as far as that is read.
    head: Vec<u8>,
    /// The same for the last unit that spanned pieces.
    ended: Vec<u8>,
    /// The zero bytes before the first start code, which count with the first unit.
    leading_zeros: u64,
    has_stray_bytes: bool,
}

impl Splitter {
    /// How many bytes have come.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// How many of the last are zeros.
    pub fn zeros(&self) -> u64 {
        self.zeros
    }

    /// The unit whose end has not come, as far as it has.
    pub fn open_unit(&self) -> Option<Unit<'_>> {
        let (position, lead) = self.open?;
        let len = self.position - self.zeros - (position + 3);
        let head = &self.head[..self.head.len().min(len as usize)];
        Some(Unit { head, position, len, lead, padding: 0 })
    }

    /// Whether there have been bytes that belong to no unit, since this was last asked.
    pub fn take_stray_bytes(&mut self) -> bool {
        std::mem::take(&mut self.has_stray_bytes)
    }

    /// Whether the open unit has been read as far as it will be, and no start code has begun.
    pub fn may_skip(&self, codec: Codec) -> bool {
        self.zeros == 0
            && self
                .head
                .first()
                .is_some_and(|&first| self.head.len() == Content::of(codec, first).bytes_to_read())
    }

    /// Counts bytes of the open unit that hold no start code and do not end in a zero.
    pub fn skip(&mut self, len: usize) {
        (self.position, self.zeros) = (self.position + len as u64, 0);
    }

    /// Calls `visit` for each unit that ends in `data`. With the piece that `is_last`, all do.
    pub fn push(&mut self, codec: Codec, data: &[u8], is_last: bool, mut visit: impl FnMut(Unit)) {
        let end = self.position + data.len() as u64;
        let (mut carried, mut next) =
            match (self.open, self.zeros, data.strip_prefix(&LONG_START_CODE)) {
                (None, 0, Some(rest)) => (None, Some((4, rest))),
                _ => self.carry_on(codec, data, is_last),
            };
        self.position = end;
        // With one call, `visit` is compiled into the loop.
        loop {
            let unit = match (carried.take(), next) {
                (Some(unit), _) => Unit { head: &self.ended, ..unit },
                (None, None) => return,
                (None, Some((lead, rest))) => {
                    let (position, code_end) = (end - rest.len() as u64 - 3, find_start_code(rest));
                    let (bytes, later) = cut(rest, code_end);
                    let zeros = trailing_zeros(bytes);
                    if later.is_none() && !is_last {
                        (self.open, self.zeros) = (Some((position, lead)), zeros as u64);
                        return self.keep(codec, bytes);
                    }
                    let (head, padding);
                    (head, (padding, next)) =
                        (&bytes[..bytes.len() - zeros], share(zeros as u64, later));
                    let padding = padding + std::mem::take(&mut self.leading_zeros);
                    Unit { head, position, len: head.len() as u64, lead, padding }
                }
            };
            visit(unit);
        }
    }

    /// Takes the part of a piece that goes on from earlier ones, up to its first start code. Returns
    /// the unit that has ended there, whose head is left in `ended`.
    fn carry_on<'a>(
        &mut self,
        codec: Codec,
        data: &'a [u8],
        is_last: bool,
    ) -> (Option<Unit<'static>>, Option<Opening<'a>>) {
        let code_end = match data {
            [1, ..] if self.zeros >= 2 => Some(1),
            [0, 1, ..] if self.zeros >= 1 => Some(2),
            _ => find_start_code(data),
        };
        let (bytes, later) = cut(data, code_end);
        let own = trailing_zeros(bytes);
        self.zeros = own as u64 + if own == bytes.len() { self.zeros } else { 0 };
        self.position += bytes.len() as u64;
        self.has_stray_bytes |= self.open.is_none() && own < bytes.len();
        self.keep(codec, bytes);
        if later.is_none() && !is_last {
            return (None, None);
        }
        let (padding, next) = share(self.zeros, later);
        let leading_zeros = std::mem::take(&mut self.leading_zeros);
        let unit = self.open_unit().map(|Unit { position, len, lead, .. }| Unit {
            head: &[],
            position,
            len,
            lead,
            padding: padding + leading_zeros,
        });
        match unit {
            Some(unit) => self.head.truncate(unit.len as usize),
            None => self.leading_zeros = next.map_or(0, |_| padding),
        }
        std::mem::swap(&mut self.head, &mut self.ended);
        self.head.clear();
        (self.open, self.zeros) = (None, 0);
        (unit, next)
    }

    /// Calls `visit` for each unit of a buffer that ends with one, given as its memories. False if
    /// there were bytes that belong to none.
    pub(super) fn split(
        &mut self,
        codec: Codec,
        mut chunks: &[&[u8]],
        mut visit: impl FnMut(Unit),
    ) -> bool {
        while let Some(chunk) = chunks.split_off_first() {
            // A unit that ends with its memory is read where it lies.
            let ends_unit = chunks.first().is_none_or(|next| {
                matches!(chunk, [.., 1..=255]) && next.starts_with(&LONG_START_CODE)
            });
            self.push(codec, chunk, ends_unit, &mut visit);
        }
        !self.take_stray_bytes()
    }

    fn keep(&mut self, codec: Codec, bytes: &[u8]) {
        if let Some(&first) = self.head.first().or(bytes.first())
            && self.open.is_some()
        {
            let room = Content::of(codec, first).bytes_to_read() - self.head.len();
            self.head.extend_from_slice(&bytes[..bytes.len().min(room)]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_found_wherever_the_stream_is_cut() {
        let data = [0, 0, 0, 0, 1, 9, 16, 0, 0, 1, 5, 0, 7, 0, 0, 0, 0, 0, 1, 0, 0, 1, 1, 2, 0];
        let expected: [(&[u8], _); 4] = [
            (&[9, 16], [2, 4, 1]),
            (&[5, 0, 7], [7, 3, 2]),
            (&[], [16, 4, 0]),
            (&[1, 2], [19, 3, 1]),
        ];
        for first in 0..=data.len() {
            for second in first..=data.len() {
                let (mut splitter, mut expected) = (Splitter::default(), expected.iter());
                let pieces = [&data[..first], &data[first..second], &data[second..]];
                for (index, piece) in pieces.into_iter().enumerate() {
                    splitter.push(Codec::H264, piece, index == 2, |unit| {
                        let found = (unit.head, [unit.position, unit.lead, unit.padding]);
                        assert_eq!(Some(&found), expected.next(), "{first} {second}");
                    });
                }
                assert!(expected.len() == 0 && !splitter.take_stray_bytes());
            }
        }
    }

    #[test]
    fn a_buffer_has_the_same_units_however_it_is_divided_into_memories() {
        let mut random = fastrand::Rng::with_seed(1);
        let pieces: [&[u8]; 7] =
            [&[0, 0, 0, 1], &[0, 0, 0, 1], &[0, 0, 1], &[0], &[1], &[5, 7], &[]];
        let units = |chunks: &[&[u8]]| {
            let mut found = Vec::new();
            let is_whole = Splitter::default().split(Codec::H264, chunks, |unit| {
                let read = unit.locate(Codec::H264, None).map(|unit| unit.head);
                found.push((read, [unit.position, unit.len, unit.lead, unit.padding]))
            });
            (found, is_whole)
        };
        for _ in 0..20_000 {
            let mut memory = || -> Vec<u8> {
                (0..random.usize(..4))
                    .flat_map(|_| random.choice(pieces).unwrap())
                    .copied()
                    .collect()
            };
            let memories = [memory(), memory(), memory()];
            let divided = units(&memories.each_ref().map(Vec::as_slice));
            assert_eq!(divided, units(&[&memories.concat()]), "{memories:?}");
        }
    }
}
