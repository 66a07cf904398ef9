// SPDX-License-Identifier: MPL-2.0

//! Keeps buffers, and whatever must stay in order with them, until their timestamps are known.

use std::collections::VecDeque;
use std::task::Poll;

use super::Cut;
use crate::timestamps::{Reasons, Timed, UpstreamTimestamps};

/// Room for the most pictures that can wait, each in dozens of slices.
pub(super) const MAX_ITEMS: usize = 8192;

/// What to write on a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Times {
    pub pts: i64,
    pub dts: i64,
    pub duration: i64,
    /// By how much segments have moved the running time since the stream began.
    pub shift: i64,
    pub reasons: Reasons,
}

#[derive(Debug)]
pub(crate) enum QueuedItem<T> {
    Item(T),
    /// The next bytes of a stream without alignment, which the caller has kept.
    Cut(Cut),
}

#[derive(Debug)]
pub(crate) struct Released<T> {
    pub item_or_cut: QueuedItem<T>,
    /// Absent for an item that is no part of a picture.
    pub times: Option<Times>,
    pub au: u64,
    /// Whether the next item is another piece of the same buffer.
    pub is_partial: bool,
}

/// A buffer as it is released.
pub(super) struct SentBuffer {
    pub au: u64,
    pub times: Times,
    pub bytes: usize,
    pub arrival: Option<i64>,
}

/// Whose timestamps an item gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Owner {
    /// Those of the next picture to begin.
    Next,
    Pictures {
        first: u64,
        last: u64,
    },
    /// Those of whatever went before it, without a duration.
    Previous,
    /// None: it is not a buffer.
    Nobody,
}

/// What has been found out about an item.
#[derive(Clone, Copy)]
pub(crate) struct BufferInfo {
    owner: Owner,
    given: UpstreamTimestamps,
    /// How much earlier than its access unit the item is to be decoded.
    lead: i64,
    bytes: usize,
    arrival: Option<i64>,
}

impl BufferInfo {
    pub(super) fn buffer(
        owner: Owner,
        given: UpstreamTimestamps,
        lead: i64,
        bytes: usize,
        arrival: Option<i64>,
    ) -> Self {
        Self { owner, given, lead, bytes, arrival }
    }

    /// For something that is not a buffer.
    pub(super) fn other() -> Self {
        Self::buffer(Owner::Nobody, UpstreamTimestamps::default(), 0, 0, None)
    }
}

/// An access unit, and what to write on its buffers.
type Stamp = (u64, Times);

pub(super) struct OutputQueue<T> {
    waiting: VecDeque<(QueuedItem<T>, BufferInfo)>,
    released: VecDeque<Released<T>>,
    /// In decoding order, from the picture that the first item may belong to.
    stamps: VecDeque<Stamp>,
    last: Option<Stamp>,
}

impl<T> Default for OutputQueue<T> {
    fn default() -> Self {
        Self {
            waiting: VecDeque::default(),
            released: VecDeque::new(),
            stamps: VecDeque::default(),
            last: None,
        }
    }
}

impl<T> OutputQueue<T> {
    /// How many items wait.
    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn into_items(self) -> Vec<T> {
        let waiting = self.waiting.into_iter().map(|(item_or_cut, _)| item_or_cut);
        let all = self.released.into_iter().map(|released| released.item_or_cut).chain(waiting);
        all.filter_map(
            |item_or_cut| if let QueuedItem::Item(item) = item_or_cut { Some(item) } else { None },
        )
        .collect()
    }

    pub fn stamp(&mut self, timed: &Timed) {
        let Timed { au, pts, dts, duration, shift, reasons, .. } = *timed;
        self.stamps.push_back((au, Times { pts, dts, duration, shift, reasons }));
    }

    pub fn has_released(&self) -> bool {
        !self.released.is_empty()
    }

    pub fn next_released(&mut self) -> Option<Released<T>> {
        self.released.pop_front()
    }

