// SPDX-License-Identifier: MPL-2.0

//! The engine's messages and statistics as fields.

use super::{Message, Occurrences, Stats, Status};
use crate::hrd::{Format, Gauges, HrdTime, Need, TestPlan, profile_name};
use crate::report::{Fields, Value};
use crate::syntax::FixedRate;
use crate::timestamps::Source;

fn source_name(source: Source) -> &'static str {
    match source {
        Source::Sei => "sei",
        Source::Upstream => "upstream",
        Source::PictureOrder => "picture-order",
    }
}

fn byte_count_name(is_bounded: bool) -> &'static str {
    if is_bounded { "bounded" } else { "exact" }
}

impl Fields {
    pub fn status(
        au: u64,
        source: Source,
        is_bounded: bool,
        cause: &'static str,
        reason: String,
    ) -> Self {
        Self::new("hrd-status")
            .field("au", au)
            .field("source", source_name(source))
            .field("byte-count", byte_count_name(is_bounded))
            .field("cause", cause)
            .field("reason", reason)
    }

    pub fn untested(reason: &'static str, count: u64) -> Self {
        Self::new("untested").field("reason", reason).field("access-units", count)
    }
}

impl Message {
    pub fn fields(&self) -> Option<Fields> {
        match *self {
            Self::Status(status @ Status { au, source, is_bounded, cause, .. }) => {
                Some(Fields::status(au, source, is_bounded, cause.name(), status.to_string()))
            }
            Self::Report(ref report) => report.fields(),
        }
    }
}

fn with_gauges(fields: Fields, (plan, gauges): &(TestPlan, Gauges)) -> Fields {
    fields
        .field("cpb-size", plan.schedule.cpb_size.unsigned())
        .field("fullness", gauges.fullness.0)
        .field("min-fullness", gauges.lowest.unwrap_or_default().0)
        .field("max-fullness", gauges.highest.0)
        .field_if_some("min-margin", gauges.smallest_margin.map(HrdTime::nanos))
}

fn with_format(fields: Fields, format: &Format) -> Fields {
    let sequence = &format.sequence;
    fields
        .field("codec", sequence.codec.name())
        .field("profile-idc", u32::from(sequence.level.profile_idc))
        .field_if_some("profile", profile_name(sequence.codec, sequence.level))
        .field_if_some("level", format.declared.as_ref().map(|limits| limits.id.in_words()))
        .field_if_some("level-held", format.limits.as_ref().map(|limits| limits.id.to_string()))
        .field("display-width", sequence.appearance.displayed[0])
        .field("display-height", sequence.appearance.displayed[1])
        .field("width", sequence.width)
        .field("height", sequence.height)
        .field_if_some(
            "tick",
            format.timebase.map(|timebase| Value::unsigned(timebase.tick.nanos())),
        )
        .field("low-delay", format.low_delay())
        .field("dpb-size", format.dpb_size())
        .field_if_some("reorder-depth", sequence.dpb.reorder_depth)
        .field("fixed-rate", sequence.fixed_rate != FixedRate::No)
}

fn test(test: &(TestPlan, Gauges)) -> Fields {
    let (plan, gauges) = test;
    with_gauges(Fields::new("test").with_test(plan.id), test)
        .field("bitrate", plan.schedule.bit_rate)
        .field("cbr", plan.schedule.cbr)
        .field_if_some(
            "initial-delay",
            gauges.initial_delay.map(|delay| Value::unsigned(delay.nanos())),
        )
        .field("underflows", gauges.underflows)
        .field("overflows", gauges.overflows)
        .field("of-level", plan.is_of_level())
}

fn flaw(found: &Occurrences) -> Fields {
    Fields::new("timestamps")
        .field("flaw", found.flaw.name())
        .field("count", found.count)
        .field("au", found.first_au)
        .field("running-time", Value::RunningTime(found.first_time))
        .field("duration", Value::unsigned(found.duration))
}

fn need(need: &Need) -> Fields {
    Fields::new("need")
        .field("bitrate", need.bit_rate)
        .field("cpb-size", need.cpb_size.unsigned())
        .field("initial-delay", Value::unsigned(need.initial_delay))
}

impl Stats {
    pub fn fields(&self) -> Fields {
        let Self { summary, counts, status, .. } = self;
        let limits = summary.limits.iter().map(|&(rule, share)| {
            Fields::new("limit").field("rule", rule.name()).field("used", share)
        });
        let untested = counts
            .coverage
            .untested()
            .map(|(reason, count)| Fields::untested(reason.name(), count));
        let needed = summary.level_needed;
        let level =
            needed.map(|needed| needed.level.map_or("none".to_owned(), |id| id.to_string()));
        Fields::new("hrd-stats")
            .field("access-units", self.access_units)
            .field_if_some("source", status.map(|status| source_name(status.source)))
            .field_if_some("byte-count", status.map(|status| byte_count_name(status.is_bounded)))
            .with_count("underflow", counts.underflows)
            .with_count("overflow", counts.overflows)
            .with_count("measured-underflow", counts.measured_underflows)
            .with_count("measured-overflow", counts.measured_overflows)
            .with_count("violation", counts.violations)
            .with(summary.tests.first(), with_gauges)
            .with(self.format.as_deref(), with_format)
            .field("tested-access-units", counts.coverage.tested())
            .field("level-tested-access-units", counts.coverage.tested_by_level())
            .field("unpaced-access-units", counts.coverage.unpaced())
            .field("untested", Value::list(untested))
            .field_if_some("level-needed", level)
            .field_if_some(
                "level-needed-by",
                needed.and_then(|needed| Some(needed.decided_by?.name())),
            )
            .field_if_some(
                "timestamps",
                self.flaws.as_ref().map(|flaws| Value::list(flaws.iter().map(flaw))),
            )
            .field("duration", Value::unsigned(self.duration))
            .field("frame-rate", self.frame_rate())
            .field_if_some("scan", self.scan.scan_type().map(|scan| scan.name()))
            .field_if_some("field-order", self.scan.field_order().map(|order| order.name()))
            .field("active-faults", self.active_faults as u32)
            .field("oversized-access-units", self.oversized)
            .field("damaged-buffers", self.damaged_buffers)
            .field("lost-pictures", self.lost_pictures)
            .field("breaks", self.breaks)
            .field("break-duration", self.break_duration)
            .field("dpb-fullness", summary.dpb_fullness)
            .field("max-reorder-depth", summary.reorder_depth)
            .field("max-dpb-fullness", summary.dpb_highest)
            .field("measured-bitrate", self.bit_rate)
            .field("average-bitrate", self.average_bit_rate)
            .field_if_some("measured-fullness", self.measured.map(|(fullness, _)| fullness.0))
            .field_if_some("measured-min-margin", self.measured.and_then(|(_, margin)| margin))
            .field("drift-ppm", self.drift.ppm)
            .field("jitter", self.drift.jitter as u64)
            .field("latency", Value::unsigned(self.latency))
            .field("tests", Value::list(summary.tests.iter().map(test)))
            .field("limits", Value::list(limits))
            .field("needs", Value::list(summary.needs.iter().map(need)))
    }
}
