// SPDX-License-Identifier: MPL-2.0

//! What serves those who watch feeds: the HTTP server, its status page, and captures of faults.

mod capture;
mod server;
mod status;

pub use capture::{CaptureFolder, Recorder};
pub use server::{bind, serve};
