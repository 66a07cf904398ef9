// SPDX-License-Identifier: MPL-2.0

//! The element's class, pads and state changes.

use std::sync::{Mutex, MutexGuard};

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::formats;
use super::state::State;
use crate::elements::origin::Origin;
use crate::elements::outlet::{Item, outlives_flush};
use crate::elements::settings::SharedSettings;
use crate::elements::{
    add_pads, bus, caps, lock, messages, pad_templates, properties, proxy_pad, signed, stats,
    unsigned,
};
use crate::engine::Message;

pub(in crate::elements) struct HrdWrite {
    sinkpad: gst::Pad,
    srcpad: gst::Pad,
    settings: SharedSettings,
    /// Never held while pushing or posting.
    state: Mutex<State>,
}

#[glib::object_subclass]
impl ObjectSubclass for HrdWrite {
    const NAME: &'static str = "GstHrdWrite";
    type Type = super::HrdWrite;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        let sinkpad = proxy_pad(class, "sink")
            .chain_function(|_, parent, buffer| {
                Self::catch_panic_pad_function(
                    parent,
                    || Err(gst::FlowError::Error),
                    |imp| imp.chain(buffer),
                )
            })
            .event_function(|_, parent, event| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.sink_event(event))
            })
            .query_function(|_, parent, query| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.sink_query(query))
            })
            .build();
        let srcpad = proxy_pad(class, "src")
            .query_function(|_, parent, query| {
                Self::catch_panic_pad_function(parent, || false, |imp| imp.src_query(query))
            })
            .build();
        Self { sinkpad, srcpad, settings: SharedSettings::default(), state: Mutex::default() }
    }
}

