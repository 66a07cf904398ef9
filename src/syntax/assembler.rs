// SPDX-License-Identifier: MPL-2.0

//! Groups NAL units into access units.

use super::decoding_units::Units;
use super::nal::{CodecReader, Content, MAX_SLICE_HEADER_BYTES, Notice, Role, Unit, Yield};
use super::size::{Additions, AuSize, Distance, Gauge, Provenance, Tally};
use super::slices::Slices;
use super::{Codec, Composition, Picture, codec_data, h264, h265};

/// What is left of a start code in which a stream is cut off.
const START_CODE_ZEROS: u64 = 3;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Options {
    /// Report the decoding units of each access unit.
    pub decoding_units: bool,
    /// Describe the H.265 sub-bitstream up to this TemporalId.
    pub highest_temporal_id: Option<u8>,
    /// UseAltCpbParamsFlag.
    pub alternative_delays: bool,
    /// Describe the stream without the RASL pictures for which the alternative delays leave no time.
    pub deletes_rasl: bool,
    /// Look for up to so many H.264 I pictures at which decoding could start, and which do not say so.
    pub unmarked_recovery_points: usize,
    /// Report the composition of each access unit.
    pub composition: bool,
}

#[derive(Debug)]
pub(crate) enum Event {
    /// The first slice of an access unit has come. `picture` is absent if it cannot be read.
    Began {
        au: u64,
        picture: Option<Box<Picture>>,
    },
    /// The access unit that began last is complete.
    Ended(AuSize),
    /// An access unit has begun that the options leave out.
    LeftOut,
    Notice(Notice),
}

impl Event {
    pub fn is_random_access(&self) -> bool {
        matches!(self, Self::Began { picture: Some(picture), .. } if picture.random_access)
    }

    pub fn au(&self) -> Option<u64> {
        if let Self::Began { au, .. } = *self { Some(au) } else { None }
    }

    pub fn extent(&self) -> Option<&AuSize> {
        if let Self::Ended(extent) = self { Some(extent) } else { None }
    }
}

/// How a run of NAL units relates to the access units.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Contents {
    /// It holds the first slices of these access units.
    Begins { first: u64, last: u64 },
    /// It holds more of the access unit that began last.
    Continues,
    /// It holds only what goes with a slice still to come.
    Precedes,
    /// It holds no NAL unit.
    Nothing,
}

/// How one NAL unit relates to them. A run of units counts as the greatest of its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Part {
    Nothing,
    Precedes,
    /// It begins an access unit, or goes on with one.
    Attached,
}

/// NAL units that belong together, and where the first of them lay in the parser's input.
#[derive(Clone, Copy, Default)]
struct Group {
    tally: Tally,
    composition: Composition,
    offset: Option<u64>,
}

pub(crate) struct Assembler {
    codec: Codec,
    options: Options,
    reader: Box<dyn CodecReader>,
    gauge: Gauge,
    out: Yield,
    next_au: u64,
    current: Option<Group>,
    random_access: bool,
    units: Units,
    slices: Slices,
    /// The most zero bytes that an access unit has been padded with.
    usual_padding: u64,
    /// Units after the last slice. The next slice decides which access unit they belong to.
    undecided: Group,
    additions: Additions,
    /// Whether the next offset is no measure of the current access unit.
    interrupted: bool,
}

impl Assembler {
    pub(super) fn new(codec: Codec, options: Options, next_au: u64) -> Self {
        Self {
            codec,
            options,
            reader: match codec {
                Codec::H264 => Box::new(h264::Reader::new(options)),
                Codec::H265 => Box::new(h265::Reader::new(options)),
            },
            gauge: Gauge::new(Provenance::Untouched),
            out: Yield::default(),
            next_au,
            current: None,
            random_access: false,
            units: Units::default(),
            slices: Slices::default(),
            usual_padding: 0,
            undecided: Group::default(),
            additions: Additions::default(),
            interrupted: false,
        }
    }

    pub fn unmarked_recovery_points(&self) -> Vec<u64> {
        self.reader.unmarked_recovery_points()
    }

    pub fn next_au(&self) -> u64 {
        self.next_au
    }

    /// Takes back a picture that is done with, so that the next needs no allocation.
    pub fn recycle(&mut self, picture: Box<Picture>) {
        self.out.spare.push(picture);
    }

