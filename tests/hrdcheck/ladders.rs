// SPDX-License-Identifier: MPL-2.0

//! HLS playlists against their segments.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::hrdcheck;
use crate::support::encode::{Folder, MOVIE, VIDEO, run};

/// Two videos and one audio, whose rate varies.
pub const SOURCES: &str = "-f lavfi -i testsrc2=size=192x108:rate=25,noise=alls=40:allf=t:enable=between(t\\,4\\,5) \
    -f lavfi -i sine=r=48000 -t 9 -map 0 -map 0 -map 1 -s:v:1 128x72 -c:v libx264 -preset veryfast -g 50 -sc_threshold 0 -level 3 -c:a aac";
const HLS: &str = "-f hls -hls_time 2 -hls_playlist_type vod";

pub fn text(path: &Path) -> String {
    std::fs::read_to_string(path).unwrap()
}

/// Runs a pipeline in the folder. The sinks that are built on splitmuxsink hang by themselves in some runs.
pub fn package(folder: &Folder, pipeline: &str) {
    let mut command = Command::new("timeout");
    command
        .args(["-s", "KILL", "5", "gst-launch-1.0"])
        .args(pipeline.split_whitespace())
        .current_dir(folder.path(""));
    assert!((0..20).any(|_| command.output().unwrap().status.success()), "{pipeline}");
}

/// The exit status, and the faults of all variants.
pub fn faults(flags: &str, manifest: &Path) -> (i32, Vec<Value>) {
    let outcome = hrdcheck(&format!("--json {flags}"), manifest);
    let faults = outcome
        .results()
        .into_iter()
        .flat_map(|result| result["manifest-faults"].as_array().unwrap().clone());
    (outcome.status, faults.collect())
}

#[track_caller]
pub fn assert_truthful(manifest: &Path) {
    assert_eq!(faults("", manifest), (0, vec![]), "{}", hrdcheck("", manifest).err);
}

/// Expects faults of one rule and no other, and returns the first.
#[track_caller]
pub fn only_fault(manifest: &Path, rule: &str) -> Value {
    let (status, faults) = faults("", manifest);
    assert!(
        status == 1 && !faults.is_empty() && faults.iter().all(|fault| fault["rule"] == rule),
        "{rule}: {status} {faults:#?}"
    );
    faults[0].clone()
}

/// The peak and the average of a media playlist, as RFC 8216 4.1 words them.
fn rates(playlist: &Path) -> [f64; 2] {
    let (mut segments, mut duration, mut range, mut target) = (Vec::new(), 0.0, None, 0.0);
    for line in text(playlist).lines() {
        let number = |text: &str| text.split([',', '@']).next().unwrap().parse::<f64>().unwrap();
        match line.split_once(':') {
            Some(("#EXTINF", value)) => duration = number(value),
            Some(("#EXT-X-BYTERANGE", value)) => range = Some(number(value)),
            Some(("#EXT-X-TARGETDURATION", value)) => target = number(value),
            None if !line.is_empty() && !line.starts_with('#') => {
                let whole = playlist.with_file_name(line).metadata().unwrap().len() as f64;
                segments.push([8.0 * range.take().unwrap_or(whole), duration]);
            }
            _ => {}
        }
    }
    let sum = |run: &[[f64; 2]]| {
        [0, 1].map(|column| run.iter().map(|segment| segment[column]).sum::<f64>())
    };
    let runs = (1..=segments.len()).flat_map(|len| segments.windows(len)).map(sum);
    let runs = runs.filter(|[_, time]| (target / 2.0..=1.5 * target + 0.5).contains(time));
    let [bits, time] = sum(&segments);
    [runs.map(|[bits, time]| bits / time).fold(0.0, f64::max), bits / time]
}

#[track_caller]
fn assert_rates(result: &Value, expected: [f64; 2]) {
    let found = ["peak", "average"].map(|name| result["ladder"][0][name].as_f64().unwrap());
    assert!(
        (0..2).all(|index| (found[index] - expected[index]).abs() <= 2.0),
        "{found:?} {expected:?}"
    );
}

