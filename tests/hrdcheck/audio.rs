// SPDX-License-Identifier: MPL-2.0

//! The audio's buffers, and the cure of a multiplex.

use gst::prelude::*;

use crate::monitor::{Monitor, free_ports};
use crate::support::encode::{Folder, MOVIE};
use crate::support::run::{pipeline, play};
use crate::{hrdcheck, verdict};

#[test]
fn the_audio_is_shown_counts_on_request_and_is_cured_by_the_pipeline_given() {
    let folder = Folder::new();
    let input = folder.make("in.ts", &format!("{MOVIE} -level 4"));
    let summary = hrdcheck("", &input);
    assert_eq!(summary.status, 0);
    assert!(
        summary.out.contains("AAC in ADTS: FAIL, which counts only with --audio")
            && summary.out.contains("B overflow"),
        "{}",
        summary.out
    );
    let result = hrdcheck("--json", &input).result();
    assert_eq!(
        (&result["audio-faults"][0]["buffer"], &result["audio-faults"][0]["pid"]),
        (&"b".into(), &0x101.into())
    );
    assert_eq!(verdict("--audio", &input), (1, vec!["overflow".to_owned()]));
    assert_eq!(verdict("--audio --ignore b-overflow", &input).0, 0);
    let cure =
        summary.out.lines().find_map(|line| line.trim().strip_prefix("gst-launch-1.0 ")).unwrap();
    play(&pipeline(&cure.replace("scheduled.ts", folder.path("out.ts").to_str().unwrap())));
    assert_eq!(verdict("--audio", &folder.path("out.ts")), (0, vec![]));
}

#[test]
fn audio_that_cannot_be_checked_is_no_pass_if_it_counts() {
    let folder = Folder::new();
    let input = folder.make("in.ts", &format!("{MOVIE} -level 4 -c:a libopus"));
    assert!(hrdcheck("", &input).out.contains("not checked, as its codec is not known"));
    assert_eq!([verdict("", &input).0, verdict("--audio", &input).0], [0, 3]);
}

#[test]
fn the_live_sender_raises_nothing() {
    let port = free_ports(1)[0];
    let mut monitor = Monitor::start(&["--audio".to_owned(), format!("udp://127.0.0.1:{port}")]);
    let sender = pipeline(&format!(
        "videotestsrc is-live=true pattern=snow ! video/x-raw,width=176,height=144 \
         ! x264enc tune=zerolatency speed-preset=ultrafast bitrate=600 key-int-max=15 option-string=nal-hrd=cbr ! h264parse ! mux. \
         audiotestsrc is-live=true wave=white-noise ! avenc_aac ! aacparse ! mux. \
         mpegtsmux name=mux ! hrdtssched ! udpsink host=127.0.0.1 port={port}"
    ));
    sender.set_state(gst::State::Playing).unwrap();
    monitor.next("up");
    let metrics = loop {
        let metrics = monitor.metrics();
        let frames =
            metrics.lines().find(|line| line.starts_with("hrd_audio_tested_frames_total{"));
        if frames.is_some_and(|line| line.rsplit(' ').next().unwrap().parse::<u32>().unwrap() > 100)
        {
            break metrics;
        }
        assert!(sender.current_running_time().unwrap().seconds() < 60, "{metrics}");
        std::thread::yield_now();
    };
    sender.set_state(gst::State::Null).unwrap();
    monitor.child.kill().unwrap();
    let faults =
        metrics.lines().filter(|line| line.starts_with("hrd_") && line.contains("faults_total{"));
    assert!(
        faults.clone().count() > 15 && faults.clone().all(|line| line.ends_with(" 0")),
        "{metrics}"
    );
    assert!(metrics.contains("hrd_audio_size_bytes{buffer=\"b\""));
}
