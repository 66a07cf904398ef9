// SPDX-License-Identifier: MPL-2.0

//! The order of work for each buffer and event.

mod pieces;

use crate::engine::alignment::InputAlignment;
use crate::engine::analysis::{Analysis, Latest};
use crate::engine::au_info::AuInfos;
use crate::engine::counters::StreamCounters;
use crate::engine::cutter::Deferred;
use crate::engine::live::Live;
use crate::engine::output_queue::{
    BufferInfo, MAX_ITEMS, OutputQueue, Owner, QueuedItem, Released, SentBuffer,
};
use crate::engine::scheduler::{PictureInput, Scheduler};
use crate::engine::status::{Break, Cause, Reporter};
use crate::engine::sub_layers::SubLayerAnalyses;
use crate::engine::{Alignment, EngineConfig, InputFormat, Message, Packet, Stats, Timestamps};
use crate::hrd::{self, HrdTime, Place};
use crate::report::Rule;
use crate::syntax::{Codec, Contents, Event, Notice, Parser, Picture, Unit};
use crate::timestamps::{Segment, Source, UpstreamLink, UpstreamTimestamps};
use pieces::Pieces;

/// `T` is a buffer, or anything else that has to stay in order with the buffers.
pub(crate) struct Engine<T> {
    config: EngineConfig,
    codec: Codec,
    alignment: InputAlignment,
    /// Present for a byte stream without alignment.
    pieces: Option<Box<Pieces<T>>>,
    au_infos: Option<AuInfos>,
    analyses: SubLayerAnalyses,
    scheduler: Scheduler,
    output_queue: OutputQueue<T>,
    reporter: Reporter,
    live: Live,
    counters: StreamCounters,
    /// What the parser has found in the latest buffer.
    events: Vec<Event>,
}

impl<T> Engine<T> {
    pub fn new(config: EngineConfig) -> Self {
        Self {
            config,
            codec: Codec::H264,
            alignment: InputAlignment::default(),
            pieces: None,
            au_infos: AuInfos::new(config.detail),
            analyses: SubLayerAnalyses::new(&config),
            scheduler: Scheduler::new(&config, UpstreamLink::default(), None),
            output_queue: OutputQueue::default(),
            reporter: Reporter::default(),
            live: Live::new(&config),
            counters: StreamCounters::default(),
            events: Vec::new(),
        }
    }

    pub fn set_report_timing(&mut self, report: bool) {
        self.analyses.for_each(|analysis| analysis.set_report_timing(report));
    }

    pub fn link(&self) -> UpstreamLink {
        self.scheduler.timestamper().link()
    }

    pub fn set_link(&mut self, link: UpstreamLink) {
        self.scheduler.timestamper_mut().0.set_link(link);
        self.analyses.for_each(|analysis| {
            analysis.set_may_be_truncated(link.is_live && link.is_behind_tsdemux())
        });
    }

    pub fn set_input_format(&mut self, input_format: InputFormat) {
        let InputFormat { codec, record, provenance, .. } = input_format;
        if codec != self.codec {
            self.drain();
            self.codec = codec;
            self.analyses.for_each(|analysis| analysis.change_codec(codec));
            self.live.forget_initial_delay();
        }
        if input_format.alignment == Alignment::Unknown {
            self.pieces.get_or_insert_default();
        } else {
            self.finish_pieces();
            self.pieces = None;
        }
        self.alignment.set_alignment(input_format.alignment);
        self.scheduler.durations().set_caps_rate(input_format.frame_rate);
        self.analyses.for_each(|analysis| analysis.set_provenance(provenance));
        self.analyses.parse(&mut self.events, &mut self.reporter, |parser, events| {
            parser.set_format(record, provenance, events)
        });
        self.take_events(UpstreamTimestamps::default(), None);
    }

    pub fn is_unaligned(&self) -> bool {
        self.alignment.is_unaligned()
    }

    /// Reads a buffer. Pass the result to `hold` next, with the buffer itself.
    pub fn read(&mut self, packet: &Packet) -> BufferInfo {
        let bytes = packet.chunks.iter().map(|chunk| chunk.len()).sum();
        self.read_with(packet, bytes, |parser, events| {
            parser.feed(packet.chunks, packet.offset, events)
        })
    }

