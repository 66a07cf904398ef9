// SPDX-License-Identifier: MPL-2.0

//! Holds all claims of a manifest against what has been measured.

use std::sync::Arc;

use super::claims::Subject;
use super::listing::Claims;
use super::rendition::Rates;
use super::{Finding, Protocol, Rendition, Variant, VariantStream, alignment, apple, segments};
use crate::hrd::{Format, LevelId, ModelConfig};
use crate::syntax::Sequence;

pub(crate) struct Ladder<'a> {
    pub protocol: Protocol,
    pub renditions: Vec<&'a Rendition>,
    /// None for a media playlist on its own.
    pub streams: &'a [VariantStream],
}

/// A variant in the ladder's table. Each pair of rates is the declared and the true one.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub variant: Option<Variant>,
    pub period: Option<String>,
    pub has_video: bool,
    pub size: Option<[u32; 2]>,
    pub level: Option<LevelId>,
    pub peak: [Option<u64>; 2],
    pub average: [Option<u64>; 2],
    /// Each segment's start and rate. The highest rates of the renditions that go with it are `added`.
    pub segments: Arc<[(i64, u64)]>,
    pub added: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct LadderReport {
    pub protocol: Protocol,
    pub rows: Vec<Row>,
    pub findings: Vec<(Option<Variant>, Finding)>,
    /// Those that more segments are to come for.
    pub live: Vec<Option<Variant>>,
}

fn segment_rates(rendition: &Rendition) -> Arc<[(i64, u64)]> {
    let mut end = 0i64;
    let point = |segment| {
        let (start, amount) = (end, rendition.amount(segment));
        end = start.saturating_add(amount.time as i64);
        Some((start, amount.rate()?))
    };
    rendition.segments.iter().filter_map(point).collect()
}

fn row(
    own: &Rendition,
    sequence: Option<&Sequence>,
    claims: &Claims,
    measured: Option<Rates>,
) -> Row {
    let format =
        sequence.map(|sequence| Format::new(sequence.clone().into(), &ModelConfig::default()));
    Row {
        variant: own.variant.clone(),
        period: own.period.clone(),
        has_video: own.content().has_video || claims.size[0].is_some(),
        size: sequence.map(Sequence::frame_size),
        level: format.and_then(|format| Some(format.declared?.id)),
        peak: [claims.bandwidth, measured.map(|rates| rates.peak)],
        average: [claims.average_bandwidth, measured.map(|rates| rates.average)],
        segments: Arc::default(),
        added: 0,
    }
}

impl Ladder<'_> {
    fn rows(&self, subjects: &[Subject], rates: &[Option<Rates>]) -> Vec<Row> {
        let series: Vec<_> = self.renditions.iter().map(|own| segment_rates(own)).collect();
        if let ([], [own]) = (subjects, &self.renditions[..]) {
            let row = row(own, own.content().sequences.last(), &Claims::default(), rates[0]);
            return vec![Row { segments: series[0].clone(), ..row }];
        }
        let of_subject = |subject: &Subject| {
            let (index, measured) = (subject.stream.rendition, subject.measured());
            let both = measured.zip(rates[index]).filter(|_| self.protocol == Protocol::Hls);
            Row {
                segments: series[index].clone(),
                added: both.map_or(0, |(all, own)| all.peak - own.peak),
                ..row(subject.own(), subject.sequence(), &subject.stream.claims, measured)
            }
        };
        subjects.iter().map(of_subject).collect()
    }

    /// Between a rendition and the first that it has to match.
    fn check_alignment(&self, own: &Rendition, index: usize) -> Vec<Finding> {
        if self.protocol == Protocol::Dash {
            let set = self.streams[index].claims.aligned_set;
            let first = self.streams[..index]
                .iter()
                .position(|stream| set.is_some() && stream.claims.aligned_set == set);
            let overlap = first.and_then(|first| alignment::overlap(own, self.renditions[first]));
            return overlap
                .map(|finding| finding.with_line("segmentAlignment=\"false\""))
                .into_iter()
                .collect();
        }
        let Some(first) = self.first_video().filter(|_| own.is_media() && !own.segments.is_empty())
        else {
            return Vec::new();
        };
        let overlap = own.is_video().then(|| alignment::overlap(own, first)).flatten();
        let advice = overlap.map(|finding| Finding {
            clause: apple::clause("8.22"),
            attribute: "EXTINF",
            ..finding.into_advice()
        });
        alignment::mismatches(own, first).chain(advice).collect()
    }

    fn first_video(&self) -> Option<&Rendition> {
        self.renditions.iter().copied().find(|rendition| rendition.is_video())
    }

    /// `is_for_apple` adds the constraints of Apple's authoring specification.
    pub fn report(&self, is_for_apple: bool) -> LadderReport {
        let Self { protocol, ref renditions, streams } = *self;
        let is_for_apple = is_for_apple && protocol == Protocol::Hls;
        let rates: Vec<_> = renditions.iter().map(|own| own.rates()).collect();
        let subjects: Vec<_> = streams
            .iter()
            .map(|stream| Subject { protocol, stream, renditions, rates: &rates })
            .collect();
        let mut findings = Vec::new();
        let mut add = |own: &Rendition, found: Vec<Finding>| {
            findings.extend(
                found.into_iter().map(|finding| (own.variant.clone(), own.in_period(finding))),
            )
        };
        for subject in &subjects {
            add(subject.own(), subject.check());
        }
        for (index, &own) in renditions.iter().enumerate() {
            add(
                own,
                segments::check(own, protocol).chain(self.check_alignment(own, index)).collect(),
            );
        }
        if is_for_apple {
            renditions.iter().for_each(|own| add(own, apple::check_rendition(own).collect()));
            subjects
                .iter()
                .for_each(|subject| add(subject.own(), apple::check_variant(subject).collect()));
            self.first_video()
                .into_iter()
                .for_each(|first| add(first, apple::check_ladder(&subjects).collect()));
        }
        let live =
            renditions.iter().filter(|own| !own.promises.has_ended).map(|own| own.variant.clone());
        LadderReport {
            protocol,
            rows: self.rows(&subjects, &rates),
            findings,
            live: live.collect(),
        }
    }
}
