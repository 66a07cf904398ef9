// SPDX-License-Identifier: MPL-2.0

//! The sizes and rates of the T-STD for audio (2.4.2.4).

use crate::transport::packets::AudioCodec;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct AudioSizes {
    /// In bits.
    pub b: u64,
    /// Rx.
    pub tb_rate: u64,
    /// In seconds.
    pub longest_stay: i64,
    /// False where the most lenient of several figures is taken.
    pub is_settled: bool,
}

impl AudioSizes {
    pub(super) fn of(codec: AudioCodec, channels: Option<u8>) -> Self {
        let (bytes, tb_rate, is_settled) = match (codec, channels) {
            (AudioCodec::Adts | AudioCodec::Latm, Some(3..)) => (8976, 5_529_600, true),
            (AudioCodec::Adts | AudioCodec::Latm, None) => (51_216, 33_177_600, false),
            (AudioCodec::Ac3Atsc, _) => (2592, 2_000_000, true),
            (AudioCodec::Ac3Dvb | AudioCodec::Eac3Dvb, _) => (5696, 2_000_000, true),
            (AudioCodec::Eac3Atsc, _) => (12_896, 2_000_000, false),
            _ => (3584, 2_000_000, true),
        };
        // LATM is a stream of ISO/IEC 14496, which may wait as long as video.
        Self {
            b: 8 * bytes,
            tb_rate,
            longest_stay: if codec == AudioCodec::Latm { 10 } else { 1 },
            is_settled,
        }
    }
}

impl AudioCodec {
    /// Stable: programs match on it.
    pub fn name(self) -> &'static str {
        ["mpa", "adts", "latm", "ac3", "ac3", "eac3", "eac3", "unknown"][self as usize]
    }

    pub fn in_words(self) -> &'static str {
        [
            "MPEG audio",
            "AAC in ADTS",
            "AAC in LATM",
            "AC-3 (ATSC)",
            "AC-3 (DVB)",
            "E-AC-3 (ATSC)",
            "E-AC-3 (DVB)",
            "other audio",
        ][self as usize]
    }
}
