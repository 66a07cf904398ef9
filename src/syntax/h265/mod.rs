// SPDX-License-Identifier: MPL-2.0

//! H.265 syntax, with the decoding processes for picture order and reference picture sets.

mod hrd;
mod nal_type;
mod pps;
mod profile;
mod references;
mod rps;
mod sei;
mod slice;
mod sps;
mod vps;
mod vui;

use std::sync::Arc;

use super::bits::{BitReader, Result};
use super::layout::{Layout, SetKind, SetSummary};
use super::nal::{CodecReader, Content, Kind, Notice, PictureType, Role, Yield};
use super::picture::{Coding, Reach, TimingSei};
use super::slices::SliceStart;
use super::store::Store;
use super::{Options, Sequence};
use nal_type::NalType;
use pps::Pps;
use references::Tracker;
use sei::Messages;
use slice::Slice;
use sps::Sps;
use vps::Vps;

/// Table 7-7.
const I_SLICE: u8 = 2;

/// The active parameter sets as they apply to the temporal sub-layers under test.
struct Active {
    sps_id: u32,
    sequence: Arc<Sequence>,
    /// The highest TemporalId under test, if that is not the whole stream.
    subset: Option<u8>,
}

/// What becomes of the RASL pictures of the latest IRAP picture (C.1).
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rasl {
    Kept,
    Deleted,
    /// The latest slice was one of theirs.
    BeingDeleted,
}

pub(super) struct Reader {
    options: Options,
    vps: Store<Vps>,
    sps: Store<Sps>,
    pps: Store<Pps>,
    active: Option<Active>,
    sei: Messages,
    in_picture: bool,
    after_delimiter: bool,
    rasl: Rasl,
    slice: Slice,
    tracker: Tracker,
}

impl Reader {
    pub fn new(options: Options) -> Self {
        Self {
            options,
            vps: Store::new("VPS"),
            sps: Store::new("SPS"),
            pps: Store::new("PPS"),
            active: None,
            sei: Messages::default(),
            in_picture: false,
            after_delimiter: false,
            rasl: Rasl::Kept,
            slice: Slice::default(),
            tracker: Tracker::default(),
        }
    }

    fn read_parameter_set(&mut self, kind: NalType, body: &[u8], out: &mut Yield) -> Role {
        let mut r = BitReader::escaped(body);
        let (what, result) = match kind {
            NalType::VPS => {
                ("a VPS", self.vps.update(body, |_| Vps::read(&mut r, &mut Layout::default())))
            }
            NalType::SPS => {
                ("an SPS", self.sps.update(body, |_| Sps::read(&mut r, &mut Layout::default())))
            }
            _ => ("a PPS", self.pps.update(body, |_| Pps::read(&mut r))),
        };
        if result == Ok(false) && kind != NalType::PPS {
            self.active = None;
            if kind == NalType::SPS
                && r.flag("sps_extension_present_flag") == Ok(false)
                && r.has_stray_bytes()
            {
                out.notice = Some(Notice::StrayBytes);
            }
        }
        Role::ParameterSet { repeated: out.check(what, result) == Some(true) }
    }

    fn read_sei(&mut self, temporal_id: u8, body: &[u8], out: &mut Yield) -> Role {
        let result = self.sei.read(body, temporal_id, self.options.highest_temporal_id);
        let describes_whole_stream = out.check("an SEI message", result) == Some(true);
        // Clause 10: extracting sub-layers deletes the timing of the whole stream.
        let is_subset = |highest| self.sps.any(|sps| highest < sps.highest_temporal_id());
        match describes_whole_stream && self.options.highest_temporal_id.is_some_and(is_subset) {
            true => Role::Excluded { starts_picture: false },
            false => Role::Prefix,
        }
    }

