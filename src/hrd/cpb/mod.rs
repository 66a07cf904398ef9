// SPDX-License-Identifier: MPL-2.0

//! The coded picture buffer, written once for both codecs and both unit sizes.

mod arrival;
mod doubt;
mod occupancy;
mod period;
mod plan;
mod starts;
mod test;
mod units;

pub(super) use doubt::Doubt;
pub(crate) use plan::{TestPlan, initial_delay, plan_tests};
pub(crate) use test::Gauges;
pub(super) use test::{Context, Test};
pub(super) use units::AccessUnit;
