// SPDX-License-Identifier: MPL-2.0

//! The order of work for each buffer and event.

use std::collections::VecDeque;

use super::analysis::Analysis;
use super::cadence::Cadence;
use super::holding::{Held, Holding, MAX_ITEMS, Owner};
use super::live::Live;
use super::status::{Break, Cause, StatusTracker};
use super::{Carriage, Config, Engine, Message, Packet, Timestamps, Upstream};
use crate::hrd::Report;
use crate::syntax::{Codec, Contents, Options, Provenance};
use crate::timeline::{self, Stamps, Timeline, bounded};

/// What the parser made of a buffer, to be handed back with the buffer itself.
pub(crate) struct Receipt {
    owner: Owner,
    upstream: Stamps,
    lead: i64,
    bytes: usize,
    arrival: Option<i64>,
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
            was_discontinuous: false,
            has_reported_subset: false,
            access_units: 0,
            released: Vec::new(),
            messages: Vec::new(),
        }
    }

    pub(super) fn analyses(&mut self) -> impl Iterator<Item = &mut Analysis> {
        std::iter::once(&mut self.whole).chain(&mut self.subset)
    }

    pub(super) fn judged(&self) -> &Analysis {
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
        // A parser that splits an access unit copies the flag to every part.
        let is_repeat = std::mem::replace(&mut self.was_discontinuous, packet.is_discontinuous)
            && self.is_nal_aligned;
        if packet.is_discontinuous && !is_repeat {
            self.analyses().for_each(|analysis| analysis.announce(Break::Discontinuity));
        }
        if let Some(subset) = &mut self.subset {
            subset.parser.feed(packet.chunks, packet.offset, &mut self.events);
            self.handle_subset_events();
        }
        let expected_more = self.whole.parser.expects_more();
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
                self.comes_in_pieces |= !(self.is_nal_aligned || expected_more);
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

    fn release(&mut self, open: Option<u64>) {
        let latency = self.upstream.latency.saturating_add(self.needed_latency());
        let judged = self.subset.as_mut().unwrap_or(&mut self.whole);
        self.holding.release(!self.is_nal_aligned, open, |released| {
            self.live.deliver(&released, latency, judged.model.driver(), &mut judged.findings);
            self.released.push(released);
        });
        self.collect_reports();
    }

    pub(super) fn collect_reports(&mut self) {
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
}
