// SPDX-License-Identifier: MPL-2.0

//! Knows a raw stream by its start codes or its name, and a transport stream by its sync bytes. Type
//! detection often fails on those, and would cut them into small buffers.

use std::io::Read;
use std::path::Path;

const HEAD_BYTES: u64 = 1 << 20;
const SYNC_BYTES: usize = 16;
const EXTENSIONS: [&str; 10] =
    ["264", "h264", "avc", "jsv", "jvt", "26l", "265", "h265", "hevc", "bit"];

/// AVI and MXF hold start codes too.
const CONTAINERS: [&[u8]; 2] = [b"RIFF", &[0x06, 0x0e, 0x2b, 0x34]];

/// The media type of data whose units all have a possible header, an SPS and a PPS among them.
fn media_type(head: &[u8], has_raw_name: bool) -> Option<&'static str> {
    let codes: Vec<_> = memchr::memmem::find_iter(head, &[0, 0, 1]).take(1000).collect();
    let is_framed = head[..*codes.first()?].iter().all(|&byte| byte == 0);
    let is_container =
        CONTAINERS.iter().any(|magic| head.starts_with(magic)) || head.get(4..8) == Some(b"ftyp");
    let headers: Vec<[u8; 2]> =
        codes.iter().filter_map(|at| head.get(at + 3..)?.first_chunk().copied()).collect();
    if is_container
        || !(is_framed || has_raw_name)
        || headers.iter().any(|[first, _]| first & 0x80 != 0)
    {
        return None;
    }
    let is_h265 = [[0x42, 1], [0x44, 1]].iter().all(|header| headers.contains(header));
    let is_h264 = [7, 8]
        .iter()
        .all(|&kind| headers.iter().any(|[first, _]| first & 0x1f == kind && first & 0x60 != 0));
    is_h265.then_some("video/x-h265").or(is_h264.then_some("video/x-h264"))
}

fn is_transport_stream(head: &[u8]) -> bool {
    let is_synced = |start: usize, stride| {
        head.iter()
            .skip(start)
            .step_by(stride)
            .take(SYNC_BYTES)
            .filter(|&&byte| byte == 0x47)
            .count()
            == SYNC_BYTES
    };
    [188, 192, 204].into_iter().any(|stride| (0..stride).any(|start| is_synced(start, stride)))
}

pub fn caps(path: &Path) -> Option<gst::Caps> {
    // What is read from a pipe would be lost.
    std::fs::metadata(path).ok().filter(std::fs::Metadata::is_file)?;
    let mut head = Vec::new();
    std::fs::File::open(path).ok()?.take(HEAD_BYTES).read_to_end(&mut head).ok()?;
    if is_transport_stream(&head) {
        return Some(gst::Caps::new_empty_simple("video/mpegts"));
    }
    let has_raw_name = path
        .extension()
        .is_some_and(|own| EXTENSIONS.iter().any(|known| own.eq_ignore_ascii_case(known)));
    media_type(&head, has_raw_name).map(gst::Caps::new_empty_simple)
}
