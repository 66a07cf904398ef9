// SPDX-License-Identifier: MPL-2.0

//! What real feeds do to a multiplex.

use fastrand::Rng;
use gst::prelude::*;

use super::{CAPS, check, check_bytes, kinds, streams, transport};
use crate::support::mux::{MILLISECOND, SECOND, Track, multiplex, pcr, pid};
use crate::support::rig::{Rig, time};
use crate::support::run::{Fields, Run};
use crate::support::seeds;
use crate::support::writer::{CODECS, Codec, Schedule, Stream};

fn margins(run: &Run) -> Vec<i64> {
    run.column("hrd-transport-timing", "margin")
}

#[test]
fn the_results_are_the_same_however_the_packets_are_framed_cut_or_timed() {
    for seed in seeds(40) {
        let mut random = Rng::with_seed(seed);
        let mut track = Track::plain(1, CODECS[random.usize(..2)], 50);
        (track.pcr_pid, track.pes_bytes) =
            (random.u16(0x100..0x102), random.bool().then(|| random.usize(10..4000)));
        let plain =
            check(&multiplex(std::slice::from_ref(&track), 4_000_000, 0), "post-timing=true");
        let (before, after) = [(0, 0), (4, 0), (0, 16)][random.usize(..3)];
        let mut data = vec![0x11; random.usize(..188)];
        for packet in multiplex(&[track], 4_000_000, (300 << 33) - 300 * random.i64(0..200_000)) {
            data.extend([&vec![0; before][..], &packet, &vec![0; after]].concat());
        }
        let run = check_bytes(&data, 1 << random.u32(6..14), "post-timing=true");
        run.assert_clean();
        run.assert_same_bytes();
        assert_eq!((margins(&run).len(), margins(&run)), (50, margins(&plain)), "{seed}");
        assert_eq!(run.stats.number("packet-size") as usize, 188 + before + after);
    }
}

#[test]
fn a_start_code_is_found_wherever_it_lies_in_a_long_run_of_packets() {
    let (stream, mut random) = (Stream::new(Codec::H264).without_hrd(), Rng::with_seed(1));
    let mut pictures = stream.pictures(400, 25);
    pictures.iter_mut().for_each(|picture| picture.bytes = random.usize(6000..12_000));
    let mut track = Track { pes_bytes: Some(60_000), ..Track::new(1, &stream, &pictures) };
    for unit in &mut track.units {
        let padding = random.usize(..3) * random.usize(..300);
        unit.data[100..]
            .iter_mut()
            .step_by(2)
            .skip(1)
            .rev()
            .skip(1)
            .for_each(|byte| *byte = random.u8(..3));
        unit.data.extend(vec![0; padding]);
    }
    let sizes: Vec<_> = track.units.iter().map(|unit| 8 * unit.data.len() as i64).collect();
    let run = check(&multiplex(&[track], 3_000_000, 0), "post-timing=true");
    assert_eq!(run.column("hrd-picture", "bits")[..399], sizes[..399]);
}

/// Two programs with HRD signalling that leave little room in TB, and little margin.
fn tight() -> Vec<Track> {
    let track = |(program, codec)| {
        let mut stream = Stream::new(codec).reordered();
        stream.hrd().nal[0] = Schedule { bit_rate: 576_000, cpb_size: 576_000, cbr: false };
        Track { lead: 30 * MILLISECOND, ..Track::new(program, &stream, &stream.pictures(150, 25)) }
    };
    (1..).zip(CODECS).map(track).collect()
}

