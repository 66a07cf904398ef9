// SPDX-License-Identifier: MPL-2.0

//! Messages and statistics as GStreamer structures.

use gst::prelude::*;

use super::unsigned;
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
