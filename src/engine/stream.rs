// SPDX-License-Identifier: MPL-2.0

//! The order of work for each buffer and event.

use std::collections::VecDeque;

use super::analysis::Analysis;
use super::cadence::Cadence;
use super::holding::{Held, Holding, MAX_ITEMS, Owner, Released};
use super::live::Live;
use super::status::{Break, Cause, Circumstances, Signalling, Status, StatusTracker};
use super::{Carriage, Config, Message, Packet, Timestamps, Upstream};
use crate::hrd::{self, Counts, HrdTime, Place, Report, Rule, Summary};
use crate::syntax::{
    Bits, Codec, Contents, Event, Extent, FixedRate, Options, Picture, Provenance, Sequence,
};
use crate::timeline::{self, Drift, Order, SeiTimes, Source, Stamps, Timeline, bounded};

/// Live, the reorder depth assumed where the stream does not signal one. A deeper one is learned
/// from the first picture that shows it.
const LIVE_REORDER_GUESS: u32 = 4;
const H264_BASELINE_PROFILE: u8 = 66;

#[derive(Clone, Debug, Default)]
pub(crate) struct Stats {
    pub access_units: u64,
    pub status: Option<Status>,
    pub format: Option<std::sync::Arc<hrd::Format>>,
    pub summary: Summary,
    pub counts: Counts,
    pub active_faults: usize,
    pub breaks: u64,
    /// For how long the buffer model has waited to start again.
    pub break_duration: u64,
    pub bit_rate: u64,
    pub drift: Drift,
    pub latency: i64,
    /// The fullness of the measured CPB, and its smallest margin.
    pub measured: Option<(Bits, Option<i64>)>,
}

/// What the parser made of a buffer, to be handed back with the buffer itself.
pub(crate) struct Receipt {
    owner: Owner,
    upstream: Stamps,
    lead: i64,
    bytes: usize,
    arrival: Option<i64>,
}

pub(crate) struct Engine<T> {
    config: Config,
    codec: Codec,
    provenance: Provenance,
    is_nal_aligned: bool,
    upstream: Upstream,
    whole: Analysis,
    /// If present, it is this that is judged, and `whole` only gives timestamps.
    subset: Option<Analysis>,
    timeline: Timeline,
    cadence: Cadence,
    holding: Holding<T>,
    status: StatusTracker,
    live: Live,
    events: Vec<Event>,
    /// For each picture in the timeline.
    circumstances: VecDeque<Circumstances>,
    /// The removal time that the latest picture's DTS stands for.
    removal: Option<HrdTime>,
    /// Whether buffers that claim to be whole access units have been seen not to be.
    comes_in_pieces: bool,
    has_had_stamps: bool,
    has_reported_subset: bool,
    access_units: u64,
    pub released: Vec<Released<T>>,
    pub messages: Vec<Message>,
}

impl Config {
    fn whole_stream(&self) -> Options {
        Options { highest_temporal_id: None, ..self.syntax }
    }

    fn timeline(&self) -> Timeline {
        Timeline::new(timeline::Config {
            prefers_sei: self.timestamps == Timestamps::Sei,
            tolerance: self.tolerance,
            paces: self.paces,
        })
    }
}

impl<T> Engine<T> {
    pub fn new(config: Config) -> Self {
        let codec = Codec::H264;
        Self {
            config,
            codec,
            provenance: Provenance::Untouched,
            is_nal_aligned: false,
            upstream: Upstream::default(),
            whole: Analysis::new(codec, config.model, config.whole_stream()),
            subset: config
                .syntax
                .highest_temporal_id
                .map(|_| Analysis::new(codec, config.model, config.syntax)),
            timeline: config.timeline(),
            cadence: Cadence::new(config.model.supplied.frame_rate),
            holding: Holding::default(),
            status: StatusTracker::default(),
            live: Live::new(&config),
            events: Vec::new(),
            circumstances: VecDeque::new(),
            removal: None,
            comes_in_pieces: false,
            has_had_stamps: false,
            has_reported_subset: false,
            access_units: 0,
            released: Vec::new(),
            messages: Vec::new(),
        }
    }

    fn analyses(&mut self) -> impl Iterator<Item = &mut Analysis> {
        std::iter::once(&mut self.whole).chain(&mut self.subset)
    }

    fn judged(&self) -> &Analysis {
        self.subset.as_ref().unwrap_or(&self.whole)
    }

    pub fn timestamps(&self) -> Timestamps {
        self.config.timestamps
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.analyses().for_each(|analysis| analysis.set_report_timing(report));
    }

    pub fn set_upstream(&mut self, upstream: Upstream) {
        self.upstream = upstream;
        self.timeline.set_link(upstream.link);
    }

    pub fn set_carriage(&mut self, carriage: Carriage) {
        if carriage.codec != self.codec {
            self.drain();
            self.codec = carriage.codec;
            self.whole.change_codec(carriage.codec, self.config.whole_stream());
            if let Some(subset) = &mut self.subset {
                subset.change_codec(carriage.codec, self.config.syntax);
            }
        }
        self.provenance = carriage.provenance;
        self.is_nal_aligned = carriage.is_nal_aligned;
        self.cadence.caps = carriage.frame_rate;
        let mut events = Vec::new();
        for analysis in self.analyses() {
            analysis.parser.set_format(carriage.record, carriage.provenance, &mut events);
            analysis.model.set_provenance(carriage.provenance);
        }
        self.events = events;
        self.handle_events(Stamps::default());
    }

