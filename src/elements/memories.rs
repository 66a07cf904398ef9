// SPDX-License-Identifier: MPL-2.0

//! Reads a buffer's memories where they lie. Mapping several as a whole would copy them.

use gst::memory::{MemoryMap, Readable};

type Map<'a> = Option<MemoryMap<'a, Readable>>;

fn bytes<'a>(map: &'a Map) -> &'a [u8] {
    map.as_deref().unwrap_or_default()
}

/// Gives `read` the bytes of each memory, and none for one that cannot be mapped.
#[inline]
pub(super) fn with_chunks<R>(buffer: &gst::BufferRef, read: impl FnOnce(&[&[u8]]) -> R) -> R {
    let count = buffer.n_memory();
    let map = |index| (index < count).then(|| buffer.peek_memory(index).map_readable().ok())?;
    // A parser gives one, or a delimiter and one, and maps are too large to move into a list.
    let (first, second) = (map(0), map(1));
    let usual = [bytes(&first), bytes(&second)];
    let (later, all): (Vec<Map>, Vec<&[u8]>);
    read(if count <= usual.len() {
        &usual[..count]
    } else {
        later = (usual.len()..count).map(map).collect();
        all = usual.into_iter().chain(later.iter().map(bytes)).collect();
        &all
    })
}
