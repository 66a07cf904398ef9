// SPDX-License-Identifier: MPL-2.0

//! Passes the packets of an audio PID through its buffers once PCRs have dated them, and judges each frame.

use std::collections::VecDeque;

use super::frames::Frame;
use super::{AudioSizes, FrameReader, MainBuffer};
use crate::hrd::{Buffer, Counts, Fault, Findings, HrdTime, Place, Reading, TestId};
use crate::report::Rule;
use crate::syntax::{Codec, Point};
use crate::timestamps::bounded;
use crate::transport::packets::PACKET_BYTES;
use crate::transport::pcr::PcrClock;
use crate::transport::time::Moment;
use crate::transport::tstd::{Arrival, TransportBuffer, overflow};
use crate::transport::{Message, Sizes};

/// Half a minute of the fastest audio.
const MAX_WAITING: usize = 1 << 15;
/// The first frames say how large the buffers are. So many packets wait for them.
const MAX_BEFORE_SIZES: usize = 256;
const BYTES: u64 = PACKET_BYTES as u64;
/// A PTS that is further ahead is of another clock, and must not block B for hours.
const LONGEST_WAIT: Moment = Moment::from_seconds(60);

/// A frame's way through the buffers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AudioTiming {
    pub place: Place,
    /// The most bits that they held while it came.
    pub tb: u64,
    pub b: u64,
    /// Nanoseconds to its removal: from when it is whole in B, and from when it begins to enter TB.
    pub margin: i64,
    pub stay: i64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct AudioGauges {
    pub sizes: Option<AudioSizes>,
    pub latest: Option<AudioTiming>,
    /// The worst of each figure.
    pub worst: Option<AudioTiming>,
    pub tested: u64,
    pub untested: u64,
    /// The most frames in a row that have not been tested.
    pub longest_untested: u64,
}

struct Carried {
    position: u64,
    /// Those for B, which are its last.
    bytes: u8,
    follows_break: bool,
}

pub(super) struct AudioCheck {
    packets: VecDeque<Carried>,
    tb: TransportBuffer,
    b: MainBuffer,
    /// When the first byte of the frame that is coming came. Absent if some of its packets are not dated.
    first_arrival: Option<Moment>,
    /// Where that frame begins, and the most that B has held since.
    start: u64,
    peak: u64,
    /// The last frame's, and the time on the stream's clock that is running time zero.
    place: Place,
    zero: Option<i64>,
    untested_run: u64,
    findings: Findings,
    timings: Vec<AudioTiming>,
    pub reports_timing: bool,
    pub gauges: AudioGauges,
}

impl AudioCheck {
    /// `origin` is the running time of the first frame.
    pub fn new(origin: i64, reports_timing: bool) -> Self {
        Self {
            packets: VecDeque::new(),
            tb: TransportBuffer::new(),
            b: MainBuffer::default(),
            first_arrival: None,
            start: 0,
            peak: 0,
            place: Place { au: 0, running_time: origin },
            zero: None,
            untested_run: 0,
            findings: Findings::new(Codec::H264),
            timings: Vec::new(),
            reports_timing,
            gauges: AudioGauges::default(),
        }
    }

    /// Returns whether so many packets wait that `advance` has to be called.
    pub fn carry(&mut self, position: u64, bytes: u8, follows_break: bool) -> bool {
        self.packets.push_back(Carried { position, bytes, follows_break });
        self.packets.len() > MAX_WAITING
    }

    pub fn advance(&mut self, clock: &mut PcrClock, reader: &mut FrameReader, has_ended: bool) {
        self.gauges.sizes = reader.sizes();
        if let Some(sizes) = self.gauges.sizes {
            self.tb.set_rate(sizes.tb_rate);
        }
        let kept = if has_ended || self.gauges.sizes.is_some() { 0 } else { MAX_BEFORE_SIZES };
        while self.packets.len() > kept
            && let Some(&Carried { position, bytes, follows_break }) = self.packets.front()
            && (has_ended || clock.is_final(position + BYTES) || self.packets.len() > MAX_WAITING)
        {
            self.packets.pop_front();
            let interval = clock
                .intervals_from(position)
                .iter()
                .find(|interval| interval.to >= position + BYTES);
            let dated =
                interval.filter(|interval| interval.from < position + BYTES && !interval.is_lossy);
            let arrival = dated.and_then(|interval| interval.arrival(position));
            let arrival = if self.gauges.sizes.is_some() { arrival } else { None };
            if follows_break || arrival.is_none() {
                self.forget();
            }
            self.deliver(bytes.into(), arrival, &mut reader.frames);
        }
        if has_ended {
            self.forget();
            self.findings.settle(self.place);
        }
    }

    /// Goes on with empty buffers, which can hide an overflow but cause nothing.
    fn forget(&mut self) {
        self.tb.empty();
        self.b.empty(self.b.entered());
        (self.first_arrival, self.peak) = (None, 0);
    }

