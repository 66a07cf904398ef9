// SPDX-License-Identifier: MPL-2.0

//! Runs the rewriter on one video of an input, into a file or on trial.

use std::sync::Arc;

use super::content::Original;
use super::movie::NewTrack;
use super::pass::Consumer;
use super::store::Store;
use crate::cli::failure::Failure;
use crate::cli::record::{Log, Record};
use crate::cli::source::{Event, Variant};
use crate::engine::{Flaw, InputFormat, Packet};
use crate::rewrite::{self, Config, Edit, Packaging, Part, Rewriter, Rewritten, widen};
use crate::syntax::{Codec, length_width};
use crate::timestamps::{TimestampOrigin, UpstreamLink};
use crate::transport::{Demuxer, Message};

const TWO_CODECS: &str = "it changes from one codec to the other, and a raw stream has one";

/// What a writer has come to.
pub struct Written {
    /// The model's findings on the result.
    pub record: Record,
    pub original: Original,
    pub track: NewTrack,
}

pub struct Writer {
    /// What the survey has found.
    before: Record,
    codec: Codec,
    demuxer: Option<Demuxer>,
    /// Its items are the old records.
    rewriter: Rewriter<Vec<u8>>,
    /// Of the lengths before the NAL units, unless they have start codes.
    length_width: Option<usize>,
    is_discontinuous: bool,
    log: Log,
    store: Store,
    /// What has come, and how much of that has been edited.
    held: (Vec<u8>, usize),
    /// The latest access unit that has been made.
    made: Vec<u8>,
    original: Original,
    /// Whether the container's times are valid, and are to stay.
    keeps_times: bool,
}

impl From<rewrite::Failure> for Failure {
    fn from(failure: rewrite::Failure) -> Self {
        Self::Unrepairable(failure.to_string())
    }
}

impl Writer {
    pub fn new(config: Config, before: &Record, store: Store) -> Result<Self, Failure> {
        let codec =
            before.stats.format.as_ref().map_or(Codec::H264, |format| format.sequence.codec);
        let listings = before.transport.as_ref().map(|transport| &transport.stream.listings[..]);
        if listings.is_some_and(|listings| listings.iter().any(|listing| listing.codec != codec)) {
            return Err(Failure::Unrepairable(TWO_CODECS.to_owned()));
        }
        let is_sound = before.stats.flaws.as_ref().is_some_and(|flaws| {
            flaws.iter().all(|found| matches!(found.flaw, Flaw::Gap | Flaw::Missing))
        });
        let recovery_points = &before.stats.unmarked_recovery_points;
        let mut writer = Self {
            before: before.clone(),
            codec,
            demuxer: listings.map(Demuxer::new),
            rewriter: Rewriter::new(config),
            length_width: None,
            is_discontinuous: false,
            log: Log::default(),
            store,
            held: Default::default(),
            made: Vec::new(),
            original: Original::new(codec, !recovery_points.is_empty()),
            keeps_times: is_sound && config.supplied.frame_rate.is_none(),
        };
        writer.rewriter.add_recovery_points(recovery_points.clone());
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
        let (record, has_samples) = (input_format.record, matches!(self.store, Store::Samples(_)));
        let packagings = match record {
            Some(_) => [
                Packaging::OutOfBand,
                if has_samples { Packaging::OutOfBand } else { Packaging::ByteStream },
            ],
            None if has_samples => return Err(Failure::CannotKeep("samples with start codes")),
            None => [Packaging::ByteStream; 2],
        };
        self.length_width = record.map(|record| length_width(self.codec, record));
        self.original.content.read_record(record.unwrap_or_default());
        self.rewriter.set_link(link);
        self.rewriter.set_format(record.unwrap_or_default().to_vec(), input_format, packagings);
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
        if !self.store.is_trial() {
            let (held, edited) = &mut self.held;
            if *edited > held.len() / 4 * 3 {
                held.drain(..std::mem::take(edited));
            }
            held.extend_from_slice(data);
            self.original.content.read(&whole, self.length_width, packet.given);
        }
        if let Store::Samples(samples) = &mut self.store {
            samples.receive(data.len());
        }
        let is_discontinuous =
            std::mem::take(&mut self.is_discontinuous) || packet.is_discontinuous;
        self.rewriter.read(&Packet { chunks: &[data], is_discontinuous, ..packet });
        self.write()
    }

    fn apply(&mut self, edit: &Edit) -> Result<(), Failure> {
        self.made.clear();
        let len = edit.parts.iter().map(|part| match part {
            Part::Kept(range) => range.len(),
            Part::New(bytes) => bytes.len(),
        });
        if !self.store.is_trial() {
            let (held, edited) = &mut self.held;
            for part in &edit.parts {
                self.made.extend_from_slice(match part {
                    Part::Kept(range) => &held[*edited..][range.clone()],
                    Part::New(bytes) => bytes,
                });
            }
            *edited += edit.cut.len;
            if let (Some(pts), true) = (edit.cut.given.pts, self.keeps_times) {
                self.original.times.add(edit.au, pts);
            }
        }
        self.store.write(edit, len.sum(), &self.made)
    }

    fn write(&mut self) -> Result<(), Failure> {
        while let Some(rewritten) = self.rewriter.next()? {
            match (rewritten, &mut self.store) {
                (Rewritten::AccessUnit(edit), _) => self.apply(&edit)?,
                (Rewritten::Format(old, Some(new)), Store::Samples(samples))
                    if !samples.track.records.iter().any(|[known, _]| *known == old) =>
                {
                    samples.track.records.push([old, new])
                }
                _ => {}
            }
        }
        let (messages, verdict) = self.rewriter.take_messages(false);
        for message in messages {
            self.log.take(None, Message::Video(message), false);
        }
        Ok(verdict?)
    }

    fn demultiplex(&mut self, data: &[u8], is_last: bool) -> Result<(), Failure> {
        let mut pieces = Vec::new();
        let visit = |piece: &[u8], given| pieces.push((piece.to_vec(), given));
        match (&mut self.store, &mut self.demuxer) {
            (Store::Multiplex(replacer, _), _) => replacer.push(data, is_last, visit),
            (_, Some(demuxer)) => demuxer.push(data, is_last, visit),
            _ => {}
        }
        pieces.into_iter().try_for_each(|(piece, given)| {
            self.read(Packet { chunks: &[&piece], given, ..Packet::default() })
        })
    }

    pub fn finish(mut self) -> Result<Written, Failure> {
        self.demultiplex(&[], true)?;
        self.rewriter.drain();
        self.write()?;
        self.rewriter.finish();
        self.write()?;
        self.original.content.finish();
        let blank = Record::blank(self.before.name, &self.before.options);
        let record = Record { stats: self.rewriter.stats().0, log: Arc::new(self.log), ..blank };
        Ok(Written { record, original: self.original, track: self.store.finish()? })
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
