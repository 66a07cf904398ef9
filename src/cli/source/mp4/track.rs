// SPDX-License-Identifier: MPL-2.0

//! A video track: its sample entries, its clock, and the samples that are still to be read.

use std::iter::Peekable;

use mp4_atom::{Elst, Mdhd, Mvhd, Tkhd};

use super::boxes::{VISUAL_ENTRY_BYTES, children, find, optional, required};
use super::samples::{self, Sample, Samples};
use crate::cli::failure::Failure;
use crate::cli::source::{Output, VideoFormat, frame_rate};
use crate::manifest::MEDIA_TIME_WRAP;
use crate::syntax::Codec;
use crate::timestamps::{FURTHEST, SECOND, UpstreamTimestamps};

/// What a sample entry describes.
enum Entry {
    Video(VideoFormat),
    /// Ours, but out of reach.
    Refused(Failure),
    Other(String),
}

fn entry((kind, content): ([u8; 4], &[u8]), references: &[u8]) -> Entry {
    let boxes = content.get(VISUAL_ENTRY_BYTES..).unwrap_or_default();
    let index = content.get(6..8).map_or(1, |index| u16::from_be_bytes([index[0], index[1]]));
    let reference = children(references).nth(usize::from(index).wrapping_sub(1));
    let format = match (find(boxes, &[b"avcC"]), find(boxes, &[b"hvcC"]), &kind) {
        (Some(record), ..) => VideoFormat::new(Codec::H264, record),
        (_, Some(record), _) => VideoFormat::new(Codec::H265, record),
        // AVC-Intra has start codes.
        (.., [b'a', b'i', ..] | b"avc1" | b"H264" | b"h264") => VideoFormat::new(Codec::H264, &[]),
        (.., b"mp4v") => return Entry::Other("MPEG-4 video".to_owned()),
        _ => return Entry::Other(kind.escape_ascii().to_string()),
    };
    match reference {
        _ if matches!(&kind, b"encv" | b"drmi") => Entry::Refused(Failure::Encrypted),
        // Not self-contained.
        Some((_, [_, _, _, flags, _, ..])) if flags & 1 == 0 => {
            Entry::Refused(Failure::other("its video lies in another file, which is not read"))
        }
        _ => Entry::Video(format),
    }
}

/// A track's time, in its own units.
#[derive(Default)]
pub struct Clock {
    timescale: u32,
    /// From the track's nanoseconds to the movie's.
    offset: i64,
    next_dts: i64,
    /// What is taken off each DTS, so that none lies after its PTS.
    dts_shift: i64,
}

pub fn nanos(time: i64, timescale: u32) -> i64 {
    (i128::from(time) * i128::from(SECOND) / i128::from(timescale.max(1)))
        .clamp((-FURTHEST).into(), FURTHEST.into()) as i64
}

impl Clock {
    /// An edit list only moves the times: a decoder gets the samples that it hides too.
    pub fn new(track: &[u8], media: &[u8], movie: &[u8]) -> Result<Self, Failure> {
        let timescale = required::<Mdhd>(media)?.timescale;
        let movie_timescale = required::<Mvhd>(movie).map_or(timescale, |header| header.timescale);
        let list = find(track, &[b"edts"]).and_then(|edits| optional::<Elst>(edits).ok()?);
        let mut offset = 0i64;
        for edit in list.iter().flat_map(|list| &list.entries) {
            if let Some(start) = edit.media_time {
                offset -= nanos(start as i64, timescale);
                break;
            }
            offset =
                (offset + nanos(edit.segment_duration as i64, movie_timescale)).clamp(0, FURTHEST);
        }
        Ok(Self { timescale, offset, ..Self::default() })
    }

    /// `start` is the first DTS of a fragment, if that is given.
    pub fn begin(&mut self, samples: &Samples, start: Option<u64>) {
        let wrap = u64::from(self.timescale.max(1)) * MEDIA_TIME_WRAP;
        self.dts_shift = self.dts_shift.max(-i64::from(samples.least_offset));
        self.next_dts = start.map_or(self.next_dts, |start| (start % wrap).cast_signed());
    }

    pub fn times(&mut self, sample: &Sample) -> UpstreamTimestamps {
        let dts = self.next_dts;
        self.next_dts = dts.saturating_add(sample.duration.into());
        let time = |by: i64| Some(nanos(dts.saturating_add(by), self.timescale) + self.offset);
        UpstreamTimestamps::new(
            time(sample.composition_offset.into()),
            time(-self.dts_shift),
            Some(nanos(sample.duration.into(), self.timescale)),
        )
    }
}

