// SPDX-License-Identifier: MPL-2.0

//! What the targets need to know of the pictures before the present one.

use std::sync::Arc;

use super::tables::BLURAY_BIT_RATE;
use crate::hrd::needs::Needs;
use crate::hrd::{HrdTime, ParsedAu};
use crate::syntax::{Bits, Codec, Composition, Picture, Sequence, Structure};

/// A frame rate is measured over so many frames. Not over the first, whose DTS are often made up.
const RATE_FRAMES: u64 = 25;

/// Of a picture, in the light of those before it.
pub(super) struct Facts {
    /// Absent where a container may have moved the NAL units.
    pub composition: Option<Composition>,
    /// The first picture's sequence, and whether that used CABAC.
    pub first: (Arc<Sequence>, bool),
    /// Counting itself: frames since an I picture with an SPS, and B frames in a row.
    pub group_frames: u32,
    pub b_frames: u32,
    pub last: Option<Last>,
    /// Since the last picture, the last random access point and the last IDR picture.
    pub interval: HrdTime,
    pub since_random_access: HrdTime,
    pub since_idr: HrdTime,
    /// At a random access point: how far apart they have been on average.
    pub mean_random_access: Option<HrdTime>,
    /// Once in `RATE_FRAMES`.
    pub measured_rate: Option<f64>,
    /// The CPB that it needs at Blu-ray's rate.
    pub needed_cpb: Bits,
}

/// The picture before. Unlike the last of a stream, it cannot have been cut off.
#[derive(Clone, Copy)]
pub(super) struct Last {
    pub structure: Structure,
    pub slices: u32,
    pub level_idc: u8,
}

/// Since the last break.
struct Run {
    removal: HrdTime,
    last: Option<Last>,
    group_frames: u32,
    b_frames: u32,
    idr: HrdTime,
    random_access: HrdTime,
    /// The first random access point, and how many have followed it.
    random_accesses: Option<(HrdTime, u32)>,
    frames: u64,
    /// The DTS from which the frame rate is being measured.
    rate_start: Option<i64>,
    needs: Needs,
}

#[derive(Default)]
pub(super) struct History {
    first: Option<(Arc<Sequence>, bool)>,
    run: Option<Run>,
}

/// As ETSI TS 101 154 5.14.1.8.0 has it.
pub(crate) fn is_random_access_point(picture: &Picture) -> bool {
    picture.random_access || (picture.coding.is_trailing_intra && picture.coding.has_recovery_point)
}

impl Run {
    fn new(now: HrdTime) -> Self {
        Self {
            removal: now,
            last: None,
            group_frames: 0,
            b_frames: 0,
            idr: now,
            random_access: now,
            random_accesses: None,
            frames: 0,
            rate_start: None,
            needs: Needs::at(BLURAY_BIT_RATE),
        }
    }

    fn count_frame(&mut self, picture: &Picture, starts_group: bool, dts: i64) -> Option<f64> {
        let is_b = picture.sequence.codec == Codec::H264 && picture.coding.slice_type % 5 == 1;
        self.group_frames = if starts_group { 1 } else { self.group_frames.saturating_add(1) };
        self.b_frames = if is_b { self.b_frames.saturating_add(1) } else { 0 };
        self.frames += 1;
        let start =
            self.frames.is_multiple_of(RATE_FRAMES).then(|| self.rate_start.replace(dts))??;
        (dts > start).then(|| RATE_FRAMES as f64 * 1e9 / (dts - start) as f64)
    }

    fn count_random_access(&mut self, now: HrdTime) -> Option<HrdTime> {
        self.random_access = now;
        let (first, count) = self
            .random_accesses
            .map_or((now, 0), |(first, count)| (first, count.saturating_add(1)));
        self.random_accesses = Some((first, count));
        (count > 0).then(|| HrdTime::from_nanos((now - first).nanos() / i64::from(count)))
    }
}

impl History {
    pub fn interrupt(&mut self) {
        self.run = None;
    }

    pub fn take(&mut self, au: &ParsedAu, is_reframed: bool) -> Facts {
        let (picture, now) = (au.picture, au.planned.nominal_removal);
        let run = self.run.get_or_insert_with(|| Run::new(now));
        let composition = (!is_reframed).then_some(au.extent.composition);
        let starts_group = picture.coding.is_intra
            && composition.map_or(picture.random_access, |units| units.sps_count > 0);
        let is_second = picture.structure == Structure::SecondField;
        let measured_rate = if is_second {
            None
        } else {
            run.count_frame(picture, starts_group, au.place.running_time)
        };
        let (since_random_access, since_idr) = (now - run.random_access, now - run.idr);
        if picture.coding.is_idr {
            run.idr = now;
        }
        run.needs.add(now, au.extent.size.nal.low);
        Facts {
            composition,
            first: self
                .first
                .get_or_insert_with(|| (picture.sequence.clone(), picture.coding.uses_cabac))
                .clone(),
            group_frames: run.group_frames,
            b_frames: run.b_frames,
            last: run.last.replace(Last {
                structure: picture.structure,
                slices: au.extent.slices.count(),
                level_idc: picture.sequence.level.level_idc,
            }),
            interval: now - std::mem::replace(&mut run.removal, now),
            since_random_access,
            since_idr,
            mean_random_access: is_random_access_point(picture)
                .then(|| run.count_random_access(now))
                .flatten(),
            measured_rate,
            needed_cpb: run.needs.of_latest(),
        }
    }
}
