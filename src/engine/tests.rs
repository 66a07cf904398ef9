// SPDX-License-Identifier: MPL-2.0

//! Days of live reception, simulated without GStreamer.

#[allow(dead_code)]
#[path = "../../tests/support/writer/mod.rs"]
pub(crate) mod writer;

use super::*;
use crate::hrd::Report;
use crate::timestamps::{MILLISECOND, SECOND, UpstreamLink};
use writer::{FRAME, Stream, Writer};

const HOUR: i64 = 3600 * SECOND;

/// A receiver of a stream that repeats one group of pictures, stamped on arrival.
struct Receiver {
    engine: Engine<()>,
    /// The first group, and the one that repeats.
    groups: Vec<Vec<u8>>,
    next: usize,
    faults: Vec<Report>,
    statuses: Vec<String>,
}

impl Receiver {
    const GROUP: usize = 25;

    fn new(stream: &Stream) -> Self {
        let model = hrd::ModelConfig { resync: true, ..hrd::ModelConfig::default() };
        let config = EngineConfig {
            model,
            tolerance: 2 * MILLISECOND,
            paces: true,
            measures_arrival: true,
            ..EngineConfig::default()
        };
        let mut engine = Engine::new(config);
        let codec = if stream.codec == writer::Codec::H264 { Codec::H264 } else { Codec::H265 };
        engine.set_input_format(InputFormat {
            codec,
            record: None,
            alignment: Alignment::AccessUnit,
            provenance: Provenance::Untouched,
            frame_rate: None,
        });
        engine.set_link(UpstreamLink { is_live: true, ..UpstreamLink::default() });
        let mut writer = Writer::new(stream.clone());
        let groups = (0..2 * Self::GROUP)
            .map(|index| writer.write(&stream.picture(index, Self::GROUP)))
            .collect();
        Self { engine, groups, next: 0, faults: Vec::new(), statuses: Vec::new() }
    }

    /// Returns the DTS and PTS of the pictures that leave.
    fn receive(&mut self, arrival: i64) -> impl Iterator<Item = (i64, i64)> {
        let data = &self.groups[self.next];
        self.next = if self.next + 1 == 2 * Self::GROUP { Self::GROUP } else { self.next + 1 };
        self.engine.expire(arrival);
        let given = UpstreamTimestamps::new(Some(arrival), Some(arrival), None);
        let info = self.engine.read(&Packet {
            chunks: &[data],
            given,
            arrival: Some(arrival),
            ..Packet::default()
        });
        self.engine.hold((), info);
        for message in self.engine.take_messages() {
            match message {
                Message::Report(report) => self.faults.push(report),
                Message::Status(status) => self.statuses.push(status.to_string()),
            }
        }
        std::iter::from_fn(|| self.engine.next_released())
            .filter_map(|released| released.times)
            .map(|times| (times.dts, times.pts))
    }
}

fn follow_for_a_day(ppm: i64, stream: &Stream) {
    let mut receiver = Receiver::new(stream);
    let mut random = fastrand::Rng::with_seed(ppm as u64);
    let trend = |index: i64| SECOND + index * FRAME + index * (FRAME / 1000) * ppm / 1000;
    let (mut arrival, mut released, mut last_dts) = (0, 0, 0);
    let mut shown = std::collections::BTreeSet::new();
    for index in 0..24 * HOUR / FRAME {
        arrival =
            (trend(index) + random.i64(-25 * MILLISECOND..=25 * MILLISECOND)).max(arrival + 1000);
        for (dts, pts) in receiver.receive(arrival) {
            let is_settled = released * FRAME > 15 * SECOND;
            let step = dts - std::mem::replace(&mut last_dts, dts);
            assert!(
                !is_settled || (step - FRAME).abs() <= FRAME / 1000,
                "a DTS step of {step} at {released}"
            );
            assert!(
                !is_settled || (dts - trend(released)).abs() <= 20 * MILLISECOND,
                "off the trend at {released}"
            );
            shown.insert(pts);
            if let Some((first, next)) =
                (shown.len() > 4).then(|| (shown.pop_first().unwrap(), shown.first().unwrap()))
            {
                assert!(
                    !is_settled || (next - first - FRAME).abs() <= FRAME / 1000,
                    "a PTS step at {released}"
                );
            }
            released += 1;
        }
    }
    assert!(receiver.faults.is_empty(), "{:?}", receiver.faults);
    assert_eq!(receiver.statuses.len(), 1, "{:?}", receiver.statuses);
    let drift = receiver.engine.stats().drift;
    assert!((drift.ppm + ppm as f64).abs() < 1.0, "{drift:?}");
    assert!((10e6..25e6).contains(&drift.jitter), "{drift:?}");
    let growth = allocation_counter::measure(|| {
        for index in 0..HOUR / FRAME {
            receiver.receive(trend(24 * HOUR / FRAME + index) + 25 * MILLISECOND).for_each(drop);
        }
    });
    assert_eq!(growth.count_total, 0, "another hour allocates");
}

