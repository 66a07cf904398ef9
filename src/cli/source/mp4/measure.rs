// SPDX-License-Identifier: MPL-2.0

//! Tells a manifest's probe the codecs and the times of every track, encrypted or not.

use mp4_atom::{Esds, Tfdt, Tkhd};

use super::boxes::{VISUAL_ENTRY_BYTES, all, children, find, optional, required};
use super::samples::TrackFragment;
use super::track::Clock;
use crate::cli::failure::Failure;
use crate::cli::source::VideoFormat;
use crate::manifest::{Probe, Sample};
use crate::syntax::{Codec, for_each_unit, length_prefixed, length_width};

/// The fields of an AudioSampleEntry that come before its boxes.
const AUDIO_ENTRY_BYTES: usize = 28;
/// In one file. It is over four hours at 60 a second.
const MAX_SAMPLES: u64 = 1 << 20;

#[derive(Default)]
pub struct TimedTracks {
    /// Each one's id, whether it is video, and its clock.
    tracks: Vec<(u32, bool, Clock)>,
    samples: u64,
}

/// A sample entry's type before any encryption.
fn original_kind(kind: [u8; 4], boxes: &[u8]) -> [u8; 4] {
    find(boxes, &[b"sinf", b"frma"]).and_then(|kind| kind.first_chunk().copied()).unwrap_or(kind)
}

fn take_video_entry((kind, content): ([u8; 4], &[u8]), probe: &mut Probe) {
    let boxes = content.get(VISUAL_ENTRY_BYTES..).unwrap_or_default();
    probe.note_sample_entry(original_kind(kind, boxes));
    for (codec, name) in [(Codec::H264, b"avcC"), (Codec::H265, b"hvcC")] {
        // The engine says what is wrong with a record.
        let _ = for_each_unit(codec, find(boxes, &[name]).unwrap_or_default(), |_, nal| {
            probe.take_nal(codec, nal);
        });
    }
}

fn audio_string((kind, content): ([u8; 4], &[u8])) -> Option<String> {
    let boxes = content.get(AUDIO_ENTRY_BYTES..).unwrap_or_default();
    match &original_kind(kind, boxes) {
        b"mp4a" => {
            let config = optional::<Esds>(boxes).ok()??.es_desc.dec_config;
            Some(match (config.object_type_indication, config.dec_specific) {
                (0x40, Some(specific)) => format!("mp4a.40.{}", specific.profile),
                (other, _) => format!("mp4a.{other:02x}"),
            })
        }
        kind @ (b"ac-3" | b"ec-3" | b"Opus" | b"fLaC") => Some(kind.escape_ascii().to_string()),
        _ => None,
    }
}

/// Reads a sample as far as its first slice.
pub(in crate::cli::source) fn picture(
    VideoFormat { codec, record }: &VideoFormat,
    data: &[u8],
    probe: &mut Probe,
) {
    if let Some(record) = record {
        length_prefixed(data, length_width(*codec, record)).any(|nal| probe.take_nal(*codec, nal));
    }
}

impl TimedTracks {
    pub fn new(movie: &[u8], probe: &mut Probe) -> Result<Self, Failure> {
        let mut tracks = Vec::new();
        for track in all(movie, b"trak") {
            let media = find(track, &[b"mdia"]).unwrap_or_default();
            let entries = find(media, &[b"minf", b"stbl", b"stsd"])
                .and_then(|list| list.get(8..))
                .unwrap_or_default();
            let handler = find(media, &[b"hdlr"]).and_then(|handler| handler.get(8..12));
            match handler {
                Some(b"vide") => children(entries).for_each(|entry| take_video_entry(entry, probe)),
                Some(b"soun") => {
                    children(entries).for_each(|entry| probe.note_audio(audio_string(entry)))
                }
                _ => continue,
            }
            tracks.push((
                required::<Tkhd>(track)?.track_id,
                handler == Some(b"vide"),
                Clock::new(track, media, movie)?,
            ));
        }
        Ok(Self { tracks, samples: 0 })
    }

    pub fn begin_file(&mut self) {
        self.samples = 0;
    }

    pub fn measure(
        &mut self,
        fragments: Vec<TrackFragment>,
        probe: &mut Probe,
    ) -> Result<(), Failure> {
        for TrackFragment { content, header, samples, .. } in fragments {
            let Some((id, is_video, clock)) =
                self.tracks.iter_mut().find(|(id, ..)| *id == header.track_id)
            else {
                continue;
            };
            self.samples += samples.count;
            if self.samples > MAX_SAMPLES {
                return Err(Failure::other("it has over a million samples"));
            }
            clock.begin(
                &samples,
                optional::<Tfdt>(content)?.map(|time| time.base_media_decode_time),
            );
            for sample in samples.list {
                let (times, position) =
                    (clock.times(&sample), sample.position.saturating_add(sample.size.into()));
                if let Some((pts, dts)) = times.pts.zip(times.dts) {
                    probe.take_sample(
                        *id,
                        *is_video,
                        Sample { pts, dts, duration: times.duration, position },
                    );
                }
            }
        }
        Ok(())
    }
}
