// SPDX-License-Identifier: MPL-2.0

//! The streams that are measured, which are made once and kept.

use std::path::{Path, PathBuf};

use crate::support::encode::{Folder, ffmpeg, reader};
use crate::support::run::{pipeline, play};
use crate::support::writer::Codec;

pub struct Case {
    pub name: &'static str,
    size: &'static str,
    pub kilobits: u32,
    /// How many frames are encoded, and how many megabytes they are repeated to.
    frames: usize,
    megabytes: usize,
}

/// Each repeat of a clip is a splice, which costs a restart and a message.
pub const CASES: [Case; 3] = [
    Case { name: "tiny", size: "64x64", kilobits: 50, frames: 1000, megabytes: 1 },
    Case { name: "1080p50", size: "1920x1080", kilobits: 20_000, frames: 150, megabytes: 100 },
    Case { name: "2160p50", size: "3840x2160", kilobits: 100_000, frames: 50, megabytes: 130 },
];

/// The case's encode.
fn clip(case: &Case, codec: Codec) -> PathBuf {
    let rate = case.kilobits;
    let hrd = if codec == Codec::H264 {
        "nal-hrd=vbr:force-cfr=1:cabac=1"
    } else {
        "hrd=1:repeat-headers=1:info=0:open-gop=0"
    };
    let parameters = format!(
        "{hrd}:bitrate={rate}:vbv-maxrate={rate}:vbv-bufsize={rate}:keyint=50:bframes=3 -preset ultrafast"
    );
    let source = format!("testsrc2=size={}:rate=50,noise=alls=12:allf=t", case.size);
    kept(&format!("{}-clip.{}", case.name, codec.number()), |path| {
        let folder = Folder::new();
        std::fs::copy(folder.encode_source(codec, &source, case.frames, &parameters), path)
            .unwrap();
    })
}

fn repeated(case: &Case, codec: Codec, megabytes: usize) -> PathBuf {
    kept(&format!("{}-{megabytes}.{}", case.name, codec.number()), |path| {
        let clip = std::fs::read(clip(case, codec)).unwrap();
        std::fs::write(path, clip.repeat((megabytes * 1_000_000).div_ceil(clip.len()))).unwrap();
    })
}

pub fn input(case: &Case, codec: Codec) -> PathBuf {
    repeated(case, codec, case.megabytes)
}

/// Some 10,000 pictures of 1080p50.
pub fn long_input(codec: Codec) -> PathBuf {
    repeated(&CASES[1], codec, 530)
}

/// Has `make` write a file of this name, unless an earlier run has.
fn kept(name: &str, make: impl FnOnce(&Path)) -> PathBuf {
    let [path, partial] = ["", "partial-"]
        .map(|prefix| Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{prefix}{name}")));
    if !path.exists() {
        make(&partial);
        std::fs::rename(partial, &path).unwrap();
    }
    path
}

/// The 1080p50 H.264 stream raw, in a transport stream and in MP4.
pub fn containers() -> [PathBuf; 3] {
    let raw = long_input(Codec::H264);
    let mp4 = kept("1080p50.mp4", |path| {
        play(&pipeline(&format!(
            "{} ! hrdsched ! mp4mux ! filesink location={}",
            reader(&raw, Codec::H264),
            path.display()
        )))
    });
    let ts = kept("1080p50.ts", |path| ffmpeg(&format!("-i {} -c copy", mp4.display()), path));
    [raw, ts, mp4]
}

/// As many bytes, in 16 programs.
pub fn sixteen_programs() -> PathBuf {
    let programs = (0..16)
        .map(|index| format!("-map 0:v -program program_num={}:st={index}", index + 1))
        .collect::<Vec<_>>()
        .join(" ");
    kept("sixteen.ts", |path| {
        ffmpeg(&format!("-t 13 -i {} {programs} -c copy", containers()[2].display()), path)
    })
}
