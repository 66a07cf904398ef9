// SPDX-License-Identifier: MPL-2.0

//! The elements, each in a folder, and what they share: settings, messages and statistics.

use gst::prelude::*;
use once_cell::sync::Lazy;

mod bus;
mod caps;
pub(crate) mod enums;
mod hrdsched;
mod hrdtscheck;
mod hrdwrite;
mod memories;
mod messages;
mod origin;
mod outlet;
mod properties;
mod reservoir;
mod segments;
mod settings;
mod stats;
mod watchdog;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "hrdsched",
        gst::DebugColorFlags::empty(),
        Some("H.264 and H.265 buffer models"),
    )
});

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    let elements = [
        ("hrdsched", hrdsched::HrdSched::static_type()),
        ("hrdtscheck", hrdtscheck::HrdTsCheck::static_type()),
        ("hrdwrite", hrdwrite::HrdWrite::static_type()),
    ];
    elements.into_iter().try_for_each(|(name, kind)| {
        gst::Element::register(Some(plugin), name, gst::Rank::NONE, kind)
    })
}

/// A sink and a source pad that are always there.
fn pad_templates(caps: &gst::Caps) -> [gst::PadTemplate; 2] {
    [("sink", gst::PadDirection::Sink), ("src", gst::PadDirection::Src)].map(|(name, direction)| {
        gst::PadTemplate::new(name, direction, gst::PadPresence::Always, caps)
            .expect("the name suits an always pad")
    })
}

/// A pad whose queries on caps and allocation go through to the other side.
fn proxy_pad(class: &glib::Class<gst::Element>, name: &str) -> gst::PadBuilder<gst::Pad> {
    let template = class.pad_template(name).expect("listed in pad_templates");
    gst::Pad::builder_from_template(&template)
        .flags(gst::PadFlags::PROXY_CAPS | gst::PadFlags::PROXY_ALLOCATION)
}

fn add_pads(element: &impl IsA<gst::Element>, pads: [&gst::Pad; 2]) {
    pads.into_iter()
        .for_each(|pad| element.add_pad(pad).expect("the two pads have different names"));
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
    value.min(crate::timeline::FURTHEST as u64) as i64
}

fn signed(time: gst::ClockTime) -> i64 {
    nanos(time.nseconds())
}
