// SPDX-License-Identifier: MPL-2.0

//! H.264 syntax, with the decoding processes for picture order and reference marking.

mod marking;
mod order;
mod pps;
mod recovery;
mod sei;
mod slice;
mod sps;
mod vui;

use super::Options;
use super::bits::{BitReader, Result, unescape};
use super::layout::{Layout, SetKind, SetSummary};
use super::nal::{CodecReader, Content, Kind, Notice, PictureType, Role, Yield};
use super::picture::{Coding, Structure, TimingSei};
use super::sei::{Message, Messages, Pending, RECOVERY_POINT, USER_DATA_UNREGISTERED};
use super::store::Store;
use marking::Marking;
use order::OrderCounter;
use pps::Pps;
use recovery::RecoveryPoints;
use slice::{Identity, Slice, Tail};
use sps::Sps;

// Table 7-1.
const SLICE: u8 = 1;
const PARTITION_A: u8 = 2;
const IDR: u8 = 5;
const SEI: u8 = 6;
const SPS: u8 = 7;
const PPS: u8 = 8;
const DELIMITER: u8 = 9;
const END_OF_SEQUENCE: u8 = 10;
const END_OF_STREAM: u8 = 11;
const FILLER: u8 = 12;
const SPS_EXTENSION: u8 = 13;
const SUBSET_SPS: u8 = 15;

/// x264's version and settings follow this UUID, in under a kilobyte.
const X264_UUID: u128 = 0xdc45e9bd_e6d9_48b7_962c_d820d923eeef;
const X264_INFO_BYTES: usize = 1024;

/// The picture that the latest slice belongs to.
struct Current {
    /// Absent if the slice could not be read.
    identity: Option<Identity>,
    has_first_macroblock: bool,
    structure: Structure,
}

impl Current {
    /// 7.4.1.2.4 also compares the PPS id, but real streams switch PPS inside a picture. Two
    /// pictures that differ in nothing else each have their own first macroblock.
    fn is_ended_by(&self, slice: Option<&Slice>, is_at_top: bool) -> bool {
        let primary = slice.filter(|slice| !slice.is_redundant);
        (is_at_top && self.has_first_macroblock)
            || primary.zip(self.identity).is_some_and(|(slice, known)| slice.identity != known)
    }
}

pub(super) struct Reader {
    sps: Store<Sps>,
    pps: Store<Pps>,
    sei: Pending,
    recovery_point: bool,
    current: Option<Current>,
    tail: Tail,
    order: OrderCounter,
    marking: Marking,
    unmarked: RecoveryPoints,
}

impl Reader {
    pub fn new(options: Options) -> Self {
        Self {
            sps: Store::new("SPS"),
            pps: Store::new("PPS"),
            sei: Pending::default(),
            recovery_point: false,
            current: None,
            tail: Tail::default(),
            order: OrderCounter::default(),
            marking: Marking::default(),
            unmarked: RecoveryPoints::new(options.unmarked_recovery_points),
        }
    }

    fn read_parameter_set(&mut self, kind: u8, body: &[u8], out: &mut Yield) -> Role {
        let mut r = BitReader::escaped(body);
        let (what, result) = match kind {
            SPS => ("an SPS", self.sps.update(body, |_| Sps::read(&mut r, &mut Layout::default()))),
            _ => ("a PPS", self.pps.update(body, |_| Pps::read(&mut r))),
        };
        if result == Ok(false) && kind == SPS && r.has_stray_bytes() {
            out.notice = Some(Notice::StrayBytes);
        }
        Role::ParameterSet { repeated: out.check(what, result) == Some(true) }
    }

    fn read_sei(&mut self, body: &[u8], out: &mut Yield) -> Role {
        let is_info = |message: Message| {
            message.kind == USER_DATA_UNREGISTERED
                && message.payload.starts_with(&X264_UUID.to_be_bytes())
        };
        let mut is_x264_info = body.len() <= X264_INFO_BYTES;
        let result = Messages(&unescape(body)).try_for_each(|message| {
            self.recovery_point |= message.kind == RECOVERY_POINT;
            is_x264_info &= is_info(message);
            self.sei.accept(message)
        });
        out.check("an SEI message", result);
        // An encoder writes its timing first. FFmpeg puts x264's version message ahead of that, from
        // headers that x264 did not count.
        if is_x264_info && self.sei.is_empty() { Role::EncoderInfo } else { Role::Prefix }
    }

