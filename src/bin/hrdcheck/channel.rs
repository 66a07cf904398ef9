// SPDX-License-Identifier: MPL-2.0

//! Runs one input to its end, or for a live one, over and over.

use std::io::IsTerminal;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use gst::prelude::*;

use crate::Job;
use crate::args::Args;
use crate::fields::Fields;
use crate::gate::Gate;
use crate::input::Input;
use crate::ledger::{self, Ledger};
use crate::pipeline::{self, Tail};
use crate::progress;
use crate::record::{SILENCE, Terms};
use crate::refusal::Failure;

/// How often a feed that is up is looked at. The metrics look for themselves.
const LIVE_POLL: Duration = Duration::from_millis(500);
/// How long a connection may take to bring its first picture.
const PATIENCE: Duration = Duration::from_secs(30);
const FIRST_BACK_OFF: Duration = Duration::from_millis(500);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(30);
/// A file that takes longer than this gets a progress bar.
const QUICK: Duration = Duration::from_millis(500);

/// Added to a file's running time and taken off again, since its first DTS may lie before zero and
/// messages cannot say so. A live input's running time has to stay the clock's.
const FILE_TIME_OFFSET: i64 = 3600 * 1_000_000_000;

enum Ending {
    Finished,
    Silent,
    Failed(Failure),
}

pub struct Channel {
    pub input: Input,
    tail: Tail,
    ledger: Mutex<Ledger>,
    /// Of the present connection, once its video has been found.
    checker: Mutex<Option<gst::Element>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What is added to an element's running times.
fn offset(element: &gst::Element) -> i64 {
    element.static_pad("sink").map_or(0, |pad| pad.offset())
}

impl Channel {
    pub fn new(input: Input, terms: Terms, tail: Tail) -> Self {
        Self {
            ledger: Mutex::new(Ledger::new(&input.name, terms)),
            checker: Mutex::default(),
            input,
            tail,
        }
    }

    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        lock(&self.ledger)
    }

    /// Brings the ledger up to date, and returns the statistics that it now has.
    pub fn refresh(&self) -> Fields {
        let checker = lock(&self.checker);
        let Some(element) = &*checker else {
            return Fields::default();
        };
        let mut stats = Fields::from(&*element.property::<gst::Structure>("stats"));
        Fields::shift_flaws(&mut stats.0, -offset(element));
        self.ledger().update(&stats);
        stats
    }

    pub fn run(self: &Arc<Self>, job: &Arc<Job>) {
        let mut back_off = FIRST_BACK_OFF;
        loop {
            let before = self.ledger().access_units();
            let ending = self.connect(job);
            let mut ledger = self.ledger();
            let has_never_worked = ledger.access_units() == 0;
            let reason = match &ending {
                Ending::Failed(Failure::Other(reason)) => self.input.redact(reason).into(),
                Ending::Failed(failure) => failure.clone(),
                Ending::Silent => "no pictures arrive".into(),
                Ending::Finished => "the stream has ended".into(),
            };
            let has_failed = matches!(ending, Ending::Failed(_));
            // A feed that has worked is judged by its pictures, whatever became of it.
            if has_failed || !has_never_worked {
                ledger.set_error(
                    (has_failed && (has_never_worked || !self.input.is_live))
                        .then(|| reason.clone()),
                );
            }
            // Outside monitoring, an address that fails from the start is most likely mistyped.
            if !self.input.is_live
                || job.is_over()
                || (has_failed && has_never_worked && job.args.listen.is_none())
            {
                return;
            }
            back_off = if ledger.access_units() > before {
                FIRST_BACK_OFF
            } else {
                (back_off * 2).min(LONGEST_BACK_OFF)
            };
            ledger.count_reconnection();
            drop(ledger);
            job.printer.connection(&self.input.name, Some(&reason.to_string()));
            job.pause(Some(back_off));
        }
    }

    fn make_tail(&self, media: &str) -> Result<Vec<gst::Element>, String> {
        let elements = (self.tail.elements)(media)?;
        let offset = if self.input.is_live { 0 } else { FILE_TIME_OFFSET };
        elements
            .first()
            .iter()
            .flat_map(|checker| checker.sink_pads())
            .for_each(|pad| pad.set_offset(offset));
        *lock(&self.checker) = elements.first().cloned();
        Ok(elements)
    }

