// SPDX-License-Identifier: MPL-2.0

//! Holds a stream to its level (H.264 A.3.1 to A.3.3, H.265 A.4.1 and A.4.2).

use super::Limits;
use crate::hrd::cpb::AccessUnit;
use crate::hrd::{Findings, Format, HrdTime, Place, Rule};
use crate::syntax::{Codec, Point, Structure};

const RULES: [Rule; 6] = [
    Rule::LevelBitRate,
    Rule::LevelCpbSize,
    Rule::LevelDpbSize,
    Rule::LevelRemovalInterval,
    Rule::LevelOutputInterval,
    Rule::LevelCompression,
];

impl Limits {
    pub(in crate::hrd) fn picture_time(&self, structure: Structure) -> HrdTime {
        if structure == Structure::Frame { self.frame_time } else { self.field_time }
    }
}

#[derive(Default)]
pub(crate) struct LevelCheck {
    /// The previous picture's removal time, and the least time that it takes.
    previous: Option<(HrdTime, HrdTime)>,
    /// For each of `RULES`, the largest share of the limit that has been used.
    usage: [Option<f64>; RULES.len()],
    /// Intervals repeat, so the last that passed, for removal and for output, is not judged again.
    passed: [Option<(HrdTime, HrdTime)>; 2],
    /// The bytes that MinCR allows in the last interval.
    allowance: Option<(HrdTime, i64)>,
}

impl LevelCheck {
    pub fn usage(&self) -> Vec<(Rule, f64)> {
        RULES.into_iter().zip(self.usage).filter_map(|(rule, share)| Some((rule, share?))).collect()
    }

    fn record(&mut self, rule: Rule, used: f64, allowed: f64) {
        if let Some(index) = RULES.iter().position(|&known| known == rule).filter(|_| allowed > 0.0)
        {
            self.usage[index] = Some(self.usage[index].unwrap_or(0.0).max(used / allowed));
        }
    }

    pub fn interrupt(&mut self) {
        self.previous = None;
    }

    /// The limits that need no timing.
    pub fn check_sequence(&mut self, format: &Format, place: Place, findings: &mut Findings) {
        self.allowance = None;
        let (Some(limits), sequence) = (&format.limits, &format.sequence) else {
            return;
        };
        let level = &limits.name;
        let frames = sequence.dpb_size.unwrap_or(0).max(sequence.max_references);
        self.record(Rule::LevelDpbSize, frames.into(), limits.dpb_size.into());
        findings.judge(Rule::LevelDpbSize, None, place, frames <= limits.dpb_size, || {
            format!("The stream needs a DPB of {frames} frames, and level {level} allows {} at this picture size.", limits.dpb_size)
        });
        let Some((hrd, allowed)) = sequence.hrd.as_ref().zip(limits.buffer) else {
            return;
        };
        // One schedule within the limits is enough. Rates rise with the index, and sizes fall.
        let mut over = [None; 2];
        for (point, (max_rate, max_size)) in Point::BOTH.into_iter().zip(allowed) {
            let schedules = hrd.at(point);
            let Some(rate) = schedules.iter().map(|schedule| schedule.bit_rate).min() else {
                continue;
            };
            let needs_one_for_both = sequence.codec == Codec::H264 && rate <= max_rate;
            let candidates = schedules
                .iter()
                .filter(|schedule| !needs_one_for_both || schedule.bit_rate <= max_rate);
            let size = candidates.map(|schedule| schedule.cpb_size).min().unwrap_or_default();
            for (index, (used, limit)) in
                [(rate, max_rate), (size.unsigned(), max_size.unsigned())].into_iter().enumerate()
            {
                self.record(RULES[index], used as f64, limit as f64);
                over[index] = over[index].or((used > limit).then_some((point, used, limit)));
            }
        }
        for (index, what) in ["bit rate in bit/s", "CPB size in bits"].into_iter().enumerate() {
            findings.judge(RULES[index], None, place, over[index].is_none(), || {
                let (point, used, limit) = over[index].unwrap_or((Point::Nal, 0, 0));
                format!(
                    "The lowest {} {what} is {used}, and level {level} allows {limit}.",
                    point.name().to_uppercase()
                )
            });
        }
    }

    pub fn check_removal(
        &mut self,
        au: &AccessUnit,
        removal: HrdTime,
        every_start: bool,
        findings: &mut Findings,
    ) {
        let Some(limits) = &au.format.limits else {
            return;
        };
        let own_time = limits.picture_time(au.picture.structure);
        let bytes = au.extent.nal_unit_bytes;
        if let Some((previous_removal, least)) = self.previous.replace((removal, own_time)) {
            self.check_interval(
                Rule::LevelRemovalInterval,
                au.nominal_removal - previous_removal,
                least,
                au.place,
                findings,
            );
            self.check_compression(limits, bytes, removal - previous_removal, au.place, findings);
        }
        // What is first for us may have been cut from a longer stream, where its filler was within
        // the limit. Only a stream that must conform from every start is held to it as well.
        let is_first = au.place.au == 0 && au.picture.starts_sequence;
        if au.picture.sei.period.is_some() && (is_first || every_start) {
            let bytes =
                if every_start { bytes } else { bytes.saturating_sub(au.extent.filler_bytes) };
            self.check_compression(
                limits,
                bytes,
                own_time + (removal - au.nominal_removal),
                au.place,
                findings,
            );
        }
    }

    fn check_compression(
        &mut self,
        limits: &Limits,
        bytes: u64,
        available: HrdTime,
        place: Place,
        findings: &mut Findings,
    ) {
        let Some(byte_time) = limits.byte_time else {
            return;
        };
        let allowed = match self.allowance {
            Some((time, allowed)) if time == available => allowed,
            _ => self.allowance.insert((available, available.in_units_of(byte_time).floor)).1,
        };
        self.record(Rule::LevelCompression, bytes as f64, allowed as f64);
        findings.judge(Rule::LevelCompression, None, place, bytes as i64 <= allowed, || {
            format!(
                "The access unit has {bytes} bytes, and level {} allows {allowed} here.",
                limits.name
            )
        });
    }

    pub fn check_interval(
        &mut self,
        rule: Rule,
        interval: HrdTime,
        least: HrdTime,
        place: Place,
        findings: &mut Findings,
    ) {
        let passed = &mut self.passed[usize::from(rule == Rule::LevelOutputInterval)];
        if *passed == Some((interval, least)) {
            return;
        }
        let holds = interval >= least;
        *passed = holds.then_some((interval, least));
        self.record(rule, least.seconds(), interval.seconds());
        findings.judge(rule, None, place, holds, || {
            format!(
                "The picture comes {interval} after the one before, and the level needs {least}."
            )
        });
    }
}
