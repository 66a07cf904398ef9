// SPDX-License-Identifier: MPL-2.0

//! Every number that the choice of timestamps rests on, with its grounds. Times are nanoseconds.

use super::{FURTHEST, MILLISECOND, SECOND};

// Waiting

/// How much of a stored stream a picture waits for when nothing contradicts it. The audio beside it
/// meanwhile fills a queue, which by default holds a second.
pub const STORED_PATIENCE: i64 = 500 * MILLISECOND;
/// How many later frames a PTS is checked against: the fewest that can outweigh it, and for a stored
/// stream enough to outweigh a run of four wrong ones.
pub const LIVE_LOOKAHEAD: usize = 2;
pub const STORED_LOOKAHEAD: usize = 8;
/// A B-pyramid in a stream that declares no reordering needs this many frames.
pub const STORED_DEPTH_MARGIN: u32 = 2;
/// For how many pictures after a PTS the next is waited for: two seconds of fields.
pub const PTS_REACH: u64 = 100;
/// How many pictures ahead a DTS of upstream's is looked for, and for how many one is expected.
pub const DTS_REACH: u64 = 8;

// Output order

/// No DPB holds more frames.
pub const MAX_REORDER_DEPTH: u32 = 16;
/// More pictures than any reordering spans.
pub const LONGEST_REORDERING: u64 = 40;
/// How many differences between POCs it takes to trust their divisor as the step of a frame, and over
/// how many frames that is taken, so that one odd POC is forgotten.
pub const POC_STEPS_TO_LEARN: u32 = 3;
pub const POC_STEP_MEMORY: u64 = 256;

// What upstream writes

/// How many reordered pictures it takes to reverse a finding about upstream.
pub const MAX_VOTES: i8 = 3;
/// For how many pictures one PTS that a parser has raised shows that others are: longer than any
/// pattern of picture types.
pub const RAISED_PICTURES: u8 = 64;
/// A frame without a PTS adds the first to a count, and one with a PTS takes 1 away. PTS are sparse
/// above the second, which takes three missing in a short time. The third bounds the count.
pub const LACK_PER_FRAME: u32 = 6;
pub const HABITUAL_LACK: u32 = 16;
pub const MAX_LACK: u32 = 64;
/// Two ratios of real to declared duration within the first share are the same but for rounding and
/// jitter. An interval further off than the second is no jitter.
pub const PACE_ROUNDING: f64 = 0.125;
pub const PACE_JITTER: f64 = 0.35;
/// How many like intervals in a row set the pace.
pub const PACE_INTERVALS: u8 = 3;
/// Matroska rounds to a millisecond, at a picture and at the one that it is predicted from.
pub const CONTAINER_ROUNDING: i64 = 2 * MILLISECOND + MILLISECOND / 10;
/// A change this small is the rounding of 90 kHz, and cannot pass another picture.
pub const FINE_ROUNDING: i64 = 20_000;
/// Segments overlap by up to a second, and rounding adds to it.
pub const LONGEST_OVERLAP: i64 = SECOND + 5 * MILLISECOND;
/// No multiplexer sends a picture longer before it is due.
pub const LONGEST_LEAD: i64 = 30 * SECOND;

// Valid times

/// Two times this far apart stay distinct in every container.
pub const SMALLEST_STEP: i64 = MILLISECOND;
/// A PTS that was sent up to this many frames too late is an overlap to work off, and no outlier.
pub const NEAR_FRAMES: u32 = 4;
/// Even a slide show moves on within the hour.
pub const LONGEST_OUTPUT_DELAY: i64 = 3600 * SECOND;
/// No DPB holds a picture for more frames, so an SEI whose removal is earlier still is wrong.
pub const LONGEST_DELAY_FRAMES: i64 = 48;
/// 26 days, so that the durations of all pictures that can wait add up to no more than `FURTHEST`.
pub const LONGEST_STEP: i64 = FURTHEST / 256;

// A live source

/// How far a live PTS may be from upstream's, which the audio follows.
pub const LIVE_BAND: i64 = 19 * MILLISECOND;
/// The offset to upstream's PTS changes by at most one part in this many of the time that passes:
/// five times the drift of a poor crystal.
pub const LIVE_SLEW: i64 = 2000;
/// At first, while a demuxer finds its own skew, the limit is one part in the first for the second.
pub const SETTLING_SLEW: i64 = 100;
pub const SETTLING_TIME: i64 = 10 * SECOND;
/// A jitter buffer finds its skew within this time of resynchronising, so no swing lasts longer.
pub const LONGEST_SWING: i64 = 2 * SECOND;
/// While the mean of a swing is outside `LIVE_BAND`, it is followed at one part in this many of the time that passes.
pub const SKEW_CATCH_UP: i64 = 25;
/// How much further from the audio than upstream's a smooth skew may be, averaged over a second. The
/// rest of the promised 20 ms is for misjudging the audio.
pub const LIP_SYNC_EXCESS: i64 = 15 * MILLISECOND;
/// The audio's packets are taken to be delayed this much less than the video's earliest. With a wider
/// margin, a feed without jitter would lose its even times.
pub const AUDIO_MARGIN: i64 = 40 * MILLISECOND;
/// Over how many of a jitter buffer's resynchronisations a rise in the network's delay is averaged.
pub const RESYNC_MEMORY: i64 = 8;
/// After a burst, a jitter buffer or demuxer works off its skew by a 125th at each packet. That is taken
/// to last the first times the burst, and at most the second: four time constants at 50 packets a second.
pub const RECOVERY_FACTOR: i64 = 4;
pub const RECOVERY: i64 = 10 * SECOND;
/// For how long the skew is not measured by an SEI that has contradicted upstream.
pub const SEI_DISTRUST: i64 = 2 * SECOND;
/// How many groups in a row whose pictures are too close together show that the declared frame rate is too low.
pub const RATE_EXCESSES: u8 = 3;
/// How many frames show how far a live stream is reordered.
pub const SKEW_HISTORY: usize = 128;
/// Over how many pictures their lead on arrival is averaged, so that a burst does not change it.
pub const LEAD_MEMORY: i64 = 128;
/// The latency comes down once its cause has stayed away this long: longer than any group of pictures.
pub const LATENCY_MEMORY: i64 = 15 * SECOND;
/// For how many pictures after a break a wait is put down to that: two groups of B pictures.
pub const AFTER_BREAK: u64 = 32;
/// A wait has to exceed the longest by one part in this many, so that a clock's slew does not keep
/// changing the latency.
pub const LATENCY_HYSTERESIS: i64 = 32;
/// Pictures that take this many times their duration to come, twice in a row, are no jitter.
pub const FAR_SLOWER: f64 = 1.9;
/// The clock's error is averaged over this much of the stream before the slew changes.
pub const SLEW_WINDOW: i64 = SECOND;
/// An error is a slip, and not jitter, once it has stayed past the limit this long.
pub const SLIP_PERSISTENCE: i64 = SECOND;
/// The smallest such limit. Ordinary networks stay well inside it.
pub const SLIP_LIMIT: i64 = 250 * MILLISECOND;
/// With arrivals spread wider than this, delivery is in bursts and only the latest arrivals count.
pub const BURST_SPREAD: f64 = 100e6;
/// Errors this small are rounding, and in bursts the position of the burst within a frame.
pub const DEAD_BAND: f64 = 1e6;
pub const BURST_DEAD_BAND: f64 = 50e6;
/// After how many windows the follower slows down: from the start, and once a wrong rate has gone.
pub const WINDOWS_TO_SETTLE: u32 = 10;
pub const WINDOWS_TO_CALM: u32 = 30;
