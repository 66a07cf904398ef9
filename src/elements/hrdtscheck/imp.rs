// SPDX-License-Identifier: MPL-2.0

//! The element's class, pads and state changes.

use std::sync::{Mutex, MutexGuard};

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::puller::Puller;
use super::state::{Output, State};
use super::structures;
use crate::elements::settings::SharedSettings;
use crate::elements::watchdog::{Watchdog, Watched};
use crate::elements::{CAT, add_pads, bus, lock, pad_templates, properties, proxy_pad, signed};
use crate::timeline::bounded;

pub(in crate::elements) struct HrdTsCheck {
    sinkpad: gst::Pad,
    srcpad: gst::Pad,
    settings: SharedSettings,
    /// Never held while pushing or posting.
    state: Mutex<State>,
    watchdog: Watchdog,
    puller: Puller,
}

#[glib::object_subclass]
impl ObjectSubclass for HrdTsCheck {
    const NAME: &'static str = "GstHrdTsCheck";
    type Type = super::HrdTsCheck;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        let sinkpad = proxy_pad(class, "sink")
            .activate_function(|pad, _| Puller::activate(pad))
            .activatemode_function(|_, parent, mode, is_active| match mode {
                gst::PadMode::Pull => Self::catch_panic_pad_function(
                    parent,
                    || Err(gst::loggable_error!(CAT, "Panic while activating the sink pad")),
                    |imp| Ok(imp.puller.set_active(imp, is_active)?),
                ),
                _ => Ok(()),
            })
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
            .build();
        let srcpad = proxy_pad(class, "src")
            .event_function(|pad, parent, event| {
                let sought = match event.view() {
                    gst::EventView::Seek(seek) => Self::catch_panic_pad_function(
                        parent,
                        || Some(false),
                        |imp| imp.puller.seek(imp, seek),
                    ),
                    _ => None,
                };
                sought.unwrap_or_else(|| gst::Pad::event_default(pad, parent, event))
            })
            .query_function(|pad, parent, query| match query.view_mut() {
                // A demuxer that pulled would read out of order.
                gst::QueryViewMut::Scheduling(query) => {
                    query.add_scheduling_modes([gst::PadMode::Push]);
                    true
                }
                _ => gst::Pad::query_default(pad, parent, query),
            })
            .build();
        Self {
            sinkpad,
            srcpad,
            settings: SharedSettings::default(),
            state: Mutex::default(),
            watchdog: Watchdog::default(),
            puller: Puller::default(),
        }
    }
}

impl HrdTsCheck {
    pub(super) fn sinkpad(&self) -> &gst::Pad {
        &self.sinkpad
    }

    pub(super) fn srcpad(&self) -> &gst::Pad {
        &self.srcpad
    }

    pub(super) fn puller(&self) -> &Puller {
        &self.puller
    }

    /// Locks the state, with the settings up to date.
    fn current_state(&self) -> MutexGuard<'_, State> {
        let mut state = lock(&self.state);
        if let Some(settings) = self.settings.take_changed() {
            state.apply(settings);
        }
        state
    }

    pub(super) fn chain(&self, buffer: gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        let mut state = self.current_state();
        if !state.has_begun() {
            drop(state);
            let mut latency = gst::query::Latency::new();
            let is_live = self.sinkpad.peer_query(&mut latency) && latency.result().0;
            let origin = bounded(self.sinkpad.offset());
            state = self.current_state();
            state.begin(is_live, origin);
        }
        state.buffer(&buffer, || self.obj().current_running_time().map(signed))?;
        let verdict = self.deliver(state);
        verdict.and(self.srcpad.push(buffer))
    }

    pub(super) fn sink_event(&self, event: gst::Event) -> bool {
        if event.is_serialized() {
            let mut state = self.current_state();
            state.event(&event);
            // A failure is kept in the state, and reaches upstream with the next buffer.
            let _ = self.deliver(state);
        }
        self.srcpad.push_event(event)
    }

    /// Releases the lock, and then posts what the state has ready.
    fn deliver(&self, mut state: MutexGuard<State>) -> Result<(), gst::FlowError> {
        let output = state.take_output();
        drop(state);
        self.watchdog.watch(self, output.deadline);
        self.announce(&output)
    }

    fn announce(&self, output: &Output) -> Result<(), gst::FlowError> {
        let mut verdict = Ok(());
        for (id, message) in &output.messages {
            structures::message(*id, message)
                .into_iter()
                .for_each(|structure| bus::post(&*self.obj(), structure));
            let fail = || lock(&self.state).fail();
            verdict = verdict.and(bus::raise(
                &*self.obj(),
                structures::alarm(*id, message),
                output.on_fault,
                fail,
            ));
        }
        if output.is_stats_due {
            bus::post(&*self.obj(), self.stats());
        }
        verdict
    }

    fn stats(&self) -> gst::Structure {
        let stats = lock(&self.state).stats();
        structures::stats(&stats)
    }
}

impl Watched for HrdTsCheck {
    fn watchdog(&self) -> &Watchdog {
        &self.watchdog
    }

    fn expire(&self, now: i64) -> Option<i64> {
        let mut state = lock(&self.state);
        state.expire(now);
        let output = state.take_output();
        drop(state);
        let _ = self.announce(&output);
        output.deadline
    }
}

impl ObjectImpl for HrdTsCheck {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> =
            Lazy::new(|| properties::specs(&[properties::MODEL, properties::SELECTION]));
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

impl GstObjectImpl for HrdTsCheck {}

impl ElementImpl for HrdTsCheck {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "Transport stream buffer checker",
                "Filter/Analyzer",
                "Runs the T-STD and the hypothetical reference decoder on every H.264 and H.265 stream of a multiplex",
                "The hrdsched authors",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<[gst::PadTemplate; 2]> =
            Lazy::new(|| pad_templates(&gst::Caps::new_empty_simple("video/mpegts")));
        &*TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        match transition {
            gst::StateChange::ReadyToPaused => {
                let settings = self.settings.get();
                bus::check_settings(&*self.obj(), &settings)?;
                // The state is kept until now so that the last run's statistics can be read.
                let mut state = lock(&self.state);
                *state = State::default();
                state.apply(settings);
            }
            gst::StateChange::PausedToPlaying => self.watchdog.enable(),
            gst::StateChange::PlayingToPaused => self.watchdog.disable(),
            _ => {}
        }
        self.parent_change_state(transition)
    }
}
