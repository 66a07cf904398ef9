// SPDX-License-Identifier: MPL-2.0

//! Runs an engine with arbitrary settings, and holds it to losing nothing and keeping DTS in order.

use libfuzzer_sys::arbitrary::{Result, Unstructured};

use crate::engine::{Alignment, Engine, EngineConfig, InputFormat, Packet, QueuedItem, Timestamps};
use crate::hrd::{self, HrdTime, LateRemoval};
use crate::syntax::{Bits, Codec, Options, Point, Provenance};
use crate::timestamps::{Segment, TimestampOrigin, UpstreamLink};
use crate::writer;

pub struct Driver {
    engine: Engine<usize>,
    sent: usize,
    received: usize,
    last_dts: Option<i64>,
    /// Whether the times follow a live upstream, even back.
    follows_skew: bool,
}

/// A positive number of any magnitude up to 2^53, or nothing.
fn magnitude(u: &mut Unstructured) -> Result<Option<u64>> {
    Ok(u.ratio(1, 6)?.then_some((u64::from(u.arbitrary::<u8>()?) + 1) << u.int_in_range(0..=45)?))
}

fn config(u: &mut Unstructured) -> Result<EngineConfig> {
    let time =
        |u: &mut Unstructured| Ok(magnitude(u)?.map(|nanos| HrdTime::from_nanos(nanos as i64)));
    let model = hrd::ModelConfig {
        level: u.choose(&["", "declared", "1b", "4.1", "5-high"])?.parse().ok(),
        point: *u.choose(&[None, Some(Point::Nal), Some(Point::Vcl)])?,
        schedule: u.int_in_range(0..=2)?,
        resync: u.arbitrary()?,
        every_start: u.arbitrary()?,
        sub_picture: u.arbitrary()?,
        late_removal: *u.choose(&[
            LateRemoval::Standard,
            LateRemoval::Aligned,
            LateRemoval::OnArrival,
        ])?,
        supplied: hrd::Supplied {
            bit_rate: magnitude(u)?,
            cpb_size: magnitude(u)?.map(Bits::saturating),
            cbr: u.ratio(1, 6)?.then_some(u.arbitrary()?),
            initial_delay: time(u)?,
            frame_rate: magnitude(u)?
                .map(|value| (value as u32 >> 1 | 1, (value >> 22) as u32 | 1)),
        },
        initial_fullness: magnitude(u)?.map_or(Bits::ZERO, Bits::saturating),
        first_arrival: time(u)?,
        delivery: hrd::DeliveryLimits {
            initial_delay: time(u)?,
            buffer_duration: time(u)?,
            period_gap: time(u)?,
            target: hrd::Target::ALL.get(usize::from(u.int_in_range(0..=11u8)?)).copied(),
        },
        report_timing: u.arbitrary()?,
        measure_needs: u.ratio(1, 6)?,
        only_times: false,
        is_own_output: false,
    };
    Ok(EngineConfig {
        model,
        syntax: Options {
            decoding_units: model.sub_picture,
            highest_temporal_id: u.ratio(1, 6)?.then_some(0),
            alternative_delays: u.arbitrary()?,
            deletes_rasl: u.arbitrary()?,
            unmarked_recovery_points: 4,
            composition: true,
        },
        max_latency: u.ratio(1, 8)?.then_some(40_000_000),
        timestamps: *u.choose(&[Timestamps::Auto, Timestamps::Sei])?,
        tolerance: 2_000_000,
        paces: u.arbitrary()?,
        latency: None,
        detail: Default::default(),
        measures_arrival: u.arbitrary()?,
        mux: magnitude(u)?
            .map(|size| hrd::MuxBuffer { size: Bits::saturating(size), input_rate: Some(size) }),
    })
}

impl Driver {
    pub fn new(u: &mut Unstructured, codec: Codec, record: Option<&[u8]>) -> Result<Self> {
        let config = config(u)?;
        let mut engine = Engine::new(config);
        let provenance =
            *u.choose(&[Provenance::Untouched, Provenance::Parsed, Provenance::Reframed])?;
        engine.set_input_format(InputFormat {
            codec,
            record,
            alignment: *u.choose(&[Alignment::AccessUnit, Alignment::Nal, Alignment::Unknown])?,
            provenance,
            frame_rate: None,
        });
        engine.set_link(UpstreamLink {
            is_live: u.arbitrary()?,
            stamper: *u.choose(&[
                TimestampOrigin::Unknown,
                TimestampOrigin::Media,
                TimestampOrigin::Parser,
            ])?,
            latency: 0,
            receiver: None,
        });
        let follows_skew =
            config.timestamps == Timestamps::Sei && engine.link().has_live_media_times();
        Ok(Self { engine, sent: 0, received: 0, last_dts: None, follows_skew })
    }

    pub fn push(&mut self, packet: Packet) {
        if self.engine.is_unaligned() {
            self.engine.read_piece(&packet);
            self.sent += packet.chunks.iter().map(|chunk| chunk.len()).sum::<usize>();
        } else {
            let info = self.engine.read(&packet);
            self.engine.hold(self.sent, info);
            self.sent += 1;
        }
        self.collect();
    }

    pub fn start_segment(&mut self, origin: i64) {
        self.engine.start_stream();
        self.engine.start_segment(Segment { origin, start: 0, offset: origin });
        self.collect();
        self.last_dts = None;
    }

    /// Asks for what is held, with a gap up to a time or else as a query does.
    pub fn hurry(&mut self, until: Option<i64>) {
        match until {
            Some(until) => self.engine.gap(until),
            None => self.engine.release_all(),
        }
        self.collect();
    }

    fn collect(&mut self) {
        while let Some(released) = self.engine.next_released() {
            self.received += match released.item_or_cut {
                QueuedItem::Item(start) => {
                    assert_eq!(start, self.received);
                    1
                }
                QueuedItem::Cut(cut) => cut.len,
            };
            if let Some(times) = released.times {
                let rises = self.last_dts.replace(times.dts) <= Some(times.dts);
                assert!(times.dts <= times.pts && (rises || self.follows_skew));
            }
        }
        self.engine.take_messages();
    }

    pub fn finish(mut self) {
        self.engine.finish();
        self.collect();
        assert_eq!(self.sent, self.received);
        assert!(self.engine.stats().access_units <= 1 << 20);
    }
}

/// Feeds raw bytes to a parser that has seen a few good pictures, so that slices find their
/// parameter sets from the start.
pub fn parse(data: &[u8], codec: Codec, written: writer::Codec) -> Result<()> {
    let (settings, bytes) = data.split_at(data.len().min(48));
    let u = &mut Unstructured::new(settings);
    let (is_length_prefixed, buffer_size, cut) =
        (u.ratio(1, 8)?, u.int_in_range(40..=2000)?, u.int_in_range(0..=40)?);
    let mut driver = Driver::new(u, codec, is_length_prefixed.then_some(bytes))?;
    let stream = writer::Stream::cbr(written).reordered();
    for au in stream.write(&stream.pictures(2, 10)) {
        driver.push(Packet { chunks: &[&au[..200]], ..Packet::default() });
    }
    for (index, buffer) in bytes.chunks(buffer_size).enumerate() {
        let (first, second) = buffer.split_at(buffer.len().min(cut));
        driver.push(Packet {
            chunks: &[first, second],
            offset: Some((index * buffer_size) as u64),
            ..Packet::default()
        });
    }
    driver.finish();
    Ok(())
}
