// SPDX-License-Identifier: MPL-2.0

//! The terms in which every layer tells what it finds: the rules, and the named values that
//! messages and statistics consist of.

mod delivery;
mod fields;
mod rule;
mod table;

pub(crate) use fields::{Fields, Value};
pub(crate) use rule::{Culprit, Cure, Layer};
pub(crate) use table::Rule;
