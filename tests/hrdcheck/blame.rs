// SPDX-License-Identifier: MPL-2.0

//! Each rule is the standard's, and blames the right party.

use std::path::Path;

use crate::support::encode::{Folder, MOVIE, VIDEO, X264_VBR};
use crate::support::mux::{Packer, SECOND, Track, multiplex, pid};
use crate::support::writer::{Codec, Quirks, Schedule, Stream, nal_units};
use crate::{hrdcheck, stats, verdict};

fn faults(path: &Path) -> Vec<String> {
    verdict("", path).1
}

fn written(folder: &Folder, stream: &Stream) -> std::path::PathBuf {
    folder.save("written", &stream.write(&stream.pictures(50, 25)).concat())
}

#[test]
fn the_levels_buffer_binds_at_the_point_that_a_stream_does_not_signal() {
    // Level 1.3 has 768 kbit/s for slices, and 921.6 for all bytes.
    let folder = Folder::new();
    let check = |is_nal: bool, slice_bytes: usize, sei_bytes: usize| {
        let mut stream = Stream { level: 13, ..Stream::new(Codec::H264) };
        let own = vec![Schedule {
            bit_rate: if is_nal { 896_000 } else { 768_000 },
            cpb_size: 1_000_000,
            cbr: false,
        }];
        (stream.hrd().nal, stream.hrd().vcl) = if is_nal { (own, vec![]) } else { (vec![], own) };
        let mut pictures = stream.pictures(750, 25);
        pictures.iter_mut().for_each(|picture| picture.bytes = slice_bytes);
        let sei = [
            &[0, 0, 1, 6, 5][..],
            &vec![0xff; sei_bytes / 255],
            &[(sei_bytes % 255) as u8],
            &vec![0x55; sei_bytes],
            &[0x80],
        ]
        .concat();
        let with_sei = |unit: Vec<u8>| {
            let mut units = nal_units(&unit);
            units.insert(units.len() - 1, &sei);
            units.concat()
        };
        faults(&folder.save(
            "a.264",
            &stream.write(&pictures).into_iter().flat_map(with_sei).collect::<Vec<_>>(),
        ))
    };
    assert_eq!([check(true, 3800, 20), check(false, 3800, 500)], [[""; 0]; 2]);
    assert_eq!([check(true, 4420, 20), check(false, 3800, 1500)], [["underflow"]; 2]);
}

#[test]
fn parameter_sets_that_contradict_themselves_are_violations() {
    let folder = Folder::new();
    let no_room = Stream { dpb_size: 0, max_references: 1, ..Stream::new(Codec::H264) };
    assert!(faults(&written(&folder, &no_room)).contains(&"dpb-parameters".to_owned()));
    let with_vps_tick = |tick| Stream {
        quirks: Quirks { vps_tick: Some(tick), ..Quirks::default() },
        ..Stream::new(Codec::H265)
    };
    assert_eq!(
        [(1, 25), (1, 30)].map(|tick| faults(&written(&folder, &with_vps_tick(tick)))),
        [vec![], vec!["vps-timing"]]
    );
}

#[test]
fn a_pic_struct_that_contradicts_the_fields_pocs_is_a_violation() {
    let folder = Folder::new();
    let path = folder.encode(Codec::H264, 10, "bff=1:bframes=0");
    let data = std::fs::read(&path).unwrap();
    let turn = |unit: &[u8]| match unit {
        [head @ .., 6, 1, 1, 0x42, 0x80] => [head, &[6, 1, 1, 0x32, 0x80]].concat(),
        other => other.to_vec(),
    };
    let turned =
        folder.save("turned.264", &nal_units(&data).into_iter().flat_map(turn).collect::<Vec<_>>());
    assert_eq!([faults(&path), faults(&turned)], [vec![], vec!["pic-struct"]]);
    assert!(hrdcheck("", &path).out.contains("interlaced, bottom field first"));
}

#[test]
fn a_looped_multiplex_has_an_unmarked_discontinuity() {
    let folder = Folder::new();
    let once = std::fs::read(folder.make("a.ts", &format!("{VIDEO} -muxrate 600k"))).unwrap();
    assert!(
        faults(&folder.save("looped.ts", &once.repeat(2)))
            .contains(&"pcr-discontinuity".to_owned())
    );
}

