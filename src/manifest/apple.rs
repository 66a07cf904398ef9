// SPDX-License-Identifier: MPL-2.0

//! What Apple's HLS authoring specification asks of playlists and segments. What it asks of the video
//! is among the model's targets.

use super::claims::Subject;
use super::{Finding, Protocol, Rendition, Role, seconds};
use crate::report::Rule::{self, Advice, TargetCarriage};
use crate::syntax::{Codec, PictureType, Sequence};
use crate::timestamps::SECOND;

struct Constraint<Check> {
    rule: Rule,
    clause: &'static str,
    attribute: &'static str,
    /// Says how it is broken, if it is.
    breach: Check,
    setting: &'static str,
}

type OfRendition = fn(&Rendition) -> Option<String>;
type OfVariant = fn(&Subject) -> Option<String>;
type OfLadder = fn(&[Subject]) -> Option<String>;

const fn row<Check>(
    rule: Rule,
    clause: &'static str,
    attribute: &'static str,
    breach: Check,
    setting: &'static str,
) -> Constraint<Check> {
    Constraint { rule, clause, attribute, breach, setting }
}

#[rustfmt::skip]
const RENDITIONS: &[Constraint<OfRendition>] = &[
    row(TargetCarriage, "1.5", "EXT-X-MAP", hevc_in_transport, "Set FFmpeg's -hls_segment_type fmp4."),
    row(TargetCarriage, "7.4", "EXTINF", start_without_idr, "Encode closed GOPs, with a key frame at each cut."),
    row(TargetCarriage, "8.14", "EXT-X-DISCONTINUITY", rate_change, "Mark the change, or set FFmpeg's -fps_mode cfr."),
    row(TargetCarriage, "9.12", "EXT-X-INDEPENDENT-SEGMENTS", no_independence, "Set FFmpeg's -hls_flags independent_segments."),
    row(Advice, "1.10", "CODECS", sets_in_band, "Set FFmpeg's -tag:v hvc1 or avc1."),
    row(Advice, "7.5", "EXT-X-TARGETDURATION", other_target_duration, "Set FFmpeg's -hls_time 6."),
];

#[rustfmt::skip]
const VARIANTS: &[Constraint<OfVariant>] = &[
    row(TargetCarriage, "9.1", "CODECS", no_codecs, "Add it."),
    row(TargetCarriage, "9.2", "RESOLUTION", no_resolution, "Add it."),
    row(TargetCarriage, "9.14", "AVERAGE-BANDWIDTH", no_average, "Add it."),
    row(TargetCarriage, "9.15", "FRAME-RATE", no_frame_rate, "Add it."),
    row(Advice, "1.30", "BANDWIDTH", high_peak, "Lower the encoder's --vbv-maxrate and --vbv-bufsize."),
];

#[rustfmt::skip]
const LADDER: &[Constraint<OfLadder>] = &[
    row(TargetCarriage, "6.1", "EXT-X-I-FRAME-STREAM-INF", no_i_frames, "Have the packager write I-frame playlists."),
    row(TargetCarriage, "9.9", "EXT-X-STREAM-INF", one_variant, "Encode at several rates, and list them in a multivariant playlist."),
    row(Advice, "1.3a", "CODECS", no_low_h264, "Add a variant with x264's --level 4.1."),
    row(Advice, "1.6a", "CODECS", no_low_h265, "Add a variant with x265's --level-idc 4 --no-high-tier."),
    row(Advice, "1.33", "RESOLUTION", several_aspects, "Scale all variants to one aspect ratio."),
];

fn hevc_in_transport(own: &Rendition) -> Option<String> {
    let has_hevc = own.content().sequences.iter().any(|sequence| sequence.codec == Codec::H265);
    (has_hevc && own.content().is_transport).then(|| "H.265 is in a transport stream.".to_owned())
}

fn start_without_idr(own: &Rendition) -> Option<String> {
    let mut segments = own.segments.iter();
    let first = segments.find(|segment| {
        segment.measurement.start.is_some_and(|start| start.picture != PictureType::Idr)
    })?;
    Some(format!("Segment {} does not begin with an IDR picture.", first.number))
}

fn rate_change(own: &Rendition) -> Option<String> {
    own.segments.windows(2).filter(|pair| pair[1].runs_on).find_map(|pair| {
        let (before, after) = (pair[0].times()?, pair[1].times()?);
        let is_slower =
            |one: i64, other: i64| other > 0 && one != i64::MAX && one - other > other / 20;
        let has_changed =
            is_slower(before.shortest, after.longest) || is_slower(after.shortest, before.longest);
        has_changed.then(|| {
            format!(
                "The frame rate changes at segment {}, without a discontinuity.",
                pair[1].number
            )
        })
    })
}

fn no_independence(own: &Rendition) -> Option<String> {
    own.promises
        .start_with_sap
        .is_none()
        .then(|| "The segments are not declared as independent.".to_owned())
}

