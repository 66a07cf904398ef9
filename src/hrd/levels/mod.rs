// SPDX-License-Identifier: MPL-2.0

//! Level and tier limits (Annex A of both standards).

mod check;
mod h264;
mod h265;

pub(super) use check::LevelCheck;

use super::HrdTime;
use crate::syntax::{Bits, Codec, Sequence};

/// What a level allows a sequence, given its picture size and profile.
#[derive(Clone, Debug)]
pub(crate) struct Limits {
    pub name: String,
    /// In frames.
    pub dpb_size: u32,
    /// The largest bit rate and CPB size, by conformance point. Absent if the profile is unknown.
    buffer: Option<[(u64, Bits); 2]>,
    /// The least time for a frame, and for a field.
    frame_time: HrdTime,
    field_time: HrdTime,
    /// The least time for each byte of an access unit, by MinCR. Some profiles have none.
    byte_time: Option<HrdTime>,
}

impl Limits {
    /// Nothing for a level or profile that is not tabulated: no limit is better than a wrong one.
    pub fn of(sequence: &Sequence) -> Option<Self> {
        match sequence.codec {
            Codec::H264 => h264::limits(sequence),
            Codec::H265 => h265::limits(sequence),
        }
    }
}

fn level_name(tenths: u8) -> String {
    match tenths % 10 {
        0 => format!("{}", tenths / 10),
        minor => format!("{}.{minor}", tenths / 10),
    }
}
