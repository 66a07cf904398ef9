// SPDX-License-Identifier: MPL-2.0

//! What the tests and benchmarks share. Each uses only some of it.
#![allow(dead_code)]

pub mod bench;
pub mod encode;
pub mod mux;
pub mod rig;
pub mod rtsp;
pub mod run;
pub mod writer;

pub const MILLISECOND: i64 = 1_000_000;
pub const SECOND: i64 = 1_000_000_000;

/// Registers the elements: those of the plugin file that `HRDSCHED_PLUGIN` names, or else this build's.
pub fn init() {
    init_with(|| None);
}

/// As `init`, with a file that is preferred to this build.
pub fn init_with(plugin: impl FnOnce() -> Option<std::path::PathBuf>) {
    static INIT: std::sync::Once = std::sync::Once::new();
    INIT.call_once(|| {
        gst::init().unwrap();
        match std::env::var_os("HRDSCHED_PLUGIN").map(Into::into).or_else(plugin) {
            Some(path) => _ = gst::Plugin::load_file(path).unwrap(),
            None => gsthrdsched::plugin_register_static().unwrap(),
        }
    });
}

/// The differences between neighbours.
pub fn steps(times: impl IntoIterator<Item = i64>) -> Vec<i64> {
    times.into_iter().collect::<Vec<_>>().windows(2).map(|pair| pair[1] - pair[0]).collect()
}

/// The stream files in the folder that `HRDSCHED_STREAMS` names, and in the folders below it.
pub fn corpus() -> Option<Vec<std::path::PathBuf>> {
    use std::io::Write;
    let Some(root) = std::env::var_os("HRDSCHED_STREAMS") else {
        // Written directly, since the test runner hides what a passing test prints.
        let test = std::thread::current().name().unwrap_or_default().to_owned();
        let notice = format!("SKIPPED {test}: HRDSCHED_STREAMS names no folder of streams\n");
        std::io::stderr().write_all(notice.as_bytes()).unwrap();
        return None;
    };
    let (mut folders, mut files) = (vec![std::path::PathBuf::from(root)], Vec::new());
    while let Some(folder) = folders.pop() {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else if path.extension().is_some_and(|extension| {
                ["264", "265", "ts", "mp4", "mkv"].iter().any(|known| extension == *known)
            }) {
                files.push(path);
            }
        }
    }
    assert!(!files.is_empty(), "HRDSCHED_STREAMS holds no streams");
    files.sort();
    Some(files)
}

/// The seeds of a property test: the first `count`, or those that `HRDSCHED_CASES` gives.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let Ok(text) = std::env::var("HRDSCHED_CASES") else {
        return 0..count;
    };
    let (first, end) = text.split_once("..").expect("HRDSCHED_CASES is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}
