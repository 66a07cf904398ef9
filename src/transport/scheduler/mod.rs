// SPDX-License-Identifier: MPL-2.0

//! Sends the packets of a multiplex again at a constant rate, in an order that keeps to the T-STD.

mod clock;
mod decoder;
mod drift;
mod input;
mod output;
mod queue;
mod rate;
mod start;
mod tables;

use super::packets::{Framed, Framer, PACKET_BYTES};
use super::time::{CLOCK_RATE, nanos, ticks};
use super::{Message, StreamId};
use crate::hrd::{Count, Report};
use crate::timestamps::{MILLISECOND, SECOND};
use input::{Input, LiveArrival};
use output::Output;
use queue::PidQueue;
use start::EarlyPackets;

const PACKETS_PER_DATAGRAM: usize = 7;
/// How long the start waits for the tables and for each video's parameter sets.
const LONGEST_START: i64 = 5 * SECOND;
/// 256 MiB. Past it a stored input is sent on whatever its times, and a live one has to wait.
const MAX_QUEUED: usize = (256 << 20) / PACKET_BYTES;
/// Likewise for a stored packet that came this long before the lookahead, as happens when the rate is too low.
const LONGEST_WAIT: i64 = 20 * CLOCK_RATE;
/// A live PCR that is this much later than the latency allows shows that the sender has paused.
const PAUSE: i64 = SECOND / 2;
/// Below this a PCR cannot be sent in time.
const MIN_BIT_RATE: u64 = 16_000;

/// Times are in nanoseconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SchedulerConfig {
    pub bit_rate: Option<u64>,
    pub latency: Option<i64>,
    pub pcr_interval: i64,
    pub table_interval: i64,
    pub is_live: bool,
}

impl SchedulerConfig {
    pub const DEFAULT: Self = Self {
        bit_rate: None,
        latency: None,
        pcr_interval: 40 * MILLISECOND,
        table_interval: 100 * MILLISECOND,
        is_live: false,
    };

