// SPDX-License-Identifier: MPL-2.0

//! How many access units a CPB test has covered, and why the others were left out.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Untested {
    /// Before the first picture that has its parameter sets, where no decoder can start.
    BeforeStart,
    Unreadable,
    /// Neither the stream nor the user describes a buffer.
    NoParameters,
    NoPictureTiming,
    /// None has come since the start or the last break.
    NoBufferingPeriod,
    /// An upper temporal sub-layer or a RASL picture, which the user has asked to do without.
    LeftOut,
}

impl Untested {
    const ALL: [Self; 6] = [
        Self::BeforeStart,
        Self::Unreadable,
        Self::NoParameters,
        Self::NoPictureTiming,
        Self::NoBufferingPeriod,
        Self::LeftOut,
    ];

    /// Stable: programs match on it.
    pub fn name(self) -> &'static str {
        [
            "before-start",
            "unreadable",
            "no-parameters",
            "no-picture-timing",
            "no-buffering-period",
            "left-out",
        ][self as usize]
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Coverage {
    tested: u64,
    untested: [u64; Untested::ALL.len()],
    /// Access units whose pace is unknown, so that no limit on a rate was applied.
    unpaced: u64,
}

impl Coverage {
    pub fn count(&mut self, result: Result<(), Untested>) {
        match result {
            Ok(()) => self.tested += 1,
            Err(reason) => self.untested[reason as usize] += 1,
        }
    }

    pub fn count_unpaced(&mut self) {
        self.unpaced += 1;
    }

    pub fn tested(&self) -> u64 {
        self.tested
    }

    pub fn unpaced(&self) -> u64 {
        self.unpaced
    }

    pub fn untested(&self) -> impl Iterator<Item = (Untested, u64)> {
        Untested::ALL.into_iter().zip(self.untested).filter(|&(_, count)| count > 0)
    }
}
