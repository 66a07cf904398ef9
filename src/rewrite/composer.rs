// SPDX-License-Identifier: MPL-2.0

//! Puts an access unit together: a delimiter, the parameter sets, the new SEI, and all the rest as it came.

use smallvec::smallvec;

use super::bits::Bytes;
use super::declaration::Declaration;
use super::delivery::Delivery;
use super::framing::{Nal, START_CODE};
use super::planner::Plan;
use super::sets::{Active, Sets};
use super::{Config, Failure, sei};
use crate::hrd::{HrdTime, ninety_khz};
use crate::syntax::{Codec, Kind, Located, Picture, Point};

/// A picture with all that has been decided for it.
pub(super) struct Decided<'a> {
    pub picture: &'a Picture,
    pub declaration: &'a Declaration,
    pub plan: Plan,
    pub opens_period: bool,
    /// Whether parameter sets that it did not bring belong in the stream.
    pub repeats_sets: bool,
}

#[derive(Default)]
pub(super) struct Composer {
    sets: Sets,
    delivery: Delivery,
    filler_bytes: u64,
}

/// The header of a NAL unit of a type that goes with a slice. The types are those of both codecs.
fn header(codec: Codec, [h264, h265]: [u8; 2], slice: Option<u8>) -> Bytes {
    match codec {
        Codec::H264 => smallvec![h264],
        Codec::H265 => smallvec![h265 << 1, slice.map_or(1, |second| second & 7)],
    }
}

/// For a start of the HRD: the one given, or the stream's own in its own buffer.
fn initial_delay(picture: &Picture, config: &Config) -> Option<HrdTime> {
    let supplied = &config.supplied;
    let period = picture
        .sei
        .period
        .as_ref()
        .filter(|_| supplied.bit_rate.is_none() && supplied.cpb_size.is_none());
    let own = period.and_then(|period| {
        Point::BOTH
            .into_iter()
            .map(|point| period.at(point, 0).default.delay)
            .find(|&delay| delay > 0)
    });
    supplied.initial_delay.or(own.map(|delay| ninety_khz(delay.into())))
}

/// What is left of the units of an access unit.
#[derive(Default)]
struct Sorted {
    delimiter: Option<Nal>,
    sets: Vec<Nal>,
    first_sei: Vec<Nal>,
    /// From the others that precede the first slice to the last slice, and after that.
    body: Vec<Nal>,
    tail: Vec<Nal>,
    old_timing: Option<Bytes>,
    /// The second byte of the first slice.
    slice_header: Option<u8>,
    has_own_sets: bool,
}

impl Composer {
    pub fn sets(&mut self) -> &mut Sets {
        &mut self.sets
    }

    pub fn filler_bytes(&self) -> u64 {
        self.filler_bytes
    }

    /// The next buffering period starts the HRD.
    pub fn restart(&mut self) {
        self.delivery = Delivery::default();
    }

    /// For units that hold no picture which could be read, and so stay as they are.
    pub fn pass(&mut self, codec: Codec, units: Vec<Located>) -> Vec<Nal> {
        units
            .iter()
            .filter(|unit| matches!(unit.kind, Kind::Set(_)) && unit.is_whole())
            .for_each(|unit| _ = self.sets.add(codec, &unit.head));
        units.into_iter().map(Nal::Kept).collect()
    }

    /// `takes_sets` if those that precede the first slice are to be written with all others.
    fn sort(
        &mut self,
        codec: Codec,
        units: Vec<Located>,
        active: Active,
        takes_sets: bool,
    ) -> Result<Sorted, Failure> {
        let mut sorted = Sorted::default();
        for unit in units {
            let (kind, is_early) = (unit.kind, sorted.slice_header.is_none());
            let nal = match kind {
                Kind::Filler => continue,
                Kind::Delimiter if is_early => {
                    sorted.delimiter.get_or_insert(Nal::Kept(unit));
                    continue;
                }
                Kind::Set(_) if unit.is_whole() => match self.sets.add(codec, &unit.head) {
                    Some(_) if is_early && takes_sets => {
                        sorted.has_own_sets = true;
                        continue;
                    }
                    Some(place) => Nal::New(self.sets.rewrite(codec, place, active)?),
                    None => Nal::Kept(unit),
                },
                Kind::Sei if unit.is_whole() => {
                    let sifted = sei::sift(codec, &unit.head);
                    sorted.old_timing = sifted.timing.filter(|_| is_early).or(sorted.old_timing);
                    match sifted.rest {
                        Some(rest) if rest.is_empty() => continue,
                        Some(rest) => Nal::New(rest),
                        None => Nal::Kept(unit),
                    }
                }
                _ => Nal::Kept(unit),
            };
            match kind {
                Kind::Slice => {
                    sorted
                        .slice_header
                        .get_or_insert_with(|| nal.content().0.get(1).copied().unwrap_or(1));
                    sorted.body.append(&mut sorted.tail);
                    sorted.body.push(nal);
                }
                _ if !is_early => sorted.tail.push(nal),
                Kind::Set(_) => sorted.sets.push(nal),
                Kind::Sei if sei::comes_first(codec, nal.content().0) => sorted.first_sei.push(nal),
                _ => sorted.body.push(nal),
            }
        }
        Ok(sorted)
    }

    pub fn compose(
        &mut self,
        units: Vec<Located>,
        decided: &Decided,
        config: &Config,
    ) -> Result<Vec<Nal>, Failure> {
        let Decided { picture, declaration, ref plan, opens_period, repeats_sets } = *decided;
        let (codec, active) =
            (picture.sequence.codec, Active { id: picture.sps_id, declaration, config });
        let sorted = self.sort(codec, units, active, opens_period)?;
        let header = |types| header(codec, types, sorted.slice_header);
        // With every kind of slice allowed.
        let delimiter = || {
            let mut nal = header([9, 35]);
            nal.push(if codec == Codec::H264 { 0xf0 } else { 0x50 });
            Nal::New(nal)
        };
        let mut nals = Vec::with_capacity(8);
        nals.push(sorted.delimiter.unwrap_or_else(delimiter));
        if opens_period {
            let wrap = if repeats_sets || sorted.has_own_sets { Nal::New } else { Nal::Implied };
            nals.extend(self.sets.rewrite_all(codec, active)?.into_iter().map(wrap));
        }
        nals.extend(sorted.sets.into_iter().chain(sorted.first_sei));
        let sei_header = header([6, 39]);
        if opens_period {
            let delay =
                self.delivery.open_period(plan, declaration, initial_delay(picture, config));
            nals.push(Nal::New(sei::period(picture, declaration, delay, &sei_header)));
        }
        nals.push(Nal::New(sei::timing(
            picture,
            declaration,
            plan,
            sorted.old_timing.as_deref(),
            &sei_header,
        )));
        nals.extend(sorted.body);
        let bytes = nals
            .iter()
            .chain(&sorted.tail)
            .map(|nal| START_CODE.len() as u64 + nal.content().1)
            .sum();
        let filler = self.delivery.send(
            plan,
            declaration,
            bytes,
            (START_CODE.len() + codec.header_bytes() + 1) as u64,
        );
        if filler > 0 {
            let mut nal = header([12, 38]).to_vec();
            nal.resize(filler as usize - START_CODE.len() - 1, 0xff);
            nal.push(0x80);
            nals.push(Nal::New(nal.into()));
            self.filler_bytes += filler;
        }
        nals.extend(sorted.tail);
        Ok(nals)
    }
}
