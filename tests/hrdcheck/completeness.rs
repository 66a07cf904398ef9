// SPDX-License-Identifier: MPL-2.0

//! Exit status 0 means that every byte was read and every picture tested.

use std::io::Write;
use std::path::Path;
use std::process::Stdio;

use fastrand::Rng;

use crate::support::encode::{Folder, MOVIE, VIDEO, X264_CBR, packet_count};
use crate::support::mux::{Packer, Packet, SECOND, Track, multiplex, pid, section};
use crate::support::seeds;
use crate::support::writer::{Codec, Kind, Stream, nal_units};
use crate::{Outcome, command, hrdcheck, repair, stats, verdict};

const CONTAINERS: [(&str, &str); 7] = [
    ("a.mp4", "-movflags faststart"),
    ("fragments.mp4", "-movflags frag_keyframe+empty_moov"),
    ("a.mkv", ""),
    ("a.flv", ""),
    ("a.avi", "-bsf:v h264_mp4toannexb"),
    ("a.ts", ""),
    ("a.264", ""),
];

#[track_caller]
fn assert_incomplete(path: &Path, reason: &str) {
    let outcome = hrdcheck("--json", path);
    let result = outcome.result();
    assert!(outcome.status == 2 && result["complete"] == false, "{path:?}: {}", result["verdict"]);
    assert!(outcome.err.contains(reason), "{path:?}: {}", outcome.err);
}

#[test]
fn a_container_that_is_cut_off_says_where() {
    let folder = Folder::new();
    let movie = folder.make("movie.mp4", MOVIE);
    for (name, options) in &CONTAINERS[..5] {
        let data = std::fs::read(folder.remux(name, &movie, options)).unwrap();
        assert_eq!(hrdcheck("--json", folder.path(name)).result()["complete"], true, "{name}");
        let len = data.len() * 55 / 100;
        assert_incomplete(&folder.save(name, &data[..len]), &format!("cut off at byte {len}"));
    }
}

/// Moves a video to another PID or program from some PES packets on, as a new encoder would.
fn retabled(track: &Track, changes: &[usize], random: &mut Rng) -> Vec<Packet> {
    let (mut packer, mut packets, mut track) = (Packer::new(), Vec::new(), track.clone());
    for (index, unit) in track.units.clone().iter().enumerate() {
        if changes.contains(&index) && random.bool() {
            track.pid = 0x100 + (track.pid - 0xff) % 400;
            track.pcr_pid = track.pid;
        } else if changes.contains(&index) {
            track.program = track.program % 9 + 1;
        }
        // The tables may come after the first packets that they list.
        let mut own = vec![packer.pcr(track.pcr_pid, unit.dts - SECOND / 4)];
        let pes = [crate::support::mux::pes_header(Some([unit.pts, unit.dts])), unit.data.clone()]
            .concat();
        own.extend(
            pes.chunks(184)
                .enumerate()
                .map(|(part, bytes)| packer.payload(track.pid, part == 0, bytes)),
        );
        let at = random.usize(..=own.len());
        let tables = Track::tables(std::slice::from_ref(&track));
        own.splice(at..at, tables.iter().map(|(pid, section)| packer.payload(*pid, true, section)));
        packets.extend(own);
    }
    packets
}

#[test]
fn no_part_passes_for_the_whole_and_no_repair_loses_a_picture() {
    let (folder, mut outcomes) = (Folder::new(), [0; 2]);
    let (movie, repaired) = (folder.make("movie.mp4", MOVIE), folder.path("repaired.264"));
    let wholes = CONTAINERS
        .map(|(name, options)| std::fs::read(folder.remux(name, &movie, options)).unwrap());
    for seed in seeds(42) {
        let (mut random, index) = (Rng::with_seed(seed), seed as usize % CONTAINERS.len());
        let ((name, options), whole) = (CONTAINERS[index], &wholes[index]);
        // The pictures that it holds, or nothing if its container lists more than that.
        let (path, pictures) = match (seed / 7 % 3, name) {
            (0, "a.ts") => {
                let changes = [random.usize(1..100), random.usize(1..100), random.usize(1..100)];
                let packets = retabled(&Track::plain(1, Codec::H264, 100), &changes, &mut random);
                (folder.save(name, packets.as_flattened()), Some(100))
            }
            (1, _) => {
                let trim = format!(
                    "-ss {:.2} -t {:.2} -i {}",
                    random.f64() * 2.0,
                    0.5 + random.f64(),
                    movie.display()
                );
                let path = folder.make(name, &format!("{trim} -c copy {options}"));
                (path.clone(), Some(packet_count(&path)))
            }
            _ => {
                let path = folder
                    .save(name, &whole[..random.usize(whole.len() / 4..whole.len() * 9 / 10)]);
                (path.clone(), (index >= 5).then(|| packet_count(&path)))
            }
        };
        let (result, written) = (hrdcheck("--json", &path).result(), repair("", &repaired, &path));
        outcomes[usize::from(pictures.is_some())] += 1;
        let Some(pictures) = pictures else {
            assert_eq!((result["exit-status"].as_i64(), written.status), (Some(2), 2), "{seed}");
            continue;
        };
        assert_eq!(
            (&result["exit-status"], &result["stats"]["access-units"]),
            (&0.into(), &pictures.into()),
            "{seed}: {}",
            result["error"]
        );
        assert_eq!(
            (written.status, &stats("", &repaired)["access-units"]),
            (0, &pictures.into()),
            "{seed}: {}",
            written.err
        );
    }
    assert!(
        outcomes.iter().all(|&count| count > 0) || std::env::var_os("HRDSCHED_CASES").is_some()
    );
}

