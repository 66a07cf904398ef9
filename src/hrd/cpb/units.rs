// SPDX-License-Identifier: MPL-2.0

//! An access unit as the CPB sees it: one unit or several, each with a nominal removal time.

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
pub(super) struct Unit {
    pub index: usize,
    pub is_last: bool,
    pub bits: Bounds,
    pub nominal_removal: HrdTime,
}

impl AccessUnit<'_> {
    pub(crate) fn is_divided(&self) -> bool {
        self.format.by_unit && !self.extent.units.is_empty()
    }

    /// `nominal` is the access unit's nominal removal time on the test's grid. An access unit that
    /// is not `complete` has more decoding units to come.
    #[inline]
    pub(super) fn units(
        &self,
        point: Point,
        nominal: HrdTime,
        complete: bool,
    ) -> impl Iterator<Item = Unit> {
        let sub_tick = self
            .format
            .timebase
            .as_ref()
            .filter(|_| self.is_divided())
            .map(|timebase| timebase.sub_tick);
        let count = if sub_tick.is_some() { self.extent.units.len() } else { 1 };
        (0..count).map(move |index| {
            let is_last = index + 1 == count && (complete || sub_tick.is_none());
            let (size, nominal_removal) = match sub_tick {
                None => (self.extent.size, nominal),
                // H.265 C-13.
                Some(_) if is_last => (self.extent.units[index].size, nominal),
                Some(sub_tick) => (
                    self.extent.units[index].size,
                    nominal - sub_tick * self.extent.units[index].lead,
                ),
            };
            Unit { index, is_last, bits: size.at(point), nominal_removal }
        })
    }

    /// The actual removal time (H.264 C-10 and C-11, H.265 C-14 and C-15).
    #[inline]
    pub(super) fn removal(&self, unit: &Unit, last_bit: HrdTime, policy: LateRemoval) -> HrdTime {
        let nominal = unit.nominal_removal;
        let Some(timebase) =
            self.format.timebase.as_ref().filter(|_| self.format.low_delay() && nominal < last_bit)
        else {
            return nominal;
        };
        let waits_for_tick = match policy {
            LateRemoval::Standard => !self.is_divided(),
            LateRemoval::Aligned => unit.is_last,
            LateRemoval::OnArrival => false,
        };
        if waits_for_tick {
            nominal + timebase.tick.times((last_bit - nominal).in_units_of(timebase.tick).ceil)
        } else {
            last_bit
        }
    }
}
