// SPDX-License-Identifier: MPL-2.0

//! Transport packets in; arrival times, the T-STD of H.222.0 and the video's own model out, for
//! each H.264 and H.265 PID. Like the engine, it reads no clock and does no I/O.

mod multiplex;
mod packets;
mod pcr;
mod receiver;
mod selection;
mod stream;
#[cfg(test)]
mod tests;
mod time;
mod video;

pub(crate) use multiplex::Multiplex;
pub(crate) use packets::Program;
pub(crate) use pcr::PcrGauges;
pub(crate) use receiver::{Levels, Passage, ReceiverGauges, Sizes};
pub(crate) use selection::Selection;

use crate::engine::{self, EngineConfig};
use crate::hrd::{Counts, Fault, Report, Rule};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Config {
    pub engine: EngineConfig,
    pub selection: Selection,
    pub is_live: bool,
    /// The running time of each stream's first PTS.
    pub origin: i64,
}

/// Names a video stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct StreamId {
    pub program: u16,
    pub pid: u16,
}

/// Whose fault it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Culprit {
    Encoder,
    Multiplexer,
    Network,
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
}

#[derive(Clone, Debug)]
pub(crate) enum Message {
    /// From the video's own model.
    Video(engine::Message),
    Transport(Report, Culprit),
    Passage(Passage),
    Unchecked(u64, Unchecked),
}

impl Message {
    /// For the beginning of a fault.
    pub fn culprit(&self) -> Option<Culprit> {
        match *self {
            Self::Transport(Report::Began { .. }, culprit) => Some(culprit),
            Self::Video(engine::Message::Report(Report::Began { fault, .. })) => {
                Some(match fault {
                    Fault::Underflow(buffer, _) | Fault::Overflow(buffer, _)
                        if buffer.is_measured() =>
                    {
                        Culprit::Network
                    }
                    Fault::Violation(Rule::TimestampMismatch, _) => Culprit::Multiplexer,
                    _ => Culprit::Encoder,
                })
            }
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
    pub continuity_errors: u64,
    /// The last reason that has been reported.
    pub unchecked: Option<Unchecked>,
    pub pcr: PcrGauges,
    pub receiver: ReceiverGauges,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Stats {
    pub packets: u64,
    pub packet_size: Option<usize>,
    pub sync_losses: u64,
    /// On all PIDs.
    pub continuity_errors: u64,
    /// Whether the tables have had time to come.
    pub is_settled: bool,
    pub programs: Vec<Program>,
    pub streams: Vec<StreamStats>,
}
