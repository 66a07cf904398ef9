// SPDX-License-Identifier: MPL-2.0

//! The times that upstream put on a buffer.

use super::bounded;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct UpstreamTimestamps {
    pub pts: Option<i64>,
    pub dts: Option<i64>,
    pub duration: Option<i64>,
}

impl UpstreamTimestamps {
    pub fn new(pts: Option<i64>, dts: Option<i64>, duration: Option<i64>) -> Self {
        Self { pts: pts.map(bounded), dts: dts.map(bounded), duration: duration.map(bounded) }
    }

    /// Whether there is a PTS or a DTS.
    pub fn has_time(&self) -> bool {
        self.pts.is_some() || self.dts.is_some()
    }
}
