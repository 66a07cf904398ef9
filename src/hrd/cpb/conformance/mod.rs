// SPDX-License-Identifier: MPL-2.0

//! One conformance test: one schedule at one point (H.264 C.3, H.265 C.4).

mod access_unit;
mod faults;
mod start;
mod timing;

use std::collections::VecDeque;

use super::arrival::{Channel, Cpb};
use super::occupancy::Occupancy;
use super::period::Period;
use super::plan::TestPlan;
use super::starts::OtherStarts;
use super::uncertainty::SizeUncertainty;
use crate::hrd::report::{Reading, Timing};
use crate::hrd::{Findings, HrdTime, ModelConfig};
use crate::syntax::Bits;

/// What all tests share.
pub(crate) struct Context<'a> {
    pub config: &'a ModelConfig,
    pub uncertainty: &'a mut SizeUncertainty,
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
struct RunningHrd {
    period: Period,
    uses_alternative: bool,
    main: Cpb,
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
    run: Option<Box<RunningHrd>>,
    /// The last run's buffer, so that the next need not grow one again.
    emptied: Occupancy,
    /// Access units that wait for their fullness, if this test reports timing.
    timings: VecDeque<Timing>,
    /// The first overflow among the removed units of an access unit, for each buffer.
    overflow: [Option<Reading>; 2],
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

    /// When the previous access unit had arrived, at the earliest if sizes are `bounded`.
    pub fn last_arrival(&self, bounded: bool) -> Option<HrdTime> {
        let run = self.run.as_ref()?;
        Some(if bounded { run.smallest } else { run.main.channel }.free_from)
    }

    /// Another start tells nothing new once this one fails, and nothing sure without exact sizes.
    fn checks_other_starts(&self, run: &RunningHrd, uncertainty: &SizeUncertainty) -> bool {
        run.others.is_some()
            && !(run.has_failed
                || uncertainty.follows_gap
                || uncertainty.is_bounded_at(self.plan.id.point))
    }

    fn trusts_bytes(&self, config: &ModelConfig) -> bool {
        !config.resync || config.is_own_output || self.plan.supplied_delay.is_some()
    }
}
