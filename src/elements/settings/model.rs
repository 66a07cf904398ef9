// SPDX-License-Identifier: MPL-2.0

//! The settings of the video's buffer model, and of what is said about it.

use super::buffer::{number, time};
use super::{BufferSettings, settings};
use crate::elements::bus::Actions;
use crate::elements::enums::{ConformancePoint, LateRemoval, OnFault, Target};
use crate::elements::nanos;
use crate::engine::{DEFAULT_TOLERANCE, EngineConfig};
use crate::hrd::{self, DeliveryLimits, ModelConfig, MuxBuffer};
use crate::syntax::{Bits, Options, Point};
use crate::timestamps::bounded;

settings! {
    /// What can change while the stream runs.
    Reporting {
        groups {}
        on_fault: OnFault = OnFault::Warn, "on-fault",
            Enum, mutable_playing, "On fault",
            "What an overflow or underflow does";
        on_violation: OnFault = OnFault::Warn, "on-violation",
            Enum, mutable_playing, "On violation",
            "What any other broken rule does, such as a level's limit";
        outage_timeout: u64 = 1_000_000_000, "outage-timeout",
            ParamSpecUInt64, mutable_playing, "Outage timeout",
            "Nanoseconds without data from a live source after which hrd-outage is posted (0 = never)";
        post_timing: bool = false, "post-timing",
            ParamSpecBoolean, mutable_playing, "Post timing",
            "Post hrd-timing, or hrd-picture where no CPB test runs, for every access unit";
        stats_interval: u64 = 0, "stats-interval",
            ParamSpecUInt64, mutable_playing, "Statistics interval",
            "Nanoseconds of the stream, or of a live source's silence, between hrd-stats messages (0 = none)";
    }
}

impl Reporting {
    pub fn actions(self) -> Actions {
        Actions { on_fault: self.on_fault, on_violation: self.on_violation }
    }
}

settings! {
    /// Where the model departs from Annex C.
    Departures {
        groups {}
        resync: bool = true, "resync",
            ParamSpecBoolean, mutable_ready, "Resynchronise",
            "After a fault, restart the buffer model at the next buffering period; false is plain Annex C";
        late_removal: LateRemoval = LateRemoval::Standard, "late-removal",
            Enum, mutable_ready, "Late removal",
            "When a late unit of a low-delay stream leaves the CPB; only 'standard' is Annex C";
        initial_fullness: u64 = 0, "initial-fullness",
            ParamSpecUInt64.maximum(1 << 53), mutable_ready, "Initial fullness",
            "Bits of the stream that the CPB already holds at the start; Annex C has 0";
        first_arrival: u64 = 0, "first-arrival",
            ParamSpecUInt64, mutable_ready, "First arrival",
            "Nanoseconds after the start at which bits begin to arrive; Annex C has 0";
    }
}

settings! {
    /// The limits that a delivery format sets.
    Delivery {
        groups {}
        max_initial_delay: u64 = 0, "max-initial-delay",
            ParamSpecUInt64, mutable_ready, "Longest initial delay",
            "Delivery limit on initial delays, in nanoseconds (0 = none)";
        max_buffer_duration: u64 = 0, "max-buffer-duration",
            ParamSpecUInt64, mutable_ready, "Longest buffer duration",
            "Delivery limit on CPB size over bit rate, in nanoseconds (0 = none)";
        max_period_gap: u64 = 0, "max-period-gap",
            ParamSpecUInt64, mutable_ready, "Longest period gap",
            "Delivery limit on the time between buffering periods, in nanoseconds (0 = none)";
        target: Target = Target::None, "target",
            Enum, mutable_ready, "Target",
            "A delivery format whose constraints are checked too";
    }
}

settings! {
    /// The CPB that real arrival fills.
    Arrival {
        groups {}
        latency: i64 = -1, "latency",
            ParamSpecInt64.minimum(-1), mutable_ready, "Latency",
            "Nanoseconds of latency to add (-1 = what the stream needs)";
        measure_arrival: bool = false, "measure-arrival",
            ParamSpecBoolean, mutable_ready, "Measure arrival",
            "Run a second CPB on the times at which a live feed really arrives";
        mux_size: u64 = 0, "mux-size",
            ParamSpecUInt64, mutable_ready, "Multiplex buffer size",
            "Size in bits of a multiplex buffer ahead of the measured CPB (0 = none)";
        mux_rate: u64 = 0, "mux-rate",
            ParamSpecUInt64, mutable_ready, "Multiplex buffer rate",
            "Bits per second into the multiplex buffer (0 = unlimited)";
    }
}

