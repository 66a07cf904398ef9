// SPDX-License-Identifier: MPL-2.0

//! The status page: a tile for each video, with its last minutes and its recent faults.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use html_escape::encode_safe;

use crate::bounded_deque::BoundedDeque;
use crate::cli::channel::Channel;
use crate::cli::lock;
use crate::cli::output::date;
use crate::cli::record::Record;
use crate::cli::units::{counted, milliseconds, rate};

const PAGE: &str = include_str!("status.html");
const SCRIPT: &str = include_str!("status.js");
/// Five minutes in all.
const INTERVAL: Duration = Duration::from_secs(2);
const SAMPLES: usize = 150;
/// For so long a fault that is over still marks its tile.
const RECENT: Duration = Duration::from_secs(60);

/// Nothing while the feed is down, or has no such buffer.
#[derive(Clone, Copy)]
struct Sample {
    /// How long before its DTS the latest picture was whole, in nanoseconds.
    margin: Option<f64>,
    /// The CPB's, as a share of its size.
    fullness: Option<f64>,
}

impl Sample {
    fn of(record: &Record) -> Self {
        if !record.is_up {
            return Self { margin: None, fullness: None };
        }
        let test = record.stats.summary.tests.first();
        let latest = record.transport.as_ref().and_then(|transport| transport.stream.tstd.latest);
        Self {
            margin: latest.map(|latest| latest.margin as f64),
            fullness: test.map(|(plan, gauges)| {
                gauges.fullness.0 as f64 / plan.schedule.cpb_size.0.max(1) as f64
            }),
        }
    }
}

pub struct StatusPage {
    channels: Arc<[Arc<Channel>]>,
    /// By the name of the video.
    history: Mutex<HashMap<String, VecDeque<Sample>>>,
}

/// A line that ends at the right, with zero at the bottom unless it goes lower.
fn plot(
    label: &str,
    values: Vec<Option<f64>>,
    least_top: f64,
    words: impl Fn(f64) -> String,
) -> String {
    let (low, high) = values
        .iter()
        .flatten()
        .fold((0.0, least_top), |(low, high), &value| (value.min(low), value.max(high)));
    let (mut path, mut is_joined) = (String::new(), false);
    for (x, value) in (SAMPLES - values.len()..).zip(&values) {
        if let Some(value) = value {
            path += &format!(
                "{}{x} {:.1}h1",
                if is_joined { 'L' } else { 'M' },
                19.0 - 18.0 * (value - low) / (high - low)
            );
        }
        is_joined = value.is_some();
    }
    let latest = values.last().copied().flatten().map_or("-".to_owned(), words);
    format!(
        r#"<figure><svg viewBox="0 0 {SAMPLES} 20" preserveAspectRatio="none"><path d="{path}"/></svg>{label} {latest}</figure>"#
    )
}

/// Short, so that the fault's name and culprit fit a narrow tile.
fn age(time: SystemTime) -> String {
    match time.elapsed().unwrap_or_default().as_secs() {
        seconds @ ..120 => format!("{seconds} s ago:"),
        seconds @ ..7200 => format!("{} min ago:", seconds / 60),
        seconds => format!("{} h ago:", seconds / 3600),
    }
}

fn tile(record: &Record, history: &VecDeque<Sample>) -> String {
    let mut faults: Vec<_> = record
        .log
        .video
        .recent
        .iter()
        .chain(&record.log.transport.recent)
        .filter(|(_, episode)| record.counts(episode.rule()))
        .collect();
    faults.sort_by_key(|(time, _)| std::cmp::Reverse(*time));
    let is_recent =
        faults.first().is_some_and(|(time, _)| time.elapsed().is_ok_and(|age| age < RECENT));
    let is_open = |(_, episode): &&(SystemTime, _)| record.log.is_open(episode);
    let outage = record.reading.outages.latest.back().is_some_and(|outage| !outage.is_over);
    let state = match record.is_up && !outage {
        false => "down",
        true if is_recent || faults.iter().any(is_open) => "fault",
        true => "up",
    };
    let mut lines: Vec<_> = record.reading.failure.iter().map(ToString::to_string).collect();
    lines.extend(faults.iter().take(2).map(|(time, episode)| {
        format!(
            "{} {} ({}). {}",
            age(*time),
            episode.rule().name(),
            episode.culprit.name(),
            episode.began.fault.advice()[0]
        )
    }));
    let lines: String = lines
        .iter()
        .map(|line| format!(r#"<li title="{0}">{0}</li>"#, encode_safe(line)))
        .collect();
    format!(
        r#"<section class="{state}"><h2>{}</h2><p><b>{state}</b> {}, {}</p>{}{}<ul>{lines}</ul></section>"#,
        encode_safe(&record.name.to_string()),
        rate(if state == "down" { 0 } else { record.stats.bit_rate }),
        counted(record.reading.outages.count, "outage"),
        plot("margin", history.iter().map(|sample| sample.margin).collect(), 1e8, |nanos| {
            milliseconds(nanos as i64)
        }),
        plot("CPB", history.iter().map(|sample| sample.fullness).collect(), 1.0, |share| format!(
            "{:.0}%",
            share * 100.0
        ))
    )
}

impl StatusPage {
    /// Samples the feeds until the process ends.
    pub fn watch(channels: Arc<[Arc<Channel>]>) -> Arc<Self> {
        let page = Arc::new(Self { channels, history: Mutex::default() });
        let sampled = page.clone();
        std::thread::spawn(move || {
            loop {
                sampled.sample();
                std::thread::sleep(INTERVAL);
            }
        });
        page
    }

    fn records(&self) -> Vec<Record> {
        self.channels.iter().flat_map(|channel| channel.current_records()).collect()
    }

    fn sample(&self) {
        let (records, mut history) = (self.records(), lock(&self.history));
        let mut earlier = std::mem::take(&mut *history);
        for record in records {
            let mut samples = earlier.remove(&record.name.to_string()).unwrap_or_default();
            samples.push_bounded(Sample::of(&record), SAMPLES);
            history.insert(record.name.to_string(), samples);
        }
    }

    pub fn render(&self) -> String {
        let (records, history, none) = (self.records(), lock(&self.history), VecDeque::new());
        let tiles: String = records
            .iter()
            .map(|record| tile(record, history.get(&record.name.to_string()).unwrap_or(&none)))
            .collect();
        format!(
            "{PAGE}<main><h1>hrdcheck, {}</h1>{tiles}</main><script>{SCRIPT}</script>",
            date(SystemTime::now())
        )
    }
}
