// SPDX-License-Identifier: MPL-2.0

//! `--target`.

use std::path::Path;

use serde_json::Value;

use crate::hrdcheck;
use crate::ladders::{ladder, text};
use crate::support::encode::{Folder, VIDEO};

const BLURAY: &str =
    "-f lavfi -i color=size=1280x720:rate=24 -frames:v 52 -c:v libx264 -preset ultrafast";
const BLURAY_PARAMETERS: &str = "bluray-compat=1:level=4.1:cabac=1:8x8dct=1:bframes=3:ref=2:slices=4:keyint=24:\
    vbv-maxrate=40000:vbv-bufsize=30000:colorprim=bt709:transfer=bt709:colormatrix=bt709";
const DVB: &str = "-f lavfi -i color=size=192x108:rate=25 -t 6 -c:v libx265 -preset ultrafast";
const DVB_PARAMETERS: &str = "log-level=error:keyint=50:repeat-headers=1:info=0:colorprim=bt709:transfer=bt709:colormatrix=bt709";

/// The exit status, the clauses of the faults, and those of the advice.
fn judge(target: &str, path: &Path) -> (i32, Vec<String>, Vec<String>) {
    let outcome = hrdcheck(&format!("--json --target {target}"), path);
    let clauses = |lists: &[&str]| {
        let results = outcome.results();
        let all = results
            .iter()
            .flat_map(|result| lists.iter().flat_map(|list| result[list].as_array().unwrap()));
        let clause = |fault: &Value| {
            assert!(fault["remedy"].as_str().unwrap().len() > 5);
            let clause = fault["clause"].as_str().unwrap();
            let sources =
                ["Blu-ray's known constraints: ", "ETSI TS 101 154 ", "Apple HLS authoring "];
            sources.iter().find_map(|source| clause.strip_prefix(source)).map(str::to_owned)
        };
        all.filter_map(clause).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    };
    (outcome.status, clauses(&["faults", "manifest-faults"]), clauses(&["advice"]))
}

#[track_caller]
fn assert_breaks(target: &str, path: &Path, clause: &str, change: &str) {
    let (status, faults, _) = judge(target, path);
    assert!(status == 1 && faults == [clause], "{change}: {status} {faults:?}");
}

#[test]
fn x264s_bluray_output_passes_in_each_kind_of_format() {
    let folder = Folder::new();
    let changes = [
        "",
        ":open-gop=1:b-pyramid=strict",
        ":vbv-maxrate=15000:vbv-bufsize=15000:keyint=48:level=4:slices=1",
        ":fake-interlaced=1 -s 1920x1080 -r 25 -frames:v 30",
        ":keyint=30 -flags +ildct -vf setfield=tff,scale=720:480,setsar=40/33:max=100 -r 30000/1001",
    ];
    for change in changes {
        let stream =
            folder.make("a.264", &format!("{BLURAY} -x264-params {BLURAY_PARAMETERS}{change}"));
        let (status, faults, _) = judge("bluray", &stream);
        assert_eq!(
            (status, faults),
            (0, vec![]),
            "{change}: {}",
            hrdcheck("--target bluray", &stream).out
        );
    }
    for name in ["a.m2ts", "a.mp4", "a.mkv"] {
        let stream = folder.make(name, &format!("{BLURAY} -x264-params {BLURAY_PARAMETERS}"));
        assert_eq!(judge("bluray", &stream), (0, vec![], vec![]), "{name}");
        assert!(
            hrdcheck("--target bluray", &stream)
                .out
                .lines()
                .next()
                .unwrap()
                .contains("known constraints")
        );
    }
}

