// SPDX-License-Identifier: MPL-2.0

//! One row for each access unit.

use crate::fields::Fields;

/// Each heading, and the field of `hrd-timing` under it.
const COLUMNS: [(&str, &str); 13] = [
    ("au", "au"),
    ("running_time_ns", "running-time"),
    ("bits", "bits"),
    ("initial_arrival_ns", "initial-arrival"),
    ("final_arrival_ns", "final-arrival"),
    ("nominal_removal_ns", "nominal-removal"),
    ("removal_ns", "removal"),
    ("output_ns", "output"),
    ("fullness_bits", "fullness"),
    ("cpb_size_bits", "size"),
    ("dpb_fullness", "dpb-fullness"),
    ("program", "program"),
    ("pid", "pid"),
];

fn line(cells: impl Iterator<Item = String>) -> String {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let bytes = writer.write_record(cells).ok().and_then(|()| writer.into_inner().ok());
    String::from_utf8(bytes.unwrap_or_default()).unwrap_or_default()
}

pub fn header() -> String {
    line(std::iter::once("input").chain(COLUMNS.map(|(heading, _)| heading)).map(str::to_owned))
}

pub fn row(input: &str, timing: &Fields) -> String {
    // A spreadsheet would run a name that begins like a formula.
    let is_formula = input.len() > 1
        && input.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n']);
    let name = if is_formula { format!("'{input}") } else { input.to_owned() };
    line(std::iter::once(name).chain(COLUMNS.map(|(_, field)| {
        timing.optional(field).map_or_else(String::new, |value| value.to_string())
    })))
}
