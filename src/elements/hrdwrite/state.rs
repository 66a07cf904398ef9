// SPDX-License-Identifier: MPL-2.0

//! The streaming state: the rewriter, and the translation of buffers and events for it.

use super::formats;
use super::settings::Settings;
use crate::elements::adapter::AuAdapter;
use crate::elements::caps;
use crate::elements::enums::OnFault;
use crate::elements::filter::Latency;
use crate::elements::memories::with_chunks;
use crate::elements::origin::Origin;
use crate::elements::outlet::{Item, Outgoing, Outlet, OutputMode, gap_end};
use crate::elements::segments::InputSegment;
use crate::engine::{Alignment, Message, Packet, Stats};
use crate::rewrite::{Edit, Failure, Part, Rewriter, Rewritten, widen};
use crate::syntax::length_width;
use crate::timestamps::UpstreamLink;

const MODE: OutputMode = OutputMode { writes_times: true, delay: None };
/// Filler can make much of little, so no more than about this is kept for one round of pushing.
const BATCH_BYTES: usize = 1 << 20;

/// What is to be pushed and posted once the lock is released.
pub(super) struct Output {
    pub items: Vec<Outgoing>,
    pub has_more: bool,
    pub messages: Vec<Message>,
    pub failure: Option<Failure>,
    pub new_latency: Option<i64>,
}

pub(super) struct State {
    settings: Settings,
    rewriter: Rewriter<gst::Event>,
    /// Upstream's, and the width of the lengths in its buffers.
    caps: Option<gst::Event>,
    length_width: Option<usize>,
    is_aligned: bool,
    stream_start: Option<gst::Seqnum>,
    segment: InputSegment,
    adapter: AuAdapter,
    outlet: Outlet,
    has_ended: bool,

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
            rewriter: Rewriter::new(settings.config()),
            caps: None,
            length_width: None,
            segment: InputSegment::default(),
            adapter: AuAdapter::default(),
            is_aligned: false,
            stream_start: None,
            outlet: Outlet::default(),
            has_ended: false,

            announced_latency: 0,
        }
    }

    pub fn latency(&self) -> i64 {
        self.rewriter.latency()
    }

    pub fn stats(&self) -> (Stats, u64) {
        self.rewriter.stats()
    }

    pub fn set_upstream_latency(&mut self, upstream: Latency) {
        self.rewriter.set_link(UpstreamLink {
            is_live: upstream.is_live,
            latency: upstream.nanos(),
            ..self.rewriter.link()
        });
    }

    /// `output` is what the stream leaves as.
    pub fn set_caps(&mut self, event: &gst::event::Caps, output: &gst::Caps, origin: Origin) {
        self.rewriter.set_link(UpstreamLink { stamper: origin.stamper, ..self.rewriter.link() });
        self.caps = Some(event.to_owned().into());
        caps::with_input_format(event.caps(), origin.provenance, |input_format| {
            self.length_width =
                input_format.record.map(|record| length_width(input_format.codec, record));
            self.is_aligned = input_format.alignment == Alignment::AccessUnit;
            let announcement = gst::event::Caps::builder(output).seqnum(event.seqnum()).build();
            self.rewriter.set_format(
                announcement,
                input_format,
                [event.caps(), output].map(formats::packaging),
            );
        });
    }

    /// `now` gives the running time, and is asked only in a live pipeline.
    pub fn buffer(
        &mut self,
        mut buffer: gst::Buffer,
        now: impl FnOnce() -> Option<i64>,
    ) -> Result<(), gst::FlowError> {
        if self.caps.is_none() {
            return Err(gst::FlowError::NotNegotiated);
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
        self.adapter.push(buffer, self.is_aligned);
        Ok(())
    }

    /// Takes a serialized event other than caps or a flush.
    pub fn event(&mut self, event: gst::Event) {
        match event.view() {
            gst::EventView::Segment(segment) => {
                self.segment = InputSegment::of(segment);
                self.rewriter.start_segment(self.segment.time().layout());
            }
            gst::EventView::Gap(gap) => {
                let until = gap_end(gap, self.segment.time());
                return self.rewriter.gap(event, until, self.is_aligned);
            }
            // A pad sends its sticky events again when its offset changes.
            gst::EventView::StreamStart(_)
                if self
                    .stream_start
                    .replace(event.seqnum())
                    .is_some_and(|last| last != event.seqnum()) =>
            {
                self.rewriter.drain()
            }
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
        (self.segment, self.outlet, self.adapter) = Default::default();
        let as_it_came = |event: gst::Event| match &self.caps {
            Some(caps) if event.type_() == gst::EventType::Caps => caps.clone(),
            _ => event,
        };
        self.rewriter.flush().into_iter().map(as_it_came).collect()
    }

    /// Lets go of every buffer, and leaves the statistics as they are.
    pub fn release_buffers(&mut self) {
        (self.outlet, self.adapter) = Default::default();
    }

    /// Returns whether there is more.
    fn collect(&mut self) -> Result<bool, Failure> {
        let mut bytes = 0;
        while let Some(rewritten) = self.rewriter.next()? {
            match rewritten {
                Rewritten::Item(event) => self.outlet.event(event, MODE),
                Rewritten::Format(event, record) => {
                    self.outlet.event(formats::with_record(event, record), MODE)
                }
                Rewritten::AccessUnit(Edit { cut, parts, times, au, .. }) => {
                    let buffer =
                        self.outlet.restore(apply(&self.adapter.take(cut), parts), cut.given);
                    bytes += buffer.size();
                    match times {
                        _ if buffer.n_memory() == 0 => {}
                        Some(times) => self.outlet.buffer(buffer, au, times, false, MODE),
                        None => self.outlet.bypass(Item::Buffer(buffer)),
                    }
                    if bytes >= BATCH_BYTES {
                        return Ok(true);
                    }
                }
            }
        }
        if std::mem::take(&mut self.has_ended) {
            self.rewriter.finish();
        }
        Ok(false)
    }

    pub fn take_output(&mut self, on_fault: OnFault) -> Output {
        let result = self.collect();
        let (messages, verdict) = self.rewriter.take_messages(on_fault == OnFault::Error);
        let latency = self.latency();
        let is_new = std::mem::replace(&mut self.announced_latency, latency) != latency;
        Output {
            items: self.outlet.take(),
            has_more: result == Ok(true),
            messages,
            failure: result.and(verdict).err(),
            new_latency: (is_new && self.rewriter.link().is_live).then_some(latency),
        }
    }
}
