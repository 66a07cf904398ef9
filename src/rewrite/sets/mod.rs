// SPDX-License-Identifier: MPL-2.0

//! The parameter sets that have come, and what is written for each.

mod h264;
mod h265;
mod record;
mod splice;

use super::bits::{Bytes, Writer};
use super::new_params::NewHrdParams;
use super::{Config, Failure};
use crate::syntax::{Codec, Kind, SetKind, SetSummary, Widths, for_each_unit, unescape};
use splice::Splice;

/// The SPS that the present picture uses, and what it is to say.
#[derive(Clone, Copy)]
pub(super) struct Active<'a> {
    pub id: u32,
    pub new_params: &'a NewHrdParams,
    pub config: &'a Config,
}

struct Set {
    kind: SetKind,
    nal: Bytes,
    summary: SetSummary,
    /// What was last written for it, and while which SPS was to say what.
    written: Option<((u32, NewHrdParams), Bytes)>,
}

fn write_widths(new: &mut Writer, widths: Widths) -> &mut Writer {
    [widths.initial_delay, widths.removal_delay, widths.output_delay]
        .into_iter()
        .fold(new, |new, width| new.u(5, width - 1))
}

impl Set {
    fn read(codec: Codec, nal: &[u8]) -> Option<Self> {
        let (Kind::Set(kind), body) = (Kind::of(codec, nal), nal.get(codec.header_bytes()..)?)
        else {
            return None;
        };
        let rbsp = unescape(body);
        Some(Self {
            kind,
            nal: Bytes::from_slice(nal),
            summary: SetSummary::read(codec, kind, &rbsp).ok()?,
            written: None,
        })
    }

    /// Sets are repeated at every random access point, and seldom change.
    fn written(&mut self, codec: Codec, active: Active) -> Result<Bytes, Failure> {
        let key = (active.id, *active.new_params);
        if let Some((_, nal)) = self.written.as_ref().filter(|(known, _)| *known == key) {
            return Ok(nal.clone());
        }
        let nal = self.rewrite(codec, active)?;
        self.written = Some((key, nal.clone()));
        Ok(nal)
    }

    fn rewrite(&self, codec: Codec, active: Active) -> Result<Bytes, Failure> {
        let Self { kind, nal, summary, .. } = self;
        let new_params = match &summary.sequence {
            _ if !matches!(kind, SetKind::Vps | SetKind::Sps) => return Ok(nal.clone()),
            // One that is not in use is written again when it comes to be.
            Some(sequence) if summary.id != active.id => {
                match NewHrdParams::new(sequence, active.new_params.clock, active.config) {
                    Ok(new_params) => new_params,
                    Err(_) => return Ok(nal.clone()),
                }
            }
            _ => *active.new_params,
        };
        let (header, body) = nal.split_at(codec.header_bytes());
        let mut rbsp = unescape(body);
        rbsp.truncate(rbsp.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
        let mut splice = Splice::new(&rbsp, SetSummary::read(codec, *kind, &rbsp)?.layout);
        match (codec, &summary.sequence) {
            (Codec::H264, Some(sequence)) => h264::sps(&mut splice, sequence, &new_params),
            (_, Some(_)) => h265::sps(&mut splice, summary, &new_params),
            (_, None) => h265::vps(&mut splice, summary, &new_params),
        }?;
        Ok(splice.new.finish(header))
    }
}

/// Their ids are bounded, and so is their number.
#[derive(Default)]
pub(super) struct Sets(Vec<Set>);

impl Sets {
    /// Returns its place among all, unless it cannot be read.
    pub fn add(&mut self, codec: Codec, nal: &[u8]) -> Option<usize> {
        if let Some(known) = self.0.iter().position(|set| *set.nal == *nal) {
            return Some(known);
        }
        let set = Set::read(codec, nal)?;
        let key = |set: &Set| (set.kind.rank(), set.summary.id, set.kind);
        // A PPS or an extension that was written for another SPS would not fit this one.
        let replaces_sps =
            set.kind == SetKind::Sps && self.0.iter().any(|old| key(old) == key(&set));
        self.0.retain(|old| {
            key(old) != key(&set) && !(replaces_sps && old.summary.parent == Some(set.summary.id))
        });
        let place = self.0.partition_point(|old| key(old) < key(&set));
        self.0.insert(place, set);
        Some(place)
    }

    pub fn rewrite(
        &mut self,
        codec: Codec,
        place: usize,
        active: Active,
    ) -> Result<Bytes, Failure> {
        self.0[place].written(codec, active)
    }

    /// In the order in which a decoder needs them.
    pub fn rewrite_all(&mut self, codec: Codec, active: Active) -> Result<Vec<Bytes>, Failure> {
        self.0.iter_mut().map(|set| set.written(codec, active)).collect()
    }

    /// Takes the sets of a record, and returns the record with them rewritten.
    pub fn take_record(
        &mut self,
        codec: Codec,
        record: &[u8],
        active: Option<Active>,
    ) -> Result<Vec<u8>, Failure> {
        for_each_unit(codec, record, |_, nal| _ = self.add(codec, nal))?;
        let mut failure = None;
        let new =
            record::rewrite(codec, record, active.map(|active| active.new_params.level), |nal| {
                let new = Set::read(codec, nal)
                    .zip(active)
                    .map(|(set, active)| set.rewrite(codec, active));
                new.and_then(|new| new.map_err(|error| failure = Some(error)).ok())
                    .map_or_else(|| nal.to_vec(), Bytes::into_vec)
            })?;
        failure.map_or(Ok(new), Err)
    }
}
