// SPDX-License-Identifier: MPL-2.0

//! Fills each slot of the constant rate with the first of: a PCR that is due, a table that is due, the
//! packet with the earliest deadline among those that may go and have room, and a null packet.

use super::SchedulerConfig;
use super::input::Input;
use super::queue::{PidQueue, Window};
use super::tables::TableSender;
use crate::transport::packets::writing::{NULL_PACKET, PacketBytes, pcr_packet, set_pcr};
use crate::transport::packets::{NULL_PID, PACKET_BYTES, PCR_OFFSET, Packet};
use crate::transport::time::{CLOCK_RATE, Moment, ticks};
use crate::transport::tstd::Arrival;

/// PCRs take at most one slot in so many, and so do tables, so that any rate gets to the end.
const OVERHEAD_SHARE: u64 = 3;
/// How far pauses may put a program behind the others, or a live one behind its input.
const MAX_DELAY: i64 = 5 * CLOCK_RATE;

/// A packet that may go: its queue, its window, and the time that is left.
type Candidate = (usize, Window, i64);

pub(super) struct Output {
    config: SchedulerConfig,
    per_byte: Moment,
    /// The first slot's time, and the next one's.
    pub start: Moment,
    pub now: Moment,
    tables: TableSender,
    /// For each PID, the continuity_counter of the last packet with payload.
    counters: Vec<Option<u8>>,

    /// When a packet other than a PCR, a table or a null packet was last sent.
    last_payload: Option<i64>,
    /// Added to the time since the start, for the faults.
    pub running_time: i64,
    pub null_packets: u64,
    pub time_bases: u64,
    /// Queues that have ended, for what they have counted.
    pub retired: Vec<PidQueue>,
}

/// The place of a queue's clock, and its program's time.
fn program_time(input: &Input, queue: &PidQueue, now: Moment) -> (Option<usize>, Moment) {
    let clock = queue.entry.and_then(|entry| input.clock_index(entry.pcr_pid));
    (clock, clock.map_or(now, |clock| input.clocks[clock].time(now)))
}

/// The time by which a clock's programs have to begin, for their first packets to have their whole lead.
fn latest_start<'a>(input: &Input, queues: impl Iterator<Item = &'a PidQueue>) -> Option<i64> {
    let start = |queue: &PidQueue| {
        let window = queue.first_window(input.clocks_of(queue)).filter(|window| window.is_timed)?;
        Some(window.deadline - queue.decoder.lead()?)
    };
    queues.filter_map(start).min()
}

impl Output {
    pub fn new(config: SchedulerConfig, bit_rate: u64, input: &Input) -> Self {
        let start =
            Moment::from_ticks(latest_start(input, input.queues.iter()).unwrap_or(0).min(0));
        Self {
            config,
            per_byte: Moment::per_byte(bit_rate),
            start,
            now: start,
            tables: TableSender::default(),
            counters: vec![None; usize::from(NULL_PID)],

            last_payload: None,
            running_time: 0,
            null_packets: 0,
            time_bases: 0,
            retired: Vec::new(),
        }
    }

    fn slot(&self) -> Moment {
        self.per_byte * PACKET_BYTES as u64
    }

    fn arrival(&self, time: Moment) -> Arrival {
        Arrival { time, first: 0, per_byte: self.per_byte, bytes: PACKET_BYTES as u64 }
    }

    /// Whether all has been sent, and a PCR of each clock has dated it.
    pub fn is_done(&self, input: &Input) -> bool {
        let is_closed = |pid: &u16| {
            let clock = input.clock_index(*pid).map(|index| &input.clocks[index]);
            clock.is_none_or(|clock| {
                !clock.is_running() || clock.last_out.map(|(time, _)| time) > self.last_payload
            })
        };
        input.queued == 0
            && input.editions.is_empty()
            && input.reader.others.is_empty()
            && self.tables.is_idle()
            && self.tables.edition.pcr_pids.iter().all(is_closed)
    }

    pub fn next_packet(&mut self, input: &mut Input) -> PacketBytes {
        input.now = self.now.ticks();
        self.follow_tables(input);
        let packet = self
            .pcr(input)
            .or_else(|| self.table(input))
            .or_else(|| self.payload(input))
            .unwrap_or_else(|| {
                self.null_packets += 1;
                NULL_PACKET
            });
        self.now = self.now + self.slot();
        packet
    }

