// SPDX-License-Identifier: MPL-2.0

//! The element's class, its data flow and its state changes. A stored input is sent on by the
//! streaming thread, and a live one by a task that waits on the clock.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use gst::prelude::*;
use gst::subclass::prelude::*;
use once_cell::sync::Lazy;

use super::settings::Settings;
use super::state::{Output, SLACK, State, Stream};
use crate::elements::bus::Actions;
use crate::elements::filter::{Filter, Pads};
use crate::elements::settings::SharedSettings;
use crate::elements::watchdog::on_clock;
use crate::elements::{Flow, bus, lock};
use crate::timestamps::SECOND;

static CAT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    gst::DebugCategory::new(
        "hrdtssched",
        gst::DebugColorFlags::empty(),
        Some("Transport stream scheduler"),
    )
});

fn sink_caps() -> gst::Caps {
    gst::Caps::new_empty_simple("video/mpegts")
}

fn src_caps() -> gst::Caps {
    gst::Caps::builder("video/mpegts").field("systemstream", true).field("packetsize", 188).build()
}

pub(in crate::elements) struct HrdTsSched {
    pads: Pads,
    settings: SharedSettings<Settings>,
    /// Never held while pushing, posting or waiting on the clock.
    state: Mutex<State>,
    changed: Condvar,
}

impl HrdTsSched {
    fn wait_while(&self, condition: impl Fn(&State) -> bool) -> MutexGuard<'_, State> {
        let waited = self
            .changed
            .wait_while(lock(&self.state), |state| !state.is_flushing && condition(state));
        waited.unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the state, and wakes whoever waits on it or on the clock.
    fn disturb(&self, change: impl FnOnce(&mut State)) {
        let mut state = lock(&self.state);
        change(&mut state);
        if let Some(wait) = state.wait.take() {
            wait.unschedule();
        }
        self.changed.notify_all();
    }

    /// The output has caps and a timeline of its own.
    fn announce(&self) {
        if !std::mem::replace(&mut lock(&self.state).is_announced, true) {
            self.pads.src.push_event(gst::event::Caps::new(&src_caps()));
            self.pads.src.push_event(gst::event::Segment::new(&gst::FormattedSegment::<
                gst::ClockTime,
            >::new()));
        }
    }

    fn deliver(&self, output: Output) -> Flow {
        let on_fault = self.settings.get().on_fault;
        for (id, message) in &output.messages {
            bus::report(self, Some(*id), message, Actions { on_fault, on_violation: on_fault });
        }
        if self.pads.has_failed() {
            return Err(gst::FlowError::Error);
        }
        output
            .buffers
            .into_iter()
            .try_fold(gst::FlowSuccess::Ok, |_, buffer| self.pads.src.push(buffer))
    }

    /// Sends all of a stored input that has been read far enough ahead.
    fn send_stored(&self) -> Flow {
        loop {
            let output = lock(&self.state)
                .stream
                .as_mut()
                .map(|stream| stream.take_output(None))
                .unwrap_or_default();
            if output.buffers.is_empty() {
                return Ok(gst::FlowSuccess::Ok);
            }
            self.deliver(output)?;
        }
    }

    fn begin(&self) -> Flow {
        let (is_live, upstream) =
            (self.is_upstream_live() && self.obj().clock().is_some(), self.upstream_latency());
        let config = self.settings.get().config(is_live);
        gst::info!(CAT, imp = self, "Starting with {config:?}");
        lock(&self.state).stream = Some(Stream::new(config, upstream));
        self.announce();
        if is_live {
            let imp = self.downgrade();
            let turn = move || imp.upgrade().map_or((), |imp| imp.take_turn());
            self.pads.src.start_task(turn).map_err(|_| gst::FlowError::Error)?;
        }
        Ok(gst::FlowSuccess::Ok)
    }

