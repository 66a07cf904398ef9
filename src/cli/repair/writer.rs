// SPDX-License-Identifier: MPL-2.0

//! Runs the rewriter on one video of an input, into a file or on trial.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::sync::Arc;

use super::content::{Content, Original, Times};
use super::pass::Consumer;
use crate::cli::failure::Failure;
use crate::cli::record::{Log, Record};
use crate::cli::source::{Event, Variant};
use crate::engine::{Flaw, InputFormat, Packet};
use crate::rewrite::{self, Config, Edit, Packaging, Part, Rewriter, Rewritten, widen};
use crate::syntax::{Codec, length_width};
use crate::timestamps::{TimestampOrigin, UpstreamLink};
use crate::transport::{Demuxer, Message};

const TWO_CODECS: &str = "it changes from one codec to the other, and a raw stream has one";

struct Output {
    file: BufWriter<File>,
    /// What has come, and has not been edited.
    held: VecDeque<u8>,
    original: Original,
    /// Whether the container's times are valid, and are to stay.
    keeps_times: bool,
}

pub struct Writer {
    /// What the survey has found.
    before: Record,
    codec: Codec,
    demuxer: Option<Demuxer>,
    rewriter: Rewriter<()>,
    /// Of the lengths before the NAL units, unless they have start codes.
    length_width: Option<usize>,
    is_discontinuous: bool,
    log: Log,
    output: Option<Output>,
}

impl From<rewrite::Failure> for Failure {
    fn from(failure: rewrite::Failure) -> Self {
        Self::Unrepairable(failure.to_string())
    }
}

impl Output {
    fn write(&mut self, Edit { cut, parts, au, .. }: Edit) -> std::io::Result<()> {
        let source: Vec<_> = self.held.drain(..cut.len).collect();
        if let (Some(pts), true) = (cut.given.pts, self.keeps_times) {
            self.original.times.add(au, pts);
        }
        parts.into_iter().try_for_each(|part| match part {
            Part::Kept(range) => self.file.write_all(&source[range]),
            Part::New(bytes) => self.file.write_all(&bytes),
        })
    }
}

impl Writer {
    pub fn new(config: Config, before: &Record, file: Option<File>) -> Result<Self, Failure> {
        let codec =
            before.stats.format.as_ref().map_or(Codec::H264, |format| format.sequence.codec);
        let listings = before.transport.as_ref().map(|transport| &transport.stream.listings[..]);
        if listings.is_some_and(|listings| listings.iter().any(|listing| listing.codec != codec)) {
            return Err(Failure::Unrepairable(TWO_CODECS.to_owned()));
        }
        let is_sound = before.stats.flaws.as_ref().is_some_and(|flaws| {
            flaws.iter().all(|found| matches!(found.flaw, Flaw::Gap | Flaw::Missing))
        });
        let output = file.map(|file| Output {
            file: BufWriter::with_capacity(1 << 18, file),
            held: VecDeque::new(),
            original: Original { content: Content::new(codec), times: Times::default() },
            keeps_times: is_sound && config.supplied.frame_rate.is_none(),
        });
        let mut writer = Self {
            before: before.clone(),
            codec,
            demuxer: listings.map(Demuxer::new),
            rewriter: Rewriter::new(config),
            length_width: None,
            is_discontinuous: false,
            log: Log::default(),
            output,
        };
        if listings.is_some() {
            writer.set_format(
                InputFormat::byte_stream(codec),
                UpstreamLink { stamper: TimestampOrigin::Media, ..UpstreamLink::default() },
            )?;
        }
        Ok(writer)
    }

    fn set_format(&mut self, input_format: InputFormat, link: UpstreamLink) -> Result<(), Failure> {
        if input_format.codec != self.codec {
            return Err(Failure::Unrepairable(TWO_CODECS.to_owned()));
        }
        self.length_width = input_format.record.map(|record| length_width(self.codec, record));
        if let (Some(record), Some(output)) = (input_format.record, &mut self.output) {
            output.original.content.read_record(record);
        }
        let packaging = if input_format.record.is_some() {
            Packaging::OutOfBand
        } else {
            Packaging::ByteStream
        };
        self.rewriter.set_link(link);
        self.rewriter.set_format((), input_format, [packaging, Packaging::ByteStream]);
        Ok(())
    }

    fn read(&mut self, packet: Packet) -> Result<(), Failure> {
        let whole = match packet.chunks {
            &[only] => std::borrow::Cow::Borrowed(only),
            chunks => chunks.concat().into(),
        };
        let widened =
            self.length_width.filter(|&width| width != 4).map(|width| widen(&whole, width));
        let data = widened.as_deref().unwrap_or(&whole);
        if let Some(Output { held, original: Original { content, .. }, .. }) = &mut self.output {
            held.extend(data);
            match self.length_width {
                Some(width) => content.read_sample(&whole, width),
                None => content.read_stream(data),
            }
        }
        let is_discontinuous =
            std::mem::take(&mut self.is_discontinuous) || packet.is_discontinuous;
        self.rewriter.read(&Packet { chunks: &[data], is_discontinuous, ..packet });
        self.write()
    }

    fn write(&mut self) -> Result<(), Failure> {
        while let Some(rewritten) = self.rewriter.next()? {
            if let (Rewritten::AccessUnit(edit), Some(output)) = (rewritten, &mut self.output) {
                output.write(edit).map_err(|error| {
                    Failure::other(format!("the output cannot be written: {error}"))
                })?;
            }
        }
        let (messages, verdict) = self.rewriter.take_messages(false);
        for message in messages {
            self.log.take(None, Message::Video(message), false);
        }
        Ok(verdict?)
    }

    fn demultiplex(&mut self, data: &[u8], is_last: bool) -> Result<(), Failure> {
        let (mut demuxer, mut result) = (self.demuxer.take(), Ok(()));
        if let Some(demuxer) = &mut demuxer {
            demuxer.push(data, is_last, |piece, given| {
                if result.is_ok() {
                    result = self.read(Packet { chunks: &[piece], given, ..Packet::default() });
                }
            });
        }
        self.demuxer = demuxer;
        result
    }

    /// Returns the model's findings on the result, and what the input has held.
    pub fn finish(mut self) -> Result<(Record, Original), Failure> {
        self.demultiplex(&[], true)?;
        self.rewriter.drain();
        self.write()?;
        self.rewriter.finish();
        self.write()?;
        let mut original = Original { content: Content::new(self.codec), times: Times::default() };
        if let Some(mut output) = self.output {
            output.file.flush().map_err(|error| {
                Failure::other(format!("the output cannot be written: {error}"))
            })?;
            original = output.original;
        }
        original.content.finish();
        let blank = Record::blank(self.before.name, &self.before.options);
        Ok((Record { stats: self.rewriter.stats().0, log: Arc::new(self.log), ..blank }, original))
    }
}

impl Consumer for Writer {
    fn take(&mut self, variant: Option<&Variant>, event: Event) -> Result<(), Failure> {
        let name = &self.before.name;
        match event {
            _ if variant != name.variant.as_ref() => Ok(()),
            Event::Format { track, input_format, link } if Some(track) == name.track => {
                self.set_format(input_format, link)
            }
            Event::Video { track, packet } if Some(track) == name.track => self.read(packet),
            Event::Transport { data, .. } => self.demultiplex(data, false),
            Event::Segment { is_discontinuous, .. } => {
                self.demultiplex(&[], true)?;
                self.is_discontinuous |= is_discontinuous;
                Ok(())
            }
            Event::Omission(failure) => Err(failure),
            _ => Ok(()),
        }
    }
}
