// SPDX-License-Identifier: MPL-2.0

//! What earlier pictures and the POC say of the next picture's time.

use std::collections::VecDeque;

use crate::bounded_deque::BoundedDeque;
use crate::syntax::Structure;
use crate::timestamps::constants::{RECOVERY, SKEW_HISTORY, SLIP_LIMIT};
use crate::timestamps::order::OrderPlace;
use crate::timestamps::snap::live_band;
use crate::timestamps::{PictureTimes, Succession, bounded};

/// A frame or first field. `count` is its POC, made to run on where that starts again.
#[derive(Clone, Copy)]
struct Frame {
    count: i64,
    poc: i64,
    /// Without skew.
    pts: i64,
    /// By the frame rate, how long before an earlier picture it is output.
    reordering: i64,
    /// How many frames precede it in decoding order and follow it in output order.
    depth: u32,
}

/// How far a stream is reordered, by the frame rate.
#[derive(Clone, Copy)]
pub(super) struct Reordering {
    /// The longest that a picture is output before an earlier one.
    pub furthest: i64,
    /// The reorder depth that it uses, as a time. It may declare more.
    pub depth: i64,
}

impl Reordering {
    /// The longest from a picture's decoding to its output.
    pub fn delay(self) -> i64 {
        bounded(self.furthest + self.depth)
    }
}

/// A picture's neighbour in output order.
#[derive(Clone, Copy)]
struct Neighbour {
    pts: i64,
    /// By the frame rate.
    distance: i64,
}

/// Where a picture lies in output order.
#[derive(Clone, Copy)]
pub(super) struct Position {
    /// Its `pts` is not known yet.
    frame: Frame,
    before: Option<Neighbour>,
    after: Option<Neighbour>,
    /// Whether it is reordered, and the picture decoded before it was not.
    pub is_first_reordered: bool,
}

impl Position {
    pub fn place(&self) -> OrderPlace {
        let (poc, is_reordered) = (self.frame.count, self.after.is_some());
        OrderPlace { epoch: 0, poc, structure: Structure::Frame, is_reordered }
    }

    pub fn is_in_order(&self, pts: i64) -> bool {
        self.before.is_none_or(|before| pts > before.pts)
            && self.after.is_none_or(|after| pts < after.pts)
    }

    /// The time that the frame rate gives it.
    pub fn expected(&self) -> Option<i64> {
        Some(self.nearest(bounded(self.before?.pts)))
    }

    /// The time nearest to `pts` that leaves each frame its duration, or else an equal share.
    pub fn nearest(&self, pts: i64) -> i64 {
        let earliest = self.before.map_or(pts, |before| before.pts + before.distance);
        let latest = self.after.map_or(i64::MAX, |after| after.pts - after.distance);
        match self.before.zip(self.after) {
            Some((before, after)) if earliest > latest => {
                let share = i128::from(after.pts - before.pts) * i128::from(before.distance);
                before.pts + (share / i128::from(before.distance + after.distance).max(1)) as i64
            }
            _ => bounded(pts.max(earliest).min(latest)),
        }
    }
}

#[derive(Default)]
pub(super) struct History {
    frames: VecDeque<Frame>,
    /// The last picture that had a PTS, as it came, with its count.
    last: Option<(PictureTimes, Option<i64>)>,
    /// By how much the last steps between PTS were shorter than the frame rate makes them.
    shortfall: i64,
    /// For how much longer a leap of the PTS is remembered.
    leap_memory: i64,
}

impl History {
    fn last(&self) -> Option<&PictureTimes> {
        self.last.as_ref().map(|(picture, _)| picture)
    }

    /// As it came.
    pub fn last_pts(&self) -> Option<i64> {
        self.last()?.given.pts
    }

    /// Whether upstream's times advance far more slowly than the pictures.
    pub fn is_catching_up(&self) -> bool {
        self.last().is_some_and(|last| self.shortfall > last.spans.frame.nanos() / 4)
    }

    pub fn has_lately_leapt(&self) -> bool {
        self.leap_memory > 0
    }

    /// Nothing if no picture has lately been reordered.
    pub fn reordering(&self, picture: &PictureTimes) -> Option<Reordering> {
        let furthest =
            self.frames.iter().map(|frame| frame.reordering).max().filter(|&most| most > 0)?;
        let depth = picture.spans.frame.times(self.frames.iter().map(|frame| frame.depth).max()?);
        Some(Reordering { furthest, depth: bounded(depth.nanos()) })
    }

