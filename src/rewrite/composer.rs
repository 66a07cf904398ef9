// SPDX-License-Identifier: MPL-2.0

//! Puts an access unit together: a delimiter, the parameter sets, the new SEI, and all the rest as it came.

use smallvec::smallvec;

use super::bits::Bytes;
use super::delivery::CpbDelivery;
use super::framing::{Nal, START_CODE};
use super::new_params::NewHrdParams;
use super::planner::Plan;
use super::sets::{Active, Sets};
use super::{Config, Failure, sei};
use crate::hrd::{HrdTime, ninety_khz};
use crate::syntax::{Codec, Kind, Located, Picture, Point, for_each_unit};

/// A picture with all that has been decided for it.
pub(super) struct Decided<'a> {
    pub picture: &'a Picture,
    pub new_params: &'a NewHrdParams,
    pub plan: Plan,
    pub opens_period: bool,
    pub adds_recovery_point: bool,
    /// Whether parameter sets that it did not bring belong in the stream.
    pub repeats_sets: bool,
    /// Whether the stream leaves without the record that it came with.
    pub loses_record: bool,
}

#[derive(Default)]
pub(super) struct Composer {
    sets: Sets,
    /// The other units of the record, such as SEI on the mastering display.
    record_units: Vec<Bytes>,
    delivery: CpbDelivery,
    /// The removal of H.265's prevNonDiscardablePic.
    anchor: Option<HrdTime>,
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
    let period = if supplied.bit_rate.is_none() && supplied.cpb_size.is_none() {
        picture.sei.period.as_ref()
    } else {
        None
    };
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
        (self.delivery, self.anchor) = Default::default();
    }

    /// Keeps what a record has besides parameter sets and timing.
    pub fn take_record(&mut self, codec: Codec, record: &[u8]) {
        self.record_units.clear();
        let _ = for_each_unit(codec, record, |_, nal| {
            let unit = match Kind::of(codec, nal) {
                Kind::Sei => sei::sift(codec, nal).rest.unwrap_or_else(|| nal.into()),
                Kind::Other => nal.into(),
                _ => return,
            };
            if !unit.is_empty() {
                self.record_units.push(unit);
            }
        });
    }

    /// Adds those of the record's units that an access unit does not have.
    fn add_record_units(&self, codec: Codec, sorted: &mut Sorted) {
        for unit in self.record_units.iter().rev() {
            let place = match Kind::of(codec, unit) {
                Kind::Sei if sei::comes_first(codec, unit) => &mut sorted.first_sei,
                Kind::Sei => &mut sorted.body,
                _ => &mut sorted.tail,
            };
            if !place.iter().any(|nal| nal.content().0 == &unit[..]) {
                place.insert(0, Nal::New(unit.clone()));
            }
        }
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
        mut units: Vec<Located>,
        active: Active,
        takes_sets: bool,
    ) -> Result<Sorted, Failure> {
        // A PPS may come ahead of its SPS.
        let early = units.iter().take_while(|unit| unit.kind != Kind::Slice).count();
        units[..early].sort_by_key(|unit| {
            if let Kind::Set(kind) = unit.kind { Some(kind.rank()) } else { None }
        });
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
                    if is_early {
                        sorted.old_timing = sifted.timing.or(sorted.old_timing);
                    }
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
        let Decided {
            picture, new_params, ref plan, opens_period, repeats_sets, loses_record, ..
        } = *decided;
        let (codec, active) =
            (picture.sequence.codec, Active { id: picture.sps_id, new_params, config });
        let mut sorted = self.sort(codec, units, active, opens_period)?;
        if opens_period && loses_record {
            self.add_record_units(codec, &mut sorted);
        }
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
            let delay = self.delivery.open_period(plan, new_params, initial_delay(picture, config));
            let since_anchor = self.anchor.map_or(1, |anchor| {
                (plan.removal - anchor).in_units_of(new_params.clock.tick()).ceil
            });
            nals.push(Nal::New(sei::period(picture, new_params, delay, since_anchor, &sei_header)));
        }
        if picture.anchors_delay {
            self.anchor = Some(plan.removal);
        }
        nals.push(Nal::New(sei::timing(
            picture,
            new_params,
            plan,
            sorted.old_timing.as_deref(),
            &sei_header,
        )));
        if decided.adds_recovery_point {
            nals.push(Nal::New(sei::recovery_point(&sei_header)));
        }
        // FFmpeg puts all of a record before each IRAP picture, whatever that has. Under CBR, bytes that may not come cannot be counted.
        if opens_period && codec == Codec::H265 && !repeats_sets && !new_params.cbr {
            let sets = if sorted.has_own_sets {
                self.sets.rewrite_all(codec, active)?
            } else {
                Vec::new()
            };
            nals.extend(
                sets.into_iter().chain(self.record_units.iter().cloned()).map(Nal::Implied),
            );
        }
        nals.extend(sorted.body);
        let bytes = nals
            .iter()
            .chain(&sorted.tail)
            .map(|nal| START_CODE.len() as u64 + nal.content().1)
            .sum();
        let filler = self.delivery.send(
            plan,
            new_params,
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
