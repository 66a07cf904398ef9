// SPDX-License-Identifier: MPL-2.0

//! What is claimed of a rendition's segments: that they exist, how long they last and how they begin.

use super::listing::Precision;
use super::rendition::Measured;
use super::{Finding, Protocol, Rendition, seconds};
use crate::report::Rule;
use crate::timestamps::{MILLISECOND, SECOND};

/// For a sample whose duration is not known.
const USUAL_FRAME: i64 = 50 * MILLISECOND;
/// Of a duration that is written with three decimals.
const ROUNDING: i64 = MILLISECOND / 2;
/// Packagers write `@maxSegmentDuration` with one decimal.
const MAX_DURATION_ROUNDING: i64 = 100 * MILLISECOND;
/// Timestamps that are off by a frame and this have jumped.
const JUMP: i64 = SECOND / 2;

/// What a segment may be said to last. With reordered pictures, and with audio that begins or ends
/// apart from the video, packagers measure it in several ways.
struct Length {
    usual: i64,
    least: i64,
    most: i64,
    frame: i64,
    /// From its end to the next one's start, if the declared duration does not cover that.
    jump: Option<i64>,
}

fn length(segment: &Measured, next: Option<&Measured>) -> Option<Length> {
    let (times, [start, end]) = (segment.times()?, segment.measurement.extent);
    let frame = if times.longest > 0 { times.longest } else { USUAL_FRAME };
    let next = next.filter(|next| next.runs_on).and_then(Measured::times);
    let step = next.map(|next| next.first_dts - times.first_dts);
    let is_far = |step: i64, from: i64| (step - from).abs() > frame + JUMP;
    let jump = step
        .zip(times.duration())
        .filter(|&(step, own)| is_far(step, own) && is_far(step, segment.duration));
    let ends = match next.filter(|_| jump.is_none()) {
        Some(next) => [next.first_dts, next.earliest, next.first_pts],
        None => [times.first_dts + times.duration()?, times.end(), end],
    };
    let own = [ends[0] - times.first_dts, ends[1] - times.earliest, ends[2] - times.first_pts];
    let from_start = (!segment.runs_on).then(|| ends[2] - start);
    // At a variable rate, the last segment may be counted without its pauses.
    let unpaused = next
        .is_none()
        .then(|| times.shortest.saturating_mul(times.count.into()).clamp(0, own[0].max(0)));
    let all = || own.into_iter().chain(from_start).chain(unpaused).chain(times.duration());
    Some(Length {
        usual: own[0],
        least: all().min()?,
        most: all().max()?,
        frame,
        jump: jump.map(|(step, own)| step - own),
    })
}

fn lengths(rendition: &Rendition) -> impl Iterator<Item = (&Measured, Length)> {
    let segments = if rendition.is_media() { &rendition.segments[..] } else { &[] };
    segments
        .iter()
        .enumerate()
        .filter_map(|(index, segment)| Some((segment, length(segment, segments.get(index + 1))?)))
}

fn absent(rendition: &Rendition, protocol: Protocol) -> Option<Finding> {
    let (uri, count) = rendition.absent.as_ref()?;
    let others =
        if *count > 1 { format!(", and so it is with {} more", count - 1) } else { String::new() };
    let finding = Finding::new(
        Rule::Availability,
        protocol,
        "URI",
        format!("{uri} is listed and does not exist{others}."),
    );
    let finding = finding.with_values(Some(uri.clone()), "absent");
    Some(if protocol == Protocol::Hls && !rendition.segments.is_empty() {
        finding.with_line("#EXT-X-GAP")
    } else {
        finding
    })
}

