// SPDX-License-Identifier: MPL-2.0

//! The result for programs. Within a version, fields are only ever added.

use serde_json::{Map, Value, json};

use super::advice;
use crate::fields::Fields;
use crate::record::Record;

const VERSION: u32 = 1;

fn fault(fields: &Fields) -> Value {
    let mut object = fields.0.clone();
    if let Some([cause, remedy]) = advice::advice(fields) {
        object.extend([
            ("likely-cause".to_owned(), cause.into()),
            ("remedy".to_owned(), remedy.into()),
        ]);
    }
    object.into()
}

fn result(record: &Record) -> Value {
    let counted = record.transport.episodes().iter().filter(|_| record.counts_transport());
    json!({
        "input": record.name,
        "program": record.stream.map(|(program, _)| program),
        "pid": record.stream.map(|(_, pid)| pid),
        "verdict": record.verdict().name(),
        "exit-status": record.verdict().exit_status(),
        "error": record.problem(),
        "reconnections": record.reconnections,
        "stats": record.stats.0,
        "faults": record.video.episodes().iter().chain(counted).map(fault).collect::<Value>(),
        "transport-faults": record.transport.episodes().iter().map(fault).collect::<Value>(),
        "statuses": record.statuses.iter().map(|status| &status.0).collect::<Vec<_>>(),
    })
}

pub fn document(records: &[Record]) -> String {
    format!(
        "{:#}",
        json!({ "version": VERSION, "inputs": records.iter().map(result).collect::<Value>() })
    )
}

fn line(input: &str, event: &str, mut fields: Map<String, Value>) -> String {
    let now =
        glib::DateTime::now_utc().and_then(|now| now.format("%FT%T.%fZ")).map(String::from).ok();
    fields.extend(
        [
            ("version", VERSION.into()),
            ("input", input.into()),
            ("event", event.into()),
            ("time", now.into()),
        ]
        .map(|(name, value)| (name.to_owned(), value)),
    );
    Value::from(fields).to_string()
}

pub fn event(input: &str, message: &str, fields: &Fields) -> String {
    // Programs that know only the video's faults must not take these for such.
    let event = if fields.is_of_transport() {
        message.replace("hrd-", "transport-")
    } else {
        message.to_owned()
    };
    line(input, &event, fields.0.clone())
}

pub fn connection(input: &str, reason: Option<&str>) -> String {
    line(
        input,
        if reason.is_some() { "down" } else { "up" },
        reason.map(|reason| ("reason".to_owned(), reason.into())).into_iter().collect(),
    )
}

pub fn summary_line(record: &Record) -> String {
    line(&record.name, "summary", result(record).as_object().cloned().unwrap_or_default())
}
