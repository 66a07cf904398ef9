// SPDX-License-Identifier: MPL-2.0

//! How a test finds underflow, at each arrival, and overflow, at each removal.

use super::{Context, Run, Test};
use crate::hrd::cpb::arrival::Channel;
use crate::hrd::cpb::doubt::Failure;
use crate::hrd::cpb::occupancy::{Removal, Stay};
use crate::hrd::cpb::units::{AccessUnit, Unit};
use crate::hrd::report::{Buffer, Fault, Reading, Remark, Report, Timing};
use crate::hrd::time::Time;
use crate::report::Rule;
use crate::syntax::Accuracy;

impl<T: Time> Test<T> {
    /// The reading for a unit that `channel` has just delivered, if it came too late.
    pub(super) fn lateness(&self, unit: Unit<T>, channel: &Channel<T>) -> Option<Reading> {
        (unit.nominal_removal < channel.free_from).then(|| {
            let late_by = (channel.free_from - unit.nominal_removal).exact(self.grid);
            Reading {
                fullness: (unit.bits.likely - late_by.bits_at(self.plan.schedule.bit_rate).ceil).0,
                size: self.plan.schedule.cpb_size.unsigned(),
                amount: late_by.nanos().max(1) as u64,
                start: Some(channel.start),
            }
        })
    }

    #[cold]
    pub(super) fn underflow(
        &self,
        run: &Run<T>,
        au: &AccessUnit,
        unit: Unit<T>,
        cx: &mut Context,
    ) -> Option<Reading> {
        let reading = self.lateness(unit, &run.main.channel)?;
        let if_smallest =
            run.main.channel.free_from - self.bit_time * (unit.bits.likely - unit.bits.low);
        if au.extent.accuracy == Accuracy::Estimated && unit.nominal_removal >= if_smallest {
            return None;
        }
        let is_certain = unit.nominal_removal < run.smallest.free_from;
        let failure = Failure {
            au: au.place.au,
            test: self.plan.id,
            is_certain,
            lacks_bits: false,
            follows_gap: false,
        };
        cx.doubt.is_real(failure, self.trusts_bytes(cx.config), cx.findings).then_some(reading)
    }

    /// H.265 C.4: a decoding unit may be late only if its access unit, taken whole, is late too.
    pub(super) fn check_alignment(
        &self,
        au: &AccessUnit,
        mut channel: Channel<T>,
        lead: T,
        cx: &mut Context,
    ) {
        let id = self.plan.id;
        let earliest =
            (!self.plan.schedule.cbr).then(|| T::of(au.nominal_removal, self.grid) - lead);
        let (_, last_bit) =
            channel.send(earliest, self.bit_time * au.extent.size.at(id.point).likely);
        let last_bit = last_bit.exact(self.grid);
        let is_unsure = cx.doubt.blurs(id.point);
        cx.findings.judge(
            Rule::UnitAlignment,
            Some(id),
            au.place,
            is_unsure || au.nominal_removal < last_bit,
            || {
                format!(
                    "A decoding unit is late in {id}, though its access unit arrives {} early.",
                    au.nominal_removal - last_bit
                )
            },
        );
    }

    /// Judges the removals whose fullness is known. If the data `has_ended`, judges them all and stops.
    pub fn settle(&mut self, has_ended: bool, cx: &mut Context) {
        let Some(mut run) = self.run.take() else {
            return;
        };
        while let Some(removal) = run.main.occupancy.pop(has_ended, self.grid) {
            let Stay { place, bits, ends_access_unit, .. } = *removal.stay;
            if !removal.is_complete && !has_ended {
                cx.findings.remark_once(place.au, Remark::Crowded);
            }
            let fullness = removal.fullness.floor;
            self.gauges.highest = self.gauges.highest.max(fullness);
            if removal.is_complete || self.gauges.lowest.is_none() {
                self.gauges.fullness = fullness;
                self.gauges.lowest = Some(
                    self.gauges
                        .lowest
                        .map_or(fullness - bits, |lowest| lowest.min(fullness - bits)),
                );
            }
            if removal.is_over_full() && self.overflow[0].is_none() {
                self.overflow[0] = self.overflow(removal, cx);
            }
            if !ends_access_unit {
                continue;
            }
            let reading = self.overflow[0].take();
            // A restart since the unit arrived has already dealt with it.
            run.has_failed |= reading.is_some() && removal.stay.start == run.main.channel.start;
            self.gauges.overflows += u64::from(reading.is_some());
            cx.findings.judge_buffer(Fault::Overflow(Buffer::Cpb, self.plan.id), place, reading);
            if self.timings.front().is_some_and(|timing| timing.place.au == place.au) {
                cx.findings.reports.extend(
                    self.timings
                        .pop_front()
                        .map(|timing| Report::Timing(Timing { fullness, ..timing })),
                );
            }
        }
        if run.others.is_some() {
            self.settle_other_starts(&mut run, has_ended, cx);
        }
        match has_ended {
            true => self.emptied = run.main.occupancy,
            false => self.run = Some(run),
        }
    }

    fn settle_other_starts(&mut self, run: &mut Run<T>, has_ended: bool, cx: &mut Context) {
        let checks_others = self.checks_other_starts(run, cx.doubt) && self.gauges.overflows == 0;
        while let Some(removal) = run
            .others
            .as_mut()
            .and_then(|others| others.earliest.occupancy.pop(has_ended, self.grid))
        {
            self.overflow[1] = self.overflow[1]
                .or(excess(&removal).filter(|_| checks_others && !removal.stay.follows_gap));
            if removal.stay.ends_access_unit {
                cx.findings.judge_buffer(
                    Fault::Overflow(Buffer::CpbFromLaterStart, self.plan.id),
                    removal.stay.place,
                    self.overflow[1].take(),
                );
            }
        }
    }

    #[cold]
    fn overflow(&self, removal: Removal<T>, cx: &mut Context) -> Option<Reading> {
        let reading = excess(&removal)?;
        let stay = removal.stay;
        let allowance =
            (stay.latest_first_bit - stay.first_bit).exact(self.grid).bits_at(stay.bit_rate).ceil;
        let failure = Failure {
            au: stay.place.au,
            test: self.plan.id,
            is_certain: removal.fullness.ceil - allowance - removal.slack > removal.capacity,
            lacks_bits: self.plan.schedule.cbr,
            follows_gap: stay.follows_gap,
        };
        cx.doubt.is_real(failure, self.trusts_bytes(cx.config), cx.findings).then_some(reading)
    }
}

/// The reading for a removal that finds the CPB over-full.
fn excess<T>(removal: &Removal<T>) -> Option<Reading> {
    removal.is_over_full().then(|| Reading {
        fullness: removal.fullness.floor.0,
        size: removal.capacity.unsigned(),
        amount: (removal.fullness.ceil - removal.capacity).unsigned(),
        start: Some(removal.stay.start),
    })
}
