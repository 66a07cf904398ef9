// SPDX-License-Identifier: MPL-2.0

//! What all inputs of a run share, and when the run is over.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::flag;

use super::args::Args;
use super::failure::Failure;
use super::input::Input;
use super::monitor::CaptureFolder;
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
    is_interrupted: Arc<AtomicBool>,
    pub captures: Option<Arc<CaptureFolder>>,
}

/// Returns the flag that asks the job to stop. A live job ignores SIGHUP.
fn catch_signals(is_live: bool) -> std::io::Result<Arc<AtomicBool>> {
    let is_interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        // A second signal is for when a source does not let go.
        flag::register_conditional_shutdown(
            signal,
            Verdict::Unreadable.exit_status().into(),
            is_interrupted.clone(),
        )?;
        flag::register(signal, is_interrupted.clone())?;
    }
    flag::register(SIGHUP, if is_live { Arc::default() } else { is_interrupted.clone() })?;
    Ok(is_interrupted)
}

impl Job {
    pub fn start(args: Args, inputs: &[Input]) -> Result<Arc<Self>, String> {
        let captures = args.capture.as_deref().map(CaptureFolder::new).transpose()?.map(Arc::new);
        let is_live = args.listen.is_some() || inputs.iter().any(|input| input.is_live);
        let is_interrupted =
            catch_signals(is_live).map_err(|error| format!("Ctrl-C cannot be caught: {error}"))?;
        let printer = Printer::new(&args, is_live);
        Ok(Arc::new(Self { args, printer, started: Instant::now(), is_interrupted, captures }))
    }

    pub fn is_over(&self) -> bool {
        let limit = self.args.duration.map(Duration::from_nanos);
        limit.is_some_and(|limit| self.started.elapsed() >= limit)
            || self.is_interrupted.load(Ordering::Relaxed)
            || (self.printer.is_closed() && self.args.listen.is_none() && self.captures.is_none())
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
