// SPDX-License-Identifier: MPL-2.0

//! What the tests and benchmarks share. Each uses only some of it.
#![allow(dead_code)]

pub mod bench;
pub mod encode;
pub mod mux;
pub mod network;
pub mod rig;
pub mod rtsp;
pub mod run;
pub mod writer;

pub const MILLISECOND: i64 = 1_000_000;
pub const SECOND: i64 = 1_000_000_000;

pub fn init() {
    static INIT: std::sync::Once = std::sync::Once::new();
    INIT.call_once(|| {
        gst::init().unwrap();
        gsthrdsched::plugin_register_static().unwrap();
    });
}

/// The differences between neighbours.
pub fn steps(times: impl IntoIterator<Item = i64>) -> Vec<i64> {
    times.into_iter().collect::<Vec<_>>().windows(2).map(|pair| pair[1] - pair[0]).collect()
}

/// The folder of the project's own streams.
pub const STREAMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/streams");

/// The stream files in that folder, and in and below the one that `HRDSCHED_STREAMS` names.
pub fn corpus() -> Vec<std::path::PathBuf> {
    let mut all = Vec::new();
    for root in std::iter::once(STREAMS.into()).chain(std::env::var_os("HRDSCHED_STREAMS")) {
        let paths = walkdir::WalkDir::new(&root)
            .sort_by_file_name()
            .into_iter()
            .map(|entry| entry.unwrap().into_path());
        let is_stream = |path: &std::path::PathBuf| {
            ["264", "265", "ts", "mp4", "mkv"]
                .iter()
                .any(|known| path.extension() == Some(known.as_ref()))
        };
        let before = all.len();
        all.extend(paths.filter(is_stream));
        assert!(all.len() > before, "{root:?} holds no streams");
    }
    all
}

/// The seeds of a property test: the first `count`, or those that `HRDSCHED_CASES` gives.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let Ok(text) = std::env::var("HRDSCHED_CASES") else {
        return 0..count;
    };
    let (first, end) = text.split_once("..").expect("HRDSCHED_CASES is FIRST..END");
    let seeds = first.parse().unwrap()..end.parse().unwrap();
    assert!(!seeds.is_empty());
    seeds
}
