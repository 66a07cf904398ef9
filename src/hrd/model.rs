// SPDX-License-Identifier: MPL-2.0

//! Runs every check on each complete access unit.

use std::sync::Arc;

use super::cpb::{AccessUnit, Context, Doubt, Outcome, Test};
use super::dpb::{Decoded, Dpb};
use super::levels::LevelCheck;
use super::needs::{Need, Needs};
use super::reordering::Reordering;
use super::report::{Remark, Report};
use super::signalling::SignallingCheck;
use super::{
    Basis, Continuity, Findings, Format, Gauges, HrdTime, LevelNeeded, ModelConfig, Place, Planned,
    Rule, TestPlan, Untested, plan_tests, promises,
};
use crate::syntax::{Accuracy, Bits, Extent, Missing, Picture, Provenance};

/// An access unit with everything that is known about it.
pub(crate) struct Examined<'a> {
    pub place: Place,
    pub picture: &'a Picture,
    pub format: &'a Arc<Format>,
    pub extent: &'a Extent,
    pub planned: &'a Planned,
    pub continuity: Continuity,
    /// Whether the break before it is only that another stream has been joined on.
    pub is_join: bool,
}

impl<'a> Examined<'a> {
    fn access_unit(&self) -> AccessUnit<'a> {
        let Self { place, picture, format, extent, planned, .. } = *self;
        AccessUnit { place, picture, format, extent, nominal_removal: planned.nominal_removal }
    }
}

/// How the stream has fared so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Summary {
    /// The driving test comes first.
    pub tests: Vec<(TestPlan, Gauges)>,
    pub dpb_fullness: u32,
    pub dpb_highest: u32,
    pub reorder_depth: u32,
    /// The largest share used of each level limit.
    pub limits: Vec<(Rule, f64)>,
    pub level_needed: Option<LevelNeeded>,
    pub needs: Vec<Need>,
}

pub(crate) struct Model {
    config: ModelConfig,
    /// The format that `tests` are for, and whether SEI timed it.
    planned_for: Option<(Arc<Format>, bool)>,
    tests: Vec<Test>,
    doubt: Doubt,
    dpb: Dpb,
    levels: LevelCheck,
    signalling: SignallingCheck,
    reordering: Reordering,
    needs: Option<Needs>,
}

impl Model {
    pub fn new(config: ModelConfig) -> Self {
        Self {
            config,
            planned_for: None,
            tests: Vec::new(),
            doubt: Doubt::default(),
            dpb: Dpb::default(),
            levels: LevelCheck::default(),
            signalling: SignallingCheck::default(),
            reordering: Reordering::default(),
            needs: None,
        }
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.config.report_timing = report;
    }

    pub fn set_provenance(&mut self, provenance: Provenance) {
        self.doubt.padding_unknown = provenance == Provenance::Reframed;
        self.doubt.is_bounded |= self.doubt.padding_unknown;
    }

    pub fn has_begun(&self) -> bool {
        self.planned_for.is_some()
    }

    pub fn is_bounded(&self) -> bool {
        self.doubt.is_bounded
    }

    pub fn driver(&self) -> Option<&TestPlan> {
        self.tests.first().map(|test| &test.plan)
    }

    /// Whether there is a test to run that has not been able to start.
    pub fn is_waiting(&self) -> bool {
        !self.tests.is_empty() && self.last_arrival().is_none()
    }

    /// When the last access unit had arrived in the driving test.
    pub fn last_arrival(&self) -> Option<HrdTime> {
        self.tests.first()?.last_arrival(self.doubt.is_bounded)
    }

    /// When the last unit so far of an access unit will leave. It need not be `complete`.
    pub fn predict(&self, input: &Examined, complete: bool) -> Option<HrdTime> {
        let au = input.access_unit();
        let running = self
            .tests
            .first()
            .filter(|_| input.continuity != Continuity::Broken && self.is_planned_for(input));
        let predict = |test: &Test| test.predict(&au, complete, &self.config, &self.doubt);
        match running {
            Some(test) => predict(test),
            None => predict(&Test::new(*plan_tests(input.format, &self.config, true).first()?)),
        }
    }

