// SPDX-License-Identifier: MPL-2.0

//! The boxes of an MP4 or QuickTime file that change with the sizes of samples (ISO/IEC 14496-12).

mod boxes;
mod fragments;
mod tables;

use std::fs::File;
use std::hash::Hasher;
use std::ops::Range;

use mp4_atom::{Tkhd, Trex};
use xxhash_rust::xxh3::Xxh3Default;

use super::layout::{Layout, Replacement, Splice, for_each_block, read_at};
use super::{NewTrack, Structure};
use crate::cli::failure::Failure;
use crate::cli::source::mp4::boxes::{
    VISUAL_ENTRY_BYTES, all, children, decode, find, header, required,
};
use crate::cli::source::mp4::samples::{self, Sample};

const MAX_HEADER_BYTES: u64 = 16;
const TABLE: [&[u8; 4]; 3] = [b"mdia", b"minf", b"stbl"];

/// A box of the top level.
struct TopBox {
    kind: [u8; 4],
    start: u64,
    body: Range<u64>,
    /// False if it runs to the end of the file.
    has_size: bool,
    /// Read only if it holds offsets.
    content: Option<Vec<u8>>,
}

#[derive(Default)]
pub struct Mp4 {
    track: u32,
    boxes: Vec<TopBox>,
    defaults: Vec<Trex>,
    samples: Vec<Range<u64>>,
    /// How many of those the moov box lists.
    in_table: usize,
    /// Where each chunk or sample of another track begins, with the track's id.
    others: Vec<(u64, u32)>,
    allows_filler: bool,
}

fn range(sample: Sample) -> Range<u64> {
    sample.position..sample.position.saturating_add(sample.size.into())
}

/// What would be left pointing at the wrong bytes.
fn refuse_offsets(container: &[u8]) -> Result<(), Failure> {
    children(container).try_for_each(|(kind, content)| match &kind {
        b"senc" | b"sinf" | b"pssh" => Err(Failure::CannotKeep("encryption")),
        b"saio" => Err(Failure::CannotKeep("auxiliary information on its samples (saio)")),
        b"cmov" => Err(Failure::CannotKeep("a compressed moov box")),
        b"meta" if content.get(4..).is_some_and(|boxes| find(boxes, &[b"iloc"]).is_some()) => {
            Err(Failure::CannotKeep("image items (iloc)"))
        }
        _ => Ok(()),
    })
}

impl Mp4 {
    pub fn read(file: &File, track: u64) -> Result<Self, Failure> {
        let (mut mp4, len, mut start) =
            (Self { track: track as u32, ..Self::default() }, file.metadata()?.len(), 0);
        // The survey has found the file whole, so what is no box is zeros at its end.
        while let Some((kind, header_len, size)) =
            header(&read_at(file, start..len.min(start + MAX_HEADER_BYTES))?)
                .filter(|(kind, ..)| *kind != [0; 4])
        {
            let from = start + header_len as u64;
            let body = from..size.map_or(len, |size| len.min(from.saturating_add(size as u64)));
            let content = match &kind {
                b"moov" | b"moof" | b"sidx" | b"mfra" => Some(read_at(file, body.clone())?),
                b"meta" => refuse_offsets(&read_at(file, start..body.end)?).map(|()| None)?,
                b"ssix" => return Err(Failure::CannotKeep("a subsegment index (ssix)")),
                _ => None,
            };
            match (&kind, &content) {
                (b"moov", Some(moov)) => mp4.take_movie(moov)?,
                (b"moof", Some(moof)) => mp4.take_fragment(moof, start)?,
                _ => {}
            }
            let end = body.end;
            mp4.boxes.push(TopBox { kind, start, body, has_size: size.is_some(), content });
            start = end;
        }
        Ok(mp4)
    }

    fn take_movie(&mut self, moov: &[u8]) -> Result<(), Failure> {
        refuse_offsets(moov)?;
        self.defaults = all(find(moov, &[b"mvex"]).unwrap_or_default(), b"trex")
            .map(decode)
            .collect::<Result<_, _>>()?;
        for trak in all(moov, b"trak") {
            let (id, table) =
                (required::<Tkhd>(trak)?.track_id, find(trak, &TABLE).unwrap_or_default());
            let [entries, references] =
                [find(table, &[b"stsd"]), find(trak, &[b"mdia", b"minf", b"dinf", b"dref"])]
                    .map(|list| list.and_then(|list| list.get(8..)).unwrap_or_default());
            refuse_offsets(table)?;
            if children(entries)
                .any(|(kind, _)| kind.starts_with(b"enc") || kind.starts_with(b"drm"))
            {
                return Err(Failure::CannotKeep("encryption"));
            }
            if children(references)
                .any(|(_, reference)| matches!(reference, [_, _, _, flags, ..] if flags & 1 == 0))
            {
                return Err(Failure::CannotKeep("an external data reference"));
            }
            if find(trak, &[b"tref", b"hint"]).is_some() {
                return Err(Failure::CannotKeep(
                    "a hint track, which points into the video's samples",
                ));
            }
            let has_table = find(table, &[b"stco"]).or(find(table, &[b"co64"])).is_some();
            if id == self.track {
                self.take_track(entries, table, has_table)?;
            } else if has_table {
                self.others
                    .extend(samples::chunks(table)?.into_iter().map(|position| (position, id)));
            }
        }
        Ok(())
    }

