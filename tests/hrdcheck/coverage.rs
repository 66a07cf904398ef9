// SPDX-License-Identifier: MPL-2.0

//! CONFORMS is said only of what was tested.

use std::io::Write;
use std::process::{Command, Stdio};

use fastrand::Rng;

use crate::support::encode::{Folder, X264_CBR, X264_VBR, X265_VBR, ffmpeg};
use crate::support::seeds;
use crate::support::writer::{CODECS, Codec, Kind, Period, Picture, Schedule, Stream, nal_units};
use crate::{command, hrdcheck, stats, verdict};

fn underflow() -> (i64, Vec<String>) {
    (1, vec!["underflow".to_owned()])
}

/// 300 pictures in groups of 250, one of which is made far too large.
fn swollen(folder: &Folder, picture: usize) -> std::path::PathBuf {
    let data = std::fs::read(folder.encode(
        Codec::H264,
        300,
        &format!("{X264_VBR}:keyint=250:scenecut=0:bframes=0"),
    ))
    .unwrap();
    let mut units: Vec<_> = nal_units(&data).into_iter().map(<[u8]>::to_vec).collect();
    let is_slice =
        |unit: &&mut Vec<u8>| matches!(unit[if unit[2] == 1 { 3 } else { 4 }] & 0x1f, 1 | 5);
    units.iter_mut().filter(is_slice).nth(picture).unwrap().extend([0xaa; 60_000]);
    folder.save("swollen.264", &units.concat())
}

#[test]
fn a_first_group_is_tested_though_a_remux_puts_its_sei_first_or_adds_sound() {
    let folder = Folder::new();
    let (raw, muxed) = (swollen(&folder, 100), folder.path("a.mp4"));
    ffmpeg(&format!("-i {} -c copy", raw.display()), &muxed);
    for (name, more) in [
        ("a.ts", "-c copy"),
        ("a.h264", "-c copy"),
        ("a.mkv", "-f lavfi -i sine -t 8 -c:v copy -c:a aac"),
    ] {
        let path = folder.path(name);
        ffmpeg(&format!("-i {} {more}", muxed.display()), &path);
        let found = stats("", &path);
        assert_eq!(
            (verdict("--level 4", &path), &found["tested-access-units"]),
            (underflow(), &found["access-units"]),
            "{name}"
        );
    }
}

#[test]
fn a_demuxers_second_segment_interrupts_no_test() {
    let folder = Folder::new();
    let path = folder.path("a.mkv");
    ffmpeg(
        &format!(
            "-f lavfi -i testsrc2=size=160x96 -f lavfi -i sine -t 4 -c:a aac -c:v libx264 -x264-params {X264_VBR}:keyint=250:b-adapt=0"
        ),
        &path,
    );
    let found = stats("", &path);
    assert_eq!([&found["tested-access-units"], &found["breaks"]], [100, 0]);
}

#[test]
fn a_planted_fault_is_found_or_its_picture_is_counted_as_untested() {
    let folder = Folder::new();
    for seed in seeds(24) {
        let mut random = Rng::with_seed(seed);
        let data = std::fs::read(folder.encode_source(
            CODECS[seed as usize % 2],
            "testsrc2=size=96x64",
            60,
            [X264_VBR, X265_VBR][seed as usize % 2],
        ))
        .unwrap();
        let header = |unit: &[u8]| unit[if unit[2] == 1 { 3 } else { 4 }];
        let is_slice = |unit: &[u8]| {
            if seed.is_multiple_of(2) {
                matches!(header(unit) & 0x1f, 1 | 5)
            } else {
                header(unit) >> 1 < 32
            }
        };
        let mut units: Vec<_> = nal_units(&data).into_iter().map(<[u8]>::to_vec).collect();
        let (planted, lost) = (random.usize(..60), random.usize(1..120));
        let slices: Vec<_> = (0..units.len()).filter(|&at| is_slice(&units[at])).collect();
        units[slices[planted]].extend([0xaa; 110_000]);
        // Half of the streams lose a picture too, with its SEI, so that the model restarts.
        if lost < 60 && lost != planted {
            units[slices[lost - 1] + 1..=slices[lost]].iter_mut().for_each(Vec::clear);
        }
        let raw = folder.save(["a.h264", "a.hevc"][seed as usize % 2], &units.concat());
        let path = folder.path(["a.ts", "a.mp4", "a.mkv"][random.usize(..3)]);
        ffmpeg(
            &format!("-fflags +genpts -i {} -c copy -bsf:v setts=ts=N/25/TB", raw.display()),
            &path,
        );
        for path in [raw, path] {
            let outcome = hrdcheck("--csv --level none", &path);
            let is_swollen = |row: &Vec<&str>| row[3].parse().is_ok_and(|bits: u64| bits > 800_000);
            let row =
                outcome.out.lines().map(|row| row.split(',').collect()).find(is_swollen).unwrap();
            let (is_tested, found) = (!row[4].is_empty(), stats("--level none", &path));
            assert!(is_tested || lost < planted, "{seed}: without a loss before it, it is tested");
            assert_eq!(found["underflows"] != 0, is_tested, "{seed} {path:?}");
            let untested =
                outcome.out.lines().filter(|row| row.split(',').nth(4) == Some("")).count() as u64;
            assert_eq!(
                found["tested-access-units"].as_u64().unwrap() + untested,
                found["access-units"],
                "{seed}"
            );
        }
    }
}

