// SPDX-License-Identifier: MPL-2.0

//! The rules on timing SEI and its parameters that need no buffer, and the delivery limits.

use super::format::ninety_khz;
use super::{Findings, Format, HrdTime, ModelConfig, Place, TestId};
use crate::report::Rule;
use crate::syntax::{Accuracy, AuSize, BufferingPeriod, Picture, Point, Schedule, Ticks};

/// Broadcast encoders round the delay and the offset separately, which moves their sum by this.
const SUM_ROUNDING: u64 = 1;

#[derive(Default)]
pub(super) struct SignallingCheck {
    /// For each test, delay plus offset of the default and the alternative pair in this sequence.
    sums: Vec<(TestId, [Option<u64>; 2])>,
    last_period: Option<HrdTime>,
    has_had_timing: bool,
    /// The first picture's output delay by access unit, less that by decoding unit.
    output_skew: Option<HrdTime>,
}

fn schedules(all: &[Vec<Schedule>; 2]) -> impl Iterator<Item = (TestId, &Schedule)> {
    let numbered = |point: Point| {
        (0..)
            .zip(&all[point as usize])
            .map(move |(schedule, values)| (TestId { point, schedule }, values))
    };
    Point::BOTH.into_iter().flat_map(numbered)
}

/// CpbSize / BitRate.
fn fill_time(schedule: &Schedule) -> HrdTime {
    HrdTime::ratio(schedule.cpb_size.unsigned(), schedule.bit_rate)
}

impl SignallingCheck {
    pub fn interrupt(&mut self) {
        self.sums.clear();
        self.last_period = None;
        self.output_skew = None;
    }

    pub fn check_sequence(
        format: &Format,
        config: &ModelConfig,
        place: Place,
        findings: &mut Findings,
    ) {
        let sequence = &format.sequence;
        let bad_tick =
            if Format::signalled_tick(sequence).is_none() { sequence.tick } else { None };
        findings.judge(Rule::ClockTick, None, place, bad_tick.is_none(), || {
            let (units, scale) = bad_tick.map_or((0, 0), |tick| (tick.units, tick.scale));
            format!("A clock tick of {units}/{scale} s gives no possible frame rate.")
        });

        let Some((hrd, limit)) = sequence.hrd.as_ref().zip(config.delivery.buffer_duration) else {
            return;
        };
        for (id, schedule) in schedules(&hrd.schedules) {
            let duration = fill_time(schedule);
            findings.judge(Rule::MaxBufferDuration, Some(id), place, duration <= limit, || {
                format!("The CPB of {id} holds {duration} of data, and the limit is {limit}.")
            });
        }
    }

    /// `removal` is the nominal removal time, if SEI gives one.
    pub fn check_picture(
        &mut self,
        picture: &Picture,
        format: &Format,
        removal: Option<&HrdTime>,
        config: &ModelConfig,
        place: Place,
        findings: &mut Findings,
    ) {
        let sei = &picture.sei;
        if picture.starts_sequence {
            self.sums.clear();
            self.output_skew = None;
        }
        // A stream that has never had timing is no subject for the HRD, which its status says.
        self.has_had_timing =
            format.sequence.hrd.is_some() && (self.has_had_timing || sei.timing.is_some());
        if !self.has_had_timing {
            return;
        }
        findings.judge(Rule::MissingTiming, None, place, sei.timing.is_some() || sei.may_be_lost, || {
            "The stream has HRD parameters, but this picture has no readable picture timing SEI.".to_owned()
        });
        if picture.random_access {
            findings.judge(Rule::MissingPeriod, None, place, sei.period.is_some() || sei.may_be_lost, || {
                "The stream has HRD parameters, but this random access picture has no readable buffering period SEI.".to_owned()
            });
        }
        if let Some(period) = &sei.period {
            self.check_delays(period, format, config, place, findings);
        }
        if let Some((limit, &now)) = config.delivery.period_gap.zip(removal) {
            self.check_period_gap(now, sei.period.is_some(), limit, place, findings);
        }
    }