/// Two variants with a group of audio, and a multivariant playlist that is true.
pub fn ladder(folder: &Folder, options: &str) -> PathBuf {
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg
        .current_dir(folder.path(""))
        .args(format!("-v error {SOURCES} {HLS} {options}").split_whitespace());
    run(ffmpeg.args(["-var_stream_map", "v:0 v:1 a:0", "v%v.m3u8"]));
    let [high, low, audio] = [0, 1, 2].map(|index| rates(&folder.path(&format!("v{index}.m3u8"))));
    let variant = |own: [f64; 2], rest: &str| {
        let [peak, average] = [0, 1].map(|index| (own[index] + audio[index]) as u64);
        format!(
            "#EXT-X-STREAM-INF:BANDWIDTH={peak},AVERAGE-BANDWIDTH={average},FRAME-RATE=25.000,AUDIO=\"a\",{rest}\n"
        )
    };
    let lines = [
        "#EXTM3U\n#EXT-X-INDEPENDENT-SEGMENTS\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"a\",NAME=\"a\",URI=\"v2.m3u8\"\n",
        &variant(high, "RESOLUTION=192x108,CODECS=\"avc1.64001e,mp4a.40.2\"\nv0.m3u8"),
        &variant(low, "RESOLUTION=128x72,CODECS=\"avc1.64001e,mp4a.40.2\"\nv1.m3u8"),
    ];
    folder.save("all.m3u8", lines.concat().as_bytes())
}

fn edited(path: &Path, from: &str, to: &str) -> PathBuf {
    let (old, copy) = (text(path), path.with_file_name("edited.m3u8"));
    assert!(old.contains(from), "{from} in {old}");
    std::fs::write(&copy, old.replacen(from, to, 1)).unwrap();
    copy
}

#[test]
fn each_form_of_ffmpegs_ladders_has_the_rates_of_a_plain_calculation() {
    let forms = [
        "",
        "-hls_segment_type fmp4",
        "-hls_flags single_file",
        "-hls_segment_type fmp4 -hls_flags single_file",
    ];
    for options in forms {
        let folder = Folder::new();
        let all = ladder(&folder, options);
        assert_truthful(&all);
        let (results, audio) = (hrdcheck("--json", &all).results(), rates(&folder.path("v2.m3u8")));
        assert_eq!(results.len(), 2, "{options}");
        for result in results {
            let own = rates(&folder.path(result["variant"].as_str().unwrap()));
            assert_rates(&result, [own[0] + audio[0], own[1] + audio[1]]);
            assert_eq!(result["stats"]["tested-access-units"], 225, "{options}");
        }
    }
}

#[test]
fn a_playlist_of_gstreamers_has_the_rates_of_a_plain_calculation() {
    let folder = Folder::new();
    let pipeline = "-q hlssink2 name=sink target-duration=2 max-files=0 playlist-length=0 \
        videotestsrc num-buffers=220 pattern=ball ! video/x-raw,format=I420,width=192,height=108,framerate=30000/1001 \
        ! x264enc speed-preset=veryfast bitrate=100 key-int-max=60 ! h264parse ! sink.video";
    package(&folder, pipeline);
    let playlist = folder.path("playlist.m3u8");
    assert_truthful(&playlist);
    assert_rates(&hrdcheck("--json", &playlist).result(), rates(&playlist));
}

