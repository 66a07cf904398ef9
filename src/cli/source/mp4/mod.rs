// SPDX-License-Identifier: MPL-2.0

//! Reads MP4 and QuickTime (ISO/IEC 14496-12), whole or in fragments: every sample of every video
//! track, in one pass where the file allows.

pub mod boxes;
pub mod samples;
mod track;

use std::io::Read;

use mp4_atom::{Sidx, Tfdt, Trex};

use super::bytes::Bytes;
use super::{Event, Output};
use crate::cli::failure::Failure;
use boxes::{all, decode, find, optional};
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
    /// Empty until the moov box has come.
    tracks: Vec<Track>,
    defaults: Vec<Trex>,
    /// In the present file: the bytes of the samples that have been read, and where the last ends.
    sample_bytes: u64,
    furthest: u64,
}

impl Reader {
    fn take_movie(&mut self, movie: &[u8], output: &Output) -> Result<(), Failure> {
        // QuickTime's compressed header.
        if let Some(packed) = find(movie, &[b"cmov", b"cmvd"]).and_then(|data| data.get(4..)) {
            let mut unpacked = Vec::new();
            flate2::read::ZlibDecoder::new(packed)
                .take(MAX_MOVIE_BOX_BYTES)
                .read_to_end(&mut unpacked)?;
            let movie =
                find(&unpacked, &[b"moov"]).filter(|movie| find(movie, &[b"cmov"]).is_none());
            return self.take_movie(movie.unwrap_or_default(), output);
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
        if self.tracks.is_empty() {
            return Err(refusals.pop().unwrap_or_else(|| Failure::only(others)));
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
    ) -> Result<(), Failure> {
        if self.tracks.is_empty() {
            return Err(Failure::other("it is a fragment without its initialization section"));
        }
        for TrackFragment { content: fragment, header, samples, .. } in
            samples::of_movie_fragment(moof, start, &self.defaults)?
        {
            let Some(index) = self.tracks.iter().position(|track| track.id == header.track_id)
            else {
                continue;
            };
            if self.tracks[index].next_sample().is_some() {
                self.read_samples(u64::MAX, bytes, output)?;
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
            track.send(data, output)?;
        }
    }

    /// Reads a file, an initialization section or a segment.
    pub fn read(&mut self, bytes: &mut Bytes, output: &Output) -> Result<(), Failure> {
        (self.sample_bytes, self.furthest) = (0, 0);
        let walked = self.read_boxes(bytes, output);
        if !matches!(walked, Ok(()) | Err(Failure::Damaged(..))) {
            return walked;
        }
        self.read_samples(u64::MAX, bytes, output)?;
        walked?;
        match self.tracks.iter().find(|track| track.read < track.listed) {
            _ if self.tracks.is_empty() => {
                Err(Failure::other("it has no moov box, as when a recording was not closed"))
            }
            Some(track) => Err(Failure::other(format!(
                "its tables list {} samples, and place only {}",
                track.listed, track.read
            ))),
            None => Ok(()),
        }
    }

    fn read_boxes(&mut self, bytes: &mut Bytes, output: &Output) -> Result<(), Failure> {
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
                self.read_samples(start, bytes, output)?;
                return Err(Failure::SecondMovie(start));
            }
            if &kind == b"mdat" && self.tracks.is_empty() && bytes.is_pipe() {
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
                        self.take_movie(&content, output)?;
                    }
                    b"moof" => self.take_fragment(&content, start, bytes, output)?,
                    _ => indexed_end = indexed_end.max(end_of_index(&content, bytes.position())),
                }
            }
            self.read_samples(end.unwrap_or(u64::MAX), bytes, output)?;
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

/// Where the last subsegment ends that a sidx box lists. `end` is that of the box.
fn end_of_index(content: &[u8], end: u64) -> u64 {
    decode::<Sidx>(content).map_or(0, |index| {
        let sizes = index.references.iter().map(|reference| u64::from(reference.referenced_size));
        sizes.fold(end.saturating_add(index.first_offset), u64::saturating_add)
    })
}
