// SPDX-License-Identifier: MPL-2.0

//! The settings of hrdwrite, and how a trial's faults change them. What the user has given stays.

use gst::prelude::*;

use super::needs::{Buffer, Needs};
use crate::args::Wishes;
use crate::fields::Fields;
use crate::output::fault_name;
use crate::record::Record;
use crate::units::{exact_rate, grouped};

const MAX_DPB_SIZE: u32 = 16;
/// The values of `frame-timing`, in the order in which they are tried.
const TIMINGS: [&str; 4] = ["auto", "variable", "fine", "late"];
const LATE: usize = 3;

#[derive(Clone, Default)]
pub struct Recipe {
    wishes: Wishes,
    buffer: Option<Buffer>,
    level: Option<String>,
    reorder_depth: Option<i32>,
    dpb_size: u32,
    /// How far timing has had to give way.
    timing: usize,
    drops_limits: bool,
    /// How often the buffer has been chosen.
    attempts: usize,
}

/// Says which faults are left.
pub fn uncured(record: &Record) -> String {
    let faults = record.video.kinds().iter().filter(|(fault, _)| fault.is_failure());
    let names: Vec<_> = faults
        .map(|(fault, _)| format!("{} at picture {}", fault_name(fault), fault.number("au")))
        .collect();
    match names.is_empty() {
        true => "most of its pictures cannot be read".to_owned(),
        false => format!("new signalling does not cure {}", names.join(", ")),
    }
}

fn flags([rate, size]: Buffer) -> String {
    format!("--bitrate {rate} --cpb-size {size}")
}

impl Recipe {
    pub fn new(wishes: Wishes, before: &Record) -> Result<Self, String> {
        let stats = &before.stats;
        if wishes.cbr == Some(true) && wishes.bitrate.is_none() && stats.list("tests").is_empty() {
            return Err("it signals no bit rate, so --cbr needs --bitrate".to_owned());
        }
        // With neither a rate nor a level to go by, half as much again as the average, for a second.
        let has_rate = wishes.bitrate.is_some()
            || !stats.list("tests").is_empty()
            || !stats.text("level-needed").is_empty();
        let rate =
            (stats.number("average-bitrate").unsigned_abs() * 3 / 2 + 1).next_multiple_of(8000);
        Ok(Self {
            buffer: (!has_rate).then(|| [rate, wishes.cpb_size.unwrap_or(rate)]),
            level: wishes.level.clone().or_else(|| {
                Some(stats.text("level-needed").to_owned()).filter(|needed| {
                    stats.text("level").is_empty() && !["", "none"].contains(&needed.as_str())
                })
            }),
            wishes,
            ..Self::default()
        })
    }

    pub fn configure(&self, writer: &gst::Element) {
        let Wishes { bitrate, cpb_size, cbr, initial_delay, framerate, .. } = self.wishes;
        let [rate, size] =
            self.buffer.unwrap_or([bitrate, cpb_size].map(Option::unwrap_or_default));
        writer.set_properties(&[
            ("bitrate", &rate),
            ("cpb-size", &size),
            ("initial-delay", &initial_delay.unwrap_or(0)),
            ("level", &self.level),
            ("reorder-depth", &self.reorder_depth.unwrap_or(-1)),
            ("dpb-size", &self.dpb_size),
            ("drop-limits", &self.drops_limits),
            ("measure-needs", &true),
            ("resync", &false),
        ]);
        cbr.into_iter().for_each(|cbr| writer.set_property("cbr", cbr));
        framerate.into_iter().for_each(|rate| writer.set_property("framerate", rate));
        writer.set_property_from_str("frame-timing", TIMINGS[self.timing]);
        writer.set_property_from_str("on-fault", "message");
    }

