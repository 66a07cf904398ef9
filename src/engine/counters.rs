// SPDX-License-Identifier: MPL-2.0

//! What the statistics count of the stream itself, apart from the model's findings.

use super::output_queue::SentBuffer;
use super::scheduler::PictureInfo;
use super::throughput::Throughput;
use super::timestamp_errors::TimestampErrors;
use super::{Scan, Stats};
use crate::syntax::{Bits, Picture};
use crate::timestamps::{Source, Timed};

#[derive(Default)]
pub(super) struct StreamCounters {
    access_units: u64,
    oversized: u64,
    damaged_buffers: u64,
    lost_pictures: u64,
    scan: Scan,
    throughput: Throughput,
    timestamp_errors: TimestampErrors,
    /// Upstream's DTS of the last picture.
    last_dts: Option<i64>,
}

impl StreamCounters {
    pub fn count_access_unit(&mut self, picture: Option<&Picture>) {
        self.access_units += 1;
        if let Some(picture) = picture {
            self.scan.count(picture);
        }
    }

    pub fn count_damaged_buffer(&mut self) {
        self.damaged_buffers += 1;
    }

    pub fn count_oversized(&mut self) {
        self.oversized += 1;
    }

    pub fn has_met_oversized(&self) -> bool {
        self.oversized > 0
    }

    pub fn count_times(&mut self, timed: &Timed, known: &PictureInfo) {
        // Our DTS are uneven where they give way to a PTS, so upstream's count while they are regular.
        let given = known.given.dts.zip(std::mem::replace(&mut self.last_dts, known.given.dts));
        if known.circumstances.follows_loss {
            let step =
                if timed.has_media_time { given.map(|(dts, last)| dts - last) } else { None };
            let (step, duration) =
                (step.or(timed.step).unwrap_or(0), known.duration.nanos().max(1));
            self.lost_pictures += ((step + duration / 2) / duration - 1).max(0) as u64;
        }
        let is_regular = |step: &i64| {
            timed.source == Source::Upstream
                && timed.has_media_time
                && (1..=2 * known.duration.nanos()).contains(step)
        };
        let step = timed
            .step
            .map(|own| given.map(|(dts, last)| dts - last).filter(is_regular).unwrap_or(own));
        let timed = &Timed { step, ..*timed };
        self.timestamp_errors.add(timed, known);
        self.throughput.count_picture(timed.step, timed.duration, known.fields);
    }

    pub fn count_buffer(&mut self, buffer: &SentBuffer) {
        self.throughput.count_buffer(Bits::from_bytes(buffer.bytes as u64), buffer.times.dts);
    }

    /// Forgets the times and rates, and keeps the counts.
    pub fn restart(&mut self) {
        self.throughput = Throughput::default();
        self.timestamp_errors.restart();
    }

    /// The statistics with only its own part filled in.
    pub fn stats(&self) -> Stats {
        Stats {
            access_units: self.access_units,
            oversized: self.oversized,
            bit_rate: self.throughput.recent(),
            average_bit_rate: self.throughput.average(),
            duration: self.throughput.duration(),
            fields: self.throughput.fields(),
            scan: self.scan,
            damaged_buffers: self.damaged_buffers,
            lost_pictures: self.lost_pictures,
            flaws: self.timestamp_errors.findings(),
            ..Stats::default()
        }
    }
}