    fn read_slice(&mut self, header: u8, body: &[u8], out: &mut Yield) -> Role {
        let mut r = BitReader::escaped(body);
        let slice = out.check("a slice", Slice::read(header, &mut r, &self.pps, &self.sps));
        out.slice = slice.as_ref().and_then(|slice| slice.start);
        // first_mb_in_slice is 0 exactly when its first bit is set.
        let is_at_top = slice
            .as_ref()
            .map_or(body.first().is_some_and(|byte| byte & 0x80 != 0), Slice::is_at_top);
        if let Some(current) = &mut self.current
            && !current.is_ended_by(slice.as_ref(), is_at_top)
        {
            current.has_first_macroblock |= is_at_top;
            self.sei.clear();
            out.header_bytes = slice.as_ref().map(|_| 1 + body.len() - r.untouched());
            if self.unmarked.is_pending()
                && slice.and_then(|slice| self.follow_references(&slice, &mut r).ok()).is_none()
            {
                self.unmarked.note_loss();
            }
            return Role::LaterSlice;
        }
        let structure =
            slice.as_ref().map_or(Structure::Frame, |slice| self.structure_of(&slice.identity));
        if let Some(slice) = &slice {
            let result = self.describe(slice, structure, &mut r, out);
            out.header_bytes =
                out.check("a slice", result).map(|()| 1 + body.len() - r.untouched());
        }
        if out.picture.is_none() {
            self.note_loss();
        }
        self.unmarked.end_picture();
        self.current = Some(Current {
            identity: slice.as_ref().map(|slice| slice.identity),
            has_first_macroblock: is_at_top,
            structure,
        });
        self.sei.clear();
        self.recovery_point = false;
        Role::FirstSlice
    }

    fn follow_references(&mut self, slice: &Slice, r: &mut BitReader) -> Result<()> {
        let pps = self.pps.get(slice.pps_id)?;
        let (sps, mut tail) = (self.sps.get(pps.sps_id)?, Tail::default());
        tail.read(r, slice, pps, sps)?;
        self.unmarked.take_slice(&slice.identity, &tail, sps);
        Ok(())
    }

    /// 3.30: two fields pair up if they follow each other with opposite parity and one frame_num.
    fn structure_of(&self, identity: &Identity) -> Structure {
        let Some(bottom) = identity.bottom_field else {
            return Structure::Frame;
        };
        let first =
            self.current.as_ref().filter(|current| current.structure == Structure::FirstField);
        let pairs = first.and_then(|first| first.identity).is_some_and(|first| {
            first.bottom_field == Some(!bottom)
                && (first.frame_num == identity.frame_num || self.tail.unmarks_all)
                && (first.is_reference || !identity.is_reference)
                && identity.idr_id.is_none()
        });
        if pairs { Structure::SecondField } else { Structure::FirstField }
    }

    fn describe(
        &mut self,
        slice: &Slice,
        structure: Structure,
        r: &mut BitReader,
        out: &mut Yield,
    ) -> Result<()> {
        let pps = self.pps.get(slice.pps_id)?;
        let sps = self.sps.get(pps.sps_id)?;
        self.tail.read(r, slice, pps, sps)?;
        let identity = &slice.identity;
        let is_idr = identity.idr_id.is_some();
        let mut picture = out.spare_picture(&sps.sequence);
        if out.check("timing SEI", sei::read(&self.sei, &sps.sequence, &mut picture.sei)).is_none()
        {
            picture.sei = TimingSei::default();
        }
        let unmarks_all = self.tail.unmarks_all;
        (picture.sps_id, picture.structure) = (pps.sps_id, structure);
        (picture.order.poc, picture.order.starts_at_bottom) =
            self.order.next(identity, sps, unmarks_all);
        picture.order.resets = is_idr || unmarks_all;
        picture.order.is_anchor = identity.is_reference;
        picture.starts_sequence = is_idr;
        picture.random_access = is_idr || self.recovery_point;
        picture.display = sei::display_ticks(picture.sei.pic_struct, structure);
        picture.coding = Coding {
            is_idr,
            is_intra: !self.tail.is_predicted && structure != Structure::SecondField,
            has_recovery_point: self.recovery_point,
            slice_type: slice.slice_type,
            uses_cabac: pps.uses_cabac,
            ..Coding::default()
        };
        let may_start = self.recovery_point || picture.coding.is_intra;
        self.unmarked.keep_references(&self.marking, is_idr, picture.coding.is_intra && !is_idr);
        picture.references =
            self.marking.next((identity, picture.order.poc), structure, &self.tail, sps, may_start);
        self.unmarked.begin_picture(&picture, identity.is_reference);
        self.unmarked.take_slice(identity, &self.tail, sps);
        picture.set_marked(self.marking.marked());
        out.picture = Some(picture);
        Ok(())
    }
}

