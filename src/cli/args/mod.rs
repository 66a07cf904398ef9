// SPDX-License-Identifier: MPL-2.0

//! The command line.

mod model;

use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use super::check::CheckOptions;
use super::units::{parse_amount, parse_time};
use crate::report::Rule;
use crate::transport::Selection;
pub use model::Model;

const AFTER_HELP: &str = "\
Sizes are bits and rates bits per second, with k, M or G if wanted. Times take s, ms, us or ns.

Exit status: 0 all conforms; 1 a fault; 2 bad usage, or not all was read; 3 not all could be tested.
With several inputs the worst counts, in the order 0, 3, 1, 2.
With --repair: 0 written; 1 no conforming file can be; 2 as above.";

/// Checks H.264 and H.265 streams against their hypothetical reference decoder.
#[derive(Debug, clap::Parser)]
#[command(name = "hrdcheck", version, after_help = AFTER_HELP)]
pub struct Args {
    /// Files, folders, - for standard input, or udp, rtp, srt, rtsp or http URIs
    #[arg(required = true, value_name = "INPUT")]
    pub inputs: Vec<OsString>,
    /// The program of a transport stream, `first` for the first video of any input, or `all` [default: all]
    #[arg(long, value_parser = parse_program)]
    pub program: Option<Program>,
    /// Whether the faults of a multiplex count [default: in feeds, and files of a constant rate]
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    pub transport: Option<bool>,
    /// The faults of the audio's buffers count, and so do those of the multiplex
    #[arg(long)]
    pub audio: bool,
    /// Show a rule's faults, but do not count them; may be repeated
    #[arg(long, value_parser = parse_rule, value_name = "RULE")]
    pub ignore: Vec<Rule>,
    /// The video PID of a transport stream, in decimal or with 0x
    #[arg(long, value_parser = parse_pid)]
    pub pid: Option<u16>,
    /// Stop after this time
    #[arg(long, value_parser = parse_time, value_name = "TIME")]
    pub duration: Option<u64>,

    /// Print a line for each video and a tally, in place of the summary
    #[arg(long, conflicts_with_all = ["json", "csv"], help_heading = "Output")]
    pub brief: bool,
    /// Print JSON in place of the summary; JSON Lines if an input is live
    #[arg(long, help_heading = "Output")]
    pub json: bool,
    /// Print a CSV row for each access unit in place of the summary
    #[arg(long, conflicts_with = "json", help_heading = "Output")]
    pub csv: bool,
    /// Write a page with plots of the buffers
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub html: Option<PathBuf>,
    /// Serve a status page and Prometheus metrics on a port of the loopback interface, or on HOST:PORT
    #[arg(long, value_parser = parse_address, value_name = "ADDR", help_heading = "Output")]
    pub listen: Option<SocketAddr>,

    /// Keep the packets around each fault of a live transport stream in this folder
    #[arg(long, value_name = "DIR", conflicts_with = "repair", help_heading = "Output")]
    pub capture: Option<PathBuf>,

    /// Write one input to this file with video that conforms: in its own container, or as an elementary stream
    #[arg(long, value_name = "OUT", conflicts_with_all = ["brief", "json", "csv", "html", "listen", "duration", "transport"], help_heading = "Output")]
    pub repair: Option<PathBuf>,
    /// The constant rate of a transport stream that --repair writes [default: the least that carries it]
    #[arg(long, value_parser = parse_amount, value_name = "RATE", requires = "repair", help_heading = "Output")]
    pub muxrate: Option<u64>,
    /// Have --repair mark the H.264 I pictures at which decoding can start, so that players can seek to them
    #[arg(long, requires = "repair", help_heading = "Output")]
    pub add_recovery_points: bool,
    #[command(flatten)]
    pub model: Model,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    All,
    First,
    Number(u16),
}

impl Args {
    pub fn selection(&self) -> Selection {
        let program =
            if let Some(Program::Number(number)) = self.program { Some(number) } else { None };
        Selection { program, pid: self.pid, is_first_only: self.program == Some(Program::First) }
    }

    pub fn options(&self) -> CheckOptions {
        let mut engine = self.model.engine_config();
        engine.model.report_timing = self.csv || self.html.is_some();
        CheckOptions {
            engine,
            selection: self.selection(),
            counts_transport: self.transport,
            counts_audio: self.audio,
            ignored: self.ignore.clone(),
            names_streams: self.program == Some(Program::All),
            keeps_pictures: self.html.is_some(),
        }
    }
}

fn parse_rule(text: &str) -> Result<Rule, String> {
    let id = text.trim().to_lowercase().replace([' ', '_'], "-");
    let rule = Rule::ALL.iter().copied().find(|rule| rule.id() == id);
    rule.ok_or_else(|| {
        format!(
            "the rules are {}",
            Rule::ALL.iter().map(|rule| rule.id()).collect::<Vec<_>>().join(", ")
        )
    })
}

fn parse_program(text: &str) -> Result<Program, String> {
    match text.parse() {
        Ok(number) => Ok(Program::Number(number)),
        Err(_) if text.eq_ignore_ascii_case("all") => Ok(Program::All),
        Err(_) if text.eq_ignore_ascii_case("first") => Ok(Program::First),
        Err(_) => Err("give a number from 0 to 65535, 'first' or 'all'".to_owned()),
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
