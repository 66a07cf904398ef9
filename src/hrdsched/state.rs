// SPDX-License-Identifier: MPL-2.0

//! The streaming state: the engine, and the translation of buffers and events to and from it.
//! Nothing here pushes or posts, as its lock is held.

use smallvec::SmallVec;

use super::origin::Origin;
use super::segments::Segments;
use super::settings::{Reporting, Settings};
use super::{caps, nanos, signed, unsigned};
use crate::engine::{Engine, Message, Packet, Released, Timestamps, Upstream};
use crate::timeline::{Link, Stamps};

pub(super) enum Item {
    Buffer(gst::Buffer),
    Event(gst::Event),
}

pub(super) struct Outgoing {
    pub item: Item,
    pub au: u64,
    /// The running time at which a buffer is to leave, if we pace.
    pub due: Option<i64>,
}

/// What is to be pushed and posted once the lock is released.
#[derive(Default)]
pub(super) struct Output {
    pub items: SmallVec<[Outgoing; 2]>,
    pub messages: Vec<Message>,
    pub reporting: Reporting,
    pub paces: bool,
    pub is_live: bool,
    pub has_new_latency: bool,
    pub is_stats_due: bool,
    pub deadline: Option<i64>,
}

/// Upstream's answer to the latency query.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Latency {
    pub is_live: bool,
    pub min: i64,
}

pub(super) struct State {
    /// Holds nothing in place of a buffer that has gone ahead unchanged.
    pub engine: Engine<Option<Item>>,
    settings: Settings,
    caps: Option<gst::Caps>,
    origin: Origin,
    /// Absent until upstream has been asked.
    pub upstream: Option<Latency>,
    segments: Segments,
    pieces: gst_base::UniqueAdapter,
    output: SmallVec<[Outgoing; 2]>,
    has_streamed: bool,
    announced_latency: i64,
    next_stats: Option<i64>,
    is_stats_due: bool,
    /// Set by a fault under `on-fault=error`.
    pub has_failed: bool,
}

impl Default for State {
    fn default() -> Self {
        Self::new(&Settings::default())
    }
}

impl State {
    pub fn new(settings: &Settings) -> Self {
        Self {
            engine: Engine::new(settings.engine_config()),
            settings: *settings,
            caps: None,
            origin: Origin::default(),
            upstream: None,
            segments: Segments::default(),
            pieces: gst_base::UniqueAdapter::new(),
            output: SmallVec::new(),
            has_streamed: false,
            announced_latency: 0,
            next_stats: None,
            is_stats_due: false,
            has_failed: false,
        }
    }

    /// Takes on changed settings: all of them before the first buffer, later only the reporting.
    pub fn apply(&mut self, settings: &Settings) {
        // Events may be in the pacing queue already, and nothing may overtake them.
        let settings = Settings { sync: settings.sync || self.settings.sync, ..*settings };
        self.settings.reporting = settings.reporting;
        self.engine.set_report_timing(settings.reporting.post_timing);
        if self.has_streamed || self.settings == settings {
            return;
        }
        self.settings = settings;
        self.engine = Engine::new(settings.engine_config());
        self.engine.start_segment(self.segments.origin());
        if let Some(caps) = self.caps.take() {
            self.set_caps(caps, self.origin);
        }
    }

    pub fn paces(&self) -> bool {
        self.settings.sync
    }

    pub fn has_caps(&self) -> bool {
        self.caps.is_some()
    }

    /// Whether buffers need the time of their arrival.
    pub fn wants_arrival(&self, buffer: &gst::Buffer) -> bool {
        self.upstream.is_some_and(|upstream| upstream.is_live)
            && (self.settings.measure_arrival || buffer.dts_or_pts().is_none())
    }

    fn only_watches(&self) -> bool {
        self.engine.timestamps() == Timestamps::Keep && !self.paces()
    }

    pub fn set_upstream(&mut self, upstream: Latency) {
        self.upstream = Some(upstream);
        let link = Link { is_live: upstream.is_live, has_media_times: self.origin.has_media_times };
        self.engine.set_upstream(Upstream {
            link,
            latency: if upstream.is_live { upstream.min } else { 0 },
        });
    }

    pub fn set_caps(&mut self, caps: gst::Caps, origin: Origin) -> bool {
        let is_ours = caps::with_carriage(&caps, origin.provenance, |carriage| {
            self.engine.set_carriage(carriage)
        });
        if is_ours {
            (self.caps, self.origin, self.upstream) = (Some(caps), origin, None);
        }
        is_ours
    }

    pub fn buffer(&mut self, buffer: gst::Buffer, arrival: Option<i64>) {
        self.has_streamed = true;
        if self.segments.is_trick_play() {
            let due = self.segments.trick_time(&buffer).map(|time| time + self.delay());
            self.output.push(Outgoing { item: Item::Buffer(buffer), au: 0, due });
            return;
        }
        // Mapping the buffer as a whole would copy it if it has several memories.
        let maps: SmallVec<[_; 4]> =
            buffer.iter_memories().filter_map(|memory| memory.map_readable().ok()).collect();
        let chunks: SmallVec<[&[u8]; 4]> = maps.iter().map(|map| map.as_slice()).collect();
        let receipt = self.engine.read(Packet {
            chunks: &chunks,
            offset: Some(buffer.offset())
                .filter(|&offset| offset != gst::format::Buffers::OFFSET_NONE),
            stamps: Stamps {
                pts: self.segments.running_time(buffer.pts()),
                dts: self.segments.running_time(buffer.dts()),
                duration: buffer.duration().map(signed),
            },
            arrival,
            is_discontinuous: buffer.flags().contains(gst::BufferFlags::DISCONT),
        });
        drop(chunks);
        drop(maps);
        let item = self.keep_or_send(Item::Buffer(buffer));
        self.engine.hold(item, receipt);
    }

