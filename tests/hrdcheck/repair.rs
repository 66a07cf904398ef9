// SPDX-License-Identifier: MPL-2.0

//! `--repair`, held against the checker, a multiplexer and FFmpeg.

use std::panic::RefUnwindSafe;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::encode::{
    Folder, X264_CBR, X264_VBR, X265_VBR, decoded_hashes, ffmpeg, reader, traced_headers,
};
use crate::support::run::launch;
use crate::support::writer::{CODECS, Codec, Picture, Stream, nal_units};
use crate::{Outcome, command, hrdcheck, repair, stats, underflowing};

const STRICTLY: &str = "--resync=false --every-start";

/// FFmpeg cuts a raw H.265 picture in two where SEI stands between its slices.
fn decodable(folder: &Folder, input: &Path) -> PathBuf {
    if input.extension().is_none_or(|extension| extension != "265") {
        return input.to_owned();
    }
    let data = std::fs::read(input).unwrap();
    let mut units = nal_units(&data);
    units.retain(|nal| nal[nal.iter().position(|&byte| byte == 1).unwrap() + 1] >> 1 != 39);
    folder.save("decodable.265", &units.concat())
}

/// Returns the repaired file and what was said of it.
#[track_caller]
pub fn assert_repairs(folder: &Folder, flags: &str, input: &Path) -> (PathBuf, String) {
    let name = format!("{} {flags}", input.display());
    let codec = if stats("", input)["codec"] == "H.264" { Codec::H264 } else { Codec::H265 };
    let [output, again, muxed] = ["out", "again", "muxed"].map(|name| {
        folder.path(&format!("{name}.{}", if name == "muxed" { "ts" } else { codec.number() }))
    });
    let outcome = repair(flags, &output, input);
    assert_eq!(outcome.status, 0, "{name}: {}", outcome.err);
    let alignment = if name.contains("FRExt2") {
        "! video/x-h264,alignment=nal ! hrdsched ! h264parse"
    } else {
        "! hrdsched"
    };
    launch(&format!(
        "{} {alignment} ! mpegtsmux ! filesink location={}",
        reader(&output, codec),
        muxed.display()
    ));
    for path in [&output, &muxed] {
        let checked = hrdcheck(&format!("{STRICTLY} --transport=false"), path);
        assert_eq!(checked.status, 0, "{name}: {}", checked.out);
    }
    let (old, new) = (decoded_hashes(&decodable(folder, input)), decoded_hashes(&output));
    assert!(!old.is_empty() && old == new, "{name}: {} and {} pictures", old.len(), new.len());
    assert!(traced_headers(&output).contains("initial_cpb_removal_delay"), "{name}");
    let second = repair("", &again, &output);
    assert_eq!(second.status, 0, "{name}: {}", second.err);
    assert!(
        std::fs::read(&again).unwrap() == std::fs::read(&output).unwrap(),
        "{name}: {}",
        second.out
    );
    assert_eq!(second.out.lines().count(), 1, "{name}: {}", second.out);
    (output, outcome.out)
}

/// Runs each case, and fails with all that fail.
fn each<T: RefUnwindSafe>(cases: &[T], test: impl Fn(&T) + RefUnwindSafe) {
    assert!(!cases.is_empty());
    assert_eq!(
        cases.iter().filter(|case| std::panic::catch_unwind(|| test(case)).is_err()).count(),
        0
    );
}

#[test]
fn every_stream_of_the_corpus_is_repaired() {
    each(&crate::support::corpus(), |path| _ = assert_repairs(&Folder::new(), "", path));
}

#[test]
fn whatever_the_encoders_write_is_repaired() {
    let cases = [
        (Codec::H264, "keyint=24", ""),
        (Codec::H264, "bframes=0:keyint=24", "--bitrate 600k --cpb-size 600k --cbr"),
        (Codec::H264, "bframes=16:b-adapt=0:ref=6:slices=4:aud=1", "--framerate 24"),
        (
            Codec::H264,
            "keyint=18:b-pyramid=normal:open-gop=1:b-adapt=0:bframes=3",
            "--bitrate 1M --cbr --cpb-size 300k",
        ),
        (Codec::H264, "tff=1:keyint=30", "--level 4"),
        (Codec::H264, "pulldown=32:force-cfr=1:keyint=24:pic-struct=1", ""),
        (
            Codec::H264,
            "pulldown=double:force-cfr=1:nal-hrd=vbr:vbv-maxrate=400:vbv-bufsize=400",
            "",
        ),
        (Codec::H264, "intra-refresh=1:keyint=15:bframes=0:ref=1", "--bitrate 200k"),
        (Codec::H264, "keyint=1", "--cpb-size 100k"),
        (Codec::H264, "level=1b:qp=10", ""),
        (Codec::H264, X264_CBR, "--cbr=false"),
        (Codec::H265, "keyint=20:open-gop=1", ""),
        (
            Codec::H265,
            "keyint=20:temporal-layers=1:bframes=4:hash=1",
            "--bitrate 500k --cpb-size 500k --cbr",
        ),
        (
            Codec::H265,
            "hrd=1:bitrate=150:vbv-maxrate=150:vbv-bufsize=60:strict-cbr=1:keyint=20",
            "",
        ),
        (Codec::H265, "interlace=tff:bframes=2", "--framerate 50 --level 4.1-high"),
        (
            Codec::H265,
            "vui-timing-info=0:info=0:single-sei=1:idr-recovery-sei=1",
            "--initial-delay 500ms",
        ),
        (Codec::H265, "vui-timing-info=0:hrd=1:vbv-maxrate=100:vbv-bufsize=50", ""),
    ];
    each(&cases, |&(codec, parameters, flags)| {
        let folder = Folder::new();
        println!("{parameters}");
        assert_repairs(&folder, flags, &folder.encode(codec, 60, parameters));
    });
}

