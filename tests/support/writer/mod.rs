// SPDX-License-Identifier: MPL-2.0

//! Writes streams whose headers and HRD signalling are exactly as a test wants them. The slice
//! data is padding, so they cannot be decoded.

mod bits;
mod h264;
mod h265;

use bits::Nal;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    H264,
    H265,
}

pub const CODECS: [Codec; 2] = [Codec::H264, Codec::H265];

/// The rate must be a multiple of 64, and the size of 16.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    pub bit_rate: u32,
    pub cpb_size: u32,
    pub cbr: bool,
}

/// Where the times of decoding units are given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnitTiming {
    CommonIncrement,
    OwnIncrements,
    UnitInfo,
}

/// A sub-tick is this fraction of a tick.
pub const TICK_DIVISOR: u32 = 100;

#[derive(Clone, Debug)]
pub struct Hrd {
    pub nal: Vec<Schedule>,
    pub vcl: Vec<Schedule>,
    pub low_delay: bool,
    /// Of the removal delay. The other delays have 32 bits.
    pub counter_width: u32,
    pub in_vps: bool,
    /// With the schedule for running by decoding unit.
    pub sub_picture: Option<(UnitTiming, Schedule)>,
}

/// The parameter sets.
#[derive(Clone, Debug)]
pub struct Stream {
    pub codec: Codec,
    pub id: u32,
    pub width: u32,
    pub height: u32,
    /// Ten times the level.
    pub level: u32,
    pub tick: Option<(u32, u32)>,
    pub fixed_rate: bool,
    pub hrd: Option<Hrd>,
    pub has_pic_struct: bool,
    /// Counted as H.264 does: without the picture being decoded.
    pub dpb_size: u32,
    pub max_references: u32,
    pub reorder_depth: u32,
    /// H.264's pic_order_cnt_type. Type 1 counts 2 for each reference frame.
    pub order_type: u32,
    pub gaps_allowed: bool,
    /// The NAL schedule of the lower one of two H.265 temporal sub-layers.
    pub lower_layer: Option<Schedule>,
    pub quirks: Quirks,
}

