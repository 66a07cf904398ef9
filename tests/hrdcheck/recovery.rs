// SPDX-License-Identifier: MPL-2.0

//! `--add-recovery-points`.

use std::path::Path;

use crate::movies::probe;
use crate::support::encode::{Folder, decoded_hashes, traced_headers};
use crate::{hrdcheck, repair, verdict};

const PATTERN: &str = "-f lavfi -i testsrc2=size=176x144:rate=25 -t 4";

fn key_frames(path: &Path) -> usize {
    probe(path)["packets"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|packet| packet["flags"].as_str().unwrap().starts_with('K'))
        .count()
}

fn recovery_points(path: &Path) -> usize {
    traced_headers(path).matches("recovery_frame_cnt").count()
}

#[test]
fn open_groups_without_their_sei_are_marked_and_decode_from_each_mark() {
    let folder = Folder::new();
    for structure in ["bframes=3", "bframes=1:ref=4", "bframes=2:b-pyramid=none:slices=3:tff=1"] {
        let encoder = format!(
            "-c:v libx264 -preset fast -x264-params open-gop=1:keyint=25:scenecut=0:{structure} -bsf:v filter_units=remove_types=6"
        );
        let (raw, marked) =
            (folder.make("in.h264", &format!("{PATTERN} {encoder}")), folder.path("out.264"));
        assert!(
            hrdcheck("", &raw).out.contains("--add-recovery-points --repair repaired.264"),
            "{structure}"
        );
        assert!(
            repair("--add-recovery-points", &marked, &raw).out.contains("3 recovery points"),
            "{structure}"
        );
        assert!(
            recovery_points(&marked) == 3
                && !hrdcheck("", &marked).out.contains("--add-recovery-points")
        );
        let (data, whole) = (std::fs::read(&marked).unwrap(), decoded_hashes(&raw));
        for (start, picture) in
            memchr::memmem::find_iter(&data, &[0, 0, 0, 1, 0x67]).zip((0..).step_by(25))
        {
            assert_eq!(
                decoded_hashes(&folder.save("rest.264", &data[start..])),
                whole[picture..],
                "{structure}"
            );
        }
    }
}

#[test]
fn the_marks_are_sync_samples_in_each_container() {
    let folder = Folder::new();
    let encoder = "-c:v libx264 -x264-params open-gop=1:keyint=25:scenecut=0:bframes=2:ref=4";
    let raw = folder
        .make("source.ts", &format!("{PATTERN} {encoder} -bsf:v filter_units=remove_types=6"));
    for (extension, options) in [
        ("mp4", ""),
        ("mp4", "-frag_duration 700000 -movflags empty_moov"),
        ("mkv", ""),
        ("ts", ""),
    ] {
        let (input, output) = (
            folder.remux(&format!("in.{extension}"), &raw, options),
            folder.path(&format!("out.{extension}")),
        );
        let outcome = repair("--add-recovery-points", &output, &input);
        assert_eq!((outcome.status, verdict("", &output).0), (0, 0), "{}", outcome.err);
        // With no parser, the flags are the container's own.
        let flagged = |path: &Path| {
            let flags = "-v error -fflags +noparse+nofillin -show_entries packet=flags -of csv";
            crate::support::encode::run(
                std::process::Command::new("ffprobe").args(flags.split(' ')).arg(path),
            )
            .matches('K')
            .count()
        };
        let count = if extension == "ts" { key_frames } else { flagged };
        assert_eq!(
            [count(&input), count(&output), recovery_points(&output)],
            [1, 4, 3],
            "{extension} {options}"
        );
    }
}

#[test]
fn an_i_picture_past_which_later_ones_predict_is_not_marked() {
    let folder = Folder::new();
    let flash = "-vf negate=enable=between(n\\,40\\,60),hflip=enable=between(n\\,40\\,60)";
    let raw = folder.make("in.h264", &format!("{PATTERN} {flash} -c:v libx264 -x264-params keyint=250:min-keyint=120:scenecut=100:ref=4"));
    assert!(
        traced_headers(&raw)
            .lines()
            .filter(|line| line.contains("slice_type") && line.ends_with("= 7"))
            .count()
            > 1
    );
    assert!(!hrdcheck("", &raw).out.contains("--add-recovery-points"));
    assert_eq!(repair("--add-recovery-points", &folder.path("out.264"), &raw).status, 0);
    assert_eq!(recovery_points(&folder.path("out.264")), 0);
}
