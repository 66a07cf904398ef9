// SPDX-License-Identifier: MPL-2.0

//! SEI message framing, and the timing messages that wait for their picture's SPS.

use super::bits::{BitReader, Error, Result};

/// Hundreds of times the largest SEI that encoders write.
pub(super) const MAX_NAL_BYTES: usize = 1 << 20;

pub(super) const BUFFERING_PERIOD: u32 = 0;
pub(super) const PICTURE_TIMING: u32 = 1;

/// Gives bytes without emulation prevention, at less cost than `BitReader`.
#[derive(Clone)]
pub(crate) struct ByteReader<'a> {
    data: &'a [u8],
    /// How many zeros have just been read. Absent where there is no emulation prevention.
    zeros: Option<usize>,
}

impl<'a> ByteReader<'a> {
    /// Reads the part of a NAL unit that follows its header.
    pub fn escaped(data: &'a [u8]) -> Self {
        Self { data, zeros: Some(0) }
    }

    pub fn plain(data: &'a [u8]) -> Self {
        Self { data, zeros: None }
    }

    /// The next bytes as they stand, if they are sure to hold no emulation prevention.
    #[inline]
    fn peek_plain(&self, len: usize) -> Option<&'a [u8]> {
        self.data.get(..len).filter(|bytes| bytes.iter().all(|&byte| byte != 3))
    }

    /// payloadType and payloadSize.
    #[inline]
    fn message_header(&mut self) -> Result<(u32, usize)> {
        // No emulation prevention follows a byte that is not zero.
        if let &[kind @ 1..=254, size @ 1..=254, ref payload @ ..] = self.data {
            *self = Self { data: payload, zeros: self.zeros.and(Some(0)) };
            return Ok((kind.into(), size.into()));
        }
        Ok((self.extended("payloadType")?, self.extended("payloadSize")? as usize))
    }

    fn extended(&mut self, name: &'static str) -> Result<u32> {
        let mut value = 0u32;
        loop {
            let byte = self.next().ok_or(Error::Truncated(name))?;
            value = value.saturating_add(byte.into());
            if byte != 0xff {
                return Ok(value);
            }
        }
    }
}

impl Iterator for ByteReader<'_> {
    type Item = u8;

    #[inline]
    fn next(&mut self) -> Option<u8> {
        let byte = *self.data.split_off_first()?;
        if let Some(zeros) = &mut self.zeros {
            *zeros = if byte == 0 { *zeros + 1 } else { 0 };
            if let (2.., [3, rest @ ..]) = (*zeros, self.data) {
                (*zeros, self.data) = (0, rest);
            }
        }
        Some(byte)
    }
}

/// A message whose payload has not been read yet.
pub(super) struct Message<'a> {
    pub kind: u32,
    size: usize,
    bytes: ByteReader<'a>,
}

impl Message<'_> {
    /// Replaces the content of `payload` with this message's.
    pub fn copy_to(self, payload: &mut Vec<u8>) -> Result<()> {
        payload.clear();
        match self.bytes.peek_plain(self.size) {
            Some(bytes) => payload.extend_from_slice(bytes),
            None => payload.extend(self.bytes.take(self.size)),
        }
        if payload.len() == self.size { Ok(()) } else { Err(Error::Truncated("sei_payload")) }
    }
}

/// Calls `visit` for each sei_message().
pub(super) fn for_each_message<'a>(
    mut bytes: ByteReader<'a>,
    mut visit: impl FnMut(Message<'a>) -> Result<()>,
) -> Result<()> {
    // A message takes two bytes at least; one byte is the trailing bits.
    while bytes.data.len() > 1 {
        let (kind, size) = bytes.message_header()?;
        let Some(after) = bytes.data.len().checked_sub(size) else {
            // Other messages are not ours to judge, and many devices miscount their user data.
            return if kind <= PICTURE_TIMING {
                Err(Error::Truncated("sei_payload"))
            } else {
                Ok(())
            };
        };
        visit(Message { kind, size, bytes: bytes.clone() })?;
        if after <= 1 {
            break;
        }
        bytes.by_ref().take(size).for_each(drop);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_come_back_as_they_were_before_emulation_prevention() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let (mut rbsp, mut written) = (Vec::new(), Vec::new());
            for _ in 0..random.usize(1..4) {
                let (kind, size) = (random.u8(..4), random.choice([0, 1, 2, 3, 9, 300]).unwrap());
                let payload: Vec<u8> =
                    (0..size).map(|_| [0, 0, 3, 0x80][random.usize(..4)]).collect();
                rbsp.extend([kind].into_iter().chain(vec![0xff; size / 255]));
                rbsp.extend([(size % 255) as u8].iter().chain(&payload));
                written.push((u32::from(kind), payload));
            }
            rbsp.push(0x80);
            let body = crate::rewrite::escape(&[], &rbsp);
            let mut read = Vec::new();
            let result = for_each_message(ByteReader::escaped(&body), |message| {
                let (kind, mut payload) = (message.kind, Vec::new());
                message.copy_to(&mut payload).map(|()| read.push((kind, payload)))
            });
            assert_eq!((result, read), (Ok(()), written));
        }
    }
}
