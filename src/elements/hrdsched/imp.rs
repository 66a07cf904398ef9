// SPDX-License-Identifier: MPL-2.0

//! The element's class, its data flow and its state changes.

use std::sync::{Mutex, MutexGuard};

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::pacer::{LIVE_LIMIT, Pacer, Queueing};
use super::settings::Settings;
use super::state::{Output, State};
use crate::elements::filter::{Filter, Latency, Pads, Pushed};
use crate::elements::origin::Origin;
use crate::elements::outlet::{Item, outlives_flush};
use crate::elements::settings::{Reporting, SharedSettings};
use crate::elements::typefind::TypeFind;
use crate::elements::watchdog::{Watchdog, Watched};
use crate::elements::{Flow, bus, caps, lock, signed};
use crate::engine;
use crate::report::Fields;
use crate::timestamps::SECOND;
use crate::transport::Message;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new("hrdsched", gst::DebugColorFlags::empty(), Some("HRD scheduler"))
});

/// How many buffers a pool has to spare for us: a group of 16 B pictures, and those that judge it.
const HELD_BUFFERS: u32 = 32;

/// A parser that joins a live stream gives nothing before the next parameter sets.
const FIRST_PICTURE_ALLOWANCE: i64 = 10 * SECOND;

fn count_held_buffers(query: &mut gst::query::Allocation) {
    let pools: Vec<_> = query.allocation_pools().collect();
    if pools.is_empty() {
        query.add_allocation_pool(gst::BufferPool::NONE, 0, HELD_BUFFERS, 0);
    }
    for (index, (pool, size, min, max)) in (0..).zip(pools) {
        let max = if max == 0 { 0 } else { max.saturating_add(HELD_BUFFERS) };
        query.set_nth_allocation_pool(
            index,
            pool.as_ref(),
            size,
            min.saturating_add(HELD_BUFFERS),
            max,
        );
    }
}

pub(in crate::elements) struct HrdSched {
    pads: Pads,
    type_find: TypeFind,
    settings: SharedSettings<Settings>,
    /// Never held while pushing, posting or waiting.
    state: Mutex<State>,
    pub(super) pacer: Pacer,
    watchdog: Watchdog,
}

impl HrdSched {
    /// Locks the state, with the settings up to date.
    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = lock(&self.state);
        state.apply(self.settings.get());
        state
    }

    fn reset_stats(&self) {
        lock(&self.state).reset_stats();
        self.pacer.reset_stats();
    }

    /// Asks upstream, and tells the engine.
    fn learn_latency(&self) -> Option<Latency> {
        self.upstream_latency().inspect(|&latency| self.state().set_upstream_latency(latency))
    }

    fn stop_flushing(&self, event: gst::Event) -> bool {
        let queued = self.pacer.resume();
        let is_sent = self.pads.src.push_event(event);
        let mut state = lock(&self.state);
        let held = state.flush();
        gst::debug!(CAT, imp = self, "Flushed {} buffers and events", queued.len() + held.len());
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
    fn deliver(&self, mut state: MutexGuard<State>) -> Pushed {
        let (items, output) = (state.take_items(), state.take_output());
        let Output { queueing, deadline, overdue_at, .. } = output;
        if queueing == Some(Queueing::PacedLive) {
            self.pacer.set_overdue_at(None);
        }
        drop(state);
        let mut pushed = Pushed::default();
        self.announce(output);
        self.watchdog.watch(self, deadline);
        for outgoing in items {
            match queueing {
                Some(queueing) => self.pacer.enqueue(self, outgoing, queueing, &mut pushed),
                None => self.push(outgoing, &mut pushed),
            }
        }
        if overdue_at.is_some() {
            self.pacer.set_overdue_at(overdue_at);
        }
        pushed
    }

    /// Lets go of pictures that wait for later ones, when a stall keeps those away. For the pacer's task.
    pub(super) fn release_overdue(&self) {
        let mut state = lock(&self.state);
        if !self.pacer.take_overdue() {
            return;
        }
        gst::debug!(
            CAT,
            imp = self,
            "Releasing the pictures that are held, as their time has come"
        );
        state.release_all();
        let (items, output) = (state.take_items(), state.take_output());
        drop(state);
        self.pacer.prepend(items);
        self.announce(output);
    }

    fn announce(&self, output: Output) {
        if let Some(latency) = output.new_latency {
            bus::post_latency(self, latency);
        }
        for message in output.messages {
            let Settings { reporting, request_key_unit, .. } = self.settings.get();
            let needs_key_unit =
                matches!(message, engine::Message::Status(status) if status.awaits_key_unit);
            bus::report(self, None, &Message::Video(message), reporting.actions());
            if needs_key_unit && request_key_unit {
                gst::info!(
                    CAT,
                    imp = self,
                    "Asking for a key unit, without which the model cannot restart"
                );
                self.pads.sink.push_event(
                    gst_video::UpstreamForceKeyUnitEvent::builder().all_headers(true).build(),
                );
            }
        }
        if output.is_stats_due {
            bus::post(self, self.stats());
        }
    }

    /// Nothing may overtake it, so all that is held goes first.
    fn serialized_query(&self, query: &mut gst::QueryRef) -> bool {
        gst::debug!(CAT, imp = self, "Releasing all pictures for {query:?}");
        let mut state = self.state();
        let (is_live, holds) = (state.is_live(), !state.only_watches());
        state.release_all();
        self.deliver(state);
        let is_answered =
            self.pacer.wait_until_idle(is_live) && self.forward_query(&self.pads.sink, query);
        if let gst::QueryViewMut::Allocation(allocation) = query.view_mut()
            && is_answered
            && holds
        {
            count_held_buffers(allocation);
        }
        is_answered
    }
}

