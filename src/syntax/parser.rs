// SPDX-License-Identifier: MPL-2.0

//! Reads buffers of whole NAL units, in either packaging.

use super::assembler::Part;
use super::framing::split_by_length;
use super::{
    Assembler, Codec, Contents, Event, Notice, Options, Provenance, Splitter, Unit, codec_data,
};

/// How NAL units are delimited.
enum Packaging {
    ByteStream(Splitter),
    /// Each follows its length, written in this many bytes. With room for a unit's head.
    LengthPrefixed(usize, Vec<u8>),
}

pub(crate) struct Parser {
    packaging: Packaging,
    assembler: Assembler,
}

impl Parser {
    pub fn new(codec: Codec, options: Options, next_au: u64) -> Self {
        let packaging = Packaging::ByteStream(Splitter::default());
        Self { packaging, assembler: Assembler::new(codec, options, next_au) }
    }

    /// `record` is the codec_data of a length-prefixed stream, which may be empty.
    pub fn set_format(
        &mut self,
        record: Option<&[u8]>,
        provenance: Provenance,
        events: &mut Vec<Event>,
    ) {
        let width = record.map(|record| codec_data::length_width(self.assembler.codec(), record));
        self.packaging = match width {
            Some(width) => Packaging::LengthPrefixed(width, Vec::new()),
            None => Packaging::ByteStream(Splitter::default()),
        };
        self.assembler.set_format(record, provenance, events);
    }

    /// Reads one buffer of whole NAL units, given as its memories.
    pub fn feed(
        &mut self,
        chunks: &[&[u8]],
        mut offset: Option<u64>,
        events: &mut Vec<Event>,
    ) -> Contents {
        let (codec, first, mut greatest) =
            (self.assembler.codec(), self.assembler.next_au(), Part::Nothing);
        // A buffer's offset is that of its first NAL unit only.
        let visit =
            |unit: Unit| greatest = greatest.max(self.assembler.add(&unit, &mut offset, events));
        let is_whole = match &mut self.packaging {
            Packaging::ByteStream(splitter) => splitter.split(codec, chunks, visit),
            Packaging::LengthPrefixed(width, scratch) => {
                split_by_length(codec, chunks, *width, scratch, visit)
            }
        };
        if !is_whole {
            events.push(Event::Notice(Notice::BrokenFraming));
        }
        self.assembler.contents(first, greatest)
    }

    pub fn assembler(&self) -> &Assembler {
        &self.assembler
    }

    pub fn assembler_mut(&mut self) -> &mut Assembler {
        &mut self.assembler
    }
}
