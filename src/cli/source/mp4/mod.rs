// SPDX-License-Identifier: MPL-2.0

//! Reads MP4 and QuickTime (ISO/IEC 14496-12), whole or in fragments: every sample of every video
//! track, in one pass where the file allows.

pub mod boxes;
mod measure;
pub mod samples;
mod track;

use std::io::Read;
use std::ops::Range;

use mp4_atom::{Sidx, Tfdt, Trex};

use super::bytes::Bytes;
use super::{Event, Output};
use crate::cli::failure::Failure;
use crate::manifest::Probe;
use boxes::{all, decode, find, optional};
use measure::TimedTracks;
use samples::TrackFragment;
use track::{Found, Track};

const FIRST_BOXES: [&[u8]; 11] = [
    b"ftyp", b"styp", b"moov", b"moof", b"mdat", b"sidx", b"emsg", b"prft", b"free", b"skip",
    b"wide",
];
const MAX_HEADER_BYTES: usize = 16;
/// Samples may share bytes, but not so often that a small file takes long to read.
const MAX_REUSE: u64 = 4;
const MAX_MOVIE_BOX_BYTES: u64 = 512 << 20;

pub fn is_first_box(head: &[u8]) -> bool {
    head.get(4..8).is_some_and(|kind| FIRST_BOXES.contains(&kind) || kind == b"pnot")
}

/// Keeps the tracks from an initialization section for the segments that follow it.
#[derive(Default)]
pub struct Reader {
    has_header: bool,
    tracks: Vec<Track>,
    /// Of segments that are measured: all their tracks, and why none is a video that can be read.
    timed: TimedTracks,
    pub refusal: Option<Failure>,
    defaults: Vec<Trex>,
    /// In the present file: the bytes of the samples that have been read, and where the last ends.
    sample_bytes: u64,
    furthest: u64,
}

impl Reader {
    fn take_movie(
        &mut self,
        movie: &[u8],
        output: &Output,
        probe: Option<&mut Probe>,
    ) -> Result<(), Failure> {
        // QuickTime's compressed header.
        if let Some(packed) = find(movie, &[b"cmov", b"cmvd"]).and_then(|data| data.get(4..)) {
            let mut unpacked = Vec::new();
            flate2::read::ZlibDecoder::new(packed)
                .take(MAX_MOVIE_BOX_BYTES)
                .read_to_end(&mut unpacked)?;
            let movie =
                find(&unpacked, &[b"moov"]).filter(|movie| find(movie, &[b"cmov"]).is_none());
            return self.take_movie(movie.unwrap_or_default(), output, probe);
        }
        let (mut refusals, mut others) = (Vec::new(), Vec::new());
        for track in all(movie, b"trak") {
            match Track::find(track, movie)? {
                Found::Video(track) => self.tracks.push(*track),
                Found::Refused(failure) => refusals.push(failure),
                Found::OtherVideo(name) => others.push(name),
                Found::Nothing => {}
            }
        }
        self.has_header = true;
        self.refusal =
            self.tracks.is_empty().then(|| refusals.pop().unwrap_or_else(|| Failure::only(others)));
        match probe {
            Some(probe) => self.timed = TimedTracks::new(movie, probe)?,
            None => self.refusal.take().map_or(Ok(()), Err)?,
        }
        let extends = find(movie, &[b"mvex"]).unwrap_or_default();
        self.defaults = all(extends, b"trex").map(decode).collect::<Result<_, _>>()?;
        refusals.into_iter().try_for_each(|failure| output.send(Event::Omission(failure)))
    }

    /// `start` is where the moof box begins.
    fn take_fragment(
        &mut self,
        moof: &[u8],
        start: u64,
        bytes: &mut Bytes,
        output: &Output,
        mut probe: Option<&mut Probe>,
    ) -> Result<(), Failure> {
        if !self.has_header {
            return Err(Failure::other("it is a fragment without its initialization section"));
        }
        if let Some(probe) = &mut probe {
            self.timed.measure(samples::of_movie_fragment(moof, start, &self.defaults)?, probe)?;
        }
        for TrackFragment { content: fragment, header, samples, .. } in
            samples::of_movie_fragment(moof, start, &self.defaults)?
        {
            let Some(index) = self.tracks.iter().position(|track| track.id == header.track_id)
            else {
                continue;
            };
            if self.tracks[index].next_sample().is_some() {
                self.read_samples(u64::MAX, bytes, output, probe.as_deref_mut())?;
            }
            self.tracks[index]
                .add(samples, optional::<Tfdt>(fragment)?.map(|time| time.base_media_decode_time));
        }
        Ok(())
    }

