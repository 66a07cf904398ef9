// SPDX-License-Identifier: MPL-2.0

//! Transport packets in; arrival times, the T-STD of H.222.0 and the video's own model out, for
//! each H.264 and H.265 PID, and the T-STD for its audio; or the same packets out, in an order that keeps
//! to the T-STD. Like the engine, it reads no clock and does no I/O.

mod audio;
mod carriage;
mod demuxer;
mod describe;
mod multiplex;
mod packets;
mod pcr;
mod pids;
mod replacer;
mod scan;
mod scheduler;
mod selection;
mod stream;
#[cfg(test)]
mod tests;
mod time;
mod tstd;
mod video;

pub(crate) use audio::{AudioStats, AudioTiming};
pub(crate) use demuxer::Demuxer;
pub(crate) use multiplex::Multiplex;
pub(crate) use packets::{Listing, Program, has_packets};
pub(crate) use pcr::PcrGauges;
pub(crate) use pids::{ListedAs, Unread};
pub(crate) use replacer::{PayloadHashes, Replacer};
pub(crate) use scan::{Scanned, SegmentScan};
pub(crate) use scheduler::{Datagram, PacketScheduler, SchedulerConfig, SchedulerStats};
pub(crate) use selection::Selection;
pub(crate) use tstd::{Fullness, Sizes, TstdGauges, TstdTiming};

use crate::engine::{self, EngineConfig};
use crate::hrd::{Counts, Report};
use crate::report::Culprit;

const BEYOND_BITRATE: &str = "A higher bitrate would not help. Signal a higher bit rate or level in the video, \
    or raise the latency of a live input.";

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Config {
    pub engine: EngineConfig,
    pub selection: Selection,
    /// Whether a video that the tables move to another PID or program stays the same stream.
    pub follows_moves: bool,
    pub is_live: bool,
    pub checks_audio: bool,
    /// The running time of each stream's first PTS.
    pub origin: i64,
}

/// Names an elementary stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct StreamId {
    /// Counts the streams of its kind.
    pub index: usize,
    pub program: u16,
    pub pid: u16,
}

impl StreamId {
    fn is_of(self, listing: &Listing) -> bool {
        (self.program, self.pid) == (listing.program, listing.pid)
    }
}

/// Why the T-STD is not run, on an access unit or at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unchecked {
    #[error("no two PCRs date the video's packets, so the T-STD is not run")]
    NoPcr,
    #[error("packets are lost, or the clock jumps")]
    Loss,
    #[error("the video has no timestamps, so the T-STD is not run")]
    NoTimestamp,
    #[error("no known level gives the sizes of the buffers, so the T-STD is not run")]
    NoLevel,
    #[error("more has to wait than the model keeps, so the T-STD starts again")]
    Limit,
    #[error("the video is scrambled, and is not checked")]
    Scrambled,
    #[error("the multiplex has more video streams than are watched, and this one is not checked")]
    TooMany,
}

impl Unchecked {
    /// Those that single access units are counted by.
    pub const COUNTED: [Self; 5] =
        [Self::NoPcr, Self::Loss, Self::NoTimestamp, Self::NoLevel, Self::Limit];

    /// Stable: programs match on it.
    pub fn name(self) -> &'static str {
        ["no-pcr", "loss", "no-timestamp", "no-level", "limit", "scrambled", "limit"][self as usize]
    }

    /// As the end of a sentence about pictures.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::NoPcr => "no two PCRs date their packets",
            Self::Loss => "packets are lost around them, or the clock jumps",
            Self::NoTimestamp => "no timestamp gives their decoding time",
            Self::NoLevel => "no known level gives the buffer sizes",
            Self::Scrambled => "the video is scrambled",
            Self::Limit | Self::TooMany => "more had to wait than the model keeps",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Message {
    /// From the video's own model.
    Video(engine::Message),
    Transport(Report, Culprit),
    TstdTiming(TstdTiming),
    Unchecked(u64, Unchecked),
    Audio(Report),
    AudioTiming(AudioTiming),
    /// From the scheduler, with the rate of the multiplex that would cure it, if one would.
    Late(Report, Option<u64>),
}

impl Message {
    pub fn report(&self) -> Option<&Report> {
        match self {
            Self::Video(engine::Message::Report(report))
            | Self::Transport(report, _)
            | Self::Audio(report)
            | Self::Late(report, _) => Some(report),
            _ => None,
        }
    }

    /// For a status, its access unit and its reason.
    pub fn status(&self) -> Option<(u64, &dyn std::fmt::Display)> {
        match self {
            Self::Video(engine::Message::Status(status)) => Some((status.au, status)),
            Self::Unchecked(au, reason) => Some((*au, reason)),
            _ => None,
        }
    }

    /// What to do about the fault that it begins.
    pub fn remedy(&self) -> Option<String> {
        let Report::Began(began) = self.report()? else { return None };
        Some(match self {
            Self::Late(_, Some(rate)) => format!("Set bitrate={rate} or more."),
            Self::Late(_, None) => BEYOND_BITRATE.to_owned(),
            _ => began.fault.advice()[1].clone(),
        })
    }

    /// For the beginning of a fault.
    pub fn culprit(&self) -> Option<Culprit> {
        match (self, self.report()?) {
            (Self::Transport(_, culprit), Report::Began(_)) => Some(*culprit),
            (_, Report::Began(began)) => Some(began.fault.rule().definition().culprit),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct StreamStats {
    pub id: StreamId,
    pub pcr_pid: u16,
    /// Whether its program still lists it.
    pub is_listed: bool,
    pub video: engine::Stats,
    pub counts: Counts,
    pub active_faults: usize,
    pub has_packets: bool,
    pub continuity_errors: u64,
    pub scrambled_packets: u64,
    /// Those that a loss has cut into.
    pub damaged_pes_packets: u64,
    /// What the tables have last said of each PID that it has had.
    pub listings: Vec<Listing>,
    /// The last reason that has been reported.
    pub unchecked: Option<Unchecked>,
    pub pcr: PcrGauges,
    pub tstd: TstdGauges,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Stats {
    pub packets: u64,
    pub null_packets: u64,
    pub packet_size: Option<usize>,
    pub sync_losses: u64,
    /// Bytes between packets or after them, other than zeros.
    pub stray_bytes: u64,
    /// On all PIDs.
    pub continuity_errors: u64,
    /// Whether the tables have had time to come.
    pub is_settled: bool,
    pub programs: Vec<Program>,
    pub streams: Vec<StreamStats>,
    pub audio: Vec<AudioStats>,
    /// The video that no stream has read.
    pub unread: Vec<Unread>,
    /// Whether there have been more programs or videos than are watched.
    pub is_crowded: bool,
}