    pub(super) fn codec(&self) -> Codec {
        self.codec
    }

    pub(super) fn set_format(
        &mut self,
        record: Option<&[u8]>,
        provenance: Provenance,
        events: &mut Vec<Event>,
    ) {
        self.gauge.provenance = provenance;
        let Some(record) = record.filter(|record| !record.is_empty()) else {
            return;
        };
        let result = codec_data::for_each_unit(self.codec, record, |_, nal| {
            if nal
                .first()
                .is_some_and(|&byte| Content::of(self.codec, byte) == Content::ParameterSet)
            {
                self.reader.read(nal, &mut self.out);
                events.extend(self.out.notice.take().map(Event::Notice));
            }
        });
        events
            .extend(result.err().map(|error| Event::Notice(Notice::Unreadable("the caps", error))));
    }

    /// Reads a NAL unit, which takes `offset` for its own.
    pub(super) fn add(
        &mut self,
        unit: &Unit,
        offset: &mut Option<u64>,
        events: &mut Vec<Event>,
    ) -> Part {
        let Some(&first_byte) = unit.head.first() else {
            return Part::Nothing;
        };
        // Whatever its kind, a short unit can be read whole.
        let content =
            (unit.len > MAX_SLICE_HEADER_BYTES as u64).then(|| Content::of(self.codec, first_byte));
        let limit = content.map_or(usize::MAX, Content::bytes_to_read);
        self.out.header_bytes = None;
        let role = self.reader.read(&unit.head[..unit.head.len().min(limit)], &mut self.out);
        if content == Some(Content::Sei) && unit.len > limit as u64 {
            self.out.notice = Some(Notice::OversizedSei);
        }
        if self.out.notice.is_some() {
            events.extend(self.out.notice.take().map(Event::Notice));
        }
        let is_attached = self.place(role, unit, offset.take(), events);
        if let Some(start) = self.out.slice.take() {
            self.slices.add(start);
        }
        if is_attached { Part::Attached } else { Part::Precedes }
    }

    /// What the NAL units hold that have been read since `first` was the next access unit.
    pub(super) fn contents(&self, first: u64, greatest: Part) -> Contents {
        match greatest {
            _ if self.next_au > first => Contents::Begins { first, last: self.next_au - 1 },
            Part::Attached => Contents::Continues,
            Part::Precedes => Contents::Precedes,
            Part::Nothing => Contents::Nothing,
        }
    }

