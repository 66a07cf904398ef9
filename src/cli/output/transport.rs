// SPDX-License-Identifier: MPL-2.0

//! What the summary says of a transport stream's buffers and clock.

use super::faults;
use crate::cli::record::{Record, Transport};
use crate::cli::units::{grouped, milliseconds, percent, rate};
use crate::transport::{Sizes, StreamStats, TstdGauges, Unchecked};

/// As it stands before the name of a time.
pub fn margin(nanos: i64) -> String {
    match nanos {
        ..0 => format!("up to {} after", milliseconds(-nanos)),
        _ => format!("at least {} before", milliseconds(nanos)),
    }
}

fn buffers(gauges: &TstdGauges, sizes: Sizes) -> [String; 4] {
    let level = "the level and the profile's factor";
    let source = if sizes.schedule.is_some() { "the NAL HRD" } else { level };
    let buffer = |name, size: u64, peak, rest: String| {
        format!("{name} of {} bytes{rest}: at most {} full", grouped(size / 8), percent(peak, size))
    };
    let transfer = match gauges.is_managed {
        true => ", drained as the HRD says".to_owned(),
        false => format!(", drained at {} (from {level})", rate(sizes.mb_rate)),
    };
    let margin = margin(gauges.smallest_margin.unwrap_or(0));
    [
        buffer(
            "TB",
            Sizes::TB,
            gauges.peaks.tb,
            format!(", drained at {} (from {source})", rate(sizes.tb_rate)),
        ),
        buffer("MB", sizes.mb, gauges.peaks.mb, transfer),
        buffer("EB", sizes.eb, gauges.peaks.eb, format!(" (from {source})")),
        format!("pictures are whole {margin} their DTS"),
    ]
}

fn clock(StreamStats { pcr, pcr_pid, .. }: &StreamStats) -> Option<String> {
    let accuracy = match pcr.largest_error {
        Some(error) => format!("right to {error} ns"),
        None => "of unknown accuracy, as the rate is not constant".to_owned(),
    };
    Some(format!(
        "PCRs on PID {pcr_pid:#x} are at most {} apart, and {accuracy}",
        milliseconds(pcr.longest_interval?)
    ))
}

fn result(record: &Record, stream: &StreamStats) -> String {
    let mut faults = record.log.transport.firsts();
    match (faults.clone().next().is_some(), stream.unchecked) {
        _ if faults.any(|fault| record.counts(fault.rule())) => "FAIL".to_owned(),
        (true, _) if record.counts_transport() => "FAIL, which does not count".to_owned(),
        (true, _) => "FAIL, which counts only with --transport".to_owned(),
        _ if stream.tstd.tested > 0 => "pass".to_owned(),
        (_, reason) => format!(
            "not checked, as {}",
            reason.unwrap_or(Unchecked::NoPcr).in_words().replace("their", "the video's")
        ),
    }
}

pub fn section(record: &Record) -> Vec<String> {
    let Some(Transport { stream, multiplex, .. }) = &record.transport else {
        return Vec::new();
    };
    let (gauges, mut details) = (&stream.tstd, Vec::new());
    if let (Some(sizes), 1..) = (gauges.sizes, gauges.tested) {
        details.push(format!(
            "{} of {} pictures tested",
            grouped(gauges.tested),
            grouped(record.stats.access_units)
        ));
        details.extend(gauges.untested().map(|(reason, count)| {
            format!("{} not tested, as {}", grouped(count), reason.in_words())
        }));
        details.extend(buffers(gauges, sizes).into_iter().chain(clock(stream)));
    }
    let (errors, losses) = (multiplex.continuity_errors, multiplex.sync_losses);
    if errors + losses > 0 {
        details.push(format!("continuity errors: {} on this PID, {errors} in the multiplex; losses of sync: {losses}", stream.continuity_errors));
    }
    let heading = format!(
        "program {}, PID {:#x}: {}",
        stream.id.program,
        stream.id.pid,
        result(record, stream)
    );
    let details = details.into_iter().map(|line| format!("  {line}"));
    std::iter::once(heading)
        .chain(details)
        .chain(faults::section(record, &record.log.transport))
        .collect()
}
