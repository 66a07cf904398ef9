// SPDX-License-Identifier: MPL-2.0

//! The episodes of faults, gathered by kind.

use std::collections::{HashMap, VecDeque};
use std::time::SystemTime;

use crate::bounded_deque::BoundedDeque;
use crate::hrd::{Began, Ended, Fault};
use crate::report::{Culprit, Rule};
use crate::transport::StreamId;

/// Further episodes and statuses are counted, but their details dropped.
pub const MAX_LISTED: usize = 10_000;

const MAX_RECENT: usize = 3;

#[derive(Clone, Debug)]
pub struct Episode {
    pub began: Began,
    pub ended: Option<Ended>,
    pub culprit: Culprit,
    pub stream: Option<StreamId>,
}

impl Episode {
    pub fn rule(&self) -> Rule {
        self.began.fault.rule()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Faults {
    kinds: Vec<(Episode, u64)>,
    kind_of: HashMap<Fault, usize>,
    episodes: Vec<Episode>,
    /// Those of `episodes` that have not ended, by fault and first access unit.
    open: HashMap<(Fault, u64), usize>,
    counts: HashMap<(Rule, Culprit), u64>,
    /// The latest, each with the time at which it was found.
    pub recent: VecDeque<(SystemTime, Episode)>,
}

impl Faults {
    /// The first episode of each distinct fault, and how many there have been.
    pub fn kinds(&self) -> &[(Episode, u64)] {
        &self.kinds
    }

    pub fn firsts(&self) -> impl Iterator<Item = &Episode> + Clone {
        self.kinds.iter().map(|(first, _)| first)
    }

    pub fn episodes(&self) -> &[Episode] {
        &self.episodes
    }

    pub fn is_open(&self, episode: &Episode) -> bool {
        self.open.contains_key(&(episode.began.fault, episode.began.place.au))
    }

    pub fn count(&self, rule: Rule, culprit: Culprit) -> u64 {
        self.counts.get(&(rule, culprit)).copied().unwrap_or(0)
    }

    pub fn begin(&mut self, episode: Episode) {
        let Began { fault, place, .. } = episode.began;
        *self.counts.entry((fault.rule(), episode.culprit)).or_default() += 1;
        let kind = *self.kind_of.entry(fault).or_insert_with(|| {
            self.kinds.push((episode.clone(), 0));
            self.kinds.len() - 1
        });
        self.kinds[kind].1 += 1;
        self.recent.push_bounded((SystemTime::now(), episode.clone()), MAX_RECENT);
        if self.episodes.len() < MAX_LISTED {
            self.open.insert((fault, place.au), self.episodes.len());
            self.episodes.push(episode);
        }
    }

    pub fn end(&mut self, ended: Ended) {
        if let Some(index) = self.open.remove(&(ended.fault, ended.first_au)) {
            self.episodes[index].ended = Some(ended);
        }
        let first = self.kind_of.get(&ended.fault).map(|&kind| &mut self.kinds[kind].0);
        if let Some(first) = first.filter(|first| first.began.place.au == ended.first_au) {
            first.ended.get_or_insert(ended);
        }
    }
}
