// SPDX-License-Identifier: MPL-2.0

//! Reads a file source in large blocks, as a demuxer would. Its own blocks of 4 KiB cost several
//! times more than all the checks. A source whose blocks the user has chosen is left to push.

use std::sync::Mutex;

use gst::format::Bytes;
use gst::prelude::*;
use gst::subclass::prelude::*;

use super::imp::HrdTsCheck;
use crate::elements::lock;

/// What is pushed at once: whole packets that still fit a UDP datagram.
const PART_BYTES: usize = 348 * 188;
/// What is read at once, which still fits a core's cache.
const BLOCK_BYTES: u64 = 4 * PART_BYTES as u64;

struct Reading {
    segment: gst::FormattedSegment<Bytes>,
    offset: u64,
    seqnum: gst::Seqnum,
    is_announced: bool,
}

/// Holds nothing in push mode.
#[derive(Default)]
pub(super) struct Puller(Mutex<Option<Reading>>);

fn is_plain_source(sinkpad: &gst::Pad) -> bool {
    let source =
        sinkpad.peer().and_then(|peer| peer.parent()?.downcast::<gst_base::BaseSrc>().ok());
    let is_default = |source: &gst_base::BaseSrc, name| {
        source.find_property(name).is_some_and(|spec| {
            spec.default_value()
                .compare(&source.property_value(name))
                .is_some_and(|order| order.is_eq())
        })
    };
    let mut query = gst::query::Scheduling::new();
    source.is_some_and(|source| {
        ["blocksize", "num-buffers", "do-timestamp"].iter().all(|name| is_default(&source, name))
    }) && sinkpad.peer_query(&mut query)
        && query.has_scheduling_mode_with_flags(gst::PadMode::Pull, gst::SchedulingFlags::SEEKABLE)
}

impl Puller {
    pub fn activate(sinkpad: &gst::Pad) -> Result<(), gst::LoggableError> {
        let mode = if is_plain_source(sinkpad) { gst::PadMode::Pull } else { gst::PadMode::Push };
        Ok(sinkpad.activate_mode(mode, true)?)
    }

    pub fn set_active(&self, imp: &HrdTsCheck, is_active: bool) -> Result<(), glib::BoolError> {
        let reading = || Reading {
            segment: gst::FormattedSegment::new(),
            offset: 0,
            seqnum: gst::Seqnum::next(),
            is_announced: false,
        };
        *lock(&self.0) = is_active.then(reading);
        if is_active { Self::start(imp) } else { imp.sinkpad().stop_task() }
    }

    fn start(imp: &HrdTsCheck) -> Result<(), glib::BoolError> {
        let weak = imp.downgrade();
        imp.sinkpad()
            .start_task(move || weak.upgrade().map_or((), |imp| imp.puller().take_turn(&imp)))
    }

    fn take_turn(&self, imp: &HrdTsCheck) {
        let Err(error) = self.read(imp) else {
            return;
        };
        let _ = imp.sinkpad().pause_task();
        let last = lock(&self.0)
            .as_ref()
            .map(|reading| (reading.segment.flags(), reading.offset.bytes(), reading.seqnum));
        let Some((flags, position, seqnum)) = last.filter(|_| error != gst::FlowError::Flushing)
        else {
            return;
        };
        if error == gst::FlowError::Eos && flags.contains(gst::SegmentFlags::SEGMENT) {
            let _ = imp.obj().post_message(
                gst::message::SegmentDone::builder(position)
                    .seqnum(seqnum)
                    .src(&*imp.obj())
                    .build(),
            );
            imp.sink_event(gst::event::SegmentDone::builder(position).seqnum(seqnum).build());
            return;
        }
        if error != gst::FlowError::Eos {
            gst::element_imp_error!(
                imp,
                gst::StreamError::Failed,
                ["Streaming stopped: {error:?}"]
            );
        }
        imp.sink_event(gst::event::Eos::builder().seqnum(seqnum).build());
    }

    fn read(&self, imp: &HrdTsCheck) -> Result<(), gst::FlowError> {
        let mut guard = lock(&self.0);
        let reading = guard.as_mut().ok_or(gst::FlowError::Flushing)?;
        let (offset, stop) =
            (reading.offset, reading.segment.stop().map_or(u64::MAX, |stop| *stop));
        let segment = (!std::mem::replace(&mut reading.is_announced, true))
            .then(|| gst::event::Segment::builder(&reading.segment).seqnum(reading.seqnum).build());
        drop(guard);
        if let Some(segment) = segment {
            if imp.srcpad().stream_id().is_none() {
                let id = imp.srcpad().create_stream_id(&*imp.obj(), None);
                imp.sink_event(
                    gst::event::StreamStart::builder(&id).group_id(gst::GroupId::next()).build(),
                );
            }
            imp.sink_event(segment);
        }
        let size = Some(stop.saturating_sub(offset).min(BLOCK_BYTES) as u32)
            .filter(|&size| size > 0)
            .ok_or(gst::FlowError::Eos)?;
        let buffer = imp.sinkpad().pull_range(offset, size)?;
        let end = Some(offset + buffer.size() as u64)
            .filter(|&end| end > offset)
            .ok_or(gst::FlowError::Eos)?;
        lock(&self.0).iter_mut().for_each(|reading| reading.offset = end);
        (0..buffer.size()).step_by(PART_BYTES).try_for_each(|start| {
            let range = start..buffer.size().min(start + PART_BYTES);
            let mut part = buffer
                .copy_region(gst::BUFFER_COPY_ALL, range.clone())
                .map_err(|_| gst::FlowError::Error)?;
            let edit = part.make_mut();
            edit.set_offset(offset + range.start as u64);
            edit.set_offset_end(offset + range.end as u64);
            if start > 0 {
                edit.unset_flags(gst::BufferFlags::DISCONT);
            }
            imp.chain(part).map(drop)
        })
    }

    /// Nothing in push mode, where the source seeks itself.
    pub fn seek(&self, imp: &HrdTsCheck, seek: &gst::event::Seek) -> Option<bool> {
        let mut segment = lock(&self.0).as_ref()?.segment.clone();
        let (rate, flags, start_type, start, stop_type, stop) = seek.get();
        let (Ok(start), Ok(stop)) =
            (Option::<Bytes>::try_from(start), Option::<Bytes>::try_from(stop))
        else {
            return Some(false);
        };
        if rate <= 0.0 || segment.do_seek(rate, flags, start_type, start, stop_type, stop).is_none()
        {
            return Some(false);
        }
        let (seqnum, flushes) = (seek.seqnum(), flags.contains(gst::SeekFlags::FLUSH));
        if flushes {
            imp.srcpad().push_event(gst::event::FlushStart::builder().seqnum(seqnum).build());
        }
        let _ = imp.sinkpad().pause_task();
        let _stream = imp.sinkpad().stream_lock();
        if flushes {
            imp.sink_event(gst::event::FlushStop::builder(true).seqnum(seqnum).build());
        }
        let offset = segment.position().map_or(0, |position| *position);
        *lock(&self.0) = Some(Reading { segment, offset, seqnum, is_announced: false });
        Some(Self::start(imp).is_ok())
    }
}