#[test]
fn each_false_claim_of_a_variant_is_a_fault_that_its_line_cures() {
    let folder = Folder::new();
    let all = ladder(&folder, "-hls_segment_type fmp4");
    let cases = [
        (":BANDWIDTH=", ":BANDWIDTH=1000,X=", "bandwidth"),
        (":BANDWIDTH=", ":BANDWIDTH=9", "bandwidth"),
        ("AVERAGE-BANDWIDTH=", "AVERAGE-BANDWIDTH=1000,X=", "average-bandwidth"),
        ("avc1.64001e", "avc1.640016", "codecs"),
        ("avc1.64001e", "avc1.4d001e", "codecs"),
        ("avc1.64001e", "hvc1.1.6.L30.90", "codecs"),
        (",mp4a.40.2", "", "codecs"),
        ("192x108", "192x112", "resolution"),
        ("25.000", "24.000", "frame-rate"),
        ("25.000", "50.000", "frame-rate"),
    ];
    for (from, to, rule) in cases {
        let untrue = edited(&all, from, to);
        let (fault, old) = (only_fault(&untrue, rule), text(&untrue));
        assert_eq!(faults(&format!("--ignore {rule}"), &untrue).0, 0);
        assert!(fault["declared"] != fault["measured"] && !fault["declared"].is_null(), "{fault}");
        assert_truthful(&edited(
            &untrue,
            old.lines().nth(3).unwrap(),
            fault["line"].as_str().unwrap(),
        ));
    }
    for harmless in ["avc1.64001f", "avc1.100.30", "avc3.64001E"] {
        assert_truthful(&edited(&all, "avc1.64001e", harmless));
    }
}

#[test]
fn rates_may_be_off_by_a_tenth_and_a_live_peak_by_a_quarter() {
    let folder = Folder::new();
    let stored = folder.make("v.m3u8", &format!("{MOVIE} -hls_time 1 -hls_list_size 0"));
    edited(&stored, "#EXT-X-ENDLIST", "");
    let status = |uri: &str, share: f64| {
        let line = format!(
            "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH={:.0}\n{uri}\n",
            rates(&stored)[0] / share
        );
        faults("", &folder.save("all.m3u8", line.as_bytes())).0
    };
    assert_eq!([0.89, 0.91, 1.09, 1.11].map(|share| status("v.m3u8", share)), [1, 0, 0, 1]);
    assert_eq!([0.5, 1.24, 1.26].map(|share| status("edited.m3u8", share)), [0, 0, 1]);
}

#[test]
fn durations_are_held_to_the_target_and_to_a_frame_over_any_run() {
    let folder = Folder::new();
    let playlist = folder.make("v.m3u8", &format!("{VIDEO} -t 12 {HLS}"));
    let fault = only_fault(&edited(&playlist, "DURATION:2", "DURATION:1"), "max-segment-duration");
    assert_eq!(fault["line"], "#EXT-X-TARGETDURATION:2");
    let fault =
        only_fault(&edited(&playlist, "2.000000,\nv3", "2.400000,\nv3"), "segment-duration");
    assert_eq!((&fault["line"], &fault["segment"]), (&"#EXTINF:2.000000,".into(), &3.into()));
    assert_truthful(&edited(&playlist, "2.000000,\nv3", "2.030000,\nv3"));
    only_fault(
        &folder.save("slow.m3u8", text(&playlist).replace("2.000000", "1.980000").as_bytes()),
        "segment-duration",
    );
}

#[test]
fn what_ffmpeg_measures_raises_nothing_however_it_cuts() {
    let folder = Folder::new();
    let source = "-f lavfi -i testsrc2=size=128x72:rate=30000/1001 -f lavfi -i sine -t 7.3 -c:v libx264 -level 3 -preset veryfast -c:a aac";
    let variable = r"-vf select=lt(mod(n\,50)\,30)+not(mod(n\,4)) -fps_mode vfr -g 20";
    let cuts = [
        "-g 45",
        "-g 17 -bf 0",
        "-g 40 -x264-params open-gop=1",
        "-g 70 -hls_flags split_by_time",
        variable,
        "-g 30 -output_ts_offset 95440",
    ];
    for (options, container) in
        cuts.iter().flat_map(|options| [(options, "mpegts"), (options, "fmp4")])
    {
        let playlist = folder
            .make("v.m3u8", &format!("{source} {HLS} -hls_segment_type {container} {options}"));
        assert_eq!(faults("", &playlist), (0, vec![]), "{options} {container}");
    }
}

