// SPDX-License-Identifier: MPL-2.0

//! The streaming state: the rewriter, and the translation of buffers and events for it.

use super::formats;
use crate::elements::caps;
use crate::elements::enums::OnFault;
use crate::elements::memories::with_chunks;
use crate::elements::origin::Origin;
use crate::elements::outlet::{Item, Items, Outlet, Terms, gap_end};
use crate::elements::reservoir::Reservoir;
use crate::elements::segments::InputSegment;
use crate::elements::settings::Settings;
use crate::engine::{Message, Packet, Stats};
use crate::rewrite::{Edit, Failure, Part, Rewriter, Rewritten, widen};
use crate::syntax::length_width;
use crate::timeline::Link;

const TERMS: Terms = Terms { writes_times: true, delay: None };

/// What is to be pushed and posted once the lock is released.
pub(super) struct Output {
    pub items: Items,
    pub messages: Vec<Message>,
    pub failure: Option<Failure>,
    pub on_fault: OnFault,
    pub has_new_latency: bool,
}

pub(super) struct State {
    settings: Settings,
    rewriter: Rewriter<gst::Event>,
    /// Upstream's, and the width of the lengths in its buffers.
    caps: Option<gst::Event>,
    length_width: Option<usize>,
    segment: InputSegment,
    reservoir: Reservoir,
    outlet: Outlet,
    has_ended: bool,
    has_failed: bool,
    announced_latency: i64,
}

/// The bytes that an edit keeps are shared with `source`.
fn apply(source: &gst::Buffer, parts: Vec<Part>) -> gst::Buffer {
    let mut buffer = gst::Buffer::new();
    let edit = buffer.make_mut();
    // These fail only for a range outside the buffer.
    let _ = source.copy_into(edit, gst::BufferCopyFlags::FLAGS | gst::BufferCopyFlags::META, ..);
    for part in parts {
        match part {
            Part::Kept(range) => _ = source.copy_into(edit, gst::BufferCopyFlags::MEMORY, range),
            Part::New(bytes) => edit.append_memory(gst::Memory::from_mut_slice(bytes)),
        }
    }
    buffer
}

impl Default for State {
    fn default() -> Self {
        Self::new(Settings::default())
    }
}

