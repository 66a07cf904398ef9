// SPDX-License-Identifier: MPL-2.0

//! One row for each access unit. Columns are only ever added, at the end.

use crate::cli::record::Name;
use crate::hrd::{Report, Timing};
use crate::transport::Message;

const HEADINGS: [&str; 14] = [
    "input",
    "au",
    "running_time_ns",
    "bits",
    "initial_arrival_ns",
    "final_arrival_ns",
    "nominal_removal_ns",
    "removal_ns",
    "output_ns",
    "fullness_bits",
    "cpb_size_bits",
    "dpb_fullness",
    "program",
    "pid",
];

fn line(cells: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    let bytes = writer.write_record(cells).ok().and_then(|()| writer.into_inner().ok());
    String::from_utf8(bytes.unwrap_or_default()).unwrap_or_default()
}

pub fn header() -> String {
    line(HEADINGS)
}

/// A spreadsheet would run a name that begins like a formula.
fn text(name: &str) -> String {
    let is_formula = name.len() > 1
        && name.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n']);
    if is_formula { format!("'{name}") } else { name.to_owned() }
}

fn number(value: Option<impl ToString>) -> String {
    value.map_or_else(String::new, |value| value.to_string())
}

pub fn row(name: &Name, message: &Message) -> Option<String> {
    let (place, bits, dpb_fullness, cpb) = match *message.report()? {
        Report::Timing(Timing { place, cpb, output, fullness, cpb_size, dpb_fullness }) => {
            let times =
                [cpb.initial_arrival, cpb.final_arrival, cpb.nominal_removal, cpb.removal, output];
            let [a, b, c, d, e] = times.map(|time| time.max(0));
            (place, cpb.bits, dpb_fullness, [a, b, c, d, e, fullness.0, cpb_size.0].map(Some))
        }
        Report::Picture { place, bits, dpb_fullness } => (place, bits, dpb_fullness, [None; 7]),
        _ => return None,
    };
    // Program and PID have columns of their own.
    let input = Name { stream: None, ..name.clone() }.to_string();
    let first = [
        text(&input),
        place.au.to_string(),
        place.running_time.to_string(),
        bits.unsigned().to_string(),
    ];
    let last = [
        dpb_fullness.to_string(),
        number(name.stream.map(|id| id.program)),
        number(name.stream.map(|id| id.pid)),
    ];
    Some(line(first.into_iter().chain(cpb.map(number)).chain(last)))
}
