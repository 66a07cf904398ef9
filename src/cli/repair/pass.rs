// SPDX-License-Identifier: MPL-2.0

//! One reading of a file, and the two that only check.

use std::fs::File;
use std::sync::{Arc, Mutex};

use super::content::{Content, Original, Times};
use crate::cli::check::Checker;
use crate::cli::failure::Failure;
use crate::cli::input::Input;
use crate::cli::job::{Job, Progress};
use crate::cli::lock;
use crate::cli::output::file::Destination;
use crate::cli::record::Record;
use crate::cli::source::{self, Event, Sink, Variant};
use crate::engine::InputFormat;
use crate::syntax::length_width;
use crate::transport::{Demuxer, Listing};

pub const NOT_A_FILE: &str = "--repair reads its input several times, so that has to be a file";

pub trait Consumer: Send + 'static {
    fn take(&mut self, variant: Option<&Variant>, event: Event) -> Result<(), Failure>;
}

#[derive(Clone)]
pub struct Context {
    pub job: Arc<Job>,
    pub destination: Arc<Destination>,
}

struct Pass<T> {
    context: Context,
    progress: Progress,
    /// Until the pass is over.
    consumer: Mutex<Option<T>>,
}

impl Context {
    /// A file beside the output, which goes unless it is committed.
    pub fn begin(&self) -> Result<tempfile::NamedTempFile, Failure> {
        self.destination.begin().map_err(Failure::Other)
    }

    /// `what` is shown beside the progress.
    pub fn read<T: Consumer>(&self, what: &str, input: &Input, consumer: T) -> Result<T, Failure> {
        let pass = Arc::new(Pass {
            context: self.clone(),
            progress: Progress::new(what),
            consumer: Mutex::new(Some(consumer)),
        });
        source::read(input, pass.clone())?;
        lock(&pass.consumer).take().ok_or(Failure::Stopped)
    }
}

impl<T: Consumer> Sink for Pass<T> {
    fn take(&self, variant: Option<&Variant>, event: Event) -> Result<(), Failure> {
        lock(&self.consumer).as_mut().ok_or(Failure::Stopped)?.take(variant, event)
    }

    fn poll(&self, share: Option<f64>) -> Result<(), Failure> {
        self.progress.show(&self.context.job, share);
        self.context.job.go_on()
    }

    fn open(&self, file: Option<&File>) -> Result<(), Failure> {
        let destination = &self.context.destination;
        match file {
            Some(file) if destination.replaces(file) => {
                Err(Failure::IsOutput(destination.name().to_owned()))
            }
            None if destination.replaced().is_some() => Err(Failure::Other(
                destination.complaint("it exists, and may be a part of the input"),
            )),
            _ => Ok(()),
        }
    }
}

pub struct Survey(pub Checker);

impl Consumer for Survey {
    fn take(&mut self, variant: Option<&Variant>, event: Event) -> Result<(), Failure> {
        self.0.take(variant, event, &mut |_, _| {})?;
        if self.0.reading().is_feed && self.0.reading().is_segmented {
            Err(Failure::other(NOT_A_FILE))
        } else {
            Ok(())
        }
    }
}

/// Checks a video of a written file, and compares it with the original.
pub struct Verifier {
    checker: Checker,
    /// Absent where the file holds nothing else.
    track: Option<u64>,
    demuxer: Demuxer,
    length_width: Option<usize>,
    original: Content,
    content: Content,
    times: Times,
}

impl Verifier {
    pub fn new(
        checker: Checker,
        Original { content, times }: Original,
        track: Option<u64>,
        listings: &[Listing],
    ) -> Self {
        let demuxer = Demuxer::new(listings);
        Self {
            checker,
            track,
            demuxer,
            length_width: None,
            content: content.for_copy(),
            original: content,
            times,
        }
    }

    fn demultiplex(&mut self, data: &[u8], is_last: bool) {
        self.demuxer.push(data, is_last, |piece, given| self.content.read(piece, None, given));
    }

    pub fn finish(mut self) -> Result<Record, Failure> {
        self.demultiplex(&[], true);
        self.checker.finish(&mut |_, message| self.times.compare(message))?;
        self.content.finish();
        match self.original.difference(&self.content).or(self.times.difference()) {
            Some(difference) => Err(Failure::Differs(difference)),
            None => Ok(self.checker.records().swap_remove(0)),
        }
    }
}

impl Consumer for Verifier {
    fn take(&mut self, variant: Option<&Variant>, event: Event) -> Result<(), Failure> {
        match &event {
            Event::Format { track, .. } | Event::Video { track, .. }
                if self.track.is_some_and(|own| own != *track) =>
            {
                return Ok(());
            }
            Event::Format { input_format: InputFormat { codec, record, .. }, .. } => {
                self.length_width = record.map(|record| length_width(*codec, record));
                self.content.read_record(record.unwrap_or_default());
            }
            Event::Video { packet, .. } => packet
                .chunks
                .iter()
                .for_each(|chunk| self.content.read(chunk, self.length_width, packet.given)),
            Event::Transport { data, .. } => self.demultiplex(data, false),
            _ => {}
        }
        self.checker.take(variant, event, &mut |_, message| self.times.compare(message))
    }
}
