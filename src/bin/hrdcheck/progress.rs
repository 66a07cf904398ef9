// SPDX-License-Identifier: MPL-2.0

//! The bar that shows how far a file has been read.

use gst::prelude::*;
use indicatif::{ProgressBar, ProgressStyle};

pub fn bar(name: &str) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}% {eta}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(1000)
        .with_style(style)
        .with_message(crate::output::printable(name))
        .with_finish(indicatif::ProgressFinish::AndClear)
}

pub fn show(bar: &ProgressBar, pipeline: &gst::Pipeline) {
    let share = |position: Option<u64>, length: Option<u64>| {
        (position? as u128 * 1000).checked_div(length?.into())
    };
    let by_time = || {
        share(
            pipeline.query_position().map(gst::ClockTime::nseconds),
            pipeline.query_duration().map(gst::ClockTime::nseconds),
        )
    };
    let source = pipeline.iterate_sources().into_iter().flatten().next();
    let bytes = |bytes: Option<gst::format::Bytes>| bytes.map(|bytes| *bytes);
    let by_bytes = || {
        source.and_then(|source| {
            share(bytes(source.query_position()), bytes(source.query_duration()))
        })
    };
    bar.set_position(by_time().or_else(by_bytes).unwrap_or(0).min(1000) as u64);
}
