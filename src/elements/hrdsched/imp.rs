// SPDX-License-Identifier: MPL-2.0

//! The element's class, pads and state changes.

use std::sync::Mutex;

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::pacer::Pacer;
use super::state::State;
use crate::elements::settings::SharedSettings;
use crate::elements::watchdog::Watchdog;
use crate::elements::{
    CAT, add_pads, bus, caps, lock, pad_templates, properties, proxy_pad, stats,
};

pub(in crate::elements) struct HrdSched {
    pub(super) sinkpad: gst::Pad,
    pub(super) srcpad: gst::Pad,
    pub(super) settings: SharedSettings,
    /// Never held while pushing, posting or waiting.
    pub(super) state: Mutex<State>,
    pub(super) pacer: Pacer,
    pub(super) watchdog: Watchdog,
}

#[glib::object_subclass]
impl ObjectSubclass for HrdSched {
    const NAME: &'static str = "GstHrdSched";
    type Type = super::HrdSched;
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
            .activatemode_function(|_, parent, mode, active| {
                let failure =
                    || Err(gst::loggable_error!(CAT, "Panic while activating the source pad"));
                Self::catch_panic_pad_function(parent, failure, |imp| {
                    imp.activate_src(mode, active)
                })
            })
            .build();
        Self {
            pacer: Pacer::new(srcpad.clone()),
            sinkpad,
            srcpad,
            settings: SharedSettings::default(),
            state: Mutex::default(),
            watchdog: Watchdog::default(),
        }
    }
}

impl HrdSched {
    fn activate_src(&self, mode: gst::PadMode, active: bool) -> Result<(), gst::LoggableError> {
        match mode {
            gst::PadMode::Push if active => drop(self.pacer.resume()),
            gst::PadMode::Push => self.pacer.stop(),
            _ => return Err(gst::loggable_error!(CAT, "Only push mode is supported")),
        }
        Ok(())
    }

    pub(super) fn stats(&self) -> gst::Structure {
        let stats = lock(&self.state).stats();
        self.pacer.stats().add_to(stats::builder(&stats)).build()
    }
}

impl ObjectImpl for HrdSched {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> =
            Lazy::new(|| properties::specs(&[properties::MODEL, properties::SCHEDULING]));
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

impl GstObjectImpl for HrdSched {}

impl ElementImpl for HrdSched {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "HRD scheduler",
                "Filter/Analyzer/Video",
                "Times H.264 and H.265 by the hypothetical reference decoder and reports buffer faults",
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
        gst::trace!(CAT, imp = self, "Changing state {transition:?}");
        let settings = self.settings.get();
        match transition {
            gst::StateChange::ReadyToPaused => {
                bus::check_settings(&*self.obj(), &settings)?;
                // The state is kept until now so that the last run's statistics can be read.
                *lock(&self.state) = State::new(&settings);
                self.pacer.reset_stats();
                self.pacer.set_playing(!settings.sync);
            }
            gst::StateChange::PausedToPlaying => {
                self.watchdog.enable();
                self.pacer.set_playing(true);
            }
            gst::StateChange::PlayingToPaused => {
                self.pacer.set_playing(!self.current_state().paces());
                self.watchdog.disable();
            }
            _ => {}
        }
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            // The streaming thread may have started the task while the pads were deactivated.
            self.pacer.stop();
            lock(&self.state).release_buffers();
        }
        // Like a live source, a pacing element has nothing to give until the clock runs.
        let is_pausing = matches!(
            transition,
            gst::StateChange::ReadyToPaused | gst::StateChange::PlayingToPaused
        );
        let is_held_back = is_pausing && self.pacer.is_held_back();
        Ok(if is_held_back { gst::StateChangeSuccess::NoPreroll } else { success })
    }
}
