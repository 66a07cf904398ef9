// SPDX-License-Identifier: MPL-2.0

//! Repairs of transport streams.

use crate::movies::assert_same_movie;
use crate::support::encode::{Folder, MOVIE};
use crate::support::mux::payloads;
use crate::{hrdcheck, repair, stats, verdict};

#[test]
fn every_program_comes_out_clean_with_its_pids_and_descriptors() {
    let folder = Folder::new();
    let streams = "-map 0 -map 1 -map 0 -map 1 -c:v:1 libx265 -x265-params log-level=error -c:a:1 ac3 -metadata:s:a:1 language=fra -streamid 2:0x333";
    let faults = "-bsf:v:0 h264_metadata=level=1 -bsf:v:1 hevc_metadata=level=1 -b:v 500k -vf noise=alls=20:allf=t";
    let input = folder.make("in.ts", &format!("{MOVIE} {streams} {faults} -program title=One:st=0:st=1 -program program_num=9:st=2:st=3"));
    let (output, summary) = (folder.path("out.ts"), hrdcheck("", &input));
    assert!(
        summary.status == 1 && summary.out.contains("hrdcheck --repair repaired.ts"),
        "{}",
        summary.out
    );
    let outcome = repair("", &output, &input);
    assert_eq!(outcome.status, 0, "{}", outcome.err);
    let checked = hrdcheck("--json --audio", &output);
    assert!(checked.status == 0 && checked.results().len() == 2, "{}", checked.out);
    assert_same_movie(&input, &output);
    let size = |path| std::fs::metadata(path).unwrap().len();
    assert!(size(&output) < 2 * size(&input), "{}", outcome.out);
}

#[test]
fn a_multiplex_whose_video_conforms_is_only_scheduled_at_the_rate_given() {
    let folder = Folder::new();
    let (input, output) = (folder.make("in.ts", MOVIE), folder.path("out.ts"));
    assert_eq!(
        (verdict("--audio", &input).0, repair("--muxrate 2M", &output, &input).status),
        (1, 0)
    );
    assert!(
        payloads(&std::fs::read(&input).unwrap()) == payloads(&std::fs::read(&output).unwrap())
    );
    assert_eq!(
        (verdict("--audio", &output).0, &stats("", &output)["transport"]["multiplex-bitrate"]),
        (0, &2_000_000.into())
    );
    let refused = repair("--muxrate 100k", &folder.path("slow.ts"), &input);
    assert!(refused.status == 1 && !folder.path("slow.ts").exists());
    let enough = refused.err.split("--muxrate ").nth(1).unwrap().split(' ').next().unwrap();
    assert_eq!(repair(&format!("--muxrate {enough}"), &output, &input).status, 0);
}

#[test]
fn a_signalled_rate_that_leaves_no_room_for_the_packets_is_raised() {
    let folder = Folder::new();
    let encoder = "-c:v libx264 -preset veryfast -x264-params nal-hrd=cbr:bitrate=100:vbv-maxrate=100:vbv-bufsize=100:force-cfr=1";
    let (input, output) = (
        folder.make("in.ts", &format!("-f lavfi -i testsrc2=size=176x144:rate=60 -t 12 {encoder}")),
        folder.path("out.ts"),
    );
    let outcome = repair("", &output, &input);
    assert!(
        outcome.status == 0 && outcome.out.contains("bit rate"),
        "{}{}",
        outcome.out,
        outcome.err
    );
    assert_eq!(verdict("--audio", &output), (0, vec![]));
}
