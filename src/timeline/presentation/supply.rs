// SPDX-License-Identifier: MPL-2.0

//! How regularly upstream gives a PTS, which tells whether the next is worth waiting for.

use crate::timeline::window::{Entry, Id};
use crate::timeline::{Link, Stamper};

/// For how many pictures after a PTS the next is waited for: two seconds of fields.
pub(super) const PTS_REACH: u64 = 100;

/// What a frame without a PTS adds to the lack, of which one with a PTS takes away 1.
const LACK_PER_FRAME: u32 = 6;
const HABITUAL_LACK: u32 = 16;
const MAX_LACK: u32 = 64;

#[derive(Default)]
pub(super) struct Supply {
    /// The last picture in decoding order that brought a PTS.
    last: Option<Id>,
    lack: u32,
}

impl Supply {
    pub fn note(&mut self, id: Id, entry: &Entry, link: Link) {
        if entry.given.pts().is_some() && !(id == 0 && link.stamper == Stamper::Parser) {
            self.last = Some(id);
        }
        if entry.place.is_some() && !entry.is_second_field() {
            self.lack = match entry.given.pts() {
                Some(_) => self.lack.saturating_sub(1),
                None => (self.lack + LACK_PER_FRAME).min(MAX_LACK),
            };
        }
    }

    /// Whether a PTS came shortly before this picture, if any has come at all.
    pub fn is_recent(&self, id: Id) -> Option<bool> {
        self.last.map(|last| id < last + PTS_REACH)
    }

    pub fn is_sparse(&self) -> bool {
        self.lack > HABITUAL_LACK
    }
}
