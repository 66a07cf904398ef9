// SPDX-License-Identifier: MPL-2.0

//! The names of levels, and the user's choice of one.

use std::fmt;
use std::str::FromStr;

use crate::syntax::{Codec, Level, Sequence};

/// A level with its tier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LevelId {
    /// Ten times the number, or `ONE_B`.
    pub(super) tenths: u8,
    pub(super) is_high_tier: bool,
}

/// As H.264's High profiles code it.
pub(super) const ONE_B: u8 = 9;

impl LevelId {
    fn number(self) -> String {
        match (self.tenths, self.tenths % 10) {
            (ONE_B, _) => "1b".to_owned(),
            (tenths, 0) => format!("{}", tenths / 10),
            (tenths, minor) => format!("{}.{minor}", tenths / 10),
        }
    }

    /// What a sequence says of itself if it is to claim this level.
    pub fn declare(self, sequence: &Sequence) -> Level {
        match sequence.codec {
            Codec::H264 => super::h264::declare(sequence.level, self),
            Codec::H265 => {
                Level { high_tier: self.is_high_tier, level_idc: 3 * self.tenths, ..sequence.level }
            }
        }
    }

    /// Whatever their tiers.
    pub fn is_above(self, other: Self) -> bool {
        let rank = |id: Self| if id.tenths == ONE_B { (10, true) } else { (id.tenths, false) };
        rank(self) > rank(other)
    }

    /// As in a sentence.
    pub fn in_words(self) -> String {
        self.number() + if self.is_high_tier { " High tier" } else { "" }
    }
}

/// As the `level` property takes it.
impl fmt::Display for LevelId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.number(), if self.is_high_tier { "-high" } else { "" })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LevelChoice {
    Declared,
    Named(LevelId),
}

impl FromStr for LevelChoice {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let text = text.trim().to_lowercase().replace(".0", "");
        let text = text.strip_suffix("-main").unwrap_or(&text);
        let mut named = super::h264::levels().chain(super::h265::levels()).map(Self::Named);
        let is_meant = |choice: &Self| choice.to_string() == text;
        Some(Self::Declared).filter(is_meant).or_else(|| named.find(is_meant)).ok_or(())
    }
}

impl fmt::Display for LevelChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Declared => f.write_str("declared"),
            Self::Named(level) => level.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_levels_that_a_standard_has_are_read() {
        let read = |text: &str| text.parse::<LevelChoice>().ok().map(|choice| choice.to_string());
        let names = ["declared", "1B", "4.0", "5.1-high", "5-main"].map(|text| read(text).unwrap());
        assert_eq!(names, ["declared", "1b", "4", "5.1-high", "5"]);
        assert_eq!(["", "41", "1.4", "3.1-high", "0.9"].map(read), [const { None }; 5]);
    }
}
