// SPDX-License-Identifier: MPL-2.0

//! Verdicts on files.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use crate::support::corpus;
use crate::support::encode::{Folder, X264_CBR, ffmpeg};
use crate::support::writer::{CODECS, Codec};
use crate::{Outcome, command, hrdcheck, underflowing};

#[test]
fn the_exit_status_is_the_verdict_and_the_worst_of_several() {
    let folder = Folder::new();
    for codec in CODECS {
        let bad = underflowing(&folder, codec, "bad");
        let good =
            folder.save("good", &std::fs::read(folder.encode(codec, 90, codec.vbr())).unwrap());
        let (bare, missing) = (folder.encode(codec, 30, "keyint=30"), folder.path("missing"));
        let status = |inputs: &[&std::path::PathBuf]| {
            Outcome::of(command("--level none").args(inputs)).status
        };
        assert_eq!([&good, &bad, &missing, &bare].map(|input| status(&[input])), [0, 1, 2, 3]);
        assert_eq!(
            [status(&[&bare, &good]), status(&[&bad, &bare]), status(&[&missing, &bad])],
            [3, 1, 2]
        );
        assert!(hrdcheck("--level none", &bare).err.contains("--bitrate and --cpb-size"));
        assert_eq!(
            ["--bitrate 8M --cpb-size 8M", "--bitrate 10k --cpb-size 10k"]
                .map(|flags| hrdcheck(flags, &bare).status),
            [0, 1]
        );
    }
}

#[test]
fn a_fault_is_told_once_with_its_place_clause_numbers_and_cause() {
    let folder = Folder::new();
    let path = underflowing(&folder, Codec::H264, "bad");
    let text = hrdcheck("", &path).out;
    for expected in [
        "DOES NOT CONFORM",
        "NAL schedule 0: FAIL",
        "400 kbit/s VBR",
        "picture 89  CPB underflow",
        "(H.264 C.3)",
        "after it is due",
        "Likely cause: The encoder spent",
        "sizes are exact",
    ] {
        assert_eq!(text.matches(expected).count(), 1, "{expected} in {text}");
    }
    let result = hrdcheck("--json", &path).result();
    assert_eq!(
        (&result["verdict"], &result["faults"][0]["fault"], &result["faults"][0]["au"]),
        (&"fails".into(), &"underflow".into(), &89.into())
    );
}

#[test]
fn unreadable_input_and_bad_usage_name_their_cause() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("nothing")).unwrap();
    ffmpeg("-f lavfi -i sine -t 1", &folder.path("sound.ts"));
    ffmpeg("-f lavfi -i testsrc -t 1 -c:v mpeg4", &folder.path("other.mp4"));
    let cases = [
        ("", folder.path("missing.264"), "No such file"),
        ("", folder.path("nothing"), "folder holds no video"),
        ("", folder.save("empty.264", b""), "empty"),
        (
            "",
            folder.save(
                "text.264",
                "Some text that is long enough to be known for what it is.\n".repeat(9).as_bytes(),
            ),
            "not H.264 or H.265",
        ),
        ("", folder.path("sound.ts"), "no H.264 or H.265 video"),
        ("", folder.path("other.mp4"), "no H.264 or H.265 video"),
        ("--initial-delay 1", folder.path("a"), "with its unit"),
        ("--bitrate fast", folder.path("a"), "--bitrate"),
        ("--html /nonexistent/page.html", folder.path("a"), "cannot write"),
    ];
    for (flags, input, cause) in cases {
        let outcome = hrdcheck(flags, &input);
        assert!(
            outcome.status == 2 && outcome.err.contains(cause),
            "{input:?}: {} {}",
            outcome.status,
            outcome.err
        );
    }
    let input = folder.path("sound.ts");
    assert!(Outcome::of(command("--html").args([&input, &input])).err.contains("would overwrite"));
}

