// SPDX-License-Identifier: MPL-2.0

//! The element on a bad network, with audio, beside `queue ! clocksync` on the same packets.

#[path = "../support/mod.rs"]
mod support;

mod blame;
mod compare;
mod messages;
mod rtp;
mod tsdemux;