impl Filter for HrdSched {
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
        let mut state = self.state();
        if let Some(caps) = state.caps_to_trace() {
            drop(state);
            let (latency, origin) = (self.learn_latency(), Origin::trace(&self.pads.sink, &caps));
            if latency.is_none() && self.has_live_source() {
                self.state().set_upstream_latency(Latency {
                    is_live: true,
                    min: gst::ClockTime::ZERO,
                    max: None,
                });
            }
            gst::info!(CAT, imp = self, "The stream comes from {origin:?}, with {latency:?}");
            state = lock(&self.state);
            state.set_origin(origin);
        }
        let is_live = state.is_live();
        drop(state);
        self.watchdog.outages.receive(self, is_live);
        // The next picture of a slide show is not overdue while this one lasts.
        let duration = buffer.duration().map_or(0, signed);
        let allowance = if duration >= SECOND / 2 { duration } else { 0 };
        let mut state = lock(&self.state);
        state.buffer(buffer, || self.running_time())?;
        let flow = self.deliver(state).flow;
        if is_live {
            self.watchdog.outages.await_data(self, allowance);
            self.warn_if_untested(false);
        }
        if self.pads.has_failed() { Err(gst::FlowError::Error) } else { flow }
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        self.watchdog.outages.event(self, &event);
        let caps = match event.view() {
            gst::EventView::FlushStop(_) => return self.stop_flushing(event),
            gst::EventView::Caps(caps) => {
                Some((caps.caps_owned(), Origin::trace(&self.pads.sink, &caps.caps_owned())))
            }
            _ => None,
        };
        let mut state = self.state();
        if let Some((caps, origin)) = caps
            && !state.set_caps(caps, origin)
        {
            gst::warning!(CAT, imp = self, "Refusing {event:?}, which is neither H.264 nor H.265");
            return false;
        }
        let is_eos = event.type_() == gst::EventType::Eos;
        state.event(event);
        if is_eos {
            drop(state);
            self.warn_if_untested(true);
            state = lock(&self.state);
        }
        self.deliver(state).is_event_taken
    }

    fn flush_start(&self) {
        self.pacer.interrupt();
        self.watchdog.cancel();
    }

    fn sink_query(&self, query: &mut gst::QueryRef) -> bool {
        let peer = || self.pads.src.peer_query_caps(None);
        if query.is_serialized() {
            return self.serialized_query(query);
        }
        match query.view_mut() {
            gst::QueryViewMut::Caps(query) => caps::answer(query, &peer()),
            gst::QueryViewMut::AcceptCaps(query) if caps::lacks_alignment(query.caps()) => {
                query.set_result(caps::takes_unaligned(query.caps(), &peer()))
            }
            _ => return self.forward_query(&self.pads.sink, query),
        }
        true
    }

    fn src_query(&self, query: &mut gst::QueryRef) -> bool {
        let gst::QueryViewMut::Latency(latency) = query.view_mut() else {
            return self.forward_query(&self.pads.src, query);
        };
        let Some(mut upstream) = self.learn_latency() else {
            return false;
        };
        let (paces, own) = {
            let state = lock(&self.state);
            (state.paces(), state.latency())
        };
        // Pacing makes a file live.
        if paces && !upstream.is_live {
            upstream = Latency { is_live: true, min: gst::ClockTime::ZERO, max: None };
        }
        self.answer_latency(
            latency,
            upstream,
            own,
            if paces { own.max(LIVE_LIMIT.span) } else { own },
        );
        true
    }

    fn activate_src(&self, is_active: bool) {
        if is_active { drop(self.pacer.resume()) } else { self.pacer.stop() }
    }
}