#[test]
fn containers_are_known_by_content_whatever_their_name() {
    let folder = Folder::new();
    for (number, parameters) in [("264", X264_CBR), ("265", Codec::H265.vbr())] {
        for (format, name) in [
            ("mpegts", &b"a.MP4"[..]),
            ("mp4", b"no extension"),
            ("matroska", b"\xff.ts"),
            (if number == "264" { "h264" } else { "hevc" }, b"a.mp3"),
        ] {
            let path = folder.path("").join(OsStr::from_bytes(name));
            let sources = "-f lavfi -i sine -f lavfi -i testsrc2=size=256x160:rate=30 -t 2";
            ffmpeg(
                &format!(
                    "{sources} -c:v libx{number} -preset veryfast -x{number}-params log-level=error:{parameters} -f {format}"
                ),
                &path,
            );
            let result = hrdcheck("--json", &path).result();
            assert_eq!(
                (&result["verdict"], &result["stats"]["access-units"]),
                (&"conforms".into(), &60.into()),
                "{format} {result:#}"
            );
            if format != "mp4" {
                let mut cat = std::process::Command::new("cat")
                    .arg(&path)
                    .stdout(std::process::Stdio::piped())
                    .spawn()
                    .unwrap();
                assert_eq!(
                    Outcome::of(command("-").stdin(cat.stdout.take().unwrap())).status,
                    0,
                    "{format} from a pipe"
                );
                cat.wait().unwrap();
            }
        }
    }
}

#[test]
fn the_video_of_a_transport_stream_is_found_or_chosen() {
    let folder = Folder::new();
    let path = folder.path("a.ts");
    let sources = "-f lavfi -i sine -f lavfi -i testsrc2=size=128x96 -f lavfi -i testsrc2=size=256x160 -t 2 -map 0 -map 1 -map 2";
    ffmpeg(
        &format!(
            "{sources} -c:v libx264 -program program_num=5:st=0 -program program_num=6:st=1 -program program_num=7:st=2"
        ),
        &path,
    );
    let width =
        |flags| hrdcheck(&format!("--json {flags}"), &path).result()["stats"]["width"].as_i64();
    assert_eq!(
        ["", "--program 7", "--pid 0x102", "--pid 257", "--program 5"].map(width),
        [Some(128), Some(256), Some(256), Some(128), None]
    );
    assert!(hrdcheck("--program 9", &path).err.contains("5, 6, 7"));
}

#[test]
fn the_suggested_buffer_and_delay_pass_and_slightly_smaller_ones_fail() {
    let folder = Folder::new();
    for (codec, parameters) in [(Codec::H264, X264_CBR), (Codec::H265, "keyint=30")] {
        let path = folder.encode(codec, 100, parameters);
        let result = hrdcheck("--json", &path).result();
        let needs = result["stats"]["needs"].as_array().unwrap().iter().map(|need| {
            ["bitrate", "cpb-size", "initial-delay"].map(|field| need[field].as_i64().unwrap())
        });
        let needs: Vec<_> = needs.filter(|need| (250_000..=400_000).contains(&need[0])).collect();
        assert_eq!(needs.len(), if codec == Codec::H264 { 4 } else { 3 });
        for [rate, size, delay] in needs {
            let status = |size, delay| {
                hrdcheck(
                    &format!("--bitrate {rate} --cpb-size {size} --initial-delay {delay}ns"),
                    &path,
                )
                .status
            };
            assert_eq!(
                [status(size, delay), status(size, delay - 500_000)],
                [0, 1],
                "{rate} {size} {delay}"
            );
            let status =
                |size| hrdcheck(&format!("--bitrate {rate} --cpb-size {size}"), &path).status;
            assert_eq!([status(size), status(size - 100)], [0, 1], "{rate} {size}");
        }
    }
}

#[test]
fn csv_has_a_row_for_each_picture_and_a_name_cannot_become_a_formula() {
    let folder = Folder::new();
    let data = std::fs::read(folder.encode(Codec::H264, 40, X264_CBR)).unwrap();
    folder.save("=1+1,\"x\".264", &data);
    let outcome = Outcome::of(command("--csv").arg("=1+1,\"x\".264").current_dir(folder.path("")));
    let rows: Vec<_> = csv::Reader::from_reader(outcome.out.as_bytes())
        .into_records()
        .map(Result::unwrap)
        .collect();
    assert_eq!((rows.len(), &rows[0][0], &rows[39][1]), (40, "'=1+1,\"x\".264", "39"));
    assert_eq!(
        rows.iter().map(|row| row[3].parse::<usize>().unwrap()).sum::<usize>(),
        8 * data.len()
    );
}

#[test]
fn every_stream_of_the_corpus_gets_a_clear_answer() {
    for path in corpus() {
        let result = hrdcheck("--json", &path).result();
        assert!(result["error"].is_null(), "{result:#}");
        let table = std::fs::read_to_string(format!("{}.csv", path.display())).unwrap_or_default();
        if table.contains("flow") {
            assert_eq!(result["verdict"], "fails", "{}", path.display());
        }
        for fault in result["faults"].as_array().unwrap() {
            assert!(fault["likely-cause"].is_string(), "{fault}");
        }
    }
}