pub struct Track {
    pub id: u32,
    entries: Vec<Entry>,
    /// The sample entry that has been announced.
    description: Option<u32>,
    frame_rate: Option<(u32, u32)>,
    clock: Clock,
    pending: Peekable<Box<dyn Iterator<Item = Sample>>>,
    /// How many samples the container has listed, and how many of those have been read.
    pub listed: u64,
    pub read: u64,
}

/// What a trak box holds.
pub enum Found {
    Video(Box<Track>),
    Refused(Failure),
    OtherVideo(String),
    Nothing,
}

impl Track {
    pub fn find(track: &[u8], movie: &[u8]) -> Result<Found, Failure> {
        let media = find(track, &[b"mdia"]).unwrap_or_default();
        if !matches!(
            find(media, &[b"hdlr"]).and_then(|handler| handler.get(8..12)),
            Some(b"vide" | b"auxv" | b"pict")
        ) {
            return Ok(Found::Nothing);
        }
        let table = find(media, &[b"minf", b"stbl"]).unwrap_or_default();
        let [descriptions, references] =
            [find(table, &[b"stsd"]), find(media, &[b"minf", b"dinf", b"dref"])]
                .map(|list| list.and_then(|list| list.get(8..)).unwrap_or_default());
        let mut entries: Vec<_> =
            children(descriptions).map(|one| entry(one, references)).collect();
        if !entries.iter().any(|entry| matches!(entry, Entry::Video(_))) {
            return Ok(match entries.pop() {
                Some(Entry::Refused(failure)) => Found::Refused(failure),
                Some(Entry::Other(name)) => Found::OtherVideo(name),
                _ => Found::Nothing,
            });
        }
        let (id, clock) = (required::<Tkhd>(track)?.track_id, Clock::new(track, media, movie)?);
        let pending: Box<dyn Iterator<Item = Sample>> = Box::new(std::iter::empty());
        let mut track = Self {
            id,
            entries,
            description: None,
            frame_rate: None,
            clock,
            pending: pending.peekable(),
            listed: 0,
            read: 0,
        };
        // A movie of fragments may leave its tables out.
        if find(movie, &[b"mvex"]).is_none() || find(table, &[b"stsz"]).is_some() {
            track.add(samples::of_table(table)?, None);
        }
        Ok(Found::Video(Box::new(track)))
    }

    /// Call once all earlier samples have been read. `start` is the first one's DTS, if it is given.
    pub fn add(&mut self, samples: Samples, start: Option<u64>) {
        let clock = &mut self.clock;
        let nanos = |duration: f64| duration * SECOND as f64 / f64::from(clock.timescale);
        self.frame_rate = self.frame_rate.or_else(|| frame_rate(nanos(samples.usual_duration()?)));
        clock.begin(&samples, start);
        self.listed += samples.count;
        self.pending = samples.list.peekable();
    }

    pub fn next_sample(&mut self) -> Option<Sample> {
        self.pending.peek().copied()
    }

    pub fn abandon_samples(&mut self) {
        let none: Box<dyn Iterator<Item = Sample>> = Box::new(std::iter::empty());
        (self.pending, self.listed) = (none.peekable(), self.read);
    }

    fn entry_of(&self, sample: &Sample) -> usize {
        (sample.description.max(1) as usize).min(self.entries.len()) - 1
    }

    pub(in crate::cli::source) fn format_of(&self, sample: &Sample) -> Option<&VideoFormat> {
        if let Entry::Video(format) = &self.entries[self.entry_of(sample)] {
            Some(format)
        } else {
            None
        }
    }

    /// Hands on the next sample, whose bytes these are.
    pub fn send(&mut self, data: &[u8], output: &Output) -> Result<(), Failure> {
        let Some(sample) = self.pending.next() else {
            return Ok(());
        };
        let given = self.clock.times(&sample);
        self.read += 1;
        match &self.entries[self.entry_of(&sample)] {
            Entry::Video(format) => {
                if self.description.replace(sample.description) != Some(sample.description) {
                    output.format(self.id.into(), format, self.frame_rate)?;
                }
                output.sample(self.id.into(), data, given)
            }
            Entry::Refused(failure) => Err(failure.clone()),
            Entry::Other(name) => {
                Err(Failure::other(format!("its video goes on as {name}, which is not read")))
            }
        }
    }
}
