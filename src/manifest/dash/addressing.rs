// SPDX-License-Identifier: MPL-2.0

//! Lists a representation's segments, by its SegmentTemplate, SegmentList or SegmentBase (5.3.9).

use std::ops::Range;
use std::sync::Arc;

use roxmltree::Node;

use super::template::Identifiers;
use super::{children, inherited, number, parsed};
use crate::manifest::listing::{LONGEST_SEGMENT, Precision, Promises};
use crate::manifest::{Key, MEDIA_TIME_WRAP, Presence, Resource, Segment, SegmentList};
use crate::timestamps::SECOND;

/// For all lists of an MPD, in which a segment takes about this beside its URI.
const MAX_LIST_BYTES: usize = 256 << 20;
const SEGMENT_BYTES: usize = 200;
/// By so much our clock may differ from the packager's.
const CLOCK_ERROR: i64 = 2 * SECOND;

/// What the lists have taken so far.
#[derive(Default)]
pub(super) struct Budget(usize);

impl Budget {
    pub fn spend(&mut self, bytes: usize) -> Result<(), String> {
        self.0 += bytes;
        if self.0 > MAX_LIST_BYTES {
            Err("it lists more than about a million segments".to_owned())
        } else {
            Ok(())
        }
    }
}

/// Of a period, from its start.
pub(super) struct Window {
    pub length: Option<i64>,
    /// What a live stream has at present.
    pub live: Option<Range<i64>>,
}

impl Window {
    pub fn has_ended(&self) -> bool {
        self.live
            .as_ref()
            .is_none_or(|live| self.length.is_some_and(|length| length + CLOCK_ERROR <= live.end))
    }
}

/// Segments of one duration, in the representation's units.
struct Run {
    number: u64,
    time: u64,
    duration: u64,
    /// Which of them are there.
    indices: Range<u64>,
}

pub(super) struct Addressing<'a, 'input> {
    /// Of one kind, from the innermost.
    nodes: Vec<Node<'a, 'input>>,
    id: &'a str,
    bandwidth: u64,
    window: &'a Window,
    timescale: u64,
    offset: u64,
}

fn byte_range(text: &str) -> Option<Range<u64>> {
    let (first, last) = text.split_once('-')?;
    Some(first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?)
}

fn resource(uri: &str, range: Option<Range<u64>>) -> Resource {
    Resource { uri: uri.to_owned(), range, key: Key::None }
}

