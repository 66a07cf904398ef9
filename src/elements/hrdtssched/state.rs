// SPDX-License-Identifier: MPL-2.0

//! The streaming state: the scheduler, and the buffers that are made of what it sends.

use crate::elements::clock_time;
use crate::elements::filter::Latency;
use crate::timestamps::MILLISECOND;
use crate::transport::{
    Datagram, Message, PacketScheduler, SchedulerConfig, SchedulerStats, StreamId,
};

/// How long before a sink needs it a live buffer is made.
pub(super) const SLACK: i64 = 20 * MILLISECOND;
/// So that messages and a flush do not wait for all that a large input releases.
const MAX_BUFFERS: usize = 256;

#[derive(Default)]
pub(super) struct Output {
    pub messages: Vec<(StreamId, Message)>,
    pub buffers: Vec<gst::Buffer>,
}

/// From the first buffer on.
pub(super) struct Stream {
    pub scheduler: PacketScheduler,
    pub is_live: bool,
    /// Upstream's and our own, without the slack.
    latency: i64,
}

impl Stream {
    pub fn new(config: SchedulerConfig, upstream: Option<Latency>) -> Self {
        let latency = upstream.map_or(0, Latency::nanos) + config.latency();
        Self { scheduler: PacketScheduler::new(config), is_live: config.is_live, latency }
    }

    /// What is due. `now` is the running time, if the stream is live.
    pub fn take_output(&mut self, now: Option<i64>) -> Output {
        let datagrams: Vec<_> =
            std::iter::from_fn(|| self.scheduler.next_datagram(now)).take(MAX_BUFFERS).collect();
        // A sink adds the latency again.
        let origin = self.scheduler.started().map_or(0, |started| (started - self.latency).max(0));
        let buffer = |Datagram { bytes, time }| {
            let mut buffer = gst::Buffer::from_mut_slice(bytes);
            let edit = buffer.make_mut();
            edit.set_pts(clock_time(origin + time.start));
            edit.set_dts(clock_time(origin + time.start));
            edit.set_duration(clock_time(time.end - time.start));
            buffer
        };
        Output {
            buffers: datagrams.into_iter().map(buffer).collect(),
            messages: self.scheduler.take_messages(),
        }
    }
}

pub(super) struct State {
    pub stream: Option<Stream>,
    /// Of the last stream, once that has gone.
    pub stats: SchedulerStats,

    /// Whether our caps and our segment have been sent.
    pub is_announced: bool,
    pub is_flushing: bool,
    pub is_playing: bool,
    /// What downstream last said to the task.
    pub flow: crate::elements::Flow,
    pub wait: Option<gst::SingleShotClockId>,
    /// For the task to send when all else has been.
    pub eos: Option<gst::Event>,
}

impl Default for State {
    fn default() -> Self {
        Self {
            stream: None,
            stats: SchedulerStats::default(),
            is_announced: false,
            is_flushing: true,
            is_playing: false,
            flow: Ok(gst::FlowSuccess::Ok),
            wait: None,
            eos: None,
        }
    }
}

impl State {
    pub fn stats(&self) -> SchedulerStats {
        self.stream.as_ref().map_or(self.stats, |stream| stream.scheduler.stats())
    }

    /// Drops what is held, and keeps the statistics until another stream begins.
    pub fn clear(&mut self) {
        *self = Self {
            stats: self.stats(),
            is_flushing: self.is_flushing,
            is_playing: self.is_playing,
            ..Self::default()
        };
    }
}
