// SPDX-License-Identifier: MPL-2.0

//! The element's class, its data flow and its state changes.

use std::sync::{Mutex, MutexGuard};

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::formats;
use super::settings::Settings;
use super::state::State;
use crate::elements::enums::OnFault;
use crate::elements::filter::{Filter, Latency, Pads, Pushed};
use crate::elements::origin::Origin;
use crate::elements::outlet::outlives_flush;
use crate::elements::settings::SharedSettings;
use crate::elements::typefind::TypeFind;
use crate::elements::{Flow, bus, caps, lock};
use crate::report::Fields;
use crate::transport::Message;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new("hrdwrite", gst::DebugColorFlags::empty(), Some("HRD writer"))
});

pub(in crate::elements) struct HrdWrite {
    pads: Pads,
    type_find: TypeFind,
    settings: SharedSettings<Settings>,
    /// Never held while pushing or posting.
    state: Mutex<State>,
}

impl HrdWrite {
    fn stats(&self) -> Fields {
        let (stats, filler_bytes) = lock(&self.state).stats();
        stats.fields().field("filler-bytes", filler_bytes)
    }

    /// Asks upstream, and tells the rewriter. One that does not answer is taken not to be live.
    fn learn_latency(&self) -> Option<Latency> {
        self.upstream_latency().inspect(|&latency| lock(&self.state).set_upstream_latency(latency))
    }

    /// Releases the lock, and then posts and pushes what the state has ready, a part at a time.
    fn deliver<'a>(&'a self, mut state: MutexGuard<'a, State>) -> Pushed {
        let (on_fault, mut pushed) = (self.settings.get().on_fault, Pushed::default());
        loop {
            let output = state.take_output(on_fault);
            drop(state);
            if let Some(latency) = output.new_latency {
                bus::post_latency(self, latency);
            }
            for message in output.messages {
                let on_violation =
                    if on_fault == OnFault::Error { OnFault::Warn } else { on_fault };
                bus::report(
                    self,
                    None,
                    &Message::Video(message),
                    bus::Actions { on_fault, on_violation },
                );
            }
            if let Some(failure) = output.failure {
                self.pads.fail();
                gst::element_imp_error!(self, gst::StreamError::Encode, ("{failure}"));
            }
            for outgoing in output.items {
                self.push(outgoing, &mut pushed);
            }
            if self.pads.has_failed() {
                return Pushed { flow: Err(gst::FlowError::Error), ..pushed };
            }
            if !output.has_more || pushed.flow == Err(gst::FlowError::Flushing) {
                return pushed;
            }
            state = lock(&self.state);
        }
    }

    fn set_caps(&self, event: &gst::event::Caps) -> bool {
        self.learn_latency();
        let origin = Origin::trace(&self.pads.sink, &event.caps_owned());
        let Some(output) = formats::output(
            event.caps(),
            &self.pads.src.peer_query_caps(None),
            &self.settings.get(),
        ) else {
            gst::warning!(
                CAT,
                imp = self,
                "Downstream does not take what {} would become",
                event.caps()
            );
            return false;
        };
        gst::info!(CAT, imp = self, "The stream comes from {origin:?}, and leaves as {output}");
        let mut state = lock(&self.state);
        state.set_caps(event, &output, origin);
        self.deliver(state).is_event_taken
    }
}

impl Filter for HrdWrite {
    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn pads(&self) -> &Pads {
        &self.pads
    }

    fn type_find(&self) -> Option<&TypeFind> {
        Some(&self.type_find)
    }

    fn chain(&self, buffer: gst::Buffer) -> Flow {
        gst::trace!(CAT, imp = self, "Received {buffer:?}");
        let mut state = lock(&self.state);
        state.buffer(buffer, || self.running_time())?;
        self.deliver(state).flow
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::FlushStop(_) => {
                let held = lock(&self.state).flush();
                let is_sent = self.pads.src.push_event(event);
                for event in held.into_iter().filter(outlives_flush) {
                    self.sink_event(event);
                }
                is_sent
            }
            // What has failed writes no more, and still has to end.
            _ if self.pads.has_failed() => self.pads.src.push_event(event),
            gst::EventView::Caps(caps) => self.set_caps(caps),
            _ => {
                let mut state = lock(&self.state);
                state.event(event);
                self.deliver(state).is_event_taken
            }
        }
    }

    fn sink_query(&self, query: &mut gst::QueryRef) -> bool {
        let (peer, settings) = (|| self.pads.src.peer_query_caps(None), self.settings.get());
        match query.view_mut() {
            gst::QueryViewMut::Caps(query) => {
                caps::answer(query, &formats::inputs(&peer(), &settings))
            }
            gst::QueryViewMut::AcceptCaps(query) => {
                query.set_result(formats::output(query.caps(), &peer(), &settings).is_some())
            }
            // The buffers that leave are our own, and upstream's are held.
            gst::QueryViewMut::Allocation(_) => return false,
            _ => return self.forward_query(&self.pads.sink, query),
        }
        true
    }

    fn src_query(&self, query: &mut gst::QueryRef) -> bool {
        match query.view_mut() {
            gst::QueryViewMut::Latency(query) => {
                let Some(upstream) = self.learn_latency() else {
                    return false;
                };
                let own = lock(&self.state).latency();
                self.answer_latency(query, upstream, own, own);
            }
            gst::QueryViewMut::Caps(query) => {
                let mut ours = self.pads.src.current_caps().unwrap_or_else(gst::Caps::new_empty);
                ours.merge(formats::outputs(
                    &self.pads.sink.peer_query_caps(None),
                    &self.settings.get(),
                ));
                query.set_result(&query.filter().map_or(ours.clone(), |filter| {
                    filter.intersect_with_mode(&ours, gst::CapsIntersectMode::First)
                }));
            }
            _ => return self.forward_query(&self.pads.src, query),
        }
        true
    }
}

#[glib::object_subclass]
impl ObjectSubclass for HrdWrite {
    const NAME: &'static str = "GstHrdWrite";
    type Type = super::HrdWrite;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        let pads = Pads::new::<Self>(class);
        Self {
            type_find: TypeFind::default(),
            pads,
            settings: SharedSettings::default(),
            state: Mutex::default(),
        }
    }
}

impl ObjectImpl for HrdWrite {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> =
            Lazy::new(SharedSettings::<Settings>::specs);
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        self.settings.set_property(spec, value);
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        self.settings.property(spec, || self.stats())
    }

    fn constructed(&self) {
        self.parent_constructed();
        self.pads.add_to(&*self.obj());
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
            Lazy::new(|| Pads::templates(&caps::TEMPLATE));
        &*TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            let settings = self.settings.get();
            bus::start(self, settings.buffer.level, &settings)?;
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
