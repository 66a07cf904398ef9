// SPDX-License-Identifier: MPL-2.0

//! A live feed with audio, through a seeded network into real demuxers and jitter buffers, on a
//! test clock.

mod feed;
mod model;
mod receiver;
mod score;

#[allow(unused_imports)]
pub use {
    feed::Feed,
    model::Impairment,
    receiver::{CLOCKSYNC, PACED, Reception},
    score::Score,
};
