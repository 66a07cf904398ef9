// SPDX-License-Identifier: MPL-2.0

//! The result in words.

use super::{advice, printable, repair, stream, transport};
use crate::faults::Faults;
use crate::fields::Fields;
use crate::record::{Record, Verdict};
use crate::refusal::Failure;
use crate::units::{clock, exact_rate, grouped, milliseconds, rate};

/// Further notes are only counted.
const MAX_NOTES: usize = 8;

fn test_name(fields: &Fields) -> String {
    format!("{} schedule {}", fields.text("point").to_uppercase(), fields.number("schedule"))
}

pub fn percent(part: i64, whole: i64) -> String {
    // Rounded down, so that only what is full reads 100%.
    format!("{:.1}%", (part as f64 * 1000.0 / whole.max(1) as f64).floor() / 10.0)
}

/// What a fault is and where, then its numbers.
pub fn describe(fault: &Fields) -> (String, String) {
    let is_of_test =
        fault.0.contains_key("point") && fault.text("buffer") != "dpb" && !fault.is_of_transport();
    let test = if is_of_test { format!(", {}", test_name(fault)) } else { String::new() };
    let (time, au) = (clock(fault.number("running-time")), fault.number("au"));
    let indicator = match fault.text("indicator") {
        "" => String::new(),
        number => format!(", TR 101 290 {number}"),
    };
    let title = format!(
        "{time}  picture {au}  {}{test}  ({}{indicator})",
        advice::name(fault),
        fault.text("clause")
    );
    let [excess, size] = ["excess", "size"].map(|name| grouped(fault.number(name)));
    let numbers = match (fault.text("fault"), fault.text("buffer")) {
        ("violation", _) => fault.text("detail").to_owned(),
        ("underflow", _) => {
            format!("Its last bit comes {} after it is due.", milliseconds(fault.number("late-by")))
        }
        (_, "dpb") => format!("The DPB needs {} frames and has {size}.", fault.number("fullness")),
        _ => format!("The buffer holds {excess} bits more than its {size}."),
    };
    let start = fault
        .optional("start")
        .filter(|&start| start > 0)
        .map(|start| format!(" The HRD started at picture {start}."));
    let culprit =
        fault.is_of_transport().then(|| format!(" That is the {}'s fault.", fault.text("culprit")));
    (title, numbers + &start.or(culprit).unwrap_or_default())
}

/// A message of a live input, on one line.
pub fn event(name: &str, fields: &Fields) -> Option<String> {
    match (fields.clone().into_fault(name), name) {
        (Ok(fault), _) => Some(<[String; 2]>::from(describe(&fault)).join(" ")),
        (Err(end), "hrd-recovered") => Some(format!(
            "{}  {} is over after {}",
            clock(end.number("running-time")),
            advice::name(&end),
            milliseconds(end.number("duration"))
        )),
        (Err(status), "hrd-status") => Some(note(&status)),
        _ => None,
    }
}

fn note(status: &Fields) -> String {
    format!("picture {}: {}", status.number("au"), status.text("reason"))
}

pub fn headline(record: &Record) -> &'static str {
    match record.verdict() {
        Verdict::Conforms => "CONFORMS",
        Verdict::Fails => "DOES NOT CONFORM",
        Verdict::NothingToCheck => "NOTHING TO CHECK",
        Verdict::Unreadable if record.error == Some(Failure::Stopped) => "STOPPED",
        Verdict::Unreadable => "UNREADABLE",
    }
}

fn tests(record: &Record) -> Vec<String> {
    let describe = |test: Fields| {
        let is_its_own = |fault: &Fields| {
            fault.text("buffer") != "dpb"
                && fault.text("arrival") != "measured"
                && test_name(fault) == test_name(&test)
        };
        let result = match test.optional("initial-delay") {
            _ if record.video.kinds().iter().any(|(fault, _)| is_its_own(fault)) => "FAIL",
            Some(_) => "pass",
            None => "not run, as no buffering period came",
        };
        let mode = if test.flag("cbr") {
            "CBR"
        } else if record.stats.flag("low-delay") {
            "low-delay VBR"
        } else {
            "VBR"
        };
        let size = test.number("cpb-size");
        let mut lines = vec![
            format!("{}: {result}", test_name(&test)),
            format!("  {} {mode}, CPB of {} bits", rate(test.number("bitrate")), grouped(size)),
        ];
        if let Some((delay, margin)) =
            test.optional("initial-delay").zip(test.optional("min-margin"))
        {
            lines[1] += &format!(", initial delay {}", milliseconds(delay));
            let closest = if margin < 0 {
                format!("up to {} late", milliseconds(-margin))
            } else {
                format!("at least {} early", milliseconds(margin))
            };
            lines.push(format!(
                "  at most {} full, pictures {closest}",
                percent(test.number("max-fullness"), size)
            ));
        }
        lines
    };
    record.stats.list("tests").into_iter().flat_map(describe).collect()
}

fn limits(stats: &Fields) -> Vec<String> {
    let dpb =
        format!("DPB: {} of {} frames", stats.number("max-dpb-fullness"), stats.number("dpb-size"));
    let share = |limit: &Fields| {
        format!(
            "{} {:.0}%",
            limit.text("rule").trim_start_matches("level-"),
            limit.real("used") * 100.0
        )
    };
    let shares: Vec<_> = stats.list("limits").iter().map(share).collect();
    std::iter::once(dpb)
        .chain(shares.chunks(3).map(|row| format!("of the level: {}", row.join(", "))))
        .collect()
}