    fn is_planned_for(&self, input: &Examined) -> bool {
        let has_sei = input.planned.is_signalled();
        self.planned_for.as_ref().is_some_and(|(format, had_sei)| {
            Arc::ptr_eq(format, input.format) && *had_sei == has_sei
        })
    }

    pub fn check(&mut self, input: &Examined, findings: &mut Findings) {
        let Examined { place, picture, format, extent, planned, continuity, is_join } = *input;
        if self.config.only_times && !format.low_delay() {
            return;
        }
        let has_sei = planned.is_signalled();
        let has_other_clock =
            self.planned_for.as_ref().is_some_and(|(_, had_sei)| *had_sei != has_sei);
        if continuity == Continuity::Broken || has_other_clock {
            self.interrupt(is_join && !has_other_clock, findings);
        } else if continuity == Continuity::Suspect {
            self.reordering.interrupt();
            self.doubt.follows_gap = true;
            self.doubt.gap_unreported = true;
            self.dpb.suspect_loss();
        }
        if !self.is_planned_for(input) {
            self.adopt(input, findings);
        }
        if extent.accuracy == Accuracy::Bounded
            && !self.tests.is_empty()
            && !std::mem::replace(&mut self.doubt.is_bounded, true)
        {
            findings.remark_once(place.au, Remark::UnusableOffsets);
        }
        let nominal = has_sei.then_some(planned.nominal_removal);
        self.signalling.check_picture(picture, format, nominal, &self.config, place, findings);
        promises::check_picture(picture, extent, place, findings);
        self.reordering.check(picture, format, place, findings);
        if planned.basis == Basis::Stalled {
            findings.judge(Rule::RemovalOrder, None, place, false, || {
                let delay = picture.sei.timing.unwrap_or_default().removal_delay.0;
                format!(
                    "The removal delay is {delay} ticks, which is not after the last picture's."
                )
            });
        }
        if format.by_unit {
            self.signalling.check_units(picture, format, extent, place, findings);
        }
        if let Some(missing) =
            picture.references.missing.filter(|_| continuity != Continuity::Broken)
        {
            findings.judge(Rule::MissingReference, None, place, false, || match missing {
                Missing::Released => {
                    "The picture predicts from one that is no longer marked as a reference."
                        .to_owned()
                }
                Missing::NeverReceived => {
                    "The picture follows a reference picture that is not in the stream.".to_owned()
                }
            });
        }
        self.run_buffers(input, findings);
        findings.advance(place);
    }

    fn run_buffers(&mut self, input: &Examined, findings: &mut Findings) {
        let Examined { place, picture, format, extent, planned, .. } = *input;
        let au = input.access_unit();
        let config = &self.config;
        let mut cx = Context { config, doubt: &mut self.doubt, findings };
        let mut outcome = Outcome::Untested;
        for (index, test) in self.tests.iter_mut().enumerate() {
            // With no pace to go by, a level's buffer has only to hold each picture.
            if planned.basis == Basis::Guess && test.plan.is_of_level {
                test.settle(true, &mut cx);
            }
            let own = test.run(&au, index == 0 && config.report_timing, &mut cx);
            outcome = if index == 0 { own } else { outcome };
        }
        // The new period has been checked against whatever the last one lacked.
        cx.doubt.follows_gap &= picture.sei.period.is_none();

        let is_tested = !matches!(outcome, Outcome::Untested);
        let removal =
            if let Outcome::Late(time) = outcome { time } else { planned.nominal_removal };
        let output = removal + planned.output_delay;
        // Before the HRD starts, a low-delay picture's actual removal time is unknown.
        let times = (planned.is_signalled() && (is_tested || !format.low_delay()))
            .then_some((removal, output));
        self.dpb.decode(
            &Decoded { place, picture, format, times, reordering: &self.reordering },
            &mut self.levels,
            cx.findings,
        );
        if self.dpb.take_gap() {
            cx.doubt.confirm_gap(place.au, cx.findings);
        }
        match planned.is_signalled() {
            true => self.levels.check_timed(
                &au,
                times.map(|_| removal),
                config.every_start,
                cx.findings,
            ),
            false => self.levels.check_untimed(&au, planned.basis, cx.findings),
        }
        let coverage = &mut cx.findings.counts.coverage;
        coverage.count(is_tested.then_some(()).ok_or(match format.sequence.hrd {
            _ if !self.tests.is_empty() => Untested::NoBufferingPeriod,
            Some(_) => Untested::NoPictureTiming,
            None => Untested::NoParameters,
        }));
        if planned.basis == Basis::Guess {
            coverage.count_unpaced();
        }
        let bits = || extent.size.at(format.driver.point).likely;
        if let Some(needs) = &mut self.needs {
            let filler = if config.is_own_output { extent.filler_bytes } else { 0 };
            needs.add(planned.nominal_removal, bits() - Bits::from_bytes(filler));
        }
        match self.tests.first_mut().filter(|_| is_tested) {
            _ if !config.report_timing => {}
            Some(test) => test.report_output(output, self.dpb.fullness),
            None => cx.findings.reports.push(Report::Picture {
                place,
                bits: bits(),
                dpb_fullness: self.dpb.fullness,
            }),
        }
        for test in &mut self.tests {
            test.settle(false, &mut cx);
        }
    }

