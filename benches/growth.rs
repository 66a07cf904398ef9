// SPDX-License-Identifier: MPL-2.0

//! How time and memory grow with the stream's length, the CPB's depth and the number of schedules.

include!("../tests/support/internals.rs");

use std::time::Instant;

use engine::{Alignment, Carriage, Engine, EngineConfig, Packet};
use writer::{BIT_RATE, Codec, INITIAL_DELAY, Stream};

const GROUP: usize = 25;

struct Load {
    pictures: usize,
    /// In half seconds, which are 12.5 pictures each.
    depth: u32,
    schedules: usize,
}

/// The least of several times in seconds, and the most bytes held at once.
fn measure(load: &Load) -> (f64, u64) {
    let mut stream = Stream::cbr(Codec::H264).reordered();
    let hrd = stream.hrd();
    hrd.nal[0].cpb_size = load.depth * BIT_RATE;
    hrd.nal = vec![hrd.nal[0]; load.schedules];
    for (schedule, index) in hrd.nal.iter_mut().zip(0..).skip(1) {
        (schedule.bit_rate, schedule.cbr) = (BIT_RATE + 64 * index, false);
    }
    let mut pictures = stream.pictures(2 * GROUP, GROUP);
    pictures
        .iter_mut()
        .filter_map(|picture| picture.period.as_mut())
        .for_each(|period| period.delay = load.depth * INITIAL_DELAY);
    let written = stream.write(&pictures);
    let run = || {
        let start = Instant::now();
        let mut engine = Engine::new(EngineConfig {
            model: hrd::ModelConfig { resync: true, ..Default::default() },
            ..EngineConfig::default()
        });
        let provenance = syntax::Provenance::Untouched;
        engine.set_carriage(Carriage {
            codec: syntax::Codec::H264,
            record: None,
            alignment: Alignment::AccessUnit,
            provenance,
            frame_rate: None,
        });
        for data in
            written[..GROUP].iter().chain(written[GROUP..].iter().cycle()).take(load.pictures)
        {
            let receipt = engine.read(&Packet { chunks: &[data], ..Packet::default() });
            engine.hold((), receipt);
            while engine.next_released().is_some() {}
        }
        assert_eq!(engine.take_messages().len(), 1, "only the first status");
        start.elapsed().as_secs_f64()
    };
    let seconds = (0..9).map(|_| run()).fold(f64::MAX, f64::min);
    (seconds, allocation_counter::measure(|| _ = run()).bytes_max + size_of::<Engine<()>>() as u64)
}

fn main() {
    let base = Load { pictures: 50_000, depth: 4, schedules: 1 };
    let (seconds, bytes) = measure(&base);
    println!(
        "{:<44}{:>8}{:>8}{:>10}",
        "Against 50 pictures in the CPB, one schedule", "time", "memory", "KiB"
    );
    let loads = [
        ("the same again", Load { ..base }),
        ("10 times the length", Load { pictures: 10 * base.pictures, ..base }),
        ("10 times the pictures in the CPB", Load { depth: 10 * base.depth, ..base }),
        ("32 schedules", Load { schedules: 32, ..base }),
    ];
    for (name, load) in loads {
        let (own_seconds, own_bytes) = measure(&load);
        println!(
            "{name:<44}{:>8.2}{:>8.2}{:>10}",
            own_seconds / seconds,
            own_bytes as f64 / bytes as f64,
            own_bytes / 1024
        );
    }
}