#[test]
fn independence_needs_a_closed_gop_at_each_cut() {
    let folder = Folder::new();
    let hevc = "-c:v libx265 -x265-params log-level=error:scenecut=0:b-adapt=0:bframes=3:keyint=50";
    let cases = [
        ("-g 50".to_owned(), true),
        ("-g 70 -hls_flags split_by_time".to_owned(), false),
        ("-g 50 -x264-params open-gop=1:b-adapt=0".to_owned(), false),
        (format!("{hevc}:open-gop=0"), true),
        (format!("{hevc}:open-gop=1"), false),
    ];
    for ((options, is_independent), container) in
        cases.iter().flat_map(|case| [(case, "mpegts"), (case, "fmp4")])
    {
        let playlist = folder
            .make("v.m3u8", &format!("{VIDEO} -t 5 {HLS} -hls_segment_type {container} {options}"));
        let (status, found) =
            faults("", &edited(&playlist, "#EXTM3U", "#EXTM3U\n#EXT-X-INDEPENDENT-SEGMENTS"));
        let rules: Vec<_> = found.iter().map(|fault| fault["rule"].as_str().unwrap()).collect();
        let expected =
            if *is_independent { (0, vec![]) } else { (1, vec!["independent-segments"]) };
        assert_eq!((status, rules), expected, "{options} {container}");
    }
}

#[test]
fn a_join_is_a_fault_only_without_its_tag() {
    for container in ["mpegts", "fmp4"] {
        let folder = Folder::new();
        let once =
            text(&folder.make("v.m3u8", &format!("{MOVIE} {HLS} -hls_segment_type {container}")));
        let segments = &once[once.find("#EXTINF").unwrap()..];
        let joined = folder.save(
            "joined.m3u8",
            once.replace("#EXT-X-ENDLIST", &format!("#EXT-X-DISCONTINUITY\n{segments}")).as_bytes(),
        );
        assert_truthful(&joined);
        assert_eq!(
            only_fault(&edited(&joined, "#EXT-X-DISCONTINUITY", ""), "discontinuity")["segment"],
            1
        );
    }
}

#[test]
fn variants_have_to_match_and_a_fault_of_the_audio_has_its_own_result() {
    let folder = Folder::new();
    let all = ladder(&folder, "");
    let with = |name: &str, from: &str, to: &str| {
        std::fs::rename(edited(&folder.path(name), from, to), folder.path("other.m3u8")).unwrap();
        edited(&all, name, "other.m3u8")
    };
    only_fault(&with("v1.m3u8", "DURATION:2", "DURATION:3"), "alignment");
    only_fault(&with("v1.m3u8", "#EXTINF", "#EXT-X-DISCONTINUITY\n#EXTINF"), "alignment");
    let missing = with("v2.m3u8", "v21.ts", "absent.ts");
    assert_eq!(only_fault(&missing, "availability")["declared"], "absent.ts");
    let results = hrdcheck("--json", &missing).results();
    let verdicts: Vec<_> =
        results.iter().map(|result| result["verdict"].as_str().unwrap()).collect();
    assert_eq!(verdicts, ["fails", "conforms", "conforms"]);
    assert_eq!(faults("", &with("v1.m3u8", "v11.ts", "#EXT-X-GAP\nabsent.ts")).1, [] as [Value; 0]);
}

#[test]
fn a_variant_without_segments_or_without_its_video_is_no_pass() {
    let folder = Folder::new();
    let all = ladder(&folder, "");
    folder.save("empty.m3u8", b"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-ENDLIST\n");
    let outcome = hrdcheck("", edited(&all, "v1.m3u8", "empty.m3u8"));
    assert!(outcome.status == 2 && outcome.err.contains("lists no segment"), "{}", outcome.err);
    let (status, found) = faults("", &edited(&all, "v1.m3u8", "./v2.m3u8"));
    assert!(status == 1 && found.iter().any(|fault| fault["measured"] == "no video"), "{found:#?}");
}

