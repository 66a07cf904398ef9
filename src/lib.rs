// SPDX-License-Identifier: MPL-2.0

//! A GStreamer plugin whose elements run the buffer models of H.264, H.265 and their transport
//! streams. Call [`plugin_register_static`] to use it without installing it.

// Only the command uses some of the core.
#![cfg_attr(not(feature = "hrdcheck"), allow(dead_code, unused_imports))]

mod bounded_deque;
#[cfg(feature = "hrdcheck")]
mod cli;
mod elements;
mod engine;
mod hrd;
#[cfg(feature = "hrdcheck")]
mod manifest;
mod report;
mod rewrite;
mod syntax;
mod timestamps;
mod transport;

#[cfg(feature = "hrdcheck")]
#[doc(hidden)]
pub use cli::main as hrdcheck;
pub use elements::enums::{ConformancePoint, LateRemoval, OnFault, Target, Timestamps};

fn plugin_init(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    elements::register(plugin)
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
    env!("PACKAGE_ORIGIN"),
    env!("BUILD_REL_DATE")
);
