// SPDX-License-Identifier: MPL-2.0

//! What the elements have in common: a sink and a source pad, and how buffers, events and queries
//! pass between them.

use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst_base::prelude::*;

use super::outlet::{Item, Outgoing};
use super::typefind::TypeFind;
use super::warnings::WarningLimit;
use super::{Flow, clock_time, signed};

pub(super) struct Pads {
    pub sink: gst::Pad,
    pub src: gst::Pad,
    /// After an error, every buffer fails until a flush or a restart.
    has_failed: AtomicBool,
    pub warnings: WarningLimit,
}

/// Upstream's answer to a latency query.
#[derive(Clone, Copy, Debug)]
pub(super) struct Latency {
    pub is_live: bool,
    pub min: gst::ClockTime,
    pub max: Option<gst::ClockTime>,
}

impl Latency {
    /// Nothing unless upstream is live.
    pub fn nanos(self) -> i64 {
        if self.is_live { signed(self.min) } else { 0 }
    }
}

/// How downstream took what was pushed.
#[derive(Clone, Copy)]
pub(super) struct Pushed {
    pub flow: Flow,
    /// False if the last item was an event that was refused. One that has to wait counts as taken.
    pub is_event_taken: bool,
}

impl Default for Pushed {
    fn default() -> Self {
        Self { flow: Ok(gst::FlowSuccess::Ok), is_event_taken: true }
    }
}

pub(super) trait Filter:
    ElementImpl + ObjectSubclass<Type: IsA<gst::Element> + Send + Sync>
{
    fn category() -> gst::DebugCategory;

    fn pads(&self) -> &Pads;

    /// For an element that takes a byte stream without caps.
    fn type_find(&self) -> Option<&TypeFind> {
        None
    }

    fn chain(&self, buffer: gst::Buffer) -> Flow;

    /// Takes a serialized event, the end of a flush included.
    fn sink_event(&self, event: gst::Event) -> bool;

    fn flush_start(&self) {}

    fn sink_query(&self, query: &mut gst::QueryRef) -> bool {
        self.forward_query(&self.pads().sink, query)
    }

    fn src_query(&self, query: &mut gst::QueryRef) -> bool {
        self.forward_query(&self.pads().src, query)
    }

    fn activate_src(&self, _is_active: bool) {}

    fn forward_query(&self, pad: &gst::Pad, query: &mut gst::QueryRef) -> bool {
        gst::Pad::query_default(pad, Some(&*self.obj()), query)
    }

    fn running_time(&self) -> Option<i64> {
        self.obj().current_running_time().map(signed)
    }

    fn upstream_latency(&self) -> Option<Latency> {
        let mut query = gst::query::Latency::new();
        let is_answered = self.pads().sink.peer_query(&mut query);
        let (is_live, min, max) = query.result();
        is_answered.then_some(Latency { is_live, min, max })
    }

    fn is_upstream_live(&self) -> bool {
        self.upstream_latency().map_or_else(|| self.has_live_source(), |latency| latency.is_live)
    }

    /// Upstream answers no latency query while a demuxer or a selector waits for data.
    fn has_live_source(&self) -> bool {
        let ancestors = std::iter::successors(self.obj().parent(), |object| object.parent());
        let pipeline = ancestors.last().and_downcast::<gst::Bin>();
        let elements = pipeline.into_iter().flat_map(|bin| bin.iterate_recurse()).flatten();
        elements
            .filter_map(|element| element.downcast::<gst_base::BaseSrc>().ok())
            .any(|source| source.is_live())
    }

    /// Answers for an element that holds buffers for `own`, and could for `most`.
    fn answer_latency(
        &self,
        query: &mut gst::query::Latency,
        upstream: Latency,
        own: i64,
        most: i64,
    ) {
        let (Latency { is_live, min, max }, own) = (upstream, clock_time(own));
        gst::debug!(Self::category(), imp = self, "Adding {own} to upstream's latency of {min}");
        query.set(is_live, min.saturating_add(own), max.opt_saturating_add(clock_time(most)));
    }

    /// Every item is offered even after a failure, since an unlinked pad may be linked again.
    fn push(&self, outgoing: Outgoing, pushed: &mut Pushed) {
        outgoing.log(Self::category(), self.obj().upcast_ref());
        if outgoing.item.renews_flow() {
            pushed.flow = Ok(gst::FlowSuccess::Ok);
        }
        if outgoing.item.is_eos() && pushed.flow == Err(gst::FlowError::NotNegotiated) {
            self.post_flow_error(gst::FlowError::NotNegotiated);
        }
        match outgoing.item {
            Item::Buffer(buffer) => {
                *pushed = Pushed {
                    flow: pushed.flow.and(self.pads().src.push(buffer)),
                    is_event_taken: true,
                }
            }
            Item::Event(event) => pushed.is_event_taken = self.pads().src.push_event(event),
        }
    }

    /// Posts a failure that upstream, which has finished, will never learn of.
    fn post_flow_error(&self, error: gst::FlowError) {
        gst::element_imp_error!(self, gst::StreamError::Failed, ["Streaming stopped: {error:?}"]);
    }
}

