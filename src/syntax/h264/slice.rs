// SPDX-License-Identifier: MPL-2.0

//! slice_header() (7.3.3), up to the reference marking.

use super::IDR;
use super::pps::Pps;
use super::sps::{OrderCountType, Sps};
use crate::syntax::bits::{BitReader, Error, Result};
use crate::syntax::slices::SliceStart;
use crate::syntax::store::Store;

/// Each of the 32 reference fields can be turned long-term and then unmarked, with a few
/// operations to spare.
const MAX_OPERATIONS: usize = 72;

/// How many reference lists each slice_type has (Table 7-6).
static LISTS: [u8; 10] = [1, 2, 0, 1, 0, 1, 2, 0, 1, 0];

/// The fields that tell one primary picture from the next (7.4.1.2.4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Identity {
    pub frame_num: i64,
    /// Absent for a frame.
    pub bottom_field: Option<bool>,
    pub is_reference: bool,
    pub idr_id: Option<u32>,
    pub order_lsb: i64,
    /// For type 0, the second is delta_pic_order_cnt_bottom.
    pub order_deltas: [i64; 2],
}

pub(super) struct Slice {
    pub identity: Identity,
    pub pps_id: u32,
    pub slice_type: u8,
    pub is_redundant: bool,
    /// Absent for a redundant slice.
    pub start: Option<SliceStart>,
    first_macroblock: u32,
    colour_plane: u32,
    /// 0 for an intra slice, 1 for P, 2 for B.
    lists: usize,
}

impl Slice {
    pub fn read(header: u8, r: &mut BitReader, pps: &Store<Pps>, sps: &Store<Sps>) -> Result<Self> {
        let first_macroblock = r.ue("first_mb_in_slice")?;
        let slice_type = r.ue_max(9, "slice_type")? as u8;
        let lists = LISTS[usize::from(slice_type)].into();
        let pps_id = r.ue_max(255, "pic_parameter_set_id")?;
        let pps = pps.get(pps_id)?;
        let sps = sps.get(pps.sps_id)?;
        let colour_plane = if sps.separate_colour_planes { r.u(2, "colour_plane_id")? } else { 0 };
        let mut identity = Identity {
            frame_num: r.u(sps.frame_num_width, "frame_num")?.into(),
            is_reference: header & 0x60 != 0,
            ..Identity::default()
        };
        if !sps.frames_only && r.flag("field_pic_flag")? {
            identity.bottom_field = Some(r.flag("bottom_field_flag")?);
        }
        if header & 0x1f == IDR {
            identity.idr_id = Some(r.ue("idr_pic_id")?);
        }
        let has_deltas = match sps.poc {
            OrderCountType::Coded { lsb_width } => {
                identity.order_lsb = r.u(lsb_width, "pic_order_cnt_lsb")?.into();
                true
            }
            OrderCountType::Cyclic { deltas_are_zero: false, .. } => {
                identity.order_deltas[0] = r.se("delta_pic_order_cnt")?;
                true
            }
            _ => false,
        };
        if has_deltas && pps.codes_bottom_order && identity.bottom_field.is_none() {
            identity.order_deltas[1] = r.se("delta_pic_order_cnt_bottom")?;
        }
        let is_redundant = pps.has_redundant_count && r.ue("redundant_pic_cnt")? > 0;
        let (sequence, is_field) = (&sps.sequence, identity.bottom_field.is_some());
        let start =
            (!is_redundant).then(|| SliceStart {
                macroblock: first_macroblock
                    .saturating_mul(if sps.pairs_macroblocks && !is_field { 2 } else { 1 }),
                of: (sequence.width / 16 * (sequence.height / 16)) >> u32::from(is_field),
            });
        Ok(Self {
            identity,
            pps_id,
            slice_type,
            is_redundant,
            start,
            first_macroblock,
            colour_plane,
            lists,
        })
    }

    /// Whether this is the one slice of its picture that holds the first macroblock.
    pub fn is_at_top(&self) -> bool {
        self.first_macroblock == 0 && self.colour_plane == 0 && !self.is_redundant
    }
}

/// A reference picture named by a slice header.
#[derive(Clone, Copy, Debug)]
pub(super) enum Reference {
    /// By how far its picNum lies below the current one, modulo MaxPicNum.
    Short(i64),
    /// By LongTermPicNum.
    Long(u32),
}

/// memory_management_control_operation (Table 7-9).
#[derive(Clone, Copy, Debug)]
pub(super) enum Operation {
    Unmark(Reference),
    MakeLong(Reference, u32),
    LimitLong(u32),
    UnmarkAll,
    MarkCurrentLong(u32),
}

