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
    /// The last of the stream, which cannot be read.
    CutOff,
}

/// In which buffer an access unit has been tested.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tested {
    /// The stream's, or one that the user has put in its place.
    Own,
    ByLevel,
}

impl Untested {
    const ALL: [Self; 7] = [
        Self::BeforeStart,
        Self::Unreadable,
        Self::NoParameters,
        Self::NoPictureTiming,
        Self::NoBufferingPeriod,
        Self::LeftOut,
        Self::CutOff,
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
            "cut-off",
        ][self as usize]
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Coverage {
    tested: u64,
    tested_by_level: u64,
    untested: [u64; Untested::ALL.len()],
    /// Those of `untested` that come before any picture at which decoding can start.
    undecodable: [u64; Untested::ALL.len()],
    is_decoding: bool,
    is_last_unreadable: bool,
    /// Access units whose pace is unknown, so that no limit on a rate was applied.
    unpaced: u64,
}

impl Coverage {
    pub fn count(&mut self, result: Result<Tested, Untested>) {
        self.is_last_unreadable = self.is_decoding && result == Err(Untested::Unreadable);
        match result {
            Ok(buffer) => {
                self.tested += 1;
                self.tested_by_level += u64::from(buffer == Tested::ByLevel);
            }
            Err(reason) => {
                self.untested[reason as usize] += 1;
                self.undecodable[reason as usize] += u64::from(!self.is_decoding);
            }
        }
    }

    /// With no access unit counted, at the same point of the stream.
    pub fn emptied(&self) -> Self {
        Self { is_decoding: self.is_decoding, ..Self::default() }
    }

    /// Call ahead of `count`, for a picture at which decoding can start.
    pub fn start_decoding(&mut self) {
        self.is_decoding = true;
    }

    /// Takes note that the stream has ended. Whatever follows may begin anywhere.
    pub fn end(&mut self) {
        if std::mem::take(&mut self.is_last_unreadable) {
            self.untested[Untested::Unreadable as usize] -= 1;
            self.untested[Untested::CutOff as usize] += 1;
        }
        self.is_decoding = false;
    }

    pub fn tested_by_level(&self) -> u64 {
        self.tested_by_level
    }

    /// How many are untested for a reason.
    pub fn untested_for(&self, reason: Untested) -> u64 {
        self.untested[reason as usize]
    }

    /// Those of them that a decoder would have got to.
    pub fn missed_for(&self, reason: Untested) -> u64 {
        self.untested[reason as usize] - self.undecodable[reason as usize]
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
