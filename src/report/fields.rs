// SPDX-License-Identifier: MPL-2.0

//! The public form of a message or a statistic. Each typed value lists its fields once, and both
//! the GstStructure and the JSON are made from that list. Names and types may only be added to.

use std::borrow::Cow;

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Bool(bool),
    U32(u32),
    U64(u64),
    I64(i64),
    F64(f64),
    Text(Cow<'static, str>),
    /// Nanoseconds. GStreamer gives a time before zero as zero.
    RunningTime(i64),
    Fields(Fields),
    List(Vec<Value>),
}

macro_rules! value_from {
    ($($type:ty => $variant:ident),*) => {
        $(impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Self::$variant(value.into())
            }
        })*
    };
}

value_from!(bool => Bool, u32 => U32, u64 => U64, i64 => I64, f64 => F64, &'static str => Text,
    String => Text, Fields => Fields);

impl Value {
    /// For a duration, or a time on the HRD's clock.
    pub fn unsigned(nanos: i64) -> Self {
        Self::U64(nanos.max(0) as u64)
    }

    pub fn list(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Fields {
    pub name: &'static str,
    pub entries: Vec<(Cow<'static, str>, Value)>,
}

impl Fields {
    pub fn new(name: &'static str) -> Self {
        Self { name, entries: Vec::new() }
    }

    pub fn field(mut self, name: impl Into<Cow<'static, str>>, value: impl Into<Value>) -> Self {
        self.entries.push((name.into(), value.into()));
        self
    }

    pub fn field_if_some(self, name: &'static str, value: Option<impl Into<Value>>) -> Self {
        match value {
            Some(value) => self.field(name, value),
            None => self,
        }
    }

    /// Has `add` add the fields of a value, if there is one.
    pub fn with<T>(self, value: Option<T>, add: impl FnOnce(Self, T) -> Self) -> Self {
        match value {
            Some(value) => add(self, value),
            None => self,
        }
    }
}