/// Plants a fault at or after a picture, and returns its name and its picture.
fn plant(pictures: &mut [Picture], at: usize, kind: usize) -> (&'static str, usize) {
    let key = at.next_multiple_of(10);
    let inner = at + usize::from(at == key) * 2 + usize::from(at % 10 == 1);
    match kind {
        0 => pictures[at].bytes = 40_000,
        1 => pictures[inner].timing = pictures[inner - 1].timing,
        2 => pictures[inner - 1].timing.as_mut().unwrap().output += 5,
        3 => pictures[key].period = Some(Period { delay: 90_000, ..Period::default() }),
        4 => pictures[key].period.as_mut().unwrap().delay = 100_000,
        5 => pictures[key].period = None,
        _ => pictures[inner].timing = None,
    }
    [
        ("underflow", at),
        ("removal-delay", inner),
        ("output-order", inner),
        ("initial-delay-mismatch", key),
        ("initial-delay-range", key),
        ("missing-buffering-period", key),
        ("missing-picture-timing", inner),
    ][kind]
}

#[test]
fn a_planted_fault_of_any_kind_is_found_in_every_container() {
    let folder = Folder::new();
    for seed in seeds(28) {
        let (mut random, index) = (Rng::with_seed(seed), seed as usize % 2);
        let stream = Stream::cbr(CODECS[index]);
        let mut pictures = stream.pictures(60, 10);
        let (fault, au) = plant(&mut pictures, random.usize(1..=50), seed as usize / 2 % 7);
        let raw = folder.save(["a.h264", "a.hevc"][index], &stream.write(&pictures).concat());
        let muxed = folder.path(["a.ts", "a.mp4", "a.mkv"][random.usize(..3)]);
        let remux = "-c copy -bsf:v setts=ts=N/25/TB";
        ffmpeg(&format!("-v quiet -fflags +genpts -i {} {remux}", raw.display()), &muxed);
        for path in [raw, muxed] {
            let (status, faults) = verdict("", &path);
            let is_found = status == 1 && faults.iter().any(|found| found == fault);
            assert!(is_found, "{seed} {path:?}: {faults:?} for {fault} at {au}");
        }
    }
}

#[test]
fn pictures_that_a_flag_leaves_out_do_not_count_against_the_verdict() {
    let lower = Schedule { bit_rate: 128_000, cpb_size: 200_000, cbr: false };
    let stream = Stream { lower_layer: Some(lower), fixed_rate: false, ..Stream::new(Codec::H265) };
    let mut pictures = stream.pictures(20, 20);
    for picture in &mut pictures {
        picture.references.iter_mut().for_each(|order| *order -= *order % 4);
        match picture.order % 4 {
            0 => picture.nested = Some((picture.period, picture.timing.unwrap())),
            _ => (picture.kind, picture.temporal_id) = (Kind::Disposable, 1),
        }
    }
    let folder = Folder::new();
    let path = folder.save("a.265", &stream.write(&pictures).concat());
    let outcome = hrdcheck("--highest-temporal-id 0", path);
    assert!(outcome.status == 0 && outcome.out.contains("15 are left out"), "{}", outcome.out);
}

