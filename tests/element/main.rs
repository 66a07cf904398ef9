// SPDX-License-Identifier: MPL-2.0

//! The element as its users see it: through pipelines, properties and messages.

#[path = "../support/mod.rs"]
mod support;

mod annex_c;
mod bad_input;
mod breaks;
mod containers;
mod corpus;
mod cpb;
mod dpb;
mod encoders;
mod invariants;
mod levels;
mod lifecycle;
mod live;
mod loopback;
mod manual;
mod passing;
mod picture_order;
mod plugging;
mod promises;
mod recordings;
mod rules;
mod simulation;
mod stress;
mod sub_layers;
mod sub_picture;
mod supplied;
mod timestamps;
mod transport;
mod unaligned;
mod writing;