#[test]
fn joined_files_become_one_stream() {
    for (codec, [first, second]) in [
        (Codec::H264, [X264_CBR, "bframes=0"]),
        (Codec::H264, ["bframes=0", X264_VBR]),
        (Codec::H265, [X265_VBR, "bframes=0:open-gop=0"]),
    ] {
        let folder = Folder::new();
        let encode = |source: &str, parameters| {
            std::fs::read(folder.encode_source(
                codec,
                &format!("testsrc2={source}"),
                25,
                parameters,
            ))
            .unwrap()
        };
        let parts = [
            encode("size=256x160:rate=25", first),
            encode("size=256x160:rate=25", second),
            encode("size=128x96:rate=30000/1001", first),
        ];
        let joined = folder.save(
            &format!("joined.{}", codec.number()),
            &[&parts[0][..], &parts[0], &parts[1], &parts[2], &parts[0]].concat(),
        );
        assert_repairs(&folder, "", &joined);
    }
}

#[test]
fn a_containers_variable_frame_rate_is_kept() {
    for (name, times) in [
        ("gaps.mp4", "(N+floor(N/20)*7)/25"),
        ("jitter.mkv", "N/25+mod(N,3)*0.007"),
        ("late.mp4", "N/25+gt(N,40)*0.013"),
    ] {
        let folder = Folder::new();
        let path = folder.path(name);
        let source = format!(
            "-f lavfi -i testsrc2=size=128x96:rate=25,settb=1/1000,setpts='({})/TB' -frames:v 60",
            times.replace(',', "\\,")
        );
        ffmpeg(
            &format!(
                "{source} -fps_mode passthrough -enc_time_base 1/1000 -c:v libx264 -preset veryfast"
            ),
            &path,
        );
        let (output, _) = assert_repairs(&folder, "", &path);
        let shown = |path: &Path| {
            let pts = launch(&format!("{} ! hrdsched ! fakesink", reader(path, Codec::H264)))
                .sorted_pts();
            pts.iter().map(|time| (time - pts[0] + 500_000) / 1_000_000).collect::<Vec<_>>()
        };
        assert_eq!(shown(&output), shown(&path), "{name}");
    }
}

#[test]
fn no_picture_is_lost_outside_a_containers_segment() {
    let folder = Folder::new();
    let (whole, cut) = (folder.programme("whole.mp4"), folder.path("cut.mp4"));
    ffmpeg(&format!("-ss 0.5 -i {} -c copy", whole.display()), &cut);
    for (flags, input) in [("--framerate 10", &whole), ("", &cut)] {
        let outcome = repair(flags, &folder.path("out.264"), input);
        assert_eq!(outcome.status, 0, "{}", outcome.err);
        assert_eq!(decoded_hashes(&folder.path("out.264")), decoded_hashes(&whole));
    }
}

#[test]
fn what_holds_the_stream_stays_and_each_change_is_printed() {
    let folder = Folder::new();
    let buffer = |path: &Path| {
        ["bitrate", "cpb-size"].map(|name| stats("", path)["tests"][0][name].as_u64().unwrap())
    };
    let good = folder.encode(Codec::H264, 60, X264_VBR);
    assert_eq!(buffer(&assert_repairs(&folder, "", &good).0), buffer(&good));

    let (bad, output) =
        (underflowing(&folder, Codec::H264, "bad one.264"), folder.path("repaired.264"));
    let summary = hrdcheck("", &bad).out;
    let line =
        summary.lines().map(str::trim).find(|line| line.starts_with("hrdcheck --repair")).unwrap();
    let outcome = Outcome::of(
        Command::new("sh")
            .args(["-c", &line.replacen("hrdcheck", env!("CARGO_BIN_EXE_hrdcheck"), 1)])
            .current_dir(folder.path("")),
    );
    assert!(
        outcome.out.contains("(was 400,000 bits)")
            && outcome.out.contains("cured          CPB underflow"),
        "{}",
        outcome.out
    );
    let [rate, size] = buffer(&output);
    assert!(rate == buffer(&good)[0] && (480_000..520_000).contains(&size), "{rate} {size}");
}

