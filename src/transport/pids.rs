// SPDX-License-Identifier: MPL-2.0

//! What is known of each PID, and how much video on it has not been read.

use smallvec::SmallVec;

use super::packets::{Counter, Listing, NULL_PID, Packet, Sections};
use crate::syntax::{Codec, Kind};

/// Video that is in the multiplex, and that no stream has read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Unread {
    pub pid: u16,
    pub pes_packets: u64,
    pub listed_as: ListedAs,
}

/// The most that the tables have ever said of a PID.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ListedAs {
    #[default]
    Nothing,
    /// Something that is not watched.
    Other,
    /// The upper temporal sub-layers of a video that is watched.
    SubLayers,
    Video,
}

#[derive(Default)]
pub(super) struct Pid {
    pub counter: Counter,
    /// Where its last packet lay.
    pub position: u64,
    pub is_clear: bool,
    pub sections: Option<Sections>,
    /// The streams that take their video or their clock from it.
    pub listeners: SmallVec<[u8; 8]>,
    /// Likewise the audio streams.
    pub audio_listeners: SmallVec<[u16; 4]>,
    pub is_audio: bool,
    /// Whether a program map lists it now, and whether a stream takes its video from it.
    pub is_listed: bool,
    pub is_read: bool,
    /// Whether its latest PES packet is of video.
    pub is_video: bool,
    listed_as: ListedAs,
    /// Whether a PES packet has begun as one of H.264 or H.265 does.
    has_nal_units: bool,
    unread: u64,
}

/// Whether a payload begins with a delimiter or a parameter set. In MPEG-2 video those codes are of
/// slices, with which no PES packet begins.
fn starts_access_unit(payload: &[u8]) -> bool {
    let nal = payload.strip_prefix(&[0]).unwrap_or(payload).strip_prefix(&[0, 0, 1]);
    let kinds = [Codec::H264, Codec::H265].map(|codec| Kind::of(codec, nal.unwrap_or_default()));
    kinds.iter().any(|kind| matches!(kind, Kind::Delimiter | Kind::Set(_)))
}

impl Pid {
    /// Takes note of a packet that starts a PES packet or a section.
    pub fn start_unit(&mut self, packet: Packet) {
        let video = packet.video_start();
        self.is_clear |= !packet.is_scrambled();
        self.is_video = video.is_some();
        if let (Some(payload), false) = (video, self.is_read) {
            self.unread += 1;
            self.has_nal_units |= starts_access_unit(payload);
        }
    }

    /// Takes note that a packet has been read after all.
    pub fn read_late(&mut self, packet: Packet) {
        self.unread = self.unread.saturating_sub(packet.video_start().is_some().into());
    }

    pub fn list_as(&mut self, listed_as: ListedAs) {
        self.listed_as = self.listed_as.max(listed_as);
    }
}

/// The PIDs that have been seen or named.
pub(super) struct Pids {
    /// For each PID, its place in `known` plus one.
    places: Vec<u16>,
    known: Vec<(u16, Pid)>,
}

impl Pids {
    pub fn new() -> Self {
        Self { places: vec![0; usize::from(NULL_PID) + 1], known: Vec::new() }
    }

    pub fn get(&self, pid: u16) -> Option<&Pid> {
        self.known
            .get(usize::from(self.places[usize::from(pid)]).wrapping_sub(1))
            .map(|(_, pid)| pid)
    }

    pub fn entry(&mut self, pid: u16) -> &mut Pid {
        let place = &mut self.places[usize::from(pid)];
        if *place == 0 {
            self.known.push((pid, Pid::default()));
            *place = self.known.len() as u16;
        }
        &mut self.known[usize::from(*place) - 1].1
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Pid> {
        self.known.iter_mut().map(|(_, pid)| pid)
    }

    /// Takes note that a stream reads a video.
    pub fn read(&mut self, listing: &Listing) {
        let video = self.entry(listing.pid);
        (video.is_read, video.listed_as) = (true, ListedAs::Video);
        if let Some(pid) = listing.sub_layers {
            self.entry(pid).list_as(ListedAs::SubLayers);
        }
    }

    /// Of the videos that are watched, and of those that no table lists if all are `with_unlisted`.
    pub fn unread(&self, with_unlisted: bool) -> Vec<Unread> {
        let is_missed = |pid: &Pid| match pid.listed_as {
            ListedAs::Nothing => with_unlisted && pid.has_nal_units,
            ListedAs::Other => false,
            ListedAs::SubLayers | ListedAs::Video => true,
        };
        let missed = self.known.iter().filter(|(_, pid)| pid.unread > 0 && is_missed(pid));
        missed
            .map(|(number, pid)| Unread {
                pid: *number,
                pes_packets: pid.unread,
                listed_as: pid.listed_as,
            })
            .collect()
    }
}
