// SPDX-License-Identifier: MPL-2.0

//! One conformance test: one schedule at one point (H.264 C.3, H.265 C.4).

use std::collections::VecDeque;

use super::arrival::{Channel, Filling};
use super::doubt::{Doubt, Failure};
use super::occupancy::{Removal, Stay};
use super::period::Period;
use super::plan::TestPlan;
use super::starts::OtherStarts;
use super::units::{AccessUnit, Unit};
use crate::hrd::format::ninety_khz;
use crate::hrd::report::{Buffer, Fault, Passage, Reading, Remark, Report, Timing};
use crate::hrd::{Config, Findings, HrdTime, Rule};
use crate::syntax::{Accuracy, Bits, Point};

/// What all tests share.
pub(crate) struct Context<'a> {
    pub config: &'a Config,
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
    /// A CPB size that stays in force until the next removal.
    outgoing_size: Option<Bits>,
    /// The time that reports call 0: the first start's first arrival.
    origin: Option<HrdTime>,
    run: Option<Run>,
    /// Access units that wait for their fullness, if this test reports timing.
    timings: VecDeque<Timing>,
    /// The first overflow among the removed units of an access unit, for each buffer.
    overflow: [Option<Reading>; 2],
}

/// An access unit's passage through the CPB.
#[derive(Clone, Copy)]
pub(crate) struct Outcome {
    pub first_bit: HrdTime,
    pub last_bit: HrdTime,
    /// Of its first decoding unit.
    pub first_removal: HrdTime,
    pub removal: HrdTime,
}

