// SPDX-License-Identifier: MPL-2.0

//! What the element has said about one input, and the verdict that follows.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::connections::Connections;
use crate::faults::{Faults, MAX_LISTED};
use crate::fields::Fields;
use crate::refusal::Failure;

/// A feed is down after this long without a picture.
pub const SILENCE: Duration = Duration::from_secs(3);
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

/// An access unit's way through the T-STD: its time, how full the three buffers were, and its margin.
pub type Passage = [i64; 5];

/// What the command line asks of a record.
#[derive(Clone, Debug, Default)]
pub struct Terms {
    /// The level that the user has named.
    pub level: Option<String>,
    /// Whether the stream is held to a level or a buffer that is not its own.
    pub sets_limits: bool,
    pub counts_transport: bool,
    pub takes_all: bool,
    pub keeps_pictures: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Record {
    pub name: String,
    pub terms: Terms,
    /// In a transport stream, its program and PID.
    pub stream: Option<(i64, i64)>,
    pub error: Option<Failure>,
    pub reconnections: u64,
    /// Of the latest connection that had pictures, but for the counts.
    pub stats: Fields,
    pub video: Faults,
    pub transport: Faults,
    pub statuses: Vec<Fields>,
    pub pictures: VecDeque<Picture>,
    pub passages: VecDeque<Passage>,
    connections: Connections,
    /// When a picture was last seen to have come, in this connection.
    last_picture: Option<Instant>,
}

fn keep<T>(all: &mut VecDeque<T>, one: T) {
    if all.len() == MAX_PICTURES {
        all.pop_front();
    }
    all.push_back(one);
}

impl Record {
    pub fn new(name: &str, terms: Terms) -> Self {
        Self { name: name.to_owned(), terms, ..Self::default() }
    }

    /// For another stream of the same input.
    pub fn sibling(&self) -> Self {
        Self { reconnections: self.reconnections, ..Self::new(&self.name, self.terms.clone()) }
    }

    /// What tells it from all other records.
    pub fn title(&self) -> String {
        title(&self.name, self.stream.filter(|_| self.terms.takes_all))
    }

    pub fn is_up(&self) -> bool {
        self.last_picture.is_some_and(|last| last.elapsed() <= SILENCE + Duration::from_secs(1))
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

    pub fn take(&mut self, message: &str, mut fields: Fields) {
        self.connections.place(&mut fields);
        let faults = if fields.is_of_transport() { &mut self.transport } else { &mut self.video };
        match (fields.into_fault(message), message) {
            (Ok(fault), _) => faults.begin(fault),
            (Err(end), "hrd-recovered") => faults.end(&end),
            (Err(status), "hrd-status") if self.statuses.len() < MAX_LISTED => {
                self.statuses.push(status)
            }
            (Err(timing), "hrd-timing" | "hrd-picture") if self.terms.keeps_pictures => {
                let [au, time, bits, dpb_fullness] =
                    ["au", "running-time", "bits", "dpb-fullness"].map(|name| timing.number(name));
                let fullness = timing.optional("fullness").zip(timing.optional("size"));
                keep(&mut self.pictures, Picture { au, time, bits, fullness, dpb_fullness });
            }
            (Err(timing), "hrd-transport-timing") if self.terms.keeps_pictures => {
                let names = ["running-time", "tb-fullness", "mb-fullness", "eb-fullness", "margin"];
                keep(&mut self.passages, names.map(|name| timing.number(name)));
            }
            _ => {}
        }
    }

    /// Takes its stream's statistics, unless an earlier connection's say more.
    pub fn update(&mut self, stats: Fields) {
        let (is_readable, before) = (!stats.text("codec").is_empty(), self.access_units());
        if is_readable || self.stats.text("codec").is_empty() {
            self.stats = self.connections.sum(stats);
        }
        if is_readable && self.access_units() > before {
            self.last_picture = Some(Instant::now());
        }
    }

    pub fn disconnect(&mut self) {
        self.connections.end(&self.stats);
        self.last_picture = None;
    }

    pub fn is_scrambled(&self) -> bool {
        self.stats.text("codec").is_empty()
            && self.stats.object("transport").text("not-checked") == "scrambled"
    }

    /// Why the input could not be judged.
    pub fn problem(&self) -> Option<String> {
        let lacks_level = |_: &&String| self.stats.text("level-held").is_empty();
        // Among others, or where the multiplex is the question, a stream without pictures is one that was not checked.
        let may_be_silent =
            self.stream.is_some() && (self.terms.takes_all || self.terms.counts_transport);
        self.error.as_ref().map(Failure::to_string).or(match self.stats.text("codec") {
            "" if may_be_silent => None,
            "" if self.is_scrambled() => Some("its video is scrambled".to_owned()),
            "" => Some("no readable picture came".to_owned()),
            codec => self
                .terms
                .level
                .as_ref()
                .filter(lacks_level)
                .map(|level| format!("{codec} has no level {level} in this profile")),
        })
    }

    /// Whether the T-STD has a say in the verdict.
    pub fn counts_transport(&self) -> bool {
        self.terms.counts_transport && self.stream.is_some()
    }

    pub fn verdict(&self) -> Verdict {
        let tested = match self.counts_transport() {
            true => self.stats.object("transport").number("tested-access-units"),
            false => self.tested(),
        };
        if self.problem().is_some() {
            Verdict::Unreadable
        } else if self.video.has_failure()
            || (self.counts_transport() && self.transport.has_failure())
        {
            Verdict::Fails
        } else if tested > 0 && 2 * tested >= self.testable() {
            Verdict::Conforms
        } else {
            Verdict::NothingToCheck
        }
    }
}

/// An input's name, with a program and PID if they are given.
pub fn title(name: &str, stream: Option<(i64, i64)>) -> String {
    stream.map_or_else(
        || name.to_owned(),
        |(program, pid)| format!("{name}, program {program}, PID {pid:#x}"),
    )
}
