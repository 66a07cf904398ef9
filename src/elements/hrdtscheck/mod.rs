// SPDX-License-Identifier: MPL-2.0

//! The hrdtscheck element: passes a transport stream on unchanged, and says what the multiplex finds.

mod imp;
mod puller;
mod state;
mod structures;

glib::wrapper! {
    pub(super) struct HrdTsCheck(ObjectSubclass<imp::HrdTsCheck>) @extends gst::Element, gst::Object;
}
