// SPDX-License-Identifier: MPL-2.0

//! Says whether new signalling would cure a stream, and with which command.

use crate::cli::record::{Episode, Record};
use crate::hrd::LevelNeeded;
use crate::report::{Culprit, Cure, Layer, Rule};
use crate::syntax::Codec;

pub fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|c| c.is_alphanumeric() || "_-./:+,".contains(c));
    match (is_plain, word.starts_with('-')) {
        (true, false) => word.to_owned(),
        (_, is_like_flag) => {
            format!("'{}{}'", if is_like_flag { "./" } else { "" }, word.replace('\'', "'\\''"))
        }
    }
}

/// For a repair in the input's own container, where one can be written.
pub fn repaired_name(record: &Record) -> String {
    let is_h265 =
        record.stats.format.as_ref().is_some_and(|format| format.sequence.codec == Codec::H265);
    let elementary = if is_h265 { "265" } else { "264" };
    format!("repaired.{}", record.reading.movie.map_or(elementary, |movie| movie.extensions()[0]))
}

fn command(record: &Record, flags: &str) -> String {
    let stream = if record.reading.movie.is_none() { record.name.stream } else { None };
    let program =
        stream.map_or_else(String::new, |id| format!("--program {} --pid {} ", id.program, id.pid));
    format!("  hrdcheck {program}{flags}--repair {} {}", repaired_name(record), file(record))
}

pub fn of_seeking(record: &Record) -> Vec<String> {
    let (Some(first), false) = (
        record.stats.unmarked_recovery_points.first(),
        record.reading.is_feed || record.reading.is_segmented,
    ) else {
        return Vec::new();
    };
    vec![
        format!(
            "decoding could start at picture {first}, but it has no recovery point; to mark all such:"
        ),
        command(record, "--add-recovery-points "),
    ]
}

fn file(record: &Record) -> String {
    let input = &*record.name.input;
    if input == "-" || input.contains("://") { "FILE".to_owned() } else { quoted(input) }
}

/// The pipeline that cures the faults of a multiplex that lie in the order of its packets.
pub fn of_multiplex(record: &Record) -> Vec<String> {
    let is_curable = |fault: &Episode| {
        matches!(fault.rule().layer(), Layer::Multiplex | Layer::Audio)
            && fault.culprit == Culprit::Multiplexer
            && !matches!(fault.rule(), Rule::PtsInterval | Rule::MissingDelimiter)
    };
    if record.reading.is_segmented || !record.faults().any(is_curable) {
        return Vec::new();
    }
    if record.reading.is_feed {
        return vec![
            "hrdtssched can cure this, between the sender's muxer and its sink:".to_owned(),
            "  ... ! mpegtsmux ! hrdtssched ! udpsink ...".to_owned(),
        ];
    }
    vec![
        "hrdtssched can cure this, by sending the same packets in another order:".to_owned(),
        format!(
            "  gst-launch-1.0 filesrc location={} ! hrdtssched ! filesink location=scheduled.ts",
            file(record)
        ),
        format!(
            "or at the least rate, and with its video repaired: {}",
            command(record, "").trim()
        ),
    ]
}

pub fn section(record: &Record) -> Vec<String> {
    let rules = record.failures().map(Episode::rule);
    let rules: Vec<_> =
        rules.filter(|rule| matches!(rule.layer(), Layer::Video | Layer::Delivery)).collect();
    // An elementary stream is of the first of several variants or tracks.
    let can_be_named = record.name.telling_variant().is_none()
        && (!record.name.is_one_of_several
            || record.name.stream.is_some()
            || record.reading.movie.is_some());
    let is_needed = !rules.is_empty()
        || record.own_tests().next().is_none()
        || record.stats.counts.coverage.tested() == 0;
    let (Some(_), true) =
        (&record.stats.format, is_needed && can_be_named && record.obstacle().is_none())
    else {
        return Vec::new();
    };
    if let Some(rule) = rules.iter().find(|rule| rule.definition().cure == Cure::None) {
        return vec![format!(
            "--repair cannot cure {}, which lies in the pictures themselves",
            rule.name()
        )];
    }
    let model = &record.options.engine.model;
    let what = match record.stats.summary.level_needed {
        Some(LevelNeeded { level: None, decided_by: Some(rule) })
            if rule.definition().cure == Cure::LevelOnly =>
        {
            return vec!["--repair cannot cure it, as no level holds it".to_owned()];
        }
        Some(LevelNeeded { level: None, .. }) => {
            "helps only if a level holds it with other times or rates (--framerate, --bitrate)"
        }
        _ if rules.is_empty() => "can give it HRD signalling",
        _ if model.names_level()
            || model.supplied.bit_rate.is_some()
            || model.supplied.cpb_size.is_some() =>
        {
            "cannot fit it into the limits given, but can declare some that hold it"
        }
        _ => "can cure this, raising the declared buffer or level if it must",
    };
    vec![format!("--repair {what}:"), command(record, "")]
}
