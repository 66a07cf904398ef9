// SPDX-License-Identifier: MPL-2.0

//! Keeps buffers, and whatever must stay in order with them, until their timestamps are known.

use std::collections::VecDeque;

use super::Cut;
use crate::queue::Queue;
use crate::timeline::{Given, Reasons, Timed};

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
pub(crate) enum Cargo<T> {
    Item(T),
    /// The next bytes of a stream without alignment, which the caller has kept.
    Cut(Cut),
}

#[derive(Debug)]
pub(crate) struct Released<T> {
    pub cargo: Cargo<T>,
    /// Absent for an item that is no part of a picture.
    pub times: Option<Times>,
    pub au: u64,
    /// Whether the next item is another piece of the same buffer.
    pub is_partial: bool,
}

/// A buffer as it is released.
pub(super) struct Departure {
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
pub(crate) struct Receipt {
    owner: Owner,
    given: Given,
    /// How much earlier than its access unit the item is to be decoded.
    lead: i64,
    bytes: usize,
    arrival: Option<i64>,
}

impl Receipt {
    pub(super) fn buffer(
        owner: Owner,
        given: Given,
        lead: i64,
        bytes: usize,
        arrival: Option<i64>,
    ) -> Self {
        Self { owner, given, lead, bytes, arrival }
    }

    /// For something that is not a buffer.
    pub(super) fn other() -> Self {
        Self::buffer(Owner::Nobody, Given::default(), 0, 0, None)
    }
}

/// An access unit, and what to write on its buffers.
type Stamp = (u64, Times);

pub(super) struct Holding<T> {
    /// Each cargo is there until its item leaves the queue.
    waiting: Queue<(Option<Cargo<T>>, Receipt)>,
    released: VecDeque<Released<T>>,
    /// In decoding order, from the picture that the first item may belong to.
    stamps: Queue<Stamp>,
    last: Option<Stamp>,
}

impl<T> Default for Holding<T> {
    fn default() -> Self {
        Self {
            waiting: Queue::default(),
            released: VecDeque::new(),
            stamps: Queue::default(),
            last: None,
        }
    }
}

impl<T> Holding<T> {
    /// How many items wait.
    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn into_items(mut self) -> Vec<T> {
        let waiting = self.waiting.iter_mut().filter_map(|(cargo, _)| cargo.take());
        let all = self.released.into_iter().map(|released| released.cargo).chain(waiting);
        all.filter_map(|cargo| if let Cargo::Item(item) = cargo { Some(item) } else { None })
            .collect()
    }

    pub fn stamp(&mut self, timed: &Timed) {
        let Timed { au, pts, dts, duration, shift, reasons, .. } = *timed;
        self.stamps.push((au, Times { pts, dts, duration, shift, reasons }));
    }

    pub fn has_released(&self) -> bool {
        !self.released.is_empty()
    }

    pub fn next_released(&mut self) -> Option<Released<T>> {
        self.released.pop_front()
    }

    /// Releases a buffer at once if it has nothing to wait for, and queues anything else. `open` is a
    /// picture whose pieces wait for more.
    #[inline]
    pub fn push(
        &mut self,
        cargo: Cargo<T>,
        receipt: Receipt,
        open: Option<u64>,
    ) -> Option<Departure> {
        if self.waiting.is_empty()
            && let Some(stamp @ Some(_)) = self.stamp_for(&receipt, open)
        {
            return self.let_go(cargo, &receipt, stamp, false);
        }
        self.waiting.push((Some(cargo), receipt));
        None
    }

    fn unowned(&mut self) -> impl Iterator<Item = &mut Receipt> {
        self.waiting
            .iter_mut()
            .map(|(_, receipt)| receipt)
            .rev()
            .take_while(|held| !matches!(held.owner, Owner::Pictures { .. }))
            .filter(|held| held.owner == Owner::Next)
    }

    /// Upstream's times for a picture: those of its first slice, or of what leads up to that.
    pub fn given_for_picture(&mut self, own: Given) -> Given {
        self.unowned().fold(own, |best, held| match held.given {
            earlier if best.pts().is_none() && earlier.has_time() => {
                Given::new(earlier.pts(), earlier.dts(), own.duration())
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
    pub fn release(&mut self, merges: bool, open: Option<u64>) -> Option<Departure> {
        while let Some(&(_, receipt)) = self.waiting.first()
            && let Some(stamp) = self.stamp_for(&receipt, open)
            && let Some(cargo) = self.waiting.pop().and_then(|(cargo, _)| cargo.take())
        {
            let next =
                self.waiting.iter().map(|(_, next)| next.owner).find(|&next| next != Owner::Nobody);
            let is_partial = merges
                && matches!((receipt.owner, next), (Owner::Pictures { last, .. }, Some(Owner::Pictures { first, .. })) if first == last);
            if let departure @ Some(_) = self.let_go(cargo, &receipt, stamp, is_partial) {
                return departure;
            }
        }
        None
    }

    /// What an item leaves with, or nothing if it has to wait.
    #[inline]
    fn stamp_for(&mut self, receipt: &Receipt, open: Option<u64>) -> Option<Option<Stamp>> {
        match receipt.owner {
            Owner::Next => None,
            Owner::Nobody => Some(None),
            Owner::Previous => {
                Some(self.last.map(|(au, last)| (au, Times { duration: 0, ..last })))
            }
            Owner::Pictures { last, .. } if open == Some(last) => None,
            Owner::Pictures { first, last } => {
                Some(Some((first, self.times(first, last, receipt.lead)?)))
            }
        }
    }

    #[inline]
    fn let_go(
        &mut self,
        cargo: Cargo<T>,
        receipt: &Receipt,
        stamp: Option<Stamp>,
        is_partial: bool,
    ) -> Option<Departure> {
        let (au, times) = stamp.unzip();
        self.released.push_back(Released { cargo, times, au: au.unwrap_or(0), is_partial });
        let (au, times) = stamp?;
        self.last = stamp;
        Some(Departure { au, times, bytes: receipt.bytes, arrival: receipt.arrival })
    }

    /// The first picture's DTS, the earliest PTS, and the duration of all.
    fn times(&mut self, first: u64, last: u64, lead: i64) -> Option<Times> {
        while self.stamps.first().is_some_and(|&(au, _)| au < first) {
            self.stamps.pop();
        }
        self.stamps.last().filter(|&&(newest, _)| newest >= last)?;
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
