// SPDX-License-Identifier: MPL-2.0

//! The records of one input: one, or with `--program all` one for each video stream.

use crate::connections::Connections;
use crate::fields::Fields;
use crate::record::{Record, Terms};
use crate::refusal::Failure;

/// What only hrdsched counts, and version 1 of the JSON has for every input.
const PACING: [&str; 4] = ["late-units", "late-episodes", "late-duration", "queued-bytes"];

pub struct Ledger {
    /// Never empty.
    records: Vec<Record>,
}

/// The statistics of each video stream, in the form that hrdsched gives them.
fn streams(stats: &Fields) -> Vec<Fields> {
    if !stats.0.contains_key("streams") {
        return vec![stats.clone()];
    }
    let mut multiplex = stats.0.clone();
    multiplex.remove("streams");
    let complete = |mut stream: Fields| {
        stream.0.extend(PACING.map(|name| (name.to_owned(), 0.into())));
        stream.0.insert("multiplex".to_owned(), multiplex.clone().into());
        stream
    };
    stats.list("streams").into_iter().map(complete).collect()
}

/// How many access units have come in streams that can be read.
pub fn readable(stats: &Fields) -> i64 {
    let count = |stream: &Fields| {
        if stream.text("codec").is_empty() { 0 } else { stream.number("access-units") }
    };
    count(stats) + stats.list("streams").iter().map(count).sum::<i64>()
}

impl Ledger {
    pub fn new(name: &str, terms: Terms) -> Self {
        Self { records: vec![Record::new(name, terms)] }
    }

    pub fn records(&self) -> &[Record] {
        &self.records
    }

    /// In streams that could be read.
    pub fn access_units(&self) -> i64 {
        self.records.iter().map(|record| readable(&record.stats)).sum()
    }

    fn record_for(&mut self, fields: &Fields) -> &mut Record {
        let stream = fields.optional("program").zip(fields.optional("pid"));
        let is_its = |record: &Record| {
            !record.terms.takes_all || record.stream.is_none_or(|own| Some(own) == stream)
        };
        let index = self.records.iter().position(is_its).unwrap_or(self.records.len());
        if index == self.records.len() {
            self.records.push(self.records[0].sibling());
        }
        self.records[index].stream = stream;
        &mut self.records[index]
    }

    pub fn take(&mut self, message: &str, fields: Fields) {
        self.record_for(&fields).take(message, fields);
    }

    /// Takes the element's statistics.
    pub fn update(&mut self, stats: &Fields) {
        let mut streams = streams(stats);
        if !self.records[0].terms.takes_all {
            // A stream that has taken another's place carries its counts on.
            streams.sort_by_key(|stream| (!stream.text("codec").is_empty(), stream.flag("listed")));
            streams = streams
                .into_iter()
                .reduce(|earlier, later| Connections::add(&earlier, later))
                .into_iter()
                .collect();
        }
        streams.into_iter().for_each(|stream| self.record_for(&stream).update(stream));
        self.records.sort_by_key(|record| record.stream);
    }

    pub fn disconnect(&mut self) {
        self.records.iter_mut().for_each(Record::disconnect);
    }

    pub fn set_error(&mut self, error: Option<Failure>) {
        self.records.iter_mut().for_each(|record| record.error = error.clone());
    }

    pub fn count_reconnection(&mut self) {
        self.records.iter_mut().for_each(|record| record.reconnections += 1);
    }
}
