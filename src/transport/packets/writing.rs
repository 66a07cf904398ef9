// SPDX-License-Identifier: MPL-2.0

//! Makes packets, and changes the PCR of others.

use super::{NULL_PID, PACKET_BYTES, PLAIN_BYTES, Packet};

pub(in crate::transport) type PacketBytes = [u8; PACKET_BYTES];

const DISCONTINUITY: u8 = 0x80;
const HAS_PCR: u8 = 0x10;
pub(in crate::transport) const RANDOM_ACCESS: u8 = 0x40;
const ACCESS_FLAGS: u8 = RANDOM_ACCESS | 0x20;
/// The flags of the fields that follow a PCR.
const LATER_FIELDS: u8 = 0x0f;

/// Filled with stuffing. `control` is the fourth byte.
const fn blank(pid: u16, starts_unit: bool, control: u8) -> PacketBytes {
    let (mut packet, [high, low]) = ([0xff; PACKET_BYTES], pid.to_be_bytes());
    (packet[0], packet[1], packet[2], packet[3]) =
        (0x47, high | (starts_unit as u8) << 6, low, control);
    packet
}

pub(in crate::transport) const NULL_PACKET: PacketBytes = blank(NULL_PID, false, 0x10);

/// A packet without payload, for `set_pcr`.
pub(in crate::transport) fn pcr_packet(pid: u16, counter: u8) -> PacketBytes {
    let mut packet = blank(pid, false, 0x20 | counter & 0xf);
    (packet[4], packet[5]) = (PLAIN_BYTES as u8 - 1, 0);
    packet
}

/// Writes a PCR over the packet's own, or into its stuffing. False if there is no room for one.
pub(in crate::transport) fn set_pcr(
    packet: &mut PacketBytes,
    ticks: i64,
    is_new_base: bool,
) -> bool {
    let flags = Packet(packet).flags();
    let has_room = packet[3] & 0x20 != 0
        && packet[4] >= 7
        && (flags & HAS_PCR != 0 || flags & (LATER_FIELDS | DISCONTINUITY) == 0);
    if has_room {
        let ticks = ticks.rem_euclid(300 << 33);
        packet[5] = flags & !DISCONTINUITY | HAS_PCR | if is_new_base { DISCONTINUITY } else { 0 };
        packet[6..12]
            .copy_from_slice(&(((ticks / 300) << 15) | 0x7e00 | (ticks % 300)).to_be_bytes()[2..]);
    }
    has_room
}

/// The packets that carry a section, with their counters at zero.
pub(in crate::transport) fn section_packets(pid: u16, section: &[u8]) -> Vec<PacketBytes> {
    let payload = [&[0], section].concat();
    let packet = |(index, piece): (usize, &[u8])| {
        let mut packet = blank(pid, index == 0, 0x10);
        packet[4..4 + piece.len()].copy_from_slice(piece);
        packet
    };
    payload.chunks(PLAIN_BYTES).enumerate().map(packet).collect()
}

/// The packet's adaptation field without its payload, if that says more than where decoding can start.
pub(in crate::transport) fn without_payload(packet: Packet, counter: u8) -> Option<PacketBytes> {
    let field = packet
        .0
        .get(5..5 + usize::from(packet.0[4]))
        .filter(|_| packet.flags() & !ACCESS_FLAGS != 0)?;
    let mut bare = pcr_packet(packet.pid(), counter);
    bare[5..5 + field.len()].copy_from_slice(field);
    bare[5] &= !ACCESS_FLAGS;
    Some(bare)
}

/// The packet's random_access_indicator and elementary_stream_priority_indicator, for `pes_packets`.
pub(in crate::transport) fn access_flags(packet: Packet) -> u8 {
    packet.flags() & ACCESS_FLAGS
}

/// The packets that carry a PES packet, with their counters at zero. `flags` are for the first.
pub(in crate::transport) fn pes_packets(
    pid: u16,
    flags: u8,
    mut pes: &[u8],
) -> impl Iterator<Item = PacketBytes> {
    let mut first = Some(flags);
    std::iter::from_fn(move || {
        let (starts_unit, flags) = (first.is_some(), first.take().unwrap_or(0));
        let payload = pes
            .split_off(..pes.len().min(PLAIN_BYTES - if flags == 0 { 0 } else { 2 }))
            .filter(|payload| !payload.is_empty())?;
        let field = PLAIN_BYTES - payload.len();
        let mut packet = blank(pid, starts_unit, if field == 0 { 0x10 } else { 0x30 });
        (packet[4], packet[5]) = (field.saturating_sub(1) as u8, flags);
        packet[PACKET_BYTES - payload.len()..].copy_from_slice(payload);
        Some(packet)
    })
}
