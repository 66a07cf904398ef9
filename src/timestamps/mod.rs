// SPDX-License-Identifier: MPL-2.0

//! Chooses each picture's PTS and DTS from upstream's times and the SEI's, by the invariants of
//! docs/timestamps.md. All times are nanoseconds of running time, except the SEI's, which have an
//! origin of their own.
//!
//! `Timestamper` passes each picture through these stages:
//!
//! | Stage | Gives |
//! |---|---|
//! | `segments` | Times that run on across a segment which only changes the offset |
//! | `skew` | Times without what a live demuxer or jitter buffer has added, which is put back smoothed |
//! | `order` | Its place in output order, from its POC |
//! | `upstream_kind` | What upstream's times are: media times, times in decoding order, or times of arrival |
//! | `clock` | The stream's own times in running time, following a live source |
//! | `pts` | Its PTS: upstream's if that is valid, or else one between the valid ones |
//! | `snap` | The SEI's exact time in place of a PTS that agrees with it |
//! | `dts` | A DTS that is not above any PTS still to come |
//! | `latency` | The latency that the waiting has cost |
//!
//! `policy` holds what differs between a live and a stored stream, `constants` every number, and
//! `reason` what the log says of each time.

mod clock;
mod constants;
mod dts;
mod follow;
mod latency;
mod order;
mod policy;
mod pts;
mod reason;
mod segments;
mod skew;
mod snap;
mod span;
mod timestamper;
mod upstream;
mod upstream_kind;
mod validity;
mod window;

pub(crate) use follow::{Drift, Follower, Slip};
use policy::Policy;
pub(crate) use policy::Preferences;
pub(crate) use reason::{DtsReason, PtsReason, Reasons};
pub(crate) use segments::Segment;
pub(crate) use span::Span;
pub(crate) use timestamper::Timestamper;
pub(crate) use upstream::UpstreamTimestamps;

use crate::syntax::Structure;

pub(crate) const MILLISECOND: i64 = 1_000_000;
pub(crate) const SECOND: i64 = 1_000_000_000;

/// What wrote upstream's timestamps, as far as the pipeline shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum TimestampOrigin {
    #[default]
    Unknown,
    /// A demuxer, jitter buffer or encoder, so they are not times of arrival.
    Media,
    /// A parser with none of those before it, which makes up what it is not given.
    Parser,
}

/// An element that, if it is live, adds a skew to the sender's times to follow their arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Receiver {
    TsDemux,
    JitterBuffer,
}

/// The path from the source to us.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct UpstreamLink {
    pub is_live: bool,
    pub stamper: TimestampOrigin,
    /// Upstream's own, if it is live.
    pub latency: i64,
    pub receiver: Option<Receiver>,
}

impl UpstreamLink {
    pub fn is_behind_tsdemux(self) -> bool {
        self.receiver == Some(Receiver::TsDemux)
    }

    /// For how long upstream keeps its first pictures back. It keeps no later ones.
    fn initial_hold(self) -> i64 {
        if self.receiver == Some(Receiver::JitterBuffer) { self.latency } else { 0 }
    }

    /// Whether it is live, and its times are a sender's and not those of arrival.
    pub fn has_live_media_times(self) -> bool {
        self.is_live && self.stamper == TimestampOrigin::Media
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct SeiTimes {
    removal: i64,
    /// Absent for a picture that lacks the timing that the rest of its stream has.
    output: Option<i64>,
}

impl SeiTimes {
    pub fn new(removal: i64, output: Option<i64>) -> Self {
        Self { removal: bounded(removal), output: output.map(bounded) }
    }
}

/// What a picture says of its place in output order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Order {
    pub poc: i64,
    pub resets: bool,
    pub structure: Structure,
    /// In frames.
    pub depth: u32,
    /// Whether the stream signals the depth, as opposed to only bounding it.
    pub is_depth_signalled: bool,
    /// By how much the codec's encoders usually count up for each frame.
    pub usual_step: u8,
}

/// How a picture follows the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Succession {
    Direct,
    /// Pictures may be missing, or it may come from another stream.
    Broken,
    /// Broken, and the SEI does not tell how much time has passed.
    Adrift,
}

/// A picture as it enters the timestamper.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PictureTimes {
    pub au: u64,
    pub given: UpstreamTimestamps,
    pub sei: Option<SeiTimes>,
    /// Absent for a picture that cannot be read.
    pub order: Option<Order>,
    pub spans: Spans,
    pub succession: Succession,
    /// The running time now, if the source is live and there is a clock.
    pub now: Option<i64>,
    /// How much later than its first picture a live stream may arrive and still be on time.
    pub buffering: i64,
}

/// How long a picture lasts, and a plain frame beside it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spans {
    pub picture: Span,
    pub frame: Span,
    pub rate: Rate,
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

/// The timestamps of an access unit, as it leaves the timestamper.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timed {
    pub au: u64,
    pub pts: i64,
    pub dts: i64,
    pub duration: i64,
    pub source: Source,
    pub reasons: Reasons,
    /// By how much a valid upstream PTS is later than the SEI's, if that is past the tolerance.
    pub mismatch: Option<i64>,
    /// The time since the last DTS. Absent if that is just the last picture's duration, which is
    /// then known without rounding or jitter.
    pub step: Option<i64>,
    /// Whether upstream gave it a time that says when it is shown, not when it came.
    pub has_media_time: bool,
    /// Whether upstream's PTS did not fit picture order, or stepped back.
    pub is_misplaced: bool,
    /// Whether its interval has been shortened to work off an overlap.
    pub is_compressed: bool,
    /// Whether a live demuxer or jitter buffer may have shortened it, to make up for a stall.
    pub may_catch_up: bool,
    /// How far segments that only change the offset have moved its times.
    pub shift: i64,
}

/// 18 years.
pub(crate) const FURTHEST: i64 = 1 << 59;

/// Limits a time to `FURTHEST` either way, so that sums of a few cannot overflow.
pub(crate) fn bounded(time: i64) -> i64 {
    time.clamp(-FURTHEST, FURTHEST)
}

/// A time at another pace. The usual pace of 1 leaves it exact.
fn scaled(time: i64, pace: f64) -> i64 {
    if pace == 1.0 { time } else { bounded((time as f64 * pace) as i64) }
}
