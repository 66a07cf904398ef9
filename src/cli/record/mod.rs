// SPDX-License-Identifier: MPL-2.0

//! What is known of one video.

mod claims;
mod faults;
mod log;
mod outages;
mod verdict;

pub use claims::{Claims, Manifest};
pub use faults::{Episode, Faults};
pub use log::{AudioLog, Log, Picture};
pub use outages::{Outage, Outages};
pub use verdict::Verdict;

use std::fmt;
use std::sync::Arc;

use super::check::CheckOptions;
use super::failure::Failure;
use super::source::{Movie, Variant};
use crate::engine::Stats;
use crate::hrd::{Gauges, TestPlan};
use crate::transport::{self, AudioStats, StreamId, StreamStats};

/// What tells a video from all others.
#[derive(Clone, Debug)]
pub struct Name {
    pub input: Arc<str>,
    pub variant: Option<Variant>,
    /// 0 where the input has no numbered tracks.
    pub track: Option<u64>,
    pub stream: Option<StreamId>,
    /// In its variant, if it has one.
    pub is_one_of_several: bool,
}

impl Name {
    pub fn of(input: &Arc<str>) -> Self {
        Self {
            input: input.clone(),
            variant: None,
            track: None,
            stream: None,
            is_one_of_several: false,
        }
    }

    pub fn variant(&self) -> Option<&str> {
        self.variant.as_ref().map(|variant| &*variant.name)
    }

    pub fn track(&self) -> Option<u64> {
        self.track.filter(|&track| track > 0)
    }

    /// Its variant, if the playlist has others.
    pub fn telling_variant(&self) -> Option<&str> {
        self.variant.as_ref().filter(|variant| variant.has_siblings).map(|variant| &*variant.name)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.input)?;
        if let Some(variant) = self.telling_variant() {
            write!(f, ", variant {variant}")?;
        }
        match (self.is_one_of_several, self.stream, self.track()) {
            (true, Some(id), _) => write!(f, ", program {}, PID {:#x}", id.program, id.pid),
            (true, _, Some(track)) => write!(f, ", track {track}"),
            _ => Ok(()),
        }
    }
}

/// How the input has been read.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    /// What has ended it early.
    pub failure: Option<Failure>,
    /// What has been left out on the way.
    pub omissions: Vec<Failure>,
    pub reconnections: u64,
    pub outages: Outages,
    /// Datagrams that our own socket has dropped, and that are missing by their RTP sequence numbers.
    pub socket_drops: u64,
    pub lost_rtp_packets: u64,
    pub is_capture: bool,
    pub movie: Option<Movie>,
    /// Whether it has no end of its own, or is a capture of such.
    pub is_feed: bool,
    /// Whether it is a playlist.
    pub is_segmented: bool,
    /// Whether a container says where each picture lies.
    pub has_samples: bool,
    /// Whether there are tracks or variants that the user has not asked for.
    pub has_other_videos: bool,
}

impl Reading {
    /// Whether it may be stopped anywhere. A capture is judged as a feed, but has an end.
    pub fn is_endless(&self) -> bool {
        self.is_feed && !self.is_capture
    }
}

#[derive(Clone, Debug)]
pub struct Audio {
    pub stats: AudioStats,
    pub log: Arc<AudioLog>,
}

#[derive(Clone, Debug)]
pub struct Transport {
    pub stream: StreamStats,
    /// Without the streams.
    pub multiplex: Arc<transport::Stats>,
    /// That of its program if it is the program's first video, and that of programs without video if it is the first of all.
    pub audio: Vec<Audio>,
}

#[derive(Clone, Debug)]
pub struct Record {
    pub name: Name,
    pub options: Arc<CheckOptions>,
    pub reading: Reading,
    /// Of the latest connection that has brought anything, but for the counts.
    pub stats: Stats,
    pub transport: Option<Transport>,
    pub manifest: Option<Manifest>,
    pub log: Arc<Log>,
    /// Whether pictures are arriving.
    pub is_up: bool,
}

impl Record {
    pub fn blank(name: Name, options: &Arc<CheckOptions>) -> Self {
        Self {
            name,
            options: options.clone(),
            reading: Reading::default(),
            stats: Stats::default(),
            transport: None,
            manifest: None,
            log: Arc::default(),
            is_up: false,
        }
    }

    pub fn audio(&self) -> &[Audio] {
        self.transport.as_ref().map_or(&[], |transport| &transport.audio)
    }

    /// The tests of the stream's own buffers, or of the one that the user has given.
    pub fn own_tests(&self) -> impl Iterator<Item = &(TestPlan, Gauges)> {
        self.stats.summary.tests.iter().filter(|(plan, _)| !plan.is_of_level())
    }
}