    /// Reads a buffer. Pass the buffer itself to `hold` next.
    pub fn read(&mut self, packet: Packet) -> Receipt {
        if packet.is_discontinuous {
            self.analyses().for_each(|analysis| analysis.announce(Break::Discontinuity));
        }
        if let Some(subset) = &mut self.subset {
            subset.parser.feed(packet.chunks, packet.offset, &mut self.events);
            self.handle_subset_events();
        }
        let contents = self.whole.parser.feed(packet.chunks, packet.offset, &mut self.events);
        let Stamps { pts, dts, duration } = packet.stamps;
        let mut upstream = Stamps {
            pts: pts.map(bounded),
            dts: dts.map(bounded),
            duration: duration.map(bounded),
        };
        self.has_had_stamps |= pts.or(dts).is_some();
        if !self.has_had_stamps && self.upstream.link.is_live {
            upstream.dts = packet.arrival;
        }
        let owner = match contents {
            Contents::Begins { first, last } => Owner::Pictures { first, last },
            Contents::Continues => {
                self.comes_in_pieces |= !self.is_nal_aligned;
                let current = self.whole.parser.next_au() - 1;
                Owner::Pictures { first: current, last: current }
            }
            Contents::Precedes => Owner::Next,
            Contents::Nothing => Owner::Previous,
        };
        let stamps = if matches!(contents, Contents::Begins { .. }) {
            self.holding.upstream_times(upstream)
        } else {
            upstream
        };
        self.handle_events(stamps);
        let lead = self.unit_lead(owner);
        if let Owner::Pictures { first, .. } = owner {
            self.holding.assign(Owner::Pictures { first, last: first }, lead);
        }
        Receipt {
            owner,
            upstream,
            lead,
            bytes: packet.chunks.iter().map(|chunk| chunk.len()).sum(),
            arrival: packet.arrival,
        }
    }

    pub fn hold(&mut self, item: T, receipt: Receipt) {
        let Receipt { owner, upstream, lead, bytes, arrival } = receipt;
        self.holding.push(Held { item, owner, upstream, lead, bytes, arrival });
        if self.holding.len() > MAX_ITEMS {
            self.status.say(self.whole.parser.next_au(), Cause::HeldTooMany, &mut self.messages);
            self.comes_in_pieces = false;
            self.give_up_waiting();
        }
        let is_open =
            !self.is_nal_aligned && (self.comes_in_pieces || self.whole.parser.expects_more());
        self.release(self.whole.parser.next_au().checked_sub(1).filter(|_| is_open));
    }

    /// Queues something that has to stay in order with the buffers.
    pub fn pass(&mut self, item: T) {
        self.hold(
            item,
            Receipt {
                owner: Owner::Nobody,
                upstream: Stamps::default(),
                lead: 0,
                bytes: 0,
                arrival: None,
            },
        );
    }

    /// How much earlier than its access unit the latest decoding unit leaves.
    fn unit_lead(&mut self, owner: Owner) -> i64 {
        let is_by_unit =
            self.is_nal_aligned && self.whole.format.as_ref().is_some_and(|format| format.by_unit);
        let removal =
            self.removal.filter(|_| is_by_unit && matches!(owner, Owner::Pictures { .. }));
        removal
            .and_then(|removal| Some(removal.nanos() - self.whole.predict(None, false)?.nanos()))
            .unwrap_or(0)
    }