#[test]
fn loss_is_the_networks_fault_and_raises_nothing_else() {
    let whole = multiplex(&tight(), 1_000_000, 0);
    check(&whole, "").assert_clean();
    for seed in seeds(300) {
        let (mut random, mut packets) = (Rng::with_seed(seed), whole.clone());
        let only = random.bool().then_some(0x200);
        for _ in 0..random.usize(1..5) {
            let (at, mut count) = (random.usize(100..packets.len() - 700), 1 << random.u32(..10));
            let mut index = 0;
            packets.retain(|packet| {
                index += 1;
                let is_lost =
                    index > at && count > 0 && only.is_none_or(|only| pid(packet) == only);
                count -= usize::from(is_lost);
                !is_lost
            });
        }
        // A multiple of 16 leaves no trace in the counter.
        let lost = |of| {
            [&whole, &packets].map(|all| {
                all.iter().filter(|packet| pid(packet) == of && packet[3] & 0x10 != 0).count()
            })
        };
        let run = check(&packets, "");
        let gaps = |of| {
            packets
                .iter()
                .filter(|packet| pid(packet) == of && packet[3] & 0x10 != 0)
                .collect::<Vec<_>>()
        };
        let is_hidden = |of| {
            let mut originals =
                whole.iter().filter(|packet| pid(packet) == of && packet[3] & 0x10 != 0);
            gaps(of).into_iter().any(|packet| {
                originals
                    .position(|original| original == packet)
                    .is_some_and(|skipped| skipped % 16 == 15 || (skipped > 0 && skipped % 16 == 0))
            }) || lost(of)[0] - lost(of)[1] > 15
        };
        if !is_hidden(0x100) && !is_hidden(0x200) {
            assert!(
                kinds(&run).iter().all(|kind| kind == "continuity"),
                "{seed}: {:?}",
                run.faults()
            );
        }
        for fault in run
            .named("hrd-violation")
            .into_iter()
            .filter(|fault| fault.text("rule") == "continuity")
        {
            assert!(
                fault.text("culprit") == "network"
                    && only.is_none_or(|only| fault.number("pid") == i64::from(only)),
                "{seed}"
            );
        }
    }
}

#[test]
fn a_duplicate_is_allowed_once_and_a_cut_packet_is_a_loss() {
    let packets = multiplex(&[Track::plain(1, Codec::H264, 100)], 1_000_000, 0);
    let at = (900..)
        .find(|&at| {
            pid(&packets[at]) == 0x100
                && packets[at][3] & 0x20 == 0
                && pid(&packets[at + 1]) == 0x100
        })
        .unwrap();
    for (copies, faults) in [(1, &[][..]), (2, &["continuity"])] {
        let mut packets = packets.clone();
        for _ in 0..copies {
            packets.remove((at..).find(|&at| pid(&packets[at]) == 0x1fff).unwrap());
            packets.insert(at, packets[at]);
        }
        let run = check(&packets, "post-timing=true");
        assert_eq!(
            kinds(&run).into_iter().filter(|kind| kind != "pcr-accuracy").collect::<Vec<_>>(),
            faults
        );
        assert_eq!(run.column("hrd-picture", "bits"), [8 * 1006; 100]);
    }
    let data = packets.as_flattened();
    let run = check_bytes(&[&data[..188 * at + 100], &data[188 * (at + 1)..]].concat(), 1316, "");
    assert_eq!((kinds(&run), run.stats.number("sync-losses")), (vec!["continuity".to_owned()], 1));
}

#[test]
fn scrambled_video_and_a_missing_pcr_are_not_checked_and_say_why() {
    let packets = multiplex(&[Track::plain(1, Codec::H264, 150)], 1_000_000, 0);
    let (mut scrambled, mut unclocked) = (packets.clone(), packets);
    scrambled
        .iter_mut()
        .filter(|packet| pid(packet) == 0x100 && pcr(packet).is_none())
        .for_each(|packet| packet[3] |= 0x80);
    unclocked.retain(|packet| pcr(packet).is_none());
    for (packets, reason, pictures) in [(scrambled, "scrambled", 0), (unclocked, "no-pcr", 150)] {
        let run = check(&packets, "");
        run.assert_clean();
        assert_eq!(
            (transport(&run).text("not-checked"), transport(&run).number("tested-access-units")),
            (reason, 0)
        );
        assert_eq!(run.causes().iter().filter(|&&cause| cause == "not-checked").count(), 1);
        assert_eq!(streams(&run)[0].number("access-units"), pictures);
    }
}

#[test]
fn a_pcr_that_stops_is_a_fault_and_is_not_waited_for() {
    let mut packets = multiplex(&[Track::plain(1, Codec::H264, 700)], 400_000, 0);
    packets
        .iter_mut()
        .skip(1000)
        .filter(|packet| pcr(packet).is_some())
        .for_each(|packet| packet[5] = 0);
    let mut rig = Rig::of("hrdtscheck", CAPS, false);
    let run = rig.push_all([packets.as_flattened()]).watch.result();
    assert_eq!(
        (kinds(&run), transport(&run).text("not-checked")),
        (vec!["pcr-interval".to_owned()], "no-pcr")
    );
}

