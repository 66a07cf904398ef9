// SPDX-License-Identifier: MPL-2.0

//! SEI message framing, and the timing messages that wait for their picture's SPS.

use super::Codec;
use super::bits::{BitReader, Error, Result};

/// Hundreds of times the largest SEI that encoders write.
pub(super) const MAX_NAL_BYTES: usize = 1 << 20;

// payloadType.
pub(crate) const BUFFERING_PERIOD: u32 = 0;
pub(crate) const PICTURE_TIMING: u32 = 1;
const FILLER_PAYLOAD: u32 = 3;
pub(super) const USER_DATA_UNREGISTERED: u32 = 5;
pub(crate) const RECOVERY_POINT: u32 = 6;
pub(crate) const ACTIVE_PARAMETER_SETS: u32 = 129;
pub(super) const DECODING_UNIT_INFO: u32 = 130;
pub(super) const SCALABLE_NESTING: u32 = 133;

/// sei_message().
#[derive(Clone, Copy)]
pub(crate) struct Message<'a> {
    pub kind: u32,
    pub payload: &'a [u8],
    /// With payloadType and payloadSize.
    pub bytes: &'a [u8],
    /// False if the NAL unit ends inside the payload.
    pub is_whole: bool,
}

impl Message<'_> {
    /// Whether it times or pads the stream for its HRD parameters, and so is wrong for any others.
    pub fn is_of_hrd(&self, codec: Codec) -> bool {
        match (self.kind, codec) {
            (BUFFERING_PERIOD | PICTURE_TIMING | FILLER_PAYLOAD, _) => true,
            (DECODING_UNIT_INFO, Codec::H265) => true,
            // bitstream_subset_flag.
            (SCALABLE_NESTING, Codec::H265) => self.payload.first() >= Some(&0x80),
            _ => false,
        }
    }
}

/// The messages in an SEI NAL unit's RBSP.
pub(crate) struct Messages<'a>(pub &'a [u8]);

impl<'a> Iterator for Messages<'a> {
    type Item = Message<'a>;

    /// Leaves the trailing bits, or what does not parse.
    fn next(&mut self) -> Option<Message<'a>> {
        let mut rest = self.0;
        let mut number = || {
            let full = rest.iter().position(|&byte| byte != 0xff)?;
            Some(255 * full + usize::from(rest.split_off(..=full)?[full]))
        };
        let (kind, size) = (number()? as u32, number()?);
        let payload = rest.split_off(..size.min(rest.len()))?;
        let bytes = self.0.split_off(..self.0.len() - rest.len())?;
        Some(Message { kind, payload, bytes, is_whole: payload.len() == size })
    }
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
        message.payload.clone_into(&mut self.payload);
        self.present = message.is_whole;
        if message.is_whole { Ok(()) } else { Err(Error::Truncated("sei_payload")) }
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
    /// Whether picture timing has come after the period.
    is_period_timed: bool,
}

impl Pending {
    pub fn accept(&mut self, message: Message) -> Result<()> {
        match message.kind {
            BUFFERING_PERIOD => {
                self.misordered |= self.after_other && !self.period.present;
                self.is_period_timed = false;
                self.period.keep(message)
            }
            PICTURE_TIMING => {
                // Another picture's timing has come before, and its slices are lost.
                if self.timing.present && self.timing.payload != message.payload {
                    self.period.present &= !self.is_period_timed;
                    self.misordered = false;
                }
                (self.after_other, self.is_period_timed) = (true, true);
                self.timing.keep(message)
            }
            _ => {
                self.after_other = true;
                Ok(())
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
            let rbsp = crate::syntax::unescape(&body);
            let read = Messages(&rbsp).map(|message| (message.kind, message.payload.to_vec()));
            assert_eq!(read.collect::<Vec<_>>(), written);
        }
    }
}
