// SPDX-License-Identifier: MPL-2.0

//! What counts, what has been left out, and the verdict that follows.

use super::{Audio, Episode, Record, Transport};
use crate::cli::failure::Failure;
use crate::cli::units::counted;
use crate::hrd::{LevelChoice, Untested};
use crate::report::{Layer, Rule};
use crate::timestamps::SECOND;
use crate::transport::{ListedAs, Unchecked, Unread};

/// Fewer stray bytes than a packet's payload cannot have been a packet.
const MIN_STRAY_BYTES: u64 = 184;
/// For so long the T-STD may wait for its first PCRs, or after the last, or at a splice.
const LONGEST_UNTESTED: i64 = SECOND;
/// Likewise, in frames: those of a second, and of the PES packet that it ends in.
const LONGEST_UNTESTED_AUDIO: u64 = 100;

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Conforms,
    /// All has been read, and not all tested.
    NothingToCheck,
    Fails,
    /// Not all has been read.
    Unreadable,
}

impl Verdict {
    pub const ALL: [Self; 4] =
        [Self::Conforms, Self::NothingToCheck, Self::Fails, Self::Unreadable];

    pub fn exit_status(self) -> u8 {
        [0, 3, 1, 2][self as usize]
    }

    /// Stable: programs match on it.
    pub fn name(self) -> &'static str {
        ["conforms", "nothing-to-check", "fails", "unreadable"][self as usize]
    }
}

fn describe_unread(&Unread { pid, pes_packets, listed_as }: &Unread) -> String {
    let packets = counted(pes_packets, "PES packet");
    match listed_as {
        ListedAs::SubLayers => {
            format!("the upper temporal sub-layers on PID {pid:#x} are not checked ({packets})")
        }
        ListedAs::Video => {
            format!("no table lists the video on PID {pid:#x} in time for {packets} of it")
        }
        _ => format!("no table lists the video on PID {pid:#x}, which is not checked ({packets})"),
    }
}

impl Record {
    /// Whether the T-STD and the PCRs have a say. By default they do in what is made for a receiver
    /// that has those buffers: a feed, or a file of a constant rate.
    pub fn counts_transport(&self) -> bool {
        self.transport.as_ref().is_some_and(|Transport { stream, multiplex, .. }| {
            let has_constant_rate = multiplex.null_packets > 0 || stream.pcr.is_constant_rate;
            let by_default = self.options.counts_audio
                || (!self.reading.is_segmented && (self.reading.is_feed || has_constant_rate));
            self.options.counts_transport.unwrap_or(by_default)
        })
    }

    /// A container's times can be wrong while the stream in it conforms.
    pub fn counts(&self, rule: Rule) -> bool {
        !self.options.ignored.contains(&rule)
            && match rule.layer() {
                Layer::Container | Layer::Advice => false,
                Layer::Multiplex => self.counts_transport(),
                Layer::Audio => self.options.counts_audio,
                Layer::Video
                | Layer::Delivery
                | Layer::Target
                | Layer::Manifest
                | Layer::Arrival => true,
            }
    }

    /// The first episode of each fault.
    pub fn faults(&self) -> impl Iterator<Item = &Episode> + Clone {
        self.log
            .video
            .firsts()
            .chain(self.log.transport.firsts())
            .chain(self.audio().iter().flat_map(|audio| audio.log.faults.firsts()))
    }

    pub fn failures(&self) -> impl Iterator<Item = &Episode> + Clone {
        self.faults().filter(|fault| self.counts(fault.rule()))
    }

    /// The rules of all faults, the manifest's too.
    pub fn broken_rules(&self) -> impl Iterator<Item = Rule> {
        self.faults().map(Episode::rule).chain(self.manifest_faults().map(|finding| finding.rule))
    }

    pub fn has_counted_outage(&self) -> bool {
        self.reading.outages.count > 0 && self.counts(Rule::Outage)
    }

    fn has_false_claim(&self) -> bool {
        self.manifest_faults().any(|finding| self.counts(finding.rule))
    }

    pub fn is_scrambled(&self) -> bool {
        self.transport.as_ref().is_some_and(|transport| transport.stream.scrambled_packets > 0)
    }

    /// A raw stream, a transport stream or a feed may begin and end anywhere.
    pub fn unreadable_pictures(&self) -> u64 {
        let coverage = &self.stats.counts.coverage;
        if !self.reading.has_samples || self.reading.is_feed {
            return coverage.missed_for(Untested::Unreadable);
        }
        [Untested::BeforeStart, Untested::Unreadable, Untested::CutOff]
            .map(|reason| coverage.untested_for(reason))
            .iter()
            .sum()
    }

