// SPDX-License-Identifier: MPL-2.0

//! Runs the video's own model on a PID's payload, and gives its access units with their times.

use super::Config;
use super::packets::Stamps;
use super::time::{nanos, ticks};
use crate::engine::{
    AuInfo, Detail, Engine, EngineConfig, InputFormat, Message, Packet, QueuedItem, Stats,
    Timestamps,
};
use crate::hrd::Place;
use crate::syntax::Codec;
use crate::timestamps::{
    MILLISECOND, Segment, TimestampOrigin, UpstreamLink, UpstreamTimestamps, bounded,
};

/// What a measured arrival may be late by. GStreamer's tsdemux allows the same.
const LATENCY: i64 = 700 * MILLISECOND;

/// The next bytes of the video.
pub(super) struct Unit {
    pub bytes: u64,
    /// Absent for bytes that are no access unit.
    pub au_info: Option<AuInfo>,
    pub place: Place,
    /// Its own, on the stream's clock.
    pub stamps: Option<Stamps>,
    /// By the video's timing, in ticks: from the last removal to its own, and how long it is shown.
    pub step: i64,
    pub duration: i64,
}

pub(super) struct Video {
    engine: Engine<()>,
    /// The running time of the first PTS, and the stream's clock at that.
    origin: i64,
    first_pts: Option<i64>,
    /// For the payload that is being gathered.
    given: UpstreamTimestamps,
    is_discontinuous: bool,
    /// The next access unit to be given, at the last one's time.
    place: Place,
    messages: std::vec::IntoIter<Message>,
}

impl Video {
    pub fn new(config: &Config, codec: Codec) -> Self {
        let Config { is_live, origin, .. } = *config;
        let mut engine = Engine::new(EngineConfig {
            timestamps: Timestamps::Keep,
            paces: false,
            detail: Detail::Pictures,
            ..config.engine
        });
        engine.set_link(UpstreamLink {
            receiver: None,
            is_live,
            stamper: TimestampOrigin::Media,
            latency: if is_live { LATENCY } else { 0 },
        });
        engine.start_segment(Segment { origin, start: 0, offset: origin });
        let place = Place { au: 0, running_time: origin };
        let mut video = Self {
            engine,
            origin,
            first_pts: None,
            given: UpstreamTimestamps::default(),
            is_discontinuous: false,
            place,
            messages: Default::default(),
        };
        video.set_codec(codec);
        video
    }

    pub fn set_codec(&mut self, codec: Codec) {
        self.engine.set_input_format(InputFormat::byte_stream(codec));
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.engine.set_report_timing(report);
    }

    pub fn place(&self) -> Place {
        self.place
    }

    fn running_time(&self, time: i64) -> Option<i64> {
        Some(bounded(nanos(time - self.first_pts?) + self.origin))
    }

    fn clock_time(&self, running_time: i64) -> Option<i64> {
        Some(ticks(running_time - self.origin) + self.first_pts?)
    }

    /// Gives the next payload its times.
    pub fn stamp(&mut self, Stamps { pts, dts }: Stamps) {
        self.first_pts.get_or_insert(pts);
        self.given = UpstreamTimestamps::new(self.running_time(pts), self.running_time(dts), None);
    }

    pub fn interrupt(&mut self) {
        (self.given, self.is_discontinuous) = (UpstreamTimestamps::default(), true);
    }

    /// `arrival` is by the stream's clock.
    pub fn read(&mut self, payload: &[u8], arrival: Option<i64>) {
        self.engine.read_piece(&Packet {
            chunks: &[payload],
            offset: None,
            given: std::mem::take(&mut self.given),
            arrival: arrival.and_then(|arrival| self.running_time(arrival)),
            is_discontinuous: std::mem::take(&mut self.is_discontinuous),
        });
    }

    pub fn may_skip(&self) -> bool {
        self.engine.may_skip()
    }

    /// Counts slice data without reading it.
    pub fn skip(&mut self, len: usize, arrival: Option<i64>) {
        self.engine.skip(len, arrival.and_then(|arrival| self.running_time(arrival)));
    }

    pub fn has_news(&self) -> bool {
        self.engine.has_news()
    }

    pub fn next_unit(&mut self) -> Option<Unit> {
        let released = self.engine.next_released()?;
        let QueuedItem::Cut(cut) = released.item_or_cut else {
            return None;
        };
        let au_info = self.engine.au_infos()?.take(released.au);
        let (dts, duration) = released
            .times
            .map_or((self.place.running_time, 0), |times| (times.dts, times.duration));
        let (place, step) =
            (Place { au: released.au, running_time: dts }, ticks(dts - self.place.running_time));
        self.place = Place { au: self.place.au + u64::from(au_info.is_some()), running_time: dts };
        let [pts, dts] = [cut.given.pts, cut.given.dts].map(|time| self.clock_time(time?));
        let stamps = pts.zip(dts).map(|(pts, dts)| Stamps { pts, dts });
        Some(Unit {
            bytes: cut.len as u64,
            au_info,
            place,
            stamps,
            step,
            duration: ticks(duration),
        })
    }

    pub fn next_message(&mut self) -> Option<Message> {
        if self.messages.len() == 0 {
            self.messages = self.engine.take_messages().into_iter();
        }
        self.messages.next()
    }

    pub fn finish(&mut self) {
        self.engine.finish();
    }

    /// Forgets all but the counts. Running time goes on from the last picture.
    pub fn restart(&mut self) {
        self.engine.flush();
        (self.origin, self.first_pts, self.place.au) = (self.place.running_time, None, 0);
        self.engine.start_segment(Segment { origin: self.origin, start: 0, offset: self.origin });
    }

    /// By the stream's clock.
    pub fn deadline(&self) -> Option<i64> {
        self.clock_time(self.engine.deadline()?).map(|time| time + 1)
    }

    pub fn expire(&mut self, now: i64) {
        if let Some(now) = self.running_time(now) {
            self.engine.expire(now);
        }
    }

    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }
}
