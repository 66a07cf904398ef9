// SPDX-License-Identifier: MPL-2.0

//! The forms that results take, and what goes to standard output when.

mod audio;
mod brief;
mod csv;
mod faults;
pub mod file;
pub mod html;
mod json;
mod ladder;
pub mod lines;
pub mod metrics;
mod repair;
mod stream;
mod summary;
mod transport;
mod turns;

use std::io::ErrorKind;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use indicatif::{MultiProgress, ProgressBar};

use super::args::Args;
use super::input::Input;
use super::lock;
use super::record::{Name, Outage, Record, Verdict};
use crate::manifest::Finding;
use crate::transport::Message;
use brief::Tally;
use lines::{ERRORS, OUTPUT};
pub use repair::{quoted, repaired_name};
pub use stream::delivery;
pub use summary::names;
use turns::Turns;

/// The local date and time, with its zone.
pub fn date(time: SystemTime) -> String {
    let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    glib::DateTime::from_unix_local(seconds.cast_signed())
        .and_then(|date| date.format("%F %T %Z"))
        .unwrap_or_default()
        .into()
}

/// Text with control characters made visible, so that a file name cannot steer the terminal.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// Writes a line to standard error.
pub fn complain(text: &str) {
    ERRORS.print(&format!("hrdcheck: {}\n", printable(text)));
}

fn dated(name: &Name, text: &str) -> String {
    printable(&format!("{}  {name}: {text}", date(SystemTime::now()))) + "\n"
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Summary,
    Brief,
    Json,
    JsonLines,
    Csv,
}

/// What waits for its input's turn.
enum Piece {
    Line(String),
    Result { text: Option<String>, complaint: Option<String> },
}

pub struct Printer {
    form: Form,
    turns: Turns<Piece>,
    bars: MultiProgress,
    tally: Mutex<Tally>,
    has_shown_result: AtomicBool,
}

impl Printer {
    pub fn new(args: &Args, is_live: bool) -> Self {
        if is_live {
            OUTPUT.write_in_background();
            ERRORS.write_in_background();
        }
        let form = match args {
            Args { json: true, .. } if is_live => Form::JsonLines,
            Args { json: true, .. } => Form::Json,
            Args { csv: true, .. } => Form::Csv,
            Args { brief: true, .. } => Form::Brief,
            _ => Form::Summary,
        };
        Self {
            form,
            turns: Turns::default(),
            bars: MultiProgress::new(),
            tally: Mutex::default(),
            has_shown_result: false.into(),
        }
    }

    /// Whether nobody takes our output any more.
    pub fn is_closed(&self) -> bool {
        OUTPUT.failure().is_some()
    }

    pub fn add_bar(&self, bar: ProgressBar) -> ProgressBar {
        self.bars.add(bar)
    }

    pub fn print(&self, text: &str) {
        OUTPUT.print(text);
    }

    fn show(&self, piece: Piece) {
        let (text, complaint) = match piece {
            Piece::Line(line) => return self.print(&line),
            Piece::Result { text, complaint } => (text, complaint),
        };
        self.bars.suspend(|| {
            if let Some(text) = text {
                let separator =
                    match (self.has_shown_result.swap(true, Ordering::Relaxed), self.form) {
                        (true, Form::Summary) => "\n",
                        (true, Form::Json) => ",\n",
                        _ => "",
                    };
                self.print(&format!("{separator}{text}"));
            }
            complaint.as_deref().map(complain);
        });
    }

    fn queue(&self, input: &Input, piece: Piece) {
        match input.turn {
            Some(turn) => self.turns.write(turn, piece, |piece| self.show(piece)),
            None => self.show(piece),
        }
    }

    pub fn begin(&self) {
        match self.form {
            Form::Csv => self.print(&csv::header()),
            Form::Json => self.print(json::OPENING),
            _ => {}
        }
    }

    /// Shows a message, if this form shows it as it comes.
    pub fn message(&self, input: &Input, name: &Name, message: &Message) {
        let line = match self.form {
            Form::Csv => csv::row(name, message),
            Form::JsonLines => json::event(name, message),
            Form::Summary if input.is_live => faults::event(message).map(|text| dated(name, &text)),
            _ => None,
        };
        if let Some(line) = line {
            self.queue(input, Piece::Line(line));
        }
    }

    /// Shows that an outage has begun or ended.
    pub fn outage(&self, input: &Input, name: &Name, outage: &Outage) {
        match self.form {
            Form::JsonLines => {
                self.queue(input, Piece::Line(json::event_of(name, outage.fields())))
            }
            Form::Summary if input.is_live => self.print(&dated(name, &faults::outage(outage))),
            _ => {}
        }
    }

    /// Shows a fault of a manifest, if this form shows it as it is found.
    pub fn finding(&self, input: &Input, name: &Name, finding: &Finding) {
        match self.form {
            Form::JsonLines => {
                self.queue(input, Piece::Line(json::event_of(name, finding.fields())))
            }
            Form::Summary if input.is_live => {
                self.print(&dated(name, &format!("{} {}", ladder::title(finding), finding.detail)))
            }
            _ => {}
        }
    }

    /// Shows that a live input has come up, or has gone down for a reason.
    pub fn connection(&self, name: &str, reason: Option<&str>) {
        match (self.form, reason) {
            (Form::JsonLines, _) => self.print(&json::connection(name, reason)),
            (_, Some(reason)) => complain(&format!("{name}: {reason}; trying again")),
            (_, None) => complain(&format!("{name}: receiving")),
        }
    }

    /// Shows the results of an input that has ended.
    pub fn conclude(&self, input: &Input, records: &[Record]) {
        for record in records {
            lock(&self.tally).count(record.verdict());
            let has_summary = record.stats.format.is_some()
                || record.problems().is_empty()
                || record.broken_rules().next().is_some();
            let text = match self.form {
                Form::Summary => has_summary.then(|| summary::text(record)),
                Form::Brief => Some(brief::line(record)),
                Form::Json => Some(json::element(record)),
                Form::JsonLines => Some(json::summary_line(record)),
                Form::Csv => None,
            };
            let complaint = if self.form == Form::Brief { None } else { record.complaint() };
            self.queue(
                input,
                Piece::Result {
                    text,
                    complaint: complaint.map(|text| format!("{}: {text}", record.name)),
                },
            );
        }
        if self.form == Form::Summary {
            self.queue(input, Piece::Result { text: ladder::text(records), complaint: None });
        }
        if let Some(turn) = input.turn {
            self.turns.finish(turn, |piece| self.show(piece));
        }
    }

    /// Returns the worst verdict.
    pub fn finish(&self) -> Verdict {
        let tally = lock(&self.tally);
        match self.form {
            Form::Json => self.print(&json::closing()),
            Form::Brief => self.print(&format!("{tally}\n")),
            _ => {}
        }
        tally.worst()
    }

    /// What nobody has been told is no pass.
    pub fn status(&self, verdict: Verdict) -> Result<Verdict, String> {
        OUTPUT.flush();
        match OUTPUT.failure() {
            None => Ok(verdict),
            Some(error) if error.kind() != ErrorKind::BrokenPipe => {
                Err(format!("the output cannot be written: {error}"))
            }
            Some(_) if verdict == Verdict::Fails => Ok(verdict),
            Some(_) => Ok(Verdict::Unreadable),
        }
    }
}