    /// How far the input is read ahead. A stored one covers the longest lead that the T-STD allows.
    pub fn latency(&self) -> i64 {
        self.latency.unwrap_or(if self.is_live { 200 * MILLISECOND } else { 12 * SECOND })
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SchedulerStats {
    pub packets: u64,
    pub null_packets: u64,
    pub queued_bytes: u64,
    /// 0 until it has been chosen.
    pub bit_rate: u64,
    pub needed_bit_rate: u64,
    pub time_bases: u64,
    pub foreign_packets: u64,
    pub underflows: Count,
}

impl SchedulerStats {
    fn add(&mut self, queue: &PidQueue) {
        let (sum, own) = (&mut self.underflows, queue.findings.counts.underflows);
        *sum = Count {
            access_units: sum.access_units + own.access_units,
            episodes: sum.episodes + own.episodes,
            duration: sum.duration + own.duration,
        };
        self.foreign_packets += queue.foreign_packets;
    }
}

pub(crate) struct Datagram {
    pub bytes: Vec<u8>,
    /// From the first one's sending time to its own, and to the next one's.
    pub time: std::ops::Range<i64>,
}

pub(crate) struct PacketScheduler {
    config: SchedulerConfig,
    framer: Framer,
    /// One of these two, and then the output as well.
    early: EarlyPackets,
    input: Option<Input>,
    output: Option<Output>,
    /// The running times at which a live input began to come, and to be sent.
    first_arrival: Option<i64>,
    started: Option<i64>,
    has_ended: bool,
    /// Without what the present queues have counted.
    stats: SchedulerStats,
    messages: Vec<(StreamId, Message)>,
}

impl PacketScheduler {
    pub fn new(config: SchedulerConfig) -> Self {
        Self {
            config,
            framer: Framer::default(),
            early: EarlyPackets::default(),
            input: None,
            output: None,
            first_arrival: None,
            started: None,
            has_ended: false,
            stats: SchedulerStats::default(),
            messages: Vec::new(),
        }
    }

    /// Reads bytes that are cut anywhere. `arrival` is the running time, if the source is live.
    pub fn push(&mut self, data: &[u8], arrival: Option<i64>) {
        self.first_arrival = self.first_arrival.or(arrival);
        let arrival = self.live_arrival(arrival);
        let Self { framer, early, input, config, has_ended, .. } = self;
        let mut take = |framed: Framed| {
            let Framed::Packets(packets) = framed else { return };
            for packet in packets {
                match input {
                    Some(input) => input.take(packet, arrival),
                    None => {
                        if early.take(packet) {
                            *input = Some(std::mem::take(early).into_input(config.is_live));
                        }
                    }
                }
            }
        };
        framer.push(data, *has_ended, &mut take);
        if config.is_live {
            framer.take_last(take);
        }
    }

    fn live_arrival(&self, arrival: Option<i64>) -> Option<LiveArrival> {
        let (input, first) = (self.input.as_ref()?, self.first_arrival?);
        let time = ticks(arrival? - first) - input.arrival_drift.gain(input.now);
        Some(LiveArrival { time, tolerance: ticks(self.started? - first + PAUSE) })
    }

    fn input(&mut self) -> &mut Input {
        self.input
            .get_or_insert_with(|| std::mem::take(&mut self.early).into_input(self.config.is_live))
    }

    /// No more input comes.
    pub fn finish(&mut self) {
        self.has_ended = true;
        self.push(&[], None);
        self.input().finish();
    }

    /// Whether a live input has to wait.
    pub fn is_full(&self) -> bool {
        self.input.as_ref().is_some_and(|input| input.queued > MAX_QUEUED)
    }

    pub fn is_finished(&self) -> bool {
        self.has_ended
            && self.input.as_ref().is_some_and(|input| {
                input.packets == 0
                    || self.output.as_ref().is_some_and(|output| output.is_done(input))
            })
    }

    /// Whether any transport packet has come.
    pub fn has_read_packets(&self) -> bool {
        self.input.as_ref().is_some_and(|input| input.packets > 0)
    }

    /// Whether the tables and every video's parameter sets have come.
    fn knows_streams(&self) -> bool {
        let is_known =
            |queue: &PidQueue| queue.decoder.codec().is_none() || queue.decoder.lead().is_some();
        self.input.as_ref().is_some_and(|input| {
            let has_come = |pid| input.queues.iter().any(|queue| queue.pid == pid);
            let mut videos =
                input.reader.tables.programs().iter().flat_map(|program| program.videos());
            input.queues.iter().all(is_known) && videos.all(|video| has_come(video.pid))
        })
    }

    /// How long after the input's start the output's is.
    fn wait_to_start(&self) -> i64 {
        if self.knows_streams() {
            self.config.latency()
        } else {
            self.config.latency().max(LONGEST_START)
        }
    }

    /// The running time at which a live output has begun.
    pub fn started(&self) -> Option<i64> {
        self.started
    }

    /// From the first sending time to the next one.
    fn elapsed(&self) -> Option<i64> {
        let (input, output) = self.input.as_ref().zip(self.output.as_ref())?;
        Some(
            (output.now - output.start).nanos()
                + nanos(input.arrival_drift.gain(output.now.ticks())),
        )
    }

    /// The running time at which a live output's next datagram is due.
    pub fn deadline(&self) -> Option<i64> {
        match self.started {
            Some(started) => Some(started + self.elapsed()?),
            None => Some(
                self.first_arrival?
                    + if self.has_ended { self.config.latency() } else { self.wait_to_start() },
            ),
        }
    }

    fn is_due(&mut self, now: Option<i64>) -> bool {
        if let Some(now) = now {
            return self.deadline().is_some_and(|deadline| deadline <= now);
        }
        let (latency, wait_to_start) = (
            ticks(self.config.latency()),
            self.output.is_none().then(|| ticks(self.wait_to_start())),
        );
        let Some(input) = &mut self.input else { return false };
        let latest = input.time.latest();
        let is_read = match wait_to_start {
            Some(wait) => latest >= wait,
            None => input.now - input.least_delay() + latency <= latest,
        };
        let oldest = input.time.forget_before(latest - latency - LONGEST_WAIT);
        self.has_ended
            || is_read
            || input.queued > MAX_QUEUED
            || input.queues.iter().filter_map(PidQueue::first_index).any(|index| index < oldest)
    }

    /// The next seven packets, if it is their time. `now` is the running time, if the source is live.
    pub fn next_datagram(&mut self, now: Option<i64>) -> Option<Datagram> {
        if self.is_finished() || !self.is_due(now) {
            return None;
        }
        if self.output.is_none() {
            let config = self.config;
            let input = self.input();
            let bit_rate = config
                .bit_rate
                .unwrap_or_else(|| start::default_rate(input, &config))
                .max(MIN_BIT_RATE);
            let mut output = Output::new(config, bit_rate, input);
            output.running_time = now.unwrap_or(0);
            (self.output, self.started, self.stats.bit_rate) = (Some(output), now, bit_rate);
        }
        let from = self.elapsed()?;
        let (input, output) = self.input.as_mut().zip(self.output.as_mut())?;
        let mut bytes = Vec::with_capacity(PACKETS_PER_DATAGRAM * PACKET_BYTES);
        for _ in 0..PACKETS_PER_DATAGRAM {
            bytes.extend_from_slice(&output.next_packet(input));
        }
        if self.config.is_live {
            input.time.forget_before(input.now - LONGEST_WAIT);
        }
        self.stats.packets += PACKETS_PER_DATAGRAM as u64;
        self.report();
        Some(Datagram { bytes, time: from..self.elapsed()? })
    }

    fn report(&mut self) {
        let (Some(input), Some(output)) = (&mut self.input, &mut self.output) else { return };
        if output.retired.is_empty()
            && input.queues.iter().all(|queue| queue.findings.reports.is_empty())
        {
            return;
        }
        let measured = start::measured_rate(input, &self.config);
        let cure = (measured > self.stats.bit_rate)
            .then(|| measured.max(start::signalled_rate(input, &self.config, false)));
        for queue in input.queues.iter_mut().chain(&mut output.retired) {
            let id = StreamId {
                index: 0,
                program: queue.entry.map_or(0, |entry| entry.program),
                pid: queue.pid,
            };
            for report in queue.findings.reports.drain(..) {
                let cure = if matches!(report, Report::Began(_)) { cure } else { None };
                self.messages.push((id, Message::Late(report, cure)));
            }
        }
        let retired_rate: u64 = output.retired.iter().map(|queue| queue.demand.bit_rate()).sum();
        self.stats.needed_bit_rate =
            self.stats.needed_bit_rate.max(rate::with_room(measured + retired_rate, 0));
        for queue in output.retired.drain(..) {
            self.stats.add(&queue);
        }
    }

    pub fn take_messages(&mut self) -> Vec<(StreamId, Message)> {
        std::mem::take(&mut self.messages)
    }

    pub fn stats(&self) -> SchedulerStats {
        let mut stats = self.stats;
        if let Some(input) = &self.input {
            for queue in &input.queues {
                stats.add(queue);
            }
            stats.queued_bytes = (input.queued * PACKET_BYTES) as u64;
            stats.needed_bit_rate =
                stats.needed_bit_rate.max(start::measured_rate(input, &self.config));
        }
        if let Some(output) = &self.output {
            (stats.null_packets, stats.time_bases) = (output.null_packets, output.time_bases);
        }
        stats
    }
}
