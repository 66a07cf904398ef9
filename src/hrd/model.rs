// SPDX-License-Identifier: MPL-2.0

//! Runs every check on each complete access unit.

use std::sync::Arc;

use super::buffers::{Beside, Buffers};
use super::cpb::{AccessUnit, Context, Doubt, Test};
use super::levels::LevelCheck;
use super::needs::{Need, Needs};
use super::reordering::Reordering;
use super::report::Remark;
use super::signalling::SignallingCheck;
use super::{
    Basis, Continuity, Findings, Format, Gauges, HrdTime, LevelNeeded, ModelConfig, Place, Planned,
    TestPlan, plan_tests, promises,
};
use crate::report::Rule;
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
    buffers: Buffers,
    doubt: Doubt,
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
            buffers: Buffers::default(),
            doubt: Doubt::default(),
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
        self.buffers.driver()
    }

    /// Whether there is a test to run that has not been able to start.
    pub fn is_waiting(&self) -> bool {
        self.driver().is_some() && self.last_arrival().is_none()
    }

    /// When the last access unit had arrived in the driving test.
    pub fn last_arrival(&self) -> Option<HrdTime> {
        self.buffers.last_arrival(self.doubt.is_bounded)
    }

    /// When the last unit so far of a low-delay access unit will leave. It need not be `complete`.
    pub fn predict(&self, input: &Examined, complete: bool) -> Option<HrdTime> {
        let au = input.access_unit();
        let running = self
            .buffers
            .low_delay_driver()
            .filter(|_| input.continuity != Continuity::Broken && self.is_planned_for(input));
        let predict = |test: &Test<_>| test.predict(&au, complete, &self.config, &self.doubt);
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
            self.buffers.suspect_loss();
        }
        if let (Some((earlier, _)), true) = (&self.planned_for, has_sei) {
            self.levels.check_removal(earlier, planned.nominal_removal, place, findings);
        }
        if !self.is_planned_for(input) {
            self.adopt(input, findings);
        }
        if extent.accuracy == Accuracy::Bounded && !self.doubt.is_bounded && self.driver().is_some()
        {
            self.doubt.is_bounded = true;
            findings.remark_once(place.au, Remark::UnusableOffsets);
        }
        let nominal = has_sei.then_some(&planned.nominal_removal);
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
        let beside = Beside { levels: &mut self.levels, reordering: &self.reordering };
        self.buffers.run(
            input,
            beside,
            &mut Context { config: &self.config, doubt: &mut self.doubt, findings },
        );
        if let Some(needs) = &mut self.needs {
            let filler = if self.config.is_own_output { extent.filler_bytes } else { 0 };
            let bits = extent.size.at(format.driver.point).likely;
            needs.add(planned.nominal_removal, bits - Bits::from_bytes(filler));
        }
        findings.advance(place);
    }

    /// Takes on new parameters.
    #[cold]
    fn adopt(&mut self, input: &Examined, findings: &mut Findings) {
        let (format, has_sei) = (input.format, input.planned.is_signalled());
        self.buffers
            .adopt(input, &mut Context { config: &self.config, doubt: &mut self.doubt, findings });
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

    #[cold]
    fn interrupt(&mut self, is_join: bool, findings: &mut Findings) {
        let mut cx = Context { config: &self.config, doubt: &mut self.doubt, findings };
        self.buffers.interrupt(is_join, &mut cx);
        self.reordering.interrupt();
        self.doubt.follows_gap = false;
        self.doubt.gap_unreported = false;
        self.levels.interrupt();
        self.signalling.interrupt();
        if let Some(needs) = self.needs.as_mut().filter(|_| !is_join) {
            needs.interrupt();
        }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hrd::RemovalClock;
    use crate::hrd::samples::{Sample, samples};

    /// All that a model finds, and for each picture whether it was counted in integers.
    fn findings_on(samples: &[Sample], config: ModelConfig) -> (Vec<String>, Vec<bool>) {
        let (mut clock, mut model) = (RemovalClock::default(), Model::new(config));
        let (mut findings, mut is_narrow) =
            (Findings::new(samples[0].picture.sequence.codec), Vec::new());
        for (au, Sample { picture, extent, format }) in (0..).zip(samples) {
            match clock.advance(picture, format, &config, model.last_arrival(), false) {
                Some((ref planned, continuity)) => {
                    let place = Place { au, running_time: 0 };
                    let input = Examined {
                        place,
                        picture,
                        format,
                        extent,
                        planned,
                        continuity,
                        is_join: false,
                    };
                    model.check(&input, &mut findings);
                }
                None => model.stop(&mut findings),
            }
            is_narrow.push(matches!(model.buffers, Buffers::Narrow(..)));
        }
        model.stop(&mut findings);
        let gauges = model.buffers.gauges().into_iter().map(|(_, gauges)| {
            (gauges.smallest_margin.map(HrdTime::nanos), gauges.lowest, gauges.highest)
        });
        let summary = model.summary();
        let totals =
            (findings.counts, Vec::from_iter(gauges), summary.limits, summary.level_needed);
        let reports = findings.reports.iter().map(|report| format!("{report:?}"));
        (reports.chain([format!("{totals:?}")]).collect(), is_narrow)
    }

    #[test]
    fn integers_find_what_fractions_do_also_where_they_hand_over() {
        let (mut narrow, mut at_new_format, mut out_of_range) = (0, 0, 0);
        for seed in 0..400 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (resync, every_start) = (random.bool(), random.bool());
            let config =
                ModelConfig { resync, every_start, report_timing: true, ..ModelConfig::default() };
            let samples = samples(&mut random, &config);
            if samples.is_empty() {
                continue;
            }
            let (found, is_narrow) = findings_on(&samples, config);
            // A first arrival at 0 is the default, but no grid is sought for any that is given.
            let (expected, never) =
                findings_on(&samples, ModelConfig { first_arrival: Some(HrdTime::ZERO), ..config });
            for (found, expected) in found.iter().zip(&expected) {
                assert_eq!(found, expected, "seed {seed}");
            }
            assert!(!never.contains(&true));
            narrow += is_narrow.iter().filter(|&&is_narrow| is_narrow).count();
            for (_, pair) in is_narrow
                .windows(2)
                .zip(samples.windows(2))
                .filter(|(kinds, _)| kinds == &[true, false])
            {
                let is_same = Arc::ptr_eq(&pair[0].format, &pair[1].format);
                *(if is_same { &mut out_of_range } else { &mut at_new_format }) += 1;
            }
        }
        assert!(
            narrow > 20_000 && at_new_format > 20 && out_of_range > 10,
            "{narrow} {at_new_format} {out_of_range}"
        );
    }
}