    /// As `read`, for a buffer whose NAL units have been found already.
    pub fn read_units<'a>(
        &mut self,
        units: impl Iterator<Item = Unit<'a>> + Clone,
        given: UpstreamTimestamps,
    ) -> BufferInfo {
        let bytes = units.clone().map(|unit| (unit.end() - unit.start().0) as usize).sum();
        self.read_with(&Packet { given, ..Packet::default() }, bytes, |parser, events| {
            parser.assembler_mut().add_all(units.clone(), events)
        })
    }

    fn read_with(
        &mut self,
        packet: &Packet,
        bytes: usize,
        parse: impl Fn(&mut Parser, &mut Vec<Event>) -> Contents,
    ) -> BufferInfo {
        if self.alignment.is_break(packet) {
            self.analyses.for_each(|analysis| analysis.announce(Break::Discontinuity));
        }
        let was_expected = self.analyses.whole().assembler().expects_more();
        let contents = self.analyses.parse(&mut self.events, &mut self.reporter, parse);
        let is_broken = |event: &Event| matches!(event, Event::Notice(Notice::BrokenFraming));
        if (contents == Contents::Nothing && bytes > 0) || self.events.iter().any(is_broken) {
            self.counters.count_damaged_buffer();
        }
        let own = self.alignment.times(packet);
        let owner = self.alignment.owner(contents, was_expected, self.analyses.whole().assembler());
        let begins = matches!(contents, Contents::Begins { .. });
        let given = if begins { self.output_queue.given_for_picture(own) } else { own };
        self.take_events(given, packet.arrival);
        let mut lead = 0;
        if let Owner::Pictures { first, .. } = owner {
            if self.alignment.is_by_nal() {
                lead = self.scheduler.unit_lead(self.analyses.whole_mut()).unwrap_or(0);
            }
            self.output_queue.assign(Owner::Pictures { first, last: first }, lead);
        }
        BufferInfo::buffer(owner, own, lead, bytes, packet.arrival)
    }

    /// Keeps a buffer that has been read until its timestamps are known.
    pub fn hold(&mut self, item: T, info: BufferInfo) {
        self.enqueue(QueuedItem::Item(item), info);
    }

    fn enqueue(&mut self, item_or_cut: QueuedItem<T>, info: BufferInfo) {
        let open = self.alignment.open_picture(self.analyses.whole().assembler());
        self.output_queue.push(item_or_cut, info);
        if self.output_queue.len() > MAX_ITEMS {
            self.reporter.say(self.analyses.whole().assembler().next_au(), Cause::HeldTooMany);
            self.alignment.give_up();
            return self.release_all();
        }
        self.release(open);
    }

    /// Queues something that has to stay in order with the buffers.
    pub fn pass(&mut self, item: T) {
        self.defer(Deferred::Item(item));
    }

    /// `given` is for the first picture that begins.
    fn take_events(&mut self, mut given: UpstreamTimestamps, now: Option<i64>) {
        let mut events = std::mem::take(&mut self.events);
        let mut later = events.drain(..);
        while let Some(event) = later.next() {
            match event {
                Event::Began { au, picture } => {
                    self.begin(au, picture, later.as_slice(), std::mem::take(&mut given), now)
                }
                Event::Ended(extent) => self.analyses.whole_mut().end(extent),
                Event::LeftOut => {}
                Event::Notice(notice) => {
                    let latest = self.analyses.whole().assembler().next_au().saturating_sub(1);
                    let au = later.as_slice().iter().find_map(Event::au).unwrap_or(latest);
                    self.reporter.say(au, Cause::Notice(notice));
                }
            }
        }
        drop(later);
        self.events = events;
    }

    /// The picture's end may be among the `later` events.
    fn begin(
        &mut self,
        au: u64,
        picture: Option<Box<Picture>>,
        later: &[Event],
        given: UpstreamTimestamps,
        now: Option<i64>,
    ) {
        self.counters.count_access_unit(picture.as_deref());
        let link = self.link();
        self.live.arrive(now);
        let (timestamper, timed) = self.scheduler.timestamper_mut();
        let whole = self.analyses.whole_mut();
        if picture.as_deref().is_some_and(Analysis::depends_on_arrival)
            && let Some(dts) = timestamper.expected_dts()
        {
            whole.catch_up(dts);
        }
        let is_key = picture.as_ref().is_some_and(|picture| picture.random_access);
        let starts_segment =
            timestamper.admit(&given, is_key, self.alignment.take_discontinuity(), timed);
        let elapsed = if link.has_live_media_times() { self.live.elapsed(given) } else { None };
        let circumstances = whole.begin(au, picture, starts_segment, elapsed);
        if let Some(au_infos) = &mut self.au_infos {
            au_infos.begin(au, whole.latest().map(|latest| latest.picture).zip(whole.format()));
        }
        self.live.offer_initial_delay(|| {
            let Latest { picture, format, .. } = whole.latest()?;
            hrd::initial_delay(picture, format, &self.config.model).map(HrdTime::nanos)
        });
        let delivered =
            PictureInput { au, given, now, circumstances, buffering: self.live.buffering() };
        let extent = || later.iter().find_map(Event::extent);
        self.scheduler.push(whole, &delivered, extent, &mut self.reporter);
        self.take_timed();
    }

    /// Hands the timestamps that are ready to the status, the model and the buffers.
    fn take_timed(&mut self) {
        while let Some((timed, known)) = self.scheduler.pop() {
            self.analyses.report(&mut self.reporter);
            let keeps = self.config.timestamps == Timestamps::Keep;
            let (model, findings) = self.analyses.judged_mut().judgement();
            let source = if keeps { Source::Upstream } else { timed.source };
            self.reporter.picture(timed.au, source, model.is_bounded(), known.circumstances);
            if let Some(difference) = timed.mismatch {
                let place = Place { au: timed.au, running_time: timed.dts };
                findings.judge(Rule::TimestampMismatch, None, place, false, || {
                    let [difference, tolerance] = [difference, self.config.tolerance].map(HrdTime::from_nanos);
                    format!("Upstream's PTS is {difference} from the SEI's output time, and the tolerance is {tolerance}.")
                });
            }
            self.analyses.for_each(|analysis| analysis.stamp(&timed, &known));
            if self.alignment.is_unaligned() {
                self.live.wait_for_cut(timed.duration);
            }
            self.counters.count_times(&timed, &known);
            self.live.depart(&timed);
            self.output_queue.stamp(&timed);
        }
    }

    /// `open` is a picture whose pieces wait for more.
    fn release(&mut self, open: Option<u64>) {
        while let Some(buffer) = self.output_queue.release(!self.alignment.is_by_nal(), open) {
            self.count_sent(&buffer);
        }
        self.analyses.report(&mut self.reporter);
    }

    fn count_sent(&mut self, buffer: &SentBuffer) {
        self.counters.count_buffer(buffer);
        let (model, findings) = self.analyses.judged_mut().judgement();
        self.live.deliver(
            buffer,
            (&self.config, self.scheduler.timestamper()),
            (model.driver(), model.format()),
            findings,
        );
    }

    /// Whether there is an item or a message to take.
    pub fn has_news(&self) -> bool {
        self.output_queue.has_released() || self.reporter.has_messages()
    }

    /// The next item that can leave.
    pub fn next_released(&mut self) -> Option<Released<T>> {
        self.output_queue.next_released()
    }

    pub fn au_infos(&mut self) -> Option<&mut AuInfos> {
        self.au_infos.as_mut()
    }

    pub fn has_met_oversized(&self) -> bool {
        self.counters.has_met_oversized()
    }

    pub fn take_messages(&mut self) -> Vec<Message> {
        self.reporter.take_messages()
    }

    /// Releases everything, though the stream goes on.
    pub fn release_all(&mut self) {
        self.stop_deferring();
        let (timestamper, timed) = self.scheduler.timestamper_mut();
        timestamper.release_all(timed);
        self.take_timed();
        self.output_queue.assign(Owner::Previous, 0);
        self.release(None);
    }

    /// Ends the current access unit and releases everything.
    pub fn drain(&mut self) {
        self.finish_pieces();
        self.analyses.parse(&mut self.events, &mut self.reporter, |parser, events| {
            parser.assembler_mut().finish(events)
        });
        self.take_events(UpstreamTimestamps::default(), None);
        let (timestamper, timed) = self.scheduler.timestamper_mut();
        timestamper.drain(timed);
        self.release_all();
        self.expect_silence();
    }

    /// Upstream has nothing until a running time.
    pub fn gap(&mut self, until: i64) {
        let (timestamper, timed) = self.scheduler.timestamper_mut();
        timestamper.hurry(until, timed);
        self.take_timed();
        self.release(None);
        self.expect_silence();
    }

    fn expect_silence(&mut self) {
        if let Some(measured) = self.live.measured_mut() {
            measured.pause();
        }
    }

    /// The next picture shows whether the segment starts the stream again.
    pub fn start_segment(&mut self, segment: Segment) {
        self.defer(Deferred::Segment(segment));
    }

    pub fn start_stream(&mut self) {
        self.drain();
        self.scheduler.timestamper_mut().0.announce_stream();
    }

    /// Releases everything, and reports that the coming buffers will not be looked at.
    pub fn start_trick_play(&mut self) {
        self.start_stream();
        self.analyses.for_each(|analysis| analysis.announce(Break::NewSegment));
        self.reporter.restart();
        self.reporter.say(self.analyses.whole().assembler().next_au(), Cause::TrickPlay);
        self.reporter.finish(self.analyses.judged().model().is_bounded());
    }

    pub fn finish(&mut self) {
        self.drain();
        self.analyses.for_each(Analysis::finish);
        self.analyses.report(&mut self.reporter);
        self.reporter.finish(self.analyses.judged().model().is_bounded());
    }

    /// Lets go of what is held, and leaves the statistics as they are.
    pub fn discard(&mut self) -> Vec<T> {
        let mut items = std::mem::take(&mut self.output_queue).into_items();
        items.extend(self.pieces.as_deref_mut().into_iter().flat_map(Pieces::discard));
        items
    }

    /// Forgets the stream but for its format and the counts, and returns what was held.
    pub fn flush(&mut self) -> Vec<T> {
        self.analyses.for_each(Analysis::restart);
        self.analyses.report(&mut self.reporter);
        self.scheduler =
            Scheduler::new(&self.config, self.link(), self.scheduler.durations().caps_rate());
        self.reporter.restart();
        self.live = Live::new(&self.config);
        self.set_link(self.link());
        self.counters.restart();
        self.au_infos = AuInfos::new(self.config.detail);
        self.discard()
    }

    /// The latency that the element adds.
    pub fn latency(&self) -> i64 {
        self.live.latency(&self.config, self.scheduler.timestamper())
    }

    /// The running time at which to call `expire`, unless a buffer comes first.
    pub fn deadline(&self) -> Option<i64> {
        self.live.measured()?.deadline()
    }

    /// When to call `release_all`, if no buffer comes first and pictures leave `delay` after their DTS.
    pub fn overdue_at(&self, delay: i64) -> Option<i64> {
        let stalled_at = self.live.overdue_at(delay).filter(|_| self.scheduler.holds_pictures());
        let shown_at = self.scheduler.timestamper().shown_at().map(|time| time + delay);
        stalled_at.into_iter().chain(shown_at).min()
    }

    pub fn expire(&mut self, now: i64) {
        if let Some(measured) = self.live.measured_mut() {
            measured.expire(now, self.analyses.judged_mut().judgement().1);
        }
        self.analyses.report(&mut self.reporter);
    }

    pub fn next_au(&self) -> u64 {
        self.analyses.whole().assembler().next_au()
    }

    /// Starts the counts and the extremes again. The stream and its open faults go on.
    pub fn reset_stats(&mut self) {
        self.analyses.for_each(Analysis::reset_stats);
        self.reporter.reset_breaks();
        self.counters = StreamCounters::default();
        if let Some(measured) = self.live.measured_mut() {
            measured.smallest_margin = None;
        }
    }

    pub fn stats(&self) -> Stats {
        let judged = self.analyses.judged();
        Stats {
            status: self.reporter.current(),
            format: judged.format().cloned(),
            break_duration: judged.break_duration(),
            summary: judged.model().summary(),
            counts: judged.findings().counts,
            active_faults: judged.findings().active(),
            breaks: self.reporter.breaks(),
            unmarked_recovery_points: self.analyses.whole().assembler().unmarked_recovery_points(),
            drift: self.scheduler.timestamper().drift(),
            latency: self.latency(),
            measured: self
                .live
                .measured()
                .map(|measured| (measured.fullness, measured.smallest_margin)),
            ..self.counters.stats()
        }
    }
}
