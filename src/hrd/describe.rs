// SPDX-License-Identifier: MPL-2.0

//! The model's findings as the fields of messages.

use super::{Began, Buffer, Count, CpbTiming, Ended, Fault, FaultDetail, Place, Report, TestId};
use crate::report::{Fields, Layer, Rule, Value};

impl Buffer {
    pub fn name(self) -> &'static str {
        match self {
            Self::Cpb | Self::CpbFromLaterStart | Self::MeasuredCpb => "cpb",
            Self::Dpb => "dpb",
            Self::Mux => "mux",
            Self::Tb | Self::AudioTb => "tb",
            Self::B => "b",
            Self::Mb => "mb",
            Self::Eb => "eb",
        }
    }
}

impl Fault {
    pub fn kind(self) -> &'static str {
        match self {
            Self::Underflow(..) => "underflow",
            Self::Overflow(..) => "overflow",
            Self::Violation(..) | Self::Target(_) => "violation",
        }
    }

    /// What gives the times at which bits enter its buffer.
    pub fn arrival(self) -> &'static str {
        match self.rule().layer() {
            Layer::Arrival => "measured",
            Layer::Multiplex | Layer::Audio => "pcr",
            _ => "hypothetical",
        }
    }

    /// Adds the fields that tell one fault from another.
    fn identify(self, fields: Fields) -> Fields {
        match self {
            Self::Underflow(buffer, test) | Self::Overflow(buffer, test) => fields
                .field("buffer", buffer.name())
                .with_test(test)
                .field("arrival", self.arrival()),
            Self::Target(id) => {
                fields.field("rule", self.rule().name()).field("target", id.target.name())
            }
            Self::Violation(rule, test) => {
                fields.field("rule", rule.name()).with(test, Fields::with_test)
            }
        }
    }
}

impl Fields {
    /// A message about an access unit.
    pub fn at(name: &'static str, place: Place) -> Self {
        Self::new(name)
            .field("au", place.au)
            .field("running-time", Value::RunningTime(place.running_time))
    }

    /// `began` is when data last came.
    pub fn outage(began: Place, so_far: i64) -> Self {
        let definition = Rule::Outage.definition();
        Self::at("hrd-outage", began)
            .field("duration", Value::unsigned(so_far))
            .field("culprit", definition.culprit.name())
            .field("remedy", definition.remedy)
    }

    pub fn end_of_outage(began: Place, duration: i64) -> Self {
        Self::at("hrd-recovered", Place { running_time: began.running_time + duration, ..began })
            .field("fault", "outage")
            .field("first-au", began.au)
            .field("access-units", 0u64)
            .field("duration", Value::unsigned(duration))
    }

    pub fn with_test(self, test: TestId) -> Self {
        self.field("point", test.point.name()).field("schedule", u32::from(test.schedule))
    }

    pub fn with_count(self, kind: &str, count: Count) -> Self {
        self.field(format!("{kind}s"), count.access_units)
            .field(format!("{kind}-episodes"), count.episodes)
            .field(format!("{kind}-duration"), count.duration)
    }

    fn with_cpb_timing(self, cpb: &CpbTiming) -> Self {
        self.field("bits", cpb.bits.unsigned())
            .field("initial-arrival", Value::unsigned(cpb.initial_arrival))
            .field("final-arrival", Value::unsigned(cpb.final_arrival))
            .field("nominal-removal", Value::unsigned(cpb.nominal_removal))
            .field("removal", Value::unsigned(cpb.removal))
    }
}

impl Began {
    pub fn fields(&self) -> Fields {
        let (name, amount) = match self.fault {
            Fault::Underflow(..) => ("hrd-underflow", "late-by"),
            Fault::Overflow(..) => ("hrd-overflow", "excess"),
            Fault::Violation(..) | Fault::Target(_) => ("hrd-violation", ""),
        };
        let fields = self
            .fault
            .identify(Fields::at(name, self.place))
            .field("clause", self.fault.clause(self.codec))
            .field_if_some("indicator", self.fault.rule().definition().indicator);
        match &self.evidence {
            FaultDetail::Detail(detail) => fields.field("detail", detail.clone()),
            FaultDetail::Reading(reading) => fields
                .field("fullness", reading.fullness)
                .field("size", reading.size)
                .field(amount, reading.amount)
                .field_if_some("start", reading.start),
        }
    }
}

impl Ended {
    fn fields(&self) -> Fields {
        self.fault
            .identify(Fields::at("hrd-recovered", self.place))
            .field("fault", self.fault.kind())
            .field("first-au", self.first_au)
            .field("access-units", self.access_units)
            .field("duration", self.duration)
            .field_if_some(
                "late-by",
                matches!(self.fault, Fault::Underflow(..)).then_some(self.worst),
            )
            .field_if_some(
                "excess",
                matches!(self.fault, Fault::Overflow(..)).then_some(self.worst),
            )
    }
}

impl Report {
    /// Nothing for a remark, which the engine turns into a status.
    pub fn fields(&self) -> Option<Fields> {
        Some(match *self {
            Self::Began(ref began) => began.fields(),
            Self::Ended(ended) => ended.fields(),
            Self::Timing(ref timing) => Fields::at("hrd-timing", timing.place)
                .with_cpb_timing(&timing.cpb)
                .field("output", Value::unsigned(timing.output))
                .field("fullness", timing.fullness.0)
                .field("size", timing.cpb_size.unsigned())
                .field("dpb-fullness", timing.dpb_fullness),
            Self::UnitTiming { au, du, ref cpb } => Fields::new("hrd-du-timing")
                .field("au", au)
                .field("du", du as u32)
                .with_cpb_timing(cpb),
            Self::Picture { place, bits, dpb_fullness } => Fields::at("hrd-picture", place)
                .field("bits", bits.unsigned())
                .field("dpb-fullness", dpb_fullness),
            Self::Remark(..) => return None,
        })
    }
}