    /// An edition waits for the PIDs that it ends. It is sent at its own time, or when a PID that it begins has to be.
    fn follow_tables(&mut self, input: &mut Input) {
        let has_come =
            |input: &Input, packet| input.now >= input.time.of(packet) + input.least_delay();
        if input.reader.others.front().is_some_and(|section| has_come(input, section.packet))
            && let Some(section) = input.reader.others.pop_front()
        {
            self.tables.add(section);
        }
        let Some(next) =
            input.editions.front().filter(|_| self.tables.announced == self.tables.edition.number)
        else {
            return;
        };
        let has_to_wait =
            |queue: &PidQueue| queue.before == Some(next.number) && !queue.packets.is_empty();
        let is_awaited = |queue: &PidQueue| {
            queue.after >= next.number
                && queue
                    .first_window(input.clocks_of(queue))
                    .is_some_and(|window| window.release <= input.now)
        };
        if !input.queues.iter().any(has_to_wait)
            && (next.first_packet == 0
                || has_come(input, next.first_packet)
                || input.queues.iter().any(is_awaited))
            && let Some(edition) = input.editions.pop_front()
        {
            self.retired.extend(input.retire(edition.number));
            self.tables.adopt(edition);
        }
    }

    /// The time after which so many packets are due again, if they may be held up for `wait`.
    fn period(&self, interval: i64, wait: Moment, packets: u64) -> i64 {
        (interval - wait.ticks())
            .max(interval / 4)
            .max((self.slot() * (OVERHEAD_SHARE * packets)).ticks() - 1)
    }

    /// How long after one PCR the next has to be begun with, as other PCRs and a full TB can hold it up.
    fn pcr_period(&self, tb_wait: Moment) -> i64 {
        let interval = ticks(self.config.pcr_interval);
        let clocks = self.tables.edition.pcr_pids.len() as u64;
        self.period(interval, self.slot() * (clocks + 1) + tb_wait, clocks)
    }

    fn is_pcr_due(&self, input: &mut Input, clock: usize, queue: Option<usize>) -> bool {
        let tb_wait =
            queue.map_or(Moment::ZERO, |queue| input.queues[queue].decoder.tb().packet_time() * 3);
        let clock = &input.clocks[clock];
        clock.is_running()
            && clock.last_out.is_none_or(|(last, _)| input.now - last >= self.pcr_period(tb_wait))
    }

    fn choose(&self, input: &mut Input) -> Option<Candidate> {
        let mut best: Option<Candidate> = None;
        for index in 0..input.queues.len() {
            let queue = &input.queues[index];
            let (Some(first), true) = (queue.first_index(), queue.after <= self.tables.announced)
            else {
                continue;
            };
            let (clock, now) = program_time(input, queue, self.now);
            let is_held = |clock: usize| {
                let clock = &input.clocks[clock];
                clock.next_base().is_some_and(|base| first >= base)
                    || (clock.is_running() && clock.last_out.is_none())
            };
            if clock.is_some_and(is_held) {
                continue;
            }
            let Some(window) = queue.window.or_else(|| queue.first_window(input.clocks_of(queue)))
            else {
                continue;
            };
            // A live packet's window can change until a PCR or the end of its unit has come.
            input.queues[index].window =
                (window.is_timed || !self.config.is_live).then_some(window);
            let left = window.deadline - now.ticks();
            if window.release <= now.ticks()
                && best.is_none_or(|(_, _, least)| left < least)
                && input.queues[index].has_room(now)
            {
                best = Some((index, window, left));
            }
        }
        best
    }

    /// Begins a clock's next time base, if all of the last has been sent. A pause gives the new one its lead.
    fn start_base(&mut self, input: &mut Input, index: usize) -> bool {
        let clock = &input.clocks[index];
        let (pid, Some(first), Some((_, 2..))) = (clock.pid, clock.next_base(), clock.last_out)
        else {
            return false;
        };

        let has_come = input.now >= input.time.of(first) + clock.delay;
        if input.queues_of(pid).any(|queue| queue.first_index().is_some_and(|index| index < first))
            || !(has_come || input.queues_of(pid).any(|queue| !queue.packets.is_empty()))
        {
            return false;
        }
        input.clocks[index].start_next_base();
        let others = input.clocks.iter().filter(|other| {
            other.pid != pid
                && other.is_running()
                && self.tables.edition.pcr_pids.contains(&other.pid)
        });
        let least =
            if self.config.is_live { Some(0) } else { others.map(|other| other.delay).min() };
        let next = input.clocks[index].next_base().unwrap_or(u64::MAX);
        let in_base = input
            .queues_of(pid)
            .filter(|queue| queue.first_index().is_some_and(|index| index < next));
        if let Some(start) = latest_start(input, in_base) {
            let clock = &mut input.clocks[index];
            let needed = clock.delay + clock.time(self.now).ticks() - start;
            clock.delay = needed.min(least.map_or(i64::MAX, |least| least + MAX_DELAY)).max(0);
        }
        input.queues.iter_mut().for_each(|queue| queue.window = None);
        self.time_bases += 1;
        true
    }

