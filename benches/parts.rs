// SPDX-License-Identifier: MPL-2.0

//! The parsers and the model, each alone.

include!("../tests/support/internals.rs");

use std::hint::black_box;
use std::sync::Arc;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};

use hrd::{Findings, Format, Model, ParsedAu, Place, RemovalClock};
use syntax::{Codec, Event, Options, Parser};
use writer::Stream;

const PICTURES: usize = 1000;

fn parse(codec: Codec, written: &[Vec<u8>], mut visit: impl FnMut(Event)) {
    let (mut parser, mut events) = (Parser::new(codec, Options::default(), 0), Vec::new());
    for data in written {
        parser.feed(&[data], None, &mut events);
        events.drain(..).for_each(&mut visit);
    }
}

fn parts(criterion: &mut Criterion) {
    for (codec, stream) in [Codec::H264, Codec::H265]
        .into_iter()
        .zip(writer::CODECS.map(|codec| Stream::cbr(codec).reordered()))
    {
        let written = stream.write(&stream.pictures(PICTURES, 25));
        let mut group = criterion.benchmark_group(codec.name());
        group.throughput(Throughput::Elements(PICTURES as u64));
        group.bench_function("parser", |bencher| {
            bencher.iter(|| parse(codec, &written, |event| _ = black_box(event)))
        });

        let (mut pictures, mut extents) = (Vec::new(), Vec::new());
        parse(codec, &written, |event| match event {
            Event::Began { picture, .. } => pictures.extend(picture),
            Event::Ended(extent) => extents.push(extent),
            other => panic!("{other:?}"),
        });
        let config = hrd::ModelConfig { resync: true, ..Default::default() };
        let format = Arc::new(Format::new(pictures[0].sequence.clone(), &config));
        group.bench_function("model", |bencher| {
            bencher.iter(|| {
                let (mut clock, mut model, mut findings) =
                    (RemovalClock::default(), Model::new(config), Findings::new(codec));
                for (au, (picture, extent)) in (0..).zip(pictures.iter().zip(&extents)) {
                    let (planned, continuity) =
                        clock.advance(picture, &format, &config, None, false).unwrap();
                    let place = Place { au, running_time: 0 };
                    model.check(
                        &ParsedAu {
                            place,
                            picture,
                            format: &format,
                            extent,
                            planned: &planned,
                            continuity,
                            is_join: false,
                        },
                        &mut findings,
                    );
                }
                assert!(findings.reports.is_empty());
            })
        });
    }
}

criterion_group!(benches, parts);
criterion_main!(benches);