#[test]
fn a_program_map_may_change_and_may_come_late() {
    let first = multiplex(&[Track::plain(1, Codec::H264, 50)], 1_000_000, 0);
    let second = multiplex(
        &[Track { pid: 0x180, pcr_pid: 0x181, ..Track::plain(1, Codec::H265, 75) }],
        1_000_000,
        0,
    );
    let late: Vec<_> = (0..)
        .zip(first)
        .filter(|(index, packet)| *index > 500 || pid(packet) != 0x1001)
        .map(|(_, packet)| packet)
        .collect();
    let run = check(&[late, second].concat(), "");
    run.assert_clean();
    let describe = |stream: &gst::Structure| {
        (
            stream.text("codec").to_owned(),
            stream.number("pid"),
            stream.number("access-units"),
            stream.get("listed").unwrap(),
        )
    };
    assert_eq!(
        streams(&run).iter().map(describe).collect::<Vec<_>>(),
        [("H.264".into(), 0x100, 50, false), ("H.265".into(), 0x180, 75, true)]
    );
}

#[test]
fn every_program_is_watched_unless_some_are_chosen() {
    let mut tracks: Vec<_> =
        (1..=3).map(|program| Track::plain(program, Codec::H264, 150)).collect();
    tracks[2].lead = -SECOND;
    let mut packets = multiplex(&tracks, 2_000_000, 0);
    packets.iter_mut().filter(|packet| pid(packet) == 0x100).for_each(|packet| packet[3] |= 0x80);
    let watched = |properties| {
        streams(&check(&packets, properties))
            .iter()
            .map(|stream| stream.number("program"))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        ["", "program=3", "pid=512", "first-only=true", "program=4"].map(watched),
        [&[1, 2, 3][..], &[3], &[2], &[2], &[]]
    );
    let run = check(&packets, "");
    assert_eq!((run.column("hrd-underflow", "program"), run.warnings), (vec![3], 1));
}

#[test]
fn on_fault_can_stop_the_stream_and_a_flush_starts_it_again_without_alarm() {
    let packets = multiplex(&[Track::plain(1, Codec::H264, 100)], 1_000_000, 0);
    let late =
        multiplex(&[Track { lead: -SECOND, ..Track::plain(1, Codec::H264, 100) }], 1_000_000, 0);
    let mut rig = Rig::of("hrdtscheck on-fault=error", CAPS, false);
    rig.push_all([&packets.as_flattened()[..300_001]]).flush();
    rig.push_all([&packets.as_flattened()[1001..]]).flush();
    rig.watch.result().assert_clean();
    assert_eq!(
        rig.harness.push(gst::Buffer::from_slice(late.as_flattened().to_vec())),
        Err(gst::FlowError::Error)
    );
    assert!(rig.watch.result().error.unwrap().contains("Program 1, PID 256: EB underflow"));
}

#[test]
fn a_live_feed_has_its_drift_measured_and_its_stall_noticed() {
    let packets = multiplex(&[Track::plain(1, Codec::H264, 2500)], 376_000, 0);
    let mut rig = Rig::of("hrdtscheck measure-arrival=true", CAPS, true);
    // Each 5 packets last 20 ms, and come 100 ppm slower.
    for (index, datagram) in (0..).zip(packets.chunks(5)) {
        rig.harness.set_time(time(index * 20_002_000)).unwrap();
        rig.push(datagram.as_flattened(), None, None);
    }
    let run = rig.watch.result();
    run.assert_clean();
    assert!(
        (streams(&run)[0].get::<f64>("drift-ppm").unwrap() + 100.0).abs() < 30.0,
        "{}",
        streams(&run)[0]
    );
    let clock = rig.harness.testclock().unwrap();
    while rig.watch.result().faults().is_empty() {
        assert!(clock.crank());
    }
    let fault = rig.watch.result().named("hrd-underflow")[0].clone();
    assert_eq!([fault.text("arrival"), fault.text("culprit")], ["measured", "network"]);
    assert!(clock.time() < time(102_000_000_000));
}
