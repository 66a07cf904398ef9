// SPDX-License-Identifier: MPL-2.0

//! Takes a transport stream out of the datagrams of one UDP flow, with RTP or without.

use std::collections::BTreeMap;

use rtp_types::RtpPacket;

use super::{Event, Loss, Output};
use crate::cli::failure::Failure;
use crate::timestamps::MILLISECOND;

const PACKET_BYTES: usize = 188;
const SYNC_BYTE: u8 = 0x47;
/// An RTP packet that is missing is waited for this long, and behind this many later ones.
const LONGEST_WAIT: i64 = 200 * MILLISECOND;
const MAX_WAITING: usize = 512;
/// RFC 3550, A.1: a sequence number further off than this is a sender that has started again.
const MAX_DROPOUT: i16 = 3000;
/// How many datagrams it takes to say that a flow is something else.
const DATAGRAMS_TO_TELL: u32 = 8;

/// What a flow has turned out to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Payload {
    #[default]
    Unknown,
    Transport,
    /// RTP with this payload type, and no transport stream.
    Rtp(u8),
    Other,
}

/// Puts RTP packets back in order.
struct Sequence {
    ssrc: u32,
    /// The number of the next packet, which does not wrap.
    next: i64,
    /// Each with its arrival.
    waiting: BTreeMap<i64, (i64, Vec<u8>)>,
}

#[derive(Default)]
pub struct Flow {
    pub payload: Payload,
    sequence: Option<Sequence>,
    /// Datagrams that have held no transport stream, and the SSRC that all of them have, if they are RTP.
    others: u32,
    other_ssrc: Option<u32>,
}

/// Senders cut a transport stream anywhere.
fn looks_like_transport(data: &[u8]) -> bool {
    let is_in_step =
        |start: usize| data[start..].iter().step_by(PACKET_BYTES).all(|&byte| byte == SYNC_BYTE);
    match data.len() {
        PACKET_BYTES | 376 => is_in_step(0),
        len => len >= 3 * PACKET_BYTES && (0..PACKET_BYTES).any(is_in_step),
    }
}

fn send(output: &Output, data: &[u8], arrival: i64, follows_loss: bool) -> Result<(), Failure> {
    output.send(Event::Transport { data, arrival: Some(arrival), follows_loss })
}

impl Sequence {
    /// Sends what is next, or has waited long enough.
    fn release(&mut self, now: i64, is_last: bool, output: &Output) -> Result<(), Failure> {
        while let Some((&number, &(arrival, _))) = self.waiting.first_key_value()
            && (number == self.next
                || is_last
                || now - arrival > LONGEST_WAIT
                || self.waiting.len() > MAX_WAITING)
            && let Some((_, (_, data))) = self.waiting.pop_first()
        {
            let lost = number - std::mem::replace(&mut self.next, number + 1);
            if lost > 0 {
                output.send(Event::Loss(Loss::Rtp, lost.unsigned_abs()))?;
            }
            send(output, &data, now, lost > 0)?;
        }
        Ok(())
    }
}

impl Flow {
    pub fn take(&mut self, data: &[u8], arrival: i64, output: &Output) -> Result<(), Failure> {
        let rtp = RtpPacket::parse(data).ok();
        let is_transport = |packet: &RtpPacket| {
            packet.payload().first() == Some(&SYNC_BYTE)
                && packet.payload().len().is_multiple_of(PACKET_BYTES)
        };
        match rtp {
            Some(packet) if is_transport(&packet) => self.take_rtp(&packet, arrival, output),
            _ if self.payload == Payload::Transport && self.sequence.is_none() => {
                send(output, data, arrival, false)
            }
            _ if looks_like_transport(data) => {
                self.finish(arrival, output)?;
                self.payload = Payload::Transport;
                send(output, data, arrival, false)
            }
            _ => {
                self.count_other(rtp.map(|packet| (packet.ssrc(), packet.payload_type())));
                Ok(())
            }
        }
    }

    fn count_other(&mut self, rtp: Option<(u32, u8)>) {
        let ssrc = rtp.map(|(ssrc, _)| ssrc);
        self.other_ssrc = if self.others == 0 || ssrc == self.other_ssrc { ssrc } else { None };
        self.others = self.others.saturating_add(1);
        if self.payload == Payload::Unknown && self.others >= DATAGRAMS_TO_TELL {
            self.payload =
                self.other_ssrc.and(rtp).map_or(Payload::Other, |(_, kind)| Payload::Rtp(kind));
        }
    }

    fn take_rtp(
        &mut self,
        packet: &RtpPacket,
        arrival: i64,
        output: &Output,
    ) -> Result<(), Failure> {
        let (ssrc, number) = (packet.ssrc(), packet.sequence_number());
        let ahead = |sequence: &Sequence| number.wrapping_sub(sequence.next as u16).cast_signed();
        let is_same = |sequence: &Sequence| {
            sequence.ssrc == ssrc && (-MAX_DROPOUT..MAX_DROPOUT).contains(&ahead(sequence))
        };
        if !self.sequence.as_ref().is_some_and(is_same) {
            self.finish(arrival, output)?;
        }
        self.payload = Payload::Transport;
        let sequence = self.sequence.get_or_insert_with(|| Sequence {
            ssrc,
            next: number.into(),
            waiting: BTreeMap::new(),
        });
        // One that is behind is a duplicate, or has been given up.
        if let ahead @ 0.. = ahead(sequence) {
            sequence
                .waiting
                .insert(sequence.next + i64::from(ahead), (arrival, packet.payload().to_vec()));
        }
        sequence.release(arrival, false, output)
    }

    /// Sends all that waits.
    pub fn finish(&mut self, now: i64, output: &Output) -> Result<(), Failure> {
        self.sequence.take().map_or(Ok(()), |mut sequence| sequence.release(now, true, output))
    }
}
