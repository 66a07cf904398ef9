// SPDX-License-Identifier: MPL-2.0

//! transport_packet() (2.4.3.2).

use crate::syntax::find_start_code;

pub(in crate::transport) const PACKET_BYTES: usize = 188;
/// The payload of a packet without an adaptation field.
pub(in crate::transport) const PLAIN_BYTES: usize = 184;
pub(in crate::transport) const NULL_PID: u16 = 0x1fff;
/// The byte that a PCR dates.
pub(in crate::transport) const PCR_OFFSET: u64 = 10;

#[derive(Clone, Copy)]
pub(in crate::transport) struct Packet<'a>(pub &'a [u8; PACKET_BYTES]);

impl<'a> Packet<'a> {
    /// Whether the transport_error_indicator is set.
    pub fn is_damaged(self) -> bool {
        self.0[1] & 0x80 != 0
    }

    pub fn starts_unit(self) -> bool {
        self.0[1] & 0x40 != 0
    }

    pub fn pid(self) -> u16 {
        u16::from_be_bytes([self.0[1], self.0[2]]) & NULL_PID
    }

    pub fn is_scrambled(self) -> bool {
        self.0[3] & 0xc0 != 0
    }

    pub fn has_payload(self) -> bool {
        self.0[3] & 0x10 != 0
    }

    pub fn counter(self) -> u8 {
        self.0[3] & 0xf
    }

    fn has_adaptation(self) -> bool {
        self.0[3] & 0x20 != 0
    }

    pub(super) fn flags(self) -> u8 {
        if self.has_adaptation() && self.0[4] > 0 { self.0[5] } else { 0 }
    }

    pub fn is_discontinuous(self) -> bool {
        self.flags() & 0x80 != 0
    }

    pub fn has_random_access_indicator(self) -> bool {
        self.flags() & 0x40 != 0
    }

    /// elementary_stream_priority_indicator.
    pub fn has_priority_indicator(self) -> bool {
        self.flags() & 0x20 != 0
    }

    /// In ticks of 27 MHz.
    pub fn pcr(self) -> Option<i64> {
        (self.flags() & 0x10 != 0 && self.0[4] >= 7).then(|| {
            let bits = self.0[6..12].iter().fold(0, |bits, &byte| bits << 8 | i64::from(byte));
            300 * (bits >> 15) + (bits & 0x1ff)
        })
    }

    /// Whether it holds nothing but stuffing and what concerns the clock.
    pub fn is_only_of_clock(self) -> bool {
        !self.has_payload() && self.flags() & !0x90 == 0
    }

    /// Whether its adaptation field is only there to fill it, as at the end of a PES packet.
    pub fn is_stuffed(self) -> bool {
        self.has_adaptation() && self.flags() == 0
    }

    pub fn payload(self) -> &'a [u8] {
        let start = if self.has_adaptation() { 5 + usize::from(self.0[4]) } else { 4 };
        if self.has_payload() { self.0.get(start..).unwrap_or_default() } else { &[] }
    }

    pub fn plain_payload(self) -> &'a [u8] {
        &self.0[PACKET_BYTES - PLAIN_BYTES..]
    }

    /// If it starts a PES packet of video in the clear: as much of that one's payload as it holds.
    pub fn video_start(self) -> Option<&'a [u8]> {
        match *self.payload() {
            [0, 0, 1, 0xe0..=0xef, ref rest @ ..] if self.starts_unit() && !self.is_scrambled() => {
                Some(
                    rest.get(4)
                        .and_then(|&len| rest.get(5 + usize::from(len)..))
                        .unwrap_or_default(),
                )
            }
            _ => None,
        }
    }

    /// Some of its bytes that a duplicate has too, which a PCR is not.
    pub fn fingerprint(self) -> u64 {
        let word =
            |at: usize| self.0[at..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
        word(12).wrapping_add(word(PACKET_BYTES - 8).rotate_left(1))
    }
}

/// Packets that follow each other in memory.
#[derive(Clone)]
pub(in crate::transport) struct Packets<'a> {
    data: &'a [u8],
    stride: usize,
}

impl<'a> Packets<'a> {
    pub fn new(data: &'a [u8], stride: usize) -> Self {
        Self { data, stride }
    }

    /// Splits off those at the front that only carry on the payload of `last`, and counts them.
    pub fn split_plain(&mut self, last: Packet) -> (Self, usize) {
        let [sync, high, low] = [last.0[0], last.0[1] & 0x3f, last.0[2]];
        let header =
            |step: usize| [sync, high, low, 0x10 | last.counter().wrapping_add(step as u8) & 0xf];
        let count = self
            .clone()
            .zip(1..)
            .take_while(|(packet, step)| packet.0[..4] == header(*step))
            .count();
        let (plain, rest) = self.data.split_at((count * self.stride).min(self.data.len()));
        self.data = rest;
        (Self { data: plain, ..*self }, count)
    }

    /// Passes over those at the front whose payloads hold no start code, not even across two, up to
    /// one that does not end in a zero. Returns how many they are.
    pub fn skip_opaque(&mut self) -> usize {
        let clear = find_start_code(self.data).map_or(self.data.len(), |end| end - 3) / self.stride;
        let (mut count, mut tail) = (0, [1, 1]);
        for (packet, index) in self.clone().take(clear).zip(1..) {
            if tail[1] == 0
                && matches!((tail[0], packet.plain_payload()), (0, [1, ..]) | (_, [0, 1, ..]))
            {
                break;
            }
            tail = [packet.0[PACKET_BYTES - 2], packet.0[PACKET_BYTES - 1]];
            count = if tail[1] == 0 { count } else { index };
        }
        self.data = &self.data[count * self.stride..];
        count
    }
}

impl<'a> Iterator for Packets<'a> {
    type Item = Packet<'a>;

    fn next(&mut self) -> Option<Packet<'a>> {
        let packet = Packet(self.data.first_chunk()?);
        self.data = self.data.get(self.stride..).unwrap_or_default();
        Some(packet)
    }

    fn last(self) -> Option<Packet<'a>> {
        self.data[self.data.len().checked_sub(self.stride)?..].first_chunk().map(Packet)
    }
}
