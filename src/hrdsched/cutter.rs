// SPDX-License-Identifier: MPL-2.0

//! Cuts a byte stream that comes in arbitrary buffers at its NAL units.

use crate::syntax::{first_unit, last_unit};

/// Above the CPB of every level. A unit that is longer is passed on in parts.
const MAX_UNIT_BYTES: usize = 1 << 28;

/// A start code with its zero_byte, less its last byte.
const OVERLAP: usize = 3;

#[derive(Clone, Copy, Default)]
struct Marks {
    pts: Option<gst::ClockTime>,
    dts: Option<gst::ClockTime>,
    is_discontinuous: bool,
}

impl Marks {
    fn of(buffer: &gst::BufferRef, has_times: bool) -> Self {
        let is_discontinuous = buffer.flags().contains(gst::BufferFlags::DISCONT);
        let [pts, dts] = [buffer.pts(), buffer.dts()].map(|time| time.filter(|_| has_times));
        Self { pts, dts, is_discontinuous }
    }

    fn put_on(self, mut buffer: gst::Buffer) -> gst::Buffer {
        let edit = buffer.make_mut();
        edit.set_pts(self.pts);
        edit.set_dts(self.dts);
        if self.is_discontinuous {
            edit.set_flags(gst::BufferFlags::DISCONT);
        }
        buffer
    }
}

#[derive(Default)]
pub(super) struct Cutter {
    /// The unit whose end has not come, which is copied since it may span any number of buffers.
    open: Vec<u8>,
    open_marks: Marks,
    /// Of the latest buffer, for the first unit that begins in it.
    marks: Marks,
    counts_bytes: bool,
}

impl Cutter {
    /// In a segment of bytes, the time that a source puts on its first buffer means nothing.
    pub fn start_segment(&mut self, format: gst::Format) {
        self.counts_bytes = format != gst::Format::Time;
    }

    /// Returns the units that a buffer completes: each on its own if `singly`, or else in runs.
    pub fn push(&mut self, buffer: &gst::Buffer, singly: bool) -> Vec<gst::Buffer> {
        let Ok(map) = buffer.map_readable() else {
            return Vec::new();
        };
        let (mut units, marks) = (Vec::new(), Marks::of(buffer, !self.counts_bytes));
        if marks.pts.or(marks.dts).is_some() || marks.is_discontinuous {
            self.marks = marks;
        }
        // A start code that began in the last buffer opens a unit that lies partly in both.
        let kept = self.open.len().saturating_sub(OVERLAP);
        let seam = [&self.open[kept..], &map[..map.len().min(OVERLAP)]].concat();
        let held = self.open.len() - kept;
        let mut rest = 0;
        if let Some((start, end)) = first_unit(&seam, held).filter(|&(start, _)| start < held) {
            let head = self.open.split_off(kept + start);
            units.extend(self.finish());
            (self.open, self.open_marks, rest) =
                (head, std::mem::take(&mut self.marks), end - held);
            self.open.extend_from_slice(&map[..rest]);
        }
        if let Some((first, mut end)) = first_unit(&map[rest..], 0) {
            let (mut start, last) = (rest + first, rest + last_unit(&map[rest..]).unwrap_or(first));
            end += rest;
            self.open.extend_from_slice(&map[rest..start]);
            units.extend(self.finish());
            while start < last {
                let next = first_unit(&map[end..], 0).filter(|_| singly);
                let (stop, next_end) = next.map_or((last, end), |(at, to)| (end + at, end + to));
                let part = buffer.copy_region(gst::BufferCopyFlags::MEMORY, start..stop);
                units.extend(part.ok().map(|part| std::mem::take(&mut self.marks).put_on(part)));
                (start, end) = (stop, next_end);
            }
            (self.open_marks, rest) = (std::mem::take(&mut self.marks), last);
        }
        self.open.extend_from_slice(&map[rest..]);
        if self.open.len() > MAX_UNIT_BYTES {
            units.extend(self.finish());
        }
        units
    }

    /// The last unit, as no more of it will come.
    pub fn finish(&mut self) -> Option<gst::Buffer> {
        let (bytes, marks) = (std::mem::take(&mut self.open), std::mem::take(&mut self.open_marks));
        (!bytes.is_empty()).then(|| marks.put_on(gst::Buffer::from_mut_slice(bytes)))
    }
}
