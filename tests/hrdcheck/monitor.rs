// SPDX-License-Identifier: MPL-2.0

//! Live inputs and metrics, on the loopback interface.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use gst::prelude::*;
use serde_json::Value;

use crate::support::encode::{Folder, X264_CBR, reader, run};
use crate::support::run::pipeline;
use crate::support::writer::Codec;
use crate::{Outcome, command, hrdcheck, underflowing};

/// hrdcheck with `--json --listen`.
pub struct Monitor {
    pub child: Child,
    pub address: String,
    events: mpsc::Receiver<Value>,
}

impl Monitor {
    pub fn start(inputs: &[String]) -> Self {
        let mut child = command("--json --listen 0")
            .args(inputs)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut errors = BufReader::new(child.stderr.take().unwrap()).lines();
        let announcement = errors.next().unwrap().unwrap();
        std::thread::spawn(move || errors.count());
        let address = announcement.split('/').nth(2).unwrap().to_owned();
        assert!(address.starts_with("127.0.0.1:"));
        let (sender, events) = mpsc::channel();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        std::thread::spawn(move || {
            lines
                .map(|line| serde_json::from_str(&line.unwrap()).unwrap())
                .try_for_each(|event| sender.send(event))
        });
        Self { child, address, events }
    }

    pub fn next(&self, kind: &str) -> Value {
        let deadline = std::time::Instant::now() + Duration::from_secs(60);
        let mut events = std::iter::repeat_with(|| {
            self.events
                .recv_timeout(deadline.saturating_duration_since(std::time::Instant::now()))
                .unwrap_or_else(|_| panic!("no {kind} event"))
        });
        events.find(|event| event["event"] == kind).unwrap()
    }

    pub fn metrics(&self) -> String {
        metrics(&self.address)
    }

    /// The values of a metric, for each of `inputs`.
    pub fn values(&self, metric: &str, inputs: &[String]) -> Vec<i64> {
        let text = self.metrics();
        let value = |input| {
            text.lines()
                .find_map(|line| line.strip_prefix(&format!("{metric}{{input=\"{input}\"}} ")))
                .unwrap()
                .parse()
                .unwrap()
        };
        inputs.iter().map(value).collect()
    }

    pub fn interrupt(&mut self) -> Option<i32> {
        signal(&self.child, "INT");
        self.child.wait().unwrap().code()
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        let _ = self.child.kill();
    }
}

pub fn metrics(address: &str) -> String {
    get(address, "/metrics")
}

pub fn get(address: &str, path: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response.split_once("\r\n\r\n").unwrap().1.to_owned()
}

pub fn signal(child: &Child, name: &str) {
    run(Command::new("sh").args(["-c", &format!("kill -{name} {}", child.id())]));
}

pub fn promtool(arguments: &[&str], input: &str) {
    let mut child = Command::new("promtool")
        .args(arguments)
        .stdin(Stdio::piped())
        .spawn()
        .expect("promtool is installed");
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    assert!(child.wait().unwrap().success());
}

pub fn free_ports(count: usize) -> Vec<u16> {
    let sockets: Vec<_> = (0..count).map(|_| UdpSocket::bind("127.0.0.1:0").unwrap()).collect();
    sockets.iter().map(|socket| socket.local_addr().unwrap().port()).collect()
}

pub fn send(path: &std::path::Path, sink: &str) -> gst::Pipeline {
    let sender = pipeline(&format!(
        "{} ! hrdsched sync=true ! mpegtsmux alignment=7 ! {sink} sync=false",
        reader(path, Codec::H264)
    ));
    sender.set_state(gst::State::Playing).unwrap();
    sender
}

pub fn long_stream(folder: &Folder) -> std::path::PathBuf {
    folder.encode_source(Codec::H264, "testsrc2=size=96x64:rate=25", 3000, X264_CBR)
}

#[test]
fn of_twenty_channels_only_the_one_whose_sender_dies_goes_down_and_it_comes_back() {
    const VICTIM: usize = 7;
    let folder = Folder::new();
    let (path, ports) = (long_stream(&folder), free_ports(20));
    let inputs: Vec<_> = ports.iter().map(|port| format!("udp://127.0.0.1:{port}")).collect();
    let mut monitor = Monitor::start(&[&inputs[..], &["--transport=false".to_owned()]].concat());
    let start = |port: &u16| send(&path, &format!("udpsink host=127.0.0.1 port={port}"));
    let mut senders: Vec<_> = ports.iter().map(start).collect();
    (0..20).for_each(|_| _ = monitor.next("up"));
    assert_eq!(monitor.values("hrd_up", &inputs), [1; 20]);
    let before = monitor.values("hrd_access_units_total", &inputs);

    senders[VICTIM].set_state(gst::State::Null).unwrap();
    assert_eq!(monitor.next("down")["input"], inputs[VICTIM]);
    let only_victim: Vec<_> = (0..20).map(|index| i64::from(index == VICTIM)).collect();
    assert_eq!(
        monitor.values("hrd_up", &inputs),
        only_victim.iter().map(|down| 1 - down).collect::<Vec<_>>()
    );
    promtool(&["check", "metrics"], &monitor.metrics());

    senders[VICTIM] = start(&ports[VICTIM]);
    assert_eq!(monitor.next("up")["input"], inputs[VICTIM]);
    assert_eq!(monitor.values("hrd_up", &inputs), [1; 20]);
    assert_eq!(monitor.values("hrd_reconnections_total", &inputs), only_victim);
    assert!(
        monitor
            .values("hrd_access_units_total", &inputs)
            .iter()
            .zip(before)
            .all(|(now, before)| *now > before)
    );

    assert_eq!(monitor.values("hrd_outages_total", &inputs), only_victim);

    assert_eq!(monitor.interrupt(), Some(1));
    for (index, input) in inputs.iter().enumerate() {
        let summary = monitor.next("summary");
        assert_eq!(summary["input"], *input);
        assert_eq!(summary["verdict"], if index == VICTIM { "fails" } else { "conforms" });
    }
    senders.iter().for_each(|sender| _ = sender.set_state(gst::State::Null).unwrap());
}

