// SPDX-License-Identifier: MPL-2.0

//! Reads an MPD (ISO/IEC 23009-1).

mod addressing;
mod template;

use std::str::FromStr;

use roxmltree::{Document, Node, ParsingOptions};
use url::Url;

use super::listing::{Claims, MAX_RENDITIONS, Promises};
use super::tag::Tag;
use super::{Resource, Role, SegmentList, VariantStream};
use crate::timestamps::{FURTHEST, SECOND};
use addressing::{Addressing, Budget, Window};

const MAX_NODES: u32 = 1 << 20;
/// Of a live stream whose segments are only known by the clock, so much of the past is read.
const LONGEST_PAST: i64 = 60 * SECOND;

pub(crate) struct Representation {
    /// Tells its period from the others, also after an update.
    pub period: String,
    pub id: String,
    pub role: Role,
    /// What its URIs are relative to.
    pub base: Option<Url>,
    pub stream: VariantStream,
    pub list: SegmentList,
    /// The sidx box that lists the parts of its only segment.
    pub index: Option<Resource>,
}

#[derive(Default)]
pub(crate) struct Mpd {
    pub is_dynamic: bool,
    pub update_period: Option<i64>,
    pub periods: usize,
    /// Whether a period or an adaptation set lies in another document.
    pub has_remote_elements: bool,
    pub representations: Vec<Representation>,
}

