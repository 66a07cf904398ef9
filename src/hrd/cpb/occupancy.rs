// SPDX-License-Identifier: MPL-2.0

//! How full the CPB is at each removal, which only later arrivals can tell.

use crate::hrd::HrdTime;
use crate::hrd::Place;
use crate::hrd::time::Rounded;
use crate::syntax::Bits;
use std::collections::VecDeque;

/// Over two minutes of pictures at 120 a second. Past it, fullness is understated.
const MAX_UNITS: usize = 1 << 14;

/// A unit's way through the CPB.
#[derive(Clone, Copy, Debug)]
pub(super) struct CpbEntry {
    pub place: Place,
    pub ends_access_unit: bool,
    pub first_bit: HrdTime,
    pub removal: HrdTime,
    pub bits: Bits,
    pub bit_rate: u64,
    /// The CPB size in force until this unit is removed.
    pub capacity: Bits,
    /// By how much the unit may have been smaller.
    pub slack: Bits,
    /// When it would have begun to arrive had earlier units been as large as they can be.
    pub latest_first_bit: HrdTime,
    /// Whether a picture may be missing ahead of this unit.
    pub follows_gap: bool,
    /// The access unit at which this HRD started.
    pub start: u64,
}

/// Totals over all earlier units.
#[derive(Clone, Copy, Default)]
struct Totals {
    bits: Bits,
    slack: Bits,
}

#[derive(Clone, Copy)]
pub(super) struct Removal {
    pub entry: CpbEntry,
    /// Just before the removal.
    pub fullness: Rounded<Bits>,
    pub capacity: Bits,
    /// By how much the units held may have been smaller.
    pub slack: Bits,
    /// False if the data had ended, or the model had no room to wait for more.
    pub is_complete: bool,
}

impl Removal {
    /// Exactly full conforms.
    pub fn is_over_full(&self) -> bool {
        self.fullness.ceil > self.capacity
    }
}

#[derive(Default)]
pub(super) struct Occupancy {
    entries: VecDeque<(CpbEntry, Totals)>,
    totals: Totals,
    /// When the newest unit has arrived.
    last_bit: HrdTime,
    /// How many units come before the last change of CPB size.
    before_resize: usize,
}

impl Occupancy {
    pub fn push(&mut self, entry: CpbEntry, last_bit: HrdTime) {
        self.last_bit = last_bit;
        if self.entries.back().is_some_and(|(last, _)| last.capacity != entry.capacity) {
            self.before_resize = self.entries.len();
        }
        self.entries.push_back((entry, self.totals));
        self.totals.bits += entry.bits;
        self.totals.slack += entry.slack;
    }

    pub fn is_crowded(&self) -> bool {
        self.entries.len() >= MAX_UNITS
    }

    /// The last unit that has begun to arrive, or else the oldest.
    fn arriving(&self, now: HrdTime) -> usize {
        self.entries.partition_point(|(entry, _)| entry.first_bit < now).saturating_sub(1)
    }

    /// Removes the oldest unit if arrivals are known up to its removal, or if no more will come.
    pub fn pop(&mut self, has_ended: bool) -> Option<Removal> {
        let now = self.entries.front()?.0.removal;
        let is_complete = now <= self.last_bit;
        if !(is_complete || has_ended || self.is_crowded()) {
            return None;
        }
        let index = self.arriving(now);
        let (arriving, before) = &self.entries[index];
        // Negative if even the oldest unit has not begun to arrive. Arrival has no pause then.
        let sent = (now - arriving.first_bit).bits_at(arriving.bit_rate);
        let part =
            Rounded { floor: sent.floor.min(arriving.bits), ceil: sent.ceil.min(arriving.bits) };
        let (before, arriving_slack) = (*before, arriving.slack);
        // A larger CPB holds from the first bit of its sequence.
        let mut capacity = self.entries[0].0.capacity;
        if self.before_resize > 0 {
            let held = self.entries.range(..=index.min(self.before_resize));
            capacity = held.map(|(entry, _)| entry.capacity).fold(capacity, Bits::max);
            self.before_resize -= 1;
        }
        let (entry, removed) = self.entries.pop_front()?;
        let whole = before.bits - removed.bits;
        Some(Removal {
            fullness: Rounded { floor: whole + part.floor, ceil: whole + part.ceil },
            capacity,
            slack: before.slack + arriving_slack - removed.slack,
            is_complete,
            entry,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    #[test]
    fn fullness_is_what_has_arrived_less_what_has_left_whenever_removals_are_judged() {
        let mut random = fastrand::Rng::with_seed(1);
        // One bit a second, and times in half seconds.
        let time = |halves: i64| HrdTime::ratio(halves as u64, 2);
        // Once emptied, it serves the next run as a new one would.
        let mut occupancy = Occupancy::default();
        for run in 0..2000 {
            let (mut end, capacity) = (0, Bits(100 + run % 3));
            let mut unit = |_| {
                let (first_bit, bits) = (end + random.i64(-5..5).max(0), random.i64(1..9));
                end = first_bit + 2 * bits;
                (first_bit, bits, first_bit + random.i64(1..90))
            };
            let units: Vec<_> = (0..20).map(&mut unit).collect();
            let mut found = Vec::new();
            for (au, &(first_bit, bits, removal)) in (0..).zip(&units) {
                let entry = CpbEntry {
                    place: Place { au, running_time: 0 },
                    ends_access_unit: true,
                    first_bit: time(first_bit),
                    removal: time(removal),
                    bits: Bits(bits),
                    bit_rate: 1,
                    capacity,
                    slack: Bits::ZERO,
                    latest_first_bit: time(first_bit),
                    follows_gap: false,
                    start: 0,
                };
                occupancy.push(entry, time(first_bit + 2 * bits));
                if au == 19 || random.bool() {
                    while let Some(removal) = occupancy.pop(au == 19) {
                        assert_eq!(removal.capacity, capacity);
                        found.push(removal.fullness);
                    }
                }
            }
            let fullness = |(index, &(_, _, now)): (usize, &(i64, i64, i64))| {
                let arrived = |&(first_bit, bits, _): &(i64, i64, i64)| {
                    i64::clamp(now - first_bit, 0, 2 * bits)
                };
                let halves: i64 = units[index..].iter().map(arrived).sum();
                Rounded { floor: Bits(halves / 2), ceil: Bits((halves + 1) / 2) }
            };
            let expected: Vec<_> = units.iter().enumerate().map(fullness).collect();
            assert_eq!(found, expected, "{units:?}");
        }
    }
}