fn sets_in_band(own: &Rendition) -> Option<String> {
    let entry = own.content().sample_entry.filter(|entry| matches!(entry, b"avc3" | b"hev1"))?;
    Some(format!("The sample entry is {}.", entry.escape_ascii()))
}

fn other_target_duration(own: &Rendition) -> Option<String> {
    let target = own.promises.max_duration.filter(|&target| target != 6 * SECOND)?;
    Some(format!("The target duration is {} s, and 6 s is advised.", seconds(target)))
}

fn no_codecs(variant: &Subject) -> Option<String> {
    let truth = variant.stream.claims.codecs.is_none().then(|| variant.codecs())??.truth;
    Some(format!("CODECS=\"{truth}\" is missing."))
}

fn no_resolution(variant: &Subject) -> Option<String> {
    let [width, height] =
        variant.sequence().filter(|_| variant.stream.claims.size[0].is_none())?.frame_size();
    Some(format!("RESOLUTION={width}x{height} is missing."))
}

fn no_average(variant: &Subject) -> Option<String> {
    let is_missing = variant.stream.claims.average_bandwidth.is_none() && variant.own().is_media();
    Some(format!(
        "AVERAGE-BANDWIDTH={} is missing.",
        variant.measured().filter(|_| is_missing)?.average
    ))
}

fn no_frame_rate(variant: &Subject) -> Option<String> {
    let [rate, ..] =
        variant.frame_rates().filter(|_| variant.stream.claims.frame_rate.is_none())?;
    Some(format!("FRAME-RATE={rate:.3} is missing."))
}

fn high_peak(variant: &Subject) -> Option<String> {
    let rates = variant.measured().filter(|rates| {
        variant.is_whole() && variant.own().is_media() && rates.peak / 2 > rates.average
    })?;
    Some(format!("The peak of {} is over twice the average of {}.", rates.peak, rates.average))
}

fn no_i_frames(variants: &[Subject]) -> Option<String> {
    variants
        .iter()
        .all(|variant| variant.own().role != Role::IFrames)
        .then(|| "There is no I-frame playlist.".to_owned())
}

fn one_variant(variants: &[Subject]) -> Option<String> {
    (variants.iter().filter(|variant| variant.own().role == Role::Main).count() < 2)
        .then(|| "There is only one variant.".to_owned())
}

fn sequences<'a>(variants: &[Subject<'a>]) -> impl Iterator<Item = &'a Sequence> {
    variants.iter().filter(|variant| variant.own().is_video()).filter_map(Subject::sequence)
}

fn no_low_level(variants: &[Subject], codec: Codec, level_idc: u8) -> Option<String> {
    let levels = sequences(variants)
        .filter(|sequence| sequence.codec == codec)
        .map(|sequence| sequence.level);
    let lowest = levels.map(|level| (level.high_tier, level.level_idc)).min()?;
    (lowest > (false, level_idc))
        .then(|| format!("No {} variant has a level that older devices decode.", codec.name()))
}

fn no_low_h264(variants: &[Subject]) -> Option<String> {
    no_low_level(variants, Codec::H264, 41)
}

fn no_low_h265(variants: &[Subject]) -> Option<String> {
    no_low_level(variants, Codec::H265, 120)
}

fn several_aspects(variants: &[Subject]) -> Option<String> {
    let aspect = |sequence: &Sequence| {
        let ([width, height], [across, down]) = (
            sequence.frame_size().map(f64::from),
            sequence.appearance.sample_aspect.unwrap_or([1, 1]).map(f64::from),
        );
        width * across / (height * down)
    };
    let [least, most] =
        [f64::min, f64::max].map(|pick| sequences(variants).map(aspect).reduce(pick));
    least
        .zip(most)
        .filter(|(least, most)| *most > least * 1.02)
        .map(|(least, most)| format!("The aspect ratios run from {least:.2} to {most:.2}."))
}

fn judge<'a, Check>(
    table: &'a [Constraint<Check>],
    breach: impl Fn(&Check) -> Option<String> + 'a,
) -> impl Iterator<Item = Finding> {
    table.iter().filter_map(move |constraint| {
        let finding = Finding::new(
            constraint.rule,
            Protocol::Hls,
            constraint.attribute,
            breach(&constraint.breach)?,
        );
        Some(Finding {
            clause: clause(constraint.clause),
            remedy: constraint.setting.to_owned(),
            ..finding
        })
    })
}

pub(super) fn clause(number: &str) -> String {
    format!("Apple HLS authoring {number}")
}

pub(super) fn check_rendition(own: &Rendition) -> impl Iterator<Item = Finding> {
    judge(RENDITIONS, move |breach| own.is_video().then(|| breach(own))?)
}

pub(super) fn check_variant(variant: &Subject) -> impl Iterator<Item = Finding> {
    judge(VARIANTS, move |breach| breach(variant))
}

pub(super) fn check_ladder(variants: &[Subject]) -> impl Iterator<Item = Finding> {
    judge(LADDER, move |breach| breach(variants))
}
