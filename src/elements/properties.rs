// SPDX-License-Identifier: MPL-2.0

//! The properties: each one's name, setting, range and explanation, in one table.

use gst::prelude::*;

use super::settings::Settings;

/// Declares the properties that map straight to a setting.
macro_rules! properties {
    ($($name:literal => $($field:ident).+: $spec:ident $(.$bound:ident($value:expr))*, $mutable:ident, $nick:literal, $blurb:literal;)*) => {
        fn plain_specs(defaults: &Settings) -> Vec<glib::ParamSpec> {
            vec![$(builder!($spec, $name, defaults.$($field).+)$(.$bound($value))*.nick($nick).blurb($blurb).$mutable().build(),)*]
        }

        pub(super) fn set(settings: &mut Settings, name: &str, value: &glib::Value) {
            match name {
                $($name => settings.$($field).+ = value.get().expect("type checked by GObject"),)*
                "cbr" => settings.cbr = value.get().ok(),
                "level" => settings.level = value.get::<&str>().ok().filter(|text| !text.is_empty()).map(str::parse),
                _ => unreachable!("GObject sets only the writable properties that we list"),
            }
        }

        pub(super) fn get(settings: &Settings, name: &str) -> glib::Value {
            match name {
                $($name => settings.$($field).+.to_value(),)*
                "cbr" => settings.cbr.unwrap_or(false).to_value(),
                "level" => settings.level.and_then(Result::ok).map(|level| level.to_string()).to_value(),
                _ => unreachable!("GObject reads only the properties that we list"),
            }
        }
    };
}

macro_rules! builder {
    (Enum, $name:literal, $default:expr) => {
        glib::ParamSpecEnum::builder_with_default($name, $default)
    };
    (Fraction, $name:literal, $default:expr) => {
        gst::ParamSpecFraction::builder($name).default_value($default)
    };
    ($spec:ident, $name:literal, $default:expr) => {
        glib::$spec::builder($name).default_value($default)
    };
}

