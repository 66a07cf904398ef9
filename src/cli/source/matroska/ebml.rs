// SPDX-License-Identifier: MPL-2.0

//! EBML's elements (RFC 8794).

/// A variable-size integer without its marker, and its width.
pub fn vint(data: &[u8]) -> Option<(u64, usize)> {
    let width = data.first().filter(|&&first| first != 0)?.leading_zeros() as usize + 1;
    Some((unsigned(data.get(..width)?) & !(1 << (7 * width)), width))
}

pub fn unsigned(data: &[u8]) -> u64 {
    data.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

pub struct Header {
    pub id: u32,
    /// Of its content, unless that is unknown.
    pub size: Option<u64>,
    pub len: usize,
}

impl Header {
    pub const MAX_BYTES: usize = 12;

    pub fn read(data: &[u8]) -> Option<Self> {
        let (_, id_len) = vint(data).filter(|&(_, width)| width <= 4)?;
        let (size, size_len) = vint(&data[id_len..])?;
        let is_known = size != (1 << (7 * size_len)) - 1;
        Some(Self {
            id: unsigned(&data[..id_len]) as u32,
            size: is_known.then_some(size),
            len: id_len + size_len,
        })
    }
}

/// The id and the content of each element in a master element's content.
pub fn children(mut data: &[u8]) -> impl Iterator<Item = (u32, &[u8])> {
    std::iter::from_fn(move || {
        let header = Header::read(data)?;
        data = &data[header.len..];
        Some((header.id, data.split_off(..usize::try_from(header.size?).ok()?)?))
    })
}

/// The content of the first element at the end of a path of ids.
pub fn find<'a>(data: &'a [u8], path: &[u32]) -> Option<&'a [u8]> {
    path.iter().try_fold(data, |data, &wanted| {
        children(data).find(|&(id, _)| id == wanted).map(|(_, content)| content)
    })
}
