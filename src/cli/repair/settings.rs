// SPDX-License-Identifier: MPL-2.0

//! What the rewriter is to declare, and how a trial's faults change that. What the user has given stays.

use super::needs::{Buffer, Needs};
use crate::cli::args::Model;
use crate::cli::failure::Failure;
use crate::cli::record::{Episode, Record};
use crate::cli::units::{exact_rate, grouped};
use crate::hrd::{LevelId, Supplied, TestId};
use crate::report::Cure;
use crate::rewrite::{Config, FrameTiming};
use crate::syntax::{Bits, Point, Schedule};

const MAX_DPB_SIZE: u32 = 16;
/// A buffer that takes more seconds than the first to fill is none that a decoder waits for: H.222.0
/// allows no longer. One that replaces it takes the second at most.
const LONGEST_BUFFER: u64 = 10;
const USUAL_BUFFER: u64 = 3;
/// The thousandths that are added to the size, each time that a buffer is chosen.
const MARGINS: [u64; 5] = [0, 2, 10, 50, 200];

pub struct WriterSettings {
    /// What the user has given.
    given: Supplied,
    given_level: Option<LevelId>,
    config: Config,
    /// The timing that was in force before removals were first put off.
    undeferred: Option<FrameTiming>,
    /// How often the buffer has been chosen.
    attempts: usize,
}

/// Says which faults are left.
pub fn uncured(record: &Record) -> String {
    let names: Vec<_> = record
        .failures()
        .map(|fault| format!("{} at picture {}", fault.rule().name(), fault.began.place.au))
        .collect();
    match names.is_empty() {
        true => "some of its pictures cannot be timed".to_owned(),
        false => format!("new signalling does not cure {}", names.join(", ")),
    }
}

fn flags([rate, size]: Buffer) -> String {
    format!("--bitrate {rate} --cpb-size {size}")
}

/// The level sets the buffer at the VCL point, for which nothing is written.
fn cure(fault: &Episode) -> Cure {
    match (fault.rule().definition().cure, fault.began.fault.test()) {
        (Cure::Buffer, Some(TestId { point: Point::Vcl, .. })) => Cure::Level,
        (Cure::LevelOnly, _) => Cure::Level,
        (cure, _) => cure,
    }
}

fn level_needed(record: &Record) -> Option<LevelId> {
    record.stats.summary.level_needed?.level
}

fn is_too_long([rate, size]: Buffer) -> bool {
    size > rate.saturating_mul(LONGEST_BUFFER)
}

impl WriterSettings {
    pub fn new(model: &Model, before: &Record) -> Result<Self, Failure> {
        let (given, given_level, stats) = (model.supplied(), model.named_level(), &before.stats);
        let has_own = before.own_tests().next().is_some();
        if given.cbr == Some(true) && given.bit_rate.is_none() && !has_own {
            return Err(Failure::other("it signals no bit rate, so --cbr needs --bitrate"));
        }
        // Without a buffer of its own it gets its level's, so that level has to be the true one.
        let has_level = stats.format.as_ref().is_some_and(|format| format.declared.is_some());
        let breaks_level =
            before.failures().any(|fault| matches!(cure(fault), Cure::Level | Cure::Buffer));
        let is_level_false = !has_level || (breaks_level && !has_own && given.frame_rate.is_none());
        let level = given_level.or(if is_level_false { level_needed(before) } else { None });
        let config = Config { supplied: given, level, measures_needs: true, ..Config::default() };
        let mut settings = Self { given, given_level, config, undeferred: None, attempts: 0 };
        // With neither a rate nor a level to go by, half as much again as the average, for a second.
        if given.bit_rate.is_none() && !has_own && stats.summary.level_needed.is_none() {
            let rate = (stats.average_bit_rate * 3 / 2 + 1).next_multiple_of(8000);
            settings.set_buffer([rate, given.cpb_size.map_or(rate, Bits::unsigned)]);
        }
        Ok(settings)
    }

    pub fn config(&self) -> Config {
        self.config
    }

    /// Declares a variable rate, for a container that does not keep the exact sizes.
    pub fn leave_out_filler(&mut self) {
        self.config.supplied.cbr.get_or_insert(false);
    }

    /// Declares at least this rate, unless the user has given one.
    pub fn raise_rate(&mut self, rate: u64) {
        self.config.supplied.bit_rate = self.given.bit_rate.or(Some(rate.next_multiple_of(64)));
        self.leave_out_filler();
    }

    fn set_buffer(&mut self, [rate, size]: Buffer) {
        (self.config.supplied.bit_rate, self.config.supplied.cpb_size) =
            (Some(rate), Some(Bits::saturating(size)));
    }

