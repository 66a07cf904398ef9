// SPDX-License-Identifier: MPL-2.0

//! The streams in tests/streams, and any in the folder that `HRDSCHED_STREAMS` names.
//! docs/architecture.md describes the tables.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::encode::{self, Folder, decoded_times};
use crate::support::run::{Launched, Run, launch};
use crate::support::writer::Codec;
use crate::support::{MILLISECOND, STREAMS, corpus, steps};

/// Behind a parser nothing follows the last access unit to measure it by.
const LAST_SIZE_SLACK: i64 = 256;

pub type Table = Vec<HashMap<String, String>>;

fn is_raw(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "264" || extension == "265")
}

fn reader(path: &Path) -> String {
    let arguments = "-v quiet -select_streams v:0 -show_entries stream=codec_name -of csv=p=0";
    let is_hevc =
        encode::run(Command::new("ffprobe").args(arguments.split(' ')).arg(path)).contains("hevc");
    encode::reader(path, if is_hevc { Codec::H265 } else { Codec::H264 })
}

fn table(stream: &Path, suffix: &str) -> Option<Table> {
    if stream.starts_with(STREAMS) && is_raw(stream) && suffix == ".csv" {
        return Some(crate::annex_c::table(stream));
    }
    let text =
        std::fs::read_to_string(PathBuf::from(format!("{}{suffix}", stream.display()))).ok()?;
    let mut lines = text.lines().map(|line| line.split(',').map(str::to_owned));
    let names: Vec<_> = lines.next()?.collect();
    Some(lines.map(|values| names.iter().cloned().zip(values).collect()).collect())
}

/// Each stream that has such a table, with what reads it: once with a parser, and once without.
fn tabulated(suffix: &str) -> Vec<(PathBuf, Table, String)> {
    let mut all = Vec::new();
    for path in corpus() {
        let Some(rows) = table(&path, suffix) else {
            continue;
        };
        let parsed = reader(&path);
        let (source, parser) = parsed.rsplit_once(" ! ").unwrap();
        let bare = format!("{source} ! video/x-{},stream-format=byte-stream", &parser[..4]);
        all.extend([parsed, bare].map(|front| (path.clone(), rows.clone(), front)));
    }
    assert!(!all.is_empty(), "no stream has a table {suffix}");
    all
}

fn column(rows: &[HashMap<String, String>], name: &str) -> Vec<i64> {
    rows.iter().map(|row| row[name].parse().unwrap()).collect()
}

/// The run, or nothing if the parser fails on the file with or without us.
fn run_unless_parser_fails(path: &Path, rest: &str) -> Option<Run> {
    let run = Launched::new(&format!("{} ! hrdsched {rest}", reader(path))).finish();
    match &run.error {
        Some(error) => assert!(error.contains("parse"), "{}: {error}", path.display()),
        None => return Some(run),
    }
    None
}

#[test]
fn plain_annex_c_gives_every_table() {
    for (path, rows, front) in tabulated(".csv") {
        let run = launch(&format!("{front} ! hrdsched post-timing=true resync=false ! fakesink"));
        let name = path.display();
        let last_arrival = *column(&rows, "initial_arrival_ns").last().unwrap();
        // Without a parser, the pictures before the first parameter sets are numbered too.
        let first_au = run.column("hrd-timing", "au")[0];
        let removals = column(&rows, "removal_ns");
        for (field, heading) in [
            ("bits", "bits"),
            ("initial-arrival", "initial_arrival_ns"),
            ("final-arrival", "final_arrival_ns"),
            ("removal", "removal_ns"),
            ("output", "output_ns"),
            ("fullness", "fullness_bits"),
        ] {
            let (found, expected) = (run.column("hrd-timing", field), column(&rows, heading));
            assert_eq!(found.len(), expected.len(), "{name}");
            for (au, (found, expected)) in found.iter().zip(expected).enumerate() {
                let slack = match field {
                    _ if !front.ends_with("parse") => 0,
                    "final-arrival" if au + 1 == rows.len() => continue,
                    "bits" if au + 1 == rows.len() => LAST_SIZE_SLACK,
                    "fullness" if removals[au] > last_arrival => LAST_SIZE_SLACK,
                    _ => 0,
                };
                assert!(
                    (found - expected).abs() <= slack,
                    "{name}: {field} of {au} is {found}, not {expected}"
                );
            }
        }
        let driver: gst::Structure =
            run.stats.get::<gst::Array>("tests").unwrap()[0].get().unwrap();
        for (message, event) in [
            ("hrd-underflow", "underflow"),
            ("hrd-overflow", "overflow"),
            ("hrd-violation", "initial-delay-mismatch"),
        ] {
            use crate::support::run::Fields;
            let is_tabulated = |fault: &&gst::Structure| {
                fault.text("point") == driver.text("point")
                    && fault.number("schedule") == 0
                    && ["", event].contains(&fault.text("rule"))
            };
            let found = run
                .named(message)
                .into_iter()
                .find(is_tabulated)
                .map(|fault| (fault.number("au") - first_au) as usize);
            assert_eq!(
                found,
                rows.iter().position(|row| row["events"].contains(event)),
                "{name}: first {event}"
            );
        }
    }
}

