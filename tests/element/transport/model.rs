// SPDX-License-Identifier: MPL-2.0

//! The buffers, against a model that moves single bytes.

use fastrand::Rng;

use super::{check, kinds, transport};
use crate::support::mux::{MILLISECOND, Packet, SECOND, Track, multiplex, pid};
use crate::support::run::Fields;
use crate::support::seeds;
use crate::support::writer::{CODECS, Codec, Schedule, Stream};

/// The most bytes in TB, MB and EB, and each access unit's margin in seconds.
fn by_bytes(
    packets: &[Packet],
    bit_rate: i64,
    track: &Track,
    stats: &gst::Structure,
) -> ([i64; 3], Vec<f64>) {
    let [tb_time, mb_time] = ["tb-rate", "mb-rate"].map(|name| 8.0 / stats.number(name) as f64);
    let eb_size = stats.number("eb-size") as usize / 8;
    let (mut out_of_tb, mut out_of_mb, mut removals) =
        (Vec::<f64>::new(), Vec::<f64>::new(), Vec::<f64>::new());
    let (mut peaks, mut margins, mut left) = ([0; 3], Vec::new(), track.units[0].data.len());
    let held = |times: &[f64], now: f64| {
        (times.len() - times.partition_point(|&time| time <= now + 1e-12)) as i64
    };
    for (index, packet) in packets.iter().enumerate().filter(|(_, packet)| pid(packet) == track.pid)
    {
        if left == 0 {
            break;
        }
        let payload = if packet[3] & 0x20 == 0 { 4 } else { 5 + usize::from(packet[4]) };
        let video =
            payload + if packet[1] & 0x40 == 0 { 0 } else { 9 + usize::from(packet[payload + 8]) };
        for byte in 0..188 {
            let arrival = (188 * index + byte) as f64 * 8.0 / bit_rate as f64;
            let entry = arrival.max(out_of_tb.last().copied().unwrap_or(0.0)) + tb_time;
            out_of_tb.push(entry);
            peaks[0] = peaks[0].max(held(&out_of_tb, arrival));
            if byte < video {
                continue;
            }
            let room =
                out_of_mb.len().checked_sub(eb_size).map_or(0.0, |earlier| removals[earlier]);
            let moved = entry.max(room).max(out_of_mb.last().copied().unwrap_or(0.0)) + mb_time;
            out_of_mb.push(moved);
            peaks[1] = peaks[1].max(held(&out_of_mb, entry));
            peaks[2] =
                peaks[2].max(held(&removals, moved) + (out_of_mb.len() - removals.len()) as i64);
            left -= 1;
            if left == 0 {
                let dts = track.units[margins.len()].dts as f64 / SECOND as f64;
                margins.push(dts - moved);
                removals.resize(out_of_mb.len(), dts.max(moved));
                left = track.units.get(margins.len()).map_or(0, |unit| unit.data.len());
            }
        }
    }
    (peaks, margins)
}

#[test]
fn packets_give_what_single_bytes_give() {
    let mut seen = std::collections::BTreeSet::new();
    for seed in seeds(60) {
        let mut random = Rng::with_seed(seed);
        let mut stream =
            Stream { level: 20, width: 176, height: 144, ..Stream::new(CODECS[random.usize(..2)]) };
        stream.hrd().nal[0] = Schedule {
            bit_rate: 64 * random.u32(3000..20_000),
            cpb_size: 16 * random.u32(3000..30_000),
            cbr: false,
        };
        let mut pictures = stream.pictures(50, 10);
        let largest = [2500, 5500][random.usize(..2)];
        pictures.iter_mut().for_each(|picture| picture.bytes = random.usize(150..largest));
        let mut track = Track::new(1, &stream, &pictures);
        (track.lead, track.pes_bytes) =
            (random.i64(0..500) * MILLISECOND, random.bool().then(|| random.usize(100..6000)));
        let bit_rate = random.i64(400_000..2_000_000);
        let packets = multiplex(std::slice::from_ref(&track), bit_rate, 0);
        let run = check(&packets, "post-timing=true");
        let stats = transport(&run);
        let (peaks, margins) = by_bytes(&packets, bit_rate, &track, &stats);
        // Two packets that are each partly in MB, and the PES headers that the bytes leave out.
        let headers = 19 * peaks[1] / track.pes_bytes.unwrap_or(1000) as i64;
        for (name, (peak, slack)) in
            ["tb", "mb", "eb"].into_iter().zip(peaks.into_iter().zip([11, 207 + headers, 188]))
        {
            let found = stats.number(&format!("max-{name}-fullness")) / 8;
            assert!((found - peak).abs() <= slack, "{seed}: {name} {found}, not {peak}");
        }
        let found = run.column("hrd-transport-timing", "margin");
        assert_eq!(found.len(), 50, "{seed}");
        assert!(
            found
                .iter()
                .zip(&margins)
                .all(|(&found, margin)| (found as f64 / 1e9 - margin).abs() < 188.0 * 8.0 / 1.5e6),
            "{seed}: {found:?} {margins:?}"
        );
        assert_eq!(
            stats.number("underflows"),
            found.iter().filter(|&&margin| margin < 0).count() as i64,
            "{seed}"
        );
        assert_eq!(
            run.first("tb-overflow").is_some(),
            stats.number("max-tb-fullness") > 4096,
            "{seed}"
        );
        seen.extend(kinds(&run));
    }
    assert!(
        ["tb-overflow", "eb-underflow", "tb-not-emptied"].iter().all(|kind| seen.contains(*kind)),
        "{seen:?}"
    );
}

