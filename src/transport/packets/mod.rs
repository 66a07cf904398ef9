// SPDX-License-Identifier: MPL-2.0

//! The syntax of a transport stream: packets, PES headers and the two tables that list the video.

mod continuity;
mod framer;
mod packet;
mod pes;
mod sections;
mod tables;

pub(super) use continuity::{Counter, CounterCheck};
pub(crate) use framer::has_packets;
pub(super) use framer::{Framed, Framer};
pub(super) use packet::{NULL_PID, PACKET_BYTES, PCR_OFFSET, PLAIN_BYTES, Packet, Packets};
pub(super) use pes::{PesAssembler, Stamps};
pub(super) use sections::Sections;
pub(super) use tables::Tables;
pub(crate) use tables::{Listing, Program};