    /// One turn of the task: sends what is due, or waits until something is.
    fn take_turn(&self) {
        let deadline = |state: &State| state.stream.as_ref()?.scheduler.deadline();
        let mut state = self.wait_while(|state| {
            !state.is_playing || (deadline(state).is_none() && state.eos.is_none())
        });
        let (Some(now), false) = (self.running_time(), state.is_flushing) else {
            drop(state);
            let _ = self.pads.src.pause_task();
            return;
        };
        let output = state
            .stream
            .as_mut()
            .map(|stream| stream.take_output(Some(now + SLACK / 4)))
            .unwrap_or_default();
        let is_finished = state.stream.as_ref().is_none_or(|stream| stream.scheduler.is_finished());
        if output.buffers.is_empty() && !is_finished {
            let wait = deadline(&state)
                .and_then(|time| on_clock(self, time))
                .map(|(clock, time)| clock.new_single_shot_id(time));
            state.wait.clone_from(&wait);
            drop(state);
            let _ = wait.map(|wait| wait.wait());
            return;
        }
        drop(state);
        let flow = self.deliver(output);
        let mut state = lock(&self.state);
        state.flow = flow;
        let eos = if is_finished || flow.is_err() { state.eos.take() } else { None };
        drop(state);
        self.changed.notify_all();
        if let Some(eos) = eos {
            self.end(flow, eos);
        }
        if is_finished || flow.is_err() {
            let _ = self.pads.src.pause_task();
        }
    }

    fn end(&self, flow: Flow, eos: gst::Event) -> bool {
        if let Err(error @ (gst::FlowError::NotLinked | gst::FlowError::NotNegotiated)) = flow {
            self.post_flow_error(error);
        }
        gst::info!(CAT, imp = self, "Ending with {:?}", lock(&self.state).stats());
        self.pads.src.push_event(eos)
    }

    fn finish(&self, eos: gst::Event) -> bool {
        self.announce();
        let mut state = lock(&self.state);
        let is_running = state.flow.is_ok();
        let Some(stream) = &mut state.stream else {
            drop(state);
            return self.pads.src.push_event(eos);
        };
        stream.scheduler.finish();
        let (is_live, has_packets) = (stream.is_live, stream.scheduler.has_read_packets());
        if is_live && is_running {
            state.eos = Some(eos.clone());
        }
        drop(state);
        if !has_packets {
            gst::element_imp_error!(
                self,
                gst::StreamError::WrongType,
                ("The input holds no transport packets.")
            );
        }
        match (is_live, is_running) {
            (true, true) => {
                self.disturb(|_| {});
                true
            }
            (true, false) => self.pads.src.push_event(eos),
            (false, _) => self.end(self.send_stored(), eos),
        }
    }

    fn stop_task(&self) {
        self.disturb(|state| state.is_flushing = true);
        if let Err(error) = self.pads.src.stop_task() {
            gst::warning!(CAT, imp = self, "Cannot stop the task: {error}");
        }
        lock(&self.state).clear();
    }
}

impl Filter for HrdTsSched {
    fn category() -> gst::DebugCategory {
        *CAT
    }

    fn pads(&self) -> &Pads {
        &self.pads
    }

    fn chain(&self, buffer: gst::Buffer) -> Flow {
        gst::trace!(CAT, imp = self, "Received {buffer:?}");
        if lock(&self.state).stream.is_none() {
            self.begin()?;
        }
        let now = self.running_time();
        let is_full = |state: &State| {
            state.flow.is_ok()
                && state
                    .stream
                    .as_ref()
                    .is_some_and(|stream| stream.is_live && stream.scheduler.is_full())
        };
        let mut state = self.wait_while(is_full);
        let (flow, is_flushing) = (state.flow, state.is_flushing);
        let (Some(stream), false) = (&mut state.stream, is_flushing) else {
            return Err(gst::FlowError::Flushing);
        };
        let (is_live, is_starting) = (stream.is_live, stream.scheduler.started().is_none());
        let deadline = stream.scheduler.deadline();
        for map in buffer.iter_memories().filter_map(|memory| memory.map_readable().ok()) {
            stream.scheduler.push(&map, if is_live { now } else { None });
        }
        let has_moved = is_starting && stream.scheduler.deadline() != deadline;
        drop(state);
        if has_moved {
            self.disturb(|_| {});
        }
        if is_live { flow } else { self.send_stored() }
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        match event.view() {
            gst::EventView::Eos(_) => self.finish(event),
            gst::EventView::FlushStop(_) => {
                self.stop_task();
                lock(&self.state).is_flushing = false;
                self.pads.src.push_event(event)
            }
            gst::EventView::Caps(_) | gst::EventView::Gap(_) => true,
            gst::EventView::Segment(_) => {
                self.announce();
                true
            }
            _ => self.pads.src.push_event(event),
        }
    }

