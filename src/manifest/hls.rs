// SPDX-License-Identifier: MPL-2.0

//! Reads an HLS playlist (RFC 8216).

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use quick_m3u8::config::ParsingOptions;
use quick_m3u8::tag::hls::{self, MediaType, Method};
use quick_m3u8::tag::{DecimalResolution, HlsPlaylistType, KnownTag};
use quick_m3u8::{HlsLine, Reader};

use super::listing::{Claims, LONGEST_SEGMENT, MAX_RENDITIONS, Precision};
use super::tag::Tag;
use super::{Key, Presence, Resource, Role, Segment, SegmentList, VariantStream};
use crate::timestamps::SECOND;

/// Each variant may be listed with several groups of audio.
const MAX_STREAMS: usize = 4 * MAX_RENDITIONS;
/// An independent segment may have leading pictures that can be decoded.
const INDEPENDENT: u8 = 2;

#[derive(Debug, Default)]
pub(crate) struct Playlist {
    /// Of a multivariant playlist: the URIs of the media playlists, each once, and the variants.
    pub renditions: Vec<(String, Role)>,
    pub streams: Vec<VariantStream>,
    pub list: SegmentList,
}

/// A variant's groups of audio, video and subtitles.
type Groups = [Option<String>; 3];

/// What the tags so far say of the next URI.
#[derive(Default)]
struct Pending {
    stream: Option<(VariantStream, Groups)>,
    range: Option<Range<u64>>,
    duration: i64,
    is_discontinuous: bool,
    presence: Presence,
}

#[derive(Default)]
struct Parser {
    playlist: Playlist,
    pending: Pending,
    number: u64,
    timeline: u64,
    key: Key,
    map: Option<Arc<Resource>>,
    range_end: u64,
    version: u64,
    /// Of each of the playlist's streams, and the renditions of each group.
    groups: Vec<Groups>,
    members: HashMap<(usize, String), Vec<usize>>,
}

fn duration(seconds: f64) -> i64 {
    ((seconds * SECOND as f64).round() as i64).clamp(0, LONGEST_SEGMENT)
}

fn claims(
    rates: (u64, Option<u64>),
    codecs: Option<&str>,
    resolution: Option<DecimalResolution>,
) -> Claims {
    Claims {
        bandwidth: Some(rates.0),
        average_bandwidth: rates.1,
        codecs: codecs.map(str::to_owned),
        size: [resolution.map(|size| size.width), resolution.map(|size| size.height)],
        ..Claims::default()
    }
}

fn key(tag: &hls::Key) -> Result<Key, String> {
    let vector =
        tag.iv().map(|digits| u128::from_str_radix(digits.get(2..).unwrap_or_default(), 16));
    Ok(match (tag.method().known(), tag.uri()) {
        (Some(Method::None), _) => Key::None,
        (Some(Method::Aes128), Some(uri)) if tag.keyformat() == "identity" => {
            Key::Aes128(uri.into(), vector.transpose().map_err(|error| error.to_string())?)
        }
        (Some(Method::SampleAes | Method::SampleAesCtr), _) => Key::OfSamples,
        _ => Key::Unavailable,
    })
}

impl Parser {
    fn rendition(&mut self, uri: &str, role: Role) -> Result<usize, String> {
        let all = &mut self.playlist.renditions;
        let index = all.iter().position(|(known, _)| known == uri).unwrap_or_else(|| {
            all.push((uri.to_owned(), role));
            all.len() - 1
        });
        if all.len() > MAX_RENDITIONS || self.playlist.streams.len() == MAX_STREAMS {
            return Err(format!(
                "there are more than {MAX_RENDITIONS} playlists or {MAX_STREAMS} variants"
            ));
        }
        Ok(index)
    }

    fn add_stream(
        &mut self,
        uri: &str,
        role: Role,
        stream: VariantStream,
        groups: Groups,
    ) -> Result<(), String> {
        let rendition = self.rendition(uri, role)?;
        self.playlist.streams.push(VariantStream { rendition, ..stream });
        self.groups.push(groups);
        Ok(())
    }

    fn take_media(&mut self, tag: &hls::Media) -> Result<(), String> {
        let (kind, role) = match tag.media_type().known() {
            Some(MediaType::Audio) => (0, Role::Audio),
            Some(MediaType::Video) => (1, Role::Main),
            _ => (2, Role::Other),
        };
        if let Some(index) = tag.uri().map(|uri| self.rendition(uri, role)).transpose()? {
            let members = self.members.entry((kind, tag.group_id().to_owned())).or_default();
            members.extend((!members.contains(&index)).then_some(index));
        }
        Ok(())
    }

