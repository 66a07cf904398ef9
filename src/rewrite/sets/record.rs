// SPDX-License-Identifier: MPL-2.0

//! The decoder configuration record (ISO/IEC 14496-15) with other NAL units in it.

use crate::syntax::{Codec, Error, Level, for_each_unit};

/// `rewrite` gives what stands for a unit. The lengths of the stream's units get four bytes.
pub(super) fn rewrite(
    codec: Codec,
    record: &[u8],
    level: Option<Level>,
    mut rewrite: impl FnMut(&[u8]) -> Vec<u8>,
) -> Result<Vec<u8>, Error> {
    let (mut new, mut copied) = (Vec::new(), 0);
    for_each_unit(codec, record, |start, nal| {
        let nal_new = rewrite(nal);
        new.extend(
            [&record[copied..start - 2], &(nal_new.len() as u16).to_be_bytes(), &nal_new].concat(),
        );
        copied = start + nal.len();
    })?;
    new.extend(&record[copied..]);
    match (codec, level) {
        (Codec::H264, Some(level)) => {
            new[2..4].copy_from_slice(&[(level.constraints >> 8) as u8, level.level_idc])
        }
        (Codec::H265, Some(level)) => {
            (new[1], new[12]) = (new[1] & !0x20 | u8::from(level.high_tier) << 5, level.level_idc)
        }
        (_, None) => {}
    }
    new[if codec == Codec::H264 { 4 } else { 21 }] |= 3;
    Ok(new)
}