settings! {
    /// Which tests are run, and how.
    ModelSettings {
        groups { buffer: BufferSettings, departures: Departures, delivery: Delivery, arrival: Arrival }
        tolerance: u64 = DEFAULT_TOLERANCE as u64, "tolerance",
            ParamSpecUInt64, mutable_ready, "Tolerance",
            "Nanoseconds by which upstream's PTS and the SEI's may differ before that is a timestamp-mismatch";
        conformance_point: ConformancePoint = ConformancePoint::Auto, "conformance-point",
            Enum, mutable_ready, "Conformance point",
            "The point of the test that drives timestamps and hrd-timing; all signalled tests are run";
        schedule: u32 = 0, "schedule",
            ParamSpecUInt.maximum(31), mutable_ready, "Schedule",
            "The schedule (SchedSelIdx) of the test that drives timestamps and hrd-timing";
        every_start: bool = false, "every-start",
            ParamSpecBoolean, mutable_ready, "Every start",
            "Check that the stream conforms whichever buffering period the HRD starts at";
        sub_picture: bool = false, "sub-picture",
            ParamSpecBoolean, mutable_ready, "Sub-picture",
            "Run the H.265 CPB by decoding unit where the stream allows";
        highest_temporal_id: i32 = -1, "highest-temporal-id",
            ParamSpecInt.minimum(-1).maximum(6), mutable_ready, "Highest TemporalId",
            "Judge only the H.265 temporal sub-layers up to this one; all still pass (-1 = all)";
        alternative_delays: bool = false, "alternative-delays",
            ParamSpecBoolean, mutable_ready, "Alternative delays",
            "Use the alternative initial delays of H.265 CRA and BLA pictures, as when their RASL pictures are gone";
        measure_needs: bool = false, "measure-needs",
            ParamSpecBoolean, mutable_ready, "Measure needs",
            "Give in stats the smallest CPB and initial delay that hold the stream, for a range of bit rates";
    }
}

impl ModelSettings {
    fn model_config(&self, reporting: Reporting) -> ModelConfig {
        let Self { buffer, departures, delivery, .. } = self;
        ModelConfig {
            point: match self.conformance_point {
                ConformancePoint::Auto => None,
                ConformancePoint::Nal => Some(Point::Nal),
                ConformancePoint::Vcl => Some(Point::Vcl),
            },
            schedule: self.schedule as usize,
            resync: departures.resync,
            every_start: self.every_start,
            sub_picture: self.sub_picture,
            late_removal: match departures.late_removal {
                LateRemoval::Standard => hrd::LateRemoval::Standard,
                LateRemoval::Aligned => hrd::LateRemoval::Aligned,
                LateRemoval::OnArrival => hrd::LateRemoval::OnArrival,
            },
            supplied: buffer.supplied(),
            level: buffer.level.choice(),
            initial_fullness: Bits::saturating(departures.initial_fullness),
            first_arrival: time(departures.first_arrival),
            delivery: DeliveryLimits {
                initial_delay: time(delivery.max_initial_delay),
                buffer_duration: time(delivery.max_buffer_duration),
                period_gap: time(delivery.max_period_gap),
                target: match delivery.target {
                    Target::None => None,
                    Target::Bluray => Some(hrd::Target::Bluray),
                    Target::DvbHevcHd => Some(hrd::Target::DvbHevcHd),
                    Target::DvbHevcUhd => Some(hrd::Target::DvbHevcUhd),
                },
            },
            report_timing: reporting.post_timing,
            measure_needs: self.measure_needs,
            ..ModelConfig::default()
        }
    }

    pub fn engine_config(&self, reporting: Reporting) -> EngineConfig {
        let Arrival { latency, measure_arrival, mux_size, mux_rate } = self.arrival;
        EngineConfig {
            model: self.model_config(reporting),
            syntax: Options {
                decoding_units: self.sub_picture,
                highest_temporal_id: u8::try_from(self.highest_temporal_id).ok(),
                alternative_delays: self.alternative_delays,
                deletes_rasl: self.alternative_delays,
                composition: self.delivery.target != Target::None,
                ..Options::default()
            },
            tolerance: nanos(self.tolerance),
            latency: (latency >= 0).then_some(bounded(latency)),
            measures_arrival: measure_arrival,
            mux: number(mux_size).map(|size| MuxBuffer {
                size: Bits::saturating(size),
                input_rate: number(mux_rate),
            }),
            ..EngineConfig::default()
        }
    }
}
