// SPDX-License-Identifier: MPL-2.0

//! hrdtssched on stored multiplexes. hrdtscheck judges what it writes, and FFmpeg decodes it.

use std::process::Command;

use super::audio::audio;
use super::{CAPS, check_bytes, streams};
use crate::support::encode::{self, Folder, MOVIE, decoded_hashes};
use crate::support::mux::{self, MILLISECOND, Packer, Packet, SECOND, Track, multiplex};
use crate::support::rig::Rig;
use crate::support::run::{Fields, Run, pipeline, play};
use crate::support::writer::Codec;
use crate::support::{seeds, steps};

pub fn bytes(run: &Run) -> Vec<u8> {
    run.output.iter().flat_map(|seen| seen.buffer.map_readable().unwrap().to_vec()).collect()
}

fn schedule(input: &[u8], properties: &str) -> (Run, Vec<u8>) {
    let run = Rig::of(&format!("hrdtssched {properties}"), CAPS, false)
        .push_all(input.chunks(4096))
        .finish();
    let output = bytes(&run);
    assert!(mux::payloads(&output) == mux::payloads(input), "the payload has changed");
    (run, output)
}

/// Every picture and frame has been tested, and none has a fault of the multiplex but those `allowed`.
#[track_caller]
pub fn assert_conforms(output: &[u8], allowed: &[&str], case: &str) -> Run {
    let run = check_bytes(output, 1 << 16, "audio=true");
    let faults = run.messages.iter().filter(|message| {
        message.text("culprit") == "multiplexer" || message.text("culprit") == "network"
    });
    let faults: Vec<_> = faults.filter(|fault| !allowed.contains(&fault.text("rule"))).collect();
    assert!(faults.is_empty(), "{case}: {faults:#?}");
    for stream in streams(&run) {
        let transport = stream.get::<gst::Structure>("transport").unwrap();
        let tested = transport.number("tested-access-units");
        assert!(
            tested > 0 && tested + 2 + 20 * allowed.len() as i64 >= stream.number("access-units"),
            "{case}: {:?}",
            transport.get::<gst::Array>("untested")
        );
    }
    assert!(
        !allowed.is_empty() || audio(&run).iter().all(|stats| stats.number("untested-frames") == 0),
        "{case}: {:?}",
        audio(&run)
    );
    run
}

fn cure(input: &[u8], properties: &str, allowed: &[&str], case: &str) -> (Run, Vec<u8>) {
    let (run, output) = schedule(input, properties);
    assert!(run.faults().is_empty(), "{case}: {:#?}", run.messages);
    assert_conforms(&output, allowed, case);
    (run, output)
}

fn places(multiplex: &[u8], is_wanted: impl Fn(&Packet) -> bool) -> Vec<i64> {
    (0..)
        .zip(multiplex.as_chunks().0)
        .filter(|(_, packet)| is_wanted(packet))
        .map(|(index, _)| index)
        .collect()
}

#[test]
fn whatever_the_encoders_and_the_muxer_the_output_is_clean_and_decodes_the_same() {
    let (folder, mut faulty) = (Folder::new(), 0);
    for seed in seeds(16) {
        let mut random = fastrand::Rng::with_seed(seed);
        let (rate, fps) = (random.u32(700..3000), random.choice([24, 25, 30, 50]).unwrap());
        let vbv = format!(
            "bitrate={rate}:vbv-maxrate={rate}:vbv-bufsize={}:keyint=25",
            rate * random.u32(2..9) / 4
        );
        let (video, parser) = match seed % 4 {
            0 => (format!("libx264 -x264-params nal-hrd=cbr:force-cfr=1:{vbv}"), "h264parse"),
            1 => (format!("libx264 -x264-params nal-hrd=vbr:force-cfr=1:{vbv}"), "h264parse"),
            2 => (format!("libx264 -level 3.1 -x264-params {vbv}"), "h264parse"),
            _ => (format!("libx265 -x265-params log-level=error:hrd=1:{vbv}"), "h265parse"),
        };
        let (sound, sound_parser) = random
            .choice([
                ("aac", "aacparse"),
                ("mp2 -b:a 384k", "mpegaudioparse"),
                ("ac3 -ac 6 -b:a 448k", "ac3parse"),
            ])
            .unwrap();
        let sources = format!(
            "-f lavfi -i testsrc2=size=176x144:rate={fps},noise=alls=30:allf=t -f lavfi -i anoisesrc=seed=1 -t 3"
        );
        let muxrate = if random.bool() { 1000 * (rate * 5 / 4 + 700) } else { 0 };
        let mut path = folder.make("in.ts", &format!("{sources} -pix_fmt yuv420p -c:v {video} -preset ultrafast -bf 2 -c:a {sound} -muxrate {}", muxrate.max(1)));
        if seed / 4 % 2 == 1 {
            let (from, to) = (path.display().to_string(), folder.path("again.ts"));
            let queue = "queue max-size-time=0 max-size-buffers=0";
            play(&pipeline(&format!(
                "filesrc location={from} ! tsdemux name=in mpegtsmux name=out bitrate={muxrate} ! filesink location={} \
                 in. ! {parser} ! {queue} ! out. in. ! {sound_parser} ! {queue} ! out.",
                to.display()
            )));
            path = to;
        }
        let (input, case) =
            (std::fs::read(&path).unwrap(), format!("seed {seed}: {video}, {sound}, {muxrate}"));
        faulty += usize::from(!check_bytes(&input, 1 << 16, "audio=true").faults().is_empty());
        let output = folder.save("out.ts", &cure(&input, "", &[], &case).1);
        let sound = |path| {
            encode::run(
                Command::new("ffmpeg")
                    .args(["-v", "error", "-i"])
                    .arg(path)
                    .args("-map 0:a -f md5 -".split(' ')),
            )
        };
        assert_eq!(
            (decoded_hashes(&output), sound(&output)),
            (decoded_hashes(&path), sound(&path)),
            "{case}"
        );
    }
    assert!(faulty > 0);
}

