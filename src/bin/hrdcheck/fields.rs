// SPDX-License-Identifier: MPL-2.0

//! The element's structures as JSON values.

use serde_json::{Map, Value};

pub const TRANSPORT_RULES: [&str; 8] = [
    "pcr-interval",
    "pcr-discontinuity",
    "pcr-accuracy",
    "pts-interval",
    "data-delay",
    "tb-not-emptied",
    "missing-delimiter",
    "continuity",
];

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

    pub fn object(&self, name: &str) -> Self {
        Self(self.0.get(name).and_then(Value::as_object).cloned().unwrap_or_default())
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

    /// Of the flaws in statistics, and in those of each of their streams.
    pub fn shift_flaws(stats: &mut Map<String, Value>, by: i64) {
        for (name, list) in
            stats.iter_mut().filter(|(name, _)| ["timestamps", "streams"].contains(&name.as_str()))
        {
            for item in list.as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut) {
                match item.get_mut("running-time").filter(|_| name == "timestamps") {
                    Some(time) => *time = (time.as_i64().unwrap_or(0) + by).into(),
                    None => Self::shift_flaws(item, by),
                }
            }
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

    /// For a fault or its recovery: whether it is of the multiplex, and not of the video in it.
    pub fn is_of_transport(&self) -> bool {
        self.text("arrival") == "pcr" || TRANSPORT_RULES.contains(&self.text("rule"))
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
