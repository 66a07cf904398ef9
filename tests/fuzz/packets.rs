// SPDX-License-Identifier: MPL-2.0

//! Arbitrary bytes as a transport stream, and a good multiplex with arbitrary damage.

#![no_main]

include!("../support/internals.rs");
#[allow(dead_code)]
#[path = "../support/mux.rs"]
mod mux;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use once_cell::sync::Lazy;
use transport::{Config, Multiplex, PacketScheduler, SchedulerConfig, SegmentScan, Selection};

static GOOD: Lazy<Vec<mux::Packet>> = Lazy::new(|| {
    let track = |(program, codec)| {
        let stream = writer::Stream::new(codec).reordered();
        let track = mux::Track::new(program, &stream, &stream.pictures(12, 7));
        mux::Track {
            descriptors: vec![42, 2, 0xfe, 0x1f][..4 * usize::from(program == 1)].to_vec(),
            ..track
        }
    };
    mux::multiplex(&(1..).zip(writer::CODECS).map(track).collect::<Vec<_>>(), 600_000, 0)
});

fn run(u: &mut Unstructured) -> Result<()> {
    let selection = Selection { is_first_only: u.arbitrary()?, ..Selection::default() };
    let mut config =
        Config { selection, is_live: u.arbitrary()?, checks_audio: true, ..Config::default() };
    config.engine.model.delivery.target = u.ratio(1, 4)?.then_some(hrd::Target::DvbHevcHd);
    (config.engine.measures_arrival, config.engine.model.report_timing) = u.arbitrary()?;
    let (mut multiplex, mut packets, mut packer) =
        (Multiplex::new(config), GOOD.clone(), mux::Packer::new());
    for _ in 0..u.int_in_range(0..=40)? {
        let at = u.choose_index(packets.len() - 1)?;
        match u.int_in_range(0..=5)? {
            0 => _ = packets.remove(at),
            1 => packets.insert(at, packets[u.choose_index(packets.len())?]),
            // A table with a right CRC and anything in it.
            2 => {
                let (table, len) = (2 * u.int_in_range(0..=1)?, u.int_in_range(0..=60)?);
                packets[at] = packer.payload(
                    if table == 0 { 0 } else { 0x1001 },
                    true,
                    &mux::section(table, 1, u.bytes(len)?),
                );
            }
            _ => packets[at][u.int_in_range(0..=40)?] = u.arbitrary()?,
        }
    }
    let (piece, rest) = (u.int_in_range(1..=4000)?, u.bytes(u.len())?);
    for (now, piece) in
        (0..).step_by(5_000_000).zip(packets.as_flattened().chunks(piece).chain([rest]))
    {
        multiplex.push(piece, config.is_live.then_some(now));
        if multiplex.deadline().is_some_and(|deadline| deadline <= now) {
            multiplex.expire(now);
        }
    }
    multiplex.finish();
    for stream in multiplex.stats().streams {
        let judged = stream.tstd.tested + stream.tstd.untested.iter().sum::<u64>();
        assert_eq!(judged, stream.video.access_units, "each is tested or counted as not");
    }
    SegmentScan::default().push(&[packets.as_flattened(), rest].concat(), true, |_| {});
    let mut scheduler = PacketScheduler::new(SchedulerConfig {
        bit_rate: Some(600_000),
        ..SchedulerConfig::DEFAULT
    });
    scheduler.push(&[packets.as_flattened(), rest].concat(), None);
    scheduler.finish();
    while scheduler.next_datagram(None).is_some() {}
    assert_eq!(scheduler.stats().queued_bytes, 0);
    Ok(())
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = run(&mut Unstructured::new(data));
});
