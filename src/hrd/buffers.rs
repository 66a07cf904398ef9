// SPDX-License-Identifier: MPL-2.0

//! Every test's CPB and the DPB, and a picture's way through them.

use crate::hrd::cpb::{Context, Outcome, Test};
use crate::hrd::dpb::{Decoded, Dpb};
use crate::hrd::levels::LevelCheck;
use crate::hrd::reordering::Reordering;
use crate::hrd::{
    Basis, Gauges, ParsedAu, Report, TestPlan, TestSource, Tested, Untested, plan_tests,
};

#[derive(Default)]
pub(super) struct HrdBuffers {
    /// The driving test comes first.
    tests: Vec<Test>,
    dpb: Dpb,
}

impl HrdBuffers {
    /// Takes on new parameters. Tests that they keep run on, as Annex C has it.
    pub fn adopt(&mut self, input: &ParsedAu, cx: &mut Context) {
        let mut old = std::mem::take(&mut self.tests);
        for plan in plan_tests(input.format, cx.config, input.planned.is_signalled()) {
            let mut test = old
                .iter()
                .position(|test| match plan.source {
                    TestSource::Own => (test.plan.id, test.plan.source) == (plan.id, plan.source),
                    _ => test.plan == plan,
                })
                .map_or_else(|| Test::new(plan), |index| old.swap_remove(index));
            test.change(plan);
            self.tests.push(test);
        }
        for mut test in old {
            test.settle(true, cx);
            if self.tests.iter().all(|new| new.plan.id != test.plan.id) {
                cx.findings.retire(test.plan.id, input.place);
            }
        }
    }

    pub fn driver(&self) -> Option<&Test> {
        self.tests.first()
    }

    pub fn gauges(&self) -> Vec<(TestPlan, Gauges)> {
        let has_stood_in = |test: &&Test| {
            test.plan.source != TestSource::StandIn || test.gauges.initial_delay.is_some()
        };
        self.tests.iter().filter(has_stood_in).map(|test| (test.plan, test.gauges)).collect()
    }

    /// In frames: now, and at the most.
    pub fn dpb_fullness(&self) -> (u32, u32) {
        (self.dpb.fullness, self.dpb.highest)
    }

    pub fn reset_gauges(&mut self) {
        for Test { gauges, .. } in &mut self.tests {
            *gauges = Gauges {
                initial_delay: gauges.initial_delay,
                fullness: gauges.fullness,
                ..Gauges::default()
            };
        }
        self.dpb.highest = self.dpb.fullness;
    }

    pub fn suspect_loss(&mut self) {
        self.dpb.suspect_loss();
    }

    /// A supplied buffer is the user's channel, which no join refills.
    pub fn interrupt(&mut self, is_join: bool, cx: &mut Context) {
        for test in &mut self.tests {
            let is_supplied = test.plan.supplied_delay.is_some() && !test.plan.is_of_level();
            test.settle(!(is_join && is_supplied), cx);
        }
        self.dpb.interrupt();
    }

    /// Takes a picture, which `reordering` has seen.
    pub fn run(
        &mut self,
        input: &ParsedAu,
        levels: &mut LevelCheck,
        reordering: &Reordering,
        cx: &mut Context,
    ) {
        let ParsedAu { place, picture, format, extent, planned, .. } = *input;
        let (au, config) = (input.access_unit(), cx.config);
        let (mut outcome, mut reports_timing) = (None, config.report_timing);
        let mut tested = None;
        for test in &mut self.tests {
            let is_relieved =
                test.plan.source == TestSource::StandIn && tested == Some(Tested::Own);
            // With no pace to go by, a level's buffer has only to hold each picture.
            if is_relieved || (planned.basis == Basis::Guess && test.plan.is_of_level()) {
                test.settle(true, cx);
            }
            if is_relieved {
                continue;
            }
            let own = test.run(&au, std::mem::take(&mut reports_timing), cx);
            outcome.get_or_insert(own);
            if !matches!(own, Outcome::Untested) {
                tested.get_or_insert(if test.plan.is_of_level() {
                    Tested::ByLevel
                } else {
                    Tested::Own
                });
            }
        }
        let outcome = outcome.unwrap_or(Outcome::Untested);
        // The new period has been checked against whatever the last one lacked.
        cx.uncertainty.follows_gap &= picture.sei.period.is_none();
        if picture.sei.period.is_some() {
            cx.uncertainty.truncation.end_period();
        }

        let is_tested = !matches!(outcome, Outcome::Untested);
        let removal =
            if let Outcome::Late(time) = outcome { time } else { planned.nominal_removal };
        let output = removal + planned.output_delay;
        // Before the HRD starts, a low-delay picture's actual removal time is unknown.
        let times = (planned.is_signalled() && (is_tested || !format.low_delay()))
            .then_some((removal, output));
        self.dpb.decode(
            &Decoded { place, picture, format, times, reordering },
            levels,
            cx.findings,
        );
        if self.dpb.take_gap() {
            cx.uncertainty.confirm_gap(place.au, cx.findings);
        }
        match planned.is_signalled() {
            true => {
                let times = times.map(|_| removal);
                levels.check_timed(&au, times, config, cx.findings)
            }
            false => levels.check_untimed(&au, planned.basis, cx.findings),
        }
        let coverage = &mut cx.findings.counts.coverage;
        if picture.coding.is_intra || picture.random_access {
            coverage.start_decoding();
        }
        coverage.count(tested.ok_or_else(|| match format.sequence.hrd {
            _ if !self.tests.is_empty() => Untested::NoBufferingPeriod,
            Some(_) => Untested::NoPictureTiming,
            None => Untested::NoParameters,
        }));
        if planned.basis == Basis::Guess {
            coverage.count_unpaced();
        }
        match self.tests.first_mut() {
            _ if !config.report_timing => {}
            Some(test) if is_tested => test.report_output(output, self.dpb.fullness),
            _ => cx.findings.reports.push(Report::Picture {
                place,
                bits: extent.size.at(format.driver.point).likely,
                dpb_fullness: self.dpb.fullness,
            }),
        }
        for test in &mut self.tests {
            test.settle(false, cx);
        }
    }
}
