// SPDX-License-Identifier: MPL-2.0

//! Reads a packet capture, in pcap or pcapng. Each UDP destination is a variant of the input.

use std::collections::HashMap;
use std::io::Read;
use std::net::SocketAddr;

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, Linktype, PcapBlockOwned, PcapError, create_reader};

use super::bytes::Bytes;
use super::flow::{Flow, Payload};
use super::{Event, Output, Variant};
use crate::cli::failure::Failure;
use crate::timestamps::{SECOND, bounded};

/// Four times the largest packet that tcpdump keeps.
const BUFFER_BYTES: usize = 1 << 20;
/// A capture of a busy machine has many that are of no interest.
const MAX_FLOWS: usize = 1 << 16;
const FIRST_DYNAMIC_PAYLOAD_TYPE: u8 = 96;

pub fn is_capture(head: &[u8]) -> bool {
    matches!(
        head,
        [0xa1, 0xb2, 0xc3, 0xd4, ..]
            | [0xd4, 0xc3, 0xb2, 0xa1, ..]
            | [0xa1, 0xb2, 0x3c, 0x4d, ..]
            | [0x4d, 0x3c, 0xb2, 0xa1, ..]
            | [0x0a, 0x0d, 0x0d, 0x0a, ..]
    )
}

/// Keeps the failure that `Read` has no room for.
struct Source<'a>(&'a mut Bytes, &'a mut Option<Failure>);

impl Read for Source<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let bytes = self
            .0
            .read(buffer.len() as u64)
            .map_err(|failure| std::io::Error::other(self.1.insert(failure).clone()))?;
        buffer[..bytes.len()].copy_from_slice(bytes);
        Ok(bytes.len())
    }
}

#[derive(Clone, Copy)]
struct Interface {
    link: Linktype,
    ticks_a_second: u64,
}

fn slice(link: Linktype, frame: &[u8]) -> Result<Option<LaxSlicedPacket<'_>>, Failure> {
    let by_ether_type = |at: usize, header: usize| {
        let kind = u16::from_be_bytes(*frame.get(at..)?.first_chunk()?);
        Some(LaxSlicedPacket::from_ether_type(EtherType(kind), frame.get(header..)?))
    };
    Ok(match link {
        Linktype::ETHERNET => LaxSlicedPacket::from_ethernet(frame).ok(),
        Linktype::LINUX_SLL => by_ether_type(14, 16),
        Linktype::LINUX_SLL2 => by_ether_type(0, 20),
        Linktype::NULL | Linktype::LOOP => {
            frame.get(4..).and_then(|packet| LaxSlicedPacket::from_ip(packet).ok())
        }
        Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 => LaxSlicedPacket::from_ip(frame).ok(),
        other => {
            return Err(Failure::other(format!(
                "it is a capture of link type {other}, which cannot be read"
            )));
        }
    })
}

struct Capture<'a> {
    output: &'a Output,
    interfaces: Vec<Interface>,
    flows: HashMap<SocketAddr, (Flow, Output)>,
    /// In nanoseconds: the first packet's time, and the latest since then.
    start: Option<i128>,
    now: i64,
    /// Datagrams that are cut short or in fragments.
    partial: u64,
}

