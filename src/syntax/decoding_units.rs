// SPDX-License-Identifier: MPL-2.0

//! Groups the NAL units of an H.265 access unit into decoding units.

use super::Ticks;
use super::size::Tally;

/// More than the 600 slice segments that the highest level allows a picture.
pub(super) const MAX_DECODING_UNITS: u32 = 4096;

/// One decoding unit information SEI message.
#[derive(Clone, Copy, Debug)]
pub(super) struct UnitInfo {
    pub index: u32,
    /// In sub-ticks; absent if picture timing SEI gives it.
    pub lead: Option<Ticks>,
}

/// What SEI says about the decoding units of the current picture.
#[derive(Default)]
pub(super) struct UnitPlan {
    /// From picture timing SEI: each unit's count of NAL units, and its lead in sub-ticks.
    pub listed: Vec<(u64, Ticks)>,
    /// The message that came with the latest slice.
    pub info: Option<UnitInfo>,
}

/// The decoding units of the current access unit so far, each with its lead.
#[derive(Default)]
pub(super) struct Units {
    pub parts: Vec<(Tally, Ticks)>,
    index: u32,
}

impl Units {
    /// Adds a slice together with the NAL units that precede it.
    pub fn add_slice(&mut self, tally: &Tally, plan: &UnitPlan) {
        let listed = |index: u32| plan.listed.get(index as usize);
        let next = match (plan.info, self.parts.last()) {
            (Some(info), None) => Some(info.index),
            (Some(info), Some(_)) => (info.index != self.index).then_some(info.index),
            (None, None) => listed(0).map(|_| 0),
            (None, Some((current, _))) => {
                let is_full = listed(self.index).is_some_and(|&(count, _)| current.units >= count);
                (is_full && listed(self.index + 1).is_some()).then_some(self.index + 1)
            }
        };
        let lead = next.and_then(|index| {
            plan.info.and_then(|info| info.lead).or(listed(index).map(|&(_, lead)| lead))
        });
        match next.zip(lead) {
            Some((index, lead)) if self.parts.len() < MAX_DECODING_UNITS as usize => {
                self.index = index;
                self.parts.push((*tally, lead));
            }
            _ => self.add_suffix(tally),
        }
    }

    pub fn add_suffix(&mut self, tally: &Tally) {
        if let Some((current, _)) = self.parts.last_mut() {
            current.absorb(tally);
        }
    }

    /// Whether the signalling promises a further unit: only the last has no lead.
    pub fn expects_more(&self) -> bool {
        self.parts.last().is_some_and(|&(_, lead)| lead > Ticks(0))
    }
}
