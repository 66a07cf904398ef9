// SPDX-License-Identifier: MPL-2.0

//! The formats that the element takes, and what caps say about a stream.

use once_cell::sync::Lazy;

use super::settings::frame_rate;
use crate::engine::{Alignment, Carriage};
use crate::syntax::{Codec, Provenance};

/// Whole access units come first: parsers lose data in some pipelines when asked for NAL units.
pub(super) static SUPPORTED: Lazy<gst::Caps> = Lazy::new(|| {
    let formats = [
        ("video/x-h264", ["byte-stream", "avc", "avc3"]),
        ("video/x-h265", ["byte-stream", "hvc1", "hev1"]),
    ];
    let structure = |alignment: &str, (name, formats): (&str, [&str; 3])| {
        gst::Structure::builder(name)
            .field("stream-format", gst::List::new(formats))
            .field("alignment", alignment)
            .build()
    };
    ["au", "nal"]
        .into_iter()
        .flat_map(|alignment| formats.map(|format| structure(alignment, format)))
        .collect()
});

/// `SUPPORTED`, and last of all a byte stream that is cut anywhere.
pub(super) static TEMPLATE: Lazy<gst::Caps> = Lazy::new(|| {
    let mut caps = SUPPORTED.clone();
    caps.make_mut().append(byte_streams(&SUPPORTED));
    caps
});

/// The byte streams among `caps`, without their alignment.
pub(super) fn byte_streams(caps: &gst::Caps) -> gst::Caps {
    let bare = |name| gst::Structure::builder(name).field("stream-format", "byte-stream").build();
    let is_taken = |bare: &gst::Structure| caps.can_intersect(&gst::Caps::from(bare.clone()));
    ["video/x-h264", "video/x-h265"].map(bare).into_iter().filter(is_taken).collect()
}

pub(super) fn is_unaligned(caps: &gst::CapsRef) -> bool {
    caps.structure(0).is_some_and(|structure| {
        !is_length_prefixed(structure) && !structure.has_field("alignment")
    })
}

/// The caps event for what a stream without alignment leaves as. Any other event stays as it is.
pub(super) fn aligned(event: gst::Event) -> gst::Event {
    let gst::EventView::Caps(caps) = event.view() else {
        return event;
    };
    let mut caps = caps.caps_owned();
    caps.make_mut().set("stream-format", "byte-stream");
    caps.make_mut().set("alignment", "au");
    gst::event::Caps::builder(&caps).seqnum(event.seqnum()).build()
}

pub(super) fn codec(structure: &gst::StructureRef) -> Option<Codec> {
    match structure.name().as_str() {
        "video/x-h264" => Some(Codec::H264),
        "video/x-h265" => Some(Codec::H265),
        _ => None,
    }
}

pub(super) fn is_length_prefixed(structure: &gst::StructureRef) -> bool {
    structure
        .get::<&str>("stream-format")
        .map_or(structure.has_field("codec_data"), |format| format != "byte-stream")
}

/// What `peer` takes of ours, in its order of stream formats but with our choice of alignment.
fn preferred(peer: &gst::Caps) -> gst::Caps {
    let mut result = gst::Caps::new_empty();
    for ours in SUPPORTED.iter() {
        result.merge(
            peer.intersect_with_mode(
                &gst::Caps::from(ours.to_owned()),
                gst::CapsIntersectMode::First,
            ),
        );
    }
    result
}

/// This form is never offered, so that a parser cannot choose it.
pub(super) fn takes_unaligned(offer: &gst::CapsRef, peer: &gst::Caps) -> bool {
    is_unaligned(offer) && offer.can_intersect(&byte_streams(peer))
}

/// Tells upstream what we take, given that downstream takes `peer`.
pub(super) fn answer(query: &mut gst::query::Caps, peer: &gst::Caps) {
    let result = match query.filter() {
        Some(offer) if offer.is_fixed() && takes_unaligned(offer, peer) => offer.to_owned(),
        Some(filter) => {
            preferred(&filter.intersect_with_mode(&preferred(peer), gst::CapsIntersectMode::First))
        }
        None => preferred(peer),
    };
    query.set_result(&result);
}

/// Calls `apply` with what the caps say. False if they are not ours.
pub(super) fn with_carriage(
    caps: &gst::CapsRef,
    provenance: Provenance,
    apply: impl FnOnce(Carriage),
) -> bool {
    let Some((structure, codec)) =
        caps.structure(0).and_then(|structure| Some((structure, codec(structure)?)))
    else {
        return false;
    };
    let record = structure
        .get::<gst::Buffer>("codec_data")
        .ok()
        .and_then(|buffer| buffer.into_mapped_buffer_readable().ok());
    apply(Carriage {
        codec,
        record: is_length_prefixed(structure).then(|| record.as_deref().unwrap_or_default()),
        alignment: match structure.get::<&str>("alignment") {
            Ok("nal") => Alignment::Nal,
            _ if is_unaligned(caps) => Alignment::Unknown,
            _ => Alignment::AccessUnit,
        },
        provenance,
        frame_rate: structure.get("framerate").ok().and_then(frame_rate),
    });
    true
}
