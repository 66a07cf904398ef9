// SPDX-License-Identifier: MPL-2.0

//! Runs the models on each video of an input.

mod part;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::failure::Failure;
use super::input::Input;
use super::record::{Claims, Name, Outage, Outages, Reading, Record};
use super::source::{Event, Loss, Variant};
use crate::engine::{EngineConfig, Packet};
use crate::hrd::Target;
use crate::manifest::{Finding, Ladder};
use crate::report::Rule;
use crate::transport::{Message, Selection};
use part::Part;

/// A feed is down after this long without a picture.
const SILENCE: Duration = Duration::from_secs(3);
/// That of the elements.
const OUTAGE_TIMEOUT: Duration = Duration::from_secs(1);
/// As many as are watched in a multiplex.
const MAX_PARTS: usize = 256;
/// One is enough for the verdict.
const MAX_OMISSIONS: usize = 1000;

/// What the command line asks of a check.
#[derive(Clone, Debug, Default)]
pub struct CheckOptions {
    pub engine: EngineConfig,
    pub selection: Selection,
    /// Whether the multiplex counts, if the user has said.
    pub counts_transport: Option<bool>,
    pub counts_audio: bool,
    pub ignored: Vec<Rule>,
    /// Whether even an only video is named by its program and PID.
    pub names_streams: bool,
    pub keeps_pictures: bool,
}

/// Is told each message as it comes.
pub type Listener<'a> = dyn FnMut(&Name, &Message) + 'a;

/// A track, or without one the transport stream, of a variant or of the whole input.
type Key = (Option<Variant>, Option<u64>);

pub struct Checker {
    name: Arc<str>,
    options: Arc<CheckOptions>,
    reading: Reading,
    parts: BTreeMap<Key, Part>,
    omissions: Vec<(Option<Variant>, Failure)>,
    /// How long a segment of a playlist lasts.
    segment_duration: Duration,
    /// When a live input was first opened.
    started: Option<Instant>,
    /// From the running time of this connection to the time since then.
    clock_offset: Option<i64>,
    outages: BTreeMap<Option<Variant>, Outages>,
    /// Outages that have begun or ended, and have not been told.
    unreported_outages: Vec<(Name, Outage)>,
    claims: Claims,
    unreported_findings: Vec<(Name, Finding)>,
}

impl Checker {
    pub fn new(input: &Input, options: Arc<CheckOptions>) -> Self {
        Self {
            name: input.name.as_str().into(),
            options,
            reading: Reading { is_feed: input.is_live, ..Reading::default() },
            parts: BTreeMap::new(),
            omissions: Vec::new(),
            segment_duration: Duration::ZERO,
            started: input.is_live.then(Instant::now),
            clock_offset: None,
            outages: BTreeMap::new(),
            unreported_outages: Vec::new(),
            claims: Claims::default(),
            unreported_findings: Vec::new(),
        }
    }

    pub fn reading(&self) -> &Reading {
        &self.reading
    }

    pub fn longest_silence(&self) -> Duration {
        SILENCE + self.time_between_segments()
    }

    /// The longest that a playlist may take to bring its next one.
    fn time_between_segments(&self) -> Duration {
        3 * self.segment_duration.min(Duration::from_secs(60))
    }

    /// The time for outages. It goes by the source's `running_time` if there is one, so that data which has
    /// waited for us makes no outage.
    fn now(&mut self, running_time: Option<i64>) -> Option<i64> {
        if self.reading.is_capture {
            return running_time;
        }
        let elapsed = self.started?.elapsed().as_nanos() as i64;
        let Some(time) = running_time else {
            return Some(elapsed);
        };
        let offset = self.clock_offset.unwrap_or(i64::MAX).min(elapsed - time);
        self.clock_offset = Some(offset);
        Some(time + offset)
    }

    /// Runs on to a time at which a variant has brought data, or has not.
    fn advance(&mut self, variant: &Option<Variant>, now: i64, has_data: bool) {
        let timeout = (OUTAGE_TIMEOUT + self.time_between_segments()).as_nanos() as i64;
        let outages = self.outages.entry(variant.clone()).or_default();
        let own_parts = self.parts.iter().filter(|(key, _)| key.0 == *variant);
        let began =
            outages.advance(now, timeout, || own_parts.map(|(_, part)| part.pictures()).sum());
        let ended = if has_data { outages.receive(now) } else { None };
        let named = |outage| (Name { variant: variant.clone(), ..Name::of(&self.name) }, outage);
        self.unreported_outages.extend(began.into_iter().chain(ended).map(named));
    }

