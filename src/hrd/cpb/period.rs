// SPDX-License-Identifier: MPL-2.0

//! What a buffering period means for one test, and the rule that ties it to earlier arrival.

use super::arrival::Channel;
use super::plan::TestPlan;
use super::units::AccessUnit;
use crate::hrd::HrdTime;
use crate::hrd::format::ninety_khz;

/// How long before its removal a unit may begin to arrive.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lead {
    /// For the first unit of a period (H.264 C-5, H.265 C-8).
    pub first: HrdTime,
    /// For the others (H.264 C-4, H.265 C-7).
    pub later: HrdTime,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Period {
    /// InitCpbRemovalDelay.
    pub delay: HrdTime,
    pub access_unit_lead: Lead,
    pub decoding_unit_lead: Lead,
}

impl Period {
    /// The period that an access unit can begin. `alternative` is the choice made at the HRD's start,
    /// and its times are put on the grid of `bit_time`, to which they will be added.
    pub fn of(
        au: &AccessUnit,
        plan: &TestPlan,
        alternative: bool,
        bit_time: HrdTime,
    ) -> Option<Self> {
        let count = |time: HrdTime| time.on_grid_of(bit_time);
        if let Some(delay) = plan.supplied_delay {
            // Arrival pauses only when the buffer could overflow.
            let fill_time =
                HrdTime::ratio(plan.schedule.cpb_size.unsigned(), plan.schedule.bit_rate);
            let lead = Lead { first: count(delay.max(fill_time)), later: count(fill_time) };
            return Some(Self { delay, access_unit_lead: lead, decoding_unit_lead: lead });
        }
        let delays = au.picture.sei.period.as_ref()?.at(plan.id.point, plan.id.schedule.into());
        let pair = |alternative| {
            if alternative { delays.alternative.unwrap_or(delays.default) } else { delays.default }
        };
        let [access_unit_lead, decoding_unit_lead] =
            [pair(alternative), pair(true)].map(|pair| Lead {
                first: count(ninety_khz(pair.delay.into())),
                later: count(ninety_khz(pair.sum())),
            });
        Some(Self {
            delay: ninety_khz(pair(alternative).delay.into()),
            access_unit_lead,
            decoding_unit_lead,
        })
    }

    pub fn lead(&self, by_unit: bool, is_first: bool) -> HrdTime {
        let lead = if by_unit { &self.decoding_unit_lead } else { &self.access_unit_lead };
        if is_first { lead.first } else { lead.later }
    }

    /// Compares the delay with the time that `channel` really leaves (H.264 C-14 to C-16, H.265
    /// C-18 to C-20). Only CBR forbids one that is too short.
    pub fn mismatch(
        &self,
        nominal_removal: HrdTime,
        channel: &Channel,
        cbr: bool,
    ) -> Option<Mismatch> {
        let available = (nominal_removal - channel.free_from).in_units_of(ninety_khz(1));
        let delay = self.delay.in_units_of(ninety_khz(1)).floor;
        let is_too_long = delay > available.ceil;
        (is_too_long || (cbr && delay < available.floor)).then_some(Mismatch {
            delay,
            available: if is_too_long { available.ceil } else { available.floor },
            start: channel.start,
        })
    }
}

/// In units of 90 kHz.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mismatch {
    pub delay: i64,
    pub available: i64,
    pub start: u64,
}

impl Mismatch {
    pub fn is_too_long(&self) -> bool {
        self.delay > self.available
    }
}
