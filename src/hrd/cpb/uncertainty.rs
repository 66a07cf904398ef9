// SPDX-License-Identifier: MPL-2.0

//! Decides whether a failure is the stream's, or could come from not knowing its true sizes.

use crate::hrd::report::{Remark, Report};
use crate::hrd::{Findings, TestId};
use crate::syntax::Point;

/// What the model does not know about its input.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SizeUncertainty {
    /// Sizes at the NAL point are known only within bounds.
    pub is_bounded: bool,
    /// Zero bytes between NAL units may have been dropped without trace.
    pub padding_unknown: bool,
    /// A picture may have been lost in this buffering period.
    pub follows_gap: bool,
    /// A possible loss has not been reported.
    pub gap_unreported: bool,
    pub truncation: Truncation,
}

/// A network that loses the end of a picture leaves no trace but a shortage of CBR bits.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Truncation {
    pub is_possible: bool,
    is_period_short: bool,
    /// How many buffering periods in a row before this one have been short, with no other sign of loss.
    short_periods: u8,
}

impl Truncation {
    /// Loss seldom strikes more periods in a row than this without taking a whole picture.
    const PERIODS_EXCUSED: u8 = 3;

    pub fn end_period(&mut self) {
        self.short_periods = if std::mem::take(&mut self.is_period_short) {
            self.short_periods.saturating_add(1)
        } else {
            0
        };
    }

    pub fn forget(&mut self) {
        (self.is_period_short, self.short_periods) = (false, 0);
    }

    fn explains(&mut self, au: u64, findings: &mut Findings) -> bool {
        let is_excused = self.is_possible && self.short_periods < Self::PERIODS_EXCUSED;
        if !std::mem::replace(&mut self.is_period_short, true) && is_excused {
            findings.reports.push(Report::Remark(au, Remark::Truncated));
        }
        is_excused
    }
}

/// A failure at the likely sizes.
#[derive(Clone, Copy)]
pub(super) struct Failure {
    pub au: u64,
    pub test: TestId,
    /// Whether it is a failure at every size within the bounds.
    pub is_certain: bool,
    /// Whether it shows a CBR stream short of bits.
    pub lacks_bits: bool,
    pub follows_gap: bool,
}

impl SizeUncertainty {
    /// Whether sizes at a point are known only within bounds.
    pub fn is_bounded_at(&self, point: Point) -> bool {
        self.is_bounded && point == Point::Nal
    }

    pub fn confirm_gap(&mut self, au: u64, findings: &mut Findings) {
        if std::mem::take(&mut self.gap_unreported) {
            findings.reports.push(Report::Remark(au, Remark::LostPicture));
        }
    }

    /// `trusts_bytes` rules out that an earlier remultiplexing changed the sizes.
    pub(super) fn is_real(
        &mut self,
        failure: Failure,
        trusts_bytes: bool,
        findings: &mut Findings,
    ) -> bool {
        let is_framed = failure.test.point == Point::Nal;
        if failure.lacks_bits && failure.follows_gap {
            self.confirm_gap(failure.au, findings);
        } else if is_framed && !failure.is_certain && (self.is_bounded || !trusts_bytes) {
            if !std::mem::replace(&mut self.is_bounded, true) {
                findings.remark_once(failure.au, Remark::Remultiplexed);
            }
        } else if is_framed && failure.lacks_bits && self.padding_unknown {
            findings.remark_once(failure.au, Remark::PaddingUnknown);
        } else {
            return !(failure.lacks_bits && self.truncation.explains(failure.au, findings));
        }
        false
    }
}
