// SPDX-License-Identifier: MPL-2.0

//! Checks the stream against one level, and tracks the lowest level that it would fit.

use super::frame_rate::FrameRateEstimator;
use super::load::{Allowance, Load, Peaks};
use super::needed::{LevelNeeded, LevelSearch};
use super::uses::Use;
use super::{Declared, Limits};
use crate::hrd::cpb::AccessUnit;
use crate::hrd::{Basis, Findings, Format, HrdTime, ModelConfig, Place};
use crate::report::Rule;
use crate::syntax::{Point, Structure};

/// The largest share of each limit that has been used.
#[derive(Default)]
struct Usage(Vec<(Rule, f64)>);

impl Usage {
    fn record(&mut self, rule: Rule, used: f64, allowed: f64) {
        match self.0.iter_mut().find(|(known, _)| *known == rule) {
            _ if allowed <= 0.0 => {}
            Some((_, share)) => *share = share.max(used / allowed),
            None => self.0.push((rule, used / allowed)),
        }
    }

    fn judge(&mut self, one: Use, limits: &Limits, place: Place, findings: &mut Findings) -> bool {
        self.record(one.rule, one.used as f64, one.allowed as f64);
        findings.judge(one.rule, None, place, one.holds(), || one.detail(limits));
        one.holds()
    }
}

#[derive(Default)]
pub(crate) struct LevelCheck {
    usage: Usage,
    ladder: LevelSearch,
    frame_rate: FrameRateEstimator,
    /// The previous picture's removal time and structure.
    previous: Option<(HrdTime, Structure)>,
    /// What has been asked without exceeding a limit.
    passed: Peaks,
    /// Intervals repeat, so the last that passed, for removal and for output, is not judged again.
    passed_intervals: [Option<(HrdTime, Structure)>; 2],
}

impl LevelCheck {
    pub fn usage(&self) -> Vec<(Rule, f64)> {
        let mut usage = self.usage.0.clone();
        usage.sort_by_key(|&(rule, _)| rule as usize);
        usage
    }

    pub fn needed(&self) -> Option<LevelNeeded> {
        self.ladder.needed()
    }

    pub fn interrupt(&mut self) {
        (self.previous, self.frame_rate) = (None, FrameRateEstimator::default());
    }

    /// The limits that need no timing.
    pub fn check_sequence(
        &mut self,
        format: &Format,
        config: &ModelConfig,
        place: Place,
        findings: &mut Findings,
    ) {
        let sequence = &*format.sequence;
        (self.passed, self.passed_intervals, self.frame_rate) = Default::default();
        self.ladder.adopt(sequence);
        let is_known = config.names_level() || Limits::declared(sequence) != Declared::Impossible;
        findings.judge(Rule::LevelUnknown, None, place, is_known, || {
            let tier = if sequence.level.high_tier { " in the High tier" } else { "" };
            format!("No level has a level_idc of {}{tier}.", sequence.level.level_idc)
        });
        if let Some(limits) = &format.limits {
            for one in limits.sequence_uses(sequence) {
                self.usage.judge(one, limits, place, findings);
            }
        }
    }

    /// Judges the time from the last removal to a picture's nominal one. The limit is that of the
    /// earlier picture, which has this format (H.264 A.3.1 a, H.265 A.4.2 a).
    pub fn check_removal(
        &mut self,
        earlier: &Format,
        nominal: HrdTime,
        place: Place,
        findings: &mut Findings,
    ) {
        if let Some((last, structure)) = self.previous {
            self.check_interval(
                Rule::LevelRemovalInterval,
                earlier,
                structure,
                nominal - last,
                place,
                findings,
            );
        }
    }

    /// For a picture that SEI times, with its actual removal time if that is known.
    pub fn check_timed(
        &mut self,
        au: &AccessUnit,
        removal: Option<HrdTime>,
        config: &ModelConfig,
        findings: &mut Findings,
    ) {
        let previous = std::mem::replace(
            &mut self.previous,
            removal.map(|removal| (removal, au.picture.structure)),
        );
        let interval = removal.zip(previous).map(|(removal, (last, _))| removal - last);
        let bytes = au.extent.nal_unit_bytes;
        self.check_load(
            au,
            interval.map_or(Allowance::Unknown, Allowance::Interval),
            bytes,
            findings,
        );
        let hrd = au.format.sequence.hrd.as_ref();
        if let Some(hrd) = hrd.filter(|hrd| config.level.is_some() && !hrd.low_delay) {
            let inferred = Point::BOTH.into_iter().filter(|&point| hrd.at(point).is_empty());
            inferred.for_each(|point| self.draw(au, point, interval));
        }
        // Nothing that is written here can mend the size of a picture.
        let every_start = config.every_start && !config.is_own_output;
        // What is first for us may have been cut from a longer stream, where its filler was within
        // the limit. Only a stream that must conform from every start is held to it as well.
        let is_first = au.place.au == 0 && au.picture.starts_sequence;
        if let Some(removal) = removal
            && au.picture.sei.period.is_some()
            && (is_first || every_start)
        {
            let bytes =
                if every_start { bytes } else { bytes.saturating_sub(au.extent.filler_bytes) };
            self.check_load(au, Allowance::First(removal - au.nominal_removal), bytes, findings);
        }
    }