    fn check_delays(
        &mut self,
        period: &BufferingPeriod,
        format: &Format,
        config: &ModelConfig,
        place: Place,
        findings: &mut Findings,
    ) {
        let Some(hrd) = &format.sequence.hrd else {
            return;
        };
        for (index, (id, schedule)) in schedules(&hrd.schedules).enumerate() {
            let delays = period.at(id.point, id.schedule.into());
            // With sub-picture parameters the alternative pair is for running by decoding unit.
            let by_unit = hrd.sub_picture.as_ref().map(|sub_picture| {
                &sub_picture.schedules[id.point as usize][usize::from(id.schedule)]
            });
            let alternative =
                if by_unit.is_none() || format.by_unit { delays.alternative } else { None };
            let pairs = [
                Some((delays.default, schedule)),
                alternative.map(|pair| (pair, by_unit.unwrap_or(schedule))),
            ];
            let outside = pairs.iter().flatten().find(|(pair, schedule)| {
                pair.delay == 0 || ninety_khz(pair.delay.into()) > fill_time(schedule)
            });
            findings.judge(Rule::InitialDelayRange, Some(id), place, outside.is_none(), || {
                let (delay, longest) = outside.map_or((0, 0), |(pair, schedule)| (pair.delay, fill_time(schedule).in_units_of(ninety_khz(1)).floor));
                format!("The initial delay for {id} is {delay} at 90 kHz, outside the range from 1 to {longest}.")
            });

            let sums = pairs.map(|pair| pair.map(|(pair, _)| pair.sum()));
            if self.sums.get(index).is_none_or(|&(known, _)| known != id) {
                self.sums.truncate(index);
                self.sums.push((id, sums));
            }
            let changed = self.sums[index].1.iter_mut().zip(sums).find_map(|(first, now)| {
                let now = now?;
                Some((*first.get_or_insert(now), now))
                    .filter(|(first, now)| first.abs_diff(*now) > SUM_ROUNDING)
            });
            findings.judge(Rule::InitialDelaySum, Some(id), place, changed.is_none(), || {
                let (first, now) = changed.unwrap_or_default();
                format!("Initial delay plus offset for {id} is {now} at 90 kHz, and was {first} earlier in the sequence.")
            });

            if let Some(limit) = config.delivery.initial_delay {
                let delay = ninety_khz(delays.default.delay.into());
                findings.judge(Rule::MaxInitialDelay, Some(id), place, delay <= limit, || {
                    format!("The initial delay for {id} is {delay}, and the limit is {limit}.")
                });
            }
        }
    }

    fn check_period_gap(
        &mut self,
        now: HrdTime,
        has_period: bool,
        limit: HrdTime,
        place: Place,
        findings: &mut Findings,
    ) {
        let gap = now - *self.last_period.get_or_insert(now);
        if has_period || gap > limit {
            findings.judge(Rule::MaxPeriodGap, None, place, gap <= limit, || {
                format!("The last buffering period began {gap} ago, and the limit is {limit}.")
            });
        }
        if has_period {
            self.last_period = Some(now);
        }
    }

    /// The rules that tie decoding units to their access unit (H.265 D.3.3, D.3.22).
    pub fn check_units(
        &mut self,
        picture: &Picture,
        format: &Format,
        extent: &AuSize,
        place: Place,
        findings: &mut Findings,
    ) {
        if let Some(last) = extent.units.last()
            && extent.accuracy != Accuracy::Estimated
        {
            findings.judge(Rule::LastUnitRemoval, None, place, last.lead == Ticks(0), || {
                format!(
                    "The last decoding unit leaves {} sub-ticks before its access unit.",
                    last.lead.0
                )
            });
        }
        let (Some(timing), Some(timebase)) = (picture.sei.timing, format.timebase) else {
            return;
        };
        let skew = timebase.tick * timing.output_delay
            - timebase.sub_tick * timing.du_output_delay.unwrap_or_default();
        let first = *self.output_skew.get_or_insert(skew);
        findings.judge(Rule::UnitOutputDelay, None, place, skew == first, || {
            format!("The output times by access unit and by decoding unit differ by {skew}, and by {first} earlier in the sequence.")
        });
    }
}
