// SPDX-License-Identifier: MPL-2.0

//! The elements that are written again whole: Tracks, SeekHead and Cues.

use std::collections::HashSet;

use super::ebml::{element, number, rebuild, rebuild_element};
use crate::cli::repair::movie::NewTrack;
use crate::cli::repair::movie::layout::Layout;
use crate::cli::source::matroska::ebml::{children, find, unsigned};
use crate::cli::source::matroska::ids::*;

/// Positions count from the start of the segment's content.
#[derive(Clone, Copy)]
pub struct Positions<'a> {
    pub segment: u64,
    pub layout: &'a Layout,
}

impl Positions<'_> {
    pub fn moved(self, position: u64) -> u64 {
        self.layout.len(self.segment..self.segment.saturating_add(position))
    }
}

/// The new frames are written as they are, so the track has no compression any more.
pub fn tracks(content: &[u8], own: u64, track: &NewTrack) -> Vec<u8> {
    rebuild_element(TRACKS, content, |id, entry| {
        let child = |id, content: &[u8]| match id {
            CODEC_PRIVATE => track.record(content).map(|record| element(id, &record)),
            _ => (id == CONTENT_ENCODING[0]).then(Vec::new),
        };
        (id == TRACK_ENTRY && find(entry, &[TRACK_NUMBER]).map(unsigned) == Some(own))
            .then(|| rebuild_element(id, entry, child))
    })
}

pub fn seek_head(content: &[u8], positions: Positions) -> Vec<u8> {
    let child = |id, old: &[u8]| {
        (id == SEEK_POSITION).then(|| number(id, positions.moved(unsigned(old)), old.len()))
    };
    rebuild_element(SEEK_HEAD, content, |id, seek| {
        (id == SEEK).then(|| rebuild_element(id, seek, child))
    })
}

/// `cluster_body` gives where the content of the cluster at a position begins.
fn track_positions(
    content: &[u8],
    positions: Positions,
    cluster_body: &impl Fn(u64) -> Option<u64>,
) -> Vec<u8> {
    let cluster = find(content, &[CUE_CLUSTER_POSITION]).map_or(0, unsigned);
    rebuild_element(CUE_TRACK_POSITIONS, content, |id, old| match id {
        CUE_CLUSTER_POSITION => Some(number(id, positions.moved(cluster), old.len())),
        CUE_RELATIVE_POSITION => {
            let body = cluster_body(positions.segment.saturating_add(cluster))?;
            Some(number(
                id,
                positions.layout.len(body..body.saturating_add(unsigned(old))),
                old.len(),
            ))
        }
        _ => None,
    })
}

/// `added` are the times and the clusters' positions of the new key frames of track `own`, in order.
pub fn cues(
    content: &[u8],
    (own, added): (u64, &[(u64, u64)]),
    positions: Positions,
    cluster_body: impl Fn(u64) -> Option<u64>,
) -> Vec<u8> {
    let time = |point: &[u8]| find(point, &[CUE_TIME]).map_or(0, unsigned);
    let is_own =
        |point: &&[u8]| find(point, &[CUE_TRACK_POSITIONS, CUE_TRACK]).map(unsigned) == Some(own);
    let known: HashSet<_> =
        children(content).map(|(_, point)| point).filter(is_own).map(time).collect();
    let added =
        std::cell::RefCell::new(added.iter().filter(|(time, _)| !known.contains(time)).peekable());
    let points_before = |until: u64| {
        let point = |&(time, cluster): &(u64, u64)| {
            let place = [
                number(CUE_TRACK, own, 1),
                number(CUE_CLUSTER_POSITION, positions.moved(cluster), 8),
            ]
            .concat();
            element(
                CUE_POINT,
                &[number(CUE_TIME, time, 1), element(CUE_TRACK_POSITIONS, &place)].concat(),
            )
        };
        std::iter::from_fn(|| added.borrow_mut().next_if(|(time, _)| *time < until))
            .flat_map(point)
            .collect::<Vec<_>>()
    };
    let child = |id, content: &[u8]| {
        (id == CUE_TRACK_POSITIONS).then(|| track_positions(content, positions, &cluster_body))
    };
    let point = |id, point: &[u8]| {
        (id == CUE_POINT)
            .then(|| [points_before(time(point)), rebuild_element(id, point, child)].concat())
    };
    element(CUES, &rebuild(content, || points_before(u64::MAX), point))
}
