// SPDX-License-Identifier: MPL-2.0

//! The values of the properties, and what they mean to the engine.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use super::enums::{ConformancePoint, FrameTiming, LateRemoval, OnFault, Timestamps};
use super::{lock, nanos};
use crate::engine;
use crate::hrd::{self, HrdTime, LevelChoice};
use crate::rewrite;
use crate::syntax::{Bits, Options, Point};
use crate::timeline::bounded;

/// What can change while the stream runs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Reporting {
    pub on_fault: OnFault,
    pub post_timing: bool,
    pub stats_interval: u64,
    pub request_key_unit: bool,
}

/// Times are nanoseconds, and sizes bits. Where a number can be unset, 0 or -1 means that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Settings {
    pub reporting: Reporting,
    pub timestamps: Timestamps,
    pub tolerance: u64,
    pub conformance_point: ConformancePoint,
    pub schedule: u32,
    pub resync: bool,
    pub bitrate: u64,
    pub cpb_size: u64,
    pub cbr: Option<bool>,
    pub initial_delay: u64,
    pub framerate: gst::Fraction,
    /// An error if what was written names no level.
    pub level: Option<Result<LevelChoice, ()>>,
    pub every_start: bool,
    pub sub_picture: bool,
    pub highest_temporal_id: i32,
    pub alternative_delays: bool,
    pub late_removal: LateRemoval,
    pub initial_fullness: u64,
    pub first_arrival: u64,
    pub max_initial_delay: u64,
    pub max_buffer_duration: u64,
    pub max_period_gap: u64,
    pub measure_needs: bool,
    pub sync: bool,
    pub latency: i64,
    pub measure_arrival: bool,
    pub mux_size: u64,
    pub mux_rate: u64,
    pub program: i32,
    pub pid: i32,
    pub first_only: bool,
    pub reorder_depth: i32,
    pub dpb_size: u32,
    pub frame_timing: FrameTiming,
    pub drop_limits: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            reporting: Reporting::default(),
            timestamps: Timestamps::default(),
            // Matroska rounds to a millisecond, at the anchor and at the picture.
            tolerance: 2_000_000,
            conformance_point: ConformancePoint::default(),
            schedule: 0,
            resync: true,
            bitrate: 0,
            cpb_size: 0,
            cbr: None,
            initial_delay: 0,
            framerate: gst::Fraction::new(0, 1),
            level: None,
            every_start: false,
            sub_picture: false,
            highest_temporal_id: -1,
            alternative_delays: false,
            late_removal: LateRemoval::default(),
            initial_fullness: 0,
            first_arrival: 0,
            max_initial_delay: 0,
            max_buffer_duration: 0,
            max_period_gap: 0,
            measure_needs: false,
            sync: false,
            latency: -1,
            measure_arrival: false,
            mux_size: 0,
            mux_rate: 0,
            program: -1,
            pid: -1,
            first_only: false,
            reorder_depth: -1,
            dpb_size: 0,
            frame_timing: FrameTiming::default(),
            drop_limits: false,
        }
    }
}

/// The settings as the application's thread and the streaming thread share them.
#[derive(Default)]
pub(super) struct SharedSettings {
    settings: Mutex<Settings>,
    /// Spares the streaming thread the lock.
    has_changed: AtomicBool,
}

impl SharedSettings {
    pub fn get(&self) -> Settings {
        *lock(&self.settings)
    }

    pub fn change(&self, change: impl FnOnce(&mut Settings)) {
        change(&mut lock(&self.settings));
        self.has_changed.store(true, Ordering::Release);
    }

    #[inline]
    pub fn take_changed(&self) -> Option<Settings> {
        (self.has_changed.load(Ordering::Acquire) && self.has_changed.swap(false, Ordering::AcqRel))
            .then(|| self.get())
    }
}

fn number(value: u64) -> Option<u64> {
    (value > 0).then_some(value)
}

