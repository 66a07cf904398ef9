// SPDX-License-Identifier: MPL-2.0

//! Turns what reaches a sink element into events.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use super::Shared;
use super::plugger::TRANSPORT;
use crate::cli::failure::Failure;
use crate::cli::lock;
use crate::cli::source::Event;
use crate::elements::{InputSegment, Origin, signed, with_chunks, with_input_format};
use crate::engine::{Alignment, Packet};
use crate::timestamps::UpstreamLink;

pub struct Tap {
    shared: Arc<Shared>,
    track: u64,
    /// Whether it has come out of a container.
    is_unpacked: bool,
    is_transport: bool,
    /// Those that have not been announced.
    caps: Option<gst::Caps>,
    is_unaligned: bool,
    segment: InputSegment,
}

/// Caps that say no more than is certain, as a demuxer's can be wrong about the framing.
fn framing(given: &gst::StructureRef, is_unpacked: bool, is_depayloaded: bool) -> gst::Caps {
    let record = given.get::<gst::Buffer>("codec_data").ok();
    let has_record =
        record.as_ref().and_then(|record| Some(record.map_readable().ok()?.first() == Some(&1)));
    let declared =
        given.get::<&str>("stream-format").ok().filter(|&format| format != "byte-stream");
    let has_lengths = is_unpacked && has_record.unwrap_or(declared.is_some());
    gst::Caps::builder(given.name())
        .field("stream-format", if has_lengths { declared.unwrap_or("avc") } else { "byte-stream" })
        .field_if("alignment", "au", has_lengths || is_depayloaded)
        .field_if_some("codec_data", record)
        .field_if_some("framerate", given.get::<gst::Fraction>("framerate").ok())
        .build()
}

impl Tap {
    /// `caps` hold until others come, since a source sends none.
    pub fn attach(
        sink: &gst::Element,
        shared: Arc<Shared>,
        track: u64,
        caps: gst::Caps,
        is_unpacked: bool,
    ) {
        let is_transport = caps.structure(0).is_some_and(|structure| structure.has_name(TRANSPORT));
        let segment = InputSegment::default();
        let tap = Mutex::new(Self {
            shared,
            track,
            is_unpacked,
            is_transport,
            caps: Some(caps),
            is_unaligned: true,
            segment,
        });
        let kinds = gst::PadProbeType::DATA_DOWNSTREAM;
        sink.sink_pads()[0].add_probe(kinds, move |pad, info| {
            let mut tap = lock(&tap);
            let result = match &info.data {
                Some(gst::PadProbeData::Buffer(buffer)) => tap.buffer(pad, buffer),
                Some(gst::PadProbeData::BufferList(list)) => {
                    list.iter().try_for_each(|buffer| tap.buffer(pad, buffer))
                }
                Some(gst::PadProbeData::Event(event)) => {
                    match event.view() {
                        gst::EventView::Caps(caps) => tap.caps = Some(caps.caps_owned()),
                        gst::EventView::Segment(segment) => tap.segment = InputSegment::of(segment),
                        _ => {}
                    }
                    return gst::PadProbeReturn::Ok;
                }
                _ => Ok(()),
            };
            if let Err(failure) = result {
                tap.shared.fail(failure);
            }
            gst::PadProbeReturn::Ok
        });
    }

    fn announce(&mut self, pad: &gst::Pad, given: &gst::StructureRef) -> Result<(), Failure> {
        let is_depayloaded =
            self.is_unpacked && self.shared.is_live && given.has_field("alignment");
        let caps = framing(given, self.is_unpacked, is_depayloaded);
        let (origin, mut query) = (Origin::trace(pad, &caps), gst::query::Latency::new());
        let is_live = self.shared.is_live;
        let latency =
            if is_live && pad.peer_query(&mut query) { signed(query.result().1) } else { 0 };
        let (link, mut result) = (
            UpstreamLink { is_live, stamper: origin.stamper, latency, receiver: origin.receiver },
            Ok(()),
        );
        with_input_format(&caps, origin.provenance, |input_format| {
            self.is_unaligned = input_format.alignment == Alignment::Unknown;
            result =
                self.shared.output.send(Event::Format { track: self.track, input_format, link });
        });
        result
    }

    fn buffer(&mut self, pad: &gst::Pad, buffer: &gst::BufferRef) -> Result<(), Failure> {
        if let Some(caps) = self.caps.take()
            && let Some(given) = caps.structure(0)
            && !self.is_transport
        {
            self.announce(pad, given)?;
        }
        let now = || pad.parent_element()?.current_running_time().map(signed);
        let (arrival, output) = (self.shared.is_live.then(now).flatten(), &self.shared.output);
        with_chunks(buffer, |chunks| {
            if !self.is_transport {
                let packet =
                    Packet { chunks, arrival, ..self.segment.describe(buffer, self.is_unaligned) };
                return output.send(Event::Video { track: self.track, packet });
            }
            let mut follows_loss = buffer.flags().contains(gst::BufferFlags::DISCONT);
            chunks.iter().try_for_each(|data| {
                output.send(Event::Transport {
                    data,
                    arrival,
                    follows_loss: std::mem::take(&mut follows_loss),
                })
            })
        })
    }
}
