// SPDX-License-Identifier: MPL-2.0

//! The flags that set the model up.

use clap::ValueEnum;

use crate::cli::units::{parse_amount, parse_frame_rate, parse_time};
use crate::engine::{DEFAULT_TOLERANCE, EngineConfig, Timestamps};
use crate::hrd::{
    self, DeliveryLimits, HrdTime, LevelChoice, LevelId, ModelConfig, MuxBuffer, Supplied, Target,
};
use crate::syntax::{Bits, Options, Point};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Model")]
pub struct Model {
    /// Hold the stream to a level such as 4.1, 1b or 5.1-high, or with `none` only to its own buffers
    #[arg(long, value_parser = parse_level, default_value = "declared")]
    level: Level,
    /// Check a delivery format's constraints too: bluray, dvb-hevc-hd, dvb-hevc-uhd or apple-hls
    #[arg(long, value_parser = parse_target, value_name = "NAME", conflicts_with = "repair")]
    target: Option<Target>,
    /// The rate into the CPB, in place of the stream's
    #[arg(long, value_parser = parse_amount, value_name = "RATE")]
    bitrate: Option<u64>,
    /// The size of the CPB, in place of the stream's
    #[arg(long, value_parser = parse_amount, value_name = "SIZE")]
    cpb_size: Option<u64>,
    /// Bits arrive without pause
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    cbr: Option<bool>,
    /// The time from the first bit to the first removal, in place of the stream's
    #[arg(long, value_parser = parse_time, value_name = "TIME")]
    initial_delay: Option<u64>,
    /// Frames per second, such as 25 or 30000/1001, in place of the stream's
    #[arg(long, value_parser = parse_frame_rate, value_name = "RATE")]
    framerate: Option<(u32, u32)>,
    /// The point of the test that is plotted; all signalled tests are run
    #[arg(long, value_enum, default_value = "auto", value_name = "POINT")]
    conformance_point: ConformancePoint,
    /// The schedule of the test that is plotted
    #[arg(long, value_parser = clap::value_parser!(u8).range(..32), value_name = "INDEX")]
    schedule: Option<u8>,
    /// Restart the model after a fault; --resync=false is plain Annex C [default: true]
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    resync: Option<bool>,
    /// Check from every buffering period
    #[arg(long)]
    every_start: bool,
    /// Run the H.265 CPB by decoding unit
    #[arg(long)]
    sub_picture: bool,
    /// Judge only the H.265 temporal sub-layers up to this one
    #[arg(long, value_parser = clap::value_parser!(u8).range(0..7), value_name = "ID")]
    highest_temporal_id: Option<u8>,
    /// Use the alternative initial delays of H.265 CRA and BLA pictures
    #[arg(long)]
    alternative_delays: bool,
    /// When a late unit of a low-delay stream leaves
    #[arg(long, value_enum, default_value = "standard", value_name = "WHEN")]
    late_removal: LateRemoval,
    /// What the CPB already holds at the start
    #[arg(long, value_parser = parse_amount, value_name = "SIZE")]
    initial_fullness: Option<u64>,
    /// When bits begin to arrive
    #[arg(long, value_parser = parse_time, value_name = "TIME")]
    first_arrival: Option<u64>,
    /// A delivery limit on initial delays
    #[arg(long, value_parser = parse_time, value_name = "TIME")]
    max_initial_delay: Option<u64>,
    /// A delivery limit on CPB size over bit rate
    #[arg(long, value_parser = parse_time, value_name = "TIME")]
    max_buffer_duration: Option<u64>,
    /// A delivery limit on the time between buffering periods
    #[arg(long, value_parser = parse_time, value_name = "TIME")]
    max_period_gap: Option<u64>,
    /// How far the container's PTS may be from the SEI's without remark [default: 2ms]
    #[arg(long, value_parser = parse_time, value_name = "TIME")]
    tolerance: Option<u64>,
    /// Judge the real arrival of live inputs too
    #[arg(long)]
    measure_arrival: bool,
    /// How long the measured CPB holds data beyond the demuxer [default: what the stream needs]
    #[arg(long, value_parser = parse_time, value_name = "TIME", requires = "measure_arrival")]
    latency: Option<u64>,
    /// The size of a multiplex buffer ahead of the measured CPB
    #[arg(long, value_parser = parse_amount, value_name = "SIZE", requires = "measure_arrival")]
    mux_size: Option<u64>,
    /// The rate into the multiplex buffer
    #[arg(long, value_parser = parse_amount, value_name = "RATE", requires = "mux_size")]
    mux_rate: Option<u64>,
}