fn over_target_duration(rendition: &Rendition) -> Option<Finding> {
    let (target, longest) = (rendition.promises.max_duration, rendition.longest_segment());
    let least = (longest + SECOND / 2) / SECOND;
    let finding = |segment: &Measured| {
        let declared =
            target.map_or("not given".to_owned(), |target| format!("{} s", seconds(target)));
        let detail = format!(
            "Segment {} lasts {} s, and the target duration is {declared}.",
            segment.number,
            seconds(segment.duration)
        );
        Finding::new(Rule::MaxSegmentDuration, Protocol::Hls, "EXT-X-TARGETDURATION", detail)
            .with_values(target.map(seconds), seconds(longest))
            .with_line(format!("#EXT-X-TARGETDURATION:{least}"))
            .at(segment.number)
    };
    let is_long =
        |segment: &&Measured| target.is_none_or(|target| segment.duration > target + SECOND / 2);
    Finding::first_of(rendition.segments.iter().filter(is_long).map(finding))
}

fn over_max_duration(rendition: &Rendition) -> Option<Finding> {
    let (most, longest) = (
        rendition.promises.max_duration?,
        lengths(rendition).map(|(_, length)| length.usual).max()?,
    );
    let finding = |(segment, length): (&Measured, Length)| {
        let detail = format!(
            "Segment {} lasts {} s, and none is to last over {} s.",
            segment.number,
            seconds(length.usual),
            seconds(most)
        );
        Finding::new(Rule::MaxSegmentDuration, Protocol::Dash, "@maxSegmentDuration", detail)
            .with_values(Some(seconds(most)), seconds(longest))
            .with_line(format!("maxSegmentDuration=\"PT{}S\"", seconds(longest)))
            .at(segment.number)
    };
    let is_long =
        |(_, length): &(_, Length)| length.least - most > length.frame.max(MAX_DURATION_ROUNDING);
    Finding::first_of(lengths(rendition).filter(is_long).map(finding))
}

/// The segments at which a run's declared durations have come to be off by more than a frame.
fn untrue_durations(rendition: &Rendition, protocol: Protocol) -> Option<Finding> {
    let is_coarse = rendition.promises.precision == Precision::Second;
    // The errors of the worst runs that end with the segment: too long, and too short.
    let (mut over, mut under) = (0i64, 0i64);
    let finding = |(segment, length): (&Measured, Length)| {
        let rounding =
            if is_coarse { SECOND - length.frame.min(SECOND / 2) - MILLISECOND } else { ROUNDING };
        let own = segment.duration
            - segment.duration.clamp(length.least - rounding, length.most + rounding);
        let [before_over, before_under] = if segment.runs_on { [over, under] } else { [0, 0] };
        (over, under) = ((before_over + own).max(0), (before_under - own).max(0));
        let worst = over.max(under);
        if worst <= length.frame {
            return None;
        }
        (over, under) = (0, 0);
        let [declared, measured] = [segment.duration, length.usual].map(seconds);
        let mut detail = format!(
            "Segment {} lasts {measured} s, and is declared as {declared} s.",
            segment.number
        );
        if own.abs() <= length.frame {
            detail += &format!(" With those before it, that is {} s off.", seconds(worst));
        }
        let finding = match protocol {
            Protocol::Hls => Finding::new(Rule::SegmentDuration, protocol, "EXTINF", detail)
                .with_line(format!("#EXTINF:{:.6},", length.usual as f64 / 1e9)),
            Protocol::Dash => Finding::new(Rule::SegmentDuration, protocol, "S@d", detail)
                .with_line(format!(
                    "<S d=\"{:.0}\"/>",
                    length.usual as f64 * f64::from(rendition.promises.timescale) / 1e9
                )),
        };
        Some(finding.with_values(Some(declared), measured).at(segment.number))
    };
    Finding::first_of(lengths(rendition).filter_map(finding))
}