impl HrdWrite {
    /// Locks the state, with the settings up to date.
    fn current_state(&self) -> MutexGuard<'_, State> {
        let mut state = lock(&self.state);
        self.settings.take_changed().iter().for_each(|settings| state.apply(settings));
        state
    }

    fn chain(&self, buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        let mut state = self.current_state();
        state.buffer(buffer, || self.obj().current_running_time().map(signed))?;
        self.deliver(state)
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        let state = match event.view() {
            gst::EventView::FlushStop(_) => {
                let held = lock(&self.state).flush();
                let is_sent = self.srcpad.push_event(event);
                held.into_iter()
                    .filter(outlives_flush)
                    .for_each(|event| _ = self.sink_event(event));
                return is_sent;
            }
            _ if !event.is_serialized() => {
                return gst::Pad::event_default(&self.sinkpad, Some(&*self.obj()), event);
            }
            gst::EventView::Caps(caps) => {
                self.query_upstream_latency(&mut gst::query::Latency::new());
                let (origin, peer) = (
                    Origin::trace(&self.sinkpad, &caps.caps_owned()),
                    self.srcpad.peer_query_caps(None),
                );
                let mut state = self.current_state();
                if !state.set_caps(caps, origin, &peer) {
                    return false;
                }
                state
            }
            _ => {
                let mut state = self.current_state();
                // What has failed writes no more, and still has to end.
                if state.has_failed() {
                    drop(state);
                    return self.srcpad.push_event(event);
                }
                state.event(event);
                state
            }
        };
        self.deliver(state).is_ok()
    }

    /// Releases the lock, and then posts and pushes what the state has ready.
    fn deliver(&self, mut state: MutexGuard<State>) -> Result<gst::FlowSuccess, gst::FlowError> {
        let (output, element) = (state.take_output(), self.obj());
        drop(state);
        if output.has_new_latency {
            let _ = element.post_message(gst::message::Latency::builder().src(&*element).build());
        }
        let mut flow = Ok(gst::FlowSuccess::Ok);
        for message in &output.messages {
            messages::builder(message)
                .into_iter()
                .for_each(|builder| bus::post(&*element, builder.build()));
            if let Message::Report(report) = message {
                flow = bus::raise(&*element, messages::alarm(report), output.on_fault, || {
                    lock(&self.state).fail()
                })
                .and(flow);
            }
        }
        if let Some(failure) = output.failure {
            gst::element_imp_error!(self, gst::StreamError::Encode, ("{failure}"));
            flow = Err(gst::FlowError::Error);
        }
        for outgoing in output.items {
            match outgoing.item {
                Item::Buffer(buffer) => flow = flow.and(self.srcpad.push(buffer)),
                Item::Event(event) => {
                    // Upstream has finished, and will never learn of it.
                    if event.type_() == gst::EventType::Eos
                        && flow == Err(gst::FlowError::NotNegotiated)
                    {
                        gst::element_imp_error!(
                            self,
                            gst::StreamError::Failed,
                            ["Streaming stopped: {flow:?}"]
                        );
                    }
                    self.srcpad.push_event(event);
                }
            }
        }
        flow
    }

    fn sink_query(&self, query: &mut gst::QueryRef) -> bool {
        let peer = || self.srcpad.peer_query_caps(None);
        match query.view_mut() {
            gst::QueryViewMut::Caps(query) => caps::answer(query, &formats::loosened(peer())),
            gst::QueryViewMut::AcceptCaps(query) => query
                .set_result(formats::output(query.caps(), &peer(), &self.settings.get()).is_some()),
            // The buffers that leave are our own, and upstream's are held.
            gst::QueryViewMut::Allocation(_) => return false,
            _ => return gst::Pad::query_default(&self.sinkpad, Some(&*self.obj()), query),
        }
        true
    }

    fn query_upstream_latency(&self, query: &mut gst::query::Latency<gst::Query>) -> bool {
        let is_answered = self.sinkpad.peer_query(query);
        let (is_live, min, _) = query.result();
        lock(&self.state).set_upstream_latency(is_answered && is_live, signed(min));
        is_answered
    }

    fn src_query(&self, query: &mut gst::QueryRef) -> bool {
        match query.view_mut() {
            gst::QueryViewMut::Latency(query) => {
                let mut upstream = gst::query::Latency::new();
                let is_answered = self.query_upstream_latency(&mut upstream);
                let ((is_live, min, max), own) = (
                    upstream.result(),
                    gst::ClockTime::from_nseconds(unsigned(lock(&self.state).latency())),
                );
                query.set(is_live, min.saturating_add(own), max.opt_saturating_add(own));
                return is_answered;
            }
            gst::QueryViewMut::Scheduling(query) => {
                query.add_scheduling_modes([gst::PadMode::Push])
            }
            gst::QueryViewMut::Caps(query) => {
                let ours = self.srcpad.current_caps().unwrap_or_else(|| caps::SUPPORTED.clone());
                query.set_result(&query.filter().map_or_else(
                    || ours.clone(),
                    |filter| filter.intersect_with_mode(&ours, gst::CapsIntersectMode::First),
                ));
            }
            _ => return gst::Pad::query_default(&self.srcpad, Some(&*self.obj()), query),
        }
        true
    }

    fn stats(&self) -> gst::Structure {
        let (all, filler_bytes) = lock(&self.state).stats();
        stats::builder(&all).field("filler-bytes", filler_bytes).build()
    }
}

impl ObjectImpl for HrdWrite {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> =
            Lazy::new(|| properties::specs(&[properties::WRITING]));
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        self.settings.change(|settings| properties::set(settings, spec.name(), value));
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "stats" => self.stats().to_value(),
            name => properties::get(&self.settings.get(), name),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        add_pads(&*self.obj(), [&self.sinkpad, &self.srcpad]);
    }
}

impl GstObjectImpl for HrdWrite {}

impl ElementImpl for HrdWrite {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "HRD writer",
                "Filter/Video",
                "Writes correct HRD parameters and timing SEI into H.264 and H.265 without encoding again",
                "The hrdsched authors",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<[gst::PadTemplate; 2]> =
            Lazy::new(|| pad_templates(&caps::TEMPLATE));
        &*TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            let settings = self.settings.get();
            bus::check_settings(&*self.obj(), &settings)?;
            // The state is kept until now so that the last run's statistics can be read.
            *lock(&self.state) = State::new(settings);
        }
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            lock(&self.state).release_buffers();
        }
        Ok(success)
    }
}
