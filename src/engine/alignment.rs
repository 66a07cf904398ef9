// SPDX-License-Identifier: MPL-2.0

//! How buffers relate to pictures, which their caps do not always tell truly.

use super::output_queue::Owner;
use super::{Alignment, Packet};
use crate::syntax::{Assembler, Contents};
use crate::timestamps::UpstreamTimestamps;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum BufferContent {
    #[default]
    Whole,
    /// Buffers that claim to be whole access units have been seen not to be.
    InPieces,
    ByNal,
    Unknown,
}

#[derive(Default)]
pub(super) struct InputAlignment {
    content: BufferContent,
    has_had_times: bool,
    /// Whether the last buffer was marked as discontinuous, and any since the last picture began.
    was_marked: bool,
    is_discontinuous: bool,
}

impl InputAlignment {
    pub fn set_alignment(&mut self, alignment: Alignment) {
        self.content = match alignment {
            Alignment::Nal => BufferContent::ByNal,
            Alignment::Unknown => BufferContent::Unknown,
            Alignment::AccessUnit if self.content == BufferContent::InPieces => {
                BufferContent::InPieces
            }
            Alignment::AccessUnit => BufferContent::Whole,
        };
    }

    pub fn is_unaligned(&self) -> bool {
        self.content == BufferContent::Unknown
    }

    pub fn is_by_nal(&self) -> bool {
        self.content == BufferContent::ByNal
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

    /// Whether there has been a discontinuity since the last picture began.
    pub fn is_discontinuous(&self) -> bool {
        self.is_discontinuous
    }

    /// Whether the picture that begins follows a discontinuity.
    pub fn take_discontinuity(&mut self) -> bool {
        std::mem::take(&mut self.is_discontinuous)
    }

    /// A buffer's times. A live source that gives none has its buffers stamped on arrival.
    pub fn times(&mut self, packet: &Packet) -> UpstreamTimestamps {
        self.has_had_times |= packet.given.has_time();
        match self.has_had_times {
            true => packet.given,
            false => UpstreamTimestamps::new(None, packet.arrival, packet.given.duration),
        }
    }

    /// Whose timestamps a buffer gets. `was_expected` if SEI had promised more slices.
    pub fn owner(
        &mut self,
        contents: Contents,
        was_expected: bool,
        assembler: &Assembler,
    ) -> Owner {
        match contents {
            Contents::Begins { first, last } => Owner::Pictures { first, last },
            Contents::Continues => {
                if self.content == BufferContent::Whole && !was_expected {
                    self.content = BufferContent::InPieces;
                }
                let current = assembler.next_au() - 1;
                Owner::Pictures { first: current, last: current }
            }
            Contents::Precedes => Owner::Next,
            Contents::Nothing => Owner::Previous,
        }
    }

    /// The picture whose pieces have to wait for more, if any.
    pub fn open_picture(&self, assembler: &Assembler) -> Option<u64> {
        let is_open = self.content == BufferContent::InPieces
            || (self.content == BufferContent::Whole && assembler.expects_more());
        if is_open { assembler.next_au().checked_sub(1) } else { None }
    }

    /// Stops waiting for pieces, as too many have come.
    pub fn give_up(&mut self) {
        if self.content == BufferContent::InPieces {
            self.content = BufferContent::Whole;
        }
    }
}
