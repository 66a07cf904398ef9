// SPDX-License-Identifier: MPL-2.0

//! Messages and statistics as GStreamer structures, and as the text of warnings.

use gst::prelude::*;

use super::unsigned;
use crate::hrd::{Began, Fault, FaultDetail, Report};
use crate::report::{Fields, Value};

fn value(value: Value) -> glib::SendValue {
    match value {
        Value::Bool(value) => value.to_send_value(),
        Value::U32(value) => value.to_send_value(),
        Value::U64(value) => value.to_send_value(),
        Value::I64(value) => value.to_send_value(),
        Value::F64(value) => value.to_send_value(),
        Value::Text(text) => text.to_send_value(),
        Value::RunningTime(nanos) => unsigned(nanos).to_send_value(),
        Value::Fields(fields) => structure(fields).to_send_value(),
        Value::List(items) => {
            gst::Array::from_values(items.into_iter().map(self::value)).to_send_value()
        }
    }
}

pub(super) fn structure(fields: Fields) -> gst::Structure {
    let mut structure = gst::Structure::new_empty(fields.name);
    for (name, entry) in fields.entries {
        structure.set_value(&*name, value(entry));
    }
    structure
}

/// The text of the warning or error for the beginning of an overflow or underflow.
pub(super) fn alarm(report: &Report) -> Option<String> {
    let Report::Began(Began { fault, place, evidence: FaultDetail::Reading(reading), .. }) = report
    else {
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
    let (buffer, kind, arrival) = (buffer.name().to_uppercase(), fault.kind(), fault.arrival());
    Some(format!(
        "{buffer} {kind} at access unit {} ({test}, {arrival} arrival): {amount}",
        place.au
    ))
}
