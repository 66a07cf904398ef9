// SPDX-License-Identifier: MPL-2.0

//! Holds the files that GStreamer reads to the lengths that they declare, as its demuxers take a
//! file that is cut off for a whole one.

use super::bytes::Bytes;
use crate::cli::failure::Failure;

const ASF_HEADER: u128 = 0x3026b275_8e66_cf11_a6d9_00aa0062ce6c;
const ASF_DATA: u128 = 0x3626b275_8e66_cf11_a6d9_00aa0062ce6c;
/// The key of an MXF partition pack, up to its kind.
const MXF_PARTITION: [u8; 13] = [6, 0xe, 0x2b, 0x34, 2, 5, 1, 1, 0xd, 1, 2, 1, 1];
const MXF_HEADER: u8 = 2;
const MXF_FOOTER: u8 = 4;

/// A chunk of AVI, an object of ASF or a triplet of MXF.
struct Part {
    len: u64,
    /// Whether a file begins with it.
    is_first: bool,
    /// Whether it shows that a footer has to come, or is that.
    awaits_footer: Option<bool>,
}

/// Nothing if it is none, or its length is unknown.
fn part(head: &[u8]) -> Option<Part> {
    let (key, rest) = head.split_first_chunk::<16>()?;
    match (u128::from_be_bytes(*key), key) {
        (guid @ (ASF_HEADER | ASF_DATA), _) => {
            let len = Some(u64::from_le_bytes(*rest.first_chunk()?)).filter(|&len| len >= 24)?;
            Some(Part { len, is_first: guid == ASF_HEADER, awaits_footer: None })
        }
        (_, &[b'R', b'I', b'F', b'F', a, b, c, d, b'A', b'V', b'I', last, ..]) => {
            let len =
                Some(u32::from_le_bytes([a, b, c, d])).filter(|len| (4..u32::MAX).contains(len))?;
            Some(Part { len: 8 + u64::from(len), is_first: last == b' ', awaits_footer: None })
        }
        (_, [6, 0xe, 0x2b, 0x34, ..]) => {
            // A BER length.
            let (&first, rest) = rest.split_first()?;
            let digits =
                if first < 0x80 { &[][..] } else { rest.get(..usize::from(first & 0x7f))? };
            let len = digits
                .iter()
                .fold(if first < 0x80 { first.into() } else { 0 }, |len: u64, &digit| {
                    len << 8 | u64::from(digit)
                });
            let kind = key.strip_prefix(&MXF_PARTITION).map(|rest| rest[0]);
            let awaits_footer = kind
                .filter(|kind| [MXF_HEADER, MXF_FOOTER].contains(kind))
                .map(|kind| kind == MXF_HEADER);
            Some(Part {
                len: len.saturating_add(17 + digits.len() as u64),
                is_first: kind == Some(MXF_HEADER),
                awaits_footer,
            })
        }
        _ => None,
    }
}

pub fn check(bytes: &mut Bytes) -> Result<(), Failure> {
    let mut awaits_footer = false;
    while let Some(part) = part(bytes.peek(25)?) {
        let start = bytes.position();
        if part.is_first && start > 0 {
            return Err(Failure::SecondMovie(start));
        }
        awaits_footer = part.awaits_footer.unwrap_or(awaits_footer);
        let end = start.saturating_add(part.len);
        bytes.skip_to(end, &format!("a part that ends at byte {end}"))?;
    }
    match awaits_footer {
        true => Err(Failure::Cut(bytes.position(), "before its footer".to_owned())),
        false => Ok(()),
    }
}
