// SPDX-License-Identifier: MPL-2.0

//! Model times and upstream's times in, timestamps out. All times are nanoseconds of running
//! time, but for the model's, which have an origin of their own.

mod anchor;
mod choice;
mod decode;
mod follow;
mod order;
mod release;
mod upstream;
mod window;

pub(crate) use follow::{Drift, Slip};
pub(crate) use window::Timeline;

use crate::hrd::HrdTime;
use crate::syntax::Structure;

pub(crate) const MILLISECOND: i64 = 1_000_000;
pub(crate) const SECOND: i64 = 1_000_000_000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Config {
    /// Write the SEI's times even where upstream's are sound and differ.
    pub prefers_sei: bool,
    pub tolerance: i64,
    /// Whether buffers are released by their DTS, which must then be free of jitter.
    pub paces: bool,
}

/// What is known about where the timestamps come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Link {
    pub is_live: bool,
    /// A demuxer, jitter buffer or encoder gave the times, so they are not times of arrival.
    pub has_media_times: bool,
}

/// What upstream put on a picture.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stamps {
    pub pts: Option<i64>,
    pub dts: Option<i64>,
    pub duration: Option<i64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct SeiTimes {
    pub removal: i64,
    pub output: i64,
}

/// A picture's place in output order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Order {
    pub count: i64,
    pub resets: bool,
    pub structure: Structure,
    /// In frames.
    pub depth: u32,
    /// Whether the stream signals the depth, as opposed to only bounding it.
    pub is_depth_signalled: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Input {
    pub au: u64,
    pub upstream: Stamps,
    pub sei: Option<SeiTimes>,
    /// Whether the SEI's output delay is missing, or longer than the DPB could make it.
    pub has_odd_delay: bool,
    /// Whether it is unknown how much of the SEI's time has passed since the last picture.
    pub has_jumped: bool,
    /// Absent for a picture that cannot be read.
    pub order: Option<Order>,
    pub duration: HrdTime,
    /// Of a plain frame.
    pub frame: HrdTime,
    pub rate: Rate,
    pub follows_break: bool,
    /// How much later than its first picture a live stream may arrive and still be on time.
    pub buffering: i64,
}

/// Where the frame rate comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rate {
    Guessed,
    Declared,
    /// By the user, so it holds whatever upstream's DTS suggest.
    Imposed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Sei,
    Upstream,
    PictureOrder,
}

/// The timestamps for an access unit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stamp {
    pub au: u64,
    pub pts: i64,
    pub dts: i64,
    pub duration: i64,
    pub source: Source,
    /// By how much a sound upstream PTS is later than the SEI's, if that is past the tolerance.
    pub mismatch: Option<i64>,
    /// The DTS without rounding or jitter, from an arbitrary origin, if it follows the frame rate.
    pub nominal: Option<HrdTime>,
}

/// Limits a time to 18 years either way, so that sums of a few cannot overflow.
pub(crate) fn bounded(time: i64) -> i64 {
    time.clamp(-1 << 59, 1 << 59)
}
