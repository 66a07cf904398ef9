// SPDX-License-Identifier: MPL-2.0

//! The rules of named targets and of manifests, which `table` lists with the others.

use super::rule::{Culprit, Cure, Definition, Layer};
use super::table::VIDEO;

const TARGET: Definition = Definition {
    layer: Layer::Target,
    cure: Cure::None,
    is_intermittent: true,
    remedy: "Use the setting that the fault names.",
    ..VIDEO
};
const MANIFEST: Definition =
    Definition { layer: Layer::Manifest, culprit: Culprit::Multiplexer, cure: Cure::None, ..VIDEO };

pub(super) const TARGET_PROFILE: Definition = Definition {
    name: "target-profile",
    meaning: "The codec, profile, tier, level or bit depth is not one that the target takes",
    cause: "The encoder chose them for another target.",
    ..TARGET
};
pub(super) const TARGET_PICTURE: Definition = Definition {
    name: "target-picture-format",
    meaning: "The size, sample aspect, scan or frame rate is not one that the target takes, or changes",
    cause: "The source's format was kept.",
    ..TARGET
};
pub(super) const TARGET_BUFFER: Definition = Definition {
    name: "target-buffer",
    meaning: "The bit rate, the CPB, the initial delay or a picture's size is over the target's limit",
    cause: "Rate control was not held to the target.",
    ..TARGET
};
pub(super) const TARGET_GOP: Definition = Definition {
    name: "target-gop",
    meaning: "Random access points are too far apart, or there are too many B pictures, references or sub-layers, or too few slices",
    cause: "The encoder's own defaults were used.",
    ..TARGET
};
pub(super) const TARGET_SIGNALLING: Definition = Definition {
    name: "target-signalling",
    meaning: "Delimiters, parameter sets, VUI or SEI are not as the target asks",
    cause: "The encoder leaves out what most players do without.",
    ..TARGET
};
pub(super) const TARGET_CARRIAGE: Definition = Definition {
    name: "target-carriage",
    culprit: Culprit::Multiplexer,
    meaning: "The transport stream, the segments or the playlists are not as the target asks",
    cause: "The multiplexer's or the packager's own defaults were used.",
    ..TARGET
};
pub(super) const ADVICE: Definition = Definition {
    name: "advice",
    layer: Layer::Advice,
    meaning: "Something that is advised, and not required, is not done. It never counts",
    cause: "The encoder's or the packager's own defaults were used.",
    ..TARGET
};

pub(super) const BANDWIDTH: Definition = Definition {
    name: "bandwidth",
    clauses: ["RFC 8216 4.3.4.2", "ISO/IEC 23009-1 5.3.5.4"],
    meaning: "`BANDWIDTH` is not the peak rate, or `@bandwidth` does not bring each sample in time",
    cause: "The packager wrote the encoder's nominal rate, or left out the audio or the container.",
    remedy: "Write the measured rate.",
    ..MANIFEST
};
pub(super) const AVERAGE_BANDWIDTH: Definition = Definition {
    name: "average-bandwidth",
    clauses: ["RFC 8216 4.3.4.2", ""],
    meaning: "`AVERAGE-BANDWIDTH` is not the average rate",
    cause: "The packager wrote the encoder's nominal rate, or left out the audio.",
    remedy: "Write the measured rate.",
    ..MANIFEST
};
pub(super) const MAX_SEGMENT_DURATION: Definition = Definition {
    name: "max-segment-duration",
    clauses: ["RFC 8216 4.3.3.1", "ISO/IEC 23009-1 5.3.1.2"],
    meaning: "A segment lasts longer than `EXT-X-TARGETDURATION` or `@maxSegmentDuration`",
    cause: "A key frame came too late for the cut.",
    remedy: "Force a key frame at each cut, or declare the longest segment.",
    ..MANIFEST
};
pub(super) const SEGMENT_DURATION: Definition = Definition {
    name: "segment-duration",
    clauses: ["RFC 8216 4.3.2.1", "ISO/IEC 23009-1 7.2.1"],
    meaning: "A segment, or a run of them, does not last as long as declared",
    cause: "The packager wrote nominal durations.",
    remedy: "Write the measured ones.",
    ..MANIFEST
};
pub(super) const CODECS: Definition = Definition {
    name: "codecs",
    clauses: ["RFC 8216 6.2.4", "ISO/IEC 23009-1 5.3.7.2"],
    meaning: "A codec is not named, or with another profile or tier, or too low a level",
    cause: "The string was copied from another ladder.",
    remedy: "Write it from the SPS.",
    ..MANIFEST
};
pub(super) const RESOLUTION: Definition = Definition {
    name: "resolution",
    clauses: ["RFC 8216 4.3.4.2", "ISO/IEC 23009-1 5.3.7.2"],
    meaning: "The declared size is not the video's",
    cause: "The coded size was written, or that of another variant.",
    remedy: "Write the displayed size.",
    ..MANIFEST
};
pub(super) const FRAME_RATE: Definition = Definition {
    name: "frame-rate",
    clauses: ["RFC 8216 4.3.4.2", "ISO/IEC 23009-1 5.3.7.2"],
    meaning: "The declared frame rate is not the video's",
    cause: "It was rounded, or copied from another variant.",
    remedy: "Write the measured rate.",
    ..MANIFEST
};
pub(super) const INDEPENDENT_SEGMENTS: Definition = Definition {
    name: "independent-segments",
    clauses: ["RFC 8216 4.3.5.1", "ISO/IEC 23009-1 5.3.7.2"],
    meaning: "A segment needs the one before, against `EXT-X-INDEPENDENT-SEGMENTS` or `@startWithSAP`",
    cause: "Segments are cut by time, or the GOPs are open.",
    remedy: "Encode closed GOPs with a key frame at each cut, or drop the claim.",
    ..MANIFEST
};
pub(super) const ALIGNMENT: Definition = Definition {
    name: "alignment",
    clauses: ["RFC 8216 6.2.4", "ISO/IEC 23009-1 5.3.3.2"],
    meaning: "Variants differ in start, length, target duration or discontinuities, or segments overlap against `@segmentAlignment`",
    cause: "The variants were encoded or packaged apart.",
    remedy: "Encode all from one source, with key frames at the same times.",
    ..MANIFEST
};
pub(super) const DISCONTINUITY: Definition = Definition {
    name: "discontinuity",
    clauses: ["RFC 8216 4.3.2.3", ""],
    meaning: "Timestamps jump between two segments without `EXT-X-DISCONTINUITY`",
    cause: "The encoder restarted, or segments were joined.",
    remedy: "Mark the place.",
    ..MANIFEST
};
pub(super) const AVAILABILITY: Definition = Definition {
    name: "availability",
    clauses: ["RFC 8216 6.2.1", "ISO/IEC 23009-1 5.3.9.5"],
    meaning: "A listed segment or playlist does not exist",
    cause: "An upload failed, or the file was removed too soon.",
    remedy: "Put it back, or mark it as a gap.",
    ..MANIFEST
};