#[test]
fn pcrs_lie_on_the_line_of_the_rate_and_they_and_the_tables_come_in_time() {
    let input = std::fs::read(Folder::new().make("in.ts", MOVIE)).unwrap();
    let (run, output) =
        cure(&input, "bitrate=1234567 pcr-interval=30000000 table-interval=200000000", &[], "");
    let ticks = |packets: i64| packets * 188 * 8 * SECOND / 1_234_567;
    let (packets, pcrs) =
        (output.as_chunks().0, places(&output, |packet| mux::pcr(packet).is_some()));
    let value = |index: i64| mux::pcr(&packets[index as usize]).unwrap();
    assert!(
        pcrs.iter()
            .all(|&index| (value(index) - value(pcrs[0]) - ticks(index - pcrs[0])).abs() <= 1)
    );
    assert!(ticks(steps(pcrs).into_iter().max().unwrap()) <= 30 * MILLISECOND);
    for pid in [0, 0x1000] {
        let gaps = steps(places(&output, |packet| mux::pid(packet) == pid));
        assert!(
            gaps.len() > 15
                && gaps
                    .iter()
                    .all(|&gap| (150 * MILLISECOND..=200 * MILLISECOND).contains(&ticks(gap))),
            "{gaps:?}"
        );
    }
    assert!(run.output.iter().all(|seen| seen.buffer.size() == 7 * 188));
    assert!(
        steps(run.pts()).iter().all(|step| (step - 7 * 188 * 8_000_000_000 / 1_234_567).abs() <= 1)
    );
    assert_eq!(schedule(&output, "").0.stats.number("bitrate"), 1_234_567);
}

#[test]
fn programs_with_clocks_of_their_own_are_cured_across_the_wrap() {
    let track = |program, codec| Track { lead: SECOND / 20, ..Track::plain(program, codec, 400) };
    let tracks = [
        track(1, Codec::H264),
        Track { pcr_pid: 0x222, ..track(2, Codec::H265) },
        track(3, Codec::H264),
    ];
    let starts = [(300 << 33) - 5 * SECOND, 7 * 3600 * SECOND, 0];
    let all = starts.map(|start| multiplex(&tracks, 30_000_000, start));
    let own = |index: usize| {
        let program = usize::from(mux::pid(&all[0][index]) >> 8).wrapping_sub(1);
        all.get(program).unwrap_or(&all[0])[index]
    };
    let input: Vec<_> = (0..all[0].len()).flat_map(own).collect();
    assert_eq!(streams(&assert_conforms(&schedule(&input, "bitrate=5000000").1, &[], "")).len(), 3);
}

#[test]
fn joined_files_get_a_time_base_each_and_their_map_before_their_packets() {
    let folder = Folder::new();
    let hrd = "-x264-params nal-hrd=cbr:bitrate=600:vbv-maxrate=600:vbv-bufsize=600:force-cfr=1";
    for second in [
        "",
        "-mpegts_flags initial_discontinuity",
        "-c:a ac3 -streamid 1:0x150 -output_ts_offset 5000",
        "-mpegts_start_pid 0x200 -mpegts_service_id 7",
    ] {
        let input = ["", second]
            .map(|options| {
                std::fs::read(folder.make("in.ts", &format!("{MOVIE} {hrd} {options}"))).unwrap()
            })
            .concat();
        let (run, output) = cure(&input, "bitrate=1500000", &["continuity"], second);
        assert_eq!(
            run.stats.number("time-bases"),
            i64::from(!second.contains("start_pid")),
            "{second}"
        );
        assert!(output.len() < 11 * 1_500_000 / 8, "{second}");
        if second.contains("0x150") {
            let maps = places(&output, |packet| {
                mux::pid(packet) == 0x1000 && packet.windows(2).any(|pid| pid == [0xe1, 0x50])
            });
            let [old, new] =
                [0x101, 0x150].map(|pid| places(&output, |packet| mux::pid(packet) == pid));
            assert!(old[old.len() - 1] < maps[0] && maps[0] < new[0]);
        }
    }
}

