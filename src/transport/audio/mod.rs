// SPDX-License-Identifier: MPL-2.0

//! The T-STD for audio: each PID's packets pass TB into B, from which each frame leaves at its own time.

mod buffer;
mod check;
mod frames;
mod headers;
mod sizes;

pub(super) use buffer::MainBuffer;
pub(crate) use check::{AudioGauges, AudioTiming};
pub(super) use frames::FrameReader;
pub(crate) use sizes::AudioSizes;

use super::packets::{AudioCodec, CounterCheck, ElementaryStream, Packet, Stamps};
use super::pcr::PcrClock;
use super::stream::Placed;
use super::{Config, Message, StreamId};
use crate::hrd::Counts;
use check::AudioCheck;

type Messages = Vec<(StreamId, Message)>;

#[derive(Clone, Debug)]
pub(crate) struct AudioStats {
    /// Its index counts the audio streams.
    pub id: StreamId,
    pub codec: AudioCodec,
    pub is_listed: bool,
    pub is_scrambled: bool,
    pub packets: u64,
    pub counts: Counts,
    pub gauges: AudioGauges,
}

impl AudioStats {
    /// Why no frame has been tested: a name that programs match on, and the end of a sentence.
    pub fn not_checked(&self) -> Option<(&'static str, &'static str)> {
        Some(match self.gauges {
            AudioGauges { tested: 1.., .. } => return None,
            _ if self.codec == AudioCodec::Other => ("unknown-codec", "its codec is not known"),
            _ if self.is_scrambled => ("scrambled", "it is scrambled"),
            AudioGauges { untested: 0, .. } => ("no-frames", "no frame has been found"),
            _ => ("no-timing", "no PCRs and timestamps date its frames"),
        })
    }
}

/// One audio PID with its clock.
pub(super) struct AudioStream {
    id: StreamId,
    entry: ElementaryStream,
    codec: AudioCodec,
    is_listed: bool,
    is_scrambled: bool,
    packets: u64,
    clock: PcrClock,
    reader: FrameReader,
    check: AudioCheck,
}

impl AudioStream {
    pub fn new(index: usize, entry: ElementaryStream, codec: AudioCodec, config: &Config) -> Self {
        Self {
            id: StreamId { index, program: entry.program, pid: entry.pid },
            entry,
            codec,
            is_listed: true,
            is_scrambled: false,
            packets: 0,
            clock: PcrClock::default(),
            reader: FrameReader::new(codec),
            check: AudioCheck::new(config.origin, config.engine.model.report_timing),
        }
    }

    pub fn entry(&self) -> &ElementaryStream {
        &self.entry
    }

    pub fn is_listed(&self) -> bool {
        self.is_listed
    }

    pub fn set_listed(&mut self, is_listed: bool, messages: &mut Messages) {
        if std::mem::replace(&mut self.is_listed, is_listed) && !is_listed {
            self.restart(messages);
        }
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.check.reports_timing = report;
    }

    pub fn note_loss(&mut self, since: u64) {
        self.clock.note_loss(since);
    }

    /// Takes note that the next packets are of another stream, with another clock.
    pub fn splice(&mut self) {
        self.clock.announce_base();
        self.reader.interrupt();
    }

    pub fn take(&mut self, packet: Packet, placed: &Placed, messages: &mut Messages) {
        if packet.pid() == self.entry.pcr_pid && self.clock.take_packet(packet, placed) {
            self.advance(false, messages);
        }
        if packet.pid() != self.entry.pid {
            return;
        }
        self.packets += 1;
        if self.codec == AudioCodec::Other {
            return;
        }
        let is_scrambled = packet.is_scrambled() && packet.has_payload();
        let mut follows_break = is_scrambled
            || matches!(placed.counter_check, CounterCheck::Gap | CounterCheck::Spliced);
        if follows_break {
            self.reader.interrupt();
        }
        let mut bytes = 0;
        if !is_scrambled
            && !matches!(placed.counter_check, CounterCheck::Duplicate | CounterCheck::Surplus)
        {
            let convert = |pts| self.clock.convert(Stamps { pts, dts: pts }, placed.position).pts;
            let share = self.reader.take(packet, convert);
            bytes = share.header_bytes + share.payload_bytes;
            follows_break |= share.is_scrambled;
            self.is_scrambled |= share.is_scrambled;
        }
        self.is_scrambled |= is_scrambled;
        if self.check.carry(placed.position, bytes, follows_break) {
            self.advance(false, messages);
        }
    }

    fn advance(&mut self, has_ended: bool, messages: &mut Messages) {
        // The video's check reports the faults of the clock.
        while self.clock.next_complaint().is_some() {}
        self.check.advance(&mut self.clock, &mut self.reader, has_ended);
        messages.extend(self.check.take_messages().map(|message| (self.id, message)));
    }

    /// Judges what has come. Whatever follows need not follow on.
    pub fn finish(&mut self, messages: &mut Messages) {
        self.reader.interrupt();
        self.clock.finish();
        self.advance(true, messages);
    }

    /// Ends every fault, and forgets the clock.
    pub fn restart(&mut self, messages: &mut Messages) {
        self.finish(messages);
        self.check.restart();
        self.clock = PcrClock::default();
        self.advance(false, messages);
    }

    pub fn stats(&self) -> AudioStats {
        let Self { id, codec, is_listed, is_scrambled, packets, .. } = *self;
        AudioStats {
            id,
            codec,
            is_listed,
            is_scrambled,
            packets,
            counts: self.check.counts(),
            gauges: self.check.gauges,
        }
    }
}
