// SPDX-License-Identifier: MPL-2.0

//! The command line, and the element properties that it stands for.

use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use gst::prelude::*;

use crate::units::{parse_amount, parse_frame_rate, parse_time};

const AFTER_HELP: &str = "\
Sizes are bits and rates bits per second, with k, M or G if wanted. Times take s, ms, us or ns.

Exit status: 0 conforms; 1 does not; 2 bad usage, unreadable input, or stopped; 3 too little to check.
With several inputs the worst counts, in the order 0, 3, 1, 2.
With --repair: 0 written; 1 no conforming file can be; 2 as above.";

/// Checks H.264 and H.265 streams against their hypothetical reference decoder.
#[derive(Debug, clap::Parser)]
#[command(name = "hrdcheck", version, after_help = AFTER_HELP)]
pub struct Args {
    /// Files, - for standard input, or udp, rtp, srt, rtsp or http URIs
    #[arg(required = true, value_name = "INPUT")]
    pub inputs: Vec<OsString>,
    /// The program of a transport stream, or `all` [default: the first with video]
    #[arg(long, value_parser = parse_program)]
    pub program: Option<Program>,
    /// Let the faults of a transport stream's multiplex count towards the verdict
    #[arg(long)]
    pub transport: bool,
    /// The video PID of a transport stream, in decimal or with 0x
    #[arg(long, value_parser = parse_pid)]
    pub pid: Option<u16>,
    /// Stop after this time
    #[arg(long, value_parser = parse_time, value_name = "TIME")]
    pub duration: Option<u64>,

    /// Print JSON in place of the summary; JSON Lines if an input is live
    #[arg(long, help_heading = "Output")]
    pub json: bool,
    /// Print a CSV row for each access unit in place of the summary
    #[arg(long, conflicts_with = "json", help_heading = "Output")]
    pub csv: bool,
    /// Write a page with plots of the buffers
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub html: Option<PathBuf>,
    /// Serve Prometheus metrics on a port of the loopback interface, or on HOST:PORT
    #[arg(long, value_parser = parse_address, value_name = "ADDR", help_heading = "Output")]
    pub listen: Option<SocketAddr>,

    /// Write the video of one input to this file, with HRD signalling that conforms
    #[arg(long, value_name = "OUT", conflicts_with_all = ["json", "csv", "html", "listen", "duration", "transport"], help_heading = "Output")]
    pub repair: Option<PathBuf>,
    #[command(flatten)]
    pub model: Model,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    All,
    Number(u16),
}

impl Args {
    pub fn takes_all(&self) -> bool {
        self.program == Some(Program::All)
    }

