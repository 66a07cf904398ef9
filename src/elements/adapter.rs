// SPDX-License-Identifier: MPL-2.0

//! Keeps the buffers that have come, and gives their bytes back as access units.

use gst_base::UniqueAdapter;

use crate::engine::Cut;

/// From so many on, buffers are made one if they are so small that their headers are most of it.
const MANY_BUFFERS: usize = 1024;
const SMALL_BUFFER_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct AuAdapter {
    adapter: UniqueAdapter,
    /// The buffers that have come since any bytes were taken.
    count: usize,
    latest_size: usize,
    /// For each that held whole access units, where it begins in the stream, and its flags.
    flags: std::collections::VecDeque<(u64, gst::BufferFlags)>,
    taken: u64,
}

impl AuAdapter {
    /// The flags of a buffer that `is_aligned` stay with its first access unit.
    pub fn push(&mut self, buffer: gst::Buffer, is_aligned: bool) {
        if is_aligned {
            self.flags.push_back((self.taken + self.adapter.available() as u64, buffer.flags()));
        }
        self.latest_size = buffer.size();
        self.adapter.push(buffer);
        self.count += 1;
        let available = self.adapter.available();
        if self.count >= MANY_BUFFERS.max(available / SMALL_BUFFER_BYTES)
            && let Ok(all) = self.adapter.take_buffer(available)
        {
            self.adapter.push(all);
            self.count = 0;
        }
    }

    /// The bytes are shared, unless they are likely to lie in more memories than a buffer holds.
    pub fn take(&mut self, cut: Cut) -> gst::Buffer {
        let is_scattered = cut.len > self.latest_size.saturating_mul(gst::BufferRef::max_memory());
        let taken = if is_scattered {
            self.adapter.take_buffer(cut.len)
        } else {
            self.adapter.take_buffer_fast(cut.len)
        };
        let mut buffer = taken.unwrap_or_default();
        (self.taken, self.count) = (self.taken + cut.len as u64, 0);
        let begun =
            self.flags.drain(..self.flags.partition_point(|&(start, _)| start < self.taken));
        let own = begun
            .map(|(_, flags)| flags)
            .reduce(|first, later| first & (later | !gst::BufferFlags::DELTA_UNIT));
        let mut flags = own.unwrap_or(if cut.is_key {
            gst::BufferFlags::empty()
        } else {
            gst::BufferFlags::DELTA_UNIT
        });
        flags.set(gst::BufferFlags::DISCONT, cut.is_discontinuous);
        let edit = buffer.make_mut();
        edit.unset_flags(!gst::BufferFlags::TAG_MEMORY);
        edit.set_flags(flags - gst::BufferFlags::TAG_MEMORY);
        edit.set_duration(None);
        edit.set_offset(gst::format::Buffers::OFFSET_NONE);
        edit.set_offset_end(gst::format::Buffers::OFFSET_NONE);
        buffer
    }
}
