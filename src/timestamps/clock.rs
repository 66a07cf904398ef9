// SPDX-License-Identifier: MPL-2.0

//! The stream's own time, by its SEI or else its pictures' durations, laid into running time.
//! For a stored stream that is a fixed offset. A live source is followed.

use super::follow::{Drift, Follower, Slip};
use super::window::Signalled;
use super::{PictureTimes, Rate, Span, Succession};

/// How upstream's times bear on the clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ClockMode {
    /// Only the first says anything.
    Fixed,
    /// They are live, and say when pictures are to be shown and decoded.
    Media,
    /// They are live, and say when pictures came.
    Arrival,
}

/// A picture's times by the clock.
pub(super) struct ClockTimes {
    /// The sum of the durations of all earlier pictures.
    pub decoded_at: i64,
    pub due: i64,
    pub sei: Option<Signalled>,
}

#[derive(Default)]
pub(super) struct StreamClock {
    /// The map, and whether it is of SEI times or of sums of durations.
    map: Option<(Follower, bool)>,
    decoded: Span,
    /// When the next picture is expected to be decoded.
    onward: Option<i64>,
    slip: Option<Slip>,
}

impl StreamClock {
    /// The running time for a sum of durations, unless SEI times the stream.
    pub fn map(&self, position: i64) -> Option<i64> {
        self.map.as_ref().filter(|(_, is_sei)| !is_sei).map(|(follower, _)| follower.map(position))
    }

    pub fn drift(&self) -> Drift {
        self.map.as_ref().map(|(follower, _)| follower.drift()).unwrap_or_default()
    }

    pub fn take_slip(&mut self) -> Option<Slip> {
        self.slip.take()
    }

    /// `origin` gives where a stream without times starts. The map steps only at a picture that
    /// `is_last` in output order so far, as it would otherwise reorder them.
    pub fn read(
        &mut self,
        picture: &PictureTimes,
        clock_mode: ClockMode,
        is_last: bool,
        origin: impl FnOnce() -> i64,
    ) -> ClockTimes {
        let decoded_at = self.decoded.nanos();
        self.decoded += picture.spans.picture;
        let own = picture.sei.map_or(decoded_at, |sei| sei.removal);
        let output = picture.sei.and_then(|sei| sei.output);
        let (pts, dts) = (picture.given.pts, picture.given.dts);
        // A time of upstream's, with the one of the stream's own that it stands for.
        let evidence = match (clock_mode, output.zip(pts)) {
            (ClockMode::Arrival, Some((_, pts))) if dts == Some(pts) => Some((own, pts)),
            (ClockMode::Fixed, _) if dts.is_some() => dts.map(|dts| (own, dts)),
            (_, Some(pair)) => Some(pair),
            _ => dts.or(pts).map(|time| (own, time)),
        };
        let is_sei = picture.sei.is_some();
        let follower = match &mut self.map {
            Some((follower, was_sei)) if *was_sei == is_sei => follower,
            // A picture that cannot be read says nothing of how the stream is timed.
            Some(_) if picture.order.is_none() => {
                let due = self.onward.unwrap_or_else(origin);
                self.onward = Some(due + picture.spans.picture.nanos());
                return ClockTimes { decoded_at, due, sei: None };
            }
            map => {
                let onward = self.onward.map(|onward| (own, onward));
                let (model, running) = onward.or(evidence).unwrap_or_else(|| (own, origin()));
                &mut map.insert((Follower::through(model, running), is_sei)).0
            }
        };
        if let Some((model, running)) = evidence
            && clock_mode != ClockMode::Fixed
        {
            let error = running - follower.map(model);
            if picture.succession == Succession::Direct {
                let slip = follower.observe(model, running, picture.buffering, is_last);
                if is_sei || picture.spans.rate != Rate::Guessed {
                    self.slip = slip.or(self.slip);
                }
            } else if is_last
                && (clock_mode == ClockMode::Media
                    || error > if is_sei { picture.buffering / 2 } else { 0 })
            {
                follower.shift(error);
            }
        }
        let due = follower.map(own);
        self.onward = Some(due + picture.spans.picture.nanos());
        let sei = output.map(|output| {
            let mapped = follower.map(output);
            let delay = if clock_mode == ClockMode::Arrival { mapped - due } else { output - own };
            Signalled { output, mapped, delay }
        });
        ClockTimes { decoded_at, due, sei }
    }
}
