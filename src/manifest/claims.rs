// SPDX-License-Identifier: MPL-2.0

//! What is claimed of a variant as a whole: its rates, codecs, size and frame rate.

use super::rendition::{LIVE_WINDOW, Rates};
use super::tag::Tag;
use super::{Finding, Protocol, Rendition, Role, VariantStream, codecs};
use crate::report::Rule;
use crate::syntax::Sequence;
use crate::timestamps::{MILLISECOND, SECOND};

/// Apple's tolerances, which are the only published ones, in hundredths of the declared rate.
const TOLERANCE: u64 = 10;
const LIVE_PEAK_TOLERANCE: u64 = 25;
/// Of a frame rate that is written with two decimals.
const FRAME_RATE_ROUNDING: f64 = 0.01;

/// A variant with its renditions.
pub(super) struct Subject<'a> {
    pub protocol: Protocol,
    pub stream: &'a VariantStream,
    pub renditions: &'a [&'a Rendition],
    /// Of each of those.
    pub rates: &'a [Option<Rates>],
}

/// The findings so far, and the tag with their true values.
struct Corrections {
    protocol: Protocol,
    tag: Tag,
    findings: Vec<Finding>,
}

impl Corrections {
    /// `names` are the attribute's in HLS and DASH.
    fn add(
        &mut self,
        rule: Rule,
        names: [&'static str; 2],
        declared: Option<String>,
        truth: String,
    ) -> &mut Finding {
        let attribute = names[self.protocol as usize];
        let declared_text = declared
            .as_ref()
            .map_or("is not given".to_owned(), |declared| format!("is {declared}"));
        let detail = format!("{attribute} {declared_text}, and the segments have {truth}.");
        let written = if attribute == "CODECS" { format!("\"{truth}\"") } else { truth.clone() };
        self.tag.set(attribute.trim_start_matches('@'), written);
        self.findings.push(
            Finding::new(rule, self.protocol, attribute, detail).with_values(declared, truth),
        );
        let last = self.findings.len() - 1;
        &mut self.findings[last]
    }

    fn add_number(
        &mut self,
        rule: Rule,
        names: [&'static str; 2],
        declared: Option<u64>,
        truth: u64,
    ) -> &mut Finding {
        let finding =
            self.add(rule, names, declared.map(|number| number.to_string()), truth.to_string());
        (finding.declared, finding.measured) = (declared.map(Into::into), Some(truth.into()));
        finding
    }
}

/// The sizes at which a sequence may be said to be shown: as it is, and with square samples.
fn sizes(sequence: &Sequence) -> [[u64; 2]; 3] {
    let [width, height] = sequence.frame_size().map(u64::from);
    let [across, down] = sequence.appearance.sample_aspect.unwrap_or([1, 1]).map(u64::from);
    [[width, height], [width * across / down, height], [width, height * down / across]]
}

/// As a fraction, where it is that of NTSC.
fn dash_frame_rate(rate: f64) -> String {
    let is_whole = |rate: f64| (rate - rate.round()).abs() < FRAME_RATE_ROUNDING;
    match rate {
        _ if is_whole(rate) => format!("{rate:.0}"),
        _ if is_whole(rate * 1.001) => format!("{:.0}000/1001", rate * 1.001),
        _ => format!("{:.0}/1000", rate * 1000.0),
    }
}

impl<'a> Subject<'a> {
    pub fn own(&self) -> &'a Rendition {
        self.renditions[self.stream.rendition]
    }

    /// The renditions of which one is played at a time, in each of the three groups.
    fn groups(&self) -> [Vec<usize>; 3] {
        let VariantStream { rendition, audio, video, subtitles, .. } = self.stream;
        let (own, mut groups) = (self.own(), [video.clone(), audio.clone(), subtitles.clone()]);
        let is_audio =
            own.role == Role::Audio || (own.content().has_audio && !own.content().has_video);
        groups[usize::from(is_audio)].push(*rendition);
        groups
    }

    fn members(&self) -> impl Iterator<Item = &'a Rendition> {
        self.groups().into_iter().flatten().map(|index| self.renditions[index])
    }

