// SPDX-License-Identifier: MPL-2.0

//! Holds the first packets until the tables say what they are, and chooses the rate.

use super::SchedulerConfig;
use super::input::Input;
use super::queue::PidQueue;
use super::rate::{PACKET_BITS, with_room};
use super::tables::TableReader;
use crate::timestamps::SECOND;
use crate::transport::multiplex::{ASSOCIATIONS_TO_SETTLE, MAX_EARLY_PACKETS};
use crate::transport::packets::writing::PacketBytes;
use crate::transport::packets::{Content, Packet};

/// Audio that begins in silence may need this much later.
const LEAST_AUDIO_RATE: u64 = 256_000;

#[derive(Default)]
pub(super) struct EarlyPackets {
    packets: Vec<PacketBytes>,
    reader: TableReader,
    has_maps: bool,
    pcr_pids: std::collections::BTreeSet<u16>,
    associations: u64,
}

impl EarlyPackets {
    /// Returns whether all tables and clocks have come, or have had time to.
    pub fn take(&mut self, packet: Packet) -> bool {
        self.packets.push(*packet.0);
        self.pcr_pids.extend(packet.pcr().map(|_| packet.pid()));
        self.associations += u64::from(packet.pid() == 0);
        if !self.has_maps && self.reader.carries_tables(packet.pid()) && self.reader.take(packet, 0)
        {
            let programs = self.reader.tables.programs();
            self.has_maps =
                !programs.is_empty() && programs.iter().all(|program| program.has_map());
        }
        (self.has_maps && self.reader.latest.pcr_pids.iter().all(|pid| self.pcr_pids.contains(pid)))
            || self.associations >= ASSOCIATIONS_TO_SETTLE
            || self.packets.len() >= MAX_EARLY_PACKETS
    }

    pub fn into_input(self, is_live: bool) -> Input {
        let mut input = Input::new(self.reader, |pid| self.pcr_pids.contains(&pid), is_live);
        for packet in &self.packets {
            input.take(Packet(packet), None);
        }
        input
    }
}

/// What the PCRs and the tables take.
fn overhead(input: &Input, config: &SchedulerConfig) -> u64 {
    let edition = &input.reader.latest;
    let rate = |packets: u64, interval: i64| {
        2 * packets * PACKET_BITS * SECOND as u64 / interval.max(1) as u64
    };
    rate(edition.pcr_pids.len() as u64, config.pcr_interval)
        + rate(edition.packet_count, config.table_interval)
}

/// A rate that carries all that has been read.
pub(super) fn measured_rate(input: &Input, config: &SchedulerConfig) -> u64 {
    with_room(input.queues.iter().map(|queue| queue.demand.bit_rate()).sum(), 3)
        + with_room(overhead(input, config), 0)
}

/// A rate that carries whatever the video's signalling allows. Without `by_level`, a video that has no
/// NAL HRD is taken as it has been, as the other streams are.
pub(super) fn signalled_rate(input: &Input, config: &SchedulerConfig, by_level: bool) -> u64 {
    let rate = |queue: &PidQueue| {
        let measured = queue.demand.bit_rate();
        match (queue.decoder.video_sizes(), queue.entry.map(|entry| entry.content)) {
            (Some(sizes), _) => sizes
                .schedule
                .map(|(_, schedule)| schedule.bit_rate)
                .or(by_level.then_some(sizes.mb_rate))
                .unwrap_or(0)
                .max(measured),
            (_, Some(Content::Audio(_))) => measured.max(LEAST_AUDIO_RATE),
            _ => 2 * measured,
        }
    };
    with_room(input.queues.iter().map(rate).sum(), 15) + with_room(overhead(input, config), 0)
}

/// The input's constant rate, or else the signalled one.
pub(super) fn default_rate(input: &Input, config: &SchedulerConfig) -> u64 {
    let constant = input.time.constant_rate(if input.has_null_packets { 2 } else { 8 });
    constant.unwrap_or_else(|| signalled_rate(input, config, true))
}
