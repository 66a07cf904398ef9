// SPDX-License-Identifier: MPL-2.0

//! The result in words.

use super::{audio, faults, ladder, printable, repair, stream, transport};
use crate::cli::failure::Failure;
use crate::cli::record::{Episode, Record, Verdict};
use crate::cli::units::{exact_rate, grouped, milliseconds, percent, rate};
use crate::engine::{self, Cause, Signalling, Stats, Status};
use crate::hrd::{Gauges, Need, Target, TestPlan, TestSource};
use crate::manifest::Protocol;
use crate::report::{Layer, Rule};
use crate::transport::Message;

/// Further notes, or things that were not read, are only counted.
const MAX_NOTES: usize = 8;
pub const NEEDS: &str = "Needs";

pub fn headline(record: &Record) -> &'static str {
    match record.verdict() {
        Verdict::Conforms => "CONFORMS",
        Verdict::Fails => "DOES NOT CONFORM",
        Verdict::NothingToCheck if record.stats.counts.coverage.tested() == 0 => "NOTHING TO CHECK",
        Verdict::NothingToCheck => "NOT WHOLLY CHECKED",
        Verdict::Unreadable if record.reading.failure == Some(Failure::Stopped) => "STOPPED",
        Verdict::Unreadable if record.stats.format.is_some() => "INCOMPLETE",
        Verdict::Unreadable => "UNREADABLE",
    }
}

/// Each once.
pub fn names(rules: impl Iterator<Item = Rule>) -> Vec<String> {
    let mut rules: Vec<_> = rules.collect();
    rules.sort();
    rules.dedup();
    rules.into_iter().map(|rule| rule.name().to_owned()).collect()
}

/// With what the input keeps from being judged by it.
fn target(record: &Record) -> Option<String> {
    let target = record.options.engine.model.delivery.target?;
    let is_hls = record.manifest.as_ref().is_some_and(|own| own.report.protocol == Protocol::Hls);
    let exception = match target {
        Target::AppleHls if !is_hls => " for the video alone",
        Target::AppleHls => "",
        _ if record.reading.has_samples => " but for the NAL units that a container moves",
        _ => "",
    };
    Some(format!("{}{exception}", target.in_words()))
}

/// What has been judged, and what is shown and does not count.
fn scope(record: &Record) -> String {
    let Some(format) = &record.stats.format else {
        return String::new();
    };
    let coverage = &record.stats.counts.coverage;
    let buffer = if record.options.engine.model.supplied.describes_buffer() {
        "the given buffer"
    } else {
        "its HRD"
    };
    let level = |name| {
        if coverage.tested_by_level() > 0 {
            format!("level {name} with its buffer")
        } else {
            format!("level {name}")
        }
    };
    let has_audio = !record.audio().is_empty();
    let judged = [
        (coverage.tested() > coverage.tested_by_level()).then(|| buffer.to_owned()),
        format.limits.as_ref().map(|limits| level(limits.id.in_words())),
        record.counts_transport().then(|| "the multiplex".to_owned()),
        (has_audio && record.options.counts_audio).then(|| "the audio".to_owned()),
        record.manifest.as_ref().map(|_| "the manifest".to_owned()),
        target(record),
    ];
    let mut aside = names(record.broken_rules().filter(|&rule| {
        !record.counts(rule)
            && match rule.layer() {
                Layer::Multiplex => record.counts_transport(),
                Layer::Audio => record.options.counts_audio,
                _ => true,
            }
    }));
    aside.extend(
        (record.transport.is_some() && !record.counts_transport())
            .then(|| "the multiplex".to_owned()),
    );
    aside.extend((has_audio && !record.options.counts_audio).then(|| "the audio".to_owned()));
    let lists = [("judged", judged.into_iter().flatten().collect()), ("shown, not counted", aside)];
    let lists = lists.into_iter().filter(|(_, items): &(_, Vec<_>)| !items.is_empty());
    let mut parts: Vec<_> =
        lists.map(|(what, items)| format!("{what}: {}", items.join(", "))).collect();
    parts.extend(
        (record.verdict() == Verdict::Fails && !record.is_complete())
            .then(|| "not wholly read".to_owned()),
    );
    if parts.is_empty() { String::new() } else { format!(" ({})", parts.join("; ")) }
}

fn test(record: &Record, (plan, gauges): &(TestPlan, Gauges)) -> Vec<String> {
    let is_its_own = |fault: &Episode| {
        fault.began.fault.test() == Some(plan.id) && fault.rule().layer() != Layer::Arrival
    };
    let result = match gauges.initial_delay {
        _ if record.failures().any(is_its_own) => "FAIL",
        _ if record.faults().any(is_its_own) => "FAIL, which does not count",
        Some(_) => "pass",
        None => "not run, as no buffering period came",
    };
    let source = if plan.source == TestSource::Own { "" } else { ", the level's buffer" };
    let (schedule, size) = (plan.schedule, plan.schedule.cpb_size.unsigned());
    let mut lines = vec![
        format!("{}{source}: {result}", plan.id),
        format!(
            "  {} {}, CPB of {} bits",
            rate(schedule.bit_rate),
            stream::delivery(&record.stats, schedule),
            grouped(size)
        ),
    ];
    if let Some((delay, margin)) = gauges.initial_delay.zip(gauges.smallest_margin) {
        lines[1] += &format!(", initial delay {}", milliseconds(delay.nanos()));
        let closest = match margin.nanos() {
            late @ ..0 => format!("up to {} late", milliseconds(-late)),
            early => format!("at least {} early", milliseconds(early)),
        };
        lines.push(format!(
            "  at most {} full, pictures {closest}",
            percent(gauges.highest.unsigned(), size)
        ));
    }
    lines
}