#[test]
fn an_edit_list_hides_no_sample() {
    let folder = Folder::new();
    let movie = folder.make("movie.mp4", &format!("{MOVIE} -g 250"));
    let clip = folder.make("clip.mp4", &format!("-ss 1.8 -t 1.6 -i {} -c copy", movie.display()));
    assert!(packet_count(&clip) > 80);
    assert_eq!(stats("", &clip)["tested-access-units"], packet_count(&clip));
}

#[test]
fn a_file_that_is_not_read_to_its_end_does_not_pass() {
    let (folder, stream) = (Folder::new(), Stream::new(Codec::H264));
    let path = folder.save("a.264", &stream.write(&stream.pictures(5000, 25)).concat());
    assert_eq!(["", "--duration 0"].map(|flags| hrdcheck(flags, &path).status), [0, 2]);

    let mut child =
        command("--csv").arg(&path).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    drop(child.stdout.take());
    assert_eq!(child.wait().unwrap().code(), Some(2));

    for name in ["a.mp4", "a.mkv"] {
        let movie =
            std::fs::read(folder.make(name, &format!("{VIDEO} -movflags faststart"))).unwrap();
        let mut child = command("-")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let _ = child.stdin.take().unwrap().write_all(&movie.repeat(2));
        let output = child.wait_with_output().unwrap();
        assert!(
            output.status.code() == Some(2)
                && String::from_utf8_lossy(&output.stderr).contains("second movie"),
            "{name}"
        );
    }
}

#[test]
fn a_playlist_without_its_last_segment_does_not_pass() {
    let folder = Folder::new();
    let playlist = folder.make("a.m3u8", &format!("{MOVIE} -hls_time 1 -hls_list_size 0"));
    assert_eq!(stats("", &playlist)["tested-access-units"], 100);
    std::fs::remove_file(folder.path("a3.ts")).unwrap();
    let outcome = hrdcheck("--json --ignore availability", &playlist);
    assert!(outcome.status == 2 && outcome.err.contains("a3.ts"), "{}", outcome.err);
    let outcome = hrdcheck("--json", &playlist);
    assert_eq!((outcome.status, &outcome.result()["complete"]), (1, &false.into()));
}

#[test]
fn a_video_whose_pid_keeps_changing_is_counted_whole() {
    let changes: Vec<_> = (2..700).step_by(2).collect();
    let packets = retabled(&Track::plain(1, Codec::H264, 700), &changes, &mut Rng::with_seed(1));
    let results = hrdcheck("--json", Folder::new().save("a.ts", packets.as_flattened())).results();
    assert_eq!((results.len(), &results[0]["stats"]["access-units"]), (1, &700.into()));
}

#[test]
fn sub_layers_on_a_pid_of_their_own_are_named_as_left_out() {
    let tracks = [
        Track::plain(1, Codec::H265, 50),
        Track { program: 2, pid: 0x101, ..Track::plain(1, Codec::H265, 50) },
    ];
    let map = section(2, 1, &[0xe1, 0, 0xf0, 0, 0x24, 0xe1, 0, 0xf0, 0, 0x25, 0xe1, 1, 0xf0, 0]);
    let (mut packets, mut packer) = (multiplex(&tracks, 1_200_000, 0), Packer::new());
    packets.retain(|packet| pid(packet) != 0x1002);
    for packet in &mut packets {
        match pid(packet) {
            0 => *packet = packer.payload(0, true, &Track::tables(&tracks[..1])[0].1),
            0x1001 => *packet = packer.payload(0x1001, true, &map),
            _ => {}
        }
    }
    let folder = Folder::new();
    let outcome = hrdcheck("--transport=false", folder.save("a.ts", packets.as_flattened()));
    assert!(
        outcome.status == 2 && outcome.err.contains("sub-layers on PID 0x101"),
        "{}",
        outcome.err
    );
}

