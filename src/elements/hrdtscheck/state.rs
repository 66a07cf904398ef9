// SPDX-License-Identifier: MPL-2.0

//! The streaming state: the multiplex, and the translation of buffers and events for it.

use super::settings::Settings;
use crate::elements::bus::Actions;
use crate::elements::segments::TimeSegment;
use crate::elements::stats::StatsTimer;
use crate::transport::{Config, Message, Multiplex, Stats, StreamId};

/// What is to be posted once the lock is released.
pub(super) struct Output {
    pub messages: Vec<(StreamId, Message)>,
    pub actions: Actions,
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

    stats_timer: StatsTimer,
}

impl State {
    pub fn apply(&mut self, settings: Settings) {
        if let (Some(multiplex), true) =
            (&mut self.multiplex, settings.reporting != self.settings.reporting)
        {
            multiplex.set_report_timing(settings.reporting.post_timing);
        }
        self.settings = settings;
    }

    pub fn is_live(&self) -> bool {
        self.is_live
    }

    pub fn has_begun(&self) -> bool {
        self.multiplex.is_some()
    }

    /// `origin` is the running time of each stream's first PTS.
    pub fn begin(&mut self, is_live: bool, origin: i64) {
        let (engine, selection) =
            (self.settings.model.engine_config(self.settings.reporting), self.settings.selection());
        self.multiplex = Some(Multiplex::new(Config {
            engine,
            selection,
            follows_moves: false,
            checks_audio: self.settings.audio,
            is_live,
            origin,
        }));
        self.is_live = is_live;
    }

    /// `now` gives the running time, and is asked only in a live pipeline.
    pub fn buffer(&mut self, buffer: &gst::Buffer, now: impl FnOnce() -> Option<i64>) {
        let (Some(multiplex), false) = (&mut self.multiplex, self.segment.is_trick_play()) else {
            return;
        };
        if buffer.flags().contains(gst::BufferFlags::DISCONT) {
            multiplex.note_loss();
        }
        let arrival = self.is_live.then(now).flatten();
        for map in buffer.iter_memories().filter_map(|memory| memory.map_readable().ok()) {
            multiplex.push(&map, arrival);
        }
    }

    pub fn event(&mut self, event: &gst::Event) {
        match event.view() {
            gst::EventView::Segment(segment) => self.segment = TimeSegment::of(segment),
            gst::EventView::SegmentDone(_) | gst::EventView::FlushStop(_) => self.finish(),
            gst::EventView::Eos(_) => {
                self.finish();
                self.stats_timer.force(self.settings.reporting.stats_interval);
            }
            _ => {}
        }
    }

    fn finish(&mut self) {
        if let Some(multiplex) = &mut self.multiplex {
            multiplex.finish();
        }
    }

    pub fn expire(&mut self, now: i64) {
        if let Some(multiplex) = &mut self.multiplex {
            multiplex.expire(now);
        }
    }

    pub fn stats(&self) -> Stats {
        self.multiplex.as_ref().map(Multiplex::stats).unwrap_or_default()
    }

    pub fn take_output(&mut self) -> Output {
        let (reporting, multiplex) = (self.settings.reporting, self.multiplex.as_ref());
        if reporting.stats_interval > 0
            && let Some(progress) = multiplex.and_then(Multiplex::progress)
        {
            self.stats_timer.advance(progress, reporting.stats_interval);
        }
        Output {
            deadline: multiplex.and_then(Multiplex::deadline),
            messages: self.multiplex.as_mut().map(Multiplex::take_messages).unwrap_or_default(),
            actions: reporting.actions(),
            is_stats_due: self.stats_timer.take_due(),
        }
    }
}
