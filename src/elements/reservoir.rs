// SPDX-License-Identifier: MPL-2.0

//! Keeps the buffers of a byte stream without alignment, and gives their bytes back as access units.

use std::collections::VecDeque;

use smallvec::SmallVec;

use crate::engine::Cut;

/// This many buffers are made one if they are so small that their headers would be most of it.
const BATCH: usize = 1024;
const SMALL_BUFFER_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Reservoir {
    buffers: VecDeque<gst::Buffer>,
    /// How much of the first has been taken.
    taken: usize,
    /// How many at the end have not been looked at for being small.
    loose: usize,
}

/// One buffer with the bytes of all. They are shared, unless a buffer cannot hold so many memories.
fn join(parts: &[(&gst::Buffer, std::ops::Range<usize>)]) -> gst::Buffer {
    let memories: usize = parts.iter().map(|(buffer, _)| buffer.n_memory()).sum();
    if memories > gst::BufferRef::max_memory() {
        let mut bytes = Vec::with_capacity(parts.iter().map(|(_, range)| range.len()).sum());
        for (buffer, range) in parts {
            buffer
                .map_readable()
                .iter()
                .for_each(|map| bytes.extend_from_slice(&map[range.clone()]));
        }
        return gst::Buffer::from_mut_slice(bytes);
    }
    let mut joined = gst::Buffer::new();
    for (buffer, range) in parts.iter().filter(|(_, range)| !range.is_empty()) {
        // This fails only for a range outside the buffer.
        let _ = buffer.copy_into(joined.make_mut(), gst::BufferCopyFlags::MEMORY, range.clone());
    }
    joined
}

/// A buffer with nothing but its bytes and its metas, as if it had been gathered.
fn stripped(mut buffer: gst::Buffer) -> gst::Buffer {
    let edit = buffer.make_mut();
    edit.unset_flags(!gst::BufferFlags::TAG_MEMORY);
    edit.set_pts(None);
    edit.set_dts(None);
    edit.set_duration(None);
    edit.set_offset(gst::format::Buffers::OFFSET_NONE);
    edit.set_offset_end(gst::format::Buffers::OFFSET_NONE);
    buffer
}

impl Reservoir {
    pub fn push(&mut self, buffer: gst::Buffer) {
        self.buffers.push_back(buffer);
        self.loose = (self.loose + 1).min(self.buffers.len() - 1);
        if self.loose < BATCH {
            return;
        }
        let first = self.buffers.len() - std::mem::take(&mut self.loose);
        let parts: Vec<_> =
            self.buffers.range(first..).map(|part| (part, 0..part.size())).collect();
        if parts.iter().map(|(_, range)| range.len()).sum::<usize>() < BATCH * SMALL_BUFFER_BYTES {
            let joined = join(&parts);
            self.buffers.truncate(first);
            self.buffers.push_back(joined);
        }
    }

    pub fn take(&mut self, cut: Cut) -> gst::Buffer {
        let mut buffer = self.take_whole(cut.len).unwrap_or_else(|| self.gather(cut.len));
        let mut flags = gst::BufferFlags::empty();
        flags.set(gst::BufferFlags::DELTA_UNIT, !cut.is_key);
        flags.set(gst::BufferFlags::DISCONT, cut.is_discontinuous);
        buffer.make_mut().set_flags(flags);
        buffer
    }

    /// The first buffer, if it is just these bytes.
    fn take_whole(&mut self, len: usize) -> Option<gst::Buffer> {
        if self.taken > 0 || self.buffers.front()?.size() != len {
            return None;
        }
        self.buffers.pop_front().map(stripped)
    }

    fn gather(&mut self, len: usize) -> gst::Buffer {
        let (mut parts, mut left, mut spent) = (SmallVec::<[_; 2]>::new(), len, 0);
        while let Some(buffer) = self.buffers.get(spent).filter(|_| left > 0) {
            let end = buffer.size().min(self.taken + left);
            parts.push((buffer, self.taken..end));
            left -= end - self.taken;
            (self.taken, spent) = if end == buffer.size() { (0, spent + 1) } else { (end, spent) };
        }
        let mut joined = join(&parts);
        if let Some((first, _)) = parts.first().filter(|(_, range)| range.start == 0) {
            let _ = first.copy_into(joined.make_mut(), gst::BufferCopyFlags::META, ..);
        }
        drop(parts);
        self.buffers.drain(..spent);
        joined
    }
}
