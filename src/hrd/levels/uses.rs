// SPDX-License-Identifier: MPL-2.0

//! How much of each limit a sequence or a picture uses (H.264 A.3.1 to A.3.3, H.265 A.4.1, A.4.2).

use super::load::{Allowance, Load};
use super::{Limits, Quota};
use crate::hrd::HrdTime;
use crate::report::Rule;
use crate::syntax::{Codec, Point, Sequence, Structure};

/// H.264 limits the size of slices in pictures of more macroblocks than this.
const LARGEST_UNSLICED: u64 = 1620;

/// H.265 allows all of a level's tiles at this picture rate.
const TILE_RATE: u64 = 120;

#[derive(Clone, Copy)]
pub(super) struct Use {
    pub rule: Rule,
    pub used: u64,
    pub allowed: u64,
    /// What stands before and after the amount in a sentence.
    words: [&'static str; 2],
}

fn grouped(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), number % 1000),
    }
}

impl Use {
    pub fn holds(&self) -> bool {
        self.used <= self.allowed
    }

    pub fn detail(&self, limits: &Limits) -> String {
        let ([before, after], level) = (self.words, limits.id.in_words());
        let [used, allowed] = [self.used, self.allowed].map(grouped);
        match self.rule {
            Rule::LevelTool => format!("{before} {after}, which level {level} does not allow."),
            _ => format!("{before} {used} {after}, and level {level} allows {allowed}."),
        }
    }
}

/// Of several uses under one rule, the one that is nearest to its limit.
fn worst(uses: impl IntoIterator<Item = Use>) -> Option<Use> {
    let cross = |one: &Use, other: &Use| u128::from(one.used) * u128::from(other.allowed);
    uses.into_iter()
        .reduce(|one, other| if cross(&other, &one) > cross(&one, &other) { other } else { one })
}

impl Quota {
    fn within(self, time: Option<HrdTime>) -> u64 {
        time.map_or(self.most, |time| {
            (time.in_units_of(self.time).floor.max(1) as u64).min(self.most)
        })
    }
}

impl Limits {
    fn units(&self, sequence: &Sequence) -> [u64; 2] {
        [sequence.width, sequence.height].map(|samples| u64::from(samples / self.unit.1))
    }

    /// The limits that need no timing, each rule once.
    pub(super) fn sequence_uses(&self, sequence: &Sequence) -> impl Iterator<Item = Use> {
        let ([across, down], unit) = (self.units(sequence), self.unit.0);
        let (rule, side) = (Rule::LevelPictureSize, (8 * self.frame_size).isqrt());
        let size = worst([
            Use {
                rule,
                used: across * down,
                allowed: self.frame_size,
                words: ["The picture has", unit],
            },
            Use {
                rule,
                used: across.max(down),
                allowed: side,
                words: ["A side of the picture has", unit],
            },
        ]);
        let dpb = Use {
            rule: Rule::LevelDpbSize,
            used: sequence.dpb.size.unwrap_or(0).max(sequence.dpb.max_references).into(),
            allowed: self.dpb_size.into(),
            words: ["At this picture size the stream needs a DPB of", "frames"],
        };
        let tool = Use {
            rule: Rule::LevelTool,
            used: self.forbidden_tool.is_some().into(),
            allowed: 0,
            words: ["The stream uses", self.forbidden_tool.unwrap_or_default()],
        };
        let buffers = Point::BOTH.map(|point| self.buffer_uses(sequence, point));
        let [rate, cpb] =
            [0, 1].map(|index| worst(buffers.iter().flatten().map(|uses| uses[index])));
        [size, Some(dpb), Some(tool), rate, cpb].into_iter().flatten()
    }

