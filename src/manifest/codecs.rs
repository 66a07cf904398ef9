// SPDX-License-Identifier: MPL-2.0

//! Codec strings (RFC 6381, ISO/IEC 14496-15 E.3).

use super::probe::Content;
use crate::syntax::{Codec, Level, Sequence};

/// What a video's string says, or would have to.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Video {
    codec: Codec,
    profile_idc: u8,
    high_tier: bool,
    level_idc: u8,
}

impl Video {
    fn of(Sequence { codec, level, .. }: &Sequence) -> Self {
        Self {
            codec: *codec,
            profile_idc: level.profile_idc,
            high_tier: level.high_tier,
            level_idc: level.level_idc,
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let h264 = |profile_idc, level_idc| Self {
            codec: Codec::H264,
            profile_idc,
            high_tier: false,
            level_idc,
        };
        Some(match text.split('.').collect::<Vec<_>>()[..] {
            ["avc1" | "avc3", digits] if digits.len() == 6 => {
                let [_, profile_idc, _, level_idc] =
                    u32::from_str_radix(digits, 16).ok()?.to_be_bytes();
                h264(profile_idc, level_idc)
            }
            ["avc1", profile, level] => h264(profile.parse().ok()?, level.parse().ok()?),
            ["hvc1" | "hev1", profile, _, level, ..] => Self {
                codec: Codec::H265,
                profile_idc: profile.trim_start_matches(['A', 'B', 'C']).parse().ok()?,
                high_tier: level.starts_with('H'),
                level_idc: level.strip_prefix(['L', 'H'])?.parse().ok()?,
            },
            _ => return None,
        })
    }

    /// Rises with the level. Level 1b may have the number 9.
    fn rank(self) -> u16 {
        if self.level_idc == 9 { 21 } else { 2 * u16::from(self.level_idc) }
    }
}

fn video_string(sequence: &Sequence, sample_entry: Option<[u8; 4]>) -> String {
    let Level { profile_idc, constraints, high_tier, level_idc, compatibility, source_flags } =
        sequence.level;
    let is_in_band =
        matches!(&sample_entry, Some([b'a', b'v', b'c', b'3'] | [b'h', b'e', b'v', b'1']));
    if sequence.codec == Codec::H264 {
        return format!(
            "avc{}.{profile_idc:02x}{:02x}{level_idc:02x}",
            if is_in_band { 3 } else { 1 },
            constraints >> 8
        );
    }
    let flags = u32::from(source_flags) << 28 | u32::from(constraints) << 12;
    let bytes = &flags.to_be_bytes()[..4 - flags.trailing_zeros() as usize / 8];
    format!(
        "{}.{profile_idc}.{:X}.{}{level_idc}{}",
        if is_in_band { "hev1" } else { "hvc1" },
        compatibility.reverse_bits(),
        if high_tier { 'H' } else { 'L' },
        bytes.iter().map(|byte| format!(".{byte:02X}")).collect::<String>()
    )
}

/// The same for the strings that name one kind of audio.
fn audio_family(text: &str) -> String {
    let text = text.to_lowercase();
    match text.as_str() {
        "mp4a.a5" => "ac-3",
        "mp4a.a6" => "ec-3",
        "mp3" => "mp4a",
        _ => text.split('.').next().unwrap_or_default(),
    }
    .to_owned()
}

pub(super) struct Comparison {
    /// Whether every format is named, with its profile and tier and a level that holds it.
    pub covers: bool,
    /// Whether the video's strings are the true ones to the letter.
    pub is_exact: bool,
    pub truth: String,
}

/// If the string `is_common` to several renditions, it may have the profile of another.
pub(super) fn compare(
    declared: &str,
    is_common: bool,
    contents: &[&Content],
) -> Option<Comparison> {
    let entries: Vec<_> =
        declared.split(',').map(str::trim).filter(|entry| !entry.is_empty()).collect();
    let claimed: Vec<_> = entries.iter().filter_map(|entry| Video::parse(entry)).collect();
    let sequences = contents.iter().flat_map(|content| {
        content.sequences.iter().map(|sequence| (sequence, content.sample_entry))
    });
    let mut videos: Vec<_> = sequences
        .map(|(sequence, entry)| (Video::of(sequence), video_string(sequence, entry)))
        .collect();
    videos.sort_by_key(|(video, _)| {
        (video.codec as u8, video.profile_idc, !video.high_tier, std::cmp::Reverse(video.rank()))
    });
    videos.dedup_by_key(|(video, _)| Video { level_idc: 0, ..*video });
    // Dolby Vision's strings have profiles and levels of their own.
    if entries.iter().any(|entry| entry.starts_with("dv")) {
        videos.clear();
    }
    let is_covered = |own: &Video| {
        claimed.iter().any(|claim| {
            let is_of_another = is_common
                || videos
                    .iter()
                    .any(|(other, _)| Video { level_idc: claim.level_idc, ..*other } == *claim);
            let is_higher =
                claim.profile_idc >= own.profile_idc && claim.high_tier >= own.high_tier;
            let is_same = Video { level_idc: own.level_idc, ..*claim } == *own;
            claim.codec == own.codec
                && claim.rank() >= own.rank()
                && (is_same || (is_higher && is_of_another))
        })
    };
    let mut unnamed: Vec<_> =
        contents.iter().flat_map(|content| &content.audio_codecs).map(String::as_str).collect();
    if videos.is_empty() && unnamed.is_empty() {
        return None;
    }
    unnamed.retain(|own| entries.iter().all(|entry| audio_family(entry) != audio_family(own)));
    unnamed.sort_unstable();
    unnamed.dedup();
    let is_video = |entry: &str| ["avc", "hvc", "hev"].iter().any(|name| entry.starts_with(name));
    let others = entries.iter().copied().filter(|entry| videos.is_empty() || !is_video(entry));
    let is_written = |own: &String| entries.iter().any(|entry| entry.eq_ignore_ascii_case(own));
    Some(Comparison {
        covers: unnamed.is_empty() && videos.iter().all(|(video, _)| is_covered(video)),
        is_exact: is_common || videos.iter().all(|(_, own)| is_written(own)),
        truth: videos
            .iter()
            .map(|(_, own)| own.as_str())
            .chain(others)
            .chain(unnamed)
            .collect::<Vec<_>>()
            .join(","),
    })
}
