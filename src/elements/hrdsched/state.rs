// SPDX-License-Identifier: MPL-2.0

//! The streaming state: the engine, and the translation of buffers and events for it. Nothing here
//! pushes or posts, as its lock is held.

use super::pacer::Queueing;
use super::settings::Settings;
use crate::elements::adapter::AuAdapter;
use crate::elements::caps;
use crate::elements::enums::Timestamps;
use crate::elements::filter::Latency;
use crate::elements::memories::with_chunks;
use crate::elements::origin::Origin;
use crate::elements::outlet::{Item, Outgoing, Outlet, OutputMode, gap_end};
use crate::elements::segments::InputSegment;
use crate::elements::stats::StatsTimer;
use crate::engine::{Engine, Message, Packet, QueuedItem, Released, Stats};
use crate::timestamps::{MILLISECOND, TimestampOrigin, UpstreamLink};

/// A `queue` measures a stream without DTS by its PTS, and is full at a second. Given DTS, a muxer
/// may wait for the audio of the furthest PTS, and the video up to there spans the reordering twice.
const DEEP_REORDERING: i64 = 400 * MILLISECOND;

/// What is to be posted once the lock is released, and how items are to be pushed.
pub(super) struct Output {
    pub messages: Vec<Message>,

    /// Absent if the streaming thread pushes them itself.
    pub queueing: Option<Queueing>,
    pub new_latency: Option<i64>,
    pub is_stats_due: bool,
    pub deadline: Option<i64>,
    /// When the pictures that are still held have to leave, if they are paced.
    pub overdue_at: Option<i64>,
}

pub(super) struct State {
    /// Holds nothing in place of a buffer that has gone ahead unchanged.
    engine: Engine<Option<Item>>,
    settings: Settings,
    /// Until a buffer has come, every setting can change.
    is_streaming: bool,
    caps: Option<gst::Caps>,
    origin: Origin,
    /// Whether upstream has been looked at since its stream or its caps last changed.
    knows_upstream: bool,
    stream_start: Option<gst::Seqnum>,
    segment: InputSegment,
    adapter: AuAdapter,
    outlet: Outlet,
    announced_latency: i64,
    stats_timer: StatsTimer,
    /// Whether a picture has been reordered by more than `DEEP_REORDERING`.
    is_decoupled: bool,
}

impl Default for State {
    fn default() -> Self {
        Self::new(Settings::default())
    }
}

impl State {
    pub fn new(settings: Settings) -> Self {
        Self {
            engine: Engine::new(settings.engine_config()),
            settings,
            is_streaming: false,
            caps: None,
            origin: Origin::default(),
            knows_upstream: false,
            stream_start: None,
            segment: InputSegment::default(),

            adapter: AuAdapter::default(),
            outlet: Outlet::default(),
            announced_latency: 0,
            stats_timer: StatsTimer::default(),
            is_decoupled: false,
        }
    }

    /// Takes on changed settings: all of them before the first buffer, later only the reporting.
    pub fn apply(&mut self, settings: Settings) {
        // Events may be in the pacing queue already, and nothing may overtake them.
        let settings = Settings { sync: settings.sync || self.settings.sync, ..settings };
        if std::mem::replace(&mut self.settings.reporting, settings.reporting) != settings.reporting
        {
            self.engine.set_report_timing(settings.reporting.post_timing);
        }
        if self.is_streaming || self.settings == settings {
            return;
        }
        let link = self.engine.link();
        (self.settings, self.engine) = (settings, Engine::new(settings.engine_config()));
        self.engine.set_link(link);
        self.engine.start_segment(self.segment.time().layout());
        if let Some(caps) = self.caps.take() {
            self.set_caps(caps, self.origin);
        }
    }

    pub fn paces(&self) -> bool {
        self.settings.sync
    }

    /// Whether everything passes at once and as it is.
    pub fn only_watches(&self) -> bool {
        self.settings.timestamps == Timestamps::Keep && !self.paces()
    }

