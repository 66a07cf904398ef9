// SPDX-License-Identifier: MPL-2.0

//! The whole stream, which gives the timestamps, and the part of it that is judged.

use super::EngineConfig;
use super::analysis::Analysis;
use super::status::{Cause, Reporter, Signalling};
use crate::syntax::{Event, Options, Parser};

pub(super) struct SubLayerAnalyses {
    whole: Analysis,
    /// The stream without its upper temporal sub-layers or its RASL pictures, if that is judged.
    subset: Option<Box<Analysis>>,
}

impl SubLayerAnalyses {
    pub fn new(config: &EngineConfig) -> Self {
        let options = config.syntax;
        let subset = || Box::new(Analysis::new(config.model, options));
        Self {
            whole: Analysis::new(
                config.model,
                Options { highest_temporal_id: None, deletes_rasl: false, ..options },
            ),
            subset: (options.highest_temporal_id.is_some() || options.deletes_rasl).then(subset),
        }
    }

    pub fn whole(&self) -> &Analysis {
        &self.whole
    }

    pub fn whole_mut(&mut self) -> &mut Analysis {
        &mut self.whole
    }

    pub fn judged(&self) -> &Analysis {
        self.subset.as_deref().unwrap_or(&self.whole)
    }

    pub fn judged_mut(&mut self) -> &mut Analysis {
        self.subset.as_deref_mut().unwrap_or(&mut self.whole)
    }

    pub fn for_each(&mut self, mut action: impl FnMut(&mut Analysis)) {
        action(&mut self.whole);
        self.subset.as_deref_mut().map(action);
    }

    /// Runs each parser. The subset takes its events at once, and the whole stream's are left.
    pub fn parse<R>(
        &mut self,
        events: &mut Vec<Event>,
        reporter: &mut Reporter,
        action: impl Fn(&mut Parser, &mut Vec<Event>) -> R,
    ) -> R {
        if let Some(subset) = &mut self.subset {
            action(subset.parser_mut(), events);
            for event in events.drain(..) {
                match event {
                    Event::Began { au, picture } => {
                        let signalling = subset.begin(au, picture, false, None).signalling;
                        if signalling == Signalling::NoPictureTiming && subset.is_of_sub_layers() {
                            reporter.say(au, Cause::NoSubLayerTiming);
                        }
                    }
                    Event::Ended(extent) => subset.end(extent),
                    Event::LeftOut => subset.leave_out(),
                    Event::Notice(_) => {}
                }
            }
        }
        action(self.whole.parser_mut(), events)
    }

    /// Hands on what the judged model has found.
    pub fn report(&mut self, reporter: &mut Reporter) {
        if self.subset.is_some() {
            self.whole.judgement().1.reports.clear();
        }
        let reports = &mut self.judged_mut().judgement().1.reports;
        if !reports.is_empty() {
            reports.drain(..).for_each(|report| reporter.report(report));
        }
    }
}
