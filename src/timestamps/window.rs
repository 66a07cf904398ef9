// SPDX-License-Identifier: MPL-2.0

//! The pictures that some stage still needs, and how long a stage may wait for more.

use std::ops::{Index, IndexMut};

use super::order::OrderPlace;
use super::{Spans, Succession, UpstreamTimestamps};
use crate::syntax::Structure;
use std::collections::VecDeque;

/// Numbers pictures in decoding order.
pub(super) type Id = u64;

/// A picture's SEI times.
#[derive(Clone, Copy, Debug)]
pub(super) struct Signalled {
    /// On the SEI's own clock.
    pub output: i64,
    /// The same in running time, by the `StreamClock`.
    pub mapped: i64,
    /// From removal to output.
    pub delay: i64,
}

/// What a PTS rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PtsBasis {
    Upstream,
    Sei,
    PictureOrder,
}

/// A picture's PTS, which once chosen only `SnapToSei` adjusts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Choice {
    pub pts: i64,
    pub basis: PtsBasis,
    /// Whether it is sent unverified, as there was no time to wait for later pictures.
    pub is_presumed: bool,
    /// Whether the SEI's output time agrees with picture order.
    pub is_sei_valid: bool,
    /// What is added to upstream's times since they stepped back.
    pub offset: i64,
}

/// What `SnapToSei` makes of a choice.
#[derive(Clone, Copy, Debug)]
pub(super) enum Agreement {
    /// There is no valid SEI time to compare the PTS with.
    Unknown,
    /// The PTS ties the SEI's clock to running time, so their agreement says nothing yet.
    Assumed,
    Agrees,
    /// The PTS is later than the SEI's by this.
    Differs(i64),
}

/// What is known of a picture.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub au: u64,
    pub given: UpstreamTimestamps,
    /// Absent for a picture that takes no part in the order.
    pub place: Option<OrderPlace>,
    pub sei: Option<Signalled>,
    pub spans: Spans,
    /// The reorder depth that has been declared or seen, and the declared one.
    pub depth: u32,
    pub declared_depth: u32,
    pub succession: Succession,
    /// The sum of the durations of all earlier pictures.
    pub decoded_at: i64,
    /// When it is decoded by the stream's own timing, in running time.
    pub due: i64,
    pub arrival: Option<i64>,
    /// From the timestamper's times to the running time of the picture's own segment.
    pub shift: i64,
    pub choice: Option<Choice>,
    pub agreement: Agreement,
}

impl Entry {
    pub fn is_second_field(&self) -> bool {
        self.place.is_some_and(|place| place.structure == Structure::SecondField)
    }

    pub fn pts(&self) -> Option<i64> {
        self.choice.as_ref().map(|choice| choice.pts)
    }
}

/// Why the stages run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Trigger {
    /// A picture has come.
    Picture,
    /// Upstream says that nothing comes until this time.
    Gap(i64),
    /// Every picture has to leave, though more may come that precede them.
    Demand,
    /// No picture will come that could precede them.
    End,
}

/// How long a picture may still wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Urgency {
    /// Until it is certain.
    Patient,
    /// Only while something speaks against it.
    Pressed,
    Forced,
}

/// How urgent each picture is on one occasion.
#[derive(Clone, Copy)]
pub(super) struct WaitLimit {
    /// In `decoded_at`.
    patient_after: i64,
    otherwise: Urgency,
}

impl WaitLimit {
    pub fn on(self, entry: &Entry) -> Urgency {
        if entry.decoded_at > self.patient_after { Urgency::Patient } else { self.otherwise }
    }
}

#[derive(Default)]
pub(super) struct Window {
    entries: VecDeque<Entry>,
    /// The id of the first.
    first: Id,
}

impl Window {
    /// The id that the next picture gets.
    pub fn end(&self) -> Id {
        self.first + self.entries.len() as u64
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&self, id: Id) -> Option<&Entry> {
        self.entries.get(id.checked_sub(self.first)? as usize)
    }

    pub fn newest(&self) -> Option<&Entry> {
        self.entries.back()
    }

    /// The pictures that were decoded after one.
    pub fn after(&self, id: Id) -> impl Iterator<Item = &Entry> + Clone {
        self.entries.range((id + 1 - self.first) as usize..)
    }

    pub fn push(&mut self, entry: Entry) {
        self.entries.push_back(entry);
    }

    pub fn forget_before(&mut self, id: Id) {
        self.entries.drain(..id.saturating_sub(self.first) as usize);
        self.first = self.first.max(id);
    }

    pub fn wait_limit(&self, trigger: Trigger, patience: Option<i64>) -> WaitLimit {
        let end = |newest: &Entry| newest.decoded_at + newest.spans.picture.nanos();
        let (patient_after, otherwise) = match (trigger, patience) {
            (Trigger::Demand | Trigger::End, _) => (i64::MAX, Urgency::Forced),
            (Trigger::Picture, Some(patience)) => {
                (self.newest().map_or(0, end) - patience, Urgency::Pressed)
            }
            _ => (i64::MAX, Urgency::Pressed),
        };
        WaitLimit { patient_after, otherwise }
    }
}

impl Index<Id> for Window {
    type Output = Entry;

    fn index(&self, id: Id) -> &Entry {
        &self.entries[(id - self.first) as usize]
    }
}

impl IndexMut<Id> for Window {
    fn index_mut(&mut self, id: Id) -> &mut Entry {
        &mut self.entries[(id - self.first) as usize]
    }
}
