// SPDX-License-Identifier: MPL-2.0

//! The elements of a Matroska file that change with the sizes of frames (RFC 9559).

mod ebml;
mod tables;

use std::fs::File;
use std::hash::Hasher;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use xxhash_rust::xxh3::Xxh3Default;

use super::layout::{Layout, Replacement, Splice, for_each_block, read_at};
use super::{NewTrack, Structure};
use crate::cli::failure::Failure;
use crate::cli::source::matroska::ebml::{Header, children, find, unsigned, vint};
use crate::cli::source::matroska::ids::*;
use tables::Positions;

/// An element's header, and a block's.
const HEAD_BYTES: u64 = 24;
const KEY_FRAME: u8 = 0x80;
const LACING: u8 = 0x06;

#[derive(Clone)]
struct Element {
    id: u32,
    start: u64,
    body: Range<u64>,
}

/// A block of the video.
struct Block {
    time: u64,
    cluster: u64,
    /// What says that it is no key frame, with what says that it is one.
    unmarked: Vec<(Range<u64>, Vec<u8>)>,
}

#[derive(Default)]
pub struct Matroska {
    track: u64,
    /// Where the segment's content begins.
    segment: u64,
    /// Those of a known size that may hold frames of the video.
    masters: Vec<Element>,
    /// Those that are written again whole, with their content.
    tables: Vec<(Element, Vec<u8>)>,
    /// Where each cluster begins, and its content.
    clusters: Vec<(u64, u64)>,
    /// The place of each CRC-32 that covers frames, and the end of what it covers.
    checksums: Vec<(u64, u64)>,
    blocks: Vec<Block>,
    samples: Vec<Range<u64>>,
    /// The other tracks' blocks, and the chapters, tags and attachments, each with its cluster's time.
    others: Vec<(Range<u64>, u64)>,
    cluster_time: u64,
    /// Those of the present block group.
    references: Vec<(Range<u64>, Vec<u8>)>,
    is_in_own_group: bool,
}

impl Matroska {
    pub fn read(file: &File, track: u64) -> Result<Self, Failure> {
        let (mut matroska, len, mut start) =
            (Self { track, ..Self::default() }, file.metadata()?.len(), 0);
        let mut parent = None::<Element>;
        // The survey has found the file whole, so what is no element is zeros at its end.
        loop {
            let head = read_at(file, start..len.min(start + HEAD_BYTES))?;
            let Some(Header { id, size, len: header_len }) = Header::read(&head) else {
                return Ok(matroska);
            };
            let from = start + header_len as u64;
            let element = Element { id, start, body: from..len.min(from + size.unwrap_or(0)) };
            let is_entered = matches!(id, SEGMENT | CLUSTER | BLOCK_GROUP);
            start = if is_entered { from } else { element.body.end };
            if let Some(parent) = parent
                .take()
                .filter(|parent| id == CRC_32 && size == Some(4) && parent.body.end >= start)
            {
                matroska.checksums.push((from, parent.body.end));
            }
            if is_entered && size.is_some() {
                matroska.masters.push(element.clone());
                parent = Some(element.clone());
            }
            matroska.take(element, &head[header_len..], file)?;
        }
    }

    /// `head` is the start of its content.
    fn take(&mut self, element: Element, head: &[u8], file: &File) -> Result<(), Failure> {
        let Element { id, start, ref body } = element;
        match id {
            SEGMENT => self.segment = body.start,
            CLUSTER => self.clusters.push((start, body.start)),
            BLOCK_GROUP => (self.references, self.is_in_own_group) = (Vec::new(), false),
            TIMESTAMP => self.cluster_time = unsigned(&read_at(file, body.clone())?),
            SIMPLE_BLOCK | BLOCK => self.take_block(element, head)?,
            REFERENCE_BLOCK => {
                let void = (start..start + 1, vec![VOID as u8]);
                match self.blocks.last_mut() {
                    Some(block) if self.is_in_own_group => block.unmarked.push(void),
                    _ => self.references.push(void),
                }
            }
            TRACKS | SEEK_HEAD | CUES | POSITION | PREV_SIZE => {
                let content = read_at(file, body.clone())?;
                if id == TRACKS
                    && children(&content).any(|(_, entry)| {
                        find(entry, &[CONTENT_ENCODING[0], CONTENT_ENCODING[1], CONTENT_ENCRYPTION])
                            .is_some()
                    })
                {
                    return Err(Failure::CannotKeep("encryption"));
                }
                self.tables.push((element, content));
            }
            INFO | CHAPTERS | TAGS | ATTACHMENTS => self.others.push((element.body, 0)),
            _ => {}
        }
        Ok(())
    }

