// SPDX-License-Identifier: MPL-2.0

//! `--repair`: measures the input, writes it again with conforming video, and gives the result its name
//! only once it has been checked and compared with the input.

mod changes;
mod content;
mod form;
mod movie;
mod multiplex;
mod needs;
mod pass;
mod settings;
mod store;
mod video;
mod writer;

use std::path::Path;
use std::sync::Arc;

use tempfile::NamedTempFile;

use super::check::{CheckOptions, Checker};
use super::failure::Failure;
use super::input::{Input, Location};
use super::job::Job;
use super::output::complain;
use super::output::file::Destination;
use super::record::{Record, Verdict};
use super::source::Movie;
use crate::engine::{DEFAULT_TOLERANCE, EngineConfig, Timestamps};
use crate::hrd::{LevelChoice, ModelConfig};
use crate::transport::Selection;
use pass::{Context, Survey};
use video::{Changes, VideoRepair};

/// A file with some of its videos repaired, or all.
struct Repaired {
    file: NamedTempFile,
    rows: Vec<changes::Row>,
    pictures: u64,
}

impl Repaired {
    /// For a file that has been made of an `earlier` one, or else of the input.
    fn after(earlier: Option<Self>, file: NamedTempFile, changes: Changes) -> Self {
        let (rows, pictures) =
            earlier.map(|earlier| (earlier.rows, earlier.pictures)).unwrap_or_default();
        Self { file, rows: [rows, changes.rows].concat(), pictures: pictures + changes.pictures }
    }

    fn as_input(&self) -> Input {
        Input::of_file(self.file.path())
    }
}

fn options(model: ModelConfig, selection: Selection) -> CheckOptions {
    let model = ModelConfig { level: Some(LevelChoice::Declared), ..model };
    let engine = EngineConfig {
        model,
        timestamps: Timestamps::Keep,
        tolerance: DEFAULT_TOLERANCE,
        ..EngineConfig::default()
    };
    CheckOptions { engine, selection, counts_transport: Some(false), ..CheckOptions::default() }
}

/// Checks the input as it is, and returns at least one record.
fn survey(input: &Input, selection: Selection, context: &Context) -> Result<Vec<Record>, Failure> {
    let mut options = options(
        ModelConfig { resync: true, measure_needs: true, ..ModelConfig::default() },
        selection,
    );
    options.engine.syntax.unmarked_recovery_points =
        if context.job.args.add_recovery_points { usize::MAX } else { 0 };
    let Survey(mut checker) =
        context.read("measuring", input, Survey(Checker::new(input, options.into())))?;
    checker.finish(&mut |_, _| {})?;
    Ok(checker.records())
}

fn refuse_flags(form: Option<Movie>, job: &Job) -> Result<(), Failure> {
    match form {
        Some(_) if job.args.model.supplied().frame_rate.is_some() => Err(Failure::other(
            "--framerate would move the pictures against the other tracks, so it needs an elementary stream, such as out.264",
        )),
        Some(Movie::Transport) => Ok(()),
        _ if job.args.muxrate.is_some() => {
            Err(Failure::other("--muxrate is for a transport stream that is written as one"))
        }
        _ => Ok(()),
    }
}

fn repair(input: &Input, path: &Path, job: &Arc<Job>) -> Result<String, Failure> {
    let can_be_read_again = match &input.location {
        Location::File(path) => path.is_file() || !path.exists(),
        Location::StandardInput => false,
        Location::Uri(_) => !input.is_live,
    };
    if !can_be_read_again {
        return Err(Failure::other(pass::NOT_A_FILE));
    }
    let destination =
        Arc::new(Destination::new(path, std::slice::from_ref(input)).map_err(Failure::Other)?);
    let context = Context { job: job.clone(), destination: destination.clone() };
    let is_first_only = job.args.selection().is_first_only || !form::names_container(path);
    let videos = survey(input, Selection { is_first_only, ..job.args.selection() }, &context)?;
    let form = form::choose(path, &videos[0])?;
    refuse_flags(form, job)?;
    let repair_video = |earlier: Option<Repaired>, before| {
        let (latest, file) =
            (earlier.as_ref().map_or_else(|| input.clone(), Repaired::as_input), context.begin()?);
        let changes = VideoRepair::new(&context, &latest, before)?
            .run(form, (file.as_file(), file.path()))?;
        Ok::<_, Failure>(Repaired::after(earlier, file, changes))
    };
    let repaired = match form {
        Some(Movie::Transport) => multiplex::repair(&context, input, &videos)?,
        _ => videos[1..].iter().try_fold(repair_video(None, &videos[0])?, |earlier, before| {
            repair_video(Some(earlier), before)
        })?,
    };
    destination.commit(repaired.file).map_err(Failure::Other)?;
    Ok(changes::describe(destination.name(), &repaired.rows, repaired.pictures))
}

pub fn main(input: &Input, path: &Path, job: &Arc<Job>) -> Verdict {
    match repair(input, path, job) {
        Ok(text) => {
            job.printer.print(&text);
            Verdict::Conforms
        }
        Err(failure) => {
            let verdict = if matches!(failure, Failure::Unrepairable(_)) {
                Verdict::Fails
            } else {
                Verdict::Unreadable
            };
            complain(&format!("{}: nothing is written: {}", input.name, input.redact(failure)));
            verdict
        }
    }
}
