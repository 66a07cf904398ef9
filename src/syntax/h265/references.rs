// SPDX-License-Identifier: MPL-2.0

//! Picture POC (8.3.1) and reference picture sets (8.3.2).

use super::nal_type::NalType;
use super::slice::Slice;
use crate::bounded_deque::BoundedDeque;
use crate::syntax::picture::{FrameId, Missing, References, nearest_order_count};
use std::collections::VecDeque;

/// How many released pictures are remembered, to tell a reference to one from a loss.
const REMEMBERED: usize = 64;

#[derive(Clone, Copy)]
struct Stored {
    id: FrameId,
    poc: i64,
}

pub(super) struct Decoded {
    pub poc: i64,
    /// As in `Reach`.
    pub order_bounds: [i32; 2],
    /// An IRAP picture with NoRaslOutputFlag.
    pub starts_sequence: bool,
    /// A RASL picture whose references precede the start of decoding.
    pub is_skipped: bool,
    pub references: References,
}

#[derive(Default)]
pub(super) struct Tracker {
    marked: Vec<Stored>,
    decoded: VecDeque<i64>,
    last_id: FrameId,
    /// The POC of prevTid0Pic; absent at the start and after an end of sequence.
    anchor: Option<i64>,
    skips_rasl: bool,
    /// Whether nothing has been lost since the last IRAP picture, and since the one before it.
    is_intact: bool,
    was_intact: bool,
}

impl Tracker {
    pub fn note_loss(&mut self) {
        self.is_intact = false;
        self.was_intact = false;
    }

    pub fn end_sequence(&mut self) {
        self.anchor = None;
    }

    pub fn marked(&self) -> impl ExactSizeIterator<Item = FrameId> {
        self.marked.iter().map(|stored| stored.id)
    }

    pub fn next(
        &mut self,
        kind: NalType,
        is_anchor: bool,
        slice: &Slice,
        lsb_width: u32,
    ) -> Decoded {
        let starts_sequence = kind.is_irap() && (kind != NalType::CRA || self.anchor.is_none());
        if starts_sequence {
            self.anchor = None;
            self.marked.clear();
            self.decoded.clear();
        }
        if kind.is_irap() {
            self.skips_rasl = starts_sequence;
            self.was_intact = std::mem::replace(&mut self.is_intact, true) && !starts_sequence;
        }
        let lsb = i64::from(slice.order_lsb);
        let poc = nearest_order_count(*self.anchor.get_or_insert(lsb), lsb, lsb_width);
        let to_anchor = match self.anchor {
            Some(anchor) if self.is_intact && !kind.is_irap() => Some((anchor - poc) as i32),
            _ => None,
        };
        let deltas = slice.short_term.0.iter().map(|entry| entry.delta).chain(to_anchor);
        let (least, greatest) =
            deltas.fold((0, 0), |(least, greatest), delta| (delta.min(least), delta.max(greatest)));
        if is_anchor {
            self.anchor = Some(poc);
        }
        let expects_all = if kind.is_rasl() { self.was_intact } else { self.is_intact };
        let missing = self.apply_set(slice, poc, lsb_width);
        let missing = if expects_all { missing } else { None };
        if missing == Some(Missing::NeverReceived) {
            self.note_loss();
        }
        self.last_id = self.last_id.wrapping_add(1);
        self.marked.push(Stored { id: self.last_id, poc });
        self.decoded.push_bounded(poc, REMEMBERED);
        let references = References {
            frame: self.last_id,
            // Each picture lists all its references, so a loss leaves nothing stale.
            reliable: true,
            missing,
            // C.3.2: a CRA picture discards whatever its flag says.
            discards_waiting: starts_sequence
                && (kind == NalType::CRA || slice.no_output_of_prior_pictures),
        };
        Decoded {
            poc,
            order_bounds: [least, greatest],
            starts_sequence,
            is_skipped: kind.is_rasl() && self.skips_rasl,
            references,
        }
    }

    /// Keeps the pictures that the slice lists. Returns why one that it uses is not there.
    fn apply_set(&mut self, slice: &Slice, current: i64, lsb_width: u32) -> Option<Missing> {
        let range = 1i64 << lsb_width;
        let (mut kept, mut missing) = (0, None);
        let mut keep = |wanted: i64, mask: i64, is_used: bool| match self.marked[kept..]
            .iter()
            .position(|stored| stored.poc & mask == wanted)
        {
            Some(found) => {
                self.marked.swap(kept, kept + found);
                kept += 1;
            }
            None if !is_used => {}
            None if self.decoded.iter().any(|count| count & mask == wanted) => {
                missing = missing.or(Some(Missing::Released))
            }
            None => missing = Some(Missing::NeverReceived),
        };
        for entry in &slice.long_term {
            let (lsb, is_used) = (i64::from(entry.picture.order_lsb), entry.picture.is_used);
            match entry.cycles_back {
                Some(cycles) => keep((current & -range) - cycles * range + lsb, -1, is_used),
                None => keep(lsb, range - 1, is_used),
            }
        }
        for entry in &slice.short_term.0 {
            keep(current + i64::from(entry.delta), -1, entry.is_used);
        }
        self.marked.truncate(kept);
        missing
    }
}