    /// One schedule within the limits is enough. Rates rise with the index, and sizes fall.
    fn buffer_uses(&self, sequence: &Sequence, point: Point) -> Option<[Use; 2]> {
        let (schedules, allowed) = (sequence.hrd.as_ref()?.at(point), self.schedule(point)?);
        let rate = schedules.iter().map(|schedule| schedule.bit_rate).min()?;
        let needs_one_for_both = sequence.codec == Codec::H264 && rate <= allowed.bit_rate;
        let candidates = schedules
            .iter()
            .filter(|schedule| !needs_one_for_both || schedule.bit_rate <= allowed.bit_rate);
        let size = candidates.map(|schedule| schedule.cpb_size.unsigned()).min()?;
        let [lowest, smallest] = match point {
            Point::Nal => ["The lowest NAL bit rate is", "The smallest NAL CPB has"],
            Point::Vcl => ["The lowest VCL bit rate is", "The smallest VCL CPB has"],
        };
        Some([
            Use {
                rule: Rule::LevelBitRate,
                used: rate,
                allowed: allowed.bit_rate,
                words: [lowest, "bit/s"],
            },
            Use {
                rule: Rule::LevelCpbSize,
                used: size,
                allowed: allowed.cpb_size.unsigned(),
                words: [smallest, "bits"],
            },
        ])
    }

    /// The limits on one picture, each rule once.
    pub(super) fn picture_uses(
        &self,
        sequence: &Sequence,
        load: &Load,
    ) -> impl Iterator<Item = Use> {
        let time = match load.allowance {
            Allowance::Interval(time) => Some(time),
            Allowance::First(late) => Some(self.picture_time(load.structure) + late),
            Allowance::Unknown => None,
        };
        let count = |rule, used: u64, allowed, what| Use {
            rule,
            used,
            allowed,
            words: ["The picture has", what],
        };
        let bytes = self.picture.byte_time.zip(time).map(|(each, time)| {
            count(
                Rule::LevelCompression,
                load.bytes,
                Quota { time: each, most: u64::MAX }.within(Some(time)),
                "bytes",
            )
        });
        let slices = self.picture.slices.map(|quota| {
            count(Rule::LevelSlices, load.slices.into(), quota.within(time), "slices")
        });
        let [across, down] = self.units(sequence);
        let is_large =
            (across * down) >> u32::from(load.structure != Structure::Frame) > LARGEST_UNSLICED;
        let slice_size = if is_large { self.picture.slice_size } else { None };
        let slice_size = slice_size.map(|most| {
            count(Rule::LevelSliceSize, load.largest_slice.into(), most, "macroblocks in one slice")
        });
        let [columns, rows] = load.reach.tiles.map(u64::from);
        let tiles = if columns * rows > 1 { self.picture.tiles } else { None };
        let tiles = tiles.and_then(|[most_columns, most_rows]| {
            let most = most_columns * most_rows;
            let quota = Quota { time: HrdTime::ratio(1, TILE_RATE * most), most };
            // The first picture's share goes by its size.
            let time = match load.allowance {
                Allowance::First(late) => {
                    Some(HrdTime::ratio(across * down, TILE_RATE * self.frame_size) + late)
                }
                _ => time,
            };
            worst([
                count(Rule::LevelTiles, columns, most_columns, "tile columns"),
                count(Rule::LevelTiles, rows, most_rows, "tile rows"),
                count(Rule::LevelTiles, columns * rows, quota.within(time), "tiles"),
            ])
        });
        let references = self.picture.references.map(|most| {
            count(Rule::LevelReferences, load.reach.references.into(), most, "references in use")
        });
        [bytes, slices, slice_size, tiles, references].into_iter().flatten()
    }

    /// Says that pictures of this structure come `interval` apart, which is too fast.
    pub(super) fn too_fast(
        &self,
        sequence: &Sequence,
        structure: Structure,
        interval: HrdTime,
    ) -> String {
        let ([across, down], level) = (self.units(sequence), self.id.in_words());
        let units = (across * down) >> u32::from(structure != Structure::Frame);
        let rate = (units as f64 / interval.seconds()).round() as u64;
        let timing = format!("The picture comes {interval} after the one before");
        match interval > HrdTime::ZERO && rate > self.unit_rate {
            true => {
                let [rate, allowed] = [rate, self.unit_rate].map(grouped);
                format!(
                    "{timing}, which is {rate} {} a second, and level {level} allows {allowed}.",
                    self.unit.0
                )
            }
            false => format!("{timing}, and level {level} needs {}.", self.picture_time(structure)),
        }
    }
}