impl Test {
    pub fn new(plan: TestPlan) -> Self {
        Self {
            plan,
            gauges: Gauges::default(),
            bit_time: HrdTime::ratio(1, plan.schedule.bit_rate),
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

    fn period_of(&self, au: &AccessUnit, config: &Config) -> Option<Period> {
        let alternative = match &self.run {
            // Supplied parameters know no periods, and begin anew only to get over a fault.
            Some(run)
                if self.plan.supplied_delay.is_some()
                    && !(run.has_failed && config.resync && au.picture.random_access) =>
            {
                return None;
            }
            Some(run) => run.uses_alternative,
            None => au.picture.sei.period.as_ref().is_some_and(|period| period.uses_alternative),
        };
        Period::of(au, &self.plan, alternative, self.bit_time)
    }

    /// Whether the fullness is taken anew at a buffering period, whatever that signals.
    fn must_restart(&self, config: &Config, doubt: &Doubt) -> bool {
        self.run.as_ref().is_none_or(|run| {
            (run.has_failed && config.resync)
                || (doubt.is_bounded && self.plan.id.point == Point::Nal)
        })
    }

    fn earliest(
        &self,
        period: &Period,
        au: &AccessUnit,
        unit: &Unit,
        opens_period: bool,
    ) -> Option<HrdTime> {
        (!self.plan.schedule.cbr).then(|| {
            unit.nominal_removal - period.lead(au.is_divided(), opens_period && unit.index == 0)
        })
    }

    /// How far the first start's arrival is put off by a later first bit, or brought forward by
    /// bits already held.
    fn head_start(&self, config: &Config) -> Option<HrdTime> {
        let first_arrival = config.first_arrival.unwrap_or(HrdTime::ZERO);
        self.origin.is_none().then(|| first_arrival - self.bit_time * config.initial_fullness)
    }

    /// The removal time of the last unit of `au`, which need not be `complete`, without running it.
    pub fn predict(
        &self,
        au: &AccessUnit,
        complete: bool,
        config: &Config,
        doubt: &Doubt,
    ) -> Option<HrdTime> {
        let opened = self.period_of(au, config);
        let mut channel = match opened.filter(|_| self.must_restart(config, doubt)) {
            Some(period) => Channel {
                free_from: au.nominal_removal - period.delay
                    + self.head_start(config).unwrap_or(HrdTime::ZERO),
                start: 0,
            },
            None => self.run.as_ref()?.main.channel,
        };
        let period = opened.or(self.run.as_ref().map(|run| run.period))?;
        let removals = au.units(self.plan.id.point, au.nominal_removal, complete).map(|unit| {
            let earliest = self.earliest(&period, au, &unit, opened.is_some());
            au.removal(
                &unit,
                channel.send(earliest, self.bit_time * unit.bits.likely).1,
                config.late_removal,
            )
        });
        removals.last()
    }

    /// Passes an access unit through the CPB. Returns nothing until the HRD can start.
    pub fn run(
        &mut self,
        au: &AccessUnit,
        reports_timing: bool,
        cx: &mut Context,
    ) -> Option<Outcome> {
        let nominal = au.nominal_removal.on_grid_of(self.bit_time);
        self.bit_time = self.bit_time.on_grid_of(nominal);
        let opened = self.period_of(au, cx.config);
        if let Some(period) = opened {
            self.open_period(au, period, nominal, cx);
        }
        let mut run = self.run.take()?;
        let before = run.main.channel;
        let mut outcome: Option<Outcome> = None;
        let mut underflow = [None; 2];
        let mut has_late_unit = false;
        for unit in au.units(self.plan.id.point, nominal, true) {
            let earliest = self
                .earliest(&run.period, au, &unit, opened.is_some())
                .filter(|_| run.prefilled <= Bits::ZERO);
            let stay = self.deliver(&mut run, au, &unit, earliest, cx);
            has_late_unit |= unit.nominal_removal < stay.last_bit;
            if run.prefilled < Bits::ZERO && !au.format.low_delay() {
                underflow[0] = underflow[0].or_else(|| self.underflow(&run, au, &unit, cx));
                underflow[1] =
                    underflow[1].or_else(|| self.lateness(&unit, &run.others.as_ref()?.latest));
            }
            if reports_timing && au.is_divided() {
                let passage = self.passage(
                    stay.bits,
                    [stay.first_bit, stay.last_bit, unit.nominal_removal, stay.removal],
                );
                cx.findings.reports.push(Report::UnitTiming {
                    au: au.place.au,
                    du: unit.index,
                    passage,
                });
            }
            let (first_bit, first_removal) = outcome
                .map_or((stay.first_bit, stay.removal), |so_far| {
                    (so_far.first_bit, so_far.first_removal)
                });
            outcome = Some(Outcome {
                first_bit,
                last_bit: stay.last_bit,
                first_removal,
                removal: stay.removal,
            });
        }
        self.outgoing_size = None;
        run.has_failed |= underflow[0].is_some();
        self.gauges.underflows += u64::from(underflow[0].is_some());
        cx.findings.judge_buffer(
            Fault::Underflow(Buffer::Cpb, self.plan.id),
            au.place,
            underflow[0],
        );
        if self.checks_other_starts(&run, cx.doubt) {
            cx.findings.judge_buffer(
                Fault::Underflow(Buffer::CpbFromLaterStart, self.plan.id),
                au.place,
                underflow[1],
            );
        }
        if has_late_unit && au.is_divided() && au.format.low_delay() {
            self.check_alignment(au, before, run.period.lead(false, opened.is_some()), cx);
        }
        self.run = Some(run);
        outcome
    }

    /// Another start tells nothing new once this one fails, and nothing sure without exact sizes.
    fn checks_other_starts(&self, run: &Run, doubt: &Doubt) -> bool {
        run.others.is_some()
            && !run.has_failed
            && !doubt.follows_gap
            && !(doubt.is_bounded && self.plan.id.point == Point::Nal)
    }

    fn trusts_bytes(&self, config: &Config) -> bool {
        !config.resync || self.plan.supplied_delay.is_some()
    }

    fn open_period(&mut self, au: &AccessUnit, period: Period, nominal: HrdTime, cx: &mut Context) {
        let cbr = self.plan.schedule.cbr;
        // H.264 C-7, H.265 C-10: an HRD that starts here receives its first bit at this time.
        let mut fresh = Channel { free_from: nominal - period.delay, start: au.place.au };
        let follows_on =
            self.plan.supplied_delay.is_none() && self.check_delay(au, &period, nominal, fresh, cx);
        let restarts = self.must_restart(cx.config, cx.doubt) || (!follows_on && cx.config.resync);
        let head_start = self.head_start(cx.config);
        self.origin.get_or_insert(fresh.free_from);
        self.gauges.initial_delay.get_or_insert(period.delay);
        fresh.free_from += head_start.unwrap_or(HrdTime::ZERO);
        let run = self.run.get_or_insert_with(|| Run {
            period,
            uses_alternative: au
                .picture
                .sei
                .period
                .as_ref()
                .is_some_and(|period| period.uses_alternative),
            main: Filling::new(fresh),
            smallest: fresh,
            largest: fresh,
            others: (cx.config.every_start && self.plan.supplied_delay.is_none())
                .then(|| Box::new(OtherStarts::new(fresh))),
            prefilled: if head_start.is_some() { cx.config.initial_fullness } else { Bits::ZERO },
            has_failed: false,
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
        let now = run.main.channel;
        run.smallest = Channel { free_from: now.free_from - rounding, ..now };
        run.largest = Channel { free_from: now.free_from + rounding, ..now };
    }

    /// Judges a period's initial delay, and returns whether it follows on from earlier arrival.
    fn check_delay(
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
            self.run.as_ref().is_some_and(|run| self.checks_other_starts(run, cx.doubt));
        // After an underflow the mismatch is the same fault again.
        let Some(run) = self.run.as_mut().filter(|run| !(run.has_failed && cx.config.resync))
        else {
            return false;
        };
        let own = period.mismatch(nominal, &run.main.channel, cbr);
        let other = run.others.as_mut().and_then(|others| others.add(period, nominal, fresh, cbr));
        let real = own.filter(|own| {
            let kindest = if own.is_too_long() { &run.smallest } else { &run.largest };
            let is_certain = period
                .mismatch(nominal, kindest, cbr)
                .is_some_and(|still| still.is_too_long() == own.is_too_long());
            let failure = Failure {
                au: au.place.au,
                test: id,
                is_certain,
                lacks_bits: !own.is_too_long(),
                follows_gap: cx.doubt.follows_gap,
            };
            cx.doubt.is_real(failure, trusts_bytes, cx.findings)
        });
        run.has_failed |= real.is_some();
        let found = real.or(other.filter(|_| own.is_none() && checks_others));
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

    fn deliver(
        &mut self,
        run: &mut Run,
        au: &AccessUnit,
        unit: &Unit,
        earliest: Option<HrdTime>,
        cx: &Context,
    ) -> Stay {
        let schedule = self.plan.schedule;
        let duration = self.bit_time * unit.bits.likely;
        let (first_bit, last_bit) = run.main.channel.send(earliest, duration);
        run.smallest.send(earliest, self.bit_time * unit.bits.low);
        let (latest_first_bit, _) = run.largest.send(earliest, self.bit_time * unit.bits.high);
        run.prefilled = run.prefilled.max(Bits::ZERO) - unit.bits.likely;
        let stay = Stay {
            place: au.place,
            ends_access_unit: unit.is_last,
            first_bit,
            last_bit,
            removal: au.removal(unit, last_bit, cx.config.late_removal),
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
            let removal = au.removal(unit, last_bit, cx.config.late_removal);
            others.earliest.hold(Stay {
                first_bit,
                last_bit,
                removal,
                start: others.earliest.channel.start,
                ..stay
            });
        }
        let margin = unit.nominal_removal - last_bit;
        self.gauges.smallest_margin =
            Some(self.gauges.smallest_margin.map_or(margin, |smallest| smallest.min(margin)));
        stay
    }

    /// The reading for a unit that `channel` has just delivered, if it came too late.
    fn lateness(&self, unit: &Unit, channel: &Channel) -> Option<Reading> {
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

    fn underflow(
        &self,
        run: &Run,
        au: &AccessUnit,
        unit: &Unit,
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
    fn check_alignment(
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
        let is_unsure = cx.doubt.is_bounded && id.point == Point::Nal;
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

    fn passage(&self, bits: Bits, times: [HrdTime; 4]) -> Passage {
        let [initial_arrival, final_arrival, nominal_removal, removal] =
            times.map(|time| self.reported(time));
        Passage { bits, initial_arrival, final_arrival, nominal_removal, removal }
    }

    fn reported(&self, time: HrdTime) -> i64 {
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

    /// Judges the removals whose fullness is known. If the data `has_ended`, judges them all and stops.
    pub fn settle(&mut self, has_ended: bool, cx: &mut Context) {
        let Some(mut run) = self.run.take() else {
            return;
        };
        while let Some(removal) = run.main.occupancy.pop(has_ended) {
            let Stay { place, bits, ends_access_unit, .. } = removal.stay;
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
            self.overflow[0] = self.overflow[0].or_else(|| self.overflow(&removal, cx));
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
        let checks_others = self.checks_other_starts(&run, cx.doubt) && self.gauges.overflows == 0;
        while let Some(removal) =
            run.others.as_mut().and_then(|others| others.earliest.occupancy.pop(has_ended))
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
        self.run = (!has_ended).then_some(run);
    }

    fn overflow(&self, removal: &Removal, cx: &mut Context) -> Option<Reading> {
        let reading = excess(removal)?;
        let stay = &removal.stay;
        let allowance = (stay.latest_first_bit - stay.first_bit).bits_at(stay.bit_rate).ceil;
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

/// The reading for a removal that finds the CPB over-full. Exactly full conforms.
fn excess(removal: &Removal) -> Option<Reading> {
    (removal.fullness.ceil > removal.capacity).then(|| Reading {
        fullness: removal.fullness.floor.0,
        size: removal.capacity.unsigned(),
        amount: (removal.fullness.ceil - removal.capacity).unsigned(),
        start: Some(removal.stay.start),
    })
}
