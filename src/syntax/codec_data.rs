// SPDX-License-Identifier: MPL-2.0

//! The decoder configuration records of ISO/IEC 14496-15 (avcC and hvcC).

use super::bits::{Error, Result};
use super::{Codec, Kind, SetKind};

/// What is left of a record, and its whole length.
struct Record<'a>(&'a [u8], usize);

impl<'a> Record<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or(Error::Truncated("codec_data"))
    }

    fn number(&mut self, len: usize) -> Result<usize> {
        Ok(self.take(len)?.iter().fold(0, |value, &byte| value << 8 | usize::from(byte)))
    }

    fn units(&mut self, count: usize, visit: &mut impl FnMut(usize, &[u8])) -> Result<()> {
        for _ in 0..count {
            let len = self.number(2)?;
            visit(self.1 - self.0.len(), self.take(len)?);
        }
        Ok(())
    }
}

/// The width of the length prefixes, which is four unless the record says otherwise.
pub(crate) fn length_width(codec: Codec, record: &[u8]) -> usize {
    let position = match codec {
        Codec::H264 => 4,
        Codec::H265 => 21,
    };
    record.get(position).map_or(4, |byte| usize::from(byte & 3) + 1)
}

/// Calls `visit` for each NAL unit in the record, with where it starts.
pub(crate) fn for_each_unit(
    codec: Codec,
    record: &[u8],
    mut visit: impl FnMut(usize, &[u8]),
) -> Result<()> {
    let mut record = Record(record, record.len());
    match codec {
        Codec::H264 => {
            let has_extensions = !matches!(record.take(5)?[1], 66 | 77 | 88);
            for mask in [0x1f, 0xff] {
                let count = record.number(1)? & mask;
                record.units(count, &mut visit)?;
            }
            // Muxers leave this part out, or fill it with anything.
            if let (true, Ok(&[.., count])) = (has_extensions, record.take(4)) {
                let is_extension =
                    |nal: &[u8]| Kind::of(codec, nal) == Kind::Set(SetKind::SpsExtension);
                let _ = record.units(count.into(), &mut |start, nal| {
                    if is_extension(nal) {
                        visit(start, nal)
                    }
                });
            }
        }
        Codec::H265 => {
            record.take(22)?;
            for _ in 0..record.number(1)? {
                record.take(1)?;
                let count = record.number(2)?;
                record.units(count, &mut visit)?;
            }
        }
    }
    Ok(())
}

/// The NAL units that follow lengths of `width` bytes. The last may be cut short.
pub(crate) fn length_prefixed(mut data: &[u8], width: usize) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let len =
            data.split_off(..width)?.iter().fold(0, |len, &byte| len << 8 | usize::from(byte));
        data.split_off(..len.min(data.len()))
    })
}