    pub fn push(&mut self, item_or_cut: QueuedItem<T>, info: BufferInfo) {
        self.waiting.push_back((item_or_cut, info));
    }

    fn unowned(&mut self) -> impl Iterator<Item = &mut BufferInfo> {
        self.waiting
            .iter_mut()
            .map(|(_, info)| info)
            .rev()
            .take_while(|held| !matches!(held.owner, Owner::Pictures { .. }))
            .filter(|held| held.owner == Owner::Next)
    }

    /// Upstream's times for a picture: those of its first slice, or of what leads up to that.
    pub fn given_for_picture(&mut self, own: UpstreamTimestamps) -> UpstreamTimestamps {
        self.unowned().fold(own, |best, held| match held.given {
            earlier if best.pts.is_none() && earlier.has_time() => {
                UpstreamTimestamps::new(earlier.pts, earlier.dts, own.duration)
            }
            _ => best,
        })
    }

    /// Gives the items that wait for a slice to its picture.
    pub fn assign(&mut self, owner: Owner, lead: i64) {
        for held in self.unowned() {
            (held.owner, held.lead) = (owner, lead);
        }
    }

    /// Releases items up to the next buffer, unless one has to wait. Pieces of one picture are
    /// joined if `merges`.
    pub fn release(&mut self, merges: bool, open: Option<u64>) -> Option<SentBuffer> {
        while let Some(&(_, info)) = self.waiting.front()
            && let Poll::Ready(stamp) = self.stamp_for(&info, open)
            && let Some((item_or_cut, _)) = self.waiting.pop_front()
        {
            let next =
                self.waiting.iter().map(|(_, next)| next.owner).find(|&next| next != Owner::Nobody);
            let is_partial = merges
                && matches!((info.owner, next), (Owner::Pictures { last, .. }, Some(Owner::Pictures { first, .. })) if first == last);
            let (au, times) = stamp.unzip();
            self.released.push_back(Released {
                item_or_cut,
                times,
                au: au.unwrap_or(0),
                is_partial,
            });
            if let Some((au, times)) = stamp {
                self.last = stamp;
                return Some(SentBuffer { au, times, bytes: info.bytes, arrival: info.arrival });
            }
        }
        None
    }

    /// What an item leaves with.
    fn stamp_for(&mut self, info: &BufferInfo, open: Option<u64>) -> Poll<Option<Stamp>> {
        match info.owner {
            Owner::Next => Poll::Pending,
            Owner::Nobody => Poll::Ready(None),
            Owner::Previous => {
                Poll::Ready(self.last.map(|(au, last)| (au, Times { duration: 0, ..last })))
            }
            Owner::Pictures { last, .. } if open == Some(last) => Poll::Pending,
            Owner::Pictures { first, last } => self
                .times(first, last, info.lead)
                .map_or(Poll::Pending, |times| Poll::Ready(Some((first, times)))),
        }
    }

    /// The first picture's DTS, the earliest PTS, and the duration of all.
    fn times(&mut self, first: u64, last: u64, lead: i64) -> Option<Times> {
        while self.stamps.front().is_some_and(|&(au, _)| au < first) {
            self.stamps.pop_front();
        }
        self.stamps.back().filter(|&&(newest, _)| newest >= last)?;
        let own = self.stamps.iter().take_while(|&&(au, _)| au <= last);
        let mut times = own.map(|&(_, times)| times).reduce(|all, next| Times {
            pts: all.pts.min(next.pts),
            duration: all.duration.saturating_add(next.duration),
            ..all
        })?;
        if lead != 0 {
            let floor = self.last.map_or(i64::MIN, |(_, last)| last.dts);
            // Not even a late unit gets a DTS after its picture's: the next picture's may be just behind.
            times.dts = (times.dts - lead).max(floor).min(times.dts);
        }
        Some(times)
    }
}