/// The later part of a header, which is mostly read for a picture's first slice only.
#[derive(Default)]
pub(super) struct Tail {
    pub is_predicted: bool,
    /// The pictures that list modification asks for.
    pub named: Vec<Reference>,
    /// For each list: its length, and how many of `named` are for it.
    pub lists: smallvec::SmallVec<[(usize, usize); 2]>,
    pub no_output_of_prior_pictures: bool,
    pub is_adaptive: bool,
    pub operations: Vec<Operation>,
    /// Whether `UnmarkAll` is one of those.
    pub unmarks_all: bool,
}

impl Tail {
    pub fn read(&mut self, r: &mut BitReader, slice: &Slice, pps: &Pps, sps: &Sps) -> Result<()> {
        self.named.clear();
        self.operations.clear();
        self.is_predicted = slice.lists > 0;
        self.no_output_of_prior_pictures = false;
        (self.is_adaptive, self.unmarks_all) = (false, false);
        if slice.lists == 2 {
            r.skip(1, "direct_spatial_mv_pred_flag")?;
        }
        let mut active = pps.active_references;
        let active = &mut active[..slice.lists];
        if self.is_predicted && r.flag("num_ref_idx_active_override_flag")? {
            for count in active.iter_mut() {
                *count = r.ue_max(31, "num_ref_idx_active_minus1")? + 1;
            }
        }
        self.lists.clear();
        for &len in active.iter() {
            let before = self.named.len();
            self.read_list_modification(r)?;
            self.lists.push((len as usize, self.named.len() - before));
        }
        if !slice.identity.is_reference {
            return Ok(());
        }
        if [false, pps.weights_p, pps.weights_b][slice.lists] {
            skip_weights(r, active.iter().sum(), sps.has_chroma_array)?;
        }
        self.read_marking(r, slice.identity.idr_id.is_some())
    }

    fn read_list_modification(&mut self, r: &mut BitReader) -> Result<()> {
        if !r.flag("ref_pic_list_modification_flag")? {
            return Ok(());
        }
        let mut below = 0;
        for _ in 0..=32 {
            let reference = match r.ue_max(3, "modification_of_pic_nums_idc")? {
                3 => return Ok(()),
                2 => Reference::Long(r.ue("long_term_pic_num")?),
                direction => {
                    let step = i64::from(r.ue("abs_diff_pic_num_minus1")?) + 1;
                    below += if direction == 0 { step } else { -step };
                    Reference::Short(below)
                }
            };
            self.named.push(reference);
        }
        Err(Error::OutOfRange("ref_pic_list_modification"))
    }

    fn read_marking(&mut self, r: &mut BitReader, is_idr: bool) -> Result<()> {
        if is_idr {
            self.no_output_of_prior_pictures = r.flag("no_output_of_prior_pics_flag")?;
            if r.flag("long_term_reference_flag")? {
                self.operations.push(Operation::MarkCurrentLong(0));
            }
            return Ok(());
        }
        self.is_adaptive = r.flag("adaptive_ref_pic_marking_mode_flag")?;
        if !self.is_adaptive {
            return Ok(());
        }
        let short = |r: &mut BitReader| {
            Ok(Reference::Short(i64::from(r.ue("difference_of_pic_nums_minus1")?) + 1))
        };
        for _ in 0..MAX_OPERATIONS {
            self.operations.push(match r.ue_max(6, "memory_management_control_operation")? {
                0 => return Ok(()),
                1 => Operation::Unmark(short(r)?),
                2 => Operation::Unmark(Reference::Long(r.ue("long_term_pic_num")?)),
                3 => Operation::MakeLong(short(r)?, r.ue("long_term_frame_idx")?),
                4 => Operation::LimitLong(r.ue("max_long_term_frame_idx_plus1")?),
                5 => {
                    self.unmarks_all = true;
                    Operation::UnmarkAll
                }
                _ => Operation::MarkCurrentLong(r.ue("long_term_frame_idx")?),
            });
        }
        Err(Error::OutOfRange("dec_ref_pic_marking"))
    }
}

fn skip_weights(r: &mut BitReader, references: u32, has_chroma: bool) -> Result<()> {
    r.skip_golomb(1 + u32::from(has_chroma), "log2_weight_denom")?;
    for _ in 0..references {
        if r.flag("luma_weight_flag")? {
            r.skip_golomb(2, "luma_weight")?;
        }
        if has_chroma && r.flag("chroma_weight_flag")? {
            r.skip_golomb(4, "chroma_weight")?;
        }
    }
    Ok(())
}
