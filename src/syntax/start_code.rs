// SPDX-License-Identifier: MPL-2.0

//! Searches for start codes, which is the only work that is done for each byte of a stream.

use multiversion::multiversion;
use wide::u8x16;

/// How many positions are tried at once.
const STEP: usize = 16;

/// How many bytes are ruled out at once, and on what boundary they lie: that of a cache line.
const BLOCK: usize = 256;
const ALIGNMENT: usize = 64;

/// Wherever a start code lies, one of its pairs of bytes is at an even position: 00 00 or 00 01.
/// With this bit set, those are the least of all pairs.
const LEAST: u16 = u16::from_le_bytes([0, 1]);

/// False if no start code has its middle byte here. As a minimum of words this compiles to
/// vector instructions, and takes one load where `find_near` takes three.
#[inline(always)]
fn is_suspect(block: &[u8; BLOCK]) -> bool {
    let pairs = block.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair) | LEAST);
    pairs.fold(u16::MAX, u16::min) == LEAST
}

/// Where the first start code ends. Most NAL units are short, so this has nothing to set up.
#[inline]
fn find_near(data: &[u8]) -> Option<usize> {
    let Some(last) = data.len().checked_sub(STEP + 2) else {
        return data.windows(3).position(|bytes| bytes == [0, 0, 1]).map(|at| at + 3);
    };
    let steps = |from: usize| data[from..].as_chunks().0.iter();

    let find = |[first, second, third]: [&[u8; STEP]; 3], at: usize| {
        let [first, second, third] = [*first, *second, *third].map(u8x16::from_array);
        let differences = first | second | (third ^ u8x16::splat(1));
        let found = differences.simd_eq(u8x16::ZERO).to_bitmask();
        (found != 0).then(|| at + found.trailing_zeros() as usize + 3)
    };
    for (step, ((first, second), third)) in steps(0).zip(steps(1)).zip(steps(2)).enumerate() {
        if let Some(end) = find([first, second, third], step * STEP) {
            return Some(end);
        }
    }
    let end = |from: usize| data[last + from..].first_chunk();
    find([end(0)?, end(1)?, end(2)?], last)
}

/// Where the first start code ends that has its middle byte in a range.
fn find_within(data: &[u8], range: std::ops::Range<usize>) -> Option<usize> {
    let start = range.start.saturating_sub(1);
    find_near(&data[start..data.len().min(range.end + 1)]).map(|end| start + end)
}

/// Where the first start code in `data` ends.
#[inline]
pub(crate) fn find_start_code(data: &[u8]) -> Option<usize> {
    if data.len() <= 2 * BLOCK {
        return find_near(data);
    }
    let near = ALIGNMENT - data.as_ptr().addr() % ALIGNMENT;
    find_within(data, 0..near).or_else(|| find_far(data, near))
}

/// VBMI2 is not used. It leaves out the early processors that AVX-512 slows down.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vbmi2", "x86_64+avx2"))]
fn find_far(data: &[u8], start: usize) -> Option<usize> {
    let (blocks, rest) = data.get(start..)?.as_chunks();
    for (block, start) in blocks.iter().zip((start..).step_by(BLOCK)) {
        if is_suspect(block)
            && let Some(end) = find_within(data, start..start + BLOCK)
        {
            return Some(end);
        }
    }
    data.last_chunk().filter(|&block| is_suspect(block))?;
    find_within(data, data.len() - rest.len()..data.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plainly(data: &[u8]) -> Option<usize> {
        data.windows(3).position(|bytes| bytes == [0, 0, 1]).map(|at| at + 3)
    }

    #[test]
    fn a_start_code_is_found_at_every_position_and_alignment() {
        let mut data = vec![0xff; 5 * BLOCK];
        for at in 0..data.len() - 2 {
            data[at..at + 3].copy_from_slice(&[0, 0, 1]);
            for skipped in 0..=ALIGNMENT.min(at) {
                assert_eq!(find_start_code(&data[skipped..]), Some(at + 3 - skipped));
                assert_eq!(find_start_code(&data[skipped..at + 3]), Some(at + 3 - skipped));
                assert_eq!(find_start_code(&data[skipped..at + 2]), None);
            }
            data[at] = 0xff;
        }
    }

    #[test]
    fn near_misses_hide_no_start_code_and_pass_for_none() {
        let mut random = fastrand::Rng::with_seed(1);
        let pieces: [&[u8]; 8] =
            [&[0, 0], &[0, 1], &[0, 0x80], &[0, 0x81], &[1, 0], &[0, 0, 0], &[0, 0, 3], &[0, 0, 1]];
        for _ in 0..5000 {
            let mut data = vec![0x55; random.usize(3..8 * BLOCK)];
            for _ in 0..random.usize(..8) {
                let (piece, at) = (random.choice(pieces).unwrap(), random.usize(..data.len() - 2));
                data[at..at + piece.len()].copy_from_slice(piece);
            }
            assert_eq!(find_start_code(&data), plainly(&data));
        }
    }
}