    /// Notices the outages that go on.
    pub fn advance_all(&mut self, running_time: Option<i64>) {
        if let Some(now) = self.now(running_time) {
            for variant in self.outages.keys().cloned().collect::<Vec<_>>() {
                self.advance(&variant, now, false);
            }
        }
    }

    pub fn take_outages(&mut self) -> Vec<(Name, Outage)> {
        std::mem::take(&mut self.unreported_outages)
    }

    /// The faults of a manifest that have not been told.
    pub fn take_findings(&mut self) -> Vec<(Name, Finding)> {
        std::mem::take(&mut self.unreported_findings)
    }

    /// A playlist's variants have to wait for each other until all that it first listed has been read.
    fn is_at_live_edge(&self) -> bool {
        !self.reading.is_segmented || self.claims.has_report()
    }

    fn take_ladder(&mut self, ladder: &Ladder) {
        let report =
            ladder.report(self.options.engine.model.delivery.target == Some(Target::AppleHls));
        let ended = self.outages.iter_mut().filter(|(variant, _)| !report.live.contains(variant));
        ended.for_each(|(_, outages)| outages.pause());
        if let (false, Some(now)) = (self.is_at_live_edge(), self.now(None)) {
            let begun = self
                .parts
                .keys()
                .map(|(variant, _)| variant)
                .filter(|variant| report.live.contains(variant));
            begun
                .cloned()
                .collect::<Vec<_>>()
                .iter()
                .for_each(|variant| self.advance(variant, now, true));
        }
        let named = |(variant, finding)| (Name { variant, ..Name::of(&self.name) }, finding);
        self.unreported_findings.extend(self.claims.take(report).into_iter().map(named));
    }

    pub fn set_failure(&mut self, failure: Option<Failure>) {
        self.reading.failure = failure;
    }

    pub fn clear(&mut self) {
        (self.parts, self.omissions, self.claims) = Default::default();
    }

    /// Nothing for a video that is not to be checked.
    fn part(
        &mut self,
        key: Key,
        new: impl FnOnce(Name, &Arc<CheckOptions>) -> Part,
    ) -> Result<Option<&mut Part>, Failure> {
        if !self.parts.contains_key(&key) {
            if self.options.selection.is_first_only && !self.parts.is_empty() {
                self.reading.has_other_videos = true;
                return Ok(None);
            }
            if self.parts.len() == MAX_PARTS {
                return Err(Failure::other(format!("it has more than {MAX_PARTS} videos")));
            }
            let name = Name { variant: key.0.clone(), track: key.1, ..Name::of(&self.name) };
            self.parts.insert(key.clone(), new(name, &self.options));
        }
        Ok(self.parts.get_mut(&key))
    }

    fn report(&mut self, listener: &mut Listener) {
        let (mut parts, mut previous) = (self.parts.iter_mut().peekable(), None);
        while let Some(((variant, _), part)) = parts.next() {
            let is_followed = parts.peek().is_some_and(|((next, _), _)| next == variant);
            part.report(previous.replace(variant) == Some(variant) || is_followed, listener);
        }
    }

    pub fn take(
        &mut self,
        variant: Option<&Variant>,
        event: Event,
        listener: &mut Listener,
    ) -> Result<(), Failure> {
        let variant = variant.cloned();
        if let Event::Video { packet: Packet { arrival, .. }, .. }
        | Event::Transport { arrival, .. } = event
            && self.is_at_live_edge()
            && let Some(now) = self.now(arrival)
        {
            self.advance(&variant, now, true);
        }
        match event {
            Event::Format { track, input_format, link } => {
                if let Some(part) = self.part((variant, Some(track)), Part::of_track)? {
                    part.set_format(input_format, link);
                }
            }
            Event::Video { track, packet } => {
                if let Some(part) = self.parts.get_mut(&(variant, Some(track))) {
                    part.read_video(packet);
                }
            }
            Event::Transport { data, arrival, follows_loss } => {
                let new = |name, options: &_| Part::of_multiplex(name, options, arrival);
                if let Some(part) = self.part((variant, None), new)? {
                    part.read_transport(data, arrival, follows_loss);
                }
            }
            Event::Segment { is_discontinuous, duration } => {
                (self.reading.is_segmented, self.segment_duration) = (true, duration);
                let parts = self.parts.iter_mut().filter(|(key, _)| key.0 == variant);
                parts.for_each(|(_, part)| part.start_segment(is_discontinuous));
            }
            Event::Ladder(ladder) => self.take_ladder(ladder),
            Event::Live => self.reading.is_feed = true,
            Event::Movie(movie) => self.reading.movie = Some(movie),
            Event::Capture => (self.reading.is_feed, self.reading.is_capture) = (true, true),
            Event::Loss(Loss::Socket, count) => self.reading.socket_drops += count,
            Event::Loss(Loss::Rtp, count) => self.reading.lost_rtp_packets += count,
            Event::Time(now) => {
                self.parts.values_mut().for_each(|part| part.expire(now));
                self.advance_all(Some(now));
            }
            Event::Omission(failure) if self.omissions.len() < MAX_OMISSIONS => {
                self.omissions.push((variant, failure))
            }
            Event::Omission(_) => {}
        }
        self.report(listener);
        Ok(())
    }

