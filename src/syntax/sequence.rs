// SPDX-License-Identifier: MPL-2.0

//! What the active parameter sets say, in terms that suit both codecs.

use super::bits::{BitReader, Result};
use super::{Appearance, Bits};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Codec {
    H264,
    H265,
}

impl Codec {
    /// Of a NAL unit.
    pub fn header_bytes(self) -> usize {
        match self {
            Self::H264 => 1,
            Self::H265 => 2,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::H264 => "H.264",
            Self::H265 => "H.265",
        }
    }
}

/// A conformance point: Type II counts every byte, Type I only slices and filler data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Point {
    Nal,
    Vcl,
}

impl Point {
    pub const BOTH: [Self; 2] = [Self::Nal, Self::Vcl];

    pub fn name(self) -> &'static str {
        match self {
            Self::Nal => "nal",
            Self::Vcl => "vcl",
        }
    }
}

/// One delivery schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Schedule {
    /// Bits per second.
    pub bit_rate: u64,
    pub cpb_size: Bits,
    pub cbr: bool,
}

/// The exponents that hrd_parameters() applies to all its rates and sizes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Scales {
    pub bit_rate: u32,
    pub cpb_size: u32,
}

impl Scales {
    pub fn read(r: &mut BitReader) -> Result<Self> {
        Ok(Self { bit_rate: r.u(4, "bit_rate_scale")?, cpb_size: r.u(4, "cpb_size_scale")? })
    }

    /// BitRate and CpbSize (H.264 E-71 and E-72, H.265 E-52 to E-55).
    pub fn schedule(self, rate_minus1: u32, size_minus1: u32, cbr: bool) -> Schedule {
        Schedule {
            bit_rate: (u64::from(rate_minus1) + 1) << (6 + self.bit_rate),
            cpb_size: Bits((i64::from(size_minus1) + 1) << (4 + self.cpb_size)),
            cbr,
        }
    }
}

/// The widths in bits of the SEI fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Widths {
    pub initial_delay: u32,
    pub removal_delay: u32,
    pub output_delay: u32,
    /// H.264 only.
    pub time_offset: u32,
}

impl Widths {
    pub(super) fn read(r: &mut BitReader) -> Result<Self> {
        Ok(Self {
            initial_delay: r.u(5, "initial_cpb_removal_delay_length_minus1")? + 1,
            removal_delay: r.u(5, "cpb_removal_delay_length_minus1")? + 1,
            output_delay: r.u(5, "dpb_output_delay_length_minus1")? + 1,
            time_offset: 0,
        })
    }
}

/// H.265's parameters for running the CPB by decoding unit.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct SubPicture {
    /// Sub-ticks in a tick.
    pub tick_divisor: u32,
    pub increment_width: u32,
    pub output_delay_width: u32,
    /// Whether picture timing SEI, and not decoding unit information SEI, times the units.
    pub in_picture_timing: bool,
    /// By conformance point.
    pub schedules: [Vec<Schedule>; 2],
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct HrdParameters {
    /// By conformance point.
    pub schedules: [Vec<Schedule>; 2],
    pub low_delay: bool,
    pub widths: Widths,
    /// Whether H.264's two points give the same widths, as they must.
    pub has_unlike_widths: bool,
    pub sub_picture: Option<SubPicture>,
}

impl HrdParameters {
    pub fn at(&self, point: Point) -> &[Schedule] {
        &self.schedules[point as usize]
    }
}

/// A clock tick of `units / scale` seconds, as signalled: either may be 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tick {
    pub units: u32,
    pub scale: u32,
}

impl Tick {
    pub(super) fn read(r: &mut BitReader) -> Result<Self> {
        Ok(Self { units: r.u(32, "num_units_in_tick")?, scale: r.u(32, "time_scale")? })
    }
}

/// How far the stream promises evenly spaced output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum FixedRate {
    #[default]
    No,
    WithinSequence,
    AcrossSequences,
}

/// The profile, tier and level that a stream claims.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Level {
    pub profile_idc: u8,
    /// From the top bit down: H.264's constraint_set flags, or H.265's constraint flags from
    /// general_max_12bit_constraint_flag on.
    pub constraints: u16,
    pub high_tier: bool,
    pub level_idc: u8,
    /// H.265's profile compatibility flags, and the four flags from progressive_source_flag on.
    pub compatibility: u32,
    pub source_flags: u8,
}

