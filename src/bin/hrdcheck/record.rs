// SPDX-License-Identifier: MPL-2.0

//! What the element has said about one input, and the verdict that follows.

use std::collections::VecDeque;

use crate::connections::Connections;
use crate::fields::Fields;
use crate::refusal::Failure;

/// Further episodes and statuses are counted, but their details dropped.
const MAX_LISTED: usize = 10_000;
/// Over five hours at 50 a second. Beyond it the page shows the latest.
const MAX_PICTURES: usize = 1_000_000;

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

#[derive(Clone, Debug, Default)]
pub struct Record {
    pub name: String,
    pub error: Option<Failure>,
    pub is_up: bool,
    pub reconnections: u64,
    /// Of the latest connection that had pictures, but for the counts.
    pub stats: Fields,
    /// The first episode of each distinct fault, and how many there have been.
    pub kinds: Vec<(Fields, u64)>,
    pub episodes: Vec<Fields>,
    pub statuses: Vec<Fields>,
    pub pictures: VecDeque<Picture>,
    connections: Connections,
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

    /// All but those that no decoder could start with, and those that the user has left out.
    fn testable(&self) -> i64 {
        let is_excused = |one: &Fields| matches!(one.text("reason"), "before-start" | "left-out");
        let excused = self.stats.list("untested").into_iter().filter(is_excused);
        self.access_units() - excused.map(|one| one.number("access-units")).sum::<i64>()
    }

    pub fn take(&mut self, message: &str, mut fields: Fields, keeps_pictures: bool) {
        self.connections.place(&mut fields);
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
                let [au, time, bits, dpb_fullness] =
                    ["au", "running-time", "bits", "dpb-fullness"].map(|name| timing.number(name));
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
    pub fn update(&mut self, stats: Fields) {
        (self.stats, self.is_up) = (self.connections.sum(stats), true);
    }

    pub fn disconnect(&mut self, stats: Fields) {
        if !stats.text("codec").is_empty() || self.stats.text("codec").is_empty() {
            self.update(stats);
        }
        self.connections.end(&self.stats);
        self.is_up = false;
    }

    /// Why the input could not be judged.
    pub fn problem(&self) -> Option<String> {
        let lacks_level = |_: &&String| self.stats.text("level-held").is_empty();
        self.error.as_ref().map(Failure::to_string).or(match self.stats.text("codec") {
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
        } else if self.tested() > 0 && 2 * self.tested() >= self.testable() {
            Verdict::Conforms
        } else {
            Verdict::NothingToCheck
        }
    }
}
