// SPDX-License-Identifier: MPL-2.0

//! The Prometheus endpoint.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;

use prometheus::{GaugeVec, IntCounterVec, Opts, Registry, TextEncoder};
use tiny_http::{Header, Response, Server};

use crate::channel::Channel;
use crate::fields::TRANSPORT_RULES;
use crate::record::Record;

/// Name, help, the field of `stats`, and what converts it to Prometheus's base units.
const GAUGES: [(&str, &str, &str, f64); 10] = [
    ("hrd_active_faults", "Faults that have begun and not ended.", "active-faults", 1.0),
    ("hrd_cpb_size_bytes", "Size of the CPB in the driving test.", "cpb-size", 0.125),
    (
        "hrd_cpb_fullness_bytes",
        "Fullness of the CPB just before the latest removal.",
        "fullness",
        0.125,
    ),
    (
        "hrd_cpb_min_margin_seconds",
        "Least time from a picture's last bit to its removal, in this connection.",
        "min-margin",
        1e-9,
    ),
    ("hrd_dpb_size_frames", "Size of the DPB.", "dpb-size", 1.0),
    ("hrd_dpb_fullness_frames", "Fullness of the DPB.", "dpb-fullness", 1.0),
    (
        "hrd_video_bytes_per_second",
        "Rate of the video over the last second.",
        "measured-bitrate",
        0.125,
    ),
    (
        "hrd_measured_fullness_bytes",
        "Fullness of the CPB that real arrival fills.",
        "measured-fullness",
        0.125,
    ),
    (
        "hrd_clock_drift_ratio",
        "How much faster the sender's clock runs than ours.",
        "drift-ppm",
        1e-6,
    ),
    ("hrd_arrival_jitter_seconds", "Mean change in delay between pictures.", "jitter", 1e-9),
];

/// The `fault` and `arrival` labels, and the stem of the fields of `stats`.
const FAULTS: [(&str, &str, &str); 5] = [
    ("underflow", "hypothetical", "underflow"),
    ("overflow", "hypothetical", "overflow"),
    ("violation", "hypothetical", "violation"),
    ("underflow", "measured", "measured-underflow"),
    ("overflow", "measured", "measured-overflow"),
];

/// Likewise, of the transport's statistics.
const TRANSPORT_GAUGES: [(&str, &str, &str, f64); 4] = [
    (
        "hrd_transport_active_faults",
        "Faults of the multiplex that have begun and not ended.",
        "active-faults",
        1.0,
    ),
    (
        "hrd_transport_margin_seconds",
        "How long before its DTS the latest picture was whole in EB.",
        "margin",
        1e-9,
    ),
    (
        "hrd_transport_min_margin_seconds",
        "The least of those margins, in this connection.",
        "min-margin",
        1e-9,
    ),
    (
        "hrd_transport_max_pcr_interval_seconds",
        "Longest time between two PCRs, in this connection.",
        "max-pcr-interval",
        1e-9,
    ),
];
/// The faults of the T-STD's buffers, each with whose it can be.
const BUFFER_FAULTS: [(&str, &str); 5] = [
    ("tb-overflow", "multiplexer"),
    ("mb-overflow", "multiplexer"),
    ("eb-overflow", "encoder"),
    ("eb-underflow", "multiplexer"),
    ("eb-underflow", "encoder"),
];

/// The metrics of one request.
#[derive(Default)]
struct Page {
    registry: Registry,
    counters: HashMap<&'static str, IntCounterVec>,
    gauges: HashMap<&'static str, GaugeVec>,
}

type Labels<'a> = [(&'static str, &'a str)];

impl Page {
    fn count(
        &mut self,
        name: &'static str,
        help: &str,
        labels: &Labels,
        count: i64,
    ) -> prometheus::Result<()> {
        let (keys, values): (Vec<_>, Vec<_>) = labels.iter().copied().unzip();
        if !self.counters.contains_key(name) {
            self.counters.insert(name, IntCounterVec::new(Opts::new(name, help), &keys)?);
            self.registry.register(Box::new(self.counters[name].clone()))?;
        }
        self.counters[name]
            .get_metric_with_label_values(&values)
            .map(|counter| counter.inc_by(count.unsigned_abs()))
    }

    fn set(
        &mut self,
        name: &'static str,
        help: &str,
        labels: &Labels,
        value: f64,
    ) -> prometheus::Result<()> {
        let (keys, values): (Vec<_>, Vec<_>) = labels.iter().copied().unzip();
        if !self.gauges.contains_key(name) {
            self.gauges.insert(name, GaugeVec::new(Opts::new(name, help), &keys)?);
            self.registry.register(Box::new(self.gauges[name].clone()))?;
        }
        self.gauges[name].get_metric_with_label_values(&values).map(|gauge| gauge.set(value))
    }