    /// The pictures that a decoder would show, and that no buffer has been run on.
    pub fn missed_pictures(&self) -> u64 {
        let reasons =
            [Untested::NoParameters, Untested::NoPictureTiming, Untested::NoBufferingPeriod];
        reasons.map(|reason| self.stats.counts.coverage.missed_for(reason)).iter().sum()
    }

    /// Why there is no picture to judge, or no level to judge by.
    fn lack(&self) -> Option<String> {
        // Among others, or where the multiplex is the question, such a stream is one that was not checked.
        let may_be_silent = self.transport.is_some()
            && (self.name.is_one_of_several || self.options.counts_transport == Some(true));
        match (&self.stats.format, self.options.engine.model.level) {
            (None, _)
                if self.has_false_claim()
                    && self.manifest.as_ref().is_some_and(|own| own.has_no_video) =>
            {
                None
            }
            (None, _) if may_be_silent => None,
            (None, _) if self.is_scrambled() => Some("its video is scrambled".to_owned()),
            (None, _) => Some("no readable picture came".to_owned()),
            (Some(format), Some(LevelChoice::Named(level))) if format.limits.is_none() => Some(
                format!("{} has no level {level} in this profile", format.sequence.codec.name()),
            ),
            _ => None,
        }
    }

    /// What the video's own bytes show to be missing.
    fn damage(&self) -> Vec<String> {
        let (pictures, samples) = (self.unreadable_pictures(), self.stats.damaged_buffers);
        let found = [
            (pictures > 0).then(|| format!("{} cannot be read", counted(pictures, "picture"))),
            (samples > 0).then(|| {
                format!(
                    "there are bytes that are not whole NAL units in {}",
                    counted(samples, "sample")
                )
            }),
            self.is_scrambled().then(|| "a part of its video is scrambled".to_owned()),
            self.log.limit.map(|status| format!("at picture {}, {status}", status.au)),
        ];
        found.into_iter().flatten().collect()
    }

    /// What a transport stream's packets show to be missing.
    fn loss(&self, Transport { stream, multiplex, .. }: &Transport) -> Vec<String> {
        // Otherwise a loss is a fault, or the user has asked not to count it.
        let is_unjudged = self.options.counts_transport.is_none() && !self.counts_transport();
        let found = [
            (is_unjudged && stream.damaged_pes_packets > 0).then(|| {
                format!(
                    "packets are missing from {}",
                    counted(stream.damaged_pes_packets, "picture")
                )
            }),
            (multiplex.stray_bytes >= MIN_STRAY_BYTES).then(|| {
                format!(
                    "it has {} outside any transport packet",
                    counted(multiplex.stray_bytes, "byte")
                )
            }),
            multiplex
                .is_crowded
                .then(|| "it has more programs or videos than are watched".to_owned()),
        ];
        found.into_iter().flatten().chain(multiplex.unread.iter().map(describe_unread)).collect()
    }

    /// All that has kept it from being read and judged whole.
    pub fn problems(&self) -> Vec<String> {
        let mut problems: Vec<_> = self
            .reading
            .failure
            .iter()
            .chain(&self.reading.omissions)
            .map(Failure::to_string)
            .collect();
        if problems.is_empty() {
            problems.extend(self.lack());
        }
        if self.stats.format.is_some() {
            problems.extend(self.damage());
        }
        problems.extend(self.transport.iter().flat_map(|transport| self.loss(transport)));
        problems
    }

    /// What would keep a copy of the video from being whole. A picture that cannot be read can be copied.
    pub fn obstacle(&self) -> Option<String> {
        let ended = self
            .reading
            .failure
            .iter()
            .chain(&self.reading.omissions)
            .next()
            .map(Failure::to_string);
        let sub_layers = self
            .transport
            .iter()
            .flat_map(|transport| &transport.multiplex.unread)
            .find(|unread| unread.listed_as == ListedAs::SubLayers);
        let is_broken = self.stats.damaged_buffers > 0 || self.is_scrambled();
        let damage = if is_broken { self.damage().pop() } else { None };
        ended.or_else(|| self.lack()).or(damage).or(sub_layers.map(describe_unread))
    }

    pub fn is_complete(&self) -> bool {
        self.stats.format.is_some() && self.problems().is_empty()
    }

