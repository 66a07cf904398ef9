// SPDX-License-Identifier: MPL-2.0

//! An access unit's way through a test's CPB, from its first bit to its removal.

use super::{Context, Outcome, Run, Test};
use crate::hrd::cpb::arrival::Channel;
use crate::hrd::cpb::doubt::Doubt;
use crate::hrd::cpb::occupancy::Stay;
use crate::hrd::cpb::period::Period;
use crate::hrd::cpb::units::{AccessUnit, Unit};
use crate::hrd::report::{Buffer, Fault};
use crate::hrd::time::Time;
use crate::hrd::{HrdTime, ModelConfig};
use crate::syntax::Bits;

/// What an access unit is to a test.
#[derive(Clone, Copy)]
struct Terms {
    opens_period: bool,
    reports_timing: bool,
}

impl<T: Time> Test<T> {
    fn earliest(
        &self,
        channel: &Channel<T>,
        period: &Period<T>,
        au: &AccessUnit,
        unit: &Unit<T>,
        opens_period: bool,
    ) -> Option<T> {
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
        doubt: &Doubt,
    ) -> Option<HrdTime> {
        let (opened, grid) =
            (self.period_of(au).filter(|_| self.opens_period(au, config)), self.grid);
        let nominal = T::of(au.nominal_removal, grid);
        let mut channel = match opened.filter(|_| self.must_restart(config, doubt)) {
            Some(period) => Channel {
                free_from: nominal - T::of(period.delay, grid)
                    + self.head_start(config).unwrap_or_default(),
                start: au.place.au,
            },
            None => self.run.as_ref()?.main.channel,
        };
        let period = opened.or(self.run.as_ref().map(|run| run.period))?;
        let removals = au.units(self.plan.id.point, nominal, complete, grid).map(|unit| {
            let earliest = self.earliest(&channel, &period, au, &unit, opened.is_some());
            let (_, last_bit) = channel.send(earliest, self.bit_time * unit.bits.likely);
            au.late_removal(&unit, last_bit, config.late_removal, grid)
                .unwrap_or(unit.nominal_removal)
        });
        removals.last().map(|removal| removal.exact(grid))
    }

    /// Passes an access unit through the CPB. `nominal` is its nominal removal time.
    pub fn run(
        &mut self,
        au: &AccessUnit,
        nominal: T,
        reports_timing: bool,
        cx: &mut Context,
    ) -> Outcome<T> {
        let nominal = nominal.join(&mut self.bit_time, &mut self.regrid);
        let opens_period = self.opens_period(au, cx.config);
        if opens_period {
            self.open_period(au, nominal, cx);
        }
        let Some(mut run) = self.run.take() else {
            return Outcome::Untested;
        };
        let (point, terms) = (self.plan.id.point, Terms { opens_period, reports_timing });
        // With one unit known to be all, the usual case compiles to no loop.
        let outcome = match au.is_divided() {
            true => self.pass(&mut run, au, au.units(point, nominal, true, self.grid), terms, cx),
            false => self.pass(&mut run, au, std::iter::once(au.whole(point, nominal)), terms, cx),
        };
        self.run = Some(run);
        outcome
    }

    #[inline]
    fn pass(
        &mut self,
        run: &mut Run<T>,
        au: &AccessUnit,
        units: impl Iterator<Item = Unit<T>>,
        Terms { opens_period, reports_timing }: Terms,
        cx: &mut Context,
    ) -> Outcome<T> {
        let before = run.main.channel;
        let (mut late_removal, mut underflow, mut has_late_unit) = (None, [None; 2], false);
        for unit in units {
            let earliest = self
                .earliest(&run.main.channel, &run.period, au, &unit, opens_period)
                .filter(|_| run.prefilled <= Bits::ZERO);
            let first_bit;
            (first_bit, late_removal) = self.deliver(run, au, &unit, earliest, cx);
            let last_bit = run.main.channel.free_from;
            let margin = unit.nominal_removal - last_bit;
            if run.smallest_margin.is_none_or(|smallest| margin < smallest) {
                run.smallest_margin = Some(margin);
                let margin = margin.exact(self.grid);
                self.gauges.smallest_margin = Some(
                    self.gauges.smallest_margin.map_or(margin, |smallest| smallest.min(margin)),
                );
            }
            let is_late = unit.nominal_removal < last_bit;
            has_late_unit |= is_late;
            if run.prefilled < Bits::ZERO && !au.format.low_delay() {
                if is_late {
                    underflow[0] = underflow[0].or_else(|| self.underflow(run, au, unit, cx));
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
        if self.checks_other_starts(run, cx.doubt) {
            cx.findings.judge_buffer(
                Fault::Underflow(Buffer::CpbFromLaterStart, self.plan.id),
                au.place,
                underflow[1],
            );
        }
        if has_late_unit && au.is_divided() && au.format.low_delay() {
            self.check_alignment(au, before, run.period.lead(false, opens_period), cx);
        }
        late_removal.map_or(Outcome::Nominal, Outcome::Late)
    }

    /// Returns when the unit began to arrive, and when it is removed if that is late.
    #[inline]
    fn deliver(
        &self,
        run: &mut Run<T>,
        au: &AccessUnit,
        unit: &Unit<T>,
        earliest: Option<T>,
        cx: &Context,
    ) -> (T, Option<T>) {
        let schedule = self.plan.schedule;
        let duration = self.bit_time * unit.bits.likely;
        let (first_bit, last_bit) = run.main.channel.send(earliest, duration);
        run.smallest.send(earliest, self.bit_time * unit.bits.low);
        let (latest_first_bit, _) = run.largest.send(earliest, self.bit_time * unit.bits.high);
        run.prefilled = run.prefilled.max(Bits::ZERO) - unit.bits.likely;
        let late_removal =
            |last_bit| au.late_removal(unit, last_bit, cx.config.late_removal, self.grid);
        let late = late_removal(last_bit);
        let stay = Stay {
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
            follows_gap: cx.doubt.follows_gap,
            start: run.main.channel.start,
        };
        run.main.hold(stay);
        if let Some(others) = &mut run.others {
            others.latest.send(earliest, duration);
            let (first_bit, last_bit) = others.earliest.channel.send(earliest, duration);
            let removal = late_removal(last_bit).unwrap_or(unit.nominal_removal);
            others.earliest.hold(Stay {
                first_bit,
                removal,
                start: others.earliest.channel.start,
                ..stay
            });
        }
        (first_bit, late)
    }
}