    /// Returns whether the trial has called for a change, or why none would help. Times come first,
    /// since the buffer depends on them, and the level last, since it depends on all.
    pub fn mend(&mut self, trial: &Record) -> Result<bool, String> {
        let names: Vec<_> =
            trial.video.kinds().iter().map(|(fault, _)| fault_name(fault)).collect();
        let has = |wanted: &[&str]| {
            names.iter().any(|name| wanted.iter().any(|wanted| name.starts_with(wanted)))
        };
        let stats = &trial.stats;
        let (declared, deepest) =
            (stats.optional("reorder-depth"), stats.number("max-reorder-depth"));
        let is_uneven = has(&["fixed-frame-rate", "field-parity"]);
        let is_disordered = has(&["output-order", "reorder-depth", "timestamp-mismatch", "DPB"]);
        if (declared.is_none() || is_uneven || is_disordered) && self.reorder_depth.is_none() {
            self.reorder_depth = Some(deepest as i32);
        } else if self.timing + 1 < LATE
            && (is_uneven || (has(&["timestamp-mismatch"]) && self.wishes.framerate.is_none()))
        {
            self.timing += 1;
        } else if has(&["DPB"])
            && (self.dpb_size + 1..=MAX_DPB_SIZE)
                .contains(&(stats.number("max-dpb-fullness") as u32))
        {
            self.dpb_size = stats.number("max-dpb-fullness") as u32;
        } else if has(&["picture-bytes", "picture-latency"]) && !self.drops_limits {
            self.drops_limits = true;
        } else if has(&["CPB", "initial-delay"]) {
            self.choose_buffer(stats)?;
        } else if has(&["level-"]) {
            match self.choose_level(trial) {
                // No level has room for the larger DPB, so time has to make it.
                Err(_) if has(&["level-dpb-size"]) && self.dpb_size > 0 && self.timing < LATE => {
                    (self.dpb_size, self.timing) = (0, LATE);
                }
                result => result?,
            }
        } else {
            return if trial.video.has_failure() { Err(uncured(trial)) } else { Ok(false) };
        }
        Ok(true)
    }

    fn choose_buffer(&mut self, stats: &Fields) -> Result<(), String> {
        let test = stats.list("tests").into_iter().next().unwrap_or_default();
        let own @ [rate, size] =
            ["bitrate", "cpb-size"].map(|name| test.number(name).unsigned_abs());
        let needs = Needs::new(stats, [0, 2, 10, 50, 200][self.attempts.min(4)]);
        self.attempts += 1;
        let (at_rate, at_size) = (needs.at_rate(rate), needs.at_size(size));
        let delay = stats
            .list("needs")
            .into_iter()
            .find(|need| need.number("bitrate") == test.number("bitrate"))
            .map_or(0, |need| need.number("initial-delay"));
        let is_too_short =
            self.wishes.initial_delay.is_some_and(|wished| wished < delay.unsigned_abs());
        let chosen = match (self.wishes.bitrate, self.wishes.cpb_size) {
            _ if is_too_short && at_rate.is_some_and(|[_, needed]| needed <= size) => {
                return Err(format!(
                    "the initial delay is too short; --initial-delay {}ms would hold it",
                    delay / 1_000_000 + 1
                ));
            }
            (Some(_), Some(_)) => None,
            (Some(_), None) => at_rate,
            (None, Some(_)) => at_size,
            (None, None) => needs.nearest(own),
        };
        let Some([new_rate, new_size]) = chosen else {
            let others: Vec<_> = [at_rate, at_size].into_iter().flatten().map(flags).collect();
            return Err(format!(
                "{} bits at {} cannot hold it; {} would",
                grouped(size as i64),
                exact_rate(rate as i64),
                others.join(", or ")
            ));
        };
        self.buffer = Some([new_rate.max(rate), new_size.max(size)]);
        self.wishes.cbr.get_or_insert(test.flag("cbr"));
        Ok(())
    }

    fn choose_level(&mut self, trial: &Record) -> Result<(), String> {
        match (trial.stats.text("level-needed"), &self.wishes.level) {
            (needed, _)
                if ["", "none"].contains(&needed) || self.level.as_deref() == Some(needed) =>
            {
                Err(uncured(trial))
            }
            (needed, Some(level)) => {
                Err(format!("level {level} cannot hold it; --level {needed} would"))
            }
            (needed, None) => {
                self.level = Some(needed.to_owned());
                Ok(())
            }
        }
    }
}
