// SPDX-License-Identifier: MPL-2.0

/**
 * SECTION:element-hrdtssched
 *
 * Sends an MPEG transport stream again at a constant rate, in an order that keeps the buffers of every
 * program within the T-STD of H.222.0. PES packets and their timestamps stay as they are; PCRs and
 * the repetitions of the tables are new. Each buffer is seven packets, stamped with its sending time.
 *
 * ## Example launch line
 *
 * ```shell
 * gst-launch-1.0 filesrc location=in.ts ! hrdtssched bitrate=10000000 ! udpsink host=239.0.0.1 port=5000
 * ```
 */
mod imp;
mod settings;
mod state;

glib::wrapper! {
    pub(super) struct HrdTsSched(ObjectSubclass<imp::HrdTsSched>) @extends gst::Element, gst::Object;
}
