// SPDX-License-Identifier: MPL-2.0

//! What can be opened, why the rest cannot, and what is told of a container.

use crate::support::encode::{Folder, X264_VBR, X265_VBR, ffmpeg};
use crate::support::writer::Codec;
use crate::{Outcome, command, hrdcheck, stats};

const PATTERN: &str = "-f lavfi -i testsrc2=size=200x100:rate=25 -f lavfi -i sine=r=48000 -t 4 -c:v libx264 -preset veryfast";

#[test]
fn any_container_that_gstreamer_knows_is_opened() {
    let folder = Folder::new();
    for name in ["a.mxf", "a.avi", "a.m3u8", "a.flv", "a.mov", "a.3gp"] {
        let (path, sound) = (folder.path(name), if name == "a.3gp" { "-an" } else { "" });
        ffmpeg(&format!("{PATTERN} -x264-params {X264_VBR} {sound}"), &path);
        let result = hrdcheck("--json", &path).result();
        assert_eq!(
            (&result["verdict"], &result["stats"]["tested-access-units"]),
            (&"conforms".into(), &100.into()),
            "{name} {result:#}"
        );
    }
}

#[test]
fn a_container_that_has_only_decoding_times_shows_no_gaps() {
    let folder = Folder::new();
    let [encoded, muxed, copied] = ["a.avi", "a.mp4", "copy.avi"].map(|name| folder.path(name));
    for path in [&encoded, &muxed] {
        ffmpeg(&format!("{PATTERN} -an -g 30"), path);
    }
    ffmpeg(&format!("-i {} -c copy", muxed.display()), &copied);
    for path in [encoded, copied] {
        let text = hrdcheck("", &path).out;
        assert!(text.contains("100 pictures") && !text.contains("gaps"), "{text}");
    }
}

#[test]
fn a_raw_stream_is_known_by_its_start_codes_or_its_name() {
    let folder = Folder::new();
    let data = std::fs::read(folder.encode(Codec::H265, 30, X265_VBR)).unwrap();
    let text = "Some text that is long enough to be known for what it is.\n".repeat(99);
    for (name, before) in [("zeros.bin", &vec![0; 200_000][..]), ("text.265", text.as_bytes())] {
        assert_eq!(
            stats("", &folder.save(name, &[before, &data].concat()))["access-units"],
            30,
            "{name}"
        );
    }
}

#[test]
fn a_refusal_names_its_true_cause() {
    let folder = Folder::new();
    let key = "00112233445566778899aabbccddeeff";
    let cases = [
        (
            "secret.mp4",
            format!("-encryption_scheme cenc-aes-ctr -encryption_key {key} -encryption_kid {key}"),
            "it is encrypted",
        ),
        ("a.nut", String::new(), "usable demuxer"),
        ("other.mkv", "-c:v mpeg4".to_owned(), "MPEG-4 video"),
        ("other.ts", "-c:v mpeg2video".to_owned(), "MPEG-2 video"),
    ];
    for (name, options, cause) in cases {
        ffmpeg(&format!("{PATTERN} {options}"), &folder.path(name));
        let outcome = hrdcheck("", folder.path(name));
        assert!(outcome.status == 2 && outcome.err.contains(cause), "{name}: {}", outcome.err);
    }
    ffmpeg(PATTERN, &folder.path("a.avi"));
    let without = Outcome::of(
        command("").arg(folder.path("a.avi")).env("GST_PLUGIN_FEATURE_RANK", "avidemux:NONE"),
    );
    assert!(without.err.contains("not installed: avi"), "{}", without.err);
}

#[test]
fn the_summary_tells_the_format_and_what_is_wrong_with_the_containers_times() {
    let folder = Folder::new();
    let (paused, spoiled) = (folder.path("paused.mp4"), folder.path("spoiled.mp4"));
    ffmpeg(
        &format!(r"{PATTERN} -an -bf 0 -t 10 -vf setpts=PTS+gt(N\,49)*6/TB -fps_mode passthrough"),
        &paused,
    );
    let text = hrdcheck("", &paused).out;
    for expected in [
        "H.264 High profile",
        "200x100 (coded as 208x112)",
        "100 pictures in 0:00:10.000",
        "gaps of 6000.0 ms in all: 1, the first at picture 50",
    ] {
        assert!(text.contains(expected), "{expected} in {text}");
    }
    let (average, size) =
        (stats("", &paused)["average-bitrate"].as_f64().unwrap(), paused.metadata().unwrap().len());
    assert!((0.9..1.0).contains(&(average * 10.0 / 8.0 / size as f64)), "{average} {size}");
    let (sound, shifts) = (folder.path("sound.mp4"), r"PTS+eq(N\,30)*0.42/TB+eq(N\,60)*0.01/TB");
    ffmpeg(&format!("{PATTERN} -an -x264-params {X264_VBR}:bframes=0"), &sound);
    ffmpeg(&format!("-i {} -c copy -bsf:v setts=pts={shifts}", sound.display()), &spoiled);
    let result = hrdcheck("--json", &spoiled).result();
    let flaws = result["stats"]["timestamps"].as_array().unwrap().iter();
    let flaws: Vec<_> = flaws
        .map(|found| {
            format!("{} {} {}", found["flaw"].as_str().unwrap(), found["count"], found["au"])
        })
        .collect();
    assert_eq!(
        (flaws.join(", ").as_str(), &result["exit-status"]),
        ("out-of-order 1 30, far-from-sei 1 60", &0.into())
    );
}

#[test]
fn an_endless_access_unit_is_refused() {
    use std::io::Write;
    use std::process::Stdio;
    let stream = crate::support::writer::Stream::new(Codec::H264);
    let mut child = crate::command("-")
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut input, block) = (child.stdin.take().unwrap(), vec![0xaa; 1 << 20]);
    input.write_all(&stream.write(&stream.pictures(30, 10)).concat()).unwrap();
    while input.write_all(&block).is_ok() {}
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("over 512 MiB"));
}

#[test]
fn files_that_are_checked_side_by_side_are_printed_in_the_order_given() {
    let (folder, stream) = (Folder::new(), crate::support::writer::Stream::new(Codec::H264));
    let counts = [3000, 10, 500, 20];
    let paths = counts.map(|count| {
        folder.save(&format!("{count}.264"), &stream.write(&stream.pictures(count, 10)).concat())
    });
    let outcome = crate::Outcome::of(crate::command("--csv").args(&paths));
    let names = outcome.out.lines().skip(1).map(|row| row.split(',').next().unwrap());
    assert!(names.eq(
        paths.iter().zip(counts).flat_map(|(path, count)| vec![path.to_str().unwrap(); count])
    ));
}
