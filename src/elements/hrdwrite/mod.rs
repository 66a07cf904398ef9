// SPDX-License-Identifier: MPL-2.0

/**
 * SECTION:element-hrdwrite
 *
 * Writes HRD parameters, buffering period SEI and picture timing SEI into an H.264 or H.265 stream,
 * and filler data for a constant bit rate. The slices stay as they are.
 *
 * ## Example launch line
 *
 * ```shell
 * gst-launch-1.0 filesrc location=in.264 ! hrdwrite bitrate=8000000 cbr=true ! filesink location=out.264
 * ```
 */
mod formats;
mod imp;
mod settings;
mod state;

glib::wrapper! {
    pub(super) struct HrdWrite(ObjectSubclass<imp::HrdWrite>) @extends gst::Element, gst::Object;
}
