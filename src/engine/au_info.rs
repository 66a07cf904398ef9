// SPDX-License-Identifier: MPL-2.0

//! What the access units of a byte stream consist of, for callers that do more than time them.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::hrd::Format;
use crate::syntax::{Codec, Kind, Located, Picture, SetKind, Unit};

/// How much is kept of each access unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Detail {
    #[default]
    None,
    Pictures,
    Units,
}

/// Past this many in one access unit, no more NAL units are listed.
const MAX_UNITS: usize = 1 << 16;

#[derive(Debug)]
pub(crate) struct AuInfo {
    /// Absent if it cannot be read.
    pub picture: Option<(Box<Picture>, Arc<Format>)>,
    pub has_delimiter: bool,
    pub has_sps: bool,
    pub ends_sequence: bool,
}

impl AuInfo {
    pub fn format(&self) -> Option<&Arc<Format>> {
        self.picture.as_ref().map(|(_, format)| format)
    }
}

#[derive(Default)]
pub(crate) struct AuInfos {
    begun: VecDeque<(u64, AuInfo)>,
    /// What has come since the last slice.
    has_delimiter: bool,
    has_sps: bool,
    units: Option<VecDeque<Located>>,
    /// Since the last picture began.
    count: usize,
    has_overflowed: bool,
}

impl AuInfos {
    pub(super) fn new(detail: Detail) -> Option<Self> {
        (detail != Detail::None).then(|| Self {
            units: (detail == Detail::Units).then(VecDeque::new),
            ..Self::default()
        })
    }

    /// `header` is how much of the unit has been read, if it is a slice.
    pub(super) fn note(&mut self, unit: &Unit, codec: Codec, header: Option<usize>) {
        match unit.kind(codec) {
            Kind::Delimiter => self.has_delimiter = true,
            Kind::Set(SetKind::Sps) => self.has_sps = true,
            Kind::End => {
                self.begun.back_mut().into_iter().for_each(|(_, last)| last.ends_sequence = true)
            }
            _ => {}
        }
        if let Some(units) = &mut self.units {
            self.count += 1;
            self.has_overflowed |= self.count > MAX_UNITS;
            units.extend(if self.has_overflowed { None } else { unit.locate(codec, header) });
        }
    }

    pub(super) fn begin(&mut self, au: u64, picture: Option<(&Picture, &Arc<Format>)>) {
        let [has_delimiter, has_sps] =
            [&mut self.has_delimiter, &mut self.has_sps].map(std::mem::take);
        self.count = 0;
        let picture = picture.map(|(picture, format)| (Box::new(picture.clone()), format.clone()));
        self.begun
            .push_back((au, AuInfo { picture, has_delimiter, has_sps, ends_sequence: false }));
    }

    /// Of an access unit that has been released as a cut.
    pub fn take(&mut self, au: u64) -> Option<AuInfo> {
        self.begun.front().filter(|(first, _)| *first <= au)?;
        self.begun.pop_front().map(|(_, au_info)| au_info)
    }

    /// The NAL units that begin before a position, unless there have been too many to list.
    pub fn take_units(&mut self, end: u64) -> Option<Vec<Located>> {
        if self.has_overflowed {
            return None;
        }
        let units = self.units.as_mut()?;
        Some(units.drain(..units.partition_point(|unit| unit.range.start < end)).collect())
    }
}
