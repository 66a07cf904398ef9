// SPDX-License-Identifier: MPL-2.0

//! Sorts the input's packets into queues, and follows its tables and its clocks.

use std::collections::VecDeque;

use super::clock::{InputTime, LONGEST_SHARED_STEP, LONGEST_STEP, ProgramClock};
use super::drift::Drift;
use super::queue::{Clocks, PidQueue};
use super::tables::{Edition, TableReader};
use crate::transport::packets::{NULL_PID, Packet};
use crate::transport::time::CLOCK_RATE;

/// How far behind the DTS a PCR is made for a program that has none.
const MADE_UP_LEAD: i64 = CLOCK_RATE / 2;

/// When a live packet has come, in the input's time.
#[derive(Clone, Copy)]
pub(super) struct LiveArrival {
    pub time: i64,
    /// If a PCR comes later than this after its time, the sender has paused.
    pub tolerance: i64,
}

#[derive(Default)]
pub(super) struct Input {
    pub reader: TableReader,
    /// Those that have not been sent yet.
    pub editions: VecDeque<Edition>,
    pub time: InputTime,
    pub clocks: Vec<ProgramClock>,
    pub queues: Vec<PidQueue>,
    /// For each PID, the place of the queue that takes its packets plus one.
    routes: Vec<u32>,
    /// The PCR PIDs that carry no PCR, each with the PID whose DTS stands in.
    made_up: Vec<(u16, Option<u16>)>,
    pub packets: u64,
    pub has_null_packets: bool,
    pub queued: usize,
    /// The output's time.
    pub now: i64,
    /// How much later than by its own clock a live input comes.
    pub arrival_drift: Drift,
    is_live: bool,
}

impl Input {
    /// `reader` has read ahead to the first tables, and `has_pcr` says where PCRs were seen meanwhile.
    pub fn new(mut reader: TableReader, has_pcr: impl Fn(u16) -> bool, is_live: bool) -> Self {
        reader.rewind();
        reader.latest.first_packet = 0;
        let made_up = reader
            .latest
            .pcr_pids
            .iter()
            .filter(|&&pid| !has_pcr(pid))
            .map(|&pid| (pid, None))
            .collect();
        let mut input = Self {
            reader,
            made_up,
            is_live,
            routes: vec![0; usize::from(NULL_PID)],
            ..Self::default()
        };
        input.follow_tables();
        input
    }

    pub fn clock_index(&self, pid: u16) -> Option<usize> {
        self.clocks.iter().position(|clock| clock.pid == pid)
    }

    /// That of the program which has paused least.
    pub fn least_delay(&self) -> i64 {
        let listed = self
            .clocks
            .iter()
            .filter(|clock| clock.is_running() && self.reader.latest.pcr_pids.contains(&clock.pid));
        listed.map(|clock| clock.delay).min().unwrap_or(0)
    }

    /// Those of the programs whose PCRs a PID carries.
    pub fn queues_of(&self, pcr_pid: u16) -> impl Iterator<Item = &PidQueue> {
        self.queues
            .iter()
            .filter(move |queue| queue.entry.is_some_and(|entry| entry.pcr_pid == pcr_pid))
    }