    fn deliver(&mut self, bytes: u64, arrival: Option<Arrival>, frames: &mut VecDeque<Frame>) {
        let begins_frame = self.b.entered() == self.start;
        self.b.enter(bytes);
        let entered = self.b.entered();
        // Where the byte that follows a count lies in the packet.
        let offset = |count: u64| BYTES.saturating_sub(entered - count);
        if let Some(arrival) = arrival {
            self.tb.enter(arrival);
            if begins_frame && bytes > 0 {
                self.first_arrival = Some(arrival.of(BYTES - bytes));
            }
        }
        let mut whole = smallvec::SmallVec::<[_; 4]>::new();
        while let Some(Frame { end, time }) =
            frames.front().copied().filter(|frame| frame.end <= entered)
        {
            frames.pop_front();
            let times = time.zip(self.first_arrival);
            match times {
                Some((due, first)) if due - first < LONGEST_WAIT => self.b.remove_at(due, end),
                _ => self.b.empty(end),
            }
            whole
                .push(times.map(|(due, first)| (due, first, self.tb.exit(offset(end).max(1) - 1))));
            (self.start, self.first_arrival) =
                (end, arrival.map(|arrival| arrival.of(offset(end))));
        }
        if arrival.is_some() {
            // A frame that leaves while the packet comes is taken to have left before it.
            self.peak = self.peak.max(self.b.fullness(self.tb.exit(BYTES - 1)));
        }
        if !whole.is_empty() {
            let peaks = (self.tb.take_peaks(), std::mem::take(&mut self.peak));
            for times in whole {
                self.count(times, peaks);
            }
        }
    }

    /// `times` are those of a frame's removal, of its first byte and of its last, if it can be judged.
    fn count(
        &mut self,
        times: Option<(Moment, Moment, Moment)>,
        ((tb, busy), b): ((u64, Moment), u64),
    ) {
        self.place.au = self.gauges.tested + self.gauges.untested;
        let Some(((due, first, last), sizes)) = times.zip(self.gauges.sizes) else {
            (self.gauges.untested, self.untested_run) =
                (self.gauges.untested + 1, self.untested_run + 1);
            self.gauges.longest_untested = self.gauges.longest_untested.max(self.untested_run);
            return;
        };
        let zero = *self.zero.get_or_insert(due.nanos() - self.place.running_time);
        self.place.running_time = bounded(due.nanos() - zero);
        let timing = AudioTiming {
            place: self.place,
            tb,
            b,
            margin: (due - last).nanos(),
            stay: (due - first).nanos(),
        };
        self.judge(timing, busy, sizes);
        let worst = self.gauges.worst.unwrap_or(timing);
        self.gauges.worst = Some(AudioTiming {
            tb: tb.max(worst.tb),
            b: b.max(worst.b),
            margin: timing.margin.min(worst.margin),
            stay: timing.stay.max(worst.stay),
            ..timing
        });
        (self.gauges.tested, self.gauges.latest, self.untested_run) =
            (self.gauges.tested + 1, Some(timing), 0);
        if self.reports_timing {
            self.timings.push(timing);
        }
    }

    fn judge(
        &mut self,
        AudioTiming { place, tb, b, margin, stay }: AudioTiming,
        busy: Moment,
        sizes: AudioSizes,
    ) {
        let (findings, test) = (&mut self.findings, TestId { point: Point::Nal, schedule: 0 });
        let lateness = Reading {
            fullness: b as i64,
            size: sizes.b,
            amount: margin.unsigned_abs(),
            start: None,
        };
        findings.judge_buffer(
            Fault::Underflow(Buffer::B, test),
            place,
            (margin < 0).then_some(lateness),
        );
        findings.judge_buffer(
            Fault::Overflow(Buffer::AudioTb, test),
            place,
            overflow(tb, Sizes::TB),
        );
        findings.judge_buffer(Fault::Overflow(Buffer::B, test), place, overflow(b, sizes.b));
        findings.judge(
            Rule::AudioDelay,
            None,
            place,
            stay <= Moment::from_seconds(sizes.longest_stay).nanos(),
            || {
                format!(
                    "Data comes {} before its frame is decoded, and {} s is allowed.",
                    HrdTime::from_nanos(stay),
                    sizes.longest_stay
                )
            },
        );
        findings.judge(
            Rule::AudioTbNotEmptied,
            None,
            place,
            busy <= Moment::from_seconds(1),
            || {
                format!(
                    "TB has not been empty for {}, and must be once a second.",
                    HrdTime::from_nanos(busy.nanos())
                )
            },
        );
        findings.advance(place);
    }

    /// Ends every fault. Running time goes on from the last frame.
    pub fn restart(&mut self) {
        self.findings.clear(self.place);
        self.zero = None;
    }

    pub fn counts(&self) -> Counts {
        self.findings.counts
    }

    pub fn take_messages(&mut self) -> impl Iterator<Item = Message> {
        self.findings
            .reports
            .drain(..)
            .map(Message::Audio)
            .chain(self.timings.drain(..).map(Message::AudioTiming))
    }
}
