// SPDX-License-Identifier: MPL-2.0

//! Chooses each picture's PTS among upstream's, the SEI's and one derived from picture order.

use super::window::{Choice, Entry, Shown, Timeline};
use super::{MILLISECOND, Rate, Source};

/// A live PTS this far from the SEI's is not jitter, and one of the two may be wrong.
const LIVE_DOUBT: i64 = 100 * MILLISECOND;

/// A PTS this many durations ahead waits for the next, which tells a gap from an outlier.
const LEAP_DURATIONS: i64 = 10;

/// For how many pictures a repeated PTS makes the SEI's times the better ones.
const DISTRUST_PICTURES: u64 = 64;

/// For how many pictures a wrong SEI time makes the next ones wait to be checked: longer than a
/// group of pictures, whose first is the usual culprit.
const SEI_DISTRUST_PICTURES: u64 = 1024;

/// The times of the next picture in output order, as far as they are known.
#[derive(Clone, Copy, Default)]
pub(super) struct Neighbour {
    pts: Option<i64>,
    candidate: Option<i64>,
}

/// Whether `time` fits between its neighbours in output order. Where it and the next are the wrong
/// way round, it is to blame if there is room for it before the next.
fn fits(time: i64, previous: Option<(i64, i64)>, next: Option<i64>) -> bool {
    let has_room = |next: i64| {
        previous.is_none_or(|(previous, duration)| next > previous + duration + duration / 2)
    };
    previous.is_none_or(|(previous, _)| time > previous)
        && !next.is_some_and(|next| next <= time && has_room(next))
}

impl Timeline {
    /// Whether a time for `entry` agrees with picture order, given the same time of the others.
    fn is_in_order(
        &self,
        entry: &Entry,
        time: i64,
        last: Option<i64>,
        time_of: impl Fn(&Entry) -> Option<i64>,
    ) -> bool {
        let agrees = |other: &Entry| {
            other
                .key
                .zip(time_of(other))
                .is_none_or(|(key, theirs)| Some(key).cmp(&entry.key) == theirs.cmp(&time))
        };
        last.is_none_or(|last| time > last)
            && self.window.iter().filter(|other| !other.is_settled).all(agrees)
    }

    fn is_smoothing(&self, entry: &Entry) -> bool {
        let wants_smoothing = self.config.paces && entry.input.rate != Rate::Guessed;
        self.upstream.is_stamped_on_arrival(self.link)
            && (self.upstream.is_in_decoding_order
                || wants_smoothing
                || entry.input.upstream.pts.is_none())
    }

    /// Upstream's PTS, unless it is a time of arrival that we replace.
    fn upstream_pts(&self, entry: &Entry) -> Option<i64> {
        let is_replaced = if entry.candidate.is_some() {
            self.upstream.is_stamped_on_arrival(self.link)
                || entry.input.au < self.trusts_upstream_from
        } else {
            self.is_smoothing(entry)
        };
        self.upstream.pts(&entry.input.upstream).filter(|_| !is_replaced)
    }

