// SPDX-License-Identifier: MPL-2.0

//! One media playlist, or one representation in one period, with what has been measured of it.

use std::ops::Range;

use super::listing::{Precision, Promises};
use super::probe::{Content, Measurement, Times};
use super::rates::{Amount, LeastBandwidth, peak};
use super::{Finding, Probe, Role, Segment, Variant, public_name};
use crate::timestamps::SECOND;

/// Of a live stream so much is kept, in up to so many segments.
pub(super) const LIVE_WINDOW: i64 = 3600 * SECOND;
const MAX_LIVE_SEGMENTS: usize = 1 << 14;

/// A segment that has been read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measured {
    pub number: u64,
    /// As declared.
    pub duration: i64,
    pub timeline: u64,
    /// Whether the one before has been read, and whether its times are said to run on too.
    pub is_adjacent: bool,
    pub runs_on: bool,
    pub measurement: Measurement,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rates {
    pub peak: u64,
    pub average: u64,
}

pub(crate) struct Rendition {
    /// Whose result it is. Absent for a media playlist on its own.
    pub variant: Option<Variant>,
    /// Tells it from that result's other periods.
    pub period: Option<String>,
    pub role: Role,
    pub probe: Probe,
    /// What a multivariant playlist says of all.
    pub start_with_sap: Option<u8>,
    /// Whether every segment that it has ever had has been measured.
    pub is_whole: bool,
    pub(super) promises: Promises,
    pub(super) segments: Vec<Measured>,
    pub(super) least_bandwidth: LeastBandwidth,
    /// The first that does not exist, and how many do not.
    pub(super) absent: Option<(String, u64)>,
    follows_on: bool,
}

impl Measured {
    pub fn times(&self) -> Option<&Times> {
        self.measurement.times.as_ref()
    }
}

impl Rendition {
    pub fn new(variant: Option<Variant>, role: Role) -> Self {
        Self {
            variant,
            period: None,
            role,
            probe: Probe::new(role == Role::IFrames),
            start_with_sap: None,
            is_whole: false,
            promises: Promises::default(),
            segments: Vec::new(),
            least_bandwidth: LeastBandwidth::default(),
            absent: None,
            follows_on: false,
        }
    }

    /// Takes on what the latest manifest says, and forgets the distant past of a live stream.
    pub fn promise(&mut self, promises: Promises) {
        self.promises = Promises {
            start_with_sap: promises.start_with_sap.or(self.start_with_sap),
            ..promises
        };
        let mut age = 0;
        let is_recent = |segment: &&Measured| {
            age += segment.duration;
            age - segment.duration < LIVE_WINDOW
        };
        let kept = self.segments.iter().rev().take(MAX_LIVE_SEGMENTS).take_while(is_recent).count();
        self.segments.drain(..self.segments.len() - kept);
    }

    /// As declared, or 0.
    pub fn max_duration(&self) -> i64 {
        self.promises.max_duration.unwrap_or(0)
    }

    /// Takes note that a segment has not been measured.
    pub fn interrupt(&mut self) {
        self.follows_on = false;
        self.least_bandwidth.interrupt();
    }

    pub fn note_absent(&mut self, uri: &str) {
        self.absent.get_or_insert_with(|| (public_name(uri).to_owned(), 0)).1 += 1;
    }

    /// Adds the segment that the probe has read, which lies at `bytes` of its file.
    pub fn add(&mut self, segment: &Segment, bytes: Range<u64>) {
        let measurement = self.probe.measurement(bytes.end - bytes.start);
        if let Some(buffer_time) = self.promises.min_buffer_time {
            if segment.is_discontinuous {
                self.least_bandwidth.interrupt();
            }
            let ends = self
                .probe
                .arrivals()
                .map(|(dts, end)| (dts, end.clamp(bytes.start, bytes.end) - bytes.start));
            self.least_bandwidth.add_segment(measurement.bytes, ends, buffer_time);
        }
        let is_adjacent = std::mem::replace(&mut self.follows_on, true);
        let Segment { number, duration, timeline, is_discontinuous, .. } = *segment;
        let runs_on = is_adjacent && !is_discontinuous;
        self.segments.push(Measured {
            number,
            duration,
            timeline,
            is_adjacent,
            runs_on,
            measurement,
        });
    }

    pub(super) fn content(&self) -> &Content {
        &self.probe.content
    }

    pub(super) fn name(&self) -> &str {
        self.variant.as_ref().map_or("", |variant| &variant.name)
    }

    /// Adds its period to a finding, if there are several.
    pub(super) fn in_period(&self, mut finding: Finding) -> Finding {
        finding
            .detail
            .extend(self.period.iter().map(|period| format!(" That is in period {period}.")));
        finding
    }

    /// Whether its times are those of continuous media.
    pub(super) fn is_media(&self) -> bool {
        matches!(self.role, Role::Main | Role::Audio)
    }

    pub(super) fn is_video(&self) -> bool {
        self.role == Role::Main && self.content().has_video
    }

    pub(super) fn amount(&self, segment: &Measured) -> Amount {
        let own = segment
            .times()
            .and_then(Times::duration)
            .filter(|_| self.promises.precision == Precision::Nominal);
        Amount::new(
            segment.measurement.bytes,
            own.map_or(segment.duration, |own| own.clamp(0, super::listing::LONGEST_SEGMENT)),
        )
    }

    pub(super) fn total(&self) -> Amount {
        self.segments
            .iter()
            .map(|segment| self.amount(segment))
            .fold(Amount::default(), Amount::plus)
    }

    pub(super) fn longest_segment(&self) -> i64 {
        self.segments.iter().map(|segment| segment.duration).max().unwrap_or(0)
    }

    /// By the rules of HLS.
    pub(super) fn rates(&self) -> Option<Rates> {
        let (average, target) = (
            self.total().rate()?,
            self.promises.max_duration.unwrap_or_else(|| self.longest_segment()),
        );
        let runs = self.segments.chunk_by(|_, next| next.is_adjacent);
        let peaks =
            runs.filter_map(|run| peak(run.iter().map(|segment| self.amount(segment)), target));
        Some(Rates { peak: peaks.max().unwrap_or(average), average })
    }
}
