// SPDX-License-Identifier: MPL-2.0

//! Tells the codec of a byte stream that comes without caps.

use super::Codec;

/// How many NAL units are looked at.
const MAX_UNITS: usize = 10_000;

/// The codec of bytes that hold an SPS and a PPS, with no impossible NAL unit header before them.
pub(crate) fn detect_codec(head: &[u8]) -> Option<Codec> {
    let codes = memchr::memmem::find_iter(head, &[0, 0, 1]).take(MAX_UNITS);
    let headers: Vec<[u8; 2]> =
        codes.filter_map(|at| head.get(at + 3..)?.first_chunk().copied()).collect();
    // forbidden_zero_bit.
    let headers = headers.split(|[first, _]| first & 0x80 != 0).next()?;
    let is_h265 = [[0x42, 1], [0x44, 1]].iter().all(|header| headers.contains(header));
    let has_h264 =
        |kind| headers.iter().any(|[first, _]| first & 0x1f == kind && first & 0x60 != 0);
    match is_h265 {
        true => Some(Codec::H265),
        false => (has_h264(7) && has_h264(8)).then_some(Codec::H264),
    }
}
