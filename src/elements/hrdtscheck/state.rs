// SPDX-License-Identifier: MPL-2.0

//! The streaming state: the multiplex, and the translation of buffers and events for it.

use crate::elements::enums::OnFault;
use crate::elements::segments::TimeSegment;
use crate::elements::settings::Settings;
use crate::elements::stats::StatsTimer;
use crate::transport::{Config, Message, Multiplex, Selection, Stats, StreamId};

/// What is to be posted once the lock is released.
pub(super) struct Output {
    pub messages: Vec<(StreamId, Message)>,
    pub on_fault: OnFault,
    pub is_stats_due: bool,
    pub deadline: Option<i64>,
}

#[derive(Default)]
pub(super) struct State {
    settings: Settings,
    /// Absent until the first buffer, before which every setting can change.
    multiplex: Option<Multiplex>,
    is_live: bool,
    segment: TimeSegment,
    /// A fault has stopped the stream, under `on-fault=error`.
    has_failed: bool,
    stats_timer: StatsTimer,
}

impl State {
    pub fn apply(&mut self, settings: Settings) {
        self.multiplex
            .iter_mut()
            .for_each(|multiplex| multiplex.set_report_timing(settings.reporting.post_timing));
        self.settings = settings;
    }

    pub fn has_begun(&self) -> bool {
        self.multiplex.is_some()
    }

    /// `origin` is the running time of each stream's first PTS.
    pub fn begin(&mut self, is_live: bool, origin: i64) {
        let Settings { program, pid, first_only, .. } = self.settings;
        let selection = Selection {
            program: program.try_into().ok(),
            pid: pid.try_into().ok(),
            is_first_only: first_only,
        };
        self.multiplex = Some(Multiplex::new(Config {
            engine: self.settings.engine_config(),
            selection,
            is_live,
            origin,
        }));
        self.is_live = is_live;
    }

    pub fn fail(&mut self) {
        self.has_failed = true;
    }

    /// `now` gives the running time, and is asked only in a live pipeline.
    pub fn buffer(
        &mut self,
        buffer: &gst::Buffer,
        now: impl FnOnce() -> Option<i64>,
    ) -> Result<(), gst::FlowError> {
        if self.has_failed {
            return Err(gst::FlowError::Error);
        }
        let Some(multiplex) = self.multiplex.as_mut().filter(|_| !self.segment.is_trick_play())
        else {
            return Ok(());
        };
        if buffer.flags().contains(gst::BufferFlags::DISCONT) {
            multiplex.note_loss();
        }
        let arrival = self.is_live.then(now).flatten();
        for map in buffer.iter_memories().filter_map(|memory| memory.map_readable().ok()) {
            multiplex.push(&map, arrival);
        }
        Ok(())
    }

    pub fn event(&mut self, event: &gst::Event) {
        match event.view() {
            gst::EventView::Segment(segment) => self.segment = TimeSegment::of(segment),
            gst::EventView::SegmentDone(_) => self.multiplex.iter_mut().for_each(Multiplex::finish),
            gst::EventView::FlushStop(_) => {
                self.multiplex.iter_mut().for_each(Multiplex::finish);
                self.has_failed = false;
            }
            gst::EventView::Eos(_) => {
                self.multiplex.iter_mut().for_each(Multiplex::finish);
                self.stats_timer.force(self.settings.reporting.stats_interval);
            }
            _ => {}
        }
    }

    pub fn expire(&mut self, now: i64) {
        self.multiplex.iter_mut().for_each(|multiplex| multiplex.expire(now));
    }

    pub fn stats(&self) -> Stats {
        self.multiplex.as_ref().map(Multiplex::stats).unwrap_or_default()
    }

    pub fn take_output(&mut self) -> Output {
        let (reporting, multiplex) = (self.settings.reporting, self.multiplex.as_ref());
        if let Some(progress) =
            multiplex.filter(|_| reporting.stats_interval > 0).and_then(Multiplex::progress)
        {
            self.stats_timer.advance(progress, reporting.stats_interval);
        }
        Output {
            deadline: multiplex.and_then(Multiplex::deadline),
            messages: self.multiplex.as_mut().map(Multiplex::take_messages).unwrap_or_default(),
            on_fault: reporting.on_fault,
            is_stats_due: self.stats_timer.take_due(),
        }
    }
}
