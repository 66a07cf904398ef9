// SPDX-License-Identifier: MPL-2.0

//! The audio's buffers, against a plain calculation on the frames that FFmpeg finds.

use std::process::Command;

use super::{check_bytes, kinds};
use crate::support::encode::{Folder, VIDEO, run};
use crate::support::mux::{self, SECOND};
use crate::support::run::{Fields, Run};

pub fn audio(run: &Run) -> Vec<gst::Structure> {
    run.stats.get::<gst::Array>("audio").unwrap().iter().map(|one| one.get().unwrap()).collect()
}

/// The most bytes in B, if nothing waits in TB, and the number of frames.
fn plain_peak(path: &std::path::Path) -> (i64, i64) {
    let arguments = "-v error -select_streams a -show_entries packet=pts,size -of csv=p=0";
    let listed = run(Command::new("ffprobe").args(arguments.split(' ')).arg(path));
    let frames = listed.lines().filter(|line| !line.is_empty()).map(|line| {
        let numbers: Vec<i64> = line.split(',').map_while(|number| number.parse().ok()).collect();
        (300 * numbers[0], numbers[1])
    });
    let (frames, data): (Vec<_>, _) = (frames.collect(), std::fs::read(path).unwrap());
    let packets = || (0i64..).zip(data.as_chunks::<188>().0);
    let pcrs: Vec<_> =
        packets().filter_map(|(index, packet)| Some((index, mux::pcr(packet)?))).collect();
    let (mut entered, mut peak) = (0, 0);
    for (index, packet) in packets().filter(|(_, packet)| mux::pid(packet) == 0x101) {
        let payload = mux::payload(packet);
        entered += payload.len() as i64
            - if packet[1] & 0x40 != 0 { 9 + i64::from(payload[8]) } else { 0 };
        let Some(pair) = pcrs.windows(2).find(|pair| pair[0].0 < index && index < pair[1].0) else {
            continue;
        };
        let now =
            pair[0].1 + (pair[1].1 - pair[0].1) * (index + 1 - pair[0].0) / (pair[1].0 - pair[0].0);
        peak = peak.max(
            entered
                - frames.iter().filter(|frame| frame.0 <= now).map(|frame| frame.1).sum::<i64>(),
        );
    }
    (peak, frames.len() as i64)
}

#[test]
fn each_codec_has_its_buffer_and_fills_it_as_its_frames_say() {
    let folder = Folder::new();
    for (options, codec, size) in [
        ("-c:a mp2", "mpa", 3584),
        ("-c:a libmp3lame -ar 22050 -b:a 64k", "mpa", 3584),
        ("-c:a aac -ar 44100", "adts", 3584),
        ("-c:a aac -ac 6", "adts", 8976),
        ("-c:a aac -mpegts_flags latm", "latm", 3584),
        ("-c:a ac3 -ar 44100", "ac3", 2592),
        ("-c:a ac3 -mpegts_flags system_b", "ac3", 5696),
        ("-c:a eac3", "eac3", 12_896),
        ("-c:a eac3 -mpegts_flags system_b", "eac3", 5696),
    ] {
        let path = folder.make(
            "in.ts",
            &format!("-f lavfi -i anoisesrc=seed=1 {VIDEO} -level 4 {options} -muxrate 1500k"),
        );
        let run = check_bytes(&std::fs::read(&path).unwrap(), 1 << 16, "audio=true");
        let (stats, (peak, frames)) = (&audio(&run)[0], plain_peak(&path));
        assert_eq!((stats.text("codec"), stats.number("b-size") / 8), (codec, size), "{options}");
        assert_eq!(
            stats.number("tested-frames") + stats.number("untested-frames"),
            frames,
            "{options}"
        );
        assert!(stats.number("tested-frames") > frames * 9 / 10, "{stats}");
        // The calculation leaves out the PES headers.
        let measured = stats.number("max-b-fullness") / 8;
        assert!((measured - peak).abs() <= 188 + peak / 50, "{options}: {measured} and {peak}");
        assert_eq!(kinds(&run).contains(&"b-overflow".to_owned()), measured > size, "{options}");
        assert!(run.named("hrd-overflow").iter().all(|fault| fault.number("pid") == 0x101));
    }
}

#[test]
fn the_first_frame_is_tested_though_pcrs_come_before_its_end() {
    let options = "-level 4 -c:a ac3 -b:a 448k -muxrate 2M -pcr_period 4";
    let folder = Folder::new();
    let path = folder.make("in.ts", &format!("-f lavfi -i sine {VIDEO} {options}"));
    let data = std::fs::read(&path).unwrap();
    // Nothing dates the packets after the last PCR.
    let last = data.as_chunks().0.iter().rposition(|packet| mux::pcr(packet).is_some()).unwrap();
    let stats = &audio(&check_bytes(&data[..188 * (last + 1)], 1 << 16, "audio=true"))[0];
    assert!(stats.number("tested-frames") > 100 && stats.number("untested-frames") == 0, "{stats}");
}

#[test]
fn late_early_and_bunched_audio_each_have_their_fault_and_only_if_asked_for() {
    let folder = Folder::new();
    let make = |options: &str| {
        std::fs::read(folder.make(
            "in.ts",
            &format!("-f lavfi -i sine {VIDEO} -level 4 -c:a mp2 -b:a 32k -ar 32000 {options}"),
        ))
        .unwrap()
    };
    let faults = |data: &[u8]| kinds(&check_bytes(data, 1 << 16, "audio=true"));
    let mut good = make("-muxrate 1M -muxdelay 0.4");
    assert_eq!(faults(&good), [""; 0]);
    assert_eq!(faults(&make("-muxrate 1M -muxdelay 1.5")), ["audio-data-delay", "b-overflow"]);
    let bunched = make("-muxrate 20M -muxdelay 0.4");
    assert_eq!(faults(&bunched), ["tb-overflow"]);
    assert_eq!(kinds(&check_bytes(&bunched, 1 << 16, "")), [""; 0]);
    for packet in good.as_chunks_mut().0 {
        if let Some(pcr) = mux::pcr(packet) {
            mux::set_pcr(packet, pcr + SECOND / 3);
        }
    }
    assert!(faults(&good).contains(&"b-underflow".to_owned()));
}

#[test]
fn an_unknown_codec_is_not_checked_and_a_loss_raises_nothing() {
    let folder = Folder::new();
    let make = |codec: &str| {
        std::fs::read(folder.make(
            "in.ts",
            &format!(
                "-f lavfi -i sine=r=48000 {VIDEO} -level 4 -c:a {codec} -b:a 32k -muxrate 1M -muxdelay 0.4"
            ),
        ))
        .unwrap()
    };
    assert_eq!(
        audio(&check_bytes(&make("libopus"), 1 << 16, "audio=true"))[0].text("not-checked"),
        "unknown-codec"
    );
    let whole = make("aac");
    for seed in crate::support::seeds(20) {
        let mut random = fastrand::Rng::with_seed(seed);
        let kept = whole
            .as_chunks::<188>()
            .0
            .iter()
            .filter(|packet| mux::pid(packet) != 0x101 || random.u8(..20) > 0);
        let run = check_bytes(&kept.flatten().copied().collect::<Vec<_>>(), 1 << 16, "audio=true");
        assert_eq!(kinds(&run), [""; 0], "{seed}");
        assert!(audio(&run)[0].number("tested-frames") > 20);
    }
}
