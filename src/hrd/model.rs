// SPDX-License-Identifier: MPL-2.0

//! Runs every check on each complete access unit.

use std::sync::Arc;

use super::buffers::HrdBuffers;
use super::cpb::{AccessUnit, Context, SizeUncertainty, Test};
use super::levels::LevelCheck;
use super::needs::{Need, Needs};
use super::reordering::Reordering;
use super::report::Remark;
use super::signalling::SignallingCheck;
use super::target::TargetCheck;
use super::{
    Basis, Continuity, Findings, Format, Gauges, HrdTime, LevelNeeded, ModelConfig, Place, Planned,
    TestPlan, constraints, plan_tests,
};
use crate::report::Rule;
use crate::syntax::{Accuracy, AuSize, Bits, Missing, Picture, Provenance};

/// An access unit with everything that is known about it.
pub(crate) struct ParsedAu<'a> {
    pub place: Place,
    pub picture: &'a Picture,
    pub format: &'a Arc<Format>,
    pub extent: &'a AuSize,
    pub planned: &'a Planned,
    pub continuity: Continuity,
    /// Whether the break before it is only that another stream has been joined on.
    pub is_join: bool,
}

impl<'a> ParsedAu<'a> {
    pub(super) fn access_unit(&self) -> AccessUnit<'a> {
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
    /// The format that `buffers` are for, and whether SEI timed it.
    planned_for: Option<(Arc<Format>, bool)>,
    buffers: HrdBuffers,
    uncertainty: SizeUncertainty,
    levels: LevelCheck,
    signalling: SignallingCheck,
    reordering: Reordering,
    needs: Option<Needs>,
    target: Option<Box<TargetCheck>>,
}

impl Model {
    pub fn new(config: ModelConfig) -> Self {
        Self {
            config,
            planned_for: None,
            buffers: HrdBuffers::default(),
            uncertainty: SizeUncertainty::default(),
            levels: LevelCheck::default(),
            signalling: SignallingCheck::default(),
            reordering: Reordering::default(),
            needs: None,
            target: config.delivery.target.map(|target| TargetCheck::new(target).into()),
        }
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.config.report_timing = report;
    }

    pub fn set_provenance(&mut self, provenance: Provenance) {
        self.uncertainty.padding_unknown = provenance == Provenance::Reframed;
        self.uncertainty.is_bounded |= self.uncertainty.padding_unknown;
    }

    pub fn set_may_be_truncated(&mut self, may_be_truncated: bool) {
        self.uncertainty.truncation.is_possible = may_be_truncated;
    }

    pub fn format(&self) -> Option<&Format> {
        self.planned_for.as_ref().map(|(format, _)| &**format)
    }

    pub fn has_begun(&self) -> bool {
        self.planned_for.is_some()
    }

    pub fn is_bounded(&self) -> bool {
        self.uncertainty.is_bounded
    }

    pub fn driver(&self) -> Option<&TestPlan> {
        self.buffers.driver().map(|test| &test.plan)
    }

    /// Whether there is a test to run that has not been able to start.
    pub fn is_waiting(&self) -> bool {
        self.driver().is_some() && self.last_arrival().is_none()
    }

    /// When the last access unit had arrived in the driving test.
    pub fn last_arrival(&self) -> Option<HrdTime> {
        self.buffers.driver()?.last_arrival(self.uncertainty.is_bounded)
    }

    /// When the last unit so far of a low-delay access unit will leave. It need not be `complete`.
    pub fn predict(&self, input: &ParsedAu, complete: bool) -> Option<HrdTime> {
        let au = input.access_unit();
        let running = if input.continuity != Continuity::Broken && self.is_planned_for(input) {
            self.buffers.driver()
        } else {
            None
        };
        let predict = |test: &Test| test.predict(&au, complete, &self.config, &self.uncertainty);
        match running {
            Some(test) => predict(test),
            None => predict(&Test::new(*plan_tests(input.format, &self.config, true).first()?)),
        }
    }

    fn is_planned_for(&self, input: &ParsedAu) -> bool {
        let has_sei = input.planned.is_signalled();
        self.planned_for.as_ref().is_some_and(|(format, had_sei)| {
            Arc::ptr_eq(format, input.format) && *had_sei == has_sei
        })
    }

