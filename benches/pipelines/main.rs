// SPDX-License-Identifier: MPL-2.0

//! The element in real pipelines, beside the elements that it is held against. An argument runs
//! only the cases whose name contains it.

#[path = "../../tests/support/mod.rs"]
mod support;

mod cost;
mod pacing;

fn main() {
    let filter =
        std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    cost::compare(&filter);
    if "pacing".contains(&filter) {
        pacing::compare();
    }
}
