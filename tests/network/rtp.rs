// SPDX-License-Identifier: MPL-2.0

//! Lip sync, evenness, freezes and latency behind `rtpjitterbuffer`.

use crate::compare::{FRAME, compare, compare_lip_sync, latencies};
use crate::support::network::{Feed, Impairment, RtpVideo, Stamps};
use crate::support::{MILLISECOND, SECOND, seeds, steps};

/// `rare` are the seeds of networks with an event that few have.
fn assert_no_network_is_worse(video: RtpVideo, rare: &[u64]) {
    let feed = Feed::rtp(video);
    for seed in seeds(24).chain(rare.iter().copied()) {
        let (ours, [own, theirs]) = compare(&feed, "", &Impairment::generate(seed), seed);
        assert_eq!(latencies(&ours), [200 * MILLISECOND], "seed {seed}");
        assert!(!video.is_reordered() || own.uneven < theirs.uneven * 2 / 3, "seed {seed}");
    }
}

#[test]
fn no_network_is_worse_than_under_clocksync_or_moves_the_latency() {
    // Heavy jitter from the first packet on, losses just after the first group of pictures, and outages
    // after which the SEI or the POC seems to follow on.
    let rare = [114, 174, 690, 305, 689, 340, 490, 863, 1000, 1090, 1405, 1409];
    assert_no_network_is_worse(RtpVideo::X265, &rare);
}

#[test]
fn no_network_is_worse_with_h264() {
    assert_no_network_is_worse(RtpVideo::X264, &[119, 268, 628]);
}

#[test]
fn no_network_is_worse_without_timing_sei() {
    // With the last, the first picture after an outage has no PTS.
    assert_no_network_is_worse(RtpVideo::X264_WITHOUT_SEI, &[25, 335, 496]);
}

#[test]
fn no_network_is_worse_without_b_pictures() {
    assert_no_network_is_worse(RtpVideo::X264_WITHOUT_B, &[]);
    assert_no_network_is_worse(RtpVideo::X264_WITHOUT_EITHER, &[73]);
}

#[test]
fn b_pictures_get_even_times_from_their_sei_or_their_poc() {
    for video in [RtpVideo::X265, RtpVideo::X265_WITHOUT_SEI] {
        let (ours, [own, theirs]) = compare(&Feed::rtp(video), "", &[], 0);
        assert!(theirs.uneven > 80 && own.uneven == 0 && own.out_of_sync() == 0, "{video:?}");
        let run = ours.run.unwrap();
        run.assert_unharmed();
        let steps = steps(run.sorted_pts());
        assert!(steps.iter().all(|step| (step - FRAME).abs() < MILLISECOND), "{steps:?}");
    }
    // With fewer B pictures, the jitter buffer's skew settles, and is slowly followed.
    let (_, [own, theirs]) = compare(&Feed::rtp(RtpVideo::X264_WITHOUT_SEI), "", &[], 0);
    assert!(theirs.uneven > 80 && own.uneven == 0);
}

#[test]
fn a_pause_at_any_picture_makes_at_most_two_seconds_of_intervals_uneven() {
    for feed in [RtpVideo::X265, RtpVideo::X265_WITHOUT_SEI].map(Feed::rtp) {
        for at in (0..5).map(|picture| 5 * SECOND + picture * FRAME) {
            let (_, [own, _]) =
                compare(&feed, "", &[Impairment::Pause { at, length: 3 * SECOND }], 0);
            assert!(own.uneven <= 50, "{} at {at}", own.uneven);
        }
    }
}

#[test]
fn after_a_burst_no_more_pictures_are_out_of_sync_than_under_clocksync() {
    let burst = Impairment::Hold { at: 5 * SECOND, length: 3 * SECOND };
    for video in [RtpVideo::X265, RtpVideo::X264_WITHOUT_B] {
        let (_, scores) = compare(&Feed::rtp(video), "", &[burst], 0);
        let [own, theirs] = scores.map(|score| score.out_of_sync());
        assert!(own <= theirs, "{own} and {theirs}, {video:?}");
    }
}

#[test]
fn video_keeps_to_its_audio_whatever_latency_the_jitter_buffer_has() {
    for latency in [20, 80, 500] {
        let feed = Feed::rtp(RtpVideo::X264_WITHOUT_SEI).with_latency(latency);
        // The last two have 150 ms of jitter, which lifts the video's skew far above the audio's.
        for seed in seeds(6).chain([72, 108]) {
            compare_lip_sync(&feed, "", &Impairment::generate(seed), seed);
        }
    }
}

#[test]
fn video_keeps_to_its_audio_though_the_sender_does_not_keep_to_its_frame_rate() {
    for (video, stamps) in [
        (RtpVideo::X265, Stamps::Skipping),
        (RtpVideo::X264_WITHOUT_EITHER, Stamps::Skipping),
        (RtpVideo::X264_WITHOUT_SEI, Stamps::Faster),
    ] {
        let feed = Feed::rtp_with(video, stamps);
        // Bursts that are worked off faster than the level allows, and a loss beside a buffering period.
        for seed in seeds(6).chain([31, 73, 35]) {
            compare_lip_sync(&feed, "", &Impairment::generate(seed), seed);
        }
    }
}

#[test]
fn packets_stamped_in_decoding_order_get_their_times_in_output_order() {
    let feed = Feed::rtp_with(RtpVideo::X265, Stamps::InDecodingOrder);
    let (ours, [own, theirs]) = compare_lip_sync(&feed, "", &[], 0);
    assert!(own.uneven < 5 && theirs.uneven > 200, "{} and {}", own.uneven, theirs.uneven);
    ours.run.unwrap().assert_same_bytes();
}