#[test]
fn values_that_cannot_hold_the_stream_are_refused_with_some_that_can() {
    let folder = Folder::new();
    let (input, output) = (folder.encode(Codec::H264, 60, "qp=20"), folder.save("out.264", b"old"));
    for flags in [
        "--bitrate 100k --cpb-size 100k",
        "--bitrate 100k --cpb-size 100k --cbr",
        "--level 1",
        "--initial-delay 1ms",
    ] {
        let outcome = repair(flags, &output, &input);
        assert_eq!(
            (outcome.status, std::fs::read(&output).unwrap()),
            (1, b"old".to_vec()),
            "{}",
            outcome.err
        );
        for better in
            outcome.err.rsplit_once("; ").unwrap().1.split(" would").next().unwrap().split(", or ")
        {
            assert_eq!(
                repair(better, &folder.path("better.264"), &input).status,
                0,
                "{}",
                outcome.err
            );
        }
    }
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 3);
}

#[test]
fn a_fault_in_the_pictures_is_said_to_be_incurable() {
    let (folder, stream) = (Folder::new(), Stream::new(Codec::H265));
    let mut pictures = stream.pictures(30, 10);
    pictures[5].references = vec![4, 2];
    let input = folder.save("a.265", &stream.write(&pictures).concat());
    assert!(hrdcheck("", &input).out.contains("--repair cannot cure missing-reference"));
    let outcome = repair("", &folder.path("b.265"), &input);
    assert_eq!(
        (
            outcome.status,
            outcome.err.contains("missing-reference at picture 5"),
            folder.path("b.265").exists()
        ),
        (1, true, false)
    );
}

#[test]
fn a_cure_is_promised_or_ruled_out_only_where_repair_agrees() {
    type Change = fn(&mut Stream, &mut [Picture]);
    let changes: [(Change, &str, &str, [i32; 2]); 6] = [
        (|stream, _| (stream.width, stream.height) = (1920, 1088), "--repair can ", "", [0, 0]),
        (|_, pictures| pictures[12].bytes = 100_000, "--repair can ", "", [0, 0]),
        (|stream, _| (stream.width, stream.height) = (18_432, 64), "cannot cure", "", [1, 1]),
        (|stream, _| stream.tick = Some((1, 500)), "helps only", "--framerate 25", [1, 0]),
        (|_, pictures| pictures[12].bytes = 140_000_000, "helps only", "", [1, 1]),
        (|stream, _| stream.level = 10, "--repair can ", "", [0, 0]),
    ];
    for (index, (change, advice, flags, statuses)) in changes.into_iter().enumerate() {
        let signalled = Stream::new(Codec::H264);
        for mut stream in [signalled.clone(), signalled.without_hrd()] {
            let (folder, mut pictures) = (Folder::new(), stream.pictures(30, 10));
            change(&mut stream, &mut pictures);
            let input = folder.save("a.264", &stream.write(&pictures).concat());
            let summary = hrdcheck("", &input).out;
            assert!(summary.contains(advice), "{index}: {summary}");
            let outcomes = ["", flags].map(|flags| repair(flags, &folder.path("b.264"), &input));
            assert_eq!(outcomes.map(|outcome| outcome.status), statuses, "{index}: {summary}");
        }
    }
}

#[test]
fn neither_the_input_nor_a_part_of_the_output_is_ever_left_under_its_name() {
    let (folder, stream) = (Folder::new(), Stream::new(CODECS[0]).without_hrd());
    let data = stream.write(&stream.pictures(100_000, 25)).concat();
    let (input, output, link) =
        (folder.save("a.264", &data), folder.path("b.264"), folder.path("link.264"));
    std::os::unix::fs::symlink(&input, &link).unwrap();
    for same in [&input, &link, &folder.path("./a.264")] {
        assert_eq!(repair("", same, &input).status, 2);
    }
    assert!(std::fs::read(&input).unwrap() == data);

    // A limit on the size of files stands for a full disk.
    let short = folder.save("short.264", &data[..1_000_000]);
    let limited = format!(
        "trap '' XFSZ; ulimit -f 100; exec {} --repair \"$0\" \"$1\"",
        env!("CARGO_BIN_EXE_hrdcheck")
    );
    assert_eq!(
        Outcome::of(Command::new("sh").args(["-c", &limited]).args([&output, &short])).status,
        2
    );

    let files = || std::fs::read_dir(folder.path("")).unwrap().count();
    let mut child = command("--repair")
        .args([&output, &input])
        .stderr(std::process::Stdio::null())
        .spawn()
        .unwrap();
    while files() == 3 {
        std::thread::yield_now();
    }
    crate::support::encode::run(
        Command::new("sh").args(["-c", &format!("kill -TERM {}", child.id())]),
    );
    assert_eq!((child.wait().unwrap().code(), files()), (Some(2), 3));
}
