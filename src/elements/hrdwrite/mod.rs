// SPDX-License-Identifier: MPL-2.0

//! The hrdwrite element: pads and negotiation around the rewriter.

mod formats;
mod imp;
mod state;

glib::wrapper! {
    pub(super) struct HrdWrite(ObjectSubclass<imp::HrdWrite>) @extends gst::Element, gst::Object;
}
