// SPDX-License-Identifier: MPL-2.0

//! The hypothetical reference decoder: descriptions of access units in; times, fullness and
//! faults out. Clause numbers for H.265 are those of the editions since 2014, and its equation
//! numbers those of 2013.

mod buffers;
mod config;
mod constraints;
mod coverage;
mod cpb;
mod describe;
mod dpb;
mod findings;
mod format;
mod levels;
mod measured;
mod model;
mod needs;
mod parity;
mod removal;
mod reordering;
mod report;

mod signalling;
mod target;
mod time;

pub(crate) use config::{DeliveryLimits, LateRemoval, ModelConfig, Supplied, TestId};
pub(crate) use constraints::fits_picture;
pub(crate) use coverage::{Coverage, Tested, Untested};
pub(crate) use cpb::{Channel, Gauges, TestPlan, TestSource, initial_delay, plan_tests};
pub(crate) use findings::{Count, Counts, Findings};
pub(crate) use format::{Format, is_plausible_frame, ninety_khz};
pub(crate) use levels::{LevelChoice, LevelId, LevelNeeded, profile_name};
pub(crate) use measured::{MeasuredArrival, MeasuredCpb, MuxBuffer};
pub(crate) use model::{Model, ParsedAu, Summary};
pub(crate) use needs::Need;
pub(crate) use removal::{Basis, Continuity, Planned, RemovalClock};
pub(crate) use report::{
    Began, Buffer, CpbTiming, Ended, Fault, FaultDetail, Place, Reading, Remark, Report, Timing,
};

pub(crate) use target::{Carriage, ConstraintId, Target, is_random_access_point};
pub(crate) use time::HrdTime;
