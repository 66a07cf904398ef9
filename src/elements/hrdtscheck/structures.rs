// SPDX-License-Identifier: MPL-2.0

//! The element's messages and statistics. Names, fields and types are public, and may only be added to.

use gst::prelude::*;
use gst::structure::Builder;

use crate::elements::{messages, stats, unsigned};
use crate::engine;
use crate::hrd::Report;
use crate::transport::{
    Culprit, Levels, Message, Program, Sizes, Stats, StreamId, StreamStats, Unchecked,
};

fn with_id(builder: Builder, id: StreamId) -> Builder {
    builder.field("program", u32::from(id.program)).field("pid", u32::from(id.pid))
}

fn with_levels(builder: Builder, prefix: &str, levels: Levels) -> Builder {
    let all = [("tb", levels.tb), ("mb", levels.mb), ("eb", levels.eb)];
    all.into_iter().fold(builder, |builder, (name, bits)| {
        builder.field(format!("{prefix}{name}-fullness"), bits)
    })
}

fn report(message: &Message) -> Option<&Report> {
    match message {
        Message::Video(engine::Message::Report(report)) | Message::Transport(report, _) => {
            Some(report)
        }
        _ => None,
    }
}

pub(super) fn message(id: StreamId, message: &Message) -> Option<gst::Structure> {
    let builder = match message {
        Message::Video(message) => messages::builder(message)?,
        Message::Transport(report, _) => messages::report(report)?,
        Message::Passage(passage) => {
            with_levels(messages::at("hrd-transport-timing", passage.place), "", passage.levels)
                .field("margin", passage.margin)
        }
        Message::Unchecked(au, reason) => gst::Structure::builder("hrd-status")
            .field("au", au)
            .field("source", "upstream")
            .field("byte-count", "exact")
            .field("cause", "not-checked")
            .field("reason", reason.to_string()),
    };
    let culprit = message.culprit().map(|culprit| match culprit {
        Culprit::Encoder => "encoder",
        Culprit::Multiplexer => "multiplexer",
        Culprit::Network => "network",
    });
    Some(with_id(builder, id).field_if_some("culprit", culprit).build())
}

pub(super) fn alarm(id: StreamId, message: &Message) -> Option<String> {
    messages::alarm(report(message)?)
        .map(|text| format!("Program {}, PID {}: {text}", id.program, id.pid))
}

fn with_sizes(builder: Builder, sizes: Sizes) -> Builder {
    builder
        .field("tb-size", Sizes::TB)
        .field("mb-size", sizes.mb)
        .field("eb-size", sizes.eb)
        .field("tb-rate", sizes.tb_rate)
        .field("mb-rate", sizes.mb_rate)
        .field("sized-by", if sizes.schedule.is_some() { "nal-hrd" } else { "level" })
}

fn transport(stream: &StreamStats) -> Builder {
    let StreamStats { counts, receiver, pcr, .. } = stream;
    let counts = [
        ("underflow", counts.underflows),
        ("overflow", counts.overflows),
        ("violation", counts.violations),
    ];
    let untested =
        Unchecked::COUNTED.into_iter().zip(receiver.untested).filter(|&(_, count)| count > 0);
    let builder = counts.into_iter().fold(gst::Structure::builder("transport"), stats::with_count);
    let builder = receiver.sizes.into_iter().fold(builder, with_sizes);
    let builder = receiver.latest.into_iter().fold(builder, |builder, latest| {
        with_levels(with_levels(builder, "", latest.levels), "max-", receiver.peaks)
            .field("margin", latest.margin)
    });
    builder
        .field("pcr-pid", u32::from(stream.pcr_pid))
        .field("transfer", if receiver.is_managed { "hrd" } else { "leak" })
        .field("tested-access-units", receiver.tested)
        .field(
            "untested",
            stats::list(untested.map(|(reason, count)| stats::untested(reason.name(), count))),
        )
        .field_if_some("not-checked", stream.unchecked.map(Unchecked::name))
        .field("active-faults", stream.active_faults as u32)
        .field("continuity-errors", stream.continuity_errors)
        .field_if_some("min-margin", receiver.smallest_margin)
        .field_if_some("max-delay", receiver.longest_stay)
        .field_if_some("max-pcr-interval", pcr.longest_interval.map(unsigned))
        .field_if_some("max-pcr-error", pcr.largest_error.map(unsigned))
        .field_if_some("multiplex-bitrate", pcr.bit_rate)
}

pub(super) fn stats(all: &Stats) -> gst::Structure {
    let stream = |stream: &StreamStats| {
        with_id(stats::builder(&stream.video), stream.id)
            .field("listed", stream.is_listed)
            .field("transport", transport(stream).build())
    };
    let program = |program: &Program| {
        let types = program.stream_types().map(|types| {
            types.iter().map(|&one| u32::from(one).to_send_value()).collect::<gst::Array>()
        });
        gst::Structure::builder("program")
            .field("program", u32::from(program.number()))
            .field_if_some("stream-types", types)
    };
    gst::Structure::builder("hrd-stats")
        .field("packets", all.packets)
        .field_if_some("packet-size", all.packet_size.map(|size| size as u32))
        .field("sync-losses", all.sync_losses)
        .field("continuity-errors", all.continuity_errors)
        .field("settled", all.is_settled)
        .field("programs", stats::list(all.programs.iter().map(program)))
        .field("streams", stats::list(all.streams.iter().map(stream)))
        .build()
}
