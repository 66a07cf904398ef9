// SPDX-License-Identifier: MPL-2.0

//! Posts findings, and the warnings and errors that they call for.

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::enums::OnFault;
use super::filter::Filter;
use super::messages;
use super::settings::Level;
use super::warnings::{self, Subject};
use crate::hrd::Report;
use crate::report::{Fields, Rule};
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

/// What faults do besides their element messages.
#[derive(Clone, Copy)]
pub(super) struct Actions {
    pub on_fault: OnFault,
    pub on_violation: OnFault,
}

pub(super) fn warn(
    imp: &impl Filter,
    subject: Subject,
    running_time: i64,
    text: String,
    remedy: &str,
) {
    if let Some(text) = imp.pads().warnings.admit(subject, running_time, text) {
        gst::element_imp_warning!(imp, gst::StreamError::Format, ("{text}"), ["{remedy}"]);
    }
}

/// Posts a message of the model, and does what the user asks of a fault. After an error the element has failed.
pub(super) fn report(
    imp: &impl Filter,
    stream: Option<StreamId>,
    message: &Message,
    actions: Actions,
) {
    let Some(fields) = message.fields(stream) else {
        return;
    };
    let (Some(Report::Began(began)), Some(culprit)) = (message.report(), message.culprit()) else {
        return post(imp, fields);
    };
    let (rule, culprit) = (began.fault.rule(), culprit.name());
    let remedy = message.remedy().unwrap_or_default();
    // The faults of a multiplex name their culprit already.
    let fields = fields.field_if_some("culprit", stream.is_none().then_some(culprit));
    post(imp, fields.field("remedy", remedy.clone()));
    let place =
        stream.map_or_else(String::new, |id| format!("Program {}, PID {}: ", id.program, id.pid));
    let text = place + &warnings::sentence(began, culprit);
    let action = match rule {
        Rule::Advice => OnFault::Message,
        _ if began.fault.is_violation() => actions.on_violation,
        _ => actions.on_fault,
    };
    match action {
        OnFault::Message => {}
        OnFault::Warn => warn(imp, (stream, rule), began.place.running_time, text, &remedy),
        OnFault::Error => {
            imp.pads().fail();
            gst::element_imp_error!(imp, gst::StreamError::Format, ("{text}"), ["{remedy}"]);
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
    imp.pads().warnings.reset();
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