pub fn faults(faults: &Faults) -> Vec<String> {
    let describe = |(fault, episodes): &(Fields, u64)| {
        let (title, mut numbers) = describe(fault);
        if let Some(count) = fault.optional("access-units").filter(|&count| count > 1) {
            numbers += &format!(" It touches {count} pictures.");
        }
        if *episodes > 1 {
            numbers += &format!(" It begins {episodes} times in all.");
        }
        let advice = advice::advice(fault).map(|[cause, remedy]| {
            [format!("  Likely cause: {cause}"), format!("  What to do: {remedy}")]
        });
        let aside = (!fault.is_failure()).then(|| {
            "  This concerns the container, and does not count against the stream.".to_owned()
        });
        [title, format!("  {numbers}")].into_iter().chain(advice.into_iter().flatten()).chain(aside)
    };
    let mut kinds: Vec<_> = faults.kinds().iter().collect();
    kinds.sort_by_key(|(fault, _)| fault.number("running-time"));
    kinds.into_iter().flat_map(describe).collect()
}

/// The rates worth showing: the declared one, and those from `low` to `high` times the average.
pub fn needs_between(stats: &Fields, low: f64, high: f64) -> Vec<Fields> {
    let (average, declared) = (stats.real("average-bitrate"), declared_rate(stats));
    let is_shown = |need: &Fields| {
        need.optional("bitrate") == declared
            || (low * average..=high * average).contains(&need.real("bitrate"))
    };
    stats.list("needs").into_iter().filter(is_shown).collect()
}

fn declared_rate(stats: &Fields) -> Option<i64> {
    stats.list("tests").first()?.optional("bitrate")
}

fn needs(stats: &Fields) -> Vec<String> {
    let row = |need: Fields| {
        let mark =
            if need.optional("bitrate") == declared_rate(stats) { "  (declared rate)" } else { "" };
        // Rounded up, so that what is printed is enough.
        let delay = need.number("initial-delay").unsigned_abs().div_ceil(1_000_000);
        // The buffer has to hold what arrives in that longer delay.
        let filled =
            (u128::from(delay) * u128::from(need.number("bitrate").unsigned_abs())).div_ceil(1000);
        let size = need.number("cpb-size").max(i64::try_from(filled).unwrap_or(i64::MAX));
        format!(
            "{:>16}  {:>16}  {delay:>10} ms{mark}",
            exact_rate(need.number("bitrate")),
            grouped(size) + " bits"
        )
    };
    let rows: Vec<_> = needs_between(stats, 0.8, 3.3).into_iter().map(row).collect();
    let heading = (!rows.is_empty())
        .then(|| format!("{:>16}  {:>16}  {:>13}", "at VBR rate", "smallest CPB", "initial delay"));
    heading.into_iter().chain(rows).collect()
}

fn notes(record: &Record) -> Vec<String> {
    // That a stream has its signalling is plain from its tests.
    let is_plain = |status: &Fields| {
        status.text("cause") == "source"
            || status.text("reason").starts_with("the stream signals HRD")
    };
    let mut all: Vec<(&Fields, usize)> = Vec::new();
    for status in record.statuses.iter().filter(|status| !is_plain(status)) {
        match all.iter_mut().find(|(first, _)| first.text("reason") == status.text("reason")) {
            Some((_, count)) => *count += 1,
            None => all.push((status, 1)),
        }
    }
    let counted = |(status, count)| match count {
        1 => note(status),
        _ => format!("{} ({count} times in all)", note(status)),
    };
    let more = (all.len() > MAX_NOTES).then(|| format!("and {} more", all.len() - MAX_NOTES));
    let reconnections = (record.reconnections > 0)
        .then(|| format!("connected again {} times", record.reconnections));
    all.into_iter().take(MAX_NOTES).map(counted).chain(more).chain(reconnections).collect()
}

/// Why there is no verdict, if there is none.
pub fn complaint(record: &Record) -> Option<String> {
    record
        .problem()
        .or_else(|| (record.verdict() == Verdict::NothingToCheck).then(|| stream::hint(record)))
}

/// Headings with their lines. Empty sections are left out.
pub fn sections(record: &Record) -> Vec<(&'static str, Vec<String>)> {
    let stats = &record.stats;
    let all = [
        ("Stream", stream::format(stats)),
        ("Level", stream::level(stats)),
        ("Tested", stream::coverage(record)),
        ("Tests", tests(record)),
        ("Faults", faults(&record.video)),
        ("Repair", repair::section(record)),
        ("Transport", transport::section(record)),
        ("Times", stream::timestamps(stats)),
        ("Limits", limits(stats)),
        ("Needs", needs(stats)),
        ("Notes", notes(record)),
    ];
    all.into_iter()
        .filter(|(heading, lines)| {
            !lines.is_empty()
                && (["Notes", "Transport"].contains(heading) || !stats.text("codec").is_empty())
        })
        .collect()
}

pub fn text(record: &Record) -> String {
    let mut text = format!("{}: {}\n", printable(&record.title()), headline(record));
    for (heading, lines) in sections(record) {
        for (index, line) in lines.iter().enumerate() {
            text +=
                &format!("  {:<11}{}\n", if index == 0 { heading } else { "" }, printable(line));
        }
    }
    text
}