impl Level {
    pub fn constraint(&self, index: u32) -> bool {
        self.constraints & (0x8000 >> index) != 0
    }
}

/// The coding tools that levels restrict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tools {
    /// H.264's frame_mbs_only_flag is 0, or H.265's field_seq_flag is 1.
    pub has_fields: bool,
    /// H.264's direct_8x8_inference_flag is 0.
    pub has_fine_direct: bool,
    /// The side of a macroblock or a coding tree block.
    pub block_size: u32,
    /// H.265's sps_extension_present_flag.
    pub has_extension: bool,
}

/// The bits of an uncoded block of luma samples with its chroma.
pub(super) fn raw_bits(samples: u64, chroma_format: u32, [luma, chroma]: [u32; 2]) -> u64 {
    let chroma_samples = samples * [0, 1, 2, 4][chroma_format as usize & 3] / 2;
    samples * u64::from(luma) + chroma_samples * u64::from(chroma)
}

/// Reads a cropping window whose offsets count in `units`, and returns what it leaves of `size`.
pub(super) fn read_cropped(r: &mut BitReader, size: [u32; 2], units: [u32; 2]) -> Result<[u32; 2]> {
    let mut left = size;
    for side in [0, 0, 1, 1] {
        left[side] = left[side].saturating_sub(r.ue("crop_offset")?.saturating_mul(units[side]));
    }
    Ok(left)
}

/// SubWidthC and SubHeightC.
pub(super) fn chroma_steps(chroma_format: u32) -> [u32; 2] {
    [[1, 1], [2, 2], [2, 1], [1, 1]][chroma_format as usize & 3]
}

/// What a sequence asks of the DPB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DpbDemand {
    /// In frames, where signalled.
    pub size: Option<u32>,
    /// Frames that may precede another in decoding order and follow it in output, where known.
    pub reorder_depth: Option<u32>,
    /// SpsMaxLatencyPictures: how many may be decoded after a picture and output before it.
    pub max_latency: Option<u32>,
    pub max_references: u32,
}

/// What is wrong with parameter sets that can still be used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Defects {
    /// The syntax element inside which the SPS ends.
    pub truncated_in: Option<&'static str>,
    /// The VPS's tick, if the VUI gives another.
    pub vps_tick: Option<Tick>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Sequence {
    pub codec: Codec,
    pub level: Level,
    /// The coded frame, in luma samples.
    pub width: u32,
    pub height: u32,
    pub appearance: Appearance,
    pub tools: Tools,
    /// The most bytes that the slices of a frame may have, if max_bytes_per_pic_denom says.
    pub max_frame_bytes: Option<u64>,
    pub tick: Option<Tick>,
    /// Ticks that a plain frame lasts, or a field in a field sequence.
    pub frame_ticks: u32,
    pub fixed_rate: FixedRate,
    pub has_pic_struct: bool,
    pub hrd: Option<HrdParameters>,
    pub dpb: DpbDemand,
    pub defects: Defects,
}

impl Sequence {
    /// Whether each picture is a field: H.265's field_seq_flag.
    pub fn is_field_sequence(&self) -> bool {
        self.codec == Codec::H265 && self.tools.has_fields
    }

    /// The ticks in a frame, which is two pictures of a field sequence.
    pub fn whole_frame_ticks(&self) -> u64 {
        u64::from(self.frame_ticks) << u32::from(self.is_field_sequence())
    }

    /// What is shown of a frame, which is two pictures of a field sequence.
    pub fn frame_size(&self) -> [u32; 2] {
        let [width, height] = self.appearance.displayed;
        [width, height << u32::from(self.is_field_sequence())]
    }

    /// The least DPB size that holds the declared references and reordering, in frames.
    pub fn least_dpb_size(&self, reorder_depth: u32) -> u32 {
        // H.265 counts the picture that is being decoded.
        self.dpb.max_references.max(reorder_depth) + u32::from(self.codec == Codec::H265)
    }
}
