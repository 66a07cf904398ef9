// SPDX-License-Identifier: MPL-2.0

//! Says what a repair has changed.

use crate::fields::Fields;
use crate::record::Record;
use crate::units::{exact_rate, grouped, milliseconds};

/// Each thing that a stream declares, in words, if it does.
fn declared(stats: &Fields) -> [(&'static str, Option<String>); 9] {
    let test = stats.list("tests").into_iter().next().unwrap_or_default();
    let frames = |name| stats.optional(name).map(|count| format!("{count} frames"));
    let pace = format!(
        "{} frames a second, {}",
        (stats.real("frame-rate") * 1000.0).round() / 1000.0,
        if stats.flag("fixed-rate") { "fixed" } else { "not declared as fixed" }
    );
    let delivery = if test.flag("cbr") {
        "CBR"
    } else if stats.flag("low-delay") {
        "low-delay VBR"
    } else {
        "VBR"
    };
    [
        ("bit rate", test.optional("bitrate").map(exact_rate)),
        ("CPB size", test.optional("cpb-size").map(|size| grouped(size) + " bits")),
        (
            "delivery",
            test.optional("bitrate")
                .map(|_| format!("{delivery} at the {} point", test.text("point").to_uppercase())),
        ),
        ("schedules", test.optional("bitrate").map(|_| stats.list("tests").len().to_string())),
        ("initial delay", test.optional("initial-delay").map(milliseconds)),
        ("frame rate", stats.optional("tick").map(|_| pace)),
        ("level", Some(stats.text("level").to_owned()).filter(|level| !level.is_empty())),
        ("DPB size", frames("dpb-size")),
        ("reorder depth", frames("reorder-depth")),
    ]
}

pub fn describe(name: &str, before: &Record, after: &Record) -> String {
    let mut text =
        format!("{name}: CONFORMS, with new timing SEI on {} pictures\n", grouped(after.tested()));
    for ((what, old), (_, new)) in declared(&before.stats).into_iter().zip(declared(&after.stats)) {
        match (old, new) {
            (old, Some(new)) if old.as_ref() != Some(&new) => {
                text += &format!(
                    "  {what:<15}{new} (was {})\n",
                    old.as_deref().unwrap_or("not declared")
                )
            }
            _ => {}
        }
    }
    for (fault, _) in before.video.kinds().iter().filter(|(fault, _)| fault.is_failure()) {
        text += &format!("  {:<15}{}\n", "cured", crate::output::fault_name(fault));
    }
    text
}
