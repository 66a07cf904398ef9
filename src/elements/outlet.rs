// SPDX-License-Identifier: MPL-2.0

//! Writes the engine's times on the buffers that it releases, and says when each item is due.

use gst::prelude::*;

use super::segments::OutputSegment;
use super::{clock_time, signed};
use crate::engine::Times;
use crate::timestamps::{Reasons, UpstreamTimestamps};

pub(super) enum Item {
    Buffer(gst::Buffer),
    Event(gst::Event),
}

impl Item {
    /// Whether what downstream said of earlier buffers no longer holds after it.
    pub fn renews_flow(&self) -> bool {
        use gst::EventType::{Segment, StreamStart};
        matches!(self, Self::Event(event) if matches!(event.type_(), StreamStart | Segment))
    }

    pub fn is_eos(&self) -> bool {
        matches!(self, Self::Event(event) if event.type_() == gst::EventType::Eos)
    }
}

pub(super) struct Outgoing {
    pub item: Item,
    pub au: u64,
    /// The running time at which it is to leave, if we pace.
    pub due: Option<i64>,
    /// For a buffer whose times are ours: the DTS and the PTS that it came with, and why it has the new ones.
    retimed: Option<([Option<gst::ClockTime>; 2], Reasons)>,
}

impl Outgoing {
    fn new(item: Item, due: Option<i64>) -> Self {
        Self { item, au: 0, due, retimed: None }
    }

    /// Explains a buffer's timestamps.
    pub fn log(&self, category: gst::DebugCategory, element: &gst::Element) {
        let Item::Buffer(buffer) = &self.item else {
            return;
        };
        let (dts, pts) = (buffer.dts().display(), buffer.pts().display());
        match self.retimed {
            Some(([old_dts, old_pts], reasons)) => gst::log!(
                category,
                obj = element,
                "AU {}: PTS {} -> {pts} ({}), DTS {} -> {dts} ({})",
                self.au,
                old_pts.display(),
                reasons.pts,
                old_dts.display(),
                reasons.dts
            ),
            None => gst::log!(category, obj = element, "PTS {pts} and DTS {dts} pass unchanged"),
        }
    }
}

/// How items leave.
#[derive(Clone, Copy)]
pub(super) struct OutputMode {
    pub writes_times: bool,
    /// From a buffer's DTS to its release, if we pace.
    pub delay: Option<i64>,
}

#[derive(Default)]
pub(super) struct Outlet {
    segment: OutputSegment,
    /// The pieces of a picture so far.
    pieces: Option<gst::Buffer>,
    items: Vec<Outgoing>,
}

impl Outlet {
    pub fn take(&mut self) -> Vec<Outgoing> {
        std::mem::take(&mut self.items)
    }

    /// Sends an item on as it is, and at once.
    pub fn bypass(&mut self, item: Item) {
        self.items.push(Outgoing::new(item, None));
    }

    /// Puts upstream's times on a buffer that has been cut from others.
    pub fn restore(&self, mut buffer: gst::Buffer, given: UpstreamTimestamps) -> gst::Buffer {
        let edit = buffer.make_mut();
        edit.set_pts(given.pts.map(|pts| self.segment.timestamp(pts)));
        edit.set_dts(given.dts.map(|dts| self.segment.timestamp(dts)));
        buffer
    }

    pub fn trick_buffer(&mut self, buffer: gst::Buffer, mode: OutputMode) {
        let due = self.due(self.segment.segment().trick_time(buffer.dts_or_pts()), mode);
        self.items.push(Outgoing::new(Item::Buffer(buffer), due));
    }

    pub fn event(&mut self, event: gst::Event, mode: OutputMode) {
        let mut time = None;
        match event.view() {
            gst::EventView::Segment(segment) => self.segment.start(segment),
            gst::EventView::Gap(gap) => time = self.segment.segment().trick_time(Some(gap.get().0)),
            _ => {}
        }
        let event = if mode.writes_times { self.segment.translate(event) } else { event };
        self.items.push(Outgoing::new(Item::Event(event), self.due(time, mode)));
    }

    /// `is_partial` if the next buffer is another piece of the same picture.
    pub fn buffer(
        &mut self,
        mut buffer: gst::Buffer,
        au: u64,
        times: Times,
        is_partial: bool,
        mode: OutputMode,
    ) {
        let mut retimed = None;
        if mode.writes_times {
            if let Some(mut first) = self.pieces.take() {
                first.append(buffer);
                buffer = first;
            }
            if is_partial {
                self.pieces = Some(buffer);
                return;
            }
            if let Some(segment) = self.segment.make_room_for(times.dts) {
                self.bypass(Item::Event(segment));
            }
            retimed = Some(([buffer.dts(), buffer.pts()], times.reasons));
            let buffer = buffer.make_mut();
            buffer.set_dts(self.segment.timestamp(times.dts));
            buffer.set_pts(self.segment.timestamp(times.pts));
            buffer.set_duration(clock_time(times.duration));
        }
        let due = self.due(Some(times.dts), mode);
        self.items.push(Outgoing { item: Item::Buffer(buffer), au, due, retimed });
    }

    fn due(&self, time: Option<i64>, mode: OutputMode) -> Option<i64> {
        let (delay, time, segment) = (mode.delay?, time?, self.segment.segment());
        (segment.is_trick_play() || !segment.is_past(time)).then_some(time + delay)
    }
}

/// The running time at which a gap ends.
pub(super) fn gap_end(gap: &gst::event::Gap, segment: &super::segments::TimeSegment) -> i64 {
    let (start, duration) = gap.get();
    segment.running_time(Some(start)).unwrap_or(0) + duration.map_or(0, signed)
}

/// As on a pad, sticky events do, but for those that place or end the stream.
pub(super) fn outlives_flush(event: &gst::Event) -> bool {
    use gst::EventType::{Eos, Segment, StreamGroupDone};
    event.is_sticky() && !matches!(event.type_(), Segment | Eos | StreamGroupDone)
}
