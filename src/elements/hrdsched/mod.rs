// SPDX-License-Identifier: MPL-2.0

//! The hrdsched element: pads and pacing around the engine.

mod dataflow;
mod imp;
mod pacer;
mod queries;
mod state;

glib::wrapper! {
    pub(super) struct HrdSched(ObjectSubclass<imp::HrdSched>) @extends gst::Element, gst::Object;
}
