// SPDX-License-Identifier: MPL-2.0

//! A program's clock: dates each byte between two PCRs (2.4.2.2), and holds the PCRs to their rules.
//! Its time runs on across the 33-bit wrap and across new time bases.

mod accuracy;
mod reception;

use crate::bounded_deque::BoundedDeque;
use std::collections::VecDeque;

use super::packets::{CounterCheck, PACKET_BYTES, PCR_OFFSET, Packet, Stamps};
use super::stream::Placed;
use super::time::{CLOCK_RATE, Moment, nanos, wrapped_difference};
use super::tstd::Arrival;
use crate::hrd::HrdTime;
use crate::report::Rule;
use crate::timestamps::Drift;
use accuracy::Accuracy;
use reception::ArrivalClock;

const LONGEST_INTERVAL: i64 = CLOCK_RATE / 10;
/// Once timestamps have gone on for this long without a PCR, none is waited for.
const PATIENCE: i64 = 15 * CLOCK_RATE;
/// A longer step is not time that has passed.
const LONGEST_PAUSE: i64 = 3600 * CLOCK_RATE;
/// Centuries, which only a stream of nothing but jumps can reach.
const LATEST: i64 = 1 << 56;
/// Over a minute of them.
const MAX_INTERVALS: usize = 1 << 14;
/// Over how many intervals the slowest pace is remembered.
const RECENT: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Pcr {
    pub value: i64,
    pub position: u64,
    pub null_packets: u64,
    pub arrival: Option<i64>,
}

/// The bytes from one PCR to the next.
#[derive(Clone, Copy)]
pub(super) struct Interval {
    pub from: u64,
    pub to: u64,
    pub start: Moment,
    /// Absent if nothing dates them.
    pub per_byte: Option<Moment>,
    /// Whether packets may be missing, so that the others lie anywhere in its time.
    pub is_lossy: bool,
    /// A rule that its length breaks, and that length.
    flaw: Option<(Rule, i64)>,
    /// Counts the time bases.
    pub base: u64,
}

impl Interval {
    /// Of the packet at a position, whose end it holds.
    pub fn arrival(&self, position: u64) -> Option<Arrival> {
        let (per_byte, from) = (self.per_byte?, position.max(self.from));
        Some(Arrival {
            time: self.start + per_byte * (from - self.from),
            first: from - position,
            per_byte,
            bytes: PACKET_BYTES as u64,
        })
    }
}

/// A value of the counter, and the time that it stands for.
#[derive(Clone, Copy)]
struct Anchor {
    value: i64,
    time: i64,
}

