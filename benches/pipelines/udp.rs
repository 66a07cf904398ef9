// SPDX-License-Identifier: MPL-2.0

//! Feeds at their own pace over the loopback interface: hrdcheck, beside a program that only receives.

use std::io::{BufRead, BufReader, IoSliceMut, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::sys::resource::UsageWho;
use nix::sys::socket::{MsgFlags, MultiHeaders, recvmmsg};

use crate::checker::HRDCHECK;
use crate::inputs::containers;
use crate::timing::spent;

const CHANNELS: usize = 16;
const SECONDS: usize = 10;
const BYTES_A_SECOND: usize = 2_600_000;
const DATAGRAM: usize = 1316;

fn send(data: &[u8], addresses: &[SocketAddr], each_second: impl Fn()) {
    let (socket, start) = (UdpSocket::bind("127.0.0.1:0").unwrap(), Instant::now());
    for (index, datagram) in data.chunks(DATAGRAM).enumerate() {
        let due = Duration::from_secs_f64((index * DATAGRAM) as f64 / BYTES_A_SECOND as f64);
        std::thread::sleep(due.saturating_sub(start.elapsed()));
        addresses.iter().for_each(|address| _ = socket.send_to(datagram, address).unwrap());
        if index % (BYTES_A_SECOND / DATAGRAM) == 0 {
            each_second();
        }
    }
}

/// The CPU seconds of threads that read what has come every 5 ms, as hrdcheck does.
fn only_receiving(data: &[u8]) -> f64 {
    let sockets = [(); CHANNELS].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let is_over = AtomicBool::new(false);
    let receive = |socket: &UdpSocket| {
        let (mut buffers, mut headers) =
            ([[0; DATAGRAM]; 32], MultiHeaders::<()>::preallocate(32, None));
        while !is_over.load(Ordering::Relaxed) {
            let mut slices = buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
            let _ = recvmmsg(
                socket.as_raw_fd(),
                &mut headers,
                &mut slices,
                MsgFlags::MSG_DONTWAIT,
                None,
            );
            std::thread::sleep(Duration::from_millis(5));
        }
    };
    std::thread::scope(|scope| {
        let threads = sockets
            .each_ref()
            .map(|socket| scope.spawn(|| spent(UsageWho::RUSAGE_THREAD, || receive(socket))));
        send(data, &sockets.each_ref().map(|socket| socket.local_addr().unwrap()), || ());
        is_over.store(true, Ordering::Relaxed);
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    })
}

/// The CPU seconds with a scrape each second, and the most KiB that were resident.
fn checking(data: &[u8]) -> (f64, usize) {
    let addresses = [(); CHANNELS]
        .map(|()| UdpSocket::bind("127.0.0.1:0").unwrap())
        .map(|socket| socket.local_addr().unwrap());
    let mut resident = 0;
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
        send(data, &addresses, || _ = scrape());
        let is_whole = |line: &&str| {
            line.starts_with("hrd_transport_continuity_errors_total{") && line.ends_with(" 0")
        };
        assert_eq!(scrape().lines().filter(is_whole).count(), CHANNELS, "packets were lost");
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        resident = status
            .split("VmHWM:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse()
            .unwrap();
        child.kill().and_then(|()| child.wait()).unwrap();
    });
    (seconds, resident)
}

pub fn compare() {
    let mut data = vec![0; SECONDS * BYTES_A_SECOND / DATAGRAM * DATAGRAM];
    std::fs::File::open(&containers()[1]).unwrap().read_exact(&mut data).unwrap();
    let (least, (seconds, resident)) = (only_receiving(&data), checking(&data));
    println!(
        "From UDP to the metrics: {:.0} channels of 20 Mbit/s a core, {:.2} times the CPU of only receiving, {} KiB a channel",
        (CHANNELS * SECONDS) as f64 / seconds,
        seconds / least,
        resident / CHANNELS
    );
}
