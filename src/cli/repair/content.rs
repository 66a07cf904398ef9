// SPDX-License-Identifier: MPL-2.0

//! What a repair has to keep, summed up so that two streams can be compared. It finds the NAL units
//! by itself, so that it does not share a mistake with the rewriter.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use memchr::memmem;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::engine::{self, Cause, DEFAULT_TOLERANCE, Status};
use crate::hrd::Report;
use crate::syntax::sei::{Messages, RECOVERY_POINT};
use crate::syntax::{BitReader, Codec, Kind, SetKind, for_each_unit, length_prefixed, unescape};
use crate::timestamps::UpstreamTimestamps;
use crate::transport::Message;

const START_CODE: [u8; 3] = [0, 0, 1];

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

pub struct Original {
    pub content: Content,
    pub times: Times,
}

impl Original {
    pub fn new(codec: Codec, gains_recovery_points: bool) -> Self {
        Self {
            content: Content { gains_recovery_points, ..Content::new(codec) },
            times: Times::default(),
        }
    }
}

pub struct Content {
    codec: Codec,
    /// Of a byte stream, from after the last start code, once there has been one.
    pending: Vec<u8>,
    is_in_unit: bool,
    slices: u64,
    /// Of the slices in order, of the PPS that each uses, and of the other units and SEI messages,
    /// each with the number of slices before it.
    slice_hash: u64,
    pps_hash: u64,
    other_hash: u64,
    pps: BTreeMap<u32, u64>,
    /// What may be repeated or moved, and has to be there: the SEI of a record, and the extensions of an SPS.
    movable: BTreeSet<u64>,
    of_record: BTreeSet<u64>,
    gains_recovery_points: bool,
    /// Of the container's timestamps, if it has any.
    stamp_hash: Option<u64>,
}

impl Content {
    fn new(codec: Codec) -> Self {
        Self {
            codec,
            pending: Vec::new(),
            is_in_unit: false,
            slices: 0,
            slice_hash: 0,
            pps_hash: 0,
            other_hash: 0,
            pps: BTreeMap::new(),
            movable: BTreeSet::new(),
            of_record: BTreeSet::new(),
            gains_recovery_points: false,
            stamp_hash: None,
        }
    }

    /// For the stream that has been made of this one.
    pub fn for_copy(&self) -> Self {
        Self {
            of_record: self.of_record.clone(),
            gains_recovery_points: self.gains_recovery_points,
            ..Self::new(self.codec)
        }
    }

    /// Of a PPS or a slice.
    fn pps_id(&self, kind: Kind, nal: &[u8]) -> Option<u32> {
        let mut r = BitReader::escaped(nal.get(self.codec.header_bytes()..)?);
        match (kind, self.codec) {
            (Kind::Slice, Codec::H264) => r.skip_golomb(2, "slice").ok()?,
            (Kind::Slice, Codec::H265) => {
                r.skip(if (16..=23).contains(&(nal[0] >> 1)) { 2 } else { 1 }, "slice").ok()?
            }
            _ => {}
        }
        r.ue("pic_parameter_set_id").ok()
    }

    fn messages(&self, nal: &[u8]) -> Vec<u64> {
        let rbsp = unescape(nal.get(self.codec.header_bytes()..).unwrap_or_default());
        let kept = Messages(&rbsp).filter(|message| {
            message.is_whole
                && !message.is_of_hrd(self.codec)
                && !(self.gains_recovery_points && message.kind == RECOVERY_POINT)
        });
        kept.map(|message| hash(message.bytes)).collect()
    }

    fn add_other(&mut self, other: u64) {
        if self.of_record.contains(&other) {
            self.movable.insert(other);
        } else {
            self.other_hash = self.other_hash.wrapping_add(hash((self.slices, other)));
        }
    }