fn limits(Stats { summary, format, .. }: &Stats) -> Vec<String> {
    let dpb = format
        .iter()
        .map(|format| format!("DPB: {} of {} frames", summary.dpb_highest, format.dpb_size()));
    let shares = summary.limits.iter().map(|(rule, used)| {
        format!("{} {:.0}%", rule.name().trim_start_matches("level-"), used * 100.0)
    });
    let shares: Vec<_> = shares.collect();
    dpb.chain(shares.chunks(3).map(|row| format!("of the level: {}", row.join(", ")))).collect()
}

fn declared_rate(stats: &Stats) -> Option<u64> {
    stats.summary.tests.first().map(|(plan, _)| plan.schedule.bit_rate)
}

/// The rates worth showing: the declared one, and those from `low` to `high` times the average.
pub fn needs_between(stats: &Stats, low: f64, high: f64) -> impl Iterator<Item = &Need> {
    let average = stats.average_bit_rate as f64;
    stats.summary.needs.iter().filter(move |need| {
        Some(need.bit_rate) == declared_rate(stats)
            || (low * average..=high * average).contains(&(need.bit_rate as f64))
    })
}

fn needs(record: &Record) -> Vec<String> {
    let mark = if record.own_tests().next().is_some() {
        "  (declared rate)"
    } else {
        "  (the level's rate)"
    };
    let row = |need: &Need| {
        let mark = if Some(need.bit_rate) == declared_rate(&record.stats) { mark } else { "" };
        // Rounded up, so that what is printed is enough.
        let delay = need.initial_delay.unsigned_abs().div_ceil(1_000_000);
        // The buffer has to hold what arrives in that longer delay.
        let size = need.cpb_size.unsigned().max(delay.saturating_mul(need.bit_rate).div_ceil(1000));
        format!(
            "{:>16}  {:>16}  {delay:>10} ms{mark}",
            exact_rate(need.bit_rate),
            grouped(size) + " bits"
        )
    };
    let rows: Vec<_> = needs_between(&record.stats, 0.8, 3.3).map(row).collect();
    let heading = (!rows.is_empty())
        .then(|| format!("{:>16}  {:>16}  {:>13}", "at VBR rate", "smallest CPB", "initial delay"));
    heading.into_iter().chain(rows).collect()
}

fn shortened(mut lines: Vec<String>) -> Vec<String> {
    let more = (lines.len() > MAX_NOTES).then(|| format!("and {} more", lines.len() - MAX_NOTES));
    lines.truncate(MAX_NOTES);
    lines.into_iter().chain(more).collect()
}

fn notes(record: &Record) -> Vec<String> {
    // That a stream has its signalling is plain from its tests.
    let is_plain = |message: &Message| {
        matches!(
            message,
            Message::Video(engine::Message::Status(Status {
                cause: Cause::Source | Cause::Signalling(Signalling::Complete),
                ..
            }))
        )
    };
    let statuses =
        record.log.statuses.iter().map(|(_, message)| message).filter(|message| !is_plain(message));
    let mut counts = std::collections::HashMap::new();
    for (index, (au, reason)) in statuses.filter_map(Message::status).enumerate() {
        counts.entry(reason.to_string()).or_insert((index, au, 0)).2 += 1;
    }
    let mut all: Vec<_> = counts.into_iter().collect();
    all.sort_by_key(|&(_, (index, ..))| index);
    let note = |(reason, (_, au, count))| match count {
        1 => format!("picture {au}: {reason}"),
        _ => format!("picture {au}: {reason} ({count} times in all)"),
    };
    let mut lines = shortened(all.into_iter().map(note).collect());
    let reconnections = record.reading.reconnections;
    lines.extend((reconnections > 0).then(|| format!("connected again {reconnections} times")));
    lines
}

/// Headings with their lines. Empty sections are left out.
pub fn sections(record: &Record) -> Vec<(&'static str, Vec<String>)> {
    let (stats, transport, notes) =
        (&record.stats, ("Transport", transport::section(record)), ("Notes", notes(record)));
    let manifest = ("Manifest", ladder::faults(record));
    let advice =
        faults::section(record, &record.log.advice).into_iter().chain(ladder::advice(record));
    let mut all = match &stats.format {
        None => vec![manifest, transport, notes],
        Some(format) => vec![
            ("Not read", shortened(record.problems())),
            ("Stream", stream::format(stats, format)),
            ("Level", stream::level(stats, format)),
            ("Tested", stream::coverage(stats)),
            ("Tests", stats.summary.tests.iter().flat_map(|one| test(record, one)).collect()),
            ("Faults", faults::section(record, &record.log.video)),
            manifest,
            ("Advice", advice.collect()),
            ("Reception", faults::reception(record)),
            ("Repair", repair::section(record)),
            ("Seeking", repair::of_seeking(record)),
            transport,
            ("Audio", audio::section(record)),
            ("Multiplex", repair::of_multiplex(record)),
            ("Times", stream::timestamps(stats)),
            ("Limits", limits(stats)),
            (NEEDS, needs(record)),
            notes,
        ],
    };
    all.retain(|(_, lines)| !lines.is_empty());
    all
}

pub fn text(record: &Record) -> String {
    let mut text =
        format!("{}: {}{}\n", printable(&record.name.to_string()), headline(record), scope(record));
    for (heading, lines) in sections(record) {
        for (index, line) in lines.iter().enumerate() {
            text +=
                &format!("  {:<11}{}\n", if index == 0 { heading } else { "" }, printable(line));
        }
    }
    text
}
