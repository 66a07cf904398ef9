// SPDX-License-Identifier: MPL-2.0

//! How long before their time pictures come. A skew is there to keep that steady, and a wrong time is not.

use crate::timestamps::PictureTimes;
use crate::timestamps::constants::{LEAD_MEMORY, SLIP_LIMIT};

#[derive(Default)]
pub(super) struct Lead {
    usual: Option<i64>,
    /// How long the pictures so far last, until that is `held`.
    age: i64,
}

impl Lead {
    /// Upstream keeps the pictures that come in the first `held` back.
    pub fn observe(&mut self, picture: &PictureTimes, held: i64) {
        if self.age < held {
            self.age += picture.spans.picture.nanos();
        } else if let Some(lead) = lead(picture) {
            let usual = self.usual.get_or_insert(lead);
            *usual += (lead - *usual).clamp(-SLIP_LIMIT, SLIP_LIMIT) / LEAD_MEMORY;
        }
    }

    /// Whether a step of upstream's times has brought them nearer to where their arrival puts them.
    pub fn is_restored_by(&self, step: i64, picture: &PictureTimes) -> bool {
        lead(picture)
            .zip(self.usual)
            .is_some_and(|(lead, usual)| (lead - usual).abs() < (lead - step - usual).abs())
    }
}

fn lead(picture: &PictureTimes) -> Option<i64> {
    Some(picture.given.dts.or(picture.given.pts)? - picture.now?)
}
