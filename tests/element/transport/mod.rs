// SPDX-License-Identifier: MPL-2.0

//! hrdtscheck and hrdtssched, on written multiplexes and on real ones.

mod audio;
mod feeds;
mod model;
mod real;
mod rules;
mod scheduling;
mod sending;

pub use audio::audio;
pub use scheduling::{assert_conforms, bytes};

use crate::support::mux::Packet;
use crate::support::rig::Rig;
use crate::support::run::Run;

const CAPS: &str = "video/mpegts,systemstream=true";

fn check_bytes(data: &[u8], piece: usize, properties: &str) -> Run {
    Rig::of(&format!("hrdtscheck {properties}"), CAPS, false).push_all(data.chunks(piece)).finish()
}

pub fn check(packets: &[Packet], properties: &str) -> Run {
    check_bytes(packets.as_flattened(), 1 << 16, properties)
}

pub fn streams(run: &Run) -> Vec<gst::Structure> {
    run.stats.get::<gst::Array>("streams").unwrap().iter().map(|one| one.get().unwrap()).collect()
}

/// Of the first stream.
pub fn transport(run: &Run) -> gst::Structure {
    streams(run)[0].get("transport").unwrap()
}

/// The distinct faults, in alphabetical order.
fn kinds(run: &Run) -> Vec<String> {
    let kinds: std::collections::BTreeSet<_> =
        run.faults().into_iter().map(|(name, _)| name).collect();
    kinds.into_iter().collect()
}
