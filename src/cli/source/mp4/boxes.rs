// SPDX-License-Identifier: MPL-2.0

//! Finds boxes. They are walked here and only those that are needed are decoded, so that one which
//! the library does not know, or refuses, costs nothing.

use mp4_atom::{Atom, DecodeMaybe, Header};

use crate::cli::failure::Failure;

/// The fields of a VisualSampleEntry that come before its boxes.
pub const VISUAL_ENTRY_BYTES: usize = 78;

/// A box's type, the length of its header, and that of its content unless it runs to the end.
pub fn header(data: &[u8]) -> Option<([u8; 4], usize, Option<usize>)> {
    let mut rest = data;
    let header = Header::decode_maybe(&mut rest).ok()??;
    Some((header.kind.into(), data.len() - rest.len(), header.size))
}

/// The type and the content of each box.
pub fn children(mut data: &[u8]) -> impl Iterator<Item = ([u8; 4], &[u8])> {
    std::iter::from_fn(move || {
        let (kind, len, size) = header(data)?;
        data = &data[len..];
        Some((kind, data.split_off(..size.unwrap_or(data.len()).min(data.len()))?))
    })
}

pub fn all<'a>(data: &'a [u8], kind: &[u8; 4]) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let kind = *kind;
    children(data).filter(move |&(own, _)| own == kind).map(|(_, content)| content)
}

/// The content of the first box at the end of a path.
pub fn find<'a>(data: &'a [u8], path: &[&[u8; 4]]) -> Option<&'a [u8]> {
    path.iter().try_fold(data, |data, kind| all(data, kind).next())
}

pub fn decode<T: Atom>(mut content: &[u8]) -> Result<T, Failure> {
    T::decode_body(&mut content)
        .map_err(|error| Failure::other(format!("its {} box cannot be read: {error}", T::KIND)))
}

/// The first box of a type among `data`, if there is one.
pub fn optional<T: Atom>(data: &[u8]) -> Result<Option<T>, Failure> {
    find(data, &[&T::KIND.into()]).map(decode).transpose()
}

pub fn required<T: Atom>(data: &[u8]) -> Result<T, Failure> {
    optional(data)?.ok_or_else(|| Failure::other(format!("it lacks a {} box", T::KIND)))
}