    /// Reads NAL units that have been found already.
    pub fn add_all<'a>(
        &mut self,
        units: impl Iterator<Item = Unit<'a>>,
        events: &mut Vec<Event>,
    ) -> Contents {
        let first = self.next_au;
        let greatest = units.map(|unit| self.add(&unit, &mut None, events)).max();
        self.contents(first, greatest.unwrap_or(Part::Nothing))
    }

    /// How many bytes of the latest unit have been read, if it is a slice and could be.
    pub fn header_bytes(&self) -> Option<usize> {
        self.out.header_bytes
    }

    /// Whether a unit that is not complete yet is sure to begin another access unit.
    pub fn opens_picture(&self, unit: &Unit) -> bool {
        self.reader.opens_picture(unit.head)
    }

    /// Counts a NAL unit, and returns whether that settled which access unit it belongs to.
    fn place(
        &mut self,
        role: Role,
        unit: &Unit,
        offset: Option<u64>,
        events: &mut Vec<Event>,
    ) -> bool {
        if let Role::Excluded { starts_picture } | Role::Deleted { starts_picture } = role {
            self.next_au += u64::from(starts_picture);
            events.extend(starts_picture.then_some(Event::LeftOut));
            match role {
                Role::Excluded { .. } => self.gauge.provenance = Provenance::Reframed,
                _ => (self.undecided, self.interrupted) = (Group::default(), true),
            }
            return false;
        }
        let follows_slice = self.undecided.tally.units == 0;
        let role = self.additions.limit(role, unit.len, || self.reader.parameter_set_bytes());
        self.undecided.tally.count(role, unit);
        if self.options.composition {
            self.undecided.composition.count(role, unit.kind(self.codec));
        }
        self.undecided.offset = self.undecided.offset.or(offset);
        let is_attached = match role {
            Role::FirstSlice => {
                self.begin(events);
                return true;
            }
            Role::LaterSlice | Role::Foreign => true,
            Role::Suffix | Role::Filler => follows_slice,
            _ => false,
        };
        let (Some(current), true) = (self.current.as_mut(), is_attached) else {
            return false;
        };
        let Group { tally, composition, .. } = std::mem::take(&mut self.undecided);
        current.composition.has_other_layer |= composition.has_other_layer;
        current.tally.absorb(&tally);
        match role {
            Role::LaterSlice => self.units.add_slice(&tally, &self.out.plan),
            _ => self.units.add_suffix(&tally),
        }
        true
    }

    fn begin(&mut self, events: &mut Vec<Event>) {
        let (offset, picture) = (self.undecided.offset, self.out.picture.take());
        if picture.as_ref().is_some_and(|picture| picture.sei.misordered) {
            events.push(Event::Notice(Notice::SeiOrder));
        }
        let start = self.current.as_ref().and_then(|current| current.offset);
        // What a parser drops around a loss still counts in its offsets.
        let is_adjacent =
            !self.interrupted && picture.as_ref().is_some_and(|p| p.references.missing.is_none());
        let distance = match offset.zip(start).and_then(|(end, start)| end.checked_sub(start)) {
            _ if !is_adjacent => Distance::Open,
            Some(bytes) => Distance::Measured(bytes),
            None => Distance::Unusable,
        };
        self.end(distance, events);
        self.units.add_slice(&self.undecided.tally, &self.out.plan);
        self.current = Some(self.undecided);
        (self.undecided, self.additions) = Default::default();
        self.random_access = picture.as_ref().is_some_and(|picture| picture.random_access);
        events.push(Event::Began { au: self.next_au, picture });
        self.next_au += 1;
    }

    fn end(&mut self, distance: Distance, events: &mut Vec<Event>) {
        if let Some(current) = &self.current {
            self.usual_padding = self.usual_padding.max(current.tally.padding());
            events.extend(self.measure(distance).map(Event::Ended));
        }
        (self.current, self.slices) = (None, Slices::default());
        self.units.parts.clear();
        self.interrupted = false;
    }

    /// Of the current access unit.
    fn measure(&mut self, distance: Distance) -> Option<AuSize> {
        let &Group { ref tally, composition, .. } = self.current.as_ref()?;
        let resendable = if self.random_access { self.reader.parameter_set_bytes() } else { 0 };
        let extent = self.gauge.extent(tally, distance, resendable);
        let units = match self.options.decoding_units {
            true => self.gauge.divide(extent.size.nal, &self.units.parts),
            false => Vec::new(),
        };
        Some(AuSize { slices: self.slices, composition, units, ..extent })
    }

    /// An estimate for as much of the current access unit as has come.
    pub fn extent_so_far(&mut self) -> Option<AuSize> {
        self.measure(Distance::Open)
    }

    /// Whether SEI promises more slices for the current access unit.
    pub fn expects_more(&self) -> bool {
        self.units.expects_more()
    }

    /// Takes note that the next buffer does not follow on from the last.
    pub fn interrupt(&mut self) {
        self.interrupted = true;
        self.note_loss();
    }

    /// Takes note that pictures are missing, so that references to them are no fault.
    pub fn note_loss(&mut self) {
        self.reader.note_loss();
    }

    /// Ends the current access unit, as no more of it will come.
    pub fn finish(&mut self, events: &mut Vec<Event>) {
        // An encoder that pads does so all along. A recorder leaves what it has allocated unused.
        let usual = 2 * self.usual_padding + START_CODE_ZEROS;
        if let Some(last) = self.current.as_mut().filter(|last| last.tally.padding() > usual) {
            events.push(Event::Notice(Notice::FinalPadding(last.tally.padding())));
            last.tally.drop_padding();
            for (tally, _) in &mut self.units.parts {
                tally.drop_padding();
            }
        }
        self.end(Distance::Open, events);
    }

    /// Forgets everything but the format and the parameter sets, and counts from 0 again.
    pub fn restart(&mut self) {
        self.finish(&mut Vec::new());
        self.reader.restart();
        self.undecided = Group::default();
        self.next_au = 0;
    }
}