#[test]
fn each_setting_out_of_blurays_bounds_is_named() {
    let folder = Folder::new();
    // x264 corrects some settings unless it is told no more than what bluray-compat comes to.
    let plain = ":bluray-compat=0:aud=1:nal-hrd=vbr";
    let cases = [
        (":level=4.2", "level"),
        (" -pix_fmt yuv422p", "profile"),
        (" -s 1024x576", "picture formats"),
        (" -r 25", "picture formats"),
        (" -vf setsar=4/3", "picture formats"),
        (":vbv-maxrate=41000", "bit rate"),
        (":vbv-bufsize=31000", "CPB size"),
        (":vbv-maxrate=20000", "initial delay"),
        (":keyint=25", "GOP length"),
        (":vbv-maxrate=15000:vbv-bufsize=15000:keyint=49", "GOP length"),
        (":slices=3", "slices"),
        (":sps-id=1", "parameter sets"),
        (&format!("{plain}:bframes=4"), "B pictures"),
        (&format!("{plain}:ref=7"), "references"),
        (&format!("{plain}:aud=0"), "delimiters"),
    ];
    for (change, clause) in cases {
        assert_breaks(
            "bluray",
            &folder.make("a.264", &format!("{BLURAY} -x264-params {BLURAY_PARAMETERS}{change}")),
            clause,
            change,
        );
    }
    let parts = ["", ":cabac=0"].map(|change| {
        std::fs::read(
            folder.make("a.264", &format!("{BLURAY} -x264-params {BLURAY_PARAMETERS}{change}")),
        )
        .unwrap()
    });
    assert_breaks(
        "bluray",
        &folder.save("a.264", &parts.concat()),
        "constant parameters",
        "a join",
    );
    assert_breaks(
        "bluray",
        &folder.make("a.265", &format!("{DVB} -x265-params {DVB_PARAMETERS}")),
        "codec",
        "H.265",
    );
}

#[test]
fn advice_is_shown_and_does_not_count() {
    let folder = Folder::new();
    let stream = folder
        .make("a.264", &format!("{BLURAY} -x264-params {BLURAY_PARAMETERS}:colorprim=bt470bg"));
    assert_eq!(judge("bluray", &stream), (0, vec![], vec!["colour".to_owned()]));
    assert!(hrdcheck("--target bluray", &stream).out.contains("--colorprim"));
}

#[test]
fn dvb_holds_hevc_to_each_of_its_clauses() {
    let folder = Folder::new();
    let encode = |name, change: &str| {
        folder.make(name, &format!("{DVB} -x265-params {DVB_PARAMETERS}{change}"))
    };
    assert_eq!(judge("dvb-hevc-hd", &encode("a.265", "")), (0, vec![], vec![]));
    assert_eq!(
        judge("dvb-hevc-uhd", &encode("a.265", ":level-idc=5.1:high-tier=0")),
        (0, vec![], vec!["5.14.3".to_owned()])
    );
    assert_eq!(
        judge("dvb-hevc-hd", &encode("a.265", ":keyint=125")),
        (0, vec![], vec!["5.14.1.8.1".to_owned()])
    );
    let cases = [
        (":level-idc=5:high-tier=0", "5.14.2"),
        (":level-idc=4.1:high-tier=1:vbv-maxrate=45000:vbv-bufsize=45000", "5.14.2"),
        (" -vf setsar=4/3", "5.14.2"),
        (":colorprim=bt2020 -s 960x540 -t 1", "5.14.2"),
        (" -r 20", "5.14.1.7"),
        (":keyint=140", "5.14.1.8.1"),
    ];
    for (change, clause) in cases {
        assert_breaks("dvb-hevc-hd", &encode("a.265", change), clause, change);
    }
    assert_breaks("dvb-hevc-uhd", &encode("a.265", ":colorprim=bt2020"), "5.14.3", "colour");
    assert_breaks("dvb-hevc-hd", &folder.make("a.264", VIDEO), "5.14", "H.264");
    let mut data = std::fs::read(encode("a.265", "")).unwrap();
    let last_vps = memchr::memmem::rfind(&data, &[0, 0, 1, 0x40, 1]).unwrap();
    data.drain(
        last_vps..last_vps + 3 + memchr::memmem::find(&data[last_vps + 3..], &[0, 0, 1]).unwrap(),
    );
    assert_breaks("dvb-hevc-hd", &folder.save("a.265", &data), "5.14.1.8.0", "no VPS");
}

