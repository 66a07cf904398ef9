// SPDX-License-Identifier: MPL-2.0

//! The continuity_counter of one PID (2.4.3.3).

use super::Packet;

/// How a packet follows the last of its PID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::transport) enum CounterCheck {
    Next,
    Duplicate,
    /// The same once more, where one duplicate is allowed.
    Surplus,
    /// After a gap that the discontinuity_indicator announces.
    Spliced,
    Gap,
}

#[derive(Clone, Copy, Default)]
pub(in crate::transport) struct Counter {
    last: Option<u8>,
    fingerprint: u64,
    has_repeated: bool,
}

impl Counter {
    /// Goes on to a packet that is known to follow without a gap.
    pub fn skip_to(&mut self, packet: Packet) {
        *self = Self {
            last: Some(packet.counter()),
            fingerprint: packet.fingerprint(),
            has_repeated: false,
        };
    }

    pub fn follow(&mut self, packet: Packet) -> CounterCheck {
        if !packet.has_payload() {
            // Multiplexers disagree on its counter, which hides nothing: the next payload shows a gap.
            self.last = if packet.is_discontinuous() { None } else { self.last };
            return CounterCheck::Next;
        }
        let last = *self;
        self.skip_to(packet);
        match last.last.map_or(1, |last| packet.counter().wrapping_sub(last) & 0xf) {
            1 => CounterCheck::Next,
            0 if self.fingerprint == last.fingerprint => {
                self.has_repeated = true;
                if last.has_repeated { CounterCheck::Surplus } else { CounterCheck::Duplicate }
            }
            _ if packet.is_discontinuous() => CounterCheck::Spliced,
            _ => CounterCheck::Gap,
        }
    }
}