    fn take_track(&mut self, entries: &[u8], table: &[u8], has_table: bool) -> Result<(), Failure> {
        if find(table, &[b"subs"]).is_some() {
            return Err(Failure::CannotKeep("the sizes of its sub-samples (subs)"));
        }
        // ISO/IEC 14496-15 allows filler data only where it allows parameter sets in the samples.
        let is_in_band = |(kind, entry): ([u8; 4], &[u8])| {
            entry.len() > VISUAL_ENTRY_BYTES
                && matches!(&kind, b"avc3" | b"avc4" | b"hev1" | b"dvav" | b"dvhe")
        };
        self.allows_filler = children(entries).all(is_in_band);
        if has_table {
            self.samples.extend(samples::of_table(table)?.list.map(range));
        }
        self.in_table = self.samples.len();
        Ok(())
    }

    fn take_fragment(&mut self, moof: &[u8], start: u64) -> Result<(), Failure> {
        for fragment in samples::of_movie_fragment(moof, start, &self.defaults)? {
            refuse_offsets(fragment.content)?;
            match fragment.header.track_id {
                id if id != self.track => self.others.extend(
                    fragment
                        .samples
                        .list
                        .take_while(|sample| sample.size > 0)
                        .take(1)
                        .map(|sample| (sample.position, id)),
                ),
                _ if find(fragment.content, &[b"subs"]).is_some() => {
                    return Err(Failure::CannotKeep("the sizes of its sub-samples (subs)"));
                }
                _ => self.samples.extend(fragment.samples.list.map(range)),
            }
        }
        Ok(())
    }
}

impl Structure for Mp4 {
    fn samples(&self) -> &[Range<u64>] {
        &self.samples
    }

    fn allows_filler(&self) -> bool {
        self.allows_filler
    }

    fn splices(&self, track: &NewTrack, layout: &Layout) -> Result<Vec<Splice>, Failure> {
        let (in_table, mut in_fragments) = track.samples.split_at(self.in_table);
        let mut splices = Vec::new();
        for TopBox { kind, start, body, has_size, content } in &self.boxes {
            let new = match (kind, content) {
                (b"moov", Some(moov)) => {
                    tables::movie(moov, (self.track, track, in_table), layout)?
                }
                (b"moof", Some(moof)) => fragments::fragment(
                    (moof, *start),
                    &self.defaults,
                    (self.track, &mut in_fragments),
                    layout,
                )?,
                (b"sidx", Some(sidx)) => fragments::segment_index(sidx, body.end, layout)?,
                (b"mfra", Some(mfra)) => fragments::random_access(mfra, layout)?,
                _ => {
                    if *has_size {
                        let header =
                            boxes::header(*kind, layout.len(body.clone()), body.start - start > 8);
                        splices.push(Splice {
                            old: *start..body.start,
                            new: Replacement::Bytes(header),
                        });
                    }
                    continue;
                }
            };
            splices.push(Splice {
                old: *start..body.end,
                new: Replacement::Bytes(boxes::boxed(*kind, &new)),
            });
        }
        Ok(splices)
    }

    /// Each chunk is taken to run up to the next of any track, or to the end of its box.
    fn others(&self, file: &File) -> Result<u64, Failure> {
        let starts = self
            .others
            .iter()
            .map(|other| other.0)
            .chain(self.samples.iter().map(|sample| sample.start));
        let mut ends: Vec<_> = starts.chain(self.boxes.iter().map(|one| one.body.end)).collect();
        ends.sort_unstable();
        let mut hasher = Xxh3Default::new();
        for &(start, id) in &self.others {
            hasher.write_u32(id);
            let is_empty = self.samples.binary_search_by_key(&start, |sample| sample.start).is_ok();
            if let (Some(&end), false) =
                (ends.get(ends.partition_point(|&end| end <= start)), is_empty)
            {
                for_each_block(file, start..end, |_, block| {
                    hasher.write(block);
                    Ok(())
                })?;
            }
        }
        Ok(hasher.finish())
    }
}
