// SPDX-License-Identifier: MPL-2.0

//! How regularly upstream gives a PTS, which tells whether the next is worth waiting for.

use crate::timestamps::TimestampOrigin;
use crate::timestamps::constants::{HABITUAL_LACK, LACK_PER_FRAME, MAX_LACK, PTS_REACH};
use crate::timestamps::window::{Entry, Id};

#[derive(Default)]
pub(super) struct PtsAvailability {
    /// The last picture in decoding order that brought a PTS.
    last: Option<Id>,
    lack: u32,
}

impl PtsAvailability {
    pub fn note(&mut self, id: Id, entry: &Entry, stamper: TimestampOrigin) {
        if entry.given.pts.is_some() && !(id == 0 && stamper == TimestampOrigin::Parser) {
            self.last = Some(id);
        }
        if entry.place.is_some() && !entry.is_second_field() {
            self.lack = match entry.given.pts {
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