    fn handle_subset_events(&mut self) {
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
    fn handle_events(&mut self, mut upstream: Stamps) {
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

    fn begin(
        &mut self,
        au: u64,
        picture: Option<Picture>,
        extent: Option<&Extent>,
        upstream: Stamps,
    ) {
        self.access_units += 1;
        let circumstances = self.whole.begin(au, picture);
        if let Some(Break::NewCodec | Break::NewParameters) = circumstances.break_before {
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
        let input = timeline::Input {
            au,
            upstream,
            sei: self.removal.zip(planned).map(|(removal, planned)| SeiTimes {
                removal: bounded(removal.nanos()),
                output: bounded((removal + planned.output_delay).nanos()),
            }),
            has_odd_delay,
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

    fn reorder_guess(&self, sequence: &Sequence) -> u32 {
        match sequence.level.profile_idc {
            _ if sequence.reorder_depth.is_some() || !self.upstream.link.is_live => u32::MAX,
            H264_BASELINE_PROFILE => 0,
            _ => LIVE_REORDER_GUESS,
        }
    }

    /// Hands the timestamps after the first `known` to the status and the model.
    fn take_stamps(&mut self, known: usize) {
        for index in known..self.holding.stamps.len() {
            let stamp = self.holding.stamps[index];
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

    fn release(&mut self, open: Option<u64>) {
        let latency = self.upstream.latency.saturating_add(self.needed_latency());
        let judged = self.subset.as_mut().unwrap_or(&mut self.whole);
        self.holding.release(!self.is_nal_aligned, open, |released| {
            self.live.deliver(&released, latency, judged.model.driver(), &mut judged.findings);
            self.released.push(released);
        });
        self.collect_reports();
    }

    fn collect_reports(&mut self) {
        if self.subset.is_some() {
            self.whole.findings.reports.clear();
        }
        for report in self.subset.as_mut().unwrap_or(&mut self.whole).findings.reports.drain(..) {
            match report {
                Report::Remark(au, remark) => {
                    self.status.say(au, Cause::Remark(remark), &mut self.messages)
                }
                report => self.messages.push(Message::Report(report)),
            }
        }
    }

    fn give_up_waiting(&mut self) {
        let known = self.holding.stamps.len();
        self.timeline.drain(&mut self.holding.stamps);
        self.take_stamps(known);
        self.holding.assign(Owner::Previous, 0);
        self.release(None);
    }

    /// Ends the current access unit and releases everything.
    pub fn drain(&mut self) {
        if let Some(subset) = &mut self.subset {
            subset.parser.finish(&mut self.events);
            self.handle_subset_events();
        }
        self.whole.parser.finish(&mut self.events);
        self.handle_events(Stamps::default());
        self.give_up_waiting();
        self.expect_silence();
    }

    /// Upstream has nothing for a while.
    pub fn gap(&mut self) {
        self.drain();
        self.analyses().for_each(|analysis| analysis.announce(Break::Discontinuity));
    }

    /// Releases everything, as what comes next has another time base, starting at `origin`.
    pub fn start_segment(&mut self, origin: i64) {
        self.drain();
        self.analyses().for_each(|analysis| analysis.announce(Break::NewSegment));
        self.timeline.start_segment(origin);
    }

    /// Reports that the coming buffers will not be looked at.
    pub fn report_trick_play(&mut self) {
        self.status.restart();
        self.status.say(self.whole.parser.next_au(), Cause::TrickPlay, &mut self.messages);
        self.status.finish(self.judged().model.is_bounded(), &mut self.messages);
    }

    pub fn finish(&mut self) {
        self.drain();
        self.analyses().for_each(Analysis::finish);
        self.collect_reports();
        self.status.finish(self.judged().model.is_bounded(), &mut self.messages);
    }

    /// Lets go of what is held, and leaves the statistics as they are.
    pub fn discard(&mut self) {
        self.holding = Holding::default();
    }

    /// Forgets the stream but for its format and the counts, and returns what was held.
    pub fn flush(&mut self) -> Vec<T> {
        let provenance = self.provenance;
        for analysis in self.analyses() {
            analysis.restart();
            analysis.model.set_provenance(provenance);
        }
        self.collect_reports();
        self.timeline = self.config.timeline();
        self.timeline.set_link(self.upstream.link);
        self.circumstances.clear();
        self.status.restart();
        self.live = Live::new(&self.config);
        self.removal = None;
        std::mem::take(&mut self.holding).into_items()
    }

    /// The latency that an ideal receiver adds: the wait for reordering, and for a feed stamped on
    /// arrival, as much of the initial delay as upstream does not cover.
    fn needed_latency(&self) -> i64 {
        self.config.latency.unwrap_or_else(|| {
            let is_uncovered = self.timeline.is_stamped_on_arrival() && self.access_units > 0;
            self.timeline.hold()
                + if is_uncovered {
                    (self.live.buffering() - self.upstream.latency).max(0)
                } else {
                    0
                }
        })
    }

    /// The latency that the element adds.
    pub fn latency(&self) -> i64 {
        match self.config.timestamps {
            _ if self.config.paces || self.config.latency.is_some() => self.needed_latency(),
            Timestamps::Keep => 0,
            _ => self.timeline.hold(),
        }
    }

    /// The running time at which to call `expire`, unless a buffer comes first.
    pub fn deadline(&self) -> Option<i64> {
        self.live.measured.as_ref()?.deadline()
    }

    pub fn expire(&mut self, now: i64) {
        if let Some(measured) = &mut self.live.measured {
            measured.expire(now, &mut self.subset.as_mut().unwrap_or(&mut self.whole).findings);
        }
        self.collect_reports();
    }

    /// Takes note that it is no fault if no data comes.
    pub fn expect_silence(&mut self) {
        if let Some(measured) = &mut self.live.measured {
            measured.pause();
        }
    }

    pub fn stats(&self) -> Stats {
        let judged = self.judged();
        Stats {
            access_units: self.access_units,
            status: self.status.current,
            format: judged.format.clone(),
            break_duration: judged.break_duration,
            summary: judged.model.summary(),
            counts: judged.findings.counts,
            active_faults: judged.findings.active(),
            breaks: self.status.breaks,
            bit_rate: self.live.bit_rate,
            drift: self.timeline.drift(),
            latency: self.latency(),
            measured: self
                .live
                .measured
                .as_ref()
                .map(|measured| (measured.fullness, measured.smallest_margin)),
        }
    }
}
