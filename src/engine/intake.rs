// SPDX-License-Identifier: MPL-2.0

//! How buffers relate to pictures, which their caps do not always tell truly.

use super::holding::Owner;
use super::{Alignment, Packet};
use crate::syntax::{Contents, Parser};
use crate::timeline::{Given, bounded};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Cut {
    #[default]
    Whole,
    /// Buffers that claim to be whole access units have been seen not to be.
    InPieces,
    ByNal,
}

#[derive(Default)]
pub(super) struct Intake {
    cut: Cut,
    has_had_times: bool,
    /// Whether the last buffer was marked as discontinuous, and any since the last picture began.
    was_marked: bool,
    is_discontinuous: bool,
}

impl Intake {
    pub fn set_alignment(&mut self, alignment: Alignment) {
        self.cut = match alignment {
            Alignment::Nal => Cut::ByNal,
            Alignment::Pieces => Cut::InPieces,
            Alignment::AccessUnit if self.cut == Cut::InPieces => Cut::InPieces,
            Alignment::AccessUnit => Cut::Whole,
        };
    }

    pub fn is_by_nal(&self) -> bool {
        self.cut == Cut::ByNal
    }

    /// Whether a buffer marks a new discontinuity.
    pub fn is_break(&mut self, packet: &Packet) -> bool {
        // A parser that splits an access unit copies the flag to every part.
        let is_repeat =
            std::mem::replace(&mut self.was_marked, packet.is_discontinuous) && self.is_by_nal();
        let is_break = packet.is_discontinuous && !is_repeat;
        self.is_discontinuous |= is_break;
        is_break
    }

    /// Whether the picture that begins follows a discontinuity.
    pub fn take_discontinuity(&mut self) -> bool {
        std::mem::take(&mut self.is_discontinuous)
    }

    /// A buffer's times. A live source that gives none has its buffers stamped on arrival.
    pub fn times(&mut self, packet: &Packet) -> Given {
        let Given { pts, dts, duration } = packet.given;
        self.has_had_times |= pts.or(dts).is_some();
        let dts = if self.has_had_times { dts } else { packet.arrival };
        Given { pts: pts.map(bounded), dts: dts.map(bounded), duration: duration.map(bounded) }
    }

    /// Whose timestamps a buffer gets. `was_expected` if SEI had promised more slices.
    pub fn owner(&mut self, contents: Contents, was_expected: bool, parser: &Parser) -> Owner {
        match contents {
            Contents::Begins { first, last } => Owner::Pictures { first, last },
            Contents::Continues => {
                if self.cut == Cut::Whole && !was_expected {
                    self.cut = Cut::InPieces;
                }
                let current = parser.next_au() - 1;
                Owner::Pictures { first: current, last: current }
            }
            Contents::Precedes => Owner::Next,
            Contents::Nothing => Owner::Previous,
        }
    }

    /// The picture whose pieces have to wait for more, if any.
    pub fn open_picture(&self, parser: &Parser) -> Option<u64> {
        let is_open =
            self.cut == Cut::InPieces || (self.cut == Cut::Whole && parser.expects_more());
        parser.next_au().checked_sub(1).filter(|_| is_open)
    }

    /// Stops waiting for pieces, as too many have come.
    pub fn give_up(&mut self) {
        if self.cut == Cut::InPieces {
            self.cut = Cut::Whole;
        }
    }
}
