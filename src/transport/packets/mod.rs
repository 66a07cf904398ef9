// SPDX-License-Identifier: MPL-2.0

//! The syntax of a transport stream: packets, PES headers and the two tables that list its streams.

mod continuity;
mod framer;
mod packet;
mod pes;
mod sections;
mod tables;
pub(super) mod writing;

pub(super) use continuity::{Counter, CounterCheck};
pub(crate) use framer::has_packets;
pub(super) use framer::{Framed, Framer};
pub(super) use packet::{NULL_PID, PACKET_BYTES, PCR_OFFSET, PLAIN_BYTES, Packet, Packets};
pub(super) use pes::{PesAssembler, Share, Stamps};
pub(super) use sections::{Section, Sections};
pub(crate) use tables::{AudioCodec, Listing, Program};
pub(super) use tables::{Content, ElementaryStream, Tables};
