// SPDX-License-Identifier: MPL-2.0

//! The elements, each in a folder, and what they share. In such a folder `mod.rs` is the public type,
//! `imp.rs` pushes and posts, and `state.rs`, which runs under a lock, does neither.

use gst::prelude::*;

mod adapter;
mod bus;
mod caps;
pub(crate) mod enums;
mod filter;
mod hrdsched;
mod hrdtscheck;
mod hrdtssched;
mod hrdwrite;
mod memories;
mod messages;
mod origin;
mod outage;
mod outlet;
mod segments;
mod settings;
mod stats;
mod typefind;
mod warnings;
mod watchdog;

pub(crate) use caps::with_input_format;
pub(crate) use memories::with_chunks;
pub(crate) use origin::Origin;
pub(crate) use segments::InputSegment;

type Flow = Result<gst::FlowSuccess, gst::FlowError>;

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    #[cfg(feature = "doc")]
    for kind in [
        enums::Timestamps::static_type(),
        enums::ConformancePoint::static_type(),
        enums::OnFault::static_type(),
        enums::LateRemoval::static_type(),
        enums::FrameTiming::static_type(),
    ] {
        kind.mark_as_plugin_api(gst::PluginAPIFlags::empty());
    }
    let elements = [
        ("hrdsched", hrdsched::HrdSched::static_type()),
        ("hrdtscheck", hrdtscheck::HrdTsCheck::static_type()),
        ("hrdtssched", hrdtssched::HrdTsSched::static_type()),
        ("hrdwrite", hrdwrite::HrdWrite::static_type()),
    ];
    elements.into_iter().try_for_each(|(name, kind)| {
        gst::Element::register(Some(plugin), name, gst::Rank::NONE, kind)
    })
}

/// Locks a mutex. After a panic the element has posted an error, and its state is still good
/// enough to read statistics from and to shut down.
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// Nanoseconds as messages give them, where a time before zero is zero.
fn unsigned(nanos: i64) -> u64 {
    nanos.max(0) as u64
}

fn clock_time(nanos: i64) -> gst::ClockTime {
    gst::ClockTime::from_nseconds(unsigned(nanos))
}

/// Nanoseconds as the engine takes them.
fn nanos(value: u64) -> i64 {
    value.min(crate::timestamps::FURTHEST as u64) as i64
}

pub(crate) fn signed(time: gst::ClockTime) -> i64 {
    nanos(time.nseconds())
}
