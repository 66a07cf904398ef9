// SPDX-License-Identifier: MPL-2.0

//! Writes boxes.

use mp4_atom::{Atom, Encode};

use crate::cli::failure::Failure;
use crate::cli::source::mp4::boxes;

/// For `len` bytes of content. It has a size of 64 bits if it must, or `is_wide`.
pub fn header(kind: [u8; 4], len: u64, is_wide: bool) -> Vec<u8> {
    match u32::try_from(len + 8) {
        Ok(size) if !is_wide => [size.to_be_bytes(), kind].concat(),
        _ => [&[0, 0, 0, 1], &kind[..], &(len + 16).to_be_bytes()].concat(),
    }
}

pub fn boxed(kind: [u8; 4], content: &[u8]) -> Vec<u8> {
    [&header(kind, content.len() as u64, false), content].concat()
}

pub fn encoded<T: Atom>(atom: &T) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::new();
    atom.encode(&mut bytes).map_err(|error| {
        Failure::other(format!("its {} box cannot be written: {error}", T::KIND))
    })?;
    Ok(bytes)
}

/// The boxes of a container, with those replaced for which `replace` gives a whole box. What is no box stays.
pub fn rebuild(
    mut data: &[u8],
    mut replace: impl FnMut([u8; 4], &[u8]) -> Result<Option<Vec<u8>>, Failure>,
) -> Result<Vec<u8>, Failure> {
    let mut new = Vec::with_capacity(data.len());
    while let Some((kind, len, size)) = boxes::header(data)
        && let Some(old) =
            data.split_off(..size.map_or(data.len(), |size| size.saturating_add(len)))
    {
        new.extend_from_slice(replace(kind, &old[len..])?.as_deref().unwrap_or(old));
    }
    Ok([&new, data].concat())
}

/// As `rebuild`, for a box whose children follow `fields` bytes. Returns the whole box.
pub fn rebuild_box(
    (kind, content): ([u8; 4], &[u8]),
    fields: usize,
    replace: impl FnMut([u8; 4], &[u8]) -> Result<Option<Vec<u8>>, Failure>,
) -> Result<Option<Vec<u8>>, Failure> {
    let Some((fields, children)) = content.split_at_checked(fields) else { return Ok(None) };
    Ok(Some(boxed(kind, &[fields, &rebuild(children, replace)?].concat())))
}
