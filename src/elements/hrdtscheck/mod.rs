// SPDX-License-Identifier: MPL-2.0

/**
 * SECTION:element-hrdtscheck
 *
 * Passes an MPEG transport stream on unchanged. It runs the T-STD of H.222.0 and the video's own HRD
 * on every H.264 and H.265 stream in it, checks the PCRs, and posts an element message for each fault.
 *
 * ## Example launch line
 *
 * ```shell
 * gst-launch-1.0 -m udpsrc port=5000 ! hrdtscheck ! fakesink
 * ```
 */
mod imp;
mod settings;
mod state;

glib::wrapper! {
    pub(super) struct HrdTsCheck(ObjectSubclass<imp::HrdTsCheck>) @extends gst::Element, gst::Object;
}
