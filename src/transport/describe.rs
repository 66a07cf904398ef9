// SPDX-License-Identifier: MPL-2.0

//! The multiplex's messages and statistics as fields.

use super::{
    AudioStats, AudioTiming, Fullness, Message, Program, SchedulerStats, Sizes, Stats, StreamId,
    StreamStats, Unchecked,
};
use crate::report::{Culprit, Fields, Value};
use crate::timestamps::Source;

impl Fields {
    pub fn with_stream(self, id: StreamId) -> Self {
        self.field("program", u32::from(id.program)).field("pid", u32::from(id.pid))
    }

    fn with_fullness(self, prefix: &str, fullness: Fullness) -> Self {
        self.field(format!("{prefix}tb-fullness"), fullness.tb)
            .field(format!("{prefix}mb-fullness"), fullness.mb)
            .field(format!("{prefix}eb-fullness"), fullness.eb)
    }

    fn with_audio_timing(self, timing: AudioTiming) -> Self {
        self.field("tb-fullness", timing.tb)
            .field("b-fullness", timing.b)
            .field("margin", timing.margin)
    }

    fn with_sizes(self, sizes: Sizes) -> Self {
        self.field("tb-size", Sizes::TB)
            .field("mb-size", sizes.mb)
            .field("eb-size", sizes.eb)
            .field("tb-rate", sizes.tb_rate)
            .field("mb-rate", sizes.mb_rate)
            .field("sized-by", if sizes.schedule.is_some() { "nal-hrd" } else { "level" })
    }
}

impl Message {
    /// With `id` if the video is in a transport stream.
    pub fn fields(&self, id: Option<StreamId>) -> Option<Fields> {
        let fields = match *self {
            Self::Video(ref message) => message.fields()?,
            Self::Transport(ref report, _) | Self::Audio(ref report) => report.fields()?,
            Self::Late(ref report, rate) => report.fields()?.field_if_some("needed-bitrate", rate),
            Self::AudioTiming(timing) => {
                Fields::at("hrd-audio-timing", timing.place).with_audio_timing(timing)
            }
            Self::TstdTiming(timing) => Fields::at("hrd-transport-timing", timing.place)
                .with_fullness("", timing.fullness)
                .field("margin", timing.margin),
            Self::Unchecked(au, reason) => {
                Fields::status(au, Source::Upstream, false, "not-checked", reason.to_string())
            }
        };
        Some(fields.with(id, |fields, id| {
            fields.with_stream(id).field_if_some("culprit", self.culprit().map(Culprit::name))
        }))
    }
}

impl StreamStats {
    pub fn fields(&self) -> Fields {
        self.video
            .fields()
            .with_stream(self.id)
            .field("listed", self.is_listed)
            .field("transport", self.transport())
    }

    fn transport(&self) -> Fields {
        let Self { counts, tstd, pcr, .. } = self;
        let untested =
            tstd.untested().map(|(reason, count)| Fields::untested(reason.name(), count));
        Fields::new("transport")
            .with_count("underflow", counts.underflows)
            .with_count("overflow", counts.overflows)
            .with_count("violation", counts.violations)
            .with(tstd.sizes, Fields::with_sizes)
            .with(tstd.latest, |fields, latest| {
                fields
                    .with_fullness("", latest.fullness)
                    .with_fullness("max-", tstd.peaks)
                    .field("margin", latest.margin)
            })
            .field("pcr-pid", u32::from(self.pcr_pid))
            .field("transfer", if tstd.is_managed { "hrd" } else { "leak" })
            .field("tested-access-units", tstd.tested)
            .field("untested", Value::list(untested))
            .field_if_some("not-checked", self.unchecked.map(Unchecked::name))
            .field("active-faults", self.active_faults as u32)
            .field("continuity-errors", self.continuity_errors)
            .field("scrambled-packets", self.scrambled_packets)
            .field("damaged-pes-packets", self.damaged_pes_packets)
            .field_if_some("min-margin", tstd.smallest_margin)
            .field_if_some("max-delay", tstd.longest_stay)
            .field_if_some("max-pcr-interval", pcr.longest_interval.map(Value::unsigned))
            .field_if_some("max-pcr-error", pcr.largest_error.map(Value::unsigned))
            .field_if_some("multiplex-bitrate", pcr.bit_rate)
            .field("constant-rate", pcr.is_constant_rate)
    }
}

impl AudioStats {
    pub fn fields(&self) -> Fields {
        let Self { counts, gauges, .. } = self;
        Fields::new("audio")
            .with_stream(self.id)
            .field("listed", self.is_listed)
            .field("codec", self.codec.name())
            .field("tested-frames", gauges.tested)
            .field("untested-frames", gauges.untested)
            .field_if_some("not-checked", self.not_checked().map(|(name, _)| name))
            .with_count("underflow", counts.underflows)
            .with_count("overflow", counts.overflows)
            .with_count("violation", counts.violations)
            .with(gauges.sizes, |fields, sizes| {
                fields
                    .field("tb-size", Sizes::TB)
                    .field("b-size", sizes.b)
                    .field("tb-rate", sizes.tb_rate)
                    .field("lenient", !sizes.is_settled)
            })
            .with(gauges.latest, Fields::with_audio_timing)
            .with(gauges.worst, |fields, worst| {
                fields
                    .field("max-tb-fullness", worst.tb)
                    .field("max-b-fullness", worst.b)
                    .field("min-margin", worst.margin)
                    .field("max-delay", worst.stay)
            })
    }
}

impl SchedulerStats {
    pub fn fields(&self) -> Fields {
        Fields::new("hrd-stats")
            .field("packets", self.packets)
            .field("null-packets", self.null_packets)
            .field("queued-bytes", self.queued_bytes)
            .field("bitrate", self.bit_rate)
            .field("needed-bitrate", self.needed_bit_rate)
            .field("time-bases", self.time_bases)
            .field("foreign-packets", self.foreign_packets)
            .with_count("underflow", self.underflows)
    }
}

fn program(program: &Program) -> Fields {
    let types = program.stream_types().map(|types| Value::list(types.map(u32::from)));
    Fields::new("program")
        .field("program", u32::from(program.number()))
        .field_if_some("stream-types", types)
}

impl Stats {
    /// All but the streams.
    pub fn multiplex_fields(&self) -> Fields {
        let unread = self.unread.iter().map(|unread| {
            Fields::new("unread")
                .field("pid", u32::from(unread.pid))
                .field("pes-packets", unread.pes_packets)
        });
        Fields::new("hrd-stats")
            .field("packets", self.packets)
            .field("null-packets", self.null_packets)
            .field_if_some("packet-size", self.packet_size.map(|size| size as u32))
            .field("sync-losses", self.sync_losses)
            .field("stray-bytes", self.stray_bytes)
            .field("continuity-errors", self.continuity_errors)
            .field("settled", self.is_settled)
            .field("programs", Value::list(self.programs.iter().map(program)))
            .field("unread", Value::list(unread))
            .field("crowded", self.is_crowded)
    }

    pub fn fields(&self) -> Fields {
        self.multiplex_fields()
            .field("streams", Value::list(self.streams.iter().map(StreamStats::fields)))
            .field("audio", Value::list(self.audio.iter().map(AudioStats::fields)))
    }
}