#[test]
fn a_day_from_a_slow_clock_is_followed_smoothly() {
    follow_for_a_day(100, &Stream::cbr(writer::Codec::H264).reordered());
}

#[test]
fn a_day_from_a_fast_clock_is_followed_smoothly() {
    follow_for_a_day(-100, &Stream::cbr(writer::Codec::H265).reordered());
}

#[test]
fn a_day_without_sei_is_followed_smoothly() {
    follow_for_a_day(-100, &Stream::new(writer::Codec::H264).reordered().without_hrd());
}

/// One picture a second, on the finest grid that a real stream could have: a time scale and a bit
/// rate with large prime factors. Thirty days are far more ticks, bits and nanoseconds than 32 bits
/// or a double hold.
#[test]
fn thirty_days_overflow_nothing_and_stay_exact() {
    let prime = 4_294_967_291;
    for codec in writer::CODECS {
        let mut stream = Stream::new(codec);
        stream.tick = Some((prime / stream.frame_ticks(), prime - prime % stream.frame_ticks()));
        stream.level = 62;
        stream.hrd().nal[0] =
            writer::Schedule { bit_rate: 64 * 4_000_037, cpb_size: 64 * 4_000_037, cbr: false };
        let mut receiver = Receiver::new(&stream);
        for second in 0..30 * 24 * 3600 {
            assert!(receiver.receive(second * SECOND).eq([(second * SECOND, second * SECOND)]));
        }
        assert!(receiver.faults.is_empty(), "{:?}", receiver.faults);
        assert_eq!(receiver.engine.stats().access_units, 30 * 24 * 3600);
    }
}

#[test]
fn a_source_far_from_its_declared_rate_is_reported_once_and_followed() {
    let streams =
        [Stream::new(writer::Codec::H264), Stream::new(writer::Codec::H265).without_hrd()];
    for (stream, rate) in
        streams.iter().flat_map(|stream| [21.0, 24.96, 30.0].map(|rate| (stream, rate)))
    {
        let mut receiver = Receiver::new(stream);
        let mut random = fastrand::Rng::with_seed(7);
        for index in 0..100_000 {
            let trend = (f64::from(index) * 1e9 / rate) as i64;
            for (dts, _) in receiver.receive(trend + random.i64(0..10 * MILLISECOND)) {
                assert!(
                    index < 20_000 || (dts - trend).abs() < 20 * MILLISECOND,
                    "{rate} is {} off at {index}",
                    dts - trend
                );
            }
        }
        assert_eq!(receiver.statuses.len(), 2, "{:?}", receiver.statuses);
        assert!(receiver.statuses[1].contains("of its declared rate"), "{:?}", receiver.statuses);
    }
}

#[test]
fn a_jump_either_way_is_reported_and_followed_with_dts_that_keep_rising() {
    for jump in [5 * SECOND, -5 * SECOND] {
        let mut receiver = Receiver::new(&Stream::new(writer::Codec::H264).reordered());
        let mut last = (i64::MIN, 0);
        for index in 0..5000 {
            let arrival = 10 * SECOND + index * FRAME + if index >= 500 { jump } else { 0 };
            for (dts, _) in receiver.receive(arrival) {
                assert!(dts > last.0);
                last = (dts, arrival);
            }
        }
        assert!((last.0 - last.1).abs() < 5 * MILLISECOND, "{last:?}");
        assert_eq!(receiver.statuses.len(), 2, "{:?}", receiver.statuses);
        assert!(receiver.statuses[1].contains("jump"));
    }
}
