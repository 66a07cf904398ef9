// SPDX-License-Identifier: MPL-2.0

//! Converts between timestamps and running time, and shifts the segment to make room for a DTS
//! that would be negative.

use gst::prelude::*;

use super::{signed, unsigned};

#[derive(Default)]
pub(super) struct Segments {
    input: gst::FormattedSegment<gst::ClockTime>,
    seqnum: Option<gst::Seqnum>,
    /// How much later the output's timestamps are than the input's, for the same running time.
    shift: gst::ClockTime,
}

impl Segments {
    /// Takes on a segment, and returns the event to send on: like a parser, we turn bytes to time.
    pub fn start(&mut self, event: &gst::event::Segment<gst::Event>) -> gst::Event {
        let time = event.segment().downcast_ref::<gst::ClockTime>();
        *self = Self {
            input: time.cloned().unwrap_or_default(),
            seqnum: Some(event.seqnum()),
            shift: gst::ClockTime::ZERO,
        };
        if time.is_some() { event.event().to_owned() } else { self.output_event() }
    }

    /// Whether pictures come at a speed or in a selection that the buffer model knows nothing of.
    pub fn is_trick_play(&self) -> bool {
        self.input.rate() != 1.0
            || self.input.applied_rate() != 1.0
            || self.input.flags().contains(gst::SegmentFlags::TRICKMODE)
    }

    /// The running time at the segment's start.
    pub fn origin(&self) -> i64 {
        self.input.base().map_or(0, signed)
    }

    /// Running time less timestamp, at normal speed.
    fn offset(&self) -> i64 {
        self.origin() - self.input.start().map_or(0, signed) - self.input.offset().map_or(0, signed)
    }

    pub fn running_time(&self, timestamp: Option<gst::ClockTime>) -> Option<i64> {
        timestamp.map(|timestamp| signed(timestamp) + self.offset())
    }

    /// When a buffer of forward trick play is due.
    pub fn trick_time(&self, buffer: &gst::Buffer) -> Option<i64> {
        self.input
            .to_running_time(buffer.dts_or_pts())
            .filter(|_| self.input.rate() > 0.0)
            .map(signed)
    }

    /// Returns a new segment event if `running_time` has no timestamp in the present one.
    pub fn make_room_for(&mut self, running_time: i64) -> Option<gst::Event> {
        let deficit = unsigned(self.offset() - running_time);
        (deficit > self.shift.nseconds()).then(|| {
            // Whole seconds keep the timestamps readable.
            self.shift = gst::ClockTime::from_seconds(deficit.div_ceil(*gst::ClockTime::SECOND));
            self.output_event()
        })
    }

    pub fn timestamp(&self, running_time: i64) -> gst::ClockTime {
        gst::ClockTime::from_nseconds(unsigned(running_time - self.offset() + signed(self.shift)))
    }

    pub fn shifted_gap(&self, gap: &gst::event::Gap<gst::Event>) -> gst::Event {
        let (timestamp, duration) = gap.get();
        let builder =
            gst::event::Gap::builder(timestamp.saturating_add(self.shift)).duration(duration);
        builder.gap_flags(gap.gap_flags()).seqnum(gap.seqnum()).build()
    }

    fn output_event(&self) -> gst::Event {
        let mut segment = self.input.clone();
        segment.set_start(self.input.start().opt_saturating_add(self.shift));
        segment.set_stop(self.input.stop().opt_saturating_add(self.shift));
        segment.set_position(self.input.position().opt_saturating_add(self.shift));
        gst::event::Segment::builder(&segment).seqnum_if_some(self.seqnum).build()
    }
}
