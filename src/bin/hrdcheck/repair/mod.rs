// SPDX-License-Identifier: MPL-2.0

//! `--repair`: measures the stream, tries hrdwrite on it until the result conforms, writes that, and
//! checks the file before it gets its name.

mod changes;
mod destination;
mod needs;
mod recipe;

use std::path::Path;
use std::sync::Arc;

use gst::prelude::*;

use crate::Job;
use crate::channel::Channel;
use crate::input::{Input, Location};
use crate::output::printable;
use crate::pipeline::Tail;
use crate::record::{Record, Terms, Verdict};
use crate::refusal::Failure;
use crate::source::make;
use destination::Destination;
use recipe::Recipe;

/// Each mends at least one thing, and there are not many.
const MAX_TRIALS: usize = 12;

/// Why nothing has been written.
enum Refusal {
    /// No conforming file can be.
    Impossible(String),
    Trouble(String),
}

impl From<String> for Refusal {
    fn from(reason: String) -> Self {
        Self::Trouble(reason)
    }
}

fn run(input: &Input, tail: Tail, job: &Arc<Job>) -> Result<Record, Refusal> {
    let channel = Arc::new(Channel::new(input.clone(), Terms::default(), tail));
    channel.run(job);
    let record = channel.ledger().records()[0].clone();
    match (&record.error, record.problem()) {
        (Some(Failure::Unwritable(reason)), _) => Err(Refusal::Impossible(reason.clone())),
        (_, Some(problem)) => Err(Refusal::Trouble(problem)),
        _ => Ok(record),
    }
}

/// Runs hrdwrite, into a file descriptor or nowhere.
fn rewrite(
    input: &Input,
    before: &Record,
    recipe: &Recipe,
    descriptor: Option<i32>,
    job: &Arc<Job>,
) -> Result<Record, Refusal> {
    let recipe = recipe.clone();
    let elements = move |_: &str| {
        let (writer, filter, sink) = (
            make("hrdwrite")?,
            make("capsfilter")?,
            make(descriptor.map_or("fakesink", |_| "fdsink"))?,
        );
        recipe.configure(&writer);
        let formats = ["video/x-h264", "video/x-h265"].map(|name| {
            gst::Structure::builder(name).field("stream-format", "byte-stream").build()
        });
        filter.set_property("caps", gst::Caps::from(formats));
        descriptor.into_iter().for_each(|descriptor| sink.set_property("fd", descriptor));
        // A sink would drop the pictures that an edit list leaves out, and that others predict from.
        sink.sink_pads().iter().for_each(|pad| {
            pad.add_probe(gst::PadProbeType::BUFFER, |_, info| {
                if let Some(buffer) = info.buffer_mut().map(gst::Buffer::make_mut) {
                    buffer.set_pts(gst::ClockTime::NONE);
                    buffer.set_dts(gst::ClockTime::NONE);
                }
                gst::PadProbeReturn::Ok
            });
        });
        Ok(vec![writer, filter, sink])
    };
    run(input, Tail { elements: Arc::new(elements), demuxed: before.stream }, job)
}

fn repair(input: &Input, path: &Path, job: &Arc<Job>) -> Result<String, Refusal> {
    let is_file =
        |path: &Path| std::fs::metadata(path).is_ok_and(|found| found.is_file()) || !path.exists();
    if input.is_live
        || input.location == Location::StandardInput
        || matches!(&input.location, Location::File(path) if !is_file(path))
    {
        return Err("--repair reads its input several times, so that has to be a file"
            .to_owned()
            .into());
    }
    let destination = Destination::create(path, &input.location)?;
    let before = run(input, Tail::checking(job.args.clone(), |_, _| {}), job)?;
    let mut recipe = Recipe::new(job.args.model.wishes(), &before)?;
    for trial in 1.. {
        let record = rewrite(input, &before, &recipe, None, job)?;
        if !recipe.mend(&record).map_err(Refusal::Impossible)? {
            break;
        }
        if trial == MAX_TRIALS {
            return Err(Refusal::Impossible(recipe::uncured(&record)));
        }
    }
    rewrite(input, &before, &recipe, Some(destination.descriptor()), job)?;
    let written = Input::of_file(destination.partial_path());
    let after = run(
        &written,
        Tail::checking(job.args.clone(), |model, element| model.configure_strictly(element)),
        job,
    )?;
    if after.verdict() != Verdict::Conforms {
        return Err(Refusal::Impossible(recipe::uncured(&after)));
    }
    if after.access_units() != before.access_units() && before.stream.is_none() {
        return Err(format!(
            "{} of its {} pictures came through",
            after.access_units(),
            before.access_units()
        )
        .into());
    }
    destination.commit()?;
    Ok(changes::describe(&printable(&path.to_string_lossy()), &before, &after))
}

pub fn main(input: &Input, path: &Path, job: &Arc<Job>) -> Verdict {
    let (verdict, reason) = match repair(input, path, job) {
        Ok(text) => {
            job.printer.print(&text);
            return Verdict::Conforms;
        }
        Err(Refusal::Impossible(reason)) => (Verdict::Fails, reason),
        Err(Refusal::Trouble(reason)) => (Verdict::Unreadable, reason),
    };
    eprintln!("hrdcheck: {}: nothing is written: {}", printable(&input.name), printable(&reason));
    verdict
}
