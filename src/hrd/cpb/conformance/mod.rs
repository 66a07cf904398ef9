// SPDX-License-Identifier: MPL-2.0

//! One conformance test: one schedule at one point (H.264 C.3, H.265 C.4).

mod faults;
mod start;
mod timing;

use std::collections::VecDeque;

use super::arrival::{Channel, Filling};
use super::doubt::Doubt;
use super::occupancy::Stay;
use super::period::Period;
use super::plan::TestPlan;
use super::starts::OtherStarts;
use super::units::{AccessUnit, Unit};
use crate::hrd::report::{Buffer, Fault, Reading, Timing};
use crate::hrd::time::Regrid;
use crate::hrd::{Findings, HrdTime, ModelConfig};
use crate::syntax::Bits;

/// What all tests share.
pub(crate) struct Context<'a> {
    pub config: &'a ModelConfig,
    pub doubt: &'a mut Doubt,
    pub findings: &'a mut Findings,
}

/// How a test has gone so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Gauges {
    pub initial_delay: Option<HrdTime>,
    /// Just before the latest removal.
    pub fullness: Bits,
    pub highest: Bits,
    /// Just after a removal, while data still came.
    pub lowest: Option<Bits>,
    /// From a unit's last bit to its nominal removal.
    pub smallest_margin: Option<HrdTime>,
    pub underflows: u64,
    pub overflows: u64,
}

/// An HRD that has started.
struct Run {
    period: Period,
    uses_alternative: bool,
    main: Filling,
    /// Arrival since the last buffering period at the smallest and the largest possible sizes.
    smallest: Channel,
    largest: Channel,
    others: Option<Box<OtherStarts>>,
    /// Bits still to come that were in the CPB at the start.
    prefilled: Bits,
    has_failed: bool,
}

pub(crate) struct Test {
    pub plan: TestPlan,
    pub gauges: Gauges,
    /// The time that one bit takes, on a grid with the removal times.
    bit_time: HrdTime,
    regrid: Regrid,
    /// A CPB size that stays in force until the next removal.
    outgoing_size: Option<Bits>,
    /// The time that reports call 0: the first start's first arrival.
    origin: Option<HrdTime>,
    run: Option<Box<Run>>,
    /// Access units that wait for their fullness, if this test reports timing.
    timings: VecDeque<Timing>,
    /// The first overflow among the removed units of an access unit, for each buffer.
    overflow: [Option<Reading>; 2],
}

/// What an access unit is to a test.
#[derive(Clone, Copy)]
struct Terms {
    opens_period: bool,
    reports_timing: bool,
}

/// When an access unit has left the CPB.
#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    /// The HRD has not been able to start.
    Untested,
    Nominal,
    /// With low delay, once it had arrived.
    Late(HrdTime),
}

impl Test {
    pub fn new(plan: TestPlan) -> Self {
        Self {
            plan,
            gauges: Gauges::default(),
            bit_time: HrdTime::ratio(1, plan.schedule.bit_rate),
            regrid: Regrid::default(),
            outgoing_size: None,
            origin: None,
            run: None,
            timings: VecDeque::new(),
            overflow: [None; 2],
        }
    }

    /// A new rate holds from the next arrival, and a smaller size from the next removal.
    pub fn change(&mut self, plan: TestPlan) {
        self.outgoing_size = self.run.is_some().then_some(self.plan.schedule.cpb_size);
        self.bit_time = HrdTime::ratio(1, plan.schedule.bit_rate);
        self.plan = plan;
    }

    /// When the previous access unit had arrived, at the earliest if sizes are `bounded`.
    pub fn last_arrival(&self, bounded: bool) -> Option<HrdTime> {
        self.run
            .as_ref()
            .map(|run| if bounded { run.smallest.free_from } else { run.main.channel.free_from })
    }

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
        doubt: &Doubt,
    ) -> Option<HrdTime> {
        let opened = self.period_of(au, config);
        let mut channel = match opened.filter(|_| self.must_restart(config, doubt)) {
            Some(period) => Channel {
                free_from: au.nominal_removal - period.delay
                    + self.head_start(config).unwrap_or(HrdTime::ZERO),
                start: au.place.au,
            },
            None => self.run.as_ref()?.main.channel,
        };
        let period = opened.or(self.run.as_ref().map(|run| run.period))?;
        let removals = au.units(self.plan.id.point, au.nominal_removal, complete).map(|unit| {
            let earliest = self.earliest(&channel, &period, au, &unit, opened.is_some());
            let (_, last_bit) = channel.send(earliest, self.bit_time * unit.bits.likely);
            au.late_removal(&unit, last_bit, config.late_removal).unwrap_or(unit.nominal_removal)
        });
        removals.last()
    }

    /// Passes an access unit through the CPB.
    pub fn run(&mut self, au: &AccessUnit, reports_timing: bool, cx: &mut Context) -> Outcome {
        let nominal = self.regrid.join(au.nominal_removal, &mut self.bit_time);
        let opened = self.period_of(au, cx.config);
        if let Some(period) = opened {
            self.open_period(au, period, nominal, cx);
        }
        let Some(mut run) = self.run.take() else {
            return Outcome::Untested;
        };
        let (point, terms) =
            (self.plan.id.point, Terms { opens_period: opened.is_some(), reports_timing });
        let outcome = match au.is_divided() {
            true => self.pass(&mut run, au, au.units(point, nominal, true), terms, cx),
            false => self.pass(&mut run, au, std::iter::once(au.whole(point, nominal)), terms, cx),
        };
        self.run = Some(run);
        outcome
    }

    #[inline]
    fn pass(
        &mut self,
        run: &mut Run,
        au: &AccessUnit,
        units: impl Iterator<Item = Unit>,
        Terms { opens_period, reports_timing }: Terms,
        cx: &mut Context,
    ) -> Outcome {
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
            if self.gauges.smallest_margin.as_ref().is_none_or(|smallest| margin < *smallest) {
                self.gauges.smallest_margin = Some(margin);
            }
            has_late_unit |= margin.is_negative();
            if run.prefilled < Bits::ZERO && !au.format.low_delay() {
                if margin.is_negative() {
                    underflow[0] = underflow[0].or_else(|| self.underflow(run, au, &unit, cx));
                }
                underflow[1] =
                    underflow[1].or_else(|| self.lateness(&unit, &run.others.as_ref()?.latest));
            }
            if reports_timing {
                let removal = late_removal.unwrap_or(unit.nominal_removal);
                self.report_unit(au, &unit, [first_bit, last_bit, removal], cx);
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

    /// Another start tells nothing new once this one fails, and nothing sure without exact sizes.
    fn checks_other_starts(&self, run: &Run, doubt: &Doubt) -> bool {
        run.others.is_some()
            && !(run.has_failed || doubt.follows_gap || doubt.blurs(self.plan.id.point))
    }

    fn trusts_bytes(&self, config: &ModelConfig) -> bool {
        !config.resync || config.is_own_output || self.plan.supplied_delay.is_some()
    }

    /// Returns when the unit began to arrive, and when it is removed if that is late.
    #[inline]
    fn deliver(
        &self,
        run: &mut Run,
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
