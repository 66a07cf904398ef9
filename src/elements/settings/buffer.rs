// SPDX-License-Identifier: MPL-2.0

//! The settings that stand in for what a stream signals.

use super::settings;
use crate::elements::nanos;
use crate::hrd::{HrdTime, LevelChoice, LevelId, Supplied};
use crate::syntax::Bits;

settings! {
    /// The CPB, the frame rate and the level.
    BufferSettings {
        groups {}
        bitrate: u64 = 0, "bitrate",
            ParamSpecUInt64.maximum(1 << 53), mutable_ready, "Bit rate",
            "Bits per second into the CPB, in place of the stream's (0 = unset)";
        cpb_size: u64 = 0, "cpb-size",
            ParamSpecUInt64.maximum(1 << 53), mutable_ready, "CPB size",
            "Size of the CPB in bits, in place of the stream's (0 = unset)";
        cbr: Option<bool> = None, "cbr",
            Flag, mutable_ready, "Constant bit rate",
            "Whether bits arrive without pause; until it is set, the stream's flag holds at the stream's own bit rate";
        initial_delay: u64 = 0, "initial-delay",
            ParamSpecUInt64, mutable_ready, "Initial delay",
            "Nanoseconds from the first bit to the first removal, in place of the stream's (0 = unset)";
        framerate: gst::Fraction = gst::Fraction::new(0, 1), "framerate",
            Fraction.minimum(gst::Fraction::new(0, 1)).maximum(gst::Fraction::new(1000, 1)), mutable_ready, "Frame rate",
            "Frames per second, in place of the stream's clock tick and the caps (0/1 = unset)";
        level: Level = Level::Unset, "level",
            Text, mutable_ready, "Level",
            "'declared', or a level such as 4.1, 1b or 5.1-high to hold the stream to, by that level's own buffer if it signals no HRD";
    }
}

/// What has been written to the property `level`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::elements) enum Level {
    Unset,
    Invalid,
    Valid(LevelChoice),
}

impl From<&str> for Level {
    fn from(text: &str) -> Self {
        if text.is_empty() { Self::Unset } else { text.parse().map_or(Self::Invalid, Self::Valid) }
    }
}

impl Level {
    pub fn choice(self) -> Option<LevelChoice> {
        if let Self::Valid(choice) = self { Some(choice) } else { None }
    }

    pub fn named(self) -> Option<LevelId> {
        if let Self::Valid(LevelChoice::Named(level)) = self { Some(level) } else { None }
    }

    fn text(self) -> Option<String> {
        self.choice().map(|choice| choice.to_string())
    }
}

pub(super) fn number(value: u64) -> Option<u64> {
    (value > 0).then_some(value)
}

pub(super) fn time(value: u64) -> Option<HrdTime> {
    number(value).map(|value| HrdTime::from_nanos(nanos(value)))
}

/// Frames and seconds, if the fraction is a rate.
pub(in crate::elements) fn frame_rate(rate: gst::Fraction) -> Option<(u32, u32)> {
    let positive = |value: i32| u32::try_from(value).ok().filter(|&value| value > 0);
    positive(rate.numer()).zip(positive(rate.denom()))
}

impl BufferSettings {
    pub fn supplied(&self) -> Supplied {
        Supplied {
            bit_rate: number(self.bitrate),
            cpb_size: number(self.cpb_size).map(Bits::saturating),
            cbr: self.cbr,
            initial_delay: time(self.initial_delay),
            frame_rate: frame_rate(self.framerate),
        }
    }
}