fn children<'a, 'input>(
    node: Node<'a, 'input>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'input>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

/// The attribute of the first element that has it.
fn inherited<'a>(nodes: &[Node<'a, '_>], name: &str) -> Option<&'a str> {
    nodes.iter().find_map(|node| node.attribute(name)).map(str::trim)
}

fn parsed<T>(
    nodes: &[Node],
    name: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, String> {
    let unreadable = || format!("@{name} of {} cannot be read", nodes[0].tag_name().name());
    inherited(nodes, name).map(|text| parse(text).ok_or_else(unreadable)).transpose()
}

fn number<T: FromStr>(nodes: &[Node], name: &str) -> Result<Option<T>, String> {
    parsed(nodes, name, |text| text.parse().ok())
}

fn duration(node: Node, name: &str) -> Result<Option<i64>, String> {
    parsed(&[node], name, |text| {
        let duration = std::time::Duration::from(iso8601::duration(text).ok()?);
        Some(duration.as_nanos().min(4 * FURTHEST as u128) as i64)
    })
}

/// Since 1970. Without a zone it is UTC.
fn date(text: &str) -> Option<i64> {
    let date = glib::DateTime::from_iso8601(text, Some(&glib::TimeZone::utc())).ok()?;
    date.to_unix().checked_mul(SECOND)?.checked_add(1000 * i64::from(date.microsecond()))
}

fn frame_rate(text: &str) -> Option<f64> {
    let (frames, seconds) = text.split_once('/').unwrap_or((text, "1"));
    Some(frames.parse::<f64>().ok()? / seconds.parse::<f64>().ok()?).filter(|rate| rate.is_finite())
}

/// An element with what it hands down to those in it.
#[derive(Clone)]
struct Scope<'a, 'input> {
    base: Option<Url>,
    /// The SegmentTemplate, SegmentList or SegmentBase of each level, from the innermost.
    information: Vec<Node<'a, 'input>>,
}

impl<'a, 'input> Scope<'a, 'input> {
    fn enter(&self, node: Node<'a, 'input>, budget: &mut Budget) -> Result<Self, String> {
        let mut scope = self.clone();
        if let Some(uri) = children(node, "BaseURL").next().and_then(|base| base.text()) {
            let base = Url::options().base_url(self.base.as_ref()).parse(uri.trim());
            scope.base = Some(base.map_err(|error| format!("a BaseURL cannot be read: {error}"))?);
        }
        budget.spend(scope.base.as_ref().map_or(0, |base| base.as_str().len()))?;
        let own = ["SegmentTemplate", "SegmentList", "SegmentBase"]
            .into_iter()
            .find_map(|name| children(node, name).next());
        scope.information.splice(..0, own);
        Ok(scope)
    }
}

fn role(nodes: &[Node]) -> Role {
    let (kind, container) = inherited(nodes, "mimeType")
        .and_then(|name| name.split_once('/'))
        .unwrap_or(("video", "mp4"));
    match (inherited(nodes, "contentType").unwrap_or(kind), container.to_lowercase().as_str()) {
        ("video", "mp4" | "mp2t") => Role::Main,
        ("audio", "mp4" | "mp2t") => Role::Audio,
        _ => Role::Other,
    }
}

struct Parser<'a, 'input> {
    root: Node<'a, 'input>,
    mpd: Mpd,
    budget: Budget,
    /// How many adaptation sets have been read.
    sets: usize,
}

impl Parser<'_, '_> {
    /// `nodes` are the representation and its adaptation set.
    fn representation(
        &mut self,
        nodes: [Node; 2],
        scope: Scope,
        period: &str,
        window: &Window,
    ) -> Result<Representation, String> {
        let (id, bandwidth) =
            (nodes[0].attribute("id").unwrap_or_default(), number(&nodes[..1], "bandwidth")?);
        let addressing = Addressing::new(&scope.information, (id, bandwidth.unwrap_or(0)), window)?;
        let index = addressing.index()?;
        let [sap, alignment] = match index {
            Some(_) => ["subsegmentStartsWithSAP", "subsegmentAlignment"],
            None => ["startWithSAP", "segmentAlignment"],
        };
        let mut list = addressing.list(&mut self.budget)?;
        list.promises = Promises {
            max_duration: if addressing.is_one_segment() {
                None
            } else {
                duration(self.root, "maxSegmentDuration")?
            },
            start_with_sap: number(&nodes, sap)?.filter(|sap| (1..=3).contains(sap)),
            min_buffer_time: duration(self.root, "minBufferTime")?,
            has_ended: window.has_ended(),
            ..list.promises
        };
        let claims = Claims {
            bandwidth,
            average_bandwidth: None,
            codecs: inherited(&nodes, "codecs").map(str::to_owned),
            has_common_codecs: !nodes[0].has_attribute("codecs"),
            size: [number(&nodes, "width")?, number(&nodes, "height")?],
            frame_rate: parsed(&nodes, "frameRate", frame_rate)?,
            aligned_set: inherited(&nodes[1..], alignment)
                .filter(|&flag| !matches!(flag, "false" | "0"))
                .map(|_| self.sets),
        };
        self.budget.spend(claims.codecs.as_ref().map_or(0, String::len) + period.len())?;
        let rendition = self.mpd.representations.len();
        if rendition == MAX_RENDITIONS {
            return Err(format!("it has more than {MAX_RENDITIONS} representations"));
        }
        Ok(Representation {
            period: period.to_owned(),
            id: id.to_owned(),
            role: role(&nodes),
            stream: VariantStream {
                rendition,
                claims,
                tag: Tag::of_element(nodes[0]),
                ..VariantStream::default()
            },
            base: scope.base,
            list,
            index,
        })
    }

    /// Live, `now` is the time since the presentation began.
    fn periods(&mut self, scope: &Scope, now: Option<i64>) -> Result<(), String> {
        let periods: Vec<_> = children(self.root, "Period").collect();
        let past = duration(self.root, "timeShiftBufferDepth")?
            .map_or(LONGEST_PAST, |depth| depth.min(LONGEST_PAST));
        let mut last_end = Some(0);
        for (index, &period) in periods.iter().enumerate() {
            let start =
                duration(period, "start")?.or(last_end).ok_or("a period's start is not known")?;
            let end = match periods.get(index + 1) {
                Some(&next) => duration(next, "start")?,
                None => duration(self.root, "mediaPresentationDuration")?,
            };
            let length = duration(period, "duration")?.or(end.map(|end| (end - start).max(0)));
            last_end = length.map(|length| (start + length).min(4 * FURTHEST));
            let live =
                now.map(|now| now.saturating_sub(start)).map(|now| now.saturating_sub(past)..now);
            let name = period
                .attribute("id")
                .map_or_else(|| format!("{} s", super::seconds(start)), str::to_owned);
            let (window, scope) = (Window { length, live }, scope.enter(period, &mut self.budget)?);
            for set in children(period, "AdaptationSet") {
                let scope = scope.enter(set, &mut self.budget)?;
                self.sets += 1;
                for node in children(set, "Representation") {
                    let scope = scope.enter(node, &mut self.budget)?;
                    let representation = self.representation([node, set], scope, &name, &window)?;
                    self.mpd.representations.push(representation);
                }
            }
        }
        self.mpd.periods = periods.len();
        Ok(())
    }
}

impl Mpd {
    /// `url` is where it has come from, and `now` the time since 1970.
    pub fn parse(text: &str, url: Option<&Url>, now: i64) -> Result<Self, String> {
        let options = ParsingOptions { nodes_limit: MAX_NODES, ..ParsingOptions::default() };
        let document = Document::parse_with_options(text.trim_start(), options).map_err(
            |error| match error {
                roxmltree::Error::DtdDetected => {
                    "the MPD has a document type declaration, whose entities are not expanded"
                        .to_owned()
                }
                error => format!("the MPD is not sound XML: {error}"),
            },
        )?;
        let root = document.root_element();
        if root.tag_name().name() != "MPD" {
            return Err("it is not an MPD".to_owned());
        }
        let is_remote = |node: Node| node.has_attribute(("http://www.w3.org/1999/xlink", "href"));
        let mpd = Self {
            is_dynamic: root.attribute("type") == Some("dynamic"),
            update_period: duration(root, "minimumUpdatePeriod")?,
            has_remote_elements: root.descendants().any(is_remote),
            ..Self::default()
        };
        let began = parsed(&[root], "availabilityStartTime", date)?.unwrap_or(0);
        let elapsed = mpd.is_dynamic.then(|| now.saturating_sub(began));
        let mut parser = Parser { root, mpd, budget: Budget::default(), sets: 0 };
        let scope = Scope { base: url.cloned(), information: Vec::new() }
            .enter(root, &mut parser.budget)?;
        parser.periods(&scope, elapsed)?;
        Ok(parser.mpd)
    }
}