    /// Why the T-STD, which counts, has not been run on enough.
    fn transport_gap(&self) -> Option<Unchecked> {
        if !self.counts_transport() {
            return None;
        }
        let stream = &self.transport.as_ref()?.stream;
        let gauges = &stream.tstd;
        let is_long = |&(length, reason): &(i64, _)| {
            length > LONGEST_UNTESTED || reason == Unchecked::Limit || gauges.tested == 0
        };
        let limit =
            gauges.untested().map(|(reason, _)| reason).find(|&reason| reason == Unchecked::Limit);
        let none = (gauges.tested == 0).then(|| stream.unchecked.unwrap_or(Unchecked::NoPcr));
        gauges.longest_untested.filter(is_long).map(|(_, reason)| reason).or(limit).or(none)
    }

    /// Why the audio's T-STD, which counts, has not been run on enough.
    fn audio_gap(&self) -> Option<String> {
        let gap = |Audio { stats, .. }: &Audio| {
            let is_long = stats.gauges.longest_untested > LONGEST_UNTESTED_AUDIO;
            let reason = stats
                .not_checked()
                .map(|(_, reason)| reason)
                .or(is_long.then_some("packets, PCRs or timestamps are missing"))?;
            Some(format!("the audio on PID {:#x} is not wholly tested, as {reason}", stats.id.pid))
        };
        if self.options.counts_audio { self.audio().iter().find_map(gap) } else { None }
    }

    /// Why what has been read has not all been tested, and what to try next.
    pub fn gap(&self) -> Option<String> {
        let Some(format) = &self.stats.format else {
            return Some(
                if self.is_scrambled() {
                    "its video is scrambled"
                } else {
                    "no readable picture came"
                }
                .to_owned(),
            );
        };
        if let Some(reason) = self.transport_gap() {
            return Some(format!(
                "some of its pictures are not tested in the T-STD, as {}",
                reason.in_words()
            ));
        }
        if let Some(gap) = self.audio_gap() {
            return Some(gap);
        }
        let model = &self.options.engine.model;
        if model.supplied.cbr == Some(true) && self.log.doubts_padding {
            return Some("it is short of its constant bit rate, and its container does not show whether padding was stripped".to_owned());
        }
        if model.supplied.describes_buffer() && self.own_tests().next().is_none() {
            return Some("it signals no buffer, so give both --bitrate and --cpb-size".to_owned());
        }
        let (tested, missed) = (self.stats.counts.coverage.tested(), self.missed_pictures());
        let is_multiplex_enough =
            self.options.counts_transport == Some(true) && self.transport.is_some();
        if (tested > 0 && missed == 0) || is_multiplex_enough {
            return None;
        }
        let why = match tested {
            0 => "there is no HRD timing to check it by".to_owned(),
            _ => format!("there is no HRD timing to check {} by", counted(missed, "picture")),
        };
        let needed = self.stats.summary.level_needed.and_then(|needed| needed.level);
        let level = match (model.level, &format.declared, needed) {
            (Some(_), Some(_), _) if self.stats.counts.coverage.unpaced() > 0 => {
                "--framerate, or ".to_owned()
            }
            (None, Some(_), _) => "--level declared, or ".to_owned(),
            (_, None, Some(level)) => format!("--level {level}, or "),
            _ => String::new(),
        };
        let has_transport =
            self.transport.as_ref().is_some_and(|transport| transport.stream.tstd.tested > 0);
        Some(format!(
            "{why}; give {}{level}--bitrate and --cpb-size",
            if has_transport { "--transport, " } else { "" }
        ))
    }

    pub fn verdict(&self) -> Verdict {
        // The faults of an access unit that is refused for its size say nothing.
        let is_refused = self.lack().is_some() || self.reading.failure == Some(Failure::Oversized);
        let has_fault = self.failures().next().is_some() || self.has_counted_outage();
        if (has_fault && !is_refused) || self.has_false_claim() {
            Verdict::Fails
        } else if !self.problems().is_empty() {
            Verdict::Unreadable
        } else if self.gap().is_some() {
            Verdict::NothingToCheck
        } else {
            Verdict::Conforms
        }
    }

    /// The first problem, or else why there is too little to check.
    pub fn complaint(&self) -> Option<String> {
        let gap = || (self.verdict() == Verdict::NothingToCheck).then(|| self.gap()).flatten();
        self.problems().into_iter().next().or_else(gap)
    }
}
