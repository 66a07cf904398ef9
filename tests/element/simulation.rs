// SPDX-License-Identifier: MPL-2.0

//! The CPB against a simulation that is slow enough to be obviously right.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::rig::Rig;
use crate::support::run::Fields;
use crate::support::writer::{CODECS, Codec, Period, Schedule, Stream};

const GROUP: usize = 6;

#[derive(Clone, Debug)]
struct Case {
    codec: Codec,
    cbr: bool,
    low_delay: bool,
    counter_width: u32,
    /// For each sequence: bit rate, CPB size, initial delay and its offset.
    sequences: Vec<[u32; 4]>,
    /// For each picture: bytes, and ticks since the one before.
    pictures: Vec<(usize, u64)>,
}

fn cases() -> impl Strategy<Value = Case> {
    let sequence = (1500u32..6000, 2000u32..20_000, 1u32..60_000, 0u32..30_000)
        .prop_map(|(rate, size, delay, offset)| [64 * rate, 16 * size, delay, offset]);
    let shape = (
        prop::sample::select(&CODECS[..]),
        any::<bool>(),
        any::<bool>(),
        prop::sample::select(&[3u32, 5, 32][..]),
    );
    (
        shape,
        prop::collection::vec(sequence, 3),
        prop::collection::vec((200usize..2500, 2u64..=3), 3 * GROUP),
    )
        .prop_map(|((codec, cbr, low_delay, counter_width), sequences, pictures)| Case {
            codec,
            cbr,
            low_delay,
            counter_width,
            sequences,
            pictures,
        })
}

/// Times are whole multiples of a unit that divides every tick and bit.
struct Simulated {
    second: i128,
    /// For each picture: first bit, last bit, nominal and actual removal, the time of one bit.
    times: Vec<[i128; 5]>,
}

fn simulate(case: &Case) -> Simulated {
    let second =
        90_000 * case.sequences.iter().map(|sequence| i128::from(sequence[0])).product::<i128>();
    let tick = second / 60_000 * 1001;
    let mut times: Vec<[i128; 5]> = Vec::new();
    for (n, &(bytes, ticks)) in case.pictures.iter().enumerate() {
        let [rate, _, delay, offset] = case.sequences[n / GROUP].map(i128::from);
        let nominal = times
            .last()
            .map_or(delay * second / 90_000, |previous| previous[2] + tick * i128::from(ticks));
        let earliest =
            nominal - (delay + if n % GROUP == 0 { 0 } else { offset }) * second / 90_000;
        let first = times
            .last()
            .map_or(0, |previous| if case.cbr { previous[1] } else { previous[1].max(earliest) });
        let last = first + 8 * bytes as i128 * second / rate;
        let mut removal = nominal;
        while case.low_delay && removal < last {
            removal += tick;
        }
        times.push([first, last, nominal, removal, second / rate]);
    }
    Simulated { second, times }
}

impl Simulated {
    /// The whole bits held just before picture `n` is removed, and whether part of one more is.
    fn fullness(&self, n: usize) -> (i128, bool) {
        let now = self.times[n][3];
        let arrived = self
            .times
            .iter()
            .map(|&[first, last, _, _, bit]| (now.clamp(first, last) - first, bit));
        let removed: i128 =
            self.times[..n].iter().map(|&[first, last, _, _, bit]| (last - first) / bit).sum();
        (
            arrived.clone().map(|(time, bit)| time / bit).sum::<i128>() - removed,
            arrived.into_iter().any(|(time, bit)| time % bit != 0),
        )
    }
}

fn write(case: &Case) -> Vec<Vec<u8>> {
    let sequence = |(index, &[bit_rate, cpb_size, delay, offset]): (usize, &[u32; 4])| {
        let mut stream = Stream {
            tick: Some((1001, 60_000)),
            fixed_rate: false,
            id: index as u32,
            ..Stream::new(case.codec)
        };
        let hrd = stream.hrd();
        (hrd.nal[0], hrd.low_delay, hrd.counter_width) =
            (Schedule { bit_rate, cpb_size, cbr: case.cbr }, case.low_delay, case.counter_width);
        let mut pictures = stream.pictures(GROUP, GROUP);
        for (n, picture) in (index * GROUP..).zip(&mut pictures) {
            let period_start = n.saturating_sub(1) / GROUP * GROUP;
            picture.bytes = case.pictures[n].0;
            picture.timing.as_mut().unwrap().removal = case.pictures
                [period_start + 1..=n.max(period_start)]
                .iter()
                .map(|picture| picture.1)
                .sum();
            picture.period = picture.period.map(|_| Period { delay, offset, ..Period::default() });
        }
        stream.write(&pictures)
    };
    case.sequences.iter().enumerate().flat_map(sequence).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn times_fullness_and_faults_are_those_of_the_equations(case in cases()) {
        let simulated = simulate(&case);
        let run = Rig::new(case.codec, "resync=false post-timing=true").push_all(write(&case)).finish();
        let timings = run.named("hrd-timing");
        prop_assert_eq!(timings.len(), case.pictures.len());
        let (mut underflows, mut overflows) = (0, 0);
        for (n, (timing, times)) in timings.iter().zip(&simulated.times).enumerate() {
            let found = ["initial-arrival", "final-arrival", "nominal-removal", "removal"].map(|field| i128::from(timing.number(field)));
            prop_assert_eq!(found, [0, 1, 2, 3].map(|index| times[index] * 1_000_000_000 / simulated.second), "picture {}", n);
            let (fullness, has_part) = simulated.fullness(n);
            // A debt from before a change of rate is counted at the new rate.
            if times[3] >= simulated.times[n / GROUP * GROUP][0] {
                prop_assert_eq!(i128::from(timing.number("fullness")), fullness, "picture {}", n);
            }
            // A larger size holds from its sequence's first bit, and a smaller from its first removal.
            let is_in_force = |&index: &usize| simulated.times[index * GROUP][0] < times[3] && n <= (index + 1) * GROUP;
            let size = (0..3).filter(is_in_force).map(|index| i128::from(case.sequences[index][1])).max().unwrap_or(i128::MAX);
            overflows += i64::from(fullness + i128::from(has_part) > size);
            underflows += i64::from(!case.low_delay && times[2] < times[1]);
        }
        prop_assert_eq!(run.stats.number("underflows"), underflows);
        prop_assert_eq!(run.stats.get::<gst::Array>("tests").unwrap()[0].get::<gst::Structure>().unwrap().number("overflows"), overflows);
    }
}