    pub fn check(&mut self, input: &ParsedAu, findings: &mut Findings) {
        let ParsedAu { place, picture, format, extent, planned, continuity, is_join } = *input;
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
            self.uncertainty.follows_gap = true;
            self.uncertainty.gap_unreported = true;
            self.uncertainty.truncation.forget();
            self.buffers.suspect_loss();
        }
        if let (Some((earlier, _)), true) = (&self.planned_for, has_sei) {
            self.levels.check_removal(earlier, planned.nominal_removal, place, findings);
        }
        if !self.is_planned_for(input) {
            self.adopt(input, findings);
        }
        if extent.accuracy == Accuracy::Bounded
            && !self.uncertainty.is_bounded
            && self.driver().is_some()
        {
            self.uncertainty.is_bounded = true;
            findings.remark_once(place.au, Remark::UnusableOffsets);
        }
        let nominal = has_sei.then_some(&planned.nominal_removal);
        self.signalling.check_picture(picture, format, nominal, &self.config, place, findings);
        constraints::check_picture(picture, extent, place, findings);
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
        if let Some(missing) = picture.references.missing
            && continuity != Continuity::Broken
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
        self.buffers.run(
            input,
            &mut self.levels,
            &self.reordering,
            &mut Context { config: &self.config, uncertainty: &mut self.uncertainty, findings },
        );
        if let Some(needs) = &mut self.needs {
            let filler = if self.config.is_own_output { extent.filler_bytes } else { 0 };
            let bits = extent.size.at(format.driver.point).likely;
            needs.add(planned.nominal_removal, bits - Bits::from_bytes(filler));
        }
        if let Some(target) = &mut self.target {
            if continuity == Continuity::Suspect {
                target.interrupt();
            }
            target.check(input, self.uncertainty.padding_unknown, findings);
        }
        findings.advance(place);
    }

    /// Takes on new parameters.
    fn adopt(&mut self, input: &ParsedAu, findings: &mut Findings) {
        let (format, has_sei) = (input.format, input.planned.is_signalled());
        self.buffers.adopt(
            input,
            &mut Context { config: &self.config, uncertainty: &mut self.uncertainty, findings },
        );
        if self.config.measure_needs && self.needs.is_none() {
            let declared =
                plan_tests(format, &self.config, true).first().map(|plan| plan.schedule.bit_rate);
            self.needs = Some(Needs::new(declared));
        }
        self.reordering.interrupt();
        self.levels.check_sequence(format, &self.config, input.place, findings);
        constraints::check_sequence(&format.sequence, input.place, findings);
        SignallingCheck::check_sequence(format, &self.config, input.place, findings);
        self.planned_for = Some((format.clone(), has_sei));
    }

    /// Judges what has arrived. The HRD starts again at the next buffering period.
    pub fn stop(&mut self, findings: &mut Findings) {
        self.interrupt(false, findings);
    }

    /// Judges what has arrived, as the stream has ended at `place`.
    pub fn finish(&mut self, place: Place, findings: &mut Findings) {
        self.stop(findings);
        if let (Some(target), Some((format, _))) = (&self.target, &self.planned_for)
            && let Some(declared) = &format.declared
            && let Some(LevelNeeded { level: Some(needed), .. }) = self.levels.needed()
            && findings.counts.coverage.unpaced() == 0
        {
            target.finish(declared.id, needed, place, findings);
        }
    }

    fn interrupt(&mut self, is_join: bool, findings: &mut Findings) {
        let mut cx = Context { config: &self.config, uncertainty: &mut self.uncertainty, findings };
        self.buffers.interrupt(is_join, &mut cx);
        self.reordering.interrupt();
        self.uncertainty.follows_gap = false;
        self.uncertainty.gap_unreported = false;
        self.uncertainty.truncation.forget();
        self.levels.interrupt();
        self.signalling.interrupt();
        self.target.iter_mut().for_each(|target| target.interrupt());
        if let Some(needs) = self.needs.as_mut()
            && !is_join
        {
            needs.interrupt();
        }
    }

    pub fn reset_gauges(&mut self) {
        self.buffers.reset_gauges();
    }

    pub fn summary(&self) -> Summary {
        let (dpb_fullness, dpb_highest) = self.buffers.dpb_fullness();
        Summary {
            tests: self.buffers.gauges(),
            dpb_fullness,
            dpb_highest,
            reorder_depth: self.reordering.deepest(),
            limits: self.levels.usage(),
            level_needed: self.levels.needed(),
            needs: self.needs.as_ref().map_or_else(Vec::new, Needs::results),
        }
    }
}