    /// `pts` is without the skew as it was, and `step` the rise of the POC for each frame.
    pub fn locate(&self, picture: &PictureTimes, pts: Option<i64>, step: i64) -> Option<Position> {
        let order = picture.order.filter(|order| order.structure != Structure::SecondField)?;
        let highest = self.frames.iter().max_by_key(|frame| frame.count);
        let at = |count: i64| {
            let distance = |other: &Frame| span((count - other.count).abs(), picture, step);
            let neighbour = |other: &Frame| Neighbour { pts: other.pts, distance: distance(other) };
            let (earlier, later) = (
                self.frames.iter().filter(|frame| frame.count <= count),
                self.frames.iter().filter(|frame| frame.count > count),
            );
            let reordering = highest.filter(|highest| highest.count > count).map_or(0, distance);
            let depth = later.clone().count() as u32;
            Position {
                frame: Frame { count, poc: order.poc, pts: 0, reordering, depth },
                before: earlier.max_by_key(|frame| frame.count).map(neighbour),
                after: later.min_by_key(|frame| frame.count).map(neighbour),
                is_first_reordered: reordering > 0
                    && self.frames.back().is_some_and(|last| last.reordering == 0),
            }
        };
        let Some(highest) = highest.filter(|_| !order.resets) else {
            return Some(at(highest.map_or(0, |highest| highest.count + step)));
        };
        let own = at(bounded(highest.count + order.poc - highest.poc));
        let delay = self.reordering(picture).map_or(0, Reordering::delay);
        let distance = match pts {
            Some(pts) => (own.expected().unwrap_or(own.nearest(pts)) - pts).abs(),
            None => own.frame.reordering,
        };
        let is_far = distance > delay + live_band(picture.spans.picture.nanos());
        let has_started_again = own.before.is_some_and(|before| before.distance == 0)
            || (picture.succession != Succession::Direct && is_far);
        // Pictures that are output before this one may still come.
        let room = 1 + delay / picture.spans.frame.nanos().max(1);
        Some(if has_started_again { at(bounded(highest.count + room * step)) } else { own })
    }

    /// `pts` is without skew.
    pub fn push(
        &mut self,
        picture: &PictureTimes,
        position: Option<Position>,
        pts: Option<i64>,
        step: i64,
    ) {
        if let Some(position) = position
            && let Some(pts) = pts.or(position.expected())
        {
            self.frames.push_bounded(Frame { pts, ..position.frame }, SKEW_HISTORY);
        }
        let (Some(pts), count) = (picture.given.pts, position.map(|own| own.frame.count)) else {
            return;
        };
        let shortfall = |(last, last_count): (PictureTimes, Option<i64>)| {
            Some(span(count? - last_count?, picture, step) - (pts - last.given.pts?))
        };
        let shortfall = self.last.replace((*picture, count)).and_then(shortfall).unwrap_or(0);
        let duration = picture.spans.picture.nanos();
        self.leap_memory =
            if shortfall < -2 * duration { RECOVERY } else { (self.leap_memory - duration).max(0) };
        self.shortfall = shortfall.min(picture.spans.frame.nanos()).max(self.shortfall / 2);
    }

    /// Whether upstream's DTS has leapt ahead, for a stall or for a loss.
    pub fn has_leapt(&self, picture: &PictureTimes) -> bool {
        self.last().and_then(|last| dts_step(last, picture)).is_some_and(|step| step > SLIP_LIMIT)
    }

    /// How far upstream's time is from the one expected, if it has gone back.
    pub fn step_back(
        &self,
        picture: &PictureTimes,
        position: Option<Position>,
        pts: i64,
    ) -> Option<i64> {
        let last = self.last()?;
        let Some((dts, before)) = picture.given.dts.zip(last.given.dts) else {
            let step = pts - position?.expected()?;
            return (!position?.is_in_order(pts) && step < -SLIP_LIMIT).then_some(step);
        };
        // A DTS that is only the PTS again goes back at each B picture.
        let is_reordered = picture.given.pts == Some(dts)
            && last.given.pts == Some(before)
            && picture
                .order
                .zip(last.order)
                .is_some_and(|(order, last)| !order.resets && order.poc < last.poc);
        dts_step(last, picture).filter(|_| dts <= before && !is_reordered)
    }
}

/// How long a difference of POCs lasts by the frame rate.
fn span(counts: i64, picture: &PictureTimes, step: i64) -> i64 {
    bounded(counts.saturating_mul(picture.spans.frame.nanos())) / step
}

/// By how much a DTS is later than the end of the last picture.
fn dts_step(last: &PictureTimes, picture: &PictureTimes) -> Option<i64> {
    Some(picture.given.dts? - last.given.dts? - last.spans.picture.nanos())
}