#[test]
fn the_sizes_are_those_of_the_level_or_of_the_nal_hrd() {
    // Level 3, with a NAL HRD of 200 kbit/s and 200 kbit or without.
    let cases = [
        (Codec::H264, false, [14_400_000, 12_000_000, 64_000, 12_000_000]),
        (Codec::H264, true, [240_000, 12_000_000, 11_864_000, 200_000]),
        (Codec::H265, false, [6_600_000, 6_600_000, 35_200, 6_600_000]),
        (Codec::H265, true, [220_000, 6_600_000, 6_435_200, 200_000]),
    ];
    for (codec, has_hrd, expected) in cases {
        let stream = if has_hrd { Stream::new(codec) } else { Stream::new(codec).without_hrd() };
        let stats = transport(&check(
            &multiplex(&[Track::new(1, &stream, &stream.pictures(10, 10))], 500_000, 0),
            "",
        ));
        assert_eq!(
            ["tb-rate", "mb-rate", "mb-size", "eb-size"].map(|name| stats.number(name)),
            expected
        );
        assert_eq!(stats.text("sized-by"), if has_hrd { "nal-hrd" } else { "level" });
    }
}

/// Sent `lead` ahead, at level 1.1: an EB of 75,000 bytes behind an MB of 1,333.
fn early(lead: i64) -> Track {
    let stream =
        Stream { level: 11, width: 128, height: 96, ..Stream::new(Codec::H264).without_hrd() };
    let mut pictures = stream.pictures(400, 25);
    pictures.iter_mut().for_each(|picture| picture.bytes = 500);
    let mut track = Track { lead, ..Track::new(1, &stream, &pictures) };
    track
        .units
        .iter_mut()
        .for_each(|unit| (unit.dts, unit.pts) = (unit.dts + lead, unit.pts + lead));
    track
}

#[test]
fn data_that_is_too_early_for_eb_overflows_mb() {
    check(&multiplex(&[early(5 * SECOND)], 270_000, 0), "").assert_clean();
    let run = check(&multiplex(&[early(7 * SECOND)], 270_000, 0), "");
    assert_eq!(
        (kinds(&run), transport(&run).number("max-eb-fullness")),
        (vec!["mb-overflow".to_owned()], 600_000)
    );
}

/// With a NAL HRD of 1 Mbit/s.
fn signalled(codec: Codec, edit: impl Fn(&mut Stream)) -> Track {
    let mut stream = Stream::new(codec);
    stream.hrd().nal[0] = Schedule { bit_rate: 1_024_000, cpb_size: 1_024_000, cbr: false };
    edit(&mut stream);
    let mut pictures = stream.pictures(100, 25);
    pictures
        .iter_mut()
        .filter_map(|picture| picture.period.as_mut())
        .for_each(|period| (period.delay, period.offset) = (9000, 0));
    Track::new(1, &stream, &pictures)
}

#[test]
fn under_hrd_management_data_waits_in_mb_for_its_initial_delay() {
    for (codec, descriptor) in
        CODECS.into_iter().zip([vec![42, 2, 0xfe, 0x1f], vec![63, 2, 3, 0xfe]])
    {
        let [leaking, managed] = [Vec::new(), descriptor].map(|descriptors| {
            let run = check(
                &multiplex(&[Track { descriptors, ..signalled(codec, |_| {}) }], 1_000_000, 0),
                "",
            );
            run.assert_clean();
            transport(&run)
        });
        assert_eq!([&leaking, &managed].map(|stats| stats.text("transfer")), ["leak", "hrd"]);
        // 100 ms less the time of 1,006 or 1,007 bytes, and so 400 ms of pictures in MB.
        assert!((92_100_000..92_150_000).contains(&managed.number("min-margin")), "{managed}");
        assert!(
            (80_000..92_000).contains(&managed.number("max-mb-fullness"))
                && leaking.number("max-mb-fullness") == 0,
            "{managed}"
        );
    }
}

#[test]
fn a_late_picture_is_no_fault_with_low_delay() {
    for low_delay in [false, true] {
        let track = signalled(Codec::H264, |stream| {
            (stream.fixed_rate, stream.hrd().low_delay) = (false, low_delay)
        });
        let run = check(&multiplex(&[Track { lead: 0, ..track }], 1_000_000, 0), "");
        assert_eq!(
            (run.first("eb-underflow"), transport(&run).number("min-margin") < 0),
            ((!low_delay).then_some(0), true)
        );
    }
}

#[test]
fn a_picture_that_no_multiplex_could_deliver_is_the_encoders_fault() {
    let stream = Stream::new(Codec::H264);
    let mut pictures = stream.pictures(50, 25);
    pictures[30].bytes = 24_000;
    let run = check(&multiplex(&[Track::new(1, &stream, &pictures)], 400_000, 0), "");
    let culprits: Vec<_> = run
        .named("hrd-underflow")
        .iter()
        .map(|fault| [fault.text("buffer"), fault.text("arrival"), fault.text("culprit")])
        .collect();
    assert_eq!(culprits, [["cpb", "hypothetical", "encoder"], ["eb", "pcr", "encoder"]]);
}
