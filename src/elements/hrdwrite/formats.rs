// SPDX-License-Identifier: MPL-2.0

//! What the element takes, and the caps and segments of what it makes of it.

use crate::elements::caps;
use crate::elements::settings::Settings;
use crate::hrd::LevelChoice;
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

/// What we can turn into what downstream takes: that without the fields which we may change, and
/// after it the same with lengths in place of start codes.
pub(super) fn loosened(mut peer: gst::Caps) -> gst::Caps {
    peer.make_mut().iter_mut().for_each(|structure| {
        structure.remove_fields(["level", "tier", "framerate", "codec_data"])
    });
    let mut others = caps::byte_streams(&peer);
    others.make_mut().iter_mut().for_each(|structure| structure.remove_field("stream-format"));
    peer.merge(others);
    peer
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
    same.set("alignment", "au");
    same.set_if("framerate", settings.framerate, settings.framerate.numer() > 0);
    if let Some(Ok(LevelChoice::Named(level))) = settings.level {
        let (name, has_tiers) = (level.to_string(), same.has_name("video/x-h265"));
        same.set("level", name.trim_end_matches("-high"));
        same.set_if("tier", if name.ends_with("-high") { "high" } else { "main" }, has_tiers);
    } else if settings.bitrate > 0 || settings.cpb_size > 0 {
        // The buffer may call for a higher one.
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
        gst::EventView::Segment(given) if settings.framerate.numer() > 0 => {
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
