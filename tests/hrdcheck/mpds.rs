// SPDX-License-Identifier: MPL-2.0

//! DASH manifests against their segments.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::hrdcheck;
use crate::ladders::{SOURCES, assert_truthful, faults, only_fault, package, text};
use crate::support::encode::{Folder, VIDEO, run};

/// FFmpeg's own, in which only the bandwidths are replaced.
pub fn presentation(folder: &Folder, options: &str) -> PathBuf {
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(
        format!("-v error -y {SOURCES} -f dash -seg_duration 2 {options}").split_whitespace(),
    );
    run(ffmpeg
        .args(["-adaptation_sets", "id=0,streams=v id=1,streams=a"])
        .arg(folder.path("a.mpd")));
    folder.save(
        "a.mpd",
        text(&folder.path("a.mpd"))
            .replace(" bandwidth=\"", " bandwidth=\"9000000\" was=\"")
            .as_bytes(),
    )
}

fn edited(path: &Path, from: &str, to: &str) -> PathBuf {
    let (old, copy) = (text(path), path.with_file_name("edited.mpd"));
    assert!(old.contains(from), "{from} in {old}");
    std::fs::write(&copy, old.replacen(from, to, 1)).unwrap();
    copy
}

/// As ISO/IEC 23009-1 5.3.5.4 words it, from ffprobe's packets. The first file is no segment.
fn least_bandwidth(folder: &Folder, files: &[PathBuf], buffer_time: f64) -> f64 {
    let parts: Vec<_> = files.iter().map(|path| std::fs::read(path).unwrap()).collect();
    let flags =
        "-v error -select_streams v -show_entries packet=dts_time,size,pos -of csv=p=0".split(' ');
    let packets =
        run(Command::new("ffprobe").args(flags).arg(folder.save("whole.mp4", &parts.concat())));
    let numbers =
        |line: &str| line.split(',').filter_map(|number| number.parse().ok()).collect::<Vec<f64>>();
    let packets: Vec<_> = packets
        .lines()
        .map(numbers)
        .filter(|row| row.len() == 3)
        .map(|row| (row[0], row[1] + row[2]))
        .collect();
    let least_from = |count: usize| {
        let start = parts[..count].iter().map(Vec::len).sum::<usize>() as f64;
        let later = || packets.iter().filter(move |(_, end)| *end > start);
        let first = later().next().unwrap().0;
        later()
            .map(|(dts, end)| 8.0 * (end - start) / (buffer_time + dts - first))
            .fold(0.0, f64::max)
    };
    (1..parts.len()).map(least_from).fold(0.0, f64::max)
}

fn files(folder: &Folder, is_own: impl Fn(&str) -> bool) -> Vec<PathBuf> {
    let names = std::fs::read_dir(folder.path(""))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = names.filter(|name| is_own(name)).collect();
    names.sort_by_key(|name| (!name.contains("init"), name.len(), name.clone()));
    names.iter().map(|name| folder.path(name)).collect()
}

#[test]
fn each_way_of_addressing_gives_every_picture_and_the_least_bandwidth() {
    // With AAC, FFmpeg names the first segment by another time than it lists.
    let by_time =
        "-c:a flac -strict experimental -media_seg_name chunk-stream$RepresentationID$-$Time$.m4s";
    for options in ["", "-use_timeline 0", "-use_template 0", by_time] {
        let folder = Folder::new();
        let mpd = presentation(&folder, options);
        assert_truthful(&mpd);
        let results = hrdcheck("--json", &mpd).results();
        assert_eq!(results.len(), 2, "{options}");
        for (index, result) in results.iter().enumerate() {
            let least = least_bandwidth(
                &folder,
                &files(&folder, |name| name.contains(&format!("stream{index}"))),
                4.0,
            );
            assert!(
                (result["ladder"][0]["peak"].as_f64().unwrap() - least).abs() <= 1.0,
                "{options}: {least} {}",
                result["ladder"]
            );
            assert_eq!(result["stats"]["tested-access-units"], 225, "{options}");
        }
    }
}

