// SPDX-License-Identifier: MPL-2.0

//! Picture POC (8.2.1).

use super::slice::Identity;
use super::sps::{OrderCountType, Sps};
use crate::syntax::picture::nearest_order_count;

#[derive(Default)]
pub(super) struct OrderCounter {
    /// prevPicOrderCntMsb + prevPicOrderCntLsb.
    previous_reference: Option<i64>,
    previous_frame_num: i64,
    frame_num_offset: i64,
}

impl OrderCounter {
    /// PicOrderCnt() of the next picture, as it stands once the picture is decoded, and whether it
    /// starts with a bottom field.
    pub fn next(
        &mut self,
        picture: &Identity,
        sps: &Sps,
        unmarks_all: bool,
    ) -> (i64, Option<bool>) {
        if picture.idr_id.is_some() {
            *self = Self { previous_reference: Some(0), ..Self::default() };
        } else if self.previous_frame_num > picture.frame_num {
            self.frame_num_offset += sps.frame_num_range();
        }
        self.previous_frame_num = picture.frame_num;
        let frame = self.frame_num_offset + picture.frame_num;
        let [top_delta, bottom_delta] = picture.order_deltas;
        let (top, bottom) = match &sps.poc {
            OrderCountType::Coded { lsb_width } => {
                let count = self.unwrap(picture, *lsb_width);
                (count, count + bottom_delta)
            }
            OrderCountType::Cyclic { non_reference_offset, bottom_offset, cycle, .. } => {
                let expected = match picture.is_reference {
                    true => expected_count(frame, cycle),
                    false => expected_count(frame - 1, cycle) + non_reference_offset,
                };
                (expected + top_delta, expected + top_delta + bottom_offset + bottom_delta)
            }
            OrderCountType::DecodingOrder => {
                let count = 2 * frame - i64::from(!picture.is_reference);
                (count, count)
            }
        };
        let count = match picture.bottom_field {
            None => top.min(bottom),
            Some(false) => top,
            Some(true) => bottom,
        };
        let starts_at_bottom = picture.bottom_field.or((top != bottom).then_some(bottom < top));
        if !unmarks_all {
            return (count, starts_at_bottom);
        }
        let top_left_over = if picture.bottom_field.is_none() { top - count } else { 0 };
        *self = Self { previous_reference: Some(top_left_over), ..Self::default() };
        (0, starts_at_bottom)
    }

    /// 8.2.1.1.
    fn unwrap(&mut self, picture: &Identity, lsb_width: u32) -> i64 {
        let previous = *self.previous_reference.get_or_insert(picture.order_lsb);
        let count = nearest_order_count(previous, picture.order_lsb, lsb_width);
        if picture.is_reference {
            self.previous_reference = Some(count);
        }
        count
    }
}

/// expectedPicOrderCnt (8.2.1.2) for absFrameNum.
fn expected_count(frame: i64, cycle: &[i64]) -> i64 {
    let (Some(&per_cycle), true) = (cycle.last(), frame > 0) else {
        return 0;
    };
    let len = cycle.len() as i64;
    // Real counts fit 32 bits. The clamp keeps absurd ones from overflowing later sums.
    let whole_cycles = ((frame - 1) / len).saturating_mul(per_cycle).clamp(-1 << 60, 1 << 60);
    whole_cycles + cycle[((frame - 1) % len) as usize]
}
