// SPDX-License-Identifier: MPL-2.0

//! A repair has every picture, time and SEI of its input.

use std::path::Path;

use crate::repair::assert_repairs;
use crate::support::encode::{Folder, MOVIE, VIDEO, traced_headers};
use crate::support::steps;
use crate::support::writer::{Codec, Kind, Picture, Schedule, Stream, nal_units};
use crate::{hrdcheck, repair, stats};

/// The steps between the output times of a stream, in microseconds.
fn output_steps(path: &Path) -> Vec<i64> {
    let rows = hrdcheck("--csv", path).out;
    let mut times: Vec<i64> =
        rows.lines().skip(1).map(|row| row.split(',').nth(8).unwrap().parse().unwrap()).collect();
    times.sort_unstable();
    steps(times).into_iter().map(|step| (step + 500) / 1000).collect()
}

/// For a stream that cannot be decoded. Returns its NAL units and what was said.
fn repaired(folder: &Folder, data: &[u8]) -> (Vec<Vec<u8>>, String) {
    let outcome = repair("", &folder.path("out"), &folder.save("in", data));
    assert_eq!(outcome.status, 0, "{}", outcome.err);
    let written = std::fs::read(folder.path("out")).unwrap();
    (nal_units(&written).iter().map(|nal| nal[4..].to_vec()).collect(), outcome.out)
}

#[test]
fn a_table_that_changes_or_comes_late_costs_no_picture() {
    let folder = Folder::new();
    let part = |name, arguments: &str| std::fs::read(folder.make(name, arguments)).unwrap();
    let later = "-output_ts_offset 4.08  -tables_version 1";
    let first = part("a.ts", VIDEO);
    let mut late = first.clone();
    late.drain(..3 * 188);
    let cases = [
        ([first.clone(), part("b.ts", &format!("{MOVIE} {later}"))].concat(), 200),
        (
            [first.clone(), part("b.ts", &format!("{VIDEO} {later} -mpegts_service_id 7"))]
                .concat(),
            200,
        ),
        ([first, part("b.ts", &format!("{VIDEO} {later} -mpegts_start_pid 512"))].concat(), 200),
        (late, 100),
    ];
    for (index, (data, pictures)) in cases.iter().enumerate() {
        repaired(&folder, data);
        assert_eq!(output_steps(&folder.path("out")), vec![40_000; pictures - 1], "{index}");
    }
}

#[test]
fn the_times_are_the_containers_own() {
    let folder = Folder::new();
    for (name, options) in [("a.ts", "-pcr_period 1200"), ("a.mkv", "")] {
        let (output, _) =
            assert_repairs(&folder, "", &folder.make(name, &format!("{MOVIE} {options}")));
        assert_eq!(output_steps(&output), [40_000; 99], "{name}");
    }
}

#[test]
fn times_that_are_rounded_to_a_millisecond_give_the_true_tick_and_keep_the_level() {
    let folder = Folder::new();
    for base in ["1/30", "1/1000"] {
        let encoder =
            format!("-c:v libx264 -preset ultrafast -level 3.1 -crf 40 -enc_time_base {base}");
        let path = folder.make(
            "a.mkv",
            &format!(
                "-f lavfi -i color=size=1280x720:rate=30 -f lavfi -i sine -t 1 {encoder} -c:a aac"
            ),
        );
        assert_eq!(repair("", &folder.path("out"), &path).status, 0);
        let found = stats("", &folder.path("out"));
        assert_eq!(
            (&found["level"], &found["tick"]),
            (&"3.1".into(), &16_666_666.into()),
            "{base}"
        );
    }
}

#[test]
fn a_large_key_picture_in_mid_stream_raises_no_level() {
    let (folder, stream) =
        (Folder::new(), Stream { level: 20, ..Stream::new(Codec::H264).without_hrd() });
    let mut pictures = stream.pictures(50, 25);
    pictures[25].bytes = 80_000;
    repaired(&folder, &stream.write(&pictures).concat());
    assert_eq!(stats("", &folder.path("out"))["level"], "2");
}

#[test]
fn sei_that_lies_only_in_the_record_is_kept() {
    let folder = Folder::new();
    let parameters = "log-level=error:info=0:max-cll=1000,400:repeat-headers=0";
    let path = folder.make("a.mp4", &format!("-f lavfi -i testsrc2=size=128x96 -t 1 -c:v libx265 -x265-params {parameters} -bsf:v filter_units=remove_types=40"));
    let mut data = std::fs::read(&path).unwrap();
    // The SEI in the samples becomes filler.
    let (message, record) =
        ([0x4e, 1, 144, 4], data.windows(4).position(|bytes| bytes == b"hvcC").unwrap());
    while let Some(at) = data[..record].windows(4).position(|bytes| bytes == message) {
        data[at] = 38 << 1;
    }
    assert!(data.windows(4).any(|bytes| bytes == message));
    assert!(repaired(&folder, &data).0.iter().any(|nal| nal.starts_with(&message)));
    assert!(
        traced_headers(&folder.save("out.265", &std::fs::read(folder.path("out")).unwrap()))
            .contains("max_content_light_level")
    );
}

