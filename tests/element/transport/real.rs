// SPDX-License-Identifier: MPL-2.0

//! Real multiplexers, and the table of expected results beside the folder of streams.

use std::collections::HashMap;
use std::path::Path;

use gst::prelude::*;

use super::{check_bytes, kinds, transport};
use crate::support::encode::{Folder, X264_VBR, ffmpeg, reader};
use crate::support::run::{Fields, Launched, Run, launch, pipeline, play};
use crate::support::writer::{CODECS, Codec};

fn check_file(path: &Path) -> Run {
    check_bytes(&std::fs::read(path).unwrap(), 1 << 16, "")
}

#[test]
fn the_muxer_settings_that_the_manual_names_cure_their_faults() {
    let folder = Folder::new();
    for codec in CODECS {
        let (raw, mp4, path) =
            (folder.encode(codec, 120, codec.vbr()), folder.path("a.mp4"), folder.path("a.ts"));
        launch(&format!(
            "{} ! hrdsched ! h{}parse ! mp4mux ! filesink location={}",
            reader(&raw, codec),
            codec.number(),
            mp4.display()
        ));
        let cases = [
            ("-muxrate 420k", None),
            ("-muxrate 5M", Some("tb-overflow")),
            ("-muxrate 150k", Some("eb-underflow")),
            ("-muxrate 420k -pcr_period 200", Some("pcr-interval")),
            ("-muxrate 420k -muxdelay 11", Some("data-delay")),
        ];
        for (settings, fault) in cases {
            ffmpeg(&format!("-v fatal -i {} -c copy {settings}", mp4.display()), &path);
            let found = kinds(&check_file(&path));
            assert!(
                fault.map_or(found.is_empty(), |fault| found.iter().any(|kind| kind == fault)),
                "{settings}: {found:?}"
            );
        }
    }
}

#[test]
fn a_demuxer_behind_it_gets_the_whole_stream() {
    let folder = Folder::new();
    let (raw, path) = (folder.encode(Codec::H264, 60, X264_VBR), folder.path("a.ts"));
    launch(&format!(
        "{} ! hrdsched ! mpegtsmux ! filesink location={}",
        reader(&raw, Codec::H264),
        path.display()
    ));
    let source = format!("filesrc location={} ! hrdtscheck name=check", path.display());
    assert_eq!(
        launch(&format!("{source} ! tsdemux ! h264parse ! hrdsched ! fakesink")).output.len(),
        60
    );
    let alone = pipeline(&format!("{source} ! fakesink"));
    play(&alone);
    let stats: gst::Structure = alone.by_name("check").unwrap().property("stats");
    assert_eq!(stats.number("packets") as u64 * 188, std::fs::metadata(&path).unwrap().len());
}

#[test]
fn a_file_passes_unchanged_and_can_be_sought_in_blocks_of_any_size() {
    let folder = Folder::new();
    let data = crate::support::mux::multiplex(
        &[crate::support::mux::Track::plain(1, Codec::H264, 250)],
        1_000_000,
        0,
    )
    .concat();
    let (path, copy) = (folder.save("a.ts", &data), folder.path("b.ts"));
    for (blocks, size) in [("", 4096), ("blocksize=1316", 1316)] {
        let source =
            format!("filesrc location={} {blocks} ! hrdtscheck name=check", path.display());
        let copier = pipeline(&format!("{source} ! filesink location={}", copy.display()));
        let seen = crate::support::run::record(
            &copier.by_name("check").unwrap().static_pad("src").unwrap(),
        );
        play(&copier);
        assert!(
            std::fs::read(&copy).unwrap() == data && seen.lock().unwrap()[0].buffer.size() == size
        );

        let mut launched = Launched::new(&format!(
            "{source} ! tsdemux ! video/x-h264,stream-format=byte-stream ! hrdsched ! fakesink"
        ));
        launched.pipeline.set_state(gst::State::Paused).unwrap();
        launched.pipeline.state(None).0.unwrap();
        launched
            .pipeline
            .by_name("check")
            .unwrap()
            .seek_simple(gst::SeekFlags::FLUSH, (data.len() as u64 / 2).bytes())
            .unwrap();
        let run = launched.finish();
        assert!(
            run.error.is_none() && (100..150).contains(&run.output.len()),
            "{:?} {}",
            run.error,
            run.output.len()
        );
    }
}

#[test]
#[ignore = "needs the tables beside HRDSCHED_STREAMS"]
fn the_table_of_transport_streams_is_matched() {
    let folder = Path::new(&std::env::var_os("HRDSCHED_STREAMS").unwrap()).join("../transport");
    let table = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    assert!(table.lines().count() > 1);
    let mut lines = table.lines().map(|line| line.split('\t'));
    let names = lines.next().unwrap();
    for row in lines.map(|values| names.clone().zip(values).collect::<HashMap<_, _>>()) {
        let run = check_file(&folder.join(row["file"]));
        let (stats, number) = (transport(&run), |name: &str| row[name].parse::<f64>().unwrap());
        let near = |field: &str, scale: f64, name: &str, slack: f64| {
            let found = stats.number(field) as f64 / scale;
            assert!((found - number(name)).abs() <= slack, "{}: {field} is {found}", row["file"]);
        };
        // The table has the factor of the Main profile for all, and that of the High profiles is more.
        let video =
            run.stats.get::<gst::Array>("streams").unwrap()[0].get::<gst::Structure>().unwrap();
        let is_high = video.text("codec") == "H.264" && video.number("profile-idc") >= 100;
        for (field, scale, name) in
            [("tb-rate", 1.0, "rx"), ("mb-size", 8.0, "mb_size"), ("eb-size", 8.0, "eb_size")]
        {
            let excess = stats.number(field) as f64 / scale - number(name);
            assert!(
                excess > -0.9 && (is_high || excess < 0.9),
                "{}: {field} is off by {excess}",
                row["file"]
            );
        }
        near("max-tb-fullness", 8.0, "tb_peak", 188.0);
        near("max-eb-fullness", 8.0, "eb_peak", 188.0);
        near("underflows", 1.0, "eb_underflows", 1.0);
        near("max-pcr-interval", 1e9, "max_pcr_gap", 1e-6);
        // The table takes two fields under one delimiter for one access unit, where the second leaves a field later.
        let slack = 1504.0 / stats.number("multiplex-bitrate") as f64
            + if row["file"].contains("seqwrap") { 0.02 } else { 0.0 };
        near("max-delay", 1e9, "longest_stay", slack);
        near("min-margin", 1e9, "min_margin_at_eb", slack);
        let fault = row["faults"]
            .replace("delay", "data-delay")
            .replace("pcr_gap", "pcr-interval")
            .replace('_', "-");
        let own: Vec<_> = kinds(&run).into_iter().filter(|kind| kind != "output-order").collect();
        assert_eq!(own, Vec::from_iter((fault != "none").then_some(fault)), "{}", row["file"]);
        assert_eq!(run.first("eb-underflow"), row["first_underflow_au"].parse().ok());
    }
}