#[test]
fn dvb_looks_at_the_indicators_and_the_dts_of_a_transport_stream() {
    let folder = Folder::new();
    let with_flags = |change: &str, flags: u8| {
        let mut data = std::fs::read(
            folder.make("a.ts", &format!("{DVB} -x265-params {DVB_PARAMETERS} {change}")),
        )
        .unwrap();
        let marked = data
            .chunks_mut(188)
            .filter(|packet| packet[3] & 0x20 != 0 && packet[4] > 0 && packet[5] & 0x40 != 0);
        marked.for_each(|packet| packet[5] = packet[5] & !0x60 | flags);
        folder.save("a.ts", &data)
    };
    assert_eq!(judge("dvb-hevc-hd", &with_flags("", 0x60)), (0, vec![], vec![]));
    assert_breaks("dvb-hevc-hd", &with_flags("", 0x20), "5.14.1.8.0", "no random_access_indicator");
    assert_breaks("dvb-hevc-hd", &with_flags("", 0x40), "5.14.1.8.0", "no priority indicator");
    assert_breaks(
        "dvb-hevc-hd",
        &with_flags(r"-vf select=not(eq(n\,30)) -fps_mode vfr", 0x60),
        "5.14.1.7",
        "a skipped frame",
    );
}

#[test]
fn apple_asks_for_more_of_a_ladder_and_of_its_video() {
    let folder = Folder::new();
    let all = ladder(&folder, "");
    let (status, faults, advice) = judge("apple-hls", &all);
    assert!(
        (status, &faults[..]) == (1, &["6.1".to_owned()][..]) && advice.contains(&"7.5".to_owned()),
        "{faults:?} {advice:?}"
    );
    // The first packets of each segment stand for its I picture.
    let ranges = text(&folder.path("v1.m3u8"))
        .replace("\nv1", "\n#EXT-X-BYTERANGE:1880@0\nv1")
        .replace("VOD", "VOD\n#EXT-X-I-FRAMES-ONLY");
    folder.save("i.m3u8", ranges.as_bytes());
    let whole = text(&all)
        + "#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=15040,RESOLUTION=128x72,CODECS=\"avc1.64001e\",URI=\"i.m3u8\"\n";
    assert_eq!(
        judge("apple-hls", &folder.save("all.m3u8", whole.as_bytes())).0,
        0,
        "{}",
        hrdcheck("--target apple-hls", &all).out
    );
    for (from, clause) in [
        ("FRAME-RATE", "9.15"),
        ("AVERAGE-BANDWIDTH", "9.14"),
        ("RESOLUTION", "9.2"),
        ("CODECS", "9.1"),
        ("EXT-X-INDEPENDENT", "9.12"),
    ] {
        assert_breaks(
            "apple-hls",
            &folder.save("all.m3u8", whole.replacen(from, "X", 1).as_bytes()),
            clause,
            from,
        );
    }
    for (change, clause) in
        [("-pix_fmt yuv444p", "1.3b"), ("-flags +ildct", "1.14"), ("-r 100", "1.19")]
    {
        assert_breaks(
            "apple-hls",
            &folder.make("a.mp4", &format!("{VIDEO} {change}")),
            clause,
            change,
        );
    }
    assert_eq!(
        judge("apple-hls", &folder.make("a.mkv", &format!("{VIDEO} -vf fps=60"))),
        (0, vec![], vec![])
    );
    assert_eq!(
        judge("apple-hls", &folder.make("a.mkv", &format!("{VIDEO} -level 4"))),
        (0, vec![], vec!["1.11".to_owned()])
    );
}