#[test]
fn a_feed_that_stops_shows_its_measured_underflow_while_it_still_counts_as_up() {
    let folder = Folder::new();
    let (path, port) = (long_stream(&folder), free_ports(1)[0]);
    let input = format!("udp://127.0.0.1:{port}");
    let monitor = Monitor::start(&["--measure-arrival".to_owned(), input.clone()]);
    let sender = send(&path, &format!("udpsink host=127.0.0.1 port={port}"));
    monitor.next("up");
    sender.set_state(gst::State::Null).unwrap();
    let is_counted = |line: &str| {
        line.starts_with("hrd_faults_total")
            && line.contains("underflow")
            && line.contains("measured")
            && !line.ends_with(" 0")
    };
    let up = format!("hrd_up{{input=\"{input}\"}} 1");
    let mut pages =
        std::iter::repeat_with(|| monitor.metrics()).take_while(|page| page.contains(&up));
    assert!(pages.any(|page| page.lines().any(is_counted)));
}

#[test]
fn an_encrypted_srt_feed_is_read_and_its_passphrase_shown_nowhere() {
    let folder = Folder::new();
    let (path, port) = (long_stream(&folder), free_ports(1)[0]);
    let sender = send(
        &path,
        &format!("srtsink uri=srt://127.0.0.1:{port}?mode=listener passphrase=correct-horse"),
    );
    let mut monitor = Monitor::start(&[format!("srt://127.0.0.1:{port}?passphrase=correct-horse")]);
    let said = monitor.next("up").to_string() + &monitor.metrics();
    assert!(matches!(monitor.interrupt(), Some(0 | 1 | 3)));
    assert!(!(said + &monitor.next("summary").to_string()).contains("horse"));
    sender.set_state(gst::State::Null).unwrap();
}

#[test]
fn an_rtsp_camera_is_read() {
    let folder = Folder::new();
    let camera = crate::support::rtsp::Camera::new(&folder.encode(Codec::H264, 90, X264_CBR));
    let mut monitor = Monitor::start(&[
        "--ignore=outage".to_owned(),
        format!("rtsp://admin:hunter22@127.0.0.1:{}/camera", camera.port),
    ]);
    assert_eq!(monitor.next("down")["input"], format!("rtsp://127.0.0.1:{}/camera", camera.port));
    assert_eq!(monitor.interrupt(), Some(0));
    assert_eq!(monitor.next("summary")["stats"]["access-units"], 90);
}

#[test]
fn an_http_file_is_checked_and_its_credentials_shown_nowhere() {
    let folder = Folder::new();
    let body = std::fs::read(underflowing(&folder, Codec::H264, "bad")).unwrap();
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap();
    std::thread::spawn(move || {
        for mut stream in server.incoming().flatten() {
            let request: Vec<_> = BufReader::new(&stream)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            let (status, body) = if request[0].contains("/good") {
                ("200 OK", &body[..])
            } else {
                ("404 Not Found", &[][..])
            };
            let head = format!(
                "HTTP/1.1 {status}\r\nContent-Length: {}\r\nAccept-Ranges: none\r\nConnection: close\r\n\r\n",
                body.len()
            );
            let _ = stream.write_all(&[head.as_bytes(), body].concat());
        }
    });
    let page = folder.path("page.html");
    for (flag, (path, status)) in ["", "--json", "--csv"]
        .into_iter()
        .flat_map(|flag| [(flag, ("good", 1)), (flag, ("gone", 2))])
    {
        let uri = format!("http://operator9:hunter22@{address}/{path}?token=t0ps3cret");
        let outcome = Outcome::of(
            command(flag).arg("--html").arg(&page).arg(uri).env("no_proxy", "127.0.0.1"),
        );
        assert_eq!(outcome.status, status, "{}", outcome.err);
        let said = outcome.out + &outcome.err + &std::fs::read_to_string(&page).unwrap();
        assert!(["operator9", "hunter22", "t0ps3cret"].iter().all(|secret| !said.contains(secret)));
    }
}

#[test]
fn a_name_stays_text_in_a_label() {
    let folder = Folder::new();
    let path = underflowing(&folder, Codec::H264, "a\"} 1\nforged{x=\"\\");
    let monitor = Monitor::start(&[path.to_str().unwrap().to_owned()]);
    monitor.next("hrd-underflow");
    promtool(&["check", "metrics"], &monitor.metrics());
    assert!(!monitor.metrics().contains("\nforged"));
}

#[test]
fn a_feed_that_never_comes_is_unreadable() {
    let outcome = hrdcheck("--duration 300ms", format!("udp://127.0.0.1:{}", free_ports(1)[0]));
    assert_eq!((outcome.status, outcome.err.contains("no readable picture")), (2, true));
}

#[test]
fn the_example_alerts_are_valid_and_use_real_metrics() {
    let rules = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/alerts.yml");
    promtool(&["check", "rules", rules], "");
    let (text, source) =
        (std::fs::read_to_string(rules).unwrap(), include_str!("../../src/cli/output/metrics.rs"));
    let names: Vec<_> = text
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("hrd_"))
        .collect();
    assert!(names.len() >= 5 && names.iter().all(|name| source.contains(&format!("\"{name}\""))));
}