#[test]
fn one_file_is_read_by_its_ranges_or_its_index() {
    let folder = Folder::new();
    let listed = presentation(&folder, "-single_file 1 -global_sidx 1");
    assert_truthful(&listed);
    let data = std::fs::read(folder.path("a-stream0.mp4")).unwrap();
    let start = memchr::memmem::find(&data, b"sidx").unwrap() - 4;
    let end = start + u32::from_be_bytes(data[start..][..4].try_into().unwrap()) as usize - 1;
    let indexed = format!(
        r#"<MPD mediaPresentationDuration="PT9S" minBufferTime="PT4S"><Period><AdaptationSet mimeType="video/mp4" subsegmentStartsWithSAP="1">
        <Representation id="0" bandwidth="9000000" codecs="avc1.64001e"><BaseURL>a-stream0.mp4</BaseURL><SegmentBase indexRange="{start}-{end}"/>
        </Representation></AdaptationSet></Period></MPD>"#
    );
    let indexed = folder.save("b.mpd", indexed.as_bytes());
    assert_truthful(&indexed);
    let [listed, indexed] = [listed, indexed].map(|mpd| hrdcheck("--json", mpd).result());
    assert_eq!(
        (&indexed["ladder"], &indexed["stats"]["tested-access-units"]),
        (&listed["ladder"], &225.into())
    );
}

#[test]
fn a_presentation_of_gstreamers_is_read_whole() {
    let folder = Folder::new();
    let pipeline = "-q dashsink name=sink target-duration=2 mpd-root-path=. mpd-filename=a.mpd muxer=ts \
        videotestsrc num-buffers=150 pattern=ball ! video/x-raw,format=I420,width=192,height=108,framerate=25/1 \
        ! x264enc speed-preset=veryfast bitrate=100 key-int-max=50 ! h264parse ! sink.video_0";
    package(&folder, pipeline);
    let outcome = hrdcheck("--json", folder.path("a.mpd"));
    let bits: u64 = files(&folder, |name| name.ends_with(".ts"))
        .iter()
        .map(|path| 8 * path.metadata().unwrap().len())
        .sum();
    assert_eq!(
        outcome.result()["stats"]["tested-access-units"],
        150,
        "{} {}",
        outcome.err,
        text(&folder.path("a.mpd"))
    );
    assert_eq!(outcome.result()["ladder"][0]["average"], bits.div_ceil(6));
}

#[test]
fn each_false_claim_is_a_fault_with_the_true_value() {
    let folder = Folder::new();
    let mpd = presentation(&folder, "");
    let least = hrdcheck("--json", &mpd).result()["ladder"][0]["peak"].as_u64().unwrap();
    assert_truthful(&edited(&mpd, "9000000", &least.to_string()));
    let cases = [
        ("9000000", &*(least - 2).to_string(), "bandwidth", least.into()),
        ("avc1.64001e", "avc1.640016", "codecs", "avc1.64001e".into()),
        ("mp4a.40.2", "ac-3", "codecs", "ac-3,mp4a.40.2".into()),
        (" width=\"192", " width=\"190", "resolution", 192.into()),
        ("frameRate=\"25/1", "frameRate=\"30000/1001", "frame-rate", 25.0.into()),
        (
            "maxSegmentDuration=\"PT2.0S",
            "maxSegmentDuration=\"PT1.5S",
            "max-segment-duration",
            2.0.into(),
        ),
        ("d=\"25600\" r=\"3\"", "d=\"28160\" r=\"3\"", "segment-duration", 2.0.into()),
        ("startNumber=\"1", "startNumber=\"2", "availability", serde_json::Value::from("absent")),
    ];
    for (from, to, rule, truth) in cases {
        let (status, found) = faults("", &edited(&mpd, from, to));
        assert!(
            status == 1
                && found.iter().any(|fault| fault["rule"] == rule && fault["measured"] == truth),
            "{to}: {found:#?}"
        );
    }
}

