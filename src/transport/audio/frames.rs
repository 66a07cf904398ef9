// SPDX-License-Identifier: MPL-2.0

//! Finds the frames in the PES packets of an audio PID, and gives each its decoding time.

use std::collections::VecDeque;

use super::headers::{Format, Header, latm_format};
use super::sizes::AudioSizes;
use crate::transport::packets::{AudioCodec, Packet, PesAssembler, Share};
use crate::transport::time::Moment;

/// What leaves B at one time.
#[derive(Clone, Copy)]
pub(in crate::transport) struct Frame {
    /// How many bytes, PES headers included, have entered B with its last.
    pub end: u64,
    /// Absent if no timestamp leads to it, or if bytes that are no frame precede it.
    pub time: Option<Moment>,
}

pub(in crate::transport) struct FrameReader {
    codec: AudioCodec,
    pes: PesAssembler,
    /// The payload from where the next frame should begin, and how much has come before that.
    payload: Vec<u8>,
    passed: u64,
    entered: u64,
    /// Where the payloads of the latest PES packets begin, with their PTS.
    starts: VecDeque<(u64, Option<i64>)>,
    /// Whether a frame ends where the next is looked for.
    is_in_sync: bool,
    format: Option<Format>,
    /// The time of the last frame, and of the next.
    times: Option<(Moment, Option<Moment>)>,
    pub frames: VecDeque<Frame>,
}

impl FrameReader {
    pub fn new(codec: AudioCodec) -> Self {
        Self {
            codec,
            pes: PesAssembler::default(),
            payload: Vec::new(),
            passed: 0,
            entered: 0,
            starts: VecDeque::new(),
            is_in_sync: false,
            format: None,
            times: None,
            frames: VecDeque::new(),
        }
    }

    /// Nothing until a frame has said its format.
    pub fn sizes(&self) -> Option<AudioSizes> {
        Some(AudioSizes::of(self.codec, self.format?.channels))
    }

    /// What comes next does not follow on, and is passed over up to a PES header.
    pub fn interrupt(&mut self) {
        self.pes.abandon();
        self.passed += std::mem::take(&mut self.payload).len() as u64;
        self.starts.clear();
        (self.is_in_sync, self.times) = (false, None);
    }

    /// `convert` puts a PTS on the caller's clock. So is the one in the result.
    pub fn take(&mut self, packet: Packet, convert: impl FnOnce(i64) -> i64) -> Share {
        let mut share = self.pes.take(packet);
        if let Some(stamps) = &mut share.stamps {
            stamps.pts = convert(stamps.pts);
            stamps.dts = stamps.pts;
        }
        if share.is_trick_mode.is_some() {
            self.starts.push_back((
                self.passed + self.payload.len() as u64,
                share.stamps.map(|stamps| stamps.pts),
            ));
        }
        self.entered += u64::from(share.header_bytes + share.payload_bytes);
        self.payload.extend_from_slice(self.pes.held());
        self.pes.clear();
        self.find_frames();
        share
    }

    fn find_frames(&mut self) {
        let mut at = 0;
        while let Some(&header) = self.payload[at..].first_chunk() {
            let Some(header) = Header::read(self.codec, header) else {
                (at, self.is_in_sync, self.times) = (at + 1, false, None);
                continue;
            };
            let start = self.passed + at as u64;
            // Among other bytes a header is believed only at the start of a PES packet, or before another.
            let is_sure = self.is_in_sync || self.starts.iter().any(|&(first, _)| first == start);
            let Some((frame, rest)) = self.payload[at..].split_at_checked(header.bytes) else {
                break;
            };
            if !is_sure {
                let Some(&next) = rest.first_chunk() else { break };
                if Header::read(self.codec, next).is_none() {
                    at += 1;
                    continue;
                }
            }
            self.format = header.format.or_else(|| latm_format(frame)).or(self.format);
            let end = self.entered - rest.len() as u64;
            let time = self.time(start, header.is_substream);
            self.frames.push_back(Frame { end, time: if is_sure { time } else { None } });
            (at, self.is_in_sync) = (at + header.bytes, true);
        }
        self.payload.drain(..at);
        self.passed += at as u64;
        // A PTS is for the first frame that begins in its PES packet.
        while self.starts.get(1).is_some_and(|&(first, _)| first <= self.passed) {
            self.starts.pop_front();
        }
    }

    /// Of the frame that begins at `start`.
    fn time(&mut self, start: u64, is_substream: bool) -> Option<Moment> {
        if is_substream {
            return self.times.map(|(last, _)| last);
        }
        let own = self
            .starts
            .drain(..self.starts.partition_point(|&(first, _)| first <= start))
            .next_back();
        let time = own
            .and_then(|(_, pts)| pts)
            .map(Moment::from_ticks)
            .or(self.times.and_then(|(_, next)| next));
        let duration = self.format.map(|format| {
            Moment::from_seconds(format.samples.into()).divided(format.sample_rate.into())
        });
        self.times = time.map(|time| (time, duration.map(|duration| time + duration)));
        time
    }
}
