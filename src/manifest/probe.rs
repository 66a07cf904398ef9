// SPDX-License-Identifier: MPL-2.0

//! Gathers what a rendition's segments hold, from their container and the first bytes of each picture.

use crate::syntax::{Codec, Kind, PictureType, Sequence, SetKind, SetSummary, unescape};

const MAX_TRACKS: usize = 16;
const MAX_FORMATS: usize = 64;

#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub pts: i64,
    pub dts: i64,
    /// Absent in a transport stream.
    pub duration: Option<i64>,
    /// How far into the file one has to read for it, at least.
    pub position: u64,
}

/// Of one track in one segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Times {
    pub first_dts: i64,
    pub first_pts: i64,
    pub earliest: i64,
    /// Whether any is shown before the first. FFmpeg moves the first back to the earliest of those.
    has_leading: bool,
    latest: i64,
    last_dts: i64,
    last_duration: Option<i64>,
    pub count: u32,
    /// Of the steps from one sample to the next.
    pub shortest: i64,
    pub longest: i64,
}

impl Times {
    fn new(Sample { pts, dts, duration, .. }: Sample) -> Self {
        Self {
            first_dts: dts,
            first_pts: pts,
            earliest: pts,
            has_leading: false,
            latest: pts,
            last_dts: dts,
            last_duration: duration,
            count: 1,
            shortest: duration.unwrap_or(i64::MAX),
            longest: duration.unwrap_or(0),
        }
    }

    fn add(&mut self, Sample { pts, dts, duration, .. }: Sample) {
        let step = dts - self.last_dts;
        self.has_leading |= pts <= self.first_pts;
        (self.shortest, self.longest) = (self.shortest.min(step), self.longest.max(step));
        (self.earliest, self.latest) = (self.earliest.min(pts), self.latest.max(pts));
        (self.last_dts, self.last_duration) = (dts, duration);
        self.count = self.count.saturating_add(1);
    }

    /// From the first DTS to the last.
    pub fn steps(&self) -> i64 {
        self.last_dts - self.first_dts
    }

    /// Of the last sample. Nothing tells that of a lone one in a transport stream.
    fn last_duration(&self) -> Option<i64> {
        self.last_duration.or(self.steps().checked_div(i64::from(self.count) - 1))
    }

    pub fn duration(&self) -> Option<i64> {
        Some(self.steps() + self.last_duration()?)
    }

    /// Of presentation.
    pub fn end(&self) -> i64 {
        self.latest + self.last_duration().unwrap_or(0)
    }
}

/// How a segment's video begins.
#[derive(Clone, Copy, Debug)]
pub(super) struct Start {
    pub picture: PictureType,
    codec: Codec,
    has_sps: bool,
    has_rasl: bool,
    /// Whether a second random access point has come, to which later RASL pictures belong.
    is_settled: bool,
}

impl Start {
    /// The type of stream access point (ISO/IEC 14496-12 Annex I), if it is one.
    pub fn sap_type(&self, times: &Times) -> Option<u8> {
        let has_leading = times.has_leading;
        match self.picture {
            _ if !self.has_sps => None,
            PictureType::Rasl | PictureType::Other => None,
            PictureType::Intra if self.has_rasl || (has_leading && self.codec == Codec::H264) => {
                Some(3)
            }
            _ => Some(1 + u8::from(has_leading)),
        }
    }
}

/// Of one segment.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Measurement {
    pub bytes: u64,
    /// Of its video, or else of its first track.
    pub times: Option<Times>,
    /// From the earliest time of any track to the latest.
    pub extent: [i64; 2],
    pub start: Option<Start>,
}

/// Of all segments.
#[derive(Debug, Default)]
pub(super) struct Content {
    pub has_video: bool,
    pub has_audio: bool,
    pub is_transport: bool,
    pub sequences: Vec<Sequence>,
    /// The type of the video's sample entry.
    pub sample_entry: Option<[u8; 4]>,
    /// As RFC 6381 writes them.
    pub audio_codecs: Vec<String>,
}

#[derive(Default)]
pub(crate) struct Probe {
    pub(super) content: Content,
    /// The byte ranges of an I-frame playlist may have audio between their video.
    ignores_audio: bool,
    last_sps: Vec<u8>,
    /// Whether an initialization section has had an SPS, and whether the present file has.
    has_map_sps: bool,
    has_sps: bool,
    /// Of the present segment: each track's id, whether it is video, and its times.
    tracks: Vec<(u32, bool, Times)>,
    start: Option<Start>,
    /// Each sample's track, DTS and position.
    arrivals: Vec<(u32, i64, u64)>,
}

