// SPDX-License-Identifier: MPL-2.0

//! What the element takes, and the caps and segments of what it makes of it.

use super::settings::Settings;
use crate::elements::caps;
use crate::rewrite::Packaging;

pub(super) fn packaging(caps: &gst::CapsRef) -> Packaging {
    match caps.structure(0).filter(|structure| caps::is_length_prefixed(structure)) {
        None => Packaging::ByteStream,
        Some(structure) if matches!(structure.get("stream-format"), Ok("avc3" | "hev1")) => {
            Packaging::InBand
        }
        Some(_) => Packaging::OutOfBand,
    }
}

/// The fields of caps that need not leave as they came.
fn changed_fields(Settings { buffer, .. }: &Settings) -> Vec<&'static str> {
    // The buffer may call for a higher level.
    let changes_level = buffer.level.named().is_some() || buffer.bitrate > 0 || buffer.cpb_size > 0;
    let fields = [
        ("codec_data", true),
        ("level", changes_level),
        ("tier", changes_level),
        ("framerate", buffer.framerate.numer() > 0),
    ];
    fields.into_iter().filter_map(|(name, is_changed)| is_changed.then_some(name)).collect()
}

/// Those of `caps` that are ours, without the fields that change.
fn unchanged_part(caps: &gst::Caps, settings: &Settings) -> Vec<gst::Structure> {
    let mut ours: Vec<_> = caps
        .intersect_with_mode(&caps::TEMPLATE, gst::CapsIntersectMode::First)
        .iter()
        .map(ToOwned::to_owned)
        .collect();
    for structure in &mut ours {
        structure.remove_fields(changed_fields(settings));
        structure.remove_field("alignment");
    }
    ours
}

/// What we can turn into what downstream takes: first the same, and then lengths for start codes.
pub(super) fn inputs(peer: &gst::Caps, settings: &Settings) -> gst::Caps {
    let same = unchanged_part(peer, settings);
    let is_byte_stream = |structure: &&gst::Structure| {
        let mut bytes = (*structure).clone();
        bytes.set("stream-format", "byte-stream");
        bytes.can_intersect(structure)
    };
    let others = same.iter().filter(is_byte_stream).cloned().map(|mut structure| {
        structure.remove_field("stream-format");
        structure
    });
    same.iter().cloned().chain(others).collect()
}

/// What we can make of what upstream offers.
pub(super) fn outputs(upstream: &gst::Caps, settings: &Settings) -> gst::Caps {
    let mut all = gst::Caps::new_empty();
    for mut structure in unchanged_part(upstream, settings) {
        structure.set("alignment", "au");
        all.merge_structure(structure.clone());
        structure.set("stream-format", "byte-stream");
        all.merge_structure(structure);
    }
    all
}

/// The caps that `input` leaves with, but for a new record. Lengths become start codes if `peer`
/// takes only those, which spares a parser that would change the units.
pub(super) fn output(
    input: &gst::CapsRef,
    peer: &gst::Caps,
    settings: &Settings,
) -> Option<gst::Caps> {
    let mut same =
        input.structure(0).filter(|structure| caps::codec(structure).is_some())?.to_owned();
    let buffer = &settings.buffer;
    same.set("alignment", "au");
    same.set_if("framerate", buffer.framerate, buffer.framerate.numer() > 0);
    if let Some(level) = buffer.level.named() {
        let (name, has_tiers) = (level.to_string(), same.has_name("video/x-h265"));
        same.set("level", name.trim_end_matches("-high"));
        same.set_if("tier", if name.ends_with("-high") { "high" } else { "main" }, has_tiers);
    } else if changed_fields(settings).contains(&"level") {
        same.remove_fields(["level", "tier"]);
    }
    let mut bytes = same.clone();
    bytes.set("stream-format", "byte-stream");
    bytes.remove_field("codec_data");
    let choices = [Some(same).filter(|same| caps::is_length_prefixed(same)), Some(bytes)];
    choices.into_iter().flatten().map(gst::Caps::from).find(|caps| caps.can_intersect(peer))
}

/// A caps event with another record, if it has one.
pub(super) fn with_record(event: gst::Event, record: Option<Vec<u8>>) -> gst::Event {
    match (event.view(), record) {
        (gst::EventView::Caps(given), Some(record))
            if packaging(given.caps()) != Packaging::ByteStream =>
        {
            let mut caps = given.caps_owned();
            caps.make_mut().set("codec_data", gst::Buffer::from_mut_slice(record));
            gst::event::Caps::builder(&caps).seqnum(event.seqnum()).build()
        }
        _ => event,
    }
}

/// At another frame rate a segment has no known end, past which downstream would drop pictures.
pub(super) fn with_length(event: gst::Event, settings: &Settings) -> gst::Event {
    match event.view() {
        gst::EventView::Segment(given) if settings.buffer.framerate.numer() > 0 => {
            let Some(mut segment) = given.segment().downcast_ref::<gst::ClockTime>().cloned()
            else {
                return event;
            };
            segment.set_stop(gst::ClockTime::NONE);
            segment.set_duration(gst::ClockTime::NONE);
            gst::event::Segment::builder(&segment).seqnum(event.seqnum()).build()
        }
        _ => event,
    }
}
