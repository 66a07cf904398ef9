// SPDX-License-Identifier: MPL-2.0

//! The metrics, in the form that Prometheus reads.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

use super::lines;
use crate::cli::channel::Channel;
use crate::cli::record::{Audio, Name, Record};
use crate::engine::Stats;

use crate::report::{Culprit, Layer, Rule};
use crate::transport::{Sizes, StreamStats};

type Labels<'a> = [(&'static str, &'a str)];

/// The metrics of one request, by name.
#[derive(Default)]
struct Page(BTreeMap<&'static str, MetricFamily>);

fn bytes(bits: i64) -> f64 {
    bits as f64 / 8.0
}

fn seconds(nanos: i64) -> f64 {
    nanos as f64 * 1e-9
}

/// Each with its name and help, in Prometheus's base units.
fn video_gauges(stats: &Stats) -> [(&'static str, &'static str, Option<f64>); 10] {
    let (test, dpb_size) =
        (stats.summary.tests.first(), stats.format.as_ref().map(|format| format.dpb_size()));
    let margin = test.and_then(|(_, gauges)| gauges.smallest_margin);
    [
        (
            "hrd_active_faults",
            "Faults that have begun and not ended.",
            Some(stats.active_faults as f64),
        ),
        (
            "hrd_cpb_size_bytes",
            "Size of the CPB in the driving test.",
            test.map(|(plan, _)| bytes(plan.schedule.cpb_size.0)),
        ),
        (
            "hrd_cpb_fullness_bytes",
            "Fullness of the CPB just before the latest removal.",
            test.map(|(_, gauges)| bytes(gauges.fullness.0)),
        ),
        (
            "hrd_cpb_min_margin_seconds",
            "Least time from a picture's last bit to its removal, in this connection.",
            margin.map(|margin| seconds(margin.nanos())),
        ),
        ("hrd_dpb_size_frames", "Size of the DPB.", dpb_size.map(f64::from)),
        (
            "hrd_dpb_fullness_frames",
            "Fullness of the DPB.",
            Some(stats.summary.dpb_fullness.into()),
        ),
        (
            "hrd_video_bytes_per_second",
            "Rate of the video over the last second.",
            Some(bytes(stats.bit_rate.cast_signed())),
        ),
        (
            "hrd_measured_fullness_bytes",
            "Fullness of the CPB that real arrival fills.",
            stats.measured.map(|(fullness, _)| bytes(fullness.0)),
        ),
        (
            "hrd_clock_drift_ratio",
            "How much faster the sender's clock runs than ours.",
            Some(stats.drift.ppm * 1e-6),
        ),
        (
            "hrd_arrival_jitter_seconds",
            "Mean change in delay between pictures.",
            Some(seconds(stats.drift.jitter as i64)),
        ),
    ]
}

impl Page {
    fn add(
        &mut self,
        name: &'static str,
        help: &str,
        kind: MetricType,
        labels: &Labels,
    ) -> &mut Metric {
        let family = self.0.entry(name).or_default();
        family.set_name(name.to_owned());
        family.set_help(help.to_owned());
        family.set_field_type(kind);
        let pair = |(name, value): (&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.to_owned());
            pair.set_value(value.to_owned());
            pair
        };
        let (metrics, sorted) = (family.mut_metric(), BTreeMap::from_iter(labels.iter().copied()));
        let index = metrics.len();
        metrics.push(Metric::from_label(sorted.into_iter().map(pair).collect()));
        &mut metrics[index]
    }

    fn count(&mut self, name: &'static str, help: &str, labels: &Labels, count: u64) {
        self.total(name, help, labels, count as f64);
    }

    fn total(&mut self, name: &'static str, help: &str, labels: &Labels, total: f64) {
        let mut counter = Counter::default();
        counter.set_value(total);
        self.add(name, help, MetricType::COUNTER, labels).set_counter(counter);
    }

    fn set(&mut self, name: &'static str, help: &str, labels: &Labels, value: f64) {
        let mut gauge = Gauge::default();
        gauge.set_value(value);
        self.add(name, help, MetricType::GAUGE, labels).set_gauge(gauge);
    }

    fn add_video(&mut self, record: &Record, labels: &Labels) {
        let (stats, counts) = (&record.stats, &record.stats.counts);
        self.set("hrd_up", "Whether pictures are arriving.", labels, record.is_up.into());
        self.count("hrd_access_units_total", "Access units received.", labels, stats.access_units);
        self.count(
            "hrd_breaks_total",
            "Losses, joins and changes that restarted the buffer model.",
            labels,
            stats.breaks,
        );
        self.count(
            "hrd_reconnections_total",
            "Times that the input has been opened again.",
            labels,
            record.reading.reconnections,
        );
        let (reading, outages) = (&record.reading, &record.reading.outages);
        self.count(
            "hrd_outages_total",
            "Times without any data for a second or more.",
            labels,
            outages.count,
        );
        self.total(
            "hrd_outage_seconds_total",
            "Their length.",
            labels,
            seconds(outages.total_duration),
        );
        self.count(
            "hrd_socket_drops_total",
            "Datagrams that our own socket has dropped.",
            labels,
            reading.socket_drops,
        );
        self.count(
            "hrd_rtp_lost_packets_total",
            "RTP packets that are missing by their sequence numbers.",
            labels,
            reading.lost_rtp_packets,
        );
        self.count(
            "hrd_lost_pictures_total",
            "Pictures that are missing at losses.",
            labels,
            stats.lost_pictures,
        );
        let broken = record
            .log
            .video
            .firsts()
            .filter(|first| first.began.fault.is_violation() && first.rule() != Rule::Advice);
        for (rule, culprit) in
            broken.map(|first| (first.rule(), first.culprit)).collect::<HashSet<_>>()
        {
            let (id, count) = (rule.id(), record.log.video.count(rule, culprit));
            self.count(
                "hrd_violations_total",
                "Times that a rule has begun to be broken.",
                &[labels, &[("rule", &id)]].concat(),
                count,
            );
        }
        for rule in record.manifest_faults().map(|finding| finding.rule).collect::<HashSet<_>>() {
            let help = "1 once a manifest has been found to break the rule.";
            self.count(
                "hrd_manifest_faults_total",
                help,
                &[labels, &[("rule", &rule.id())]].concat(),
                1,
            );
        }
        let faults = [
            ("underflow", "hypothetical", counts.underflows),
            ("overflow", "hypothetical", counts.overflows),
            ("violation", "hypothetical", counts.violations),
            ("underflow", "measured", counts.measured_underflows),
            ("overflow", "measured", counts.measured_overflows),
        ];
        for (fault, arrival, count) in faults {
            let labels = [labels, &[("fault", fault), ("arrival", arrival)]].concat();
            self.count("hrd_faults_total", "Faults that have begun.", &labels, count.episodes);
            self.count(
                "hrd_faulty_access_units_total",
                "Access units that faults have touched.",
                &labels,
                count.access_units,
            );
        }
        // A feed that is down has no fullness, and its last would look like a live one.
        for (name, help, value) in video_gauges(stats) {
            if let (Some(value), true) = (value, record.is_up) {
                self.set(name, help, labels, value);
            }
        }
    }

    fn add_transport(&mut self, record: &Record, stream: &StreamStats, labels: &Labels) {
        let rules = Rule::ALL.iter().filter(|rule| rule.layer() == Layer::Multiplex);
        let kinds = rules.map(|&rule| (rule, rule.definition().culprit));
        for (rule, culprit) in kinds.chain([(Rule::EbUnderflow, Culprit::Encoder)]) {
            let (fault, count) = (rule.id(), record.log.transport.count(rule, culprit));
            let labels = [labels, &[("fault", &fault), ("culprit", culprit.name())]].concat();
            self.count(
                "hrd_transport_faults_total",
                "Faults of the multiplex that have begun.",
                &labels,
                count,
            );
        }
        let (gauges, is_checked) = (&stream.tstd, stream.unchecked.is_none());
        self.count(
            "hrd_transport_continuity_errors_total",
            "Gaps in the packets of the video.",
            labels,
            stream.continuity_errors,
        );
        self.count(
            "hrd_transport_tested_access_units_total",
            "Access units that the T-STD has judged.",
            labels,
            gauges.tested,
        );
        self.set(
            "hrd_transport_checked",
            "0 while scrambling or a missing PCR stops the T-STD.",
            labels,
            is_checked.into(),
        );
        let (Some(sizes), Some(latest), true) =
            (gauges.sizes, gauges.latest, record.is_up && is_checked)
        else {
            return;
        };
        let levels = latest.fullness;
        for (buffer, size, fullness) in
            [("tb", Sizes::TB, levels.tb), ("mb", sizes.mb, levels.mb), ("eb", sizes.eb, levels.eb)]
        {
            let labels = [labels, &[("buffer", buffer)]].concat();
            self.set(
                "hrd_transport_size_bytes",
                "Size of a buffer of the T-STD.",
                &labels,
                bytes(size.cast_signed()),
            );
            self.set(
                "hrd_transport_fullness_bytes",
                "The most that it held while the latest picture came.",
                &labels,
                bytes(fullness.cast_signed()),
            );
        }
        let [least, interval] = [gauges.smallest_margin, stream.pcr.longest_interval]
            .map(|time| seconds(time.unwrap_or(0)));
        self.set(
            "hrd_transport_active_faults",
            "Faults of the multiplex that have begun and not ended.",
            labels,
            stream.active_faults as f64,
        );
        self.set(
            "hrd_transport_margin_seconds",
            "How long before its DTS the latest picture was whole in EB.",
            labels,
            seconds(latest.margin),
        );
        self.set(
            "hrd_transport_min_margin_seconds",
            "The least of those margins, in this connection.",
            labels,
            least,
        );
        self.set(
            "hrd_transport_max_pcr_interval_seconds",
            "Longest time between two PCRs, in this connection.",
            labels,
            interval,
        );
    }

    fn add_audio(&mut self, record: &Record, Audio { stats, log }: &Audio, input: &Labels) {
        let [program, pid] = [stats.id.program, stats.id.pid].map(|number| number.to_string());
        let labels = [input, &[("program", &program), ("pid", &pid)]].concat();
        for rule in Rule::ALL.iter().filter(|rule| rule.layer() == Layer::Audio) {
            let (fault, count) = (rule.id(), log.faults.count(*rule, Culprit::Multiplexer));
            self.count(
                "hrd_audio_faults_total",
                "Faults of the audio's buffers that have begun.",
                &[&labels[..], &[("fault", &fault)]].concat(),
                count,
            );
        }
        self.count(
            "hrd_audio_tested_frames_total",
            "Audio frames that the T-STD has judged.",
            &labels,
            stats.gauges.tested,
        );
        let (Some(sizes), Some(latest), true) =
            (stats.gauges.sizes, stats.gauges.latest, record.is_up)
        else {
            return;
        };
        for (buffer, size, fullness) in [("tb", Sizes::TB, latest.tb), ("b", sizes.b, latest.b)] {
            let labels = [&labels[..], &[("buffer", buffer)]].concat();
            self.set(
                "hrd_audio_size_bytes",
                "Size of a buffer of the audio's T-STD.",
                &labels,
                bytes(size.cast_signed()),
            );
            self.set(
                "hrd_audio_fullness_bytes",
                "The most that it held while the latest frame came.",
                &labels,
                bytes(fullness.cast_signed()),
            );
        }
        self.set(
            "hrd_audio_margin_seconds",
            "How long before its PTS the latest frame was whole in B.",
            &labels,
            seconds(latest.margin),
        );
    }

    fn add_record(&mut self, record: &Record) {
        let name @ Name { input, stream, is_one_of_several, .. } = &record.name;
        let numbers =
            [stream.map(|id| id.program.into()), stream.map(|id| id.pid.into()), name.track()];
        let [program, pid, track] =
            numbers.map(|number| number.map(|number: u64| number.to_string()));
        let mut labels = vec![("input", &**input)];
        labels.extend(name.telling_variant().map(|variant| ("variant", variant)));
        let of_input = labels.len();
        labels.extend(
            [("program", &program), ("pid", &pid), ("track", &track)]
                .into_iter()
                .filter_map(|(name, value)| Some((name, value.as_deref()?))),
        );
        self.add_video(record, if *is_one_of_several { &labels } else { &labels[..of_input] });
        if let Some(transport) = &record.transport {
            self.add_transport(record, &transport.stream, &labels);
        }
        for audio in record.audio().iter().filter(|audio| audio.stats.is_listed) {
            self.add_audio(record, audio, &labels[..of_input]);
        }
    }
}

pub fn render(channels: &[Arc<Channel>]) -> prometheus::Result<String> {
    let mut page = Page::default();
    channels
        .iter()
        .flat_map(|channel| channel.current_records())
        .for_each(|record| page.add_record(&record));
    page.count(
        "hrd_output_lines_lost_total",
        "Lines that standard output or standard error did not take.",
        &[],
        lines::lost(),
    );
    TextEncoder::new().encode_to_string(&page.0.into_values().collect::<Vec<_>>())
}