    /// Returns whether the trial has called for a change, or why none would help. Times come first,
    /// since the buffer depends on them, and the level last, since it depends on all.
    pub fn mend(&mut self, trial: &Record) -> Result<bool, String> {
        let has = |wanted| trial.faults().any(|fault| cure(fault) == wanted);
        let (summary, config) = (&trial.stats.summary, &mut self.config);
        let has_depth = trial
            .stats
            .format
            .as_ref()
            .is_some_and(|format| format.sequence.dpb.reorder_depth.is_some());
        let is_disordered =
            [Cure::VariableRate, Cure::ReorderDepth, Cure::FinerTick, Cure::DpbSize]
                .into_iter()
                .any(has);
        let needs_other_tick =
            has(Cure::VariableRate) || (has(Cure::FinerTick) && self.given.frame_rate.is_none());

        if (!has_depth || is_disordered) && config.reorder_depth.is_none() {
            config.reorder_depth = Some(summary.reorder_depth);
        } else if needs_other_tick && config.frame_timing == FrameTiming::Auto {
            config.frame_timing = FrameTiming::Variable;
        } else if needs_other_tick && config.frame_timing == FrameTiming::Variable {
            config.frame_timing = FrameTiming::Fine;
        } else if has(Cure::DpbSize) {
            self.make_room_in_dpb(trial)?;
        } else if has(Cure::NoLimits) && !config.drops_limits {
            config.drops_limits = true;
        } else if let (true, Some((plan, _))) = (has(Cure::Buffer), trial.own_tests().next()) {
            self.choose_buffer(trial, plan.schedule)?;
        } else if has(Cure::Level) {
            self.choose_level(trial)?;
        } else {
            return if trial.failures().next().is_some() { Err(uncured(trial)) } else { Ok(false) };
        }
        Ok(true)
    }

    /// A larger DPB within the level comes first, then later removals, and last a higher level.
    fn make_room_in_dpb(&mut self, trial: &Record) -> Result<(), String> {
        let (config, needed) = (&mut self.config, trial.stats.summary.dpb_highest);
        let of_level =
            trial.stats.format.as_ref().and_then(|format| Some(format.limits.as_ref()?.dpb_size));
        let can_grow = |most: u32| (config.dpb_size.unwrap_or(0) + 1..=most).contains(&needed);
        match (config.frame_timing, self.undeferred) {
            _ if can_grow(of_level.unwrap_or(MAX_DPB_SIZE)) => config.dpb_size = Some(needed),
            (timing, None) => {
                (config.frame_timing, self.undeferred) = (FrameTiming::Late, Some(timing))
            }
            (FrameTiming::Late, _) => config.frame_timing = FrameTiming::Latest,
            (FrameTiming::Latest, Some(timing)) => config.frame_timing = timing,
            _ if can_grow(MAX_DPB_SIZE) => config.dpb_size = Some(needed),
            _ => return Err(uncured(trial)),
        }
        Ok(())
    }

    fn choose_buffer(&mut self, trial: &Record, schedule: Schedule) -> Result<(), String> {
        let (all, own @ [rate, size]) =
            (&trial.stats.summary.needs, [schedule.bit_rate, schedule.cpb_size.unsigned()]);
        let needs = Needs::new(all, MARGINS[self.attempts.min(MARGINS.len() - 1)]);
        self.attempts += 1;
        let (at_rate, at_size) = (needs.at_rate(rate), needs.at_size(size));
        let delay =
            all.iter().find(|need| need.bit_rate == rate).map_or(0, |need| need.initial_delay);
        let is_too_short = self.given.initial_delay.is_some_and(|given| given.nanos() < delay);
        if is_too_short && at_rate.is_some_and(|[_, needed]| needed <= size) {
            return Err(format!(
                "the initial delay is too short; --initial-delay {}ms would hold it",
                delay / 1_000_000 + 1
            ));
        }
        let grown = |[new_rate, new_size]: Buffer| [new_rate.max(rate), new_size.max(size)];
        let mut is_cbr = schedule.cbr;
        let chosen = match (self.given.bit_rate, self.given.cpb_size) {
            (Some(_), Some(_)) => None,
            (Some(_), None) => at_rate.map(grown),
            (None, Some(_)) => at_size.map(grown),
            // Such a rate is a placeholder, and nothing is kept of it.
            (None, None)
                if is_too_long(own)
                    || at_rate.is_some_and(is_too_long)
                        && needs.nearest(own).is_some_and(is_too_long) =>
            {
                is_cbr = false;
                needs.within(USUAL_BUFFER)
            }
            (None, None) => needs.nearest(own),
        };
        let Some(chosen) = chosen else {
            let others: Vec<_> = [at_rate, at_size].into_iter().flatten().map(flags).collect();
            return Err(format!(
                "{} bits at {} cannot hold it; {} would",
                grouped(size),
                exact_rate(rate),
                others.join(", or ")
            ));
        };
        self.set_buffer(chosen);
        self.config.supplied.cbr.get_or_insert(is_cbr);
        Ok(())
    }

    fn choose_level(&mut self, trial: &Record) -> Result<(), String> {
        match (
            level_needed(trial).filter(|&needed| self.config.level != Some(needed)),
            self.given_level,
        ) {
            (None, _) => Err(uncured(trial)),
            (Some(needed), Some(level)) => {
                Err(format!("level {level} cannot hold it; --level {needed} would"))
            }
            (needed, None) => {
                self.config.level = needed;
                Ok(())
            }
        }
    }
}