#[test]
fn an_sps_that_ends_inside_its_timing_is_read_without_that() {
    let (folder, stream) = (Folder::new(), Stream::new(Codec::H264).without_hrd());
    let data = stream.write(&stream.pictures(50, 25)).concat();
    let cut = |unit: &[u8]| {
        if unit[4] == 0x67 { [&unit[..unit.len() - 8], &[0x80]].concat() } else { unit.to_vec() }
    };
    let path =
        folder.save("a.264", &nal_units(&data).into_iter().flat_map(cut).collect::<Vec<_>>());
    assert_eq!(faults(&path), ["truncated-sps"]);
    assert_eq!(stats("", &path)["tested-access-units"], 50);
}

#[test]
fn a_new_sps_may_change_the_field_order_and_the_picture_size() {
    let folder = Folder::new();
    let encoded = |source: &str, parameters: &str| {
        std::fs::read(folder.encode_source(
            Codec::H264,
            &format!("testsrc2={source}"),
            10,
            parameters,
        ))
        .unwrap()
    };
    let orders = ["force-cfr=1 -flags +ildct -vf setfield=tff", "bff=1:force-cfr=1 -vf setsar=2"]
        .map(|order| encoded("size=256x160:rate=25", order));
    // Each fills its level's macroblock rate.
    let sizes = ["size=176x144:rate=60", "size=352x288:rate=15"]
        .map(|source| encoded(source, "level=1.2:bframes=0:ref=1:crf=40:force-cfr=1"));
    for parts in [orders, sizes] {
        assert_eq!(faults(&folder.save("joined.264", &parts.concat())), [""; 0]);
    }
}

#[test]
fn dts_that_pass_their_pts_break_no_level_and_leave_no_gap() {
    // CIF at 30 a second fills level 1.3.
    let folder = Folder::new();
    let source = folder.make("a.mp4", "-f lavfi -i testsrc2=size=352x288:rate=30 -t 4 -c:v libx264 -preset veryfast -level 1.3 -crf 35 -bf 3");
    let mut data = std::fs::read(folder.remux("a.flv", &source, "")).unwrap();
    let mut at = 13;
    while at < data.len() {
        let number = |at: usize| u32::from_be_bytes([0, data[at], data[at + 1], data[at + 2]]);
        let (len, offset) = (number(at + 1) as usize, number(at + 13).wrapping_sub(67));
        if data[at] == 9 && data[at + 12] == 1 {
            data[at + 13..at + 16].copy_from_slice(&offset.to_be_bytes()[1..]);
        }
        at += 15 + len;
    }
    let result = hrdcheck("--json", folder.save("negative.flv", &data)).result();
    let flaws: Vec<_> = result["stats"]["timestamps"]
        .as_array()
        .unwrap()
        .iter()
        .map(|found| &found["flaw"])
        .collect();
    assert_eq!((&result["exit-status"], flaws), (&0.into(), vec![&"dts-after-pts".into()]));
    assert!((result["stats"]["frame-rate"].as_f64().unwrap() - 30.0).abs() < 0.01);
}

#[test]
fn the_t_std_has_the_profiles_factor() {
    let folder = Folder::new();
    let encoder = "-pix_fmt yuv420p10le -c:v libx264 -preset ultrafast -level 2 -b:v 4M -maxrate 4M -bufsize 2M";
    let path = folder.make("a.ts", &format!("-f lavfi -i testsrc2=size=352x288:rate=25,noise=alls=60:allf=t -t 3 {encoder} -muxrate 5M"));
    let outcome = hrdcheck("--transport", &path);
    assert!(outcome.status == 0 && outcome.out.contains("the profile's factor"), "{}", outcome.out);
}

#[test]
fn matroska_with_sound_has_even_times() {
    let folder = Folder::new();
    let found = stats("", &folder.make("a.mkv", &format!("{MOVIE} -x264-params {X264_VBR}")));
    assert_eq!(
        (&found["timestamps"], &found["frame-rate"]),
        (&serde_json::json!([]), &25.0.into())
    );
}

