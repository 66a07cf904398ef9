// SPDX-License-Identifier: MPL-2.0

//! Reads a buffer's memories where they lie. Mapping several as a whole would copy them.

use gst::memory::{MemoryMap, Readable};

type Map<'a> = Result<MemoryMap<'a, Readable>, glib::BoolError>;

fn bytes<'a>(map: &'a Map) -> &'a [u8] {
    map.as_deref().unwrap_or_default()
}

/// Gives `read` the bytes of each memory, and none for one that cannot be mapped.
#[inline]
pub(super) fn with_chunks<R>(buffer: &gst::BufferRef, read: impl FnOnce(&[&[u8]]) -> R) -> R {
    let mut memories = buffer.iter_memories();
    // A parser gives one, or a delimiter and one. Maps are large, so these stay where they are made.
    let (first, second, later, all): (Map, Map, Vec<Map>, Vec<&[u8]>);
    let mut usual: [&[u8]; 2] = [&[]; 2];
    let count = memories.len();
    if let Some(memory) = memories.next() {
        first = memory.map_readable();
        usual[0] = bytes(&first);
    }
    if let Some(memory) = memories.next() {
        second = memory.map_readable();
        usual[1] = bytes(&second);
    }
    read(if count <= usual.len() {
        &usual[..count]
    } else {
        later = memories.map(gst::MemoryRef::map_readable).collect();
        all = usual.into_iter().chain(later.iter().map(bytes)).collect();
        &all
    })
}