    /// Takes on new parameters. Tests that they keep run on, as Annex C has it.
    #[cold]
    fn adopt(&mut self, input: &Examined, findings: &mut Findings) {
        let (format, has_sei) = (input.format, input.planned.is_signalled());
        let mut old = std::mem::take(&mut self.tests);
        for plan in plan_tests(format, &self.config, has_sei) {
            let mut test = old
                .iter()
                .position(|test| test.plan.id == plan.id)
                .map_or_else(|| Test::new(plan), |index| old.swap_remove(index));
            test.change(plan);
            self.tests.push(test);
        }
        for mut test in old {
            test.settle(
                true,
                &mut Context { config: &self.config, doubt: &mut self.doubt, findings },
            );
            findings.retire(test.plan.id, input.place);
        }
        if self.config.measure_needs && self.needs.is_none() {
            let declared =
                plan_tests(format, &self.config, true).first().map(|plan| plan.schedule.bit_rate);
            self.needs = Some(Needs::new(declared));
        }
        self.reordering.interrupt();
        self.levels.check_sequence(format, &self.config, input.place, findings);
        promises::check_sequence(&format.sequence, input.place, findings);
        SignallingCheck::check_sequence(format, &self.config, input.place, findings);
        self.planned_for = Some((format.clone(), has_sei));
    }

    /// Judges what has arrived. The HRD starts again at the next buffering period.
    pub fn stop(&mut self, findings: &mut Findings) {
        self.interrupt(false, findings);
    }

    /// A supplied buffer is the user's channel, which no join refills.
    #[cold]
    fn interrupt(&mut self, is_join: bool, findings: &mut Findings) {
        let mut cx = Context { config: &self.config, doubt: &mut self.doubt, findings };
        for test in &mut self.tests {
            test.settle(!(is_join && test.plan.supplied_delay.is_some()), &mut cx);
        }
        self.reordering.interrupt();
        self.doubt.follows_gap = false;
        self.doubt.gap_unreported = false;
        self.dpb.interrupt();
        self.levels.interrupt();
        self.signalling.interrupt();
        if let Some(needs) = self.needs.as_mut().filter(|_| !is_join) {
            needs.interrupt();
        }
    }

    pub fn summary(&self) -> Summary {
        Summary {
            tests: self.tests.iter().map(|test| (test.plan, test.gauges)).collect(),
            dpb_fullness: self.dpb.fullness,
            dpb_highest: self.dpb.highest,
            reorder_depth: self.reordering.deepest(),
            limits: self.levels.usage(),
            level_needed: self.levels.needed(),
            needs: self.needs.as_ref().map_or_else(Vec::new, Needs::results),
        }
    }
}
