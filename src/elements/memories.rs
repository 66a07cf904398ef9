// SPDX-License-Identifier: MPL-2.0

//! Reads a buffer's memories where they lie. Mapping several as a whole would copy them.

use smallvec::SmallVec;

/// Gives `read` the bytes of each memory, and none for one that cannot be mapped.
pub(crate) fn with_chunks<R>(buffer: &gst::BufferRef, read: impl FnOnce(&[&[u8]]) -> R) -> R {
    // A parser gives one, or a delimiter and one.
    let maps: SmallVec<[_; 2]> = buffer.iter_memories().map(gst::MemoryRef::map_readable).collect();
    let chunks: SmallVec<[_; 2]> =
        maps.iter().map(|map| map.as_deref().unwrap_or_default()).collect();
    read(&chunks)
}
