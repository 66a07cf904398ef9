// SPDX-License-Identifier: MPL-2.0

//! What the user asks of the model.

use super::{HrdTime, LevelChoice, Target};
use crate::syntax::{Bits, HrdParameters, Point};

/// When a low-delay unit that is late leaves the CPB.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum LateRemoval {
    /// An access unit at the next tick, a decoding unit with its last bit.
    #[default]
    Standard,
    /// As `Standard`, but the last decoding unit waits for the tick too.
    Aligned,
    /// Every unit with its last bit.
    OnArrival,
}

/// Parameters that stand in for the stream's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Supplied {
    pub bit_rate: Option<u64>,
    pub cpb_size: Option<Bits>,
    pub cbr: Option<bool>,
    pub initial_delay: Option<HrdTime>,
    /// Frames, and the seconds that they last.
    pub frame_rate: Option<(u32, u32)>,
}

impl Supplied {
    pub fn describes_buffer(&self) -> bool {
        self.bit_rate.is_some()
            || self.cpb_size.is_some()
            || self.cbr.is_some()
            || self.initial_delay.is_some()
    }
}

/// Limits that a delivery format sets on top of the standard's.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DeliveryLimits {
    pub initial_delay: Option<HrdTime>,
    pub buffer_duration: Option<HrdTime>,
    pub period_gap: Option<HrdTime>,
    pub target: Option<Target>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ModelConfig {
    /// With `schedule`, the test that drives timestamps.
    pub point: Option<Point>,
    pub schedule: usize,
    pub resync: bool,
    pub every_start: bool,
    pub sub_picture: bool,
    pub late_removal: LateRemoval,
    pub supplied: Supplied,
    /// The level to hold the stream to, also by that level's buffer if it signals none.
    pub level: Option<LevelChoice>,
    /// What the CPB holds at the first start, and when more begins to arrive.
    pub initial_fullness: Bits,
    pub first_arrival: Option<HrdTime>,
    pub delivery: DeliveryLimits,
    pub report_timing: bool,
    pub measure_needs: bool,
    /// The stream has just been written here. No remultiplexing explains its sizes, and its needs
    /// leave out the filler, of which less would be added.
    pub is_own_output: bool,
    /// Nobody wants findings, so the model runs only where times depend on it.
    pub only_times: bool,
}

/// Names one conformance test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TestId {
    pub point: Point,
    pub schedule: u8,
}

impl ModelConfig {
    pub fn names_level(&self) -> bool {
        matches!(self.level, Some(LevelChoice::Named(_)))
    }

    /// The test asked for, or the nearest that the stream signals.
    pub fn driving_test(&self, hrd: Option<&HrdParameters>) -> TestId {
        let asked = self.point.unwrap_or(Point::Nal);
        let count = |point| hrd.map_or(0, |hrd| hrd.at(point).len());
        let point = [asked, Point::Nal, Point::Vcl]
            .into_iter()
            .find(|&point| count(point) > 0)
            .unwrap_or(asked);
        TestId { point, schedule: self.schedule.min(count(point).saturating_sub(1)) as u8 }
    }
}

impl std::fmt::Display for TestId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} schedule {}", self.point.name().to_uppercase(), self.schedule)
    }
}
