// SPDX-License-Identifier: MPL-2.0

//! Finds the packets in bytes that come cut anywhere, and finds them again after garbage.

use super::{PACKET_BYTES, Packets};

const SYNC_BYTE: u8 = 0x47;
/// Plain, behind a time stamp as on Blu-ray, and before Reed-Solomon parity.
const STRIDES: [usize; 3] = [188, 192, 204];
/// So many sync bytes in a row are no accident. TR 101 290 asks for the same.
const TO_LOCK: usize = 5;
/// More are asked of data that may be anything.
const TO_DETECT: usize = 16;
const LOOKAHEAD: usize = (TO_LOCK - 1) * 204 + 1;

pub(in crate::transport) enum Framed<'a> {
    Packets(Packets<'a>),
    LostSync,
    /// Bytes that are passed over in the search for a packet.
    Stray(&'a [u8]),
}

#[derive(Default)]
pub(in crate::transport) struct Framer {
    /// Present while in sync.
    stride: Option<usize>,
    /// What the last piece has left undecided.
    carry: Vec<u8>,
}

/// The stride of the packets that start at the front of `data`, as far as that goes.
fn stride_of(data: &[u8]) -> Option<usize> {
    STRIDES.into_iter().find(|&stride| {
        data.len() > stride
            && data.iter().step_by(stride).take(TO_LOCK).all(|&byte| byte == SYNC_BYTE)
    })
}

/// Whether packets follow each other somewhere in `data`, for long enough to be no accident.
pub(crate) fn has_packets(data: &[u8]) -> bool {
    let is_run = |start: usize, stride| {
        let syncs = data[start..].iter().step_by(stride).take(TO_DETECT);
        syncs.take_while(|&&byte| byte == SYNC_BYTE).count()
    };
    memchr::memchr_iter(SYNC_BYTE, data).any(|start| {
        STRIDES.into_iter().any(|stride| {
            // A very short stream is all packets.
            let least =
                if start < stride { (data.len() / stride).clamp(2, TO_DETECT) } else { TO_DETECT };
            is_run(start, stride) >= least && data.get(start + 1) != Some(&SYNC_BYTE)
        })
    })
}

impl Framer {
    pub fn stride(&self) -> Option<usize> {
        self.stride
    }

    /// Calls `visit` for what ends in `data`. With the piece that `is_last`, everything does.
    pub fn push(&mut self, mut data: &[u8], is_last: bool, mut visit: impl FnMut(Framed)) {
        let mut carry = std::mem::take(&mut self.carry);
        while !carry.is_empty() {
            let (old, more) =
                (carry.len(), data.len().min(if self.stride.is_some() { 204 } else { LOOKAHEAD }));
            carry.extend_from_slice(&data[..more]);
            let used = self.scan(&carry, is_last && more == data.len(), &mut visit);
            if used >= old {
                carry.clear();
                data = &data[used - old..];
            } else {
                carry.drain(..used);
                data = &data[more..];
                if data.is_empty() {
                    break;
                }
            }
        }
        let used = self.scan(data, is_last, &mut visit);
        carry.extend_from_slice(&data[used..]);
        self.carry = carry;
    }

    /// Takes the last packet without waiting for the next, if the bytes so far end with it.
    pub fn take_last(&mut self, mut visit: impl FnMut(Framed)) {
        if self.stride == Some(self.carry.len()) && self.carry[0] == SYNC_BYTE {
            visit(Framed::Packets(Packets::new(&self.carry, self.carry.len())));
            self.carry.clear();
        }
    }

    /// Returns how many bytes are dealt with. A packet is taken once the next one's sync byte shows it whole.
    fn scan(&mut self, data: &[u8], is_last: bool, visit: &mut impl FnMut(Framed)) -> usize {
        let mut rest = data;
        loop {
            let Some(stride) = self.stride else {
                let stray;
                (stray, rest) =
                    rest.split_at(memchr::memchr(SYNC_BYTE, rest).unwrap_or(rest.len()));
                visit(Framed::Stray(stray));
                if rest.is_empty() || (rest.len() < LOOKAHEAD && !is_last) {
                    return data.len() - rest.len();
                }
                self.stride = stride_of(rest);
                rest = &rest[usize::from(self.stride.is_none())..];
                continue;
            };
            if rest.first().is_some_and(|&byte| byte != SYNC_BYTE) {
                visit(Framed::LostSync);
                self.stride = None;
                continue;
            }
            let whole = stride
                * rest
                    .iter()
                    .step_by(stride)
                    .skip(1)
                    .take_while(|&&byte| byte == SYNC_BYTE)
                    .count();
            visit(Framed::Packets(Packets::new(&rest[..whole], stride)));
            rest = &rest[whole..];
            if rest.len() < stride + LOOKAHEAD && !is_last {
                return data.len() - rest.len();
            }
            let Some(packet) = rest.get(..PACKET_BYTES) else {
                return data.len();
            };
            // If the next begins within it, it has been cut short.
            let next = (1..PACKET_BYTES)
                .find(|&at| rest.len() > stride && stride_of(&rest[at..]).is_some());
            if next.is_none() {
                visit(Framed::Packets(Packets::new(packet, PACKET_BYTES)));
            }
            if rest.len() <= stride {
                return data.len();
            }
            visit(Framed::LostSync);
            (self.stride, rest) = (None, &rest[next.unwrap_or(PACKET_BYTES)..]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_whole_packet_is_found_however_the_bytes_are_cut_or_spoilt() {
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (stride, spoilt, is_cut) =
                (STRIDES[random.usize(..3)], random.u8(6..30), random.bool());
            let mut data = vec![1; random.usize(..300)];
            for index in 0..40 {
                let len = match is_cut {
                    _ if index != spoilt => stride,
                    true => random.usize(1..188),
                    false => stride + random.usize(1..2000),
                };
                data.extend([SYNC_BYTE].into_iter().chain(std::iter::repeat(index)).take(len));
            }
            let (mut framer, mut found, mut losses) = (Framer::default(), Vec::new(), 0);
            let pieces = data.chunks(random.usize(1..3000)).map(|piece| (piece, false));
            for (piece, is_last) in pieces.chain([(&[][..], true)]) {
                framer.push(piece, is_last, |framed| match framed {
                    Framed::Packets(packets) => found.extend(packets.map(|packet| packet.0[187])),
                    Framed::Stray(_) => {}
                    Framed::LostSync => losses += 1,
                });
            }
            let expected: Vec<_> = (0..40).filter(|&index| !(is_cut && index == spoilt)).collect();
            assert_eq!((found, losses), (expected, 1), "{seed}");
        }
    }
}
