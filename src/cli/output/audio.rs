// SPDX-License-Identifier: MPL-2.0

//! What the summary says of the audio's buffers.

use super::{faults, transport};
use crate::cli::record::{Audio, Record};
use crate::cli::units::{grouped, milliseconds, percent, rate};
use crate::transport::Sizes;

fn lines(record: &Record, Audio { stats, log }: &Audio) -> Vec<String> {
    let result = match (log.faults.firsts().next(), stats.not_checked()) {
        _ if log.faults.firsts().any(|fault| record.counts(fault.rule())) => "FAIL".to_owned(),
        (Some(_), _) if record.options.counts_audio => "FAIL, which does not count".to_owned(),
        (Some(_), _) => "FAIL, which counts only with --audio".to_owned(),
        (None, Some((_, reason))) => format!("not checked, as {reason}"),
        (None, None) => "pass".to_owned(),
    };
    let mut lines = vec![format!(
        "program {}, PID {:#x}, {}: {result}",
        stats.id.program,
        stats.id.pid,
        stats.codec.in_words()
    )];
    let gauges = &stats.gauges;
    if let Some((sizes, worst)) = gauges.sizes.zip(gauges.worst) {
        let lenient = if sizes.is_settled { "" } else { " (unsettled, so the most lenient size)" };
        lines.extend([
            format!(
                "  {} of {} frames tested",
                grouped(gauges.tested),
                grouped(gauges.tested + gauges.untested)
            ),
            format!(
                "  TB of {} bytes, drained at {}: at most {} full",
                Sizes::TB / 8,
                rate(sizes.tb_rate),
                percent(worst.tb, Sizes::TB)
            ),
            format!(
                "  B of {} bytes{lenient}: at most {} full",
                grouped(sizes.b / 8),
                percent(worst.b, sizes.b)
            ),
            format!(
                "  frames are whole {} their PTS, and wait {} at most",
                transport::margin(worst.margin),
                milliseconds(worst.stay)
            ),
        ]);
    }
    lines.extend(faults::section(record, &log.faults));
    lines
}

pub fn section(record: &Record) -> Vec<String> {
    record.audio().iter().flat_map(|audio| lines(record, audio)).collect()
}
