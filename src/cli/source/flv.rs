// SPDX-License-Identifier: MPL-2.0

//! Reads FLV, with H.265 as Enhanced RTMP carries it and as codec 12.

use super::bytes::Bytes;
use super::{Output, VideoFormat};
use crate::cli::failure::Failure;
use crate::syntax::Codec;
use crate::timestamps::{MILLISECOND, UpstreamTimestamps};

const AUDIO: u8 = 8;
const VIDEO: u8 = 9;
const SCRIPT: u8 = 18;
/// In a tag's type.
const ENCRYPTED: u8 = 0x20;
const TAG_HEADER_BYTES: u64 = 11;

enum Content<'a> {
    Record(Codec, &'a [u8]),
    /// With the milliseconds from DTS to PTS.
    Sample(Codec, i32, &'a [u8]),
    Other(String),
    Nothing,
}

fn sample(codec: Codec, data: &[u8]) -> Content<'_> {
    match *data {
        [high, middle, low, ref data @ ..] => {
            Content::Sample(codec, i32::from_be_bytes([high, middle, low, 0]) >> 8, data)
        }
        _ => Content::Nothing,
    }
}

fn content(body: &[u8]) -> Result<Content<'_>, Failure> {
    Ok(match *body {
        [first @ 0x80..=0xff, a, b, c, d, ref data @ ..] => match (first & 0xf, &[a, b, c, d]) {
            (6 | 7, _) => {
                return Err(Failure::other(
                    "it has FLV's multitrack or extended video packets, which are not read",
                ));
            }
            (kind, code @ (b"avc1" | b"hvc1")) => {
                let codec = if code == b"avc1" { Codec::H264 } else { Codec::H265 };
                match kind {
                    0 => Content::Record(codec, data),
                    1 => sample(codec, data),
                    3 => Content::Sample(codec, 0, data),
                    _ => Content::Nothing,
                }
            }
            (_, code) => Content::Other(code.escape_ascii().to_string()),
        },
        // A command, and no picture.
        [0x50..0x60, ..] => Content::Nothing,
        [first, kind, ref data @ ..] if matches!(first & 0xf, 7 | 12) => {
            let codec = if first & 0xf == 7 { Codec::H264 } else { Codec::H265 };
            match kind {
                0 => Content::Record(codec, data.get(3..).unwrap_or_default()),
                1 => sample(codec, data),
                _ => Content::Nothing,
            }
        }
        [first, ..] => Content::Other(format!("video of FLV's codec {}", first & 0xf)),
        [] => Content::Nothing,
    })
}

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// The length that onMetaData gives for the file, if it has one.
fn declared_size(script: &[u8]) -> Option<u64> {
    const KEY: &[u8] = b"\0\x08filesize\0";
    let value = &script[memchr::memmem::find(script, KEY)? + KEY.len()..];
    Some(f64::from_be_bytes(*value.first_chunk()?) as u64)
}

pub fn read(bytes: &mut Bytes, output: &Output) -> Result<(), Failure> {
    let header_len = number(&bytes.read_whole(9, "its header")?[5..]);
    bytes.skip_to(header_len.max(9) + 4, "its header")?;
    let (mut format, mut others, mut size) = (None, Vec::new(), None);
    while let Some(&kind) = bytes.peek(1)?.first() {
        let start = bytes.position();
        match kind & !ENCRYPTED {
            AUDIO | VIDEO | SCRIPT => {}
            _ if bytes.peek(3)? == b"FLV" => return Err(Failure::SecondMovie(start)),
            _ if bytes.ends_in_zeros()? => break,
            _ => return Err(Failure::Damaged(start, "no tag begins")),
        }
        let header = bytes.read_whole(TAG_HEADER_BYTES, "a tag")?;
        let (len, time) = (
            number(&header[1..4]),
            i32::from_be_bytes([header[7], header[4], header[5], header[6]]),
        );
        let body = bytes.read_whole(len, "a tag")?;
        match kind {
            SCRIPT => size = size.or(declared_size(body)),
            VIDEO => match content(body)? {
                Content::Record(codec, record) => {
                    let new = VideoFormat::new(codec, record);
                    if format.as_ref() != Some(&new) {
                        output.format(0, format.insert(new), None)?;
                    }
                }
                Content::Sample(codec, offset, data) => {
                    if format.is_none() {
                        output.format(
                            0,
                            format.insert(VideoFormat { codec, record: Some(Vec::new()) }),
                            None,
                        )?;
                    }
                    let [pts, dts] = [offset, 0]
                        .map(|offset| Some((i64::from(time) + i64::from(offset)) * MILLISECOND));
                    output.sample(0, data, UpstreamTimestamps::new(pts, dts, None))?;
                }
                Content::Other(name) if !others.contains(&name) && others.len() < 8 => {
                    others.push(name)
                }
                Content::Other(_) | Content::Nothing => {}
            },
            _ if kind == VIDEO | ENCRYPTED => return Err(Failure::Encrypted),
            _ => {}
        }
        // PreviousTagSize, which some files lack at their end.
        bytes.read(4)?;
    }
    match size.filter(|&size| size > bytes.position() + 4) {
        Some(size) => {
            Err(Failure::Cut(bytes.position(), format!("of the {size} that its header gives")))
        }
        None if format.is_none() => Err(Failure::only(others)),
        None => Ok(()),
    }
}