    /// For a picture that is removed at its DTS.
    pub fn check_untimed(&mut self, au: &AccessUnit, basis: Basis, findings: &mut Findings) {
        let (now, structure) = (au.nominal_removal, au.picture.structure);
        if basis == Basis::Guess {
            self.interrupt();
        }
        let step = self.previous.replace((now, structure)).map(|(last, _)| now - last);
        for point in Point::BOTH {
            self.draw(au, point, step);
        }
        if let Some(pace) = self.frame_rate.add(now, structure, au.format.reorder_depth()) {
            self.ladder.add_interval(Rule::LevelRemovalInterval, Structure::Frame, pace.longest);
            let is_too_fast = |limits: &Limits| pace.longest < limits.frame_time;
            let interval = match &au.format.limits {
                Some(limits) if !is_too_fast(limits) => pace.mean.max(limits.frame_time),
                _ => pace.mean,
            };
            self.judge_interval(
                Rule::LevelRemovalInterval,
                au.format,
                Structure::Frame,
                interval,
                au.place,
                findings,
            );
        }
        let time = self.frame_rate.pace().zip(step).map(|(pace, step)| step.max(pace.longest));
        self.check_load(
            au,
            time.map_or(Allowance::Unknown, Allowance::Interval),
            au.extent.nal_unit_bytes,
            findings,
        );
    }

    /// Takes a picture out of each level's own CPB, `step` after the last.
    fn draw(&mut self, au: &AccessUnit, point: Point, step: Option<HrdTime>) {
        // A nanosecond makes up for the rounding.
        let elapsed = step.map(|step| step.nanos().saturating_add(1));
        self.ladder.draw(point, au.extent.size.at(point).low, elapsed);
    }

    fn check_load(
        &mut self,
        au: &AccessUnit,
        allowance: Allowance,
        bytes: u64,
        findings: &mut Findings,
    ) {
        let (picture, slices) = (au.picture, au.extent.slices);
        let load = Load {
            structure: picture.structure,
            allowance,
            bytes,
            slices: slices.count(),
            largest_slice: slices.largest(),
            reach: picture.reach,
        };
        if self.passed.raise(&load) {
            self.judge_load(au, load, findings);
        }
    }

    fn judge_load(&mut self, au: &AccessUnit, load: Load, findings: &mut Findings) {
        let sequence = &*au.format.sequence;
        self.ladder.add_picture(sequence, &load);
        if let Some(limits) = &au.format.limits {
            for one in limits.picture_uses(sequence, &load) {
                if !self.usage.judge(one, limits, au.place, findings) {
                    self.passed = Peaks::default();
                }
            }
        }
    }

    /// Judges the time from a picture of this structure to the next.
    pub fn check_interval(
        &mut self,
        rule: Rule,
        format: &Format,
        structure: Structure,
        interval: HrdTime,
        place: Place,
        findings: &mut Findings,
    ) {
        let index = usize::from(rule == Rule::LevelOutputInterval);
        if self.passed_intervals[index] != Some((interval, structure)) {
            self.ladder.add_interval(rule, structure, interval);
            let holds = self.judge_interval(rule, format, structure, interval, place, findings);
            self.passed_intervals[index] = holds.then_some((interval, structure));
        }
    }

    fn judge_interval(
        &mut self,
        rule: Rule,
        format: &Format,
        structure: Structure,
        interval: HrdTime,
        place: Place,
        findings: &mut Findings,
    ) -> bool {
        let Some(limits) = &format.limits else {
            return true;
        };
        let least = limits.picture_time(structure);
        self.usage.record(rule, least.seconds(), interval.seconds());
        findings.judge(rule, None, place, interval >= least, || {
            limits.too_fast(&format.sequence, structure, interval)
        });
        interval >= least
    }
}
