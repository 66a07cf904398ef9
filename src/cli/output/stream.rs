// SPDX-License-Identifier: MPL-2.0

//! What the summary says of the stream itself: its format, its level, how much of it was tested,
//! and its container's timestamps.

use crate::cli::units::{clock, counted, frame_rate, grouped, milliseconds, rate};
use crate::engine::{FieldOrder, Flaw, Occurrences, ScanType, Stats};
use crate::hrd::{Format, LevelNeeded, Untested, profile_name};
use crate::report::Rule;
use crate::syntax::Schedule;

fn scan(stats: &Stats) -> String {
    let scan_type = match stats.scan.scan_type() {
        None => "",
        Some(ScanType::Progressive) => ", progressive",
        Some(ScanType::Pulldown) => ", progressive with pulldown",
        Some(ScanType::Interlaced) => ", interlaced",
        Some(ScanType::Mixed) => ", interlaced in part",
    };
    let order = match stats.scan.field_order() {
        None => "",
        Some(FieldOrder::TopFirst) => ", top field first",
        Some(FieldOrder::BottomFirst) => ", bottom field first",
        Some(FieldOrder::Mixed) => ", either field first",
    };
    format!("{scan_type}{order}")
}

pub fn format(stats: &Stats, Format { sequence, declared, .. }: &Format) -> Vec<String> {
    let profile = profile_name(sequence.codec, sequence.level)
        .map_or_else(String::new, |name| format!(" {name} profile"));
    let level = declared
        .as_ref()
        .map_or_else(String::new, |limits| format!(", level {}", limits.id.in_words()));
    let [shown, coded] = [sequence.appearance.displayed, [sequence.width, sequence.height]]
        .map(|[width, height]| format!("{width}x{height}"));
    let coded = if coded == shown { String::new() } else { format!(" (coded as {coded})") };
    let is_guessed = 2 * stats.counts.coverage.unpaced() > stats.access_units;
    let sizes = match stats.status {
        Some(status) if !status.is_bounded => "exact",
        _ => "bounded: a fault is raised only if every possible size has it",
    };
    vec![
        format!("{}{profile}{level}, {shown}{coded}{}", sequence.codec.name(), scan(stats)),
        format!(
            "{} in {}, {}{}, {} on average",
            counted(stats.access_units, "picture"),
            clock(stats.duration),
            frame_rate(stats.frame_rate()),
            if is_guessed { " (assumed)" } else { "" },
            rate(stats.average_bit_rate)
        ),
        format!("picture sizes are {sizes}"),
    ]
}

pub fn delivery(stats: &Stats, schedule: Schedule) -> &'static str {
    match &stats.format {
        _ if schedule.cbr => "CBR",
        Some(format) if format.low_delay() => "low-delay VBR",
        _ => "VBR",
    }
}

fn limit(rule: Rule) -> &'static str {
    match rule {
        Rule::LevelPictureSize => "picture size",
        Rule::LevelTool => "coding tools",
        Rule::LevelBitRate => "bit rate",
        Rule::LevelCpbSize => "CPB size",
        Rule::LevelDpbSize => "DPB size",
        Rule::LevelRemovalInterval | Rule::LevelOutputInterval => "picture rate",
        Rule::LevelCompression => "largest picture (MinCR)",
        Rule::LevelSliceSize => "slice size",
        other => other.name().trim_start_matches("level-"),
    }
}

pub fn level(stats: &Stats, format: &Format) -> Vec<String> {
    let Some(LevelNeeded { level, decided_by }) = stats.summary.level_needed else {
        return Vec::new();
    };
    let why = decided_by
        .map_or_else(|| "the lowest".to_owned(), |rule| format!("for its {}", limit(rule)));
    let needed = match level {
        None => format!("no level holds it, {why}"),
        Some(level) => format!("needs level {level}, {why}"),
    };
    let [held, declared] =
        [&format.limits, &format.declared].map(|limits| limits.as_ref().map(|limits| limits.id));
    let held =
        held.filter(|&held| Some(held) != declared).map(|held| format!("held to level {held}"));
    let unpaced = (stats.counts.coverage.unpaced() > 0).then(|| {
        "nothing gives the frame rate, so the level's rates are not applied; give --framerate"
            .to_owned()
    });
    [Some(needed), held, unpaced].into_iter().flatten().collect()
}

pub fn coverage(stats: &Stats) -> Vec<String> {
    let coverage = &stats.counts.coverage;
    let reason = |(reason, count)| {
        let why = match reason {
            Untested::BeforeStart => "come before the first parameter sets, and cannot be decoded",
            Untested::Unreadable => "cannot be read",
            Untested::NoParameters => "have no HRD parameters",
            Untested::NoPictureTiming => "have no picture timing",
            Untested::NoBufferingPeriod => {
                "come before a buffering period, at the start or after a break"
            }
            Untested::LeftOut => "are left out, as the flags ask",
            Untested::CutOff => "cut off at the end",
        };
        format!("{} {why}", grouped(count))
    };
    let mut lines =
        vec![format!("{} of {} pictures", grouped(coverage.tested()), grouped(stats.access_units))];
    if let count @ 1.. = coverage.tested_by_level() {
        lines.push(format!(
            "{} of them in the level's buffer, for want of HRD timing",
            grouped(count)
        ));
    }
    lines.into_iter().chain(coverage.untested().map(reason)).collect()
}

pub fn timestamps(stats: &Stats) -> Vec<String> {
    let describe = |found: &Occurrences| {
        let what = match found.flaw {
            Flaw::Missing => "PTS missing",
            Flaw::Repeated => "PTS repeated",
            Flaw::OutOfOrder => "out of order",
            Flaw::DtsAfterPts => "DTS after their PTS",
            Flaw::FarFromSei => "PTS far from the SEI's",
            Flaw::Gap => &format!("gaps of {} in all", milliseconds(found.duration)),
        };
        format!(
            "{what}: {}, the first at picture {} ({})",
            grouped(found.count),
            found.first_au,
            clock(found.first_time)
        )
    };
    match stats.flaws.as_deref() {
        None => Vec::new(),
        Some([]) => vec!["the container's timestamps are sound".to_owned()],
        Some(flaws) => {
            let heading =
                "the container's timestamps, which do not count against the stream:".to_owned();
            std::iter::once(heading).chain(flaws.iter().map(describe)).collect()
        }
    }
}
