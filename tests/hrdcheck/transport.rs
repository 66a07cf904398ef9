// SPDX-License-Identifier: MPL-2.0

//! Transport streams: their section, their flags, and a multiplex over UDP.

use std::net::UdpSocket;

use serde_json::Value;

use crate::monitor::{Monitor, free_ports};
use crate::support::encode::Folder;
use crate::support::mux::{Packet, SECOND, Track, multiplex, pcr, pid};
use crate::support::writer::Codec;
use crate::{hrdcheck, verdict};

/// Program 2 is late, and program 3 loses a packet now and then.
pub fn troubled() -> Vec<Packet> {
    let mut tracks: Vec<_> =
        (1..=3).map(|program| Track::plain(program, Codec::H264, 250)).collect();
    tracks[1].lead = -SECOND / 2;
    let (mut packets, mut count) = (multiplex(&tracks, 1_200_000, 0), 0);
    packets.retain(|packet| {
        count += usize::from(pid(packet) == 0x300 && pcr(packet).is_none());
        pid(packet) != 0x300 || count % 500 != 300
    });
    packets
}

#[test]
fn the_flags_choose_the_programs_and_whether_the_multiplex_counts() {
    let folder = Folder::new();
    let path = folder.save("a.ts", troubled().as_flattened());
    let statuses = ["--level none", ""].map(|level| {
        let programs = ["--program first", "--program 2", ""];
        programs.map(|program| {
            ["=false", ""].map(|value| {
                hrdcheck(&format!("{program} --transport{value} {level}"), &path).status
            })
        })
    });
    assert_eq!(statuses, [[[3, 0], [3, 1], [3, 1]], [[0, 0], [0, 1], [0, 1]]]);
    assert_eq!(
        [verdict("--program 2 --transport=false", &path).1, verdict("--program 2", &path).1],
        [vec![], vec!["underflow"]]
    );
    let text = hrdcheck("--program 2", &path).out;
    for part in [
        "Transport  program 2, PID 0x200: FAIL",
        "14.4 Mbit/s (from the level and the profile's factor)",
        "EB underflow",
        "the multiplexer's fault",
        "-muxdelay",
    ] {
        assert!(text.contains(part), "{part} is not in {text}");
    }
}

#[test]
fn every_program_has_a_result_and_what_is_not_checked_does_not_pass() {
    let (folder, mut packets) = (Folder::new(), troubled());
    packets.iter_mut().filter(|packet| pid(packet) == 0x100).for_each(|packet| packet[3] |= 0x80);
    let path = folder.save("a.ts", packets.as_flattened());
    let outcome = hrdcheck("--json --program all --transport", &path);
    let document: Value = serde_json::from_str(&outcome.out).unwrap();
    let describe = |result: &Value| {
        format!(
            "{} {} {} {}",
            result["program"],
            result["pid"],
            result["verdict"],
            result["transport-faults"][0]["culprit"]
        )
        .replace('"', "")
    };
    assert_eq!(
        document["inputs"].as_array().unwrap().iter().map(describe).collect::<Vec<_>>(),
        ["1 256 nothing-to-check null", "2 512 fails multiplexer", "3 768 fails network"]
    );
    assert!(
        outcome.err.contains("program 1, PID 0x100: its video is scrambled"),
        "{}",
        outcome.err
    );
    assert!(hrdcheck("--csv --program all", &path).out.lines().any(|row| row.ends_with(",3,768")));

    let mut packets = multiplex(&[Track::plain(1, Codec::H264, 50)], 1_000_000, 0);
    packets.retain(|packet| pcr(packet).is_none());
    let outcome =
        hrdcheck("--transport --level declared", folder.save("b.ts", packets.as_flattened()));
    assert_eq!((outcome.status, outcome.err.contains("no two PCRs")), (3, true));
}

#[test]
fn the_metrics_name_the_program_and_the_culprit() {
    let port = free_ports(1)[0];
    let monitor = Monitor::start(&["--program=all".to_owned(), format!("udp://127.0.0.1:{port}")]);
    let (socket, packets) = (UdpSocket::bind("127.0.0.1:0").unwrap(), troubled());
    let value = |page: &str, start: &str, part: &str| -> Option<f64> {
        page.lines()
            .find(|line| line.starts_with(start) && line.contains(part))?
            .rsplit(' ')
            .next()?
            .parse()
            .ok()
    };
    // Null packets until it listens, which a refusal on a connected socket tells.
    socket.connect(("127.0.0.1", port)).unwrap();
    let nulls = [*packets.iter().find(|packet| pid(packet) == 0x1fff).unwrap(); 7];
    while socket.send(nulls.as_flattened()).and_then(|_| socket.send(nulls.as_flattened())).is_err()
    {
        monitor.metrics();
    }
    // Each batch fits the smallest receive buffer, and is waited for.
    let mut pictures = 0.0;
    for batch in packets.chunks(350) {
        batch.chunks(7).for_each(|datagram| _ = socket.send(datagram.as_flattened()).unwrap());
        pictures += batch.iter().filter(|packet| packet[1] == 0x41).count() as f64;
        let deadline = std::time::Instant::now() + std::time::Duration::from_secs(60);
        while value(&monitor.metrics(), "hrd_access_units_total", "program=\"1\"").unwrap_or(0.0)
            < pictures - 3.0
        {
            assert!(std::time::Instant::now() < deadline);
        }
    }
    let page = monitor.metrics();
    crate::monitor::promtool(&["check", "metrics"], &page);
    let label = |line: &str, name: &str| {
        line.split_once(&format!("{name}=\"")).unwrap().1.split('"').next().unwrap().to_owned()
    };
    let faults =
        page.lines().filter(|line| line.contains("faults_total{") && !line.ends_with(" 0"));
    let faults: Vec<_> =
        faults.map(|line| ["program", "fault", "culprit"].map(|name| label(line, name))).collect();
    assert_eq!(faults, [["2", "eb-underflow", "multiplexer"], ["3", "continuity", "network"]]);
    assert_eq!(value(&page, "hrd_transport_continuity_errors_total", "pid=\"768\""), Some(3.0));
    assert!(value(&page, "hrd_transport_margin_seconds", "program=\"2\"").unwrap() < -0.5);
}