impl<'a, 'input> Addressing<'a, 'input> {
    pub fn new(
        information: &[Node<'a, 'input>],
        (id, bandwidth): (&'a str, u64),
        window: &'a Window,
    ) -> Result<Self, String> {
        let nodes: Vec<_> = information
            .iter()
            .copied()
            .filter(|node| node.tag_name() == information[0].tag_name())
            .collect();
        let timescale = number::<u32>(&nodes, "timescale")?.unwrap_or(1).max(1).into();
        let offset = number(&nodes, "presentationTimeOffset")?.unwrap_or(0);
        Ok(Self { nodes, id, bandwidth, window, timescale, offset })
    }

    pub fn is_one_segment(&self) -> bool {
        self.nodes.first().is_none_or(|node| node.tag_name().name() == "SegmentBase")
    }

    pub fn index(&self) -> Result<Option<Resource>, String> {
        let range = if self.is_one_segment() {
            parsed(&self.nodes, "indexRange", byte_range)?
        } else {
            None
        };
        Ok(range.map(|range| resource("", Some(range))))
    }

    fn child(&self, name: &'static str) -> Option<Node<'a, 'input>> {
        self.nodes.iter().find_map(|&node| children(node, name).next())
    }

    fn nanos(&self, time: u64) -> u128 {
        u128::from(time) * SECOND as u128 / u128::from(self.timescale)
    }

    /// The media time at a time of the period.
    fn media_time(&self, nanos: i64) -> u64 {
        let time = nanos.max(0) as u128 * u128::from(self.timescale) / SECOND as u128;
        self.offset.saturating_add(time.try_into().unwrap_or(u64::MAX))
    }

    fn expand(
        &self,
        template: &str,
        (number, time): (u64, u64),
        budget: &mut Budget,
    ) -> Result<String, String> {
        Identifiers { id: self.id, bandwidth: self.bandwidth, number, time }
            .expand(template, |bytes| budget.spend(bytes))
    }

    fn map(&self, budget: &mut Budget) -> Result<Option<Resource>, String> {
        if let Some(template) = inherited(&self.nodes, "initialization") {
            return Ok(Some(resource(&self.expand(template, (0, 0), budget)?, None)));
        }
        let Some(node) = self.child("Initialization") else {
            return Ok(self
                .index()?
                .and_then(|index| Some(resource("", Some(0..index.range?.start)))));
        };
        let uri = node.attribute("sourceURL").unwrap_or_default();
        budget.spend(uri.len())?;
        Ok(Some(resource(uri, parsed(&[node], "range", byte_range)?)))
    }

    /// Which segments of a run that goes on to the period's end are there.
    fn open_indices(&self, time: u64, duration: u64) -> Result<Range<u64>, String> {
        let since = |nanos| self.media_time(nanos).saturating_sub(time);
        let count = self.window.length.map(|length| since(length).div_ceil(duration));
        let Some(live) = &self.window.live else {
            return Ok(0..count.ok_or("a period's duration is not known")?);
        };
        let end = since(live.end.saturating_sub(CLOCK_ERROR)) / duration;
        let first =
            (since(live.start.saturating_add(CLOCK_ERROR)) / duration).min(end.saturating_sub(1));
        Ok(first
            ..count
                .map_or(end, |count| if self.window.has_ended() { count } else { count.min(end) }))
    }

    fn timeline(&self, timeline: Node, mut number: u64) -> Result<Vec<Run>, String> {
        let (mut runs, mut time) = (Vec::new(), 0u64);
        let mut entries = children(timeline, "S").peekable();
        while let Some(entry) = entries.next() {
            time = super::number(&[entry], "t")?.unwrap_or(time);
            let duration = super::number(&[entry], "d")?
                .filter(|&duration| duration > 0)
                .ok_or("an S element has no duration")?;
            let next = entries
                .peek()
                .map(|&next| super::number::<u64>(&[next], "t"))
                .transpose()?
                .flatten();
            let indices = match (super::number::<i64>(&[entry], "r")?.unwrap_or(0), next) {
                (repeats @ 0.., _) => 0..repeats.cast_unsigned() + 1,
                (_, Some(next)) => 0..next.saturating_sub(time).div_ceil(duration),
                (_, None) => self.open_indices(time, duration)?,
            };
            let count = indices.end;
            runs.push(Run { number, time, duration, indices });
            (number, time) =
                (number.saturating_add(count), time.saturating_add(count.saturating_mul(duration)));
        }
        Ok(runs)
    }

    /// `listed` counts the SegmentURL elements.
    fn runs(&self, listed: u64) -> Result<(Vec<Run>, Precision), String> {
        let (first, time) = (number(&self.nodes, "startNumber")?.unwrap_or(1), self.offset);
        if let Some(timeline) = self.child("SegmentTimeline") {
            return Ok((self.timeline(timeline, first)?, Precision::Frame));
        }
        let (duration, mut indices) =
            match number(&self.nodes, "duration")?.filter(|&duration| duration > 0) {
                Some(duration) if listed > 0 => (duration, 0..listed),
                Some(duration) => (duration, self.open_indices(time, duration)?),
                None => ((self.media_time(self.window.length.unwrap_or(0)) - time).max(1), 0..1),
            };
        if let Some(last) = number::<u64>(&self.nodes, "endNumber")? {
            indices.end = indices.end.min(last.saturating_add(1).saturating_sub(first));
        }
        Ok((vec![Run { number: first, time, duration, indices }], Precision::Nominal))
    }

    pub fn list(&self, budget: &mut Budget) -> Result<SegmentList, String> {
        budget.spend(self.nodes.iter().flat_map(Node::descendants).count())?;
        let lists = self.nodes.iter().map(|&node| children(node, "SegmentURL").collect::<Vec<_>>());
        let urls = lists.into_iter().find(|urls| !urls.is_empty()).unwrap_or_default();
        let ((runs, precision), map) =
            (self.runs(urls.len() as u64)?, self.map(budget)?.map(Arc::new));
        let end = self.window.length.map_or(u64::MAX, |length| self.media_time(length));
        let (mut segments, template) = (Vec::<Segment>::new(), inherited(&self.nodes, "media"));
        for (run, index) in
            runs.iter().flat_map(|run| run.indices.clone().map(move |index| (run, index)))
        {
            budget.spend(SEGMENT_BYTES)?;
            let (number, time) = (
                run.number.saturating_add(index),
                run.time.saturating_add(index.saturating_mul(run.duration)),
            );
            let resource = match (template, urls.get(segments.len())) {
                (Some(template), _) if time < end => {
                    resource(&self.expand(template, (number, time), budget)?, None)
                }
                (None, Some(&url)) => resource(
                    url.attribute("media").unwrap_or_default(),
                    parsed(&[url], "mediaRange", byte_range)?,
                ),
                (None, None) if self.is_one_segment() => resource("", None),
                _ => break,
            };
            budget.spend(resource.uri.len())?;
            let left = end.saturating_sub(time);
            let is_nominal = precision == Precision::Nominal;
            let presence = match self.window.live {
                _ if is_nominal && index > 0 && urls.is_empty() && left <= run.duration / 2 => {
                    Presence::Optional
                }
                Some(_) => Presence::Expected,
                None => Presence::Listed,
            };
            segments.push(Segment {
                number,
                span: time..time.saturating_add(run.duration),
                resource,
                map: map.clone(),
                duration: self.nanos(run.duration).min(LONGEST_SEGMENT as u128) as i64,
                timeline: 0,
                is_discontinuous: segments
                    .last()
                    .is_some_and(|last| last.span.end.abs_diff(time) > self.timescale / 1000),
                presence,
            });
        }
        let time_offset = self.nanos(self.offset % (self.timescale * MEDIA_TIME_WRAP)) as i64;
        Ok(SegmentList {
            segments,
            promises: Promises {
                precision,
                time_offset,
                timescale: self.timescale as u32,
                ..Promises::default()
            },
        })
    }
}
