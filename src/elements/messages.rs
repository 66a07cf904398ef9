// SPDX-License-Identifier: MPL-2.0

//! The element messages. Names, fields and types are public, and may only be added to.

use gst::structure::Builder;

use super::unsigned;
use crate::engine::{Message, Status};
use crate::hrd::{Buffer, Evidence, Fault, Passage, Place, Report, TestId};
use crate::timeline::Source;

pub(super) fn source_name(source: Source) -> &'static str {
    match source {
        Source::Sei => "sei",
        Source::Upstream => "upstream",
        Source::PictureOrder => "picture-order",
    }
}

pub(super) fn byte_count_name(is_bounded: bool) -> &'static str {
    if is_bounded { "bounded" } else { "exact" }
}

fn buffer_name(buffer: Buffer) -> &'static str {
    match buffer {
        Buffer::Cpb | Buffer::CpbFromLaterStart | Buffer::MeasuredCpb => "cpb",
        Buffer::Dpb => "dpb",
        Buffer::Mux => "mux",
        Buffer::Tb => "tb",
        Buffer::Mb => "mb",
        Buffer::Eb => "eb",
    }
}

fn arrival_name(buffer: Buffer) -> &'static str {
    match buffer {
        _ if buffer.is_measured() => "measured",
        _ if buffer.is_of_transport() => "pcr",
        _ => "hypothetical",
    }
}

fn fault_name(fault: Fault) -> &'static str {
    match fault {
        Fault::Underflow(..) => "underflow",
        Fault::Overflow(..) => "overflow",
        Fault::Violation(..) => "violation",
    }
}

pub(super) fn at(name: &str, place: Place) -> Builder {
    gst::Structure::builder(name)
        .field("au", place.au)
        .field("running-time", unsigned(place.running_time))
}

pub(super) fn with_test(builder: Builder, test: TestId) -> Builder {
    builder.field("point", test.point.name()).field("schedule", u32::from(test.schedule))
}

/// Adds the fields that tell one fault from another.
fn with_identity(builder: Builder, fault: Fault) -> Builder {
    match fault {
        Fault::Underflow(buffer, test) | Fault::Overflow(buffer, test) => {
            with_test(builder.field("buffer", buffer_name(buffer)), test)
                .field("arrival", arrival_name(buffer))
        }
        Fault::Violation(rule, test) => {
            test.into_iter().fold(builder.field("rule", rule.name()), with_test)
        }
    }
}

fn with_removal(builder: Builder, passage: &Passage) -> Builder {
    builder
        .field("bits", passage.bits.unsigned())
        .field("initial-arrival", unsigned(passage.initial_arrival))
        .field("final-arrival", unsigned(passage.final_arrival))
        .field("nominal-removal", unsigned(passage.nominal_removal))
        .field("removal", unsigned(passage.removal))
}

fn status(status: &Status) -> Builder {
    gst::Structure::builder("hrd-status")
        .field("au", status.au)
        .field("source", source_name(status.source))
        .field("byte-count", byte_count_name(status.is_bounded))
        .field("cause", status.cause.name())
        .field("reason", status.to_string())
}

pub(super) fn report(report: &Report) -> Option<Builder> {
    Some(match *report {
        Report::Began { fault, place, codec, ref evidence } => {
            let builder = with_identity(at(&format!("hrd-{}", fault_name(fault)), place), fault)
                .field("clause", fault.clause(codec))
                .field_if_some("indicator", fault.indicator());
            match evidence {
                Evidence::Detail(detail) => builder.field("detail", detail),
                Evidence::Reading(reading) => builder
                    .field("fullness", reading.fullness)
                    .field("size", reading.size)
                    .field(
                        if matches!(fault, Fault::Underflow(..)) { "late-by" } else { "excess" },
                        reading.amount,
                    )
                    .field_if_some("start", reading.start),
            }
        }
        Report::Ended { fault, place, first_au, access_units, duration } => {
            with_identity(at("hrd-recovered", place), fault)
                .field("fault", fault_name(fault))
                .field("first-au", first_au)
                .field("access-units", access_units)
                .field("duration", duration)
        }
        Report::Timing(ref timing) => with_removal(at("hrd-timing", timing.place), &timing.passage)
            .field("output", unsigned(timing.output))
            .field("fullness", timing.fullness.0)
            .field("size", timing.cpb_size.unsigned())
            .field("dpb-fullness", timing.dpb_fullness),
        Report::UnitTiming { au, du, ref passage } => with_removal(
            gst::Structure::builder("hrd-du-timing").field("au", au).field("du", du as u32),
            passage,
        ),
        Report::Picture { place, bits, dpb_fullness } => at("hrd-picture", place)
            .field("bits", bits.unsigned())
            .field("dpb-fullness", dpb_fullness),
        // The engine turns these into a status.
        Report::Remark(..) => return None,
    })
}

pub(super) fn builder(message: &Message) -> Option<Builder> {
    match message {
        Message::Status(value) => Some(status(value)),
        Message::Report(value) => report(value),
    }
}

pub(super) fn late(au: u64, due: i64, late_by: i64) -> gst::Structure {
    at("hrd-late", Place { au, running_time: due }).field("late-by", unsigned(late_by)).build()
}

/// The text of the warning or error for the beginning of an overflow or underflow.
pub(super) fn alarm(report: &Report) -> Option<String> {
    let Report::Began { fault, place, evidence: Evidence::Reading(reading), .. } = report else {
        return None;
    };
    let (buffer, test, amount) = match *fault {
        Fault::Underflow(buffer, test) => {
            (buffer, test, format!("{:.3} ms late", reading.amount as f64 / 1e6))
        }
        Fault::Overflow(buffer, test) => {
            (buffer, test, format!("{} over a size of {}", reading.amount, reading.size))
        }
        Fault::Violation(..) => return None,
    };
    let (buffer, arrival) = (buffer_name(buffer).to_uppercase(), arrival_name(buffer));
    Some(format!(
        "{buffer} {} at access unit {} ({test}, {arrival} arrival): {amount}",
        fault_name(*fault),
        place.au
    ))
}
