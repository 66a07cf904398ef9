// SPDX-License-Identifier: MPL-2.0

//! CPU time of `filesrc ! parser ! X ! fakesink`, over the same with `identity` as X.

use std::io::Write;
use std::path::{Path, PathBuf};

use gst::prelude::*;
use rustix::time::{ClockId, clock_gettime};

use crate::support::encode::{Folder, reader};
use crate::support::run::pipeline;
use crate::support::writer::{CODECS, Codec};

/// The elements take turns, and each round gives one ratio, so that a noisy neighbour hits all alike.
const ROUNDS: usize = 9;

struct Case {
    name: &'static str,
    size: &'static str,
    kilobits: u32,
    /// How many frames are encoded, and how many megabytes they are repeated to.
    frames: usize,
    megabytes: usize,
}

const CASES: [Case; 3] = [
    Case { name: "tiny", size: "64x64", kilobits: 50, frames: 1000, megabytes: 5 },
    Case { name: "1080p50", size: "1920x1080", kilobits: 20_000, frames: 150, megabytes: 530 },
    Case { name: "2160p50", size: "3840x2160", kilobits: 100_000, frames: 50, megabytes: 130 },
];

/// Makes the case's input, unless an earlier run has.
fn input(case: &Case, codec: Codec) -> PathBuf {
    let path =
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{}.{}", case.name, codec.number()));
    if !path.exists() {
        let rate = case.kilobits;
        let hrd = if codec == Codec::H264 {
            "nal-hrd=vbr:force-cfr=1:cabac=1"
        } else {
            "hrd=1:repeat-headers=1:info=0:open-gop=0"
        };
        let parameters = format!(
            "{hrd}:bitrate={rate}:vbv-maxrate={rate}:vbv-bufsize={rate}:keyint=50:bframes=3 -preset ultrafast"
        );
        let folder = Folder::new();
        let source = format!("testsrc2=size={}:rate=50,noise=alls=12:allf=t", case.size);
        let clip =
            std::fs::read(folder.encode_source(codec, &source, case.frames, &parameters)).unwrap();
        let mut file = tempfile::NamedTempFile::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        (0..(case.megabytes * 1_000_000).div_ceil(clip.len()))
            .for_each(|_| file.write_all(&clip).unwrap());
        file.persist(&path).unwrap();
    }
    path
}

fn cpu_seconds(description: &str) -> f64 {
    let now = || {
        std::time::Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap().as_secs_f64()
    };
    let (pipeline, start) = (pipeline(description), now());
    pipeline.set_state(gst::State::Playing).unwrap();
    let end = pipeline
        .bus()
        .unwrap()
        .timed_pop_filtered(None, &[gst::MessageType::Eos, gst::MessageType::Error]);
    assert_eq!(end.unwrap().type_(), gst::MessageType::Eos, "{description}");
    let seconds = now() - start;
    pipeline.set_state(gst::State::Null).unwrap();
    seconds
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn compare(filter: &str) {
    println!(
        "{:<28}{:>10}{:>13}{:>18}",
        "CPU time over identity's", "hrdsched", "timestamper", "channels a core"
    );
    for (case, codec) in CASES.iter().flat_map(|case| CODECS.map(|codec| (case, codec))) {
        let number = codec.number();
        for format in ["byte-stream", if codec == Codec::H264 { "avc" } else { "hvc1" }] {
            let name = format!("{} H.{number} {format}", case.name);
            if !name.contains(filter) {
                continue;
            }
            let path = input(case, codec);
            let front = format!(
                "{} ! video/x-h{number},stream-format={format},alignment=au",
                reader(&path, codec)
            );
            let elements =
                ["identity".to_owned(), "hrdsched".to_owned(), format!("h{number}timestamper")];
            let rounds = [(); ROUNDS].map(|()| {
                elements
                    .each_ref()
                    .map(|element| cpu_seconds(&format!("{front} ! {element} ! fakesink")))
            });
            let [ours, theirs] =
                [1, 2].map(|index| median(rounds.iter().map(|round| round[index] / round[0])));
            let seconds = 8.0 * std::fs::metadata(&path).unwrap().len() as f64
                / (f64::from(case.kilobits) * 1000.0);
            println!(
                "{name:<28}{ours:>10.3}{theirs:>13.3}{:>18.0}",
                seconds / median(rounds.iter().map(|round| round[1]))
            );
        }
    }
}
