// SPDX-License-Identifier: MPL-2.0

//! Lists the programs of a transport stream, since tsdemux opens one and does not tell the rest.

use std::sync::{Arc, OnceLock};

use gst::prelude::*;

pub type Programs = Arc<OnceLock<Vec<u16>>>;

/// The program numbers in the first program association section that starts in `data`
/// (H.222.0, 2.4.4.3).
fn find(data: &[u8]) -> Option<Vec<u16>> {
    data.windows(188).find_map(|packet| {
        let [0x47, flags, 0, control, ref rest @ ..] = *packet else {
            return None;
        };
        let payload = rest
            .get(if control & 0x20 == 0 { 0 } else { 1 + usize::from(rest[0]) }..)
            .filter(|_| flags & 0xdf == 0x40)?;
        let [0, 0xb0..=0xb3, length, ref section @ ..] =
            *payload.get(1 + usize::from(*payload.first()?)..)?
        else {
            return None;
        };
        let entries = section.get(5..usize::from(length).checked_sub(4)?.min(section.len()))?;
        // Program 0 points to the network table.
        Some(
            entries
                .chunks_exact(4)
                .map(|entry| u16::from_be_bytes([entry[0], entry[1]]))
                .filter(|&number| number != 0)
                .collect(),
        )
    })
}

/// Fills `programs` from what passes a demuxer's sink pad.
pub fn watch(pad: &gst::Pad, programs: Programs) {
    pad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        let Some(found) = info.buffer().and_then(|buffer| find(&buffer.map_readable().ok()?))
        else {
            return gst::PadProbeReturn::Ok;
        };
        programs.get_or_init(|| found);
        gst::PadProbeReturn::Remove
    });
}
