// SPDX-License-Identifier: MPL-2.0

//! Named targets: what a delivery format asks of the video beyond its own standard.

mod history;
mod limit;
mod tables;

use super::{Findings, LevelId, ParsedAu, Place};
use crate::report::Rule;
use crate::syntax::Codec;
use history::History;
pub(crate) use history::is_random_access_point;
pub(crate) use limit::Carriage;
use limit::Limit;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Bluray,
    DvbHevcHd,
    DvbHevcUhd,
    AppleHls,
}

pub(crate) struct Constraint {
    pub rule: Rule,
    limit: Limit,
    clause: &'static str,
    /// What cures a breach.
    pub setting: &'static str,
}

/// A row of a target's table for a codec.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ConstraintId {
    pub target: Target,
    codec: Codec,
    row: u8,
}

impl ConstraintId {
    pub fn constraint(self) -> &'static Constraint {
        self.target.table(self.codec).nth(self.row.into()).unwrap_or(&tables::NEEDS_H264)
    }

    pub fn clause(self) -> String {
        let source = match self.target {
            Target::Bluray => "Blu-ray's known constraints:",
            Target::DvbHevcHd | Target::DvbHevcUhd => "ETSI TS 101 154",
            Target::AppleHls => "Apple HLS authoring",
        };
        format!("{source} {}", self.constraint().clause)
    }
}

impl Target {
    pub const ALL: [Self; 4] = [Self::Bluray, Self::DvbHevcHd, Self::DvbHevcUhd, Self::AppleHls];

    /// Stable: programs match on it.
    pub fn name(self) -> &'static str {
        ["bluray", "dvb-hevc-hd", "dvb-hevc-uhd", "apple-hls"][self as usize]
    }

    pub fn in_words(self) -> &'static str {
        ["Blu-ray's known constraints", "DVB HEVC HDTV", "DVB HEVC UHDTV", "Apple HLS"]
            [self as usize]
    }

    fn table(self, codec: Codec) -> impl Iterator<Item = &'static Constraint> {
        tables::of(self, codec).iter().copied().flatten()
    }

    fn judge(
        self,
        codec: Codec,
        place: Place,
        findings: &mut Findings,
        breach: impl Fn(&Limit) -> Option<String>,
    ) {
        for (constraint, row) in self.table(codec).zip(0..) {
            if let Some(detail) = breach(&constraint.limit) {
                findings.breach(ConstraintId { target: self, codec, row }, place, detail);
            }
        }
    }

    /// Judges how a transport stream carries an access unit.
    pub fn check_carriage(self, carriage: &Carriage, place: Place, findings: &mut Findings) {
        self.judge(findings.codec, place, findings, |limit| limit.breach_in_carriage(carriage));
    }
}

pub(super) struct TargetCheck {
    target: Target,
    history: History,
}

impl TargetCheck {
    pub fn new(target: Target) -> Self {
        Self { target, history: History::default() }
    }

    pub fn interrupt(&mut self) {
        self.history.interrupt();
    }

    /// Judges what only the whole stream shows.
    pub fn finish(
        &self,
        declared: LevelId,
        needed: LevelId,
        place: Place,
        findings: &mut Findings,
    ) {
        self.target
            .judge(findings.codec, place, findings, |limit| limit.breach_at_end(declared, needed));
    }

    /// If it `is_reframed`, a container may have moved its delimiter and parameter sets.
    pub fn check(&mut self, au: &ParsedAu, is_reframed: bool, findings: &mut Findings) {
        let facts = self.history.take(au, is_reframed);
        self.target
            .judge(au.format.sequence.codec, au.place, findings, |limit| limit.breach(au, &facts));
    }
}
