// SPDX-License-Identifier: MPL-2.0

//! A GStreamer plugin with one element, `hrdsched`, which runs the hypothetical reference decoder
//! of H.264 and H.265. Call [`plugin_register_static`] to use it without installing it.

mod engine;
mod hrd;
mod hrdsched;
mod queue;
mod syntax;
mod timeline;

pub use hrdsched::enums::{ConformancePoint, LateRemoval, OnFault, Timestamps};

fn plugin_init(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    hrdsched::register(plugin)
}

gst::plugin_define!(
    hrdsched,
    env!("CARGO_PKG_DESCRIPTION"),
    plugin_init,
    concat!(env!("CARGO_PKG_VERSION"), "-", env!("COMMIT_ID")),
    // GStreamer 1.20 loads no plugin that says "MPL-2.0".
    "MPL",
    env!("CARGO_PKG_NAME"),
    env!("CARGO_PKG_NAME"),
    "Unknown package origin",
    env!("BUILD_REL_DATE")
);
