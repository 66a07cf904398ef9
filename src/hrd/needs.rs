// SPDX-License-Identifier: MPL-2.0

//! The smallest CPB and initial delay that hold a stream, for a range of bit rates.
//!
//! With VBR delivery at rate R, a CPB of size B is enough exactly when no run of access units has
//! more bits than B plus what arrives between its first and last removal.

use super::HrdTime;
use super::time::NANOS;
use crate::syntax::Bits;

/// Each decade from 10 kbit/s to 1 Gbit/s, in steps of about a quarter.
const STEPS: [u64; 10] = [100, 125, 160, 200, 250, 320, 400, 500, 640, 800];
const DECADES: std::ops::RangeInclusive<u32> = 2..=6;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Need {
    pub bit_rate: u64,
    pub cpb_size: Bits,
    /// In nanoseconds.
    pub initial_delay: i64,
}

/// Amounts are in billionths of a bit, so that rate times nanoseconds is one.
#[derive(Default)]
struct Bucket {
    bit_rate: u64,
    /// The worst run that ends with the latest access unit, and the worst of all.
    run: i128,
    worst_run: i128,
    /// The same for runs that begin with the first access unit.
    opening: i128,
    worst_opening: i128,
}

pub(super) struct Needs {
    buckets: Vec<Bucket>,
    previous: Option<i64>,
}

impl Needs {
    pub fn new(declared_rate: Option<u64>) -> Self {
        let ladder = DECADES.flat_map(|decade| STEPS.map(|step| step * 10u64.pow(decade)));
        let mut rates: Vec<_> = ladder.chain([1_000_000_000]).chain(declared_rate).collect();
        rates.sort_unstable();
        rates.dedup();
        Self {
            buckets: rates
                .into_iter()
                .map(|bit_rate| Bucket { bit_rate, ..Bucket::default() })
                .collect(),
            previous: None,
        }
    }

    /// For one rate only.
    pub fn at(bit_rate: u64) -> Self {
        Self { buckets: vec![Bucket { bit_rate, ..Bucket::default() }], previous: None }
    }

    /// The CPB that the latest access unit needs at the lowest rate.
    pub fn of_latest(&self) -> Bits {
        Bits(self.buckets.first().map_or(0, |bucket| (bucket.run / NANOS) as i64))
    }

    pub fn interrupt(&mut self) {
        self.previous = None;
    }

    pub fn add(&mut self, removal: HrdTime, bits: Bits) {
        let now = removal.nanos();
        let elapsed = self.previous.replace(now).map(|previous| i128::from(now - previous).max(0));
        let amount = i128::from(bits.0) * NANOS;
        for bucket in &mut self.buckets {
            let before = elapsed.map(|elapsed| elapsed * i128::from(bucket.bit_rate));
            bucket.run = before.map_or(0, |arrived| (bucket.run - arrived).max(0)) + amount;
            bucket.opening =
                before.map_or(0, |arrived| bucket.opening.saturating_sub(arrived)) + amount;
            bucket.worst_run = bucket.worst_run.max(bucket.run);
            bucket.worst_opening = bucket.worst_opening.max(bucket.opening);
        }
    }

    pub fn results(&self) -> Vec<Need> {
        let need = |bucket: &Bucket| {
            let rate = i128::from(bucket.bit_rate);
            // Removal times were rounded, so a run may have been up to a nanosecond shorter.
            let ceil = |amount: i128, unit: i128| {
                i64::try_from((amount + rate + unit - 1) / unit).unwrap_or(i64::MAX)
            };
            let cpb_size = ceil(bucket.worst_run + rate, NANOS);
            Need {
                bit_rate: bucket.bit_rate,
                cpb_size: Bits(cpb_size),
                initial_delay: ceil(bucket.worst_opening, rate),
            }
        };
        self.buckets.iter().map(need).collect()
    }
}
