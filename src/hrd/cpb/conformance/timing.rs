// SPDX-License-Identifier: MPL-2.0

//! The times that the driving test reports, counted from its first arrival.

use super::{Context, Test};
use crate::hrd::HrdTime;
use crate::hrd::cpb::units::{AccessUnit, Unit};
use crate::hrd::report::{CpbTiming, Report, Timing};

impl Test {
    fn reported(&self, time: HrdTime) -> i64 {
        (time - self.origin.unwrap_or(HrdTime::ZERO)).nanos()
    }

    /// Takes a unit's first bit, last bit and removal. The timing of its access unit is queued, to
    /// be reported once its fullness is known.
    pub(super) fn report_unit(
        &mut self,
        au: &AccessUnit,
        unit: Unit,
        times: [HrdTime; 3],
        cx: &mut Context,
    ) {
        let [initial_arrival, final_arrival, removal] = times.map(|time| self.reported(time));
        let (bits, nominal_removal) = (unit.bits.likely, self.reported(unit.nominal_removal));
        let cpb = CpbTiming { bits, initial_arrival, final_arrival, nominal_removal, removal };
        if au.is_divided() {
            cx.findings.reports.push(Report::UnitTiming { au: au.place.au, du: unit.index, cpb });
        }
        let bits = au.extent.size.at(self.plan.id.point).likely;
        match self.timings.back_mut() {
            Some(Timing { cpb: so_far, .. }) if unit.index > 0 => {
                *so_far = CpbTiming { bits, initial_arrival: so_far.initial_arrival, ..cpb }
            }
            _ => self.timings.push_back(Timing {
                place: au.place,
                cpb: CpbTiming { bits, ..cpb },
                cpb_size: self.plan.schedule.cpb_size,
                ..Timing::default()
            }),
        }
    }

    /// Adds the DPB's part to the timing of the access unit just run.
    pub fn report_output(&mut self, output: HrdTime, dpb_fullness: u32) {
        let output = self.reported(output);
        if let Some(timing) = self.timings.back_mut() {
            (timing.output, timing.dpb_fullness) = (output, dpb_fullness);
        }
    }
}
