// SPDX-License-Identifier: MPL-2.0

//! What the summary says of the stream itself: its format, its level, how much of it was tested,
//! and its container's timestamps.

use crate::fields::Fields;
use crate::record::Record;
use crate::units::{clock, grouped, milliseconds, rate};

pub fn format(stats: &Fields) -> Vec<String> {
    let named = |before: &str, name, after: &str| match stats.text(name) {
        "" => String::new(),
        text => format!("{before}{text}{after}"),
    };
    let [shown, coded] = [["display-width", "display-height"], ["width", "height"]]
        .map(|[width, height]| format!("{}x{}", stats.number(width), stats.number(height)));
    let coded = if coded == shown { String::new() } else { format!(" (coded as {coded})") };
    let is_guessed = 2 * stats.number("unpaced-access-units") > stats.number("access-units");
    let sizes = match stats.text("byte-count") {
        "exact" => "exact",
        _ => "bounded: a fault is raised only if every possible size has it",
    };
    vec![
        format!(
            "{}{}{}, {shown}{coded}",
            stats.text("codec"),
            named(" ", "profile", " profile"),
            named(", level ", "level", "")
        ),
        format!(
            "{} pictures in {}, {} frames a second{}, {} on average",
            grouped(stats.number("access-units")),
            clock(stats.number("duration")),
            (stats.real("frame-rate") * 1000.0).round() / 1000.0,
            if is_guessed { " (assumed)" } else { "" },
            rate(stats.number("average-bitrate"))
        ),
        format!("picture sizes are {sizes}"),
    ]
}

fn limit(rule: &str) -> &str {
    match rule {
        "level-picture-size" => "picture size",
        "level-tool" => "coding tools",
        "level-bit-rate" => "bit rate",
        "level-cpb-size" => "CPB size",
        "level-dpb-size" => "DPB size",
        "level-removal-interval" | "level-output-interval" => "picture rate",
        "level-min-compression" => "largest picture (MinCR)",
        "level-slice-size" => "slice size",
        other => other.trim_start_matches("level-"),
    }
}

pub fn level(stats: &Fields) -> Vec<String> {
    let needed = match (stats.text("level-needed"), limit(stats.text("level-needed-by"))) {
        ("", _) => return Vec::new(),
        ("none", limit) => format!("no level holds it, for its {limit}"),
        (level, "") => format!("needs level {level}, the lowest"),
        (level, limit) => format!("needs level {level}, for its {limit}"),
    };
    let held = stats.text("level-held");
    let is_other = !held.is_empty() && held.replace("-high", " High tier") != stats.text("level");
    let unpaced = (stats.number("unpaced-access-units") > 0).then(|| {
        "nothing gives the frame rate, so the level's rates are not applied; give --framerate"
            .to_owned()
    });
    [Some(needed), is_other.then(|| format!("held to level {held}")), unpaced]
        .into_iter()
        .flatten()
        .collect()
}

pub fn coverage(record: &Record) -> Vec<String> {
    let reason = |untested: Fields| {
        let why = match untested.text("reason") {
            "before-start" => "come before the first parameter sets, and cannot be decoded",
            "unreadable" => "cannot be read",
            "no-parameters" => "have no HRD parameters",
            "no-picture-timing" => "have no picture timing",
            "left-out" => "are left out, as the flags ask",
            _ => "come before a buffering period, at the start or after a break",
        };
        format!("{} {why}", grouped(untested.number("access-units")))
    };
    let tested =
        format!("{} of {} pictures", grouped(record.tested()), grouped(record.access_units()));
    std::iter::once(tested).chain(record.stats.list("untested").into_iter().map(reason)).collect()
}

/// Why there is no verdict, and what to try next.
pub fn hint(record: &Record) -> String {
    let transport = record.stats.object("transport");
    if record.stats.text("codec").is_empty() {
        return if record.is_scrambled() {
            "its video is scrambled"
        } else {
            "no readable picture came"
        }
        .to_owned();
    }
    if record.counts_transport() {
        let commonest =
            transport.list("untested").into_iter().max_by_key(|one| one.number("access-units"));
        return format!(
            "most of its pictures are not tested in the T-STD, as {}",
            super::transport::reason(commonest.unwrap_or_default().text("reason"))
        );
    }
    let transport = if transport.number("tested-access-units") > 0 { "--transport, " } else { "" };
    let why = match record.tested() {
        0 => "there is no HRD timing to check it by",
        _ => "most of its pictures have no HRD timing to check them by",
    };
    let level = match record.stats.text("level") {
        "" => record.stats.text("level-needed"),
        _ => "declared",
    };
    let level =
        if matches!(level, "" | "none") { String::new() } else { format!("--level {level}, or ") };
    format!("{why}; give {transport}{level}--bitrate and --cpb-size")
}

pub fn timestamps(stats: &Fields) -> Vec<String> {
    let describe = |found: Fields| {
        let what = match found.text("flaw") {
            "missing" => "PTS missing".to_owned(),
            "repeated" => "PTS repeated".to_owned(),
            "out-of-order" => "out of order".to_owned(),
            "dts-after-pts" => "DTS after their PTS".to_owned(),
            "far-from-sei" => "PTS far from the SEI's".to_owned(),
            _ => format!("gaps of {} in all", milliseconds(found.number("duration"))),
        };
        let (count, time) = (grouped(found.number("count")), clock(found.number("running-time")));
        format!("{what}: {count}, the first at picture {} ({time})", found.number("au"))
    };
    match stats.list("timestamps") {
        _ if !stats.0.contains_key("timestamps") => Vec::new(),
        flaws if flaws.is_empty() => vec!["the container's timestamps are sound".to_owned()],
        flaws => std::iter::once(
            "the container's timestamps, which do not count against the stream:".to_owned(),
        )
        .chain(flaws.into_iter().map(describe))
        .collect(),
    }
}
