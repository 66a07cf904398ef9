// SPDX-License-Identifier: MPL-2.0

//! Writes EBML's elements.

use crate::cli::source::matroska::ebml::Header;
use crate::cli::source::matroska::ids::CRC_32;

fn trimmed(value: u64, least_width: usize) -> Vec<u8> {
    let width = (8 - value.leading_zeros() as usize / 8).max(least_width).min(8);
    value.to_be_bytes()[8 - width..].to_vec()
}

/// No shorter than `least_len`, so that sizes which shrink and grow come to rest.
pub fn header(id: u32, size: u64, least_len: usize) -> Vec<u8> {
    let id = trimmed(id.into(), 1);
    let width = (least_len.saturating_sub(id.len()).max(1)..8)
        .find(|width| size + 1 < 1 << (7 * width))
        .unwrap_or(8);
    [id, trimmed(size | 1 << (7 * width), width)].concat()
}

pub fn element(id: u32, content: &[u8]) -> Vec<u8> {
    [&header(id, content.len() as u64, 0), content].concat()
}

pub fn number(id: u32, value: u64, least_width: usize) -> Vec<u8> {
    element(id, &trimmed(value, least_width.max(1)))
}

/// The content of a master element, with the children replaced for which `replace` gives whole
/// elements, `appended` after them, and its CRC-32 made right.
pub fn rebuild(
    mut data: &[u8],
    appended: impl FnOnce() -> Vec<u8>,
    mut replace: impl FnMut(u32, &[u8]) -> Option<Vec<u8>>,
) -> Vec<u8> {
    let (mut new, mut has_crc) = (Vec::new(), false);
    while let Some(Header { id, size: Some(size), len }) = Header::read(data)
        && let Some(old) =
            usize::try_from(size).ok().and_then(|size| data.split_off(..size.saturating_add(len)))
    {
        has_crc |= id == CRC_32;
        if id != CRC_32 {
            new.extend_from_slice(replace(id, &old[len..]).as_deref().unwrap_or(old));
        }
    }
    new.extend(appended().into_iter().chain(data.iter().copied()));
    let mut crc = flate2::Crc::new();
    crc.update(&new);
    if has_crc { [element(CRC_32, &crc.sum().to_le_bytes()), new].concat() } else { new }
}

/// As `rebuild`, and returns the whole element.
pub fn rebuild_element(
    id: u32,
    content: &[u8],
    replace: impl FnMut(u32, &[u8]) -> Option<Vec<u8>>,
) -> Vec<u8> {
    element(id, &rebuild(content, Vec::new, replace))
}