impl State {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            rewriter: Rewriter::new(settings.rewrite_config()),
            caps: None,
            length_width: None,
            segment: InputSegment::default(),
            reservoir: Reservoir::default(),
            outlet: Outlet::default(),
            has_ended: false,
            has_failed: false,
            announced_latency: 0,
        }
    }

    /// Only the reporting can change once the element has started.
    pub fn apply(&mut self, settings: &Settings) {
        self.settings.reporting = settings.reporting;
    }

    pub fn fail(&mut self) {
        self.has_failed = true;
    }

    pub fn latency(&self) -> i64 {
        self.rewriter.latency()
    }

    pub fn stats(&self) -> (Stats, u64) {
        self.rewriter.stats()
    }

    pub fn set_upstream_latency(&mut self, is_live: bool, latency: i64) {
        self.rewriter.set_link(Link {
            is_live,
            latency: if is_live { latency } else { 0 },
            ..self.rewriter.link()
        });
    }

    /// False if downstream, which takes `peer`, would not take what we make of them.
    pub fn set_caps(&mut self, event: &gst::event::Caps, origin: Origin, peer: &gst::Caps) -> bool {
        let Some(output) = formats::output(event.caps(), peer, &self.settings) else {
            return false;
        };
        self.rewriter.set_link(Link { stamper: origin.stamper, ..self.rewriter.link() });
        self.caps = Some(event.to_owned().into());
        caps::with_carriage(event.caps(), origin.provenance, |carriage| {
            self.length_width = carriage.record.map(|record| length_width(carriage.codec, record));
            let announcement = gst::event::Caps::builder(&output).seqnum(event.seqnum()).build();
            self.rewriter.set_format(
                announcement,
                carriage,
                [event.caps(), &output].map(formats::packaging),
            );
        })
    }

    /// `now` gives the running time, and is asked only in a live pipeline.
    pub fn buffer(
        &mut self,
        mut buffer: gst::Buffer,
        now: impl FnOnce() -> Option<i64>,
    ) -> Result<(), gst::FlowError> {
        match (&self.caps, self.has_failed) {
            (None, _) => return Err(gst::FlowError::NotNegotiated),
            (_, true) => return Err(gst::FlowError::Error),
            _ => {}
        }
        if let Some(width) = self.length_width.filter(|&width| width != 4 || buffer.n_memory() > 1)
        {
            let memory = buffer.all_memory().ok_or(gst::FlowError::Error)?;
            let widened = (width != 4).then(|| {
                memory.map_readable().map(|map| gst::Memory::from_mut_slice(widen(&map, width)))
            });
            buffer.make_mut().replace_all_memory(
                widened.transpose().map_err(|_| gst::FlowError::Error)?.unwrap_or(memory),
            );
        }
        let arrival = self.rewriter.link().is_live.then(now).flatten();
        with_chunks(&buffer, |chunks| {
            // What cannot be mapped cannot be rewritten.
            if chunks.iter().map(|chunk| chunk.len()).sum::<usize>() != buffer.size() {
                return Err(gst::FlowError::Error);
            }
            self.rewriter.read(&Packet { chunks, arrival, ..self.segment.describe(&buffer, true) });
            Ok(())
        })?;
        self.reservoir.push(buffer);
        Ok(())
    }

    /// Takes a serialized event other than caps or a flush.
    pub fn event(&mut self, event: gst::Event) {
        match event.view() {
            gst::EventView::Segment(segment) => {
                self.segment = InputSegment::of(segment);
                self.rewriter.start_segment(self.segment.time().layout());
            }
            gst::EventView::Gap(gap) => self.rewriter.gap(gap_end(gap, self.segment.time())),
            gst::EventView::SegmentDone(_)
            | gst::EventView::StreamGroupDone(_)
            | gst::EventView::Eos(_) => self.rewriter.drain(),
            _ => {}
        }
        self.has_ended = event.type_() == gst::EventType::Eos;
        self.rewriter.pass(formats::with_length(event, &self.settings));
    }

    /// Forgets the stream, and returns the events that were still held, with the caps as they came.
    pub fn flush(&mut self) -> Vec<gst::Event> {
        (self.segment, self.outlet, self.reservoir, self.has_failed) = Default::default();
        let as_it_came = |event: gst::Event| {
            self.caps.clone().filter(|_| event.type_() == gst::EventType::Caps).unwrap_or(event)
        };
        self.rewriter.flush().into_iter().map(as_it_came).collect()
    }

    /// Lets go of every buffer, and leaves the statistics as they are.
    pub fn release_buffers(&mut self) {
        (self.outlet, self.reservoir) = Default::default();
    }

    fn collect(&mut self) -> Result<(), Failure> {
        while let Some(rewritten) = self.rewriter.next()? {
            match rewritten {
                Rewritten::Item(event) => self.outlet.event(event, TERMS),
                Rewritten::Format(event, record) => {
                    self.outlet.event(formats::with_record(event, record), TERMS)
                }
                Rewritten::AccessUnit(Edit { cut, parts, times, au }) => {
                    let buffer = apply(&self.reservoir.take(cut), parts);
                    match times {
                        _ if buffer.n_memory() == 0 => {}
                        Some(times) => self.outlet.buffer(buffer, au, times, false, TERMS),
                        None => self.outlet.bypass(Item::Buffer(buffer)),
                    }
                }
            }
        }
        if std::mem::take(&mut self.has_ended) {
            self.rewriter.finish();
        }
        Ok(())
    }

    pub fn take_output(&mut self) -> Output {
        let result = if self.has_failed { Ok(()) } else { self.collect() };
        let (messages, verdict) =
            self.rewriter.take_messages(self.settings.reporting.on_fault == OnFault::Error);
        let (failure, latency) = (result.and(verdict).err(), self.latency());
        self.has_failed |= failure.is_some();
        Output {
            items: self.outlet.take(),
            messages,
            failure,
            on_fault: self.settings.reporting.on_fault,
            has_new_latency: std::mem::replace(&mut self.announced_latency, latency) != latency
                && self.rewriter.link().is_live,
        }
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed
    }
}
