// SPDX-License-Identifier: MPL-2.0

//! Movie fragments and their indexes. Fields are changed where they lie, so that all others stay as they are.

use mp4_atom::{Sidx, Tfra, Trex};

use super::boxes::{boxed, encoded, rebuild, rebuild_box};
use crate::cli::failure::Failure;
use crate::cli::repair::movie::NewSample;
use crate::cli::repair::movie::layout::Layout;
use crate::cli::source::mp4::boxes::decode;
use crate::cli::source::mp4::samples::{TrackFragment, of_movie_fragment};

// The flags of a trun box.
const DATA_OFFSET: u32 = 0x1;
const FIRST_FLAGS: u32 = 0x4;
const DURATION: u32 = 0x100;
const SIZE: u32 = 0x200;
const FLAGS: u32 = 0x400;
const COMPOSITION_OFFSET: u32 = 0x800;
// The flags of a sample.
const NON_SYNC: u32 = 0x1_0000;
const DEPENDS_ON: u32 = 0x300_0000;
const DEPENDS_ON_NONE: u32 = 0x200_0000;

const TOO_FAR: Failure =
    Failure::CannotKeep("a fragment that would grow past what its offsets can hold");

/// `samples` are the video's from this run on, and absent in another track.
fn run(
    content: &[u8],
    fragment: &TrackFragment,
    samples: Option<&mut &[NewSample]>,
    layout: &Layout,
) -> Option<Vec<u8>> {
    let mut words = content.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word));
    let (flags, count) = (words.next()?, words.next()?);
    let mut field = |flag: u32| if flags & flag != 0 { words.next() } else { None };
    let moved = |offset: u32| {
        let target =
            layout.position(fragment.base.saturating_add_signed(offset.cast_signed().into()));
        i32::try_from(target.cast_signed() - layout.position(fragment.base).cast_signed())
            .ok()
            .map(i32::cast_unsigned)
    };
    let offset = field(DATA_OFFSET).map(moved).map_or(Some(None), |offset| offset.map(Some))?;
    let mut new = Vec::from_iter([flags, count].into_iter().chain(offset));
    let Some(samples) = samples else {
        return Some(new.into_iter().chain(words).flat_map(u32::to_be_bytes).collect());
    };
    let (first_flags, own) = (field(FIRST_FLAGS), samples.split_off(..count as usize)?);
    let default =
        fragment.header.default_sample_flags.unwrap_or(fragment.defaults.default_sample_flags);
    let old: Vec<_> =
        own.iter().map(|_| [DURATION, SIZE, FLAGS, COMPOSITION_OFFSET].map(&mut field)).collect();
    let old_flags = |index: usize| {
        old[index][2].or(if index == 0 { first_flags } else { None }).unwrap_or(default)
    };
    let is_new_sync = |index: usize| own[index].is_sync && old_flags(index) & NON_SYNC != 0;
    let lists_flags = flags & FLAGS != 0 || (0..own.len()).any(is_new_sync);
    new[0] = SIZE | if lists_flags { flags & !FIRST_FLAGS | FLAGS } else { flags };
    new.extend(if lists_flags { None } else { first_flags });
    for (index, (sample, &[duration, _, _, composition_offset])) in own.iter().zip(&old).enumerate()
    {
        let flags = if is_new_sync(index) {
            old_flags(index) & !(NON_SYNC | DEPENDS_ON) | DEPENDS_ON_NONE
        } else {
            old_flags(index)
        };
        new.extend(
            [duration, Some(sample.size), lists_flags.then_some(flags), composition_offset]
                .into_iter()
                .flatten(),
        );
    }
    Some(new.into_iter().flat_map(u32::to_be_bytes).collect())
}

/// The new content of a moof box that begins at `start`. It takes its share of the samples of the track with that `id`.
pub fn fragment(
    (moof, start): (&[u8], u64),
    defaults: &[Trex],
    (id, samples): (u32, &mut &[NewSample]),
    layout: &Layout,
) -> Result<Vec<u8>, Failure> {
    let mut fragments = of_movie_fragment(moof, start, defaults)?.into_iter();
    rebuild(moof, |kind, traf| {
        let Some(fragment) = (if &kind == b"traf" { fragments.next() } else { None }) else {
            return Ok(None);
        };
        rebuild_box((kind, traf), 0, |kind, content| {
            match (&kind, fragment.header.base_data_offset) {
                (b"tfhd", Some(base)) => Ok(Some(boxed(
                    kind,
                    &[&content[..8], &layout.position(base).to_be_bytes(), &content[16..]].concat(),
                ))),
                (b"trun", _) => {
                    let own =
                        if fragment.header.track_id == id { Some(&mut *samples) } else { None };
                    Ok(Some(boxed(kind, &run(content, &fragment, own, layout).ok_or(TOO_FAR)?)))
                }
                _ => Ok(None),
            }
        })
    })
}

/// The new content of a sidx box that ends at `end`.
pub fn segment_index(content: &[u8], end: u64, layout: &Layout) -> Result<Vec<u8>, Failure> {
    let mut index = decode::<Sidx>(content)?;
    let mut start = end.saturating_add(index.first_offset);
    index.first_offset = layout.len(end..start);
    for reference in &mut index.references {
        let from = start;
        start = start.saturating_add(reference.referenced_size.into());
        reference.referenced_size =
            i32::try_from(layout.len(from..start)).map_err(|_| TOO_FAR)?.cast_unsigned();
    }
    Ok(encoded(&index)?.split_off(8))
}

/// The new content of an mfra box, which ends with its own size.
pub fn random_access(content: &[u8], layout: &Layout) -> Result<Vec<u8>, Failure> {
    let mut new = rebuild(content, |kind, content| {
        if &kind != b"tfra" {
            return Ok(None);
        }
        let mut table = decode::<Tfra>(content)?;
        for entry in &mut table.entries {
            entry.moof_offset = layout.position(entry.moof_offset);
        }
        encoded(&table).map(Some)
    })?;
    let size = (8 + new.len() as u32).to_be_bytes();
    if let Some([b'm', b'f', b'r', b'o', _, _, _, _, own @ ..]) = new.last_chunk_mut::<12>() {
        *own = size;
    }
    Ok(new)
}