    fn read_unit(&mut self, nal: &[u8]) {
        let nal = &nal[..nal.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)];
        match Kind::of(self.codec, nal) {
            _ if nal.is_empty() => {}
            Kind::Slice => {
                let pps = self.pps_id(Kind::Slice, nal).and_then(|id| self.pps.get(&id));
                (self.slice_hash, self.pps_hash) =
                    (xxh3_64_with_seed(nal, self.slice_hash), hash((self.pps_hash, pps)));
                self.slices += 1;
            }
            kind @ Kind::Set(SetKind::Pps) => {
                self.pps.extend(self.pps_id(kind, nal).map(|id| (id, hash(nal))))
            }
            Kind::Sei => self.messages(nal).into_iter().for_each(|message| self.add_other(message)),
            Kind::Set(SetKind::SpsExtension | SetKind::SubsetSps) => {
                _ = self.movable.insert(hash(nal))
            }
            Kind::End | Kind::Other => self.add_other(hash(nal)),
            Kind::Set(_) | Kind::Delimiter | Kind::Filler => {}
        }
    }

    pub fn read_record(&mut self, record: &[u8]) {
        // One that is cut short is read as far as it goes.
        let _ = for_each_unit(self.codec, record, |_, nal| {
            match Kind::of(self.codec, nal) {
                Kind::Sei => self.of_record.extend(self.messages(nal)),
                _ => _ = self.of_record.insert(hash(nal)),
            }
            self.read_unit(nal);
        });
    }

    /// Reads a sample whose NAL units follow lengths of `width` bytes, or else a piece of a byte stream.
    pub fn read(&mut self, data: &[u8], width: Option<usize>, given: UpstreamTimestamps) {
        if given.has_time() {
            self.stamp_hash = Some(hash((self.stamp_hash, given.pts, given.dts)));
        }
        let Some(width) = width else { return self.read_stream(data) };
        // Some muxers put several behind one length.
        for units in length_prefixed(data, width) {
            let mut start = 0;
            for code in memmem::find_iter(units, &START_CODE).chain([units.len()]) {
                self.read_unit(&units[start..code]);
                start = code + START_CODE.len();
            }
        }
    }

    /// Reads a piece of a byte stream.
    fn read_stream(&mut self, piece: &[u8]) {
        let (mut pending, mut start) = (std::mem::take(&mut self.pending), 0);
        let searched = pending.len().saturating_sub(START_CODE.len() - 1);
        pending.extend_from_slice(piece);
        for code in
            memmem::find_iter(&pending[searched..], &START_CODE).map(|found| searched + found)
        {
            if std::mem::replace(&mut self.is_in_unit, true) {
                self.read_unit(&pending[start..code]);
            }
            start = code + START_CODE.len();
        }
        pending.drain(..start);
        self.pending = pending;
    }

    pub fn finish(&mut self) {
        self.read_stream(&START_CODE);
        self.is_in_unit = false;
    }

    /// What a copy has not kept.
    pub fn difference(&self, copy: &Self) -> Option<String> {
        let differences = [
            (
                self.slices != copy.slices,
                format!("its slices, of which it has {} for {}", copy.slices, self.slices),
            ),
            (self.slice_hash != copy.slice_hash, "the bytes of its slices".to_owned()),
            (self.pps_hash != copy.pps_hash, "its picture parameter sets".to_owned()),
            (
                copy.stamp_hash.is_some() && self.stamp_hash != copy.stamp_hash,
                "its timestamps".to_owned(),
            ),
            (
                self.other_hash != copy.other_hash || self.movable != copy.movable,
                "its SEI or other NAL units".to_owned(),
            ),
        ];
        differences.into_iter().find_map(|(differs, what)| differs.then_some(what))
    }
}

/// The container's PTS, which the output times have to follow.
#[derive(Default)]
pub struct Times {
    /// With their access units.
    given: VecDeque<(u64, i64)>,
    /// Output time less PTS, since the HRD last started.
    offset: Option<i64>,
    restarts: VecDeque<u64>,
    first_moved: Option<u64>,
}

impl Times {
    pub fn add(&mut self, au: u64, pts: i64) {
        self.given.push_back((au, pts));
    }

    /// Takes a message about the copy.
    pub fn compare(&mut self, message: &Message) {
        match message {
            Message::Video(engine::Message::Status(Status {
                au, cause: Cause::Break(_), ..
            })) => self.restarts.push_back(*au),
            Message::Video(engine::Message::Report(Report::Timing(timing))) => {
                let au = timing.place.au;
                while self.restarts.front().is_some_and(|&restart| restart <= au) {
                    self.restarts.pop_front();
                    self.offset = None;
                }
                while let Some(&(given_au, pts)) = self.given.front().filter(|given| given.0 <= au)
                {
                    self.given.pop_front();
                    let offset = timing.output - pts;
                    if given_au == au
                        && (offset - *self.offset.get_or_insert(offset)).abs() > DEFAULT_TOLERANCE
                    {
                        self.first_moved.get_or_insert(au);
                    }
                }
            }
            _ => {}
        }
    }

    pub fn difference(&self) -> Option<String> {
        self.first_moved.map(|au| format!("the output time of picture {au}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNITS: [&[u8]; 5] =
        [&[0x68, 0xce, 0x38], &[6, 5, 1, 7, 0x80], &[0x65, 0xe1, 2], &[0x41, 0xe3, 4], &[10]];

    fn content(units: &[&[u8]], piece: usize) -> Content {
        let (mut content, stream) = (
            Content::new(Codec::H264),
            units.iter().flat_map(|unit| [&[0, 0, 0, 1], *unit].concat()),
        );
        stream.collect::<Vec<_>>().chunks(piece).for_each(|piece| content.read_stream(piece));
        content.finish();
        content
    }

    #[test]
    fn a_unit_that_is_lost_or_altered_is_found_and_new_timing_is_not() {
        let original = content(&UNITS, 100);
        let timed =
            [&[&[9u8, 0xf0][..], &[6, 1, 1, 7, 0x80]][..], &UNITS, &[&[12, 0xff, 0x80]]].concat();
        assert!((1..9).all(|piece| original.difference(&content(&timed, piece)).is_none()));
        for index in 0..UNITS.len() {
            let (mut fewer, mut others, mut altered) =
                (UNITS.to_vec(), UNITS.to_vec(), UNITS[index].to_vec());
            fewer.remove(index);
            altered[UNITS[index].len().saturating_sub(2)] ^= 1;
            others[index] = &altered;
            assert!(
                [fewer, others]
                    .iter()
                    .all(|units| original.difference(&content(units, 3)).is_some()),
                "{index}"
            );
        }
    }
}
