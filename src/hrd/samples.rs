// SPDX-License-Identifier: MPL-2.0

//! Generated streams for tests: mostly regular, with every kind of irregularity now and then.

use std::sync::Arc;

use fastrand::Rng;

use super::{Format, ModelConfig};
use crate::engine::tests::writer::{self, Schedule, Stream, Writer};
use crate::syntax::{Codec, Event, Extent, Options, Parser, Picture};

pub(super) struct Sample {
    pub picture: Box<Picture>,
    pub extent: Extent,
    pub format: Arc<Format>,
}

fn stream(random: &mut Rng, codec: writer::Codec) -> Stream {
    let mut stream =
        Stream { reorder_depth: random.u32(..2), fixed_rate: random.bool(), ..Stream::new(codec) };
    let (units, scale) = random
        .choice([(1, 50), (1001, 60_000), (1009, 50_021), (85_899_345, 4_294_967_291)])
        .unwrap();
    // Pictures that last minutes soon take time far from zero.
    stream.tick = Some(if random.u8(..3) == 0 { (85_000, 50) } else { (units, scale) });
    let mut schedule = || Schedule {
        bit_rate: 64 * random.choice([3125, 2500, 241, 4001, 2_000_003]).unwrap(),
        cpb_size: 16 * random.u32(4000..20_000),
        cbr: random.bool(),
    };
    let (nal, vcl) = (schedule(), schedule());
    let hrd = stream.hrd();
    (hrd.nal, hrd.vcl) = (vec![nal], Vec::from_iter(random.bool().then_some(vcl)));
    hrd.counter_width = random.choice([3, 8, 32]).unwrap();
    stream.has_pic_struct = random.bool();
    stream
}

fn spoil(random: &mut Rng, picture: &mut writer::Picture) {
    picture.bytes = random.usize(200..1800);
    match (random.u8(..120), &mut picture.timing) {
        (0, timing) => *timing = None,
        (1, Some(timing)) => timing.removal += random.u64(..9),
        (2, Some(timing)) => timing.removal = timing.removal.saturating_sub(random.u64(..5)),
        (3, Some(timing)) => timing.output += random.u32(..5),
        (4, _) => picture.bytes = 30_000,
        (5, _) => picture.pic_struct = 5,
        (6, Some(timing)) if random.u8(..8) == 0 => timing.output = random.u32(..1 << 16),
        (7, _) => picture.period = Some(writer::Period::default()),
        _ => {}
    }
    if let Some(period) = picture.period.as_mut().filter(|_| random.bool()) {
        (period.delay, period.concatenation) =
            (random.u32(..) >> random.u32(..24), random.bool().then_some(1));
    }
}

/// One to three streams in a row, as the parser reads them.
pub(super) fn samples(random: &mut Rng, config: &ModelConfig) -> Vec<Sample> {
    let (written, codec) = random
        .choice([(writer::Codec::H264, Codec::H264), (writer::Codec::H265, Codec::H265)])
        .unwrap();
    let (mut parser, mut events) = (Parser::new(codec, Options::default(), 0), Vec::new());
    for _ in 0..random.usize(1..4) {
        let stream = stream(random, written);
        let mut writer = Writer::new(stream.clone());
        for mut picture in stream.pictures(random.usize(1..400), random.choice([7, 25]).unwrap()) {
            spoil(random, &mut picture);
            let data = writer.write(&picture);
            if picture.period.is_some() || random.u8(..150) > 0 {
                parser.feed(&[&data], None, &mut events);
            }
        }
    }
    let (mut samples, mut began) = (Vec::<Sample>::new(), None);
    for event in events {
        match event {
            Event::Began { picture, .. } => began = picture,
            Event::Ended(extent) => {
                if let Some(picture) = began.take() {
                    let last = samples.last().map(|last| last.format.clone());
                    let format = last
                        .filter(|last| last.sequence == picture.sequence)
                        .unwrap_or_else(|| Arc::new(Format::new(picture.sequence.clone(), config)));
                    samples.push(Sample { picture, extent, format });
                }
            }
            _ => {}
        }
    }
    samples
}