fn time(value: u64) -> Option<HrdTime> {
    number(value).map(|value| HrdTime::from_nanos(nanos(value)))
}

/// Frames and seconds, if the fraction is a rate.
pub(super) fn frame_rate(rate: gst::Fraction) -> Option<(u32, u32)> {
    let positive = |value: i32| u32::try_from(value).ok().filter(|&value| value > 0);
    positive(rate.numer()).zip(positive(rate.denom()))
}

impl Settings {
    pub fn engine_config(&self) -> engine::EngineConfig {
        engine::EngineConfig {
            model: self.model_config(),
            syntax: Options {
                decoding_units: self.sub_picture,
                highest_temporal_id: u8::try_from(self.highest_temporal_id).ok(),
                alternative_delays: self.alternative_delays,
                deletes_rasl: self.alternative_delays,
            },
            timestamps: match self.timestamps {
                Timestamps::Auto => engine::Timestamps::Auto,
                Timestamps::Sei => engine::Timestamps::Sei,
                Timestamps::Keep => engine::Timestamps::Keep,
            },
            tolerance: nanos(self.tolerance),
            paces: self.sync,
            detail: engine::Detail::None,
            latency: (self.latency >= 0).then_some(bounded(self.latency)),
            measures_arrival: self.measure_arrival,
            mux: number(self.mux_size).map(|size| hrd::MuxBuffer {
                size: Bits::saturating(size),
                input_rate: number(self.mux_rate),
            }),
        }
    }

    pub fn rewrite_config(&self) -> rewrite::Config {
        rewrite::Config {
            supplied: self.model_config().supplied,
            level: if let Some(Ok(LevelChoice::Named(level))) = self.level {
                Some(level)
            } else {
                None
            },
            reorder_depth: self.reorder_depth.try_into().ok(),
            dpb_size: Some(self.dpb_size).filter(|&size| size > 0),
            frame_timing: match self.frame_timing {
                FrameTiming::Auto => rewrite::FrameTiming::Auto,
                FrameTiming::Fixed => rewrite::FrameTiming::Fixed,
                FrameTiming::Variable => rewrite::FrameTiming::Variable,
                FrameTiming::Fine => rewrite::FrameTiming::Fine,
                FrameTiming::Late => rewrite::FrameTiming::Late,
            },
            drops_limits: self.drop_limits,
            measures_needs: self.measure_needs,
            resync: self.resync,
        }
    }

    fn model_config(&self) -> hrd::ModelConfig {
        hrd::ModelConfig {
            point: match self.conformance_point {
                ConformancePoint::Auto => None,
                ConformancePoint::Nal => Some(Point::Nal),
                ConformancePoint::Vcl => Some(Point::Vcl),
            },
            schedule: self.schedule as usize,
            resync: self.resync,
            every_start: self.every_start,
            sub_picture: self.sub_picture,
            late_removal: match self.late_removal {
                LateRemoval::Standard => hrd::LateRemoval::Standard,
                LateRemoval::Aligned => hrd::LateRemoval::Aligned,
                LateRemoval::OnArrival => hrd::LateRemoval::OnArrival,
            },
            supplied: hrd::Supplied {
                bit_rate: number(self.bitrate),
                cpb_size: number(self.cpb_size).map(Bits::saturating),
                cbr: self.cbr,
                initial_delay: time(self.initial_delay),
                frame_rate: frame_rate(self.framerate),
            },
            level: self.level.and_then(Result::ok),
            initial_fullness: Bits::saturating(self.initial_fullness),
            first_arrival: time(self.first_arrival),
            delivery: hrd::DeliveryLimits {
                initial_delay: time(self.max_initial_delay),
                buffer_duration: time(self.max_buffer_duration),
                period_gap: time(self.max_period_gap),
            },
            report_timing: self.reporting.post_timing,
            measure_needs: self.measure_needs,
            is_own_output: false,
            only_times: false,
        }
    }
}
