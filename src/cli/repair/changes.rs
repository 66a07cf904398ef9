// SPDX-License-Identifier: MPL-2.0

//! Says what a repair has changed.

use crate::cli::output::{delivery, names, printable};
use crate::cli::record::{Name, Record};
use crate::cli::units::{counted, exact_rate, frame_rate, grouped, milliseconds};
use crate::hrd::TestId;
use crate::rewrite::{Config, FrameTiming};
use crate::syntax::{FixedRate, HrdParameters, Point};

/// What has changed, and how.
pub type Row = (&'static str, String);

/// Each thing that a stream declares, in words, if it does. `rate` is its frames a second.
fn declared(record: &Record, rate: f64) -> [(&'static str, Option<String>); 8] {
    let (stats, test) = (&record.stats, record.own_tests().next());
    let format = stats.format.as_deref();
    let first = format.and_then(|format| {
        Some((format.driver.point, *format.sequence.hrd.as_ref()?.at(format.driver.point).first()?))
    });
    let pace = |fixed_rate| {
        let promise = if fixed_rate == FixedRate::No { "not declared as fixed" } else { "fixed" };
        format!("{}, {promise}", frame_rate(rate))
    };
    let frames = |count: u32| counted(count.into(), "frame");
    [
        ("bit rate", first.map(|(_, schedule)| exact_rate(schedule.bit_rate))),
        ("CPB size", first.map(|(_, schedule)| grouped(schedule.cpb_size.unsigned()) + " bits")),
        (
            "delivery",
            first.map(|(point, schedule)| {
                format!(
                    "{} at the {} point",
                    delivery(stats, schedule),
                    point.name().to_uppercase()
                )
            }),
        ),
        (
            "initial delay",
            test.and_then(|(_, gauges)| gauges.initial_delay)
                .map(|delay| milliseconds(delay.nanos())),
        ),
        (
            "frame rate",
            format.and_then(|format| format.timebase.map(|_| pace(format.sequence.fixed_rate))),
        ),
        ("level", format.and_then(|format| Some(format.declared.as_ref()?.id.in_words()))),
        ("DPB size", format.map(|format| frames(format.dpb_size()))),
        ("reorder depth", format.and_then(|format| format.sequence.dpb.reorder_depth).map(frames)),
    ]
}

/// A repair writes one schedule, at the NAL point and by access unit.
fn dropped(hrd: &HrdParameters) -> Vec<String> {
    let schedules = Point::BOTH.into_iter().flat_map(|point| {
        (0..).zip(hrd.at(point)).map(move |(schedule, values)| (TestId { point, schedule }, values))
    });
    let others = schedules.filter(|(id, _)| *id != TestId { point: Point::Nal, schedule: 0 });
    let mut lines: Vec<_> = others
        .map(|(id, values)| {
            format!(
                "{id}, of {} and {} bits",
                exact_rate(values.bit_rate),
                grouped(values.cpb_size.unsigned())
            )
        })
        .collect();
    lines.extend(
        hrd.sub_picture.as_ref().map(|_| "the schedules and timing by decoding unit".to_owned()),
    );
    lines
}

pub fn rows(before: &Record, after: &Record, config: &Config) -> Vec<Row> {
    let mut rows = Vec::new();
    let source = Name { is_one_of_several: true, ..before.name.clone() };
    if source.variant.is_some()
        || source.stream.is_some()
        || before.reading.has_other_videos
        || before.name.is_one_of_several
    {
        rows.push(("video", source.to_string()));
    }
    let old_rate = before.stats.frame_rate();
    let new_rate = config
        .supplied
        .frame_rate
        .map_or(old_rate, |(frames, seconds)| f64::from(frames) / f64::from(seconds));
    for ((what, old), (_, new)) in
        declared(before, old_rate).into_iter().zip(declared(after, new_rate))
    {
        if let Some(new) = new.filter(|new| old.as_ref() != Some(new)) {
            rows.push((what, format!("{new} (was {})", old.as_deref().unwrap_or("not declared"))));
        }
    }
    let was_fine = before.own_tests().next().is_some() && before.failures().next().is_none();
    if matches!(config.frame_timing, FrameTiming::Late | FrameTiming::Latest) && !was_fine {
        rows.push(("removal times", "put off, or the DPB would overflow".to_owned()));
    }
    let hrd = before.stats.format.as_ref().and_then(|format| format.sequence.hrd.as_ref());
    rows.extend(hrd.into_iter().flat_map(dropped).map(|loss| ("dropped", loss)));
    rows.extend(
        names(before.failures().map(|fault| fault.rule())).into_iter().map(|name| ("cured", name)),
    );
    let added = before.stats.unmarked_recovery_points.len() as u64;
    rows.extend((added > 0).then(|| ("added", counted(added, "recovery point"))));
    rows
}

pub fn describe(name: &str, rows: &[Row], pictures: u64) -> String {
    let what = match pictures {
        0 => "its packets in a new order".to_owned(),
        _ => format!("new timing SEI on {}", counted(pictures, "picture")),
    };
    let rows = rows.iter().map(|(what, text)| format!("  {what:<15}{}\n", printable(text)));
    format!("{}: CONFORMS, with {what}\n{}", printable(name), rows.collect::<String>())
}
