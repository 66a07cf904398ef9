// SPDX-License-Identifier: MPL-2.0

//! hrdcheck: beside cat and ffprobe, and on input that is made to hurt.

use std::path::Path;
use std::process::Command;

use crate::inputs::{containers, sixteen_programs};
use crate::support::encode::Folder;
use crate::support::writer::{Codec, Stream};
use crate::timing::{FEW_ROUNDS, of_command};
use crate::turns::compare;

pub const HRDCHECK: &str = env!("CARGO_BIN_EXE_hrdcheck");

fn command(program: &str, flags: &str, input: &Path) -> Command {
    let mut command = Command::new(program);
    command.args(flags.split_whitespace()).arg(input);
    command
}

pub fn beside_other_readers() {
    println!(
        "{:<28}{:>8}{:>10}{:>10}{:>14}",
        "CPU seconds", "cat", "ffprobe", "hrdcheck", "of ffprobe's"
    );
    let [raw, ts, mp4] = containers();
    for (name, path) in
        [("raw", raw), ("transport stream", ts), ("16 programs", sixteen_programs()), ("MP4", mp4)]
    {
        let commands = [
            ("ffprobe", "-count_packets -show_entries stream=nb_read_packets"),
            ("cat", ""),
            (HRDCHECK, "--transport --program all"),
        ];
        let [(ffprobe, _), (cat, _), (ours, ratio)] = compare(
            FEW_ROUNDS,
            commands.map(|(program, flags)| command(program, flags, &path)),
            of_command,
        );
        println!("{name:<28}{cat:>8.3}{ffprobe:>10.3}{ours:>10.3}{ratio:>14.2}");
    }
}

pub fn on_hostile_input() {
    println!("{:<28}{:>8}{:>10}{:>8}", "CPU seconds", "20 MB", "200 MB", "ratio");
    let (folder, stream) = (Folder::new(), Stream::new(Codec::H264));
    let start = stream.write(&stream.pictures(10, 10)).concat();
    for (name, pattern) in [
        ("zero padding", &[0][..]),
        ("one huge NAL unit", &[0xaa]),
        ("tiny NAL units", &[0, 0, 1, 12, 0x80]),
    ] {
        let paths = [20, 200].map(|megabytes| {
            folder.save(
                &format!("{megabytes}.264"),
                &[&start[..], &pattern.repeat(megabytes * 1_000_000 / pattern.len())].concat(),
            )
        });
        let [small, large] = paths.map(|path| {
            (0..3).map(|_| of_command(&mut command(HRDCHECK, "", &path))).fold(f64::MAX, f64::min)
        });
        println!("{name:<28}{small:>8.3}{large:>10.3}{:>8.1}", large / small);
    }
}

pub fn repair_beside_a_copy() {
    let (folder, [_, _, movie]) = (Folder::new(), containers());
    let output = folder.path("out.mp4");
    let mut copy = command("ffmpeg", "-v error -nostdin -y -i", &movie);
    copy.args(["-c", "copy"]).arg(&output);
    let mut repair = command(HRDCHECK, "--repair", &output);
    repair.arg(&movie);
    let [(theirs, _), (ours, ratio)] = compare(5, [copy, repair], of_command);
    println!(
        "CPU seconds for an MP4: ffmpeg -c copy {theirs:.3}, --repair {ours:.3}, ratio {ratio:.2}"
    );
}

pub fn ladder_beside_plain_files() {
    let (folder, [_, ts, mp4]) = (Folder::new(), containers());
    let forms =
        [("a.m3u8", "-hls_time 2 -hls_list_size 0", ts), ("a.mpd", "-seg_duration 2", mp4.clone())];
    for (name, options, plain) in forms {
        let manifest = folder.remux(name, &mp4, options);
        let commands = [plain, manifest].map(|path| command(HRDCHECK, "", &path));
        let [(theirs, _), (ours, ratio)] = compare(FEW_ROUNDS, commands, of_command);
        println!("CPU seconds: one file {theirs:.3}, {name} {ours:.3}, ratio {ratio:.2}");
    }
}
