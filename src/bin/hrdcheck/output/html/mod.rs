// SPDX-License-Identifier: MPL-2.0

//! One self-contained page: the data, our script, and plotly.js as its crate ships it.

use std::ffi::OsString;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::summary;
use crate::record::{Picture, Record};

pub struct Page {
    path: PathBuf,
    file: File,
}

/// The T-STD's columns, in the order of `Passage`, and the sizes of its buffers.
fn transport(record: &Record) -> Value {
    let column = |index: usize| record.passages.iter().map(move |passage| passage[index]);
    let seconds = |index| column(index).map(|nanos| (nanos / 1000) as f64 / 1e6).collect::<Value>();
    let stats = record.stats.object("transport");
    let buffer = |(index, name): (usize, &str)| json!({ "name": name.to_uppercase(), "size": stats.number(&format!("{name}-size")), "fullness": column(index).collect::<Value>() });
    json!({ "time": seconds(0), "buffers": (1..).zip(["tb", "mb", "eb"]).map(buffer).collect::<Value>(), "margin": seconds(4) })
}

fn data(record: &Record) -> Value {
    let column =
        |value: fn(&Picture) -> Value| record.pictures.iter().map(value).collect::<Value>();
    let mut episodes: Vec<_> =
        record.video.episodes().iter().chain(record.transport.episodes()).collect();
    episodes.sort_by_key(|fault| fault.number("running-time"));
    let faults = episodes.into_iter().map(|fault| {
        let (title, numbers) = summary::describe(fault);
        json!({ "time": fault.real("running-time") / 1e9, "title": title, "numbers": numbers })
    });
    let pair =
        |fields: &crate::fields::Fields| [fields.number("bitrate"), fields.number("cpb-size")];
    let next = summary::complaint(record).map(|complaint| ("No verdict", vec![complaint]));
    json!({
        "name": record.title(),
        "transport": transport(record),
        "verdict": record.verdict().name(),
        "headline": summary::headline(record),
        "sections": summary::sections(record).into_iter().filter(|(heading, _)| *heading != "Needs").chain(next).collect::<Vec<_>>(),
        "faults": faults.collect::<Value>(),
        "au": column(|picture| picture.au.into()),
        "time": column(|picture| ((picture.time / 1000) as f64 / 1e6).into()),
        "bits": column(|picture| picture.bits.into()),
        "fullness": column(|picture| picture.fullness.map(|(fullness, _)| fullness).into()),
        "size": column(|picture| picture.fullness.map(|(_, size)| size).into()),
        "dpb": column(|picture| picture.dpb_fullness.into()),
        "dpbSize": record.stats.number("dpb-size"),
        "needs": summary::needs_between(&record.stats, 0.5, 8.0).iter().map(pair).collect::<Vec<_>>(),
        "declared": record.stats.list("tests").first().map(pair),
    })
}

impl Page {
    /// Opens the file now, so that a bad path fails before a long check and not after it.
    pub fn create(path: &Path, inputs: &[OsString]) -> Result<Self, String> {
        let existing = std::fs::canonicalize(path).ok();
        if existing.is_some()
            && inputs.iter().any(|input| std::fs::canonicalize(input).ok() == existing)
        {
            return Err(format!("--html {} would overwrite an input", path.display()));
        }
        let file = File::create(path)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        Ok(Self { path: path.to_owned(), file })
    }

    pub fn write(mut self, records: &[Record]) -> Result<(), String> {
        // No name can then close the script element that holds the data.
        let data = records.iter().map(data).collect::<Value>().to_string().replace('<', "\\u003c");
        let sources = plotly::Plot::offline_js_sources();
        // MathJax follows, for which we have no use.
        let plotly = sources.split_inclusive("</script>").next().unwrap_or(&sources);
        let (head, script) = (include_str!("head.html"), include_str!("page.js"));
        write!(self.file, "{head}{plotly}\n<script id=\"data\" type=\"application/json\">{data}</script>\n<script>\n{script}</script>\n")
            .map_err(|error| format!("cannot write {}: {error}", self.path.display()))
    }
}
