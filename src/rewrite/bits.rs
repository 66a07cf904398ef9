// SPDX-License-Identifier: MPL-2.0

//! Writes syntax elements, SEI messages and NAL units.

use bitstream_io::{BigEndian, BitWrite, BitWriter};
use smallvec::SmallVec;

/// What is written for every picture is short enough to need no allocation.
pub(crate) type Bytes = SmallVec<[u8; 32]>;

/// A vector takes whatever it is given, so no write fails.
pub(crate) struct Writer(BitWriter<Bytes, BigEndian>);

impl Default for Writer {
    fn default() -> Self {
        Self(BitWriter::new(Bytes::new()))
    }
}

impl Writer {
    /// The low `width` bits of `value`, for a width up to 63.
    pub fn u(&mut self, width: u32, value: impl Into<u64>) -> &mut Self {
        let _ = self.0.write_unsigned_var(width, value.into() & ((1 << width) - 1));
        self
    }

    pub fn flag(&mut self, value: bool) -> &mut Self {
        self.u(1, value)
    }

    pub fn zeros(&mut self, width: u32) -> &mut Self {
        self.u(width, 0u8)
    }

    pub fn ue(&mut self, value: u32) -> &mut Self {
        let code = u64::from(value) + 1;
        self.zeros(code.ilog2()).u(code.ilog2() + 1, code)
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        let _ = self.0.write_bytes(bytes);
        self
    }

    /// Fills the byte that has been begun.
    pub fn align(&mut self, bit: bool) -> &mut Self {
        while bit && !self.0.byte_aligned() {
            self.flag(true);
        }
        let _ = self.0.byte_align();
        self
    }

    /// Appends an sei_message() whose payload `fill` writes.
    pub fn message(&mut self, kind: u8, fill: impl FnOnce(&mut Self)) -> &mut Self {
        let mut payload = Self::default();
        fill(&mut payload);
        if !payload.0.byte_aligned() {
            payload.flag(true).align(false);
        }
        let payload = payload.0.into_writer();
        self.u(8, kind);
        (0..payload.len() / 255).for_each(|_| _ = self.u(8, 255u8));
        self.u(8, (payload.len() % 255) as u8).bytes(&payload)
    }

    /// The NAL unit, with trailing bits and emulation prevention. The writer is left empty.
    pub fn finish(&mut self, header: &[u8]) -> Bytes {
        self.flag(true).align(false);
        escape(header, &std::mem::take(self).0.into_writer())
    }
}

pub(crate) fn escape(header: &[u8], rbsp: &[u8]) -> Bytes {
    let (mut nal, mut zeros) = (Bytes::from_slice(header), 0);
    for &byte in rbsp {
        if byte <= 3 && zeros == 2 {
            nal.push(3);
            zeros = 0;
        }
        zeros = if byte == 0 { zeros + 1 } else { 0 };
        nal.push(byte);
    }
    nal
}