impl Watched for HrdSched {
    fn watchdog(&self) -> &Watchdog {
        &self.watchdog
    }

    fn reporting(&self) -> Reporting {
        self.settings.get().reporting
    }

    fn stats(&self) -> Fields {
        let stats = lock(&self.state).stats();
        self.pacer.stats().add_to(stats.fields())
    }

    fn access_units(&self) -> u64 {
        lock(&self.state).next_au()
    }

    fn has_tested(&self) -> bool {
        lock(&self.state).stats().counts.coverage.tested() > 0
    }

    fn expire(&self, now: i64) -> Option<i64> {
        let output = lock(&self.state).expire(now);
        let deadline = output.deadline;
        self.announce(output);
        deadline
    }
}

#[glib::object_subclass]
impl ObjectSubclass for HrdSched {
    const NAME: &'static str = "GstHrdSched";
    type Type = super::HrdSched;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        let pads = Pads::new::<Self>(class);
        Self {
            pacer: Pacer::new(pads.src.clone()),
            watchdog: Watchdog::default(),
            type_find: TypeFind::default(),
            pads,
            settings: SharedSettings::default(),
            state: Mutex::default(),
        }
    }
}

impl ObjectImpl for HrdSched {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> =
            Lazy::new(SharedSettings::<Settings>::specs);
        &PROPERTIES
    }

    fn signals() -> &'static [glib::subclass::Signal] {
        static SIGNALS: Lazy<[glib::subclass::Signal; 1]> = Lazy::new(|| {
            let reset = |values: &[glib::Value]| {
                values[0]
                    .get::<super::HrdSched>()
                    .expect("the signal is of this type")
                    .imp()
                    .reset_stats();
                None
            };
            [glib::subclass::Signal::builder("reset-stats").action().class_handler(reset).build()]
        });
        &*SIGNALS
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

impl GstObjectImpl for HrdSched {}

impl ElementImpl for HrdSched {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "HRD scheduler",
                "Filter/Analyzer/Video",
                "Times H.264 and H.265 by the hypothetical reference decoder and reports its faults. \
                 Put it after the parser. The defaults suit a file; sync=true paces a live decoder, \
                 timestamps=keep only monitors, and level=declared tests a stream without an HRD",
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
        gst::trace!(CAT, imp = self, "Changing state {transition:?}");
        let settings = self.settings.get();
        match transition {
            gst::StateChange::ReadyToPaused => {
                bus::start(self, settings.model.buffer.level, &settings)?;
                // The state is kept until now so that the last run's statistics can be read.
                *lock(&self.state) = State::new(settings);
                self.watchdog.reset();
                self.pacer.reset_stats();
                self.pacer.set_playing(!settings.sync);
            }
            gst::StateChange::PausedToPlaying => {
                self.watchdog.enable(self, FIRST_PICTURE_ALLOWANCE);
                self.pacer.set_playing(true);
            }
            gst::StateChange::PlayingToPaused => {
                self.pacer.set_playing(!self.state().paces());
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
