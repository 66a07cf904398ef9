// SPDX-License-Identifier: MPL-2.0

//! A manifest's findings, and the table of its variants.

use super::{printable, summary};
use crate::cli::record::Record;
use crate::cli::units::grouped;
use crate::manifest::{Finding, LadderReport, Protocol, Row};

pub fn title(finding: &Finding) -> String {
    format!("{}  {}  ({})", finding.rule.name(), finding.attribute, finding.clause)
}

fn describe(finding: &Finding) -> Vec<String> {
    let action = finding.line.as_ref().map_or_else(
        || format!("  What to do: {}", finding.remedy),
        |line| format!("  Write: {line}"),
    );
    vec![title(finding), format!("  {}", finding.detail), action]
}

pub fn faults(record: &Record) -> Vec<String> {
    let lines = |finding: &Finding| {
        let ignored = (!record.counts(finding.rule))
            .then(|| "  This does not count, as --ignore asks.".to_owned());
        describe(finding).into_iter().chain(ignored)
    };
    record.manifest_faults().flat_map(lines).collect()
}

pub fn advice(record: &Record) -> impl Iterator<Item = String> {
    record.manifest_advice().flat_map(describe)
}

/// `records` are those of one input.
pub fn report(records: &[Record]) -> Option<&LadderReport> {
    Some(&*records.first()?.manifest.as_ref()?.report)
        .filter(|report| report.rows.iter().any(|row| !row.segments.is_empty()))
}

pub fn name(row: &Row) -> String {
    let name = row.variant.as_ref().map_or("-", |variant| &variant.name);
    row.period
        .as_ref()
        .map_or_else(|| name.to_owned(), |period| format!("{name} in period {period}"))
}

fn cells(row: &Row, records: &[Record]) -> [String; 8] {
    let own = records.iter().filter(|record| record.name.variant == row.variant);
    let unjudged = if row.has_video { "video not checked" } else { "no video" };
    let verdict = own.max_by_key(|record| record.verdict()).map_or(unjudged, summary::headline);
    let ([declared_peak, peak], [declared_average, average]) =
        (row.peak.map(|rate| rate.map(grouped)), row.average.map(|rate| rate.map(grouped)));
    let size = row.size.map(|[width, height]| format!("{width}x{height}"));
    let level = row.level.map(|level| level.to_string());
    [
        Some(name(row)),
        size,
        level,
        declared_peak,
        peak,
        declared_average,
        average,
        Some(verdict.to_owned()),
    ]
    .map(|cell| cell.unwrap_or("-".to_owned()))
}

/// The headings, and then the rows.
pub fn table(report: &LadderReport, records: &[Record]) -> Vec<[String; 8]> {
    let [declared, measured] = match report.protocol {
        Protocol::Hls => ["declared peak", "true peak"],
        Protocol::Dash => ["declared bandwidth", "least bandwidth"],
    };
    let headings =
        ["variant", "size", "level", declared, measured, "declared average", "average", "verdict"];
    std::iter::once(headings.map(str::to_owned))
        .chain(report.rows.iter().map(|row| cells(row, records)))
        .collect()
}

pub fn text(records: &[Record]) -> Option<String> {
    let mut rows = table(report(records)?, records);
    rows.iter_mut().for_each(|row| row[0] = printable(&row[0]));
    // A very long name moves only its own row.
    let widths: [usize; 8] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count().min(60)).max().unwrap_or(0)
    });
    let line = |row: &[String; 8]| {
        let middle: String =
            (1..7).map(|column| format!("  {:>1$}", row[column], widths[column])).collect();
        format!("  {:<1$}{middle}  {2}\n", row[0], widths[0], row[7])
    };
    Some(format!(
        "{}: the ladder, in bits a second\n{}",
        printable(&records[0].name.input),
        rows.iter().map(line).collect::<String>()
    ))
}
