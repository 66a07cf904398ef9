// SPDX-License-Identifier: MPL-2.0

//! Buffers and events on their way from the sink pad to the source pad.

use std::sync::MutexGuard;
use std::sync::atomic::Ordering;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::enums::OnFault;
use super::imp::HrdSched;
use super::origin::Origin;
use super::settings::Reporting;
use super::state::{Item, Output, State};
use super::{CAT, lock, messages, signed};
use crate::engine::Message;

impl HrdSched {
    /// Locks the state, with the settings up to date.
    pub(super) fn current_state(&self) -> MutexGuard<'_, State> {
        let has_changed = self.settings_changed.load(Ordering::Acquire)
            && self.settings_changed.swap(false, Ordering::AcqRel);
        let settings = has_changed.then(|| *lock(&self.settings));
        let mut state = lock(&self.state);
        if let Some(settings) = settings {
            state.apply(&settings);
        }
        state
    }

    pub(super) fn chain(&self, buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        gst::trace!(CAT, imp = self, "Received {buffer:?}");
        let mut state = self.current_state();
        if state.upstream.is_none() {
            drop(state);
            self.query_upstream_latency(&mut gst::query::Latency::new());
            state = lock(&self.state);
        }
        if !state.has_caps() {
            return Err(gst::FlowError::NotNegotiated);
        }
        if state.has_failed {
            return Err(gst::FlowError::Error);
        }
        let arrival =
            state.wants_arrival(&buffer).then(|| self.obj().current_running_time()).flatten();
        state.buffer(buffer, arrival.map(signed));
        self.deliver(state)
    }

    pub(super) fn sink_event(&self, event: gst::Event) -> bool {
        gst::log!(CAT, imp = self, "Received {event:?}");
        match event.view() {
            gst::EventView::FlushStart(_) => {
                self.pacer.interrupt();
                self.watchdog.cancel();
                return self.srcpad.push_event(event);
            }
            gst::EventView::FlushStop(_) => return self.stop_flushing(event),
            _ if !event.is_serialized() => {
                return gst::Pad::event_default(&self.sinkpad, Some(&*self.obj()), event);
            }
            _ => {}
        }
        let caps = match event.view() {
            gst::EventView::Caps(caps) => {
                Some((caps.caps_owned(), Origin::trace(&self.sinkpad, &caps.caps_owned())))
            }
            _ => None,
        };
        let mut state = self.current_state();
        if let Some((caps, origin)) = caps {
            gst::debug!(CAT, imp = self, "Caps {caps} come from {origin:?}");
            if !state.set_caps(caps, origin) {
                return false;
            }
        }
        state.event(event);
        self.deliver(state).is_ok()
    }

    fn stop_flushing(&self, event: gst::Event) -> bool {
        let queued = self.pacer.resume();
        let is_sent = self.srcpad.push_event(event);
        let mut state = lock(&self.state);
        let held = state.flush();
        // Sticky events outlive a flush, but for the segment and the end of the stream.
        for item in queued.into_iter().chain(held) {
            if let Item::Event(event) = item
                && event.is_sticky()
                && !matches!(event.type_(), gst::EventType::Segment | gst::EventType::Eos)
            {
                state.event(event);
            }
        }
        self.deliver(state).is_ok() && is_sent
    }

    /// Releases the lock, and then posts and pushes what the state has ready.
    fn deliver(&self, mut state: MutexGuard<State>) -> Result<gst::FlowSuccess, gst::FlowError> {
        let mut output = state.take_output();
        drop(state);
        let items = std::mem::take(&mut output.items);
        let verdict = self.announce(&output);
        self.watchdog.watch(self, output.deadline);
        // Every item is offered even after a failure, since an unlinked pad may be linked again.
        let mut flow = Ok(gst::FlowSuccess::Ok);
        for outgoing in items {
            let result = match output.paces {
                true => self.pacer.enqueue(self, outgoing, output.is_live),
                false => push(&self.srcpad, outgoing.item),
            };
            flow = flow.and(result);
        }
        verdict.and(flow)
    }

    /// Posts the messages. Fails if one of them is a fault that is to stop the pipeline.
    pub(super) fn announce(&self, output: &Output) -> Result<(), gst::FlowError> {
        if output.has_new_latency && (output.is_live || output.paces) {
            let _ =
                self.obj().post_message(gst::message::Latency::builder().src(&*self.obj()).build());
        }
        let mut verdict = Ok(());
        for message in &output.messages {
            verdict = verdict.and(self.post_finding(message, output.reporting));
        }
        if output.is_stats_due {
            self.post(self.stats());
        }
        verdict
    }

    fn post_finding(&self, message: &Message, reporting: Reporting) -> Result<(), gst::FlowError> {
        if let Some(structure) = messages::structure(message) {
            self.post(structure);
        }
        if reporting.request_key_unit
            && matches!(message, Message::Status(status) if status.awaits_key_unit)
        {
            self.sinkpad.push_event(
                gst_video::UpstreamForceKeyUnitEvent::builder().all_headers(true).build(),
            );
        }
        match messages::alarm(message).map(|text| (text, reporting.on_fault)) {
            Some((text, OnFault::Warn)) => {
                gst::element_imp_warning!(self, gst::StreamError::Format, ("{text}"))
            }
            Some((text, OnFault::Error)) => {
                lock(&self.state).has_failed = true;
                gst::element_imp_error!(self, gst::StreamError::Format, ("{text}"));
                return Err(gst::FlowError::Error);
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn post(&self, structure: gst::Structure) {
        gst::debug!(CAT, imp = self, "Posting {structure}");
        // Without a bus there is nobody to tell.
        let _ = self
            .obj()
            .post_message(gst::message::Element::builder(structure).src(&*self.obj()).build());
    }
}

/// An event that downstream refuses does not stop the flow: if it matters, the next buffer fails.
pub(super) fn push(pad: &gst::Pad, item: Item) -> Result<gst::FlowSuccess, gst::FlowError> {
    match item {
        Item::Buffer(buffer) => pad.push(buffer),
        Item::Event(event) => {
            pad.push_event(event);
            Ok(gst::FlowSuccess::Ok)
        }
    }
}