/// The segments that begin more than half of `@duration` from their place.
fn strayed_edges(rendition: &Rendition) -> Option<Finding> {
    let (mut declared_start, mut origin) = (0i64, None);
    let count = rendition.segments.len().max(1) as i128;
    let mean = seconds((rendition.total().time / count) as i64);
    let finding = |(segment, _): (&Measured, Length)| {
        let start = segment.times()?.earliest;
        if !segment.runs_on {
            (declared_start, origin) = (0, Some(start));
        }
        let error = (start - origin?).saturating_sub(declared_start);
        declared_start = declared_start.saturating_add(segment.duration);
        // Unless it is the period's first, the segment that this is measured from may stray too.
        (error.saturating_abs() > segment.duration / if rendition.is_whole { 2 } else { 1 }).then(
            || {
                let detail = format!(
                    "Segment {} begins {} s from its place, which is over half a segment.",
                    segment.number,
                    seconds(error).abs()
                );
                Finding::new(Rule::SegmentDuration, Protocol::Dash, "@duration", detail)
                    .with_values(Some(seconds(segment.duration)), mean)
                    .with_line("<SegmentTimeline>")
                    .at(segment.number)
            },
        )
    };
    Finding::first_of(lengths(rendition).filter_map(finding))
}

fn jumps(rendition: &Rendition, protocol: Protocol) -> Option<Finding> {
    let finding = |(segment, length): (&Measured, Length)| {
        let jump = seconds(length.jump?);
        let detail = format!("The timestamps jump by {jump} s after segment {}.", segment.number);
        let finding = match protocol {
            Protocol::Hls => {
                Finding::new(Rule::Discontinuity, protocol, "EXT-X-DISCONTINUITY", detail)
                    .with_line("#EXT-X-DISCONTINUITY")
            }
            Protocol::Dash => Finding::new(Rule::SegmentDuration, protocol, "Period", detail)
                .with_line("<Period>"),
        };
        Some(finding.with_values(Some(0.0), jump).at(segment.number))
    };
    Finding::first_of(lengths(rendition).filter_map(finding))
}

fn dependent_starts(rendition: &Rendition, protocol: Protocol) -> Option<Finding> {
    let claimed = rendition.promises.start_with_sap.filter(|_| rendition.is_video())?;
    // As DASH has it, 0 stands for none.
    let sap_type = |segment: &Measured| {
        Some(segment.measurement.start?.sap_type(segment.times()?).unwrap_or(0))
    };
    let all =
        || rendition.segments.iter().filter_map(|segment| Some((segment, sap_type(segment)?)));
    let worst = all().map(|(_, own)| own).max_by_key(|own| own.wrapping_sub(1))?;
    let finding = |(segment, own): (&Measured, u8)| {
        let why = match own {
            0 => "does not begin with a key frame and its parameter sets",
            2 => "begins with a key frame that is not the first to be shown",
            _ => "has leading pictures that need the segment before",
        };
        let detail = format!("Segment {} {why}.", segment.number);
        let finding = match protocol {
            Protocol::Hls => Finding::new(
                Rule::IndependentSegments,
                protocol,
                "EXT-X-INDEPENDENT-SEGMENTS",
                detail,
            )
            .with_values(Some(true), false)
            .with_line("# EXT-X-INDEPENDENT-SEGMENTS does not hold"),
            Protocol::Dash => {
                Finding::new(Rule::IndependentSegments, protocol, "@startWithSAP", detail)
                    .with_values(Some(u32::from(claimed)), u32::from(worst))
                    .with_line(format!("startWithSAP=\"{worst}\""))
            }
        };
        finding.at(segment.number)
    };
    Finding::first_of(all().filter(|(_, own)| !(1..=claimed).contains(own)).map(finding))
}

pub(super) fn check(rendition: &Rendition, protocol: Protocol) -> impl Iterator<Item = Finding> {
    let too_long = match protocol {
        Protocol::Hls => over_target_duration(rendition),
        Protocol::Dash => over_max_duration(rendition),
    };
    let untrue = match rendition.promises.precision {
        Precision::Nominal => strayed_edges(rendition),
        _ => untrue_durations(rendition, protocol),
    };
    let all = [
        absent(rendition, protocol),
        too_long,
        untrue,
        jumps(rendition, protocol),
        dependent_starts(rendition, protocol),
    ];
    all.into_iter().flatten()
}
