// SPDX-License-Identifier: MPL-2.0

//! Finds the NAL units of a buffer in which each follows its length.

use super::Codec;
use super::nal::{Content, Unit};
use super::splitter::trailing_zeros;

/// The memories of one buffer, read as one run of bytes.
struct Cursor<'a> {
    run: &'a [u8],
    later: &'a [&'a [u8]],
}

impl<'a> Cursor<'a> {
    /// Up to `most` bytes that lie in one memory. None are left if that is empty.
    fn take(&mut self, most: usize) -> &'a [u8] {
        while let (true, [next, later @ ..]) = (self.run.is_empty(), self.later) {
            (self.run, self.later) = (next, later);
        }
        let taken;
        (taken, self.run) = self.run.split_at(most.min(self.run.len()));
        taken
    }
}

/// Calls `visit` for each NAL unit, whose length has `width` bytes. False if bytes were left that
/// belong to none. Only the head of a unit that spans two memories is copied, into `scratch`.
pub(super) fn split_by_length(
    codec: Codec,
    chunks: &[&[u8]],
    width: usize,
    scratch: &mut Vec<u8>,
    mut visit: impl FnMut(Unit),
) -> bool {
    let Some((run, later)) = chunks.split_first() else {
        return true;
    };
    let mut cursor = Cursor { run, later };
    loop {
        let (mut declared, mut missing) = (0, width);
        if let (4, Some((&length, rest))) = (width, cursor.run.split_first_chunk()) {
            (declared, missing, cursor.run) = (u32::from_be_bytes(length) as usize, 0, rest);
        }
        while missing > 0 {
            let bytes = cursor.take(missing);
            if bytes.is_empty() {
                // Some muxers pad a sample with a few zeros.
                return declared == 0;
            }
            declared = bytes.iter().fold(declared, |len, &byte| len << 8 | usize::from(byte));
            missing -= bytes.len();
        }
        let mut head = cursor.take(declared);
        let (mut found, mut zeros) = (head.len(), trailing_zeros(head));
        if let Some(&first) = head.first()
            && found < declared
        {
            let limit = Content::of(codec, first).bytes_to_read();
            scratch.clear();
            while !head.is_empty() {
                scratch.extend_from_slice(&head[..head.len().min(limit - scratch.len())]);
                head = cursor.take(declared - found);
                let own = trailing_zeros(head);
                (found, zeros) =
                    (found + head.len(), own + if own == head.len() { zeros } else { 0 });
            }
            head = scratch;
        }
        let len = found - zeros;
        let head = &head[..head.len().min(len)];
        visit(Unit { head, position: 0, len: len as u64, lead: 4, padding: zeros as u64 });
        if found < declared {
            return false;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_length_past_the_end_gives_a_short_unit_and_is_flagged() {
        let data = [0, 3, 9, 0, 0, 0, 200, 5, 6];
        for (end, cut) in [5, 9].into_iter().flat_map(|end| (0..=end).map(move |cut| (end, cut))) {
            let (chunks, mut found) = ([&data[..cut], &data[cut..end]], Vec::new());
            let is_whole = split_by_length(Codec::H264, &chunks, 2, &mut Vec::new(), |unit| {
                found.push((unit.head.to_vec(), unit.padding))
            });
            assert_eq!(found, [(vec![9], 2), (vec![5, 6], 0)][..1 + usize::from(end == 9)]);
            assert_eq!(is_whole, end == 5);
        }
    }
}
