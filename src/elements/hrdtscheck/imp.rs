// SPDX-License-Identifier: MPL-2.0

//! The element's class, its data flow and its state changes.

use std::sync::{Mutex, MutexGuard};

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::settings::Settings;
use super::state::State;
use crate::elements::filter::{Filter, Pads};
use crate::elements::settings::{Reporting, SharedSettings};
use crate::elements::watchdog::{Watchdog, Watched};
use crate::elements::{Flow, bus, lock};
use crate::report::Fields;
use crate::timestamps::bounded;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "hrdtscheck",
        gst::DebugColorFlags::empty(),
        Some("Transport stream buffer checker"),
    )
});

pub(in crate::elements) struct HrdTsCheck {
    pads: Pads,
    settings: SharedSettings<Settings>,
    /// Never held while pushing or posting.
    state: Mutex<State>,
    watchdog: Watchdog,
}

impl HrdTsCheck {
    /// Locks the state, with the settings up to date.
    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = lock(&self.state);
        state.apply(self.settings.get());
        state
    }

    /// Releases the lock, and then posts what the state has ready. Returns the next deadline.
    fn announce(&self, mut state: MutexGuard<State>) -> Option<i64> {
        let output = state.take_output();
        drop(state);
        for (id, message) in &output.messages {
            bus::report(self, Some(*id), message, output.actions);
        }
        if output.is_stats_due {
            bus::post(self, self.stats());
        }
        output.deadline
    }
}

impl Filter for HrdTsCheck {
    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn pads(&self) -> &Pads {
        &self.pads
    }

    fn chain(&self, buffer: gst::Buffer) -> Flow {
        gst::trace!(CAT, imp = self, "Received {buffer:?}");
        let mut state = self.state();
        if !state.has_begun() {
            drop(state);
            let is_live = self.is_upstream_live();
            gst::info!(
                CAT,
                imp = self,
                "The multiplex is {}",
                if is_live { "live" } else { "stored" }
            );
            state = self.state();
            state.begin(is_live, bounded(self.pads.sink.offset()));
        }
        if buffer.flags().contains(gst::BufferFlags::DISCONT) {
            gst::debug!(CAT, imp = self, "A discontinuity is taken for a loss of packets");
        }
        let is_live = state.is_live();
        drop(state);
        self.watchdog.outages.receive(self, is_live);
        let mut state = lock(&self.state);
        state.buffer(&buffer, || self.running_time());
        self.watchdog.watch(self, self.announce(state));
        let flow = self.pads.src.push(buffer);
        if is_live {
            self.watchdog.outages.await_data(self, 0);
            self.warn_if_untested(false);
        }
        if self.pads.has_failed() { Err(gst::FlowError::Error) } else { flow }
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        self.watchdog.outages.event(self, &event);
        let mut state = self.state();
        state.event(&event);
        self.watchdog.watch(self, self.announce(state));
        if event.type_() == gst::EventType::Eos {
            self.warn_if_untested(true);
        }
        self.pads.src.push_event(event)
    }

    fn flush_start(&self) {
        self.watchdog.cancel();
    }
}

impl Watched for HrdTsCheck {
    fn watchdog(&self) -> &Watchdog {
        &self.watchdog
    }

    fn reporting(&self) -> Reporting {
        self.settings.get().reporting
    }

    fn stats(&self) -> Fields {
        let stats = lock(&self.state).stats();
        stats.fields()
    }

    fn has_tested(&self) -> bool {
        let stats = lock(&self.state).stats();
        stats
            .streams
            .iter()
            .any(|stream| stream.tstd.tested + stream.video.counts.coverage.tested() > 0)
    }

    fn expire(&self, now: i64) -> Option<i64> {
        let mut state = lock(&self.state);
        state.expire(now);
        self.announce(state)
    }
}

#[glib::object_subclass]
impl ObjectSubclass for HrdTsCheck {
    const NAME: &'static str = "GstHrdTsCheck";
    type Type = super::HrdTsCheck;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        let pads = Pads::new::<Self>(class);
        Self {
            watchdog: Watchdog::default(),
            pads,
            settings: SharedSettings::default(),
            state: Mutex::default(),
        }
    }
}

impl ObjectImpl for HrdTsCheck {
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

impl GstObjectImpl for HrdTsCheck {}

impl ElementImpl for HrdTsCheck {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "Transport stream buffer checker",
                "Filter/Analyzer",
                "Runs the T-STD and the hypothetical reference decoder on every H.264 and H.265 stream of a multiplex. \
                 Put it before the demuxer, and read its faults on the bus",
                "The hrdsched authors",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<[gst::PadTemplate; 2]> =
            Lazy::new(|| Pads::templates(&gst::Caps::new_empty_simple("video/mpegts")));
        &*TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        match transition {
            gst::StateChange::ReadyToPaused => {
                let settings = self.settings.get();
                bus::start(self, settings.model.buffer.level, &settings)?;
                // The state is kept until now so that the last run's statistics can be read.
                *lock(&self.state) = State::default();
                self.watchdog.reset();
            }
            gst::StateChange::PausedToPlaying => self.watchdog.enable(self, 0),
            gst::StateChange::PlayingToPaused => self.watchdog.disable(),
            _ => {}
        }
        self.parent_change_state(transition)
    }
}
