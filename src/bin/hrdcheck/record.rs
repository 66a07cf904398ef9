// SPDX-License-Identifier: MPL-2.0

//! What the element has said about one input, and the verdict that follows.

use std::collections::VecDeque;

use serde_json::{Map, Value};

/// Further episodes and statuses are counted, but their details dropped.
const MAX_LISTED: usize = 10_000;
/// Over five hours at 50 a second. Beyond it the page shows the latest.
const MAX_PICTURES: usize = 1_000_000;

pub const STOPPED: &str = "the check was stopped before the end";

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Conforms,
    NothingToCheck,
    Fails,
    Unreadable,
}

impl Verdict {
    pub fn exit_status(self) -> u8 {
        [0, 3, 1, 2][self as usize]
    }

    pub fn name(self) -> &'static str {
        ["conforms", "nothing-to-check", "fails", "unreadable"][self as usize]
    }
}

/// The fields of one of the element's structures.
#[derive(Clone, Debug, Default)]
pub struct Fields(pub Map<String, Value>);

fn to_json(value: &glib::Value) -> Value {
    (value.get::<u64>().map(Value::from).ok())
        .or_else(|| value.get::<i64>().map(Value::from).ok())
        .or_else(|| value.get::<u32>().map(Value::from).ok())
        .or_else(|| value.get::<f64>().map(Value::from).ok())
        .or_else(|| value.get::<bool>().map(Value::from).ok())
        .or_else(|| value.get::<&str>().map(Value::from).ok())
        .or_else(|| value.get::<gst::Structure>().map(|inner| Fields::from(&*inner).0.into()).ok())
        .or_else(|| {
            value
                .get::<gst::Array>()
                .map(|items| items.iter().map(|item| to_json(item)).collect())
                .ok()
        })
        .unwrap_or_default()
}

impl From<&gst::StructureRef> for Fields {
    fn from(structure: &gst::StructureRef) -> Self {
        Self(structure.iter().map(|(name, value)| (name.to_string(), to_json(value))).collect())
    }
}

impl Fields {
    pub fn optional(&self, name: &str) -> Option<i64> {
        self.0.get(name)?.as_i64()
    }

    pub fn number(&self, name: &str) -> i64 {
        self.optional(name).unwrap_or(0)
    }

    pub fn real(&self, name: &str) -> f64 {
        self.0.get(name).and_then(Value::as_f64).unwrap_or(0.0)
    }

    pub fn flag(&self, name: &str) -> bool {
        self.0.get(name).and_then(Value::as_bool).unwrap_or(false)
    }

    pub fn text(&self, name: &str) -> &str {
        self.0.get(name).and_then(Value::as_str).unwrap_or("")
    }

    pub fn list(&self, name: &str) -> Vec<Self> {
        let items = self.0.get(name).and_then(Value::as_array).into_iter().flatten();
        items.filter_map(Value::as_object).cloned().map(Self).collect()
    }

    pub fn shift_time(&mut self, by: i64) {
        if let Some(time) = self.optional("running-time") {
            self.0.insert("running-time".to_owned(), (time + by).into());
        }
    }

    pub fn shift_times_in(&mut self, list: &str, by: i64) {
        let items = self.0.get_mut(list).and_then(Value::as_array_mut).into_iter().flatten();
        for time in items.filter_map(|item| item.get_mut("running-time")) {
            *time = (time.as_i64().unwrap_or(0) + by).into();
        }
    }

    /// For a fault or its recovery: what tells it from other faults.
    fn identity(&self) -> [Option<&Value>; 6] {
        ["fault", "rule", "buffer", "point", "schedule", "arrival"].map(|name| self.0.get(name))
    }

    /// A container's times can be wrong while the stream in it conforms.
    pub fn is_failure(&self) -> bool {
        self.text("rule") != "timestamp-mismatch"
    }

    /// The fields of a fault message, with its kind as `fault`.
    pub fn into_fault(mut self, message: &str) -> Result<Self, Self> {
        let Some(kind @ ("underflow" | "overflow" | "violation")) = message.strip_prefix("hrd-")
        else {
            return Err(self);
        };
        self.0.insert("fault".to_owned(), kind.into());
        Ok(self)
    }
}

/// An access unit as the page plots it.
#[derive(Clone, Copy, Debug)]
pub struct Picture {
    pub au: i64,
    pub time: i64,
    pub bits: i64,
    /// With the CPB's size.
    pub fullness: Option<(i64, i64)>,
    pub dpb_fullness: i64,
}

/// The counters in `stats` that are summed over all connections.
const COUNTERS: [&str; 14] = [
    "access-units",
    "tested-access-units",
    "unpaced-access-units",
    "breaks",
    "underflows",
    "overflows",
    "violations",
    "measured-underflows",
    "measured-overflows",
    "underflow-episodes",
    "overflow-episodes",
    "violation-episodes",
    "measured-underflow-episodes",
    "measured-overflow-episodes",
];