    /// The choice for a new picture, if nothing calls for waiting until its place is known.
    pub(super) fn choose_at_once(&mut self, entry: &Entry, is_doubtful: bool) -> Option<Choice> {
        // One PTS that is on another picture too shows that they were not made with care.
        let is_taken = |pts| self.window.iter().any(|other| other.input.upstream.pts == Some(pts));
        if entry.candidate.is_some() && entry.input.upstream.pts.is_some_and(is_taken) {
            self.trusts_upstream_from = entry.input.au + DISTRUST_PICTURES;
        }
        let upstream = self.upstream_pts(entry);
        if entry.key.is_none() {
            if let Some(candidate) =
                entry.candidate.filter(|_| upstream.is_none() || self.link.is_live)
            {
                return Some((candidate + self.deviation, Source::Sei).into());
            }
            let fallback = entry
                .input
                .upstream
                .dts
                .filter(|_| self.last.is_none())
                .or(self.horizon)
                .unwrap_or(self.origin);
            return Some(Choice::from(
                upstream.map_or((fallback, Source::PictureOrder), |pts| (pts, Source::Upstream)),
            ));
        }
        let Some(candidate) = entry.candidate else {
            let is_sound = |&pts: &i64| {
                self.is_in_order(entry, pts, self.last.map(|last| last.pts), Entry::likely_pts)
                    && !self.leaps(entry, pts)
            };
            return upstream
                .filter(|_| self.upstream.has_true_dts && !self.upstream.has_bad_dts)
                .filter(is_sound)
                .map(|pts| (pts, Source::Upstream).into());
        };
        let difference = upstream.map(|pts| pts - candidate);
        let mismatch = difference.filter(|difference| difference.abs() > self.config.tolerance);
        if self.config.prefers_sei {
            return Some(Choice {
                pts: candidate,
                source: Source::Sei,
                mismatch: mismatch.filter(|_| !self.link.is_live),
                deviation: 0,
            });
        }
        let last_candidate =
            self.last.and_then(|last| last.candidate).filter(|_| !entry.input.follows_break);
        if !self.is_in_order(entry, candidate, last_candidate, |other| other.candidate) {
            self.trusts_sei_from = entry.input.au + SEI_DISTRUST_PICTURES;
        }
        if difference.is_some() && mismatch.is_none() && !is_doubtful {
            self.is_provisional = false;
            self.deviation = 0;
            return Some((candidate, Source::Sei).into());
        }
        let must_wait = is_doubtful
            || entry.input.au < self.trusts_sei_from
            || match difference {
                Some(difference) => !self.link.is_live || difference.abs() > LIVE_DOUBT,
                // A picture still in doubt may yet change the deviation.
                None => self.window.back().is_some_and(|previous| previous.choice.is_none()),
            };
        (!must_wait).then_some(Choice {
            pts: candidate + self.deviation,
            source: Source::Sei,
            mismatch: None,
            deviation: self.deviation,
        })
    }

    fn leaps(&self, entry: &Entry, pts: i64) -> bool {
        let is_far = |horizon: i64| {
            pts - horizon
                > entry.duration.saturating_mul(
                    LEAP_DURATIONS
                        + i64::from(entry.input.order.map_or(0, |order| order.depth)) * 8,
                )
        };
        !self.link.is_live && self.horizon.is_some_and(is_far)
    }

    pub(super) fn neighbour(&self, entry: &Entry) -> Neighbour {
        Neighbour {
            pts: entry.choice.map(|choice| choice.pts).or_else(|| self.upstream_pts(entry)),
            candidate: entry.candidate,
        }
    }

    /// Whether the choice for a placed picture depends on the one after it.
    pub(super) fn needs_successor(&self, entry: &Entry) -> bool {
        entry.choice.is_none()
            && (entry.candidate.is_some()
                || self.upstream_pts(entry).is_some_and(|pts| self.leaps(entry, pts)))
    }

