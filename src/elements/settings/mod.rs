// SPDX-License-Identifier: MPL-2.0

//! Settings and their properties. Each element has a `Settings` of its own, made of the groups that
//! it shares with others and of its own fields. A property is declared once, with its field.
//!
//! Times are nanoseconds, and sizes bits. Where a number can be unset, 0 or -1 means that.

mod buffer;
mod model;

use std::sync::Mutex;

use gst::prelude::*;

use super::{lock, messages};
use crate::report::Fields;
pub(super) use buffer::{BufferSettings, Level, frame_rate};
pub(super) use model::{ModelSettings, Reporting};

pub(super) trait Properties: Copy + Default {
    fn specs() -> Vec<glib::ParamSpec>;

    /// Does nothing if it has no such property.
    fn set(&mut self, name: &str, value: &glib::Value);

    fn get(&self, name: &str) -> Option<glib::Value>;
}

/// Declares a struct, its defaults and its `Properties`.
macro_rules! settings {
    (
        $(#[$doc:meta])*
        $name:ident {
            groups { $($group:ident: $group_type:ty),* }
            $(
                $field:ident: $type:ty = $default:expr, $property:literal,
                $spec:ident $(.$bound:ident($value:expr))*, $mutable:ident, $nick:literal, $blurb:literal;
            )*
        }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(in crate::elements) struct $name {
            $(pub $group: $group_type,)*
            $(pub $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($group: Default::default(),)* $($field: $default,)* }
            }
        }

        impl $crate::elements::settings::Properties for $name {
            fn specs() -> Vec<glib::ParamSpec> {
                use $crate::elements::settings::spec_builder;
                use gst::prelude::*;
                let own = vec![$(
                    spec_builder!($spec, $property, $default)$(.$bound($value))*
                        .nick($nick).blurb($blurb).$mutable().build(),
                )*];
                [own, $(<$group_type>::specs()),*].concat()
            }

            fn set(&mut self, name: &str, value: &glib::Value) {
                match name {
                    $($property => self.$field = $crate::elements::settings::convert!(from $spec, value),)*
                    _ => { $(self.$group.set(name, value);)* }
                }
            }

            fn get(&self, name: &str) -> Option<glib::Value> {
                use gst::prelude::*;
                match name {
                    $($property => Some($crate::elements::settings::convert!(to $spec, self.$field).to_value()),)*
                    _ => None$(.or_else(|| self.$group.get(name)))*,
                }
            }
        }
    };
}

/// A `Flag` is a boolean that knows whether it has been set, and a `Text` is parsed.
macro_rules! spec_builder {
    (Enum, $name:literal, $default:expr) => {
        glib::ParamSpecEnum::builder_with_default($name, $default)
    };
    (Fraction, $name:literal, $default:expr) => {
        gst::ParamSpecFraction::builder($name).default_value($default)
    };
    (Flag, $name:literal, $default:expr) => {
        glib::ParamSpecBoolean::builder($name)
    };
    (Text, $name:literal, $default:expr) => {
        glib::ParamSpecString::builder($name)
    };
    ($spec:ident, $name:literal, $default:expr) => {
        glib::$spec::builder($name).default_value($default)
    };
}

macro_rules! convert {
    (from Flag, $value:expr) => {
        $value.get().ok()
    };
    (from Text, $value:expr) => {
        $value.get::<&str>().unwrap_or_default().into()
    };
    (from $spec:ident, $value:expr) => {
        $value.get().expect("type checked by GObject")
    };
    (to Flag, $field:expr) => {
        $field.unwrap_or(false)
    };
    (to Text, $field:expr) => {
        $field.text()
    };
    (to $spec:ident, $field:expr) => {
        $field
    };
}

pub(super) use {convert, settings, spec_builder};

/// The settings as the application's thread and the streaming thread share them.
#[derive(Default)]
pub(super) struct SharedSettings<S>(Mutex<S>);

impl<S: Properties> SharedSettings<S> {
    /// With `stats`, which every element has.
    pub fn specs() -> Vec<glib::ParamSpec> {
        let stats = glib::ParamSpecBoxed::builder::<gst::Structure>("stats")
            .nick("Statistics")
            .blurb("Counters and gauges, readable from any thread");
        [S::specs(), vec![stats.read_only().build()]].concat()
    }

    pub fn get(&self) -> S {
        *lock(&self.0)
    }

    pub fn set_property(&self, spec: &glib::ParamSpec, value: &glib::Value) {
        lock(&self.0).set(spec.name(), value);
    }

    pub fn property(&self, spec: &glib::ParamSpec, stats: impl FnOnce() -> Fields) -> glib::Value {
        self.get().get(spec.name()).unwrap_or_else(|| messages::structure(stats()).to_value())
    }
}
