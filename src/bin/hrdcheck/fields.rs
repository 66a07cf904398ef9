// SPDX-License-Identifier: MPL-2.0

//! The element's structures as JSON values.

use serde_json::{Map, Value};

/// The fields of one of the element's structures.
#[derive(Clone, Debug, Default)]
pub struct Fields(pub Map<String, Value>);

fn to_json(value: &glib::Value) -> Value {
    (value.get::<u64>().map(Value::from).ok())
        .or_else(|| value.get::<i64>().map(Value::from).ok())
        .or_else(|| value.get::<u32>().map(Value::from).ok())
        .or_else(|| value.get::<f64>().map(Value::from).ok())
        .or_else(|| value.get::<bool>().map(Value::from).ok())
        .or_else(|| value.get::<&str>().map(Value::from).ok())
        .or_else(|| value.get::<gst::Structure>().map(|inner| Fields::from(&*inner).0.into()).ok())
        .or_else(|| {
            value
                .get::<gst::Array>()
                .map(|items| items.iter().map(|item| to_json(item)).collect())
                .ok()
        })
        .unwrap_or_default()
}

impl From<&gst::StructureRef> for Fields {
    fn from(structure: &gst::StructureRef) -> Self {
        Self(structure.iter().map(|(name, value)| (name.to_string(), to_json(value))).collect())
    }
}

impl Fields {
    pub fn optional(&self, name: &str) -> Option<i64> {
        self.0.get(name)?.as_i64()
    }

    pub fn number(&self, name: &str) -> i64 {
        self.optional(name).unwrap_or(0)
    }

    pub fn real(&self, name: &str) -> f64 {
        self.0.get(name).and_then(Value::as_f64).unwrap_or(0.0)
    }

    pub fn flag(&self, name: &str) -> bool {
        self.0.get(name).and_then(Value::as_bool).unwrap_or(false)
    }

    pub fn text(&self, name: &str) -> &str {
        self.0.get(name).and_then(Value::as_str).unwrap_or("")
    }

    pub fn list(&self, name: &str) -> Vec<Self> {
        let items = self.0.get(name).and_then(Value::as_array).into_iter().flatten();
        items.filter_map(Value::as_object).cloned().map(Self).collect()
    }

    pub fn shift_time(&mut self, by: i64) {
        if let Some(time) = self.optional("running-time") {
            self.0.insert("running-time".to_owned(), (time + by).into());
        }
    }

    pub fn shift_times_in(&mut self, list: &str, by: i64) {
        let items = self.0.get_mut(list).and_then(Value::as_array_mut).into_iter().flatten();
        for time in items.filter_map(|item| item.get_mut("running-time")) {
            *time = (time.as_i64().unwrap_or(0) + by).into();
        }
    }

    /// For a fault or its recovery: what tells it from other faults.
    pub fn identity(&self) -> [Option<&Value>; 6] {
        ["fault", "rule", "buffer", "point", "schedule", "arrival"].map(|name| self.0.get(name))
    }

    /// A container's times can be wrong while the stream in it conforms.
    pub fn is_failure(&self) -> bool {
        self.text("rule") != "timestamp-mismatch"
    }

    /// The fields of a fault message, with its kind as `fault`.
    pub fn into_fault(mut self, message: &str) -> Result<Self, Self> {
        let Some(kind @ ("underflow" | "overflow" | "violation")) = message.strip_prefix("hrd-")
        else {
            return Err(self);
        };
        self.0.insert("fault".to_owned(), kind.into());
        Ok(self)
    }
}
