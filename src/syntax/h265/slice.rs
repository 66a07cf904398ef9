// SPDX-License-Identifier: MPL-2.0

//! slice_segment_header() (7.3.6.1), up to the reference picture set.

use super::nal_type::NalType;
use super::pps::Pps;
use super::rps::{MAX_REFERENCES, ShortTermSet};
use super::sps::{LongTermCandidate, Sps};
use crate::syntax::bits::{BitReader, Error, Result, index_width};
use crate::syntax::store::Store;

#[derive(Clone, Copy)]
pub(super) struct LongTerm {
    pub picture: LongTermCandidate,
    /// DeltaPocMsbCycleLt, where the low bits alone do not name the picture.
    pub cycles_back: Option<i64>,
}

#[derive(Default)]
pub(super) struct Slice {
    pub no_output_of_prior_pictures: bool,
    pub is_output: bool,
    pub slice_type: u8,
    pub order_lsb: u32,
    pub tiles: [u8; 2],
    pub short_term: ShortTermSet,
    pub long_term: Vec<LongTerm>,
}

impl Slice {
    /// Returns the SPS that the slice activates, with its id.
    pub fn read<'a>(
        &mut self,
        kind: NalType,
        r: &mut BitReader,
        pps: &Store<Pps>,
        sps: &'a Store<Sps>,
    ) -> Result<(u32, &'a Sps)> {
        let is_first = r.flag("first_slice_segment_in_pic_flag")?;
        self.no_output_of_prior_pictures =
            kind.is_irap() && r.flag("no_output_of_prior_pics_flag")?;
        let pps = pps.get(r.ue_max(63, "slice_pic_parameter_set_id")?)?;
        let sps = sps.get(pps.sps_id)?;
        self.tiles = pps.tiles;
        if !is_first {
            if pps.has_dependent_segments && r.flag("dependent_slice_segment_flag")? {
                return Err(Error::Absent("first segment"));
            }
            r.skip(index_width(sps.coding_tree_blocks).into(), "slice_segment_address")?;
        }
        r.skip(pps.extra_header_bits.into(), "slice_reserved_flag")?;
        self.slice_type = r.ue_max(2, "slice_type")? as u8;
        self.is_output = !pps.has_output_flag || r.flag("pic_output_flag")?;
        if sps.separate_colour_planes {
            r.skip(2, "colour_plane_id")?;
        }
        self.order_lsb = 0;
        self.short_term.0.clear();
        self.long_term.clear();
        if !kind.is_idr() {
            self.order_lsb = r.u(sps.order_lsb_width, "slice_pic_order_cnt_lsb")?;
            if r.flag("short_term_ref_pic_set_sps_flag")? {
                let set = pick(r, &sps.short_term_sets, "short_term_ref_pic_set_idx")?;
                self.short_term.0.extend_from_slice(&set.0);
            } else {
                self.short_term.read(r, &sps.short_term_sets, true)?;
            }
            if let Some(candidates) = &sps.long_term {
                self.read_long_term(r, candidates, sps.order_lsb_width)?;
            }
        }
        Ok((pps.sps_id, sps))
    }

    /// NumPicTotalCurr.
    pub fn used_references(&self) -> usize {
        let long_term = self.long_term.iter().filter(|entry| entry.picture.is_used);
        self.short_term.0.iter().filter(|entry| entry.is_used).count() + long_term.count()
    }

    fn read_long_term(
        &mut self,
        r: &mut BitReader,
        candidates: &[LongTermCandidate],
        lsb_width: u32,
    ) -> Result<()> {
        let indexed =
            if candidates.is_empty() { 0 } else { r.ue_max(MAX_REFERENCES, "num_long_term_sps")? };
        let explicit = r.ue_max(MAX_REFERENCES, "num_long_term_pics")?;
        for (count, is_indexed) in [(indexed, true), (explicit, false)] {
            let mut cycles = 0;
            for _ in 0..count {
                let picture = match is_indexed {
                    true => *pick(r, candidates, "lt_idx_sps")?,
                    false => LongTermCandidate {
                        order_lsb: r.u(lsb_width, "poc_lsb_lt")?,
                        is_used: r.flag("used_by_curr_pic_lt_flag")?,
                    },
                };
                let has_cycles = r.flag("delta_poc_msb_present_flag")?;
                if has_cycles {
                    cycles += i64::from(r.ue("delta_poc_msb_cycle_lt")?);
                }
                self.long_term
                    .push(LongTerm { picture, cycles_back: has_cycles.then_some(cycles) });
            }
        }
        Ok(())
    }
}

fn pick<'a, T>(r: &mut BitReader, list: &'a [T], name: &'static str) -> Result<&'a T> {
    list.get(r.u(index_width(list.len() as u32), name)? as usize).ok_or(Error::OutOfRange(name))
}