    /// For HLS, the largest sums over the renditions that can be played together. For DASH, the least
    /// bandwidth and the average.
    pub fn measured(&self) -> Option<Rates> {
        let own = self.rates[self.stream.rendition]?;
        if self.protocol == Protocol::Dash {
            return Some(Rates { peak: self.own().least_bandwidth.rate()?, ..own });
        }
        let groups = self.groups();
        let sum = |rate: fn(Rates) -> u64| {
            let largest = |group: &Vec<usize>| {
                group.iter().filter_map(|&index| self.rates[index].map(rate)).max()
            };
            groups.iter().filter_map(largest).fold(0, u64::saturating_add)
        };
        Some(Rates { peak: sum(|rates| rates.peak), average: sum(|rates| rates.average) })
    }

    pub fn is_whole(&self) -> bool {
        self.members().all(|rendition| rendition.is_whole)
    }

    fn check_rates(&self, corrections: &mut Corrections) -> Option<()> {
        let (measured, claims, own) = (self.measured()?, &self.stream.claims, self.own());
        let is_off = |declared: u64, measured: u64, tolerance: u64| {
            u128::from(declared.abs_diff(measured)) * 100
                > u128::from(declared) * u128::from(tolerance)
                && (measured > declared || self.is_whole())
        };
        let is_peak_untrue = |declared: u64| match self.protocol {
            // The least is rounded up, from times that are rounded too.
            Protocol::Dash => declared < measured.peak - measured.peak.min(1),
            Protocol::Hls => is_off(
                declared,
                measured.peak,
                if own.promises.has_ended { TOLERANCE } else { LIVE_PEAK_TOLERANCE },
            ),
        };
        if claims.bandwidth.is_none_or(is_peak_untrue) {
            let finding = corrections.add_number(
                Rule::Bandwidth,
                ["BANDWIDTH", "@bandwidth"],
                claims.bandwidth,
                measured.peak,
            );
            if let Some(time) = own.promises.min_buffer_time {
                finding.detail += &format!(
                    " That is the least with a minBufferTime of {} s.",
                    super::seconds(time)
                );
            }
        }
        let is_long =
            self.is_whole() || (!own.promises.has_ended && own.total().time >= LIVE_WINDOW.into());
        if let Some(declared) = claims
            .average_bandwidth
            .filter(|&declared| is_long && is_off(declared, measured.average, TOLERANCE))
        {
            corrections.add_number(
                Rule::AverageBandwidth,
                ["AVERAGE-BANDWIDTH", ""],
                Some(declared),
                measured.average,
            );
        }
        Some(())
    }

    pub fn codecs(&self) -> Option<codecs::Comparison> {
        let (claims, contents) =
            (&self.stream.claims, self.members().map(Rendition::content).collect::<Vec<_>>());
        codecs::compare(
            claims.codecs.as_deref().unwrap_or_default(),
            claims.has_common_codecs && claims.codecs.is_some(),
            &contents,
        )
    }

    fn check_codecs(&self, corrections: &mut Corrections) -> Option<()> {
        let (comparison, declared) =
            (self.codecs().filter(|own| !own.covers || !own.is_exact)?, &self.stream.claims.codecs);
        let finding = corrections.add(
            Rule::Codecs,
            ["CODECS", "@codecs"],
            declared.clone(),
            comparison.truth,
        );
        if comparison.covers || (declared.is_none() && self.protocol == Protocol::Hls) {
            finding.rule = Rule::Advice;
        }
        Some(())
    }

