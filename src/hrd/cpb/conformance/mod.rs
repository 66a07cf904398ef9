// SPDX-License-Identifier: MPL-2.0

//! One conformance test: one schedule at one point (H.264 C.3, H.265 C.4).

mod faults;
mod passage;
mod start;
mod timing;

use std::collections::VecDeque;

use super::arrival::{Channel, Filling};
use super::doubt::Doubt;
use super::occupancy::Occupancy;
use super::period::Period;
use super::plan::TestPlan;
use super::starts::OtherStarts;
use crate::hrd::report::{Reading, Timing};
use crate::hrd::time::{Grid, Regrid, Time};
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
struct Run<T> {
    period: Period<T>,
    uses_alternative: bool,
    main: Filling<T>,
    /// Arrival since the last buffering period at the smallest and the largest possible sizes.
    smallest: Channel<T>,
    largest: Channel<T>,
    others: Option<Box<OtherStarts<T>>>,
    /// As in `Gauges`, which need then only be looked at when this falls.
    smallest_margin: Option<T>,
    /// Bits still to come that were in the CPB at the start.
    prefilled: Bits,
    has_failed: bool,
}

impl<T: Time> Run<T> {
    fn map<U: Time>(self, convert: impl Fn(T) -> U + Copy) -> Run<U> {
        Run {
            period: self.period.map(convert),
            uses_alternative: self.uses_alternative,
            main: self.main.map(convert),
            smallest: self.smallest.map(convert),
            largest: self.largest.map(convert),
            others: self.others.map(|others| Box::new(others.map(convert))),
            smallest_margin: self.smallest_margin.map(convert),
            prefilled: self.prefilled,
            has_failed: self.has_failed,
        }
    }
}

pub(crate) struct Test<T> {
    pub plan: TestPlan,
    pub gauges: Gauges,
    grid: Grid,
    /// The time that one bit takes, on a grid with the removal times.
    bit_time: T,
    regrid: Regrid,
    /// A CPB size that stays in force until the next removal.
    outgoing_size: Option<Bits>,
    /// The time that reports call 0: the first start's first arrival.
    origin: Option<HrdTime>,
    run: Option<Box<Run<T>>>,
    /// The last run's buffer, so that the next need not grow one again.
    emptied: Occupancy<T>,
    /// Access units that wait for their fullness, if this test reports timing.
    timings: VecDeque<Timing>,
    /// The first overflow among the removed units of an access unit, for each buffer.
    overflow: [Option<Reading>; 2],
}

/// When an access unit has left the CPB.
#[derive(Clone, Copy)]
pub(crate) enum Outcome<T> {
    /// The HRD has not been able to start.
    Untested,
    Nominal,
    /// With low delay, once it had arrived.
    Late(T),
}

impl Test<HrdTime> {
    pub fn new(plan: TestPlan) -> Self {
        Self {
            plan,
            gauges: Gauges::default(),
            grid: Grid::default(),
            bit_time: HrdTime::ratio(1, plan.schedule.bit_rate),
            regrid: Regrid::default(),
            outgoing_size: None,
            origin: None,
            run: None,
            emptied: Occupancy::default(),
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
}

impl<T: Time> Test<T> {
    /// The same test, in another kind of time. All its times have to lie on `grid`.
    pub fn recount<U: Time>(self, grid: Grid) -> Test<U> {
        let Self { plan, gauges, outgoing_size, origin, timings, overflow, .. } = self;
        let convert = |time: T| U::of(time.exact(self.grid), grid);
        Test {
            plan,
            gauges,
            grid,
            bit_time: U::of(HrdTime::ratio(1, plan.schedule.bit_rate), grid),
            regrid: Regrid::default(),
            outgoing_size,
            origin,
            run: self.run.map(|run| Box::new(run.map(convert))),
            emptied: Occupancy::default(),
            timings,
            overflow,
        }
    }

    pub fn bit_time(&self) -> T {
        self.bit_time
    }

    pub fn is_running(&self) -> bool {
        self.run.is_some()
    }

    /// By how much restarts have moved the times in its buffers.
    pub fn shifts(&self) -> impl Iterator<Item = T> {
        let others = self.run.iter().flat_map(|run| &run.others).map(|others| &others.earliest);
        self.run.iter().map(|run| &run.main).chain(others).map(Filling::shift)
    }

    /// When the previous access unit had arrived, at the earliest if sizes are `bounded`.
    pub fn last_arrival(&self, bounded: bool) -> Option<HrdTime> {
        let run = self.run.as_ref()?;
        Some(if bounded { run.smallest } else { run.main.channel }.free_from.exact(self.grid))
    }

    /// Another start tells nothing new once this one fails, and nothing sure without exact sizes.
    fn checks_other_starts(&self, run: &Run<T>, doubt: &Doubt) -> bool {
        run.others.is_some()
            && !(run.has_failed || doubt.follows_gap || doubt.blurs(self.plan.id.point))
    }

    fn trusts_bytes(&self, config: &ModelConfig) -> bool {
        !config.resync || config.is_own_output || self.plan.supplied_delay.is_some()
    }
}
