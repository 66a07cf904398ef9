// SPDX-License-Identifier: MPL-2.0

//! How a test finds underflow, at each arrival, and overflow, at each removal.

use super::{Context, RunningHrd, Test};
use crate::hrd::HrdTime;
use crate::hrd::cpb::arrival::Channel;
use crate::hrd::cpb::occupancy::{CpbEntry, Removal};
use crate::hrd::cpb::uncertainty::Failure;
use crate::hrd::cpb::units::{AccessUnit, Unit};
use crate::hrd::report::{Buffer, Fault, Reading, Remark, Report, Timing};
use crate::report::Rule;
use crate::syntax::Accuracy;

impl Test {
    /// The reading for a unit that `channel` has just delivered, if it came too late.
    pub(super) fn lateness(&self, unit: Unit, channel: &Channel) -> Option<Reading> {
        (unit.nominal_removal < channel.free_from).then(|| {
            let late_by = channel.free_from - unit.nominal_removal;
            Reading {
                fullness: (unit.bits.likely - late_by.bits_at(self.plan.schedule.bit_rate).ceil).0,
                size: self.plan.schedule.cpb_size.unsigned(),
                amount: late_by.nanos().max(1) as u64,
                start: Some(channel.start),
            }
        })
    }

    pub(super) fn underflow(
        &self,
        run: &RunningHrd,
        au: &AccessUnit,
        unit: Unit,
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
        cx.uncertainty
            .is_real(failure, self.trusts_bytes(cx.config), cx.findings)
            .then_some(reading)
    }

    /// H.265 C.4: a decoding unit may be late only if its access unit, taken whole, is late too.
    pub(super) fn check_alignment(
        &self,
        au: &AccessUnit,
        mut channel: Channel,
        lead: HrdTime,
        cx: &mut Context,
    ) {
        let id = self.plan.id;
        let earliest = (!self.plan.schedule.cbr).then(|| au.nominal_removal - lead);
        let (_, last_bit) =
            channel.send(earliest, self.bit_time * au.extent.size.at(id.point).likely);

        let is_unsure = cx.uncertainty.is_bounded_at(id.point);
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
        while let Some(removal) = run.main.occupancy.pop(has_ended) {
            let CpbEntry { place, bits, ends_access_unit, .. } = removal.entry;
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
            run.has_failed |= reading.is_some() && removal.entry.start == run.main.channel.start;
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

    fn settle_other_starts(&mut self, run: &mut RunningHrd, has_ended: bool, cx: &mut Context) {
        let checks_others =
            self.checks_other_starts(run, cx.uncertainty) && self.gauges.overflows == 0;
        while let Some(removal) =
            run.others.as_mut().and_then(|others| others.earliest.occupancy.pop(has_ended))
        {
            self.overflow[1] =
                self.overflow[1].or(if checks_others && !removal.entry.follows_gap {
                    excess(&removal)
                } else {
                    None
                });
            if removal.entry.ends_access_unit {
                cx.findings.judge_buffer(
                    Fault::Overflow(Buffer::CpbFromLaterStart, self.plan.id),
                    removal.entry.place,
                    self.overflow[1].take(),
                );
            }
        }
    }

    fn overflow(&self, removal: Removal, cx: &mut Context) -> Option<Reading> {
        let reading = excess(&removal)?;
        let entry = removal.entry;
        let allowance = (entry.latest_first_bit - entry.first_bit).bits_at(entry.bit_rate).ceil;
        let failure = Failure {
            au: entry.place.au,
            test: self.plan.id,
            is_certain: removal.fullness.ceil - allowance - removal.slack > removal.capacity,
            lacks_bits: self.plan.schedule.cbr,
            follows_gap: entry.follows_gap,
        };
        cx.uncertainty
            .is_real(failure, self.trusts_bytes(cx.config), cx.findings)
            .then_some(reading)
    }
}

/// The reading for a removal that finds the CPB over-full.
fn excess(removal: &Removal) -> Option<Reading> {
    removal.is_over_full().then(|| Reading {
        fullness: removal.fullness.floor.0,
        size: removal.capacity.unsigned(),
        amount: (removal.fullness.ceil - removal.capacity).unsigned(),
        start: Some(removal.entry.start),
    })
}
