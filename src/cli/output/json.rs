// SPDX-License-Identifier: MPL-2.0

//! The result for programs. Within a version, fields are only ever added.

use serde_json::{Map, Value as Json, json};

use crate::cli::record::{Episode, Name, Outage, Record};
use crate::hrd::{Began, Ended, Report, Target};
use crate::manifest::{Finding, Row};
use crate::report::{Fields, Layer, Rule, Value};
use crate::transport::Message;

const VERSION: u32 = 1;
/// What only hrdsched counts, and version 1 has for every input.
const PACING: [&str; 4] = ["late-units", "late-episodes", "late-duration", "queued-bytes"];
/// The document is written as the results come: this, each `element`, and the `closing`.
pub const OPENING: &str = "{\n  \"inputs\": [\n";

fn value(given: Value) -> Json {
    match given {
        Value::Bool(flag) => flag.into(),
        Value::U32(number) => number.into(),
        Value::U64(number) => number.into(),
        Value::I64(number) | Value::RunningTime(number) => number.into(),
        Value::F64(number) => number.into(),
        Value::Text(text) => text.into(),
        Value::Fields(fields) => object(fields).into(),
        Value::List(items) => items.into_iter().map(value).collect(),
    }
}

fn object(fields: Fields) -> Map<String, Json> {
    fields.entries.into_iter().map(|(name, given)| (name.into_owned(), value(given))).collect()
}

fn fault(record: &Record, episode: &Episode) -> Json {
    let [cause, remedy] = episode.began.fault.advice();
    let fields = episode
        .began
        .fields()
        .with(episode.stream, |fields, id| {
            fields.with_stream(id).field("culprit", episode.culprit.name())
        })
        .with(episode.ended, |fields, ended| {
            fields.field("access-units", ended.access_units).field("duration", ended.duration)
        })
        .field("fault", episode.began.fault.kind())
        .field("counts", record.counts(episode.rule()))
        .field("likely-cause", cause)
        .field("remedy", remedy);
    object(fields).into()
}

fn stats(record: &Record) -> Fields {
    let fields = match &record.transport {
        Some(transport) => {
            let audio = Value::list(transport.audio.iter().map(|audio| audio.stats.fields()));
            transport
                .stream
                .fields()
                .field("multiplex", transport.multiplex.multiplex_fields())
                .field("audio", audio)
        }
        None => record.stats.fields(),
    };
    PACING.into_iter().fold(fields, |fields, name| fields.field(name, 0u64))
}

fn row(row: &Row) -> Json {
    json!({
        "period": row.period,
        "declared-peak": row.peak[0],
        "peak": row.peak[1],
        "declared-average": row.average[0],
        "average": row.average[1],
    })
}

fn result(record: &Record) -> Json {
    let (name, log, verdict, problems) =
        (&record.name, &record.log, record.verdict(), record.problems());
    let counted = if record.counts_transport() { log.transport.episodes() } else { &[] };
    let fault = |episode| fault(record, episode);
    let audio = || record.audio().iter().flat_map(|audio| audio.log.faults.episodes());
    let counted_audio = || audio().take_while(|_| record.options.counts_audio);
    let outage = |outage: &Outage| {
        let fields = Fields::outage(outage.began, outage.duration).field("fault", "outage");
        object(fields.field("ended", outage.is_over).field("counts", record.counts(Rule::Outage)))
    };
    let finding = |finding: &Finding| {
        Json::from(object(finding.fields().field("counts", record.counts(finding.rule))))
    };
    let advice = log.advice.firsts().map(fault).chain(record.manifest_advice().map(finding));
    let statuses = log.statuses.iter().filter_map(|(id, message)| message.fields(*id));
    json!({
        "input": *name.input,
        "variant": name.variant(),
        "track": name.track(),
        "program": name.stream.map(|id| id.program),
        "pid": name.stream.map(|id| id.pid),
        "verdict": verdict.name(),
        "exit-status": verdict.exit_status(),
        "complete": record.is_complete(),
        "error": problems.first(),
        "errors": problems,
        "transport-counts": record.counts_transport(),
        "reconnections": record.reading.reconnections,
        "stats": object(stats(record)),
        "faults": log.video.episodes().iter().chain(counted).chain(counted_audio()).map(fault).collect::<Json>(),
        "transport-faults": log.transport.episodes().iter().chain(counted_audio()).map(fault).collect::<Json>(),
        "audio-faults": audio().map(fault).collect::<Json>(),
        "manifest-faults": record.manifest_faults().map(finding).collect::<Json>(),
        "advice": advice.collect::<Json>(),
        "ladder": record.rows().map(row).collect::<Json>(),
        "target": record.options.engine.model.delivery.target.map(Target::name),
        "outages": record.reading.outages.latest.iter().map(outage).collect::<Json>(),
        "socket-drops": record.reading.socket_drops,
        "lost-rtp-packets": record.reading.lost_rtp_packets,
        "statuses": statuses.map(object).collect::<Json>(),
    })
}

pub fn element(record: &Record) -> String {
    format!("    {:#}", result(record)).replace('\n', "\n    ")
}

pub fn closing() -> String {
    format!("\n  ],\n  \"version\": {VERSION}\n}}\n")
}

fn line(input: &str, event: &str, mut fields: Map<String, Json>) -> String {
    let now =
        glib::DateTime::now_utc().and_then(|now| now.format("%FT%T.%fZ")).map(String::from).ok();
    let common = [
        ("version", VERSION.into()),
        ("input", input.into()),
        ("event", event.into()),
        ("time", now.into()),
    ];
    fields.extend(common.map(|(name, value)| (name.to_owned(), value)));
    format!("{}\n", Json::from(fields))
}

pub fn event(name: &Name, message: &Message) -> Option<String> {
    let layer = match message.report() {
        Some(Report::Began(Began { fault, .. }) | Report::Ended(Ended { fault, .. })) => {
            fault.rule().layer()
        }
        _ => message.status().map(|_| Layer::Video)?,
    };
    let fields = message
        .fields(name.stream)?
        .field_if_some("variant", name.variant().map(str::to_owned))
        .field_if_some("track", name.track());
    // Programs that know only the video's faults must not take the multiplex's for such.
    let event = fields.name.replace(
        "hrd-",
        match layer {
            Layer::Multiplex => "transport-",
            Layer::Audio => "audio-",
            Layer::Advice => "advice-",
            _ => "hrd-",
        },
    );
    Some(line(&name.input, &event, object(fields)))
}

pub fn event_of(name: &Name, fields: Fields) -> String {
    let fields = fields.field_if_some("variant", name.variant().map(str::to_owned));
    line(&name.input, fields.name, object(fields))
}

pub fn connection(input: &str, reason: Option<&str>) -> String {
    let fields = reason.map(|reason| ("reason".to_owned(), reason.into())).into_iter().collect();
    line(input, if reason.is_some() { "down" } else { "up" }, fields)
}

pub fn summary_line(record: &Record) -> String {
    line(&record.name.input, "summary", result(record).as_object().cloned().unwrap_or_default())
}