properties! {
    "timestamps" => timestamps: Enum, mutable_ready, "Timestamps",
        "Which DTS and PTS to write";
    "tolerance" => tolerance: ParamSpecUInt64, mutable_ready, "Tolerance",
        "Nanoseconds by which upstream's PTS and the SEI's may differ before that is a timestamp-mismatch";
    "conformance-point" => conformance_point: Enum, mutable_ready, "Conformance point",
        "The point of the test that drives timestamps and hrd-timing; all signalled tests are run";
    "schedule" => schedule: ParamSpecUInt.maximum(31), mutable_ready, "Schedule",
        "The schedule (SchedSelIdx) of the test that drives timestamps and hrd-timing";
    "resync" => resync: ParamSpecBoolean, mutable_ready, "Resynchronise",
        "After a fault, restart the buffer model at the next buffering period; false is plain Annex C";
    "on-fault" => reporting.on_fault: Enum, mutable_playing, "On fault",
        "What an overflow or underflow does";
    "post-timing" => reporting.post_timing: ParamSpecBoolean, mutable_playing, "Post timing",
        "Post hrd-timing, or hrd-picture where no CPB test runs, for every access unit";
    "stats-interval" => reporting.stats_interval: ParamSpecUInt64, mutable_playing, "Statistics interval",
        "Nanoseconds of the stream between hrd-stats messages (0 = none)";
    "request-key-unit" => reporting.request_key_unit: ParamSpecBoolean, mutable_playing, "Request key unit",
        "Ask upstream for a key unit when a break leaves the buffer model waiting for one";
    "bitrate" => bitrate: ParamSpecUInt64.maximum(1 << 53), mutable_ready, "Bit rate",
        "Bits per second into the CPB, in place of the stream's (0 = unset)";
    "cpb-size" => cpb_size: ParamSpecUInt64.maximum(1 << 53), mutable_ready, "CPB size",
        "Size of the CPB in bits, in place of the stream's (0 = unset)";
    "initial-delay" => initial_delay: ParamSpecUInt64, mutable_ready, "Initial delay",
        "Nanoseconds from the first bit to the first removal, in place of the stream's (0 = unset)";
    "framerate" => framerate: Fraction.minimum(gst::Fraction::new(0, 1)).maximum(gst::Fraction::new(1000, 1)), mutable_ready, "Frame rate",
        "Frames per second, in place of the stream's clock tick and the caps (0/1 = unset)";
    "every-start" => every_start: ParamSpecBoolean, mutable_ready, "Every start",
        "Check that the stream conforms whichever buffering period the HRD starts at";
    "sub-picture" => sub_picture: ParamSpecBoolean, mutable_ready, "Sub-picture",
        "Run the H.265 CPB by decoding unit where the stream allows";
    "highest-temporal-id" => highest_temporal_id: ParamSpecInt.minimum(-1).maximum(6), mutable_ready, "Highest TemporalId",
        "Judge only the H.265 temporal sub-layers up to this one; all still pass (-1 = all)";
    "alternative-delays" => alternative_delays: ParamSpecBoolean, mutable_ready, "Alternative delays",
        "Use the alternative initial delays of H.265 CRA and BLA pictures, as when their RASL pictures are gone";
    "late-removal" => late_removal: Enum, mutable_ready, "Late removal",
        "When a late unit of a low-delay stream leaves the CPB; only 'standard' is Annex C";
    "initial-fullness" => initial_fullness: ParamSpecUInt64.maximum(1 << 53), mutable_ready, "Initial fullness",
        "Bits of the stream that the CPB already holds at the start; Annex C has 0";
    "first-arrival" => first_arrival: ParamSpecUInt64, mutable_ready, "First arrival",
        "Nanoseconds after the start at which bits begin to arrive; Annex C has 0";
    "max-initial-delay" => max_initial_delay: ParamSpecUInt64, mutable_ready, "Longest initial delay",
        "Delivery limit on initial delays, in nanoseconds (0 = none)";
    "max-buffer-duration" => max_buffer_duration: ParamSpecUInt64, mutable_ready, "Longest buffer duration",
        "Delivery limit on CPB size over bit rate, in nanoseconds (0 = none)";
    "max-period-gap" => max_period_gap: ParamSpecUInt64, mutable_ready, "Longest period gap",
        "Delivery limit on the time between buffering periods, in nanoseconds (0 = none)";
    "measure-needs" => measure_needs: ParamSpecBoolean, mutable_ready, "Measure needs",
        "Give in stats the smallest CPB and initial delay that hold the stream, for a range of bit rates";
    "sync" => sync: ParamSpecBoolean, mutable_ready, "Synchronise",
        "Release each unit at its removal time on the pipeline clock";
    "latency" => latency: ParamSpecInt64.minimum(-1), mutable_ready, "Latency",
        "Nanoseconds of latency to add (-1 = what the stream needs)";
    "measure-arrival" => measure_arrival: ParamSpecBoolean, mutable_ready, "Measure arrival",
        "Run a second CPB on the times at which a live feed really arrives";
    "mux-size" => mux_size: ParamSpecUInt64, mutable_ready, "Multiplex buffer size",
        "Size in bits of a multiplex buffer ahead of the measured CPB (0 = none)";
    "mux-rate" => mux_rate: ParamSpecUInt64, mutable_ready, "Multiplex buffer rate",
        "Bits per second into the multiplex buffer (0 = unlimited)";
    "program" => program: ParamSpecInt.minimum(-1).maximum(65535), mutable_ready, "Program",
        "The number of the only program to watch (-1 = all)";
    "pid" => pid: ParamSpecInt.minimum(-1).maximum(8191), mutable_ready, "PID",
        "The only video PID to watch (-1 = all)";
    "first-only" => first_only: ParamSpecBoolean, mutable_ready, "First only",
        "Watch only the first video, in the order of the tables, that comes in the clear";
    "reorder-depth" => reorder_depth: ParamSpecInt.minimum(-1).maximum(16), mutable_ready, "Reorder depth",
        "The most frames that a picture overtakes, to be declared; a stream that exceeds it is an error (-1 = as it is)";
    "dpb-size" => dpb_size: ParamSpecUInt.maximum(16), mutable_ready, "DPB size",
        "The frames of DPB to declare, if the references need no more (0 = as it is)";
    "frame-timing" => frame_timing: Enum, mutable_ready, "Frame timing",
        "Where the pictures' removal and output times come from";
    "drop-limits" => drop_limits: ParamSpecBoolean, mutable_ready, "Drop limits",
        "Leave out the limits that the stream declares on a picture's bytes and latency";
}

/// Of the video's own model, and of what is said about it.
pub(super) const MODEL: &str = "tolerance conformance-point schedule resync on-fault post-timing stats-interval \
    bitrate cpb-size cbr initial-delay framerate level every-start sub-picture highest-temporal-id \
    alternative-delays late-removal initial-fullness first-arrival max-initial-delay max-buffer-duration \
    max-period-gap measure-needs latency measure-arrival mux-size mux-rate stats";
pub(super) const SCHEDULING: &str = "timestamps request-key-unit sync";
pub(super) const WRITING: &str = "bitrate cpb-size cbr initial-delay framerate level reorder-depth dpb-size \
    frame-timing drop-limits measure-needs resync on-fault stats";
pub(super) const SELECTION: &str = "program pid first-only";

/// Those that are named in `groups`.
pub(super) fn specs(groups: &[&str]) -> Vec<glib::ParamSpec> {
    let mut specs = plain_specs(&Settings::default());
    specs.extend([
        glib::ParamSpecBoolean::builder("cbr")
            .nick("Constant bit rate")
            .blurb("Whether bits arrive without pause; until it is set, the stream's flag holds at the stream's own bit rate")
            .mutable_ready()
            .build(),
        glib::ParamSpecString::builder("level")
            .nick("Level")
            .blurb("'declared', or a level such as 4.1, 1b or 5.1-high to hold the stream to, by that level's own buffer if it signals no HRD")
            .mutable_ready()
            .build(),
        glib::ParamSpecBoxed::builder::<gst::Structure>("stats")
            .nick("Statistics")
            .blurb("Counters and gauges, readable from any thread")
            .read_only()
            .build(),
    ]);
    specs.retain(|spec| {
        groups.iter().flat_map(|group| group.split(' ')).any(|name| name == spec.name())
    });
    specs
}