/// Hands a buffer or a serialized event to the element, once its type is known.
fn receive<F: Filter>(imp: &F, item: Item) -> Pushed {
    let take = |pushed: Pushed, item| match item {
        Item::Buffer(_) if imp.pads().has_failed() => {
            Pushed { flow: Err(gst::FlowError::Error), ..pushed }
        }
        Item::Buffer(buffer) => {
            Pushed { flow: pushed.flow.and_then(|_| imp.chain(buffer)), ..pushed }
        }
        Item::Event(event) => Pushed { is_event_taken: imp.sink_event(event), ..pushed },
    };
    let Some(type_find) = imp.type_find() else {
        return take(Pushed::default(), item);
    };
    let (items, verdict) = type_find.take(item);
    if let Err(reason) = verdict {
        imp.pads().fail();
        gst::element_imp_error!(imp, gst::StreamError::WrongType, ("{reason}"));
    }
    items.into_iter().fold(Pushed::default(), take)
}

fn sink_event<F: Filter>(imp: &F, event: gst::Event) -> bool {
    gst::log!(F::category(), imp = imp, "Received {event:?}");
    match event.type_() {
        gst::EventType::FlushStart => imp.flush_start(),
        gst::EventType::FlushStop => imp.pads().reset(),
        _ => {}
    }
    match event.is_serialized() {
        true => receive(imp, Item::Event(event)).is_event_taken,
        false => imp.pads().src.push_event(event),
    }
}

fn src_query<F: Filter>(imp: &F, query: &mut gst::QueryRef) -> bool {
    // We cannot be pulled from, whatever upstream can.
    let gst::QueryViewMut::Scheduling(scheduling) = query.view_mut() else {
        return imp.src_query(query);
    };
    scheduling.add_scheduling_modes([gst::PadMode::Push]);
    true
}

impl Pads {
    pub fn templates(caps: &gst::Caps) -> [gst::PadTemplate; 2] {
        [("sink", gst::PadDirection::Sink), ("src", gst::PadDirection::Src)].map(
            |(name, direction)| {
                gst::PadTemplate::new(name, direction, gst::PadPresence::Always, caps)
                    .expect("the name suits an always pad")
            },
        )
    }

    pub fn new<F: Filter>(class: &glib::Class<gst::Element>) -> Self {
        let pad = |name| {
            let template = class.pad_template(name).expect("listed in pad_templates");
            gst::Pad::builder_from_template(&template)
                .flags(gst::PadFlags::PROXY_CAPS | gst::PadFlags::PROXY_ALLOCATION)
        };
        let sink = pad("sink")
            .chain_function(|_, parent, buffer| {
                F::catch_panic_pad_function(
                    parent,
                    || Err(gst::FlowError::Error),
                    |imp| receive(imp, Item::Buffer(buffer)).flow,
                )
            })
            .event_function(|_, parent, event| {
                F::catch_panic_pad_function(parent, || false, |imp| sink_event(imp, event))
            })
            .query_function(|_, parent, query| {
                F::catch_panic_pad_function(parent, || false, |imp| imp.sink_query(query))
            });
        let src = pad("src")
            .query_function(|_, parent, query| {
                F::catch_panic_pad_function(parent, || false, |imp| src_query(imp, query))
            })
            .activatemode_function(|_, parent, mode, is_active| {
                let activate =
                    |imp: &F| (mode == gst::PadMode::Push).then(|| imp.activate_src(is_active));
                let result = F::catch_panic_pad_function(parent, || None, activate);
                result.ok_or_else(|| {
                    gst::loggable_error!(F::category(), "Only push mode is supported")
                })
            });
        Self {
            sink: sink.build(),
            src: src.build(),
            has_failed: false.into(),
            warnings: WarningLimit::default(),
        }
    }

    pub fn add_to(&self, element: &impl IsA<gst::Element>) {
        for pad in [&self.sink, &self.src] {
            element.add_pad(pad).expect("the two pads have different names");
        }
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Ordering::Relaxed)
    }

    pub fn fail(&self) {
        self.has_failed.store(true, Ordering::Relaxed);
    }

    pub fn reset(&self) {
        self.has_failed.store(false, Ordering::Relaxed);
    }
}
