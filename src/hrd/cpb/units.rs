// SPDX-License-Identifier: MPL-2.0

//! An access unit as the CPB sees it: one unit or several, each with a nominal removal time.

use crate::hrd::time::{Grid, Time};
use crate::hrd::{Format, HrdTime, LateRemoval, Place};
use crate::syntax::{Bounds, Extent, Picture, Point};

pub(crate) struct AccessUnit<'a> {
    pub place: Place,
    pub picture: &'a Picture,
    pub format: &'a Format,
    pub extent: &'a Extent,
    pub nominal_removal: HrdTime,
}

#[derive(Clone, Copy)]
pub(super) struct Unit<T> {
    pub index: usize,
    pub is_last: bool,
    pub bits: Bounds,
    pub nominal_removal: T,
}

impl AccessUnit<'_> {
    pub(crate) fn is_divided(&self) -> bool {
        self.format.by_unit && !self.extent.units.is_empty()
    }

    /// The only unit of an access unit that is not divided. `nominal` is its nominal removal time on
    /// the test's grid.
    #[inline]
    pub(super) fn whole<T>(&self, point: Point, nominal: T) -> Unit<T> {
        Unit { index: 0, is_last: true, bits: self.extent.size.at(point), nominal_removal: nominal }
    }

    /// An access unit that is not `complete` has more decoding units to come.
    pub(super) fn units<T: Time>(
        &self,
        point: Point,
        nominal: T,
        complete: bool,
        grid: Grid,
    ) -> impl Iterator<Item = Unit<T>> {
        let timebase = self.format.timebase.as_ref().filter(|_| self.is_divided());
        let count = if timebase.is_some() { self.extent.units.len() } else { 1 };
        (0..count).map(move |index| {
            let Some(timebase) = timebase else {
                return self.whole(point, nominal);
            };
            let (unit, is_last) = (&self.extent.units[index], index + 1 == count && complete);
            // H.265 C-13.
            let nominal_removal = if is_last {
                nominal
            } else {
                nominal - T::of(timebase.sub_tick, grid) * unit.lead
            };
            Unit { index, is_last, bits: unit.size.at(point), nominal_removal }
        })
    }

    /// The actual removal time, if that is not the nominal one (H.264 C-10 and C-11, H.265 C-14 and
    /// C-15).
    #[inline]
    pub(super) fn late_removal<T: Time>(
        &self,
        unit: &Unit<T>,
        last_bit: T,
        policy: LateRemoval,
        grid: Grid,
    ) -> Option<T> {
        let nominal = unit.nominal_removal;
        if !self.format.low_delay() || last_bit <= nominal {
            return None;
        }
        let tick = self.format.timebase?.tick;
        let waits_for_tick = match policy {
            LateRemoval::Standard => !self.is_divided(),
            LateRemoval::Aligned => unit.is_last,
            LateRemoval::OnArrival => false,
        };
        Some(if waits_for_tick {
            nominal
                + T::of(tick.times((last_bit - nominal).exact(grid).in_units_of(tick).ceil), grid)
        } else {
            last_bit
        })
    }
}
