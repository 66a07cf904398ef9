// SPDX-License-Identifier: MPL-2.0

//! What an HLS playlist lists (RFC 8216).

use std::ops::Range;
use std::time::Duration;

use quick_m3u8::config::ParsingOptions;
use quick_m3u8::tag::KnownTag;
use quick_m3u8::tag::hls::{MediaType, Method, Tag};
use quick_m3u8::{HlsLine, Reader};

use crate::cli::failure::Failure;

/// A file, or a range of its bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Resource {
    pub uri: String,
    pub range: Option<Range<u64>>,
    pub key: Key,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Key {
    #[default]
    None,
    /// The key's URI, and the initialization vector unless the segment's number gives that.
    Aes128(String, Option<u128>),
    /// Of a DRM system, or for sample encryption.
    Unavailable,
}

#[derive(Debug)]
pub struct Segment {
    /// Its media sequence number.
    pub number: u64,
    pub resource: Resource,
    pub map: Option<Resource>,
    pub is_discontinuous: bool,
    /// Whether it is marked as absent.
    pub is_gap: bool,
}

#[derive(Debug, Default)]
pub struct Playlist {
    /// The URIs of the variants and of the video renditions, if it is a multivariant playlist.
    pub variants: Vec<String>,
    pub segments: Vec<Segment>,
    pub target_duration: Duration,
    pub has_ended: bool,
}

/// What the tags so far say of the next URI.
#[derive(Default)]
struct Pending {
    is_variant: bool,
    range: Option<Range<u64>>,
    is_discontinuous: bool,
    is_gap: bool,
}

impl Playlist {
    pub fn parse(text: &str) -> Result<Self, Failure> {
        let text = text.trim_start_matches('\u{feff}').trim_start();
        if !text.starts_with("#EXTM3U") {
            return Err(Failure::other("it is not an HLS playlist"));
        }
        if text.lines().any(|line| line.trim().contains('\r')) {
            return Err(Failure::other("the playlist's lines end in CR, and must in LF or CRLF"));
        }
        let (mut playlist, mut pending) = (Self::default(), Pending::default());
        let (mut number, mut key, mut map, mut range_end) = (0u64, Key::None, None, 0);
        for (line_number, line) in (1..).zip(text.lines().map(str::trim)) {
            let complain = |error: &dyn std::fmt::Display| {
                Failure::other(format!(
                    "line {line_number} of the playlist cannot be read: {error}"
                ))
            };
            let mut reader = Reader::from_str(line, ParsingOptions::default());
            match reader.read_line().map_err(|error| complain(&error.error))? {
                Some(HlsLine::KnownTag(KnownTag::Hls(tag))) => match tag {
                    Tag::StreamInf(_) => pending.is_variant = true,
                    Tag::Media(media) if media.media_type() == MediaType::Video.into() => {
                        playlist.variants.extend(media.uri().map(str::to_owned))
                    }
                    Tag::Targetduration(tag) => {
                        playlist.target_duration = Duration::from_secs(tag.target_duration())
                    }
                    Tag::MediaSequence(tag) => number = tag.media_sequence(),
                    Tag::Endlist(_) => playlist.has_ended = true,
                    Tag::Discontinuity(_) => pending.is_discontinuous = true,
                    Tag::Gap(_) => pending.is_gap = true,
                    Tag::Byterange(tag) => {
                        let start = tag.offset().unwrap_or(range_end);
                        range_end = start.saturating_add(tag.length());
                        pending.range = Some(start..range_end);
                    }
                    Tag::Map(tag) => {
                        let range = tag
                            .byterange()
                            .map(|range| range.offset..range.offset.saturating_add(range.length));
                        map = Some(Resource { uri: tag.uri().to_owned(), range, key: key.clone() });
                    }
                    Tag::Key(tag) => {
                        let vector = tag.iv().map(|digits| {
                            u128::from_str_radix(digits.get(2..).unwrap_or_default(), 16)
                        });
                        key = match (tag.method().known(), tag.uri()) {
                            (Some(Method::None), _) => Key::None,
                            (Some(Method::Aes128), Some(uri)) if tag.keyformat() == "identity" => {
                                Key::Aes128(
                                    uri.to_owned(),
                                    vector.transpose().map_err(|error| complain(&error))?,
                                )
                            }
                            _ => Key::Unavailable,
                        };
                    }
                    _ => {}
                },
                Some(HlsLine::UnknownTag(tag)) => match (tag.name(), tag.validation_error()) {
                    ("-X-STREAM-INF", _) => pending.is_variant = true,
                    ("-X-BYTERANGE" | "-X-MAP" | "-X-KEY" | "-X-MEDIA-SEQUENCE", Some(error)) => {
                        return Err(complain(&error));
                    }
                    _ => {}
                },
                Some(HlsLine::Uri(uri)) => {
                    let (Pending { is_variant, range, is_discontinuous, is_gap }, uri) =
                        (std::mem::take(&mut pending), uri.into_owned());
                    if is_variant {
                        playlist.variants.push(uri);
                        continue;
                    }
                    let resource = Resource { uri, range, key: key.clone() };
                    playlist.segments.push(Segment {
                        number,
                        resource,
                        map: map.clone(),
                        is_discontinuous,
                        is_gap,
                    });
                    number = number.saturating_add(1);
                }
                _ => {}
            }
        }
        let mut seen = std::collections::HashSet::new();
        playlist.variants.retain(|uri| seen.insert(uri.clone()));
        Ok(playlist)
    }
}
