// SPDX-License-Identifier: MPL-2.0

//! Converts timestamps to running time on the way in, and back on the way out. Buffers can still
//! wait when the next segment comes, so each side has its own.

use gst::prelude::*;

use super::{clock_time, signed, unsigned};
use crate::engine::Packet;
use crate::timestamps::{Segment, UpstreamTimestamps};

#[derive(Default)]
pub(super) struct TimeSegment {
    segment: gst::FormattedSegment<gst::ClockTime>,
    layout: Segment,
    is_trick_play: bool,
}

impl TimeSegment {
    /// Like a parser, we take a segment of bytes as time from zero.
    pub fn of(event: &gst::event::Segment) -> Self {
        let segment = event.segment().downcast_ref::<gst::ClockTime>().cloned().unwrap_or_default();
        let selective = gst::SegmentFlags::TRICKMODE
            | gst::SegmentFlags::TRICKMODE_KEY_UNITS
            | gst::SegmentFlags::TRICKMODE_FORWARD_PREDICTED;
        let is_trick_play = segment.rate() != 1.0
            || segment.applied_rate() != 1.0
            || segment.flags().intersects(selective);
        let [origin, start, skipped] =
            [segment.base(), segment.start(), segment.offset()].map(|time| time.map_or(0, signed));
        let layout = Segment { origin, start, offset: origin - start - skipped };
        Self { segment, layout, is_trick_play }
    }

    /// Whether pictures come at a speed or in a selection that the buffer model knows nothing of.
    pub fn is_trick_play(&self) -> bool {
        self.is_trick_play
    }

    /// At normal speed.
    pub fn layout(&self) -> Segment {
        self.layout
    }

    pub fn running_time(&self, timestamp: Option<gst::ClockTime>) -> Option<i64> {
        timestamp.map(|timestamp| signed(timestamp) + self.layout.offset)
    }

    /// When something is due in forward trick play.
    pub fn trick_time(&self, timestamp: Option<gst::ClockTime>) -> Option<i64> {
        if self.segment.rate() > 0.0 {
            self.segment.to_running_time(timestamp).map(signed)
        } else {
            None
        }
    }

    /// Whether a running time lies past the segment's end, where nothing is shown or waited for.
    pub fn is_past(&self, running_time: i64) -> bool {
        self.running_time(self.segment.stop()).is_some_and(|stop| running_time > stop)
    }
}

/// The segment that comes in.
#[derive(Default)]
pub(crate) struct InputSegment {
    time: TimeSegment,
    /// Whether every buffer since it began has been marked as discontinuous.
    is_opening: bool,
    /// In a segment of bytes, the time that a source puts on its first buffer means nothing.
    counts_bytes: bool,
}

impl InputSegment {
    pub fn of(event: &gst::event::Segment) -> Self {
        Self {
            time: TimeSegment::of(event),
            is_opening: true,
            counts_bytes: event.segment().format() != gst::Format::Time,
        }
    }

    pub(super) fn time(&self) -> &TimeSegment {
        &self.time
    }

    /// All that comes with the next buffer, but for its bytes and its arrival.
    pub fn describe(&mut self, buffer: &gst::BufferRef, is_unaligned: bool) -> Packet<'static> {
        let running_time = |time: Option<gst::ClockTime>| {
            self.time.running_time(if self.counts_bytes && is_unaligned { None } else { time })
        };
        let duration = buffer.duration().map(signed);
        let given = UpstreamTimestamps::new(
            running_time(buffer.pts()),
            running_time(buffer.dts()),
            duration,
        );
        // Demuxers and parsers mark whatever follows a segment, but no stream starts in mid-group.
        let is_marked = buffer.flags().contains(gst::BufferFlags::DISCONT);
        self.is_opening &= is_marked;
        let carries_on = self.is_opening && buffer.flags().contains(gst::BufferFlags::DELTA_UNIT);
        let offset =
            Some(buffer.offset()).filter(|&offset| offset != gst::format::Buffers::OFFSET_NONE);
        Packet {
            chunks: &[],
            offset,
            given,
            arrival: None,
            is_discontinuous: is_marked && !carries_on,
        }
    }
}

/// The segment that goes out. It is shifted where a DTS would otherwise be negative.
#[derive(Default)]
pub(super) struct OutputSegment {
    unshifted: TimeSegment,
    seqnum: Option<gst::Seqnum>,
    /// How much later the output's timestamps are than the input's, for the same running time.
    shift: gst::ClockTime,
}

impl OutputSegment {
    pub fn segment(&self) -> &TimeSegment {
        &self.unshifted
    }

    /// Takes on a segment without changing the event.
    pub fn start(&mut self, event: &gst::event::Segment) {
        let unshifted = TimeSegment::of(event);
        // Timestamps must not jump where upstream's run on.
        let runs_on = unshifted.segment.start() == self.unshifted.segment.start()
            && !unshifted.is_trick_play();
        let shift = if runs_on { self.shift } else { gst::ClockTime::ZERO };
        *self = Self { unshifted, seqnum: Some(event.seqnum()), shift };
    }

    /// The event to send on for one that has come, with any timestamp in it shifted.
    pub fn translate(&self, event: gst::Event) -> gst::Event {
        let shifted = |time: gst::ClockTime| time.saturating_add(self.shift);
        let seqnum = event.seqnum();
        match event.view() {
            gst::EventView::Segment(segment) if segment.segment().format() != gst::Format::Time => {
                self.event()
            }
            _ if self.shift.is_zero() => event,
            gst::EventView::Segment(_) => self.event(),
            gst::EventView::Gap(gap) => {
                let (timestamp, duration) = gap.get();
                let builder = gst::event::Gap::builder(shifted(timestamp)).duration(duration);
                builder.gap_flags(gap.gap_flags()).seqnum(seqnum).build()
            }
            _ => match gst_video::DownstreamForceKeyUnitEvent::parse(&event) {
                Ok(request) => gst_video::DownstreamForceKeyUnitEvent::builder()
                    .timestamp(request.timestamp.map(shifted))
                    .stream_time(request.stream_time)
                    .running_time(request.running_time)
                    .all_headers(request.all_headers)
                    .count(request.count)
                    .seqnum(seqnum)
                    .build(),
                Err(_) => event,
            },
        }
    }

    /// Returns a new segment event if `running_time` has no timestamp in the present one.
    pub fn make_room_for(&mut self, running_time: i64) -> Option<gst::Event> {
        let deficit = unsigned(self.unshifted.layout.offset - running_time);
        (deficit > self.shift.nseconds()).then(|| {
            // Whole seconds keep the timestamps readable.
            self.shift = gst::ClockTime::from_seconds(deficit.div_ceil(*gst::ClockTime::SECOND));
            self.event()
        })
    }

    pub fn timestamp(&self, running_time: i64) -> gst::ClockTime {
        let offset = self.unshifted.layout.offset;
        clock_time(running_time - offset + signed(self.shift))
    }

    fn event(&self) -> gst::Event {
        let mut segment = self.unshifted.segment.clone();
        segment.set_start(segment.start().opt_saturating_add(self.shift));
        segment.set_stop(segment.stop().opt_saturating_add(self.shift));
        segment.set_position(segment.position().opt_saturating_add(self.shift));
        gst::event::Segment::builder(&segment).seqnum_if_some(self.seqnum).build()
    }
}