    fn connect(self: &Arc<Self>, job: &Arc<Job>) -> Ending {
        let (channel, gate) = (self.clone(), Arc::new(Gate::default()));
        let built = pipeline::build(
            &self.input,
            Tail { elements: Arc::new(move |media| channel.make_tail(media)), ..self.tail },
            gate.clone(),
        );
        let (bus, pipeline) = match built
            .and_then(|pipeline| Ok((pipeline.bus().ok_or("the pipeline has no bus")?, pipeline)))
        {
            Ok(parts) => parts,
            Err(reason) => return Ending::Failed(reason.into()),
        };
        // Taken as they are posted, so that a fast file cannot pile them up.
        let (channel, shared) = (self.clone(), job.clone());
        bus.set_sync_handler(move |_, message| {
            if let Some(structure) =
                message.structure().filter(|structure| structure.name().starts_with("hrd-"))
            {
                let mut fields = Fields::from(structure);
                fields.shift_time(
                    -message.src().and_then(|source| source.downcast_ref()).map_or(0, offset),
                );
                shared.printer.message(&channel.input, structure.name(), &fields);
                channel.ledger().take(structure.name(), fields);
            }
            match message.type_() {
                gst::MessageType::Eos | gst::MessageType::Error => gst::BusSyncReply::Pass,
                _ => gst::BusSyncReply::Drop,
            }
        });
        // A failure to start comes as an error message too.
        gate.starting(|| _ = pipeline.set_state(gst::State::Playing));
        let ending = self.watch(job, &pipeline, &bus);
        gate.close();
        // The last pictures' fullness is known only once the element is told that no more come.
        let sink = lock(&self.checker).as_ref().and_then(|checker| checker.static_pad("sink"));
        sink.map(|pad| pad.send_event(gst::event::Eos::new()));
        let _ = pipeline.set_state(gst::State::Null);
        bus.unset_sync_handler();
        self.refresh();
        lock(&self.checker).take();
        self.ledger().disconnect();
        ending
    }

    /// What the statistics show to be a reason for giving up.
    fn refusal(&self, stats: &Fields, has_ended: bool, args: &Args) -> Option<Failure> {
        let streams = stats.list("streams");
        if !self.input.is_live
            && streams.iter().chain([stats]).any(|one| one.number("oversized-access-units") > 0)
        {
            return Some(Failure::Oversized);
        }
        // A file's video may begin later.
        let is_hopeless =
            stats.flag("settled") && (has_ended || self.input.is_live) && streams.is_empty();
        is_hopeless.then(|| Failure::in_multiplex(stats, args.program_number(), args.pid))
    }

    fn watch(&self, job: &Job, pipeline: &gst::Pipeline, bus: &gst::Bus) -> Ending {
        let (started, mut bar) = (Instant::now(), None);
        let (mut pictures, mut last_picture, mut last_look) = (0, started, started);
        // A listening socket gains nothing from being opened again.
        let only_listens =
            self.input.name.starts_with("udp:") || self.input.name.starts_with("rtp:");
        while !job.is_over() {
            let has_ended = match bus
                .timed_pop(gst::ClockTime::try_from(Job::POLL).ok())
                .as_ref()
                .map(|message| message.view())
            {
                Some(gst::MessageView::Error(error)) => return Ending::Failed(Failure::of(error)),
                other => other.is_some(),
            };
            if self.input.is_live && pictures > 0 && !has_ended && last_look.elapsed() < LIVE_POLL {
                continue;
            }
            last_look = Instant::now();
            let stats = self.refresh();
            if let Some(failure) = self.refusal(&stats, has_ended, &job.args) {
                return Ending::Failed(failure);
            }
            if ledger::readable(&stats) > pictures {
                let is_first = std::mem::replace(&mut pictures, ledger::readable(&stats)) == 0;
                last_picture = last_look;
                if is_first && self.input.is_live {
                    job.printer.connection(&self.input.name, None);
                }
            }
            if has_ended {
                return Ending::Finished;
            }
            let limit =
                if pictures > 0 { Some(SILENCE) } else { (!only_listens).then_some(PATIENCE) };
            if self.input.is_live && limit.is_some_and(|limit| last_picture.elapsed() > limit) {
                return Ending::Silent;
            }
            if !self.input.is_live && started.elapsed() > QUICK && std::io::stderr().is_terminal() {
                progress::show(
                    bar.get_or_insert_with(|| job.progress.add(progress::bar(&self.input.name))),
                    pipeline,
                );
            }
        }
        if job.is_interrupted() && !self.input.is_live {
            Ending::Failed(Failure::Stopped)
        } else {
            Ending::Finished
        }
    }
}
