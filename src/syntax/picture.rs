// SPDX-License-Identifier: MPL-2.0

//! What an access unit says up to its first slice, in terms that suit both codecs.

use std::sync::Arc;

use smallvec::SmallVec;

use super::bits::{BitReader, Result};
use super::{Point, Sequence, Ticks};

/// Room for a full DPB and the picture itself, so that a picture that is used again never grows.
const USUAL_MARKED: usize = 17;

/// An initial removal delay and its offset, in units of 90 kHz.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct InitialDelay {
    pub delay: u32,
    pub offset: u32,
}

impl InitialDelay {
    pub(super) fn read(r: &mut BitReader, width: u32) -> Result<Self> {
        Ok(Self {
            delay: r.u(width, "initial_cpb_removal_delay")?,
            offset: r.u(width, "initial_cpb_removal_delay_offset")?,
        })
    }

    pub fn sum(self) -> u64 {
        u64::from(self.delay) + u64::from(self.offset)
    }
}

/// The initial delays of one schedule.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct InitialDelays {
    pub default: InitialDelay,
    pub alternative: Option<InitialDelay>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct BufferingPeriod {
    pub sps_id: u32,
    /// By conformance point, then by schedule.
    pub delays: [SmallVec<[InitialDelays; 1]>; 2],
    /// Whether the alternative delays and the two offsets apply (H.265 C.2.2).
    pub uses_alternative: bool,
    pub cpb_delay_offset: Ticks,
    pub dpb_delay_offset: Ticks,
    /// With concatenation_flag: au_cpb_removal_delay_delta_minus1 + 1.
    pub concatenation: Option<Ticks>,
}

impl BufferingPeriod {
    pub fn at(&self, point: Point, schedule: usize) -> InitialDelays {
        self.delays[point as usize].get(schedule).copied().unwrap_or_default()
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PictureTiming {
    /// The counter as coded, with H.265's "minus 1" undone.
    pub removal_delay: Ticks,
    pub output_delay: Ticks,
    /// The output delay in sub-ticks, for a CPB that runs by decoding unit.
    pub du_output_delay: Option<Ticks>,
}

/// What the timing SEI of an access unit holds.
#[derive(Clone, Debug, Default)]
pub(crate) struct TimingSei {
    pub period: Option<BufferingPeriod>,
    pub timing: Option<PictureTiming>,
    pub pic_struct: Option<u32>,
    /// Timing SEI came that the parameter sets do not provide for.
    pub unexpected: bool,
    /// Whether data is missing just before the picture, so that SEI which it lacks may have been sent.
    pub may_be_lost: bool,
    /// Other SEI came before the buffering period.
    pub misordered: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Structure {
    Frame,
    FirstField,
    SecondField,
}

/// Why a reference picture is not in the DPB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Missing {
    /// It was decoded, and the stream has since let it go.
    Released,
    /// It never came, so it may have been lost on the way.
    NeverReceived,
}

/// Names a frame buffer's content. The two fields of a frame share one.
pub(crate) type FrameId = u32;

/// The outcome of reference marking for one picture.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct References {
    pub frame: FrameId,
    /// False from a loss until marking can be followed again.
    pub reliable: bool,
    pub missing: Option<Missing>,
    /// NoOutputOfPriorPicsFlag.
    pub discards_waiting: bool,
}

/// What an H.265 picture uses of the things that its level and its SPS limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Reach {
    /// Columns and rows.
    pub tiles: [u8; 2],
    /// NumPicTotalCurr.
    pub references: u8,
    /// The least and the greatest POC of itself, its anchor and its short-term references,
    /// relative to its own.
    pub order_bounds: [i32; 2],
    /// MaxPicOrderCntLsb, or 0 for H.264.
    pub order_range: u32,
}

/// Where a picture stands in output order.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PictureOrder {
    pub poc: i64,
    /// Whether every earlier picture is output before this one and the counts start again.
    pub resets: bool,
    /// Whether an H.264 field is a bottom field, or a frame's comes first in picture order. Absent
    /// for a frame whose fields have one POC.
    pub starts_at_bottom: Option<bool>,
    /// Whether later POCs are counted from its own.
    pub is_anchor: bool,
}

/// How a picture is coded, by its first slice.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Coding {
    pub is_idr: bool,
    /// Whether it is an IRAP picture, or an H.264 frame or first field that begins with an I slice.
    pub is_intra: bool,
    /// Whether it is an H.265 TRAIL_R picture that begins with an I slice.
    pub is_trailing_intra: bool,
    pub has_recovery_point: bool,
    /// As its codec numbers it.
    pub slice_type: u8,
    pub temporal_id: u8,
    pub uses_cabac: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Picture {
    pub sequence: Arc<Sequence>,
    pub sps_id: u32,
    pub structure: Structure,
    pub order: PictureOrder,
    pub reach: Reach,
    /// Whether a coded video sequence starts here.
    pub starts_sequence: bool,
    /// An IDR or IRAP picture, or one with a recovery point.
    pub random_access: bool,
    pub coding: Coding,
    /// Whether later removal delays are unwrapped against this one's (prevNonDiscardablePic).
    pub anchors_delay: bool,
    pub is_output: bool,
    /// How long the picture is shown, by its pic_struct.
    pub display: Ticks,
    pub sei: TimingSei,
    pub references: References,
    /// The frames marked as references once this picture is decoded, itself included.
    pub marked: Vec<FrameId>,
}

impl Picture {
    /// One for a reader to fill in.
    pub(super) fn blank(sequence: Arc<Sequence>) -> Self {
        Self {
            sequence,
            sps_id: 0,
            structure: Structure::Frame,
            order: PictureOrder::default(),
            reach: Reach::default(),
            starts_sequence: false,
            random_access: false,
            coding: Coding::default(),
            anchors_delay: true,
            is_output: true,
            display: Ticks(0),
            sei: TimingSei::default(),
            references: References::default(),
            marked: Vec::with_capacity(USUAL_MARKED),
        }
    }

    pub(super) fn set_marked(&mut self, frames: impl ExactSizeIterator<Item = FrameId>) {
        self.marked.clear();
        self.marked.extend(frames);
    }
}

/// The POC with the given low bits that lies nearest to `previous`; a tie goes forward
/// (H.264 8-3, H.265 8-1).
pub(super) fn nearest_order_count(previous: i64, lsb: i64, lsb_width: u32) -> i64 {
    let range = 1 << lsb_width;
    let forward = (lsb - previous) & (range - 1);
    previous + if forward > range / 2 { forward - range } else { forward }
}
