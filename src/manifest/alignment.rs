// SPDX-License-Identifier: MPL-2.0

//! What has to match between the renditions of a ladder.

use super::rendition::Measured;
use super::{Finding, Protocol, Rendition, seconds};
use crate::report::Rule;
use crate::timestamps::{MILLISECOND, SECOND};

/// Multiplexers delay the first PTS by the pictures that are reordered, which variants may differ in.
const START_TOLERANCE: i64 = SECOND / 2;

/// In its discontinuity sequence.
fn start(rendition: &Rendition, segment: &Measured) -> Option<(u64, i64)> {
    Some((segment.timeline, segment.times()?.earliest - rendition.promises.time_offset))
}

/// The segments of `one` that begin a frame or more inside one of `other`: each with its start, and
/// the nearer edge of that.
fn inner_starts<'a>(
    one: &'a Rendition,
    other: &'a Rendition,
) -> impl Iterator<Item = (u64, [i64; 2])> {
    one.segments.iter().filter_map(|segment| {
        let own @ (timeline, time) = start(one, segment)?;
        let after = other.segments.partition_point(|segment| start(other, segment) <= Some(own));
        let around = other.segments[..after].last().filter(|around| around.timeline == timeline)?;
        let (times, (_, first)) = (around.times()?, start(other, around)?);
        let end = first + (times.end() - times.earliest);
        let frame = times.shortest.clamp(2 * MILLISECOND, SECOND) - MILLISECOND;
        let edge = if time - first < end - time { first } else { end };
        (time - first >= frame && end - time >= frame).then_some((segment.number, [time, edge]))
    })
}

/// Where a segment of `own` and one of `first` overlap that should follow each other.
pub(super) fn overlap(own: &Rendition, first: &Rendition) -> Option<Finding> {
    let finding = |(one, other): (&Rendition, &Rendition)| {
        let finding = |(number, times): (u64, [i64; 2])| {
            let ([time, edge], [one, other]) =
                (times.map(seconds), [one, other].map(Rendition::name));
            let detail = format!(
                "Segment {number} of {one} begins at {time} s, and the nearest of {other} at {edge} s."
            );
            Finding::new(Rule::Alignment, Protocol::Dash, "@segmentAlignment", detail)
                .with_values(Some(edge), time)
                .at(number)
        };
        Finding::first_of(inner_starts(one, other).map(finding))
    };
    [(own, first), (first, own)].into_iter().find_map(finding)
}

/// What RFC 8216 6.2.4 asks of every playlist, against the first.
pub(super) fn mismatches(own: &Rendition, first: &Rendition) -> impl Iterator<Item = Finding> {
    let differs = |attribute, what: &str, [own_value, first_value]: [f64; 2], unit: &str| {
        let detail = format!(
            "{what} {own_value}{unit}, and that of {} is {first_value}{unit}.",
            first.name()
        );
        Finding::new(Rule::Alignment, Protocol::Hls, attribute, detail)
            .with_values(Some(own_value), first_value)
    };
    let both = |value: &dyn Fn(&Rendition) -> Option<i64>, tolerance: i64| {
        let values = [value(own)?, value(first)?];
        (values[0].abs_diff(values[1]) > tolerance.cast_unsigned()).then_some(values)
    };
    let target = both(&|one| one.promises.max_duration, 0).map(|values| {
        let line = format!("#EXT-X-TARGETDURATION:{}", seconds(values[0].max(values[1])));
        differs("EXT-X-TARGETDURATION", "Its target duration is", values.map(seconds), " s")
            .with_line(line)
    });
    let is_unbroken = |one: &Rendition| {
        one.is_whole && one.segments.iter().skip(1).all(|segment| segment.is_adjacent)
    };
    let longest = own.promises.max_duration.max(first.promises.max_duration).unwrap_or(0);
    let length = both(
        &|one| is_unbroken(one).then(|| one.total().time.try_into().unwrap_or(i64::MAX)),
        longest,
    );
    let began = both(
        &|one| {
            Some(start(one, one.segments.first().filter(|_| one.is_whole && one.is_video())?)?.1)
        },
        START_TOLERANCE,
    );
    let breaks =
        both(&|one| one.segments.last().filter(|_| one.is_whole)?.timeline.try_into().ok(), 0);
    let others = [
        length.map(|values| differs("EXTINF", "Its length is", values.map(seconds), " s")),
        began.map(|values| differs("PTS", "Its first timestamp is", values.map(seconds), " s")),
        breaks.map(|values| {
            differs(
                "EXT-X-DISCONTINUITY",
                "Its last discontinuity number is",
                values.map(|count| count as f64),
                "",
            )
        }),
    ];
    target.into_iter().chain(others.into_iter().flatten())
}