pub(super) fn content(first_byte: u8) -> Content {
    match first_byte & 0x1f {
        SLICE | PARTITION_A | IDR => Content::Slice,
        SPS | PPS | SPS_EXTENSION | SUBSET_SPS => Content::ParameterSet,
        SEI => Content::Sei,
        _ => Content::Opaque,
    }
}

pub(super) fn kind(first_byte: u8) -> Kind {
    match first_byte & 0x1f {
        SLICE..=IDR => Kind::Slice,
        SEI => Kind::Sei,
        SPS => Kind::Set(SetKind::Sps),
        PPS => Kind::Set(SetKind::Pps),
        SPS_EXTENSION => Kind::Set(SetKind::SpsExtension),
        SUBSET_SPS => Kind::Set(SetKind::SubsetSps),
        DELIMITER => Kind::Delimiter,
        END_OF_SEQUENCE | END_OF_STREAM => Kind::End,
        FILLER => Kind::Filler,
        _ => Kind::Other,
    }
}

pub(super) fn picture_type(header: u8, body: &[u8]) -> PictureType {
    let mut r = BitReader::escaped(body);
    match (header & 0x1f, r.ue("first_mb_in_slice").and_then(|_| r.ue("slice_type"))) {
        (IDR, _) => PictureType::Idr,
        (_, Ok(2 | 7)) => PictureType::Intra,
        _ => PictureType::Other,
    }
}

pub(super) fn summarise(kind: SetKind, r: &mut BitReader) -> Result<SetSummary> {
    let mut layout = Layout::default();
    match kind {
        SetKind::SpsExtension => r.ue_max(31, "seq_parameter_set_id").map(|id| SetSummary {
            id,
            parent: Some(id),
            ..SetSummary::default()
        }),
        SetKind::SubsetSps => {
            r.skip(24, "level_idc")?;
            r.ue_max(31, "seq_parameter_set_id")
                .map(|id| SetSummary { id, ..SetSummary::default() })
        }
        SetKind::Pps => Pps::read(r).map(|(id, pps)| SetSummary {
            id,
            parent: Some(pps.sps_id),
            ..SetSummary::default()
        }),
        _ => Sps::read(r, &mut layout).map(|(id, sps)| SetSummary {
            id,
            sequence: Some((*sps.sequence).clone()),
            layout,
            ..SetSummary::default()
        }),
    }
}

impl CodecReader for Reader {
    fn opens_picture(&self, head: &[u8]) -> bool {
        let Some((&header, body)) =
            head.split_first().filter(|(first, _)| content(**first) == Content::Slice)
        else {
            return false;
        };
        let slice = Slice::read(header, &mut BitReader::escaped(body), &self.pps, &self.sps);
        let is_other =
            |slice: &Slice, current: &Current| current.is_ended_by(Some(slice), slice.is_at_top());
        slice.is_ok_and(|slice| {
            self.current.as_ref().is_some_and(|current| is_other(&slice, current))
        })
    }

    fn read(&mut self, nal: &[u8], out: &mut Yield) -> Role {
        let Some((&header, body)) = nal.split_first() else {
            return Role::Suffix;
        };
        match header & 0x1f {
            SLICE | PARTITION_A | IDR => self.read_slice(header, body, out),
            3 | 4 => Role::LaterSlice,
            SEI => self.read_sei(body, out),
            kind @ (SPS | PPS) => self.read_parameter_set(kind, body, out),
            DELIMITER => Role::Delimiter,
            FILLER => Role::Filler,
            13 => Role::Prefix,
            14..=18 => Role::ForeignPrefix,
            20 | 21 => {
                self.sei.clear();
                Role::Foreign
            }
            _ => Role::Suffix,
        }
    }

    fn note_loss(&mut self) {
        self.marking.note_loss();
        self.unmarked.note_loss();
    }

    fn unmarked_recovery_points(&self) -> Vec<u64> {
        self.unmarked.found()
    }

    fn restart(&mut self) {
        self.sei.clear();
        self.recovery_point = false;
        self.current = None;
        self.order = OrderCounter::default();
        self.marking = Marking::default();
        self.unmarked.note_loss();
    }

    fn parameter_set_bytes(&self) -> u64 {
        self.sps.framed_bytes() + self.pps.framed_bytes()
    }
}
