// SPDX-License-Identifier: MPL-2.0

//! hrdcheck: beside cat and ffprobe, on input that is made to hurt, and on many feeds at once.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::resource::UsageWho;

use crate::inputs::{containers, sixteen_programs};
use crate::support::encode::Folder;
use crate::support::writer::{Codec, Stream};
use crate::timing::{FEW_ROUNDS, of_command, spent};
use crate::turns::compare;

const HRDCHECK: &str = env!("CARGO_BIN_EXE_hrdcheck");

fn command(program: &str, flags: &str, input: &Path) -> Command {
    let mut command = Command::new(program);
    command.args(flags.split_whitespace()).arg(input);
    command
}

pub fn beside_other_readers() {
    println!(
        "{:<28}{:>8}{:>10}{:>10}{:>14}",
        "CPU seconds", "cat", "ffprobe", "hrdcheck", "of ffprobe's"
    );
    let [raw, ts, mp4] = containers();
    for (name, path) in
        [("raw", raw), ("transport stream", ts), ("16 programs", sixteen_programs()), ("MP4", mp4)]
    {
        let commands = [
            ("ffprobe", "-count_packets -show_entries stream=nb_read_packets"),
            ("cat", ""),
            (HRDCHECK, "--transport --program all"),
        ];
        let [(ffprobe, _), (cat, _), (ours, ratio)] = compare(
            FEW_ROUNDS,
            commands.map(|(program, flags)| command(program, flags, &path)),
            of_command,
        );
        println!("{name:<28}{cat:>8.3}{ffprobe:>10.3}{ours:>10.3}{ratio:>14.2}");
    }
}

pub fn on_hostile_input() {
    println!("{:<28}{:>8}{:>10}{:>8}", "CPU seconds", "20 MB", "200 MB", "ratio");
    let (folder, stream) = (Folder::new(), Stream::new(Codec::H264));
    let start = stream.write(&stream.pictures(10, 10)).concat();
    for (name, pattern) in [
        ("zero padding", &[0][..]),
        ("one huge NAL unit", &[0xaa]),
        ("tiny NAL units", &[0, 0, 1, 12, 0x80]),
    ] {
        let paths = [20, 200].map(|megabytes| {
            folder.save(
                &format!("{megabytes}.264"),
                &[&start[..], &pattern.repeat(megabytes * 1_000_000 / pattern.len())].concat(),
            )
        });
        let [small, large] = paths.map(|path| {
            (0..3).map(|_| of_command(&mut command(HRDCHECK, "", &path))).fold(f64::MAX, f64::min)
        });
        println!("{name:<28}{small:>8.3}{large:>10.3}{:>8.1}", large / small);
    }
}

/// Sends the first seconds of a stream to several ports at its own pace, and scrapes once a second.
pub fn over_udp() {
    const CHANNELS: usize = 16;
    const SECONDS: usize = 10;
    const BYTES_A_SECOND: usize = 2_600_000;
    let mut data = vec![0; SECONDS * BYTES_A_SECOND / 1316 * 1316];
    std::fs::File::open(&containers()[1]).unwrap().read_exact(&mut data).unwrap();
    let addresses = [(); CHANNELS]
        .map(|()| UdpSocket::bind("127.0.0.1:0").unwrap())
        .map(|socket| socket.local_addr().unwrap());
    let seconds = spent(UsageWho::RUSAGE_CHILDREN, || {
        let mut child = Command::new(HRDCHECK)
            .args(["--listen", "0"])
            .args(addresses.map(|address| format!("udp://{address}")))
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
        let server = lines.next().unwrap().unwrap().split('/').nth(2).unwrap().to_owned();
        let scrape = || {
            let (mut stream, mut page) = (TcpStream::connect(&server).unwrap(), String::new());
            stream
                .write_all(b"GET /metrics HTTP/1.0\r\n\r\n")
                .and_then(|()| stream.read_to_string(&mut page))
                .unwrap();
            page
        };
        std::thread::sleep(Duration::from_secs(1));
        let (socket, start) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Instant::now());
        for (index, datagram) in data.chunks(1316).enumerate() {
            std::thread::sleep(
                Duration::from_secs_f64((index * 1316) as f64 / BYTES_A_SECOND as f64)
                    .saturating_sub(start.elapsed()),
            );
            addresses.iter().for_each(|address| _ = socket.send_to(datagram, address).unwrap());
            if index % (BYTES_A_SECOND / 1316) == 0 {
                scrape();
            }
        }
        let page = scrape();
        let whole = page.lines().filter(|line| {
            line.starts_with("hrd_transport_continuity_errors_total{") && line.ends_with(" 0")
        });
        assert_eq!(whole.count(), CHANNELS, "packets were lost");
        child.kill().and_then(|()| child.wait()).unwrap();
    });
    println!(
        "Channels of 20 Mbit/s a core, from UDP to the metrics: {:.0}",
        (CHANNELS * SECONDS) as f64 / seconds
    );
}
