// SPDX-License-Identifier: MPL-2.0

//! `hrdcheck`: a verdict, a buffer plot and live metrics for H.264 and H.265 streams.
//!
//! | Module | Job |
//! |---|---|
//! | `args`, `input` | What the user asks for |
//! | `source` | Reads an input, and counts what it holds against what has come |
//! | `check` | Runs the models on each video of it |
//! | `channel` | Joins those two, and connects to a feed again |
//! | `record` | What is known of one video, and the verdict that follows |
//! | `output` | The summary, JSON, CSV, the page and the metrics |
//! | `monitor` | The HTTP server, the status page and `--capture` |
//! | `repair` | `--repair` |

mod args;
mod channel;
mod check;
mod failure;
mod input;
mod job;
mod monitor;
mod output;
mod record;
mod repair;
mod source;
mod units;

use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use clap::Parser;

use crate::elements::lock;
use args::{Args, Program};
use channel::Channel;
use input::Input;
use job::Job;
use output::lines::ERRORS;
use output::{complain, html};
use record::{Record, Verdict};

/// Runs the feeds side by side, and the files on as many threads as there are cores. Returns the
/// records if a page needs them.
fn check_all(channels: &[Arc<Channel>], job: &Job) -> Vec<Record> {
    let (feeds, files): (Vec<_>, Vec<_>) =
        channels.iter().partition(|channel| channel.input.is_live);
    let (taken, kept) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
    let conclude = |channel: &Channel| {
        let records = channel.records();
        job.printer.conclude(&channel.input, &records);
        if job.args.html.is_some() {
            lock(&kept).push((channel.input.index, records));
        }
        if job.args.listen.is_none() {
            channel.forget();
        }
    };
    std::thread::scope(|scope| {
        for channel in &feeds {
            scope.spawn(|| channel.run());
        }
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from).min(files.len()) {
            scope.spawn(|| {
                while let Some(channel) = files.get(taken.fetch_add(1, Ordering::Relaxed)) {
                    channel.run();
                    conclude(channel);
                }
            });
        }
        if job.args.listen.is_some() {
            job.pause(None);
        }
    });
    for channel in feeds {
        conclude(channel);
    }
    let mut kept = std::mem::take(&mut *lock(&kept));
    kept.sort_by_key(|&(index, _)| index);
    kept.into_iter().flat_map(|(_, records)| records).collect()
}

fn run(args: Args) -> Result<Verdict, String> {
    let inputs = Input::from_arguments(&args.inputs, args.listen.is_some())?;
    if args.repair.is_some() && (inputs.len() > 1 || args.program == Some(Program::All)) {
        return Err("--repair takes one input, and one program of it".to_owned());
    }
    let page = args.html.as_deref().map(|path| html::Page::create(path, &inputs)).transpose()?;
    let server = args.listen.map(monitor::bind).transpose()?;
    let job = Job::start(args, &inputs)?;
    if let Some(path) = &job.args.repair {
        let verdict = repair::main(&inputs[0], path, &job);
        return job.printer.status(verdict);
    }
    let options = Arc::new(job.args.options());
    let channel = |input| Arc::new(Channel::new(input, options.clone(), job.clone()));
    let channels: Arc<[_]> = inputs.into_iter().map(channel).collect();
    if let Some(server) = server {
        monitor::serve(server, channels.clone())
            .map_err(|error| format!("cannot serve: {error}"))?;
    }
    job.printer.begin();
    let records = check_all(&channels, &job);
    let verdict = job.printer.finish();
    page.map(|page| page.write(&records)).transpose()?;
    job.printer.status(verdict)
}

/// Runs the command with the arguments of the process.
pub fn main() -> ExitCode {
    let verdict = run(Args::parse()).unwrap_or_else(|error| {
        complain(&error);
        Verdict::Unreadable
    });
    ERRORS.flush();
    if ERRORS.failure().is_some() { Verdict::Unreadable } else { verdict }.exit_status().into()
}