#[test]
fn two_fields_of_h265_are_one_frame() {
    let folder = Folder::new();
    let path =
        folder.encode_source(Codec::H265, "testsrc2=size=128x96:rate=50", 50, "interlace=tff");
    for flags in ["", "--framerate 25"] {
        let text = hrdcheck(flags, &path).out;
        assert!(
            text.contains("interlaced, top field first")
                && text.contains("in 0:00:01.000, 25 frames a second"),
            "{text}"
        );
    }
}

#[test]
fn a_late_picture_in_trick_mode_is_no_underflow() {
    let late =
        multiplex(&[Track { lead: -SECOND / 2, ..Track::plain(1, Codec::H264, 100) }], 600_000, 0);
    let (mut tricked, mut packer) = (late.clone(), Packer::new());
    for packet in tricked.iter_mut().filter(|packet| pid(packet) == 0x100 && packet[3] & 0x10 != 0)
    {
        let start = if packet[3] & 0x20 != 0 { 5 + usize::from(packet[4]) } else { 4 };
        let (starts_unit, mut payload) = (packet[1] & 0x40 != 0, packet[start..].to_vec());
        // The delimiter's zero_byte becomes the header's trick_mode_control.
        if starts_unit {
            (payload[7], payload[8]) = (payload[7] | 0x08, payload[8] + 1);
        }
        *packet = packer.payload(0x100, starts_unit, &payload);
    }
    let folder = Folder::new();
    assert_eq!(
        [late, tricked].map(|packets| faults(&folder.save("a.ts", packets.as_flattened()))),
        [vec!["underflow"], vec![]]
    );
}

#[test]
fn a_movie_is_checked_whatever_other_tracks_it_has() {
    let folder = Folder::new();
    let mut data = std::fs::read(folder.make("a.mp4", MOVIE)).unwrap();
    for (known, unknown) in [(b"soun", b"subp"), (b"mp4a", b"mp4s")] {
        let at = data.windows(4).rposition(|bytes| bytes == known).unwrap();
        data[at..at + 4].copy_from_slice(unknown);
    }
    assert_eq!(stats("", &folder.save("a.mp4", &data))["tested-access-units"], 100);
}

#[test]
fn h265_in_flv_is_checked() {
    let (folder, stream) = (Folder::new(), Stream::new(Codec::H265));
    let tag = |time: u32, kind: u8, body: &[u8]| {
        let len = body.len() as u32 + 5;
        [
            &(9 << 24 | len).to_be_bytes()[..],
            &(time << 8).to_be_bytes(),
            &[0; 3],
            &[0x1c, kind, 0, 0, 0],
            body,
            &(len + 11).to_be_bytes(),
        ]
        .concat()
    };
    let mut data =
        [&b"FLV\x01\x01\0\0\0\x09\0\0\0\0"[..], &tag(0, 0, &[&[1; 21][..], &[3, 0]].concat())]
            .concat();
    for (index, unit) in (0..).zip(stream.write(&stream.pictures(50, 25))) {
        let nals = nal_units(&unit)
            .into_iter()
            .map(|nal| &nal[nal.iter().position(|&byte| byte == 1).unwrap() + 1..]);
        data.extend(tag(
            40 * index,
            1,
            &nals
                .flat_map(|nal| [&(nal.len() as u32).to_be_bytes(), nal].concat())
                .collect::<Vec<_>>(),
        ));
    }
    let result = hrdcheck("--json", folder.save("a.flv", &data)).result();
    assert_eq!(
        (&result["verdict"], &result["stats"]["tested-access-units"]),
        (&"conforms".into(), &50.into())
    );
}

#[test]
fn episodes_past_those_that_are_listed_are_counted() {
    let (folder, stream) = (Folder::new(), Stream::new(Codec::H264));
    let mut pictures = stream.pictures(4 * 12_500, 2);
    for (index, picture) in pictures.iter_mut().enumerate() {
        picture.bytes = 60;
        if let (Some(period), 0) = (&mut picture.period, index % 4) {
            period.delay = 100_000;
        }
    }
    let result =
        hrdcheck("--json", folder.save("a.264", &stream.write(&pictures).concat())).result();
    assert!(
        result["stats"]["violation-episodes"].as_u64() >= Some(12_500),
        "{}",
        result["stats"]["violation-episodes"]
    );
    assert_eq!(result["faults"].as_array().unwrap().len(), 10_000);
}