impl Capture<'_> {
    fn block(&mut self, block: PcapBlockOwned) -> Result<(), Failure> {
        match block {
            PcapBlockOwned::LegacyHeader(header) => {
                let ticks_a_second =
                    if header.is_nanosecond_precision() { 1_000_000_000 } else { 1_000_000 };
                self.interfaces = vec![Interface { link: header.network, ticks_a_second }];
            }
            PcapBlockOwned::Legacy(packet) => {
                let ticks = u64::from(packet.ts_sec) * self.interface(0)?.ticks_a_second
                    + u64::from(packet.ts_usec);
                self.frame(0, ticks, packet.data)?;
            }
            PcapBlockOwned::NG(Block::SectionHeader(_)) => self.interfaces.clear(),
            PcapBlockOwned::NG(Block::InterfaceDescription(interface)) => {
                let ticks_a_second = interface.ts_resolution().unwrap_or(1_000_000).max(1);
                self.interfaces.push(Interface { link: interface.linktype, ticks_a_second });
            }
            PcapBlockOwned::NG(Block::EnhancedPacket(packet)) => {
                self.frame(
                    packet.if_id,
                    u64::from(packet.ts_high) << 32 | u64::from(packet.ts_low),
                    packet.packet_data(),
                )?;
            }
            PcapBlockOwned::NG(Block::SimplePacket(_)) => {
                return Err(Failure::other("its packets have no times"));
            }
            PcapBlockOwned::NG(_) => {}
        }
        Ok(())
    }

    fn interface(&self, index: u32) -> Result<Interface, Failure> {
        self.interfaces
            .get(index as usize)
            .copied()
            .ok_or_else(|| Failure::other("a packet names an interface that it does not describe"))
    }

    fn frame(&mut self, interface: u32, ticks: u64, frame: &[u8]) -> Result<(), Failure> {
        let Interface { link, ticks_a_second } = self.interface(interface)?;
        let time = i128::from(ticks) * i128::from(SECOND) / i128::from(ticks_a_second);
        let elapsed = time - *self.start.get_or_insert(time);
        self.now = bounded(elapsed.clamp(self.now.into(), i64::MAX.into()) as i64);
        let Some(packet) = slice(link, frame)? else {
            return Ok(());
        };
        let (host, payload) = match &packet.net {
            Some(LaxNetSlice::Ipv4(ip)) => (ip.header().destination_addr().into(), ip.payload()),
            Some(LaxNetSlice::Ipv6(ip)) => (ip.header().destination_addr().into(), ip.payload()),
            _ => return Ok(()),
        };
        let (Some(TransportSlice::Udp(udp)), false) = (&packet.transport, payload.incomplete)
        else {
            self.partial += u64::from(payload.ip_number == etherparse::IpNumber::UDP);
            return Ok(());
        };
        let (address, index) = (SocketAddr::new(host, udp.destination_port()), self.flows.len());
        if index == MAX_FLOWS {
            return Err(Failure::other(format!("it has {MAX_FLOWS} UDP flows or more")));
        }
        let (flow, output) = self.flows.entry(address).or_insert_with(|| {
            let variant = Variant { index, name: address.to_string().into(), has_siblings: true };
            (Flow::default(), Output { variant: Some(variant), ..self.output.clone() })
        });
        if udp.payload().is_empty() { Ok(()) } else { flow.take(udp.payload(), self.now, output) }
    }

    fn finish(&mut self) -> Result<(), Failure> {
        for (flow, output) in self.flows.values_mut() {
            flow.finish(self.now, output)?;
            if let Payload::Rtp(kind @ FIRST_DYNAMIC_PAYLOAD_TYPE..) = flow.payload {
                output.send(Event::Omission(Failure::other(format!("it is RTP of payload type {kind}, and of a capture only transport streams are checked"))))?;
            }
        }
        self.output.send(Event::Time(self.now))?;
        match self.partial {
            0 if self.flows.values().all(|(flow, _)| flow.payload != Payload::Transport) => {
                Err(Failure::NoVideo(" in a transport stream over UDP".to_owned()))
            }
            0 => Ok(()),
            count => Err(Failure::other(format!(
                "{count} of its datagrams are cut short or in fragments; capture with tcpdump -s 0"
            ))),
        }
    }

    fn read(&mut self, source: Source) -> Result<(), Failure> {
        let damaged = |position| Failure::Damaged(position, "a packet of the capture should begin");
        let mut reader = create_reader(BUFFER_BYTES, source).map_err(|_| damaged(0))?;
        let mut position = 0;
        loop {
            match reader.next() {
                Ok((len, block)) => {
                    self.block(block)?;
                    reader.consume(len);
                    position += len as u64;
                }
                Err(PcapError::Eof) => return Ok(()),
                Err(PcapError::Incomplete(_)) => reader.refill().map_err(|_| damaged(position))?,
                Err(PcapError::UnexpectedEof) => {
                    return Err(Failure::Cut(position, "inside a packet".to_owned()));
                }
                Err(_) => return Err(damaged(position)),
            }
        }
    }
}

pub fn read(bytes: &mut Bytes, output: &Output) -> Result<(), Failure> {
    output.send(Event::Capture)?;
    let mut capture = Capture {
        output,
        interfaces: Vec::new(),
        flows: HashMap::new(),
        start: None,
        now: 0,
        partial: 0,
    };
    let mut failure = None;
    let result = capture.read(Source(bytes, &mut failure));
    failure.map_or(result, Err).and(capture.finish())
}