#[test]
fn segments_that_stray_overlap_or_are_open_are_faults() {
    let folder = Folder::new();
    let shifted = presentation(&folder, "-g:v:1 60 -seg_duration 2");
    let shifted = edited(&shifted, "maxSegmentDuration", "x");
    assert_eq!(only_fault(&shifted, "alignment")["line"], "segmentAlignment=\"false\"");
    assert_truthful(&edited(&shifted, "segmentAlignment=\"true\"", "segmentAlignment=\"false\""));
    let open = presentation(&folder, "-x264-params open-gop=1:b-adapt=0");
    assert_eq!(only_fault(&open, "independent-segments")["line"], "startWithSAP=\"3\"");
    let nominal = presentation(&folder, "-use_timeline 0");
    only_fault(&edited(&nominal, "duration=\"2000000", "duration=\"3500000"), "segment-duration");
}

#[test]
fn periods_follow_each_other_in_one_result() {
    let folder = Folder::new();
    let once = text(&presentation(&folder, ""));
    let period = &once[once.find("<Period").unwrap()..once.find("</MPD>").unwrap()];
    let second =
        period.replace("<Period id=\"0\" start=\"PT0.0S\"", "<Period id=\"1\" start=\"PT9S\"");
    let twice = folder.save(
        "b.mpd",
        once.replace("PT9.0S", "PT18S").replace("</MPD>", &format!("{second}</MPD>")).as_bytes(),
    );
    assert_truthful(&twice);
    let results = hrdcheck("--json", &twice).results();
    assert_eq!(
        (
            results.len(),
            &results[1]["stats"]["tested-access-units"],
            &results[1]["ladder"][1]["period"]
        ),
        (2, &450.into(), &"1".into())
    );
}

#[test]
fn encrypted_samples_still_give_durations_and_the_size() {
    let (folder, key) = (Folder::new(), "00112233445566778899aabbccddeeff");
    let options = format!(
        "-format_options encryption_scheme=cenc-aes-ctr:encryption_key={key}:encryption_kid={key}"
    );
    let mpd = folder.make("a.mpd", &format!("{VIDEO} -f dash -seg_duration 1 {options}"));
    let outcome = hrdcheck("--json --ignore bandwidth", &mpd);
    assert!(outcome.status == 2 && outcome.err.contains("encrypted"), "{}", outcome.err);
    assert!(outcome.result()["ladder"][0]["peak"].as_u64() > Some(10_000));
    let (status, found) =
        faults("--ignore bandwidth", &edited(&mpd, " width=\"176", " width=\"640"));
    assert!(status == 1 && found.iter().any(|fault| fault["measured"] == 176), "{found:#?}");
}

#[test]
fn a_manifest_that_would_take_long_is_refused_with_the_cause() {
    let folder = Folder::new();
    let with = |template: &str| {
        let set = format!(
            "<AdaptationSet><Representation id='1' bandwidth='1'>{template}</Representation></AdaptationSet>"
        );
        format!("<MPD mediaPresentationDuration='P999D'><Period>{set}</Period></MPD>")
    };
    let entities: String = (1..20)
        .map(|level| format!("<!ENTITY e{level} '{}'>", format!("&e{};", level - 1).repeat(10)))
        .collect();
    let cases = [
        (
            format!(
                "<?xml version='1.0'?><!DOCTYPE MPD [<!ENTITY e0 'a'>{entities}]><MPD>&e19;</MPD>"
            ),
            "entities",
        ),
        (format!("<MPD>{}", "<a>".repeat(200_000)), "not sound XML"),
        (with("<SegmentTemplate media='$Number$' duration='1'/>"), "million segments"),
        (with("<SegmentTemplate media='$Number%0999999999d$' duration='9999999'/>"), "identifier"),
        (with("<SegmentTemplate media='$Number$' duration='x'/>"), "@duration"),
    ];
    for (mpd, cause) in cases {
        let outcome = hrdcheck("", folder.save("a.mpd", mpd.as_bytes()));
        assert!(outcome.status == 2 && outcome.err.contains(cause), "{cause}: {}", outcome.err);
    }
}
