// SPDX-License-Identifier: MPL-2.0

//! The Prometheus endpoint.

use std::net::SocketAddr;
use std::sync::Arc;

use prometheus::{GaugeVec, IntCounterVec, Opts, Registry, TextEncoder};
use tiny_http::{Header, Response, Server};

use crate::channel::Channel;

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

fn render(channels: &[Arc<Channel>]) -> prometheus::Result<String> {
    let registry = Registry::new();
    let counter = |name: &str, help: &str, labels: &[&str]| {
        let counter = IntCounterVec::new(Opts::new(name, help), labels)?;
        registry.register(Box::new(counter.clone())).map(|()| counter)
    };
    let gauge = |name: &str, help: &str| {
        let gauge = GaugeVec::new(Opts::new(name, help), &["input"])?;
        registry.register(Box::new(gauge.clone())).map(|()| gauge)
    };
    let up = gauge("hrd_up", "Whether pictures are arriving.")?;
    let pictures = counter("hrd_access_units_total", "Access units received.", &["input"])?;
    let breaks = counter(
        "hrd_breaks_total",
        "Losses, joins and changes that restarted the buffer model.",
        &["input"],
    )?;
    let reconnections = counter(
        "hrd_reconnections_total",
        "Times that the input has been opened again.",
        &["input"],
    )?;
    let episodes =
        counter("hrd_faults_total", "Faults that have begun.", &["input", "fault", "arrival"])?;
    let touched = counter(
        "hrd_faulty_access_units_total",
        "Access units that faults have touched.",
        &["input", "fault", "arrival"],
    )?;
    let gauges = GAUGES
        .map(|(name, help, ..)| gauge(name, help))
        .into_iter()
        .collect::<Result<Vec<_>, _>>()?;
    for channel in channels {
        let record = channel.record();
        let (input, stats) = (record.name.as_str(), &record.stats);
        let count = |field: &str| stats.number(field).unsigned_abs();
        up.with_label_values(&[input]).set(record.is_up.into());
        pictures.with_label_values(&[input]).inc_by(count("access-units"));
        breaks.with_label_values(&[input]).inc_by(count("breaks"));
        reconnections.with_label_values(&[input]).inc_by(record.reconnections);
        for (fault, arrival, stem) in FAULTS {
            episodes
                .with_label_values(&[input, fault, arrival])
                .inc_by(count(&format!("{stem}-episodes")));
            touched.with_label_values(&[input, fault, arrival]).inc_by(count(&format!("{stem}s")));
        }
        // A feed that is down has no fullness, and its last would look like a live one.
        for (gauge, (.., field, scale)) in gauges
            .iter()
            .zip(GAUGES)
            .filter(|(_, (.., field, _))| record.is_up && stats.0.contains_key(*field))
        {
            gauge.with_label_values(&[input]).set(stats.real(field) * scale);
        }
    }
    TextEncoder::new().encode_to_string(&registry.gather())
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
