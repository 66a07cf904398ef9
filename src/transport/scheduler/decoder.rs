// SPDX-License-Identifier: MPL-2.0

//! What the scheduler knows of a PID's payload and of the buffers that it fills: the checker's own.

use std::collections::VecDeque;

use crate::engine::{AuInfo, EngineConfig};
use crate::hrd::ModelConfig;
use crate::syntax::Codec;
use crate::transport::audio::{FrameReader, MainBuffer};
use crate::transport::packets::{
    Content, Listing, PACKET_BYTES, Packet, PesAssembler, Share, Stamps,
};
use crate::transport::time::{CLOCK_RATE, Moment};
use crate::transport::tstd::{Arrival, ByteRun, TransportBuffer, Tstd};
use crate::transport::video::Video;
use crate::transport::{Config, Sizes};

const BYTES: u64 = PACKET_BYTES as u64;
/// How long before its time data may be sent. Demuxers' queues commonly hold a second.
pub(super) const USUAL_LEAD: i64 = CLOCK_RATE * 95 / 100;
pub(super) const LONGEST_LEAD: i64 = CLOCK_RATE * 95 / 10;
const AUDIO_LEAD: i64 = CLOCK_RATE / 2;

/// An access unit or an audio frame.
pub(super) struct Unit {
    /// The count of the PID's bytes with its last.
    pub end: u64,
    /// Its decoding time, as the stream counts it.
    pub time: Option<i64>,
    au_info: Option<AuInfo>,
}

struct VideoDecoder {
    listing: Listing,
    pes: PesAssembler,
    video: Video,
    read: u64,
    last_time: Option<i64>,
    /// For the latest picture that has been read.
    sizes: Option<Sizes>,
    tstd: Option<Tstd>,
}

enum Kind {
    Video(Box<VideoDecoder>),
    Audio(Box<FrameReader>, MainBuffer),
    /// Only its PES headers are read.
    Other(PesAssembler),
}

pub(super) struct Decoder {
    kind: Kind,
    /// A video's is in its T-STD.
    tb: TransportBuffer,
    pub units: VecDeque<Unit>,
    /// The count of the bytes that have been sent, and with the last unit that has ended.
    pub sent: u64,
    ended: u64,
    is_live: bool,
}

impl VideoDecoder {
    fn read(&mut self, units: &mut VecDeque<Unit>) {
        if !self.pes.held().is_empty() {
            self.video.read(self.pes.held(), None);
            self.pes.clear();
        }
        while self.video.next_message().is_some() {}
        while let Some(unit) = self.video.next_unit() {
            self.read += unit.bytes;
            self.last_time = unit
                .stamps
                .map(|stamps| stamps.dts)
                .or(self.last_time.map(|last| last + unit.step));
            if let Some(format) = unit.au_info.as_ref().and_then(AuInfo::format) {
                self.sizes = Sizes::of(format, self.listing.schedule).or(self.sizes);
            }
            // Pictures before the first parameter sets are held to them too.
            self.tstd = self.tstd.take().or(self.sizes.map(Tstd::new));
            units.push_back(Unit { end: self.read, time: self.last_time, au_info: unit.au_info });
        }
    }

    fn begin(&mut self, au_info: &AuInfo, due: Moment) {
        let Some(tstd) = &mut self.tstd else { return };
        if let Some(sizes) =
            au_info.format().and_then(|format| Sizes::of(format, self.listing.schedule))
            && sizes != tstd.sizes()
        {
            tstd.resize(sizes);
        }
        tstd.begin(au_info, due, self.listing.is_managed);
    }
}

