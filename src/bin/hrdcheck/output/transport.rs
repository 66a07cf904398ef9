// SPDX-License-Identifier: MPL-2.0

//! What the summary says of a transport stream's buffers and clock.

use super::summary::{self, percent};
use crate::fields::Fields;
use crate::record::Record;
use crate::units::{grouped, milliseconds, rate};

/// Why the T-STD has not been run, as the end of a sentence.
pub fn reason(name: &str) -> &'static str {
    match name {
        "no-pcr" => "no two PCRs date their packets",
        "loss" => "packets are lost around them, or the clock jumps",
        "no-timestamp" => "no timestamp gives their decoding time",
        "no-level" => "no known level gives the buffer sizes",
        "scrambled" => "the video is scrambled",
        _ => "more had to wait than the model keeps",
    }
}

fn buffers(stats: &Fields) -> Vec<String> {
    let source = if stats.text("sized-by") == "level" { "the level" } else { "the NAL HRD" };
    let buffer = |name: &str, rest: String| {
        let [peak, size] = [format!("max-{name}-fullness"), format!("{name}-size")]
            .map(|field| stats.number(&field));
        format!(
            "{} of {} bytes{rest}: at most {} full",
            name.to_uppercase(),
            grouped(size / 8),
            percent(peak, size)
        )
    };
    let transfer = match stats.text("transfer") {
        "hrd" => ", drained as the HRD says".to_owned(),
        _ => format!(", drained at {} (from the level)", rate(stats.number("mb-rate"))),
    };
    let margin = match stats.number("min-margin") {
        late @ ..0 => format!("up to {} after", milliseconds(-late)),
        early => format!("at least {} before", milliseconds(early)),
    };
    vec![
        buffer("tb", format!(", drained at {} (from {source})", rate(stats.number("tb-rate")))),
        buffer("mb", transfer),
        buffer("eb", format!(" (from {source})")),
        format!("pictures are whole {margin} their DTS"),
    ]
}

fn clock(stats: &Fields) -> Option<String> {
    let accuracy = match stats.optional("max-pcr-error") {
        Some(error) => format!("right to {error} ns"),
        None => "of unknown accuracy, as the rate is not constant".to_owned(),
    };
    Some(format!(
        "PCRs on PID {:#x} are at most {} apart, and {accuracy}",
        stats.number("pcr-pid"),
        milliseconds(stats.optional("max-pcr-interval")?)
    ))
}

pub fn section(record: &Record) -> Vec<String> {
    let (Some((program, pid)), stats) = (record.stream, record.stats.object("transport")) else {
        return Vec::new();
    };
    let tested = stats.number("tested-access-units");
    let result = match (record.transport.has_failure(), record.terms.counts_transport) {
        (true, true) => "FAIL".to_owned(),
        (true, false) => "FAIL, which counts only with --transport".to_owned(),
        _ if tested > 0 => "pass".to_owned(),
        _ => format!(
            "not checked, as {}",
            reason(stats.text("not-checked")).replace("their", "the video's")
        ),
    };
    let mut lines = vec![format!("program {program}, PID {pid:#x}: {result}")];
    if tested > 0 {
        lines.push(format!(
            "  {} of {} pictures tested",
            grouped(tested),
            grouped(record.access_units())
        ));
        let untested = |one: Fields| {
            format!(
                "{} not tested, as {}",
                grouped(one.number("access-units")),
                reason(one.text("reason"))
            )
        };
        let details = stats
            .list("untested")
            .into_iter()
            .map(untested)
            .chain(buffers(&stats))
            .chain(clock(&stats));
        lines.extend(details.map(|line| format!("  {line}")));
    }
    let multiplex = record.stats.object("multiplex");
    if let (errors, losses, 1..) = (
        multiplex.number("continuity-errors"),
        multiplex.number("sync-losses"),
        multiplex.number("continuity-errors") + multiplex.number("sync-losses"),
    ) {
        lines.push(format!("  continuity errors: {} on this PID, {errors} in the multiplex; losses of sync: {losses}", stats.number("continuity-errors")));
    }
    lines.extend(summary::faults(&record.transport));
    lines
}