    /// Reads those that begin before a position, in the order in which they lie.
    fn read_samples(
        &mut self,
        until: u64,
        bytes: &mut Bytes,
        output: &Output,
        mut probe: Option<&mut Probe>,
    ) -> Result<(), Failure> {
        loop {
            let next =
                self.tracks.iter_mut().filter_map(|track| Some((track.next_sample()?, track)));
            let Some((sample, track)) = next
                .min_by_key(|(sample, _)| sample.position)
                .filter(|(sample, _)| sample.position < until)
            else {
                return Ok(());
            };
            bytes.seek(sample.position)?;
            let (start, size) = (bytes.position(), u64::from(sample.size));
            let data = bytes.read(size)?;
            let end = start + data.len() as u64;
            if (start, end) != (sample.position, sample.position.saturating_add(size)) {
                return Err(Failure::Cut(
                    end,
                    format!("after {} of the {} samples that it lists", track.read, track.listed),
                ));
            }
            (self.sample_bytes, self.furthest) =
                (self.sample_bytes + size.max(1), self.furthest.max(end));
            if self.sample_bytes > MAX_REUSE * self.furthest {
                return Err(Failure::Damaged(start, "many samples share the same bytes"));
            }
            if let Some((probe, format)) = probe.as_deref_mut().zip(track.format_of(&sample)) {
                measure::picture(format, data, probe);
            }
            track.send(data, output)?;
        }
    }

    /// Drops the samples of a segment that could not be read to its end.
    pub fn abandon_segment(&mut self) {
        self.tracks.iter_mut().for_each(Track::abandon_samples);
    }

    /// Reads a file, an initialization section or a segment. With a probe, it need not have video.
    pub fn read(
        &mut self,
        bytes: &mut Bytes,
        output: &Output,
        mut probe: Option<&mut Probe>,
    ) -> Result<(), Failure> {
        (self.sample_bytes, self.furthest) = (0, 0);
        self.timed.begin_file();
        let walked = self.read_boxes(bytes, output, probe.as_deref_mut());
        if !matches!(walked, Ok(()) | Err(Failure::Damaged(..))) {
            return walked;
        }
        self.read_samples(u64::MAX, bytes, output, probe)?;
        walked?;
        match self.tracks.iter().find(|track| track.read < track.listed) {
            _ if !self.has_header => {
                Err(Failure::other("it has no moov box, as when a recording was not closed"))
            }
            Some(track) => Err(Failure::other(format!(
                "its tables list {} samples, and place only {}",
                track.listed, track.read
            ))),
            None => Ok(()),
        }
    }

    fn read_boxes(
        &mut self,
        bytes: &mut Bytes,
        output: &Output,
        mut probe: Option<&mut Probe>,
    ) -> Result<(), Failure> {
        let (mut has_movie, mut indexed_end) = (false, 0);
        while let head @ [_, ..] = bytes.peek(MAX_HEADER_BYTES)? {
            let (header, found) = (boxes::header(head), head.len());
            let start = bytes.position();
            let Some((kind, len, size)) =
                header.filter(|(kind, ..)| kind.iter().all(|&byte| byte >= b' '))
            else {
                match bytes.ends_in_zeros()? {
                    true => break,
                    false if found < MAX_HEADER_BYTES => {
                        return Err(Failure::Cut(start + found as u64, "inside a box".to_owned()));
                    }
                    false => return Err(Failure::Damaged(start, "no box begins")),
                }
            };
            if has_movie && matches!(&kind, b"ftyp" | b"moov") {
                self.read_samples(start, bytes, output, probe)?;
                return Err(Failure::SecondMovie(start));
            }
            if &kind == b"mdat" && !self.has_header && bytes.is_pipe() {
                bytes.spool(tempfile::tempfile()?)?;
            }
            let what = format!("its {} box", kind.escape_ascii());
            let end = size.map(|size| (start + len as u64).saturating_add(size as u64));
            if let b"moov" | b"moof" | b"sidx" = &kind {
                bytes.read(len as u64)?;
                let content = match size {
                    Some(size) => bytes.read_whole(size as u64, &what)?,
                    None => bytes.read(u64::MAX)?,
                }
                .to_vec();
                match &kind {
                    b"moov" => {
                        (self.tracks, has_movie) = (Vec::new(), true);
                        self.take_movie(&content, output, probe.as_deref_mut())?;
                    }
                    b"moof" => {
                        self.take_fragment(&content, start, bytes, output, probe.as_deref_mut())?
                    }
                    _ => indexed_end = indexed_end.max(end_of_index(&content, bytes.position())),
                }
            }
            self.read_samples(end.unwrap_or(u64::MAX), bytes, output, probe.as_deref_mut())?;
            match end {
                Some(end) => bytes.skip_to(end, &what)?,
                None => bytes.seek(u64::MAX)?,
            }
        }
        match indexed_end > bytes.position() && self.furthest > 0 {
            true => Err(Failure::Cut(
                bytes.position(),
                format!("of the {indexed_end} that its index lists"),
            )),
            false => Ok(()),
        }
    }
}

/// The bytes and the duration of each subsegment that a sidx box lists. `end` is that of the box.
pub fn subsegments(
    content: &[u8],
    end: u64,
) -> Result<impl Iterator<Item = (Range<u64>, i64)> + use<>, Failure> {
    let Sidx { timescale, first_offset, references, .. } = decode(content)?;
    let mut end = end.saturating_add(first_offset);
    Ok(references.into_iter().map(move |reference| {
        let start = end;
        end = start.saturating_add(reference.referenced_size.into());
        (start..end, track::nanos(reference.subsegment_duration.into(), timescale))
    }))
}

fn end_of_index(content: &[u8], end: u64) -> u64 {
    subsegments(content, end).ok().and_then(Iterator::last).map_or(0, |(range, _)| range.end)
}
