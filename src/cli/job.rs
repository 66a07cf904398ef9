// SPDX-License-Identifier: MPL-2.0

//! What all inputs of a run share, and when the run is over.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::args::Args;
use super::failure::Failure;
use super::input::Input;
use super::output::{Printer, printable};
use super::record::Verdict;
use super::source::POLL;

/// Work that takes longer than this gets a progress bar.
const QUICK: Duration = Duration::from_millis(500);
const STEPS: u64 = 1000;

pub struct Job {
    pub args: Args,
    pub printer: Printer,
    started: Instant,
    is_interrupted: AtomicBool,
}

impl Job {
    pub fn start(args: Args, inputs: &[Input]) -> Result<Arc<Self>, String> {
        let printer = Printer::new(&args, inputs);
        let job =
            Arc::new(Self { args, printer, started: Instant::now(), is_interrupted: false.into() });
        let interrupted = job.clone();
        let interrupt = move || {
            // A second signal is for when a source does not let go.
            if interrupted.is_interrupted.swap(true, Ordering::Relaxed) {
                std::process::exit(Verdict::Unreadable.exit_status().into());
            }
        };
        ctrlc::set_handler(interrupt)
            .map_err(|error| format!("Ctrl-C cannot be caught: {error}"))?;
        Ok(job)
    }

    pub fn is_over(&self) -> bool {
        let limit = self.args.duration.map(Duration::from_nanos);
        limit.is_some_and(|limit| self.started.elapsed() >= limit)
            || self.is_interrupted.load(Ordering::Relaxed)
            || self.printer.is_closed()
    }

    /// Fails once the job is over.
    pub fn go_on(&self) -> Result<(), Failure> {
        if self.is_over() { Err(Failure::Stopped) } else { Ok(()) }
    }

    /// Waits for `duration`, or without one until the job is over.
    pub fn pause(&self, duration: Option<Duration>) {
        let start = Instant::now();
        while !self.is_over() && duration.is_none_or(|duration| start.elapsed() < duration) {
            std::thread::sleep(POLL);
        }
    }
}

/// Shows on a terminal how far long work has got.
pub struct Progress {
    label: String,
    started: Instant,
    bar: OnceLock<ProgressBar>,
}

impl Progress {
    pub fn new(label: &str) -> Self {
        Self { label: printable(label), started: Instant::now(), bar: OnceLock::new() }
    }

    /// `share` is from 0 to 1, if it is known.
    pub fn show(&self, job: &Job, share: Option<f64>) {
        if self.started.elapsed() < QUICK || !std::io::stderr().is_terminal() {
            return;
        }
        let bar = self.bar.get_or_init(|| {
            let template = if share.is_some() {
                "{msg} {wide_bar} {percent}% {eta}"
            } else {
                "{msg} {spinner} {elapsed}"
            };
            let style = ProgressStyle::with_template(template)
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::new(STEPS).with_style(style).with_message(self.label.clone());
            job.printer.add_bar(bar.with_finish(ProgressFinish::AndClear))
        });
        bar.set_position(
            share.map_or(bar.position(), |share| (share.min(1.0) * STEPS as f64) as u64),
        );
    }
}
