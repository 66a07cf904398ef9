// SPDX-License-Identifier: MPL-2.0

//! Levels, on real encodes.

use crate::support::corpus;
use crate::support::encode::{Folder, X264_VBR, X265_VBR, ffmpeg};
use crate::support::writer::{CODECS, Codec};
use crate::{hrdcheck, stats, verdict};

#[test]
fn an_understated_level_is_a_fault_with_or_without_hrd() {
    let folder = Folder::new();
    let cases = [
        (
            Codec::H264,
            "704x576:rate=5",
            format!("{X264_VBR}:ref=1:bframes=0 -level 2.1"),
            "level-picture-size",
            "1,584 macroblocks",
        ),
        (
            Codec::H264,
            "352x288:rate=60",
            "ref=1 -level 2".into(),
            "level-removal-interval",
            "23,760 macroblocks a second, and level 2 allows 11,880",
        ),
        (
            Codec::H264,
            "64x64:rate=25",
            "tff=1 -vf setfield=tff -level 4.2".into(),
            "level-tool",
            "frame_mbs_only_flag",
        ),
        (
            Codec::H264,
            "64x1152:rate=50",
            format!("{X264_VBR}:slices=40 -level 3.1"),
            "level-slices",
            "40 slices",
        ),
        (
            Codec::H264,
            "960x544:rate=5",
            "ref=1 -pix_fmt yuv420p10le -level 3.1".into(),
            "level-slice-size",
            "2,040 macroblocks in one slice",
        ),
    ];
    for (codec, source, parameters, rule, words) in cases {
        let path = folder.encode_source(codec, &format!("testsrc2=size={source}"), 20, &parameters);
        assert_eq!(verdict("", &path), (1, vec![rule.to_owned()]));
        assert!(hrdcheck("", &path).out.contains(words), "{words}");
        assert_eq!(
            verdict(
                &format!("--level {}", stats("", &path)["level-needed"].as_str().unwrap()),
                &path
            ),
            (0, vec![])
        );
    }
    let path = folder.encode(Codec::H265, 20, &format!("{X265_VBR}:ctu=16"));
    assert_eq!(verdict("--level 5", &path), (1, vec!["level-tool".to_owned()]));
    let path =
        folder.encode(Codec::H265, 20, "hrd=1:vbv-maxrate=1400:vbv-bufsize=1000 -pix_fmt gray10le");
    assert_eq!(verdict("--level 2", &path), (1, vec!["level-bit-rate".to_owned()]));
}

#[test]
fn a_stream_without_hrd_is_held_to_the_levels_own_buffer_at_its_containers_pace() {
    let folder = Folder::new();
    let raw = folder.encode_source(
        Codec::H264,
        "testsrc2=size=176x144:rate=15",
        90,
        "qp=12:ref=1:bframes=0",
    );
    assert_eq!(["--level none", "", "--level 3"].map(|flags| verdict(flags, &raw).0), [3, 1, 0]);
    assert!(verdict("--level 1", &raw).1.contains(&"underflow".to_owned()));
    let outcome = hrdcheck("--level none", &raw);
    assert!(outcome.out.contains("for its bit rate") && outcome.err.contains("--level declared"));
    assert!(!outcome.out.contains("--bitrate"), "the hint is printed once");
    let slow = folder.path("slow.mp4");
    ffmpeg(&format!("-i {} -c copy -bsf:v setts=ts=2*N/TB", raw.display()), &slow);
    assert_eq!(verdict("--level 1", &slow), (0, vec![]));
    for (level, cause) in [("4.7", "--level takes"), ("4.1-high", "H.264 has no level")] {
        let outcome = hrdcheck(&format!("--level {level}"), &raw);
        assert!(outcome.status == 2 && outcome.err.contains(cause), "{}", outcome.err);
    }
}

#[test]
fn the_level_needed_is_never_above_the_encoders_own_choice() {
    let folder = Folder::new();
    let sweep = [
        ("176x144", 15, 1, 60),
        ("352x288", 30, 6, 700),
        ("352x288", 60, 2, 2500),
        ("720x576", 25, 5, 9000),
        ("1280x720", 50, 4, 3000),
        ("1920x1080", 30, 3, 25_000),
    ];
    for (codec, (size, rate, references, kilobits)) in
        CODECS.into_iter().flat_map(|codec| sweep.map(|case| (codec, case)))
    {
        let parameters = format!(
            "ref={references}:bitrate={kilobits}:vbv-maxrate={kilobits}:vbv-bufsize={kilobits} -preset ultrafast"
        );
        let path = folder.encode_source(
            codec,
            &format!("testsrc2=size={size}:rate={rate}"),
            18,
            &parameters,
        );
        let found = stats("--level declared", &path);
        let number = |name: &str| {
            let level = found[name].as_str().unwrap().replace("1b", "1.05");
            level.split([' ', '-']).next().unwrap().parse::<f64>().unwrap()
        };
        assert!(number("level-needed") <= number("level"), "{size} {found:#}");
        assert_eq!([&found["violations"], &found["underflows"]], [0, 0], "{size}");
    }
}

#[test]
fn no_stream_of_the_corpus_that_passes_fails_its_declared_level() {
    let mut passing = corpus();
    passing.retain(|path| verdict("--level none", path).0 != 1);
    assert!(!passing.is_empty());
    for path in passing {
        assert_eq!(verdict("--level declared", &path).1, [""; 0], "{}", path.display());
    }
}
