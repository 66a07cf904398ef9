// SPDX-License-Identifier: MPL-2.0

//! Level and tier limits (Annex A of both standards).

mod check;
mod frame_rate;
mod h264;
mod h265;
mod id;
mod load;
mod needed;
mod uses;

pub(super) use check::LevelCheck;
pub(crate) use id::{LevelChoice, LevelId};
pub(crate) use needed::LevelNeeded;

use super::HrdTime;
use crate::syntax::{Bits, Codec, Level, Point, Schedule, Sequence, Structure};

/// What a stream's level_idc and tier say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Declared {
    Level(LevelId),
    /// A level that exists, but sets no limits.
    Unlimited,
    Impossible,
}

/// How many of something a picture may have: at least one, and as many as its time allows.
#[derive(Clone, Copy, Debug)]
struct Quota {
    /// The least time for each.
    time: HrdTime,
    most: u64,
}

/// What a level allows one picture to hold.
#[derive(Clone, Copy, Debug)]
struct PictureLimits {
    /// The least time for each byte of an access unit, by MinCR. Some profiles have none.
    byte_time: Option<HrdTime>,
    slices: Option<Quota>,
    /// The most macroblocks in a slice.
    slice_size: Option<u64>,
    /// Columns and rows.
    tiles: Option<[u64; 2]>,
    /// The most pictures that one may predict from.
    references: Option<u64>,
}

/// A level's delivery, from its MaxBR and MaxCPB with their factors.
fn delivery(bit_rate: u64, cpb_size: u64) -> Schedule {
    Schedule { bit_rate, cpb_size: Bits::saturating(cpb_size), cbr: false }
}

/// What a level allows a sequence, given its picture size and profile.
#[derive(Clone, Debug)]
pub(crate) struct Limits {
    pub id: LevelId,
    /// In frames.
    pub dpb_size: u32,
    /// What sizes count: macroblocks or luma samples, and the side of one.
    unit: (&'static str, u32),
    /// The most of those in a frame, and in a second.
    frame_size: u64,
    unit_rate: u64,
    /// The largest bit rate and CPB size, by conformance point. Absent if the profile is unknown.
    buffer: Option<[Schedule; 2]>,

    /// The least time for a frame, and for a field.
    frame_time: HrdTime,
    field_time: HrdTime,
    picture: PictureLimits,
    /// A tool that the sequence uses and the level forbids.
    forbidden_tool: Option<&'static str>,
}

impl Limits {
    pub fn declared(sequence: &Sequence) -> Declared {
        match sequence.codec {
            Codec::H264 => h264::declared(sequence.level),
            Codec::H265 => h265::declared(sequence.level),
        }
    }

    /// The bytes of as many uncoded H.264 macroblocks as the level decodes in a time.
    pub fn uncoded_bytes_in(&self, time: HrdTime) -> u64 {
        time.in_units_of(HrdTime::ratio(1, 384 * self.unit_rate)).floor.max(0).cast_unsigned()
    }

    /// Nothing if the codec lacks the level: no limit is better than a wrong one.
    pub fn at(sequence: &Sequence, id: LevelId) -> Option<Self> {
        match sequence.codec {
            Codec::H264 => h264::limits(sequence, id),
            Codec::H265 => h265::limits(sequence, id),
        }
    }

    /// Those of every level, from the lowest up.
    fn ladder(sequence: &Sequence) -> Vec<Self> {
        let at = |id| Self::at(sequence, id);
        match sequence.codec {
            Codec::H264 => h264::levels().filter_map(at).collect(),
            Codec::H265 => h265::levels().filter_map(at).collect(),
        }
    }

    /// The delivery that E.2.2 infers for a stream that signals none.
    pub fn schedule(&self, point: Point) -> Option<Schedule> {
        Some(self.buffer?[point as usize])
    }

    /// The lowest level from this one up that has room for a NAL schedule, in this tier if that has one.
    pub fn raised_for(&self, sequence: &Sequence, wanted: Schedule) -> Option<LevelId> {
        // Filler counts at the VCL point too, so a constant rate has to fit that one's limits.
        let point = if wanted.cbr { Point::Vcl } else { Point::Nal };
        let fits = |limits: &Self| {
            limits.schedule(point).is_none_or(|most| wanted.bit_rate <= most.bit_rate)
                && limits.schedule(Point::Nal).is_none_or(|most| wanted.cpb_size <= most.cpb_size)
        };
        let higher = Self::ladder(sequence).into_iter().skip_while(|limits| limits.id != self.id);
        let fitting = higher.filter(|limits| {
            fits(limits) && (limits.id == self.id || limits.forbidden_tool.is_none())
        });
        fitting.map(|limits| limits.id).min_by_key(|id| id.is_high_tier != self.id.is_high_tier)
    }

    pub fn picture_time(&self, structure: Structure) -> HrdTime {
        if structure == Structure::Frame { self.frame_time } else { self.field_time }
    }
}

/// The name that the standard gives a stream's profile.
pub(crate) fn profile_name(codec: Codec, level: Level) -> Option<&'static str> {
    match codec {
        Codec::H264 => h264::profile_name(level),
        Codec::H265 => h265::profile(level).map(|profile| profile.name),
    }
}
