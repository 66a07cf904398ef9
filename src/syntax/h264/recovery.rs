// SPDX-License-Identifier: MPL-2.0

//! Finds the I pictures that are not marked as recovery points, and are such: no picture that is shown
//! after one has in its reference lists anything that depends on what was decoded before it.

use super::marking::Marking;
use super::slice::{Identity, Tail};
use super::sps::Sps;
use crate::syntax::picture::{FrameId, Picture};

/// More than a DPB's worth wait only for a long-term frame that never goes.
const MAX_CANDIDATES: usize = 32;

/// An I picture, for as long as earlier frames can still be predicted from.
struct Candidate {
    au: u64,
    frame: FrameId,
    poc: i64,
    /// The pictures that are shown before it, and depend on earlier ones.
    leading: Vec<FrameId>,
}

impl Candidate {
    fn lacks(&self, frame: FrameId) -> bool {
        frame.wrapping_sub(self.frame).cast_signed() < 0 || self.leading.contains(&frame)
    }
}

#[derive(Default)]
pub(super) struct RecoveryPoints {
    /// How many are looked for.
    wanted: usize,
    found: Vec<u64>,
    candidates: Vec<Candidate>,
    next_au: u64,
    highest_poc: Option<i64>,
    /// Of the current picture: the references before it was marked, its frame, and its POC.
    marking: Marking,
    current: (FrameId, i64),
}

impl RecoveryPoints {
    pub fn new(wanted: usize) -> Self {
        Self { wanted, ..Self::default() }
    }

    /// By access unit. Those that nothing has contradicted yet are among them.
    pub fn found(&self) -> Vec<u64> {
        let mut all = self.found.clone();
        all.extend(self.candidates.iter().map(|candidate| candidate.au));
        all.sort_unstable();
        all
    }

    /// Whether slices have to be looked at.
    pub fn is_pending(&self) -> bool {
        !self.candidates.is_empty()
    }

    /// A picture or a slice is lost or cannot be read.
    pub fn note_loss(&mut self) {
        self.candidates.clear();
    }

    pub fn end_picture(&mut self) {
        self.next_au += 1;
    }

    /// Call before a picture is marked.
    pub fn keep_references(&mut self, marking: &Marking, is_idr: bool, is_intra: bool) {
        let is_safe = |candidate: &mut Candidate| {
            is_idr || !marking.marked().any(|frame| candidate.lacks(frame))
        };
        self.found.extend(self.candidates.extract_if(.., is_safe).map(|candidate| candidate.au));
        if self.is_pending() || (is_intra && self.found.len() < self.wanted) {
            self.marking.clone_from(marking);
        }
    }

    pub fn begin_picture(&mut self, picture: &Picture, is_reference: bool) {
        let (frame, poc) = (picture.references.frame, picture.order.poc);
        // Where the counts start again, the picture is shown after all others.
        self.current = (frame, if picture.order.resets { i64::MAX } else { poc });
        let is_last = picture.order.resets || Some(poc) > self.highest_poc;
        if is_last {
            self.highest_poc = Some(poc);
        }
        if picture.references.missing.is_some() {
            self.note_loss();
        }
        if picture.coding.is_intra
            && !picture.random_access
            && is_reference
            && is_last
            && self.found.len() < self.wanted
            && self.candidates.len() < MAX_CANDIDATES
        {
            self.candidates.push(Candidate { au: self.next_au, frame, poc, leading: Vec::new() });
        }
    }

    pub fn take_slice(&mut self, identity: &Identity, tail: &Tail, sps: &Sps) {
        if !self.is_pending() {
            return;
        }
        let (frame, poc) = self.current;
        let listed = self.marking.listed((identity, poc), tail, sps);
        self.candidates.retain_mut(|candidate| {
            let depends = listed
                .as_ref()
                .is_none_or(|listed| listed.iter().any(|&frame| candidate.lacks(frame)));
            let is_leading = frame != candidate.frame && poc < candidate.poc;
            if depends && is_leading && identity.is_reference && !candidate.leading.contains(&frame)
            {
                candidate.leading.push(frame);
            }
            is_leading || !depends
        });
    }
}
