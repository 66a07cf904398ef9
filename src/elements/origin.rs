// SPDX-License-Identifier: MPL-2.0

//! Looks upstream for what buffers cannot tell: whether the encoder's framing has survived, and
//! whether timestamps are media times.
//!
//! A byte stream with four-byte start codes and one rebuilt from MP4 or RTP are alike to the byte,
//! yet only the first has the encoder's sizes. If this walk is misled, the model still finds out
//! from the initial delays, only later.

use gst::prelude::*;

use super::caps;
use super::enums::Timestamps;
use crate::syntax::Provenance;
use crate::timestamps::{Receiver, TimestampOrigin};

/// No real pipeline has this many elements in a row, and a looped one must not hang us.
const MAX_ELEMENTS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Origin {
    pub provenance: Provenance,
    pub stamper: TimestampOrigin,
    pub receiver: Option<Receiver>,
    /// The address of the pad that a selector has chosen, if the stream passes one.
    pub selected: Option<usize>,
}

impl Default for Origin {
    fn default() -> Self {
        Self {
            provenance: Provenance::Untouched,
            stamper: TimestampOrigin::Unknown,
            receiver: None,
            selected: None,
        }
    }
}

/// The source pad that feeds a sink pad, through the borders of bins.
fn feeder(sink: &gst::Pad) -> Option<gst::Pad> {
    let mut pad = sink.peer()?;
    for _ in 0..MAX_ELEMENTS {
        pad = match (pad.downcast_ref::<gst::GhostPad>(), pad.downcast_ref::<gst::ProxyPad>()) {
            (Some(ghost), _) => ghost.target()?,
            (None, Some(proxy)) => proxy.internal()?.peer()?,
            (None, None) => break,
        };
    }
    Some(pad)
}

fn is_selector(element: &gst::Element) -> bool {
    element.has_property_with_type("active-pad", gst::Pad::static_type())
}

/// The input whose data an element now passes to `source`.
fn active_input(
    element: &gst::Element,
    source: &gst::Pad,
    inputs: impl Iterator<Item = gst::Pad>,
) -> Option<gst::Pad> {
    let active =
        is_selector(element).then(|| element.property::<Option<gst::Pad>>("active-pad")).flatten();
    let active = active.filter(|pad| pad.direction() == gst::PadDirection::Sink);
    let stream = source.stream_id();
    active.or_else(|| {
        inputs.min_by_key(|input| (input.stream_id() != stream, !input.has_current_caps()))
    })
}

impl Origin {
    /// `caps` are the ones that `sink` is about to take.
    pub fn trace(sink: &gst::Pad, caps: &gst::Caps) -> Self {
        let (mut has_media_times, mut is_retimed, mut receiver) = (false, false, None);
        let (mut parsers, mut is_rebuilt, mut is_elementary) = (0, false, true);
        // The framing at the elementary stream's source, as far up as has been seen.
        let mut is_length_prefixed = caps.structure(0).is_some_and(caps::is_length_prefixed);
        let (mut sink, mut selected) = (sink.clone(), None);
        for _ in 0..MAX_ELEMENTS {
            let Some((source, element)) =
                feeder(&sink).and_then(|source| Some((source.clone(), source.parent_element()?)))
            else {
                break;
            };
            let class =
                element.element_class().metadata(gst::ELEMENT_METADATA_KLASS).unwrap_or_default();
            receiver = match element.factory().map(|factory| factory.name()).as_deref() {
                Some("tsdemux") => Some(Receiver::TsDemux),
                Some("rtpjitterbuffer") => Some(Receiver::JitterBuffer),
                _ => None,
            };
            // rtpbin's own demuxers only sort packets.
            has_media_times |= receiver.is_some()
                || class.contains("Encoder")
                || (class.contains("Demux") && !class.contains("RTP"));

            is_retimed |= element.is::<super::hrdsched::HrdSched>()
                && element.property::<Timestamps>("timestamps") != Timestamps::Keep;
            if is_elementary {
                parsers += u32::from(class.contains("Parse"));
                is_rebuilt |= class.contains("Depayloader") && class.contains("RTP");
            }
            let inputs = source.iterate_internal_links().into_iter().flatten();
            let (Some(input), false) = (active_input(&element, &source, inputs), has_media_times)
            else {
                break;
            };
            if is_selector(&element) {
                selected = Some(selected.unwrap_or(0) ^ input.as_ptr().addr());
            }
            // A parser sends its caps on before its own sink pad has stored the ones it got.
            let caps =
                input.peer().and_then(|peer| peer.current_caps()).or_else(|| input.current_caps());
            match caps.as_ref().and_then(|caps| caps.structure(0)) {
                Some(structure) if is_elementary && caps::codec(structure).is_some() => {
                    is_length_prefixed = caps::is_length_prefixed(structure)
                }
                Some(_) => is_elementary = false,
                // A parser that reads a file has no caps before it.
                None => is_length_prefixed &= parsers == 0,
            }
            sink = input;
        }
        let provenance = match parsers {
            _ if is_length_prefixed || is_rebuilt => Provenance::Reframed,
            0 => Provenance::Untouched,
            1 => Provenance::Parsed,
            _ => Provenance::Reframed,
        };
        let stamper = match parsers {
            _ if has_media_times => TimestampOrigin::Media,
            1.. if !is_retimed => TimestampOrigin::Parser,
            _ => TimestampOrigin::Unknown,
        };
        Self { provenance, stamper, receiver, selected }
    }
}
