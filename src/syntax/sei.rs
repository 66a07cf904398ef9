// SPDX-License-Identifier: MPL-2.0

//! SEI message framing, and the timing messages that wait for their picture's SPS.

use super::bits::{BitReader, Error, Result};

/// Hundreds of times the largest SEI that encoders write.
pub(super) const MAX_NAL_BYTES: usize = 1 << 20;

pub(super) const BUFFERING_PERIOD: u32 = 0;
pub(super) const PICTURE_TIMING: u32 = 1;

/// A message whose payload has not been read yet.
pub(super) struct Message<'a> {
    pub kind: u32,
    size: usize,
    reader: BitReader<'a>,
}

impl Message<'_> {
    /// Replaces the content of `payload` with this message's.
    pub fn copy_to(mut self, payload: &mut Vec<u8>) -> Result<()> {
        payload.clear();
        for _ in 0..self.size {
            payload.push(self.reader.u(8, "sei_payload")? as u8);
        }
        Ok(())
    }
}

fn extended_byte(r: &mut BitReader, name: &'static str) -> Result<u32> {
    let mut value = 0u32;
    loop {
        let byte = r.u(8, name)?;
        value = value.saturating_add(byte);
        if byte != 0xff {
            return Ok(value);
        }
    }
}

/// Calls `visit` for each sei_message().
pub(super) fn for_each_message<'a>(
    mut r: BitReader<'a>,
    mut visit: impl FnMut(Message<'a>) -> Result<()>,
) -> Result<()> {
    // A message takes two bytes at least; one byte is the trailing bits.
    while r.remaining() > 1 {
        let kind = extended_byte(&mut r, "payloadType")?;
        let size = extended_byte(&mut r, "payloadSize")? as usize;
        let Some(after) = r.remaining().checked_sub(size) else {
            // Other messages are not ours to judge, and many devices miscount their user data.
            return if kind <= PICTURE_TIMING {
                Err(Error::Truncated("sei_payload"))
            } else {
                Ok(())
            };
        };
        visit(Message { kind, size, reader: r.clone() })?;
        if after <= 1 || r.skip(size as u64 * 8, "sei_payload").is_err() {
            break;
        }
    }
    Ok(())
}

/// A payload kept until the first slice tells which SPS it is to be read with.
#[derive(Default)]
pub(super) struct Kept {
    payload: Vec<u8>,
    present: bool,
}

impl Kept {
    pub fn clear(&mut self) {
        self.present = false;
    }

    pub fn keep(&mut self, message: Message) -> Result<()> {
        let result = message.copy_to(&mut self.payload);
        self.present = result.is_ok();
        result
    }

    pub fn reader(&self) -> Option<BitReader<'_>> {
        self.present.then(|| BitReader::plain(&self.payload))
    }
}

/// The timing messages since the last slice.
#[derive(Default)]
pub(super) struct Pending {
    pub period: Kept,
    pub timing: Kept,
    pub misordered: bool,
    after_other: bool,
}

impl Pending {
    pub fn accept(&mut self, message: Message) -> Result<()> {
        match message.kind {
            BUFFERING_PERIOD => {
                self.misordered |= self.after_other && !self.period.present;
                self.period.keep(message)
            }
            kind => {
                self.after_other = true;
                if kind == PICTURE_TIMING { self.timing.keep(message) } else { Ok(()) }
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        !(self.period.present || self.timing.present)
    }

    pub fn clear(&mut self) {
        self.period.clear();
        self.timing.clear();
        self.misordered = false;
        self.after_other = false;
    }
}
