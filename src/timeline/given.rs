// SPDX-License-Identifier: MPL-2.0

//! The times that upstream put on a buffer. Every stage keeps a copy, so each is one word.

use std::num::NonZeroI64;

use super::bounded;

/// A bounded time, doubled and made odd, which leaves zero for a time that is absent.
type Packed = Option<NonZeroI64>;

#[inline]
fn pack(time: Option<i64>) -> Packed {
    NonZeroI64::new(2 * bounded(time?) + 1)
}

#[inline]
fn unpack(packed: Packed) -> Option<i64> {
    packed.map(|packed| packed.get() >> 1)
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Given {
    pts: Packed,
    dts: Packed,
    duration: Packed,
}

impl Given {
    #[inline]
    pub fn new(pts: Option<i64>, dts: Option<i64>, duration: Option<i64>) -> Self {
        Self { pts: pack(pts), dts: pack(dts), duration: pack(duration) }
    }

    #[inline]
    pub fn pts(&self) -> Option<i64> {
        unpack(self.pts)
    }

    #[inline]
    pub fn dts(&self) -> Option<i64> {
        unpack(self.dts)
    }

    #[inline]
    pub fn duration(&self) -> Option<i64> {
        unpack(self.duration)
    }

    /// Whether there is a PTS or a DTS.
    #[inline]
    pub fn has_time(&self) -> bool {
        self.pts.is_some() || self.dts.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_come_back_as_they_were_but_for_their_bounds() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let mut time = || (random.u8(..4) > 0).then(|| random.i64(..) >> random.u32(..64));
            let times = [time(), time(), time()];
            let given = Given::new(times[0], times[1], times[2]);
            let expected = times.map(|time| time.map(|time| time.clamp(-1 << 59, 1 << 59)));
            assert_eq!([given.pts(), given.dts(), given.duration()], expected);
        }
    }
}