#[test]
fn sections_subtitles_and_scrambled_packets_keep_their_time_on_the_clock() {
    let (mut input, mut packer) =
        (multiplex(&[Track::plain(1, Codec::H264, 200)], 2_000_000, 0), Packer::new());
    let nulls = input.iter_mut().filter(|packet| mux::pid(packet) == 0x1fff);
    for (packet, pid) in nulls.step_by(97).zip([0x12, 0x500, 0x501, 0x502].into_iter().cycle()) {
        let subtitle = [&mux::pes_header(Some([3600 * SECOND; 2]))[..], b"text"].concat();
        *packet = packer.payload(
            pid,
            true,
            &if pid == 0x501 { subtitle } else { mux::section(0xfc, 1, b"splice") },
        );
        packet[3] |= if pid == 0x502 { 0x80 } else { 0 };
    }
    let (_, output) = cure(input.as_flattened(), "bitrate=3000000", &[], "");
    let times = |multiplex: &[u8], rate: i64| {
        let first = places(multiplex, |packet| mux::pcr(packet).is_some())[0];
        let start = mux::pcr(&multiplex.as_chunks().0[first as usize]).unwrap();
        let others = places(multiplex, |packet| matches!(mux::pid(packet), 0x12 | 0x500..=0x502));
        others
            .iter()
            .map(|index| (start + (index - first) * 188 * 8 * SECOND / rate) % (300 << 33))
            .collect::<Vec<_>>()
    };
    let (before, after) = (times(input.as_flattened(), 2_000_000), times(&output, 3_000_000));
    assert!(before.len() > 50 && before.iter().zip(after).all(|(before, after)| (-MILLISECOND..10 * MILLISECOND).contains(&(after - before))));
}

#[test]
fn too_low_a_rate_drops_nothing_and_names_one_that_is_enough() {
    let folder = Folder::new();
    for options in [
        "-b:v 700k -level 3.1",
        "-x264-params nal-hrd=cbr:bitrate=700:vbv-maxrate=700:vbv-bufsize=700:force-cfr=1",
    ] {
        let input = std::fs::read(
            folder.make("in.ts", &format!("{MOVIE} -vf noise=alls=30:allf=t {options}")),
        )
        .unwrap();
        for rate in [20_000, 500_000] {
            let (run, _) = schedule(&input, &format!("bitrate={rate}"));
            let needed = run.column("hrd-underflow", "needed-bitrate")[0];
            assert!(needed < 1_600_000 && run.warnings > 0, "{needed}");
            cure(&input, &format!("bitrate={needed}"), &[], options);
            cure(&input, &format!("bitrate={}", run.stats.number("needed-bitrate")), &[], options);
        }
        let mut rig = Rig::of("hrdtssched bitrate=500000 on-fault=error", CAPS, false);
        assert!(rig.push_all([&input]).finish().error.unwrap().contains("bitrate="));
    }
}

#[test]
fn a_foreign_clock_or_a_missing_one_makes_it_wait_for_seconds() {
    let folder = Folder::new();
    let mut input = std::fs::read(folder.make("in.ts", MOVIE)).unwrap();
    let mut unclocked = input.clone();
    for packet in input
        .as_chunks_mut::<188>()
        .0
        .iter_mut()
        .filter(|packet| mux::pid(packet) == 0x101 && packet[1] & 0x40 != 0)
    {
        let header = 188 - mux::payload(packet).len();
        packet[header + 9] ^= 2;
    }
    let (run, output) = schedule(&input, "bitrate=1000000");
    assert!(run.stats.number("foreign-packets") > 0 && output.len() < 6 * 1_000_000 / 8);
    for packet in
        unclocked.as_chunks_mut::<188>().0.iter_mut().filter(|packet| mux::pcr(packet).is_some())
    {
        packet[5] &= !0x10;
    }
    cure(&unclocked, "bitrate=1000000", &[], "no PCR");
}

#[test]
fn damage_loses_no_payload_and_other_bytes_are_refused() {
    let good = std::fs::read(Folder::new().make("in.ts", MOVIE)).unwrap();
    for seed in seeds(40) {
        let (mut random, mut input) = (fastrand::Rng::with_seed(seed), good.clone());
        for _ in 0..60 {
            input[188 * random.usize(..good.len() / 188) + random.usize(1..24)] = random.u8(..);
        }
        let run = Rig::of("hrdtssched bitrate=1000000", CAPS, false).push_all([&input]).finish();
        let count = |multiplex: &[u8]| {
            places(multiplex, |packet| {
                matches!(mux::pid(packet), 0x100 | 0x101) && packet[3] & 0x10 != 0
            })
            .len()
        };
        assert_eq!(count(&bytes(&run)), count(&input), "{seed}");
        assert!(run.output.len() < 12_000, "{seed}");
    }
    assert!(
        Rig::of("hrdtssched", CAPS, false)
            .push_all([[0u8; 5000]])
            .finish()
            .error
            .unwrap()
            .contains("no transport packets")
    );
}