    pub fn is_live(&self) -> bool {
        self.engine.link().is_live
    }

    pub fn latency(&self) -> i64 {
        self.engine.latency()
    }

    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }

    pub fn reset_stats(&mut self) {
        self.engine.reset_stats();
    }

    pub fn next_au(&self) -> u64 {
        self.engine.next_au()
    }

    /// The caps, if upstream has to be looked at before the next buffer.
    pub fn caps_to_trace(&self) -> Option<gst::Caps> {
        if self.knows_upstream { None } else { self.caps.clone() }
    }

    pub fn set_upstream_latency(&mut self, upstream: Latency) {
        self.engine.set_link(UpstreamLink {
            is_live: upstream.is_live,
            latency: upstream.nanos(),
            ..self.engine.link()
        });
    }

    pub fn set_origin(&mut self, origin: Origin) {
        if let Some(caps) = self.caps.take_if(|_| origin != self.origin) {
            self.set_caps(caps, origin);
        }
        self.knows_upstream = true;
    }

    pub fn set_caps(&mut self, caps: gst::Caps, origin: Origin) -> bool {
        // A selector that switches sends a segment and a DISCONT, but no stream-start.
        if self.is_streaming && origin.selected != self.origin.selected {
            self.engine.start_stream();
        }
        let is_ours = caps::with_input_format(&caps, origin.provenance, |input_format| {
            self.engine.set_input_format(input_format)
        });
        if is_ours {
            let Origin { stamper, receiver, .. } = origin;
            self.engine.set_link(UpstreamLink { stamper, receiver, ..self.engine.link() });
            (self.caps, self.origin, self.knows_upstream) = (Some(caps), origin, false);
        }
        is_ours
    }

    /// `now` gives the running time, and is asked only in a live pipeline.
    pub fn buffer(
        &mut self,
        buffer: gst::Buffer,
        now: impl FnOnce() -> Option<i64>,
    ) -> Result<(), gst::FlowError> {
        if self.caps.is_none() {
            return Err(gst::FlowError::NotNegotiated);
        }
        self.is_streaming = true;
        if self.segment.time().is_trick_play() {
            self.outlet.trick_buffer(buffer, self.mode());
            return Ok(());
        }
        let arrival = self.is_live().then(now).flatten();
        if !self.engine.is_unaligned() {
            let info = self.read(&buffer, arrival, Engine::read);
            let item = self.keep_or_send(Item::Buffer(buffer));
            self.engine.hold(item, info);
            return Ok(());
        }
        self.read(&buffer, arrival, Engine::read_piece);
        if let Some(Item::Buffer(buffer)) = self.keep_or_send(Item::Buffer(buffer)) {
            self.adapter.push(buffer, false);
        }
        Ok(())
    }

    fn read<R>(
        &mut self,
        buffer: &gst::Buffer,
        arrival: Option<i64>,
        read: impl FnOnce(&mut Engine<Option<Item>>, &Packet) -> R,
    ) -> R {
        with_chunks(buffer, |chunks| {
            let described = self.segment.describe(buffer, self.engine.is_unaligned());
            read(&mut self.engine, &Packet { chunks, arrival, ..described })
        })
    }

    fn keep_or_send(&mut self, item: Item) -> Option<Item> {
        if !self.only_watches() {
            return Some(item);
        }
        self.outlet.bypass(item);
        None
    }

    /// Takes a serialized event other than a flush.
    pub fn event(&mut self, event: gst::Event) {
        let event = caps::aligned(event, !self.only_watches());
        match event.view() {
            gst::EventView::Segment(segment) => {
                self.segment = InputSegment::of(segment);
                self.engine.start_segment(self.segment.time().layout());
                if self.segment.time().is_trick_play() {
                    self.engine.start_trick_play();
                }
            }
            gst::EventView::Gap(gap) => self.engine.gap(gap_end(gap, self.segment.time())),
            // A pad sends its sticky events again when its offset changes.
            gst::EventView::StreamStart(_)
                if self.stream_start.replace(event.seqnum()) != Some(event.seqnum()) =>
            {
                self.engine.start_stream();
                self.knows_upstream = false;
            }
            gst::EventView::SegmentDone(_) | gst::EventView::StreamGroupDone(_) => {
                self.engine.drain()
            }
            gst::EventView::Eos(_) => {
                self.engine.finish();
                self.stats_timer.force(self.settings.reporting.stats_interval);
            }
            _ => {}
        }
        let is_gap = event.type_() == gst::EventType::Gap;
        if let Some(item) = self.keep_or_send(Item::Event(event)) {
            self.engine.pass(Some(item));
        }
        // A gap is there to keep downstream going, so it cannot wait for more data.
        if is_gap {
            self.engine.stop_deferring();
        }
    }

    /// Lets go of everything that is held, so that nothing overtakes it.
    pub fn release_all(&mut self) {
        if !self.only_watches() {
            self.engine.release_all();
        }
    }

    /// Forgets the stream, and returns what was still held.
    pub fn flush(&mut self) -> Vec<Item> {
        (self.segment, self.outlet, self.adapter, self.stats_timer) = Default::default();

        self.engine.flush().into_iter().flatten().collect()
    }

    /// Lets go of every buffer, and leaves the statistics as they are.
    pub fn release_buffers(&mut self) {
        self.engine.discard();
        (self.outlet, self.adapter) = Default::default();
    }

    /// Lets the measured CPB run on to `now` without new data.
    pub fn expire(&mut self, now: i64) -> Output {
        self.engine.expire(now);
        self.take_output()
    }

    fn mode(&self) -> OutputMode {
        OutputMode {
            writes_times: self.settings.timestamps != Timestamps::Keep,
            delay: self.paces().then(|| self.engine.latency() + self.engine.link().latency),
        }
    }

    /// All that the engine has released, with its times written.
    pub fn take_items(&mut self) -> Vec<Outgoing> {
        let mode = self.mode();
        while let Some(Released { item_or_cut, times, au, is_partial, .. }) =
            self.engine.next_released()
        {
            if let Some(times) = times {
                self.stats_timer.advance(times.dts, self.settings.reporting.stats_interval);
            }
            let item = match item_or_cut {
                QueuedItem::Item(item) => item,
                QueuedItem::Cut(_) if self.only_watches() => None,
                QueuedItem::Cut(cut) => {
                    Some(Item::Buffer(self.outlet.restore(self.adapter.take(cut), cut.given)))
                }
            };
            match (item, times) {
                (Some(Item::Buffer(buffer)), Some(times)) => {
                    self.is_decoupled |= buffer.dts().is_none()
                        && buffer.pts().is_some()
                        && times.pts - times.dts > DEEP_REORDERING
                        && self.origin.stamper == TimestampOrigin::Media
                        && !self.is_live();
                    self.outlet.buffer(buffer, au, times, is_partial, mode)
                }
                (Some(Item::Event(event)), _) => self.outlet.event(event, mode),
                (Some(untimed), None) => self.outlet.bypass(untimed),
                (None, _) => {}
            }
        }
        self.outlet.take()
    }

    pub fn take_output(&mut self) -> Output {
        let latency = self.engine.latency();
        let is_changed = std::mem::replace(&mut self.announced_latency, latency) != latency;
        Output {
            messages: self.engine.take_messages(),
            queueing: match self.paces() {
                true => {
                    Some(if self.is_live() { Queueing::PacedLive } else { Queueing::PacedFile })
                }
                false => self.is_decoupled.then_some(Queueing::Decoupled),
            },
            new_latency: (is_changed && (self.is_live() || self.paces())).then_some(latency),
            is_stats_due: self.stats_timer.take_due(),
            deadline: self.engine.deadline(),
            overdue_at: self.mode().delay.and_then(|delay| self.engine.overdue_at(delay)),
        }
    }
}
