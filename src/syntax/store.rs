// SPDX-License-Identifier: MPL-2.0

//! The parameter sets received so far.

use super::bits::{Error, Result};

/// No real parameter set comes near this size; longer ones are read this far.
pub(super) const MAX_PARAMETER_SET_BYTES: usize = 16 * 1024;

struct Entry<T> {
    id: u32,
    bytes: Vec<u8>,
    value: T,
}

/// Parameter sets of one kind, by id. The parsers bound the ids, and so the size of the store.
pub(super) struct Store<T> {
    name: &'static str,
    entries: Vec<Entry<T>>,
}

impl<T> Store<T> {
    pub fn new(name: &'static str) -> Self {
        Self { name, entries: Vec::new() }
    }

    pub fn get(&self, id: u32) -> Result<&T> {
        let entry = self.entries.iter().find(|entry| entry.id == id);
        entry.map(|entry| &entry.value).ok_or(Error::Absent(self.name))
    }

    pub fn any(&self, condition: impl Fn(&T) -> bool) -> bool {
        self.entries.iter().any(|entry| condition(&entry.value))
    }

    /// Stores a set and returns whether it repeats a known one, which is not parsed again.
    pub fn update(
        &mut self,
        bytes: &[u8],
        parse: impl FnOnce(&[u8]) -> Result<(u32, T)>,
    ) -> Result<bool> {
        if self.entries.iter().any(|entry| entry.bytes == bytes) {
            return Ok(true);
        }
        let (id, value) = parse(bytes)?;
        self.entries.retain(|entry| entry.id != id);
        self.entries.push(Entry { id, bytes: bytes.to_vec(), value });
        Ok(false)
    }

    /// What all the sets would take in a byte stream: start code, longest header and content.
    pub fn framed_bytes(&self) -> u64 {
        self.entries.iter().map(|entry| entry.bytes.len() as u64 + 6).sum()
    }
}
