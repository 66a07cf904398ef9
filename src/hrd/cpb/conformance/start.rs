// SPDX-License-Identifier: MPL-2.0

//! What a test does at a buffering period: check its delay, and start or restart the HRD.

use super::{Context, RunningHrd, Test};
use crate::hrd::cpb::arrival::{Channel, Cpb};
use crate::hrd::cpb::period::Period;
use crate::hrd::cpb::starts::OtherStarts;
use crate::hrd::cpb::uncertainty::{Failure, SizeUncertainty};
use crate::hrd::cpb::units::AccessUnit;
use crate::hrd::format::ninety_khz;
use crate::hrd::{HrdTime, ModelConfig};
use crate::report::Rule;
use crate::syntax::Bits;

impl Test {
    pub(super) fn opens_period(&self, au: &AccessUnit, config: &ModelConfig) -> bool {
        match self.plan.supplied_delay {
            None => au.picture.sei.period.is_some(),
            // Supplied parameters know no periods, and begin anew only to get over a fault.
            Some(_) => self
                .run
                .as_ref()
                .is_none_or(|run| run.has_failed && config.resync && au.picture.random_access),
        }
    }

    /// The choice of delays, which is made as the HRD starts.
    fn uses_alternative(&self, au: &AccessUnit) -> bool {
        match &self.run {
            Some(run) => run.uses_alternative,
            None => au.picture.sei.period.as_ref().is_some_and(|period| period.uses_alternative),
        }
    }

    /// For an access unit that opens one.
    pub(super) fn period_of(&self, au: &AccessUnit) -> Option<Period> {
        Period::of(au, &self.plan, self.uses_alternative(au), self.bit_time)
    }

    /// Whether the fullness is taken anew at a buffering period, whatever that signals.
    pub(super) fn must_restart(&self, config: &ModelConfig, uncertainty: &SizeUncertainty) -> bool {
        self.run.as_ref().is_none_or(|run| {
            (run.has_failed && config.resync) || uncertainty.is_bounded_at(self.plan.id.point)
        })
    }

    /// How far the first start's arrival is put off by a later first bit, or brought forward by
    /// bits already held.
    pub(super) fn head_start(&self, config: &ModelConfig) -> Option<HrdTime> {
        let first_arrival = config.first_arrival.unwrap_or(HrdTime::ZERO);
        self.origin.is_none().then(|| first_arrival - self.bit_time * config.initial_fullness)
    }

    pub(super) fn open_period(&mut self, au: &AccessUnit, nominal: HrdTime, cx: &mut Context) {
        let Some(period) = self.period_of(au) else {
            return;
        };
        let (cbr, uses_alternative) = (self.plan.schedule.cbr, self.uses_alternative(au));
        // H.264 C-7, H.265 C-10: an HRD that starts here receives its first bit at this time.
        let mut fresh = Channel { free_from: nominal - period.delay, start: au.place.au };
        let follows_on =
            self.plan.supplied_delay.is_none() && self.check_delay(au, &period, nominal, fresh, cx);
        let restarts =
            self.must_restart(cx.config, cx.uncertainty) || (!follows_on && cx.config.resync);
        let head_start = self.head_start(cx.config);
        self.origin.get_or_insert(fresh.free_from);
        self.gauges.initial_delay.get_or_insert(period.delay);
        fresh.free_from += head_start.unwrap_or_default();
        let run = self.run.get_or_insert_with(|| {
            Box::new(RunningHrd {
                period,
                uses_alternative,
                main: Cpb::new(fresh, std::mem::take(&mut self.emptied)),
                smallest: fresh,
                largest: fresh,
                others: (cx.config.every_start && self.plan.supplied_delay.is_none())
                    .then(|| Box::new(OtherStarts::new(fresh))),

                prefilled: if head_start.is_some() {
                    cx.config.initial_fullness
                } else {
                    Bits::ZERO
                },
                has_failed: false,
            })
        });
        run.period = period;
        if restarts {
            run.has_failed = false;
            run.main.restart(fresh, cbr);
            if let Some(others) = &mut run.others {
                others.restart(fresh, cbr);
            }
        }
        // The encoder rounded the delay to 90 kHz, one way or the other, unless it began here.
        let rounding = ninety_khz(u64::from(
            restarts && au.place.au > 0 && self.plan.supplied_delay.is_none(),
        ));
        let (now, rounding) = (run.main.channel, rounding);
        run.smallest = Channel { free_from: now.free_from - rounding, ..now };
        run.largest = Channel { free_from: now.free_from + rounding, ..now };
    }

    /// Judges a period's initial delay, and returns whether it follows on from earlier arrival.
    pub(super) fn check_delay(
        &mut self,
        au: &AccessUnit,
        period: &Period,
        nominal: HrdTime,
        fresh: Channel,
        cx: &mut Context,
    ) -> bool {
        let (id, cbr, trusts_bytes) =
            (self.plan.id, self.plan.schedule.cbr, self.trusts_bytes(cx.config));
        let checks_others =
            self.run.as_ref().is_some_and(|run| self.checks_other_starts(run, cx.uncertainty));
        // After an underflow the mismatch is the same fault again.
        let Some(run) = self.run.as_mut().filter(|run| !(run.has_failed && cx.config.resync))
        else {
            return false;
        };
        let own = period.mismatch(nominal, &run.main.channel, cbr);
        let other = run.others.as_mut().and_then(|others| others.add(period, nominal, fresh, cbr));
        let real = own.filter(|own| {
            let most_lenient = if own.is_too_long() { &run.smallest } else { &run.largest };
            let is_certain = period
                .mismatch(nominal, most_lenient, cbr)
                .is_some_and(|still| still.is_too_long() == own.is_too_long());
            let failure = Failure {
                au: au.place.au,
                test: id,
                is_certain,
                lacks_bits: !own.is_too_long(),
                follows_gap: cx.uncertainty.follows_gap,
            };
            cx.uncertainty.is_real(failure, trusts_bytes, cx.findings)
        });
        run.has_failed |= real.is_some();
        let found = real.or(if own.is_none() && checks_others { other } else { None });
        cx.findings.judge(Rule::InitialDelayMismatch, Some(id), au.place, found.is_none(), || {
            found.map_or_else(String::new, |found| {
                format!(
                    "The initial delay for {id} is {} at 90 kHz, where arrival since access unit {} leaves {}.",
                    found.delay, found.start, found.available
                )
            })
        });
        own.is_none()
    }
}