    fn flush_start(&self) {
        self.disturb(|state| state.is_flushing = true);
    }

    fn sink_query(&self, query: &mut gst::QueryRef) -> bool {
        match query.view_mut() {
            gst::QueryViewMut::Caps(query) => query.set_result(
                &query.filter().map_or_else(sink_caps, |filter| filter.intersect(&sink_caps())),
            ),
            gst::QueryViewMut::AcceptCaps(query) => {
                query.set_result(query.caps().can_intersect(&sink_caps()))
            }
            // The input's buffers are not passed on.
            gst::QueryViewMut::Allocation(_) | gst::QueryViewMut::Drain(_) => return false,
            _ => return self.forward_query(&self.pads.sink, query),
        }
        true
    }

    fn src_query(&self, query: &mut gst::QueryRef) -> bool {
        match query.view_mut() {
            gst::QueryViewMut::Caps(query) => query.set_result(
                &query.filter().map_or_else(src_caps, |filter| filter.intersect(&src_caps())),
            ),
            gst::QueryViewMut::Latency(query) => {
                let Some(upstream) = self.upstream_latency() else { return false };
                let own = if upstream.is_live {
                    self.settings.get().config(true).latency() + SLACK
                } else {
                    0
                };
                self.answer_latency(query, upstream, own, own + 60 * SECOND);
            }
            // No position in the output is one in the input.
            gst::QueryViewMut::Seeking(_)
            | gst::QueryViewMut::Duration(_)
            | gst::QueryViewMut::Position(_) => return false,
            _ => return self.forward_query(&self.pads.src, query),
        }
        true
    }

    fn activate_src(&self, is_active: bool) {
        if is_active {
            *lock(&self.state) = State { is_flushing: false, ..State::default() }
        } else {
            self.stop_task()
        }
    }
}

#[glib::object_subclass]
impl ObjectSubclass for HrdTsSched {
    const NAME: &'static str = "GstHrdTsSched";
    type Type = super::HrdTsSched;
    type ParentType = gst::Element;

    fn with_class(class: &Self::Class) -> Self {
        Self {
            pads: Pads::new::<Self>(class),
            settings: SharedSettings::default(),
            state: Mutex::default(),
            changed: Condvar::new(),
        }
    }
}

impl ObjectImpl for HrdTsSched {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: Lazy<Vec<glib::ParamSpec>> =
            Lazy::new(SharedSettings::<Settings>::specs);
        &PROPERTIES
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        self.settings.set_property(spec, value);
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        self.settings.property(spec, || lock(&self.state).stats().fields())
    }

    fn constructed(&self) {
        self.parent_constructed();
        self.pads.add_to(&*self.obj());
    }
}

impl GstObjectImpl for HrdTsSched {}

impl ElementImpl for HrdTsSched {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
            gst::subclass::ElementMetadata::new(
                "Transport stream scheduler",
                "Filter/Network",
                "Sends a multiplex at a constant rate that keeps to the T-STD, with exact PCRs. \
                 Put it after the muxer, and set bitrate",
                "The hrdsched authors",
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: Lazy<[gst::PadTemplate; 2]> = Lazy::new(|| {
            let ([sink, _], [_, src]) =
                (Pads::templates(&sink_caps()), Pads::templates(&src_caps()));
            [sink, src]
        });
        &*TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        match transition {
            gst::StateChange::ReadyToPaused => {
                self.pads.reset();
                self.pads.warnings.reset();
            }
            gst::StateChange::PausedToPlaying => self.disturb(|state| state.is_playing = true),
            gst::StateChange::PlayingToPaused => self.disturb(|state| state.is_playing = false),
            _ => {}
        }
        let success = self.parent_change_state(transition)?;
        if transition == gst::StateChange::PausedToReady {
            // The streaming thread may have started the task while the pads were deactivated.
            self.stop_task();
        }
        Ok(success)
    }
}