impl Probe {
    pub(super) fn new(ignores_audio: bool) -> Self {
        Self { ignores_audio, ..Self::default() }
    }

    /// Whether any H.264 or H.265 has been seen.
    pub fn has_pictures(&self) -> bool {
        !self.content.sequences.is_empty()
    }

    pub fn note_transport(&mut self) {
        self.content.is_transport = true;
    }

    pub fn note_sample_entry(&mut self, kind: [u8; 4]) {
        self.content.sample_entry = Some(kind);
    }

    pub fn note_audio(&mut self, codec: Option<String>) {
        if self.ignores_audio {
            return;
        }
        let known = &mut self.content.audio_codecs;
        known.extend(codec.filter(|codec| !known.contains(codec) && known.len() < MAX_FORMATS));
        self.content.has_audio = true;
    }

    pub fn take_sample(&mut self, track: u32, is_video: bool, sample: Sample) {
        self.content.has_video |= is_video;
        let is_full = self.tracks.len() == MAX_TRACKS;
        match self.tracks.iter_mut().find(|(id, ..)| *id == track) {
            Some((.., times)) => times.add(sample),
            None if is_full => return,
            None => self.tracks.push((track, is_video, Times::new(sample))),
        }
        self.arrivals.push((track, sample.dts, sample.position));
    }

    fn take_sps(&mut self, codec: Codec, nal: &[u8]) {
        self.has_sps = true;
        if nal == self.last_sps {
            return;
        }
        self.last_sps = nal.to_vec();
        let summary =
            SetSummary::read(codec, SetKind::Sps, &unescape(&nal[codec.header_bytes()..]));
        let known = &mut self.content.sequences;
        let sequence = summary.ok().and_then(|summary| summary.sequence);
        known.extend(
            sequence.filter(|sequence| !known.contains(sequence) && known.len() < MAX_FORMATS),
        );
    }

    /// Returns whether it is a slice, after which no more of its picture is needed.
    pub fn take_nal(&mut self, codec: Codec, nal: &[u8]) -> bool {
        if Kind::of(codec, nal) == Kind::Set(SetKind::Sps) {
            self.take_sps(codec, nal);
        }
        let picture = PictureType::of(codec, nal);
        picture.inspect(|&picture| self.take_picture(codec, picture)).is_some()
    }

    pub fn take_picture(&mut self, codec: Codec, picture: PictureType) {
        let has_sps = self.has_sps || self.has_map_sps;
        let Some(start) = &mut self.start else {
            self.start =
                Some(Start { picture, codec, has_sps, has_rasl: false, is_settled: false });
            return;
        };
        start.is_settled |= matches!(picture, PictureType::Idr | PictureType::Intra);
        start.has_rasl |= picture == PictureType::Rasl && !start.is_settled;
    }

    /// Call once an initialization section has been read.
    pub fn end_map(&mut self) {
        self.has_map_sps = self.has_sps;
    }

    pub fn begin_file(&mut self) {
        (self.has_sps, self.start) = (false, None);
        self.tracks.clear();
        self.arrivals.clear();
    }

    fn main_track(&self) -> Option<&(u32, bool, Times)> {
        self.tracks.iter().find(|(_, is_video, _)| *is_video).or(self.tracks.first())
    }

    /// The DTS and the position of each sample of the track that `measurement` describes.
    pub(super) fn arrivals(&self) -> impl Iterator<Item = (i64, u64)> {
        let main = self.main_track().map(|&(id, ..)| id);
        self.arrivals
            .iter()
            .filter(move |(track, ..)| Some(*track) == main)
            .map(|&(_, dts, position)| (dts, position))
    }

    pub(super) fn measurement(&self, bytes: u64) -> Measurement {
        let all = || self.tracks.iter().map(|(.., times)| times);
        let extent = [
            all().map(|times| times.earliest.min(times.first_dts)).min(),
            all().map(Times::end).max(),
        ];
        Measurement {
            bytes,
            times: self.main_track().map(|&(.., times)| times),
            extent: extent.map(Option::unwrap_or_default),
            start: self.start,
        }
    }
}
