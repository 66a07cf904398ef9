// SPDX-License-Identifier: MPL-2.0

//! What a manifest says, in terms that suit both protocols.

use std::ops::Range;
use std::sync::Arc;

use super::tag::Tag;

/// A segment is taken to last no longer, so that no sum of durations overflows. It is 19 hours.
pub(super) const LONGEST_SEGMENT: i64 = 1 << 46;
pub(super) const MAX_RENDITIONS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Protocol {
    Hls,
    Dash,
}

/// A playlist or a representation with a result of its own, or one flow of a capture.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Variant {
    pub index: usize,
    pub name: Arc<str>,
    pub has_siblings: bool,
}

/// What a rendition is listed as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Anything that may have video.
    Main,
    Audio,
    IFrames,
    /// Subtitles, and containers that are not read: only its size is measured.
    Other,
}

/// A file, or a range of its bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Resource {
    pub uri: String,
    pub range: Option<Range<u64>>,
    pub key: Key,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Key {
    #[default]
    None,
    /// The key's URI, and the initialization vector unless the segment's number gives that.
    Aes128(Arc<str>, Option<u128>),
    /// The samples are encrypted, and the container is not.
    OfSamples,
    /// All is encrypted, by a DRM system.
    Unavailable,
}

/// What it means if a segment does not exist.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Presence {
    /// The manifest is at fault.
    #[default]
    Listed,
    /// Our clock may differ from the packager's.
    Expected,
    /// The segment before may reach to the end of the period.
    Optional,
    /// It is marked as absent.
    Gap,
}

#[derive(Debug)]
pub(crate) struct Segment {
    pub number: u64,
    /// Its place among all that its rendition ever has, in numbers or in media time.
    pub span: Range<u64>,
    pub resource: Resource,
    pub map: Option<Arc<Resource>>,
    pub duration: i64,
    /// Its discontinuity sequence number.
    pub timeline: u64,
    pub is_discontinuous: bool,
    pub presence: Presence,
}

/// How near the truth the declared durations have to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Precision {
    #[default]
    Frame,
    /// Before version 3, EXTINF is an integer.
    Second,
    /// With `@duration`, each edge may stray by half a segment.
    Nominal,
}

/// What is said of all segments of a rendition.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Promises {
    /// EXT-X-TARGETDURATION or `@maxSegmentDuration`.
    pub max_duration: Option<i64>,
    pub precision: Precision,
    /// The highest type of stream access point that a segment begins with.
    pub start_with_sap: Option<u8>,
    pub min_buffer_time: Option<i64>,
    /// The units of a SegmentTimeline in a second.
    pub timescale: u32,
    /// The media time at which its period begins.
    pub time_offset: i64,
    pub has_ended: bool,
}

#[derive(Debug, Default)]
pub(crate) struct SegmentList {
    pub segments: Vec<Segment>,
    pub promises: Promises,
}

impl SegmentList {
    /// Puts the parts of its only segment in that one's place, each with its bytes and its duration.
    pub fn divide(&mut self, parts: impl Iterator<Item = (Range<u64>, i64)>) {
        let Some(whole) = self.segments.pop() else {
            return;
        };
        self.promises.precision = Precision::Frame;
        self.segments.extend(parts.zip(1..).map(|((range, duration), number)| Segment {
            number,
            span: number..number + 1,
            resource: Resource { range: Some(range), ..whole.resource.clone() },
            map: whole.map.clone(),
            duration: duration.clamp(0, LONGEST_SEGMENT),
            ..whole
        }));
    }
}

/// An EXT-X-STREAM-INF, an EXT-X-I-FRAME-STREAM-INF or a Representation. Renditions go by their index.
#[derive(Clone, Debug, Default)]
pub(crate) struct VariantStream {
    pub rendition: usize,
    /// The renditions that can be played with it, or for video in its place.
    pub audio: Vec<usize>,
    pub video: Vec<usize>,
    pub subtitles: Vec<usize>,
    pub claims: Claims,
    /// As it is written.
    pub tag: Tag,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Claims {
    pub bandwidth: Option<u64>,
    pub average_bandwidth: Option<u64>,
    pub codecs: Option<String>,
    /// Whether they are given for a whole adaptation set, and so for its highest profile.
    pub has_common_codecs: bool,
    pub size: [Option<u64>; 2],
    pub frame_rate: Option<f64>,
    /// The same for all whose segments are said to be aligned.
    pub aligned_set: Option<usize>,
}
