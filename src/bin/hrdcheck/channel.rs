// SPDX-License-Identifier: MPL-2.0

//! Runs one input to its end, or for a live one, over and over.

use std::io::IsTerminal;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use gst::prelude::*;

use crate::Job;
use crate::fields::Fields;
use crate::input::{Input, Location};
use crate::pipeline::{self, Selection};
use crate::progress;
use crate::record::Record;
use crate::refusal::Failure;

/// A feed is down after this long without a picture.
const SILENCE: Duration = Duration::from_secs(3);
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
    record: Mutex<Record>,
}

impl Channel {
    pub fn new(input: Input, level: Option<String>) -> Self {
        Self { record: Mutex::new(Record::new(&input.name, level)), input }
    }

    pub fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn run(self: &Arc<Self>, job: &Arc<Job>) {
        let mut back_off = FIRST_BACK_OFF;
        loop {
            let before = self.record().access_units();
            let ending = self.try_programs(job);
            let mut record = self.record();
            let has_never_worked = record.access_units() == 0;
            let reason = match &ending {
                Ending::Failed(Failure::Other(reason)) => self.input.redact(reason).into(),
                Ending::Failed(failure) => failure.clone(),
                Ending::Silent => "no pictures arrive".into(),
                Ending::Finished => "the stream has ended".into(),
            };
            let has_failed = matches!(ending, Ending::Failed(_));
            // A feed that has worked is judged by its pictures, whatever became of it.
            record.error = (has_failed && (has_never_worked || !self.input.is_live))
                .then(|| reason.clone())
                .or(record.error.take().filter(|_| has_never_worked));
            // Outside monitoring, an address that fails from the start is most likely mistyped.
            if !self.input.is_live
                || job.is_over()
                || (has_failed && has_never_worked && job.args.listen.is_none())
            {
                return;
            }
            back_off = if record.access_units() > before {
                FIRST_BACK_OFF
            } else {
                (back_off * 2).min(LONGEST_BACK_OFF)
            };
            record.reconnections += 1;
            drop(record);
            job.printer.connection(&self.input.name, Some(&reason.to_string()));
            job.pause(Some(back_off));
        }
    }

    /// Opens the programs of a transport stream in turn, until one has the video.
    fn try_programs(self: &Arc<Self>, job: &Arc<Job>) -> Ending {
        let selection =
            Selection { program: job.args.program, pid: job.args.pid, ..Selection::default() };
        let before = self.record().access_units();
        let mut ending = self.connect(job, selection.clone());
        let Some(programs) = selection.found_programs.get() else {
            return ending;
        };
        let is_fruitless = |ending: &Ending| {
            self.record().access_units() == before
                && !matches!(ending, Ending::Silent)
                && !job.is_over()
        };
        let may_search = selection.program.is_none()
            && programs.len() > 1
            && self.input.location != Location::StandardInput;
        for &program in programs.iter().filter(|_| may_search) {
            if is_fruitless(&ending) {
                ending =
                    self.connect(job, Selection { program: Some(program), ..selection.clone() });
            }
        }
        if !is_fruitless(&ending) {
            return ending;
        }
        let place = [
            selection.program.map(|program| format!(" in program {program}")),
            selection.pid.map(|pid| format!(" on PID {pid}")),
        ];
        let numbers: Vec<_> = programs.iter().map(u16::to_string).collect();
        let others = match &ending {
            Ending::Failed(Failure::NoVideo(others)) => others,
            _ => "",
        };
        Ending::Failed(Failure::NoVideo(format!(
            "{} that can be read{others} (its programs, for --program: {})",
            place.into_iter().flatten().collect::<String>(),
            numbers.join(", ")
        )))
    }

    fn connect(self: &Arc<Self>, job: &Arc<Job>, selection: Selection) -> Ending {
        let element = gst::ElementFactory::make("hrdsched")
            .property_from_str("timestamps", "keep")
            .property_from_str("on-fault", "message")
            .property("measure-needs", true)
            .property("post-timing", job.args.csv || job.args.html.is_some())
            .build();
        let built = element.map_err(|error| error.to_string()).and_then(|element| {
            job.args.model.configure(&element);
            let offset = if self.input.is_live { 0 } else { FILE_TIME_OFFSET };
            element.sink_pads().iter().for_each(|pad| pad.set_offset(offset));
            let pipeline = pipeline::build(&self.input, &element, selection)?;
            Ok((pipeline.bus().ok_or("the pipeline has no bus")?, pipeline, element))
        });
        let (bus, pipeline, element) = match built {
            Ok(parts) => parts,
            Err(reason) => return Ending::Failed(reason.into()),
        };
        let sink = element.static_pad("sink");
        // Taken as they are posted, so that a fast file cannot pile them up.
        let (channel, shared) = (self.clone(), job.clone());
        let offset_pad = sink.clone();
        bus.set_sync_handler(move |_, message| {
            if let Some(structure) =
                message.structure().filter(|structure| structure.name().starts_with("hrd-"))
            {
                let mut fields = Fields::from(structure);
                fields.shift_time(-offset_pad.as_ref().map_or(0, gst::Pad::offset));
                shared.printer.message(&channel.input, structure.name(), &fields);
                channel.record().take(structure.name(), fields, shared.args.html.is_some());
            }
            match message.type_() {
                gst::MessageType::Eos | gst::MessageType::Error => gst::BusSyncReply::Pass,
                _ => gst::BusSyncReply::Drop,
            }
        });
        // A failure to start comes as an error message too.
        let _ = pipeline.set_state(gst::State::Playing);
        let ending = self.watch(job, &pipeline, &bus, &element);
        // The last pictures' fullness is known only once the element is told that no more come.
        if let Some(pad) = sink {
            pad.send_event(gst::event::Eos::new());
        }
        let _ = pipeline.set_state(gst::State::Null);
        bus.unset_sync_handler();
        self.record().disconnect(stats(&element));
        ending
    }

    fn watch(
        &self,
        job: &Job,
        pipeline: &gst::Pipeline,
        bus: &gst::Bus,
        element: &gst::Element,
    ) -> Ending {
        let (started, mut bar) = (Instant::now(), None);
        let (mut pictures, mut last_picture) = (0, started);
        // A listening socket gains nothing from being opened again.
        let only_listens =
            self.input.name.starts_with("udp:") || self.input.name.starts_with("rtp:");
        while !job.is_over() {
            let has_ended = match bus
                .timed_pop(gst::ClockTime::try_from(Job::POLL).ok())
                .as_ref()
                .map(|message| message.view())
            {
                Some(gst::MessageView::Error(error)) => {
                    return Ending::Failed(Failure::of(error));
                }
                other => other.is_some(),
            };
            let stats = stats(element);
            if stats.number("oversized-access-units") > 0 && !self.input.is_live {
                return Ending::Failed(Failure::Oversized);
            }
            if has_ended {
                return Ending::Finished;
            }
            // A feed that is joined in mid-group is up once a picture can be read.
            if stats.number("access-units") > pictures && !stats.text("codec").is_empty() {
                let is_first = std::mem::replace(&mut pictures, stats.number("access-units")) == 0;
                last_picture = Instant::now();
                if is_first && self.input.is_live {
                    job.printer.connection(&self.input.name, None);
                }
            }
            // Also without new pictures: their absence is itself a measured fault.
            if pictures > 0 {
                self.record().update(stats);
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

fn stats(element: &gst::Element) -> Fields {
    let mut stats = Fields::from(&*element.property::<gst::Structure>("stats"));
    stats.shift_times_in("timestamps", -element.static_pad("sink").map_or(0, |pad| pad.offset()));
    stats
}
