// SPDX-License-Identifier: MPL-2.0

//! `--repair`: measures the stream, rewrites it on trial until the result conforms, writes that, and
//! compares the file with the input before it gets its name.

mod changes;
mod content;
mod needs;
mod pass;
mod settings;
mod writer;

use std::path::Path;
use std::sync::Arc;

use super::check::{CheckOptions, Checker};
use super::failure::Failure;
use super::input::{Input, Location};
use super::job::Job;
use super::output::complain;
use super::output::file::Destination;
use super::record::{Record, Verdict};
use crate::engine::{DEFAULT_TOLERANCE, EngineConfig, Timestamps};
use crate::hrd::{LevelChoice, ModelConfig};
use crate::transport::Selection;
use content::Original;
use pass::{Context, Survey, Verifier};
use settings::WriterSettings;
use writer::Writer;

/// Each mends at least one thing, and there are not many.
const MAX_TRIALS: usize = 16;

fn options(model: ModelConfig, selection: Selection) -> Arc<CheckOptions> {
    let model = ModelConfig { level: Some(LevelChoice::Declared), ..model };
    let engine = EngineConfig {
        model,
        timestamps: Timestamps::Keep,
        tolerance: DEFAULT_TOLERANCE,
        ..EngineConfig::default()
    };
    Arc::new(CheckOptions {
        engine,
        selection,
        counts_transport: Some(false),
        ..CheckOptions::default()
    })
}

/// Checks the input as it is.
fn survey(input: &Input, context: &Context) -> Result<Record, Failure> {
    let model = ModelConfig { resync: true, measure_needs: true, ..ModelConfig::default() };
    let selection = Selection { is_first_only: true, ..context.job.args.selection() };
    let Survey(mut checker) =
        context.read("measuring", input, Survey(Checker::new(input, options(model, selection))))?;
    checker.finish(&mut |_, _| {})?;
    let record = checker.records().swap_remove(0);
    record.obstacle().map_or(Ok(record), |reason| Err(Failure::Other(reason)))
}

/// Checks the written file by plain Annex C from every start, and that it has all of the original.
fn verify(
    path: &Path,
    original: Original,
    before: &Record,
    context: &Context,
) -> Result<Record, Failure> {
    let delivery = context.job.args.model.delivery_limits();
    let model = ModelConfig {
        every_start: true,
        is_own_output: true,
        report_timing: true,
        delivery,
        ..ModelConfig::default()
    };
    let written = Input::of_file(path);
    let checker = Checker::new(&written, options(model, Selection::default()));
    let after = context.read("verifying", &written, Verifier::new(checker, original))?.finish()?;
    if after.failures().next().is_some() || after.gap().is_some() {
        return Err(Failure::Unrepairable(settings::uncured(&after)));
    }
    let [had, has] = [before, &after].map(|record| record.stats.access_units);
    match after.complaint() {
        _ if has < had => Err(Failure::other(format!("{has} of its {had} pictures came through"))),
        Some(problem) => Err(Failure::Unrepairable(problem)),
        None => Ok(after),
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
    let before = survey(input, &context)?;
    let mut settings = WriterSettings::new(&job.args.model, &before)?;
    for trial in 1.. {
        let writer = Writer::new(settings.config(), &before, None)?;
        let (record, _) = context.read("trying", input, writer)?.finish()?;
        if !settings.mend(&record).map_err(Failure::Unrepairable)? {
            break;
        }
        if trial == MAX_TRIALS {
            return Err(Failure::Unrepairable(settings::uncured(&record)));
        }
    }
    let partial = destination.begin().map_err(Failure::Other)?;
    let writer = Writer::new(settings.config(), &before, Some(partial.as_file().try_clone()?))?;
    let (_, original) = context.read("writing", input, writer)?.finish()?;
    let after = verify(partial.path(), original, &before, &context)?;
    destination.commit(partial).map_err(Failure::Other)?;
    Ok(changes::describe(destination.name(), &before, &after, &settings.config()))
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