    fn add_video(&mut self, record: &Record, labels: &Labels) -> prometheus::Result<()> {
        let stats = &record.stats;
        self.set("hrd_up", "Whether pictures are arriving.", labels, record.is_up().into())?;
        self.count(
            "hrd_access_units_total",
            "Access units received.",
            labels,
            stats.number("access-units"),
        )?;
        self.count(
            "hrd_breaks_total",
            "Losses, joins and changes that restarted the buffer model.",
            labels,
            stats.number("breaks"),
        )?;
        self.count(
            "hrd_reconnections_total",
            "Times that the input has been opened again.",
            labels,
            record.reconnections as i64,
        )?;
        for (fault, arrival, stem) in FAULTS {
            let labels = [labels, &[("fault", fault), ("arrival", arrival)]].concat();
            self.count(
                "hrd_faults_total",
                "Faults that have begun.",
                &labels,
                stats.number(&format!("{stem}-episodes")),
            )?;
            self.count(
                "hrd_faulty_access_units_total",
                "Access units that faults have touched.",
                &labels,
                stats.number(&format!("{stem}s")),
            )?;
        }
        // A feed that is down has no fullness, and its last would look like a live one.
        let mut gauges = GAUGES
            .into_iter()
            .filter(|(.., field, _)| record.is_up() && stats.0.contains_key(*field));
        gauges.try_for_each(|(name, help, field, scale)| {
            self.set(name, help, labels, stats.real(field) * scale)
        })
    }

    fn add_transport(&mut self, record: &Record, labels: &Labels) -> prometheus::Result<()> {
        let stats = record.stats.object("transport");
        let rules = TRANSPORT_RULES
            .map(|rule| (rule, if rule == "continuity" { "network" } else { "multiplexer" }));
        for (fault, culprit) in BUFFER_FAULTS.into_iter().chain(rules) {
            let labels = [labels, &[("fault", fault), ("culprit", culprit)]].concat();
            self.count(
                "hrd_transport_faults_total",
                "Faults of the multiplex that have begun.",
                &labels,
                record.transport.count(fault, culprit) as i64,
            )?;
        }
        self.count(
            "hrd_transport_continuity_errors_total",
            "Gaps in the packets of the video.",
            labels,
            stats.number("continuity-errors"),
        )?;
        self.count(
            "hrd_transport_tested_access_units_total",
            "Access units that the T-STD has judged.",
            labels,
            stats.number("tested-access-units"),
        )?;
        let is_checked = stats.text("not-checked").is_empty();
        self.set(
            "hrd_transport_checked",
            "0 while scrambling or a missing PCR stops the T-STD.",
            labels,
            is_checked.into(),
        )?;
        if !(record.is_up() && is_checked && stats.0.contains_key("margin")) {
            return Ok(());
        }
        for buffer in ["tb", "mb", "eb"] {
            let (labels, bytes) = ([labels, &[("buffer", buffer)]].concat(), |what| {
                stats.real(&format!("{buffer}-{what}")) / 8.0
            });
            self.set(
                "hrd_transport_size_bytes",
                "Size of a buffer of the T-STD.",
                &labels,
                bytes("size"),
            )?;
            self.set(
                "hrd_transport_fullness_bytes",
                "The most that it held while the latest picture came.",
                &labels,
                bytes("fullness"),
            )?;
        }
        TRANSPORT_GAUGES.into_iter().try_for_each(|(name, help, field, scale)| {
            self.set(name, help, labels, stats.real(field) * scale)
        })
    }
}

fn render(channels: &[Arc<Channel>]) -> prometheus::Result<String> {
    let mut page = Page::default();
    for channel in channels {
        channel.refresh();
        for record in channel.ledger().records() {
            let [program, pid] = record.stream.map_or_else(Default::default, |(program, pid)| {
                [program, pid].map(|number| number.to_string())
            });
            let labels = [("input", record.name.as_str()), ("program", &program), ("pid", &pid)];
            page.add_video(record, &labels[..if record.terms.takes_all { 3 } else { 1 }])?;
            if record.stream.is_some() {
                page.add_transport(record, &labels)?;
            }
        }
    }
    TextEncoder::new().encode_to_string(&page.registry.gather())
}

/// Serves until the process ends. Returns the address, which tells the port if 0 was asked for.
pub fn serve(address: SocketAddr, channels: Arc<[Arc<Channel>]>) -> Result<SocketAddr, String> {
    let server =
        Server::http(address).map_err(|error| format!("cannot listen on {address}: {error}"))?;
    let bound = server.server_addr().to_ip().unwrap_or(address);
    std::thread::spawn(move || {
        for request in server.incoming_requests() {
            let (status, body) = match request.url().split('?').next() {
                Some("/metrics") => render(&channels)
                    .map_or_else(|error| (500, error.to_string()), |text| (200, text)),
                _ => (404, "The metrics are at /metrics.\n".to_owned()),
            };
            let headers = Header::from_bytes(
                "Content-Type",
                format!("{}; charset=utf-8", prometheus::TEXT_FORMAT),
            );
            let response = headers
                .into_iter()
                .fold(Response::from_string(body).with_status_code(status), Response::with_header);
            // A client that stops reading must not hold up the next, and its failure is its own.
            std::thread::spawn(move || request.respond(response));
        }
    });
    Ok(bound)
}
