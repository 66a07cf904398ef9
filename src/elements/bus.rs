// SPDX-License-Identifier: MPL-2.0

//! Posts findings, and the warnings and errors that they call for.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::enums::OnFault;
use super::filter::Filter;
use super::messages;
use super::settings::Level;
use crate::report::Fields;
use crate::transport::{Message, StreamId};

pub(super) fn post<F: Filter>(imp: &F, fields: Fields) {
    let structure = messages::structure(fields);
    gst::debug!(F::category(), imp = imp, "Posting {structure}");
    // Without a bus there is nobody to tell.
    let _ =
        imp.obj().post_message(gst::message::Element::builder(structure).src(&*imp.obj()).build());
}

pub(super) fn post_latency<F: Filter>(imp: &F, latency: i64) {
    gst::info!(F::category(), imp = imp, "The latency is now {}", super::clock_time(latency));
    let _ = imp.obj().post_message(gst::message::Latency::builder().src(&*imp.obj()).build());
}

/// Posts a message of the model, and does what `on-fault` asks. After an error the element has failed.
pub(super) fn report(
    imp: &impl Filter,
    stream: Option<StreamId>,
    message: &Message,
    on_fault: OnFault,
) {
    if let Some(fields) = message.fields(stream) {
        post(imp, fields);
    }
    let Some(alarm) = message.report().and_then(messages::alarm) else {
        return;
    };
    let place =
        stream.map_or_else(String::new, |id| format!("Program {}, PID {}: ", id.program, id.pid));
    match on_fault {
        OnFault::Message => {}
        OnFault::Warn => {
            gst::element_imp_warning!(imp, gst::StreamError::Format, ("{place}{alarm}"))
        }
        OnFault::Error => {
            imp.pads().fail();
            gst::element_imp_error!(imp, gst::StreamError::Format, ("{place}{alarm}"));
        }
    }
}

/// Prepares for a run. Refuses to start with a level that means nothing.
pub(super) fn start<F: Filter>(
    imp: &F,
    level: Level,
    settings: &impl std::fmt::Debug,
) -> Result<(), gst::StateChangeError> {
    gst::debug!(F::category(), imp = imp, "Starting with {settings:?}");
    imp.pads().reset();
    if let Some(type_find) = imp.type_find() {
        type_find.reset();
    }
    if level == Level::Invalid {
        gst::element_imp_error!(
            imp,
            gst::LibraryError::Settings,
            ("The level must be 'declared', or one such as 4.1, 1b or 5.1-high")
        );
        return Err(gst::StateChangeError);
    }
    Ok(())
}
