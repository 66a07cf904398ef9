// SPDX-License-Identifier: MPL-2.0

//! hrdcheck: a verdict, a buffer plot and live metrics for H.264 and H.265 streams.

fn main() -> std::process::ExitCode {
    gsthrdsched::hrdcheck()
}
