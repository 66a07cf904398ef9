// SPDX-License-Identifier: MPL-2.0

//! The choices that hold for a whole stream. Whether it is live is asked once, here.

use super::constants::{
    LIVE_LOOKAHEAD, LONGEST_OVERLAP, STORED_DEPTH_MARGIN, STORED_LOOKAHEAD, STORED_PATIENCE,
};

/// What the user has asked for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Preferences {
    /// Write the SEI's times even where upstream's are valid and differ.
    pub prefers_sei: bool,
    pub tolerance: i64,
    /// Whether buffers are released by their DTS, which must then be free of jitter.
    pub paces: bool,
    /// The most latency that the waiting of a live stream may cost.
    pub max_latency: Option<i64>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Policy {
    pub prefers_sei: bool,
    pub tolerance: i64,
    pub paces: bool,
    /// Whether the source has a clock of its own, which the timestamps have to follow, and by which
    /// each wait is latency.
    pub follows_clock: bool,
    /// For how much of the stream a picture may wait until its times are certain. Without any, it
    /// waits only while something contradicts them.
    pub patience: Option<i64>,
    /// How many later frames a PTS is checked against.
    pub lookahead: usize,
    /// By how many frames a stream may reorder more than it declares, and still be put in order.
    pub depth_margin: u32,
    /// The longest step back of upstream's times that is worked off. A longer one is a join.
    pub longest_overlap: i64,
}

impl Policy {
    pub fn new(
        Preferences { prefers_sei, tolerance, paces, .. }: Preferences,
        is_live: bool,
    ) -> Self {
        let stored = Self {
            prefers_sei,
            tolerance,
            paces,
            follows_clock: false,
            patience: Some(STORED_PATIENCE),
            lookahead: STORED_LOOKAHEAD,
            depth_margin: STORED_DEPTH_MARGIN,
            longest_overlap: LONGEST_OVERLAP,
        };
        let live = Self {
            follows_clock: true,
            patience: None,
            lookahead: LIVE_LOOKAHEAD,
            depth_margin: 0,
            longest_overlap: i64::MAX,
            ..stored
        };
        if is_live { live } else { stored }
    }

    pub fn can_wait(&self) -> bool {
        self.patience.is_some()
    }
}
