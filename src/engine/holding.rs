// SPDX-License-Identifier: MPL-2.0

//! Keeps buffers, and whatever must stay in order with them, until their timestamps are known.

use super::Cut;
use crate::queue::Queue;
use crate::timeline::{Given, Timed};

/// Room for the most pictures that can wait, each in dozens of slices.
pub(super) const MAX_ITEMS: usize = 8192;

/// What to write on a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Times {
    pub pts: i64,
    pub dts: i64,
    pub duration: i64,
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

struct Held<T> {
    /// Absent once it has been taken.
    cargo: Option<Cargo<T>>,
    receipt: Receipt,
    /// From its release on, as in `Released`.
    stamp: Option<(u64, Times)>,
    is_partial: bool,
}

pub(super) struct Holding<T> {
    items: Queue<Held<T>>,
    /// How many of those have been released.
    released: usize,
    /// In decoding order, from the picture that the first item may belong to.
    stamps: Queue<(u64, Times)>,
    last: Option<(u64, Times)>,
}

impl<T> Default for Holding<T> {
    fn default() -> Self {
        Self { items: Queue::default(), released: 0, stamps: Queue::default(), last: None }
    }
}

impl<T> Holding<T> {
    /// How many items wait.
    pub fn len(&self) -> usize {
        self.items.len() - self.released
    }

    pub fn into_items(mut self) -> Vec<T> {
        let all = self.items.iter_mut().filter_map(|held| held.cargo.take());
        all.filter_map(|cargo| if let Cargo::Item(item) = cargo { Some(item) } else { None })
            .collect()
    }

    pub fn stamp(&mut self, timed: &Timed) {
        let Timed { au, pts, dts, duration, .. } = *timed;
        self.stamps.push((au, Times { pts, dts, duration }));
    }

    pub fn has_released(&self) -> bool {
        self.released > 0
    }

    pub fn next_released(&mut self) -> Option<Released<T>> {
        self.released = self.released.checked_sub(1)?;
        let Held { cargo, stamp, is_partial, .. } = self.items.pop()?;
        let (au, times) = stamp.unzip();
        Some(Released { cargo: cargo.take()?, times, au: au.unwrap_or(0), is_partial: *is_partial })
    }

    pub fn push(&mut self, cargo: Cargo<T>, receipt: Receipt) {
        self.items.push(Held { cargo: Some(cargo), receipt, stamp: None, is_partial: false });
    }

    fn unowned(&mut self) -> impl Iterator<Item = &mut Receipt> {
        self.items[self.released..]
            .iter_mut()
            .map(|held| &mut held.receipt)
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

    /// Releases items up to the first that has to wait. Pieces of one picture are joined if
    /// `merges`. `open` is a picture whose pieces wait for more.
    pub fn release(&mut self, merges: bool, open: Option<u64>, mut watch: impl FnMut(&Departure)) {
        while let Some(held) = self.items.get(self.released) {
            let Receipt { owner, lead, bytes, arrival, .. } = held.receipt;
            let stamp = match owner {
                Owner::Next => return,
                Owner::Nobody => None,
                Owner::Previous => self.last.map(|(au, last)| (au, Times { duration: 0, ..last })),
                Owner::Pictures { last, .. } if open == Some(last) => return,
                Owner::Pictures { first, last } => match self.times(first, last, lead) {
                    Some(times) => Some((first, times)),
                    None => return,
                },
            };
            let [held, later @ ..] = &mut self.items[self.released..] else {
                return;
            };
            let next =
                later.iter().map(|next| next.receipt.owner).find(|&next| next != Owner::Nobody);
            held.is_partial = merges
                && matches!((owner, next), (Owner::Pictures { last, .. }, Some(Owner::Pictures { first, .. })) if first == last);
            held.stamp = stamp;
            self.released += 1;
            if let Some((au, times)) = stamp {
                self.last = stamp;
                watch(&Departure { au, times, bytes, arrival });
            }
        }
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
            dts: all.dts,
            duration: all.duration.saturating_add(next.duration),
        })?;
        if lead != 0 {
            let floor = self.last.map_or(i64::MIN, |(_, last)| last.dts);
            times.dts = (times.dts - lead).max(floor).min(times.pts);
        }
        Some(times)
    }
}
