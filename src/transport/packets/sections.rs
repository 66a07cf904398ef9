// SPDX-License-Identifier: MPL-2.0

//! Gathers the sections of one PID (2.4.4).

use mpeg2ts_reader::mpegts_crc;

use super::Packet;

const STUFFING: u8 = 0xff;

/// A section of the long form that is in force and whose CRC is right.
pub(in crate::transport) struct Section<'a> {
    pub table: u8,
    /// The transport stream's id, or the program's number.
    pub extension: u16,
    pub version: u8,
    pub number: u8,
    pub body: &'a [u8],
}

impl<'a> Section<'a> {
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        let [table, 0x80..=0xff, _, high, low, version, number, _, ref body @ .., _, _, _, _] =
            *bytes
        else {
            return None;
        };
        (version & 1 == 1 && mpegts_crc::sum32(bytes) == 0).then_some(Self {
            table,
            extension: u16::from_be_bytes([high, low]),
            version,
            number,
            body,
        })
    }
}

#[derive(Default)]
pub(in crate::transport) struct Sections {
    /// The start of a section whose end has not come.
    open: Vec<u8>,
}

impl Sections {
    /// Calls `visit` with the bytes of each section that ends in the packet.
    pub fn take(&mut self, packet: Packet, mut visit: impl FnMut(&[u8])) {
        let (end, start) = match packet.payload().split_first() {
            Some((&pointer, rest)) if packet.starts_unit() => {
                rest.split_at(rest.len().min(pointer.into()))
            }
            _ => (packet.payload(), &[][..]),
        };
        if !self.open.is_empty() {
            self.append(end, &mut visit);
        }
        if !start.is_empty() {
            self.open.clear();
            self.append(start, &mut visit);
        }
    }

    fn append(&mut self, bytes: &[u8], visit: &mut impl FnMut(&[u8])) {
        self.open.extend_from_slice(bytes);
        while let [table, high, low, ..] = self.open[..] {
            let len = 3 + usize::from(u16::from_be_bytes([high & 0xf, low]));
            if table == STUFFING {
                return self.open.clear();
            }
            let Some(section) = self.open.get(..len) else {
                return;
            };
            visit(section);
            self.open.drain(..len);
        }
    }
}
