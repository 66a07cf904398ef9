// SPDX-License-Identifier: MPL-2.0

//! An access unit's way through a test's CPB, from its first bit to its removal.

use super::{Context, Outcome, RunningHrd, Test};
use crate::hrd::cpb::arrival::Channel;
use crate::hrd::cpb::occupancy::CpbEntry;
use crate::hrd::cpb::period::Period;
use crate::hrd::cpb::uncertainty::SizeUncertainty;
use crate::hrd::cpb::units::{AccessUnit, Unit};
use crate::hrd::report::{Buffer, Fault};
use crate::hrd::{HrdTime, ModelConfig};
use crate::syntax::Bits;

impl Test {
    fn earliest(
        &self,
        channel: &Channel,
        period: &Period,
        au: &AccessUnit,
        unit: &Unit,
        opens_period: bool,
    ) -> Option<HrdTime> {
        // The first unit of an HRD begins to arrive as that starts.
        let is_bound = !self.plan.schedule.cbr && (channel.start != au.place.au || unit.index > 0);
        is_bound.then(|| {
            unit.nominal_removal - period.lead(au.is_divided(), opens_period && unit.index == 0)
        })
    }

    /// The removal time of the last unit of `au`, which need not be `complete`, without running it.
    pub fn predict(
        &self,
        au: &AccessUnit,
        complete: bool,
        config: &ModelConfig,
        uncertainty: &SizeUncertainty,
    ) -> Option<HrdTime> {
        let opened = if self.opens_period(au, config) { self.period_of(au) } else { None };
        let nominal = au.nominal_removal;
        let mut channel = match opened {
            Some(period) if self.must_restart(config, uncertainty) => Channel {
                free_from: nominal - period.delay + self.head_start(config).unwrap_or_default(),
                start: au.place.au,
            },
            _ => self.run.as_ref()?.main.channel,
        };
        let period = opened.or(self.run.as_ref().map(|run| run.period))?;
        let removals = au.units(self.plan.id.point, nominal, complete).map(|unit| {
            let earliest = self.earliest(&channel, &period, au, &unit, opened.is_some());
            let (_, last_bit) = channel.send(earliest, self.bit_time * unit.bits.likely);
            au.late_removal(&unit, last_bit, config.late_removal).unwrap_or(unit.nominal_removal)
        });
        removals.last()
    }

    /// Passes an access unit through the CPB.
    pub fn run(&mut self, au: &AccessUnit, reports_timing: bool, cx: &mut Context) -> Outcome {
        // On one grid, all that follows is integer addition.
        let nominal = au.nominal_removal.on_grid_of(self.bit_time);
        self.bit_time = self.bit_time.on_grid_of(nominal);
        let opens_period = self.opens_period(au, cx.config);
        if opens_period {
            self.open_period(au, nominal, cx);
        }
        let Some(mut run) = self.run.take() else {
            return Outcome::Untested;
        };
        let before = run.main.channel;
        let (mut late_removal, mut underflow, mut has_late_unit) = (None, [None; 2], false);
        for unit in au.units(self.plan.id.point, nominal, true) {
            let earliest = if run.prefilled <= Bits::ZERO {
                self.earliest(&run.main.channel, &run.period, au, &unit, opens_period)
            } else {
                None
            };
            let first_bit;
            (first_bit, late_removal) = self.deliver(&mut run, au, &unit, earliest, cx);
            let last_bit = run.main.channel.free_from;
            let margin = unit.nominal_removal - last_bit;
            self.gauges.smallest_margin =
                Some(self.gauges.smallest_margin.map_or(margin, |smallest| smallest.min(margin)));
            let is_late = unit.nominal_removal < last_bit;
            has_late_unit |= is_late;
            if run.prefilled < Bits::ZERO && !au.format.low_delay() {
                if is_late {
                    underflow[0] = underflow[0].or_else(|| self.underflow(&run, au, unit, cx));
                }
                underflow[1] =
                    underflow[1].or_else(|| self.lateness(unit, &run.others.as_ref()?.latest));
            }
            if reports_timing {
                let removal = late_removal.unwrap_or(unit.nominal_removal);
                self.report_unit(au, unit, [first_bit, last_bit, removal], cx);
            }
        }
        self.outgoing_size = None;
        run.has_failed |= underflow[0].is_some();
        self.gauges.underflows += u64::from(underflow[0].is_some());
        cx.findings.judge_buffer(
            Fault::Underflow(Buffer::Cpb, self.plan.id),
            au.place,
            underflow[0],
        );
        if self.checks_other_starts(&run, cx.uncertainty) {
            cx.findings.judge_buffer(
                Fault::Underflow(Buffer::CpbFromLaterStart, self.plan.id),
                au.place,
                underflow[1],
            );
        }
        if has_late_unit && au.is_divided() && au.format.low_delay() {
            self.check_alignment(au, before, run.period.lead(false, opens_period), cx);
        }
        self.run = Some(run);
        late_removal.map_or(Outcome::Nominal, Outcome::Late)
    }

    /// Returns when the unit began to arrive, and when it is removed if that is late.
    fn deliver(
        &self,
        run: &mut RunningHrd,
        au: &AccessUnit,
        unit: &Unit,
        earliest: Option<HrdTime>,
        cx: &Context,
    ) -> (HrdTime, Option<HrdTime>) {
        let schedule = self.plan.schedule;
        let duration = self.bit_time * unit.bits.likely;
        let (first_bit, last_bit) = run.main.channel.send(earliest, duration);
        run.smallest.send(earliest, self.bit_time * unit.bits.low);
        let (latest_first_bit, _) = run.largest.send(earliest, self.bit_time * unit.bits.high);
        run.prefilled = run.prefilled.max(Bits::ZERO) - unit.bits.likely;
        let late_removal = |last_bit| au.late_removal(unit, last_bit, cx.config.late_removal);
        let late = late_removal(last_bit);
        let entry = CpbEntry {
            place: au.place,
            ends_access_unit: unit.is_last,
            first_bit,
            removal: late.unwrap_or(unit.nominal_removal),
            bits: unit.bits.likely,
            bit_rate: schedule.bit_rate,
            capacity: self
                .outgoing_size
                .map_or(schedule.cpb_size, |old| old.max(schedule.cpb_size)),
            // CBR fills at one pace whatever the sizes of the units still held.
            slack: if schedule.cbr { Bits::ZERO } else { unit.bits.likely - unit.bits.low },
            latest_first_bit,
            follows_gap: cx.uncertainty.follows_gap,
            start: run.main.channel.start,
        };
        run.main.hold(entry);
        if let Some(others) = &mut run.others {
            others.latest.send(earliest, duration);
            let (first_bit, last_bit) = others.earliest.channel.send(earliest, duration);
            let removal = late_removal(last_bit).unwrap_or(unit.nominal_removal);
            others.earliest.hold(CpbEntry {
                first_bit,
                removal,
                start: others.earliest.channel.start,
                ..entry
            });
        }
        (first_bit, late)
    }
}
