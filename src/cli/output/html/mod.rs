// SPDX-License-Identifier: MPL-2.0

//! One self-contained page: the data, our script, and plotly.js as its crate ships it.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::file::Destination;
use super::{faults, ladder, summary};
use crate::cli::input::Input;
use crate::cli::record::{Audio, Picture, Record};
use crate::manifest::Row;
use crate::transport::{AudioTiming, Fullness, Sizes};

const DOCTYPE: &[u8] = b"<!doctype html";

pub enum Page {
    File(Destination),
    /// A device or a pipe, which holds nothing to be lost.
    Stream(File, String),
}

fn seconds(nanos: i64) -> f64 {
    (nanos / 1000) as f64 / 1e6
}

fn transport(record: &Record) -> Value {
    let tstd_timings = || record.log.tstd_timings.iter();
    let sizes = record.transport.as_ref().and_then(|transport| transport.stream.tstd.sizes);
    let [tb, mb, eb] = sizes.map_or([0; 3], |sizes| [Sizes::TB, sizes.mb, sizes.eb]);
    let buffer = |name, size: u64, fullness: fn(Fullness) -> u64| {
        let fullness: Value = tstd_timings().map(|timing| fullness(timing.fullness)).collect();
        json!({ "name": name, "size": size, "fullness": fullness })
    };
    json!({
        "time": tstd_timings().map(|timing| seconds(timing.place.running_time)).collect::<Value>(),
        "buffers": [buffer("TB", tb, |levels| levels.tb), buffer("MB", mb, |levels| levels.mb), buffer("EB", eb, |levels| levels.eb)],
        "margin": tstd_timings().map(|timing| seconds(timing.margin)).collect::<Value>(),
    })
}

fn audio(Audio { stats, log }: &Audio) -> Value {
    let column =
        |value: fn(&AudioTiming) -> Value| log.timings.iter().map(value).collect::<Value>();
    let size = stats.gauges.sizes.map_or(0, |sizes| sizes.b);
    json!({
        "name": format!("PID {:#x}, {}", stats.id.pid, stats.codec.in_words()),
        "time": column(|timing| seconds(timing.place.running_time).into()),
        "buffers": [
            { "name": "TB", "size": Sizes::TB, "fullness": column(|timing| timing.tb.into()) },
            { "name": "B", "size": size, "fullness": column(|timing| timing.b.into()) },
        ],
        "margin": column(|timing| seconds(timing.margin).into()),
    })
}

/// `records` are those of one input.
fn ladder(records: &[Record]) -> Option<Value> {
    let report = ladder::report(records)?;
    let series = |row: &Row| {
        let time: Value = row.segments.iter().map(|&(start, _)| seconds(start)).collect();
        let rate: Value =
            row.segments.iter().map(|&(_, rate)| rate.saturating_add(row.added)).collect();
        json!({ "name": ladder::name(row), "declared": row.peak[0], "time": time, "rate": rate })
    };
    let series: Value = report.rows.iter().map(series).collect();
    Some(
        json!({ "name": *records[0].name.input, "table": ladder::table(report, records), "series": series }),
    )
}

fn data(record: &Record, ladder: Option<Value>) -> Value {
    let (log, stats) = (&record.log, &record.stats);
    let column = |value: fn(&Picture) -> Value| log.pictures.iter().map(value).collect::<Value>();
    let mut episodes: Vec<_> = log
        .video
        .episodes()
        .iter()
        .chain(log.transport.episodes())
        .chain(record.audio().iter().flat_map(|audio| audio.log.faults.episodes()))
        .collect();
    episodes.sort_by_key(|episode| episode.began.place.running_time);
    let faults = episodes.into_iter().map(|episode| {
        let [title, numbers] = faults::describe(&episode.began, episode.culprit);
        let time = episode.began.place.running_time as f64 / 1e9;
        json!({ "time": time, "title": title, "numbers": numbers })
    });
    let mut sections = summary::sections(record);
    sections.retain(|(heading, _)| *heading != summary::NEEDS);
    sections.extend(record.complaint().map(|complaint| ("No verdict", vec![complaint])));
    let needs = summary::needs_between(stats, 0.5, 8.0)
        .map(|need| [need.bit_rate, need.cpb_size.unsigned()]);
    json!({
        "name": record.name.to_string(),
        "ladder": ladder,
        "transport": transport(record),
        "audio": record.audio().iter().map(audio).collect::<Value>(),
        "verdict": record.verdict().name(),
        "headline": summary::headline(record),
        "sections": sections,
        "faults": faults.collect::<Value>(),
        "au": column(|picture| picture.place.au.into()),
        "time": column(|picture| seconds(picture.place.running_time).into()),
        "bits": column(|picture| picture.bits.0.into()),
        "fullness": column(|picture| picture.fullness.map(|(fullness, _)| fullness.0).into()),
        "size": column(|picture| picture.fullness.map(|(_, size)| size.0).into()),
        "dpb": column(|picture| picture.dpb_fullness.into()),
        "dpbSize": stats.format.as_ref().map_or(0, |format| format.dpb_size()),
        "needs": needs.collect::<Vec<_>>(),
        "declared": stats.summary.tests.first().map(|(plan, _)| [plan.schedule.bit_rate, plan.schedule.cpb_size.unsigned()]),
    })
}

/// An empty file is as good as a page.
fn is_page(file: &File) -> bool {
    let mut head = Vec::new();
    file.take(256).read_to_end(&mut head).is_ok() && {
        let text = head
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&head)
            .trim_ascii_start()
            .to_ascii_lowercase();
        head.is_empty() || text.starts_with(DOCTYPE) || text.starts_with(b"<html")
    }
}

impl Page {
    pub fn create(path: &Path, inputs: &[Input]) -> Result<Self, String> {
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            let complaint = format!("cannot write {}", path.display());
            let file = File::options()
                .write(true)
                .open(path)
                .map_err(|error| format!("{complaint}: {error}"))?;
            return Ok(Self::Stream(file, complaint));
        }
        let destination = Destination::new(path, inputs)?;
        match destination.replaced().is_none_or(is_page) {
            true => Ok(Self::File(destination)),
            false => Err(destination.complaint("--html would overwrite a file that is not a page")),
        }
    }

    pub fn write(self, records: &[Record]) -> Result<(), String> {
        let inputs = records.chunk_by(|one, other| one.name.input == other.name.input);
        let all = inputs.flat_map(|records| {
            let mut ladder = ladder(records);
            records.iter().map(move |record| data(record, ladder.take()))
        });
        // No name can then close the script element that holds the data.
        let data = all.collect::<Value>().to_string().replace('<', "\\u003c");
        let sources = plotly::Plot::offline_js_sources();
        // MathJax follows, for which we have no use.
        let plotly = sources.split_inclusive("</script>").next().unwrap_or(&sources);
        let (head, script) = (include_str!("head.html"), include_str!("page.js"));
        let write = |mut file: &File| {
            write!(
                file,
                "{head}{plotly}\n<script id=\"data\" type=\"application/json\">{data}</script>\n<script>\n{script}</script>\n"
            )
        };
        match self {
            Self::Stream(file, complaint) => {
                write(&file).map_err(|error| format!("{complaint}: {error}"))
            }
            Self::File(destination) => {
                let partial = destination.begin()?;
                write(partial.as_file()).map_err(|error| destination.complaint(error))?;
                destination.commit(partial)
            }
        }
    }
}
