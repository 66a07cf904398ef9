// SPDX-License-Identifier: MPL-2.0

//! An access unit as the CPB sees it: one unit or several, each with a nominal removal time.

use crate::hrd::{Format, HrdTime, LateRemoval, Place};
use crate::syntax::{AuSize, Bounds, Picture, Point};

pub(crate) struct AccessUnit<'a> {
    pub place: Place,
    pub picture: &'a Picture,
    pub format: &'a Format,
    pub extent: &'a AuSize,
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

    /// An access unit that is not `complete` has more decoding units to come.
    pub(super) fn units(
        &self,
        point: Point,
        nominal: HrdTime,
        complete: bool,
    ) -> impl Iterator<Item = Unit> {
        let timebase = if self.is_divided() { self.format.timebase.as_ref() } else { None };
        let count = if timebase.is_some() { self.extent.units.len() } else { 1 };
        (0..count).map(move |index| {
            let Some(timebase) = timebase else {
                return Unit {
                    index,
                    is_last: true,
                    bits: self.extent.size.at(point),
                    nominal_removal: nominal,
                };
            };
            let (unit, is_last) = (&self.extent.units[index], index + 1 == count && complete);
            // H.265 C-13.
            let nominal_removal =
                if is_last { nominal } else { nominal - timebase.sub_tick * unit.lead };
            Unit { index, is_last, bits: unit.size.at(point), nominal_removal }
        })
    }

    /// The actual removal time, if that is not the nominal one (H.264 C-10 and C-11, H.265 C-14 and
    /// C-15).
    pub(super) fn late_removal(
        &self,
        unit: &Unit,
        last_bit: HrdTime,
        policy: LateRemoval,
    ) -> Option<HrdTime> {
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
            nominal + tick.times((last_bit - nominal).in_units_of(tick).ceil)
        } else {
            last_bit
        })
    }
}
