// SPDX-License-Identifier: MPL-2.0

//! Buffers and events on their way from the sink pad to the source pad.

use std::sync::MutexGuard;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::imp::HrdSched;
use super::state::{Output, State};
use crate::elements::origin::Origin;
use crate::elements::outlet::{Item, outlives_flush};
use crate::elements::settings::Reporting;
use crate::elements::watchdog::{Watchdog, Watched};
use crate::elements::{CAT, bus, lock, messages, signed};
use crate::engine::Message;

/// How downstream took what was pushed.
pub(super) struct Delivery {
    flow: Result<gst::FlowSuccess, gst::FlowError>,
    /// False if the last item was an event that was refused. One that has to wait counts as taken.
    is_event_taken: bool,
}

impl HrdSched {
    /// Locks the state, with the settings up to date.
    pub(super) fn current_state(&self) -> MutexGuard<'_, State> {
        let settings = self.settings.take_changed();
        let mut state = lock(&self.state);
        if let Some(settings) = settings {
            state.apply(&settings);
        }
        state
    }

    pub(super) fn chain(&self, buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        gst::trace!(CAT, imp = self, "Received {buffer:?}");
        let mut state = self.current_state();
        if let Some(caps) = state.caps_to_trace() {
            drop(state);
            self.query_upstream_latency(&mut gst::query::Latency::new());
            let origin = Origin::trace(&self.sinkpad, &caps);
            state = lock(&self.state);
            state.set_origin(origin);
        }
        state.buffer(buffer, || self.obj().current_running_time().map(signed))?;
        self.deliver(state).flow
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
        self.deliver(state).is_event_taken
    }

    fn stop_flushing(&self, event: gst::Event) -> bool {
        let queued = self.pacer.resume();
        let is_sent = self.srcpad.push_event(event);
        let mut state = lock(&self.state);
        let held = state.flush();
        for item in queued.into_iter().chain(held) {
            if let Item::Event(event) = item
                && outlives_flush(&event)
            {
                state.event(event);
            }
        }
        self.deliver(state);
        is_sent
    }

    /// Releases the lock, and then posts and pushes what the state has ready.
    #[inline]
    pub(super) fn deliver(&self, mut state: MutexGuard<State>) -> Delivery {
        state.collect();
        let Some(buffer) = state.take_lone_buffer() else {
            return self.deliver_all(state);
        };
        drop(state);
        Delivery { flow: self.srcpad.push(buffer), is_event_taken: true }
    }

    #[inline(never)]
    fn deliver_all(&self, mut state: MutexGuard<State>) -> Delivery {
        let (items, output) = (state.take_items(), state.take_output());
        drop(state);
        let verdict = self.announce(&output);
        self.watchdog.watch(self, output.deadline);
        // Every item is offered even after a failure, since an unlinked pad may be linked again.
        let (mut flow, mut is_event_taken) = (Ok(gst::FlowSuccess::Ok), true);
        for outgoing in items {
            if outgoing.item.renews_flow() {
                flow = Ok(gst::FlowSuccess::Ok);
            }
            match outgoing.item {
                _ if output.paces => {
                    let is_event = matches!(outgoing.item, Item::Event(_));
                    let result = self.pacer.enqueue(self, outgoing, output.is_live);
                    (flow, is_event_taken) = (flow.and(result), !is_event || result.is_ok());
                }
                Item::Buffer(buffer) => {
                    (flow, is_event_taken) = (flow.and(self.srcpad.push(buffer)), true)
                }
                Item::Event(event) => {
                    if event.type_() == gst::EventType::Eos
                        && flow == Err(gst::FlowError::NotNegotiated)
                    {
                        self.report_unseen(gst::FlowError::NotNegotiated);
                    }
                    is_event_taken = self.srcpad.push_event(event);
                }
            }
        }
        Delivery { flow: verdict.and(flow), is_event_taken }
    }

    /// Posts a failure that upstream, which has finished, will never learn of.
    pub(super) fn report_unseen(&self, error: gst::FlowError) {
        gst::element_imp_error!(self, gst::StreamError::Failed, ["Streaming stopped: {error:?}"]);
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
        if let Some(builder) = messages::builder(message) {
            self.post(builder.build());
        }
        if reporting.request_key_unit
            && matches!(message, Message::Status(status) if status.awaits_key_unit)
        {
            self.sinkpad.push_event(
                gst_video::UpstreamForceKeyUnitEvent::builder().all_headers(true).build(),
            );
        }
        let Message::Report(report) = message else {
            return Ok(());
        };
        bus::raise(&*self.obj(), messages::alarm(report), reporting.on_fault, || {
            lock(&self.state).fail()
        })
    }

    pub(super) fn post(&self, structure: gst::Structure) {
        bus::post(&*self.obj(), structure);
    }
}

impl Watched for HrdSched {
    fn watchdog(&self) -> &Watchdog {
        &self.watchdog
    }

    fn expire(&self, now: i64) -> Option<i64> {
        let output = lock(&self.state).expire(now);
        // A failure is kept in the state, and reaches upstream with the next buffer.
        let _ = self.announce(&output);
        output.deadline
    }
}
