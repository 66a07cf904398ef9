// SPDX-License-Identifier: MPL-2.0

//! Nothing that a client, a reader or a sender does stops the watching, and the watching disturbs nobody.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::process::Stdio;

use gst::prelude::*;

use crate::monitor::{Monitor, free_ports, get, long_stream, metrics, send, signal};
use crate::support::encode::{Folder, reader};
use crate::support::mux::{Packet, Track, multiplex};
use crate::support::run::pipeline;
use crate::support::writer::Codec;
use crate::{command, hrdcheck};

fn feed() -> (u16, String) {
    let port = free_ports(1)[0];
    (port, format!("udp://127.0.0.1:{port}"))
}

/// Asks until the answer is the one awaited.
fn until(mut ask: impl FnMut() -> String, is_awaited: impl Fn(&str) -> bool) -> String {
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(60);
    loop {
        let answer = ask();
        if is_awaited(&answer) {
            return answer;
        }
        assert!(std::time::Instant::now() < deadline, "{answer}");
    }
}

fn counts(metrics: &str, name: &str) -> bool {
    metrics.lines().any(|line| line.starts_with(name) && !line.ends_with(" 0"))
}

fn program(number: u16) -> Vec<Packet> {
    multiplex(&[Track::plain(number, Codec::H264, 20)], 400_000, 0)
}

fn send_packets(packets: &[Packet], port: u16) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    packets
        .chunks(7)
        .for_each(|packets| _ = socket.send_to(packets.as_flattened(), ("127.0.0.1", port)));
}

#[test]
fn no_client_stops_the_server() {
    let monitor = Monitor::start(&[feed().1]);
    let mut greedy = TcpStream::connect(&monitor.address).unwrap();
    greedy.write_all(b"POST /metrics HTTP/1.1\r\nContent-Length: 900000000000000\r\n\r\n").unwrap();
    let mut idle: Vec<_> =
        (0..300).map(|_| TcpStream::connect(&monitor.address).unwrap()).collect();
    assert!(monitor.metrics().contains("hrd_up"));
    assert_eq!(idle[0].read(&mut [0]).unwrap_or(0), 0, "the oldest has been closed");
}

