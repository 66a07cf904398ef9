// SPDX-License-Identifier: MPL-2.0

//! The sizes and rates of the T-STD (2.14.3.1, 2.17.2).

use crate::hrd::Format;
use crate::syntax::{Codec, Point, Schedule};

/// In bits and bits per second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sizes {
    pub mb: u64,
    pub eb: u64,
    /// Rx and Rbx.
    pub tb_rate: u64,
    pub mb_rate: u64,
    /// The schedule of the NAL HRD that gives Rx and the size of EB, with its index. Else the level does.
    pub schedule: Option<(usize, Schedule)>,
}

impl Sizes {
    pub const TB: u64 = 512 * 8;

    /// `target` is the schedule that a descriptor names.
    pub(in crate::transport) fn of(format: &Format, target: Option<u8>) -> Option<Self> {
        // The 2006 edition has a factor of 1200 for every profile, which no multiplex of a conforming
        // High 10 stream could meet. The profile's own factor is never less.
        let level = format.declared.as_ref()?.schedule(Point::Nal)?;
        let schedules = format.sequence.hrd.as_ref().map_or(&[][..], |hrd| hrd.at(Point::Nal));
        let index = schedules
            .len()
            .checked_sub(1)
            .map(|last| target.map_or(last, |target| last.min(target.into())));
        let own = index.map(|index| schedules[index]);
        let tb_rate = match (format.sequence.codec, own) {
            (Codec::H264, _) => own.unwrap_or(level).bit_rate * 6 / 5,
            (Codec::H265, Some(own)) => own.bit_rate * 11 / 10,
            (Codec::H265, None) => level.bit_rate,
        };
        let eb = own.unwrap_or(level).cpb_size;
        // BSmux and BSoh are 4 ms and 1/750 s. A stream that signals more than its level allows must
        // neither make MB negative nor starve EB.
        let overhead = level.bit_rate.max(2_000_000) * 4 / 750;
        Some(Self {
            mb: overhead + (level.cpb_size - eb).unsigned(),
            eb: eb.unsigned(),
            tb_rate,
            mb_rate: level.bit_rate.max(own.map_or(0, |own| own.bit_rate)),
            schedule: index.zip(own),
        })
    }
}
