// SPDX-License-Identifier: MPL-2.0

//! Says whether new signalling would cure a stream, and with which command.

use super::advice;
use crate::record::Record;

/// The faults that lie in the pictures themselves.
const INCURABLE: [&str; 4] =
    ["missing-reference", "order-count-range", "level-references", "max-period-gap"];
/// The limits of a level that no other times, rate or buffer can meet.
const FIXED_LIMITS: [&str; 4] =
    ["level-picture-size", "level-tool", "level-dpb-size", "level-slice-size"];

fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|c| c.is_alphanumeric() || "_-./:+,".contains(c));
    match (is_plain, word.starts_with('-')) {
        (true, false) => word.to_owned(),
        (_, is_like_flag) => {
            format!("'{}{}'", if is_like_flag { "./" } else { "" }, word.replace('\'', "'\\''"))
        }
    }
}

pub fn section(record: &Record) -> Vec<String> {
    let faults = record
        .video
        .kinds()
        .iter()
        .map(|(fault, _)| fault)
        .filter(|fault| fault.is_failure() && fault.text("arrival") != "measured");
    let names: Vec<_> = faults.map(advice::name).collect();
    if names.is_empty() && record.tested() > 0 {
        return Vec::new();
    }
    if let Some(name) = names.iter().find(|name| INCURABLE.contains(&name.as_str())) {
        return vec![format!("--repair cannot cure {name}, which lies in the pictures themselves")];
    }
    let fits_no_level = record.stats.text("level-needed") == "none";
    if fits_no_level && FIXED_LIMITS.contains(&record.stats.text("level-needed-by")) {
        return vec!["--repair cannot cure it, as no level holds it".to_owned()];
    }
    let what = match names.is_empty() {
        _ if fits_no_level => {
            "helps only if a level holds it with other times or rates (--framerate, --bitrate)"
        }
        true => "can give it HRD signalling",
        false if record.terms.sets_limits => {
            "cannot fit it into the limits given, but can declare some that hold it"
        }
        false => "can cure this, raising the declared buffer or level if it must",
    };
    let extension = if record.stats.text("codec") == "H.264" { "264" } else { "265" };
    let program = record
        .stream
        .map_or_else(String::new, |(program, pid)| format!("--program {program} --pid {pid} "));
    let input = if record.name == "-" || record.name.contains("://") {
        "FILE".to_owned()
    } else {
        quoted(&record.name)
    };
    vec![
        format!("--repair {what}:"),
        format!("  hrdcheck {program}--repair repaired.{extension} {input}"),
    ]
}
