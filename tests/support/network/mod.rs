// SPDX-License-Identifier: MPL-2.0

//! A live feed with audio, through a seeded network into real demuxers and jitter buffers, on a
//! test clock.

mod feed;
mod jitter_buffer;
mod model;
mod receiver;
mod rtp_sender;
mod score;

#[allow(unused_imports)]
pub use {
    feed::Feed,
    model::Impairment,
    receiver::{CLOCKSYNC, PACED, Reception},
    rtp_sender::{RtpVideo, Stamps},
    score::Score,
};

/// Lets other threads run until they have brought something about.
#[track_caller]
fn yield_until(mut is_done: impl FnMut() -> bool) {
    let start = std::time::Instant::now();
    while !is_done() {
        assert!(start.elapsed().as_secs() < 60, "the pipeline is stuck");
        std::thread::yield_now();
    }
}
