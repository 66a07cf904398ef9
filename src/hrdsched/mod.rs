// SPDX-License-Identifier: MPL-2.0

//! The element: pads, settings, messages and pacing around the engine.

use gst::prelude::*;
use once_cell::sync::Lazy;

mod caps;
mod dataflow;
pub(crate) mod enums;
mod imp;
mod messages;
mod origin;
mod outlet;
mod pacer;
mod properties;
mod queries;
mod reservoir;
mod segments;
mod settings;
mod state;
mod stats;
mod watchdog;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "hrdsched",
        gst::DebugColorFlags::empty(),
        Some("H.264 and H.265 HRD scheduler"),
    )
});

glib::wrapper! {
    pub(crate) struct HrdSched(ObjectSubclass<imp::HrdSched>) @extends gst::Element, gst::Object;
}

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(Some(plugin), "hrdsched", gst::Rank::NONE, HrdSched::static_type())
}

/// Locks a mutex. After a panic the element has posted an error, and its state is still good
/// enough to read statistics from and to shut down.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// Nanoseconds as messages give them, where a time before zero is zero.
fn unsigned(nanos: i64) -> u64 {
    nanos.max(0) as u64
}

/// Nanoseconds as the engine takes them.
fn nanos(value: u64) -> i64 {
    crate::timeline::bounded(i64::try_from(value).unwrap_or(i64::MAX))
}

fn signed(time: gst::ClockTime) -> i64 {
    nanos(time.nseconds())
}