impl Decoder {
    pub fn new(pid: u16, content: Option<Content>, is_live: bool) -> Self {
        let mut tb = TransportBuffer::new();
        match content {
            Some(Content::DvbSubtitles) => tb.set_rate(192_000),
            // Service information.
            None if pid < 0x20 => tb.set_rate(1_000_000),
            _ => {}
        }
        let kind = match content {
            Some(Content::Video(listing)) => {
                let model =
                    ModelConfig { resync: true, only_times: true, ..ModelConfig::default() };
                let config = Config {
                    engine: EngineConfig { model, ..EngineConfig::default() },
                    is_live,
                    ..Config::default()
                };
                let video = Video::new(&config, listing.codec);
                Kind::Video(
                    VideoDecoder {
                        listing,
                        pes: PesAssembler::default(),
                        video,
                        read: 0,
                        last_time: None,
                        sizes: None,
                        tstd: None,
                    }
                    .into(),
                )
            }
            Some(Content::Audio(codec)) => {
                Kind::Audio(FrameReader::new(codec).into(), MainBuffer::default())
            }
            _ => Kind::Other(PesAssembler::default()),
        };
        Self { kind, tb, units: VecDeque::new(), sent: 0, ended: 0, is_live }
    }

    pub fn codec(&self) -> Option<Codec> {
        if let Kind::Video(video) = &self.kind { Some(video.listing.codec) } else { None }
    }

    pub fn video_sizes(&self) -> Option<Sizes> {
        if let Kind::Video(video) = &self.kind { video.sizes } else { None }
    }

    /// How long before its decoding time a packet may be sent. Nothing if its buffers are not known.
    pub fn lead(&self) -> Option<i64> {
        match &self.kind {
            Kind::Video(video) => {
                Some(video.sizes?.schedule.map_or(USUAL_LEAD, |(_, schedule)| {
                    let fill_time = u128::from(schedule.cpb_size.unsigned()) * CLOCK_RATE as u128
                        / u128::from(schedule.bit_rate.max(1));
                    let lead = fill_time.min(LONGEST_LEAD as u128) as i64 + CLOCK_RATE / 10;
                    lead.clamp(if self.is_live { 0 } else { USUAL_LEAD }, LONGEST_LEAD)
                }))
            }
            Kind::Audio(reader, _) => reader.sizes().map(|_| AUDIO_LEAD),
            Kind::Other(_) => None,
        }
    }

    /// Reads a packet in the clear. `unwrap` undoes the wrap of a timestamp. Returns what it brings,
    /// and how much of that counts towards the ends of units.
    pub fn read(&mut self, packet: Packet, mut unwrap: impl FnMut(i64) -> i64) -> (Share, u8) {
        let mut take = |pes: &mut PesAssembler| {
            let share = pes.take(packet);
            Share {
                stamps: share
                    .stamps
                    .map(|Stamps { pts, dts }| Stamps { pts: unwrap(pts), dts: unwrap(dts) }),
                ..share
            }
        };
        match &mut self.kind {
            Kind::Video(video) => {
                if packet.starts_unit() {
                    video.read(&mut self.units);
                }
                let share = take(&mut video.pes);
                if let Some(stamps) = share.stamps {
                    video.video.stamp(stamps);
                }
                if video.pes.is_due() {
                    video.read(&mut self.units);
                }
                (share, share.payload_bytes)
            }
            Kind::Audio(reader, _) => {
                let share = reader.take(packet, unwrap);
                self.units.extend(reader.frames.drain(..).map(|frame| Unit {
                    end: frame.end,
                    time: frame.time.map(Moment::ticks),
                    au_info: None,
                }));
                (share, share.header_bytes + share.payload_bytes)
            }
            Kind::Other(pes) => {
                let share = take(pes);
                pes.clear();
                (share, 0)
            }
        }
    }

    /// The next packet does not follow on.
    pub fn interrupt(&mut self) {
        match &mut self.kind {
            Kind::Video(video) => {
                video.read(&mut self.units);
                video.pes.abandon();
                video.video.interrupt();
            }
            Kind::Audio(reader, _) => reader.interrupt(),
            Kind::Other(pes) => pes.abandon(),
        }
    }

    /// No more packets come.
    pub fn finish(&mut self) {
        self.interrupt();
        if let Kind::Video(video) = &mut self.kind {
            video.video.finish();
            video.read(&mut self.units);
        }
    }

