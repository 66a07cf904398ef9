// SPDX-License-Identifier: MPL-2.0

//! The start of vui_parameters(), which both codecs share and the HRD has no use for.

use super::bits::{BitReader, Result};

const EXTENDED_SAR: u32 = 255;
/// Table E-1, from aspect_ratio_idc 1 on.
#[rustfmt::skip]
const SAMPLE_ASPECTS: [[u32; 2]; 16] = [
    [1, 1], [12, 11], [10, 11], [16, 11], [40, 33], [24, 11], [20, 11], [32, 11],
    [80, 33], [18, 11], [15, 11], [64, 33], [160, 99], [4, 3], [3, 2], [2, 1],
];

/// How the decoded pictures are to be shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Appearance {
    /// What cropping leaves of the coded frame.
    pub displayed: [u32; 2],
    /// Of luma and of chroma.
    pub bit_depths: [u32; 2],
    pub has_vui: bool,
    pub aspect_ratio_idc: u8,
    pub sample_aspect: Option<[u32; 2]>,
    /// The primaries, the transfer characteristics and the matrix.
    pub colour: Option<[u8; 3]>,
    pub is_full_range: bool,
}

impl Appearance {
    /// Reads everything up to and including the chroma sample location.
    pub(super) fn read_vui(&mut self, r: &mut BitReader) -> Result<()> {
        self.has_vui = true;
        if r.flag("aspect_ratio_info_present_flag")? {
            let idc = r.u(8, "aspect_ratio_idc")?;
            let aspect = match idc {
                EXTENDED_SAR => Some([r.u(16, "sar_width")?, r.u(16, "sar_height")?]),
                _ => SAMPLE_ASPECTS.get((idc as usize).wrapping_sub(1)).copied(),
            };
            self.aspect_ratio_idc = idc as u8;
            self.sample_aspect = aspect.filter(|aspect| !aspect.contains(&0));
        }
        if r.flag("overscan_info_present_flag")? {
            r.skip(1, "overscan_appropriate_flag")?;
        }
        if r.flag("video_signal_type_present_flag")? {
            r.skip(3, "video_format")?;
            self.is_full_range = r.flag("video_full_range_flag")?;
            if r.flag("colour_description_present_flag")? {
                let [_, colour @ ..] = r.u(24, "colour_primaries")?.to_be_bytes();
                self.colour = Some(colour);
            }
        }
        if r.flag("chroma_loc_info_present_flag")? {
            r.skip_golomb(2, "chroma_sample_loc_type")?;
        }
        Ok(())
    }
}
