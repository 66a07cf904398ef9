// SPDX-License-Identifier: MPL-2.0

//! Which tests to run: all that the stream signals, or the one that the user describes.

use crate::hrd::format::ninety_khz;
use crate::hrd::{Format, HrdTime, ModelConfig, TestId};
use crate::syntax::{Bits, Picture, Point, Schedule};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TestPlan {
    pub id: TestId,
    pub schedule: Schedule,
    /// Stands in for the delays of the buffering periods.
    pub supplied_delay: Option<HrdTime>,
    pub source: TestSource,
}

/// Whose buffer a test has. A stream fits a level's if any timing of its own makes it fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TestSource {
    /// The stream's, or one that the user has put in its place.
    Own,
    /// The level's, which E.2.2 infers for a conformance point without HRD parameters.
    Inferred,
    /// The level's, run only while the stream's own test waits for a buffering period.
    StandIn,
}

impl TestPlan {
    pub fn is_of_level(&self) -> bool {
        self.source != TestSource::Own
    }
}

/// The driving test comes first. `has_sei` is whether SEI gives the removal times.
pub(crate) fn plan_tests(format: &Format, config: &ModelConfig, has_sei: bool) -> Vec<TestPlan> {
    let hrd = format.sequence.hrd.as_ref();
    let driver = format.driver;
    let schedules = hrd.map(|hrd| match &hrd.sub_picture {
        Some(sub_picture) if format.by_unit => &sub_picture.schedules,
        _ => &hrd.schedules,
    });
    let mut plans: Vec<_> = Point::BOTH
        .into_iter()
        .zip(schedules.into_iter().flatten())
        .flat_map(|(point, schedules)| {
            let plan = move |(index, &schedule)| TestPlan {
                id: TestId { point, schedule: index },
                schedule,
                supplied_delay: None,
                source: TestSource::Own,
            };
            (0..).zip(schedules).map(plan)
        })
        .collect();
    plans.sort_by_key(|plan| plan.id != driver);
    let supplied = &config.supplied;
    if supplied.describes_buffer() || (!has_sei && supplied.frame_rate.is_some()) {
        let test = supplied_test(driver, plans.first().map(|plan| plan.schedule), config, has_sei);
        return match test {
            None if !has_sei => level_tests(format, config).collect(),
            test => test.into_iter().collect(),
        };
    }
    // Without removal times from the stream, a fault could be the guess's and not the stream's.
    if !has_sei {
        plans.clear();
    }
    for plan in level_tests(format, config) {
        let is_signalled = plans.iter().any(|own| own.id.point == plan.id.point);
        plans.push(if is_signalled {
            TestPlan { source: TestSource::StandIn, ..plan }
        } else {
            plan
        });
    }
    plans
}

/// The buffer of the level that the user has chosen, at both points.
fn level_tests(format: &Format, config: &ModelConfig) -> impl Iterator<Item = TestPlan> {
    let limits = if config.level.is_some() { format.limits.as_ref() } else { None };
    let points =
        if config.point == Some(Point::Vcl) { [Point::Vcl, Point::Nal] } else { Point::BOTH };
    points.into_iter().filter_map(move |point| {
        let schedule = limits?.schedule(point)?;
        let supplied_delay = Some(HrdTime::ratio(schedule.cpb_size.unsigned(), schedule.bit_rate));
        Some(TestPlan {
            id: TestId { point, schedule: 0 },
            schedule,
            supplied_delay,
            source: TestSource::Inferred,
        })
    })
}

fn supplied_test(
    id: TestId,
    signalled: Option<Schedule>,
    config: &ModelConfig,
    has_sei: bool,
) -> Option<TestPlan> {
    let supplied = &config.supplied;
    let bit_rate = supplied.bit_rate.or(signalled.map(|schedule| schedule.bit_rate))?;
    let one_second = Bits::saturating(bit_rate);
    let cpb_size =
        supplied.cpb_size.or(signalled.map(|schedule| schedule.cpb_size)).unwrap_or(one_second);
    // The stream's padding and initial delays were worked out for its own rate only.
    let as_signalled = signalled.filter(|schedule| has_sei && schedule.bit_rate == bit_rate);
    let cbr = supplied.cbr.unwrap_or(
        as_signalled.is_some_and(|schedule| schedule.cbr && supplied.bit_rate.is_none()),
    );
    // VBR is best off starting full. CBR needs room above too, and encoders usually leave a tenth.
    let usual_delay = HrdTime::ratio(
        if cbr { cpb_size.unsigned() / 10 * 9 } else { cpb_size.unsigned() },
        bit_rate,
    );
    let keeps_delays =
        as_signalled.is_some_and(|schedule| supplied.bit_rate.is_none() || (cbr && schedule.cbr));
    let supplied_delay = supplied.initial_delay.or((!keeps_delays).then_some(usual_delay));
    Some(TestPlan {
        id,
        schedule: Schedule { bit_rate, cpb_size, cbr },
        supplied_delay,
        source: TestSource::Own,
    })
}

/// The initial delay with which the driving test would start at a picture.
pub(crate) fn initial_delay(
    picture: &Picture,
    format: &Format,
    config: &ModelConfig,
) -> Option<HrdTime> {
    if picture.sei.period.is_none() && !config.supplied.describes_buffer() {
        return None;
    }
    let plan = *plan_tests(format, config, picture.sei.timing.is_some()).first()?;
    let signalled = picture
        .sei
        .period
        .as_ref()
        .map(|period| period.at(plan.id.point, plan.id.schedule.into()).default);
    plan.supplied_delay.or(signalled.map(|pair| ninety_khz(pair.delay.into())))
}
