// SPDX-License-Identifier: MPL-2.0

//! The lowest level that holds the stream so far. No level contains all those below it, since
//! interlace, MinCR and the slice rate come and go, so each is followed on its own.

use super::load::Load;
use super::{LevelId, Limits};
use crate::hrd::HrdTime;
use crate::hrd::time::NANOS;
use crate::report::Rule;
use crate::syntax::{Bits, Codec, Point, Sequence, Structure};

#[derive(Clone, Copy, Debug)]
pub(crate) struct LevelNeeded {
    /// Absent if none holds it.
    pub level: Option<LevelId>,
    /// The limit of the next lower level that the stream exceeds, if there is a lower one. If no
    /// level holds it, that of the highest with room for its pictures, or else of the highest.
    pub decided_by: Option<Rule>,
}

struct LevelCandidate {
    limits: Limits,
    broken: Option<Rule>,
    /// By conformance point: the billionths of a bit by which the level's CPB is short of full.
    drawn: [i128; 2],
}

#[derive(Default)]
pub(super) struct LevelSearch {
    candidates: Vec<LevelCandidate>,
    codec: Option<Codec>,
    is_high_tier: bool,

    /// For frames and for fields.
    shortest: [Option<HrdTime>; 2],
}

impl LevelSearch {
    pub fn adopt(&mut self, sequence: &Sequence) {
        let is_same_codec = self.codec.replace(sequence.codec) == Some(sequence.codec);
        let old = std::mem::take(&mut self.candidates);
        for limits in Limits::ladder(sequence) {
            let before =
                old.iter().find(|candidate| is_same_codec && candidate.limits.id == limits.id);
            let own = limits.sequence_uses(sequence).find(|one| !one.holds()).map(|one| one.rule);
            let (broken, drawn) =
                before.map_or((None, [0; 2]), |candidate| (candidate.broken, candidate.drawn));
            self.candidates.push(LevelCandidate { limits, broken: broken.or(own), drawn });
        }
        (self.is_high_tier, self.shortest) = (sequence.level.high_tier, [None; 2]);
    }

    fn judge(&mut self, mut broken: impl FnMut(&mut LevelCandidate) -> Option<Rule>) {
        for candidate in self.candidates.iter_mut().filter(|candidate| candidate.broken.is_none()) {
            candidate.broken = broken(candidate);
        }
    }

    pub fn add_picture(&mut self, sequence: &Sequence, load: &Load) {
        self.judge(|candidate| {
            candidate
                .limits
                .picture_uses(sequence, load)
                .find(|one| !one.holds())
                .map(|one| one.rule)
        });
    }

    pub fn add_interval(&mut self, rule: Rule, structure: Structure, interval: HrdTime) {
        let shortest = &mut self.shortest[usize::from(structure != Structure::Frame)];
        if shortest.is_none_or(|shortest| interval < shortest) {
            *shortest = Some(interval);
            self.judge(|candidate| {
                (interval < candidate.limits.picture_time(structure)).then_some(rule)
            });
        }
    }

    /// Takes a picture out of each level's own CPB, which is full if no time since the last is given.
    pub fn draw(&mut self, point: Point, bits: Bits, elapsed: Option<i64>) {
        let own = i128::from(bits.0) * NANOS;
        self.judge(|candidate| {
            let (schedule, drawn) =
                (candidate.limits.schedule(point)?, &mut candidate.drawn[point as usize]);
            let arrived =
                elapsed.map(|elapsed| i128::from(elapsed) * i128::from(schedule.bit_rate));
            *drawn = arrived.map_or(0, |arrived| (*drawn - arrived).max(0)) + own;
            let size = i128::from(schedule.cpb_size.0) * NANOS;
            (*drawn > size).then_some(if own > size {
                Rule::LevelCpbSize
            } else {
                Rule::LevelBitRate
            })
        });
    }

    /// A stream of the Main tier is given the High tier only if no level of its own holds it.
    pub fn needed(&self) -> Option<LevelNeeded> {
        let climb = |with_high_tier: bool| {
            let mut decided_by = None;
            let mut candidates = self
                .candidates
                .iter()
                .filter(|candidate| with_high_tier || !candidate.limits.id.is_high_tier);
            let found = candidates.find(|candidate| {
                candidate.broken.inspect(|&rule| decided_by = Some(rule)).is_none()
            });
            found.map(|candidate| LevelNeeded { level: Some(candidate.limits.id), decided_by })
        };
        climb(self.is_high_tier).or_else(|| climb(true)).or_else(|| {
            self.obstacle().map(|rule| LevelNeeded { level: None, decided_by: Some(rule) })
        })
    }

    /// What the highest level with room for the pictures breaks, or else the highest.
    fn obstacle(&self) -> Option<Rule> {
        use Rule::{LevelDpbSize, LevelPictureSize, LevelSliceSize, LevelTool};
        let from_top = || self.candidates.iter().rev().filter_map(|candidate| candidate.broken);
        from_top()
            .find(|rule| {
                !matches!(rule, LevelPictureSize | LevelTool | LevelDpbSize | LevelSliceSize)
            })
            .or_else(|| from_top().next())
    }
}