    fn take_block(&mut self, element: Element, head: &[u8]) -> Result<(), Failure> {
        let (width, &[high, low, flags]) = match vint(head)
            .and_then(|(number, width)| Some((number, width, head.get(width..)?.first_chunk()?)))
        {
            Some((number, width, fields)) if number == self.track => (width as u64, fields),
            _ => {
                self.others.push((element.body, self.cluster_time));
                return Ok(());
            }
        };
        if flags & LACING != 0 {
            return Err(Failure::CannotKeep("laced video frames"));
        }
        let (frame, mut unmarked) =
            (element.body.start + width + 3, std::mem::take(&mut self.references));
        self.is_in_own_group = element.id == BLOCK;
        if element.id == SIMPLE_BLOCK {
            unmarked = Vec::from_iter(
                (flags & KEY_FRAME == 0).then(|| (frame - 1..frame, vec![flags | KEY_FRAME])),
            );
        }
        let time = self.cluster_time.saturating_add_signed(i16::from_be_bytes([high, low]).into());
        self.blocks.push(Block {
            time,
            cluster: self.clusters.last().map_or(0, |cluster| cluster.0),
            unmarked,
        });
        self.samples.push(frame..element.body.end);
        self.masters.push(element);
        Ok(())
    }
}

impl Structure for Matroska {
    fn samples(&self) -> &[Range<u64>] {
        &self.samples
    }

    fn allows_filler(&self) -> bool {
        true
    }

    fn splices(&self, track: &NewTrack, layout: &Layout) -> Result<Vec<Splice>, Failure> {
        let splice = |old, bytes| Splice { old, new: Replacement::Bytes(bytes) };
        let positions = Positions { segment: self.segment, layout };
        let marked = self
            .blocks
            .iter()
            .zip(&track.samples)
            .filter(|(block, sample)| sample.is_sync && !block.unmarked.is_empty());
        let added: Vec<_> = marked
            .clone()
            .map(|(block, _)| (block.time, block.cluster.saturating_sub(self.segment)))
            .collect();
        let cluster = |position: u64| {
            self.clusters[..self.clusters.partition_point(|cluster| cluster.0 <= position)].last()
        };
        let header = |Element { id, start, body }: &Element| {
            splice(
                *start..body.start,
                ebml::header(*id, layout.len(body.clone()), (body.start - start) as usize),
            )
        };
        let table = |(Element { id, start, body }, content): &(Element, Vec<u8>)| {
            let new = match *id {
                TRACKS => tables::tracks(content, self.track, track),
                SEEK_HEAD => tables::seek_head(content, positions),
                CUES => tables::cues(content, (self.track, &added), positions, |position| {
                    cluster(position).map(|cluster| cluster.1)
                }),
                POSITION => {
                    ebml::number(POSITION, positions.moved(unsigned(content)), content.len())
                }
                _ => {
                    let end = cluster(*start).map_or(0, |cluster| cluster.0);
                    ebml::number(
                        PREV_SIZE,
                        layout.len(end.saturating_sub(unsigned(content))..end),
                        content.len(),
                    )
                }
            };
            splice(*start..body.end, new)
        };
        let marks = marked
            .flat_map(|(block, _)| &block.unmarked)
            .map(|(old, new)| splice(old.clone(), new.clone()));
        Ok(self
            .masters
            .iter()
            .map(header)
            .chain(self.tables.iter().map(table))
            .chain(marks)
            .collect())
    }

    /// An element's checksum covers those of its children, which come later.
    fn finish(&self, output: &File, layout: &Layout) -> Result<(), Failure> {
        self.checksums.iter().rev().try_for_each(|&(place, end)| {
            let (place, mut crc) = (layout.position(place), flate2::Crc::new());
            for_each_block(output, place + 4..layout.position(end), |_, block| {
                crc.update(block);
                Ok(())
            })?;
            output.write_all_at(&crc.sum().to_le_bytes(), place).map_err(Failure::unwritable)
        })
    }

    fn others(&self, file: &File) -> Result<u64, Failure> {
        let mut hasher = Xxh3Default::new();
        for (range, time) in &self.others {
            hasher.write_u64(*time);
            for_each_block(file, range.clone(), |_, block| {
                hasher.write(block);
                Ok(())
            })?;
        }
        Ok(hasher.finish())
    }
}
