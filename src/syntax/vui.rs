// SPDX-License-Identifier: MPL-2.0

//! The start of vui_parameters(), which both codecs share and the HRD has no use for.

use super::bits::{BitReader, Result};

const EXTENDED_SAR: u32 = 255;

/// Passes over everything up to and including the chroma sample location.
pub(super) fn skip_appearance(r: &mut BitReader) -> Result<()> {
    if r.flag("aspect_ratio_info_present_flag")? && r.u(8, "aspect_ratio_idc")? == EXTENDED_SAR {
        r.skip(32, "sar_width")?;
    }
    if r.flag("overscan_info_present_flag")? {
        r.skip(1, "overscan_appropriate_flag")?;
    }
    if r.flag("video_signal_type_present_flag")? {
        r.skip(4, "video_format")?;
        if r.flag("colour_description_present_flag")? {
            r.skip(24, "colour_primaries")?;
        }
    }
    if r.flag("chroma_loc_info_present_flag")? {
        r.skip_golomb(2, "chroma_sample_loc_type")?;
    }
    Ok(())
}