#[test]
fn no_bound_ends_in_a_pass() {
    let folder = Folder::new();
    let mut packets = multiplex(&[Track::plain(1, Codec::H264, 7000)], 400_000, 0);
    let mut index = 0;
    packets.retain(|packet| {
        index += 1;
        index > 60_000 || ![0, 0x1001].contains(&pid(packet))
    });
    let late = hrdcheck("--transport=false", folder.save("late.ts", packets.as_flattened()));
    assert!(late.status == 2 && late.err.contains("no table lists the video"), "{}", late.err);

    // 1,025 programs in five sections, of which the first has the video.
    let (track, mut packer) = (Track::plain(1, Codec::H264, 50), Packer::new());
    let programs: Vec<_> =
        (1..=1025u16).flat_map(|program| [program, 0xf001]).flat_map(u16::to_be_bytes).collect();
    let mut packets = Vec::new();
    for (number, entries) in (0..).zip(programs.chunks(4 * 250)) {
        let section = crate::support::mux::numbered_section(0, 1, [number, 4], entries);
        packets.extend(
            section
                .chunks(184)
                .enumerate()
                .map(|(part, bytes)| packer.payload(0, part == 0, bytes)),
        );
    }
    packets.extend(multiplex(&[track], 600_000, 0).into_iter().filter(|packet| pid(packet) != 0));
    assert_incomplete(&folder.save("many.ts", packets.as_flattened()), "more programs");
}

#[test]
fn the_levels_buffer_takes_over_where_the_timing_stops() {
    let (folder, timed) = (Folder::new(), Stream { level: 13, ..Stream::new(Codec::H264) });
    let (bare, first) =
        (timed.clone().without_hrd(), timed.write(&timed.pictures(150, 25)).concat());
    let with = |bytes| {
        let mut pictures = bare.pictures(100, 25);
        pictures.iter_mut().for_each(|picture| picture.bytes = bytes);
        verdict(
            "",
            &folder.save("a.264", &[first.clone(), bare.write(&pictures).concat()].concat()),
        )
    };
    assert_eq!([with(1000), with(12_000)], [(0, vec![]), (1, vec!["underflow".to_owned()])]);
}

#[test]
fn the_dpb_is_tested_from_the_first_i_picture() {
    let stream =
        Stream { dpb_size: 1, max_references: 1, reorder_depth: 1, ..Stream::new(Codec::H264) };
    let mut pictures = stream.pictures(31, 31);
    pictures[0].kind = Kind::Cra;
    // Every picture waits three frames longer than it has to.
    pictures
        .iter_mut()
        .flat_map(|picture| &mut picture.timing)
        .for_each(|timing| timing.output += 6);
    let mut data = stream.write(&pictures).concat();
    let recovery_point = data.windows(3).position(|bytes| bytes == [6, 1, 0x84]).unwrap();
    data[recovery_point] = 5;
    assert_eq!(verdict("", &Folder::new().save("a.264", &data)), (1, vec!["overflow".to_owned()]));
}

#[test]
fn bytes_that_no_remux_adds_count() {
    let (folder, stream) = (Folder::new(), Stream::new(Codec::H264));
    let written = stream.write(&stream.pictures(50, 25));
    let user_data =
        [&[0, 0, 0, 1, 6, 5][..], &[0xff; 156], &[220], &[0x55; 40_000], &[0x80]].concat();
    let sets = nal_units(&written[0])[..2].concat();
    for (extra, pictures) in [(user_data, 10..19), (sets.repeat(92_000 / sets.len()), 25..26)] {
        let swell = |(index, unit): (usize, &Vec<u8>)| {
            let mut units = nal_units(unit);
            units.splice(
                units.len() - 1..units.len() - 1,
                pictures.contains(&index).then_some(&extra[..]),
            );
            units.concat()
        };
        let path =
            folder.save("a.264", &written.iter().enumerate().flat_map(swell).collect::<Vec<_>>());
        assert!(verdict("", &path).1.contains(&"underflow".to_owned()), "{pictures:?}");
    }
}

#[test]
fn a_constant_rate_is_not_confirmed_where_its_filler_may_have_been_stripped() {
    let folder = Folder::new();
    let raw = folder.encode_source(Codec::H264, "color=size=176x144:rate=25", 200, X264_CBR);
    let stripped = folder.make(
        "a.mkv",
        &format!(
            "-i {} -c copy -bsf:v filter_units=remove_types=12,setts=ts=N/25/TB",
            raw.display()
        ),
    );
    assert_eq!(hrdcheck("--cbr", &raw).status, 0);
    let outcome: Outcome = hrdcheck("--cbr", &stripped);
    assert!([1, 3].contains(&outcome.status), "{}", outcome.out);
}
