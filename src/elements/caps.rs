// SPDX-License-Identifier: MPL-2.0

//! The formats that the element takes, and what caps say about a stream.

use once_cell::sync::Lazy;

use super::settings::frame_rate;
use crate::engine::{Alignment, InputFormat};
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

fn name(codec: Codec) -> &'static str {
    if codec == Codec::H264 { "video/x-h264" } else { "video/x-h265" }
}

/// Of one that is cut anywhere.
pub(super) fn byte_stream(codec: Codec) -> gst::Caps {
    gst::Caps::builder(name(codec)).field("stream-format", "byte-stream").build()
}

/// The byte streams among `caps`, without their alignment.
fn byte_streams(caps: &gst::Caps) -> gst::Caps {
    let taken = [Codec::H264, Codec::H265]
        .map(byte_stream)
        .into_iter()
        .filter(|bare| caps.can_intersect(bare));
    taken.collect()
}

pub(super) fn lacks_alignment(caps: &gst::CapsRef) -> bool {
    caps.structure(0).is_some_and(|structure| !structure.has_field("alignment"))
}

/// Lengths come in whole access units, even from a demuxer that does not say so.
fn is_unaligned(caps: &gst::CapsRef) -> bool {
    lacks_alignment(caps) && !caps.structure(0).is_some_and(is_length_prefixed)
}

/// What a stream without `alignment` leaves as.
fn with_alignment(caps: &gst::CapsRef) -> gst::Caps {
    let mut aligned = caps.to_owned();
    if is_unaligned(caps) {
        aligned.make_mut().set("stream-format", "byte-stream");
    }
    aligned.make_mut().set("alignment", "au");
    aligned
}

/// Gives caps an `alignment`, but for those of a byte stream unless it `is_cut` into access units.
pub(super) fn aligned(event: gst::Event, is_cut: bool) -> gst::Event {
    match event.view() {
        gst::EventView::Caps(given)
            if lacks_alignment(given.caps()) && (is_cut || !is_unaligned(given.caps())) =>
        {
            gst::event::Caps::builder(&with_alignment(given.caps())).seqnum(event.seqnum()).build()
        }
        _ => event,
    }
}

pub(super) fn codec(structure: &gst::StructureRef) -> Option<Codec> {
    [Codec::H264, Codec::H265].into_iter().find(|&codec| structure.has_name(name(codec)))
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

/// Caps without `alignment` are never offered, so that a parser cannot choose them.
pub(super) fn takes_unaligned(offer: &gst::CapsRef, peer: &gst::Caps) -> bool {
    match is_unaligned(offer) {
        true => offer.can_intersect(&byte_streams(peer)),
        false => lacks_alignment(offer) && with_alignment(offer).can_intersect(&preferred(peer)),
    }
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
pub(crate) fn with_input_format(
    caps: &gst::CapsRef,
    provenance: Provenance,
    apply: impl FnOnce(InputFormat),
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
    apply(InputFormat {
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
