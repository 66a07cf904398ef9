// SPDX-License-Identifier: MPL-2.0

//! Which video streams of a multiplex are watched.

use super::StreamId;
use super::packets::{Listing, Program};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Selection {
    pub program: Option<u16>,
    pub pid: Option<u16>,
    /// Only the first of those, in the order of the tables, that carries video in the clear.
    pub is_first_only: bool,
}

/// What is known besides the tables.
pub(super) struct PidFacts<'a> {
    /// Whether a PES packet has begun in the clear on a PID.
    pub is_clear: &'a dyn Fn(u16) -> bool,
    /// Whether what has not come by now is taken to be absent.
    pub is_settled: bool,
    pub current: Option<StreamId>,
}

impl Selection {
    pub(super) fn choose(&self, programs: &[Program], facts: &PidFacts) -> Vec<Listing> {
        let mut found: Vec<Listing> = Vec::new();
        for program in programs
            .iter()
            .filter(|program| self.program.is_none_or(|number| number == program.number()))
        {
            if self.is_first_only && !facts.is_settled && !program.has_map() {
                break;
            }
            let videos =
                program.videos().filter(|video| self.pid.is_none_or(|pid| pid == video.pid));
            found.extend(videos.copied());
        }
        if !self.is_first_only {
            return found;
        }
        let clear = || found.iter().filter(|video| (facts.is_clear)(video.pid));
        let first = match facts.is_settled {
            true => clear().next().or(found.first()),
            false => clear().next().filter(|&clear| Some(clear) == found.first()),
        };
        clear()
            .find(|video| facts.current.is_some_and(|id| id.is_of(video)))
            .or(first)
            .into_iter()
            .copied()
            .collect()
    }
}