#[test]
fn encrypted_segments_give_their_rates_and_no_pass() {
    let folder = Folder::new();
    let key = folder.save("key", &[7; 16]);
    let info = folder.save("info", format!("key\n{}\n", key.display()).as_bytes());
    let playlist =
        folder.make("v.m3u8", &format!("{MOVIE} {HLS} -hls_key_info_file {}", info.display()));
    assert_truthful(&playlist);
    std::fs::remove_file(key).unwrap();
    let outcome = hrdcheck("--json", &playlist);
    assert!(outcome.status == 2 && outcome.err.contains("encrypted"), "{}", outcome.err);
    assert_rates(&outcome.result(), rates(&playlist));
    only_fault(
        &folder.save("all.m3u8", b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\nv.m3u8\n"),
        "bandwidth",
    );
}

#[test]
fn a_playlist_as_people_save_it_gives_the_same_result() {
    let folder = Folder::new();
    let playlist = folder.make("v.m3u8", &format!("{VIDEO} {HLS}"));
    let (clean, expected) = (text(&playlist), hrdcheck("--json", &playlist).out);
    std::fs::copy(folder.path("v1.ts"), folder.path("v é.ts")).unwrap();
    let forms = [
        clean.replace('\n', "\r\n").into_bytes(),
        format!("\u{feff}{clean}").into(),
        format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        clean.replace('\n', " \n\n").into(),
        clean.replace("v1.ts", "v%20%C3%A9.ts").into(),
        clean.replace("v1.ts", "v é.ts").into(),
    ];
    for form in forms {
        assert_eq!(hrdcheck("--json", folder.save("v.m3u8", &form)).out, expected);
    }
}

#[test]
fn the_summary_ends_in_a_table_of_the_ladder() {
    let folder = Folder::new();
    let summary =
        hrdcheck("", edited(&ladder(&folder, ""), ":BANDWIDTH=", ":BANDWIDTH=1000,X=")).out;
    let rows: Vec<Vec<_>> =
        summary.lines().rev().take(2).map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(
        (&rows[1][..4], rows[1][7..].join(" ")),
        (&["v0.m3u8", "192x108", "3", "1,000"][..], "DOES NOT CONFORM".to_owned())
    );
    assert_eq!((&rows[0][..3], rows[0][7]), (&["v1.m3u8", "128x72", "3"][..], "CONFORMS"));
    assert!(
        summary.contains(&format!(
            "Write: #EXT-X-STREAM-INF:BANDWIDTH={},",
            rows[1][4].replace(',', "")
        )),
        "{summary}"
    );
}

#[test]
#[ignore = "needs the tables beside HRDSCHED_STREAMS"]
fn the_table_of_ladders_is_matched() {
    let folder = Path::new(&std::env::var_os("HRDSCHED_STREAMS").unwrap()).join("../ladders");
    let table = text(&folder.join("expected.tsv"));
    assert!(table.lines().count() > 1);
    for row in table.lines().skip(1) {
        let [_, manifest, status, rule, truth] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let (found_status, found) = faults("", &folder.join(manifest));
        assert_eq!(found_status.to_string(), status, "{row}: {found:#?}");
        let (attribute, clause) = rule.split_once(": ").unwrap_or_default();
        let is_named = |fault: &Value| {
            (fault["attribute"] == attribute || fault["rule"] == attribute)
                && clause.starts_with(fault["clause"].as_str().unwrap())
        };
        assert!(found.iter().all(is_named), "{row}: {found:#?}");
        if let Ok(rate) = truth.rsplit(' ').next().unwrap().parse::<u64>() {
            let first = hrdcheck("--json", folder.join(manifest)).result()["ladder"][0].clone();
            assert!(
                ["peak", "average"]
                    .iter()
                    .any(|name| first[name].as_u64().unwrap().abs_diff(rate) <= 1),
                "{row}: {first}"
            );
        }
    }
}
