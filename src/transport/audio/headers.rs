// SPDX-License-Identifier: MPL-2.0

//! The size and the duration of an audio frame, from its header.

use bitstream_io::{BigEndian, BitRead, BitReader};

use crate::transport::packets::AudioCodec;

/// Enough for every kind of header, and no more than the shortest frame.
pub(super) const HEADER_BYTES: usize = 7;

/// By sampling_frequency_index (ISO/IEC 14496-3, Table 1.18).
const AAC_RATES: [u32; 13] =
    [96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350];
/// In kbit/s. MPEG-1's layers I to III, then MPEG-2's layer I and its other two.
const MPEG_BIT_RATES: [[u16; 14]; 5] = [
    [32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448],
    [32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384],
    [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320],
    [32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256],
    [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
];
/// In kbit/s (ATSC A/52, Table 5.18).
const AC3_BIT_RATES: [u32; 19] =
    [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640];
const AC3_RATES: [u32; 3] = [48000, 44100, 32000];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Format {
    pub samples: u32,
    pub sample_rate: u32,
    /// Only AAC's buffers depend on it. Absent if a program_config_element says it.
    pub channels: Option<u8>,
}

pub(super) struct Header {
    pub bytes: usize,
    /// Absent for LATM, whose frames say it only now and then.
    pub format: Option<Format>,
    /// Whether it is a further substream, which is decoded with the frame before it.
    pub is_substream: bool,
}

fn aac_format(samples: u32, sample_rate: u32, channel_configuration: u8) -> Format {
    let channels = match channel_configuration {
        1..=6 => Some(channel_configuration),
        7 | 11 | 12 | 14 => Some(8),
        _ => None,
    };
    Format { samples, sample_rate, channels }
}

fn mpeg(header: [u8; HEADER_BYTES]) -> Option<Header> {
    let [0xff, first @ 0xe0..=0xff, second, ..] = header else { return None };
    let (divisor, layer) = ([4, 0, 2, 1][usize::from(first >> 3 & 3)], 4 - (first >> 1 & 3));
    let sample_rate =
        [44100u32, 48000, 32000].get(usize::from(second >> 2 & 3))?.checked_div(divisor)?;
    let (table, samples, slot) = match (divisor, layer) {
        (1, 1) => (0, 384, 4),
        (1, 2) => (1, 1152, 1),
        (1, 3) => (2, 1152, 1),
        (_, 1) => (3, 384, 4),
        (_, 2) => (4, 1152, 1),
        (_, 3) => (4, 576, 1),
        _ => return None,
    };
    let bit_rate =
        1000 * u32::from(*MPEG_BIT_RATES[table].get(usize::from(second >> 4).checked_sub(1)?)?);
    let slots = samples / 8 * bit_rate / (sample_rate * slot) + u32::from(second >> 1 & 1);
    Some(Header {
        bytes: (slots * slot) as usize,
        format: Some(Format { samples, sample_rate, channels: None }),
        is_substream: false,
    })
}

fn adts(header: [u8; HEADER_BYTES]) -> Option<Header> {
    let [0xff, 0xf0 | 0xf1 | 0xf8 | 0xf9, rate, high, middle, low, blocks] = header else {
        return None;
    };
    let sample_rate = *AAC_RATES.get(usize::from(rate >> 2 & 0xf))?;
    Some(Header {
        bytes: (u32::from_be_bytes([0, high & 3, middle, low]) >> 5) as usize,
        format: Some(aac_format(
            1024 * (u32::from(blocks & 3) + 1),
            sample_rate,
            (rate & 1) << 2 | high >> 6,
        )),
        is_substream: false,
    })
}

fn loas(header: [u8; HEADER_BYTES]) -> Option<Header> {
    let [0x56, high @ 0xe0..=0xff, low, ..] = header else { return None };
    Some(Header {
        bytes: 3 + usize::from(u16::from_be_bytes([high & 0x1f, low])),
        format: None,
        is_substream: false,
    })
}

/// AC-3 and E-AC-3, which one stream can mix.
fn ac3(header: [u8; HEADER_BYTES]) -> Option<Header> {
    let [0x0b, 0x77, high, low, codes, bsid, _] = header else { return None };
    let (rate, second_code) = (AC3_RATES.get(usize::from(codes >> 6)), usize::from(codes >> 4 & 3));
    let (words, samples, sample_rate) = match (bsid >> 3, rate) {
        (..=8, Some(&rate)) => {
            let bit_rate = 1000 * AC3_BIT_RATES.get(usize::from(codes >> 1 & 0x1f))?;
            (96 * bit_rate / rate + u32::from(rate == 44100 && codes & 1 == 1), 1536, rate)
        }
        (11..=16, _) => {
            let words = 1 + u32::from(u16::from_be_bytes([high & 7, low]));
            match rate {
                Some(&rate) => (words, 256 * [1, 2, 3, 6][second_code], rate),
                None => (words, 1536, AC3_RATES.get(second_code)? / 2),
            }
        }
        _ => return None,
    };
    Some(Header {
        bytes: 2 * words as usize,
        format: Some(Format { samples, sample_rate, channels: None }),
        is_substream: bsid >> 3 > 10 && (high >> 6 == 1 || high >> 3 & 7 != 0),
    })
}

impl Header {
    pub fn read(codec: AudioCodec, header: [u8; HEADER_BYTES]) -> Option<Self> {
        let header = match codec {
            AudioCodec::Mpeg => mpeg(header),
            AudioCodec::Adts => adts(header),
            AudioCodec::Latm => loas(header),
            AudioCodec::Ac3Atsc
            | AudioCodec::Ac3Dvb
            | AudioCodec::Eac3Atsc
            | AudioCodec::Eac3Dvb => ac3(header),
            AudioCodec::Other => None,
        };
        header.filter(|header| header.bytes >= HEADER_BYTES)
    }
}

/// From the StreamMuxConfig of a LATM frame, if it has one (ISO/IEC 14496-3, 1.7.3).
pub(super) fn latm_format(frame: &[u8]) -> Option<Format> {
    let mut reader = BitReader::endian(frame.get(3..)?, BigEndian);
    let mut read = |bits: u32| reader.read_var::<u32>(bits).ok();
    fn value(read: &mut impl FnMut(u32) -> Option<u32>) -> Option<u32> {
        let bytes = read(2)? + 1;
        read(8 * bytes)
    }
    fn object_type(read: &mut impl FnMut(u32) -> Option<u32>) -> Option<u32> {
        read(5).and_then(|kind| if kind == 31 { Some(32 + read(6)?) } else { Some(kind) })
    }
    fn sample_rate(read: &mut impl FnMut(u32) -> Option<u32>) -> Option<u32> {
        read(4).and_then(|index| {
            if index == 15 { read(24) } else { AAC_RATES.get(index as usize).copied() }
        })
    }
    let (use_same_stream_mux, version) = (read(1)?, read(1)?);
    if use_same_stream_mux == 1 || (version == 1 && (read(1)? == 1 || value(&mut read).is_none())) {
        return None;
    }
    let (_same_time_framing, sub_frames, _programs_and_layers) = (read(1)?, read(6)? + 1, read(7)?);
    if version == 1 {
        value(&mut read)?;
    }
    let (mut kind, rate, channels) = (object_type(&mut read)?, sample_rate(&mut read)?, read(4)?);
    // SBR and parametric stereo name the rate of their output, and then the core's type.
    if let 5 | 29 = kind {
        sample_rate(&mut read)?;
        kind = object_type(&mut read)?;
    }
    let samples = if read(1)? == 1 { 960 } else { 1024 };
    ((1..=4).contains(&kind) && rate > 0)
        .then(|| aac_format(sub_frames * samples, rate, channels as u8))
}