    fn read_slice(&mut self, kind: NalType, temporal_id: u8, body: &[u8], out: &mut Yield) -> Role {
        // A picture that has lost its first slice is still told apart by its delimiter.
        let is_first = is_first_slice(body) || !self.in_picture || self.after_delimiter;
        if self.rasl != Rasl::Kept {
            self.rasl = if kind.is_rasl() { Rasl::BeingDeleted } else { Rasl::Deleted };
        }
        if self.rasl == Rasl::BeingDeleted {
            self.sei.clear();
            self.after_delimiter = false;
            return Role::Deleted { starts_picture: is_first };
        }
        if is_first {
            out.plan.listed.clear();
            let result = self.describe(kind, temporal_id, body, out);
            if out.check("a slice", result).is_none() {
                self.tracker.note_loss();
            }
        } else {
            // The NAL header, and the byte with first_slice_segment_in_pic_flag.
            out.header_bytes = Some(3);
        }
        let unit_info = self.active.as_ref().map(|active| self.sei.unit_info(active)).transpose();
        out.plan.info = out
            .check("decoding unit information SEI", unit_info)
            .flatten()
            .flatten()
            .map(|(info, _)| info);
        out.slice = Some(SliceStart::default());
        self.sei.clear();
        self.in_picture = true;
        self.after_delimiter = false;
        if is_first { Role::FirstSlice } else { Role::LaterSlice }
    }

    fn describe(
        &mut self,
        kind: NalType,
        temporal_id: u8,
        body: &[u8],
        out: &mut Yield,
    ) -> Result<()> {
        let mut r = BitReader::escaped(body);
        let (sps_id, sps) = self.slice.read(kind, &mut r, &self.pps, &self.sps)?;
        out.header_bytes = Some(2 + body.len() - r.untouched());
        self.active.take_if(|active| active.sps_id != sps_id);
        let active = self.active.get_or_insert_with(|| {
            let subset = self
                .options
                .highest_temporal_id
                .filter(|&highest| highest < sps.highest_temporal_id());
            Active {
                sps_id,
                sequence: Arc::new(sps.sequence(self.vps.get(sps.vps_id).ok(), subset)),
                subset,
            }
        });
        let (mut picture, alternative) =
            (out.spare_picture(&active.sequence), self.options.alternative_delays);
        let result = self.sei.timing(active, kind, alternative, &mut picture.sei, &mut out.plan);
        if out.check("timing SEI", result).is_none() {
            picture.sei = TimingSei::default();
        }
        if kind.is_irap() && self.options.deletes_rasl {
            let is_alternative =
                picture.sei.period.as_ref().is_some_and(|period| period.uses_alternative);
            self.rasl = if is_alternative { Rasl::Deleted } else { Rasl::Kept };
        }
        picture.anchors_delay = temporal_id == 0 && !kind.is_discardable();
        let decoded =
            self.tracker.next(kind, picture.anchors_delay, &self.slice, sps.order_lsb_width);
        picture.sps_id = sps_id;
        picture.reach = Reach {
            tiles: self.slice.tiles,
            references: self.slice.used_references() as u8,
            order_bounds: decoded.order_bounds,
            order_range: 1 << sps.order_lsb_width,
        };
        picture.order.poc = decoded.poc;
        picture.order.is_anchor = picture.anchors_delay;
        picture.order.resets = decoded.starts_sequence;
        picture.starts_sequence = decoded.starts_sequence;
        picture.random_access = kind.is_irap();
        picture.coding = Coding {
            is_idr: kind.is_idr(),
            is_intra: kind.is_irap(),
            is_trailing_intra: kind == NalType::TRAIL_R && self.slice.slice_type == I_SLICE,
            has_recovery_point: self.sei.has_recovery_point,
            slice_type: self.slice.slice_type,
            temporal_id,
            uses_cabac: true,
        };
        picture.is_output = self.slice.is_output && !decoded.is_skipped;
        picture.display = sei::display_ticks(picture.sei.pic_struct, &active.sequence);
        picture.references = decoded.references;
        picture.set_marked(self.tracker.marked());
        out.picture = Some(picture);
        Ok(())
    }
}

fn is_first_slice(body: &[u8]) -> bool {
    body.first().is_some_and(|byte| byte & 0x80 != 0)
}

fn is_of_other_layer([first, second]: [u8; 2]) -> bool {
    first & 1 != 0 || second >> 3 != 0 || NalType::of(first).is_dolby_vision()
}

pub(super) fn content(first_byte: u8) -> Content {
    match NalType::of(first_byte) {
        kind if kind.is_slice() => Content::Slice,
        NalType::VPS | NalType::SPS | NalType::PPS => Content::ParameterSet,
        NalType::PREFIX_SEI => Content::Sei,
        _ => Content::Opaque,
    }
}

