// SPDX-License-Identifier: MPL-2.0

//! Takes each picture that the parser finds to the timeline, and its timestamps back to the model.

use super::holding::Owner;
use super::status::{Break, Cause, Signalling};
use super::{Engine, Timestamps};
use crate::hrd::{self, HrdTime, Place, Rule};
use crate::syntax::{Codec, Event, Extent, FixedRate, Picture, Sequence};
use crate::timeline::{self, Order, SeiTimes, Source, Stamps, bounded};

/// Live, the reorder depth assumed where the stream does not signal one. A deeper one is learned
/// from the first picture that shows it.
const LIVE_REORDER_GUESS: u32 = 4;
const H264_BASELINE_PROFILE: u8 = 66;

impl<T> Engine<T> {
    /// How much earlier than its access unit the latest decoding unit leaves.
    pub(super) fn unit_lead(&mut self, owner: Owner) -> i64 {
        let is_by_unit =
            self.is_nal_aligned && self.whole.format.as_ref().is_some_and(|format| format.by_unit);
        let removal =
            self.removal.filter(|_| is_by_unit && matches!(owner, Owner::Pictures { .. }));
        removal
            .and_then(|removal| Some(removal.nanos() - self.whole.predict(None, false)?.nanos()))
            .unwrap_or(0)
    }

    pub(super) fn handle_subset_events(&mut self) {
        let Some(subset) = &mut self.subset else {
            return;
        };
        for event in self.events.drain(..) {
            match event {
                Event::Began { au, picture } => {
                    let signalling = subset.begin(au, picture).signalling;
                    if signalling == Signalling::NoPictureTiming
                        && !std::mem::replace(&mut self.has_reported_subset, true)
                    {
                        self.status.say(au, Cause::NoSubLayerTiming, &mut self.messages);
                    }
                }
                Event::Ended(extent) => subset.end(extent),
                Event::Notice(_) => {}
            }
        }
    }

    /// `upstream` is for the first picture that begins.
    pub(super) fn handle_events(&mut self, mut upstream: Stamps) {
        let mut events = std::mem::take(&mut self.events);
        let mut remaining = events.drain(..);
        while let Some(event) = remaining.next() {
            match event {
                Event::Began { au, picture } => {
                    let extent = remaining.as_slice().iter().find_map(|event| {
                        if let Event::Ended(extent) = event { Some(extent) } else { None }
                    });
                    self.begin(au, picture, extent, std::mem::take(&mut upstream));
                }
                Event::Ended(extent) => self.whole.end(extent),
                Event::Notice(notice) => self.status.say(
                    self.whole.parser.next_au().saturating_sub(1),
                    Cause::Notice(notice),
                    &mut self.messages,
                ),
            }
        }
        drop(remaining);
        self.events = events;
    }

    pub(super) fn begin(
        &mut self,
        au: u64,
        picture: Option<Picture>,
        extent: Option<&Extent>,
        upstream: Stamps,
    ) {
        self.access_units += 1;
        let circumstances = self.whole.begin(au, picture);
        if circumstances.break_before == Some(Break::NewCodec) {
            self.live.forget_initial_delay();
        }
        self.removal = self.whole.predict(extent, true);
        let (latest, planned) = (self.whole.latest(), self.whole.latest_plan());
        let durations =
            self.cadence.durations(latest, &upstream, planned.map(|_| self.whole.step()));
        let model = &self.config.model;
        self.live.offer_initial_delay(|| {
            latest
                .and_then(|(picture, format)| hrd::initial_delay(picture, format, model))
                .map(HrdTime::nanos)
        });
        let is_fresh = au == 0 || circumstances.break_before.is_some();
        let has_odd_delay =
            latest.zip(planned).filter(|_| is_fresh).is_some_and(|((picture, format), planned)| {
                // H.265's leading pictures really do put an IRAP picture off that long.
                let sequence = &picture.sequence;
                sequence.codec == Codec::H264
                    && picture.random_access
                    && sequence.fixed_rate != FixedRate::No
                    && planned.output_delay
                        > durations.frame.times(2 * i64::from(format.dpb_size()) + 1)
            });
        let signalled = self
            .removal
            .zip(planned)
            .map(|(removal, planned)| (removal, removal + planned.output_delay));
        let guessed = self.whole.guessed_removal().map(|removal| (removal, removal));
        let input = timeline::Input {
            au,
            upstream,
            sei: signalled.or(guessed).map(|(removal, output)| SeiTimes {
                removal: bounded(removal.nanos()),
                output: bounded(output.nanos()),
            }),
            has_odd_delay: has_odd_delay || guessed.is_some(),
            has_jumped: self.whole.has_jumped,
            order: latest.map(|(picture, format)| Order {
                count: picture.order_count,
                resets: picture.resets_order,
                structure: picture.structure,
                depth: format.reorder_depth().min(self.reorder_guess(&picture.sequence)),
                is_depth_signalled: picture.sequence.reorder_depth.is_some(),
            }),
            duration: durations.picture,
            frame: durations.frame,
            rate: durations.rate,
            follows_break: circumstances.break_before.is_some(),
            buffering: self.live.buffering(),
        };
        self.circumstances.push_back(circumstances);
        let known = self.holding.stamps.len();
        self.timeline.push(input, &mut self.holding.stamps);
        self.take_stamps(known);
        if planned.is_some() {
            self.whole.expect_dts(self.timeline.expected_dts());
        }
        if let Some(slip) = self.timeline.take_slip() {
            self.status.say(au, Cause::Slip(slip), &mut self.messages);
        }
        if self.timeline.take_overflow() {
            self.status.say(au, Cause::HeldTooMany, &mut self.messages);
        }
    }

    pub(super) fn reorder_guess(&self, sequence: &Sequence) -> u32 {
        match sequence.level.profile_idc {
            _ if sequence.reorder_depth.is_some() || !self.upstream.link.is_live => u32::MAX,
            H264_BASELINE_PROFILE => 0,
            _ => LIVE_REORDER_GUESS,
        }
    }

    /// Hands the timestamps after the first `known` to the status and the model.
    pub(super) fn take_stamps(&mut self, known: usize) {
        for index in known..self.holding.stamps.len() {
            let stamp = self.holding.stamps[index];
            self.live.count_picture(stamp.duration);
            if let Some(circumstances) = self.circumstances.pop_front() {
                self.collect_reports();
                let source = if self.config.timestamps == Timestamps::Keep {
                    Source::Upstream
                } else {
                    stamp.source
                };
                self.status.picture(
                    stamp.au,
                    source,
                    self.judged().model.is_bounded(),
                    circumstances,
                    &mut self.messages,
                );
            }
            if let Some(difference) = stamp.mismatch {
                let place = Place { au: stamp.au, running_time: stamp.dts };
                let findings = &mut self.subset.as_mut().unwrap_or(&mut self.whole).findings;
                findings.judge(Rule::TimestampMismatch, None, place, false, || {
                    let [difference, tolerance] = [difference, self.config.tolerance].map(HrdTime::from_nanos);
                    format!("Upstream's PTS is {difference} from the SEI's output time, and the tolerance is {tolerance}.")
                });
            }
            self.analyses().for_each(|analysis| analysis.stamp(&stamp));
        }
    }
}
