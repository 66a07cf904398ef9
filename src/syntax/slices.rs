// SPDX-License-Identifier: MPL-2.0

//! How a picture is cut into slices.

/// Where an H.264 slice begins among its picture's macroblocks.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SliceStart {
    pub macroblock: u32,
    pub of: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slices {
    count: u32,
    last: SliceStart,
    largest_before: u32,
}

impl Slices {
    pub(super) fn add(&mut self, start: SliceStart) {
        self.count = self.count.saturating_add(1);
        let before = start.macroblock.saturating_sub(self.last.macroblock);
        (self.last, self.largest_before) = (start, self.largest_before.max(before));
    }

    /// For H.265, of slice segments.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// The macroblocks in the largest, or 0 for H.265.
    pub fn largest(&self) -> u32 {
        self.largest_before.max(self.last.of.saturating_sub(self.last.macroblock))
    }
}
