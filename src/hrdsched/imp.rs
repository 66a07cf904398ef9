// SPDX-License-Identifier: MPL-2.0

//! The element's class, pads and state changes.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::pacer::Pacer;
use super::settings::Settings;
use super::state::State;
use super::watchdog::Watchdog;
use super::{CAT, caps, lock, properties, stats};

pub(crate) struct HrdSched {
    pub(super) sinkpad: gst::Pad,
    pub(super) srcpad: gst::Pad,
    pub(super) settings: Mutex<Settings>,
    /// Spares the streaming thread the settings lock.
    pub(super) settings_changed: AtomicBool,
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
        let builder = |name| {
            let template = class.pad_template(name).expect("listed in pad_templates");
            gst::Pad::builder_from_template(&template)
                .flags(gst::PadFlags::PROXY_CAPS | gst::PadFlags::PROXY_ALLOCATION)
        };
        let sinkpad = builder("sink")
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
        let srcpad = builder("src")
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
            settings: Mutex::default(),
            settings_changed: AtomicBool::default(),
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
        stats::structure(&stats, &self.pacer.stats())
    }
}

impl ObjectImpl for HrdSched {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> = Lazy::new(properties::specs);
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        properties::set(&mut lock(&self.settings), spec.name(), value);
        self.settings_changed.store(true, Ordering::Release);
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "stats" => self.stats().to_value(),
            name => properties::get(&lock(&self.settings), name),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        let element = self.obj();
        for pad in [&self.sinkpad, &self.srcpad] {
            element.add_pad(pad).expect("the two pads have different names");
        }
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
        static TEMPLATES: Lazy<[gst::PadTemplate; 2]> = Lazy::new(|| {
            [("sink", gst::PadDirection::Sink), ("src", gst::PadDirection::Src)].map(
                |(name, direction)| {
                    gst::PadTemplate::new(
                        name,
                        direction,
                        gst::PadPresence::Always,
                        &caps::TEMPLATE,
                    )
                    .expect("the name suits an always pad")
                },
            )
        });
        &*TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        gst::trace!(CAT, imp = self, "Changing state {transition:?}");
        let settings = *lock(&self.settings);
        match transition {
            gst::StateChange::ReadyToPaused if settings.level == Some(Err(())) => {
                gst::element_imp_error!(
                    self,
                    gst::LibraryError::Settings,
                    ("The level must be 'declared', or one such as 4.1, 1b or 5.1-high")
                );
                return Err(gst::StateChangeError);
            }
            gst::StateChange::ReadyToPaused => {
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