    fn stamp(
        &self,
        input: &Input,
        clock: usize,
        packet: &mut PacketBytes,
        is_new_base: bool,
    ) -> bool {
        let clock = &input.clocks[clock];
        let time = clock.time(self.now + self.per_byte * PCR_OFFSET).ticks();
        clock.value(time).is_some_and(|value| set_pcr(packet, value, is_new_base))
    }

    fn count_pcr(input: &mut Input, clock: usize) {
        let last_out = &mut input.clocks[clock].last_out;
        *last_out = Some((input.now, last_out.map_or(1, |(_, count)| count + 1)));
    }

    fn pcr(&mut self, input: &mut Input) -> Option<PacketBytes> {
        for place in 0..self.tables.edition.pcr_pids.len() {
            let pid = self.tables.edition.pcr_pids[place];
            let Some(clock) = input.clock_index(pid) else { continue };
            let (queue, now) = (
                input.queues.iter().position(|queue| queue.pid == pid),
                input.clocks[clock].time(self.now),
            );
            let is_due = self.is_pcr_due(input, clock, queue);
            if !(is_due || input.clocks[clock].next_base().is_some())
                || queue.is_some_and(|queue| !input.queues[queue].decoder.tb().has_room(now))
            {
                continue;
            }
            let is_new_base = self.start_base(input, clock);
            if !(is_due || is_new_base) {
                continue;
            }
            // It repeats the last counter, or else leads to the next.
            let next = queue
                .and_then(|queue| input.queues[queue].packets.front())
                .map(|next| Packet(&next.bytes).counter().wrapping_sub(1));
            let last = &mut self.counters[usize::from(pid)];
            *last = if is_new_base { next.or(*last) } else { last.or(next) };
            let mut packet = pcr_packet(pid, last.unwrap_or(0xf));
            self.stamp(input, clock, &mut packet, is_new_base);
            Self::count_pcr(input, clock);
            if let Some(queue) = queue {
                input.queues[queue].decoder.tb().enter(self.arrival(now));
            }
            return Some(packet);
        }
        None
    }

    fn table(&mut self, input: &Input) -> Option<PacketBytes> {
        let (edition, interval) = (&self.tables.edition, ticks(self.config.table_interval));
        let slots = edition.packet_count + edition.pcr_pids.len() as u64 + 1;
        let period = self.period(interval, self.slot() * slots, edition.packet_count);
        let mut packet = self.tables.next(input.now, period)?;
        let counter = &mut self.counters[usize::from(Packet(&packet).pid())];
        packet[3] |= *counter.insert(counter.map_or(0, |last| last.wrapping_add(1)) & 0xf);
        Some(packet)
    }

    fn payload(&mut self, input: &mut Input) -> Option<PacketBytes> {
        let (index, window, _) = self.choose(input)?;
        let (clock, now) = program_time(input, &input.queues[index], self.now);
        let running_time = self.running_time + (self.now - self.start).nanos();
        let Input { queues, clocks, .. } = input;
        let mut sent = queues[index].send(
            self.arrival(now),
            window,
            clock.map(|clock| &clocks[clock]),
            running_time,
        )?;
        let (pid, counter) = (Packet(&sent.bytes).pid(), Packet(&sent.bytes).counter());
        if Packet(&sent.bytes).has_payload() {
            self.counters[usize::from(pid)] = Some(counter);
        }
        // A PCR in a packet's stuffing spares TB a packet of its own.
        if sent.bytes[3] & 0x20 != 0
            && let Some(clock) = input.clock_index(pid)
            && self.stamp(input, clock, &mut sent.bytes, false)
            && !sent.is_duplicate
        {
            Self::count_pcr(input, clock);
        }
        (input.queued, self.last_payload) = (input.queued - 1, Some(input.now));
        Some(sent.bytes)
    }
}