#[test]
fn pictures_that_wait_for_a_buffering_period_are_held_to_the_level_or_spoil_the_pass() {
    let (folder, stream) = (Folder::new(), Stream::new(Codec::H264));
    let mut pictures = stream.pictures(100, 70);
    // Ten pictures in the middle lose their timing.
    pictures[60..70].iter_mut().for_each(|picture| picture.timing = None);
    let path = folder.save("a.264", &stream.write(&pictures).concat());
    let flags = "--ignore missing-picture-timing";
    let (by_level, without) =
        (hrdcheck(flags, &path), hrdcheck(&format!("{flags} --level none"), &path));
    assert_eq!([by_level.status, without.status], [0, 3], "{}", by_level.out);
    assert!(
        by_level.out.contains("100 of 100 pictures") && without.out.contains("90 of 100 pictures"),
        "{}",
        without.out
    );

    // No decoder shows what comes before its first key picture.
    let written = stream.write(&stream.pictures(100, 70));
    let sets = nal_units(&written[0])[..2].concat();
    let late =
        hrdcheck("--level none", folder.save("a.264", &[sets, written[10..].concat()].concat()));
    assert!(
        late.status == 0 && late.out.contains("60 come before a buffering period"),
        "{}",
        late.out
    );
}

#[test]
fn no_join_refills_a_supplied_buffer() {
    let folder = Folder::new();
    let parameters = "nal-hrd=vbr:vbv-maxrate=300:vbv-bufsize=300:crf=5";
    let one = folder.encode(Codec::H264, 30, parameters);
    let joined = folder.save("joined.264", &std::fs::read(&one).unwrap().repeat(8));
    for flags in ["--bitrate 300k --cpb-size 300k", "--bitrate 300k --cpb-size 300k --resync=false"]
    {
        assert_eq!([verdict(flags, &one), verdict(flags, &joined)], [(0, vec![]), underflow()]);
    }
    assert_eq!(verdict("", &joined), (0, vec![]));
}

#[test]
fn removal_times_that_do_not_rise_are_a_fault() {
    let folder = Folder::new();
    let constant = folder.encode(Codec::H265, 60, &format!("{X265_VBR}:keyint=-1"));
    let stream = Stream { fixed_rate: false, ..Stream::new(Codec::H264) };
    let mut pictures = stream.pictures(60, 30);
    pictures[4].timing = pictures[3].timing;
    for path in [constant, folder.save("repeats.264", &stream.write(&pictures).concat())] {
        for flags in ["", "--resync=false"] {
            assert!(
                verdict(flags, &path).1.contains(&"removal-delay".to_owned()),
                "{path:?} {flags}"
            );
        }
    }
}

#[test]
fn padding_after_the_stream_is_remarked_on_and_not_counted() {
    let folder = Folder::new();
    let data = std::fs::read(folder.encode(Codec::H264, 60, X264_CBR)).unwrap();
    let outcome = hrdcheck("", folder.save("padded.264", &[data, vec![0; 1_000_000]].concat()));
    assert!(
        outcome.status == 0 && outcome.out.contains("1000000 zero bytes of padding"),
        "{}",
        outcome.out
    );
}

#[test]
fn a_check_that_is_stopped_says_so() {
    let stream = Stream::new(Codec::H264);
    for signal in ["-INT", "-TERM"] {
        let mut child = command("-")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        // More than a pipe holds, so that the check has begun by the time that it is written.
        let mut input = child.stdin.take().unwrap();
        input.write_all(&stream.write(&stream.pictures(1000, 50)).concat()).unwrap();
        Command::new("kill").args([signal, &child.id().to_string()]).status().unwrap();
        let output = child.wait_with_output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(
            output.status.code() == Some(2) && out.contains("STOPPED") && err.contains("stopped"),
            "{out}{err}"
        );
    }
}

#[test]
fn every_row_of_needs_conforms_as_printed() {
    let folder = Folder::new();
    for parameters in [X264_CBR, "keyint=1", "qp=20:keyint=300"] {
        let path = folder.encode(Codec::H264, 40, parameters);
        let text = hrdcheck("", &path).out;
        let rows = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
        let rows: Vec<_> =
            rows.filter(|row| row.len() >= 6 && row[3] == "bits" && row[5] == "ms").collect();
        assert!(rows.len() >= 6, "{text}");
        for row in rows {
            let flags = format!(
                "--bitrate {}{} --cpb-size {} --initial-delay {}ms",
                row[0], row[1], row[2], row[4]
            );
            assert_eq!(verdict(&flags, &path), (0, vec![]), "{flags}");
        }
    }
}
