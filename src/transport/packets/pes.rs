// SPDX-License-Identifier: MPL-2.0

//! Gathers the payload of PES packets (2.4.3.6), whose header may span transport packets. The start
//! of a payload is held, so that headers which have lost a part never reach the video's parser.

use super::{PLAIN_BYTES, Packet, Packets};

/// A longer payload is handed on in parts, which stay in the fastest cache.
const MAX_HELD_BYTES: usize = 5 << 10;
/// Up to and including PES_header_data_length.
const FIXED_BYTES: usize = 9;

/// In ticks of 27 MHz, modulo 2^33 of 90 kHz.
#[derive(Clone, Copy, Debug)]
pub(in crate::transport) struct Stamps {
    pub pts: i64,
    pub dts: i64,
}

/// What a transport packet has brought.
#[derive(Clone, Copy, Default)]
pub(in crate::transport) struct Share {
    pub header_bytes: u8,
    pub payload_bytes: u8,
    pub stamps: Option<Stamps>,
    pub is_scrambled: bool,
    /// DSM_trick_mode_flag, if a PES header ends in the packet.
    pub is_trick_mode: Option<bool>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Waiting,
    Header,
    Payload,
}

#[derive(Default)]
pub(in crate::transport) struct PesAssembler {
    phase: Phase,
    header: Vec<u8>,
    payload: Vec<u8>,
    /// What is still to come by PES_packet_length. Encoders let that wrap, so it ends nothing.
    left: Option<usize>,
    is_stuffed: bool,
    /// Whether a part of the payload has been handed on.
    is_begun: bool,
}

fn timestamp(bytes: &[u8]) -> Option<i64> {
    let bits = bytes.get(..5)?.iter().fold(0, |bits, &byte| bits << 8 | i64::from(byte));
    Some(300 * ((bits >> 33 & 7) << 30 | (bits >> 17 & 0x7fff) << 15 | bits >> 1 & 0x7fff))
}

impl PesAssembler {
    pub fn held(&self) -> &[u8] {
        &self.payload
    }

    pub fn header(&self) -> &[u8] {
        &self.header
    }

    pub fn clear(&mut self) {
        self.payload.clear();
        self.is_begun = true;
    }

    /// How many more packets of payload make it due.
    pub fn room(&self) -> usize {
        MAX_HELD_BYTES.saturating_sub(self.payload.len()).div_ceil(PLAIN_BYTES).max(1)
    }

    /// Whether what is held should be handed on without waiting for the next header.
    pub fn is_due(&self) -> bool {
        self.left == Some(0) || self.payload.len() >= MAX_HELD_BYTES
    }

    /// Whether what is held is of use though packets after it are lost: it looks like the end of its
    /// PES packet, or is not the start.
    pub fn is_usable(&self) -> bool {
        self.is_begun || self.looks_ended()
    }

    /// Whether the last packet looks like the end of a PES packet, or none has begun.
    pub fn looks_ended(&self) -> bool {
        self.phase == Phase::Waiting || self.left.map_or(self.is_stuffed, |left| left == 0)
    }

    /// Skips everything up to the next header.
    pub fn abandon(&mut self) {
        (self.phase, self.left) = (Phase::Waiting, None);
    }

    pub fn take(&mut self, packet: Packet) -> Share {
        let (mut payload, mut share) = (packet.payload(), Share::default());
        if payload.is_empty() {
            return share;
        }
        if packet.starts_unit() {
            (self.phase, self.left, self.is_begun) = (Phase::Header, None, false);
            self.header.clear();
        }
        if self.phase == Phase::Header {
            share = self.read_header(&mut payload);
        }
        if self.phase == Phase::Payload {
            self.payload.extend_from_slice(payload);
            self.left = self.left.and_then(|left| left.checked_sub(payload.len()));
            share.payload_bytes = payload.len() as u8;
        }
        self.is_stuffed = packet.is_stuffed();
        share
    }

    /// Whether it is past the start of a payload, and holds nothing.
    pub fn is_caught_up(&self) -> bool {
        self.is_begun && self.payload.is_empty()
    }

    pub fn is_in_payload(&self) -> bool {
        self.phase == Phase::Payload
    }

    /// Takes up to `count` packets that hold nothing but payload.
    pub fn take_plain(&mut self, packets: &mut Packets, count: usize) {
        packets
            .take(count)
            .for_each(|packet| self.payload.extend_from_slice(packet.plain_payload()));
        self.count_plain(count);
    }

    /// Takes note of such packets without their bytes.
    pub fn count_plain(&mut self, count: usize) {
        (self.left, self.is_stuffed) =
            (self.left.and_then(|left| left.checked_sub(count * PLAIN_BYTES)), false);
    }

    fn read_header(&mut self, payload: &mut &[u8]) -> Share {
        let mut share = Share::default();
        loop {
            let whole =
                FIXED_BYTES + self.header.get(FIXED_BYTES - 1).map_or(0, |&more| usize::from(more));
            if self.header.len() == whole {
                break;
            }
            let count = (whole - self.header.len()).min(payload.len());
            if count == 0 {
                return share;
            }
            self.header.extend_from_slice(&payload[..count]);
            (*payload, share.header_bytes) = (&payload[count..], share.header_bytes + count as u8);
        }
        self.phase = Phase::Waiting;
        if let [0, 0, 1, _, high, low, first @ 0x80..0xc0, flags, _, ref fields @ ..] =
            self.header[..]
        {
            share.is_scrambled = first & 0x30 != 0;
            share.is_trick_mode = Some(flags & 0x08 != 0);
            self.phase = if share.is_scrambled { Phase::Waiting } else { Phase::Payload };
            self.left = usize::from(u16::from_be_bytes([high, low])).checked_sub(3 + fields.len());
            let pts = if flags & 0x80 != 0 { timestamp(fields) } else { None };
            share.stamps = pts.map(|pts| {
                let dts = if flags & 0x40 != 0 { timestamp(&fields[5..]) } else { None };
                Stamps { pts, dts: dts.unwrap_or(pts) }
            });
        }
        share
    }
}
