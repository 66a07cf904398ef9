// SPDX-License-Identifier: MPL-2.0

//! st_ref_pic_set() (7.3.7, 7.4.8).

use crate::syntax::bits::{BitReader, Error, Result};

/// No DPB holds more.
pub(super) const MAX_REFERENCES: u32 = 16;

#[derive(Clone, Copy)]
pub(super) struct ShortTerm {
    /// In POCs from the current picture.
    pub delta: i32,
    /// Whether the current picture, and not only a later one, may predict from it.
    pub is_used: bool,
}

/// Earlier pictures and then later ones, each nearest first.
#[derive(Clone, Default)]
pub(super) struct ShortTermSet(pub Vec<ShortTerm>);

impl ShortTermSet {
    /// Replaces this set. `earlier` are the sets of the SPS that it may be predicted from.
    pub fn read(&mut self, r: &mut BitReader, earlier: &[Self], in_slice: bool) -> Result<()> {
        self.0.clear();
        if !earlier.is_empty() && r.flag("inter_ref_pic_set_prediction_flag")? {
            let back =
                if in_slice { r.ue_max(earlier.len() as u32 - 1, "delta_idx_minus1")? } else { 0 };
            self.read_prediction(r, &earlier[earlier.len() - 1 - back as usize])?;
        } else {
            self.read_explicit(r)?;
        }
        if self.0.len() > MAX_REFERENCES as usize {
            Err(Error::OutOfRange("st_ref_pic_set"))
        } else {
            Ok(())
        }
    }

    fn read_explicit(&mut self, r: &mut BitReader) -> Result<()> {
        let before = r.ue_max(MAX_REFERENCES, "num_negative_pics")?;
        let after = r.ue_max(MAX_REFERENCES, "num_positive_pics")?;
        for (count, direction) in [(before, -1), (after, 1)] {
            let mut delta = 0;
            for _ in 0..count {
                delta += direction * (r.ue_max(32767, "delta_poc_minus1")? as i32 + 1);
                self.0.push(ShortTerm { delta, is_used: r.flag("used_by_curr_pic_flag")? });
            }
        }
        Ok(())
    }

    /// Another picture's set and that picture itself, as seen from this one.
    fn read_prediction(&mut self, r: &mut BitReader, other: &Self) -> Result<()> {
        let direction = if r.flag("delta_rps_sign")? { -1 } else { 1 };
        let shift = direction * (r.ue_max(32767, "abs_delta_rps_minus1")? as i32 + 1);
        for delta in other.0.iter().map(|entry| entry.delta + shift).chain([shift]) {
            let is_used = r.flag("used_by_curr_pic_flag")?;
            if (is_used || r.flag("use_delta_flag")?) && delta != 0 {
                self.0.push(ShortTerm { delta, is_used });
            }
        }
        self.0.sort_unstable_by_key(|entry| (entry.delta > 0, entry.delta.abs()));
        Ok(())
    }
}
