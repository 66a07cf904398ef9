// SPDX-License-Identifier: MPL-2.0

//! The size that the encoder gave an access unit, which parsers and containers obscure.

use super::nal::{Role, Unit};
use super::slices::Slices;
use super::{Bits, Composition, Point, Ticks};

/// A delimiter with its start code, in the codec with the longer header.
const DELIMITER_BYTES: u64 = 7;
/// Of a delimiter or a parameter set, in one access unit: the encoder's, and one that a muxer adds.
const MAX_COPIES: u64 = 2;

/// More zero padding than any level's CPB could hold means that an offset is wrong.
const MAX_PADDING_BYTES: u64 = 1 << 27;

/// What happened to the bytes between the encoder's output and ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Provenance {
    /// No parser has touched the byte stream.
    Untouched,
    /// A parser has reframed a byte stream, and buffer offsets give positions in its input.
    Parsed,
    /// The stream has passed through a form without start codes.
    Reframed,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Accuracy {
    #[default]
    Exact,
    /// No offset follows this access unit, though sizes in general are exact.
    Estimated,
    Bounded,
}

/// A size, and the least and the most that it can have been before anything reframed it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Bounds {
    pub low: Bits,
    pub likely: Bits,
    pub high: Bits,
}

impl Bounds {
    pub fn exactly(bits: Bits) -> Self {
        Self { low: bits, likely: bits, high: bits }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Size {
    pub nal: Bounds,
    pub vcl: Bits,
}

impl Size {
    pub fn at(&self, point: Point) -> Bounds {
        match point {
            Point::Nal => self.nal,
            Point::Vcl => Bounds::exactly(self.vcl),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct DecodingUnit {
    pub size: Size,
    /// Sub-ticks by which the unit is signalled to leave before its access unit.
    pub lead: Ticks,
}

/// How much data an access unit has.
#[derive(Clone, Debug, Default)]
pub(crate) struct AuSize {
    pub size: Size,
    pub accuracy: Accuracy,
    /// The sum of NumBytesInNALunit, less what a parser or muxer may have added.
    pub nal_unit_bytes: u64,
    /// How much of that is filler data.
    pub filler_bytes: u64,
    pub slices: Slices,
    /// Empty unless it is asked for.
    pub composition: Composition,
    /// Empty unless decoding units are asked for and signalled.
    pub units: Vec<DecodingUnit>,
}

/// Byte counts over a run of NAL units.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub units: u64,
    bytes: u64,
    vcl_bytes: u64,
    filler_bytes: u64,
    /// Start codes as they stand.
    lead_bytes: u64,
    padding: u64,
    parameter_sets: u64,
    delimiters: u64,
    delimiter_bytes: u64,
    /// Units that the encoder may not have written or counted, and their bytes.
    optional_units: u64,
    optional_bytes: u64,
}

impl Tally {
    pub fn count(&mut self, role: Role, unit: &Unit) {
        let len = unit.len;
        self.units += 1;
        self.bytes += len;
        self.lead_bytes += unit.lead;
        self.padding += unit.padding;
        match role {
            Role::FirstSlice | Role::LaterSlice => self.vcl_bytes += len,
            Role::Filler => {
                self.vcl_bytes += len;
                self.filler_bytes += len;
            }
            Role::ParameterSet { .. } => self.parameter_sets += 1,
            Role::Delimiter => {
                self.delimiters += 1;
                self.delimiter_bytes += len;
            }
            _ => {}
        }
        if let Role::Delimiter
        | Role::ParameterSet { repeated: true }
        | Role::EncoderInfo
        | Role::Foreign
        | Role::ForeignPrefix = role
        {
            self.optional_units += 1;
            self.optional_bytes += len;
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        self.units += other.units;
        self.bytes += other.bytes;
        self.vcl_bytes += other.vcl_bytes;
        self.filler_bytes += other.filler_bytes;
        self.lead_bytes += other.lead_bytes;
        self.padding += other.padding;
        self.parameter_sets += other.parameter_sets;
        self.delimiters += other.delimiters;
        self.delimiter_bytes += other.delimiter_bytes;
        self.optional_units += other.optional_units;
        self.optional_bytes += other.optional_bytes;
    }

    pub fn padding(&self) -> u64 {
        self.padding
    }

    pub fn drop_padding(&mut self) {
        self.padding = 0;
    }

    pub fn as_it_stands(&self) -> u64 {
        self.bytes + self.lead_bytes + self.padding
    }

    fn required_bytes(&self) -> u64 {
        self.bytes - self.optional_bytes
    }

    /// Without optional units, and with three-byte start codes.
    fn least(&self) -> u64 {
        self.required_bytes() + 3 * (self.units - self.optional_units)
    }

    /// With a zero_byte only where B.1.2 demands one, and without the delimiter, which more
    /// often comes from a parser than from the encoder.
    fn narrow(&self, opens_access_unit: bool) -> u64 {
        let zero_bytes = self.parameter_sets.max(opens_access_unit.into());
        self.bytes - self.delimiter_bytes
            + 3 * (self.units - self.delimiters)
            + zero_bytes
            + self.padding
    }

    /// With four-byte start codes.
    fn wide(&self) -> u64 {
        self.bytes + 4 * self.units + self.padding
    }

    fn size(&self, low: u64, likely: u64, high: u64) -> Size {
        let [low, likely, high] = [low.min(likely), likely, high.max(likely)].map(Bits::from_bytes);
        Size { nal: Bounds { low, likely, high }, vcl: Bits::from_bytes(self.vcl_bytes) }
    }
}

/// What has come in one access unit that a parser or a muxer may have added.
#[derive(Default)]
pub(super) struct Additions {
    delimiters: u64,
    parameter_set_bytes: u64,
    has_encoder_info: bool,
}

impl Additions {
    /// The role that a unit counts in: its own as far as a remux can explain it, and otherwise that of
    /// a unit which the encoder wrote. `all_sets` gives the size of one copy of the parameter sets.
    pub fn limit(&mut self, role: Role, len: u64, all_sets: impl FnOnce() -> u64) -> Role {
        let is_explained = match role {
            Role::Delimiter => {
                self.delimiters += 1;
                self.delimiters <= MAX_COPIES && len <= DELIMITER_BYTES
            }
            Role::ParameterSet { repeated: true } => {
                self.parameter_set_bytes += len;
                self.parameter_set_bytes <= MAX_COPIES * all_sets()
            }
            Role::EncoderInfo => !std::mem::replace(&mut self.has_encoder_info, true),
            _ => true,
        };
        if is_explained { role } else { Role::Prefix }
    }
}

/// What is known about an access unit's place in the parser's input.
#[derive(Clone, Copy, Debug)]
pub(super) enum Distance {
    /// From its offset to the next one's.
    Measured(u64),
    /// Nothing follows it yet, or what follows is not its neighbour.
    Open,
    Unusable,
}

/// Turns tallies into sizes.
pub(super) struct Gauge {
    pub provenance: Provenance,
    /// Bytes by which the last measured access unit exceeded its narrow framing.
    surplus: u64,
}

impl Gauge {
    pub fn new(provenance: Provenance) -> Self {
        Self { provenance, surplus: 0 }
    }

    /// `resendable` is the size of the parameter sets that a muxer may have taken out.
    pub fn extent(&mut self, tally: &Tally, distance: Distance, resendable: u64) -> AuSize {
        let (narrow, wide) = (tally.narrow(true), tally.wide());
        let least = tally.least() + 1;
        let plausible = least..=wide + MAX_PADDING_BYTES;
        let (likely, accuracy) = match (self.provenance, distance) {
            (Provenance::Untouched, _) => (tally.as_it_stands(), Accuracy::Exact),
            (Provenance::Parsed, Distance::Measured(bytes)) if plausible.contains(&bytes) => {
                self.surplus = bytes.saturating_sub(narrow);
                (bytes, Accuracy::Exact)
            }
            (Provenance::Parsed, Distance::Open) => {
                ((narrow + self.surplus).min(wide), Accuracy::Estimated)
            }
            _ => (narrow, Accuracy::Bounded),
        };
        let delimiter = if tally.delimiters == 0 { DELIMITER_BYTES } else { 0 };
        let resent = if tally.parameter_sets == 0 { resendable } else { 0 };
        // Padding that the parser dropped shows only in the distance, next to unknown start codes.
        let widest = if likely > wide { likely + tally.units } else { wide };
        AuSize {
            size: tally.size(least + tally.padding, likely, widest + delimiter + resent),
            accuracy,
            nal_unit_bytes: tally.required_bytes(),
            filler_bytes: tally.filler_bytes,
            slices: Slices::default(),
            composition: Composition::default(),
            units: Vec::new(),
        }
    }

    /// Shares an access unit's size out among its decoding units.
    pub fn divide(&self, whole: Bounds, parts: &[(Tally, Ticks)]) -> Vec<DecodingUnit> {
        let total = whole.likely.unsigned() / 8;
        let narrow = |index: usize, tally: &Tally| tally.narrow(index == 0);
        let wide_rest: u64 = parts.iter().skip(1).map(|(tally, _)| tally.wide()).sum();
        // Offsets measure whole access units, so one start-code style is assumed for all of it.
        let is_wide = parts.first().is_some_and(|(first, _)| {
            total >= wide_rest + first.wide() - first.delimiter_bytes - 4 * first.delimiters
        });
        let framed = |index: usize, tally: &Tally| match self.provenance {
            Provenance::Untouched => tally.as_it_stands(),
            _ if is_wide => tally.wide(),
            _ => narrow(index, tally),
        };
        let rest: u64 =
            parts.iter().enumerate().skip(1).map(|(index, (tally, _))| framed(index, tally)).sum();
        // What a parser adds or removes, it does at the front.
        let first_high = (whole.high.unsigned() / 8).saturating_sub(wide_rest);
        let units = parts.iter().enumerate().map(|(index, (tally, lead))| {
            let (likely, high) = match index {
                0 => (total.saturating_sub(rest), first_high),
                _ => (framed(index, tally), tally.wide()),
            };
            DecodingUnit {
                size: tally.size(tally.least() + tally.padding, likely, high),
                lead: *lead,
            }
        });
        units.collect()
    }
}