/// Nothing for `none`.
#[derive(Clone, Copy, Debug)]
struct Level(Option<LevelChoice>);

#[derive(Clone, Copy, Debug, ValueEnum)]
enum ConformancePoint {
    Auto,
    Nal,
    Vcl,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum LateRemoval {
    Standard,
    Aligned,
    OnArrival,
}

fn parse_level(text: &str) -> Result<Level, &'static str> {
    match text.parse() {
        Ok(choice) => Ok(Level(Some(choice))),
        Err(()) if text.eq_ignore_ascii_case("none") => Ok(Level(None)),
        Err(()) => Err("--level takes 'declared', 'none', or a level such as 4.1, 1b or 5.1-high"),
    }
}

fn parse_target(text: &str) -> Result<Target, String> {
    let target = Target::ALL.into_iter().find(|target| target.name().eq_ignore_ascii_case(text));
    target.ok_or_else(|| format!("the targets are {}", Target::ALL.map(Target::name).join(", ")))
}

/// 0 is as good as none.
fn time(nanos: Option<u64>) -> Option<HrdTime> {
    nanos.filter(|&nanos| nanos > 0).map(|nanos| HrdTime::from_nanos(nanos.cast_signed()))
}

impl Model {
    pub fn named_level(&self) -> Option<LevelId> {
        if let Some(LevelChoice::Named(level)) = self.level.0 { Some(level) } else { None }
    }

    pub fn supplied(&self) -> Supplied {
        Supplied {
            bit_rate: self.bitrate,
            cpb_size: self.cpb_size.map(Bits::saturating),
            cbr: self.cbr,
            initial_delay: time(self.initial_delay),
            frame_rate: self.framerate,
        }
    }

    pub fn delivery_limits(&self) -> DeliveryLimits {
        DeliveryLimits {
            initial_delay: time(self.max_initial_delay),
            buffer_duration: time(self.max_buffer_duration),
            period_gap: time(self.max_period_gap),
            target: self.target,
        }
    }

    fn model_config(&self) -> ModelConfig {
        ModelConfig {
            point: match self.conformance_point {
                ConformancePoint::Auto => None,
                ConformancePoint::Nal => Some(Point::Nal),
                ConformancePoint::Vcl => Some(Point::Vcl),
            },
            schedule: self.schedule.unwrap_or(0).into(),
            resync: self.resync.unwrap_or(true),
            every_start: self.every_start,
            sub_picture: self.sub_picture,
            late_removal: match self.late_removal {
                LateRemoval::Standard => hrd::LateRemoval::Standard,
                LateRemoval::Aligned => hrd::LateRemoval::Aligned,
                LateRemoval::OnArrival => hrd::LateRemoval::OnArrival,
            },
            supplied: self.supplied(),
            level: self.level.0,
            initial_fullness: Bits::saturating(self.initial_fullness.unwrap_or(0)),
            first_arrival: time(self.first_arrival),
            delivery: self.delivery_limits(),
            measure_needs: true,
            ..ModelConfig::default()
        }
    }

    pub fn engine_config(&self) -> EngineConfig {
        EngineConfig {
            model: self.model_config(),
            syntax: Options {
                decoding_units: self.sub_picture,
                highest_temporal_id: self.highest_temporal_id,
                alternative_delays: self.alternative_delays,
                deletes_rasl: self.alternative_delays,
                unmarked_recovery_points: 1,
                composition: self.target.is_some(),
            },
            timestamps: Timestamps::Keep,
            tolerance: self.tolerance.map_or(DEFAULT_TOLERANCE, u64::cast_signed),
            latency: self.latency.map(u64::cast_signed),
            measures_arrival: self.measure_arrival,
            mux: self
                .mux_size
                .map(|size| MuxBuffer { size: Bits::saturating(size), input_rate: self.mux_rate }),
            ..EngineConfig::default()
        }
    }
}