    /// In the videos that can be read.
    pub fn pictures(&self) -> u64 {
        self.parts.values().map(Part::pictures).sum()
    }

    /// What is a reason for giving up. A file's video may begin late.
    fn refusal(&self, has_ended: bool) -> Result<(), Failure> {
        let is_feed = self.reading.is_endless();
        if !is_feed && self.parts.values().any(Part::has_met_oversized) {
            return Err(Failure::Oversized);
        }
        let lacks: Option<Vec<_>> = self.parts.values().map(Part::lack_of_video).collect();
        match lacks.and_then(|lacks| lacks.into_iter().next()) {
            Some(lack) if has_ended || (is_feed && !self.reading.is_segmented) => Err(lack),
            _ => Ok(()),
        }
    }

    /// Returns whether pictures have come since it was last called.
    pub fn look(&mut self) -> Result<bool, Failure> {
        let up_until = Instant::now() + self.longest_silence() + Duration::from_secs(1);
        let parts = self.parts.values_mut();
        let with_new_pictures = parts.map(|part| usize::from(part.look(up_until))).sum::<usize>();
        self.refusal(false).map(|()| with_new_pictures > 0)
    }

    /// Judges what has come, as no more will in this connection.
    pub fn finish(&mut self, listener: &mut Listener) -> Result<(), Failure> {
        self.clock_offset = None;
        self.parts.values_mut().for_each(Part::finish);
        self.report(listener);
        self.refusal(true)
    }

    pub fn count_reconnection(&mut self) {
        self.reading.reconnections += 1;
    }

    /// One for each video, and at least one.
    pub fn records(&self) -> Vec<Record> {
        let blank = |variant: &Option<Variant>| {
            Record::blank(Name { variant: variant.clone(), ..Name::of(&self.name) }, &self.options)
        };
        let mut records: Vec<_> = self.parts.values().flat_map(Part::records).collect();
        let omitted = self.omissions.iter().map(|(variant, _)| variant);
        for variant in omitted.chain(self.claims.faulty_variants(&self.options.ignored)) {
            let is_wanted =
                variant.is_some() && (records.is_empty() || !self.options.selection.is_first_only);
            if is_wanted && !records.iter().any(|record| record.name.variant == *variant) {
                records.push(blank(variant));
            }
        }
        if records.is_empty() {
            records.push(blank(&None));
        }
        records.sort_by_key(|record| {
            (record.name.variant.clone(), record.name.stream.map(|id| (id.program, id.pid)))
        });
        for group in records.chunk_by_mut(|one, other| one.name.variant == other.name.variant) {
            let is_one_of_several = group.len() > 1 || self.options.names_streams;
            for record in group.iter_mut() {
                record.name.is_one_of_several = is_one_of_several;
            }
        }
        for record in &mut records {
            let omissions = self
                .omissions
                .iter()
                .filter(|(variant, _)| variant.is_none() || *variant == record.name.variant);
            let omissions = omissions.map(|(_, failure)| failure.clone()).collect();
            let has_samples = record.reading.has_samples;
            let outages = self.outages.get(&record.name.variant).cloned().unwrap_or_default();
            record.reading = Reading { omissions, has_samples, outages, ..self.reading.clone() };
        }
        self.claims.assign(&mut records, !self.options.selection.is_first_only);
        records
    }
}
