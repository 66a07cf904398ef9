// SPDX-License-Identifier: MPL-2.0

//! Values for the streams in tests/streams that do not come from the model: the equations of H.264
//! Annex C, worked on what FFmpeg reads in the headers, and the encoder's own figures.

use std::collections::HashMap;
use std::path::Path;

use crate::corpus::Table;
use crate::support::STREAMS;
use crate::support::encode::traced_headers;
use crate::support::run::launch;
use crate::support::writer::nal_units;

/// The syntax elements of an access unit, by their names in H.264.
type Elements = HashMap<String, i128>;

fn access_units(path: &Path) -> Vec<(i128, Elements)> {
    let (data, mut sizes) = (std::fs::read(path).unwrap(), Vec::<i128>::new());
    for unit in nal_units(&data) {
        let is_delimiter = matches!(unit, [0, 0, 0, 1, 9 | 0x46, ..]);
        sizes.extend(is_delimiter.then_some(0));
        *sizes.last_mut().unwrap() += 8 * unit.len() as i128;
    }
    let element = |line: &str| {
        let words: Vec<_> = line.split_whitespace().collect();
        let [.., name, _, "=", value] = words[..] else {
            return None;
        };
        let (name, value) = (
            name.trim_start_matches("vui_").trim_start_matches("nal_").trim_end_matches("[0]"),
            value.parse::<i128>().ok()?,
        );
        Some(match name {
            "au_cpb_removal_delay_minus1" => ("cpb_removal_delay".to_owned(), value + 1),
            "pic_dpb_output_delay" => ("dpb_output_delay".to_owned(), value),
            "initial_cpb_removal_offset" => ("initial_cpb_removal_delay_offset".to_owned(), value),
            _ => (name.to_owned(), value),
        })
    };
    let trace = traced_headers(path);
    let packets: Vec<Elements> = trace
        .split("Packet: ")
        .skip(1)
        .map(|packet| packet.lines().filter_map(element).collect())
        .collect();
    assert_eq!(packets.len(), sizes.len());
    sizes.into_iter().zip(packets).collect()
}

/// An access unit's way through the CPB.
struct Row {
    bits: i128,
    first_bit: i128,
    last_bit: i128,
    removal: i128,
    output: i128,
    is_mismatched: bool,
}

/// In the form of the tables that lie beside other streams.
pub fn table(path: &Path) -> Table {
    let units = access_units(path);
    let sps = &units[0].1;
    // E-37 and E-38.
    let rate = (sps["bit_rate_value_minus1"] + 1) << (6 + sps["bit_rate_scale"]);
    let size = (sps["cpb_size_value_minus1"] + 1) << (4 + sps["cpb_size_scale"]);
    // Times are counted in a unit that a tick, a bit and 90 kHz are all multiples of.
    let second = sps["time_scale"] * rate * 90_000;
    let (tick, bit, khz_90) =
        (second / sps["time_scale"] * sps["num_units_in_tick"], second / rate, second / 90_000);
    let (mut rows, mut period_start, mut delay, mut offset) = (Vec::<Row>::new(), 0, 0, 0);
    for (bits, elements) in &units {
        let period = elements.get("initial_cpb_removal_delay");
        if let Some(&new) = period {
            (delay, offset) = (new * khz_90, elements["initial_cpb_removal_delay_offset"] * khz_90);
        }
        // C-7 to C-9.
        let removal = if rows.is_empty() {
            delay
        } else {
            period_start + tick * elements["cpb_removal_delay"]
        };
        period_start = if period.is_some() { removal } else { period_start };
        // C-2 to C-6.
        let free_from = rows.last().map_or(0, |last| last.last_bit);
        let earliest = removal - delay - if period.is_some() { 0 } else { offset };
        let first_bit = if sps["cbr_flag"] == 1 { free_from } else { free_from.max(earliest) };
        // C-15 and C-16, where a difference of less than a unit of 90 kHz is rounding.
        let excess = delay - (removal - free_from);
        let is_mismatched =
            period.is_some() && (excess >= khz_90 || (sps["cbr_flag"] == 1 && excess <= -khz_90));
        let output = removal + tick * elements["dpb_output_delay"];
        rows.push(Row {
            bits: *bits,
            first_bit,
            last_bit: first_bit + bits * bit,
            removal,
            output,
            is_mismatched,
        });
    }
    let describe = |(index, row): (usize, &Row)| {
        let arrived = |later: &Row| (row.removal - later.first_bit).clamp(0, later.bits * bit);
        // What has yet to arrive of earlier access units is owed.
        let held =
            rows[index..].iter().map(arrived).sum::<i128>() - (row.first_bit - row.removal).max(0);
        let events = [
            (row.last_bit > row.removal, "underflow"),
            (held > size * bit, "overflow"),
            (row.is_mismatched, "initial-delay-mismatch"),
        ];
        let events: Vec<_> =
            events.into_iter().filter(|&(is, _)| is).map(|(_, name)| name).collect();
        let times = [
            ("initial_arrival_ns", row.first_bit),
            ("final_arrival_ns", row.last_bit),
            ("removal_ns", row.removal),
            ("output_ns", row.output),
        ];
        let numbers = times
            .map(|(name, time)| (name, time * 1_000_000_000 / second))
            .into_iter()
            .chain([("bits", row.bits), ("fullness_bits", held.div_euclid(bit))]);
        let cells = numbers
            .map(|(name, number)| (name, number.to_string()))
            .chain([("events", events.join(" "))]);
        cells.map(|(name, value)| (name.to_owned(), value)).collect()
    };
    rows.iter().enumerate().map(describe).collect()
}

#[test]
fn the_cpb_is_as_full_at_each_buffering_period_as_x264_says() {
    let path = Path::new(STREAMS).join("cbr.264");
    let run = launch(&format!(
        "filesrc location={} ! hrdsched post-timing=true resync=false ! fakesink",
        path.display()
    ));
    let fullness = run.column("hrd-timing", "fullness");
    // By the last one the stream has ended, and with it the filling.
    let periods = [0, 15, 30]
        .map(|au| (fullness[au], access_units(&path)[au].1["initial_cpb_removal_delay"] as i64));
    assert!(
        periods.iter().all(|(bits, delay)| (bits - delay * 64_000 / 90_000).abs() <= 1),
        "{periods:?}"
    );
}

#[test]
fn only_the_stream_that_x264_could_not_keep_small_enough_underflows() {
    let has_underflow = |name| {
        table(&Path::new(STREAMS).join(name)).iter().any(|row| row["events"].contains("underflow"))
    };
    assert_eq!(
        ["cbr.264", "vbr.264", "vbr.265", "underflow.264"].map(has_underflow),
        [false, false, false, true]
    );
}
