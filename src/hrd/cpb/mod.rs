// SPDX-License-Identifier: MPL-2.0

//! The coded picture buffer, written once for both codecs and both unit sizes.

mod arrival;
mod conformance;
mod occupancy;
mod period;
mod plan;
mod starts;
mod uncertainty;
mod units;

pub(crate) use arrival::Channel;
pub(crate) use conformance::Gauges;
pub(super) use conformance::{Context, Outcome, Test};
pub(crate) use plan::{TestPlan, TestSource, initial_delay, plan_tests};
pub(super) use uncertainty::SizeUncertainty;
pub(super) use units::AccessUnit;
