// SPDX-License-Identifier: MPL-2.0

//! Reads Matroska (RFC 9559) in one pass.

pub mod ebml;
pub mod ids;

use std::borrow::Cow;
use std::io::Read;

use super::bytes::Bytes;
use super::{Event, Output, VideoFormat, frame_rate};
use crate::cli::failure::Failure;
use crate::syntax::Codec;
use crate::timestamps::{MILLISECOND, UpstreamTimestamps};
use ebml::{Header, children, find, unsigned, vint};
use ids::*;

/// All else that a segment or a cluster can hold.
const SKIPPED: [u32; 10] = [
    SEEK_HEAD,
    CUES,
    ATTACHMENTS,
    CHAPTERS,
    TAGS,
    SILENT_TRACKS,
    POSITION,
    PREV_SIZE,
    VOID,
    CRC_32,
];
const BITMAP_INFO_BYTES: usize = 40;
const MAX_FRAME_BYTES: u64 = 512 << 20;

enum Compression {
    None,
    Zlib,
    /// These bytes have been taken off the front of each frame.
    StrippedHeader(Vec<u8>),
}

struct Track {
    number: u64,
    compression: Compression,
    default_duration: Option<i64>,
    /// Whether a block's time is its DTS, as in AVI.
    has_dts: bool,
}

impl Compression {
    fn of(entry: &[u8]) -> Result<Self, Failure> {
        let encoding = find(entry, &CONTENT_ENCODING).unwrap_or_default();
        if find(encoding, &[CONTENT_ENCRYPTION]).is_some() {
            return Err(Failure::Encrypted);
        }
        let Some(compression) = find(encoding, &[CONTENT_COMPRESSION]) else {
            return Ok(Self::None);
        };
        match find(compression, &[CONTENT_COMP_ALGO]).map_or(0, unsigned) {
            0 => Ok(Self::Zlib),
            3 => Ok(Self::StrippedHeader(
                find(compression, &[CONTENT_COMP_SETTINGS]).unwrap_or_default().to_vec(),
            )),
            _ => Err(Failure::other(
                "its video is compressed again with bzip2 or LZO, which is not read",
            )),
        }
    }

    fn undo<'a>(&self, frame: &'a [u8]) -> Result<Cow<'a, [u8]>, Failure> {
        Ok(match self {
            Self::None => frame.into(),
            Self::StrippedHeader(header) => [header, frame].concat().into(),
            Self::Zlib => {
                let mut data = Vec::new();
                flate2::read::ZlibDecoder::new(frame)
                    .take(MAX_FRAME_BYTES)
                    .read_to_end(&mut data)?;
                if data.len() as u64 == MAX_FRAME_BYTES {
                    return Err(Failure::Oversized);
                }
                data.into()
            }
        })
    }
}

/// The frames in what follows a block's header.
fn unlace(flags: u8, mut data: &[u8]) -> Option<Vec<&[u8]>> {
    let lacing = flags >> 1 & 3;
    let count = if lacing == 0 { 1 } else { usize::from(*data.split_off_first()?) + 1 };
    let mut sizes: Vec<usize> = Vec::new();
    for _ in 1..count {
        sizes.push(match (lacing, sizes.last()) {
            (1, _) => {
                let full = data.iter().position(|&byte| byte != 0xff)?;
                255 * full + usize::from(data.split_off(..=full)?[full])
            }
            (2, _) => data.len() / count,
            (_, last) => {
                let (value, width) = vint(data)?;
                data = &data[width..];
                let difference = value as isize - ((1 << (7 * width - 1)) - 1);
                last.map_or(Some(value as usize), |last| last.checked_add_signed(difference))?
            }
        });
    }
    let mut frames =
        sizes.into_iter().map(|size| data.split_off(..size)).collect::<Option<Vec<_>>>()?;
    frames.push(data);
    Some(frames)
}