#[test]
fn closed_outputs_and_a_hangup_cost_only_lines() {
    let (port, input) = feed();
    let mut child = command("--listen 0")
        .arg(input)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let announcement =
        BufReader::new(child.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    let address = announcement.split('/').nth(2).unwrap();
    drop(child.stdout.take());
    signal(&child, "HUP");
    let ask = || {
        send_packets(&program(1), port);
        metrics(address)
    };
    until(ask, |text| counts(text, "hrd_output_lines_lost_total") && counts(text, "hrd_up"));
    signal(&child, "TERM");
    assert!(child.wait().unwrap().code().is_some_and(|status| status > 0));
}

#[test]
fn a_reader_that_never_reads_stops_neither_the_watching_nor_the_end() {
    let (port, input) = feed();
    let mut child = command("--csv --listen 0")
        .arg(input)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut errors = BufReader::new(child.stderr.take().unwrap()).lines();
    let address = errors.next().unwrap().unwrap().split('/').nth(2).unwrap().to_owned();
    let packets = program(1);
    // Far more rows than a pipe holds.
    let is_many = |line: &str| {
        line.starts_with("hrd_access_units_total") && line.rsplit(' ').next().unwrap().len() > 4
    };
    until(
        || {
            send_packets(&packets, port);
            metrics(&address)
        },
        |text| text.lines().any(is_many),
    );
    signal(&child, "TERM");
    assert_eq!(child.wait().unwrap().code(), Some(2));
}

#[test]
fn a_unicast_port_is_not_taken_from_its_receiver() {
    let (port, input) = feed();
    let decoder = pipeline(&format!("udpsrc address=127.0.0.1 port={port} ! fakesink async=false"));
    decoder.set_state(gst::State::Playing).unwrap();
    for input in [input.clone(), format!("{input}?buffer-size=100000")] {
        let outcome = hrdcheck("--duration 5s", input);
        assert!(
            outcome.status == 2 && outcome.err.contains("another program receives"),
            "{}",
            outcome.err
        );
    }
    decoder.set_state(gst::State::Null).unwrap();
}

#[test]
fn a_stall_is_an_outage_that_fails_the_run_and_is_captured() {
    let (folder, (port, input)) = (Folder::new(), feed());
    let flags = [
        "--transport=false".to_owned(),
        format!("--capture={}", folder.path("kept").display()),
        input,
    ];
    let mut monitor = Monitor::start(&flags);
    let sender = send(&long_stream(&folder), &format!("udpsink host=127.0.0.1 port={port}"));
    monitor.next("up");
    sender.set_state(gst::State::Paused).unwrap();
    assert_eq!(monitor.next("hrd-outage")["culprit"], "network");
    sender.set_state(gst::State::Playing).unwrap();
    let ended = monitor.next("hrd-recovered");
    assert!(ended["fault"] == "outage" && ended["duration"].as_u64() >= Some(1_000_000_000));
    assert_eq!(monitor.interrupt(), Some(1));
    sender.set_state(gst::State::Null).unwrap();
    assert_eq!(monitor.next("summary")["outages"][0]["duration"], ended["duration"]);
    let kept = hrdcheck("--json --transport=false", folder.path("kept"));
    assert_eq!(
        (kept.status, kept.results().len(), &kept.result()["outages"][0]["ended"]),
        (1, 1, &true.into())
    );
}

#[test]
fn a_program_that_is_gone_is_retired() {
    let (port, input) = feed();
    let monitor = Monitor::start(&[input]);
    for number in [1, 2] {
        let (packets, label) = (program(number), format!("program=\"{number}\""));
        let text = until(
            || {
                send_packets(&packets, port);
                monitor.metrics()
            },
            |text| text.contains(&label),
        );
        assert_eq!(text.lines().filter(|line| line.starts_with("hrd_up")).count(), 1, "{text}");
    }
}

#[test]
fn rtp_is_recognised_and_a_bare_payload_type_explained() {
    let (folder, (port, input)) = (Folder::new(), feed());
    let (path, sink) = (long_stream(&folder), format!("udpsink host=127.0.0.1 port={port}"));
    let monitor = Monitor::start(std::slice::from_ref(&input));
    let sender = send(&path, &format!("rtpmp2tpay ! identity drop-probability=0.1 ! {sink}"));
    until(
        || monitor.metrics(),
        |text| counts(text, "hrd_rtp_lost_packets_total") && counts(text, "hrd_up"),
    );
    sender.set_state(gst::State::Null).unwrap();
    drop(monitor);

    let (port, input) = feed();
    let sender = pipeline(&format!(
        "{} ! hrdsched sync=true ! rtph264pay config-interval=-1 ! udpsink host=127.0.0.1 port={port} sync=false",
        reader(&path, Codec::H264)
    ));
    sender.set_state(gst::State::Playing).unwrap();
    let input = input.replace("udp", "rtp");
    let outcome = hrdcheck("--duration 30s", &input);
    assert!(outcome.status == 2 && outcome.err.contains("?encoding-name=H264"), "{}", outcome.err);
    Monitor::start(&[format!("{input}?encoding-name=H264")]).next("up");
    sender.set_state(gst::State::Null).unwrap();
}

#[test]
fn an_srt_listener_keeps_its_port_while_its_caller_is_away() {
    let (folder, port) = (Folder::new(), free_ports(1)[0]);
    let (path, monitor) =
        (long_stream(&folder), Monitor::start(&[format!("srt://127.0.0.1:{port}?mode=listener")]));
    for _ in 0..2 {
        let sender = send(&path, &format!("srtsink uri=srt://127.0.0.1:{port}?mode=caller"));
        monitor.next("up");
        sender.set_state(gst::State::Null).unwrap();
        assert_eq!(monitor.next("down")["reason"], "no pictures arrive");
        assert!(UdpSocket::bind(("127.0.0.1", port)).is_err());
    }
}

#[test]
fn datagrams_that_our_own_socket_drops_are_counted() {
    let (port, input) = feed();
    let (monitor, packets) = (Monitor::start(&[input]), program(1));
    let ask = || {
        send_packets(&packets, port);
        monitor.metrics()
    };
    until(ask, |text| counts(text, "hrd_up"));
    signal(&monitor.child, "STOP");
    (0..500).for_each(|_| send_packets(&packets, port));
    signal(&monitor.child, "CONT");
    until(ask, |text| counts(text, "hrd_socket_drops_total"));
}

#[test]
fn the_status_page_shows_each_feed_and_updates_itself() {
    let (folder, (port, input)) = (Folder::new(), feed());
    let named = crate::underflowing(&folder, Codec::H264, "<img src=x>.264");
    let monitor = Monitor::start(&[
        "--transport=false".to_owned(),
        input,
        feed().1,
        named.display().to_string(),
    ]);
    let sender = send(&long_stream(&folder), &format!("udpsink host=127.0.0.1 port={port}"));
    monitor.next("up");
    // The plots are sampled every two seconds.
    until(|| get(&monitor.address, "/"), |page| page.contains("<path d=\"M"));
    let dom = crate::page::dump_dom(&folder, format!("http://{}/", monitor.address).as_ref());
    sender.set_state(gst::State::Null).unwrap();
    let states: Vec<_> = dom
        .split("<section class=\"")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
        .collect();
    assert_eq!(states, ["up", "down", "down"]);
    assert!(
        dom.contains("CPB underflow (encoder)")
            && dom.contains("&lt;img src=x&gt;")
            && dom.contains("<path d=\"M"),
        "{dom}"
    );
    // Only a refresh gives the body a class.
    assert!(dom.contains("<body class=\"fresh\"") && !dom.contains("<img"));
}

#[test]
fn live_hls_is_read_once_and_is_not_down_between_long_segments() {
    let folder = Folder::new();
    let options = "-t 18 -f hls -hls_time 6 -hls_list_size 0";
    folder.make("s.m3u8", &format!("{} {options}", crate::support::encode::VIDEO));
    let segments =
        [0, 1, 2].map(|index| std::fs::read(folder.path(&format!("s{index}.ts"))).unwrap());
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let input = format!("http://{}/live.m3u8", server.local_addr().unwrap());
    std::thread::spawn(move || {
        let mut first = 0;
        for mut stream in server.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let body = match (0..3).find(|index| request[0].contains(&format!("/{index}.ts"))) {
                Some(index) => segments[index].clone(),
                None => {
                    let first = std::mem::replace(&mut first, 1);
                    format!("#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXT-X-MEDIA-SEQUENCE:{first}\n#EXTINF:6,\n{first}.ts\n#EXTINF:6,\n{}.ts\n", first + 1).into()
                }
            };
            let head = format!(
                "HTTP/1.1 200 OK\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
                body.len()
            );
            let _ = stream.write_all(&[head.as_bytes(), &body].concat());
        }
    });
    let outcome = crate::Outcome::of(
        command("--json --listen 0 --duration 11s").arg(input).env("no_proxy", "127.0.0.1"),
    );
    let summary: serde_json::Value =
        serde_json::from_str(outcome.out.lines().last().unwrap()).unwrap();
    assert_eq!(
        (&summary["stats"]["access-units"], &summary["reconnections"]),
        (&450.into(), &0.into())
    );
    assert_eq!(outcome.status, 0, "{summary}");
}