pub(super) fn kind(header: [u8; 2]) -> Kind {
    match NalType::of(header[0]) {
        _ if is_of_other_layer(header) => Kind::Other,
        kind if kind.is_slice() => Kind::Slice,
        NalType::VPS => Kind::Set(SetKind::Vps),
        NalType::SPS => Kind::Set(SetKind::Sps),
        NalType::PPS => Kind::Set(SetKind::Pps),
        NalType::DELIMITER => Kind::Delimiter,
        NalType::END_OF_SEQUENCE | NalType::END_OF_STREAM => Kind::End,
        NalType::FILLER => Kind::Filler,
        NalType::PREFIX_SEI => Kind::Sei,
        _ => Kind::Other,
    }
}

pub(super) fn picture_type(first_byte: u8) -> PictureType {
    match NalType::of(first_byte) {
        kind if kind.is_idr() => PictureType::Idr,
        kind if kind.is_irap() => PictureType::Intra,
        kind if kind.is_rasl() => PictureType::Rasl,
        _ => PictureType::Other,
    }
}

pub(super) fn summarise(kind: SetKind, r: &mut BitReader) -> Result<SetSummary> {
    let (mut layout, plain) = (Layout::default(), SetSummary::default());
    match kind {
        SetKind::Vps => Vps::read(r, &mut layout).map(|(id, vps)| SetSummary {
            id,
            layout,
            highest_temporal_id: vps.highest_temporal_id,
            has_hrd: vps.has_hrd,
            ..plain
        }),
        SetKind::Sps => Sps::read(r, &mut layout).map(|(id, sps)| SetSummary {
            id,
            layout,
            highest_temporal_id: sps.highest_temporal_id().into(),
            sequence: Some(sps.sequence(None, None)),
            ..plain
        }),
        SetKind::SpsExtension | SetKind::SubsetSps => Ok(plain),
        SetKind::Pps => {
            Pps::read(r).map(|(id, pps)| SetSummary { id, parent: Some(pps.sps_id), ..plain })
        }
    }
}

impl CodecReader for Reader {
    fn opens_picture(&self, head: &[u8]) -> bool {
        head.split_first_chunk().is_some_and(|(&header, body)| {
            content(header[0]) == Content::Slice
                && !is_of_other_layer(header)
                && is_first_slice(body)
        })
    }

    fn read(&mut self, nal: &[u8], out: &mut Yield) -> Role {
        let Some((&[first, second], body)) = nal.split_first_chunk() else {
            return Role::Suffix;
        };
        let kind = NalType::of(first);
        let temporal_id = (second & 7).saturating_sub(1);
        if is_of_other_layer([first, second]) {
            return if kind.precedes_slice() { Role::ForeignPrefix } else { Role::Foreign };
        }
        if self.options.highest_temporal_id.is_some_and(|highest| temporal_id > highest) {
            return Role::Excluded { starts_picture: kind.is_slice() && is_first_slice(body) };
        }
        match kind {
            _ if kind.is_slice() => self.read_slice(kind, temporal_id, body, out),
            NalType::VPS | NalType::SPS | NalType::PPS => self.read_parameter_set(kind, body, out),
            NalType::DELIMITER => {
                self.after_delimiter = true;
                Role::Delimiter
            }
            NalType::END_OF_SEQUENCE | NalType::END_OF_STREAM => {
                self.tracker.end_sequence();
                Role::Suffix
            }
            _ if self.rasl == Rasl::BeingDeleted && !kind.precedes_slice() => {
                Role::Deleted { starts_picture: false }
            }
            NalType::FILLER => Role::Filler,
            NalType::PREFIX_SEI => self.read_sei(temporal_id, body, out),
            _ if kind.precedes_slice() => Role::Prefix,
            _ => Role::Suffix,
        }
    }

    fn note_loss(&mut self) {
        self.tracker.note_loss();
    }

    fn restart(&mut self) {
        self.sei.clear();
        (self.in_picture, self.rasl) = (false, Rasl::Kept);
        self.tracker = Tracker::default();
    }

    fn parameter_set_bytes(&self) -> u64 {
        self.vps.framed_bytes() + self.sps.framed_bytes() + self.pps.framed_bytes()
    }
}