struct Reader<'a> {
    output: &'a Output,
    /// Absent until they have been listed.
    tracks: Option<Vec<Track>>,
    /// Nanoseconds in a tick, and the cluster's time in those.
    scale: i64,
    cluster_time: i64,
}

impl Reader<'_> {
    fn take_tracks(&mut self, content: &[u8]) -> Result<(), Failure> {
        let (mut tracks, mut others, mut refusals) = (Vec::new(), Vec::new(), Vec::new());
        let entries =
            children(content).filter(|&(id, _)| id == TRACK_ENTRY).map(|(_, entry)| entry);
        for entry in entries.filter(|entry| find(entry, &[TRACK_TYPE]).map(unsigned) == Some(1)) {
            let [name, private, number] = [CODEC_ID, CODEC_PRIVATE, TRACK_NUMBER]
                .map(|id| find(entry, &[id]).unwrap_or_default());
            let name = String::from_utf8_lossy(name);
            let fourcc = private.get(16..20).unwrap_or_default().to_ascii_uppercase();
            let after_bitmap_info = private.get(BITMAP_INFO_BYTES..).unwrap_or_default();
            let (codec, record, has_dts) = match (name.trim_end_matches('\0'), &fourcc[..]) {
                ("V_MPEG4/ISO/AVC", _) => (Codec::H264, private, false),
                ("V_MPEGH/ISO/HEVC", _) => (Codec::H265, private, false),
                ("V_MS/VFW/FOURCC", b"H264" | b"X264" | b"AVC1") => {
                    (Codec::H264, after_bitmap_info, true)
                }
                ("V_MS/VFW/FOURCC", b"HEVC" | b"H265" | b"HVC1") => {
                    (Codec::H265, after_bitmap_info, true)
                }
                (name, _) => {
                    others.push(other_codec(name));
                    continue;
                }
            };
            let (number, format) = (unsigned(number), VideoFormat::new(codec, record));
            let default_duration = find(entry, &[DEFAULT_DURATION])
                .map(|nanos| unsigned(nanos) as i64)
                .filter(|&nanos| nanos > 0);
            match Compression::of(entry) {
                Ok(compression) => {
                    tracks.push(Track { number, compression, default_duration, has_dts })
                }
                Err(failure) => {
                    refusals.push(failure);
                    continue;
                }
            }
            self.output.format(
                number,
                &format,
                default_duration.and_then(|nanos| frame_rate(nanos as f64)),
            )?;
            if format.record.is_none() {
                self.output.sample(number, record, UpstreamTimestamps::default())?;
            }
        }
        if tracks.is_empty() {
            return Err(refusals.pop().unwrap_or_else(|| Failure::only(others)));
        }
        self.tracks = Some(tracks);
        refusals.into_iter().try_for_each(|failure| self.output.send(Event::Omission(failure)))
    }

    /// `start` is where its element begins, and `duration` is in ticks.
    fn take_block(&self, block: &[u8], duration: Option<u64>, start: u64) -> Result<(), Failure> {
        let damaged = || Failure::Damaged(start, "a block cannot be read");
        let tracks = self
            .tracks
            .as_ref()
            .ok_or(Failure::Damaged(start, "a block comes before the list of tracks"))?;
        let (number, width) = vint(block).ok_or_else(damaged)?;
        let Some(track) = tracks.iter().find(|track| track.number == number) else {
            return Ok(());
        };
        let [high, low, flags, ref laced @ ..] = block[width..] else {
            return Err(damaged());
        };
        let ticks = self.cluster_time.saturating_add(i16::from_be_bytes([high, low]).into());
        let mut time = Some(ticks.saturating_mul(self.scale));
        let duration = duration
            .map(|ticks| (ticks as i64).saturating_mul(self.scale))
            .or(track.default_duration);
        for frame in unlace(flags, laced).ok_or_else(damaged)? {
            let given = if track.has_dts {
                UpstreamTimestamps::new(None, time.take(), duration)
            } else {
                UpstreamTimestamps::new(time.take(), None, duration)
            };
            self.output.sample(number, &track.compression.undo(frame)?, given)?;
        }
        Ok(())
    }

    fn take(&mut self, id: u32, content: &[u8], start: u64) -> Result<(), Failure> {
        match id {
            INFO => {
                self.scale = find(content, &[TIMESTAMP_SCALE])
                    .map_or(MILLISECOND, |scale| unsigned(scale) as i64)
            }
            TRACKS if self.tracks.is_none() => self.take_tracks(content)?,
            TIMESTAMP => self.cluster_time = unsigned(content) as i64,
            SIMPLE_BLOCK => self.take_block(content, None, start)?,
            BLOCK_GROUP => {
                let duration = find(content, &[BLOCK_DURATION]).map(unsigned);
                self.take_block(find(content, &[BLOCK]).unwrap_or_default(), duration, start)?;
            }
            _ => {}
        }
        Ok(())
    }
}

