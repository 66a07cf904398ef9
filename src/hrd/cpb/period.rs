// SPDX-License-Identifier: MPL-2.0

//! What a buffering period means for one test, and the rule that ties it to earlier arrival.

use super::arrival::Channel;
use super::plan::TestPlan;
use super::units::AccessUnit;
use crate::hrd::HrdTime;
use crate::hrd::format::ninety_khz;
use crate::hrd::time::{Grid, Time};

/// How long before its removal a unit may begin to arrive.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lead<T> {
    /// For the first unit of a period (H.264 C-5, H.265 C-8).
    pub first: T,
    /// For the others (H.264 C-4, H.265 C-7).
    pub later: T,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Period<T> {
    /// InitCpbRemovalDelay.
    pub delay: HrdTime,
    pub access_unit_lead: Lead<T>,
    pub decoding_unit_lead: Lead<T>,
}

impl<T: Time> Period<T> {
    /// The period that an access unit can begin. `alternative` is the choice made at the HRD's start,
    /// and `count` gives a time as the test counts it.
    pub fn of(
        au: &AccessUnit,
        plan: &TestPlan,
        alternative: bool,
        count: impl Fn(HrdTime) -> T,
    ) -> Option<Self> {
        if let Some(delay) = plan.supplied_delay {
            // Arrival pauses only when the buffer could overflow.
            let fill_time =
                HrdTime::ratio(plan.schedule.cpb_size.unsigned(), plan.schedule.bit_rate);
            let lead = Lead { first: count(delay.max(fill_time)), later: count(fill_time) };
            return Some(Self { delay, access_unit_lead: lead, decoding_unit_lead: lead });
        }
        let delays = au.picture.sei.period.as_ref()?.at(plan.id.point, plan.id.schedule.into());
        let pair =
            |alternative| delays.alternative.filter(|_| alternative).unwrap_or(delays.default);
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

    pub fn map<U>(self, convert: impl Fn(T) -> U) -> Period<U> {
        let [access_unit_lead, decoding_unit_lead] =
            [self.access_unit_lead, self.decoding_unit_lead]
                .map(|lead| Lead { first: convert(lead.first), later: convert(lead.later) });
        Period { delay: self.delay, access_unit_lead, decoding_unit_lead }
    }

    pub fn lead(&self, by_unit: bool, is_first: bool) -> T {
        let lead = if by_unit { &self.decoding_unit_lead } else { &self.access_unit_lead };
        if is_first { lead.first } else { lead.later }
    }

    /// Compares the delay with the time that `channel` really leaves (H.264 C-14 to C-16, H.265
    /// C-18 to C-20). Only CBR forbids one that is too short.
    pub fn mismatch(
        &self,
        nominal_removal: T,
        channel: &Channel<T>,
        cbr: bool,
        grid: Grid,
    ) -> Option<Mismatch> {
        let available =
            (nominal_removal - channel.free_from).exact(grid).in_units_of(ninety_khz(1));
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
