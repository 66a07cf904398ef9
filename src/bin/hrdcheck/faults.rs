// SPDX-License-Identifier: MPL-2.0

//! The faults that an element has reported, gathered by kind.

use std::collections::BTreeMap;

use crate::fields::Fields;

/// Further episodes and statuses are counted, but their details dropped.
pub const MAX_LISTED: usize = 10_000;

#[derive(Clone, Debug, Default)]
pub struct Faults {
    kinds: Vec<(Fields, u64)>,
    episodes: Vec<Fields>,
    by_culprit: BTreeMap<(String, String), u64>,
}

impl Faults {
    /// The first episode of each distinct fault, and how many there have been.
    pub fn kinds(&self) -> &[(Fields, u64)] {
        &self.kinds
    }

    pub fn episodes(&self) -> &[Fields] {
        &self.episodes
    }

    /// How many have begun, by short name and culprit.
    pub fn count(&self, name: &str, culprit: &str) -> u64 {
        self.by_culprit.get(&(name.to_owned(), culprit.to_owned())).copied().unwrap_or(0)
    }

    pub fn has_failure(&self) -> bool {
        self.kinds.iter().any(|(fault, _)| fault.is_failure())
    }

    pub fn begin(&mut self, fault: Fields) {
        match self.kinds.iter_mut().find(|(first, _)| first.identity() == fault.identity()) {
            Some((_, count)) => *count += 1,
            None => self.kinds.push((fault.clone(), 1)),
        }
        let name = match fault.text("rule") {
            "" => format!("{}-{}", fault.text("buffer"), fault.text("fault")),
            rule => rule.to_owned(),
        };
        *self.by_culprit.entry((name, fault.text("culprit").to_owned())).or_default() += 1;
        self.episodes.extend((self.episodes.len() < MAX_LISTED).then_some(fault));
    }

    pub fn end(&mut self, end: &Fields) {
        let is_ended = |fault: &&mut Fields| {
            fault.identity() == end.identity() && fault.0.get("au") == end.0.get("first-au")
        };
        let first = self.kinds.iter_mut().map(|(first, _)| first).find(is_ended);
        for fault in self.episodes.iter_mut().rev().find(is_ended).into_iter().chain(first) {
            fault.0.extend(
                ["access-units", "duration"].map(|name| (name.to_owned(), end.number(name).into())),
            );
        }
    }
}