fn other_codec(id: &str) -> String {
    match id {
        "V_MPEG2" => "MPEG-2 video".to_owned(),
        _ if id.starts_with("V_MPEG4/") => "MPEG-4 video".to_owned(),
        _ => id.trim_start_matches("V_").to_owned(),
    }
}

pub fn read(bytes: &mut Bytes, output: &Output) -> Result<(), Failure> {
    let mut reader = Reader { output, tracks: None, scale: MILLISECOND, cluster_time: 0 };
    // Where the segment and the latest cluster end, if their sizes are known.
    let (mut segment_end, mut cluster_end) = (0, 0);
    while let head @ [_, ..] = bytes.peek(Header::MAX_BYTES)? {
        let (header, found) = (Header::read(head), head.len());
        let start = bytes.position();
        let Some(Header { id, size, len }) = header else {
            return match bytes.ends_in_zeros()? {
                true if start >= segment_end.max(cluster_end) => break,
                _ if found < Header::MAX_BYTES => {
                    Err(Failure::Cut(start + found as u64, "inside an element".to_owned()))
                }
                _ => Err(Failure::Damaged(start, "no element begins")),
            };
        };
        bytes.read(len as u64)?;
        let end = size.map(|size| bytes.position() + size);
        if start < cluster_end && end.is_none_or(|end| end > cluster_end) {
            return Err(Failure::Damaged(start, "an element does not fit its cluster"));
        }
        match (id, end) {
            (EBML, _) if start > 0 => return Err(Failure::SecondMovie(start)),
            (SEGMENT, _) => segment_end = end.unwrap_or(0),
            (CLUSTER, _) => cluster_end = end.unwrap_or(0),
            (EBML | INFO | TRACKS | TIMESTAMP | SIMPLE_BLOCK | BLOCK_GROUP, Some(end)) => {
                reader.take(id, bytes.read_whole(end - bytes.position(), "an element")?, start)?
            }
            (_, Some(end)) if SKIPPED.contains(&id) => bytes.skip_to(end, "an element")?,
            _ => return Err(Failure::Damaged(start, "no known element begins")),
        }
    }
    match segment_end.max(cluster_end) {
        end if end > bytes.position() => {
            Err(Failure::Cut(bytes.position(), format!("of the {end} that it declares")))
        }
        _ if reader.tracks.is_none() => {
            Err(Failure::Cut(bytes.position(), "before its list of tracks".to_owned()))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_lacing_gives_its_frames() {
        let frames: [&[u8]; 3] = [&[1; 300], &[2; 290], &[3; 7]];
        let laced = |head: &[u8]| [head, &frames.concat()].concat();
        assert_eq!(unlace(2, &laced(&[2, 255, 45, 255, 35])).unwrap(), frames);
        assert_eq!(unlace(6, &laced(&[2, 0x41, 0x2c, 0x80 + 63 - 10])).unwrap(), frames);
        assert_eq!(unlace(4, &[1, 5, 5, 6, 6]).unwrap(), [[5, 5], [6, 6]]);
        assert_eq!(unlace(2, &[1, 9, 0]), None);
    }
}
