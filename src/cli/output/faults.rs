// SPDX-License-Identifier: MPL-2.0

//! Faults and statuses in words.

use crate::cli::record::{Faults, Outage, Record};
use crate::cli::units::{clock, counted, grouped, milliseconds};
use crate::hrd::{Began, Fault, FaultDetail, Reading, Report};
use crate::report::{Culprit, Layer, Rule};
use crate::transport::Message;

fn numbers(fault: Fault, Reading { fullness, size, amount, start }: Reading) -> String {
    let numbers = match fault {
        Fault::Underflow(..) => {
            format!("Its last bit comes {} after it is due.", milliseconds(amount.cast_signed()))
        }
        _ if fault.rule() == Rule::DpbOverflow => {
            format!("The DPB needs {fullness} frames and has {size}.")
        }
        _ => format!("The buffer holds {} bits more than its {}.", grouped(amount), grouped(size)),
    };
    match start {
        Some(start @ 1..) => format!("{numbers} The HRD started at picture {start}."),
        _ => numbers,
    }
}

/// What a fault is and where, then its numbers.
pub fn describe(Began { fault, place, codec, evidence }: &Began, culprit: Culprit) -> [String; 2] {
    let definition = fault.rule().definition();
    let test = fault.test().map_or_else(String::new, |test| format!(", {test}"));
    let indicator =
        definition.indicator.map_or_else(String::new, |number| format!(", TR 101 290 {number}"));
    let unit = if definition.layer == Layer::Audio { "audio frame" } else { "picture" };
    let title = format!(
        "{}  {unit} {}  {}{test}  ({}{indicator})",
        clock(place.running_time),
        place.au,
        definition.name,
        fault.clause(*codec)
    );
    let mut numbers = match evidence {
        FaultDetail::Detail(detail) => detail.clone(),
        FaultDetail::Reading(reading) => numbers(*fault, *reading),
    };
    if definition.layer == Layer::Multiplex {
        numbers += &format!(" That is the {}'s fault.", culprit.name());
    }
    [title, numbers]
}

/// A message of a live input, on one line.
pub fn event(message: &Message) -> Option<String> {
    match message.report() {
        Some(Report::Began(began)) => Some(describe(began, message.culprit()?).join(" ")),
        Some(Report::Ended(ended)) => Some(format!(
            "{}  {} is over after {}",
            clock(ended.place.running_time),
            ended.fault.rule().name(),
            milliseconds(ended.duration.cast_signed())
        )),
        _ => message.status().map(|(au, reason)| format!("picture {au}: {reason}")),
    }
}

pub fn outage(outage: &Outage) -> String {
    let (time, length) = (clock(outage.began.running_time), milliseconds(outage.duration));
    format!(
        "{time}  outage: nothing {} for {length}",
        if outage.is_over { "came" } else { "has come" }
    )
}

/// The outages, and the datagrams that are known to be lost.
pub fn reception(record: &Record) -> Vec<String> {
    const MAX_SHOWN: usize = 8;
    let (reading, outages) = (&record.reading, &record.reading.outages);
    let mut lines: Vec<_> = outages.latest.iter().rev().take(MAX_SHOWN).rev().map(outage).collect();
    if outages.count > 0 {
        let [cause, remedy] = Rule::Outage.advice();
        lines.push(format!(
            "  {} of {} in all.",
            counted(outages.count, "outage"),
            milliseconds(outages.total_duration)
        ));
        lines.extend([format!("  Likely cause: {cause}"), format!("  What to do: {remedy}")]);
        lines.extend(
            (!record.counts(Rule::Outage))
                .then(|| "  This does not count, as --ignore asks.".to_owned()),
        );
    }
    let losses = [
        (reading.lost_rtp_packets, "missing by RTP sequence number"),
        (
            reading.socket_drops,
            "dropped by this machine's socket, not by the network; raise net.core.rmem_max",
        ),
    ];
    lines.extend(
        losses
            .iter()
            .filter(|loss| loss.0 > 0)
            .map(|(count, how)| format!("{} {how}", counted(*count, "datagram"))),
    );
    lines
}

pub fn section(record: &Record, faults: &Faults) -> Vec<String> {
    let mut kinds: Vec<_> = faults.kinds().iter().collect();
    kinds.sort_by_key(|(first, _)| first.began.place.running_time);
    let mut lines = Vec::new();
    for (first, episodes) in kinds {
        let ([title, mut numbers], rule) = (describe(&first.began, first.culprit), first.rule());
        if let Some(count @ 2..) = first.ended.map(|ended| ended.access_units) {
            numbers += &format!(
                " It touches {count} {}.",
                if rule.layer() == Layer::Audio { "frames" } else { "pictures" }
            );
        }
        if *episodes > 1 {
            numbers += &format!(" It begins {episodes} times in all.");
        }
        let [cause, remedy] = first.began.fault.advice();
        lines.extend([
            title,
            format!("  {numbers}"),
            format!("  Likely cause: {cause}"),
            format!("  What to do: {remedy}"),
        ]);
        if rule.layer() == Layer::Container {
            lines.push(
                "  This concerns the container, and does not count against the stream.".to_owned(),
            );
        } else if record.options.ignored.contains(&rule) {
            lines.push("  This does not count, as --ignore asks.".to_owned());
        }
    }
    lines
}
