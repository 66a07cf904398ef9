// SPDX-License-Identifier: MPL-2.0

//! Tells a segment that only moves the running time, as a pad offset does, from one that starts
//! the stream again, as a seek does. Only the first picture after it can show which it is.

use super::{UpstreamTimestamps, bounded};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Segment {
    /// The running time at its start.
    pub origin: i64,
    /// The timestamp at its start.
    pub start: i64,
    /// Running time less timestamp.
    pub offset: i64,
}

#[derive(Default)]
pub(super) struct Segments {
    current: Segment,
    /// One that no picture has come in yet, and whether a new stream has begun.
    pending: Option<Segment>,
    is_new_stream: bool,
    /// From the timestamper's times to running time.
    shift: i64,
    /// The running time of the last picture that had a PTS, and for how long pictures have come.
    last_pts: Option<i64>,
    played: i64,
}

impl Segments {
    pub fn announce(&mut self, segment: Segment) {
        self.pending = Some(segment);
    }

    pub fn announce_stream(&mut self) {
        self.is_new_stream = true;
    }

    pub fn origin(&self) -> i64 {
        bounded(self.current.origin - self.shift)
    }

    pub fn shift(&self) -> i64 {
        self.shift
    }

    /// Call for each picture. Returns whether a segment starts the stream again with it.
    pub fn admit(
        &mut self,
        given: &UpstreamTimestamps,
        is_key: bool,
        is_discontinuous: bool,
    ) -> bool {
        let last_pts = self.last_pts;
        self.last_pts = given.pts.or(last_pts);
        let Some(segment) = self.pending else {
            return false;
        };
        self.pending = None;
        let old = std::mem::replace(&mut self.current, segment);
        // With another start, timestamps change along with the offset, and running time runs on. But
        // a demuxer that finds an earlier track only moves the start back, and its timestamps run on.
        let is_extended = segment.origin == old.origin && segment.start < old.start;
        let moved =
            if segment.start == old.start || is_extended { segment.offset - old.offset } else { 0 };
        let goes_back = match given.pts.zip(last_pts) {
            Some((pts, last)) => pts - moved <= last,
            None => (segment.offset - old.offset).abs() > self.played / 2,
        };
        let is_new_stream = std::mem::take(&mut self.is_new_stream);
        if self.played == 0 || is_new_stream || is_discontinuous || (is_key && goes_back) {
            return std::mem::take(&mut self.played) > 0;
        }
        self.shift = bounded(self.shift + moved);
        false
    }

    /// Counts a picture, and returns its times on the timestamper.
    pub fn enter(&mut self, given: UpstreamTimestamps, duration: i64) -> UpstreamTimestamps {
        self.played = bounded(self.played + duration.max(1));
        if self.shift == 0 {
            return given;
        }
        let shifted = |time: Option<i64>| time.map(|time| time - self.shift);
        UpstreamTimestamps::new(shifted(given.pts), shifted(given.dts), given.duration)
    }

    /// Lets upstream's times count as they stand.
    pub fn clear_shift(&mut self) {
        self.shift = 0;
    }

    /// Puts a stream that has no times of its own off, so that what would be decoded at `next` is
    /// not before the segment's start.
    pub fn wait_for_origin(&mut self, next: i64) {
        self.shift = bounded(self.shift + (self.origin() - next).max(0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the stream starts again, and the shift, after a second of pictures up to PTS 960.
    fn after(segment: Segment, pts: i64, is_key: bool) -> (bool, i64) {
        let mut segments = Segments::default();
        let at = |pts| UpstreamTimestamps::new(Some(pts), None, None);
        segments.admit(&at(960), true, false);
        segments.enter(at(960), 1000);
        segments.announce(segment);
        (segments.admit(&at(pts), is_key, false), segments.shift())
    }

    #[test]
    fn an_offset_shifts_the_stream_and_a_loop_starts_it_again() {
        let based = |base| Segment { origin: base, start: 0, offset: base };
        assert_eq!(after(based(0), 880, false), (false, 0));
        assert_eq!(after(based(-5000), -4000, true), (false, -5000));
        assert_eq!(after(based(1000), 1000, true), (true, 0));
        assert_eq!(
            after(Segment { origin: 1000, start: 9000, offset: -8000 }, 1000, true),
            (false, 0)
        );
    }
}
