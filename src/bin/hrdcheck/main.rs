// SPDX-License-Identifier: MPL-2.0

//! hrdcheck: a verdict, a buffer plot and live metrics for H.264 and H.265 streams. It is a client
//! of the plugin's elements, and knows the stream only through their messages and `stats`.

mod args;
mod channel;
mod connections;
mod faults;
mod fields;
mod gate;
mod input;
mod ledger;
mod output;
mod pipeline;
mod progress;
mod raw;
mod record;
mod refusal;
mod repair;
mod source;
mod units;

use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use clap::Parser;

use args::{Args, Model};
use channel::Channel;
use output::{Printer, html, metrics};
use pipeline::Tail;
use record::{Terms, Verdict};

/// What all channels share.
struct Job {
    args: Arc<Args>,
    printer: Printer,
    progress: indicatif::MultiProgress,
    started: Instant,
    is_interrupted: AtomicBool,
}

impl Job {
    /// How often a wait looks whether the job is over.
    const POLL: Duration = Duration::from_millis(100);

    fn is_interrupted(&self) -> bool {
        self.is_interrupted.load(Ordering::Relaxed)
    }

    fn is_over(&self) -> bool {
        let has_expired = self
            .args
            .duration
            .is_some_and(|limit| self.started.elapsed() >= Duration::from_nanos(limit));
        has_expired || self.is_interrupted() || self.printer.is_closed()
    }

    /// Waits for `duration`, or without one until the job is over.
    fn pause(&self, duration: Option<Duration>) {
        let start = Instant::now();
        while !self.is_over() && duration.is_none_or(|duration| start.elapsed() < duration) {
            std::thread::sleep(Self::POLL);
        }
    }
}

fn run(args: Args) -> Result<Verdict, String> {
    gst::init().map_err(|error| format!("GStreamer does not start: {error}"))?;
    gsthrdsched::plugin_register_static()
        .map_err(|error| format!("the element cannot be registered: {error}"))?;
    args.model.validate()?;
    if args.repair.is_some() && (args.inputs.len() > 1 || args.takes_all()) {
        return Err("--repair takes one input, and one program of it".to_owned());
    }
    let wishes = args.model.wishes();
    let terms = Terms {
        sets_limits: wishes.level.is_some() || wishes.bitrate.or(wishes.cpb_size).is_some(),
        level: wishes.level,
        counts_transport: args.transport,
        takes_all: args.takes_all(),
        keeps_pictures: args.html.is_some(),
    };
    let args = Arc::new(args);
    let tail = Tail::checking(args.clone(), Model::configure);
    let channels: Arc<[_]> = input::Input::from_arguments(&args.inputs, args.listen.is_some())?
        .into_iter()
        .map(|input| Arc::new(Channel::new(input, terms.clone(), tail.clone())))
        .collect();
    let page =
        args.html.as_deref().map(|path| html::Page::create(path, &args.inputs)).transpose()?;
    if let Some(address) = args.listen {
        eprintln!(
            "hrdcheck: metrics at http://{}/metrics",
            metrics::serve(address, channels.clone())?
        );
    }
    let is_live = args.listen.is_some() || channels.iter().any(|channel| channel.input.is_live);
    let job = Arc::new(Job {
        printer: Printer::new(&args, is_live),
        progress: indicatif::MultiProgress::new(),
        args,
        started: Instant::now(),
        is_interrupted: AtomicBool::new(false),
    });
    let interrupted = job.clone();
    ctrlc::set_handler(move || {
        // A second signal is for when a source does not let go.
        if interrupted.is_interrupted.swap(true, Ordering::Relaxed) {
            std::process::exit(Verdict::Unreadable.exit_status().into());
        }
    })
    .map_err(|error| format!("Ctrl-C cannot be caught: {error}"))?;

    if let Some(path) = &job.args.repair {
        return Ok(repair::main(&channels[0].input, path, &job));
    }
    let (live, files): (Vec<_>, Vec<_>) =
        channels.iter().partition(|channel| channel.input.is_live);
    let taken = AtomicUsize::new(0);
    std::thread::scope(|scope| {
        for channel in live {
            scope.spawn(|| channel.run(&job));
        }
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from).min(files.len()) {
            scope.spawn(|| {
                while let Some(channel) = files.get(taken.fetch_add(1, Ordering::Relaxed)) {
                    channel.run(&job);
                    job.printer.close(&channel.input);
                }
            });
        }
        if job.args.listen.is_some() {
            job.pause(None);
        }
    });

    let records: Vec<_> =
        channels.iter().flat_map(|channel| channel.ledger().records().to_vec()).collect();
    job.printer.finish(&records)?;
    page.map(|page| page.write(&records)).transpose()?;
    Ok(records.iter().map(record::Record::verdict).max().unwrap_or(Verdict::Conforms))
}

fn main() -> ExitCode {
    let verdict = run(Args::parse()).unwrap_or_else(|error| {
        eprintln!("hrdcheck: {error}");
        Verdict::Unreadable
    });
    verdict.exit_status().into()
}