#[test]
fn a_pps_before_its_sps_is_kept_and_an_extension_follows_its_sps() {
    let folder = Folder::new();
    let clip = |stream: Stream| stream.write(&stream.pictures(10, 10)).concat();
    let (first, second) =
        (clip(Stream::new(Codec::H264)), clip(Stream { width: 160, ..Stream::new(Codec::H264) }));
    let mut units = nal_units(&second);
    units.swap(0, 1);
    units.insert(2, &[0, 0, 0, 1, 0x6d, 0xd0]);
    let (nals, _) = repaired(&folder, &[first, units.concat()].concat());
    let types: Vec<_> =
        nals.iter().map(|nal| nal[0] & 0x1f).filter(|kind| [7, 8, 13, 5].contains(kind)).collect();
    assert_eq!(types, [7, 8, 5, 7, 13, 8, 5]);
}

#[test]
fn a_placeholder_rate_or_level_gives_way_to_values_that_a_decoder_can_use() {
    let folder = Folder::new();
    let mut placeholder = Stream::new(Codec::H264);
    placeholder.hrd().nal[0] = Schedule { bit_rate: 64, cpb_size: 1_000_000, cbr: false };
    let bare = Stream::new(Codec::H264).without_hrd();
    for stream in [placeholder, Stream { level: 10, ..bare.clone() }] {
        let mut pictures = bare.pictures(250, 25);
        pictures.iter_mut().for_each(|picture| picture.bytes = 2000);
        repaired(&folder, &stream.write(&pictures).concat());
        let test = &stats("", &folder.path("out"))["tests"][0];
        assert!(
            test["initial-delay"].as_u64() <= Some(4_000_000_000)
                && test["bitrate"].as_u64() > Some(300_000),
            "{test}"
        );
    }
}

#[test]
fn a_hierarchy_that_fills_the_dpb_is_repaired() {
    // Groups of 16, coded a layer at a time, with all 16 frames of the DPB in use.
    let stream = Stream {
        dpb_size: 16,
        max_references: 12,
        reorder_depth: 8,
        fixed_rate: false,
        ..Stream::new(Codec::H264).without_hrd()
    };
    let group = [16, 8, 4, 12, 2, 6, 10, 14, 1, 3, 5, 7, 9, 11, 13, 15];
    let picture = |order: i32| Picture {
        kind: if order % 2 == 0 { Kind::Reference } else { Kind::Disposable },
        order,
        bytes: 200,
        ..Picture::default()
    };
    let later = (0..6).flat_map(|index| group.map(|order| picture(16 * index + order)));
    let pictures: Vec<_> = std::iter::once(stream.picture(0, 100)).chain(later).collect();
    let (folder, stream) = (
        Folder::new(),
        Stream {
            quirks: crate::support::writer::Quirks { counts_frames: true, ..stream.quirks },
            ..stream
        },
    );
    repaired(&folder, &stream.write(&pictures).concat());
    assert_eq!(output_steps(&folder.path("out")), [40_000; 96]);
}

#[test]
fn a_constant_rate_needs_no_size() {
    let folder = Folder::new();
    let (output, _) = assert_repairs(&folder, "--cbr --bitrate 3M", &folder.make("a.mp4", VIDEO));
    let test = &stats("", &output)["tests"][0];
    assert_eq!((&test["cbr"], &test["bitrate"]), (&true.into(), &3_000_000.into()));
}

#[test]
fn a_buffering_period_of_h265_counts_from_the_last_picture_that_stays() {
    let folder = Folder::new();
    let path = folder.encode(
        Codec::H265,
        18,
        "keyint=6:min-keyint=6:bframes=4:b-adapt=0:b-pyramid=0:scenecut=0:open-gop=0",
    );
    let headers = traced_headers(&assert_repairs(&folder, "", &path).0);
    let deltas = headers.lines().filter(|line| line.contains("au_cpb_removal_delay_delta_minus1"));
    assert_eq!(
        deltas.map(|line| line.rsplit(' ').next().unwrap()).collect::<Vec<_>>(),
        ["0", "4", "4"]
    );
}

#[test]
fn each_schedule_that_is_dropped_is_named() {
    let mut stream = Stream::new(Codec::H264);
    let second = Schedule { bit_rate: 256_000, cpb_size: 200_000, cbr: false };
    (stream.hrd().nal, stream.hrd().vcl) =
        (vec![stream.hrd().nal[0], second], vec![stream.hrd().nal[0], second]);
    let mut pictures = stream.pictures(50, 25);
    pictures.iter_mut().for_each(|picture| picture.bytes = 500);
    let (_, said) = repaired(&Folder::new(), &stream.write(&pictures).concat());
    let dropped: Vec<_> = said
        .lines()
        .filter_map(|line| line.strip_prefix("  dropped")?.trim().split(',').next())
        .collect();
    assert_eq!(dropped, ["NAL schedule 1", "VCL schedule 0", "VCL schedule 1"]);
}
