// SPDX-License-Identifier: MPL-2.0

//! The enumerations of the element's properties.

/// Which timestamps the element writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstHrdSchedTimestamps")]
#[non_exhaustive]
pub enum Timestamps {
    #[default]
    #[enum_value(name = "The SEI's, unless upstream's are valid and differ", nick = "auto")]
    Auto,
    #[enum_value(name = "The SEI's, whatever upstream says", nick = "sei")]
    Sei,
    #[enum_value(name = "Upstream's: only monitor", nick = "keep")]
    Keep,
}

/// The conformance point of the test that drives timestamps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstHrdSchedConformancePoint")]
#[non_exhaustive]
pub enum ConformancePoint {
    #[default]
    #[enum_value(name = "NAL if signalled, else VCL", nick = "auto")]
    Auto,
    #[enum_value(name = "Type II: every byte counts", nick = "nal")]
    Nal,
    #[enum_value(name = "Type I: only slices and filler data count", nick = "vcl")]
    Vcl,
}

/// What a fault does besides its element message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstHrdSchedOnFault")]
#[non_exhaustive]
pub enum OnFault {
    #[enum_value(name = "Post the element message only", nick = "message")]
    Message,
    #[default]
    #[enum_value(name = "Post a warning too", nick = "warn")]
    Warn,
    #[enum_value(name = "Post an error and stop", nick = "error")]
    Error,
}

/// When a late unit of a low-delay stream leaves the CPB.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstHrdSchedLateRemoval")]
#[non_exhaustive]
pub enum LateRemoval {
    #[default]
    #[enum_value(
        name = "An access unit at the next tick, a decoding unit with its last bit",
        nick = "standard"
    )]
    Standard,
    #[enum_value(
        name = "As standard, but the last decoding unit waits for the tick too",
        nick = "aligned"
    )]
    Aligned,
    #[enum_value(name = "Every unit with its last bit", nick = "on-arrival")]
    OnArrival,
}

/// Where hrdwrite takes the pictures' times from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstHrdWriteFrameTiming")]
pub(super) enum FrameTiming {
    #[default]
    #[enum_value(
        name = "Fixed if the stream says so or has no times, else variable",
        nick = "auto"
    )]
    Auto,
    #[enum_value(name = "Picture order, at a fixed frame rate", nick = "fixed")]
    Fixed,
    #[enum_value(
        name = "The timestamps, in the coarsest tick that the first of them fit",
        nick = "variable"
    )]
    Variable,
    #[enum_value(name = "The timestamps, in ticks of 90 kHz", nick = "fine")]
    Fine,
    #[enum_value(
        name = "As fine, and removed up to a field later, to spare the DPB",
        nick = "late"
    )]
    Late,
}

/// A delivery format whose constraints are checked too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstHrdSchedTarget")]
#[non_exhaustive]
pub enum Target {
    #[default]
    #[enum_value(name = "No target", nick = "none")]
    None,
    #[enum_value(name = "The known constraints on Blu-ray's primary video", nick = "bluray")]
    Bluray,
    #[enum_value(name = "HEVC HDTV of ETSI TS 101 154", nick = "dvb-hevc-hd")]
    DvbHevcHd,
    #[enum_value(name = "HEVC UHDTV of ETSI TS 101 154", nick = "dvb-hevc-uhd")]
    DvbHevcUhd,
}