    fn keep_or_send(&mut self, item: Item) -> Option<Item> {
        if !self.only_watches() {
            return Some(item);
        }
        self.output.push(Outgoing { item, au: 0, due: None });
        None
    }

    /// Takes a serialized event other than a flush.
    pub fn event(&mut self, mut event: gst::Event) {
        match event.clone().view() {
            gst::EventView::Segment(segment) => {
                self.engine.drain();
                self.stamp_released();
                let forwarded = self.segments.start(&segment.to_owned());
                event =
                    if self.engine.timestamps() == Timestamps::Keep { event } else { forwarded };
                self.engine.start_segment(self.segments.origin());
                if self.segments.is_trick_play() {
                    self.engine.report_trick_play();
                }
            }
            gst::EventView::Gap(gap) => {
                self.engine.gap();
                self.stamp_released();
                event = self.segments.shifted_gap(&gap.to_owned());
            }
            gst::EventView::StreamStart(_)
            | gst::EventView::SegmentDone(_)
            | gst::EventView::StreamGroupDone(_) => self.engine.drain(),
            gst::EventView::Eos(_) => {
                self.engine.finish();
                self.is_stats_due = self.settings.reporting.stats_interval > 0;
            }
            _ => {}
        }
        if let Some(item) = self.keep_or_send(Item::Event(event)) {
            self.engine.pass(Some(item));
        }
    }

    /// Forgets the stream, and returns the events that were still held.
    pub fn flush(&mut self) -> Vec<Item> {
        self.segments = Segments::default();
        self.pieces.clear();
        self.next_stats = None;
        self.has_failed = false;
        self.engine.flush().into_iter().flatten().collect()
    }

    /// From a buffer's DTS to its release.
    fn delay(&self) -> i64 {
        self.engine.latency()
            + self.upstream.filter(|upstream| upstream.is_live).map_or(0, |upstream| upstream.min)
    }

    fn stamp_released(&mut self) {
        let mut released = std::mem::take(&mut self.engine.released);
        for Released { item, times, au, is_partial, .. } in released.drain(..) {
            if let Some(times) = times {
                self.count_towards_stats(times.dts);
            }
            let (mut buffer, times) = match (item, times) {
                (None, _) => continue,
                (Some(Item::Buffer(buffer)), Some(times)) => (buffer, times),
                (Some(item), _) => {
                    self.output.push(Outgoing { item, au, due: None });
                    continue;
                }
            };
            if self.engine.timestamps() != Timestamps::Keep {
                let Some(whole) = self.join(buffer, is_partial) else {
                    continue;
                };
                buffer = whole;
                let segment = self.segments.make_room_for(times.dts);
                self.output.extend(segment.map(|event| Outgoing {
                    item: Item::Event(event),
                    au,
                    due: None,
                }));
                let buffer = buffer.make_mut();
                buffer.set_dts(self.segments.timestamp(times.dts));
                buffer.set_pts(self.segments.timestamp(times.pts));
                buffer.set_duration(gst::ClockTime::from_nseconds(unsigned(times.duration)));
            }
            let due = self.paces().then(|| times.dts + self.delay());
            self.output.push(Outgoing { item: Item::Buffer(buffer), au, due });
        }
        self.engine.released = released;
    }

    /// Collects the pieces of a picture into one buffer that shares their memories.
    fn join(&mut self, piece: gst::Buffer, is_partial: bool) -> Option<gst::Buffer> {
        if !is_partial && self.pieces.available() == 0 {
            return Some(piece);
        }
        self.pieces.push(piece);
        if is_partial { None } else { self.pieces.take_buffer_fast(self.pieces.available()).ok() }
    }

    fn count_towards_stats(&mut self, dts: i64) {
        let interval = nanos(self.settings.reporting.stats_interval);
        if interval == 0 {
            self.next_stats = None;
            return;
        }
        let next = self.next_stats.get_or_insert(dts + interval);
        if dts >= *next {
            *next += (dts - *next) / interval * interval + interval;
            self.is_stats_due = true;
        }
    }

    /// Lets go of every buffer, and leaves the statistics as they are.
    pub fn release_buffers(&mut self) {
        self.engine.discard();
        self.pieces.clear();
    }

    /// Lets the measured CPB run on to `now` without new data.
    pub fn expire(&mut self, now: i64) -> Output {
        self.engine.expire(now);
        self.take_output()
    }

    pub fn take_output(&mut self) -> Output {
        self.stamp_released();
        let is_live = self.upstream.is_some_and(|upstream| upstream.is_live);
        let latency = self.engine.latency();
        Output {
            items: std::mem::take(&mut self.output),
            messages: std::mem::take(&mut self.engine.messages),
            reporting: self.settings.reporting,
            paces: self.paces(),
            is_live,
            has_new_latency: std::mem::replace(&mut self.announced_latency, latency) != latency,
            is_stats_due: std::mem::take(&mut self.is_stats_due),
            deadline: self.engine.deadline(),
        }
    }
}