    /// The one with the largest pictures.
    pub fn sequence(&self) -> Option<&'a Sequence> {
        let area =
            |sequence: &&Sequence| sequence.frame_size().map(u64::from).iter().product::<u64>();
        self.own().content().sequences.iter().max_by_key(area)
    }

    fn check_size(&self, corrections: &mut Corrections) -> Option<()> {
        let is_only_audio =
            self.members().all(|one| !one.content().has_video) && self.own().content().has_audio;
        if let ([Some(width), Some(height)], true) = (self.stream.claims.size, is_only_audio) {
            corrections.add(
                Rule::Resolution,
                ["RESOLUTION", "@width"],
                Some(format!("{width}x{height}")),
                "no video".to_owned(),
            );
            corrections.tag.remove(&["RESOLUTION", "width", "height"]);
        }
        let (declared, [width, height]) = (self.stream.claims.size, sizes(self.sequence()?)[0]);
        // A size that has been scaled is rounded, often to an even number.
        let fits = |(index, size): (usize, [u64; 2])| {
            let is_near = |(declared, own): (Option<u64>, u64)| {
                declared.is_none_or(|declared| {
                    declared.abs_diff(own)
                        <= if index > 0 && size != [width, height] { 2 } else { 0 }
                })
            };
            declared.into_iter().zip(size).all(is_near)
        };
        if self
            .members()
            .flat_map(|rendition| &rendition.content().sequences)
            .any(|sequence| sizes(sequence).into_iter().enumerate().any(fits))
        {
            return None;
        }
        if self.protocol == Protocol::Hls {
            let declared = format!("{}x{}", declared[0]?, declared[1]?);
            corrections.add(
                Rule::Resolution,
                ["RESOLUTION", ""],
                Some(declared),
                format!("{width}x{height}"),
            );
            return Some(());
        }
        for (name, declared, own) in
            [("@width", declared[0], width), ("@height", declared[1], height)]
        {
            if declared.is_some_and(|declared| declared != own) {
                corrections.add_number(Rule::Resolution, ["", name], declared, own);
            }
        }
        Some(())
    }

    /// The highest of any segment for HLS, and the average for DASH; by how much rounded times may have
    /// moved that; and the rate of the two closest pictures.
    pub fn frame_rates(&self) -> Option<[f64; 3]> {
        let own = Some(self.own()).filter(|own| own.is_video())?;
        let all = || {
            own.segments
                .iter()
                .filter_map(|segment| segment.times())
                .filter(|times| times.steps() > 0)
        };
        let spans = all()
            .map(|times| (f64::from(times.count - 1), times.steps() as f64, MILLISECOND as f64));
        let rate = |(frames, time, error): (f64, f64, f64)| {
            [frames / time, frames / time - frames / (time + error)]
                .map(|rate| rate * SECOND as f64)
        };
        let [usual, error] = match self.protocol {
            Protocol::Hls => spans
                .map(rate)
                .max_by(|one, other| (one[0] - one[1]).total_cmp(&(other[0] - other[1])))?,
            Protocol::Dash => {
                rate(spans.reduce(|sum, span| (sum.0 + span.0, sum.1 + span.1, sum.2 + span.2))?)
            }
        };
        let closest = SECOND as f64 / all().map(|times| times.shortest).min()?.max(1) as f64;
        let pictures =
            if self.sequence().is_some_and(Sequence::is_field_sequence) { 2.0 } else { 1.0 };
        Some([usual, error, closest].map(|rate| rate / pictures))
    }

    fn check_frame_rate(&self, corrections: &mut Corrections) -> Option<()> {
        let (declared, [usual, error, closest]) =
            (self.stream.claims.frame_rate?, self.frame_rates()?);
        let allowed = usual - error - FRAME_RATE_ROUNDING..=closest + FRAME_RATE_ROUNDING;
        // Each field may be a sample of its own.
        let has_fields = self
            .sequence()
            .is_some_and(|sequence| sequence.tools.has_fields && !sequence.is_field_sequence());
        if allowed.contains(&declared) || (has_fields && allowed.contains(&(2.0 * declared))) {
            return None;
        }
        let truth = if self.protocol == Protocol::Hls {
            format!("{usual:.3}")
        } else {
            dash_frame_rate(usual)
        };
        let finding = corrections.add(
            Rule::FrameRate,
            ["FRAME-RATE", "@frameRate"],
            Some(format!("{declared:.3}")),
            truth,
        );
        (finding.declared, finding.measured) =
            (Some(declared.into()), Some(((usual * 1000.0).round() / 1000.0).into()));
        Some(())
    }

    /// Each finding has the line with all true values.
    pub fn check(&self) -> Vec<Finding> {
        let mut corrections = Corrections {
            protocol: self.protocol,
            tag: self.stream.tag.clone(),
            findings: Vec::new(),
        };
        for check in
            [Self::check_rates, Self::check_codecs, Self::check_size, Self::check_frame_rate]
        {
            check(self, &mut corrections);
        }
        let line = corrections.tag.line(self.protocol);
        corrections.findings.into_iter().map(|finding| finding.with_line(line.clone())).collect()
    }
}
