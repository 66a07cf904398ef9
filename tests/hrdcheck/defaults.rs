// SPDX-License-Identifier: MPL-2.0

//! What counts when no flag is given, and how folders and `--brief` show it.

use crate::support::encode::{Folder, MOVIE, VIDEO};
use crate::support::mux::{SECOND, Track, multiplex};
use crate::support::writer::Codec;
use crate::transport::troubled;
use crate::{hrdcheck, underflowing};

#[test]
fn a_file_without_hrd_is_held_to_its_level_and_the_first_line_says_so() {
    let folder = Folder::new();
    let outcome = hrdcheck("", folder.make("a.mp4", MOVIE));
    assert_eq!(outcome.status, 0);
    assert!(
        outcome
            .out
            .lines()
            .next()
            .unwrap()
            .ends_with("CONFORMS (judged: level 1.1 with its buffer)"),
        "{}",
        outcome.out
    );
}

#[test]
fn every_program_every_track_and_every_variant_has_a_result() {
    let folder = Folder::new();
    let verdicts = |flags: &str, path| -> Vec<_> {
        let results = hrdcheck(&format!("--json {flags}"), path).results();
        results.iter().map(|result| result["exit-status"].as_i64().unwrap()).collect()
    };
    let programs = folder.save("a.ts", troubled().as_flattened());
    let (good, bad) =
        (folder.make("good.mp4", VIDEO), folder.make("bad.mp4", &format!("{VIDEO} -level 1")));
    let both = format!("-i {} -i {} -map 0 -map 1 -c copy", good.display(), bad.display());
    let tracks = folder.make("both.mp4", &both);
    folder.remux("bad.m3u8", &bad, "-hls_list_size 0");
    folder.remux("good.m3u8", &good, "-hls_list_size 0");
    let ladder = folder.save("all.m3u8", b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=9000000\ngood.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=8000000\nbad.m3u8\n");
    assert_eq!(
        [&programs, &tracks, &ladder].map(|path| verdicts("--ignore bandwidth", path)),
        [vec![0, 1, 1], vec![0, 1], vec![0, 1]]
    );
    assert_eq!(
        [&programs, &tracks, &ladder]
            .map(|path| verdicts("--program first --ignore bandwidth", path)),
        [[0]; 3]
    );
    assert_eq!(hrdcheck("--json", &ladder).results()[1]["variant"], "bad.m3u8");
}

#[test]
fn the_multiplex_counts_in_a_file_of_a_constant_rate_and_is_only_shown_in_others() {
    let folder = Folder::new();
    let late =
        multiplex(&[Track { lead: -SECOND / 2, ..Track::plain(1, Codec::H264, 100) }], 600_000, 0);
    assert_eq!(hrdcheck("", folder.save("constant.ts", late.as_flattened())).status, 1);
    let variable = folder.make("variable.ts", &format!("{VIDEO} -pcr_period 500"));
    let outcome = hrdcheck("", &variable);
    assert!(
        outcome.status == 0
            && outcome.out.lines().next().unwrap().contains("shown, not counted: the multiplex"),
        "{}",
        outcome.out
    );
    assert_eq!(hrdcheck("--transport", &variable).status, 1);
}

#[test]
fn an_ignored_rule_is_shown_and_does_not_count() {
    let folder = Folder::new();
    let path = underflowing(&folder, Codec::H264, "a.264");
    let outcome = hrdcheck("--ignore cpb-underflow --ignore level-min-compression", &path);
    assert!(
        outcome.status == 0
            && outcome.out.contains("not counted: CPB underflow")
            && outcome.out.contains("after it is due"),
        "{}",
        outcome.out
    );
    assert_eq!(
        ["--ignore pcr-interval", "--ignore no-such-rule"]
            .map(|flags| hrdcheck(flags, &path).status),
        [1, 2]
    );
}

#[test]
fn a_folder_gives_a_line_for_each_video_below_it_and_a_tally() {
    let folder = Folder::new();
    std::fs::create_dir_all(folder.path("top/inner")).unwrap();
    underflowing(&folder, Codec::H264, "top/inner/no extension");
    folder.make("top/b.mp4", VIDEO);
    for name in ["top/a.mkv", "top/notes.txt", "top/.hidden.mp4"] {
        folder.save(name, b"");
    }
    std::os::unix::fs::symlink(folder.path("top"), folder.path("top/inner/loop")).unwrap();
    let outcome = hrdcheck("--brief", folder.path("top"));
    let expected = "/a.mkv: UNREADABLE: it is empty
/b.mp4: CONFORMS
/inner/no extension: DOES NOT CONFORM: CPB underflow, level-min-compression
3 videos: 1 conforming, 1 not conforming, 0 not wholly checked, 1 not wholly read
";
    assert_eq!(
        (outcome.out.replace(folder.path("top").to_str().unwrap(), "").as_str(), outcome.status),
        (expected, 2)
    );
}
