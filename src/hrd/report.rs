// SPDX-License-Identifier: MPL-2.0

//! The values in which the model tells what it finds.

use super::{Rule, TestId};
use crate::syntax::{Bits, Codec};

/// Where in the stream something happened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place {
    pub au: u64,
    /// Of the access unit's DTS, in nanoseconds.
    pub running_time: i64,
}

/// A buffer, and how it is filled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
}

impl Buffer {
    pub fn is_of_transport(self) -> bool {
        matches!(self, Self::Tb | Self::Mb | Self::Eb)
    }

    pub fn is_measured(self) -> bool {
        matches!(self, Self::MeasuredCpb | Self::Mux)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Underflow(Buffer, TestId),
    Overflow(Buffer, TestId),
    Violation(Rule, Option<TestId>),
}

impl Fault {
    /// Its number in ETSI TR 101 290.
    pub fn indicator(self) -> Option<&'static str> {
        Some(match self {
            Self::Violation(Rule::Continuity, _) => "1.4",
            Self::Violation(Rule::PcrInterval, _) => "2.3a",
            Self::Violation(Rule::PcrDiscontinuity, _) => "2.3b",
            Self::Violation(Rule::PcrAccuracy, _) => "2.4",
            Self::Violation(Rule::PtsInterval, _) => "2.5",
            Self::Underflow(buffer, _) | Self::Overflow(buffer, _) if buffer.is_of_transport() => {
                "3.3"
            }
            Self::Violation(Rule::TbNotEmptied, _) => "3.9",
            Self::Violation(Rule::DataDelay, _) => "3.10",
            _ => return None,
        })
    }

    pub fn clause(self, codec: Codec) -> String {
        match self {
            Self::Violation(rule, _) => rule.clause(codec),
            Self::Underflow(buffer, _) | Self::Overflow(buffer, _) if buffer.is_measured() => {
                "measured arrival".to_owned()
            }
            Self::Underflow(buffer, _) | Self::Overflow(buffer, _) if buffer.is_of_transport() => {
                Rule::DataDelay.clause(codec)
            }
            // Bitstream conformance is one clause.
            _ => Rule::InitialDelayMismatch.clause(codec),
        }
    }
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
pub(crate) enum Evidence {
    Reading(Reading),
    Detail(String),
}

/// When a unit passes through the CPB, in nanoseconds on the HRD's clock.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Passage {
    pub bits: Bits,
    pub initial_arrival: i64,
    pub final_arrival: i64,
    pub nominal_removal: i64,
    pub removal: i64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timing {
    pub place: Place,
    pub passage: Passage,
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
    Began {
        fault: Fault,
        place: Place,
        codec: Codec,
        evidence: Evidence,
    },
    Ended {
        fault: Fault,
        place: Place,
        first_au: u64,
        access_units: u64,
        duration: u64,
    },
    Timing(Timing),
    UnitTiming {
        au: u64,
        du: usize,
        passage: Passage,
    },
    /// An access unit that no CPB test covers.
    Picture {
        place: Place,
        bits: Bits,
        dpb_fullness: u32,
    },
    Remark(u64, Remark),
}