#[test]
#[ignore = "needs the tables in HRDSCHED_STREAMS"]
fn decoding_units_have_the_tabulated_sizes_and_leads() {
    for (_, rows, front) in tabulated(".du.csv") {
        let run = launch(&format!(
            "{front} ! hrdsched post-timing=true sub-picture=true resync=false ! fakesink"
        ));
        assert_eq!(run.column("hrd-du-timing", "bits"), column(&rows, "bits"));
        let whole = run.column("hrd-timing", "nominal-removal");
        let units = run
            .column("hrd-du-timing", "au")
            .into_iter()
            .zip(run.column("hrd-du-timing", "nominal-removal"));
        assert_eq!(
            units.map(|(au, removal)| whole[au as usize] - removal).collect::<Vec<_>>(),
            column(&rows, "lead_ns")
        );
    }
}

#[test]
fn every_stream_leaves_whole_and_timed() {
    for path in corpus() {
        println!("{}", path.display());
        let Some(run) = run_unless_parser_fails(&path, "! fakesink") else {
            let run = launch(&format!(
                "{} ! video/x-h264,alignment=nal ! hrdsched ! fakesink",
                reader(&path)
            ));
            run.assert_same_bytes();
            run.assert_clean();
            assert!(steps(run.dts()).iter().all(|&step| step >= 0));
            continue;
        };
        run.assert_unharmed();
        let mut given: Vec<_> = run.input.iter().filter_map(|seen| seen.pts).collect();
        given.sort_unstable();
        if !is_raw(&path) && !steps(given).contains(&0) {
            assert!(run.largest_move() <= 2 * MILLISECOND);
        }
        let has_one_test = run.stats.get::<gst::Array>("tests").unwrap().len() == 1;
        if has_one_test
            && table(&path, ".csv")
                .is_some_and(|rows| rows.iter().all(|row| row["events"].is_empty()))
        {
            run.assert_clean();
        }
    }
}

#[test]
fn every_stream_muxes_to_an_mp4_of_the_right_length_and_order() {
    let muxed = Folder::new();
    let (muxed, mut count) = (muxed.path("muxed.mp4"), 0);
    for path in corpus() {
        let rest = format!("! mp4mux ! filesink location={}", muxed.display());
        if let Some(run) = run_unless_parser_fails(&path, &rest) {
            count += 1;
            let times = decoded_times(&muxed);
            let (name, original) = (path.display(), decoded_times(&path));
            // Pictures that precede a capture's first key frame are not in the MP4, or not decoded.
            let slack = if is_raw(&path) { 0 } else { 1 + original.len() / 8 };
            assert!(times.len().abs_diff(original.len()) <= slack, "{name}: {}", times.len());
            let step = steps(run.sorted_pts()).into_iter().max().unwrap_or(0) as f64 / 1e9;
            let spans = times.windows(2).map(|pair| pair[1] - pair[0]);
            assert!(spans.fold(0.0, f64::max) <= 2.0 * step + 0.002, "{name}: {times:?}");
            assert!(
                times.windows(2).all(|pair| pair[0] < pair[1]),
                "{}: {times:?}",
                path.display()
            );
        }
    }
    assert!(10 * count >= 9 * corpus().len(), "the parsers took only {count}");
}
