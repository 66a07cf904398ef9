// SPDX-License-Identifier: MPL-2.0

//! Runs the model on what has been written, from every start, as a checker downstream would.

use super::Config;
use super::framing::Nal;
use crate::engine::{
    Alignment, DEFAULT_TOLERANCE, Engine, EngineConfig, InputFormat, Message, Stats, Times,
    Timestamps,
};
use crate::hrd::{LevelChoice, ModelConfig};
use crate::syntax::{Codec, Unit};
use crate::timestamps::{Segment, TimestampOrigin, UpstreamLink, UpstreamTimestamps};

/// So many access units are checked at once if nobody waits for the result. One by one, each would
/// find the model's code and state gone from the cache.
const BATCH: usize = 32;

pub(super) struct OutputCheck {
    engine: Engine<()>,
    waiting: Vec<(Vec<Nal>, Option<Times>)>,
}

impl OutputCheck {
    pub fn new(config: &Config) -> Self {
        let model = ModelConfig {
            resync: config.resync,
            every_start: true,
            level: Some(LevelChoice::Declared),
            measure_needs: config.measures_needs,
            is_own_output: true,
            ..ModelConfig::default()
        };
        let engine = Engine::new(EngineConfig {
            model,
            timestamps: Timestamps::Keep,
            tolerance: DEFAULT_TOLERANCE,
            ..EngineConfig::default()
        });
        Self { engine, waiting: Vec::new() }
    }

    pub fn set_codec(&mut self, codec: Codec) {
        self.catch_up();
        self.engine.set_input_format(InputFormat {
            alignment: Alignment::AccessUnit,
            ..InputFormat::byte_stream(codec)
        });
    }

    pub fn set_link(&mut self, link: UpstreamLink) {
        self.engine.set_link(UpstreamLink { stamper: TimestampOrigin::Media, ..link });
    }

    pub fn start_segment(&mut self, segment: Segment) {
        self.catch_up();
        self.engine.start_segment(segment);
    }

    pub fn add(&mut self, nals: Vec<Nal>, times: Option<Times>) {
        self.waiting.push((nals, times));
        if self.waiting.len() >= BATCH {
            self.catch_up();
        }
    }

    pub fn catch_up(&mut self) {
        let mut waiting = std::mem::take(&mut self.waiting);
        waiting.drain(..).for_each(|(nals, times)| self.read(&nals, times));
        self.waiting = waiting;
    }

    fn read(&mut self, nals: &[Nal], times: Option<Times>) {
        let given = times.map_or_else(UpstreamTimestamps::default, |times| {
            UpstreamTimestamps::new(Some(times.pts), Some(times.dts), Some(times.duration))
        });
        let units = nals.iter().map(Nal::content).map(|(head, len)| Unit::framed(head, len));
        let info = self.engine.read_units(units, given);
        self.engine.hold((), info);
        while self.engine.next_released().is_some() {}
    }

    pub fn finish(&mut self) {
        self.catch_up();
        self.engine.finish();
        while self.engine.next_released().is_some() {}
    }

    pub fn flush(&mut self) {
        self.catch_up();
        self.engine.flush();
    }

    pub fn take_messages(&mut self) -> Vec<Message> {
        self.engine.take_messages()
    }

    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }
}