    pub fn tb(&mut self) -> &mut TransportBuffer {
        match &mut self.kind {
            Kind::Video(video) => video.tstd.as_mut().map_or(&mut self.tb, |tstd| &mut tstd.tb),
            Kind::Audio(reader, _) => {
                if let Some(sizes) = reader.sizes() {
                    self.tb.set_rate(sizes.tb_rate);
                }
                &mut self.tb
            }
            Kind::Other(_) => &mut self.tb,
        }
    }

    /// The size of the buffer from which units are decoded, in bits.
    pub fn buffer_size(&self) -> u64 {
        match &self.kind {
            Kind::Video(video) => video.sizes.map_or(0, |sizes| sizes.eb),
            Kind::Audio(reader, _) => reader.sizes().map_or(0, |sizes| sizes.b),
            Kind::Other(_) => 0,
        }
    }

    /// Whether a packet with so many bytes fits into every buffer, if it begins to come now.
    pub fn has_room(&mut self, now: Moment, bytes: u8) -> bool {
        let (size, sure) = (self.buffer_size(), now - Moment::TOLERANCE);
        self.tb().has_room(now)
            && match &mut self.kind {
                Kind::Video(video) => video.tstd.as_ref().is_none_or(|tstd| {
                    8 * (tstd.video.mb_bytes(sure) + 2 * BYTES) <= tstd.sizes().mb
                }),
                // If no whole frame waits, waiting makes no room.
                Kind::Audio(_, b) => {
                    b.fullness(sure) + 8 * u64::from(bytes) <= size || !b.holds_frames()
                }
                Kind::Other(_) => true,
            }
    }

    /// Passes a packet through the buffers. `time_of` gives the time of a unit's removal, and `visit`
    /// is called with that and the time at which the unit is whole.
    pub fn send(
        &mut self,
        arrival: Arrival,
        (header_bytes, bytes): (u8, u8),
        time_of: impl Fn(Option<i64>) -> Moment,
        mut visit: impl FnMut(Moment, Moment),
    ) {
        self.tb().enter(arrival);
        let (end, mut header_bytes) = (self.sent + u64::from(bytes), u64::from(header_bytes));
        if let Kind::Audio(_, b) = &mut self.kind {
            b.enter(bytes.into());
        }
        loop {
            let unit = self.units.front().map(|unit| (unit, time_of(unit.time)));
            let until = unit.map_or(end, |(unit, _)| unit.end.clamp(self.sent, end));
            let (first, last) = (BYTES - (end - self.sent), BYTES - 1 - (end - until));
            let mut whole_at = self.tb.exit(last);
            if let (Kind::Video(video), true) = (&mut self.kind, until > self.sent) {
                if let Some((Unit { au_info: Some(au_info), .. }, due)) = unit
                    && self.sent == self.ended
                {
                    video.begin(au_info, due);
                }
                if let Some(Tstd { tb, video, .. }) = &mut video.tstd {
                    let header_bytes = std::mem::take(&mut header_bytes);
                    video.forward(ByteRun {
                        header_bytes,
                        bytes: until - self.sent,
                        first: tb.exit(first),
                        last: tb.exit(last),
                    });
                    whole_at = video.moved_at();
                }
            }
            let has_just_ended = std::mem::replace(&mut self.sent, until) < until;
            let Some((unit_end, due)) =
                unit.map(|(unit, due)| (unit.end, due)).filter(|&(unit_end, _)| unit_end <= end)
            else {
                return;
            };
            match &mut self.kind {
                Kind::Video(video) => {
                    if let Some(tstd) = &mut video.tstd {
                        tstd.video.expect(due);
                        tstd.video.remove_at(due, until - unit_end);
                    }
                }
                Kind::Audio(_, b) => b.remove_at(due, unit_end),
                Kind::Other(_) => {}
            }
            // A live unit may have been sent before its end was known, and then as early as it could be.
            if has_just_ended {
                visit(due, whole_at);
            }
            self.ended = unit_end;
            self.units.pop_front();
        }
    }
}