    pub fn program_number(&self) -> Option<u16> {
        if let Some(Program::Number(number)) = self.program { Some(number) } else { None }
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Model")]
pub struct Model {
    /// Hold the stream to a level such as 4.1, 1b or 5.1-high, or to the one it has `declared`
    #[arg(long)]
    level: Option<String>,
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
    framerate: Option<gst::Fraction>,
    /// The point of the test that is plotted; all signalled tests are run
    #[arg(long, value_parser = ["auto", "nal", "vcl"], value_name = "POINT")]
    conformance_point: Option<String>,
    /// The schedule of the test that is plotted
    #[arg(long, value_parser = clap::value_parser!(u32).range(..32), value_name = "INDEX")]
    schedule: Option<u32>,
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
    #[arg(long, value_parser = clap::value_parser!(i32).range(0..7), value_name = "ID")]
    highest_temporal_id: Option<i32>,
    /// Use the alternative initial delays of H.265 CRA and BLA pictures
    #[arg(long)]
    alternative_delays: bool,
    /// When a late unit of a low-delay stream leaves
    #[arg(long, value_parser = ["standard", "aligned", "on-arrival"], value_name = "WHEN")]
    late_removal: Option<String>,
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

/// The values that a repair is to write.
#[derive(Clone, Default)]
pub struct Wishes {
    pub bitrate: Option<u64>,
    pub cpb_size: Option<u64>,
    pub cbr: Option<bool>,
    pub initial_delay: Option<u64>,
    pub framerate: Option<gst::Fraction>,
    pub level: Option<String>,
}

impl Model {
    pub fn wishes(&self) -> Wishes {
        let Self { bitrate, cpb_size, cbr, initial_delay, framerate, .. } = *self;
        Wishes { bitrate, cpb_size, cbr, initial_delay, framerate, level: self.named_level() }
    }

    /// Plain Annex C from every start, with the delivery limits and nothing else.
    pub fn configure_strictly(&self, element: &gst::Element) {
        element.set_properties(&[("resync", &false), ("every-start", &true)]);
        let limits = [
            ("max-initial-delay", self.max_initial_delay),
            ("max-buffer-duration", self.max_buffer_duration),
            ("max-period-gap", self.max_period_gap),
        ];
        limits.into_iter().for_each(|(name, limit)| element.set_property(name, limit.unwrap_or(0)));
    }

    /// Fails if the element knows no such level.
    pub fn validate(&self) -> Result<(), String> {
        let Some(level) = &self.level else {
            return Ok(());
        };
        let element = crate::source::make("hrdsched")?;
        element.set_property("level", level);
        let known = element.property::<Option<String>>("level").map(drop);
        known.ok_or_else(|| {
            "--level takes 'declared', or a level such as 4.1, 1b or 5.1-high".to_owned()
        })
    }

    pub fn named_level(&self) -> Option<String> {
        self.level.clone().filter(|level| !level.eq_ignore_ascii_case("declared"))
    }

    pub fn configure(&self, element: &gst::Element) {
        fn given(value: Option<impl ToValue>) -> Option<glib::Value> {
            value.map(|value| value.to_value())
        }
        let values = [
            ("level", given(self.level.as_ref())),
            ("bitrate", given(self.bitrate)),
            ("cpb-size", given(self.cpb_size)),
            ("cbr", given(self.cbr)),
            ("initial-delay", given(self.initial_delay)),
            ("framerate", given(self.framerate)),
            ("schedule", given(self.schedule)),
            ("resync", given(self.resync)),
            ("every-start", given(Some(self.every_start))),
            ("sub-picture", given(Some(self.sub_picture))),
            ("highest-temporal-id", given(self.highest_temporal_id)),
            ("alternative-delays", given(Some(self.alternative_delays))),
            ("initial-fullness", given(self.initial_fullness)),
            ("first-arrival", given(self.first_arrival)),
            ("max-initial-delay", given(self.max_initial_delay)),
            ("max-buffer-duration", given(self.max_buffer_duration)),
            ("max-period-gap", given(self.max_period_gap)),
            ("tolerance", given(self.tolerance)),
            ("measure-arrival", given(Some(self.measure_arrival))),
            ("latency", given(self.latency.map(u64::cast_signed))),
            ("mux-size", given(self.mux_size)),
            ("mux-rate", given(self.mux_rate)),
        ];
        for (name, value) in values.into_iter().filter_map(|(name, value)| Some((name, value?))) {
            element.set_property_from_value(name, &value);
        }
        for (name, nick) in
            [("conformance-point", &self.conformance_point), ("late-removal", &self.late_removal)]
        {
            if let Some(nick) = nick {
                element.set_property_from_str(name, nick);
            }
        }
    }
}

fn parse_program(text: &str) -> Result<Program, String> {
    match text.parse() {
        Ok(number) => Ok(Program::Number(number)),
        Err(_) if text.eq_ignore_ascii_case("all") => Ok(Program::All),
        Err(_) => Err("give a number from 0 to 65535, or 'all'".to_owned()),
    }
}

fn parse_pid(text: &str) -> Result<u16, String> {
    let pid = text
        .to_lowercase()
        .strip_prefix("0x")
        .map_or_else(|| text.parse(), |digits| u16::from_str_radix(digits, 16));
    pid.ok()
        .filter(|&pid| pid < 0x2000)
        .ok_or_else(|| "a PID is a number from 0 to 8191 (0x1fff)".to_owned())
}

fn parse_address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = text.strip_prefix(':').unwrap_or(text).parse::<u16>() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    text.to_socket_addrs()
        .ok()
        .and_then(|mut found| found.next())
        .ok_or_else(|| "give a port, or HOST:PORT".to_owned())
}