/// Header fields that only the tests of one rule set.
#[derive(Clone, Copy, Debug, Default)]
pub struct Quirks {
    /// H.264: no direct_8x8_inference_flag, max_bytes_per_pic_denom, the VCL time_offset_length.
    pub fine_direct: bool,
    pub size_denominator: u32,
    pub vcl_offset_width: u32,
    /// H.264 counts 1 for each frame, not 2.
    pub counts_frames: bool,
    /// H.265.
    pub latency_increase_plus1: u32,
    pub tiles: Option<[u32; 2]>,
    pub vps_tick: Option<(u32, u32)>,
    /// Added to the SPS id in a buffering period.
    pub period_id_error: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    Idr,
    /// For H.264, an I picture with a recovery point.
    Cra,
    BlaWithoutLeading,
    #[default]
    Reference,
    Disposable,
    Rasl,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Period {
    pub delay: u32,
    pub offset: u32,
    /// Delay, offset, and without sub-picture parameters cpb_delay_offset and dpb_delay_offset.
    pub alternative: Option<[u32; 4]>,
    pub concatenation: Option<u32>,
}

/// In ticks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timing {
    pub removal: u64,
    pub output: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Unit {
    pub bytes: usize,
    /// Sub-ticks before the access unit.
    pub lead: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Picture {
    pub kind: Kind,
    /// In frames. H.264 counts twice that, and one more for a bottom field.
    pub order: i32,
    pub period: Option<Period>,
    pub timing: Option<Timing>,
    /// The whole access unit, if it has no `units`.
    pub bytes: usize,
    pub pic_struct: u32,
    /// The `order` of the H.265 references.
    pub references: Vec<i32>,
    /// H.264: how many reference frames back the first list entry is to be.
    pub first_reference: Option<u32>,
    /// H.264: the memory management operations with their arguments.
    pub operations: Vec<u32>,
    pub skipped_frame_nums: u32,
    pub bottom_field: Option<bool>,
    pub discards_prior: bool,
    pub ends_sequence: bool,
    pub temporal_id: u8,
    /// The nested SEI for the lower sub-layer.
    pub nested: Option<(Option<Period>, Timing)>,
    pub units: Vec<Unit>,
    /// Sub-ticks added to the output delay by decoding unit.
    pub unit_output_skew: u32,
}

impl Picture {
    fn is_random_access(&self) -> bool {
        matches!(self.kind, Kind::Idr | Kind::Cra | Kind::BlaWithoutLeading)
    }
}

pub const BIT_RATE: u32 = 200_000;
pub const PICTURE_BYTES: usize = 1000;
pub const FRAME: i64 = 40_000_000;
pub const INITIAL_DELAY: u32 = 45_000;

impl Stream {
    /// 25 frames a second, at a rate that `PICTURE_BYTES` just fill, with a CPB of one second.
    pub fn new(codec: Codec) -> Self {
        let schedule = Schedule { bit_rate: BIT_RATE, cpb_size: BIT_RATE, cbr: false };
        Self {
            codec,
            id: 0,
            width: 320,
            height: 240,
            level: 30,
            tick: Some((1, if codec == Codec::H264 { 50 } else { 25 })),
            fixed_rate: true,
            hrd: Some(Hrd {
                nal: vec![schedule],
                vcl: Vec::new(),
                low_delay: false,
                counter_width: 32,
                in_vps: false,
                sub_picture: None,
            }),
            has_pic_struct: false,
            dpb_size: 2,
            max_references: 2,
            reorder_depth: 0,
            order_type: 0,
            gaps_allowed: false,
            lower_layer: None,
            quirks: Quirks::default(),
        }
    }

    pub fn cbr(codec: Codec) -> Self {
        let mut stream = Self::new(codec);
        stream.hrd().nal[0].cbr = true;
        stream
    }

    pub fn reordered(self) -> Self {
        Self { reorder_depth: 1, ..self }
    }

    pub fn without_hrd(self) -> Self {
        Self { hrd: None, ..self }
    }

    pub fn hrd(&mut self) -> &mut Hrd {
        self.hrd.as_mut().unwrap()
    }

    pub fn frame_ticks(&self) -> u32 {
        if self.codec == Codec::H264 { 2 } else { 1 }
    }

    /// Picture `index` of a conforming stream with an IDR picture every `group`. With a reorder
    /// depth, two disposable pictures follow each P picture, and `group` must be 3n + 1.
    pub fn picture(&self, index: usize, group: usize) -> Picture {
        let position = (index % group) as i32;
        let is_reordered = self.reorder_depth > 0;
        let anchor = (position + 2) / 3 * 3;
        let (kind, order, references) = match position {
            0 => (Kind::Idr, 0, vec![]),
            _ if !is_reordered => (Kind::Reference, position, vec![position - 1]),
            _ if position % 3 == 1 => (Kind::Reference, anchor, vec![anchor - 3]),
            _ => (Kind::Disposable, position - 1, vec![anchor - 3, anchor]),
        };
        let since_period = if position == 0 && index > 0 { group as u64 } else { position as u64 };
        let timing = Timing {
            removal: since_period * u64::from(self.frame_ticks()),
            output: (order - position + i32::from(is_reordered)) as u32 * self.frame_ticks(),
        };
        let period = Period { delay: INITIAL_DELAY, offset: INITIAL_DELAY, ..Period::default() };
        Picture {
            kind,
            order,
            period: self.hrd.as_ref().filter(|_| position == 0).map(|_| period),
            timing: self.hrd.as_ref().map(|_| timing),
            bytes: PICTURE_BYTES,
            references,
            ..Picture::default()
        }
    }

    pub fn pictures(&self, count: usize, group: usize) -> Vec<Picture> {
        (0..count).map(|index| self.picture(index, group)).collect()
    }

    /// One byte stream for each picture.
    pub fn write(&self, pictures: &[Picture]) -> Vec<Vec<u8>> {
        let mut writer = Writer::new(self.clone());
        pictures.iter().map(|picture| writer.write(picture)).collect()
    }
}

pub struct Writer {
    stream: Stream,
    frames: h264::Frames,
}

impl Writer {
    pub fn new(stream: Stream) -> Self {
        Self { stream, frames: h264::Frames::default() }
    }

    pub fn write(&mut self, picture: &Picture) -> Vec<u8> {
        let mut out = Vec::new();
        match self.stream.codec {
            Codec::H264 => h264::write(&self.stream, picture, &mut self.frames, &mut out),
            Codec::H265 => h265::write(&self.stream, picture, &mut out),
        }
        out
    }
}

/// Appends a slice, padded so that `out` has at least `total` bytes.
fn put_slice(mut slice: Nal, total: usize, out: &mut Vec<u8>) {
    slice.u(8, 0xaau8);
    slice.put(out);
    out.resize(total.max(out.len()), 0xaa);
}

/// Splits a byte stream at its start codes, which are kept.
pub fn nal_units(data: &[u8]) -> Vec<&[u8]> {
    let codes = data.windows(3).enumerate().filter(|(_, bytes)| *bytes == [0, 0, 1]);
    let mut starts: Vec<_> =
        codes.map(|(at, _)| if at > 0 && data[at - 1] == 0 { at - 1 } else { at }).collect();
    starts.push(data.len());
    starts.windows(2).map(|pair| &data[pair[0]..pair[1]]).collect()
}