#[derive(Clone, Debug, Default)]
pub struct Record {
    pub name: String,
    pub error: Option<String>,
    pub is_up: bool,
    pub reconnections: u64,
    /// Of the latest connection that had pictures, but for the `COUNTERS`.
    pub stats: Fields,
    /// The first episode of each distinct fault, and how many there have been.
    pub kinds: Vec<(Fields, u64)>,
    pub episodes: Vec<Fields>,
    pub statuses: Vec<Fields>,
    pub pictures: VecDeque<Picture>,
    earlier_counts: [i64; COUNTERS.len()],
    /// Added to running times, so that a new connection follows the last.
    time_offset: i64,
    latest_time: i64,
    /// Pictures of all connections that came before a decoder could start, and those of earlier ones.
    before_start: i64,
    earlier_before_start: i64,
    /// The level that the user has named.
    level: Option<String>,
}

impl Record {
    pub fn new(name: &str, level: Option<String>) -> Self {
        Self { name: name.to_owned(), level, ..Self::default() }
    }

    pub fn access_units(&self) -> i64 {
        self.stats.number("access-units")
    }

    pub fn tested(&self) -> i64 {
        self.stats.number("tested-access-units")
    }

    pub fn take(&mut self, message: &str, mut fields: Fields, keeps_pictures: bool) {
        fields.shift_time(self.time_offset);
        let time = fields.number("running-time");
        self.latest_time = self.latest_time.max(time);
        match (fields.into_fault(message), message) {
            (Ok(fault), _) => {
                match self.kinds.iter_mut().find(|(first, _)| first.identity() == fault.identity())
                {
                    Some((_, count)) => *count += 1,
                    None => self.kinds.push((fault.clone(), 1)),
                }
                self.episodes.extend((self.episodes.len() < MAX_LISTED).then_some(fault));
            }
            (Err(end), "hrd-recovered") => {
                let is_ended = |fault: &&mut Fields| {
                    fault.identity() == end.identity() && fault.0.get("au") == end.0.get("first-au")
                };
                let first = self.kinds.iter_mut().map(|(first, _)| first).find(is_ended);
                for fault in self.episodes.iter_mut().rev().find(is_ended).into_iter().chain(first)
                {
                    fault.0.extend(
                        ["access-units", "duration"]
                            .map(|name| (name.to_owned(), end.number(name).into())),
                    );
                }
            }
            (Err(status), "hrd-status") if self.statuses.len() < MAX_LISTED => {
                self.statuses.push(status)
            }
            (Err(timing), "hrd-timing" | "hrd-picture") if keeps_pictures => {
                if self.pictures.len() == MAX_PICTURES {
                    self.pictures.pop_front();
                }
                let [au, bits, dpb_fullness] =
                    ["au", "bits", "dpb-fullness"].map(|name| timing.number(name));
                self.pictures.push_back(Picture {
                    au,
                    time,
                    bits,
                    fullness: timing.optional("fullness").zip(timing.optional("size")),
                    dpb_fullness,
                });
            }
            _ => {}
        }
    }

    /// Takes the element's statistics for a connection that brings pictures.
    pub fn update(&mut self, mut stats: Fields) {
        for (name, earlier) in COUNTERS.into_iter().zip(self.earlier_counts) {
            stats.0.insert(name.to_owned(), (earlier + stats.number(name)).into());
        }
        let leading =
            stats.list("untested").into_iter().find(|one| one.text("reason") == "before-start");
        self.before_start =
            self.earlier_before_start + leading.map_or(0, |one| one.number("access-units"));
        self.stats = stats;
        self.is_up = true;
    }

    pub fn disconnect(&mut self, stats: Fields) {
        if stats.number("access-units") > 0 {
            self.update(stats);
        }
        self.earlier_counts = COUNTERS.map(|name| self.stats.number(name));
        self.earlier_before_start = self.before_start;
        self.time_offset = self.latest_time;
        self.is_up = false;
    }

    /// Why the input could not be judged.
    pub fn problem(&self) -> Option<String> {
        let lacks_level = |_: &&String| self.stats.text("level-held").is_empty();
        self.error.clone().or(match self.stats.text("codec") {
            "" => Some("no readable picture came".to_owned()),
            codec => self
                .level
                .as_ref()
                .filter(lacks_level)
                .map(|level| format!("{codec} has no level {level} in this profile")),
        })
    }

    pub fn verdict(&self) -> Verdict {
        if self.problem().is_some() {
            Verdict::Unreadable
        } else if self.kinds.iter().any(|(fault, _)| fault.is_failure()) {
            Verdict::Fails
        } else if self.tested() > 0 && 2 * self.tested() >= self.access_units() - self.before_start
        {
            Verdict::Conforms
        } else {
            Verdict::NothingToCheck
        }
    }
}
