// SPDX-License-Identifier: MPL-2.0

//! The values in which the model tells what it finds.

use super::{ConstraintId, TestId};
use crate::report::{Layer, Rule};
use crate::syntax::{Bits, Codec};

/// Where in the stream something happened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place {
    pub au: u64,
    /// Of the access unit's DTS, in nanoseconds.
    pub running_time: i64,
}

/// A buffer, and how it is filled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Buffer {
    Cpb,
    /// The CPB of an HRD that starts at a later buffering period.
    CpbFromLaterStart,
    Dpb,
    MeasuredCpb,
    Mux,
    /// Of the T-STD.
    Tb,
    Mb,
    Eb,
    /// Of the T-STD for audio.
    AudioTb,
    B,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Fault {
    Underflow(Buffer, TestId),
    Overflow(Buffer, TestId),
    Violation(Rule, Option<TestId>),
    Target(ConstraintId),
}

impl Fault {
    pub fn rule(self) -> Rule {
        match self {
            Self::Violation(rule, _) => rule,
            Self::Target(id) => id.constraint().rule,
            Self::Underflow(Buffer::Eb, _) => Rule::EbUnderflow,
            Self::Underflow(Buffer::B, _) => Rule::BUnderflow,
            Self::Underflow(Buffer::MeasuredCpb, _) => Rule::MeasuredUnderflow,
            Self::Underflow(..) => Rule::CpbUnderflow,
            Self::Overflow(Buffer::Cpb | Buffer::CpbFromLaterStart, _) => Rule::CpbOverflow,
            Self::Overflow(Buffer::Dpb, _) => Rule::DpbOverflow,
            Self::Overflow(Buffer::MeasuredCpb, _) => Rule::MeasuredOverflow,
            Self::Overflow(Buffer::Mux, _) => Rule::MuxOverflow,
            Self::Overflow(Buffer::Tb, _) => Rule::TbOverflow,
            Self::Overflow(Buffer::Mb, _) => Rule::MbOverflow,
            Self::Overflow(Buffer::Eb, _) => Rule::EbOverflow,
            Self::Overflow(Buffer::AudioTb, _) => Rule::AudioTbOverflow,
            Self::Overflow(Buffer::B, _) => Rule::BOverflow,
        }
    }

    /// The CPB test that it belongs to, if it does to one.
    pub fn test(self) -> Option<TestId> {
        match self {
            Self::Violation(_, test) => test,
            Self::Target(_) => None,
            Self::Underflow(buffer, test) | Self::Overflow(buffer, test) => matches!(
                buffer,
                Buffer::Cpb | Buffer::CpbFromLaterStart | Buffer::MeasuredCpb | Buffer::Mux
            )
            .then_some(test),
        }
    }

    /// Whether it is no overflow or underflow.
    pub fn is_violation(self) -> bool {
        matches!(self, Self::Violation(..) | Self::Target(_))
    }

    /// Its usual cause and its remedy, as plain text.
    pub fn advice(self) -> [String; 2] {
        match (self, self.rule().advice()) {
            (Self::Target(id), [cause, _]) => [cause, id.constraint().setting.replace('`', "")],
            (_, advice) => advice,
        }
    }

    pub fn clause(self, codec: Codec) -> String {
        if let Self::Target(id) = self {
            return id.clause();
        }
        let definition = self.rule().definition();
        let clause = definition.clauses[codec as usize];
        match definition.layer {
            Layer::Video | Layer::Container => format!("{} {clause}", codec.name()),
            Layer::Multiplex | Layer::Audio => format!("H.222.0 {clause}"),
            Layer::Delivery | Layer::Target | Layer::Manifest | Layer::Advice => {
                "delivery limit".to_owned()
            }
            Layer::Arrival => "measured arrival".to_owned(),
        }
    }
}

/// The first access unit of an episode of a fault.
#[derive(Clone, Debug)]
pub(crate) struct Began {
    pub fault: Fault,
    pub place: Place,
    pub codec: Codec,
    pub evidence: FaultDetail,
}

/// The first access unit after an episode.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ended {
    pub fault: Fault,
    pub place: Place,
    pub first_au: u64,
    pub access_units: u64,
    pub duration: u64,
    /// The largest `amount` of an overflow or underflow.
    pub worst: u64,
}

/// The state of a buffer at a fault. The DPB counts frames, the others bits.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reading {
    pub fullness: i64,
    pub size: u64,
    /// Nanoseconds late for an underflow, the excess for an overflow.
    pub amount: u64,
    /// The access unit at which the failing HRD started.
    pub start: Option<u64>,
}

#[derive(Clone, Debug)]
pub(crate) enum FaultDetail {
    Reading(Reading),
    Detail(String),
}

/// When a unit passes through the CPB, in nanoseconds on the HRD's clock.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CpbTiming {
    pub bits: Bits,
    pub initial_arrival: i64,
    pub final_arrival: i64,
    pub nominal_removal: i64,
    pub removal: i64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timing {
    pub place: Place,
    pub cpb: CpbTiming,
    pub output: i64,
    /// Just before removal.
    pub fullness: Bits,
    pub cpb_size: Bits,
    pub dpb_fullness: u32,
}

/// What the model concludes about its input, as opposed to the stream's conformance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Remark {
    /// A skip in the removal times has turned out to be a missing picture.
    LostPicture,
    /// A live stream is short of bits, as it is when the end of a picture is lost.
    Truncated,
    /// Offsets do not give the sizes.
    UnusableOffsets,
    /// Reframing explains what would otherwise be a fault.
    Remultiplexed,
    /// Dropped zero padding would explain what would otherwise be a fault.
    PaddingUnknown,
    /// The CPB holds more units than the model keeps.
    Crowded,
}

#[derive(Clone, Debug)]
pub(crate) enum Report {
    Began(Began),
    Ended(Ended),
    Timing(Timing),
    UnitTiming {
        au: u64,
        du: usize,
        cpb: CpbTiming,
    },
    /// An access unit that no CPB test covers.
    Picture {
        place: Place,
        bits: Bits,
        dpb_fullness: u32,
    },
    Remark(u64, Remark),
}
