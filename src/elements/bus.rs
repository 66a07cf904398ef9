// SPDX-License-Identifier: MPL-2.0

//! Posts findings, and the warnings and errors that they call for.

use gst::prelude::*;

use super::CAT;
use super::enums::OnFault;
use super::settings::Settings;

pub(super) fn post(element: &impl IsA<gst::Element>, structure: gst::Structure) {
    let element = element.as_ref();
    gst::debug!(CAT, obj = element, "Posting {structure}");
    // Without a bus there is nobody to tell.
    let _ = element.post_message(gst::message::Element::builder(structure).src(element).build());
}

/// Does what `on-fault` asks for an alarm. `fail` is called ahead of an error.
pub(super) fn raise(
    element: &impl IsA<gst::Element>,
    alarm: Option<String>,
    on_fault: OnFault,
    fail: impl FnOnce(),
) -> Result<(), gst::FlowError> {
    match (alarm, on_fault) {
        (Some(text), OnFault::Warn) => {
            gst::element_warning!(element.as_ref(), gst::StreamError::Format, ("{text}"))
        }
        (Some(text), OnFault::Error) => {
            fail();
            gst::element_error!(element.as_ref(), gst::StreamError::Format, ("{text}"));
            return Err(gst::FlowError::Error);
        }
        _ => {}
    }
    Ok(())
}

/// Refuses to start with settings that mean nothing.
pub(super) fn check_settings(
    element: &impl IsA<gst::Element>,
    settings: &Settings,
) -> Result<(), gst::StateChangeError> {
    if settings.level != Some(Err(())) {
        return Ok(());
    }
    gst::element_error!(
        element.as_ref(),
        gst::LibraryError::Settings,
        ("The level must be 'declared', or one such as 4.1, 1b or 5.1-high")
    );
    Err(gst::StateChangeError)
}
