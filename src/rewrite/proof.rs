// SPDX-License-Identifier: MPL-2.0

//! Runs the model on what has been written, from every start, as a checker downstream would.

use smallvec::SmallVec;

use super::Config;
use super::framing::{Nal, START_CODE};
use crate::engine::{Carriage, Engine, EngineConfig, Message, Packet, Stats, Times, Timestamps};
use crate::hrd::ModelConfig;
use crate::syntax::Codec;
use crate::timeline::{Given, Link, MILLISECOND, Segment, Stamper};

pub(super) struct Proof(Engine<()>);

impl Proof {
    pub fn new(config: &Config) -> Self {
        let model = ModelConfig {
            resync: config.resync,
            every_start: true,
            measure_needs: config.measures_needs,
            is_own_output: true,
            ..ModelConfig::default()
        };
        Self(Engine::new(EngineConfig {
            model,
            timestamps: Timestamps::Keep,
            tolerance: 2 * MILLISECOND,
            ..EngineConfig::default()
        }))
    }

    pub fn set_codec(&mut self, codec: Codec) {
        self.0.set_carriage(Carriage::byte_stream(codec));
    }

    pub fn set_link(&mut self, link: Link) {
        self.0.set_link(Link { stamper: Stamper::Media, ..link });
    }

    pub fn start_segment(&mut self, segment: Segment) {
        self.0.start_segment(segment);
    }

    pub fn read(&mut self, nals: &[Nal], times: Option<Times>) {
        let mut given = times.map_or_else(Given::default, |times| Given {
            pts: Some(times.pts),
            dts: Some(times.dts),
            duration: Some(times.duration),
        });
        let mut chunks = SmallVec::<[&[u8]; 16]>::new();
        for (index, nal) in nals.iter().enumerate() {
            let (head, len) = nal.content();
            chunks.extend([&START_CODE, head]);
            let unread = len as usize - head.len();
            if unread > 0 || index + 1 == nals.len() {
                self.0.read_piece(&Packet {
                    chunks: &chunks,
                    given: std::mem::take(&mut given),
                    ..Packet::default()
                });
                chunks.clear();
            }
            if unread > 0 {
                self.0.skip(unread, None);
            }
        }
        while self.0.next_released().is_some() {}
    }

    pub fn finish(&mut self) {
        self.0.finish();
        while self.0.next_released().is_some() {}
    }

    pub fn flush(&mut self) {
        self.0.flush();
    }

    pub fn take_messages(&mut self) -> Vec<Message> {
        self.0.take_messages()
    }

    pub fn stats(&self) -> Stats {
        self.0.stats()
    }
}
