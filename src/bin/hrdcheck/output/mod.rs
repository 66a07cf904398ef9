// SPDX-License-Identifier: MPL-2.0

//! The forms that results take, and what goes to standard output when.

mod advice;
mod csv;
pub mod html;
mod json;
pub mod metrics;
mod repair;
mod stream;
mod summary;
mod transport;
mod turns;

pub use advice::name as fault_name;

use std::io::{ErrorKind, Write};
use std::sync::OnceLock;

use crate::args::Args;
use crate::fields::Fields;
use crate::input::Input;
use crate::record::{self, Record};

/// Text with control characters made visible, so that a file name cannot steer the terminal.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Summary,
    Json,
    JsonLines,
    Csv,
}

pub struct Printer {
    form: Form,
    names_streams: bool,
    turns: turns::Turns,
    failure: OnceLock<std::io::Error>,
}

impl Printer {
    pub fn new(args: &Args, is_live: bool) -> Self {
        let form = match (args.json, args.csv) {
            (true, _) if is_live => Form::JsonLines,
            (true, _) => Form::Json,
            (_, true) => Form::Csv,
            _ => Form::Summary,
        };
        let printer = Self {
            form,
            names_streams: args.takes_all(),
            turns: turns::Turns::default(),
            failure: OnceLock::new(),
        };
        if form == Form::Csv {
            printer.print(&csv::header());
        }
        printer
    }

    /// Whether nobody takes our output any more.
    pub fn is_closed(&self) -> bool {
        self.failure.get().is_some()
    }

    pub fn print(&self, line: &str) {
        if let Err(error) = writeln!(std::io::stdout(), "{}", line.trim_end_matches('\n')) {
            self.failure.get_or_init(|| error);
        }
    }

    /// Shows one of the element's messages, if this form shows it as it comes.
    pub fn message(&self, input: &Input, name: &str, fields: &Fields) {
        let print = |line: &str| match input.turn {
            Some(turn) => self.turns.write(turn, line, |text| self.print(text)),
            None => self.print(line),
        };
        match (self.form, name) {
            (Form::Csv, "hrd-timing" | "hrd-picture") => print(&csv::row(&input.name, fields)),
            (_, "hrd-timing" | "hrd-picture" | "hrd-du-timing" | "hrd-transport-timing") => {}
            (Form::JsonLines, _) => print(&json::event(&input.name, name, fields)),
            (Form::Summary, _) if input.is_live => {
                if let Some(text) = summary::event(name, fields) {
                    let stream = fields
                        .optional("program")
                        .zip(fields.optional("pid"))
                        .filter(|_| self.names_streams);
                    self.print(&format!(
                        "{}: {text}",
                        printable(&record::title(&input.name, stream))
                    ));
                }
            }
            _ => {}
        }
    }

    /// Takes note that an input has no more messages.
    pub fn close(&self, input: &Input) {
        input.turn.into_iter().for_each(|turn| self.turns.finish(turn, |text| self.print(text)));
    }

    /// Shows that a live input has come up, or has gone down for a reason.
    pub fn connection(&self, name: &str, reason: Option<&str>) {
        match (self.form, reason) {
            (Form::JsonLines, _) => self.print(&json::connection(name, reason)),
            (_, Some(reason)) => {
                eprintln!("hrdcheck: {}: {}; trying again", printable(name), printable(reason))
            }
            (_, None) => eprintln!("hrdcheck: {}: receiving", printable(name)),
        }
    }

    pub fn finish(&self, records: &[Record]) -> Result<(), String> {
        match self.form {
            Form::Summary => {
                let readable = records.iter().filter(|record| {
                    !record.stats.text("codec").is_empty() || record.problem().is_none()
                });
                let summaries: Vec<_> = readable.map(summary::text).collect();
                if !summaries.is_empty() {
                    self.print(&summaries.join("\n"));
                }
            }
            Form::Json => self.print(&json::document(records)),
            Form::JsonLines => {
                records.iter().for_each(|record| self.print(&json::summary_line(record)))
            }
            Form::Csv => {}
        }
        for record in records {
            if let Some(problem) = summary::complaint(record) {
                eprintln!("hrdcheck: {}: {}", printable(&record.title()), printable(&problem));
            }
        }
        match self.failure.get() {
            Some(error) if error.kind() != ErrorKind::BrokenPipe => {
                Err(format!("the output cannot be written: {error}"))
            }
            _ => Ok(()),
        }
    }
}
