// SPDX-License-Identifier: MPL-2.0

//! How time and memory grow with the stream's length, the CPB's depth and the number of schedules.

include!("../tests/support/internals.rs");

#[path = "pipelines/turns.rs"]
mod turns;

use std::time::Instant;

use engine::{Alignment, Engine, EngineConfig, InputFormat, Packet};
use writer::{BIT_RATE, Codec, INITIAL_DELAY, Stream};

const GROUP: usize = 25;

struct Load {
    pictures: usize,
    /// In half seconds, which are 12.5 pictures each.
    depth: u32,
    schedules: usize,
}

/// Gives what runs a load and returns its seconds.
fn prepare(load: Load) -> impl Fn() -> f64 {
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
    move || {
        let start = Instant::now();
        let mut engine = Engine::new(EngineConfig {
            model: hrd::ModelConfig { resync: true, ..Default::default() },
            ..EngineConfig::default()
        });
        let provenance = syntax::Provenance::Untouched;
        engine.set_input_format(InputFormat {
            codec: syntax::Codec::H264,
            record: None,
            alignment: Alignment::AccessUnit,
            provenance,
            frame_rate: None,
        });
        for data in
            written[..GROUP].iter().chain(written[GROUP..].iter().cycle()).take(load.pictures)
        {
            let info = engine.read(&Packet { chunks: &[data], ..Packet::default() });
            engine.hold((), info);
            while engine.next_released().is_some() {}
        }
        assert_eq!(engine.take_messages().len(), 1, "only the first status");
        start.elapsed().as_secs_f64()
    }
}

fn main() {
    let base = Load { pictures: 50_000, depth: 4, schedules: 1 };
    let runs = [
        ("that load", Load { ..base }),
        ("the same again", Load { ..base }),
        ("10 times the length", Load { pictures: 10 * base.pictures, ..base }),
        ("10 times the pictures in the CPB", Load { depth: 10 * base.depth, ..base }),
        ("32 schedules", Load { schedules: 32, ..base }),
    ]
    .map(|(name, load)| (name, prepare(load)));
    let times = turns::compare(15, runs.each_ref(), |(_, run)| run());
    println!("{:<44}{:>8}{:>8}", "Against 50 pictures in the CPB, one schedule", "time", "KiB");
    for ((name, run), (_, ratio)) in runs.iter().zip(times) {
        let heap = allocation_counter::measure(|| _ = run()).bytes_max;
        let bytes = heap + size_of::<Engine<()>>() as u64;
        println!("{name:<44}{:>8.2}{:>8}", ratio, bytes / 1024);
    }
}