    fn take_tag(&mut self, tag: hls::Tag, line: &str) -> Result<(), String> {
        let promises = &mut self.playlist.list.promises;
        let stream =
            |claims| VariantStream { claims, tag: Tag::of_line(line), ..VariantStream::default() };
        match tag {
            hls::Tag::StreamInf(tag) => {
                let claims = claims(
                    (tag.bandwidth(), tag.average_bandwidth()),
                    tag.codecs(),
                    tag.resolution(),
                );
                let groups = [tag.audio(), tag.video(), tag.subtitles()]
                    .map(|group| group.map(str::to_owned));
                self.pending.stream =
                    Some((stream(Claims { frame_rate: tag.frame_rate(), ..claims }), groups));
            }
            hls::Tag::IFrameStreamInf(tag) => {
                let claims = claims(
                    (tag.bandwidth(), tag.average_bandwidth()),
                    tag.codecs(),
                    tag.resolution(),
                );
                self.add_stream(tag.uri(), Role::IFrames, stream(claims), Groups::default())?
            }
            hls::Tag::Media(tag) => self.take_media(&tag)?,
            hls::Tag::Version(tag) => self.version = tag.version(),
            hls::Tag::Targetduration(tag) => {
                promises.max_duration = Some(duration(tag.target_duration() as f64))
            }
            hls::Tag::IndependentSegments(_) => promises.start_with_sap = Some(INDEPENDENT),
            hls::Tag::Endlist(_) => promises.has_ended = true,
            hls::Tag::PlaylistType(tag) => {
                promises.has_ended |= tag.playlist_type() == HlsPlaylistType::Vod
            }
            hls::Tag::MediaSequence(tag) => self.number = tag.media_sequence(),
            hls::Tag::DiscontinuitySequence(tag) => self.timeline = tag.discontinuity_sequence(),
            hls::Tag::Inf(tag) => self.pending.duration = duration(tag.duration()),
            hls::Tag::Discontinuity(_) => self.pending.is_discontinuous = true,
            hls::Tag::Gap(_) => self.pending.presence = Presence::Gap,
            hls::Tag::Byterange(tag) => {
                let start = tag.offset().unwrap_or(self.range_end);
                self.range_end = start.saturating_add(tag.length());
                self.pending.range = Some(start..self.range_end);
            }
            hls::Tag::Map(tag) => {
                let range = tag
                    .byterange()
                    .map(|range| range.offset..range.offset.saturating_add(range.length));
                self.map = Some(Arc::new(Resource {
                    uri: tag.uri().to_owned(),
                    range,
                    key: self.key.clone(),
                }));
            }
            hls::Tag::Key(tag) => self.key = key(&tag)?,
            hls::Tag::Define(_) => {
                return Err("variables (EXT-X-DEFINE) are not supported".to_owned());
            }
            _ => {}
        }
        Ok(())
    }

    fn take_uri(&mut self, uri: String) -> Result<(), String> {
        let Pending { stream, range, duration, is_discontinuous, presence } =
            std::mem::take(&mut self.pending);
        if let Some((stream, groups)) = stream {
            return self.add_stream(&uri, Role::Main, stream, groups);
        }
        let number = self.number;
        self.number = number.saturating_add(1);
        self.timeline = self.timeline.saturating_add(is_discontinuous.into());
        self.playlist.list.segments.push(Segment {
            number,
            span: number..self.number,
            resource: Resource { uri, range, key: self.key.clone() },
            map: self.map.clone(),
            duration,
            timeline: self.timeline,
            is_discontinuous,
            presence,
        });
        Ok(())
    }

    fn take_line(&mut self, line: &str) -> Result<(), String> {
        let mut reader = Reader::from_str(line, ParsingOptions::default());
        match reader.read_line().map_err(|error| error.error.to_string())? {
            Some(HlsLine::KnownTag(KnownTag::Hls(tag))) => self.take_tag(tag, line),
            Some(HlsLine::UnknownTag(tag)) => match (tag.name(), tag.validation_error()) {
                ("-X-STREAM-INF", _) => {
                    let stream =
                        VariantStream { tag: Tag::of_line(line), ..VariantStream::default() };
                    self.pending.stream = Some((stream, Groups::default()));
                    Ok(())
                }
                (
                    "INF" | "-X-BYTERANGE" | "-X-MAP" | "-X-KEY" | "-X-MEDIA" | "-X-MEDIA-SEQUENCE",
                    Some(error),
                ) => Err(error.to_string()),
                _ => Ok(()),
            },
            Some(HlsLine::Uri(uri)) => self.take_uri(uri.into_owned()),
            _ => Ok(()),
        }
    }

    fn finish(mut self) -> Playlist {
        for (stream, groups) in self.playlist.streams.iter_mut().zip(self.groups) {
            let lists = [&mut stream.audio, &mut stream.video, &mut stream.subtitles];
            for (kind, (list, group)) in lists.into_iter().zip(groups).enumerate() {
                list.extend(
                    group.and_then(|group| self.members.get(&(kind, group))).into_iter().flatten(),
                );
            }
        }
        let list = &mut self.playlist.list;
        if self.version < 3 && list.segments.iter().all(|segment| segment.duration % SECOND == 0) {
            list.promises.precision = Precision::Second;
        }
        self.playlist
    }
}

impl Playlist {
    pub fn parse(text: &str) -> Result<Self, String> {
        if !text.trim_start().starts_with("#EXTM3U") {
            return Err("it is not an HLS playlist".to_owned());
        }
        if text.lines().any(|line| line.trim().contains('\r')) {
            return Err("the playlist's lines end in CR, and must in LF or CRLF".to_owned());
        }
        let mut parser = Parser::default();
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            parser.take_line(line).map_err(|error| {
                format!("line {number} of the playlist cannot be read: {error}")
            })?;
        }
        Ok(parser.finish())
    }
}
