// SPDX-License-Identifier: MPL-2.0

//! The structure of the `stats` property and the `hrd-stats` message.

use gst::prelude::*;
use gst::structure::Builder;

use super::messages::{byte_count_name, source_name, with_test};
use super::unsigned;
use crate::engine::{Occurrences, Stats};
use crate::hrd::{Count, Format, Gauges, HrdTime, TestPlan, profile_name};
use crate::syntax::FixedRate;

pub(super) fn with_count(builder: Builder, (name, count): (&str, Count)) -> Builder {
    builder
        .field(format!("{name}s"), count.access_units)
        .field(format!("{name}-episodes"), count.episodes)
        .field(format!("{name}-duration"), count.duration)
}

fn with_gauges(builder: Builder, (plan, gauges): &(TestPlan, Gauges)) -> Builder {
    builder
        .field("cpb-size", plan.schedule.cpb_size.unsigned())
        .field("fullness", gauges.fullness.0)
        .field("min-fullness", gauges.lowest.unwrap_or_default().0)
        .field("max-fullness", gauges.highest.0)
        .field_if_some("min-margin", gauges.smallest_margin.map(HrdTime::nanos))
}

fn with_format(builder: Builder, format: &Format) -> Builder {
    let sequence = &format.sequence;
    builder
        .field("codec", sequence.codec.name())
        .field("profile-idc", u32::from(sequence.level.profile_idc))
        .field_if_some("profile", profile_name(sequence.codec, sequence.level))
        .field_if_some("level", format.declared.as_ref().map(|limits| limits.id.in_words()))
        .field_if_some("level-held", format.limits.as_ref().map(|limits| limits.id.to_string()))
        .field("display-width", sequence.displayed[0])
        .field("display-height", sequence.displayed[1])
        .field("width", sequence.width)
        .field("height", sequence.height)
        .field_if_some("tick", format.timebase.map(|timebase| unsigned(timebase.tick.nanos())))
        .field("low-delay", format.low_delay())
        .field("dpb-size", format.dpb_size())
        .field_if_some("reorder-depth", sequence.dpb.reorder_depth)
        .field("fixed-rate", sequence.fixed_rate != FixedRate::No)
}

fn test(test: &(TestPlan, Gauges)) -> Builder {
    let (plan, gauges) = test;
    with_gauges(with_test(gst::Structure::builder("test"), plan.id), test)
        .field("bitrate", plan.schedule.bit_rate)
        .field("cbr", plan.schedule.cbr)
        .field_if_some("initial-delay", gauges.initial_delay.map(|delay| unsigned(delay.nanos())))
        .field("underflows", gauges.underflows)
        .field("overflows", gauges.overflows)
}

fn flaw(found: &Occurrences) -> Builder {
    gst::Structure::builder("timestamps")
        .field("flaw", found.flaw.name())
        .field("count", found.count)
        .field("au", found.first_au)
        .field("running-time", unsigned(found.first_time))
        .field("duration", unsigned(found.duration))
}

pub(super) fn untested(reason: &str, count: u64) -> Builder {
    gst::Structure::builder("untested").field("reason", reason).field("access-units", count)
}

pub(super) fn list(entries: impl Iterator<Item = Builder>) -> gst::Array {
    entries.map(|entry| entry.build().to_send_value()).collect()
}

pub(super) fn builder(stats: &Stats) -> Builder {
    let Stats { summary, counts, .. } = stats;
    let builder = gst::Structure::builder("hrd-stats")
        .field("access-units", stats.access_units)
        .field_if_some("source", stats.status.map(|status| source_name(status.source)))
        .field_if_some("byte-count", stats.status.map(|status| byte_count_name(status.is_bounded)));
    let counts = [
        ("underflow", counts.underflows),
        ("overflow", counts.overflows),
        ("measured-underflow", counts.measured_underflows),
        ("measured-overflow", counts.measured_overflows),
        ("violation", counts.violations),
    ];
    let builder = counts.into_iter().fold(builder, with_count);
    let builder = summary.tests.first().into_iter().fold(builder, with_gauges);
    let builder = stats.format.as_deref().into_iter().fold(builder, with_format);
    let limit = |&(rule, share): &(crate::hrd::Rule, f64)| {
        gst::Structure::builder("limit").field("rule", rule.name()).field("used", share)
    };
    let needs = summary.needs.iter().map(|need| {
        gst::Structure::builder("need")
            .field("bitrate", need.bit_rate)
            .field("cpb-size", need.cpb_size.unsigned())
            .field("initial-delay", unsigned(need.initial_delay))
    });
    let untested =
        stats.counts.coverage.untested().map(|(reason, count)| untested(reason.name(), count));
    let needed = summary.level_needed;
    let level = needed.map(|needed| needed.level.map_or("none".to_owned(), |id| id.to_string()));
    builder
        .field("tested-access-units", stats.counts.coverage.tested())
        .field("unpaced-access-units", stats.counts.coverage.unpaced())
        .field("untested", list(untested))
        .field_if_some("level-needed", level)
        .field_if_some("level-needed-by", needed.and_then(|needed| Some(needed.decided_by?.name())))
        .field_if_some("timestamps", stats.flaws.as_ref().map(|flaws| list(flaws.iter().map(flaw))))
        .field("duration", unsigned(stats.duration))
        .field("frame-rate", stats.frames as f64 * 1e9 / stats.duration.max(1) as f64)
        .field("active-faults", stats.active_faults as u32)
        .field("oversized-access-units", stats.oversized)
        .field("breaks", stats.breaks)
        .field("break-duration", stats.break_duration)
        .field("dpb-fullness", summary.dpb_fullness)
        .field("max-reorder-depth", summary.reorder_depth)
        .field("max-dpb-fullness", summary.dpb_highest)
        .field("measured-bitrate", stats.bit_rate)
        .field("average-bitrate", stats.average_bit_rate)
        .field_if_some("measured-fullness", stats.measured.map(|(fullness, _)| fullness.0))
        .field_if_some("measured-min-margin", stats.measured.and_then(|(_, margin)| margin))
        .field("drift-ppm", stats.drift.ppm)
        .field("jitter", stats.drift.jitter as u64)
        .field("latency", unsigned(stats.latency))
        .field("tests", list(summary.tests.iter().map(test)))
        .field("limits", list(summary.limits.iter().map(limit)))
        .field("needs", list(needs))
}

/// When `hrd-stats` is next to be posted.
#[derive(Default)]
pub(super) struct StatsTimer {
    next: Option<i64>,
    is_due: bool,
}

impl StatsTimer {
    pub fn force(&mut self, interval: u64) {
        self.is_due = interval > 0;
    }

    pub fn is_due(&self) -> bool {
        self.is_due
    }

    pub fn take_due(&mut self) -> bool {
        std::mem::take(&mut self.is_due)
    }

    pub fn advance(&mut self, dts: i64, interval: u64) {
        if interval == 0 {
            self.next = None;
            return;
        }
        let interval = super::nanos(interval);
        let next = self.next.get_or_insert(dts + interval);
        if dts >= *next {
            *next += (dts - *next) / interval * interval + interval;
            self.is_due = true;
        }
    }
}
