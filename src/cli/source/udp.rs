// SPDX-License-Identifier: MPL-2.0

//! Receives UDP and RTP in batches. The kernel stamps each datagram, so the batching blurs nothing.

use std::io::{ErrorKind, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Once;
use std::time::{Duration, Instant, SystemTime};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, MultiHeaders, recvmmsg, setsockopt, sockopt,
};
use nix::sys::time::TimeSpec;
use socket2::{Domain, Socket, Type};
use url::Url;

use super::flow::{Flow, Payload};
use super::{Event, Loss, Output, POLL};
use crate::cli::failure::Failure;
use crate::cli::output::complain;

/// The receive buffer asked for, which rides out a second of 60 Mbit/s.
pub const BUFFER_BYTES: usize = 8 << 20;
const BATCH: usize = 32;
const DATAGRAM_BYTES: usize = 1 << 16;
/// Linux's default buffer holds twice this much of 100 Mbit/s.
const BATCH_TIME: Duration = Duration::from_millis(5);
/// That of `udpsrc`.
const DEFAULT_PORT: u16 = 5004;

/// The address of a `udp` or `rtp` URI.
pub fn address(url: &Url) -> Option<SocketAddr> {
    let port = url.port().unwrap_or(DEFAULT_PORT);
    match url.scheme() {
        "udp" | "rtp" if url.host().is_none() => Some((Ipv4Addr::UNSPECIFIED, port).into()),
        "udp" | "rtp" => {
            url.socket_addrs(|| Some(port)).ok()?.into_iter().min_by_key(SocketAddr::is_ipv6)
        }
        _ => None,
    }
}

/// A unicast port is not shared, since the kernel would give each datagram to only one receiver.
pub fn bind(address: SocketAddr) -> Result<Socket, Failure> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_reuse_address(address.ip().is_multicast())?;
    socket.bind(&address.into()).map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => Failure::PortInUse,
        _ => error.into(),
    })?;
    match address.ip() {
        IpAddr::V4(group) if group.is_multicast() => {
            socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED)?
        }
        IpAddr::V6(group) if group.is_multicast() => socket.join_multicast_v6(&group, 0)?,
        _ => {}
    }
    Ok(socket)
}

fn prepare(socket: &Socket) -> std::io::Result<()> {
    static WARNING: Once = Once::new();
    setsockopt(socket, sockopt::ReceiveTimestampns, &true)?;
    setsockopt(socket, sockopt::RxqOvfl, &1)?;
    socket.set_recv_buffer_size(BUFFER_BYTES)?;
    // Linux reports twice what it has granted.
    let granted = socket.recv_buffer_size()? / 2;
    if granted < BUFFER_BYTES {
        WARNING.call_once(|| complain(&format!(
"the kernel has cut the receive buffer to {granted} bytes; if it drops datagrams, run: sysctl -w net.core.rmem_max={BUFFER_BYTES}")));
    }
    Ok(())
}

struct Datagram {
    len: usize,
    /// How long ago the kernel got it.
    age: Duration,
    /// How many the socket had dropped by then.
    drops: u32,
}

/// Reads those that have come into `buffer`, each `DATAGRAM_BYTES` after the last.
fn receive(socket: &Socket, buffer: &mut [u8]) -> nix::Result<Vec<Datagram>> {
    // Headers that have been used keep the length of their last control messages.
    let mut headers = MultiHeaders::<()>::preallocate(BATCH, Some(nix::cmsg_space!(TimeSpec, u32)));
    let mut slices: Vec<_> =
        buffer.chunks_mut(DATAGRAM_BYTES).map(|chunk| [IoSliceMut::new(chunk)]).collect();
    let messages =
        match recvmmsg(socket.as_raw_fd(), &mut headers, &mut slices, MsgFlags::MSG_DONTWAIT, None)
        {
            Err(Errno::EAGAIN | Errno::EINTR) => return Ok(Vec::new()),
            result => result?,
        };
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let datagrams = messages.map(|message| {
        let mut datagram = Datagram { len: message.bytes, age: Duration::ZERO, drops: 0 };
        for control in message.cmsgs().into_iter().flatten() {
            match control {
                ControlMessageOwned::ScmTimestampns(time) => {
                    datagram.age = now.saturating_sub(time.into())
                }
                ControlMessageOwned::RxqOvfl(drops) => datagram.drops = drops,
                _ => {}
            }
        }
        datagram
    });
    Ok(datagrams.collect())
}

/// Returns only if the flow is neither a transport stream nor RTP, or with a failure.
pub fn read(address: SocketAddr, output: &Output) -> Result<(), Failure> {
    let socket = bind(address)?;
    prepare(&socket)?;
    let (started, mut buffer) = (Instant::now(), vec![0; BATCH * DATAGRAM_BYTES]);
    let (mut flow, mut drops, mut latest) = (Flow::default(), 0u32, 0);
    loop {
        let datagrams = receive(&socket, &mut buffer).map_err(std::io::Error::from)?;
        let now = started.elapsed();
        for (datagram, data) in datagrams.iter().zip(buffer.chunks(DATAGRAM_BYTES)) {
            if let count @ 1.. =
                datagram.drops.wrapping_sub(std::mem::replace(&mut drops, datagram.drops))
            {
                output.send(Event::Loss(Loss::Socket, count.into()))?;
            }
            latest = latest.max(now.saturating_sub(datagram.age).as_nanos() as i64);
            flow.take(&data[..datagram.len], latest, output)?;
        }
        match flow.payload {
            Payload::Other => return Ok(()),
            Payload::Rtp(kind) => return Err(Failure::RtpPayload(kind)),
            Payload::Unknown | Payload::Transport => output.sink.poll(None)?,
        }
        match datagrams.len() {
            0 => {
                output.send(Event::Time(now.as_nanos() as i64))?;
                let timeout = PollTimeout::try_from(POLL).unwrap_or(PollTimeout::ZERO);
                // Whatever ends the wait, the next read tells.
                let _ = poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], timeout);
            }
            BATCH => {}
            _ => std::thread::sleep(BATCH_TIME),
        }
    }
}