impl Anchor {
    /// The nearest time at which the counter has a value.
    fn time_of(self, value: i64) -> i64 {
        (self.time + wrapped_difference(value, self.value)).clamp(-LATEST, LATEST)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PcrGauges {
    /// In nanoseconds, as is the error, which is known only where the rate is constant.
    pub longest_interval: Option<i64>,
    pub largest_error: Option<i64>,
    /// Of the whole multiplex, over the latest intervals.
    pub bit_rate: Option<u64>,
    /// Whether the PCRs keep in step with the byte count.
    pub is_constant_rate: bool,
}

/// How many intervals have had the rate of the one before, and how many have not.
#[derive(Default)]
struct Steadiness {
    steady: u64,
    unsteady: u64,
}

impl Steadiness {
    /// Fewer can be steady by chance.
    const LEAST_INTERVALS: u64 = 8;

    /// `pace` is the time for a byte in the interval before.
    fn add(&mut self, pace: Moment, step: i64, bytes: u64) {
        let error = ((pace * bytes).ticks() - step).abs();
        match error <= (pace * (PACKET_BYTES as u64 / 4)).ticks() {
            true => self.steady += 1,
            false => self.unsteady += 1,
        }
    }

    /// A splice or a wrong PCR now and then does not make the rate variable.
    fn is_constant(&self) -> bool {
        self.steady >= Self::LEAST_INTERVALS.max(19 * self.unsteady)
    }
}

#[derive(Default)]
pub(super) struct PcrClock {
    anchor: Option<Anchor>,
    /// Where the anchor lies, if it is a PCR.
    last: Option<u64>,
    /// The first DTS since then.
    first_dts: Option<i64>,
    /// Whether the next PCR begins a time base, and whether the last did.
    is_new_base: bool,
    has_new_base: bool,
    is_lossy: bool,
    /// The last of them is not final, since a loss shows only at the next packet of its PID.
    intervals: VecDeque<Interval>,
    /// Nothing before this position is waited for.
    final_until: u64,
    /// Ticks and bytes.
    recent: VecDeque<(i64, u64)>,
    longest: Option<i64>,
    steadiness: Steadiness,
    accuracy: Accuracy,
    reception: ArrivalClock,
    complaints: VecDeque<(Rule, String)>,
}

impl PcrClock {
    pub fn announce_base(&mut self) {
        self.is_new_base = true;
    }

    pub fn note_loss(&mut self, since: u64) {
        self.is_lossy = true;
        self.accuracy.forget();
        self.intervals
            .iter_mut()
            .rev()
            .take_while(|interval| interval.to > since)
            .for_each(|interval| interval.is_lossy = true);
    }

    /// Whether a step is no time that the bytes can have taken.
    fn is_jump(&self, step: i64, bytes: u64) -> bool {
        let at_pace =
            |&(ticks, over): &(i64, u64)| i128::from(ticks) * i128::from(bytes) / i128::from(over);
        let longest = || {
            self.recent
                .iter()
                .map(at_pace)
                .max()
                .map_or(PATIENCE.into(), |slowest| 2 * slowest + i128::from(LONGEST_INTERVAL))
        };
        step < 0 || (step > LONGEST_INTERVAL && i128::from(step) > longest())
    }

    /// Takes a packet of the PCR's PID, and returns whether it has a PCR.
    pub fn take_packet(&mut self, packet: Packet, placed: &Placed) -> bool {
        self.is_new_base |= packet.is_discontinuous();
        let is_repeated =
            matches!(placed.counter_check, CounterCheck::Duplicate | CounterCheck::Surplus);
        let (Some(value), false) = (packet.pcr(), is_repeated) else {
            return false;
        };
        let Placed { position, null_packets, arrival, .. } = *placed;
        self.take(Pcr { value, position: position + PCR_OFFSET, null_packets, arrival });
        true
    }

    fn take(&mut self, pcr: Pcr) {
        let anchor = *self.anchor.get_or_insert(Anchor { value: pcr.value, time: 0 });
        let (mut time, is_new_base) =
            (anchor.time_of(pcr.value), std::mem::take(&mut self.is_new_base));
        if let Some(from) = self.last {
            let (step, bytes) = (time - anchor.time, pcr.position - from);
            if step == 0 && !is_new_base {
                return;
            }
            // 2.4.2.2: up to a new time base, the last rate holds.
            let last_pace =
                self.recent.back().map(|&(ticks, over)| Moment::from_ticks(ticks).divided(over));
            let onward =
                anchor.time + last_pace.map_or(0, |pace| (pace * bytes).ticks().clamp(0, PATIENCE));
            let (per_byte, flaw) = if is_new_base {
                time = onward;
                (last_pace.map(|_| Moment::from_ticks(onward - anchor.time).divided(bytes)), None)
            } else if self.is_jump(step, bytes) {
                time = if (0..LONGEST_PAUSE).contains(&step) { time } else { onward };
                // A second jump in a row is more likely a slower pace.
                self.recent.clear();
                (None, Some((Rule::PcrDiscontinuity, step)))
            } else {
                if let (Some(pace), false) = (last_pace, self.is_lossy) {
                    self.steadiness.add(pace, step, bytes);
                }
                self.recent.push_bounded((step, bytes), RECENT);
                (Some(Moment::from_ticks(step).divided(bytes)), Some((Rule::PcrInterval, step)))
            };
            self.close(Interval {
                from,
                to: pcr.position,
                start: Moment::from_ticks(anchor.time),
                per_byte,
                is_lossy: self.is_lossy,
                flaw,
                base: self
                    .intervals
                    .back()
                    .map_or(0, |last| last.base + u64::from(self.has_new_base)),
            });
            self.has_new_base = is_new_base;
            if is_new_base || per_byte.is_none() {
                self.complaints.extend(self.accuracy.finish());
            }
        }
        self.complaints.extend(self.accuracy.add(time, &pcr));
        if let Some(arrival) = pcr.arrival {
            self.reception.observe(time, arrival);
        }
        (self.anchor, self.last) = (Some(Anchor { value: pcr.value, time }), Some(pcr.position));
        (self.first_dts, self.is_lossy) = (None, false);
    }

    fn close(&mut self, interval: Interval) {
        self.confirm(interval.from);
        self.intervals.push_bounded(interval, MAX_INTERVALS);
    }

    /// Judges the last interval, and makes everything before a position final.
    fn confirm(&mut self, until: u64) {
        self.final_until = until;
        let Some(last) = self.intervals.back_mut() else {
            return;
        };
        // Lost packets can explain a long step, but none that goes back.
        let Some((rule, step)) = last.flaw.take().filter(|&(_, step)| step < 0 || !last.is_lossy)
        else {
            return;
        };
        let length = HrdTime::from_nanos(nanos(step));
        if rule == Rule::PcrDiscontinuity {
            return self.complaints.push_back((
                rule,
                format!("The PCR steps by {length} without a discontinuity_indicator."),
            ));
        }
        self.longest = self.longest.max(Some(step));
        if step > LONGEST_INTERVAL {
            self.complaints
                .push_back((rule, format!("Two PCRs are {length} apart, and 100 ms are allowed.")));
        }
    }

    /// Puts the timestamps of the packet at `position` on this clock.
    pub fn convert(&mut self, stamps: Stamps, position: u64) -> Stamps {
        let anchor = *self.anchor.get_or_insert(Anchor { value: stamps.dts, time: 0 });
        let [pts, dts] = [stamps.pts, stamps.dts].map(|value| anchor.time_of(value));
        let waited = dts - *self.first_dts.get_or_insert(dts);
        // A jump of the timestamps alone is no wait, as the next PCR will show.
        if (PATIENCE..2 * PATIENCE).contains(&waited)
            && self.last.is_some_and(|last| position > last + (1 << 14))
        {
            self.complaints.extend(
                (!self.is_lossy)
                    .then(|| (Rule::PcrInterval, "No PCR has come for 15 s.".to_owned())),
            );
            self.last = None;
        }
        if self.last.is_none() {
            self.anchor = Some(Anchor { value: stamps.dts, time: dts });
            self.confirm(position);
        }
        Stamps { pts, dts }
    }

    /// Whether it is known how the bytes before a position are dated.
    pub fn is_final(&self, position: u64) -> bool {
        position <= self.final_until
    }

    /// Whether the program's PCRs date anything at present.
    pub fn is_running(&self) -> bool {
        self.last.is_some()
    }

    /// The intervals from the one that holds a position on. Earlier ones are let go.
    pub fn intervals_from(&mut self, position: u64) -> &[Interval] {
        // The last is kept until it has been judged.
        let past = self.intervals.partition_point(|interval| interval.to <= position);
        self.intervals.drain(..past.min(self.intervals.len().saturating_sub(1)));
        self.intervals.make_contiguous()
    }

    pub fn next_complaint(&mut self) -> Option<(Rule, String)> {
        self.complaints.pop_front()
    }

    /// No PCR follows on from the last.
    pub fn finish(&mut self) {
        self.confirm(self.last.unwrap_or(self.final_until));
        self.complaints.extend(self.accuracy.finish());
        (self.last, self.is_new_base) = (None, false);
    }

    /// What the clock showed when something came at a running time, if it is live.
    pub fn time_at(&self, arrival: i64) -> Option<i64> {
        self.reception.time_at(arrival)
    }

    pub fn arrival_at(&self, time: i64) -> Option<i64> {
        self.reception.arrival_at(time)
    }

    pub fn drift(&self) -> Drift {
        self.reception.drift()
    }

    pub fn gauges(&self) -> PcrGauges {
        let (ticks, bytes) = self.recent.iter().fold((0, 0), |sum, &(ticks, bytes)| {
            (sum.0 + ticks as u128, sum.1 + u128::from(bytes))
        });
        PcrGauges {
            is_constant_rate: self.steadiness.is_constant(),
            longest_interval: self.longest.map(nanos),
            largest_error: self.accuracy.largest_error(),
            bit_rate: (8 * bytes * CLOCK_RATE as u128 + ticks / 2)
                .checked_div(ticks)
                .map(|rate| rate as u64),
        }
    }
}
