// SPDX-License-Identifier: MPL-2.0

//! DTS where only the PTS are known, and the guarantee that DTS rise and never pass their PTS.

use super::MILLISECOND;
use crate::hrd::HrdTime;

/// Two DTS this far apart stay distinct in every container.
const SMALLEST_STEP: i64 = MILLISECOND;

#[derive(Default)]
pub(super) struct DecodeTimes {
    /// The last DTS written, and that picture's duration.
    last: Option<(i64, i64)>,
    /// PTS that have not served as a DTS yet, latest first.
    unused: Vec<i64>,
}

impl DecodeTimes {
    /// The DTS that would follow on from the last.
    pub fn next(&self) -> Option<i64> {
        self.last.map(|(dts, duration)| super::bounded(dts + duration))
    }

    /// With a reorder depth of d, frame n is decoded when frame n - d of the output is shown.
    /// `earliest` gives the first PTS of all, from which the first d frames count back.
    pub fn derive(
        &mut self,
        pts: i64,
        depth: u32,
        frame: HrdTime,
        earliest: impl FnOnce() -> i64,
    ) -> i64 {
        let position = self.unused.partition_point(|&other| other > pts);
        self.unused.insert(position, pts);
        self.unused.truncate(depth as usize + 1);
        let short_by = depth as usize + 1 - self.unused.len();
        let lowest = if short_by == 0 { self.unused.pop() } else { self.unused.last().copied() }
            .unwrap_or(pts);
        if short_by == 0 {
            lowest
        } else {
            lowest.min(earliest()) - frame.times(short_by as i64).nanos()
        }
    }

    pub fn forget_pictures(&mut self) {
        self.unused.clear();
    }

    /// Returns the DTS and PTS to write. The PTS moves only if no DTS fits before it.
    pub fn commit(&mut self, dts: i64, pts: i64, duration: i64) -> (i64, i64) {
        let dts = match self.last {
            Some((last, _)) if pts <= last => last + SMALLEST_STEP,
            Some((last, _)) if dts <= last => last + ((pts - last) / 2).clamp(1, SMALLEST_STEP),
            _ => dts.min(pts),
        };
        self.last = Some((dts, duration));
        (dts, pts.max(dts))
    }
}