    /// Takes the next picture in output order, and returns its PTS if it has none yet.
    pub(super) fn choose_in_order(&mut self, entry: &Entry, next: Neighbour) -> Choice {
        let last = self.last;
        let previous = last.map(|last| (last.pts, last.duration));

        let previous_candidate = last
            .and_then(|last| Some((last.candidate?, last.duration)))
            .filter(|_| !entry.input.follows_break);
        let candidate = entry
            .candidate
            .filter(|&candidate| fits(candidate, previous_candidate, next.candidate));
        let choice = entry.choice.unwrap_or_else(|| {
            let upstream = self.upstream_pts(entry).filter(|&pts| fits(pts, previous, next.pts));
            let sei = candidate
                .map(|candidate| candidate + self.deviation)
                .filter(|&pts| fits(pts, previous, None));
            let (pts, source) = match (upstream, candidate, sei) {
                (Some(pts), Some(candidate), _) if !self.link.is_live => {
                    return self.weigh(pts, candidate);
                }
                (_, _, Some(pts)) => (pts, Source::Sei),
                (Some(pts), _, _) => (pts, Source::Upstream),
                _ => (self.derive(entry, next.pts), Source::PictureOrder),
            };
            Choice { pts, source, mismatch: None, deviation: self.deviation }
        });
        // A wrong SEI time that has gone out already must not drag the following ones with it.
        let is_outlier = choice.source == Source::Sei && candidate.is_none();
        let pts = last.filter(|_| is_outlier).map_or(choice.pts, |last| last.pts + last.duration);
        let in_place_of_wrong = last.and_then(|last| Some(last.candidate? + last.duration));
        // Re-anchoring moves the candidates, so this one is read again.
        let candidate = candidate.map(|candidate| {
            if choice.source == Source::Sei { choice.pts - choice.deviation } else { candidate }
        });
        self.last = Some(Shown {
            pts,
            duration: entry.duration,
            candidate: candidate.or(in_place_of_wrong),
        });
        if entry.candidate.is_none()
            || choice.source == Source::PictureOrder
            || entry.input.au < self.trusts_sei_from
        {
            self.derived_offset = Some(pts - self.output_clock.nanos());
        } else {
            self.derived_offset = None;
        }
        self.output_clock += entry.input.duration;
        choice
    }

    /// Between a sound upstream PTS and a sound SEI time, outside a live pipeline.
    fn weigh(&mut self, pts: i64, candidate: i64) -> Choice {
        let difference = pts - candidate;
        if std::mem::take(&mut self.is_provisional) && difference.abs() > self.config.tolerance {
            self.reanchor(difference);
            return (pts, Source::Sei).into();
        }
        if difference.abs() <= self.config.tolerance {
            self.deviation = 0;
            return (candidate, Source::Sei).into();
        }
        self.deviation = difference;
        Choice { pts, source: Source::Upstream, mismatch: Some(difference), deviation: difference }
    }

    /// A PTS from the frame rate, before `next` if that is known.
    fn derive(&mut self, entry: &Entry, next: Option<i64>) -> i64 {
        let position = self.output_clock.nanos();
        let lag = entry.input.frame.times(entry.depth.into()).nanos();
        let follower = self
            .follower
            .as_ref()
            .filter(|_| entry.candidate.is_none() && self.is_smoothing(entry));
        let onward = self
            .derived_offset
            .map(|offset| offset + position)
            .or(self.last.map(|last| last.pts + last.duration));
        let mut pts = match follower {
            Some(follower) => follower.map(position + lag),
            None => onward.unwrap_or_else(|| self.first_pts(entry, next, lag)),
        };
        // A container's decoding times know of gaps and changes of rate that the frame rate does not.
        if let Some(stamp) = entry.slot.filter(|_| {
            self.link.has_media_times && !self.link.is_live && entry.input.rate != Rate::Imposed
        }) {
            let lag = *self.slot_lag.get_or_insert(pts - stamp);
            if (stamp + lag - pts).abs() > entry.duration * 3 / 4 {
                pts = stamp + lag;
            }
        }
        let Some(last) = self.last else {
            return pts;
        };
        match next.filter(|&next| next > last.pts + 1 && next <= pts) {
            Some(next) => last.pts + (next - last.pts) / 2,
            None if pts <= last.pts => last.pts + (last.duration / 2).max(1),
            None => pts,
        }
    }

    fn first_pts(&self, entry: &Entry, next: Option<i64>, lag: i64) -> i64 {
        let opening = self.window.front().map(|first| first.input.upstream).unwrap_or_default();
        let from_next = next.map(|next| next - entry.duration);
        let pts = from_next.or(opening.pts).unwrap_or(opening.dts.unwrap_or(self.origin) + lag);
        pts.max(self.floor.unwrap_or(pts))
    }
}
