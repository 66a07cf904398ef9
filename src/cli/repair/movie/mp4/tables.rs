// SPDX-License-Identifier: MPL-2.0

//! The moov box: every track's chunk offsets, and the video's sizes, sync samples and records.

use mp4_atom::{Co64, Stco, Stss, Stsz, StszSamples, Tkhd};

use super::boxes::{boxed, encoded, rebuild, rebuild_box};
use crate::cli::failure::Failure;
use crate::cli::repair::movie::layout::Layout;
use crate::cli::repair::movie::{NewSample, NewTrack};
use crate::cli::source::mp4::boxes::{VISUAL_ENTRY_BYTES, decode, required};

type Rebuilt = Result<Option<Vec<u8>>, Failure>;

fn descriptions(content: &[u8], track: &NewTrack) -> Rebuilt {
    let record = |kind, old: &[u8]| {
        Ok(if matches!(&kind, b"avcC" | b"hvcC") {
            track.record(old).map(|new| boxed(kind, &new))
        } else {
            None
        })
    };
    rebuild_box((*b"stsd", content), 8, |kind, entry| {
        rebuild_box((kind, entry), VISUAL_ENTRY_BYTES, record)
    })
}

/// `video` is absent in another track.
fn child(
    kind: [u8; 4],
    content: &[u8],
    video: Option<(&NewTrack, &[NewSample])>,
    layout: &Layout,
) -> Rebuilt {
    let moved = |offsets: Vec<u64>| {
        offsets.into_iter().map(|offset| layout.position(offset)).collect::<Vec<_>>()
    };
    Ok(Some(match (&kind, video) {
        (b"mdia" | b"minf" | b"stbl", _) => {
            return rebuild_box((kind, content), 0, |kind, content| {
                child(kind, content, video, layout)
            });
        }
        (b"co64", _) => encoded(&Co64 { entries: moved(decode::<Co64>(content)?.entries) })?,
        (b"stco", _) => {
            let entries =
                moved(decode::<Stco>(content)?.entries.into_iter().map(u64::from).collect());
            match entries.iter().map(|&offset| u32::try_from(offset)).collect() {
                Ok(entries) => encoded(&Stco { entries })?,
                Err(_) => encoded(&Co64 { entries })?,
            }
        }
        (b"stsd", Some((track, _))) => return descriptions(content, track),
        (b"stsz", Some((_, samples))) => encoded(&Stsz {
            samples: StszSamples::Different {
                sizes: samples.iter().map(|sample| sample.size).collect(),
            },
        })?,
        (b"stss", Some((_, samples))) => {
            let mut entries = decode::<Stss>(content)?.entries;
            entries.extend(
                (1..).zip(samples).filter(|(_, sample)| sample.is_sync).map(|(number, _)| number),
            );
            entries.sort_unstable();
            entries.dedup();
            encoded(&Stss { entries })?
        }
        _ => return Ok(None),
    }))
}

/// The new content of the box. `samples` are those of the track with that `id` that it lists.
pub fn movie(
    moov: &[u8],
    (id, track, samples): (u32, &NewTrack, &[NewSample]),
    layout: &Layout,
) -> Result<Vec<u8>, Failure> {
    rebuild(moov, |kind, trak| {
        if &kind != b"trak" {
            return Ok(None);
        }
        let video = (required::<Tkhd>(trak)?.track_id == id).then_some((track, samples));
        rebuild_box((kind, trak), 0, |kind, content| child(kind, content, video, layout))
    })
}
