// SPDX-License-Identifier: MPL-2.0

/**
 * SECTION:element-hrdsched
 *
 * Runs the hypothetical reference decoder (HRD) of H.264 or H.265 on a stream. It sets each buffer's
 * DTS and PTS to its CPB removal and DPB output time, unless upstream's are valid and differ, and
 * posts an element message for each overflow, underflow and broken rule. With `sync=true` it also
 * releases each buffer at its removal time.
 *
 * ## Example launch lines
 *
 * ```shell
 * gst-launch-1.0 -m filesrc location=in.264 ! h264parse ! hrdsched ! mp4mux ! filesink location=out.mp4
 * gst-launch-1.0 udpsrc port=5000 ! tsdemux ! h265parse ! hrdsched sync=true ! avdec_h265 ! autovideosink
 * ```
 */
mod imp;
mod pacer;
mod settings;
mod state;

glib::wrapper! {
    pub(super) struct HrdSched(ObjectSubclass<imp::HrdSched>) @extends gst::Element, gst::Object;
}
