// SPDX-License-Identifier: MPL-2.0

//! The times that the driving test reports, counted from its first arrival.

use super::{Outcome, Test};
use crate::hrd::HrdTime;
use crate::hrd::cpb::units::AccessUnit;
use crate::hrd::report::{Passage, Timing};
use crate::syntax::Bits;

impl Test {
    pub(super) fn passage(&self, bits: Bits, times: [HrdTime; 4]) -> Passage {
        let [initial_arrival, final_arrival, nominal_removal, removal] =
            times.map(|time| self.reported(time));
        Passage { bits, initial_arrival, final_arrival, nominal_removal, removal }
    }

    pub(super) fn reported(&self, time: HrdTime) -> i64 {
        (time - self.origin.unwrap_or(HrdTime::ZERO)).nanos()
    }

    /// Queues the timing of the access unit just run, to be reported once its fullness is known.
    pub fn report_timing(
        &mut self,
        au: &AccessUnit,
        outcome: &Outcome,
        output: HrdTime,
        dpb_fullness: u32,
    ) {
        let times = [outcome.first_bit, outcome.last_bit, au.nominal_removal, outcome.removal];
        self.timings.push_back(Timing {
            place: au.place,
            passage: self.passage(au.extent.size.at(self.plan.id.point).likely, times),
            output: self.reported(output),
            fullness: Bits::ZERO,
            cpb_size: self.plan.schedule.cpb_size,
            dpb_fullness,
        });
    }
}