    pub fn clocks_of(&self, queue: &PidQueue) -> Clocks<'_> {
        let program =
            queue.entry.and_then(|entry| self.clocks.get(self.clock_index(entry.pcr_pid)?));
        let delay =
            program.map_or_else(|| self.least_delay(), |clock| clock.delay + clock.gain(self.now));
        Clocks { input: &self.time, program, delay }
    }

    fn follow_tables(&mut self) {
        let (edition, delay) = (self.reader.latest.clone(), self.least_delay());
        for queue in self.queues.iter_mut().filter(|queue| queue.before.is_none()) {
            if queue.entry != self.reader.entry(queue.pid) || self.reader.carries_tables(queue.pid)
            {
                queue.before = Some(edition.number);
                queue.decoder.finish();
                self.routes[usize::from(queue.pid)] = 0;
            }
        }
        for &pid in &edition.pcr_pids {
            if self.clock_index(pid).is_none() {
                self.clocks.push(ProgramClock::new(pid, delay));
            }
        }
        self.editions.push_back(edition);
    }

    /// Drops the queues that an edition has ended, which are empty, and returns them.
    pub fn retire(&mut self, edition: u64) -> Vec<PidQueue> {
        let retired = self
            .queues
            .extract_if(.., |queue| queue.before.is_some_and(|before| before <= edition))
            .collect();
        for (place, queue) in (1..).zip(&self.queues).filter(|(_, queue)| queue.before.is_none()) {
            self.routes[usize::from(queue.pid)] = place;
        }
        retired
    }

    pub fn take(&mut self, packet: Packet, arrival: Option<LiveArrival>) {
        let (index, pid) = (self.packets, packet.pid());
        self.packets += 1;
        if pid == NULL_PID {
            self.has_null_packets = true;
            return;
        }
        let mut is_of_clock = false;
        if (packet.pcr().is_some() || packet.is_discontinuous() || !packet.has_payload())
            && let Some(clock) = self.clock_index(pid)
        {
            is_of_clock = packet.is_only_of_clock();
            if packet.is_discontinuous() && !packet.is_damaged() {
                self.clocks[clock].announce_base();
            }
            if let (Some(value), false) = (packet.pcr(), packet.is_damaged()) {
                self.made_up.retain(|&(pcr_pid, _)| pcr_pid != pid);
                self.take_pcr(clock, index, value, arrival);
            }
        }
        if is_of_clock {
            return;
        }
        if self.routes[usize::from(pid)] == 0 {
            if self.reader.carries_tables(pid) {
                if !packet.is_damaged() && self.reader.take(packet, index) {
                    self.follow_tables();
                }
                return;
            }
            self.queues.push(PidQueue::new(
                pid,
                self.reader.entry(pid),
                self.reader.latest.number,
                self.is_live,
            ));
            self.routes[usize::from(pid)] = self.queues.len() as u32;
        }
        self.queued += 1;
        let queue = &mut self.queues[self.routes[usize::from(pid)] as usize - 1];
        if let Some((dts, entry)) =
            queue.push(packet, index, [self.time.latest(), self.now]).zip(queue.entry)
            && let Some((_, source)) =
                self.made_up.iter_mut().find(|(pcr_pid, _)| *pcr_pid == entry.pcr_pid)
            && *source.get_or_insert(pid) == pid
            && let Some(clock) = self.clock_index(entry.pcr_pid)
        {
            self.take_pcr(clock, index, dts - MADE_UP_LEAD, arrival);
        }
    }

    fn take_pcr(&mut self, clock: usize, index: u64, value: i64, arrival: Option<LiveArrival>) {
        let is_shared = self.clocks.iter().filter(|clock| clock.is_running()).count() > 1;
        let longest_step = if is_shared { LONGEST_SHARED_STEP } else { LONGEST_STEP };
        let clock = &mut self.clocks[clock];
        let is_in_time =
            |&time: &i64| arrival.is_none_or(|arrival| arrival.time - time <= arrival.tolerance);
        let followed =
            clock.follow_on(value, &self.time, self.now, longest_step).filter(is_in_time);
        let onward = || self.time.onward(index);
        let time = followed.unwrap_or_else(|| {
            arrival.filter(|_| !is_in_time(&onward())).map_or_else(onward, |arrival| arrival.time)
        });
        self.time.reach(index, time);
        clock.take(index, value, (time, followed.map(|time| time - self.time.latest())), self.now);
        match (arrival, followed) {
            (Some(arrival), Some(_)) => {
                self.arrival_drift.observe(self.now, arrival.time - self.time.latest())
            }
            _ => self.arrival_drift.restart(),
        }
    }

    pub fn finish(&mut self) {
        for queue in &mut self.queues {
            queue.decoder.finish();
        }
    }
}
